"""Wavelet-Information decoding of Epochs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import mne
import numpy as np
from sklearn.base import clone

from ..core.arguments import Call
from ..core.checks import Array, Seed
from ..core.docs import fill_doc
from ..core.labels import Labels
from ..core.linalg import class_means, to_decision
from ..core.maps import INFORMATION, SELECTION, to_evoked, to_tfr
from ..core.problem import Problem
from ..core.runner import Exemplars, Fit, Prediction, Runner
from ..core.selection import Selection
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
from ..decoding.epoch_model import EpochModel
from ..decoding.whole_epoch import decode_epochs, name_classes, without_confounds
from ..resampling.options import Resampling
from ..results.entry_point import entry_point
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
from .scales import as_bands, scales_of
from .transform import Decomposition


@dataclass
class _Runner(Runner):
    """Folds of a WIClassifier on trials that are decomposed once.

    The decomposition treats each trial alone and learns nothing, so nothing leaks.
    A fold's summary is its selection, and the sensors' share in each component.
    """

    model: WIClassifier
    coefs: Array
    types: Array

    def fit(self, Y: Array, train: Exemplars, ranks_suffice: bool = False) -> Fit:
        model = clone(self.model)
        model._fit_coefs(self.coefs[train.rows], Y[0, train.rows], self.types)

        def predict(test: Exemplars) -> Prediction:
            scores = model._score_coefs(self.coefs[test.rows])
            return Prediction.from_log_scores(test.rows, scores)

        return Fit(predict, lambda: (model.selected_, model._sensor_share))

    @cached_property
    def _without_refitting(self) -> LeaveOneOut:
        return LeaveOneOut(self.coefs.reshape(len(self.coefs), -1), self.model)

    def leave_one_out(self, y: Array) -> list[Prediction]:
        scores, selected, is_unstable = self._without_refitting(y)
        trials = np.arange(len(y))
        predicted, decisions = scores.argmax(axis=1), to_decision(scores)
        folds = zip(trials[:, None], predicted[:, None], decisions[:, None], selected)
        predictions = [
            Prediction(test, label, decision, extra=(chosen, None))
            for test, label, decision, chosen in folds
        ]
        for i in trials[is_unstable]:
            fit = self.fit(y[None], Exemplars(np.delete(trials, i)))
            refitted = fit.predict(Exemplars(trials[[i]]))
            predictions[i] = replace(refitted, extra=fit.summary())
        return predictions


def _make_runner(
    model: WIClassifier,
    decomposition: Decomposition,
    data: Array,
    coefs: Array,
    trials: Trials,
) -> Runner:
    """Give a runner, reusing ``coefs`` of ``data`` unless the trials have changed."""
    if not np.may_share_memory(trials.data, data):
        coefs = decomposition(trials.data)
    return _Runner(model, coefs, channel_types(trials.info))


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
    unfiltered = clone(fitted).set_params(spatial_filter=None)
    unfiltered._fit_coefs(coefs, y, fitted._types)
    return unfiltered.information_


def _selection_maps(
    rate: Array, trials: Trials, is_haar: bool
) -> tuple[mne.time_frequency.AverageTFR, mne.Evoked]:
    """Wrap (channels, scales, times) rates, and their mean over scales."""
    info, times, n_levels = trials.info, trials.times, rate.shape[1] - 1
    scales = scales_of(info, n_levels)
    freqs = np.array([scale.centre for scale in scales])
    meaning = replace(
        SELECTION,
        coarsest=2**n_levels / info["sfreq"],
        epoch_span=times[[0, -1]].tolist(),
        has_long_wavelet=not is_haar,
    )
    by_scale = replace(meaning, bands=as_bands(scales))
    return (
        to_tfr(rate, info, times, freqs, by_scale, len(trials), "wavelet"),
        to_evoked(rate.mean(axis=1), info, times, meaning, len(trials)),
    )


def _class_averages(trials: Trials, labels: Labels) -> dict[Label, mne.Evoked]:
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
    n_repeats: int = 1,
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
    alpha: float = 0.05,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> WIDecoding:
    """Decode conditions from the most informative wavelet coefficients.

    Cross-validates a :class:`WIClassifier`, selecting anew in every fold.

    Parameters
    ----------
    %(epochs y conditions picks tmin tmax cv groups n_repeats scoring)s
    %(wavelet n_levels n_coefs information variance spatial_filter)s
    %(n_subaverages subaverage_size n_bins)s
    %(confounds test_epochs test_y test_conditions test_groups)s
    %(n_permutations exchange alpha random_state n_jobs verbose)s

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
    call = Call(decode_wi, locals())
    model = call.build(WIClassifier)
    problem = Problem.read(epochs, Selection.of(call))
    trials, labels = without_confounds(problem)[0], problem.labels
    info, times, n_trials = trials.info, trials.times, len(trials)
    decomposition = model._decomposition(info["sfreq"], len(times))
    coefs = decomposition(trials.data)
    needs_refit = information != "analytic" or spatial_filter or n_coefs == "auto"
    tags = replace(model._tags, leave_one_out=not needs_refit)
    build = partial(_make_runner, model, decomposition, trials.data, coefs)
    fields, predictions, _ = decode_epochs(
        problem, Resampling.of(call), EpochModel(build, tags, trials)
    )
    model._remember(trials, labels)
    model.n_levels_ = decomposition.n_levels
    model._fit_coefs(coefs, labels.y, model._types)
    bits = decomposition.over_time(_sensor_information(model, coefs, labels.y))
    coefficient_rates = _selection_rate(predictions, coefs.shape[1:])
    by_scale, rate = _selection_maps(
        decomposition.over_time(coefficient_rates), trials, decomposition.is_haar
    )
    adjusted = without_confounds(problem, within_classes=True)[0]
    return WIDecoding(
        info=info,
        estimator=name_classes(model, labels),
        selection_tfr=by_scale,
        selection_rate=rate,
        information=to_evoked(bits.max(axis=1), info, times, INFORMATION, n_trials),
        evokeds=_class_averages(adjusted, labels),
        _coefficient_rates=coefficient_rates,
        **fields,
    )
