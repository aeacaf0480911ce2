"""The design: which trials train and test each model."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from itertools import islice

import numpy as np

from ..core.checks import Array, check_int, check_size, is_int
from ..core.labels import Labels
from ..core.runner import Prediction
from ..core.types import CV, ExchangeName, Scoring
from .averaging import AverageSize, Averaging, check_averaging
from .balancing import Balancing, fixed_priors
from .confounds import Removal
from .fold_source import FoldSource, Transfer
from .folds import Folds
from .leaks import warn_about_leaks
from .matching import Matching
from .records import DesignRecord
from .relabelling import exchange_for
from .repeat import Repeat
from .scores import Scorer

#: Classes whose sizes differ by less than this factor give a model no usable prior.
_NEARLY_EQUAL = 1.25


class Design:
    """Folds, balancing and averaging, and the repeats that they give the true labels.

    With ``test_labels`` there are no folds: all of ``labels`` train, and it is the
    test labels that are exchanged, so that the null is "no transfer".
    ``ignores_class_priors`` is the model's tag of that name.
    """

    def __init__(
        self,
        labels: Labels,
        *,
        cv: CV,
        seed: int,
        scoring: Scoring | None = None,
        test_labels: Labels | None = None,
        n_repeats: int = 1,
        balance: bool = False,
        stratify: bool = True,
        n_average: AverageSize = 1,
        exchange: ExchangeName = "free",
        ignores_class_priors: bool = False,
    ) -> None:
        self.labels, self.test_labels = labels, test_labels or labels
        self.has_test_set, self.seed = test_labels is not None, seed
        self.n_classes = len(labels.classes)
        check_averaging(n_average, labels, self.test_labels, stratify)
        self.exchange = exchange_for(self.test_labels, exchange)
        self.removal = Removal.of(labels, test_labels)
        if self.removal is not None:
            self.removal.warn_if_labels(labels)
        #: Set by ``matched``, for a model that could still find the confounds.
        self.matching: Matching | None = None
        blocks = self.exchange.groups if self.exchange.blocks else None

        weighted = self.n_classes > 0 and not stratify and blocks is None
        #: What the classes weigh in every fit, if weights take the place of dropping.
        self.priors = fixed_priors(labels.y, balance) if weighted else None
        if weighted and balance and scoring == "accuracy":
            scoring = "balanced_accuracy"
        equal = balance and self.n_classes > 0 and not weighted
        self.averaging = None
        if n_average != 1:
            self.averaging = Averaging(n_average, equal and blocks is None)
        if n_average == "groups" and is_int(cv):
            cv = min(cv, len(self.exchange.sizes))
        self.cv: FoldSource | Transfer = (
            Transfer(labels, test_labels)
            if test_labels
            else FoldSource(cv, labels, seed, not weighted)
        )
        self.scorer = Scorer(scoring, self.test_labels)

        first, y = self._split(0), self.test_labels.y
        warn_about_leaks(labels, [] if self.has_test_set else first)
        dropping = Balancing(self.n_classes, seed, equal, n_average == "groups", blocks)
        #: For each test trial, whether the first repeat keeps it.
        self.is_kept = dropping.keep_mask(y, self.test_labels.groups, first.tests, 0)
        tests = [test[self.is_kept[test]] for test in first.tests]
        self.balancing = replace(
            dropping, trims_training=self._needs_trimming(first, tests, equal)
        )
        if not self.balancing.trims_training and self._biases_accuracy(first, tests):
            self.balancing = replace(dropping, trims_training=True, trims_to_equal=True)
        #: Whether balancing leaves any trial out.
        self.drops_trials = equal and bool(
            sum(map(len, tests)) < sum(map(len, first.tests))
            or np.ptp(np.bincount(labels.y))
        )
        #: Each repeat's folds before balancing.
        self.drawn_folds = self._draw(first, check_int("n_repeats", n_repeats))
        self.observed = [
            self.repeat(y, folds, number, self.balancing, strict=True)
            for number, folds in enumerate(self.drawn_folds)
        ]
        self._unmatched = self.observed[0]  # in which the confounds alone are scored
        self.chance = self._chance(ignores_class_priors)

    @property
    def folds(self) -> Folds:
        """The folds of the true labels in the first repeat."""
        return self.observed[0].folds

    @property
    def n_repeats(self) -> int:
        """The passes that are made: one, if nothing in the design is random."""
        return len(self.observed)

    @property
    def repeats_differ(self) -> bool:
        """Whether any repeat trains or tests on other trials than the first does."""
        if self.n_repeats == 1:
            return False

        def exemplars(repeat: Repeat) -> set[tuple[object, ...]]:
            return {train.key + test.key for train, test in repeat}

        first = exemplars(self.observed[0])
        return any(exemplars(repeat) != first for repeat in self.observed[1:])

    @property
    def n_tested(self) -> int:
        """The most trials that are scored together."""
        return max(
            sum(map(len, r.held_out)) if r.pooled else max(map(len, r.held_out))
            for r in self.observed
        )

    def matched(self) -> "Design | None":
        """Give the design whose tests are free of the confounds, if there is one."""
        assert self.removal is not None
        matching = Matching(self.exchange, self.removal.test_basis)
        if not matching.is_possible or not (
            self.n_classes or self.scorer.name == "fisher_z"
        ):
            return None
        design = copy(self)
        design.matching = matching

        def observed() -> list[Repeat]:
            return [
                design.repeat(self.test_labels.y, folds, i, design.balancing, False)
                for i, folds in enumerate(self.drawn_folds)
            ]

        first, equal = self.drawn_folds[0], self.balancing.equal
        if self._needs_trimming(first, observed()[0].folds.tests, equal):
            design.balancing = replace(self.balancing, trims_training=True)
        design.observed = observed()
        is_scored = all(any(map(len, r.folds.tests)) for r in design.observed)
        return design if is_scored else None

    def scores_of(self, predictions: Iterable[Prediction]) -> tuple[float, Array]:
        """Score all repeats' predictions for the true labels: in all, and by fold."""
        remaining, scores = iter(predictions), []
        for repeat in self.observed:
            n_folds = sum(len(test) > 0 for test in repeat.folds.tests)
            scores.append(repeat.fold_scores(self.scorer, islice(remaining, n_folds)))
        return float(np.mean([s.mean() for s in scores])), np.concatenate(scores)

    def _split(self, number: int) -> Folds:
        labels, folds = self.labels, self.cv(number)
        if self.cv.trainable(folds):
            return folds
        counts = labels.describe() if self.n_classes else len(labels.y)
        remedy = "Use stratified folds or more folds, add trials, or leave a class out."
        if self.exchange.blocks and self.n_classes:
            remedy = (
                "Each group holds one class, so every class needs at least 2 groups, "
                "and cv an int or 'loo'."
            )
        raise ValueError(
            "Every training fold needs at least 2 trials of each class, but with this "
            f"cv one has fewer (trials in all: {counts}). {remedy}"
            + labels.regression_hint
        )

    def _draw(self, first: Folds, n_repeats: int) -> list[Folds]:
        averaging_is_random = self.averaging and self.averaging.size != "groups"
        shuffles, trims = self.cv.shuffles, self.balancing.trims_training
        if not (shuffles or self.drops_trials or trims or averaging_is_random):
            return [first]
        n = len(self.labels.y) + len(self.test_labels.y)
        stores_training_sets = trims or self.averaging or not first.is_complementary
        size = 2 * n + len(first) * (50 + (2 * n + 200 if stores_training_sets else 0))
        if n_repeats > 1:  # twice: a permutation has as many
            check_size(2 * n_repeats * size, "The repeats' folds", "Lower n_repeats.")
        return [first] + [
            self._split(i) if shuffles else first for i in range(1, n_repeats)
        ]

    def _needs_trimming(self, first: Folds, tests: list[Array], equal: bool) -> bool:
        """Tell whether the ratio of the classes in training would bias the score."""
        if self.has_test_set or not self.n_classes or self.priors is not None:
            return False
        if first.tests_single_trials:
            return False
        sizes_matter = equal or not self.scorer.ignores_class_sizes
        is_biased = self.exchange.blocks and sizes_matter
        return is_biased or self._must_pool(self.labels.y, tests)

    def _biases_accuracy(self, first: Folds, tests: list[Array]) -> bool:
        """Tell whether equal classes in uneven folds would put noise below chance.

        The class that is commoner in training is then rarer in the test.
        """
        y, k = self.labels.y, self.n_classes
        if self.scorer.name != "accuracy" or self.priors is not None:
            return False
        if self.has_test_set or first.tests_single_trials:
            return False
        counts = np.array([np.bincount(y[test], minlength=k) for test in tests])
        are_uneven = bool(np.ptp(counts, axis=1).any())
        sizes = np.bincount(y[self.is_kept])
        if self.cv.stratifies:
            return are_uneven and not np.ptp(sizes)
        is_nearly_equal = sizes.max() < _NEARLY_EQUAL * sizes.min()
        # With a shuffling splitter, later repeats can be uneven.
        return is_nearly_equal and (are_uneven or self.cv.shuffles)

    def _must_pool(self, y: Array, tests: list[Array]) -> bool:
        """Tell whether some test set cannot be scored on its own."""
        tests, k = [test for test in tests if len(test)], self.n_classes
        if k and self.cv.ignores_labels:
            return not self.scorer.is_built_in  # those skip a fold of one class
        if k:
            return not all(np.bincount(y[test], minlength=k).all() for test in tests)
        # A correlation over fewer than 4 units has no finite Fisher-z variance.
        units = self.exchange.groups if self.exchange.blocks else np.arange(len(y))
        return any(len(set(units[test])) < 4 or not np.ptp(y[test]) for test in tests)

    def repeat(
        self,
        y_test: Array,
        drawn: Folds,
        number: int,
        balancing: Balancing,
        strict: bool,
        source: Array | None = None,
    ) -> Repeat:
        """Balance and average the folds of one repeat, under any test labels.

        ``source`` is the relabelling that gave them, unless they are the true ones.
        """
        y = self.labels.y if self.has_test_set else y_test
        groups, test_groups = self.labels.groups, self.test_labels.groups
        keep = balancing.keep_mask(y_test, test_groups, drawn.tests, number)
        if self.has_test_set:
            train = replace(balancing, blocks=None).keep_mask(y, groups, [], number)
            folds = Folds([np.flatnonzero(keep)], [np.flatnonzero(train)], keep)
        else:
            folds = balancing.folds(y, drawn, keep, number)
        if self.matching is not None:
            source = np.arange(len(y_test)) if source is None else source
            rng = np.random.default_rng([self.seed, 8, number])
            folds = folds.tested_on(self.matching.is_tested(source, rng))
            y_test = self.matching.targets(source)
        averages = None
        if self.averaging is not None:
            rng = np.random.default_rng([self.seed, 3, number])
            averages = [
                (
                    self.averaging(train, y, groups, rng, strict),
                    self.averaging(test, y_test, test_groups, rng, strict),
                )
                for train, test in folds
            ]
        pooled = self._must_pool(y_test, folds.tests)
        several = pooled and len(drawn) > 1 and not drawn.tests_single_trials
        relative = several and not self.n_classes and self.scorer.is_built_in
        return Repeat(
            y[None], y_test[None], folds, drawn.tests, pooled, relative, averages
        )

    def _chance(self, ignores_class_priors: bool) -> float | None:
        """Give the mean score on noise, where it is known."""
        chance = self.scorer.chance
        if self.scorer.name in ("accuracy", "balanced_accuracy"):
            rows = [test.rows for repeat in self.observed for _, test in repeat]
            tested = self.test_labels.y[np.concatenate(rows)]
            counts = np.bincount(tested, minlength=self.n_classes)
            chance = self.scorer.accuracy_by_chance(counts, self._favours_no_class())
        # Leaving a trial out moves the training set away from it, so noise scores low.
        sizes_are_ignored = ignores_class_priors or self.priors is not None
        is_unbiased = sizes_are_ignored and self.scorer.counts_hits
        if self.drawn_folds[0].tests_single_trials and not is_unbiased:
            return None
        return chance

    def _favours_no_class(self) -> bool:
        """Tell whether training treats all classes alike, by chance or by balancing."""
        y, equal = self.labels.y, self.balancing.equal or self.balancing.trims_to_equal
        if self.cv.shuffles and self.averaging is None:
            return equal or not np.ptp(np.bincount(y))
        return equal and not any(
            np.ptp(np.bincount(y[train.rows]))
            for repeat in self.observed
            for train, _ in repeat
        )

    def _used(self) -> tuple[Array, Array]:
        """Mark the trials that train, and those that test, in the first repeat."""
        trains = np.zeros(len(self.labels.y), bool)
        tests = np.zeros(len(self.test_labels.y), bool)
        for train, test in self.observed[0]:
            trains[train.trials] = tests[test.trials] = True
        if not self.has_test_set:
            trains = tests = trains | tests
        return trains, tests

    def settings(self) -> dict[str, object]:
        """Give the settings that record what was run."""
        trains, tests = self._used()
        settings: dict[str, object] = {
            "design_record": self._record(trains, tests),
            "n_folds": len(self.folds),
            "n_used": self.labels.counts(trains),
        }
        if self.has_test_set:
            settings["test_epochs"] = True
            settings["n_test_used"] = self.test_labels.counts(tests)
        if self.removal is not None:
            equal = self.scorer.ignores_class_sizes or self.balancing.equal
            score = self.removal.score(self._unmatched, self.scorer, equal)
            settings["confound_score"] = score
        return settings

    def _record(self, trains: Array, tests: Array) -> DesignRecord:
        first = self.observed[0]
        record = DesignRecord(
            **self.cv.record(self.folds),
            n_repeats=self.n_repeats if self.n_repeats > 1 else None,
            pooled=first.pooled and len(self.folds) > 1,
            relative=first.relative,
            scoring=self.scorer.name,
            confounds=[] if self.removal is None else self.removal.names,
            n_incomplete=self.labels.n_incomplete,
            balancing="dropping" if self.drops_trials else None,
            n_trimmed=None,
            n_average=None if self.averaging is None else self.averaging.size,
            n_trials=len(trains),
            n_used=None if trains.all() else int(trains.sum()),
            n_test_trials=None,
            n_test_used=None,
        )
        if self.has_test_set:
            record["n_test_trials"] = len(tests)
            record["n_test_used"] = None if tests.all() else int(tests.sum())
        if self.removal is not None and self.removal.of_test_set is not None:
            record["has_test_slopes"] = True
        if self.matching is not None:
            tested = np.unique(np.concatenate(self.folds.tests))
            record["n_matched"] = len(tested) if self.n_classes else None
        if self.priors is not None:
            unequal = np.ptp(self.priors)
            record["balancing"] = "fixed weights" if unequal else "equal weights"
        if self.balancing.trims_training:
            sizes = [len(train) for train, _ in self.folds]
            record["n_trimmed"] = round(np.mean(sizes))
        return record
