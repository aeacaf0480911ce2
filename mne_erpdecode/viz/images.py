"""Two-dimensional maps with significant regions outlined."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh

from ..core.checks import Array
from .style import MISSING, Scale, cell_edges, escape_label, time_axis


def _outline(axes: Axes, mask: Array, x: Array, y: Array) -> None:
    """Trace the borders of the masked cells, whose edges are ``x`` and ``y``."""
    rows, columns = np.nonzero(np.diff(np.pad(mask, [(0, 0), (1, 1)]), axis=1))
    lines = [[(x[c], y[r]), (x[c], y[r + 1])] for r, c in zip(rows, columns)]
    rows, columns = np.nonzero(np.diff(np.pad(mask, [(1, 1), (0, 0)]), axis=0))
    lines += [[(x[c], y[r]), (x[c + 1], y[r])] for r, c in zip(rows, columns)]
    axes.add_collection(LineCollection(lines, colors="k", linewidths=0.8))


def draw_image(
    axes: Axes,
    data: Array,
    times: Array,
    rows: Sequence[str] | Array,
    row_label: str,
    scale: Scale,
    mask: Array | None = None,
    window: float | None = None,
    *,
    training: bool = False,
) -> QuadMesh:
    """Draw (rows, times) data, where rows are numbers or channel names.

    With ``training``, the rows are the times at which the models were trained.
    """
    has_row_names = isinstance(rows[0], str)
    x = cell_edges(times, window)
    y = np.arange(len(rows) + 1) - 0.5
    if not has_row_names:
        y = x if training else cell_edges(np.asarray(rows), 1.0)
    axes.set_facecolor(MISSING)
    axes.grid(False)
    mesh = axes.pcolormesh(x, y, data, rasterized=True, **scale)
    if mask is not None:
        _outline(axes, mask, x, y)
    if has_row_names:
        step, known = -(-len(rows) // 24), np.nan_to_num(data)
        strongest = int(np.abs(known).max(axis=1).argmax())  # always gets a label
        ticks = range(strongest % step, len(rows), step)
        axes.set_yticks(
            ticks, [escape_label(rows[i]) for i in ticks], fontsize="x-small"
        )
        axes.invert_yaxis()
    elif len(rows) == 1:
        axes.set_yticks(np.asarray(rows))
    axes.set_ylabel(row_label)
    time_axis(axes, times, window)
    if training:
        axes.set_xlabel("Test time (s)")
    return mesh
