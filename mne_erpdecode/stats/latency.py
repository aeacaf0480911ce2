"""Latencies of a mean time course, and their bootstrap over subjects."""

import numpy as np
from scipy import stats

from ..core.checks import Array
from ..core.parallel import chunks, progress

LATENCIES = ("onset", "peak", "half_area")

#: A wave with less than this share of the largest one's area is taken for noise.
_MIN_AREA_SHARE = 0.2


def _label_runs(inside: Array) -> Array:
    """Label the runs of True in each row from 1, with no label used in two rows."""
    starts = inside & ~np.pad(inside, [(0, 0), (1, 0)])[:, :-1]
    return np.cumsum(starts).reshape(inside.shape) * inside


def latencies(curves: Array, times: Array, fraction: float) -> Array:
    """Give the (3, curves) onset, peak and half-area latencies of positive effects.

    A wave is a stretch above zero. It counts if it reaches ``fraction`` of the peak and
    its area is not too small. The onset is where the first such wave reaches that
    height, and the area is that of all such waves. A curve that is nowhere positive
    gives NaN.
    """
    rows, samples = np.arange(len(curves)), np.arange(len(times))
    top = curves.argmax(axis=1)
    height = curves[rows, top]
    criterion = fraction * height

    def value_at(index: Array) -> Array:
        return curves[rows, index.clip(0, samples[-1])]

    def ratio(a: Array, b: Array) -> Array:
        return a / np.where(b > 0, b, np.inf)

    waves = _label_runs(curves > 0)
    high = (curves >= criterion[:, None]) & (waves > 0)
    areas = np.bincount(waves.ravel(), curves.ravel())[waves] * high
    high &= areas >= _MIN_AREA_SHARE * areas.max(axis=1, keepdims=True)
    first = high.argmax(axis=1)
    rise = value_at(first) - value_at(first - 1)
    onset = first - ratio(value_at(first) - criterion, rise)

    # The peak is the vertex of a parabola through three samples.
    before, after = value_at(top - 1), value_at(top + 1)
    peak = top + ratio(after - before, 2 * (2 * height - before - after))

    mass = curves * np.isin(waves, waves[high])
    surplus = mass.cumsum(axis=1) - mass.sum(axis=1, keepdims=True) / 2
    middle = (surplus >= 0).argmax(axis=1)
    half = middle + 0.5 - ratio(surplus[rows, middle], mass[rows, middle])

    seconds = np.interp([onset, peak, half], samples, times)
    return np.where(height > 0, seconds, np.nan)


def bootstrap(
    curves: Array, times: Array, fraction: float, n_bootstraps: int, seed: int
) -> Array:
    """Give the (3, bootstraps) latencies of means over subjects drawn with replacement.

    A seed draws the same subjects from samples of equal size, so pairs stay together.
    """
    rng, n, draws = np.random.default_rng(seed), len(curves), []
    for chunk in progress(chunks(n_bootstraps, 2**18 / (n + len(times))), "Bootstrap"):
        counts = rng.multinomial(n, np.full(n, 1 / n), chunk.stop - chunk.start)
        draws.append(latencies(counts / n @ curves, times, fraction))
    return np.concatenate(draws, axis=1)


def interval(draws: Array, n: int, confidence: float, limits: Array) -> Array:
    """Give the (2, 3) percentile intervals, widened as t is for ``n`` subjects.

    A draw without a latency could lie anywhere between the two ``limits``.
    """
    z = np.sqrt(n / (n - 1)) * stats.t.isf((1 - confidence) / 2, n - 1)
    return np.array(
        [
            np.quantile(np.where(np.isnan(draws), limit, draws), share, axis=1)
            for limit, share in zip(limits, stats.norm.cdf([-z, z]))
        ]
    )
