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
from .thinning import some_points

#: A smaller skewness than this hardly changes an error rate.
_NEGLIGIBLE = 0.1
#: A larger one than this can double the error rate of a map.
_LARGE = 0.5
#: A part of a map is a tenth of its points, or this many if that is more.
_MIN_PART = 12
_MAX_JACKKNIFE_GROUPS = 40
#: Turns a skewness into that to the right and that to the left.
_SIDES = np.array([[1], [-1]])


def _skewness(values: Array) -> Array:
    """Estimate each point's skewness from (subjects, points) values.

    The usual moment is far too small in samples of this size. The L-skewness (Hosking,
    1990) is nearly unbiased, and a sixth of the skewness for gamma distributions.
    """
    n, ordered = len(values), np.sort(values, axis=0)
    first = np.arange(n) / (n - 1)
    second = first * (np.arange(n) - 1) / (n - 2)
    centred = ordered - ordered[n // 2]
    third, spread = (6 * second - 6 * first + 1) @ centred, (2 * first - 1) @ centred
    return 6 * (1 + 1 / n) * third / np.where(spread > 0, spread, np.inf)


def _most_skewed(values: Array) -> Array:
    """Find the most skewed points, as (right or left, half, points) indices.

    The halves are the points that vary less and those that vary more.
    """
    skews, size = _skewness(values), values.shape[1]
    n_chosen = min(max(size // 10, _MIN_PART), size // 4)
    halves = np.array_split(values.var(axis=0).argsort(), 2)
    ranked = [half[skews[half].argsort()] for half in halves]
    return np.array([[half[::side][:n_chosen] for half in ranked] for side in (-1, 1)])


def _skewness_of_parts(values: Array) -> Array:
    """Measure the most skewed points in subjects who did not help to choose them."""
    n, rng, found = len(values), np.random.default_rng(0), []
    for _ in range(max(64 // n, 1)):
        for held_out in np.array_split(rng.permutation(n), min(n // 4, 4)):
            parts = _most_skewed(np.delete(values, held_out, axis=0))
            found.append(_skewness(values[held_out])[parts].mean(axis=2))
    return np.mean(found, axis=0)


def measured_skewness(
    values: Array, is_expected: bool = False, share: float = 1.0
) -> Array:
    """Give the (2, points) skewness to allow for: to the right, and to the left.

    A single point of (subjects, points) values tells little, so this is the mean over
    the map. But points with a response can be far less skewed than those without, and
    hide their skew. So the points that vary less, and those that vary more, each get
    the skewness of their most skewed part, if that differs from the mean.

    Unless a skew ``is_expected``, it is 0 if the subjects do not clearly show one. Only
    ``share`` of it is counted.
    """
    n, variances = len(values), values.var(axis=0)
    varying = np.flatnonzero(np.ptp(values, axis=0) > 0)
    if n < 4 or not varying.size:
        return np.zeros((2, values.shape[1]))
    values = values[:, some_points(varying)]
    # Sorting the subjects by their data makes their given order irrelevant.
    values = values[((values - values.mean(axis=0)) ** 2).sum(axis=1).argsort()]
    n_groups = min(n, _MAX_JACKKNIFE_GROUPS)
    groups = np.arange(n) % n_groups
    jackknife = np.array([_skewness(values[groups != i]) for i in range(n_groups)])
    jackknife *= np.sqrt(n_groups - 1)  # so that their SD is the standard error
    clear, very_clear = stats.t.isf([0.005, 0.001], n_groups - 1)

    mean = _skewness(values).mean()
    is_clear = abs(mean) > clear * jackknife.mean(axis=1).std()
    skews = (_SIDES * [mean, mean]).clip(0) * (is_clear or is_expected)
    if min(values.shape) >= 8:
        parts = _most_skewed(values)
        error = np.sqrt(jackknife[:, parts].mean(axis=3).var(axis=0).mean())
        excess = _SIDES * _skewness_of_parts(values) - skews
        apparent = _SIDES * _skewness(values)[parts].mean(axis=2) - skews
        # Little evidence is needed once the points are likely to differ in skew.
        is_likely = (is_clear or is_expected) and excess.max() > _LARGE
        is_larger = excess > very_clear * error
        if is_likely or is_larger.any():
            is_larger = excess > 1.5 * error
        # Chance puts less skewed points into a part, so its excess is too small by the
        # root of its reliability, which is excess / apparent.
        skews += np.sqrt(np.abs(excess * apparent)) * is_larger
        skews += excess * (excess < -clear * error)
    skews = (share * skews).round(2)
    skews[skews < _NEGLIGIBLE] = 0
    return _SIDES * skews[:, (variances > np.median(variances[varying])).astype(int)]


def largest_skew(skews: Array) -> float:
    """Give the skewness that lies farthest from 0, for the methods text."""
    return float(max(skews.max(initial=0), skews.min(initial=0), key=abs))


def skew_against(t: Array, skews: Array) -> Array:
    """Choose at each point the one of ``measured_skewness`` that inflates its t."""
    if skews.shape[1] != len(t):  # they were measured in a sample of the points
        skews = _SIDES * np.abs(skews).max(axis=1, keepdims=True)
    return np.where(t < 0, skews[0], skews[1])


def shrunk_for_skew(
    t: Array, n: int, skew: float | Array, is_robust: bool = False
) -> Array:
    """Shrink t on the side of the short tail, to where Student's t is as extreme.

    Near 0 this is Johnson's (1978) correction. Far out, the tail of t is Student's
    stretched by a factor, which ``excess`` approximates for gamma distributions; so a
    huge effect stays huge. A median or trimmed mean, which ``is_robust``, also lies
    off the mean, towards the short tail.
    """
    side, skew = -np.sign(skew), np.abs(skew).clip(1e-9, 2.5)
    size = (side * t - is_robust * skew / 7.5 * np.sqrt(n)).clip(0)
    excess, slope = np.expm1(skew / 3 + 0.09 * skew**3), skew / (3 * np.sqrt(n))
    size /= 1 + excess * slope * size / np.hypot(excess, slope * size)
    size *= size / (size + slope / 2)  # which subtracts up to half the slope
    return np.where(side * t > 0, side * size, t)
