"""A sample of a map's points, which is enough to describe its noise."""

import numpy as np

from ..core.checks import Array

_MAX_POINTS = 1000


def some_points(values: Array) -> Array:
    """Keep at most a thousand evenly spaced points of the last axis."""
    n = values.shape[-1]
    spaced = np.linspace(0, n - 1, min(n, _MAX_POINTS))
    return values[..., spaced.round().astype(int)]
