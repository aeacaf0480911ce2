"""Covariances, whitening and spatial filters that tolerate rank-deficient data."""

import numpy as np

from .checks import Array

#: Eigenvalues below this share of the largest belong to the null space.
RANK_TOLERANCE = 1e-10


def class_means(data: Array, y: Array) -> Array:
    """Average the trials of each class."""
    member = np.eye(y.max() + 1)[y].T
    means = member @ data.reshape(len(y), -1) / member.sum(axis=1, keepdims=True)
    return means.reshape(-1, *data.shape[1:])


def membership(Y: Array) -> Array:
    """One-hot encode (labellings, trials) labels as (labellings, classes, trials)."""
    return (Y[:, None] == np.arange(Y.max() + 1)[:, None]).astype(float)


def smaller_gram(matrices: Array) -> Array:
    """Give the smaller of the Gram matrices X'X and XX'; XX' if X is square."""
    tall = matrices.shape[-2] > matrices.shape[-1]
    return matrices.mT @ matrices if tall else matrices @ matrices.mT


def left_singular(matrices: Array) -> tuple[Array, Array]:
    """Give the left singular vectors and descending values of stacked matrices.

    This is quicker than an SVD. Directions in the null space come back as zeros.
    """
    squares, vectors = np.linalg.eigh(smaller_gram(matrices))
    squares, vectors = squares[..., ::-1], vectors[..., ::-1]
    is_nonzero = squares > RANK_TOLERANCE * squares[..., :1].clip(0)
    values = np.sqrt(squares * is_nonzero)
    if matrices.shape[-2] > matrices.shape[-1]:
        scaled = vectors / np.where(is_nonzero, values, np.inf)[..., None, :]
        return matrices @ scaled, values
    return vectors * is_nonzero[..., None, :], values


def row_covariance(data: Array) -> Array:
    """Give the second moments of the rows of (trials, rows, columns) matrices."""
    flat = data.transpose(1, 0, 2).reshape(data.shape[1], -1)
    return flat @ flat.T / flat.shape[1]


def principal_axes(covariance: Array) -> tuple[Array, Array]:
    """Give the eigenvalues and eigenvectors outside the null space."""
    values, vectors = np.linalg.eigh(covariance)
    if values[-1] <= 0:
        raise ValueError(
            "The picked channels do not vary from trial to trial. Check picks=, tmin= "
            "and tmax=."
        )
    keep = values > RANK_TOLERANCE * values[-1]
    return values[keep], vectors[:, keep]


def ledoit_wolf(
    covariance: Array, fourth_moment: Array | float, n: Array | int, size: int
) -> Array:
    """Give Ledoit and Wolf's shrinkage for stacked covariances of ``n`` samples.

    ``fourth_moment`` is the mean fourth power of the centred samples' norm, and
    ``size`` their length. Any matrix with the covariance's spectrum will do.
    """
    square = np.einsum("...ij,...ij->...", covariance, covariance)
    spread = square - np.einsum("...ii->...", covariance) ** 2 / size
    error = np.minimum((fourth_moment - square) / n, spread)
    return np.where(spread > 0, error / np.where(spread > 0, spread, 1), 1).clip(0, 1)


def fisher_filters(
    data: Array, y: Array, ridge: float = 0.0
) -> tuple[Array, Array, Array]:
    """Find the spatial filters that best separate the class means.

    This is the matrix Fisher discriminant of Spinnato et al. (2015), Eqs. 6-8.
    Returns the eigenvalues in descending order, and filters and patterns as
    (channels, filters). Each filter's output has unit within-class variance.
    ``ridge`` is added to the within-class variance of every channel.
    """
    means, share = class_means(data, y), np.bincount(y) / len(y)
    within = row_covariance(data - means[y])
    offsets = means - np.tensordot(share, means, 1)
    between = len(share) * row_covariance(offsets * np.sqrt(share)[:, None, None])
    regular = within + ridge * np.eye(len(within))
    values, vectors = principal_axes(regular)
    whiten = vectors / np.sqrt(values)
    power, rotation = np.linalg.eigh(whiten.T @ between @ whiten)
    filters = whiten @ rotation[:, ::-1]
    patterns = regular @ filters
    if ridge:
        spread = np.sqrt(
            (filters * (within @ filters)).sum(axis=0).clip(RANK_TOLERANCE)
        )
        filters, patterns = filters / spread, patterns * spread
    sign = np.sign(patterns[np.abs(patterns).argmax(axis=0), range(len(power))])
    return power[::-1].clip(0), filters * sign, patterns * sign


def n_leading(values: Array, share: float) -> int:
    """Count the leading values needed to reach ``share`` of their sum."""
    total = np.cumsum(values)
    return int(np.searchsorted(total, share * total[-1] * (1 - 1e-12))) + 1


def along_time(data: Array, matrix: Array) -> Array:
    """Give ``data @ matrix`` for stacked trials, as one product where possible."""
    if not data.flags.c_contiguous:
        return data @ matrix
    return (data.reshape(-1, data.shape[-1]) @ matrix).reshape(*data.shape[:-1], -1)


def shrunk_covariance(samples: Array, floor: float = 1e-6) -> Array:
    """Give the Ledoit-Wolf covariance of centred rows, shrunk at least by ``floor``."""
    covariance = samples.T @ samples / len(samples)
    return shrink(covariance, np.einsum("nf,nf->n", samples, samples), floor)


def shrink(covariance: Array, squares: Array, floor: float = 1e-6) -> Array:
    """Shrink the covariance of centred samples, given their squared lengths."""
    best = ledoit_wolf(covariance, (squares**2).mean(), len(squares), len(covariance))
    return shrink_by(covariance, max(float(best), floor))


def shrink_by(covariance: Array, shrinkage: float) -> Array:
    """Mix a covariance with the identity matrix of the same mean variance."""
    variance = np.trace(covariance) / len(covariance) or 1.0
    return (1 - shrinkage) * covariance + shrinkage * variance * np.eye(len(covariance))


def shrunk_solve(samples: Array, n: Array, vectors: Array) -> tuple[Array, Array]:
    """Multiply ``vectors`` by the inverse :func:`shrunk_covariance` of ``samples``.

    Both are stacks of problems. ``n`` counts each problem's samples; rows that were set
    to zero to leave them out do not count. Also returns the mean variance. The work is
    cubic only in the smaller of the numbers of rows and columns.
    """
    size, gram = samples.shape[2], smaller_gram(samples)
    gram /= n[:, None, None]
    fourth_moment = (np.vecdot(samples, samples) ** 2).sum(axis=1) / n
    shrinkage = ledoit_wolf(gram, fourth_moment, n, size).clip(1e-6)[:, None, None]
    variance = np.einsum("pii->p", gram) / size
    variance = np.where(variance > 0, variance, 1)
    ridge = shrinkage * variance[:, None, None]
    gram *= 1 - shrinkage
    np.einsum("pii->pi", gram)[...] += ridge[..., 0]
    if samples.shape[1] > size:
        return np.linalg.solve(gram, vectors.mT).mT, variance
    dual = np.linalg.solve(gram, samples @ vectors.mT).mT  # Woodbury's identity
    correction = dual * ((1 - shrinkage) / n[:, None, None]) @ samples
    return (vectors - correction) / ridge, variance


def inverse_root(covariance: Array) -> Array:
    """Give the symmetric whitener of a positive definite covariance."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors / np.sqrt(values) @ vectors.T


def to_decision(scores: Array) -> Array:
    """Give the log odds of the second class, or of each class against the rest."""
    if scores.shape[-1] == 2:
        return scores[..., 1] - scores[..., 0]
    rest = [
        np.logaddexp.reduce(np.delete(scores, i, axis=-1), axis=-1)
        for i in range(scores.shape[-1])
    ]
    return scores - np.stack(rest, axis=-1)
