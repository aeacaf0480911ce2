"""Reading and checking the model matrices that users pass."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.checks import Array, warn
from ..core.joining import listing, positions
from ..core.types import Label
from ..exceptions import ValidityWarning

Models: TypeAlias = Mapping[str, ArrayLike | pd.DataFrame]


def upper_triangle(matrices: Array) -> Array:
    """Give the values above the diagonal, row by row, along the last axis."""
    rows, columns = np.triu_indices(matrices.shape[-1], 1)
    return matrices[..., rows, columns]


def _in_class_order(model: pd.DataFrame, classes: list[Label], name: str) -> Array:
    remedy = (
        "Label its index and its columns with the classes, or pass an array in the "
        "order of `classes`."
    )
    rows, columns = (
        positions(classes, axis, f"The model {name!r}", remedy) for axis in model.axes
    )
    return model.iloc[rows, columns].to_numpy(dtype=float, na_value=np.nan)


def _is_in_numeric_order(classes: list[Label]) -> bool:
    """Tell whether names that differ only by their numbers come in rising order."""
    series: dict[tuple[str, ...], list[list[float]]] = {}
    for label in classes:
        parts = re.split(r"((?:(?<!\w)-)?\d+(?:\.\d+)?)", str(label))
        series.setdefault(tuple(parts[::2]), []).append(list(map(float, parts[1::2])))
    return all(numbers == sorted(numbers) for numbers in series.values())


def _with_missing_pairs(matrix: Array) -> Array:
    """Mirror a matrix that has only one triangle; else make its NaNs symmetric."""
    if (
        np.isnan(upper_triangle(matrix)).all()
        or np.isnan(upper_triangle(matrix.T)).all()
    ):
        return np.fmax(matrix, matrix.T)
    return np.where(np.isnan(matrix.T), np.nan, matrix)


def _as_table(model: object) -> Any:
    """Give an RDM result of a single matrix as a table, and anything else as it is."""
    classes, data = getattr(model, "classes", None), getattr(model, "data", [])
    if classes is None or np.size(data) != len(classes) ** 2:
        return model
    return pd.DataFrame(np.reshape(data, (len(classes), -1)), classes, classes)


def _read_model(
    model: ArrayLike | pd.DataFrame, classes: list[Label], name: str
) -> Array:
    if isinstance(model, pd.DataFrame):
        model = _in_class_order(model, classes, name)
    try:
        matrix: Array = np.ma.array(model, dtype=float).filled(np.nan)
    except (TypeError, ValueError):
        raise TypeError(
            f"The model {name!r} must be a square array or DataFrame of numbers, got "
            f"{type(model).__name__}. Take one matrix of an RDM result as "
            "pandas.DataFrame(rdm.data[i], rdm.classes, rdm.classes), or of "
            "rsatoolbox's RDMs as rdms.get_matrices()[i]."
        ) from None
    size = len(classes)
    if matrix.shape != (size, size):
        raise ValueError(
            f"The model {name!r} has the shape {matrix.shape}, but there are {size} "
            f"classes. Pass a {size} x {size} matrix in the order of `classes`."
        )
    matrix = _with_missing_pairs(np.asarray(matrix))
    upper, lower = upper_triangle(matrix), upper_triangle(matrix.T)
    upper, lower = upper[~np.isnan(upper)], lower[~np.isnan(lower)]
    if len(upper) < 3:
        raise ValueError(
            f"The model {name!r} has values for {len(upper)} pairs of classes, and a "
            "correlation needs 3. The others are masked or NaN."
        )
    is_finite = np.isfinite([upper, lower]).all()
    if not is_finite or np.abs(upper - lower).max() > 1e-5 * np.abs(upper).max():
        raise ValueError(
            f"The model {name!r} must be symmetric, and finite off the diagonal. Fill "
            "both of its triangles, with NaN for pairs to leave out."
        )
    if np.ptp(upper) <= 1e-12 * np.abs(upper).max():
        raise ValueError(
            f"The model {name!r} makes all classes equally dissimilar, so nothing can "
            "correlate with it. To test for any difference, pass the RDMs themselves "
            "to group_statistics, computed with metric='crossnobis'."
        )
    if matrix.diagonal().min() >= upper.max():
        warn(
            f"The model {name!r} is largest on its diagonal, as similarities are. Pass "
            "dissimilarities, such as 1 minus it.",
            ValidityWarning,
        )
    return matrix


def read_models(models: Models, classes: list[Label]) -> Array:
    """Give checked (models, classes, classes) matrices in the order of the classes."""
    if not isinstance(models, Mapping) or not models:
        raise TypeError(
            "models must be a dict from names to matrices, such as {'animacy': matrix}."
        )
    if len(classes) < 3:
        raise ValueError(
            f"Comparing with a model needs at least 3 classes, but there are only "
            f"{classes}, which have one dissimilarity."
        )
    models = {name: _as_table(model) for name, model in models.items()}
    matrices = [_read_model(model, classes, name) for name, model in models.items()]
    unlabelled = [name for name in models if not isinstance(models[name], pd.DataFrame)]
    if unlabelled and not _is_in_numeric_order(classes):
        warn(
            f"The rows of the models {unlabelled} are taken in the order of the "
            f"classes, which is not that of their numbers: {listing(classes, 15)}. "
            "Pass DataFrames whose index and columns name the classes."
        )
    return np.array(matrices)
