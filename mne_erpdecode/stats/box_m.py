"""Box's M test of equal class covariances."""

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2, trim_mean

from ..core.checks import Array
from .permutation import p_value


class BoxM(NamedTuple):
    """The outcome of Box's M test."""

    statistic: float
    p_value: float  #: from permutations
    p_chi2: float  #: from Box's approximation, for large Gaussian samples


def _statistic(features: Array, y: Array) -> float:
    dof = np.bincount(y) - 1
    covariances = np.array(
        [np.atleast_2d(np.cov(features[y == k].T)) for k in range(len(dof))]
    )
    pooled = np.tensordot(dof, covariances, 1) / dof.sum()
    logdet = np.linalg.slogdet
    return float(dof.sum() * logdet(pooled)[1] - dof @ logdet(covariances)[1])


def box_m(features: Array, y: Array, labellings: Array) -> BoxM:
    """Test whether the classes of (trials, features) share one covariance."""
    dof, d = np.bincount(y) - 1, features.shape[1]
    if dof.min() < d:
        raise ValueError(
            f"Box's M on {d} features needs more than {d} trials in each class, but "
            f"the smallest has {dof.min() + 1}. Lower n_filters, or fit the model "
            "with a lower fmax."
        )
    # An outlier would move its class's mean, and so every other residual of that class.
    centres = [trim_mean(features[y == k], 0.2) for k in range(len(dof))]
    residuals = features - np.array(centres)[y]
    statistic = _statistic(residuals, y)
    null = [_statistic(residuals, exchanged) for exchanged in labellings]
    k = len(dof)
    inverse_dofs = (1 / dof).sum() - 1 / dof.sum()
    bias = inverse_dofs * (2 * d**2 + 3 * d - 1) / (6 * (d + 1) * (k - 1))
    p_chi2 = chi2.sf(statistic * (1 - bias), (k - 1) * d * (d + 1) / 2)
    return BoxM(statistic, float(p_value(statistic, np.array(null))), float(p_chi2))
