"""The mixed model y = mu_c + Gamma_c b + e. Equation numbers are the paper's.

Its covariance is rank one plus identity, so only each residual's length and its
projection on Gamma_c ever matter.
"""

import numpy as np
from scipy.optimize import minimize_scalar

from ..core.checks import Array


def reml(residuals: Array, y: Array, gamma: Array) -> tuple[float, float]:
    """Estimate (tau2, sigma2) from the trials' deviations from their class mean."""
    counts, norms = np.bincount(y), (gamma**2).sum(axis=1)
    dof = (len(y) - len(counts)) * residuals.shape[1]
    total = (residuals**2).sum()
    along = np.bincount(y, np.vecdot(residuals, gamma[y]) ** 2)
    if not norms.any():
        return 0.0, total / dof

    def sigma2(ratio: float) -> float:
        explained = (along * ratio / (1 + ratio * norms)).sum()
        return max(total - explained, 1e-12 * total) / dof

    def deviance(ratio: float) -> float:
        """Give -2 log restricted likelihood at tau2 / sigma2 = ``ratio``."""
        return dof * np.log(sigma2(ratio)) + (counts - 1) @ np.log1p(ratio * norms)

    # Classes can pull towards different ratios, so scan before refining.
    grid = np.linspace(-14, 28, 85) - np.log(norms.max())
    best = grid[np.argmin([deviance(ratio) for ratio in np.exp(grid)])]
    refined = minimize_scalar(
        lambda step: deviance(np.exp(best + step)),
        bounds=(-0.5, 0.5),
        method="bounded",
        options={"xatol": 1e-9},
    )
    ratio = float(np.exp(best + refined.x))
    if deviance(0.0) <= refined.fun + 1e-9:
        ratio = 0.0
    return ratio * sigma2(ratio), sigma2(ratio)


def discriminants(
    features: Array, means: Array, gamma: Array, tau2: float, sigma2: float
) -> Array:
    """Give Eq. 13 without its prior term, as (trials, classes)."""
    residuals = features[:, None] - means
    inflation = sigma2 + tau2 * (gamma**2).sum(axis=1)
    along = np.vecdot(residuals, gamma)
    distance = (np.vecdot(residuals, residuals) - tau2 * along**2 / inflation) / sigma2
    return distance + np.log(inflation) + (features.shape[1] - 1) * np.log(sigma2)


def random_effects(residuals: Array, gamma: Array, tau2: float, sigma2: float) -> Array:
    """Give each trial's b (Eq. 16), from its residual and its class's Gamma."""
    return (
        tau2 * np.vecdot(residuals, gamma) / (sigma2 + tau2 * np.vecdot(gamma, gamma))
    )
