"""Figures of microstate decoding."""

import math

import mne
import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle

from ..core.checks import Array
from ..core.types import Label
from ..results.figures import draw_null_value
from ..results.maps import quantity_of, values_of
from ..viz.canvas import Canvas, Cell, Panels
from ..viz.style import cell_edges, colour_scale, escape_label, shade, time_axis
from ..viz.topomap import has_montage, heads, plot_maps
from ..viz.topomap_style import TopomapStyle

# Without the two greys, which stand for the maps that are not in use.
_COLOURS = np.delete(colormaps["tab20"](np.r_[0:20:2, 1:20:2]), [7, 17], axis=0)[:, :3]
_GREY = np.full(3, 0.8)


def _colours(used: dict[Label, Array]) -> dict[Label, Array]:
    """Give each map in use a colour, the same in every figure."""
    starts = np.cumsum([0, *map(len, used.values())])
    return {
        name: _COLOURS[(start + np.arange(len(numbers))) % len(_COLOURS)]
        for start, (name, numbers) in zip(starts, used.items())
    }


def _shade_periods(panel: Axes, times: Array, marks: list[tuple[Array, str]]) -> None:
    for mark, tint in zip(marks, ("gold", "0.7")):
        shade(panel, times, *mark, tint)


def plot_evidence(
    data: xr.Dataset, marks: list[tuple[Array, str]], axes: Panels
) -> Canvas:
    """Draw the held-out evidence over time, with the periods."""
    canvas, times = Canvas(axes, (8.4, 3.6)), values_of(data, "time")
    panel = canvas.axes
    panel.plot(times, values_of(data))
    _shade_periods(panel, times, marks)
    draw_null_value(panel, data)
    time_axis(panel, times)
    panel.set_ylabel(quantity_of(data).label)
    canvas.legend()
    return canvas


def plot_posteriors(
    posteriors: dict[Label, Array],
    label: str,
    templates: dict[Label, mne.Evoked],
    used: dict[Label, Array],
    times: Array,
    marks: list[tuple[Array, str]],
    ch_type: str | None,
    axes: Panels,
) -> Canvas:
    """Draw the paper's Fig. 4: per class, posteriors beside their framed templates."""
    info = next(iter(templates.values())).info
    sensor_sets = heads(info, ch_type) if has_montage(info, ch_type) else []
    n_per_row = math.ceil(max(map(len, used.values())) / 2)  # templates, in two rows
    cells: list[Cell] = [(slice(2 * i, 2 * i + 2), 0) for i in range(len(used))]
    cells += [
        (2 * row + place % 2, 1 + k * n_per_row + place // 2)
        for k in range(len(sensor_sets))
        for row, in_use in enumerate(used.values())
        for place in range(len(in_use))
    ]
    n_columns, colours = n_per_row * len(sensor_sets), _colours(used)
    size = 7 + 1.2 * n_columns + 0.8 * len(sensor_sets), 2.7 * len(used) + 0.3
    shape = 2 * len(used), 1 + n_columns
    canvas = Canvas(axes, size, shape, cells, [5] + [1] * n_columns)
    for panel, (name, in_use) in zip(canvas.panels, used.items()):
        _shade_periods(panel, times, marks)
        for i, colour in zip(in_use, colours[name]):
            panel.plot(times, posteriors[name][i], color=colour)
        title = (
            f"{escape_label(name)} ({len(in_use)} of {len(posteriors[name])} maps used)"
        )
        panel.set(ylabel=label, ylim=(0, 1.15), title=title)
        time_axis(panel, times)
    if any(mask.any() for mask, _ in marks):
        canvas.axes.legend(loc="upper right", ncols=2, fontsize="small")
    maps = np.hstack([templates[name].data[:, in_use] for name, in_use in used.items()])
    numbers = np.hstack(list(used.values()))
    map_colours = np.vstack(list(colours.values()))
    for k, head in enumerate(sensor_sets):
        values = head.values(maps, True)
        scale = colour_scale(values, None if head.vectors else 0)
        frames = canvas.panels[len(used) + k * len(numbers) :][: len(numbers)]
        for frame, template, i, colour in zip(frames, values.T, numbers, map_colours):
            image = head.draw(frame, template, scale)
            border = Rectangle((0, 0), 1, 1, fill=False, color=colour, lw=3)
            border.set(transform=frame.transAxes, clip_on=False)
            frame.add_patch(border)
            frame.set_title(f"Map {i}", fontsize="small")
        unit = "GFP units, RMS" if head.vectors else "GFP units"
        name = f"{head.name}, {unit}" if head.name else unit
        canvas.colorbar(image, name, frames, shrink=min(0.5, 1.5 / len(used)))
    return canvas


def plot_templates(
    templates: dict[Label, mne.Evoked],
    used: dict[Label, Array],
    ch_type: str | None,
    axes: Panels,
    style: TopomapStyle,
) -> Canvas:
    """Draw each class's maps that are in use."""
    return plot_maps(
        next(iter(templates.values())).info,
        np.hstack([templates[name].data[:, rows] for name, rows in used.items()]),
        [f"{escape_label(name)} {row}" for name in used for row in used[name]],
        label="GFP units",
        field=True,
        unit=False,
        ch_type=ch_type,
        axes=axes,
        style=style,
    )


def plot_trial_maps(
    posteriors: dict[Label, Array], used: dict[Label, Array], times: Array, axes: Panels
) -> Canvas:
    """Draw each class's trials, coloured by their most probable map."""
    canvas = Canvas.wrapped(
        axes, len(used), math.ceil(len(used) / 7), (7, 2.5), (1, 0.3)
    )
    colours = _colours(used)
    for panel, (name, in_use) in zip(canvas.panels, used.items()):
        posterior = posteriors[name]
        n_trials, n_maps, _ = posterior.shape
        palette = np.tile(_GREY, (n_maps, 1))
        palette[in_use] = colours[name]
        ink = (1 - palette[posterior.argmax(axis=1)]) * posterior.max(axis=1)[..., None]
        rows = np.arange(n_trials + 1) - 0.5
        panel.pcolormesh(cell_edges(times), rows, (1 - ink).clip(0, 1), rasterized=True)
        keys = [Patch(color=tuple(palette[i]), label=f"Map {i}") for i in in_use]
        if len(in_use) < n_maps:
            keys.append(Patch(color=tuple(_GREY), label="Others"))
        panel.legend(
            handles=keys, loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small"
        )
        panel.set(title=escape_label(name), ylabel="Trial")
        time_axis(panel, times)
    return canvas
