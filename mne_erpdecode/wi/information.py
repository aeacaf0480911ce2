"""Mutual information between a coefficient's sub-ensemble averages and the class.

Classes run along axis 0 of all moments, and weigh equally.
"""

import numpy as np
from scipy.special import entr, ndtr, ndtri

from ..core.checks import Array
from ..core.parallel import chunks

#: Information that agrees to this many bits is a tie.
RESOLUTION = 1e-6


def class_moments(features: Array, y: Array) -> tuple[Array, Array]:
    """Give each class's mean and variance of (trials, features)."""
    means = np.empty((y.max() + 1, features.shape[1]))
    variances = np.empty_like(means)
    for k in range(len(means)):
        # Measuring from one trial keeps a constant feature's variance exactly zero.
        members = features[y == k]
        origin = members[0].copy()
        members -= origin
        shift = members.mean(axis=0)
        members -= shift
        means[k] = origin + shift
        variances[k] = np.einsum("nf,nf->f", members, members) / len(members)
    return means, variances


def between_variance(means: Array) -> Array:
    """Give the variance of the class means, exactly zero if they are equal."""
    return (means - means[0]).var(axis=0)


def _mutual_information(below: Array) -> Array:
    """Give bits from each class's share below each bin edge: (edges, classes, ...)."""
    probabilities = np.diff(below, axis=0, prepend=0, append=1).clip(0)
    total = entr(probabilities.mean(axis=1)).sum(axis=0)
    noise = entr(probabilities).sum(axis=0).mean(axis=0)
    return ((total - noise) / np.log(2)).clip(0)


def analytic_information(
    means: Array, variances: Array, n_averages: int, n_trials: int, n_bins: int
) -> Array:
    """Give the information that resampling approaches with many repetitions.

    An average of ``n_trials`` trials is near Gaussian. The bins span the range that
    ``n_averages`` draws of each class are expected to cover.
    """
    means = means - means[0]
    sd = np.sqrt(variances / n_trials)
    half_range = ndtri((n_averages - 0.375) / (n_averages + 0.25)) * sd  # Blom (1958)
    low = (means - half_range).min(axis=0)
    width = (means + half_range).max(axis=0) - low
    sd = np.maximum(sd, 1e-9 * np.where(width > 0, width, 1))
    steps = np.arange(1, n_bins).reshape(-1, *[1] * means.ndim) / n_bins
    return _mutual_information(ndtr((low - means + steps * width) / sd))


def information_bound(
    between: Array, variances: Array, min_variances: Array, n_trials: int
) -> Array:
    """Bound :func:`analytic_information` from above.

    Binning cannot add information, and no distribution has more entropy than the
    Gaussian of its variance. ``between`` and ``variances`` may be upper bounds on
    the moments, and ``min_variances`` a lower bound on the class variances.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        total = np.log2(n_trials * between + variances.mean(axis=0))
        bound = (total - np.log2(min_variances.clip(0)).mean(axis=0)) / 2
    return np.where(np.isnan(bound), 0, bound)


def resampled_information(
    features: Array, y: Array, n_averages: int, n_trials: int, n_bins: int, seed: int
) -> Array:
    """Estimate the information as the paper does, from random averages."""
    rng = np.random.default_rng(seed)
    weights = np.zeros((y.max() + 1, n_averages, len(y)))
    for k, counts in enumerate(weights):
        is_member = y == k
        counts[:, is_member] = rng.multinomial(
            n_trials, np.full(is_member.sum(), 1 / is_member.sum()), n_averages
        )
    information = np.empty(features.shape[1])
    for chunk in chunks(len(information), 512):
        sums = weights @ (features[:, chunk] - features[0, chunk])
        low, high = sums.min(axis=(0, 1)), sums.max(axis=(0, 1))
        edges = low + np.arange(1, n_bins)[:, None] / n_bins * (high - low)
        below = np.array([(sums < edge).mean(axis=1) for edge in edges])
        information[chunk] = _mutual_information(below)
    return information


def merit(information: Array, means: Array, variances: Array) -> Array:
    """Give a number that orders features by information, then by effect size."""
    between = between_variance(means)
    within = np.maximum(variances.mean(axis=0), 1e-12 * between)
    effect = np.log1p(between / np.where(within > 0, within, 1))
    return np.round(information / RESOLUTION) + effect / (1 + effect)
