"""Trials that are alike in their confounds, and so may exchange labels."""

import numpy as np
import pandas as pd

from ..core.checks import Array
from ..core.labels import Labels

#: Trials with similar confounds exchange labels in sets of at least this size.
_MIN_STRATUM = 4


def is_discrete(values: pd.Series) -> bool:
    """Tell categories, or a few numbers, from a measurement."""
    return isinstance(values.dtype, pd.CategoricalDtype) or values.nunique() <= 5


def centred_targets(labels: Labels) -> Array:
    """Give the labels as centred columns."""
    values = labels.targets()
    values = np.eye(len(labels.classes))[labels.y] if labels.classes else values
    return values - values.mean(axis=0)


class Strata:
    """Sets of trials that are alike in their confounds."""

    def __init__(self, labels: Labels, table: pd.DataFrame) -> None:
        discrete = [name for name, column in table.items() if is_discrete(column)]
        codes = np.c_[0 * labels.rows, *(pd.factorize(table[k])[0] for k in discrete)]
        self._categories = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
        values = table.drop(columns=discrete).to_numpy(float)
        values = (values - values.mean(axis=0)) / values.std(axis=0)
        self._propensity = values[:, 0] if values.shape[1] else None
        if values.shape[1] > 1:  # it is enough to be alike in what goes with the labels
            fitted = values @ np.linalg.lstsq(values, centred_targets(labels))[0]
            index = np.linalg.svd(fitted, False)[0][:, 0]
            self._propensity = index * np.sign(index @ values.sum(axis=1))

    def __call__(self, cells: Array) -> Array:
        """Divide cells into strata."""
        keys = np.c_[cells, self._categories]
        cells = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        if self._propensity is None:
            return cells
        order, sizes = np.lexsort((self._propensity, cells)), np.bincount(cells)
        counts = (sizes // _MIN_STRATUM).clip(1)
        rank = np.empty(len(cells), dtype=int)
        rank[order] = np.arange(len(cells)) - (sizes.cumsum() - sizes)[cells[order]]
        return (counts.cumsum() - counts)[cells] + rank * counts[cells] // sizes[cells]
