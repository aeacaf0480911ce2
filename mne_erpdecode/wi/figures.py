"""Figures of Wavelet-Information decoding."""

import mne
import numpy as np
import pandas as pd
import xarray as xr

from ..core.checks import Array
from ..core.types import Label
from ..results.maps import quantity_of, values_of
from ..viz.canvas import Canvas, Panels
from ..viz.style import cell_edges, colours, escape_label, ink, time_axis
from ..viz.topomap import of_type, sensor_unit, strongest_times
from .scales import Scale


def plot_scales(
    selection: mne.time_frequency.AverageTFR,
    row_labels: list[str],
    evokeds: dict[Label, mne.Evoked],
    channel: int,
    axes: Panels,
) -> Canvas:
    """Draw the paper's Fig. 6B: selection per scale, above the class ERPs."""
    canvas = Canvas(axes, (9.5, 5), (2, 1))
    top, bottom = canvas.panels
    times, rows = selection.times, np.arange(len(selection.freqs) + 1) - 0.5
    rate = selection.data[channel]
    mesh = top.pcolormesh(
        cell_edges(times), rows, rate, cmap="Reds", vmin=0, vmax=rate.max() or 1
    )
    top.set_yticks(range(len(row_labels)), row_labels)
    top.set(
        title=escape_label(selection.ch_names[channel]), xlim=cell_edges(times)[[0, -1]]
    )
    top.grid(False)
    canvas.colorbar(mesh, "Selection rate", [top])
    unit, factor = sensor_unit(selection.info.get_channel_types()[channel])
    for (name, evoked), colour in zip(evokeds.items(), colours(len(evokeds))):
        label = f"{escape_label(name)} ({evoked.nave} trials)"
        bottom.plot(times, evoked.data[channel] * factor, color=colour, label=label)
    bottom.set_ylabel(f"Average ({unit})")
    canvas.legend(bottom)
    time_axis(bottom, times)
    return canvas


def plot_coefficients(
    table: pd.DataFrame, scales: list[Scale], times: Array, axes: Panels
) -> Canvas:
    """Draw the paper's Fig. 1C: each coefficient's information, a panel per scale."""
    canvas = Canvas(axes, (8, 0.9 + len(scales)), (len(scales), 1))
    top = table["information"].max() or 1.0
    for panel, scale in zip(canvas.panels, reversed(scales)):
        for is_selected, label, colour, size in (
            (False, "not selected", ink(0.35), 2.5),
            (True, "selected", "tab:red", 4.5),
        ):
            rows = (table["scale"] == scale.name) & (table["selected"] == is_selected)
            points = table.loc[rows, ["time", "information"]].to_numpy().T
            panel.plot(*points, "o", color=colour, ms=size, mew=0, label=label)
        time_axis(panel, times)
        panel.set_ylim(-0.08 * top, 1.12 * top)
        panel.set_title(scale.label, loc="right", fontsize="small", pad=3)
    for panel in canvas.panels[:-1]:
        panel.set_xlabel("")
        panel.tick_params(labelbottom=False)
    canvas.panels[len(scales) // 2].set_ylabel("Information (bits)")
    canvas.legend()
    return canvas


def peak_times(rates: xr.Dataset, ch_type: str | None) -> Array:
    """Choose five of the times at which the selection rates are high."""
    times, values = values_of(rates, "time"), values_of(rates)
    if ch_type is not None:
        values = values[of_type(quantity_of(rates).info, ch_type)[1]]
    # Squares let a few informative channels outweigh the noise of many.
    strength = (values**2).sum(axis=0)
    height = strength - strength.min()
    return strongest_times(times, strength, height > height.max() / 3)
