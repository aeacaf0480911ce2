"""How much Fisher's filters are regularised where channels are many and trials few.

A filter with as many weights as there are residuals can cancel the residuals of its
training trials, and with them the amplitudes that the model is meant to estimate.
"""

import math

import numpy as np

from ..core.checks import Array

#: With at least this many residuals per weight, the filters are not regularised.
_RESIDUALS_PER_WEIGHT = 10


def max_weights(n_trials: int, n_classes: int, n_coefs: int) -> float:
    """Give the number of channels that these trials can determine a filter for."""
    return max((n_trials - n_classes) * n_coefs / _RESIDUALS_PER_WEIGHT, 1)


def trials_needed(n_channels: int, n_classes: int, n_coefs: int) -> int:
    """Give the number of trials from which on the filters are not regularised."""
    return n_classes + math.ceil(n_channels * _RESIDUALS_PER_WEIGHT / n_coefs)


def ridge_for(spectra: Array, n_weights: float) -> Array:
    """Give the r at which sum(v / (v + r)), the effective weights, is ``n_weights``.

    ``spectra`` holds positive eigenvalues v along its last axis. With no more of them
    than ``n_weights``, r is 0.
    """
    if spectra.shape[-1] <= n_weights:
        return np.zeros(spectra.shape[:-1])
    total = spectra.sum(axis=-1, keepdims=True)
    high, width = np.log(total / n_weights), 64.0
    for _ in range(46):  # bisection of log r
        width /= 2
        weights = spectra / (spectra + np.exp(high - width))
        high -= width * (weights.sum(axis=-1, keepdims=True) < n_weights)
    return np.exp(high[..., 0])
