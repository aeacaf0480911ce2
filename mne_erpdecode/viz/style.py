"""Scales, marks and axes that all figures share, in the colours of the user's style."""

from typing import TypedDict

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.typing import ColorType

from ..core.checks import Array
from .fonts import escape_label as escape_label

#: The background colour of an image, which shows where values are missing.
MISSING = "0.75"


class Scale(TypedDict):
    """The colours of an image."""

    cmap: str | Colormap
    vmin: float
    vmax: float


def ink(strength: float = 1.0) -> tuple[float, float, float, float]:
    """Give the style's colour of text, perhaps faded."""
    return mpl.colors.to_rgba(mpl.rcParams["text.color"], strength)


def colours(n: int) -> list[ColorType]:
    """Give ``n`` colours that differ: the style's own, if it has so many."""
    cycle = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [])
    if n <= len(cycle):
        return list(cycle[:n])
    if n <= 20:
        return [mpl.colormaps["tab20"](2 * i % 20 + i // 10) for i in range(n)]
    return [mpl.colormaps["turbo"](x) for x in np.linspace(0, 1, n)]


def colour_scale(data: Array, centre: float | None) -> Scale:
    """Choose a scale symmetric about ``centre``, or for None one that starts at 0."""
    known = np.asarray(data)[np.isfinite(data)]
    if centre is None:
        return {"cmap": "Reds", "vmin": 0.0, "vmax": float(known.max(initial=0)) or 1.0}
    reach = float(np.abs(known - centre).max(initial=0)) or 1.0
    return {"cmap": "RdBu_r", "vmin": centre - reach, "vmax": centre + reach}


def cell_edges(centres: Array, width: float | None = None) -> Array:
    """Give the borders of the cells around ``centres``; one alone has ``width``."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5]) * (width or 0.01)
    middle = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middle[0], middle, 2 * centres[-1] - middle[-1]]


def runs(mask: Array) -> Array:
    """Give the first and last index of each run of True, as (runs, 2)."""
    changes = np.flatnonzero(np.diff(np.r_[False, mask, False]))
    return changes.reshape(-1, 2) - [0, 1]


def shade(
    axes: Axes,
    times: Array,
    mask: Array,
    label: str,
    colour: str,
    window: float | None = None,
) -> None:
    """Shade the stretches of time where ``mask`` holds."""
    edges = cell_edges(times, window)
    for i, (first, last) in enumerate(runs(mask)):
        name = label if i == 0 else None
        span = edges[first], edges[last + 1]
        axes.axvspan(*span, color=colour, alpha=0.3, lw=0, label=name, zorder=0)


def reference_line(axes: Axes, value: float | None, label: str | None = None) -> None:
    """Mark the chance level or the baseline value, if it is known."""
    if value is not None:
        axes.axhline(value, color=ink(0.7), lw=0.8, ls="--", label=label)


def time_axis(axes: Axes, times: Array, window: float | None = None) -> None:
    """Label the x axis and mark time zero. A single time is ``window`` wide."""
    edges = cell_edges(times, window)
    if times[0] < 0 < times[-1]:
        axes.axvline(0, color=ink(0.7), lw=0.8, ls=":")
    if len(times) == 1 and not window:
        axes.set_xticks(times)
    axes.set(xlabel="Time (s)", xlim=(edges[0], edges[-1]))
