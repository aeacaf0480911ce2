"""Pseudo-trials, formed inside a training or a test set: no trial serves both."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from ..core.checks import Array, check_int, warn
from ..core.labels import Labels
from ..core.runner import Exemplars
from ..exceptions import ValidityWarning
from .cells import combine
from .folds import averaging_sets

AverageSize = int | Literal["groups"]


@dataclass(frozen=True)
class Averaging:
    """How the trials of a set are averaged."""

    size: AverageSize
    equal: bool  #: whether each class gets as many averages

    def __call__(
        self,
        rows: Array,
        y: Array,
        groups: Array | None,
        rng: np.random.Generator,
        strict: bool,
    ) -> Exemplars:
        """Average ``rows``; ``strict`` refuses averages smaller than were asked for."""
        if not len(rows):
            return Exemplars(rows)
        if self.size == "groups":
            assert groups is not None
            return _means(rows, combine(groups[rows], y[rows]), len(y))
        size = min(self.size, smallest_class(y[rows]))
        if size < self.size and strict:
            raise ValueError(
                f"n_average={self.size} needs that many trials of each class in "
                f"every fold, but one has {np.bincount(y[rows]).tolist()}. Lower "
                "n_average or cv."
            )
        sets = rows[averaging_sets(y[rows], size, rng)]
        if self.equal:
            by_class = [np.flatnonzero(y[sets[:, 0]] == k) for k in np.unique(y[rows])]
            fewest = min(map(len, by_class))
            chosen = [rng.permutation(members)[:fewest] for members in by_class]
            sets = sets[np.sort(np.concatenate(chosen))]
        return _means(sets.ravel(), np.arange(sets.size) // size, len(y))


def _means(rows: Array, member: Array, n_trials: int) -> Exemplars:
    """Average the trials ``rows`` that have the same number in ``member``."""
    heads = rows[np.unique(member, return_index=True)[1]]
    weights = 1 / np.bincount(member)[member]
    shape = (len(heads), n_trials)
    return Exemplars(heads, sparse.csr_array((weights, (member, rows)), shape))


def smallest_class(y: Array) -> int:
    """Count the trials of the rarest class that occurs."""
    return int(np.unique(y, return_counts=True)[1].min())


def warn_of_smaller_averages(size: AverageSize, y: Array, tests: list[Array]) -> None:
    """Warn if matching for confounds left a test set too few trials for an average."""
    fewest = min(smallest_class(y[test]) for test in tests if len(test))
    if size != "groups" and fewest < size:
        warn(
            f"Matching for the confounds leaves a test fold only {fewest} of a class's "
            f"trials, so its averages are smaller than n_average={size}. With so few "
            "averages the test has little power. Use n_average=1.",
            ValidityWarning,
        )


def check_averaging(
    n_average: AverageSize, labels: Labels, test_labels: Labels, stratify: bool
) -> None:
    """Refuse averages that the labels or the folds do not allow."""
    if n_average != "groups":
        check_int("n_average, unless 'groups',", n_average)
    elif labels.groups is None:
        raise ValueError(
            "n_average='groups' needs groups=, such as each trial's block."
        )
    elif test_labels.groups is None:
        raise ValueError("To average test_epochs by group, pass test_groups.")
    if n_average != 1 and not labels.classes:
        raise ValueError("Only trials of one class can be averaged: use n_average=1.")
    if n_average != 1 and not stratify:
        raise ValueError("Averages need every class in every fold: use stratify=True.")
