"""Pseudo-trials, formed inside a training or a test set: no trial serves both."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..core.checks import Array, check_int
from ..core.labels import Labels
from .repeat import Exemplars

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
            return Exemplars.by_group(rows, y, groups)
        counts = np.bincount(y[rows])
        size = min(self.size, counts[counts > 0].min())
        if size < self.size and strict:
            raise ValueError(
                f"n_average={self.size} needs that many trials of each class in "
                f"every fold, but one has {counts.tolist()}. Lower n_average or cv."
            )
        return Exemplars.by_lot(rows, y, size, self.equal, rng)

    def describe(self) -> str:
        """Give a sentence for a methods section."""
        size = "each group's" if self.size == "groups" else self.size
        return f"Averages of {size} trials were classified"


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
