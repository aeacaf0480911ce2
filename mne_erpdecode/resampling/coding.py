"""A confound as columns of a regression."""

import numpy as np
import pandas as pd

from ..core.checks import Array
from ..core.labels import Labels

_KNOTS = np.array([0.05, 0.275, 0.5, 0.725, 0.95])


def is_discrete(values: pd.Series) -> bool:
    """Tell categories, or a few numbers, from a measurement."""
    return isinstance(values.dtype, pd.CategoricalDtype) or values.nunique() <= 5


def joined_confounds(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack tables, in which a column can have other categories each time."""
    table = pd.concat(tables, ignore_index=True)
    return table.astype(dict.fromkeys(tables[0].select_dtypes("category"), "category"))


def regressors(values: pd.Series) -> Array:
    """Give a column for each category, or a natural cubic spline of a number."""
    if is_discrete(values):
        return pd.get_dummies(values.astype(str), drop_first=True).to_numpy(float)
    x = values.to_numpy(float)
    x = (x - x.mean()) / x.std()
    knots = np.unique(np.quantile(x, _KNOTS if len(x) >= 50 else _KNOTS[::2]))
    if len(knots) < 3:
        return x[:, None]
    cubes = (x[:, None] - knots).clip(0) ** 3
    bends = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return np.c_[x, bends[:, :-1] - bends[:, -1:]]


def confound_columns(labels: Labels) -> list[Array]:
    """Give the regressors of each confound, if there are any."""
    table = labels.confounds
    return [] if table is None else [regressors(column) for _, column in table.items()]
