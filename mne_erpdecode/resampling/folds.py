"""Training and test folds, from anything that ``cv`` can be."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn import model_selection

from ..core.checks import Array, check_int, is_int
from ..core.labels import Labels
from ..core.runner import Fold
from ..core.types import CV, Splitter
from .records import FoldsRecord, Scheme, Unit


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
            train, test = (_indices(part, n) for part in pair)
            if not len(test):
                continue
            rest = folds._others(test)
            complement = np.array_equal(train, rest)
            if not complement and np.isin(train, test).any():
                raise ValueError(
                    "cv puts a trial in both the training and the test set, which "
                    "would inflate the score. Make them disjoint."
                )
            folds.tests.append(test)
            folds._trains.append(None if complement else train)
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
    def complementary(self) -> bool:
        """Whether every fold trains on all the trials that it does not test."""
        return all(train is None for train in self._trains)

    @property
    def singly(self) -> bool:
        """Whether every fold tests one trial."""
        return all(len(test) == 1 for test in self.tests)

    @property
    def leave_one_out(self) -> bool:
        """Whether each trial is tested once, alone, on a model of all the others."""
        return (
            self.complementary
            and self.singly
            and len(np.unique(self.tests)) == len(self) == len(self._usable)
        )

    def only(self, keep: Array) -> "Folds":
        """Leave out the trials where ``keep`` is False; a test set may end up empty."""
        trains = [None if t is None else t[keep[t]] for t in self._trains]
        return Folds([t[keep[t]] for t in self.tests], trains, self._usable & keep)

    def trained_on(self, trains: Iterable[Array]) -> "Folds":
        """Give the same test sets with other training sets."""
        return Folds(self.tests, list(trains), self._usable)

    def carried(self, source: Array) -> "Folds":
        """Give trial i the part that trial ``source[i]`` has in every fold."""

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
            roles *= 3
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


def _indices(part: ArrayLike, n: int) -> Array:
    rows = np.asarray(part)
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


class FoldSource:
    """Draws the folds of each repeat, as ``cv`` asks."""

    def __init__(self, cv: CV, labels: Labels, seed: int, stratify: bool) -> None:
        self.labels, self.seed = labels, seed
        #: Whether the folds are drawn at random without a look at the labels.
        self.blind = False
        self._cv: Splitter | Folds
        self._scheme: Scheme
        self._unit: Unit = "trial" if labels.groups is None else "group"
        if labels.recordings is not None:
            self._cv = Folds.from_numbers(labels.recordings)
            self._scheme, self._unit = "leave one out", "recording"
        elif isinstance(cv, str):
            if cv != "loo":
                raise ValueError(
                    f"cv must be a number of folds, 'loo' or a splitter, got {cv!r}."
                )
            self._scheme = "leave one out"
            self._cv = (
                model_selection.LeaveOneOut()
                if labels.groups is None
                else model_selection.LeaveOneGroupOut()
            )
        elif isinstance(cv, Splitter):
            self._cv, self._scheme = deepcopy(cv), "splitter"
        elif not is_int(cv) and isinstance(cv, Iterable):
            self._cv, self._scheme = Folds.of(cv, len(labels.y)), "given folds"
        else:
            self.blind = not (stratify and labels.classes)
            self._cv = _k_fold(check_int("cv", cv, 2), labels, self.blind)
            self._scheme = "k-fold" if self.blind else "stratified k-fold"
        #: Whether each repeat gets other folds.
        self.shuffles = is_unseeded(self._cv)

    def __call__(self, repeat: int) -> Folds:
        """Split the trials."""
        if isinstance(self._cv, Folds):
            return self._cv
        cv, y = deepcopy(self._cv), self.labels.y
        if self.shuffles:
            vars(cv)["random_state"] = (self.seed + 7919 * repeat) % 2**32
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The groups parameter is ignored")
            return Folds.of(cv.split(np.zeros(len(y)), y, self.labels.groups), len(y))

    def trainable(self, folds: Folds) -> bool:
        """Tell whether every training set holds two trials of each class."""
        return folds.trainable(self.labels.y, len(self.labels.classes))

    def record(self, folds: Folds) -> FoldsRecord:
        """Say how these folds were made."""
        splitter = type(self._cv).__name__ if self._scheme == "splitter" else None
        return FoldsRecord(
            scheme=self._scheme, unit=self._unit, splitter=splitter, n_folds=len(folds)
        )


class Transfer:
    """In place of folds: all of one set of trials train, and all of another test."""

    blind, shuffles = False, False

    def __init__(self, labels: Labels, test_labels: Labels) -> None:
        self.labels, self._n_test = labels, len(test_labels.y)

    def __call__(self, repeat: int) -> Folds:
        """Give the one split, whose two sides count their trials separately."""
        train, test = np.arange(len(self.labels.y)), np.arange(self._n_test)
        return Folds([test], [train], np.ones(len(test), dtype=bool))

    def trainable(self, folds: Folds) -> bool:
        """Tell whether the training set holds two trials of each class."""
        return min(self.labels.counts()) >= 2

    def record(self, folds: Folds) -> FoldsRecord:
        """Say that there are no folds."""
        return FoldsRecord(scheme="test set", unit="trial", splitter=None, n_folds=1)


def is_unseeded(splitter: object) -> bool:
    """Tell whether a splitter draws at random, and has no seed of its own."""
    return getattr(splitter, "random_state", 0) is None and bool(
        getattr(splitter, "shuffle", True)
    )


class _StratifiedGroupKFold(model_selection.StratifiedGroupKFold):
    """Shuffles the groups itself: older scikit-learn loses the stratification."""

    def split(self, X: Array, y: Array, groups: Array) -> Iterator[Fold]:
        order = np.random.default_rng(self.random_state).permutation(groups.max() + 1)
        plain = model_selection.StratifiedGroupKFold(self.n_splits)
        return plain.split(X, y, order[groups])


def _k_fold(n_folds: int, labels: Labels, blind: bool) -> Splitter:
    if labels.groups is not None:
        n_groups = len(np.unique(labels.groups))
        if n_groups < n_folds:
            raise ValueError(
                f"cv={n_folds} needs at least {n_folds} groups, but there are "
                f"{n_groups}. Lower cv, or use cv='loo' to leave one group out."
            )
        kind = model_selection.GroupKFold if blind else _StratifiedGroupKFold
    else:
        kind = model_selection.KFold if blind else model_selection.StratifiedKFold
    fewest = np.bincount(labels.y).min() if labels.classes else len(labels.y)
    if fewest < 2:
        raise ValueError(
            f"Each class needs at least 2 trials, but there are {labels.describe()}. "
            f"Choose others with conditions=.{labels.hint}"
        )
    if fewest < n_folds:
        raise ValueError(
            f"cv={n_folds} needs at least {n_folds} trials in each class, but there "
            f"are {labels.describe() if labels.classes else fewest}. Use fewer folds "
            f"or cv='loo'.{labels.hint}"
        )
    return kind(n_folds, shuffle=True)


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
    counts, nothing = np.bincount(y), np.zeros(len(y))
    n_folds = min(n_folds, counts.min())
    if groups is not None and len(np.unique(groups)) > 1:
        groups = np.unique(groups, return_inverse=True)[1]
        size = min(n_folds, groups.max() + 1)
        whole = _StratifiedGroupKFold(size, shuffle=True, random_state=seed)
        folds = Folds.of(whole.split(nothing, y, groups), len(y))
        if folds.train_counts(y, len(counts)).all():
            return list(folds)
    plain = model_selection.StratifiedKFold(n_folds, shuffle=True, random_state=seed)
    return list(plain.split(nothing, y))
