"""The training and test trials of each fold."""

from collections.abc import Iterable, Iterator, Sequence
from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn import model_selection

from ..core.checks import Array
from ..core.runner import Fold


class Folds(Sequence[Fold]):
    """The (train, test) indices of each fold.

    A training set that is just "all the others" is made when asked for, so that
    leave-one-out takes memory in proportion to the trials.
    """

    def __init__(
        self, tests: list[Array], trains: list[Array | None], usable: Array
    ) -> None:
        self.tests, self._trains, self._usable = tests, trains, usable

    @classmethod
    def of(cls, pairs: Iterable[tuple[ArrayLike, ArrayLike]], n: int) -> "Folds":
        """Check and keep the indices or boolean masks of splits of ``n`` trials."""
        folds = cls([], [], np.ones(n, dtype=bool))
        for pair in pairs:
            train, test = (_indices(side, n) for side in pair)
            if not len(test):
                continue
            others = folds._others(test)
            is_complement = np.array_equal(train, others)
            if not is_complement and np.isin(train, test).any():
                raise ValueError(
                    "cv puts a trial in both the training and the test set, which "
                    "would inflate the score. Make them disjoint."
                )
            folds.tests.append(test)
            folds._trains.append(None if is_complement else train)
        if not folds.tests:
            raise ValueError("cv gave no folds. Pass a list, not a used generator.")
        return folds

    @classmethod
    def from_numbers(cls, numbers: Array) -> "Folds":
        """Test in fold i the trials whose number is i, and train on all the others."""
        tests = (numbers == i for i in range(numbers.max() + 1))
        return cls.of(((~test, test) for test in tests), len(numbers))

    def _others(self, test: Array) -> Array:
        others = self._usable.copy()
        others[test] = False
        return np.flatnonzero(others)

    def __len__(self) -> int:
        return len(self.tests)

    @overload
    def __getitem__(self, index: int) -> Fold: ...
    @overload
    def __getitem__(self, index: slice) -> "Folds": ...
    def __getitem__(self, index: int | slice) -> "Fold | Folds":
        if isinstance(index, slice):
            return Folds(self.tests[index], self._trains[index], self._usable)
        train, test = self._trains[index], self.tests[index]
        return self._others(test) if train is None else train, test

    @property
    def is_complementary(self) -> bool:
        """Whether every fold trains on all the trials that it does not test."""
        return all(train is None for train in self._trains)

    @property
    def tests_single_trials(self) -> bool:
        """Whether every fold tests one trial."""
        return all(len(test) == 1 for test in self.tests)

    @property
    def leave_one_out(self) -> bool:
        """Whether each trial is tested once, alone, on a model of all the others."""
        return (
            self.is_complementary
            and self.tests_single_trials
            and len(np.unique(self.tests)) == len(self) == len(self._usable)
        )

    def restricted_to(self, keep: Array) -> "Folds":
        """Leave out the trials where ``keep`` is False; a test set may end up empty."""
        trains = [None if t is None else t[keep[t]] for t in self._trains]
        return Folds([t[keep[t]] for t in self.tests], trains, self._usable & keep)

    def trained_on(self, trains: Iterable[Array]) -> "Folds":
        """Give the same test sets with other training sets."""
        return Folds(self.tests, list(trains), self._usable)

    def tested_on(self, keep: Array) -> "Folds":
        """Give the same training sets, and test only where ``keep`` is True."""
        tests = [test[keep[test]] for test in self.tests]
        return Folds(tests, [train for train, _ in self], self._usable)

    def permuted(self, source: Array) -> "Folds":
        """Give trial i the role that trial ``source[i]`` has in every fold."""

        def move(rows: Array) -> Array:
            member = np.zeros(len(source), dtype=bool)
            member[rows] = True
            return np.flatnonzero(member[source])

        trains = [None if train is None else move(train) for train in self._trains]
        return Folds([move(test) for test in self.tests], trains, self._usable[source])

    def roles(self) -> Array:
        """Give two trials the same number only if every fold uses them alike.

        Trials that no fold uses get -1.
        """
        roles = np.zeros(len(self._usable), dtype=int)
        used = np.zeros(len(roles), dtype=bool)
        for train, test in self:
            roles *= 3  # each fold adds a digit: 0 for unused, 1 to train, 2 to test
            roles[train] += 1
            roles[test] += 2
            used[train] = used[test] = True
            roles = np.unique(roles, return_inverse=True)[1]
        return np.where(used, roles, -1)

    def train_counts(self, y: Array, n_classes: int) -> Array:
        """Count the training trials of each class, as (folds, classes)."""
        total = np.bincount(y[self._usable], minlength=n_classes)
        return np.array(
            [
                total - np.bincount(y[test], minlength=n_classes)
                if train is None
                else np.bincount(y[train], minlength=n_classes)
                for train, test in zip(self._trains, self.tests)
            ]
        )

    def trainable(self, y: Array, n_classes: int) -> bool:
        """Tell whether every training set holds two trials of each class."""
        codes = y if n_classes else np.zeros(len(y), dtype=int)
        return bool(self.train_counts(codes, n_classes or 1).min() >= 2)


def _indices(side: ArrayLike, n: int) -> Array:
    rows = np.asarray(side)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "biu"):
        raise ValueError(
            "Each fold of cv must be a (train, test) pair of indices or boolean masks."
        )
    if rows.dtype == bool:
        if len(rows) != n:
            raise ValueError(
                f"A mask in cv has {len(rows)} values, but {n} trials take part. Masks "
                "cover the selected trials only."
            )
        return np.flatnonzero(rows)
    if rows.size and not -n <= rows.min() <= rows.max() < n:
        raise ValueError(
            f"cv refers to more trials than the {n} that take part. Its indices count "
            "the selected trials only."
        )
    return rows.astype(int) % n


class ShuffledGroupKFold(model_selection.StratifiedGroupKFold):
    """Stratified folds of whole groups, in random order.

    It shuffles the groups itself, because older scikit-learn loses the stratification.
    """

    def split(self, X: Array, y: Array, groups: Array) -> Iterator[Fold]:
        """Yield the training and the test trials of each fold."""
        order = np.random.default_rng(self.random_state).permutation(groups.max() + 1)
        plain = model_selection.StratifiedGroupKFold(self.n_splits)
        return plain.split(X, y, order[groups])


def averaging_sets(y: Array, size: int, rng: np.random.Generator) -> Array:
    """Deal trials into random sets of ``size`` from one class; the rest is unused.

    Returns positions in ``y`` as (sets, size), ordered by each set's first trial.
    """
    sets = []
    for label in np.unique(y):
        members = rng.permutation(np.flatnonzero(y == label))
        sets.append(members[: len(members) // size * size].reshape(-1, size))
    dealt = np.sort(np.concatenate(sets), axis=1)
    return dealt[np.argsort(dealt[:, 0])]


def inner_folds(y: Array, groups: Array | None, n_folds: int, seed: int) -> list[Fold]:
    """Give at most ``n_folds`` stratified folds for a search inside a training set.

    Groups stay whole if every training set can still hold each class. Test sets may
    then lack one.
    """
    counts, placeholder = np.bincount(y), np.zeros(len(y))
    n_folds = min(n_folds, counts.min())
    if groups is not None and len(np.unique(groups)) > 1:
        groups = np.unique(groups, return_inverse=True)[1]
        size = min(n_folds, groups.max() + 1)
        grouped = ShuffledGroupKFold(size, shuffle=True, random_state=seed)
        folds = Folds.of(grouped.split(placeholder, y, groups), len(y))
        if folds.train_counts(y, len(counts)).all():
            return list(folds)
    plain = model_selection.StratifiedKFold(n_folds, shuffle=True, random_state=seed)
    return list(plain.split(placeholder, y))
