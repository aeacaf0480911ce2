"""Figures of dissimilarity matrices, their embeddings, and models' time courses."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..core.checks import Array
from ..core.types import Label
from ..viz.canvas import Canvas, Panels
from ..viz.style import (
    MISSING,
    Scale,
    cell_edges,
    colour_scale,
    colours,
    escape_label,
    ink,
    reference_line,
    runs,
    time_axis,
)

#: With more classes than this, only some get a tick label.
_MAX_NAMES = 24
_MAX_COLUMNS = 4


class Course(NamedTuple):
    """A model's correlations."""

    name: str
    values: Array
    band: Sequence[Array] | None  #: the ends of its interval over subjects
    mask: Array | None  #: where they are significant


def _panel_inches(n_panels: int) -> float:
    return 4.4 if n_panels == 1 else 3.1


def _panels(axes: Panels, n: int, margin: float) -> Canvas:
    """Lay out ``n`` square panels, with a margin in inches beside them."""
    side = _panel_inches(n)
    return Canvas.wrapped(axes, n, _MAX_COLUMNS, (side, side), (margin, 0.6))


def _short(name: Label) -> str:
    text = str(name)
    return escape_label(text if len(text) <= 24 else f"{text[:11]}…{text[-12:]}")


def matrices(
    panels: Sequence[tuple[str, Array]],
    classes: list[Label],
    label: str,
    axes: Panels,
    centre: float | None = None,
) -> Canvas:
    """Draw titled matrices, leaving their diagonals grey."""
    canvas = _panels(axes, len(panels), 1.6)
    values = np.where(np.eye(len(classes)), np.nan, [matrix for _, matrix in panels])
    low, high = np.nanmin(values), np.nanmax(values)
    scale: Scale = {"cmap": "viridis", "vmin": low, "vmax": high}
    if centre is not None:
        scale = colour_scale(values, centre)
    ticks = range(0, len(classes), math.ceil(len(classes) / _MAX_NAMES))
    names = [_short(classes[i]) for i in ticks]
    size = "small" if len(ticks) <= 12 else "x-small"
    for i, (panel, matrix) in enumerate(zip(canvas.panels, values)):
        image = panel.imshow(matrix, interpolation="nearest", **scale)
        panel.set(title=escape_label(panels[i][0]), facecolor=MISSING)
        panel.grid(False)
        panel.set_xticks(ticks, names, rotation=90, fontsize=size)
        panel.set_yticks(ticks, names, fontsize=size)
        panel.tick_params(labelleft=i % _MAX_COLUMNS == 0)
    if canvas.is_new_figure:
        canvas.figure.set_layout_engine("compressed")
    canvas.colorbar(image, label)
    return canvas


def embeddings(
    panels: Sequence[tuple[str, Array, Array]],
    classes: list[Label],
    categories: Sequence[Label] | None,
    axes: Panels,
) -> Canvas:
    """Draw titled (classes, 2) points and their axes' shares, on one scale."""
    canvas = _panels(axes, len(panels), 0.4 if categories is None else 1.6)
    names = [""] * len(classes) if categories is None else list(categories)
    codes, distinct = pd.factorize(pd.Series(names), use_na_sentinel=False)
    limit = 1.25 * max(np.abs(points).max() for _, points, _ in panels) or 1.0
    for panel, (title, points, shares) in zip(canvas.panels, panels):
        for code, category in enumerate(distinct):
            marker = "osD^v"[code // 10 % 5]  # ten colours repeat
            panel.plot(*points[codes == code].T, marker, ms=5, label=_short(category))
        panel.set(title=title, xlim=(-limit, limit), ylim=(-limit, limit), aspect=1)
        panel.set(xticks=[], xlabel=f"Dimension 1 ({shares[0]:.0%})")
        panel.set(yticks=[], ylabel=f"Dimension 2 ({shares[1]:.0%})")
        _name_points(panel, points / limit, classes, _panel_inches(len(panels)))
    if categories is not None:
        canvas.legend()
    return canvas


def _name_points(axes: Axes, points: Array, classes: list[Label], side: float) -> None:
    """Name points, which lie within ±1, where there is room; the outermost first."""
    marker = np.full(2, 0.09 / side)
    centres, half_sizes = points, np.tile(marker, (len(points), 1))
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "x-small"}
    for i in np.argsort(-np.hypot(*points.T)):
        name = _short(classes[i])
        half_size = np.array([0.07 * len(name), 0.14]) / side
        for side_of_point in (0, 1), (0, -1), (1, 0), (-1, 0):
            centre = points[i] + 1.05 * (half_size + marker) * side_of_point
            overlaps = (np.abs(centres - centre) < half_sizes + half_size).all(axis=1)
            if not overlaps.any() and (np.abs(centre) + half_size < 1).all():
                axes.annotate(name, (centre + 1) / 2, xycoords="axes fraction", **style)
                centres = np.r_[centres, [centre]]
                half_sizes = np.r_[half_sizes, [half_size]]
                break


def courses(
    times: Array,
    models: Sequence[Course],
    label: str,
    ceiling: tuple[Array, Array] | None,
    axes: Panels,
) -> Canvas:
    """Draw time courses, with a bar under each where it is significant."""
    canvas = Canvas(axes, (7.6, 3.8))
    panel, edges, line_colours = canvas.axes, cell_edges(times), colours(len(models))
    if ceiling is not None:
        panel.fill_between(times, *ceiling, color=ink(0.2), lw=0, label="noise ceiling")
    for (name, values, band, _), colour in zip(models, line_colours):
        marker = "o" if len(times) < 15 else None
        panel.plot(times, values, color=colour, marker=marker, label=_short(name))
        if band is not None:
            panel.fill_between(times, band[0], band[1], color=colour, alpha=0.25, lw=0)
    reference_line(panel, 0)
    low, high = panel.get_ylim()
    tested = [(m.mask, c) for m, c in zip(models, line_colours) if m.mask is not None]
    for i, (mask, colour) in enumerate(tested):
        first, last = runs(mask).T
        height = np.full(len(first), low - 0.03 * i * (high - low))
        panel.hlines(height, edges[first], edges[last + 1], color=colour, lw=3)
    if tested:
        panel.plot([], color=ink(0.7), lw=3, label="significant")
    time_axis(panel, times)
    panel.set_ylabel(label)
    canvas.legend()
    return canvas
