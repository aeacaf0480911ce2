"""The topomaps of a map, by default at the times and frequencies of its effect."""

import numpy as np
import xarray as xr

from ..core.checks import Array, warn
from ..core.trials import channel_types
from ..core.types import Times
from ..core.units import has_si_unit
from ..exceptions import UnusedArgumentWarning
from ..viz.canvas import Canvas, Panels
from ..viz.style import escape_label
from ..viz.topomap import (
    of_type,
    plot_maps,
    strongest_times,
    time_windows,
    window_title,
)
from ..viz.topomap_style import PLAIN, TopomapStyle
from .figures import (
    colour_centre,
    effect_size,
    location_text,
    most_significant,
    point_text,
)
from .maps import (
    UNLIMITED,
    Range,
    average_out,
    axes_of,
    diagonal,
    mask_of,
    new_map,
    quantity_of,
    select,
    tested_points,
    values_of,
    whole_band,
)


def effect_times(data: xr.Dataset, ch_type: str | None = None, n: int = 5) -> Array:
    """Choose the times that show a map's effect, as ``strongest_times`` explains."""
    data = diagonal(data)
    has_values = tested_points(data).reshape(-1, data.sizes["time"]).any(axis=0)
    data = data.isel(time=has_values)
    times = values_of(data, "time")
    is_significant = mask_of(data).reshape(-1, len(times)).max(axis=0)
    for start, stop, is_confirmed in quantity_of(data).periods or ():
        is_significant |= is_confirmed & (times >= start) & (times <= stop)
    return strongest_times(times, _strength_over_time(data, ch_type), is_significant, n)


def _strength_over_time(data: xr.Dataset, ch_type: str | None) -> Array:
    """Give the size of a map's effect at each time, weighing channel types alike."""
    quantity, change = quantity_of(data), effect_size(data)
    if "channel" not in data.dims:
        return change.reshape(-1, change.shape[-1]).max(axis=0)
    change = change.reshape(len(change), -1, change.shape[-1]).max(axis=1)
    types = channel_types(quantity.info)
    shown = [of_type(quantity.info, ch_type)[0]] if ch_type else np.unique(types)
    courses = np.array([change[types == name].mean(axis=0) for name in shown])
    if quantity.in_sensor_units or has_si_unit(change):
        courses /= courses.max(axis=1, keepdims=True).clip(np.finfo(float).tiny)
    return courses.sum(axis=0)


def effect_band(data: xr.Dataset) -> Range:
    """Choose the band that shows a map's effect."""
    peak = values_of(data, "freq")[
        most_significant(data, list(axes_of(data)).index("freq"))
    ]
    return (peak, peak) if quantity_of(data).bands else (peak - 2, peak + 2)


def _band_mean(data: xr.Dataset, band: Range) -> tuple[xr.Dataset, str]:
    """Average a band at the times where all of it has values, and name the band."""
    band = effect_band(data) if band == UNLIMITED else band
    data = whole_band(select(data, band=band))
    name = location_text(data.isel(channel=0, drop=True))
    is_complete = tested_points(data).all(axis=(0, 1))
    if not is_complete.any():
        raise ValueError(
            f"There are no values for {name}: the window is too short for them, or no "
            "time is clear of the epoch's edges. Choose higher frequencies, or run "
            "the analysis on longer epochs, with a window that holds a whole cycle."
        )
    drawn = data.drop_vars("null", errors="ignore").isel(time=is_complete)
    return average_out(drawn, "freq"), name


def plot_topomaps(
    data: xr.Dataset,
    times: Times,
    band: Range,
    ch_type: str | None,
    axes: Panels,
    style: TopomapStyle = PLAIN,
    is_field: bool | None = None,
) -> Canvas:
    """Draw topomaps. A channel is marked if any of its points in one is significant.

    Values in the sensors' unit count as a field, unless ``is_field`` says otherwise.
    """
    if "channel" not in data.dims:
        raise ValueError(
            "These values have no channels. Use a searchlight, or one of a decoder's "
            "maps, such as measure='patterns'. For a test over subjects, give the "
            "measure to the test, not to plot_topomap."
        )
    heading, centre, has_times = "", colour_centre(data), "time" in data.dims
    if not has_times:  # a spectrum
        if times is not None:
            raise ValueError(
                "A spectrum has no times. Leave them out, and choose a band with fmin "
                "and fmax."
            )
        arrays = {str(name): values_of(data, str(name))[..., None] for name in data}
        axes_with_time = axes_of(data) | {"time": np.zeros(1)}
        data = new_map(arrays["value"], axes_with_time, quantity_of(data), **arrays)
    if "freq" in data.dims:
        data, heading = _band_mean(data, band)
    elif band != UNLIMITED:
        warn(
            "fmin and fmax are not used, as these values have no frequencies.",
            UnusedArgumentWarning,
        )
    quantity, values, mask = quantity_of(data), values_of(data), mask_of(data)
    map_times = values_of(data, "time")
    times = effect_times(data, ch_type) if times is None else times
    windows = time_windows(map_times, times, style.options.get("average"))
    titles = [
        window_title(map_times, window) if has_times else "" for window in windows
    ]
    if has_times and len(map_times) == 1 and quantity.window:  # a mean over time
        titles = [point_text(data.isel(channel=0, drop=True))] * len(windows)
    canvas = plot_maps(
        quantity.info,
        np.stack([values[:, window].mean(axis=1) for window in windows], axis=1),
        titles,
        label=escape_label(quantity.label),
        centre=centre,
        field=quantity.in_sensor_units if is_field is None else is_field,
        unit=quantity.in_sensor_units,
        mask=np.stack([mask[:, window].any(axis=1) for window in windows], axis=1),
        ch_type=ch_type,
        axes=axes,
        style=style,
    )
    if heading:
        canvas.title(heading)
    return canvas
