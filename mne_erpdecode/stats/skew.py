"""Tests of a mean over subjects whose values are skewed.

Power, phase consistency and distances are skewed. The difference of two conditions is
symmetric only if both are equally noisy; otherwise it has the skew of the one with
fewer trials. A sample that happens to miss the long tail then has both a shifted mean
and a small variance. Its t is far larger than Student's distribution or sign flips
allow for, and a correction over many points picks out just those samples.
"""

import numpy as np
from scipy import stats

from ..core.checks import Array

#: A smaller skewness than this hardly changes an error rate.
_NEGLIGIBLE = 0.1
#: So many points of a map are enough to measure its skewness.
_MAX_POINTS = 1000


def _mean_l_skewness(ordered: Array) -> float:
    """Average the L-skewness (Hosking, 1990) of sorted (subjects, points) values."""
    n = len(ordered)
    first = np.arange(n) / (n - 1)
    second = first * (np.arange(n) - 1) / (n - 2)
    centred = ordered - ordered[n // 2]
    third, spread = (6 * second - 6 * first + 1) @ centred, (2 * first - 1) @ centred
    return float(np.mean(third / np.where(spread > 0, spread, np.inf)))


def measured_skewness(
    values: Array, is_expected: bool = False, share: float = 1.0
) -> float:
    """Estimate the skewness of (subjects, points) values, as its mean over the points.

    Unless a skew ``is_expected``, this gives 0 if the subjects do not clearly show one.
    The usual moment is far too small in samples of this size. The L-skewness is nearly
    unbiased, and a sixth of the skewness for gamma distributions. Only ``share`` of it
    is counted.
    """
    n = len(values)
    values = values[:, np.ptp(values, axis=0) > 0]
    if n < 4 or not values.size:
        return 0.0
    spaced = np.linspace(0, values.shape[1] - 1, min(values.shape[1], _MAX_POINTS))
    values = values[:, spaced.round().astype(int)]
    mean = _mean_l_skewness(np.sort(values, axis=0))
    skew = round(share * 6 * mean * (1 + 1 / n), 2)
    if abs(skew) < _NEGLIGIBLE:
        return 0.0
    if is_expected:
        return skew
    without_one = [
        _mean_l_skewness(np.sort(np.delete(values, i, axis=0), axis=0))
        for i in range(n)
    ]
    jackknife_error = np.std(without_one) * np.sqrt(n - 1)
    is_clear = abs(mean) > stats.t.isf(0.005, n - 1) * jackknife_error
    return skew if is_clear else 0.0


def shrunk_for_skew(t: Array, n: int, skew: float, is_robust: bool = False) -> Array:
    """Shrink t on the side of the short tail, to where Student's t is as extreme.

    Near 0 this is Johnson's (1978) correction. Far out, the tail of t is Student's
    stretched by a factor, which ``excess`` approximates for gamma distributions; so a
    huge effect stays huge. A median or trimmed mean, which ``is_robust``, also lies
    off the mean, towards the short tail.
    """
    if not skew:
        return t
    side, skew = -np.sign(skew), min(abs(skew), 2.5)
    size = (side * t - is_robust * skew / 7.5 * np.sqrt(n)).clip(0)
    excess, slope = np.expm1(skew / 3 + 0.09 * skew**3), skew / (3 * np.sqrt(n))
    size /= 1 + excess * slope * size / np.hypot(excess, slope * size)
    size *= size / (size + slope / 2)  # which subtracts up to half the slope
    return np.where(side * t > 0, side * size, t)
