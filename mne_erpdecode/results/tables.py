"""Maps as tables: a row for each point, or for each cluster."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..core.checks import Array
from .maps import SPATIAL_DIMS, Axes, axes_of, units_of, values_of

_LIMIT_COLUMNS = {
    "time": ("tmin", "tmax"),
    "train_time": ("train_tmin", "train_tmax"),
    "freq": ("fmin", "fmax"),
}


def long_frame(axes: Axes, **columns: Array | None) -> pd.DataFrame:
    """Lay out arrays with one row per point; columns that are None are left out."""
    shape = tuple(len(labels) for labels in axes.values())
    values = {}
    for name, column in columns.items():
        if column is not None:
            is_whole = np.size(column) == math.prod(shape)  # broadcasting drops masks
            values[name] = np.ravel(
                column if is_whole else np.broadcast_to(column, shape)
            )
    if not axes:
        return pd.DataFrame(values)
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame(values, index=index).reset_index()


def cluster_table(
    data: xr.Dataset,
    cluster_numbers: Array,
    strength: Array,
    columns: list[str],
    describe: Callable[[Array, int], Mapping[str, float]],
    alpha: float = 1.0,
) -> pd.DataFrame:
    """Tabulate the clusters of a tested map, which are numbered from 1.

    A cluster's peak is its point of greatest ``strength``. ``describe`` takes its
    points and its peak, as indices into the flattened map, and gives the ``columns``.
    One of them is ``"effect"``, which is also given in the figures' unit.
    """
    axes, p_values = axes_of(data), values_of(data, "p_corrected").ravel()
    units, factors = units_of(data)
    numbers = np.ravel(cluster_numbers)
    order = np.argsort(numbers, kind="stable")
    starts = np.searchsorted(numbers[order], np.arange(numbers.max()) + 1)
    clusters = np.split(order, starts)[1:]
    rows = []
    for points in sorted(clusters, key=lambda points: -strength[points].sum()):
        peak = int(points[strength[points].argmax()])
        effects = describe(points, peak)
        row = {**_extent(axes, points, peak), **effects}
        row["value"] = effects["effect"] * factors.flat[peak]
        row["unit"] = units.flat[peak]
        if (
            units.flat[points] != row["unit"]
        ).any():  # an adjacency joined sensor types
            row["value"], row["unit"] = np.nan, "mixed"
        row["p_value"] = p_values[points].min()
        rows.append(row)
    dims = list(axes)[::-1]
    limits = [name for dim in dims for name in _LIMIT_COLUMNS.get(dim, [f"{dim}s"])]
    peaks = [f"peak_{dim}" for dim in dims]
    names = [*limits, "n_points", *peaks, *columns, "value", "unit", "p_value"]
    table = pd.DataFrame(rows, columns=names)
    table["significant"] = table["p_value"] <= alpha
    table["p_corrected"] = table["p_value"]
    return table.sort_values("p_value", kind="stable", ignore_index=True)


def _extent(axes: Axes, points: Array, peak: int) -> dict[str, object]:
    """Say where the points of a cluster lie, and where its peak does."""
    row: dict[str, object] = {"n_points": len(points)}
    shape = tuple(map(len, axes.values())) or (1,)
    indices = np.unravel_index(points, shape)
    peak_indices = np.unravel_index(peak, shape)
    for (dim, labels), index, peak_index in zip(axes.items(), indices, peak_indices):
        row[f"peak_{dim}"] = labels[peak_index]
        if dim in SPATIAL_DIMS:
            row[f"{dim}s"] = [labels[i] for i in np.unique(index)]
        else:
            start, stop = _LIMIT_COLUMNS[dim]
            row[start], row[stop] = labels[index].min(), labels[index].max()
    return row
