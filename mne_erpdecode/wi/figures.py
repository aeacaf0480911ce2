"""Figures of Wavelet-Information decoding."""

import mne
import numpy as np

from ..core.types import Label
from ..viz.canvas import Canvas, Panels
from ..viz.style import cell_edges, colours, escape_label, time_axis
from ..viz.topomap import sensor_unit


def plot_scales(
    selection: mne.time_frequency.AverageTFR,
    evokeds: dict[Label, mne.Evoked],
    channel: int,
    axes: Panels,
) -> Canvas:
    """Draw the paper's Fig. 6B: selection per scale, above the class ERPs."""
    canvas = Canvas(axes, (8.5, 5), (2, 1))
    top, bottom = canvas.panels
    times, depth = selection.times, len(selection.freqs) - 1
    rows = np.arange(depth + 2) - 0.5
    rate = selection.data[channel]
    mesh = top.pcolormesh(
        cell_edges(times), rows, rate, cmap="Reds", vmin=0, vmax=rate.max() or 1
    )
    upper = selection.info["sfreq"] / 2.0 ** np.arange(depth + 1, 0, -1)
    names = [f"A{depth}"] + [f"D{level}" for level in range(depth, 0, -1)]
    bands = zip(names, np.r_[0, upper], upper)
    top.set_yticks(range(depth + 1), [f"{n} ({a:.3g}–{b:.3g} Hz)" for n, a, b in bands])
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
