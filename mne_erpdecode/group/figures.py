"""Figures of a group's effect, of two groups, and of a covariate."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ..core.checks import Array
from ..results.figures import (
    INTERVAL,
    draw_null_value,
    label_and_factor,
    location_text,
    plot_map,
    point_text,
)
from ..results.maps import average_out, axes_of, mask_of, time_course, values_of
from ..stats.intervals import interval
from ..viz.canvas import Canvas, Panels
from ..viz.style import colours, escape_label, ink, shade, time_axis
from ..viz.topomap_style import Limits


def plot_effect(data: xr.Dataset, axes: Panels, vlim: Limits) -> Canvas:
    """Draw a group's map, without the axes that were averaged to one point."""
    dims = axes_of(data)
    single = [dim for dim in ("channel", "freq") if data.sizes.get(dim) == 1]
    if data.sizes.get("time") == 1 and "freq" not in single:
        single.append("time")
    if len(dims) < 3 or "freq" not in dims or not single:
        return plot_map(data, axes, vlim=vlim)
    # A mean over a band, channels or times leaves an image or a curve.
    canvas = plot_map(average_out(data, *single), axes, vlim=vlim)
    point = data.isel({d: 0 for d in dims if d not in single}, drop=True)
    canvas.title(point_text(point))
    return canvas


def plot_courses(data: xr.Dataset, names: list[str], axes: Panels) -> Canvas:
    """Draw the named samples over time. They are the variables "0", "1" and so on."""
    canvas, course = Canvas(axes, (7.6, 3.6)), time_course(data)
    panel, times = canvas.axes, values_of(course, "time")
    label, factor = label_and_factor(course)
    for i, (name, colour) in enumerate(zip(names, colours(len(names)))):
        curves = factor * values_of(course, str(i))
        mean, low, high = interval(curves)
        panel.plot(
            times, mean, c=colour, label=f"{escape_label(name)} (n = {len(curves)})"
        )
        panel.fill_between(times, low, high, color=colour, alpha=0.2, lw=0)
    draw_null_value(panel, course)
    shade(panel, times, mask_of(course), "significant", "gold")
    time_axis(panel, times)
    panel.set(ylabel=label, title=location_text(data))
    canvas.legend(title=INTERVAL)
    return canvas


def plot_points(
    data: xr.Dataset,
    samples: Mapping[str, Array],
    paired: bool,
    title: str,
    axes: Panels,
) -> Canvas:
    """Draw one value per subject for two samples, joining those of a pair."""
    canvas, (label, factor) = Canvas(axes, (5, 3.6)), label_and_factor(data)
    panel, positions = canvas.axes, []
    points = [factor * values.ravel() for values in samples.values()]
    for i, values in enumerate(points):
        positions.append(i + np.linspace(-0.12, 0.12, len(values)))
        panel.plot(positions[-1], values, "o", color=f"C{i}", ms=5, alpha=0.8)
        (mean, low, _), name = interval(values), None if i else INTERVAL
        panel.errorbar(1.56 * i - 0.28, mean, mean - low, fmt="s", c=ink(), label=name)
    if paired:
        panel.plot(positions, points, color=ink(0.25), lw=0.7, zorder=0)
    draw_null_value(panel, data)
    names = [f"{escape_label(name)}\n(n = {len(v)})" for name, v in samples.items()]
    panel.set_xticks([0, 1], names)
    panel.set(xlim=(-0.6, 1.6), ylabel=label, title=title)
    canvas.legend()
    return canvas


def plot_means(
    cells: Mapping[tuple[str, ...], Array],
    names: Sequence[str],
    label: str,
    title: str,
    axes: Panels,
) -> Canvas:
    """Draw the last factor along x, with a line for each level of the others."""
    canvas = Canvas(axes, (6, 3.6))
    panel, levels = canvas.axes, list(dict.fromkeys(cell[-1] for cell in cells))
    lines = list(dict.fromkeys(cell[:-1] for cell in cells))
    for i, (line, colour) in enumerate(zip(lines, colours(len(lines)))):
        x = np.arange(len(levels)) + 0.4 * ((i + 0.5) / len(lines) - 0.5)
        samples = [cells[*line, level] for level in levels]
        mean, low, _ = np.transpose([interval(values) for values in samples])
        name = escape_label(", ".join(line) or "subjects")
        panel.errorbar(x, mean, mean - low, marker="s", color=colour, label=name)
        for position, values in zip(x + 0.05, samples):
            panel.plot([position] * len(values), values, ".", color=colour, alpha=0.35)
    panel.set_xticks(range(len(levels)), map(escape_label, levels))
    panel.set(xlabel=escape_label(names[-1]), ylabel=label, title=title)
    panel.set_xlim(-0.5, len(levels) - 0.5)
    canvas.legend(title=INTERVAL)
    return canvas


def plot_slopes(
    covariate: Array,
    cells: Mapping[tuple[str, ...], Array],
    labels: tuple[str, str],
    title: str,
    axes: Panels,
) -> Canvas:
    """Draw each cell's values against a covariate, with their least-squares line."""
    canvas = Canvas(axes, (4.6 + 1.2 * (len(cells) > 1), 3.6))
    for (cell, values), colour in zip(cells.items(), colours(len(cells))):
        canvas.axes.plot(
            covariate, values, "o", c=colour, label=escape_label(", ".join(cell))
        )
        line = np.polynomial.Polynomial.fit(covariate, values, 1)
        canvas.axes.plot(*line.linspace(2), color=colour, lw=1)
    canvas.axes.set(xlabel=escape_label(labels[0]), ylabel=labels[1], title=title)
    canvas.legend()
    return canvas
