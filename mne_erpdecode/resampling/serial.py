"""Whether labels change slowly, which makes free permutations too lenient.

Drifting noise with autocorrelation a(k) widens the null of a statistic by the sum over
lags k of a(k) times the labels' autocorrelation. That sum is measured here for a brief
and for a long drift, and compared with what shuffled labels give.
"""

import numpy as np

from ..core.checks import Array

_DECAYS, _N_LAGS = np.array([0.5, 0.9]), 30
#: Either sum must be among the highest 5 of 1000, as in 1 % of shuffled designs.
_N_BATCHES, _BATCH, _HIGHEST = 27, 37, 5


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
