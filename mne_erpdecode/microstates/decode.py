"""Decoding Epochs from their topographies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import mne
import numpy as np
from scipy.special import softmax
from sklearn.base import clone

from ..core.checks import Array, Seed, check_int, resolve_seed
from ..core.docs import fill_doc
from ..core.labels import Labels
from ..core.runner import Fold, Prediction, Runner
from ..core.trials import Trials
from ..core.types import (
    CV,
    Conditions,
    Confounds,
    ExchangeName,
    PerEpoch,
    Picks,
    Scoring,
    Verbose,
)
from ..decoding.cross_condition import Selection
from ..decoding.problem import Problem
from ..decoding.whole_epoch import name_classes
from ..resampling.folds import averaging_sets
from ..resampling.relabelling import exchange_for
from ..resampling.validation import cross_validate
from ..results.base import entry_point
from .classifier import OPTIONS, FittedOn, MicrostateClassifier, NMaps, warn_fallback
from .comparison import compare_scores
from .description import describe
from .evidence import Latencies
from .result import MicrostateDecoding


class _FoldFacts(NamedTuple):
    fell_back: bool
    test_share: float  #: the test set's size over the training set's


@dataclass
class _Runner(Runner):
    """Fits copies of a model without its warning, which is given once for all."""

    model: MicrostateClassifier
    trials: Trials
    groups: Array | None

    def trained(
        self, y: Array, rows: Array | None = None, n_jobs: int | None = 1
    ) -> MicrostateClassifier:
        """Fit on some trials, or on all with the splits that the periods need."""
        model, own = clone(self.model), slice(None) if rows is None else rows
        trials, y = self.trials[own], y[own]
        groups = None if self.groups is None else self.groups[own]
        model._remember(trials, Labels(y, list(range(y.max() + 1)), np.arange(len(y))))
        model._train(trials.data, y, groups, always_split=rows is None, n_jobs=n_jobs)
        return model

    def __call__(self, y: Array, folds: Sequence[Fold]) -> list[Prediction]:
        return [self._fold(y, train, test) for train, test in folds]

    def _fold(self, y: Array, train: Array, test: Array) -> Prediction:
        size = self.model.n_average
        rng = np.random.default_rng([resolve_seed(self.model.random_state), test[0]])
        sets = test[averaging_sets(y[test], size, rng)]
        if not len(sets) or set(y[sets[:, 0]]) != set(y[test]):
            raise ValueError(
                f"n_average={size} needs {size} trials of each class in every test "
                f"fold, but one has {np.bincount(y[test]).tolist()}. Lower n_average, "
                "or use fewer folds."
            )
        fitted = self.trained(y, train)
        scores = fitted._score_classes(self.trials.data[sets].mean(axis=1))
        facts = _FoldFacts(fitted.fallback_, len(test) / len(train))
        prediction = Prediction.from_log_scores(sets[:, 0], scores, facts)
        prediction.proba = softmax(scores / fitted.latencies_.sum(), axis=1)
        return prediction


@entry_point
@fill_doc(OPTIONS)
def decode_microstates(
    epochs: mne.BaseEpochs,
    y: PerEpoch = None,
    *,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    cv: CV = 5,
    groups: PerEpoch = None,
    scoring: Scoring = "roc_auc",
    n_average: int = 1,
    n_maps: NMaps = range(3, 12),
    latencies: Latencies = "bayes_factor",
    bayes_factor: float = 20.0,
    min_share: float = 0.6,
    jitter: float = 0.007,
    model: FittedOn = "single_trial",
    n_splits: int = 10,
    refit: bool = False,
    compare_average: bool = False,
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
) -> MicrostateDecoding:
    """Decode conditions from the shape of single-trial topographies.

    Cross-validates a :class:`MicrostateClassifier`. The number of maps is chosen
    inside each training fold, so the scored trials play no part in it.

    Parameters
    ----------
    %(epochs y conditions picks tmin tmax cv groups scoring)s
    n_average : int
        Classify averages of this many test trials of one class. Training always uses
        single trials.
    %(n_maps latencies bayes_factor min_share jitter model n_splits refit)s
    compare_average : bool
        Whether to score ``model="average"`` on the same folds too, and test the
        difference. See the result's ``comparison``.
    %(confounds test_epochs test_y test_conditions test_groups)s
    %(n_permutations exchange random_state n_jobs verbose)s

    Returns
    -------
    MicrostateDecoding
        The score, its p-value, the template maps and the periods of difference.

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_microstates(20, random_state=0)
    >>> result = erp.decode_microstates(epochs, n_maps=4, random_state=0)
    >>> [(round(start, 2), round(stop, 2)) for start, stop in result.periods]
    [(0.16, 0.3)]
    """
    if compare_average and model == "average":
        raise ValueError(
            "compare_average=True compares the single-trial model with the average "
            "one. Leave model at 'single_trial'."
        )
    seed = resolve_seed(random_state)
    estimator = MicrostateClassifier(
        n_maps=n_maps,
        latencies=latencies,
        bayes_factor=bayes_factor,
        min_share=min_share,
        jitter=jitter,
        model=model,
        n_splits=n_splits,
        refit=refit,
        n_average=check_int("n_average", n_average),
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
    problem.warn_of_unused(decode_microstates, cv)
    trials, labels = problem.cleaned, problem.labels
    estimator._warn_unused()
    runner = problem.runner(partial(_Runner, estimator, groups=labels.groups))
    validate = partial(
        cross_validate,
        labels=labels,
        cv=list(cv) if isinstance(cv, Iterator) else cv,  # it may be needed twice
        scoring=scoring,
        seed=seed,
        n_jobs=n_jobs,
        test_labels=problem.test_labels,
    )
    way = exchange_for(labels, exchange)
    tested = partial(validate, exchange=exchange) if n_permutations else validate
    fields, predictions = tested(runner, n_permutations=n_permutations)
    fell_back, test_share = map(np.array, zip(*(p.extra for p in predictions)))
    if compare_average:
        average = clone(estimator).set_params(model="average")
        rival = problem.runner(partial(_Runner, average, groups=labels.groups))
        scores = validate(rival, n_permutations=0)[0]["fold_scores"]
        fields["average_fold_scores"] = scores
        fields["comparison"] = compare_scores(
            fields["fold_scores"], scores, test_share.mean()
        )
    whole = _Runner(estimator, trials, labels.groups)
    final = name_classes(whole.trained(labels.y, n_jobs=n_jobs), labels)
    if latencies != "top" and (final.fallback_ or fell_back.any()):
        also = " and in the fit on all trials" if final.fallback_ else ""
        warn_fallback(f"in {fell_back.sum()} of {len(fell_back)} folds{also}")
    found = describe(final, trials, way, seed)
    if found["uncorrected_periods"] and not n_permutations:  # their test always runs
        way.warn_of_limits()
    return MicrostateDecoding(
        info=trials.info,
        estimator=final,
        fallback=final.fallback_,
        fallback_folds=fell_back,
        **found,
        **fields,
    )
