"""Time-frequency images of ERSPs, and figures that compare ERSP methods."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..core.checks import Array, check_option
from ..core.joining import listing
from ..core.types import Picks
from ..results.figures import draw_channel_image, image_scale, plot_map, shown_channels
from ..results.maps import (
    UNLIMITED,
    Range,
    axes_of,
    mask_of,
    mean_over,
    quantity_of,
    select,
    take_channels,
    values_of,
)
from ..viz.canvas import Canvas, Cell, Panels
from ..viz.style import cell_edges, escape_label, ink, runs, time_axis
from ..viz.topomap_style import Limits
from .settings import Combine

VIEW_OPTIONS = """
tmin : None | float
    The first time to draw, in seconds.
tmax : None | float
    The last time to draw.
fmin : None | float
    The lowest frequency to draw, in Hz.
fmax : None | float
    The highest frequency to draw.
combine : None | str
    ``"mean"`` draws the mean of the picked channels. That mean is not tested: an
    outline means that at least one of the channels is significant there.
"""

# Each method's colour is white minus this: orange, blue, and dark where they overlap.
_ABSORBED_RGB = np.array([[0.05, 0.45, 0.9], [0.85, 0.45, 0.1]])
_N_NAMED_TRACES = 3


@dataclass(frozen=True)
class View:
    """The part of a time-frequency map that is drawn, and its colour limits."""

    picks: Picks = None
    band: Range = UNLIMITED
    span: Range = UNLIMITED
    combine: Combine = None
    vlim: Limits = (None, None)

    def __post_init__(self) -> None:
        check_option("combine", self.combine, (None, "mean"))

    def channels(self, data: xr.Dataset) -> list[list[str]]:
        """Name the channels that each image shows, or averages."""
        picks = "all" if self.combine and self.picks is None else self.picks
        rows = shown_channels(select(data, None, self.band, self.span), picks)
        names = [axes_of(data)["channel"][row] for row in rows]
        return [names] if self.combine else [[name] for name in names]

    def take(self, data: xr.Dataset, channels: list[list[str]]) -> xr.Dataset:
        """Crop a map, and give it one channel for each image."""
        names = [name for group in channels for name in group]
        data = take_channels(select(data, None, self.band, self.span), names)
        return mean_over(data, "channel") if self.combine else data


def channels_title(names: list[str]) -> str:
    """Name a channel, or the mean of several."""
    if len(names) > 4:
        return f"Mean of {len(names)} channels"
    return escape_label(f"Mean of {listing(names)}" if len(names) > 1 else names[0])


def _outline_note(data: xr.Dataset, names: list[str]) -> str:
    is_shown = len(names) > 1 and mask_of(data).any()
    return "\n(outline: significant in any channel)" if is_shown else ""


def plot_images(data: xr.Dataset, view: View, axes: Panels) -> Canvas:
    """Draw an image for each picked channel, or one for their mean."""
    channels = view.channels(data)
    data = view.take(data, channels)
    canvas = plot_map(data, axes, "all", view.vlim)
    if view.combine:
        canvas.axes.set_title(
            channels_title(channels[0]) + _outline_note(data, channels[0])
        )
    return canvas


def plot_comparison(
    conditions: dict[str, xr.Dataset],
    difference: xr.Dataset,
    unit: str,
    view: View,
    axes: Panels,
) -> Canvas:
    """Draw two conditions and their difference side by side, for each channel."""
    channels = view.channels(difference)
    maps = [view.take(data, channels) for data in (*conditions.values(), difference)]
    first, second = map(escape_label, conditions)
    titles = first, second, f"{second} − {first}{_outline_note(maps[2], channels[0])}"
    scale = image_scale(maps[0], np.array([values_of(m) for m in maps[:2]]), view.vlim)
    # Ratios lie about 1, and their difference about 0.
    vlim, no_change = view.vlim, quantity_of(maps[0]).null_value or 0
    if not isinstance(vlim, str):
        vlim = [v if v is None or callable(v) else v - no_change for v in vlim]
    scales = scale, scale, image_scale(maps[2], values_of(maps[2]), vlim)
    canvas = Canvas(axes, (12.5, 2.8 * len(channels) + 0.8), (len(channels), 3))
    images = []
    for i, panel in enumerate(canvas.panels):
        row, column = divmod(i, 3)
        images.append(draw_channel_image(panel, maps[column], row, scales[column]))
        panel.set_title(f"{channels_title(channels[row])}\n{titles[column]}")
        if column:
            panel.set_ylabel("")
    # The difference comes first, as it takes any Axes that was given for a colour bar.
    panels = canvas.panels
    canvas.colorbar(images[2], f"Difference ({unit})", panels[2::3])
    canvas.colorbar(images[0], f"ERSP ({unit})", panels[::3] + panels[1::3])
    return canvas


def _mix_colours(first: Array, second: Array) -> Array:
    colours = 1 - first[..., None] * _ABSORBED_RGB[0]
    colours *= 1 - second[..., None] * _ABSORBED_RGB[1]
    return np.nan_to_num(colours, nan=1.0)


def plot_two_densities(
    titles: list[str],
    shares: Array,
    axes_values: tuple[Array, Array],
    names: tuple[str, str],
    axes: Panels,
) -> Canvas:
    """Overlay (2, channels, freqs, times) shares in two colours: the paper's Fig. 9.

    Untested points are hatched, as any grey is also a mixture of the two.
    """
    freqs, times = axes_values
    n_columns = min(len(titles), 3)
    n_rows = -(-len(titles) // n_columns)
    cells: list[Cell] = [divmod(i, n_columns) for i in range(len(titles))]
    size, widths = (3.6 * n_columns + 3.6, 2.8 * n_rows + 0.8), [4] * n_columns + [1.2]
    canvas = Canvas(axes, size, (n_rows, len(widths)), [*cells, (0, n_columns)], widths)
    x, y = cell_edges(times), cell_edges(freqs, 1.0)
    for i, (panel, title) in enumerate(zip(canvas.panels, titles)):
        panel.pcolormesh(x, y, _mix_colours(*shares[:, i]), rasterized=True)
        for row, untested in enumerate(np.isnan(shares[0, i])):
            spans = [(x[a], x[b + 1] - x[a]) for a, b in runs(untested)]
            band = y[row], y[row + 1] - y[row]
            panel.broken_barh(spans, band, fc="w", ec="0.6", hatch="///", lw=0)
        panel.set(title=title, ylabel="Frequency (Hz)", ylim=y[[0, -1]])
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
    n_named = _N_NAMED_TRACES if np.isfinite(squares).all() else 0
    for i in np.argsort(-squares, kind="stable")[:n_named]:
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
