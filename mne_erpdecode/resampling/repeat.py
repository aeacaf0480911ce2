"""One pass through the folds, under one labelling or several."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.checks import Array
from ..core.runner import Fold, Prediction
from .folds import averaging_sets
from .relabelling import combine
from .scores import Scorer, pool


@dataclass
class Exemplars:
    """Trials, or averages of trials."""

    rows: Array  #: the trials, or one trial of each average
    averaging: sparse.csr_array | None = None  #: (exemplars, trials) weights

    @property
    def trials(self) -> Array:
        """All trials that go into them."""
        return self.rows if self.averaging is None else self.averaging.indices

    def of(self, X: Array) -> Array:
        """Take them, as a copy, from (problems, trials, features)."""
        if self.averaging is None:
            return X.take(self.rows, axis=1)
        return np.array([self.averaging @ own for own in X])

    @classmethod
    def _means(cls, rows: Array, member: Array, n_trials: int) -> "Exemplars":
        heads = rows[np.unique(member, return_index=True)[1]]
        weights = 1 / np.bincount(member)[member]
        shape = (len(heads), n_trials)
        return cls(heads, sparse.csr_array((weights, (member, rows)), shape))

    @classmethod
    def by_group(cls, rows: Array, y: Array, groups: Array) -> "Exemplars":
        """Average each class within each group."""
        return cls._means(rows, combine(groups[rows], y[rows]), len(y))

    @classmethod
    def by_lot(
        cls, rows: Array, y: Array, size: int, equal: bool, rng: np.random.Generator
    ) -> "Exemplars":
        """Average random sets of one class; with ``equal``, as many of each class."""
        sets = rows[averaging_sets(y[rows], size, rng)]
        if equal:
            own = [np.flatnonzero(y[sets[:, 0]] == k) for k in np.unique(y[rows])]
            fewest = min(map(len, own))
            kept = [rng.permutation(members)[:fewest] for members in own]
            sets = sets[np.sort(np.concatenate(kept))]
        return cls._means(sets.ravel(), np.arange(sets.size) // size, len(y))


@dataclass
class Repeat:
    """What trains and what tests each model, and how its answers make a score."""

    y: Array  #: (labellings, trials) labels of the training set
    y_test: Array  #: the same, unless the test trials are a set of their own
    folds: Sequence[Fold]  #: after balancing, which can leave a test set empty
    held_out: list[Array]  #: each fold's test set before balancing
    pooled: bool  #: whether the folds are scored as one
    relative: bool  #: whether decisions must be made relative to the training trials
    averages: list[tuple[Exemplars, Exemplars]] | None = None

    def __iter__(self) -> Iterator[tuple[Exemplars, Exemplars]]:
        if self.averages is not None:
            return iter(self.averages)
        return ((Exemplars(train), Exemplars(test)) for train, test in self.folds)

    def _scores(
        self, scorer: Scorer, predictions: Iterable[Prediction]
    ) -> Iterator[tuple[Array, Array]]:
        """Yield each fold's (labellings, ...) scores, and where its labels vary."""
        if self.pooled:
            predictions = [pool(list(predictions))]
        for prediction in predictions:
            middle = [1] * (prediction.predicted.ndim - 2)
            y = self.y_test.reshape(len(self.y_test), *middle, -1)
            yield scorer(y, prediction), np.ptp(y[..., prediction.test], axis=-1) > 0

    def fold_scores(self, scorer: Scorer, predictions: Iterable[Prediction]) -> Array:
        """Score each fold under the only labelling; pooled folds give one score."""
        return np.array([score[0] for score, _ in self._scores(scorer, predictions)])

    def mean_score(self, scorer: Scorer, predictions: Iterable[Prediction]) -> Array:
        """Give the mean over the folds that test something, as (labellings, ...).

        A fold that ignores the labels can hold a single class, and then does not count.
        """
        total, weight = np.zeros(()), np.zeros(())
        for score, varies in self._scores(scorer, predictions):
            total, weight = total + score * varies, weight + varies
        return np.where(weight > 0, total / np.maximum(weight, 1), scorer.chance or 0)
