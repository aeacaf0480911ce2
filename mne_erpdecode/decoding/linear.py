"""Shrinkage LDA and ridge for many problems and many labellings at once.

A problem is one window or searchlight, and a labelling is the true labels or one
permutation of them. Both models invert a matrix that does not depend on the labels, so
labellings are just more columns on the right-hand side. ``Y`` is (labellings, trials),
and weights are (problems, labellings, outputs, features).
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..core.checks import Array
from ..core.linalg import ledoit_wolf
from ..core.neighbourhoods import neighbourhood_features
from ..resampling.balancing import class_weights

#: From this many features on, a loop over the problems costs less than it saves.
_MANY_FEATURES = 48


class Products:
    """X'X of all trials, from which X'X of any large subset follows.

    Folds share most of their trials, so subtracting the few left out is quicker.
    """

    def __init__(self, X: Array) -> None:
        self.X = X - X.mean(axis=1, keepdims=True)
        self.of_all_trials = self.X.mT @ self.X

    @staticmethod
    def is_worthwhile(X: Array, rows: Array) -> bool:
        """Tell whether that saves time for ``rows`` of ``X``, which must not repeat."""
        n = len(rows)
        return (
            _MANY_FEATURES <= X.shape[2] <= n
            and 3 * n >= 2 * X.shape[1]
            and n == len(set(rows.tolist()))
        )

    def of(self, rows: Array) -> Array | None:
        """Give X'X of these trials about their mean, unless rounding would spoil it."""
        left_out = np.delete(self.X, rows, axis=1)
        shift = left_out.sum(axis=1, keepdims=True) / np.sqrt(len(rows))
        left_out = np.concatenate([left_out, shift], axis=1)
        of_rows = left_out.mT @ left_out
        np.subtract(self.of_all_trials, of_rows, out=of_rows)
        before, after = self.of_all_trials.diagonal(0, 1, 2), of_rows.diagonal(0, 1, 2)
        return of_rows if (after >= 1e-4 * before).all() else None


@dataclass
class CentredFeatures:
    """Centred (sheets, trials, columns) data, of which each problem takes some columns.

    Products over trials are made once per sheet, however many problems share a column.
    """

    X: Array
    members: Array | None = None  #: (subsets, features), no more features than trials
    products: Array | None = None  #: X'X of each sheet, if that is known

    @property
    def n_features(self) -> int:
        """The number of features of one problem."""
        return self.X.shape[2] if self.members is None else self.members.shape[1]

    @property
    def is_tall(self) -> bool:
        """Whether there are at least as many trials as features."""
        return self.n_features <= self.X.shape[1]

    @cached_property
    def gram(self) -> Array:
        """X'X, or XX' if that is smaller; both have the same eigenvalues."""
        X, members = self.X, self.members
        if not self.is_tall:
            return X @ X.mT
        products = X.mT @ X if self.products is None else self.products
        if members is None:
            return products
        cells = members[:, :, None] * X.shape[2] + members[:, None]
        picked = products.reshape(len(X), -1).take(cells.ravel(), axis=1)
        return picked.reshape(-1, self.n_features, self.n_features)

    def fourth_moment(self) -> Array:
        """Give the mean fourth power of the trials' lengths."""
        if self.members is None:
            return (np.vecdot(self.X, self.X) ** 2).mean(axis=1)
        squares = self.X**2 @ np.eye(self.X.shape[2])[self.members].sum(axis=1).T
        return np.einsum("snm,snm->sm", squares, squares).ravel() / self.X.shape[1]

    def moments(self, targets: Array) -> Array:
        """Give t'X for each row t of ``targets``."""
        return neighbourhood_features(targets @ self.X, self.members)

    def solve(self, penalty: Array, targets: Array) -> tuple[Array, Array]:
        """Give t'X (X'X + penalty)^-1 and t'X for each row t of ``targets``."""
        gram = self.gram.copy()
        np.einsum("wii->wi", gram)[:] += penalty[:, None]
        right = moments = self.moments(targets)
        if not self.is_tall:
            right = np.broadcast_to(targets, (len(gram), *targets.shape))
        if len(targets) > gram.shape[1]:
            solved = right @ np.linalg.inv(gram)
        else:
            solved = _solve_definite(gram, right)
        return (solved if self.is_tall else solved @ self.X), moments

    def scatter_with(self, weights: Array) -> Array:
        """Give w'X'X for (problems, outputs, features) weights."""
        if "gram" in vars(self) and self.is_tall:
            return weights @ self.gram
        return weights @ self.X.mT @ self.X


def _solve_definite(matrices: Array, rows: Array) -> Array:
    """Give ``rows @ inv(matrices)`` for stacked positive definite matrices."""
    if matrices.shape[1] >= _MANY_FEATURES:
        with suppress(np.linalg.LinAlgError):  # rounding can make them indefinite
            # NumPy's factorisation, unlike SciPy's, lets other threads run.
            factors = np.linalg.cholesky(matrices.mT)
            solved = [lapack.dpotrs(f.T, b.T)[0].T for f, b in zip(factors, rows)]
            return np.array(solved)
    return np.linalg.solve(matrices, rows.mT).mT


def fit_ridge(
    features: CentredFeatures,
    targets: Array,
    alpha: float,
    weights: Array | None = None,
) -> tuple[Array, Array]:
    """Fit ridge regressions to (labellings, outputs, trials) targets.

    ``weights`` of the trials enter the means and the covariance with the target. The
    features' covariance is not weighted, so that it does not depend on the labels.
    """
    n_problems, n = len(features.gram), targets.shape[2]
    if weights is None:
        mean_target = targets.mean(axis=2)
    else:
        mean_target = np.vecdot(targets, weights[:, None]) / n
        targets = (targets - mean_target[..., None]) * weights[:, None]
    solved, _ = features.solve(np.full(n_problems, alpha), targets.reshape(-1, n))
    solved = solved.reshape(n_problems, *targets.shape[:2], -1)
    if weights is None:
        return solved, np.broadcast_to(mean_target, solved.shape[:3])
    mean_features = features.moments(weights / n)[:, :, None]
    return solved, mean_target - np.vecdot(solved, mean_features)


def fit_ridge_classifier(
    features: CentredFeatures,
    Y: Array,
    n_classes: int,
    alpha: float,
    priors: Array | None,
) -> tuple[Array, Array]:
    """Fit ridge regressions on targets of +-1 per class."""
    codes = np.arange(1 if n_classes == 2 else 0, n_classes)
    targets = 2.0 * (Y[:, None] == codes[:, None]) - 1
    weights = None if priors is None else class_weights(Y, priors)
    return fit_ridge(features, targets, alpha, weights)


def fit_lda(
    features: CentredFeatures, Y: Array, n_classes: int, priors: Array | None = None
) -> tuple[Array, Array]:
    """Fit LDA, giving log odds or each class's log score.

    The covariance is (1 - s) S_within + s m I. Ledoit and Wolf's s and the mean
    variance m come from the total covariance, from which S_within differs by the
    low-rank scatter of the class means; Woodbury's identity takes that out.
    """
    gram, n, size = features.gram, Y.shape[1], features.n_features
    shrinkage = ledoit_wolf(gram, n**2 * features.fourth_moment(), n, size)
    shrinkage = shrinkage.clip(1e-4, 1 - 1e-4)
    m = np.einsum("wii->w", gram) / size
    penalty = np.where(m > 0, m, 1) * shrinkage / (1 - shrinkage)
    scale = (n / (1 - shrinkage))[:, None, None, None]
    if n_classes == 2:
        n_second = Y.sum(axis=1)
        product = n_second * (n - n_second)
        # The features are centred, so one class's sum gives the difference of means.
        solved, difference = features.solve(penalty, Y * (n / product)[:, None])
        distance = np.vecdot(solved, difference)
        gain = scale[..., 0, 0] / (1 - distance * product / n)
        solved *= gain[..., None]
        middle = 0.5 - n_second / n  # as a multiple of difference
        odds = n_second / (n - n_second) if priors is None else priors[1] / priors[0]
        return solved[:, :, None], (np.log(odds) - middle * distance * gain)[..., None]
    member = Y[:, None] == np.arange(n_classes)[:, None]
    counts = member.sum(axis=2)
    solved, means = (
        rows.reshape(len(gram), len(Y), n_classes, size)
        for rows in features.solve(penalty, (member / counts[..., None]).reshape(-1, n))
    )
    downdate = np.eye(n_classes) - solved @ means.mT * counts[:, None]
    weights = scale * np.linalg.solve(downdate, solved)
    shares = counts / n if priors is None else priors
    return weights, np.log(shares) - np.vecdot(weights, means) / 2
