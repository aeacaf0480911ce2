"""The mixed model y = mu_c + Gamma_c b + e. Equation numbers are the paper's.

Its covariance is a multiple of the identity plus a matrix of rank one, so only each
residual's length and its projection on Gamma_c ever matter.
"""

from dataclasses import dataclass

import numpy as np

from ..core.checks import Array


@dataclass
class SufficientStatistics:
    """What the restricted likelihood needs of several data sets, along axis 0."""

    counts: Array  #: trials of each class
    norms: Array  #: squared length of each class's Gamma
    along: Array  #: each class's sum of squared products of residual and Gamma
    total: Array  #: sum of all squared residuals
    n_features: Array

    @classmethod
    def of(cls, residuals: Array, y: Array, gamma: Array) -> "SufficientStatistics":
        """Summarise one data set, from the trials' deviations from their class mean."""
        along = np.bincount(y, np.vecdot(residuals, gamma[y]) ** 2)
        sums = np.bincount(y), np.vecdot(gamma, gamma), along, (residuals**2).sum()
        return cls(*(np.array([value]) for value in (*sums, residuals.shape[1])))

    def _profile(self, ratio: Array) -> tuple[Array, Array, Array]:
        """Give sigma2, the deviance and its slope at (data sets, n) tau2 / sigma2."""
        class_dof, total = self.counts[:, None] - 1, self.total[:, None]
        dof = class_dof.sum(axis=2) * self.n_features[:, None]
        inflation = 1 + ratio[..., None] * self.norms[:, None]
        shrunk = self.along[:, None] / inflation
        unexplained = np.maximum(total - ratio * shrunk.sum(axis=2), 1e-12 * total)
        deviance = dof * np.log(unexplained) + np.vecdot(class_dof, np.log(inflation))
        gain = np.where(unexplained > 1e-12 * total, dof / unexplained, 0)
        slope = (class_dof * self.norms[:, None] - gain[..., None] * shrunk) / inflation
        return unexplained / dof, deviance, slope.sum(axis=2)

    def reml(self) -> tuple[Array, Array, Array]:
        """Give tau2, sigma2, and the likelihood-ratio statistic against tau2 = 0."""
        # The likelihood can have several maxima, so scan a grid before refining.
        largest = self.norms.max(axis=1, keepdims=True)
        grid = np.linspace(-14, 28, 85) - np.log(np.where(largest > 0, largest, 1))
        best = self._profile(np.exp(grid))[1].argmin(axis=1, keepdims=True)
        low, width = np.take_along_axis(grid, best, 1) - 0.5, 1.0
        for _ in range(8):
            width /= 16
            slope = self._profile(np.exp(low + width * np.arange(1, 16)))[2]
            low += width * (slope < 0).sum(axis=1, keepdims=True)
        ratios = np.hstack([np.zeros_like(low), np.exp(low)])
        sigma2, deviance, _ = self._profile(ratios)
        gain = deviance[:, 0] - deviance[:, 1]
        is_positive = gain > 1e-9
        sigma2 = np.where(is_positive, sigma2[:, 1], sigma2[:, 0])
        return is_positive * ratios[:, 1] * sigma2, sigma2, is_positive * gain


def reml(residuals: Array, y: Array, gamma: Array) -> tuple[float, float]:
    """Estimate (tau2, sigma2) from the trials' deviations from their class mean."""
    (tau2,), (sigma2,), _ = SufficientStatistics.of(residuals, y, gamma).reml()
    return float(tau2), float(sigma2)


def discriminants(
    squares: Array,
    along: Array,
    norms: Array,
    tau2: Array | float,
    sigma2: Array | float,
) -> Array:
    """Give Eq. 13 without its prior term, up to a constant; classes run last.

    ``squares`` and ``along`` are the products of the deviation from each class's mean
    with itself and with that class's Gamma, whose squared length is in ``norms``.
    """
    inflation = sigma2 + tau2 * norms
    return (squares - tau2 * along**2 / inflation) / sigma2 + np.log(inflation)


def random_effects(residuals: Array, gamma: Array, tau2: float, sigma2: float) -> Array:
    """Give each trial's b (Eq. 16), from its residual and its class's Gamma."""
    inflation = sigma2 + tau2 * np.vecdot(gamma, gamma)
    return tau2 * np.vecdot(residuals, gamma) / inflation
