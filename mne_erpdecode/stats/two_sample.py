"""Tests of b against a, two independent samples of shape (subjects, ...)."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from ..core.checks import Array
from .one_sample import degrees_of_freedom, of_tail, studentised, trimmed


def summed_error(
    var_a: Array, var_b: Array, n_a: int, n_b: int, equal_var: bool
) -> Array:
    """Give the squared standard error of a difference from those of its two means."""
    if not equal_var:
        return var_a + var_b
    squares = var_a * (n_a * (n_a - 1)) + var_b * (n_b * (n_b - 1))
    return squares * ((1 / n_a + 1 / n_b) / (n_a + n_b - 2))


def difference(a: Array, b: Array, trim: float, equal_var: bool) -> tuple[Array, Array]:
    """Give the difference of the trimmed means, and its squared standard error."""
    (mean_a, var_a), (mean_b, var_b) = trimmed(a, trim), trimmed(b, trim)
    n_a, n_b = (degrees_of_freedom(len(sample), trim) + 1 for sample in (a, b))
    return mean_b - mean_a, summed_error(var_a, var_b, n_a, n_b, equal_var)


def welch_dof(a: Array, b: Array, trim: float) -> Array:
    """Give the Welch-Satterthwaite degrees of freedom."""
    var_a, var_b = trimmed(a, trim)[1], trimmed(b, trim)[1]
    total = var_a + var_b
    share = np.divide(var_a, total, out=np.full(total.shape, 0.5), where=total > 0)
    dof_a, dof_b = (degrees_of_freedom(len(sample), trim) for sample in (a, b))
    return 1 / (share**2 / dof_a + (1 - share) ** 2 / dof_b)


def common_mean(a: Array, b: Array, trim: float) -> Array:
    """Estimate the one mean that both samples have if only their variances differ.

    Each is weighted by its precision about that mean, as maximum likelihood has it. The
    plain pooled mean follows a small, noisy group, and so hides part of its noise.
    """
    (mean_a, var_a), (mean_b, var_b) = trimmed(a, trim), trimmed(b, trim)
    dof_a, dof_b = (degrees_of_freedom(len(sample), trim) for sample in (a, b))
    gap, share = mean_b - mean_a, np.full(mean_a.shape, len(b) / (len(a) + len(b)))
    for _ in range(5):
        error_a = (dof_a * var_a + (share * gap) ** 2) / (dof_a + 1)
        error_b = (dof_b * var_b + ((1 - share) * gap) ** 2) / (dof_b + 1)
        np.divide(error_a, error_a + error_b, out=share, where=error_a + error_b > 0)
    return mean_a + share * gap


def _above_median(a: Array, b: Array) -> tuple[Array, Array]:
    """Count the values above the pooled median: those of b, and all."""
    both = np.concatenate([a, b])
    above = both > np.median(both, axis=0)
    return above[len(a) :].sum(axis=0), above.sum(axis=0)


def median_statistic(a: Array, b: Array) -> Array:
    """Give the z-score of Mood's median test, the sign test of two samples."""
    n_above_in_b, n_above = _above_median(a, b)
    n, share = len(a) + len(b), len(b) / (len(a) + len(b))
    variance = share * (1 - share) * n_above * (n - n_above) / (n - 1)
    return studentised(n_above_in_b - share * n_above, variance)


def median_p_values(a: Array, b: Array, tail: int) -> Array:
    """Give the exact p-values of the median test."""
    cases, inverse = np.unique(_above_median(a, b), axis=1, return_inverse=True)
    null = stats.hypergeom(len(a) + len(b), len(b), cases[1])
    return of_tail(null.sf(cases[0] - 1), null.cdf(cases[0]), tail)[inverse.ravel()]


def is_skewed_and_unequal(samples: Sequence[Array]) -> bool:
    """Tell whether (subjects, points) samples are skewed and differ in variance.

    This is judged over all points. If so, neither regrouping nor flipping is valid.
    """
    samples = [sample[:, :: -(-sample.shape[1] // 5000)] for sample in samples]
    spreads = np.array([sample.std(axis=0, ddof=1) for sample in samples])
    varies = spreads.min(axis=0) > 0
    if not varies.any():
        return False
    z = np.concatenate([stats.zscore(sample[:, varies]) for sample in samples])
    n, gram = len(z), z @ z.T / varies.sum()
    # With more independent points, subjects resemble each other less by chance.
    excess = (gram**2).sum() / n**2 - 1 / (n - len(samples))
    n_points = np.clip(1 / max(excess, 1e-9), 1, varies.sum())
    is_skewed = abs(np.mean(z**3)) > max(0.3, 2.6 * np.sqrt(6 / n / n_points))
    ratio = np.ptp(np.log(spreads[:, varies]).mean(axis=1))
    noise = np.sqrt(1 / min(map(len, samples)) / n_points)
    return bool(is_skewed and ratio > max(np.log(1.3), 2 * noise))
