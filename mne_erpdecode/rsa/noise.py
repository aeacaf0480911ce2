"""The noise covariance that distances are measured in, and its inverse.

Each fold has its own, from the deviations of its training trials from their class
means, pooled over the windows. It thus depends neither on the differences between
classes nor on the test trials, and cannot bias a cross-validated distance.
"""

from functools import partial

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import Array, check_size
from ..core.linalg import RANK_TOLERANCE
from .engine import WindowPatterns
from .means import ClassFolds

#: Variance within classes below this share of the total is rounding error.
_ROUNDING = 1e-13


def _scatter(patterns: Array) -> Array:
    flat = patterns.reshape(-1, patterns.shape[-1])
    return flat.T @ flat


def _within_class_scatter(patterns: Array, folds: ClassFolds) -> Array:
    """Give the scatter matrix of each fold's training trials, and last that of all."""
    size = patterns.shape[-1]
    scatter = np.empty((len(folds) + 1, size, size))
    sums = folds.all(patterns)
    if folds.removal is None:
        for out, fold in zip(scatter, folds):
            out[:] = _scatter(patterns[fold.left_out.rows])
    is_summed = folds.is_partition and folds.removal is None
    total = scatter[:-1].sum(axis=0) if is_summed else _scatter(patterns)
    for out, fold in zip(scatter, folds):
        cleaned, class_sums = folds.cleaned(patterns, fold), sums
        if cleaned is not patterns:
            out[:] = total - _scatter(cleaned[folds.training_rows(fold)])
            class_sums = folds.all(cleaned)
        out += _between_class_scatter(class_sums - fold.left_out(cleaned), fold.n_train)
    scatter[-1] = _between_class_scatter(sums, folds.all.counts)
    scatter = total - scatter
    has_noise = scatter.diagonal(axis1=1, axis2=2) > _ROUNDING * total.diagonal()
    return scatter * (has_noise[:, None] & has_noise[..., None])


def _between_class_scatter(sums: Array, counts: Array) -> Array:
    return _scatter(sums / np.sqrt(counts)[:, None, None])


def _type_weights(covariance: Array, types: Array) -> Array:
    """Give the factors that bring each channel type to unit variance, or 0 if flat."""
    type_ids = np.unique(types, return_inverse=True)[1]
    variance = np.bincount(type_ids, covariance.diagonal()) / np.bincount(type_ids)
    weights = np.where(variance > 0, variance, np.inf)[type_ids] ** -0.5
    return np.outer(weights, weights)


def shrinkage(covariance: Array, n: int) -> float:
    """Give the oracle approximating shrinkage (Chen et al., 2010, Eq. 23)."""
    size, trace, square = len(covariance), covariance.trace(), (covariance**2).sum()
    error = (1 - 2 / size) * square + trace**2
    spread = (n + 1 - 2 / size) * (square - trace**2 / size)
    return float(error / spread) if spread > error else 1.0


def has_residuals(folds: ClassFolds) -> bool:
    """Tell whether every fold trains on two trials of some class."""
    return all(fold.n_train.max() > 1 for fold in folds)


def estimated_precisions(
    patterns: WindowPatterns, folds: ClassFolds, types: Array
) -> list[Array]:
    """Estimate, shrink and invert each fold's covariance.

    Where training sets hold one trial per class, only each channel type's variance
    is used, from all trials.
    """
    size, n_windows = len(types), len(patterns.windows.times)
    check_size(4 * len(folds) * size**2, "The covariances", "Use fewer folds.")
    scatter = np.zeros((len(folds) + 1, size, size))
    for summand in patterns.map(partial(_within_class_scatter, folds=folds), "Noise"):
        scatter += summand
    if not scatter[-1].any():
        raise ValueError(
            "The trials of each class are all the same in the picked channels, so "
            "there is no noise to measure distances in. Check picks=. For the sensors "
            "of simulated Epochs, pass noise_cov=."
        )
    identity = np.eye(size)
    if not has_residuals(folds):
        covariance = scatter[-1] / ((folds.all.counts - 1).sum() * n_windows)
        return [identity * _type_weights(covariance, types)] * len(folds)
    precisions = []
    for fold_scatter, fold in zip(scatter, folds):
        # Windows of a trial are not independent, so only trials count as samples.
        n = int((fold.n_train - 1).sum())
        if folds.removal is not None:
            n = max(n - folds.removal.basis.shape[1], 1)
        covariance = fold_scatter / (n * n_windows)
        weights = _type_weights(covariance, types)
        covariance *= weights
        share = shrinkage(covariance, n)
        shrunk = (1 - share) * covariance + share * identity
        precisions.append(np.linalg.inv(shrunk) * weights)
    return precisions


def given_covariance(noise_cov: mne.Covariance | ArrayLike, info: mne.Info) -> Array:
    """Give the user's covariance of the picked channels."""
    names = info["ch_names"]
    if isinstance(noise_cov, mne.Covariance):
        if missing := [name for name in names if name not in noise_cov.ch_names]:
            raise ValueError(
                f"noise_cov lacks the channels {missing}. Leave them out with picks=."
            )
        rows = [noise_cov.ch_names.index(name) for name in names]
        full = np.diag(noise_cov.data) if noise_cov.data.ndim == 1 else noise_cov.data
        noise_cov = full[np.ix_(rows, rows)]
    covariance = np.asarray(noise_cov, dtype=float)
    if covariance.shape != (len(names),) * 2 or not np.isfinite(covariance).all():
        raise ValueError(
            f"noise_cov must be an mne.Covariance or a finite {len(names)} x "
            f"{len(names)} array for the picked channels, got {covariance.shape}."
        )
    return covariance


def precision_of(covariance: Array, types: Array) -> Array:
    """Invert a given covariance, outside its null space."""
    weights = _type_weights(covariance, types)
    covariance = covariance * weights
    values, vectors = np.linalg.eigh(covariance)
    is_symmetric = np.allclose(covariance, covariance.T, atol=1e-6)
    if not is_symmetric or values[0] <= -1e-6 * values[-1]:
        raise ValueError(
            "noise_cov must be symmetric and positive semi-definite, and not all zero."
        )
    keep = values > RANK_TOLERANCE * values[-1]
    return vectors[:, keep] / values[keep] @ vectors[:, keep].T * weights
