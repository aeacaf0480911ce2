"""Decoding Epochs from their topographies."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import mne
import numpy as np
from scipy.special import softmax
from sklearn.base import clone

from ..core.arguments import Call
from ..core.checks import Array, Seed, check_fraction, check_int, resolve_seed
from ..core.docs import fill_doc
from ..core.labels import Labels
from ..core.neighbourhoods import WholeEpoch
from ..core.problem import Problem
from ..core.runner import Exemplars, Fit, Prediction, Runner
from ..core.selection import Selection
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
from ..decoding.driver import run
from ..decoding.epoch_model import EpochModel
from ..decoding.whole_epoch import decode_epochs, name_classes, without_confounds
from ..resampling.averaging import smallest_class, warn_of_smaller_averages
from ..resampling.design import Design
from ..resampling.folds import averaging_sets
from ..resampling.options import Resampling
from ..resampling.permutations import Permutations
from ..resampling.relabelling import exchange_for
from ..results.entry_point import entry_point
from .classifier import OPTIONS, FittedOn, MicrostateClassifier, NMaps, warn_fallback
from .comparison import compare_scores
from .description import describe
from .evidence import Latencies
from .result import MicrostateDecoding


class _FoldSummary(NamedTuple):
    """What is kept of one fold."""

    fell_back: bool  #: whether its latencies were chosen by the fallback rule
    y: Array  #: the true class of each tested trial or average
    evidence: Array  #: for that class, as (trials, times)


@dataclass
class _Runner(Runner):
    """Fits copies of a model without its warning, which is given once for all."""

    model: MicrostateClassifier
    trials: Trials
    groups: Array | None
    test_labels: Labels | None = None

    def trained(
        self, y: Array, rows: Array | None = None, n_jobs: int | None = 1
    ) -> MicrostateClassifier:
        """Fit on ``rows``, or else on all trials, with inner splits for the periods."""
        model, training = clone(self.model), slice(None) if rows is None else rows
        trials, y = self.trials[training], y[training]
        groups = None if self.groups is None else self.groups[training]
        model._remember(trials, Labels(y, list(range(y.max() + 1)), np.arange(len(y))))
        model._train(trials.data, y, groups, always_split=rows is None, n_jobs=n_jobs)
        return model

    def fit(self, Y: Array, train: Exemplars, ranks_suffice: bool = False) -> Fit:
        fitted, y = self.trained(Y[0], train.rows), Y[0]
        if self.test_labels is not None:  # averages are formed within the true classes
            y = np.r_[y, self.test_labels.y]
        sets = np.empty((0, 1), dtype=int)  # of the latest prediction

        def predict(test: Exemplars) -> Prediction:
            nonlocal sets
            sets = self._averaging_sets(y, test.rows)
            scores = fitted._score_classes(self.trials.data[sets].mean(axis=1))
            prediction = Prediction.from_log_scores(sets[:, 0], scores)
            prediction.proba = softmax(scores / fitted.latencies_.sum(), axis=1)
            return prediction

        def summary() -> _FoldSummary:
            data, truth = self.trials.data[sets].mean(axis=1), y[sets[:, 0]]
            return _FoldSummary(fitted.fallback_, truth, fitted._evidence(data, truth))

        return Fit(predict, summary)

    def _averaging_sets(self, y: Array, test: Array) -> Array:
        """Give the (averages, trials) that are classified of a test fold.

        The averages are smaller where a permutation, or matching for confounds, leaves
        a class too few trials in the fold.
        """
        size = min(self.model.n_average, smallest_class(y[test]))
        rng = np.random.default_rng([resolve_seed(self.model.random_state), test[0]])
        return test[averaging_sets(y[test], size, rng)]


def _check_test_folds(size: int, design: Design) -> None:
    """Refuse averages of more trials than the true labels' test folds hold."""
    for repeat in design.observed:
        for test in repeat.held_out:
            y = design.test_labels.y[test]
            if len(y) and smallest_class(y) < size:
                raise ValueError(
                    f"n_average={size} needs {size} trials of each class in every test "
                    f"fold, but one has {np.bincount(y).tolist()}. Lower n_average "
                    "or cv."
                )
    warn_of_smaller_averages(size, design.test_labels.y, design.folds.tests)


def _mean_evidence(folds: list[_FoldSummary]) -> Array:
    """Average the held-out evidence, giving each class the same weight in each fold.

    Whatever makes a model favour one class then cancels, so that noise gives 0. Folds
    that lack a class are pooled instead. As each held-out class then has less to learn
    from than the others, noise gives a little less than 0.
    """
    parts = [(fold.y, fold.evidence) for fold in folds]
    classes = np.unique(np.concatenate([fold.y for fold in folds]))
    if any(len(np.unique(y)) < len(classes) for y, _ in parts):
        y, evidence = map(np.concatenate, zip(*parts))
        parts = [(y, evidence)]
    means = [evidence[y == k].mean(axis=0) for y, evidence in parts for k in classes]
    return np.mean(means, axis=0)


def _epoch_model(estimator: MicrostateClassifier, problem: Problem) -> EpochModel:
    groups, test_labels = problem.labels.groups, problem.test_labels
    build = partial(_Runner, estimator, groups=groups, test_labels=test_labels)
    return EpochModel(build, estimator._tags, problem.trials)


def _average_model_scores(
    single: MicrostateClassifier, problem: Problem, design: Design, n_jobs: int | None
) -> Array:
    """Score the model of the average ERPs in each of the design's folds."""
    model = _epoch_model(clone(single).set_params(model="average"), problem)
    no_permutations = Permutations.of(design, 0)
    outcome = run(problem, no_permutations, model, WholeEpoch(), n_jobs=n_jobs)
    return design.scores_of(outcome.predictions)[1]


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
    n_repeats: int = 1,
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
    alpha: float = 0.05,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> MicrostateDecoding:
    """Decode conditions from the shape of single-trial topographies.

    Cross-validates a :class:`MicrostateClassifier`. The number of maps is chosen
    inside each training fold, so the scored trials play no part in it.

    Parameters
    ----------
    %(epochs y conditions picks tmin tmax cv groups n_repeats scoring)s
    n_average : int
        Classify averages of this many test trials of one class. Training always uses
        single trials.
    %(n_maps latencies bayes_factor min_share jitter model n_splits refit)s
    compare_average : bool
        Whether to score ``model="average"`` on the same folds too, and test the
        difference. See the result's ``comparison``.
    %(confounds test_epochs test_y test_conditions test_groups)s
    %(n_permutations exchange alpha random_state n_jobs verbose)s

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
    call = Call(decode_microstates, locals())
    if compare_average and model == "average":
        raise ValueError(
            "compare_average=True compares the single-trial model with the average "
            "one. Leave model at 'single_trial'."
        )
    seed, alpha = resolve_seed(random_state), check_fraction("alpha", alpha)
    n_average = check_int("n_average", n_average)
    estimator = call.build(MicrostateClassifier, n_average=n_average)
    problem = Problem.read(epochs, Selection.of(call))
    trials, labels = without_confounds(problem)[0], problem.labels
    estimator._warn_unused()
    permuter = exchange_for(labels, exchange)
    # The design must ignore n_average, as the runner averages only the test trials.
    # The test of the periods takes exchange and alpha too.
    call = call.without("n_average")
    if not n_permutations:
        call = call.without("exchange")
        if latencies != "top":
            call = call.without("alpha")
    fields, predictions, design = decode_epochs(
        problem,
        Resampling.of(call),
        _epoch_model(estimator, problem),
        check_design=partial(_check_test_folds, n_average),
    )
    folds = [prediction.extra for prediction in predictions]
    fell_back = np.array([fold.fell_back for fold in folds])
    fields["settings"]["n_fallbacks"] = int(fell_back.sum())
    tested = exchange_for(problem.test_labels or labels)
    fields["settings"]["slow_labels"] = bool(tested.ignores_slow_labels())
    if compare_average:
        scores = _average_model_scores(estimator, problem, design, n_jobs)
        fields["average_fold_scores"] = scores
        fields["comparison"] = compare_scores(fields["fold_scores"], scores, design)
    runner = _Runner(estimator, trials, labels.groups)
    final = name_classes(runner.trained(labels.y, n_jobs=n_jobs), labels)
    if latencies != "top" and (final.fallback_ or fell_back.any()):
        also = " and in the fit on all trials" if final.fallback_ else ""
        warn_fallback(f"in {fell_back.sum()} of {len(fell_back)} folds{also}")
    description = describe(final, trials, permuter, seed, alpha)
    # The periods are tested by permutation even if the score is not.
    if description["uncorrected_periods"] and not n_permutations:
        permuter.warn_of_limits(alpha)
    return MicrostateDecoding(
        info=trials.info,
        estimator=final,
        fallback=final.fallback_,
        fallback_folds=fell_back,
        evidence=_mean_evidence(folds),
        **description,
        **fields,
    )
