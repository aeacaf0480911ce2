"""Corrections for multiple comparisons, for every analysis.

Some corrections need only the p-values. The others permute: they give each point a
strength, such as the mass of its cluster, and compare it with the largest strength in
each map of the null distribution. How those maps are drawn is up to the analysis.

``tail`` is 1 for "above zero", -1 for "below" and 0 for either.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import InitVar, dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import false_discovery_control

from ..core.checks import (
    Array,
    check_fraction,
    check_int,
    check_option,
    check_size,
    warn,
)
from ..exceptions import ValidityWarning
from .clusters import Adjacency, Grid, p_from_maxima
from .contrasts import Contrast
from .nulls import Null
from .one_sample import directed
from .permutation import p_value

#: The corrections of one subject's analysis. Tests over subjects also have "korn".
SubjectCorrection: TypeAlias = (
    Literal["max", "cluster", "tfce", "bonferroni", "holm", "fdr", "fdr_by", "fdr_bky"]
    | None
)
Correction: TypeAlias = SubjectCorrection | Literal["korn"]

PERMUTING = ("max", "cluster", "tfce", "korn")
P_VALUE_METHODS = ("bonferroni", "holm", "fdr", "fdr_by", "fdr_bky", None)

#: Scores more than this many null SDs above the null mean can form a cluster.
_SCORE_THRESHOLD = 1.645


def correct_p_values(
    p: ArrayLike, method: str | None = "fdr", *, alpha: float = 0.05
) -> Array:
    """Adjust p-values for multiple comparisons.

    Parameters
    ----------
    p : array-like
        P-values of any shape, all of one family. NaN marks a test that was not made.
    method : None | str
        ``"bonferroni"`` or ``"holm"`` for the family-wise error rate. For the false
        discovery rate, ``"fdr"`` (Benjamini-Hochberg), ``"fdr_by"``
        (Benjamini-Yekutieli) or ``"fdr_bky"`` (the two-stage procedure of Benjamini,
        Krieger and Yekutieli). None changes nothing.
    alpha : float
        The significance level. Only ``"fdr_bky"`` depends on it.

    Returns
    -------
    numpy.ndarray
        Adjusted p-values, shaped like ``p``. Reject where they are at most ``alpha``.

    Examples
    --------
    >>> correct_p_values([0.01, 0.04, 0.03], "holm")
    array([0.03, 0.06, 0.06])
    """
    if method in PERMUTING:
        raise ValueError(
            f"method={method!r} needs permutations, not just p-values. Use "
            f"group_statistics(..., correction={method!r})."
        )
    check_option("method", method, P_VALUE_METHODS)
    check_fraction("alpha", alpha)
    adjusted = np.array(p, dtype=float)
    tested = ~np.isnan(adjusted)
    values = adjusted[tested]
    if ((values < 0) | (values > 1)).any():
        raise ValueError("P-values must lie between 0 and 1.")
    if method is not None and len(values):
        adjusted[tested] = np.minimum(_adjust(values, method, alpha), 1)
    return adjusted


def _adjust(p: Array, method: str, alpha: float) -> Array:
    n = len(p)
    if method == "bonferroni":
        return n * p
    if method == "holm":
        order = np.argsort(p)
        return np.maximum.accumulate(p[order] * np.arange(n, 0, -1))[np.argsort(order)]
    adjusted = false_discovery_control(p, method="by" if method == "fdr_by" else "bh")
    if method == "fdr_bky":
        adjusted = adjusted * (1 + alpha)
        n_null = (adjusted > alpha).sum()
        if n_null:  # if the first stage rejects everything, that stands
            adjusted *= n_null / n
    return adjusted


def warn_if_too_few_permutations(
    n_permutations: int, alpha: float, n_sides: int = 1
) -> None:
    """Warn if the number of permutations alone rules out a significant result.

    ``n_sides`` is 2 if each side is tested on its own, and the p-values are doubled.
    """
    n_needed = math.ceil(n_sides / alpha - 1e-6) - 1
    if 0 < n_permutations < n_needed:
        warn(
            f"{n_permutations} permutations give no p-value below "
            f"{n_sides / (1 + n_permutations):.2g}, so this test cannot be significant "
            f"at alpha = {alpha:g}. Raise n_permutations to at least {n_needed}.",
            ValidityWarning,
        )


class Corrected(NamedTuple):
    """The p-values of a contrast at each point, before and after correction."""

    p_values: Array
    p_corrected: Array
    permuted: bool  #: whether the contrast's nulls were drawn
    labels: Array | None = None  #: each point's cluster, counted from 1


@dataclass(frozen=True, kw_only=True)
class Corrector:
    """One correction with its options, which are checked here.

    The options after ``alpha`` matter only where the permutations are still to be
    drawn, as they are for a :class:`Contrast`.
    """

    correction: Correction
    alpha: float
    cluster_alpha: float = 0.05
    n_false: int = 0
    n_permutations: int = 1
    seed: int = 0
    allow_korn: InitVar[bool] = True

    def __post_init__(self, allow_korn: bool) -> None:
        allowed = [*PERMUTING, *P_VALUE_METHODS]
        if not allow_korn:
            allowed.remove("korn")
        check_option("correction", self.correction, allowed)
        check_fraction("alpha", self.alpha)
        check_fraction("cluster_alpha", self.cluster_alpha)
        check_int("n_false", self.n_false, 0)
        check_int("n_permutations", self.n_permutations)
        remedy = "Lower n_permutations: some thousands are usually enough."
        check_size(3 * self.n_permutations, "The permutations", remedy)

    @property
    def permutes(self) -> bool:
        """Whether the correction needs whole maps of the null distribution."""
        return self.correction in PERMUTING

    @property
    def forms_clusters(self) -> bool:
        """Whether a point's strength depends on its neighbours."""
        return self.correction in ("cluster", "tfce")

    def strengths(self, maps: Array, grid: Grid, threshold: float, tail: int) -> Array:
        """Give each point of (maps, ...) its statistic, cluster mass or TFCE.

        Only the cluster mass uses ``threshold``.
        """
        if not self.forms_clusters:
            return directed(maps, tail)
        height = threshold if self.correction == "cluster" else None
        return grid.values(-maps if tail < 0 else maps, height, two_sided=not tail)

    def maxima(self, maps: Array, grid: Grid, threshold: float, tail: int) -> Array:
        """Give the largest of each map's :meth:`strengths`.

        Korn et al. (2004) skip the ``n_false`` largest, which bounds the chance of
        more than that many false discoveries.
        """
        maps = maps.reshape(len(maps), -1)
        if self.forms_clusters:
            height = threshold if self.correction == "cluster" else None
            return grid.maxima(-maps if tail < 0 else maps, height, two_sided=not tail)
        if self.correction == "korn" and self.n_false:
            rank = -1 - self.n_false
            return np.partition(directed(maps, tail), rank)[:, rank].copy()
        if tail:
            return maps.max(axis=1) if tail > 0 else -maps.min(axis=1)
        return np.maximum(maps.max(axis=1), -maps.min(axis=1))

    def p_corrected(self, p: Array, strength: Array, maxima: Array) -> Array:
        """Correct one family of tests, by the null's maxima or by ``p`` alone."""
        if self.permutes:
            return p_from_maxima(strength, maxima)
        return correct_p_values(p, self.correction, alpha=self.alpha)

    def correct_scores(
        self, scores: Array, adjacency: Adjacency | None, *, two_sided: bool
    ) -> tuple[Array, Array] | tuple[None, None]:
        """Give the uncorrected and corrected p-values of one subject's scores.

        ``scores[0]`` is the observed map, and the others come from permuted labels.
        ``adjacency`` says how clusters spread along the first axis of a map. Unless
        ``two_sided``, the test finds only scores that are above the permuted ones.
        """
        if len(scores) == 1:
            return None, None
        if two_sided:
            scores = np.abs(scores)
        p = p_value(scores[0], scores[1:])
        if not self.permutes:
            return p, correct_p_values(p, self.correction, alpha=self.alpha)
        if self.forms_clusters:
            # The observed map counts in the mean and SD, which keeps the test exact.
            scores = scores - scores.mean()
            scores /= np.sqrt(np.vdot(scores, scores) / scores.size) or 1
        grid = Grid(p.shape, adjacency)
        strength = self.strengths(scores[:1], grid, _SCORE_THRESHOLD, tail=1)[0]
        maxima = self.maxima(scores[1:], grid, _SCORE_THRESHOLD, tail=1)
        is_missing = np.isnan(strength) | np.isnan(maxima).any()
        return p, np.where(is_missing, 1.0, p_from_maxima(strength, maxima))

    def correct(self, contrast: Contrast, grid: Grid) -> Corrected:
        """Correct a contrast, drawing its nulls if that is needed."""
        if contrast.is_far_from_normal:
            p = (
                replace(self, correction=None)
                ._correct_by_p_values(contrast)
                .p_corrected
            )
            checked = replace(contrast, p_values=p, is_far_from_normal=False)
            return self.correct(checked, grid)._replace(permuted=True)
        p = contrast.p_values
        if p.size == 1:
            return self._test_single_point(contrast, grid)
        if self.correction is None:
            return Corrected(p, p, False)
        if self.permutes:
            return self._correct_by_maxima(contrast, grid)
        return self._correct_by_p_values(contrast)

    def smallest_p(self, contrast: Contrast, is_permuted: bool) -> float:
        """Give the smallest corrected p-value that so many subjects could give."""
        size, floor = contrast.p_values.size, contrast.smallest_uncorrected_p
        if self.correction == "korn" and self.n_false and size > 1:
            # The largest null statistics are skipped, so none need tie with the data.
            return max(1 / null.count for null in contrast.nulls)
        if self.forms_clusters and size > 1:
            return contrast.smallest_p
        if is_permuted:
            floor = max(floor, contrast.smallest_p)
        if self.permutes or size == 1:
            return floor
        best = np.full(size, contrast.smallest_uncorrected_p)
        if is_permuted:  # each point ties with as many pooled values as outrank it
            tied = max(
                n.smallest_p(contrast.tail) - 1 / n.count for n in contrast.nulls
            )
            best = np.maximum(best, tied * np.arange(1, size + 1) / size)
        adjusted = correct_p_values(best, self.correction, alpha=self.alpha)
        return max(floor, float(adjusted.min()))

    def _draw(self, null: Null) -> Iterator[Array]:
        return null.draw(self.n_permutations, self.seed)

    def _test_single_point(self, contrast: Contrast, grid: Grid) -> Corrected:
        """Test one value, which needs no correction but may need its null drawn."""
        p, has_exchanges = contrast.p_values, contrast.nulls[0].name == "exchanges"
        if not has_exchanges and (contrast.is_counted or self.correction is None):
            return Corrected(p, p, False)
        if not (self.permutes or contrast.needs_null_check):
            return self._correct_by_p_values(contrast)
        by_maximum = replace(
            self, correction="korn" if self.correction == "korn" else "max", n_false=0
        )
        drawn = by_maximum._correct_by_maxima(contrast, grid).p_corrected
        if contrast.is_counted:
            return Corrected(p, np.maximum(p, drawn), True)
        return Corrected(p if self.correction is None else drawn, drawn, True)

    def _correct_by_maxima(self, contrast: Contrast, grid: Grid) -> Corrected:
        """Give each point the largest p-value that any of the nulls gives it."""
        observed, tail, labels = contrast.observed, contrast.tail, None
        if self.correction == "korn" and self.n_false >= len(observed):
            raise ValueError(
                f"n_false={self.n_false} allows all {len(observed)} tests to be false. "
                "Lower it."
            )
        threshold = contrast.threshold(self.cluster_alpha)
        if self.correction == "cluster":
            if threshold < 0:
                raise ValueError(
                    "For a one-sided test, cluster_alpha must be below 0.5."
                )
            labels = grid.labels((tail or 1) * observed, threshold, two_sided=not tail)
        strength = self.strengths(observed[None], grid, threshold, tail)[0]
        if self.forms_clusters and not strength.any():
            return Corrected(contrast.p_values, np.ones(len(observed)), True, labels)
        smallest_p = 0.0 if self.correction == "korn" else contrast.smallest_p
        p = np.full(len(observed), smallest_p)
        for null in contrast.nulls:
            maxima = [self.maxima(t, grid, threshold, tail) for t in self._draw(null)]
            p = np.maximum(p, p_from_maxima(strength, np.concatenate(maxima)))
        return Corrected(contrast.p_values, p, True, labels)

    def _correct_by_p_values(self, contrast: Contrast) -> Corrected:
        """Adjust the p-values, after raising those that may be too small."""
        p = contrast.p_values
        if contrast.skew_adjusted_p is not None:
            p = np.maximum(p, contrast.skew_adjusted_p)
        if contrast.needs_null_check:
            for null in contrast.nulls:
                p = np.maximum(p, _pooled_p_values(contrast, self._draw(null)))
        corrected = correct_p_values(p, self.correction, alpha=self.alpha)
        if contrast.needs_null_check:
            corrected = np.maximum(corrected, contrast.smallest_p)
        return Corrected(contrast.p_values, corrected, contrast.needs_null_check)


def _pooled_p_values(contrast: Contrast, null_maps: Iterable[Array]) -> Array:
    """Compare each point with the null statistics of all points together.

    Pooling lets p-values get as small as a correction needs. It also keeps the sum of
    the error rates over the points right, which is all that Bonferroni's bound needs.
    """
    observed = directed(contrast.observed, contrast.tail)
    order = np.argsort(observed)
    floor = (observed - 1e-9 * np.abs(observed))[order]
    n_total, n_reached = 1, np.ones(len(observed))
    for maps in null_maps:
        values = np.sort(directed(maps, contrast.tail), axis=None)
        n_reached[order] += len(values) - np.searchsorted(values, floor)
        n_total += len(values)
    return n_reached / n_total
