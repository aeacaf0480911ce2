"""One-sample tests over subjects.

Differences are (subjects, ...). ``tail`` is 1 for "above zero", -1 for "below" and
0 for either.
"""

import numpy as np
from scipy import stats

from ..core.checks import Array


def degrees_of_freedom(n: int, trim: float) -> int:
    """Give those of the t statistic after trimming."""
    return n - 2 * int(trim * n) - 1


def t_statistic(differences: Array, trim: float) -> Array:
    """Give Student's t or, with ``trim``, Yuen's t of the trimmed mean."""
    n, cut = len(differences), int(trim * len(differences))
    kept = n - 2 * cut
    middle = winsorised = differences
    if cut:
        middle = np.sort(differences, axis=0)[cut:-cut]
        winsorised = np.clip(differences, middle[0], middle[-1])
    mean = middle.mean(axis=0)
    error = np.sqrt(winsorised.var(axis=0) * n / (kept * (kept - 1)))
    # Identical values, such as perfect scores, give a huge but finite t.
    error = np.maximum(error, 1e-9 * np.abs(mean))
    return mean / np.where(error > 0, error, 1)


def directed(t: Array, tail: int) -> Array:
    """Turn a statistic so that larger is more extreme."""
    return t * tail if tail else np.abs(t)


def t_p_values(t: Array, dof: int, tail: int) -> Array:
    """Give the parametric p-values."""
    return stats.t.sf(directed(t, tail), dof) * (1 if tail else 2)
