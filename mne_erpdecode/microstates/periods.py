"""Confirmation of the latencies at which the classes differ, by held-out trials.

The Bayes-factor rule is tested on the trials that its maps were fitted on, so noise can
meet it. Here each trial, or each whole group, is held out in turn and scored against
the classes' mean topographies in all the others. That score is a quadratic form in the
labels, so it is cheap to compute again for permuted labels.
"""

import numpy as np

from ..core.checks import Array
from ..core.parallel import chunks
from ..resampling.relabelling import Exchange
from ..stats.clusters import p_from_maxima

N_PERMUTATIONS = 999
_SHRINKAGE = 0.1


def whitened(maps: Array, groups: Array | None) -> Array:
    """Centre (trials, times, channels) within ``groups``, and decorrelate the channels.

    This uses no labels. Without it, the strongest sources of noise would dominate.
    """
    centred = maps - maps.mean(axis=0)
    if groups is not None:
        for group in np.unique(groups):
            centred[groups == group] -= centred[groups == group].mean(axis=0)
    rows = centred.reshape(-1, maps.shape[2])
    variances, axes = np.linalg.eigh((rows.T @ rows).astype(float))
    floor = _SHRINKAGE * variances.mean() or 1.0
    return centred @ (axes / np.sqrt(variances.clip(0) + floor)).astype(np.float32)


def held_out_scores(maps: Array, labellings: Array, groups: Array | None) -> Array:
    """Give (labellings, times) sums of w_i w_j <map_i, map_j> over trials i and j.

    ``w`` is a class's indicator less its mean, and pairs within a group, or of a trial
    with itself, are left out.
    """
    n, n_times, _ = maps.shape
    flat, n_classes = maps.reshape(n, -1), labellings.max() + 1
    scores, norms = np.zeros((len(labellings), n_times)), np.vecdot(maps, maps)

    def squares(weights: Array, rows: Array | slice) -> Array:
        sums = (weights[:, rows] @ flat[rows]).reshape(len(weights), n_times, -1)
        return np.einsum("ptc,ptc->pt", sums, sums)

    # With two classes, the first would only repeat the second's score.
    classes = [1] if n_classes == 2 else range(n_classes)
    for chunk in chunks(len(labellings), 2**21 / max(flat.shape)):
        for k in classes:
            weights = (labellings[chunk] == k).astype(np.float32)
            weights -= weights.mean(axis=1, keepdims=True)
            scores[chunk] += squares(weights, slice(None))
            if groups is None:
                scores[chunk] -= weights**2 @ norms
                continue
            for group in np.unique(groups):
                scores[chunk] -= squares(weights, np.flatnonzero(groups == group))
    return scores


def latency_p_values(maps: Array, exchange: Exchange, seed: int) -> Array:
    """Give each latency's p-value, corrected by the maximum over all of them."""
    exchanged = exchange.labellings(N_PERMUTATIONS, [seed, 5])
    labellings = np.vstack([exchange.labels.y, exchanged])
    groups = exchange.groups if len(exchange.sizes) > 1 else None
    maps = whitened(maps, None if exchange.blocks else groups)
    scores = held_out_scores(maps, labellings, groups)
    # The true labels count in the spread like any others, so the test stays exact.
    spread = np.sqrt((scores**2).mean(axis=0))
    z = scores / np.where(spread > 1e-6 * spread.max(), spread, np.inf)
    # Labellings that are equal but for the classes' names differ by rounding.
    return p_from_maxima(z[0] - 1e-3, z[1:].max(axis=1))
