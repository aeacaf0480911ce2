"""The activation pattern of a user's linear model (Haufe et al., 2014)."""

import numpy as np
from sklearn.base import BaseEstimator, is_regressor

from ..core.checks import Array
from ..resampling.estimators import last_step


def linear_pattern(
    model: BaseEstimator, data: Array, scales: Array, y: Array
) -> Array | None:
    """Give the (channels, times) pattern of a model fitted on ``data / scales``.

    None unless its output is linear in the data: a linear model of covariances or of
    power has no pattern in time.
    """
    regression = is_regressor(model)
    output = getattr(model, "predict" if regression else "decision_function", None)
    if output is None or not hasattr(last_step(model), "coef_"):
        return None
    n = min(len(data) // 2, 4)
    mixtures = (data[:n] + 2 * data[-n:]) / 3
    values = np.asarray(output(np.concatenate([data, mixtures]) / scales))
    values = values.reshape(len(values), -1)[:, -1]
    values, mixed = values[:-n], values[-n:]
    spread = values.std()
    if np.abs((values[:n] + 2 * values[-n:]) / 3 - mixed).max() > 1e-4 * spread:
        return None
    values = (values - values.mean()) / (spread or 1)
    pattern = np.tensordot(values, data, 1) / len(data)
    if regression:
        return pattern
    last = y == y.max()
    return pattern * (values[last].mean() - values[~last].mean())
