"""Latencies of a mean time course, and their bootstrap over subjects."""

import numpy as np
from scipy import stats

from ..core.checks import Array
from ..core.parallel import chunks, progress

LATENCIES = ("onset", "peak", "half_area")

#: A wave with less than this share of the largest one's area is taken for noise.
_MINOR = 0.2


def _runs(inside: Array) -> Array:
    """Label the runs of True in each row from 1, with no label used in two rows."""
    starts = inside & ~np.pad(inside, [(0, 0), (1, 0)])[:, :-1]
    return np.cumsum(starts).reshape(inside.shape) * inside


def latencies(curves: Array, times: Array, fraction: float) -> Array:
    """Give the (3, curves) onset, peak and half-area latencies of positive effects.

    A wave is a stretch above zero. Those count that reach ``fraction`` of the peak and
    are not minor by area. The onset is where the first of them does so, and the area is
    theirs. A curve that is nowhere positive gives NaN.
    """
    rows, samples = np.arange(len(curves)), np.arange(len(times))
    top = curves.argmax(axis=1)
    height = curves[rows, top]
    criterion = fraction * height

    def at(index: Array) -> Array:
        return curves[rows, index.clip(0, samples[-1])]

    def ratio(a: Array, b: Array) -> Array:
        return a / np.where(b > 0, b, np.inf)

    waves = _runs(curves > 0)
    high = (curves >= criterion[:, None]) & (waves > 0)
    areas = np.bincount(waves.ravel(), curves.ravel())[waves] * high
    high &= areas >= _MINOR * areas.max(axis=1, keepdims=True)
    first = high.argmax(axis=1)
    onset = first - ratio(at(first) - criterion, at(first) - at(first - 1))

    before, after = at(top - 1), at(top + 1)  # the vertex of a parabola through three
    peak = top + ratio(after - before, 2 * (2 * height - before - after))

    mass = curves * np.isin(waves, waves[high])
    surplus = mass.cumsum(axis=1) - mass.sum(axis=1, keepdims=True) / 2
    middle = (surplus >= 0).argmax(axis=1)
    half = middle + 0.5 - ratio(surplus[rows, middle], mass[rows, middle])

    found = np.interp([onset, peak, half], samples, times)
    return np.where(height > 0, found, np.nan)


def bootstrap(
    curves: Array, times: Array, fraction: float, n_bootstraps: int, seed: int
) -> Array:
    """Give the (3, bootstraps) latencies of means over subjects drawn with replacement.

    One seed draws the same subjects from any sample of one size, which keeps pairs.
    """
    rng, n, found = np.random.default_rng(seed), len(curves), []
    for part in progress(chunks(n_bootstraps, 2**18 / (n + len(times))), "Bootstrap"):
        counts = rng.multinomial(n, np.full(n, 1 / n), part.stop - part.start)
        found.append(latencies(counts / n @ curves, times, fraction))
    return np.concatenate(found, axis=1)


def interval(draws: Array, n: int, confidence: float, limits: Array) -> Array:
    """Give the (2, 3) percentile intervals, widened as t is for ``n`` subjects.

    A draw without a latency could lie anywhere between the two ``limits``.
    """
    reach = np.sqrt(n / (n - 1)) * stats.t.isf((1 - confidence) / 2, n - 1)
    return np.array(
        [
            np.quantile(np.where(np.isnan(draws), limit, draws), share, axis=1)
            for limit, share in zip(limits, stats.norm.cdf([-reach, reach]))
        ]
    )
