"""Correlations between dissimilarity matrices, also with the classes permuted."""

from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from scipy.spatial.distance import squareform
from scipy.stats import rankdata

from ..core.checks import Array
from ..core.parallel import chunks
from .models import upper_triangle

Method: TypeAlias = Literal["spearman", "pearson", "rho_a"]
METHODS = {"spearman": "Spearman", "pearson": "Pearson", "rho_a": "Rho-a"}

#: How many cells are worked on at a time.
_CHUNK = 2**17
#: A residual of a unit vector that is shorter than this is rounding error.
_TINY = 1e-7


def _unit_length(vectors: Array, floor: Array | float) -> Array:
    """Scale to unit length; vectors no longer than ``floor`` become zero."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > floor, length, np.inf)


def _round_for_ties(values: Array) -> Array:
    """Round away the last bits, in which equal accuracies or model values differ."""
    reach = np.abs(values).max(axis=-1, keepdims=True)
    return np.ldexp(values, 42 - np.frexp(reach)[1]).round()


def _standardise(values: Array, method: Method) -> Array:
    if method != "pearson":
        values = rankdata(_round_for_ties(values), axis=-1)
    if method == "rho_a":  # Spearman's rho, were ties broken at random
        n = values.shape[-1]
        return (values - (n + 1) / 2) / np.sqrt((n**3 - n) / 12)
    floor = 1e-12 * np.linalg.norm(values, axis=-1, keepdims=True)
    return _unit_length(values - values.mean(axis=-1, keepdims=True), floor)


def standardised(matrices: Array, method: Method, mask: Array | None = None) -> Array:
    """Give the cells or their ranks, centred and of length 1.

    The inner product of two such vectors is their correlation. Cells outside
    ``mask`` are left out of that, and are 0.
    """
    size = matrices.shape[-1]
    vectors = np.zeros((len(matrices), size * (size - 1) // 2))
    used = slice(None) if mask is None or mask.all() else mask
    for chunk in chunks(len(matrices), _CHUNK / vectors.shape[1]):
        values = upper_triangle(matrices[chunk])[:, used]
        vectors[chunk, used] = _standardise(values, method)
    return vectors


class ModelFit:
    """Correlates data with one model, beyond what the ``others`` explain.

    All are vectors from :func:`standardised`, with one mask ``has_value``. A
    permutation reorders the classes of the model's residual, given the others, and
    partials them out again (Dekker et al., 2007). Without others that is the plain,
    exact Mantel test.
    """

    def __init__(
        self, data: Array, model: Array, others: Array, has_value: Array
    ) -> None:
        _, values, axes = np.linalg.svd(others, full_matrices=False)
        self._others = axes[values > _TINY]
        #: The part of the model that the others do not explain; zeros if there is none.
        self.unique = self._without_others(model)
        self.has_value, self._has_all_values = has_value, has_value.all()
        self._matrix = squareform(np.where(has_value, self.unique, np.nan))
        self._pairs = np.triu_indices(len(self._matrix), 1)
        self._data = self._without_others(data) if len(others) else data

    def _without_others(self, vectors: Array) -> Array:
        """Partial out the other models, and scale what is left to unit length."""
        if len(self._others):
            vectors = vectors - np.dot(vectors @ self._others.T, self._others)
        return _unit_length(vectors, _TINY)

    def reordered(self, orders: Array) -> Array:
        """Give the model's unique part in each order, as (orders, cells).

        An order that moves missing cells leaves fewer that both matrices have. The
        vector is then longer than 1, as the data's is shorter in those cells.
        """
        rows, columns = (orders[:, index] for index in self._pairs)
        moved = self._matrix.take(rows * len(self._matrix) + columns)
        if self._has_all_values:
            return self._without_others(moved)
        both = self.has_value & ~np.isnan(moved)
        count = both.sum(axis=1, keepdims=True).clip(1)
        moved = np.where(both, moved, 0)
        moved -= both * moved.sum(axis=1, keepdims=True) / count
        stretch = np.sqrt(self.has_value.sum() / count)
        return self._without_others(moved) * stretch

    def is_unchanged(self, models: Array) -> Array:
        """Tell which of the reordered models are still the model."""
        return models @ self.unique > (1 - 1e-10) * np.sqrt(np.vecdot(models, models))

    def correlations(self, models: Array) -> Array:
        """Give the (orders, windows) correlations of reordered models."""
        return (models @ self._data.T).clip(-1, 1)

    @cached_property
    def _cells_of_class(self) -> Array:
        """The (classes, classes - 1) positions of each class's cells."""
        size, index = len(self._matrix), squareform(np.arange(len(self.unique)))
        return index[~np.eye(size, dtype=bool)].reshape(size, -1)

    @cached_property
    def _data_of_class(self) -> Array:
        return self._data.T[self._cells_of_class]

    def studentised(self, models: Array) -> tuple[Array, Array]:
        """Give the correlations, and their ratio to the spread of classes' shares."""
        by_class = models.take(self._cells_of_class, axis=1).transpose(1, 0, 2)
        shares = by_class @ self._data_of_class
        correlations = shares.sum(axis=0) / 2  # a cell belongs to two classes
        weights = np.vecdot(by_class, by_class)
        weights *= 2 / weights.sum(axis=0).clip(_TINY)
        shares -= weights[..., None] * correlations
        spread = np.einsum("i...,i...->...", shares, shares)
        # This term bounds the ratio, and keeps its order.
        spread += correlations**2 / len(shares)
        return correlations.clip(-1, 1), correlations / np.sqrt(spread + _TINY**2)


def ceiling_bounds(subjects: Array, method: Method) -> list[Array]:
    """Correlate each subject with the mean of the others, and with that of all.

    Takes standardised (subjects, windows, cells), and gives two (subjects, windows).
    """
    total = subjects.sum(axis=0)
    means = (_unit_length(pooled, _TINY) for pooled in (total - subjects, total))
    return [np.vecdot(subjects, _standardise(mean, method)) for mean in means]
