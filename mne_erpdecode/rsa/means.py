"""Class means of the training and the test trials of each fold.

Patterns are shaped (trials, windows, channels), and means (classes, windows, channels).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..core.checks import Array
from ..resampling.confounds import Removal


def squared_distances(products: Array) -> Array:
    """Turn (..., classes, classes) inner products into squared distances."""
    squares = np.einsum("...kk->...k", products)
    return squares[..., None] + squares[..., None, :] - 2 * products


class ClassSums:
    """Sums some of the trials, class by class."""

    def __init__(self, y: Array, n_classes: int, rows: Array) -> None:
        self.rows, self.counts = rows, np.bincount(y[rows], minlength=n_classes)
        by_class = rows[np.argsort(y[rows], kind="stable")]
        self._matrix = sparse.csr_array(
            (np.ones(len(rows)), by_class, np.r_[0, self.counts.cumsum()]),
            shape=(n_classes, len(y)),
        )

    def __call__(self, patterns: Array) -> Array:
        """Give the sums; those of absent classes are zero."""
        sums = self._matrix @ patterns.reshape(len(patterns), -1)
        return sums.reshape(-1, *patterns.shape[1:])

    def means(self, patterns: Array) -> Array:
        """Give the means; those of absent classes are zero."""
        return self(patterns) / self.counts.clip(1)[:, None, None]


class ClassFold(NamedTuple):
    """The trials that a fold tests, and all that it does not train on."""

    test: ClassSums
    left_out: ClassSums
    n_train: Array  #: per class


class ClassFolds:
    """The folds of an analysis, with the trials' classes."""

    def __init__(
        self,
        y: Array,
        splits: Sequence[tuple[Array, Array]],
        removal: Removal | None = None,
    ) -> None:
        self.removal = removal
        n_classes, trials = int(y.max()) + 1, np.arange(len(y))
        self.y, self.all = y, ClassSums(y, n_classes, trials)
        self._folds = []
        for train, test in splits:
            left_out = ClassSums(y, n_classes, np.delete(trials, train))
            is_same = np.array_equal(test, left_out.rows)
            tested = left_out if is_same else ClassSums(y, n_classes, test)
            self._folds.append(
                ClassFold(tested, left_out, self.all.counts - left_out.counts)
            )
        #: (folds, classes): whether the fold tests the class.
        self.is_tested = np.array([fold.test.counts > 0 for fold in self._folds])
        rows = np.concatenate([fold.left_out.rows for fold in self._folds])
        #: Whether each trial is left out of exactly one training set.
        self.is_partition = np.array_equal(np.sort(rows), trials)

    def __len__(self) -> int:
        return len(self._folds)

    def __iter__(self) -> Iterator[ClassFold]:
        return iter(self._folds)

    def cleaned(self, patterns: Array, fold: ClassFold) -> Array:
        """Remove any confounds, with slopes fitted on the fold's training trials."""
        if self.removal is None:
            return patterns
        return self.removal(patterns, self.training_rows(fold))

    def training_rows(self, fold: ClassFold) -> Array:
        """Give the trials that a fold trains on."""
        return np.delete(self.all.rows, fold.left_out.rows)

    def without_offsets(self, patterns: Array) -> Array:
        """Remove the groups' offsets, fitted beside the classes and the confounds."""
        assert self.removal is not None
        if len(self.removal.within) < 2:
            return patterns
        groups, classes = (np.eye(x.max() + 1)[x] for x in self.removal.within)
        others = linalg.orth(np.c_[classes, self.removal.basis], 1e-8)
        weights = linalg.pinv(groups - others @ (others.T @ groups), atol=1e-8)
        return patterns - np.tensordot(groups, np.tensordot(weights, patterns, 1), 1)

    def borrowed_shares(self, fold: ClassFold) -> Array:
        """Tell how much of the training means' noise the removal gives to test trials.

        For each test trial and other class, that is a multiple of the difference
        between the training means of its own class and the other.
        """
        assert self.removal is not None
        train, test = self.training_rows(fold), fold.test.rows
        weights, basis, _ = self.removal.weights(train)
        averaging = (self.y[train] == np.arange(len(fold.n_train))[:, None]).T
        averaging = averaging / fold.n_train
        class_confounds = averaging.T @ basis[train]
        # The weights of the training trials in the cleaned class means.
        to_means = averaging - weights.T @ class_confounds.T
        own, covariances = self.y[test], weights @ to_means
        midpoints = (class_confounds[own, None] + class_confounds) / 2
        differences = covariances.T[own, None] - covariances.T
        shared = np.vecdot(midpoints - basis[test, None], differences)
        variances = squared_distances(to_means.T @ to_means)[own]
        return shared / np.where(variances > 1e-12, variances, np.inf)

    def means(self, patterns: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each fold's training and test means."""
        total = self.all(patterns)
        for fold in self:
            cleaned = self.cleaned(patterns, fold)
            total = total if cleaned is patterns else self.all(cleaned)
            left_out = fold.left_out(cleaned)
            test = left_out if fold.test is fold.left_out else fold.test(cleaned)
            yield (
                (total - left_out) / fold.n_train[:, None, None],
                test / fold.test.counts.clip(1)[:, None, None],
            )
