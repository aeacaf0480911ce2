"""The uncertainty of a mean over subjects."""

import numpy as np
from scipy import stats

from ..core.checks import Array


def squared_error(values: Array) -> Array:
    """Give the variance of the mean over subjects."""
    return values.var(axis=0, ddof=1) / len(values)


def interval(values: Array) -> tuple[Array, Array, Array]:
    """Give the mean over subjects, and the ends of its 95 % confidence interval."""
    mean = values.mean(axis=0)
    reach = np.sqrt(squared_error(values)) * stats.t.isf(0.025, len(values) - 1)
    return mean, mean - reach, mean + reach
