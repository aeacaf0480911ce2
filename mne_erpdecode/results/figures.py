"""The standard figures of a labelled map, for one subject or a group.

They draw its layers too: ``mask``, an interval from ``low`` to ``high``, and the values
of the ``subjects``.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from ..core.checks import Array, warn
from ..core.trials import band_rows, channel_types, pick_indices
from ..core.types import Picks, Times
from ..exceptions import UnusedArgumentWarning
from ..viz.canvas import Canvas, Panels
from ..viz.images import draw_image
from ..viz.style import colour_scale, colours, ink, level_line, plain, shade, time_axis
from ..viz.topomap import (
    of_type,
    plot_maps,
    sensor_unit,
    time_windows,
    type_name,
    types_in,
    window_title,
)
from .labelled import NAMED, LabelledMap

INTERVAL = "mean, 95 % CI"
_ROWS = {"freq": "Frequency (Hz)", "train_time": "Training time (s)", "label": "Region"}


def in_unit(own: LabelledMap, ch_type: str | None = None) -> tuple[str, float]:
    """Give the label of an axis of values, and the factor to its unit."""
    if not own.field:
        return plain(own.label), 1.0
    unit, factor = sensor_unit(of_type(own.info, ch_type)[0])
    return f"{plain(own.label)} ({unit})", factor


def draw_level(axes: Axes, own: LabelledMap) -> None:
    """Mark the level without an effect."""
    level_line(axes, own.reference, "chance" if own.score else "no effect")


def place_of(own: LabelledMap) -> str:
    """Name the channels and frequencies of a map that is drawn as one course."""
    names = [*own.axes.get("channel", []), *own.axes.get("label", [])]
    names = names if len(names) < 9 else [f"{len(names)} channels"]
    ends = dict.fromkeys(f"{f:.3g}" for f in own.axes.get("freq", np.empty(0))[:1])
    ends |= dict.fromkeys(f"{f:.3g}" for f in own.axes.get("freq", np.empty(0))[-1:])
    return plain(", ".join([*names, *[f"{' to '.join(ends)} Hz"] * bool(ends)]))


def _centre(own: LabelledMap) -> float | None:
    if not own.score and not own.signed and np.nanmin(own.values) >= 0:
        return None
    return float(np.nanmedian(own.values)) if own.reference is None else own.reference


def _most_marked(own: LabelledMap, axis: int) -> int:
    """Find the index with most significant points, or else the largest change."""
    others = tuple(i for i in range(3) if i != axis)
    change = np.nansum(np.abs(own.values - (_centre(own) or 0)), axis=others)
    return int(np.lexsort((change, own.mask.sum(axis=others)))[-1])


def plot_map(own: LabelledMap, axes: Panels, picks: Picks = None) -> Canvas:
    """Draw a map in the way that suits its axes.

    ``picks`` chooses channels: a panel for each if there are frequencies too, and
    else their mean course.
    """
    if picks is not None and np.ndim(own.values) < 3:
        own = own.select(picks).mean_over(*NAMED)
    if (np.diff(own.axes.get("freq", [])) < 0).any():
        own = own._of(own.data.sortby("freq"))
    names, shape = list(own.axes), np.shape(own.values)
    if np.size(own.values) == 1:
        return _plot_value(own, axes)
    if len(names) > 2 and "train_time" in names:  # of one band or channel
        canvas = plot_map(own.without(*names[:-2]), axes)
        canvas.title(place_of(own))
        return canvas
    if len(names) == 3:
        return _plot_channels(own, axes, picks)
    if names == ["time"] or shape[0] == 1:
        canvas = Canvas(axes, (7.6, 3.6))
        _draw_course(canvas.axes, own if len(names) == 1 else own.over_time())
        canvas.axes.set(ylabel=in_unit(own)[0], title=place_of(own))
        canvas.legend()
        return canvas
    kinds = types_in(own.info) if names[0] == "channel" else [None]
    canvas = Canvas(axes, (7, 2.4 + 2.4 * len(kinds)), (len(kinds), 1))
    for panel, kind in zip(canvas.panels, kinds):
        rows = np.arange(shape[0]) if kind is None else of_type(own.info, kind)[1]
        label, factor = in_unit(own, kind)
        values = own.values * factor
        title = type_name(kind) if kind and kinds != ["eeg"] else "Channel"
        mesh = draw_image(
            panel,
            values[rows],
            own.axes["time"],
            np.asarray(own.axes[names[0]])[rows],
            _ROWS.get(names[0], title),
            colour_scale(values[rows] if own.field else values, _centre(own)),
            own.mask[rows],
            own.window,
            training=names[0] == "train_time",
        )
        canvas.colorbar(mesh, label, [panel])
    return canvas


def _plot_channels(own: LabelledMap, axes: Panels, picks: Picks) -> Canvas:
    """Draw one time-frequency image per picked channel, on one colour scale."""
    channels = (
        [_most_marked(own, 0)] if picks is None else pick_indices(own.info, picks)
    )
    canvas = Canvas.wrapped(axes, len(channels), 3, (3.2, 2.8), (3, 0.8))
    scale = colour_scale(own.values[channels], _centre(own))
    for panel, c in zip(canvas.panels, channels):
        grid = own.axes["time"], own.axes["freq"], _ROWS["freq"]
        mesh = draw_image(panel, own.values[c], *grid, scale, own.mask[c], own.window)
        panel.set_title(plain(own.axes["channel"][c]))
    canvas.colorbar(mesh, plain(own.label))
    return canvas


def plot_rows(own: LabelledMap, names: Sequence[str], axes: Panels) -> Canvas:
    """Draw each row of a (rows, times) map as a line, with dots where significant."""
    canvas, times = Canvas(axes, (7.6, 3.6)), own.axes["time"]
    panel, lone = canvas.axes, "o" if len(times) == 1 else None
    for name, values, mask, colour in zip(
        names, own.values, own.mask, colours(len(names))
    ):
        panel.plot(
            times, values, color=colour, label=plain(name), marker=lone, mfc="none"
        )
        panel.plot(times[mask], values[mask], "o", color=colour)
    if own.mask.any():
        panel.plot([], [], "o", color=ink(), label="significant")
    draw_level(panel, own)
    time_axis(panel, times, own.window)
    panel.set_ylabel(plain(own.label))
    canvas.legend()
    return canvas


def _plot_value(own: LabelledMap, axes: Panels) -> Canvas:
    canvas, (label, factor) = Canvas(axes, (4.6, 3.6)), in_unit(own)
    panel, value = canvas.axes, factor * np.ravel(own.values)
    if "subjects" in own.layers:
        points = factor * own.layers["subjects"].ravel()
        panel.plot(np.linspace(-0.2, 0.2, len(points)), points, "o", label="subjects")
        reach = factor * own.layers["high"].ravel() - value
        panel.errorbar([0.5], value, reach, fmt="s", color=ink(), label=INTERVAL)
    else:
        panel.plot([0.25], value, "o", label="observed")
    if own.null is not None and len(own.null):
        panel.axhline(own.null.mean(), color=ink(0.5), lw=1, label="permuted labels")
    draw_level(panel, own)
    panel.set(xticks=[], xlim=(-0.5, 1), ylabel=label, title=place_of(own))
    canvas.legend()
    return canvas


def _draw_course(axes: Axes, own: LabelledMap) -> None:
    times, null, factor = own.axes["time"], own.null, in_unit(own)[1]
    marker = "o" if len(times) < 15 else None
    name = INTERVAL if "low" in own.layers else "observed"
    (line,) = axes.plot(times, factor * own.values, marker=marker, label=name)
    if "low" in own.layers:
        band = factor * own.layers["low"], factor * own.layers["high"]
        axes.fill_between(times, *band, color=line.get_color(), alpha=0.25, lw=0)
    if null is not None and len(null):
        axes.plot(times, null.mean(0), color=ink(0.5), lw=1, label="permuted labels")
        if len(null) >= 19:
            low, high = np.quantile(null, [0.025, 0.975], axis=0)
            name = "their central 95 %"
            axes.fill_between(times, low, high, color=ink(0.12), lw=0, label=name)
    shade(axes, times, own.mask, "significant", "gold", own.window)
    draw_level(axes, own)
    time_axis(axes, times, own.window)


def _strength(own: LabelledMap, ch_type: str | None) -> Array:
    """Give the size of a (channels, times) map at each time, with types alike."""
    change, types = np.abs(own.values - (_centre(own) or 0)), channel_types(own.info)
    kinds = [of_type(own.info, ch_type)[0]] if ch_type else np.unique(types)
    courses = np.nan_to_num([change[types == kind].mean(axis=0) for kind in kinds])
    if own.field:
        courses /= courses.max(axis=1, keepdims=True).clip(np.finfo(float).tiny)
    return courses.sum(axis=0)


def plot_topomaps(
    own: LabelledMap,
    times: Times,
    band: tuple[float | None, float | None],
    ch_type: str | None,
    axes: Panels,
    unit: bool = True,
) -> Canvas:
    """Draw topomaps. A channel is marked if any of its points in one is significant."""
    if "channel" not in own.axes:
        raise ValueError(
            "These values have no channels. Use a map instead, such as "
            "measure='weights'."
        )
    heading, centre = "", _centre(own)
    if "freq" in own.axes:
        if band == (None, None):
            peak = own.axes["freq"][_most_marked(own, 1)]
            band = peak - 2, peak + 2
        rows = band_rows(own.axes["freq"], *band)
        heading = place_of(replace(own, axes={"freq": own.axes["freq"][rows]}))
        known = own.tested[:, rows].all(axis=(0, 1))
        if not known.any():
            raise ValueError(f"No time is clear of the epoch's edges for {heading}.")
        own = replace(
            own,
            values=own.values[:, rows].mean(axis=1)[:, known],
            axes={"channel": own.axes["channel"], "time": own.axes["time"][known]},
            layers={"mask": own.mask[:, rows][..., known].max(axis=1)},
        )
    elif band != (None, None):
        warn(
            "fmin and fmax are not used, as these values have no frequencies.",
            UnusedArgumentWarning,
        )
    windows = time_windows(own.axes["time"], times, _strength(own, ch_type))
    canvas = plot_maps(
        own.info,
        np.stack([own.values[:, part].mean(axis=1) for part in windows], axis=1),
        [window_title(own.axes["time"], part) for part in windows],
        label=plain(own.label),
        centre=centre,
        field=own.field,
        unit=unit,
        mask=np.stack([own.mask[:, part].any(axis=1) for part in windows], axis=1),
        ch_type=ch_type,
        axes=axes,
    )
    if heading:
        canvas.title(heading)
    return canvas
