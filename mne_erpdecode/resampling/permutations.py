"""A design under permuted labels.

Folds are drawn once, for the true labels. A permutation then puts other trials in
their places, and goes through the same balancing and averaging. If the trials are
exchangeable, that is exact whatever made the folds. Where it costs little power, a
trial only takes the place of one that every fold uses alike: the folds then stay where
they are, which also suits data that drift, and permutations can be fitted together.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..core.checks import Array, warn
from ..exceptions import ValidityWarning
from .balancing import Balancing
from .cells import combine
from .design import Design
from .folds import Folds
from .relabelling import Shift
from .repeat import Repeat


@dataclass(frozen=True)
class Permutations:
    """The relabellings of one test, numbered from 0."""

    design: Design
    n: int
    balancing: Balancing
    cells: Array | None  #: trials or blocks exchange labels only within their cell
    moves_folds: bool  #: whether the folds move with the labels
    shared: bool  #: whether all train and test on the same exemplars as the true labels

    @classmethod
    def of(cls, design: Design, n: int, alpha: float = 0.05) -> "Permutations":
        """Choose how ``n`` permutations are made, and warn of their limits."""
        if not n:
            return cls(design, 0, design.balancing, None, False, False)
        exchange = design.exchange
        exchange.warn_of_limits(alpha, mirrored=not design.has_test_set)
        if design.labels.groups is not None and design.test_labels.groups is None:
            warn(
                "The training trials have groups, but the test trials have none, so "
                "their labels are permuted freely. If they come in blocks, that makes "
                "the p-values too small: pass test_groups.",
                ValidityWarning,
            )
        roles, cells = _roles(design), None
        if roles is not None:
            cells = exchange.cells_inside(roles, 0.9 if design.cv.shuffles else 0.5)
        moves_folds = roles is not None and cells is None
        drops_vary = design.n_repeats > 1 or isinstance(exchange, Shift)
        shared = not (
            moves_folds
            or design.balancing.trims_training
            or design.averaging
            or (design.n_classes and exchange.blocks)
            or (design.drops_trials and drops_vary)
        )
        if shared and design.drops_trials:  # the dropped trials stay out
            cells = exchange.cells(
                np.where(design.is_kept, 0 if roles is None else roles, -1)
            )
        return cls(design, n, _balancing(design), cells, moves_folds, shared)

    def matched(self) -> "Permutations | None":
        """Give the same relabellings for ``Design.matched``."""
        if (design := self.design.matched()) is None:
            return None
        trims = design.balancing.trims_training
        balancing = replace(self.balancing, trims_training=trims)
        return replace(self, design=design, balancing=balancing, shared=False)

    @property
    def smallest_p(self) -> float:
        """The p-value that a huge effect can be expected to get."""
        if not self.n:
            return 1.0
        mirrored = not self.design.has_test_set
        return max(1 / (1 + self.n), self.design.exchange.smallest_p(mirrored))

    def repeats(self, indices: Array) -> Iterator[list[Repeat]]:
        """Yield the repeats of these permutations: all as one if shared, or in turn."""
        design = self.design
        if not self.shared:
            for source, drawn in map(self._relabel, indices):
                y = design.test_labels.y[source]
                yield [
                    design.repeat(y, folds, number, self.balancing, False, source)
                    for number, folds in enumerate(drawn)
                ]
            return
        Y = design.test_labels.y[np.array([self._relabel(i)[0] for i in indices])]
        if len(Y) > 1 and 0 < design.n_classes < 128:
            Y = Y.astype(np.int8)
        yield [
            replace(r, y=r.y if design.has_test_set else Y, y_test=Y)
            for r in design.observed
        ]

    def _relabel(self, index: int) -> tuple[Array, list[Folds]]:
        design = self.design
        sources = design.exchange.candidates(design.seed, index, self.cells)
        # The true labels passed the same check, so drawing again keeps the test exact.
        for source in islice(sources, 200):
            y, drawn = design.test_labels.y[source], design.drawn_folds
            if self.moves_folds:
                drawn = [folds.permuted(source) for folds in drawn]
            if self._surely_trainable(y) or all(
                folds.trainable(y, design.n_classes) for folds in drawn
            ):
                return source, drawn
        raise ValueError(
            "Shuffled labels keep leaving a training fold without a class. Use "
            "stratified folds, with stratify=True."
        )

    def _surely_trainable(self, y: Array) -> bool:
        design = self.design
        if design.has_test_set or not design.n_classes:
            return True
        if not design.cv.ignores_labels:  # single trials keep each fold's class counts
            return not design.exchange.blocks
        largest = max(len(test) for folds in design.drawn_folds for test in folds.tests)
        return bool(np.bincount(y).min() >= largest + 2)

    def settings(self) -> dict[str, object]:
        """Give the settings that record what was run, including the design's."""
        design, exchange = self.design, self.design.exchange
        if not self.n:
            return design.settings()
        inside = self.cells is not None and not isinstance(exchange, Shift)
        inside &= len(design.folds) > 1 and not design.drawn_folds[0].leave_one_out
        test = {"test_record": exchange.record(inside), "smallest_p": self.smallest_p}
        return design.settings() | test


def _roles(design: Design) -> Array | None:
    """Give the trials' roles in the folds; None if the folds suit any labels."""
    drawn = design.drawn_folds if design.cv.shuffles else design.drawn_folds[:1]
    if design.has_test_set or design.cv.ignores_labels or drawn[0].leave_one_out:
        return None
    roles = [folds.roles() for folds in drawn]
    return np.where(np.max(roles, axis=0) >= 0, combine(*roles), -1)


def _balancing(design: Design) -> Balancing:
    """Allow for blocks of unequal length, whose exchange changes the class sizes."""
    balancing, labels = design.balancing, design.test_labels
    if not design.exchange.sizes_follow_labels():
        return balancing
    if balancing.equal:  # no permutation may have more trials, and so less noise
        return replace(balancing, max_per_class=int(np.bincount(labels.y).min()))
    if not design.scorer.ignores_class_sizes:
        raise ValueError(
            f"One class has longer blocks than the others ({labels.describe()}), so "
            f"permuted labels have another chance level of {design.scorer.name}. Use "
            "scoring='balanced_accuracy' or 'roc_auc'."
        )
    return balancing
