"""The axes over which each subject's map is averaged before a test."""

from collections.abc import Collection, Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from ..core.checks import check_option
from ..results.maps import SPATIAL_DIMS, mean_over, whole_band, without_empty_freqs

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
    """Average a map over these dimensions."""
    if "freq" in dims:
        data = without_empty_freqs(data) if "time" in dims else whole_band(data)
    return mean_over(data, *dims)
