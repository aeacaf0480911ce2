"""Bayes factors of t-tests, with a Cauchy prior on the standardised effect."""

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

from ..core.checks import Array
from ..core.parallel import chunks

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)
#: With more distinct t values, Bayes factors are interpolated from this many.
_MAX_NODES = 1500


def _log_blurred_prior(x: Array, scale: float, start: float) -> Array:
    """Integrate prior(m) exp(-(m - x)² / 2) over m > start.

    The factor exp(-(start - x)² / 2) is left out where x < start, to keep it smooth.
    """
    gap = np.maximum(start - x, 0)[:, None]
    low = np.maximum(x - 9, start)[:, None]
    high = np.maximum(x, start)[:, None] + 40 / np.maximum(gap, 40 / 9)
    m = low + (high - low) * (_NODES + 1) / 2
    blur = np.where(gap > 0, (m - start) * (m - start + 2 * gap), (m - x[:, None]) ** 2)
    density = stats.cauchy.pdf(m, scale=scale) / stats.cauchy.sf(start, scale=scale)
    return np.log((density * np.exp(-blur / 2) * (high - low) / 2) @ _WEIGHTS)


def _log_one_sided(t: Array, dof: float, scale: float, start: float) -> Array:
    """Give the log Bayes factors for a noncentrality above ``start``.

    The noncentral t density over the central one is (1 + t² / dof) ** ((dof + 1) / 2)
    times the mean of exp(-(m - R t / sqrt(dof))² / 2) over a chi variable R with
    dof + 1 degrees of freedom. So the prior is integrated once, and not for each t.
    """
    root, largest = np.sqrt(dof + 1), max(np.abs(t).max(), 1)
    lowest = np.log(root / largest) - 12 / root - 20 / root**2
    step = 0.25 / (root + start + 2)
    log_r = np.arange(lowest, np.log(root + 9 + start), step)
    log_weights = stats.chi.logpdf(np.exp(log_r), dof + 1) + log_r + np.log(step)
    reach = np.arcsinh(largest * np.exp(log_r[-1]) / np.sqrt(dof) + start)
    knots = np.linspace(0, reach, 800)
    above = CubicSpline(knots, _log_blurred_prior(start + np.sinh(knots), scale, start))
    below = CubicSpline(knots, _log_blurred_prior(start - np.sinh(knots), scale, start))
    logs = np.empty(len(t))
    for chunk in chunks(len(t), 2**19 / len(log_r)):
        x = t[chunk, None] * np.exp(log_r) / np.sqrt(dof) - start
        position = np.arcsinh(np.abs(x))
        blurred = np.where(x >= 0, above(position), below(position) - x**2 / 2)
        logs[chunk] = logsumexp(blurred + log_weights, axis=1)
    return logs + (dof + 1) / 2 * np.log1p(t**2 / dof)


def bayes_factors(
    t: Array, dof: float, weight: float, scale: float, tail: int, smallest: float = 0.0
) -> Array:
    """Give the evidence for an effect over none (Rouder et al., 2009).

    A standardised effect d gives ``t`` the noncentrality ``d * sqrt(weight)``. Its
    prior is Cauchy, in the direction of ``tail``, without sizes below ``smallest``.
    """
    values, inverse = np.unique(t, return_inverse=True)
    nodes = values
    if len(values) > _MAX_NODES:
        ends = np.arcsinh(t.min()), np.arcsinh(t.max())
        nodes = np.sinh(np.linspace(*ends, _MAX_NODES))
    root = np.sqrt(weight)
    sides = [
        _log_one_sided(sign * nodes, dof, scale * root, smallest * root)
        for sign in ([tail] if tail else [1, -1])
    ]
    logs = logsumexp(sides, axis=0) - np.log(len(sides))
    if len(values) > _MAX_NODES:
        logs = CubicSpline(np.arcsinh(nodes), logs)(np.arcsinh(values))
    return np.exp(logs.clip(max=700))[inverse].reshape(np.shape(t))
