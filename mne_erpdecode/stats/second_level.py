"""Corrections of a test over subjects."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..core.checks import (
    Array,
    check_fraction,
    check_int,
    check_option,
    check_size,
    warn,
)
from ..exceptions import ValidityWarning
from .clusters import Grid, p_from_maxima
from .contrasts import Contrast
from .corrections import P_VALUE_METHODS, correct_p_values
from .nulls import Null
from .one_sample import directed

Correction: TypeAlias = (
    Literal["cluster", "tfce", "max", "korn", "bonferroni", "holm"]
    | Literal["fdr", "fdr_by", "fdr_bky"]
    | None
)
PERMUTING = ("cluster", "tfce", "max", "korn")


class Corrected(NamedTuple):
    """The outcome of a correction, for each point."""

    p_values: Array
    p_corrected: Array
    permuted: bool  #: whether the contrast's nulls were drawn
    labels: Array | None = None  #: each point's cluster, counted from 1


@dataclass(frozen=True, kw_only=True)
class SecondLevel:
    """How the points of a test over subjects are judged together."""

    correction: Correction
    alpha: float
    cluster_alpha: float
    n_false: int
    n_permutations: int
    seed: int

    def __post_init__(self) -> None:
        check_option("correction", self.correction, (*PERMUTING, *P_VALUE_METHODS))
        check_fraction("alpha", self.alpha)
        check_fraction("cluster_alpha", self.cluster_alpha)
        check_int("n_false", self.n_false, 0)
        check_int("n_permutations", self.n_permutations)
        check_size(3 * self.n_permutations, "The permutations", "Lower n_permutations.")

    @property
    def permutes(self) -> bool:
        """Whether the correction itself is made of permutations."""
        return self.correction in PERMUTING

    def warn_if_too_few(self) -> None:
        """Say so if the number of permutations alone rules out a significant result."""
        if (floor := 1 / (1 + self.n_permutations)) > self.alpha * (1 + 1e-9):
            warn(
                f"{self.n_permutations} permutations give no p-value below "
                f"{floor:.2g}. Raise n_permutations.",
                ValidityWarning,
            )

    def correct(self, contrast: Contrast, grid: Grid) -> Corrected:
        """Give the corrected p-values."""
        p, labels = contrast.p_values, None
        if p.size == 1:
            return self._single(contrast)
        if self.correction is None:
            return Corrected(p, p, False)
        if not self.permutes:
            return self._from_p_values(contrast)
        if self.correction in ("max", "korn"):
            corrected = self._by_rank(
                contrast, self.n_false * (self.correction == "korn")
            )
        else:
            corrected, labels = self._by_clusters(contrast, grid)
        return Corrected(p, corrected, True, labels)

    def _draw(self, null: Null) -> Iterator[Array]:
        return null.draw(self.n_permutations, self.seed)

    def _against_maxima(
        self, contrast: Contrast, observed: Array, largest: Callable[[Array], Array]
    ) -> Array:
        p = np.zeros(observed.shape)
        for null in contrast.nulls:
            maxima = np.concatenate([largest(t) for t in self._draw(null)])
            p = np.maximum(p, p_from_maxima(observed, maxima))
        return p if self.correction == "korn" else np.maximum(p, contrast.smallest_p)

    def _single(self, contrast: Contrast) -> Corrected:
        """Test one value. That needs no correction, but it does need its null."""
        p, exchanges = contrast.p_values, contrast.nulls[0].name == "exchanges"
        if not exchanges and (contrast.counted or self.correction is None):
            return Corrected(p, p, False)
        if not (self.permutes or contrast.doubtful):
            return self._from_p_values(contrast)
        drawn = self._by_rank(contrast, 0)
        if contrast.counted:
            return Corrected(p, np.maximum(p, drawn), True)
        return Corrected(p if self.correction is None else drawn, drawn, True)

    def _from_p_values(self, contrast: Contrast) -> Corrected:
        p = contrast.p_values
        if contrast.allowed is not None:
            p = np.maximum(p, contrast.allowed)
        if contrast.doubtful:
            p = np.max([p, *(self._pooled(contrast, n) for n in contrast.nulls)], 0)
        corrected = correct_p_values(p, self.correction, alpha=self.alpha)
        if contrast.doubtful:
            corrected = np.maximum(corrected, contrast.smallest_p)
        return Corrected(contrast.p_values, corrected, contrast.doubtful)

    def _pooled(self, contrast: Contrast, null: Null) -> Array:
        """Give p-values from the null statistics of all points together.

        They are as much finer than one point's own as a correction needs, and their
        sum over the points, which is what Bonferroni's bound rests on, is right.
        """
        observed = directed(contrast.observed, contrast.tail)
        order = np.argsort(observed)
        floor = (observed - 1e-9 * np.abs(observed))[order]
        total, reached = 1, np.ones(len(observed))
        for t in self._draw(null):
            values = np.sort(directed(t, contrast.tail), axis=None)
            reached[order] += len(values) - np.searchsorted(values, floor)
            total += len(values)
        return reached / total

    def _by_rank(self, contrast: Contrast, n_false: int) -> Array:
        """Correct by the largest null statistic, or a later one to allow ``n_false``.

        The latter bounds the chance of more than ``n_false`` false discoveries (Korn
        et al., 2004).
        """
        observed, rank = directed(contrast.observed, contrast.tail), -1 - n_false
        if n_false >= len(observed):
            raise ValueError(
                f"n_false={n_false} allows all {len(observed)} tests to be false. "
                "Lower it."
            )

        def largest(t: Array) -> Array:
            t = directed(t, contrast.tail)
            return np.partition(t, rank)[:, rank].copy() if n_false else t.max(axis=1)

        return self._against_maxima(contrast, observed, largest)

    def _by_clusters(
        self, contrast: Contrast, grid: Grid
    ) -> tuple[Array, Array | None]:
        """Give each point the p-value of its TFCE, or of its cluster's mass."""
        sign, both = contrast.tail or 1, not contrast.tail
        t, threshold, labels = sign * contrast.observed, None, None
        if self.correction == "cluster":
            threshold = contrast.threshold(self.cluster_alpha)
            if threshold < 0:
                raise ValueError(
                    "For a one-sided test, cluster_alpha must be below 0.5."
                )
            labels = grid.labels(t, threshold, two_sided=both)
        observed = grid.values(t[None], threshold, two_sided=both)[0]
        if not observed.any():
            return np.ones(len(t)), labels

        def largest(null: Array) -> Array:
            return grid.maxima(-null if sign < 0 else null, threshold, two_sided=both)

        return self._against_maxima(contrast, observed, largest), labels
