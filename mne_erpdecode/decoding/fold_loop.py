"""The loop over repeats and folds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core.checks import Array
from ..core.runner import Exemplars, Fit, Prediction, Runner
from ..resampling.permutations import Permutations
from ..resampling.repeat import Repeat


@dataclass
class Totals:
    """What is added up over the models of the true labels."""

    scores: Array | float = 0.0  #: the mean over folds and repeats
    maps: Array | float = 0.0
    n_models: int = 0
    decisions: Array | None = None


@dataclass(frozen=True)
class FoldLoop:
    """Fits and tests a runner's models as a design says."""

    permutations: Permutations
    generalize: bool
    keep_trials: bool
    leave_one_out: bool  #: whether the runner gives all folds without refitting

    def start(self, runner: Runner) -> Runner:
        """Prepare a runner for the other methods of this class."""
        design = self.permutations.design
        return _FittedOnce(runner, design.n_repeats) if design.has_test_set else runner

    def predictions(
        self, runner: Runner, number: int, folds: slice
    ) -> list[Prediction]:
        """Predict some of a repeat's folds for the true labels, with summaries."""
        repeat = self.permutations.design.observed[number]
        return list(self._predict(runner, repeat, folds, summarise=True))

    def totals(self, runner: Runner) -> Totals:
        """Score the true labels, holding no more than one fold's predictions."""
        design, totals = self.permutations.design, Totals()

        def counted(repeat: Repeat) -> Iterator[Prediction]:
            store = totals if self.keep_trials else None
            for prediction in self._predict(runner, repeat, summarise=True, into=store):
                totals.maps, prediction.extra = totals.maps + prediction.extra, None
                totals.n_models += 1
                yield prediction

        scores = [r.mean_score(design.scorer, counted(r))[0] for r in design.observed]
        totals.scores = np.divide(sum(scores), len(scores))
        return totals

    def null_scores(self, runner: Runner, numbers: Array) -> Array:
        """Score some permutations, as means over folds and repeats."""
        scorer, scores = self.permutations.design.scorer, []
        for repeats in self.permutations.repeats(numbers):
            total = np.zeros(())
            for repeat in repeats:
                ranks_suffice = self._ranks_suffice(repeat)
                predictions = self._predict(runner, repeat, ranks_suffice=ranks_suffice)
                total = total + repeat.mean_score(scorer, predictions)
            scores.append(np.divide(total, len(repeats)))
        return np.concatenate(scores)

    def _ranks_suffice(self, repeat: Repeat) -> bool:
        """Tell whether only the order of the decisions within each fold is scored.

        Their scale matters between folds that are pooled, and for the AUC of one class
        against several others.
        """
        design = self.permutations.design
        if design.has_test_set or repeat.pooled or not self.permutations.shared:
            return False
        return design.scorer.name == "roc_auc" and design.n_classes == 2

    def _predict(
        self,
        runner: Runner,
        repeat: Repeat,
        folds: slice = slice(None),
        *,
        summarise: bool = False,
        ranks_suffice: bool = False,
        into: Totals | None = None,
    ) -> Iterator[Prediction]:
        """Yield the prediction of each fold that tests something.

        The decisions on all held-out trials, even those that balancing has dropped, are
        added ``into`` those totals.
        """
        if self.leave_one_out:
            by_trial = runner.leave_one_out(repeat.y[0])
            yield from (by_trial[test[0]] for test in repeat.folds.tests[folds])
            return
        splits = zip(repeat.splits(folds), repeat.held_out[folds])
        for (train, test), held_out in splits:
            if not len(test.rows) and into is None:
                continue
            fit = runner.fit(repeat.y, train, ranks_suffice)
            train_decision = fit.predict(train).decision if repeat.relative else None
            if into is not None:
                on_all = fit.predict(Exemplars(held_out)).relative_to(train_decision)
                self._add_decisions(into, on_all)
            if len(test.rows):
                prediction = fit.predict(test).relative_to(train_decision)
                prediction.extra = fit.summary() if summarise else None
                yield prediction

    def _add_decisions(self, totals: Totals, prediction: Prediction) -> None:
        trial_axis = 2 if self.generalize else 1
        decision = np.moveaxis(prediction.decision[0], trial_axis, 0)
        if totals.decisions is None:
            n_trials = len(self.permutations.design.test_labels.y)
            totals.decisions = np.zeros((n_trials, *decision.shape[1:]), decision.dtype)
        totals.decisions[prediction.test] += decision


class _FittedOnce(Runner):
    """Serves a separate test set, where only the test labels are permuted.

    It keeps each repeat's fit, and the last prediction in case the same trials are
    tested again.
    """

    def __init__(self, runner: Runner, n_repeats: int) -> None:
        self._runner, self._n_repeats = runner, n_repeats
        self._fits: dict[tuple[bytes, ...], Fit] = {}
        self._last: dict[tuple[bytes, ...], Prediction] = {}

    def fit(self, Y: Array, train: Exemplars, ranks_suffice: bool = False) -> Fit:
        if train.key not in self._fits:
            if len(self._fits) == self._n_repeats:  # permutations drop other trials
                del self._fits[next(iter(self._fits))]
            self._fits[train.key] = self._runner.fit(Y, train)
        fit = self._fits[train.key]

        def predict(test: Exemplars) -> Prediction:
            if (key := train.key + test.key) not in self._last:
                self._last = {key: fit.predict(test)}
            return replace(self._last[key])

        return Fit(predict, fit.summary)
