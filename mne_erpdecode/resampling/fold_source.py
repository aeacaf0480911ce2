"""Making folds from anything that ``cv`` can be, or from a separate test set."""

import warnings
from collections.abc import Iterable
from copy import deepcopy

import numpy as np
from sklearn import model_selection

from ..core.checks import check_int, is_int
from ..core.labels import Labels
from ..core.types import CV, Splitter
from .folds import Folds, ShuffledGroupKFold
from .records import FoldsRecord, Scheme, Unit

_STRATIFIED = (
    model_selection.StratifiedKFold,
    model_selection.RepeatedStratifiedKFold,
    model_selection.StratifiedShuffleSplit,
    model_selection.StratifiedGroupKFold,
)


class FoldSource:
    """Draws the folds of each repeat, as ``cv`` asks."""

    def __init__(self, cv: CV, labels: Labels, seed: int, stratify: bool) -> None:
        self.labels, self.seed = labels, seed
        #: Whether the folds are drawn at random, without regard to the labels.
        self.ignores_labels = False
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
            self.ignores_labels = not (stratify and labels.classes)
            self._cv = _k_fold(check_int("cv", cv, 2), labels, not self.ignores_labels)
            self._scheme = "k-fold" if self.ignores_labels else "stratified k-fold"
        #: Whether each repeat gets other folds.
        self.shuffles = is_unseeded(self._cv)
        #: Whether the folds are known to aim at one ratio of the classes.
        self.stratifies = isinstance(self._cv, _STRATIFIED)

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

    ignores_labels, shuffles, stratifies = False, False, False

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


def _k_fold(n_folds: int, labels: Labels, stratify: bool) -> Splitter:
    if labels.groups is not None:
        n_groups = len(np.unique(labels.groups))
        if n_groups == 1:
            raise ValueError(
                "All trials are in one group, so there is none to hold out. Leave out "
                "groups=, or give smaller groups, such as blocks."
            )
        if n_groups < n_folds:
            raise ValueError(
                f"cv={n_folds} needs at least {n_folds} groups, but there are "
                f"{n_groups}. Lower cv, or use cv='loo' to leave one group out."
            )
        splitter = ShuffledGroupKFold if stratify else model_selection.GroupKFold
    else:
        splitter = (
            model_selection.StratifiedKFold if stratify else model_selection.KFold
        )
    fewest = np.bincount(labels.y).min() if labels.classes else len(labels.y)
    counts = labels.describe() if labels.classes else fewest
    if fewest < 3:
        raise ValueError(
            "Each class needs at least 3 trials, 2 to train on and 1 to test, but "
            f"there are {counts}. Choose others with conditions=."
            + labels.regression_hint
        )
    if fewest < n_folds:
        raise ValueError(
            f"cv={n_folds} needs at least {n_folds} trials in each class, but there "
            f"are {counts}. Use fewer folds with cv={fewest}, or use cv='loo'."
            + labels.regression_hint
        )
    return splitter(n_folds, shuffle=True)
