"""Testing whether an estimator's output is a linear function of the data."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from numbers import Real

import numpy as np
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.calibration import CalibratedClassifierCV
from sklearn.model_selection import ParameterGrid
from sklearn.multiclass import OneVsOneClassifier
from sklearn.svm import LinearSVC

from ..core.checks import Array
from ..core.estimator import TrialClassifier
from .estimators import components_of, fitted, last_step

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
    if isinstance(estimator, TrialClassifier):
        return bool(estimator._tags.linear)
    for component in components_of(estimator):
        if isinstance(component, TrialClassifier) and not component._tags.linear:
            return False
    rng = np.random.default_rng(0)
    quantile = (rankdata(y) / len(y)).reshape(-1, *[1] * len(shape))
    noise, pattern = rng.standard_normal((len(y), *shape)), rng.standard_normal(shape)
    probe = noise * (0.5 + quantile) + 2 * quantile * pattern
    with warnings.catch_warnings(action="ignore"):
        return all(_seems_linear(m, probe, y, groups) for m in _candidates(estimator))


def _seems_linear(
    model: BaseEstimator, X: Array, y: Array, groups: Array | None
) -> bool:
    """Tell whether a model is linear, or is one that a search cannot fit at all."""
    with suppress(Exception):
        return linear_output(_with_margins(fitted(model, X, y, groups)), X) is not None
    with suppress(Exception):
        fitted(model, np.abs(X), y, groups)
        return False  # it takes positive values only, as a logarithm does
    return True


def _candidates(estimator: BaseEstimator) -> Iterator[BaseEstimator]:
    """Yield the estimator with each search or wrapper replaced by its inner models."""
    if inner_models := _inner_models(estimator):
        for inner in inner_models:
            yield from _candidates(inner)
        return
    for name, component in estimator.get_params().items():
        if inner_models := _inner_models(component):
            for inner in inner_models:
                yield from _candidates(clone(estimator).set_params(**{name: inner}))
            return
    yield estimator


def _inner_models(model: object) -> list[BaseEstimator]:
    """List the models that a search chooses from, or whose outputs a wrapper combines.

    One sigmoid keeps the order of a model's outputs. The mean of several does not, as
    in calibration over folds or soft voting: it can grow with the spread of the data.
    """
    if isinstance(model, CalibratedClassifierCV):
        if model.ensemble or model.method == "isotonic":
            return []
        return [LinearSVC() if model.estimator is None else model.estimator]
    if isinstance(model, OneVsOneClassifier):
        return [model.estimator]
    grids = getattr(model, "param_grid", getattr(model, "param_distributions", None))
    if grids is None or not hasattr(model, "estimator"):
        return []
    # Of a range of numbers, such as a polynomial's degrees, the two ends are enough.
    ends = [
        {name: _extremes(values) for name, values in grid.items()}
        for grid in ([grids] if isinstance(grids, Mapping) else grids)
    ]
    return [
        clone(model.estimator).set_params(**clone(chosen, safe=False))
        for chosen in ParameterGrid(ends)
    ]


def _extremes(values: object) -> list[object]:
    """Keep the smallest and the largest of any numbers, and all other values."""
    if hasattr(values, "rvs"):  # a distribution of scipy.stats
        values = values.rvs(size=200, random_state=0).tolist()
    assert isinstance(values, Iterable)
    choices = list(values)
    numbers = sorted({value for value in choices if isinstance(value, Real)})
    others = [value for value in choices if not isinstance(value, Real)]
    return [*numbers[:1], *numbers[1:][-1:], *others]


def _with_margins(model: BaseEstimator) -> BaseEstimator:
    """Make an SVM of several classes give its margins, rather than count votes."""
    if hasattr(svm := last_step(model), "decision_function_shape"):
        svm.decision_function_shape = "ovo"
    return model
