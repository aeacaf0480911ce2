"""Whether an estimator weighs the data and does nothing else."""

import warnings
from collections.abc import Iterator
from numbers import Number

import numpy as np
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, clone, is_regressor

from ..core.checks import Array
from ..core.estimator import TrialClassifier
from .estimators import fitted, last_step, nested_parts

_N_MIXTURES = 8


def linear_output(model: BaseEstimator, X: Array) -> Array | None:
    """Give a fitted model's (trials, outputs) values, if they are linear in ``X``.

    They are if the value of a mixture of two trials is that mixture of their values.
    """
    method = "predict" if is_regressor(model) else "decision_function"
    if (output := getattr(model, method, None)) is None:
        return None
    n = min(len(X) // 2, _N_MIXTURES)
    mixtures = (X[:n] + 2 * X[-n:]) / 3
    values = np.asarray(output(np.concatenate([X, mixtures])))
    values, mixed = np.split(values.reshape(len(values), -1), [len(X)])
    error = np.abs((values[:n] + 2 * values[-n:]) / 3 - mixed)
    rounding = 1e-4 * values.std(axis=0) + 1e-12 * np.abs(values).max(axis=0)
    return values if (error <= rounding).all() else None


def is_linear(
    estimator: BaseEstimator, shape: tuple[int, ...], y: Array, groups: Array | None
) -> bool:
    """Find out by fitting a scikit-learn estimator, which has no tag that says so.

    ``shape`` is that of a trial. It is fitted on random values that carry the
    labels, since a model that finds nothing can be constant.
    """
    ours = (p for p in nested_parts(estimator) if isinstance(p, TrialClassifier))
    if not all(part._tags.linear for part in ours):
        return False
    rng = np.random.default_rng(0)
    place = (rankdata(y) / len(y)).reshape(-1, *[1] * len(shape))
    noise, pattern = rng.standard_normal((len(y), *shape)), rng.standard_normal(shape)
    probe = noise * (0.5 + place) + 2 * place * pattern
    try:
        with warnings.catch_warnings(action="ignore"):
            models = (fitted(model, probe, y, groups) for model in _choices(estimator))
            return all(
                linear_output(_with_margins(model), probe) is not None
                for model in models
            )
    except Exception:  # a linear model takes any values; a logarithm does not
        return False


def _choices(estimator: BaseEstimator) -> Iterator[BaseEstimator]:
    """Yield the estimator, and a copy for each kernel or step that a search may choose.

    Numbers, such as the strength of a penalty, do not decide whether a model is linear.
    """
    yield estimator
    for position, part in enumerate(nested_parts(estimator)):
        for name in "param_grid", "param_distributions":
            grids = getattr(part, name, [])
            for grid in [grids] if isinstance(grids, dict) else grids:
                for pinned in _pinned(grid):
                    copy = clone(estimator)
                    setattr(list(nested_parts(copy))[position], name, pinned)
                    yield copy


def _pinned(grid: dict[str, object]) -> Iterator[dict[str, object]]:
    """Yield a search's grid with each value that is no number as the only one."""
    for key, values in grid.items():
        for value in values if isinstance(values, list | tuple | np.ndarray) else []:
            if isinstance(value, bool) or not isinstance(value, Number):
                yield grid | {key: [value]}


def _with_margins(model: BaseEstimator) -> BaseEstimator:
    """Make an SVM of several classes give its margins, rather than count votes."""
    if hasattr(svm := last_step(model), "decision_function_shape"):
        svm.decision_function_shape = "ovo"
    return model
