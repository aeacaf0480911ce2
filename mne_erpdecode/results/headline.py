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


def find_peak(data: xr.Dataset) -> tuple[float, str, float | None]:
    """Give the highest value (if signed, the furthest from 0), its unit and time."""
    values = values_of(data)
    sizes = np.abs(values) if quantity_of(data).is_signed else values
    peak = np.where(np.isnan(sizes), -np.inf, sizes).argmax()  # all may be NaN
    units, factors = units_of(data)
    time = None
    if "time" in data.dims:
        time = float(values_of(data, "time")[peak % data.sizes["time"]])
    return float(values.flat[peak] * factors.flat[peak]), str(units.flat[peak]), time


def peak_text(data: xr.Dataset) -> str:
    """Put a map's peak in words."""
    value, unit, time = find_peak(data)
    text = f"{value:.3f} {unit}".strip()
    return text if time is None else f"{text} at {time:.3f} s"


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
