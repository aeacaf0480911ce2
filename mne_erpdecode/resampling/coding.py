"""A confound as columns of a regression."""

from itertools import combinations

import numpy as np
import pandas as pd

from ..core.checks import Array
from ..core.labels import Labels

_KNOTS = np.array([0.05, 0.275, 0.5, 0.725, 0.95])
#: A value stands apart if this share of the trials has it, and thrice any other's.
_COMMON_SHARE = 0.1
#: Interactions take at most one column for so many trials.
_TRIALS_PER_PRODUCT = 20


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
    shares = values.value_counts(normalize=True)
    if shares.iloc[0] >= max(_COMMON_SHARE, 3 * shares.iloc[1]):
        # Such as the size 0 of all trials without a blink, which would crowd the knots.
        is_other = (values != shares.index[0]).to_numpy()
        others = _spline(values[is_other].to_numpy(float))
        return np.c_[is_other, others[is_other.cumsum() - 1] * is_other[:, None]]
    return _spline(values.to_numpy(float))


def _spline(x: Array) -> Array:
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


def interactions(variables: list[pd.Series], n_trials: int) -> Array:
    """Give products that let one confound's slope depend on another, as many as fit."""
    linear = [
        regressors(values) if is_discrete(values) else values.to_numpy(float)[:, None]
        for values in variables
    ]
    linear = [(x - x.mean(axis=0)) / x.std(axis=0).clip(1e-300) for x in linear]
    products = np.zeros((len(variables[0]), 0))
    for a, b in sorted(combinations(linear, 2), key=lambda x: x[0].size * x[1].size):
        if products.shape[1] + a.shape[1] * b.shape[1] > n_trials / _TRIALS_PER_PRODUCT:
            break
        products = np.c_[products, (a[:, :, None] * b[:, None]).reshape(len(a), -1)]
    return products
