"""Shrinkage LDA and ridge for many windows and many labelings at once.

Both invert a matrix that does not depend on the labels, so labelings are just
more columns on the right-hand side. ``X`` is centred (windows, trials, features),
``Y`` is (labelings, trials), and weights are (windows, labelings, outputs, features).
"""

import numpy as np

from ..core.checks import Array
from ..core.linalg import ledoit_wolf


def _gram(X: Array) -> Array:
    """Give X'X, or XX' if that is smaller; they share their spectrum."""
    return X.mT @ X if X.shape[2] <= X.shape[1] else X @ X.mT


def _ridge(
    X: Array, gram: Array, penalty: Array, targets: Array
) -> tuple[Array, Array]:
    """Give t'X (X'X + penalty)^-1 and t'X for each row t of ``targets``."""
    np.einsum("wii->wi", gram)[:] += penalty[:, None]
    moments, tall = targets @ X, X.shape[2] <= X.shape[1]
    right = moments if tall else np.broadcast_to(targets, (len(X), *targets.shape))
    if len(targets) > gram.shape[1]:
        solved = right @ np.linalg.inv(gram)
    else:
        solved = np.linalg.solve(gram, right.mT).mT
    return (solved if tall else solved @ X), moments


def fit_ridge(X: Array, Y: Array, n_classes: int, alpha: float) -> tuple[Array, Array]:
    """Fit ridge regressions, on targets of +-1 per class if there are classes."""
    targets = Y[:, None]
    if n_classes:
        codes = np.arange(1 if n_classes == 2 else 0, n_classes)
        targets = 2.0 * (targets == codes[:, None]) - 1
    flat = targets.reshape(-1, Y.shape[1])
    weights, _ = _ridge(X, _gram(X), np.full(len(X), alpha), flat)
    bias = np.broadcast_to(targets.mean(axis=2), (len(X), *targets.shape[:2]))
    return weights.reshape(*bias.shape, -1), bias


def fit_lda(X: Array, Y: Array, n_classes: int) -> tuple[Array, Array]:
    """Fit LDA, giving log odds or each class's log score.

    The covariance is (1 - s) S_within + s m I. Ledoit and Wolf's s and the mean
    variance m come from the total covariance, from which S_within differs by the
    low-rank scatter of the class means; Woodbury's identity takes that out.
    """
    n_windows, n, size = X.shape
    gram = _gram(X)
    fourth_moment = (np.vecdot(X, X) ** 2).mean(axis=1)
    shrinkage = ledoit_wolf(gram / n, fourth_moment, n, size).clip(1e-4, 1 - 1e-4)
    level = np.einsum("wii->w", gram) / size
    penalty = np.where(level > 0, level, 1) * shrinkage / (1 - shrinkage)
    scale = (n / (1 - shrinkage))[:, None, None, None]
    member = Y[:, None] == np.arange(n_classes)[:, None]
    counts = member.sum(axis=2)
    averaging = member / counts[..., None]
    if n_classes == 2:
        solved, difference = _ridge(X, gram, penalty, averaging[:, 1] - averaging[:, 0])
        distance = np.vecdot(solved, difference)
        gain = scale[..., 0, 0] / (1 - distance * counts.prod(axis=1) / n)
        solved *= gain[..., None]
        middle = (counts[:, 0] - counts[:, 1]) / (2 * n)  # as a multiple of difference
        bias = np.log(counts[:, 1] / counts[:, 0]) - middle * distance * gain
        return solved[:, :, None], bias[..., None]
    solved, means = (
        part.reshape(n_windows, len(Y), n_classes, size)
        for part in _ridge(X, gram, penalty, averaging.reshape(-1, n))
    )
    downdate = np.eye(n_classes) - solved @ means.mT * counts[:, None]
    weights = scale * np.linalg.solve(downdate, solved)
    return weights, np.log(counts / n) - np.vecdot(weights, means) / 2
