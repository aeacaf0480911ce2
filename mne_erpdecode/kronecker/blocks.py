"""Linear maps along time, in stretches, so that their cost is linear in its length."""

import math
from typing import TypeAlias

import numpy as np

from ..core.checks import Array
from ..core.linalg import along_time

#: For each stretch, its first input sample and an (inputs, outputs) matrix.
Blocks: TypeAlias = list[tuple[int, Array]]

#: The most bins in a stretch, and so in the temporal covariance.
MAX_BINS = 64


def binning(n_times: int, n_bins: int) -> Blocks:
    """Give the weights of overlapping triangular bins."""
    width = n_times / n_bins
    centres = (np.arange(n_bins) + 0.5) * width - 0.5
    blocks = []
    for stretch in np.array_split(centres, math.ceil(n_bins / MAX_BINS)):
        start = max(int(stretch[0] - width), 0)
        samples = np.arange(start, min(int(stretch[-1] + width) + 1, n_times))
        weights = (1 - np.abs(samples[:, None] - stretch) / width).clip(0)
        blocks.append((start, weights / weights.sum(axis=0)))
    return blocks


def identity(bins: Blocks) -> Blocks:
    """Give the map that leaves binned trials as they are, in the same stretches."""
    sizes = [weights.shape[1] for _, weights in bins]
    return [(sum(sizes[:i]), np.eye(size)) for i, size in enumerate(sizes)]


def apply(data: Array, blocks: Blocks) -> Array:
    """Map the last axis."""
    outputs = [along_time(data[..., i : i + len(m)], m) for i, m in blocks]
    return outputs[0] if len(outputs) == 1 else np.concatenate(outputs, axis=-1)


def to_samples(white: Array, temporal: Blocks, bins: Blocks) -> Array:
    """Undo a temporal whitening, and interpolate the bins to the samples."""
    n_times = bins[-1][0] + len(bins[-1][1])
    total, cover = np.zeros((*white.shape[:-1], n_times)), np.zeros(n_times)
    for (first, whitener), (start, weights) in zip(temporal, bins):
        samples = slice(start, start + len(weights))
        stretch = white[..., first : first + len(whitener)]
        total[..., samples] += stretch @ np.linalg.solve(whitener, weights.T)
        cover[samples] += weights.sum(axis=1)
    return total / cover


def binned(data: Array, bins: Blocks) -> Array:
    """Bin trials, unless they have one value per bin already."""
    n_bins = sum(weights.shape[1] for _, weights in bins)
    return data if data.shape[-1] == n_bins else apply(data, bins)
