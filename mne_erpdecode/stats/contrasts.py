"""Tests over subjects, each with the null distributions for correcting it.

Data are (subjects, points).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import factorial, prod
from typing import Literal, TypeAlias

import numpy as np
from scipy import stats
from scipy.special import softmax

from ..core.checks import Array
from . import one_sample, two_sample
from .nulls import FLIPPABLE, Exchanges, Flips, Null, Regroupings, Shuffles, Turns
from .one_sample import TIED, degrees_of_freedom, directed, studentised
from .skew import largest_skew, shrunk_for_skew, skew_against

TestName: TypeAlias = Literal["t", "yuen", "sign"]
TESTS = ("t", "yuen", "sign")

#: With this many subjects or fewer, the tails of the t distribution are not trusted.
FEW_SUBJECTS = 3
#: A variance that is underestimated by less than this share leaves a test valid.
_NEGLIGIBLE_EXCESS = 0.03


@dataclass
class Contrast:
    """A test at every point."""

    statistic: Array  #: as it is reported
    p_values: Array
    tail: int
    observed: Array  #: the statistic on the scale of the nulls, which is t or z
    dof: float  #: infinite for z
    #: Each null distribution gives a p-value, and the largest of those is used.
    nulls: list[Null]
    #: Whether small ``p_values`` can be too small, and need checking against the null.
    needs_null_check: bool = False
    #: Whether the data are so irregular that even uncorrected p-values need that check.
    is_far_from_normal: bool = False
    #: Whether ``p_values`` come from counting and so need no distribution.
    is_counted: bool = False
    #: Larger p-values that hold for skewed data, for the corrections to start from.
    skew_adjusted_p: Array | None = None
    #: Above 1, ``observed`` is the root of an F with so many degrees of freedom.
    n_contrasts: int = 1
    #: The largest skewness that was measured in the data, and allowed for.
    measured_skew: float = 0.0
    #: The smallest of ``p_values`` that any data of so many subjects could give.
    smallest_uncorrected_p: float = 0.0
    #: For Yuen's test, the t-test's p-values where all subjects agree, and 1 elsewhere.
    untrimmed_p: Array | None = None

    def threshold(self, alpha: float) -> float:
        """Give the ``observed`` whose uncorrected p-value is about ``alpha``."""
        if self.n_contrasts > 1:
            f = stats.f.isf(alpha, self.n_contrasts, min(self.dof, 1e9))
            return float(f**0.5)
        return float(stats.t.isf(alpha if self.tail else alpha / 2, self.dof))

    @property
    def smallest_p(self) -> float:
        """The smallest p-value that any number of permutations could give."""
        return max(null.smallest_p(self.tail) for null in self.nulls)

    def bounded(self, n: int, tied_p: float = 0.0) -> "Contrast":
        """Raise p-values that identical values or too few subjects cannot support."""
        is_tied = directed(self.observed, self.tail) > 0.99 * TIED
        untied_p = self.smallest_p if n <= FEW_SUBJECTS else 0.0
        floor = np.where(is_tied, max(tied_p, self.smallest_p), untied_p)
        p = np.maximum(self.p_values, floor).clip(max=1)
        return replace(self, p_values=p, smallest_uncorrected_p=untied_p)

    def allowing_for(self, skews: Array, n: int, test: TestName) -> "Contrast":
        """Weaken a one-sample test of ``n`` subjects as much as a skew inflates it."""
        skews = np.where(skews * self.tail > 0, 0.0, skews)
        if not skews.any():
            return self
        skew = skew_against(self.observed, skews)
        if test == "sign":  # counting signs estimates no variance
            offset = (-np.sign(skew) * self.observed).clip(0, abs(skew) / 7.5 * n**0.5)
            shrunk = self.observed + np.sign(skew) * offset
            with_continuity = shrunk + np.sign(skew) * np.minimum(offset, n**-0.5)
            p = one_sample.t_p_values(with_continuity, np.inf, self.tail)
        else:
            shrunk = shrunk_for_skew(self.observed, n, skew, test == "yuen")
            p = one_sample.t_p_values(shrunk, self.dof, self.tail)
        p = np.maximum(p, self.p_values)
        return replace(
            self, observed=shrunk, p_values=p, measured_skew=largest_skew(skews)
        )


def _checked_trim(test: str, trim: float, n: int) -> float:
    """Give the share that a test trims from each end of ``n`` subjects."""
    if not 0 <= trim < 0.5 or (test == "yuen" and degrees_of_freedom(n, trim) < 1):
        raise ValueError(f"trim={trim} must be below 0.5 and leave 2 subjects.")
    return trim if test == "yuen" else 0.0


def without_rounding(differences: Array, values: Array) -> Array:
    """Set differences that are only rounding errors to zero, in place."""
    differences[np.abs(differences) <= 1e-12 * np.abs(values)] = 0
    return differences


def _mean_from_sums(total: Array, squares: Array, n: int) -> tuple[Array, Array]:
    """Give the mean and its squared standard error, overwriting ``total``."""
    mean = total / n
    total *= mean
    total -= squares
    total /= -n * (n - 1)
    return mean, total


def _one_sample_statistic(differences: Array, test: TestName, trim: float) -> Array:
    if test == "sign":
        return one_sample.sign_statistic(differences)
    return one_sample.t_statistic(differences, trim)


def _flips(differences: Array, test: TestName, trim: float) -> Flips:
    n, points = differences.shape
    data = np.sign(differences) if test == "sign" else differences
    squares = (data**2).sum(axis=0)

    def statistic(flipped: Array) -> Array:
        signs = 1.0 - 2 * flipped
        if trim:
            return one_sample.t_statistic(signs.T[..., None] * data[:, None], trim)
        if test == "sign":
            return signs @ data / np.sqrt(squares.clip(1))
        return studentised(*_mean_from_sums(signs @ data, squares, n))

    return Flips(statistic, points * (n if trim else 4) + n, [2] * n)


def _exchanges(
    differences: Array, permuted: Sequence[Array], test: TestName, trim: float
) -> Exchanges:
    """Draw one score per subject, from the observed score and its permutations.

    The mean of the subject's other scores is subtracted from it. Cross-validated scores
    are skewed under the null, so flipping their sign would reject too often.
    """
    centres = [
        null.mean(axis=0, dtype=float).ravel() + difference / (len(null) + 1)
        for difference, null in zip(differences, permuted)
    ]

    def statistic(chosen: Array) -> Array:
        drawn = np.empty((len(permuted), len(chosen), differences.shape[1]))
        for i, (null, rows) in enumerate(zip(permuted, chosen.T)):
            drawn[i] = null[rows - 1].reshape(len(rows), -1)
            drawn[i] -= centres[i]
            without_rounding(drawn[i], centres[i])
            drawn[i] *= (len(null) + 1) / len(null)
            drawn[i, rows == 0] = differences[i]
        return _one_sample_statistic(drawn, test, trim)

    return Exchanges(statistic, differences.size, [len(null) + 1 for null in permuted])


def one_sample_contrast(
    differences: Array,
    test: TestName,
    trim: float,
    tail: int,
    *,
    permuted: Sequence[Array] | None = None,
    skew: float = 0.0,
) -> Contrast:
    """Test differences against zero.

    ``permuted`` holds each subject's (permutations, ...) scores if the differences are
    from their mean. Without those, the test allows for a known ``skew``.
    """
    n = len(differences)
    trim = _checked_trim(test, trim, n)
    t = _one_sample_statistic(differences, test, trim)
    null = (
        _flips(differences, test, trim)
        if permuted is None
        else _exchanges(differences, permuted, test, trim)
    )
    needs_null_check = test == "yuen" or permuted is not None
    if test == "sign":
        p = one_sample.sign_p_values(differences, tail)
        contrast = Contrast(
            t, p, tail, t, np.inf, [null], needs_null_check, is_counted=True
        )
        contrast.smallest_uncorrected_p = 0.5 ** (n - 1 + abs(tail))
    else:
        dof = degrees_of_freedom(n, trim)
        p = one_sample.t_p_values(t, dof, tail)
        contrast = Contrast(t, p, tail, t, dof, [null], needs_null_check)
        contrast = contrast.bounded(n, 0.5 ** (dof + abs(tail)))
        if dof < n - 1 and permuted is None:
            untrimmed = _one_sample_statistic(differences, "t", 0.0)
            all_agree = np.abs(np.sign(differences).sum(axis=0)) == n
            p = one_sample.t_p_values(untrimmed, n - 1, tail)
            contrast.untrimmed_p = np.where(all_agree, p, 1.0)
    if skew:
        shrunk = one_sample.allow_for_skew(t, n, contrast.dof, test != "t", skew)
        contrast.observed = shrunk
        contrast.skew_adjusted_p = one_sample.t_p_values(shrunk, contrast.dof, tail)
    return contrast


def two_sample_contrast(
    a: Array, b: Array, test: TestName, trim: float, tail: int, equal_var: bool = False
) -> Contrast:
    """Test whether b differs from a.

    Regrouping the subjects is exact if the groups are alike in all respects, but
    rejects too often if the smaller one varies more. Flipping each subject's
    deviation from the common centre keeps each group's variance, but assumes symmetry.
    An effect has to pass both, unless ``equal_var`` says that the groups are alike.
    """
    n_a, n_b = len(a), len(b)
    trim = min(_checked_trim(test, trim, n) for n in (n_a, n_b))
    both = np.concatenate([a, b])
    if test == "sign":
        centre = np.median(both, axis=0)
    else:
        centre = two_sample.common_mean(a, b, trim)
    data = without_rounding(both - centre, both)
    squares = data**2

    def t_of_groups(data: Array) -> Array:
        if test == "sign":
            return two_sample.median_statistic(data[:n_a], data[n_a:])
        effect, error = two_sample.difference(data[:n_a], data[n_a:], trim, equal_var)
        return studentised(effect, error)

    def t_of_sums(
        total_a: Array, square_a: Array, total_b: Array, square_b: Array
    ) -> Array:
        mean_a, var_a = _mean_from_sums(total_a, square_a, n_a)
        mean_b, var_b = _mean_from_sums(total_b, square_b, n_b)
        variance = two_sample.summed_error(var_a, var_b, n_a, n_b, equal_var)
        return studentised(mean_b - mean_a, variance)

    def turn(turns: Array) -> Array:
        if test != "t":
            return t_of_groups((turns @ data).swapaxes(0, 1))
        return t_of_signs(turns.sum(axis=1))

    def flip(flipped: Array) -> Array:
        signs = 1.0 - 2 * flipped
        if test != "t":
            return t_of_groups(signs.T[..., None] * data[:, None])
        return t_of_signs(signs)

    def t_of_signs(signs: Array) -> Array:
        return t_of_sums(
            signs[:, :n_a] @ data[:n_a],
            squares[:n_a].sum(axis=0),
            signs[:, n_a:] @ data[n_a:],
            squares[n_a:].sum(axis=0),
        )

    def regroup(in_b: Array) -> Array:
        if test != "t":
            return t_of_groups(data[np.argsort(in_b, axis=1).T])
        weights = in_b.astype(float)
        total, square = weights @ data, weights @ squares
        return t_of_sums(data.sum(0) - total, squares.sum(0) - square, total, square)

    cost = (8 * data.shape[1] if test == "t" else data.size) + len(data)
    nulls: list[Null] = [Regroupings(regroup, cost, n_a, n_b)]
    if not equal_var and min(n_a, n_b) < FLIPPABLE and n_a != n_b:
        cells = np.repeat([0, 1], [n_a, n_b])
        nulls.insert(0, Turns(turn, cost + len(data) ** 2, cells))
    elif not equal_var:
        nulls.insert(0, Flips(flip, cost, [2] * len(data)))
    t = t_of_groups(data)
    if test == "sign":
        p = two_sample.median_p_values(data[:n_a], data[n_a:], tail)
        contrast = Contrast(t, p, tail, t, np.inf, nulls, is_counted=True)
        apart = np.arange(len(data))[:, None] * [1.0, -1.0]
        best = two_sample.median_p_values(apart[:n_a], apart[n_a:], tail)
        return replace(contrast, smallest_uncorrected_p=float(best.min()))
    dof = degrees_of_freedom(n_a, trim) + degrees_of_freedom(n_b, trim)
    p_value_dof = dof if equal_var else two_sample.welch_dof(a, b, trim)
    p = one_sample.t_p_values(t, p_value_dof, tail)
    return Contrast(t, p, tail, t, dof, nulls, needs_null_check=True).bounded(
        min(n_a, n_b)
    )


def unit_length_scores(values: Array, ranks: bool) -> Array:
    """Centre the values or their ranks, and scale them to unit length."""
    if ranks:
        # Equal scores can differ in the last bits through the order of summation.
        scale = np.abs(values).max(axis=0)
        values = (values / np.where(scale > 0, scale, 1)).round(13)
        values = stats.rankdata(values, axis=0)
    centred = without_rounding(values - values.mean(axis=0), values)
    length = np.linalg.norm(centred, axis=0)
    return centred / np.where(length > 0, length, 1)


def correlation_t(r: Array, n: int) -> Array:
    """Turn a correlation over ``n`` subjects into Student's t."""
    return studentised(r, (1 - r**2) / (n - 2))


def _noise_of_subjects(x: Array, y: Array) -> Array:
    """Give each subject's squared residual, relative to the others, over all points."""
    squares = (y - np.outer(x, x @ y)) ** 2
    squares /= (1 - 1 / len(x) - x**2).clip(1e-6)[:, None]
    total = squares.sum(axis=0)
    return squares @ (1 / np.where(total > 1e-20, total, np.inf))


def _flips_about_mean(x: Array, y: Array, noise: Array) -> Flips:
    """Flip each subject's deviation from the mean, which keeps its own variance.

    The plain mean follows the noisy subjects, and so hides part of their noise. It is
    therefore weighted by a variance that is fitted as exponential in the covariate.
    """
    n, z, slope = len(x), x * np.sqrt(len(x)), 0.0
    for _ in range(12):
        unexplained = noise * np.exp(-slope * z)
        slope += 0.7 * np.clip(z @ unexplained / unexplained.sum(), -1, 1)
    weights = softmax(-np.clip(slope, -2, 2) * z)
    deviations = (y - weights @ y) / np.sqrt((1 - weights).clip(1e-6))[:, None]
    squares = (deviations**2).sum(axis=0)

    def statistic(flipped: Array) -> Array:
        signs = 1.0 - 2 * flipped
        spread = (squares - (signs @ deviations) ** 2 / n).clip(1e-20)
        return correlation_t((signs * x) @ deviations / np.sqrt(spread), n)

    return Flips(statistic, 6 * y.shape[1] + n, [2] * n)


def correlation_contrast(
    values: Array, covariate: Array, ranks: bool, tail: int
) -> Contrast:
    """Test Pearson's or, with ``ranks``, Spearman's correlation.

    Shuffling the covariate rejects too often if the subjects with its extreme values
    are the noisier ones. An effect then has to pass sign flips as well.
    """
    n, points = values.shape
    x, y = unit_length_scores(covariate, ranks), unit_length_scores(values, ranks)
    r = (x @ y).clip(-1, 1)
    t = correlation_t(r, n)
    levels, counts = np.unique(x.round(12), return_counts=True)
    is_symmetric = np.allclose(levels, -levels[::-1]) and all(counts == counts[::-1])
    n_ties = prod(map(factorial, counts.tolist())) * (1 + (is_symmetric and not tail))
    nulls: list[Null] = [
        Shuffles(
            lambda order: correlation_t(x[order] @ y, n), 4 * points + n, n, n_ties
        )
    ]
    noise, is_clear = _noise_of_subjects(x, y), False
    if n >= FLIPPABLE and noise.any():
        # By this share, the variance of r exceeds what shuffling takes it to be.
        excess = x**2 @ noise / noise.mean() - 1
        error = np.linalg.norm(x**2 - 1 / n) * noise.std() / noise.mean()
        is_clear = excess > max(2 * error, _NEGLIGIBLE_EXCESS)
        if excess > _NEGLIGIBLE_EXCESS:
            nulls.insert(0, _flips_about_mean(x, y, noise))
    p = one_sample.t_p_values(t, n - 2, tail)
    contrast = Contrast(
        r, p, tail, t, n - 2, nulls, needs_null_check=True, is_far_from_normal=is_clear
    )
    return contrast.bounded(n, (1 if tail else 2) / factorial(n))
