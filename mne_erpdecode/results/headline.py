"""The few words that sum up a map: its title, its peak and its p-value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .maps import axes_of, mask_of, quantity_of, tested_points, units_of, values_of

_DIM_NAMES = {
    "channel": "channels",
    "label": "regions",
    "freq": "frequency",
    "train_time": "training time",
    "time": "time",
}


def figure_title(data: xr.Dataset) -> str:
    """Name a map and the dimensions that its figure shows."""
    dims = [dim for dim, labels in axes_of(data).items() if len(labels) > 1]
    names = " and ".join(_DIM_NAMES[dim] for dim in dims[-2:])
    label = quantity_of(data).label
    return f"{label} over {names}" if names else label


def peak_text(data: xr.Dataset) -> str:
    """Give a map's highest value, or if signed its furthest from 0, and its time."""
    values = values_of(data)
    peak = np.nanargmax(np.abs(values) if quantity_of(data).is_signed else values)
    units, factors = units_of(data)
    text = f"{values.flat[peak] * factors.flat[peak]:.3f} {units.flat[peak]}".strip()
    if "time" not in data.dims:
        return text
    times = values_of(data, "time")
    return f"{text} at {times[peak % len(times)]:.3f} s"


def p_value_facts(
    data: xr.Dataset, settings: Mapping[str, Any], n_permutations: int = 0
) -> dict[str, str]:
    """Summarise the test of a map, saying which p-value is shown."""
    if "p_corrected" not in data:
        return {}
    name, notes, counts = "p", [], {}
    if values_of(data).size > 1:
        name = "smallest uncorrected p"
        if settings.get("correction"):
            name = "smallest corrected p"
            notes.append(settings["correction"])
        counts["significant"] = f"{mask_of(data).sum()} of {tested_points(data).sum()}"
    if n_permutations:
        notes.append(f"{n_permutations} permutations")
    if settings.get("smallest_p", 0) > settings.get("alpha", 0.05):
        notes.append(f"none below {settings['smallest_p']:.2g} is possible")
    text = f"{values_of(data, 'p_corrected').min():.3g}"
    if notes:
        text += f" ({', '.join(notes)})"
    return {name: text} | counts
