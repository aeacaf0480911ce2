"""Whether labels and data change slowly, which makes tests too lenient.

Drifting noise with autocorrelation a(k) widens the null of a statistic by the sum over
lags k of a(k) times the labels' autocorrelation. That sum is measured here for a brief
and for a long drift, and compared with what shuffled labels give.
"""

import numpy as np
from scipy.signal import lfilter

from ..core.checks import Array

_DECAYS, _N_LAGS = np.array([0.5, 0.9]), 30
#: Either sum must be among the highest 5 of 1000, as in 1 % of shuffled designs.
_N_BATCHES, _BATCH, _HIGHEST = 27, 37, 5
#: Labels are too sensitive to drift if they exceed their shifts by this factor, and by
#: this many of the shifts' SDs.
_MAX_FACTOR, _MAX_SDS = 1.15, 1.5
#: Data drift if trials resemble the next one, or the next three, by so many standard
#: errors. That happens in 1 % of steady data.
_N_NEIGHBOURS, _MIN_T = 3, 2.58


def _weighted_similarity(values: Array, cells: Array) -> Array:
    """Give (orders, decays) sums over pairs of neighbours in one cell."""
    sums = np.zeros((len(values), len(_DECAYS)))
    for lag in range(1, min(_N_LAGS, len(cells))):
        a, b = values[:, lag:], values[:, :-lag]
        alike = a == b if values.ndim == 2 else np.einsum("pnk,pnk->pn", a, b)
        same_cell = (cells[lag:] == cells[:-lag]).astype(float)
        sums += np.outer(alike @ same_cell, _DECAYS**lag)
    return sums


def changes_slowly(values: Array, cells: Array) -> bool:
    """Tell whether neighbours are more alike than after shuffling within ``cells``.

    ``values`` are class indices or (units, columns) targets, sorted by cell and then by
    time. Labels that alternate do not count: they make a test conservative.
    """
    if values.ndim == 2:
        means = np.array([np.bincount(cells, column) for column in values.T])
        values = values - (means / np.bincount(cells)).T[cells]
    observed = _weighted_similarity(values[None], cells)[0]
    rng, higher = np.random.default_rng(0), np.zeros(len(_DECAYS))
    for _ in range(_N_BATCHES):
        orders = (cells + rng.random((_BATCH, len(cells)))).argsort(axis=1)
        null = _weighted_similarity(values[orders], cells)
        higher += (null >= observed - 1e-9 * np.abs(observed)).sum(axis=0)
        if higher.min() >= _HIGHEST:
            return False
    return True


def ends_differ(rings: list[Array]) -> bool:
    """Tell whether a long drift varies more with labels than with their shifts.

    Shifting joins the end of each ring of (units, columns) labels to its start, but the
    drift does not return to where it began. So labels that differ between the two ends
    meet more of it than their shifts do.
    """
    true = mean = variance = 0.0
    for ring in rings:
        n, centred = len(ring), ring - ring.mean(axis=0)
        shifts = np.unique(np.linspace(0, n - 1, 100).astype(int))
        shifted = centred[(np.arange(n) - shifts[:, None]) % n]
        # The drift lasts a fifth of the ring.
        smoothed = lfilter([2], [1, -np.exp(-5 / n)], shifted, axis=1) - shifted
        spreads = (shifted * smoothed).sum(axis=(1, 2))
        true, mean = true + spreads[0], mean + spreads.mean()
        variance += spreads.var()
    return bool(true > max(_MAX_FACTOR * mean, mean + _MAX_SDS * np.sqrt(variance)))


def drifts(residuals: Array) -> bool:
    """Tell whether consecutive rows of (trials, features) residuals are alike."""
    spread = residuals.std(axis=0)
    scaled = residuals / np.where(spread > 0, spread, np.inf)
    length = np.linalg.norm(scaled, axis=1)
    scaled /= np.where(length > 0, length, np.inf)[:, None]
    lags = range(1, _N_NEIGHBOURS + 1)
    cosines = [np.vecdot(scaled[lag:], scaled[:-lag]) for lag in lags]
    return any(
        values.mean() * np.sqrt(len(values)) > _MIN_T * values.std()
        for values in (cosines[0], np.concatenate(cosines))
    )
