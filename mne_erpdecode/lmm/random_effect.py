"""The test of whether the mixed model needs its random effect."""

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from ..core.checks import Array
from ..core.linalg import class_means, membership
from ..core.parallel import chunks
from ..stats.permutation import p_value
from .model import SufficientStatistics


class RandomEffectTest(NamedTuple):
    """The outcome of the test of tau2 = 0."""

    statistic: float  #: twice the log ratio of the restricted likelihoods
    p_value: float  #: from permutations, for any residual covariance
    p_chi2: float  #: from the mixture of 0 and chi-square, for white Gaussian residuals


def random_effect_test(
    features: Array, y: Array, gamma: Array, labellings: Array
) -> RandomEffectTest:
    """Test tau2 = 0 on (trials, features), with each class's Gamma held fixed.

    Without a random effect the classes' residuals share one distribution, white or
    not, so they may be exchanged, as each row of ``labellings`` does.
    """
    counts = np.bincount(y)
    residuals = features - class_means(features, y)[y]
    statistic = float(SufficientStatistics.of(residuals, y, gamma).reml()[2][0])
    # Taking out a class's mean shrank its residuals, the more the smaller the class.
    residuals *= np.sqrt(counts / (counts - 1))[y, None]
    projections, null = gamma @ residuals.T, []
    values_per_labelling = len(counts) * (sum(features.shape) + 500)
    for chunk in chunks(len(labellings), 2**20 / values_per_labelling):
        n = chunk.stop - chunk.start
        member = membership(labellings[chunk])
        centres = np.vecdot(member, projections) / counts
        explained = (np.tensordot(member, residuals, 1) ** 2).sum(axis=2) @ (1 / counts)
        sums = SufficientStatistics(
            counts=np.tile(counts, (n, 1)),
            norms=np.tile(np.vecdot(gamma, gamma), (n, 1)),
            along=np.vecdot(member, (projections - centres[..., None]) ** 2),
            total=(residuals**2).sum() - explained,
            n_features=np.full(n, features.shape[1]),
        )
        null.append(sums.reml()[2])
    # Zero is the edge of tau2's range, where half of all estimates land.
    p_chi2 = chi2.sf(statistic, 1) / 2 if statistic > 0 else 1.0
    p = p_value(statistic, np.concatenate(null))
    return RandomEffectTest(statistic, float(p), float(p_chi2))
