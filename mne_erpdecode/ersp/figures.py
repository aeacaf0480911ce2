"""Figures that compare ERSP methods."""

import numpy as np
from matplotlib.axes import Axes

from ..core.checks import Array
from ..viz.canvas import Canvas, Cell, Panels
from ..viz.style import cell_edges, escape_label, ink, runs, time_axis

# Each method's colour is white minus this: orange, blue, and dark where they overlap.
_ABSORBED_RGB = np.array([[0.05, 0.45, 0.9], [0.85, 0.45, 0.1]])
_N_NAMED_TRACES = 3


def _mix_colours(first: Array, second: Array) -> Array:
    colours = 1 - first[..., None] * _ABSORBED_RGB[0]
    colours *= 1 - second[..., None] * _ABSORBED_RGB[1]
    return np.nan_to_num(colours, nan=1.0)


def plot_two_densities(
    channels: list[str],
    shares: Array,
    axes_values: tuple[Array, Array],
    names: tuple[str, str],
    axes: Panels,
) -> Canvas:
    """Overlay (2, channels, freqs, times) shares in two colours: the paper's Fig. 9.

    Untested points are hatched, as any grey is also a mixture of the two.
    """
    freqs, times = axes_values
    n_columns = min(len(channels), 3)
    n_rows = -(-len(channels) // n_columns)
    cells: list[Cell] = [divmod(i, n_columns) for i in range(len(channels))]
    size, widths = (3.6 * n_columns + 3.6, 2.8 * n_rows + 0.8), [4] * n_columns + [1.2]
    canvas = Canvas(axes, size, (n_rows, len(widths)), [*cells, (0, n_columns)], widths)
    x, y = cell_edges(times), cell_edges(freqs, 1.0)
    for i, (panel, name) in enumerate(zip(canvas.panels, channels)):
        panel.pcolormesh(x, y, _mix_colours(*shares[:, i]), rasterized=True)
        for row, untested in enumerate(np.isnan(shares[0, i])):
            spans = [(x[a], x[b + 1] - x[a]) for a, b in runs(untested)]
            band = y[row], y[row + 1] - y[row]
            panel.broken_barh(spans, band, fc="w", ec="0.6", hatch="///", lw=0)
        panel.set(title=escape_label(name), ylabel="Frequency (Hz)", ylim=y[[0, -1]])
        time_axis(panel, times)
    legend, steps = canvas.panels[-1], np.linspace(0, 1, 21)
    mixtures = _mix_colours(*np.meshgrid(steps, steps))
    legend.imshow(mixtures, origin="lower", extent=(0, 1, 0, 1))
    legend.set(xlabel=escape_label(names[0]), ylabel=escape_label(names[1]))
    legend.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    legend.set_title("Share of subjects\nsignificant", fontsize="medium")
    return canvas


def draw_traces(axes: Axes, traces: Array, times: Array) -> None:
    """Draw (trials, times) traces and their mean, naming those furthest from it."""
    mean = traces.mean(axis=0)
    axes.plot(times, traces.T, color=ink(0.25), lw=0.5)
    squares = ((traces - mean) ** 2).sum(axis=1)
    for i in np.argsort(-squares, kind="stable")[:_N_NAMED_TRACES]:
        share = squares[i] / (squares.sum() or 1)
        axes.plot(times, traces[i], lw=1, label=f"Epoch {i}: {share:.0%}")
    axes.plot(times, mean, color=ink(), lw=2.5, label="Mean")
    axes.legend(
        title="Share of variance",
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        fontsize="small",
        title_fontsize="small",
    )
    time_axis(axes, times)
