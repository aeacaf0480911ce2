"""Where a plot goes: into a figure of its own, or into the caller's axes."""

import textwrap
from collections.abc import Sequence
from typing import TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec, GridSpecBase

from ..core.checks import Array
from .fonts import fit_fonts

#: What every plot takes as ``axes``.
Panels: TypeAlias = Axes | Sequence[Axes] | Array | None
#: A panel's rows and columns in a grid.
Cell: TypeAlias = tuple[int | slice, int | slice]

_LEGEND_ROWS = 12


class Canvas:
    """The panels of one plot.

    ``size`` is that of a new figure, in inches. The panels take the ``cells`` of a grid
    of that ``shape``: a number means the first ones, row by row, and None means all.
    If ``axes`` is a single Axes, its area is divided among the panels.
    """

    def __init__(
        self,
        axes: Panels,
        size: tuple[float, float],
        shape: tuple[int, int] = (1, 1),
        cells: Sequence[Cell] | int | None = None,
        widths: Sequence[float] | None = None,
    ) -> None:
        if cells is None or isinstance(cells, int):
            cells = [divmod(i, shape[1]) for i in range(cells or shape[0] * shape[1])]
        self.is_new_figure = axes is None
        self._bar_axes: Axes | None = None
        if axes is None:
            figure = plt.figure(figsize=size, layout="constrained")
            grid = figure.add_gridspec(*shape, width_ratios=widths)
            self.panels = [figure.add_subplot(grid[cell]) for cell in cells]
        else:
            panels = _check_axes(axes, len(cells))
            if len(panels) > len(cells):
                self._bar_axes = panels.pop()
            if len(panels) < len(cells):
                panels = _divide_axes(panels[0], shape, cells, widths)
            self.panels = panels
        self.axes = self.panels[0]
        self.figure: Figure = self.axes.figure.figure

    @classmethod
    def wrapped(
        cls,
        axes: Panels,
        n: int,
        max_columns: int,
        panel: tuple[float, float],
        margin: tuple[float, float],
    ) -> "Canvas":
        """Lay out ``n`` panels of equal size, with at most ``max_columns`` in a row."""
        rows, columns = -(-n // max_columns), min(n, max_columns)
        size = panel[0] * columns + margin[0], panel[1] * rows + margin[1]
        return cls(axes, size, (rows, columns), n)

    def colorbar(
        self,
        image: ScalarMappable,
        label: str,
        panels: Sequence[Axes] | None = None,
        shrink: float = 1.0,
        number_format: str | None = None,
    ) -> None:
        """Add a colour bar beside some panels, or in the Axes that was given for it."""
        panels = list(self.panels if panels is None else panels)
        if self._bar_axes is not None:
            self._bar_axes.figure.colorbar(
                image, cax=self._bar_axes, label=label, format=number_format
            )
            self._bar_axes = None
            return
        beside = panels if len(panels) > 1 else panels[0]
        aspect = 20 if shrink == 1 else 12
        panels[0].figure.colorbar(
            image,
            ax=beside,
            label=label,
            shrink=shrink,
            aspect=aspect,
            format=number_format,
        )

    def legend(
        self,
        panel: Axes | None = None,
        handles: Sequence[Artist] | None = None,
        title: str | None = None,
    ) -> None:
        """Add a legend: beside a new figure, or inside the panel of a caller's."""
        panel = panel or self.axes
        handles = handles or panel.get_legend_handles_labels()[0]
        if not handles:
            return
        columns = -(-len(handles) // _LEGEND_ROWS)
        legend = self.figure.legend if self.is_new_figure else panel.legend
        legend(
            handles=handles,
            loc="outside right center" if self.is_new_figure else "best",
            ncols=columns,
            title=title,
            fontsize="small",
            title_fontsize="small",
            frameon=False if self.is_new_figure else None,
        )
        if self.is_new_figure:
            self.figure.set_figwidth(self.figure.get_figwidth() + 1.4 * (columns - 1))

    def title(self, text: str) -> None:
        """Add a title. In a caller's figure, it goes above the first panel only."""
        if self.is_new_figure and len(self.panels) > 1:
            self.figure.suptitle(text)
        else:
            lines = [textwrap.fill(text, 60), self.axes.get_title()]
            self.axes.title.set_text("\n".join(filter(None, lines)))

    def finish(self, show: bool) -> Figure:
        """Give the figure. A new one is shown if asked, and if there is a screen."""
        fit_fonts(self.figure)
        has_screen = plt.get_backend().lower() not in ("agg", "pdf", "ps", "svg")
        if show and self.is_new_figure and has_screen:
            plt.show()
        return self.figure


def _check_axes(axes: Panels, n: int) -> list[Axes]:
    panels = list(np.array(axes, dtype=object).flat)
    if not all(isinstance(panel, Axes) for panel in panels):
        raise TypeError(f"axes must be matplotlib Axes, got {type(axes).__name__}.")
    if len(panels) not in (1, n, n + 1):
        noun = "panels" if n > 1 else "panel"
        raise ValueError(
            f"This plot has {n} {noun}, but axes holds {len(panels)}. "
            "Pass one Axes for each, and perhaps one more for a colour bar; or one, "
            "which is divided."
        )
    return panels


def _divide_axes(
    host: Axes,
    shape: tuple[int, int],
    cells: Sequence[Cell],
    widths: Sequence[float] | None,
) -> list[Axes]:
    """Split an Axes' area into a grid, of which it keeps the first cell."""
    grid: GridSpecBase
    if (place := host.get_subplotspec()) is not None:
        grid = place.subgridspec(*shape, width_ratios=widths)
    else:
        (left, bottom), (right, top) = host.get_position().get_points()
        grid = GridSpec(*shape, None, left, bottom, right, top, width_ratios=widths)
    host.set_subplotspec(grid[cells[0]])
    return [host, *(host.figure.add_subplot(grid[cell]) for cell in cells[1:])]
