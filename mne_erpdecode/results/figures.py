"""The standard figures of a map, for one subject or a group.

They also draw these variables of a map, if it has them: ``"mask"``, ``"null"``, an
interval from ``"low"`` to ``"high"``, and the values of the ``"subjects"``.
"""

import re
from collections.abc import Sequence
from textwrap import fill

import numpy as np
import xarray as xr
from matplotlib.axes import Axes as Panel
from matplotlib.collections import QuadMesh

from ..core.checks import Array
from ..core.trials import pick_indices
from ..core.types import Picks
from ..core.units import has_si_unit
from ..viz.canvas import Canvas, Panels
from ..viz.images import draw_image
from ..viz.style import (
    Scale,
    colour_scale,
    colours,
    escape_label,
    ink,
    reference_line,
    shade,
    time_axis,
)
from ..viz.topomap import (
    of_type,
    sensor_unit,
    type_name,
    types_in,
)
from ..viz.topomap_style import Limits, TopomapStyle
from .maps import (
    SPATIAL_DIMS,
    UNLIMITED,
    average_out,
    axes_of,
    band_at,
    mask_of,
    mean_over,
    quantity_of,
    select,
    time_course,
    values_of,
    with_quantity,
)

INTERVAL = "mean, 95 % CI"
_ROW_TITLES = {
    "freq": "Frequency (Hz)",
    "train_time": "Training time (s)",
    "label": "Region",
}


def name_and_factor(data: xr.Dataset, ch_type: str | None = None) -> tuple[str, float]:
    """Name a map's values with their unit, and give the factor that leads to it."""
    quantity = quantity_of(data)
    if not quantity.in_sensor_units:
        return quantity.label, 1.0
    unit, factor = sensor_unit(of_type(quantity.info, ch_type)[0])
    return f"{quantity.label} ({unit})", factor


def label_and_factor(data: xr.Dataset, ch_type: str | None = None) -> tuple[str, float]:
    """Give the label of an axis of values, and the factor that leads to its unit."""
    name, factor = name_and_factor(data, ch_type)
    return escape_label(name), factor


def draw_null_value(panel: Panel, data: xr.Dataset) -> None:
    """Mark the value without an effect."""
    quantity = quantity_of(data)
    name = "chance" if quantity.is_score else "no effect"
    reference_line(panel, quantity.null_value, name)


def band_title(name: str, limits: Sequence[float]) -> str:
    """Give a band's name with its limits."""
    span = f"{limits[0]:.4g}-{limits[1]:.4g} Hz"
    return name if re.search(r"\d-[\d.]+ Hz$", name) else f"{name} ({span})"


def band_titles(data: xr.Dataset) -> list[str] | None:
    """Name the frequencies of a map, if each is the centre of a band."""
    bands = quantity_of(data).bands or {}
    names = [band_at(freq, bands) for freq in values_of(data, "freq")]
    titles = [band_title(name, bands[name]) for name in names if name is not None]
    return titles if len(titles) == len(names) else None


def _frequency_rows(data: xr.Dataset) -> tuple[Sequence[str] | Array, str]:
    """Give an image's rows and their title, naming them if a scale would hide gaps."""
    freqs = values_of(data, "freq")
    if titles := band_titles(data):
        return titles, "Band"
    with np.errstate(all="ignore"):
        steps = np.diff([freqs, np.log(freqs)])
        changes = np.abs(np.diff(np.log(steps)))
    # Neither on a linear nor on a logarithmic scale are the steps roughly alike.
    if (~(changes < 1)).any(axis=1).all():
        return [f"{freq:.3g}" for freq in freqs], _ROW_TITLES["freq"]
    return freqs, _ROW_TITLES["freq"]


def location_text(data: xr.Dataset) -> str:
    """Name the channels and frequencies of a map that is drawn as one time course."""
    axes = axes_of(data)
    names = [*axes.get("channel", []), *axes.get("label", [])]
    n = sum(1 + name.count(" + ") for name in names)  # a mean joins its parts' names
    if n > 8:
        names = [f"{n} channels" if "channel" in axes else f"{n} regions"]
    if "freq" in axes and (titles := band_titles(data)):
        names += titles
    elif "freq" in axes:
        low, high = f"{axes['freq'][0]:.3g}", f"{axes['freq'][-1]:.3g}"
        names.append(f"{low} Hz" if low == high else f"{low} to {high} Hz")
    return escape_label(", ".join(names))


def point_text(point: xr.Dataset) -> str:
    """Name the channels, the frequencies and the times that one value stands for."""
    parts = [location_text(point)]
    if "time" in point.dims:
        time, half = values_of(point, "time")[0], (quantity_of(point).window or 0) / 2
        parts.append(
            f"{time - half:.2f} to {time + half:.2f} s" if half else f"{time:.3f} s"
        )
    return ", ".join(filter(None, parts))


def colour_centre(data: xr.Dataset) -> float | None:
    """Give the middle of a diverging colour scale, or None for a one-sided scale."""
    quantity, values = quantity_of(data), values_of(data)
    if not quantity.is_score and not quantity.is_signed and np.nanmin(values) >= 0:
        return None
    if quantity.null_value is None:
        return float(np.nanmedian(values))
    return quantity.null_value


def effect_size(data: xr.Dataset) -> Array:
    """Give each point's distance from no effect. A score below chance has none."""
    change = np.nan_to_num(values_of(data) - (colour_centre(data) or 0))
    return change.clip(0) if quantity_of(data).is_score else np.abs(change)


def most_significant(data: xr.Dataset, axis: int) -> int:
    """Find the index with most significant points, or else the largest change."""
    others = tuple(i for i in range(values_of(data).ndim) if i != axis)
    change = effect_size(data)
    n_significant = mask_of(data).sum(axis=others)
    return int(np.lexsort((change.sum(axis=others), n_significant))[-1])


def plot_map(
    data: xr.Dataset, axes: Panels, picks: Picks = None, vlim: Limits = UNLIMITED
) -> Canvas:
    """Draw a map in the way that suits its dimensions.

    ``picks`` chooses channels: a panel for each if there are frequencies too, and
    else their mean time course. ``vlim`` limits the colour scale of an image.
    """
    if picks is not None and values_of(data).ndim < 3:
        data = mean_over(select(data, picks), *SPATIAL_DIMS)
    if "freq" in data.dims and (np.diff(values_of(data, "freq")) < 0).any():
        data = data.isel(freq=np.argsort(values_of(data, "freq"), kind="stable"))
    dims, values = list(axes_of(data)), values_of(data)
    if values.size == 1:
        return _plot_single_value(data, axes)
    if "time" not in dims:
        return _plot_spectrum(data, axes, vlim)
    if len(dims) > 2 and "train_time" in dims:  # of one band or channel
        canvas = plot_map(average_out(data, *dims[:-2]), axes, vlim=vlim)
        canvas.title(location_text(data))
        return canvas
    if len(dims) == 3:
        return _plot_channel_images(data, axes, picks, vlim)
    if dims == ["time"] or len(values) == 1:
        canvas = Canvas(axes, (7.6, 3.6))
        _draw_time_course(canvas.axes, time_course(data))
        title = location_text(data)
        canvas.axes.set(ylabel=label_and_factor(data)[0], title=title)
        canvas.legend()
        return canvas
    return _plot_image(data, axes, vlim)


def _plot_spectrum(data: xr.Dataset, axes: Panels, vlim: Limits) -> Canvas:
    """Draw a map whose frequencies, or named bands, take the place of times."""
    titles, data = band_titles(data), data.rename(freq="time")
    if titles:
        data = data.assign_coords(time=np.arange(len(titles), dtype=float))
    canvas = plot_map(with_quantity(data, window=None), axes, vlim=vlim)
    for panel in canvas.panels:
        panel.set_xlabel("Band" if titles else _ROW_TITLES["freq"])
        if titles:
            labels = [fill(title, 11, break_on_hyphens=False) for title in titles]
            panel.set_xticks(range(len(titles)), labels, fontsize="small")
    return canvas


def image_scale(data: xr.Dataset, values: Array, vlim: Limits) -> Scale:
    """Give the colour scale for some ``values`` of a map, within a user's limits."""
    return TopomapStyle(vlim).scale(colour_scale(values, colour_centre(data)), values)


def _plot_image(data: xr.Dataset, axes: Panels, vlim: Limits) -> Canvas:
    """Draw a (rows, times) map, with a panel for each type of channel."""
    quantity, (row_dim, row_labels) = (
        quantity_of(data),
        next(iter(axes_of(data).items())),
    )
    title = _ROW_TITLES.get(row_dim, "")
    if row_dim == "freq":
        row_labels, title = _frequency_rows(data)
    ch_types = types_in(quantity.info) if row_dim == "channel" else [None]
    canvas = Canvas(axes, (7, 2.4 + 2.4 * len(ch_types)), (len(ch_types), 1))
    for panel, ch_type in zip(canvas.panels, ch_types):
        rows, row_title = np.arange(len(row_labels)), title
        if ch_type is not None:
            rows = of_type(quantity.info, ch_type)[1]
            row_title = "Channel" if ch_types == ["eeg"] else type_name(ch_type)
        label, factor = label_and_factor(data, ch_type)
        values = values_of(data) * factor
        is_per_type = quantity.in_sensor_units or has_si_unit(values)
        in_scale = values[rows] if is_per_type else values
        mesh = draw_image(
            panel,
            values[rows],
            values_of(data, "time"),
            np.asarray(row_labels)[rows],
            row_title,
            image_scale(data, in_scale, vlim),
            mask_of(data)[rows],
            quantity.window,
            training=row_dim == "train_time",
        )
        if row_dim == "freq":
            panel.yaxis.set_inverted(False)
        canvas.colorbar(mesh, label, [panel])
    return canvas


def shown_channels(data: xr.Dataset, picks: Picks) -> Array:
    """Give the picked rows of a time-frequency map, or else its most significant."""
    if picks is None:
        return np.array([most_significant(data, 0)])
    return pick_indices(quantity_of(data).info, picks)


def draw_channel_image(
    panel: Panel, data: xr.Dataset, row: int, scale: Scale
) -> QuadMesh:
    """Draw one channel of a time-frequency map."""
    grid = values_of(data, "time"), *_frequency_rows(data)
    mask, window = mask_of(data)[row], quantity_of(data).window
    mesh = draw_image(panel, values_of(data)[row], *grid, scale, mask, window)
    panel.yaxis.set_inverted(False)
    panel.set_title(escape_label(axes_of(data)["channel"][row]))
    return mesh


def _plot_channel_images(
    data: xr.Dataset, axes: Panels, picks: Picks, vlim: Limits
) -> Canvas:
    """Draw one time-frequency image per picked channel, on one colour scale."""
    rows = shown_channels(data, picks)
    canvas = Canvas.wrapped(axes, len(rows), 3, (3.2, 2.8), (3, 0.8))
    scale = image_scale(data, values_of(data)[rows], vlim)
    for panel, row in zip(canvas.panels, rows):
        mesh = draw_channel_image(panel, data, row, scale)
    canvas.colorbar(mesh, escape_label(quantity_of(data).label))
    return canvas


def plot_rows(data: xr.Dataset, names: Sequence[str], axes: Panels) -> Canvas:
    """Draw each row of a (rows, times) map as a line, with dots where significant."""
    canvas, times = Canvas(axes, (7.6, 3.6)), values_of(data, "time")
    panel, marker = canvas.axes, "o" if len(times) == 1 else None
    for name, values, mask, colour in zip(
        names, values_of(data), mask_of(data), colours(len(names))
    ):
        panel.plot(
            times,
            values,
            color=colour,
            label=escape_label(name),
            marker=marker,
            mfc="none",
        )
        panel.plot(times[mask], values[mask], "o", color=colour)
    if mask_of(data).any():
        panel.plot([], [], "o", color=ink(), label="significant")
    draw_null_value(panel, data)
    time_axis(panel, times, quantity_of(data).window)
    panel.set_ylabel(escape_label(quantity_of(data).label))
    canvas.legend()
    return canvas


def _plot_single_value(data: xr.Dataset, axes: Panels) -> Canvas:
    canvas, (label, factor) = Canvas(axes, (4.6, 3.6)), label_and_factor(data)
    panel, value = canvas.axes, factor * values_of(data).ravel()
    if "subjects" in data:
        points = factor * values_of(data, "subjects").ravel()
        panel.plot(np.linspace(-0.2, 0.2, len(points)), points, "o", label="subjects")
        error = factor * values_of(data, "high").ravel() - value
        panel.errorbar([0.5], value, error, fmt="s", color=ink(), label=INTERVAL)
    else:
        panel.plot([0.25], value, "o", label="observed")
    if len(data.get("null", ())):
        null_mean = values_of(data, "null").mean()
        panel.axhline(null_mean, color=ink(0.5), lw=1, label="permuted labels")
    draw_null_value(panel, data)
    title = location_text(data)
    panel.set(xticks=[], xlim=(-0.5, 1), ylabel=label, title=title)
    canvas.legend()
    return canvas


def _draw_time_course(panel: Panel, data: xr.Dataset) -> None:
    times, factor = values_of(data, "time"), label_and_factor(data)[1]
    marker = "o" if len(times) < 15 else None
    name = INTERVAL if "low" in data else "observed"
    (line,) = panel.plot(times, factor * values_of(data), marker=marker, label=name)
    if "low" in data:
        band = factor * values_of(data, "low"), factor * values_of(data, "high")
        panel.fill_between(times, *band, color=line.get_color(), alpha=0.25, lw=0)
    if len(data.get("null", ())):
        null = values_of(data, "null")
        panel.plot(times, null.mean(0), color=ink(0.5), lw=1, label="permuted labels")
        if len(null) >= 19:
            low, high = np.quantile(null, [0.025, 0.975], axis=0)
            name = "their central 95 %"
            panel.fill_between(times, low, high, color=ink(0.12), lw=0, label=name)
    window = quantity_of(data).window
    shade(panel, times, mask_of(data), "significant", "gold", window)
    draw_null_value(panel, data)
    time_axis(panel, times, window)
