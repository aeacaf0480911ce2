"""Shrinkage LDA and ridge for many problems and many labellings at once.

Both invert a matrix that does not depend on the labels, so labellings are just more
columns on the right-hand side. ``Y`` is (labellings, trials), and weights are
(problems, labellings, outputs, features).
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..core.checks import Array
from ..core.linalg import ledoit_wolf
from ..core.neighbourhoods import columns_of
from ..resampling.balancing import class_weights

_WIDE = 48  # features from which a loop over problems costs less than it saves


class Products:
    """X'X of all trials, from which that of any large part of them follows.

    Folds share most of their trials, so taking out the few others is the shorter way.
    """

    def __init__(self, X: Array) -> None:
        self.X = X - X.mean(axis=1, keepdims=True)
        self.whole = self.X.mT @ self.X

    @staticmethod
    def repay(X: Array, rows: Array) -> bool:
        """Say whether they are of use for the distinct trials ``rows`` of ``X``."""
        n = len(rows)
        return (
            _WIDE <= X.shape[2] <= n
            and 3 * n >= 2 * X.shape[1]
            and n == len(set(rows.tolist()))
        )

    def of(self, rows: Array) -> Array | None:
        """Give X'X of these trials about their mean, unless rounding would spoil it."""
        others = np.delete(self.X, rows, axis=1)
        shift = others.sum(axis=1, keepdims=True) / np.sqrt(len(rows))
        others = np.concatenate([others, shift], axis=1)
        own = others.mT @ others
        np.subtract(self.whole, own, out=own)
        before, after = (np.einsum("wii->wi", m) for m in (self.whole, own))
        return own if (after >= 1e-4 * before).all() else None


@dataclass
class Features:
    """Centred (sheets, trials, columns) data, of which each problem takes some columns.

    Products over trials are made once per sheet, however many problems share a column.
    """

    X: Array
    members: Array | None = None  #: (subsets, features), no more features than trials
    products: Array | None = None  #: X'X of each sheet, if that is known

    @property
    def size(self) -> int:
        """The features of one problem."""
        return self.X.shape[2] if self.members is None else self.members.shape[1]

    @property
    def tall(self) -> bool:
        """Whether there are at least as many trials as features."""
        return self.size <= self.X.shape[1]

    @cached_property
    def gram(self) -> Array:
        """X'X, or XX' if that is smaller; they share their spectrum."""
        X, members = self.X, self.members
        if not self.tall:
            return X @ X.mT
        whole = X.mT @ X if self.products is None else self.products
        if members is None:
            return whole
        cells = members[:, :, None] * X.shape[2] + members[:, None]
        whole = whole.reshape(len(X), -1)
        return whole.take(cells.ravel(), axis=1).reshape(-1, self.size, self.size)

    def fourth_moment(self) -> Array:
        """Give the mean fourth power of the trials' lengths."""
        if self.members is None:
            return (np.vecdot(self.X, self.X) ** 2).mean(axis=1)
        squares = self.X**2 @ np.eye(self.X.shape[2])[self.members].sum(axis=1).T
        return np.einsum("snm,snm->sm", squares, squares).ravel() / self.X.shape[1]

    def moments(self, targets: Array) -> Array:
        """Give t'X for each row t of ``targets``."""
        return columns_of(targets @ self.X, self.members)

    def solve(self, penalty: Array, targets: Array) -> tuple[Array, Array]:
        """Give t'X (X'X + penalty)^-1 and t'X for each row t of ``targets``."""
        gram = self.gram.copy()
        np.einsum("wii->wi", gram)[:] += penalty[:, None]
        right = moments = self.moments(targets)
        if not self.tall:
            right = np.broadcast_to(targets, (len(gram), *targets.shape))
        if len(targets) > gram.shape[1]:
            solved = right @ np.linalg.inv(gram)
        else:
            solved = _solve_definite(gram, right)
        return (solved if self.tall else solved @ self.X), moments

    def scatter_with(self, weights: Array) -> Array:
        """Give w'X'X for (problems, outputs, features) weights."""
        if "gram" in vars(self) and self.tall:
            return weights @ self.gram
        return weights @ self.X.mT @ self.X


def _solve_definite(matrices: Array, rows: Array) -> Array:
    """Divide rows by stacked positive definite matrices."""
    if matrices.shape[1] >= _WIDE:
        with suppress(np.linalg.LinAlgError):  # rounding can make them indefinite
            # NumPy's factorisation, unlike SciPy's, lets other threads run.
            factors = np.linalg.cholesky(matrices.mT)
            solved = [lapack.dpotrs(f.T, b.T)[0].T for f, b in zip(factors, rows)]
            return np.array(solved)
    return np.linalg.solve(matrices, rows.mT).mT


def fit_ridge(
    features: Features, targets: Array, alpha: float, weights: Array | None = None
) -> tuple[Array, Array]:
    """Fit ridge regressions to (labellings, outputs, trials) targets.

    ``weights`` of the trials enter the means and the covariance with the target. That
    of the features is left as it is, and so stays free of the labels.
    """
    n_problems, n = len(features.gram), targets.shape[2]
    if weights is None:
        level = targets.mean(axis=2)
    else:
        level = np.vecdot(targets, weights[:, None]) / n
        targets = (targets - level[..., None]) * weights[:, None]
    solved, _ = features.solve(np.full(n_problems, alpha), targets.reshape(-1, n))
    solved = solved.reshape(n_problems, *targets.shape[:2], -1)
    if weights is None:
        return solved, np.broadcast_to(level, solved.shape[:3])
    return solved, level - np.vecdot(solved, features.moments(weights / n)[:, :, None])


def fit_ridge_classifier(
    features: Features, Y: Array, n_classes: int, alpha: float, priors: Array | None
) -> tuple[Array, Array]:
    """Fit ridge regressions on targets of +-1 per class."""
    codes = np.arange(1 if n_classes == 2 else 0, n_classes)
    targets = 2.0 * (Y[:, None] == codes[:, None]) - 1
    weights = None if priors is None else class_weights(Y, priors)
    return fit_ridge(features, targets, alpha, weights)


def fit_lda(
    features: Features, Y: Array, n_classes: int, priors: Array | None = None
) -> tuple[Array, Array]:
    """Fit LDA, giving log odds or each class's log score.

    The covariance is (1 - s) S_within + s m I. Ledoit and Wolf's s and the mean
    variance m come from the total covariance, from which S_within differs by the
    low-rank scatter of the class means; Woodbury's identity takes that out.
    """
    gram, n, size = features.gram, Y.shape[1], features.size
    shrinkage = ledoit_wolf(gram, n**2 * features.fourth_moment(), n, size)
    shrinkage = shrinkage.clip(1e-4, 1 - 1e-4)
    level = np.einsum("wii->w", gram) / size
    penalty = np.where(level > 0, level, 1) * shrinkage / (1 - shrinkage)
    scale = (n / (1 - shrinkage))[:, None, None, None]
    if n_classes == 2:
        ones = Y.sum(axis=1)
        product = ones * (n - ones)
        # The features are centred, so one class's sum gives the difference of means.
        solved, difference = features.solve(penalty, Y * (n / product)[:, None])
        distance = np.vecdot(solved, difference)
        gain = scale[..., 0, 0] / (1 - distance * product / n)
        solved *= gain[..., None]
        middle = 0.5 - ones / n  # as a multiple of difference
        odds = ones / (n - ones) if priors is None else priors[1] / priors[0]
        return solved[:, :, None], (np.log(odds) - middle * distance * gain)[..., None]
    member = Y[:, None] == np.arange(n_classes)[:, None]
    counts = member.sum(axis=2)
    solved, means = (
        part.reshape(len(gram), len(Y), n_classes, size)
        for part in features.solve(penalty, (member / counts[..., None]).reshape(-1, n))
    )
    downdate = np.eye(n_classes) - solved @ means.mT * counts[:, None]
    weights = scale * np.linalg.solve(downdate, solved)
    shares = counts / n if priors is None else priors
    return weights, np.log(shares) - np.vecdot(weights, means) / 2
