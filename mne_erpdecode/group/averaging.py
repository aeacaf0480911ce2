"""The axes over which each subject's map is averaged before a test."""

from collections.abc import Collection, Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from ..core.checks import check_option
from ..results.maps import (
    SPATIAL_DIMS,
    as_one_band,
    axes_of,
    mean_over,
    quantity_of,
    times_with_values,
    values_of,
    whole_band,
    with_arrays,
    with_quantity,
    without_empty_freqs,
)

Axis: TypeAlias = Literal["channel", "freq", "time"]
Average: TypeAlias = bool | Axis | Sequence[Axis]

_DIMS = {"channel": SPATIAL_DIMS, "freq": ("freq",), "time": ("train_time", "time")}


def dims_to_average(
    arguments: Mapping[str, object], dims: Collection[str]
) -> list[str]:
    """Give those of a map's dimensions that a group function's arguments average."""
    average = arguments["average"]
    if isinstance(average, str) or np.iterable(average):
        axes = [average] if isinstance(average, str) else list(average)
        for axis in axes:
            check_option("average, unless True or False,", axis, list(_DIMS))
            if not set(_DIMS[axis]) & set(dims):
                raise ValueError(
                    f"These results have no {axis} axis. Leave {axis!r} out of average."
                )
    elif average:
        axes = ["time"]
        if arguments.get("picks") is not None:
            axes.append("channel")
        if arguments.get("fmin") is not None or arguments.get("fmax") is not None:
            axes.append("freq")
    else:
        axes = []
    return [dim for dim in dims if any(dim in _DIMS[axis] for axis in axes)]


def average_map(data: xr.Dataset, dims: list[str]) -> xr.Dataset:
    """Average a map over these dimensions, and note which points went into it."""
    if "freq" in dims:
        data = without_empty_freqs(data) if "time" in dims else whole_band(data)
    quantity, spans = quantity_of(data), {}
    if "time" in data.dims:
        spans["time"] = times_with_values(data)[[0, -1]].tolist()
    if "train_time" in data.dims:
        spans["train_time"] = values_of(data, "train_time")[[0, -1]].tolist()
    if "freq" in data.dims:
        freqs = values_of(without_empty_freqs(data), "freq")
        spans["freq"] = list(*as_one_band(freqs, quantity.bands).values())
    mean = with_quantity(mean_over(data, *dims), spans=spans)
    if not dims or quantity.null_value is None:
        return mean
    # Over exactly its baseline, a map leaves rounding errors that could share a sign.
    size = np.fmax.reduce(np.abs(values_of(data)), axis=-1, keepdims=True)
    others = tuple(list(axes_of(data)).index(dim) for dim in dims)
    size = np.fmax.reduce(size, axis=others, keepdims=True)
    is_nothing = np.abs(values_of(mean) - quantity.null_value) < 1e-12 * size
    return with_arrays(
        mean, value=np.where(is_nothing, quantity.null_value, values_of(mean))
    )
