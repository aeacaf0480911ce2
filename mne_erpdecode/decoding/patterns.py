"""The activation pattern of a user's linear model (Haufe et al., 2014)."""

import numpy as np
from sklearn.base import BaseEstimator, is_regressor

from ..core.checks import Array
from ..resampling.estimators import last_step
from ..resampling.linearity import linear_output


def linear_pattern(
    model: BaseEstimator, data: Array, scales: Array, y: Array
) -> Array | None:
    """Give the (channels, times) pattern of a model fitted on ``data / scales``.

    None unless its output is linear in the data: a linear model of covariances or of
    power has no pattern in time.
    """
    if not hasattr(last_step(model), "coef_"):
        return None
    if (outputs := linear_output(model, data / scales)) is None:
        return None
    return output_pattern(outputs[:, -1], data, y, not is_regressor(model))


def output_pattern(values: Array, data: Array, y: Array, has_classes: bool) -> Array:
    """Give the signal that goes with a model's output on its training trials.

    It is scaled to the last class minus the rest, or else to one SD of the output.
    """
    values = (values - values.mean()) / (values.std() or 1)
    pattern = np.tensordot(values, data, 1) / len(data)
    if not has_classes:
        return pattern
    last = y == y.max()
    return pattern * (values[last].mean() - values[~last].mean())
