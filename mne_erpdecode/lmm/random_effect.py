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
    """Test tau2 = 0 on (trials, features).

    Without a random effect the classes' residuals share one distribution, white or
    not, so they may be exchanged, as each row of ``labellings`` does. If Gamma is these
    trials' class means, a large trial pulls it toward itself and so looks like a random
    effect. Each permutation then moves Gamma by its own mean residuals likewise.
    """
    counts, means = np.bincount(y), class_means(features, y)
    is_fitted = np.allclose(gamma, means, rtol=0, atol=1e-6 * abs(features).max())
    residuals = features - means[y]
    statistic = float(SufficientStatistics.of(residuals, y, gamma).reml()[2][0])
    # Taking out a class's mean shrank its residuals, the more the smaller the class.
    residuals *= np.sqrt(counts / (counts - 1))[y, None]
    null = []
    values_per_labelling = len(counts) * (sum(features.shape) + 500)
    for chunk in chunks(len(labellings), 2**20 / values_per_labelling):
        n = chunk.stop - chunk.start
        member = membership(labellings[chunk])
        shifts = np.tensordot(member, residuals, 1) / counts[:, None]
        gammas = gamma + shifts * is_fitted
        projections = gammas @ residuals.T - np.vecdot(gammas, shifts)[..., None]
        explained = np.vecdot(shifts, shifts) @ counts
        sums = SufficientStatistics(
            counts=np.tile(counts, (n, 1)),
            norms=np.vecdot(gammas, gammas),
            along=np.vecdot(member, projections**2),
            total=(residuals**2).sum() - explained,
            n_features=np.full(n, features.shape[1]),
        )
        null.append(sums.reml()[2])
    # Zero is the edge of tau2's range, where half of all estimates land.
    p_chi2 = chi2.sf(statistic, 1) / 2 if statistic > 0 else 1.0
    p = p_value(statistic, np.concatenate(null))
    return RandomEffectTest(statistic, float(p), float(p_chi2))
