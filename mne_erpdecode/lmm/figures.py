"""Figures of the linear mixed model."""

import mne
import numpy as np

from ..core.checks import Array
from ..core.types import Label
from ..viz.canvas import Canvas, Cell, Panels
from ..viz.style import colour_scale, colours, escape_label, ink, time_axis
from ..viz.topomap import has_montage, heads, sensor_unit


def plot_averages(
    averages: dict[Label, mne.Evoked],
    rebuilt: dict[str, Array],
    channel: int,
    axes: Panels,
) -> Canvas:
    """Draw the paper's Fig. 2 from (classes, channels, times) reconstructions."""
    canvas = Canvas(axes, (12, 3.4), (1, len(rebuilt)))
    for panel, (coefficients, waves) in zip(canvas.panels, rebuilt.items()):
        for i, (name, evoked) in enumerate(averages.items()):
            unit, factor = sensor_unit(evoked.get_channel_types()[channel])
            colour, label = colours(len(averages))[i], escape_label(name)
            lines = [
                (waves[i], "-", 1.8, f"{label}, rebuilt"),
                (evoked.data, "--", 0.9, f"{label}, measured"),
            ]
            for data, style, width, text in lines:
                values = data[channel] * factor
                panel.plot(evoked.times, values, style, c=colour, lw=width, label=text)
        kind = "All kept" if coefficients == "all" else coefficients.capitalize()
        panel.set_title(f"{kind} coefficients")
        time_axis(panel, evoked.times)
    limits = [panel.get_ylim() for panel in canvas.panels]
    for panel in canvas.panels:
        panel.set_ylim(np.min(limits), np.max(limits))
    canvas.axes.set_ylabel(f"{escape_label(evoked.ch_names[channel])} ({unit})")
    canvas.legend()
    return canvas


def plot_scree(
    eigenvalues: Array,
    filters: Array,
    patterns: Array,
    info: mne.Info,
    ch_type: str | None,
    axes: Panels,
) -> Canvas:
    """Draw the paper's Fig. 3: eigenvalues, and the first filters and patterns."""
    n_kept = filters.shape[1]
    sensor_sets = heads(info, ch_type) if has_montage(info, ch_type) else []
    n_maps, n_rows = (min(n_kept, 3), 2 * len(sensor_sets)) if sensor_sets else (0, 1)
    cells: list[Cell] = [(slice(None), 0)]
    cells += [(row, i + 1) for row in range(n_rows) for i in range(n_maps)]
    size = 4.5 + 1.7 * n_maps, max(3.6, 1.6 * n_rows)
    canvas = Canvas(axes, size, (n_rows, 1 + n_maps), cells, [2.5] + [1] * n_maps)
    scree, frames = canvas.axes, iter(canvas.panels[1:])
    share, numbers = eigenvalues / (eigenvalues.sum() or 1), np.arange(len(eigenvalues))
    scree.bar(numbers[:n_kept], share[:n_kept], color="C0", label="kept")
    scree.bar(numbers[n_kept:], share[n_kept:], color=ink(0.25))
    scree.set(xlabel="Spatial filter", ylabel="Share of discriminative power")
    scree.locator_params(axis="x", integer=True)
    scree.legend()
    for head in sensor_sets:
        for name, maps in ("Filter", filters), ("Pattern", patterns):
            for i, values in enumerate(head.values(maps, field=True).T[:n_maps]):
                values, frame = values / (np.abs(values).max() or 1), next(frames)
                image = head.draw(frame, values, colour_scale(values, 0))
                frame.set_title(f"{name} {i}", fontsize="medium")
                frame.set_ylabel("" if i else head.name)
    if sensor_sets:
        canvas.colorbar(image, "Share of peak", canvas.panels[1:], shrink=0.7)
    return canvas


def plot_adjusted(
    patterns: dict[Label, mne.Evoked],
    gamma_waves: Array,
    amplitudes: list[Array],
    channel: int,
    axes: Panels,
) -> Canvas:
    """Draw the paper's Fig. 9B, and the amplitudes behind it."""
    canvas = Canvas(axes, (10, 3.6), (1, 2), widths=[2, 1])
    left, right = canvas.panels
    n_shown = max(120 // len(patterns), 1)
    edges = np.histogram_bin_edges(np.concatenate(amplitudes), 20)
    for i, (name, evoked) in enumerate(patterns.items()):
        unit, factor = sensor_unit(evoked.get_channel_types()[channel])
        mean, colour = evoked.data[channel] * factor, colours(len(patterns))[i]
        trials = mean + np.outer(amplitudes[i][:n_shown], gamma_waves[i] * factor)
        left.plot(evoked.times, trials.T, color=colour, lw=0.5, alpha=0.25)
        left.plot(
            evoked.times, mean, color=colour, lw=2, label=escape_label(name), zorder=3
        )
        right.hist(
            amplitudes[i], list(edges), density=True, histtype="step", color=colour
        )
    name = escape_label(evoked.ch_names[channel])
    title = f"{name}: up to {n_shown} adjusted trials each"
    left.set(ylabel=f"Amplitude ({unit})", title=title)
    canvas.legend()
    time_axis(left, evoked.times)
    right.set(xlabel="Random amplitude b", ylabel="Density")
    right.locator_params(axis="x", nbins=4)
    if not np.concatenate(amplitudes).any():
        right.set_title("No amplitude variance (τ² = 0)")
    return canvas


def plot_covariances(
    covariances: dict[Label, Array], n_coefs: int, n_trials: int, axes: Panels
) -> Canvas:
    """Draw the paper's Fig. 5, with lines between the spatial filters."""
    canvas = Canvas.wrapped(axes, len(covariances), 5, (3.2, 3.2), (1.2, 0.4))
    scale = colour_scale(np.array(list(covariances.values())), 0)
    for panel, (name, covariance) in zip(canvas.panels, covariances.items()):
        image = panel.imshow(covariance, **scale)
        for border in np.arange(n_coefs, len(covariance), n_coefs) - 0.5:
            panel.axhline(border, color="0.3", lw=0.6)
            panel.axvline(border, color="0.3", lw=0.6)
        panel.set(title=f"{escape_label(name)} ({n_trials} trials)", xlabel="Feature")
        panel.grid(False)
    canvas.axes.set_ylabel("Feature")
    canvas.colorbar(image, "Covariance (standardised)", shrink=0.8)
    return canvas


def plot_variability(
    coefs: dict[Label, Array], model_sds: Array, component: int, axes: Panels
) -> Canvas:
    """Draw the paper's Fig. 6 from each class's (trials, coefficients)."""
    canvas = Canvas.wrapped(axes, len(coefs), 4, (3.8, 3), (1.6, 0.4))
    for panel, (name, values), model_sd in zip(canvas.panels, coefs.items(), model_sds):
        panel.plot(np.abs(values.mean(axis=0)), ".-", label="absolute mean")
        panel.plot(values.std(axis=0, ddof=1), ".-", label="SD")
        panel.plot(model_sd, "--", color=ink(0.7), lw=1, label="SD in the model")
        panel.locator_params(axis="x", integer=True)
        panel.set(
            title=escape_label(name),
            xlabel=f"Wavelet coefficient of filter {component}",
        )
    top = max(panel.get_ylim()[1] for panel in canvas.panels)
    for panel in canvas.panels:
        panel.set_ylim(0, top)
    canvas.axes.set_ylabel("Standardised amplitude")
    canvas.legend()
    return canvas
