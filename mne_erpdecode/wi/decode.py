"""Wavelet-Information decoding of Epochs."""

from collections.abc import Sequence

import mne
import numpy as np
from sklearn import model_selection
from sklearn.base import clone

from ..core.checks import Array, Seed, resolve_seed
from ..core.docs import fill_doc
from ..core.labels import Labels
from ..core.linalg import class_means, to_decision
from ..core.maps import INFORMATION, SELECTION, to_evoked, to_tfr
from ..core.runner import Fold, Prediction, Runner
from ..core.trials import Trials, channel_types
from ..core.types import (
    CV,
    Conditions,
    Confounds,
    ExchangeName,
    Label,
    PerEpoch,
    Picks,
    Scoring,
    Verbose,
)
from ..decoding.cross_condition import Selection
from ..decoding.problem import Problem
from ..decoding.whole_epoch import name_classes
from ..resampling.validation import cross_validate
from ..results.base import entry_point
from .classifier import (
    OPTIONS,
    Count,
    Information,
    SpatialFilter,
    Variance,
    WIClassifier,
)
from .leave_one_out import LeaveOneOut
from .result import WIDecoding


class _Runner(Runner):
    """Folds of a WIClassifier on trials that are decomposed once.

    The decomposition treats each trial alone and learns nothing, so nothing leaks.
    A fold's ``extra`` is its selection, and the sensors' share in each component.
    """

    def __init__(
        self, model: WIClassifier, coefs: Array, types: Array, loo: bool
    ) -> None:
        self.model, self.coefs, self.types = model, coefs, types
        plain = model.spatial_filter is None and model.n_coefs != "auto"
        self.fast = None
        if loo and plain and model.information == "analytic":
            self.fast = LeaveOneOut(coefs.reshape(len(coefs), -1), model)

    def __call__(self, y: Array, folds: Sequence[Fold]) -> list[Prediction]:
        if self.fast is None:
            return [self._refit(y, *fold) for fold in folds]
        scores, selected, unstable = self.fast(y)
        predicted, decision = scores.argmax(axis=1), to_decision(scores)
        return [
            self._refit(y, train, test)
            if unstable[test[0]]
            else Prediction(
                test, predicted[test], decision[test], extra=(selected[test[0]], None)
            )
            for train, test in folds
        ]

    def _refit(self, y: Array, train: Array, test: Array) -> Prediction:
        model = clone(self.model)
        model._fit_coefs(self.coefs[train], y[train], self.types)
        scores = model._score_coefs(self.coefs[test])
        extra = model.selected_, model._sensor_share
        return Prediction.from_log_scores(test, scores, extra)


def _selection_rate(predictions: list[Prediction], shape: tuple[int, ...]) -> Array:
    """Give the share of folds that selected each (sensor, coefficient)."""
    rate = np.zeros(shape)
    for selected, share in (prediction.extra for prediction in predictions):
        row, coef = np.divmod(selected, shape[1])
        if share is None:
            rate[row, coef] += 1
        else:
            np.add.at(rate.T, coef, share.T[row])
    return (rate / len(predictions)).clip(0, 1)


def _sensor_information(fitted: WIClassifier, coefs: Array, y: Array) -> Array:
    """Give the bits of each (sensor, coefficient), without any spatial filter."""
    if fitted.spatial_filter is None:
        return fitted.information_
    plain = clone(fitted).set_params(spatial_filter=None)
    plain._fit_coefs(coefs, y, fitted._types)
    return plain.information_


def _averages(trials: Trials, labels: Labels) -> dict[Label, mne.Evoked]:
    means, counts = class_means(trials.data, labels.y), np.bincount(labels.y)
    return {
        name: to_evoked(mean, trials.info, trials.times, str(name), count)
        for name, mean, count in zip(labels.classes, means, counts)
    }


@entry_point
@fill_doc(OPTIONS)
def decode_wi(
    epochs: mne.BaseEpochs,
    y: PerEpoch = None,
    *,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    cv: CV = "loo",
    groups: PerEpoch = None,
    scoring: Scoring = "accuracy",
    wavelet: str = "haar",
    n_levels: Count = "auto",
    n_coefs: Count = 25,
    information: Information = "analytic",
    variance: Variance = "pooled",
    spatial_filter: SpatialFilter = None,
    n_subaverages: int = 200,
    subaverage_size: int = 30,
    n_bins: int = 4,
    confounds: Confounds = None,
    test_epochs: mne.BaseEpochs | None = None,
    test_y: PerEpoch = None,
    test_conditions: Conditions = None,
    test_groups: PerEpoch = None,
    n_permutations: int = 0,
    exchange: ExchangeName = "free",
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> WIDecoding:
    """Decode conditions from the most informative wavelet coefficients.

    Cross-validates a :class:`WIClassifier`, selecting anew in every fold.

    Parameters
    ----------
    %(epochs y conditions picks tmin tmax cv groups scoring)s
    %(wavelet n_levels n_coefs information variance spatial_filter)s
    %(n_subaverages subaverage_size n_bins)s
    %(confounds test_epochs test_y test_conditions test_groups)s
    %(n_permutations exchange random_state n_jobs verbose)s

    Returns
    -------
    WIDecoding
        The score, its p-value, and when and where coefficients were selected.

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_wi(random_state=0)
    >>> erp.decode_wi(epochs, n_permutations=19, random_state=0).p_value
    0.05
    """
    seed = resolve_seed(random_state)
    model = WIClassifier(
        wavelet=wavelet,
        n_levels=n_levels,
        n_coefs=n_coefs,
        information=information,
        variance=variance,
        spatial_filter=spatial_filter,
        n_subaverages=n_subaverages,
        subaverage_size=subaverage_size,
        n_bins=n_bins,
        random_state=seed,
    )
    problem = Problem.read(
        epochs,
        Selection(y, conditions, groups, confounds),
        picks,
        (tmin, tmax),
        test_epochs,
        Selection(test_y, test_conditions, test_groups),
    )
    problem.warn_of_unused(decode_wi, cv)
    trials, labels = problem.cleaned, problem.labels
    info, times, n = trials.info, trials.times, len(trials)
    decomposition = model._plan(info["sfreq"], len(times))
    coefs, types = decomposition(trials.data), channel_types(info)
    loo = isinstance(cv, model_selection.LeaveOneOut) or (
        isinstance(cv, str) and groups is None
    )
    loo &= confounds is None and problem.test_labels is None

    def build(own: Trials) -> Runner:
        return _Runner(
            model, coefs if own is trials else decomposition(own.data), types, loo
        )

    runner = problem.runner(build)
    fields, predictions = cross_validate(
        runner,
        labels,
        cv=cv,
        scoring=scoring,
        n_permutations=n_permutations,
        seed=seed,
        n_jobs=n_jobs,
        exchange=exchange,
        even_handed=model._even_handed,
        split_folds=getattr(runner, "fast", None) is None,
        test_labels=problem.test_labels,
    )
    del runner
    final = clone(model)
    final._remember(trials, labels)
    final.n_levels_ = decomposition.n_levels
    final._fit_coefs(coefs, labels.y, types)
    bits = _sensor_information(final, coefs, labels.y)
    rate = decomposition.over_time(_selection_rate(predictions, coefs.shape[1:]))
    freqs = decomposition.centre_freqs(info["sfreq"])
    return WIDecoding(
        info=info,
        estimator=name_classes(final, labels),
        selection_tfr=to_tfr(rate, info, times, freqs, SELECTION, n, "wavelet"),
        selection_rate=to_evoked(rate.mean(axis=1), info, times, SELECTION, n),
        information=to_evoked(
            decomposition.over_time(bits).max(axis=1), info, times, INFORMATION, n
        ),
        evokeds=_averages(trials, labels),
        **fields,
    )
