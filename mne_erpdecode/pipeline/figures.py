"""The report's own figures: the answer, the classifiers side by side, the averages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.checks import Array
from ..results.maps import axes_of, mask_of, units_of, values_of
from ..results.tables import long_frame
from ..results.topomaps import effect_times
from ..viz.style import escape_label, shade, time_axis
from ..viz.topomap import sensor_unit, strongest_times
from .averages import Averages


@dataclass
class Sketch:
    """Subjects' values where a result is strongest: a score, or a course in time."""

    sets: Mapping[str, Array]  #: of each group, (subjects,) or (subjects, times)
    label: str
    reference: float | None  #: the value without any effect
    times: Array | None = None
    mask: Array | None = None
    peak: int = 0  #: the index of the strongest time
    location: str = ""  #: the channel or frequency that was chosen
    codes: Sequence[str] = ()  #: the sets' levels in an ANOVA, which may be numbers


def _figure(width: float, height: float) -> Figure:
    """Make a figure that no screen shows."""
    return Figure(figsize=(width, height), layout="constrained")


def _sem(values: Array) -> Array:
    spread = values.std(axis=0, ddof=1) if len(values) > 1 else 0 * values[0]
    return spread / np.sqrt(len(values))


def _draw_reference(axes: Axes, reference: float | None) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    if reference is not None:
        axes.axhline(reference, color="0.3", lw=0.8, ls="--", zorder=1)


def _draw_points(
    axes: Axes, sets: Mapping[str, Array], reference: float | None
) -> None:
    for i, values in enumerate(sets.values()):
        jitter = ((np.arange(len(values)) * 0.618 + 0.5) % 1 - 0.5) * 0.36
        axes.plot(i - 0.1 + jitter, values, "o", color=f"C{i}", ms=5, alpha=0.7, mew=0)
        axes.errorbar(
            i + 0.25, values.mean(), _sem(values), color="k", marker="s", ms=5
        )
    names = [escape_label(name if len(name) < 22 else f"{name[:20]}…") for name in sets]
    axes.set_xticks(range(len(sets)), names)
    axes.set_xlim(-0.6, len(sets) - 0.4)
    _draw_reference(axes, reference)


def plot_answer(sketch: Sketch) -> Figure:
    """Draw each subject as a point; beside a time course, at its strongest time."""
    figure = _figure(5.8, 2.9)
    if sketch.times is None:
        figure.set_figwidth(min(2.2 + 1.2 * len(sketch.sets), 7))
        axes = figure.subplots()
        _draw_points(axes, sketch.sets, sketch.reference)
        axes.set_ylabel(escape_label(sketch.label))
        if len(sketch.sets) > 3:
            plt.setp(axes.get_xticklabels(), rotation=25, ha="right")
        return figure
    course, points = figure.subplots(
        1, 2, width_ratios=(5, min(1 + len(sketch.sets), 3))
    )
    for i, (name, values) in enumerate(sketch.sets.items()):
        mean, sem = values.mean(axis=0), _sem(values)
        label = escape_label(name) if len(sketch.sets) > 1 else None
        course.plot(sketch.times, mean, color=f"C{i}", label=label)
        course.fill_between(
            sketch.times, mean - sem, mean + sem, color=f"C{i}", alpha=0.25, lw=0
        )
    if sketch.mask is not None:
        shade(course, sketch.times, sketch.mask, "significant", "gold")
    _draw_reference(course, sketch.reference)
    time_axis(course, sketch.times)
    course.locator_params(axis="x", nbins=6)
    course.set_ylabel(escape_label(sketch.label))
    course.set_title(escape_label(sketch.location), loc="right", fontsize="medium")
    if course.get_legend_handles_labels()[0]:
        figure.legend(
            loc="outside upper left", ncols=3, frameon=False, fontsize="small"
        )
    at_peak = {name: values[:, sketch.peak] for name, values in sketch.sets.items()}
    _draw_points(points, at_peak, sketch.reference)
    if len(at_peak) > 2:  # the legend names them
        points.set_xticks([])
    elif len(at_peak) > 1 and max(map(len, at_peak)) > 7:
        points.tick_params("x", rotation=30)
    points.set_title(f"At {sketch.times[sketch.peak]:.2f} s", fontsize="medium")
    return figure


def sketch_table(sketch: Sketch) -> pd.DataFrame:
    """Give the numbers that :func:`plot_answer` draws."""
    tables = []
    for code, values in zip(sketch.codes or sketch.sets, sketch.sets.values()):
        columns = {"mean": values.mean(axis=0), "sem": _sem(values)}
        columns |= {f"subject_{i}": subject for i, subject in enumerate(values, 1)}
        axes: dict[str, object] = {"set": [code]}
        if sketch.times is not None:
            axes["time"] = sketch.times
        tables.append(long_frame(axes, significant=sketch.mask, **columns))
    return pd.concat(tables).assign(measure=sketch.label, where=sketch.location)


def scalp_times(scalp: xr.Dataset, sketch: Sketch | None) -> Array:
    """Choose up to three times: where the map, or else the sketch, is significant.

    If neither is, they are the map's strongest times after the event.
    """
    if mask_of(scalp).any():
        return effect_times(scalp, n=3)
    if (
        sketch
        and sketch.times is not None
        and sketch.mask is not None
        and sketch.mask.any()
    ):
        mean = np.concatenate(list(sketch.sets.values())).mean(axis=0)
        strength = np.abs(mean - (sketch.reference or 0))
        return strongest_times(sketch.times, strength, sketch.mask, 3)
    times = values_of(scalp, "time")
    return effect_times(scalp.isel(time=times >= min(times[-1], 0)), n=3)


def map_table(data: xr.Dataset, times: Array) -> pd.DataFrame:
    """Give the numbers that a figure of a map at those times shows."""
    unit, factor = units_of(data)
    table = long_frame(
        axes_of(data),
        value=values_of(data) * factor,
        unit=unit,
        significant=mask_of(data),
    )
    return table[table["time"].isin(times)]


def plot_classifiers(scores: Mapping[str, Mapping[str, float]]) -> Figure:
    """Draw each classifier's ROC AUC, joining the points of a subject."""
    figure = _figure(max(5.8, 1.5 * len(scores)), 2.9)
    axes = figure.subplots()
    for person in dict.fromkeys(name for aucs in scores.values() for name in aucs):
        line = [aucs.get(person, np.nan) for aucs in scores.values()]
        axes.plot(line, "o-", color="C0", ms=4, lw=0.6, alpha=0.5, mew=0)
    means = [np.mean(list(aucs.values())) for aucs in scores.values()]
    axes.plot(means, "ks", ms=6)
    axes.set_xticks(range(len(scores)), list(scores))
    axes.set(xlim=(-0.5, len(scores) - 0.5), ylabel="ROC AUC")
    _draw_reference(axes, 0.5)
    return figure


def plot_averages(averages: Averages) -> Figure:
    """Draw the conditions' averages, and the last minus the first on every channel."""
    unit, factor = sensor_unit(averages.ch_type)
    data, times = averages.data.astype(float) * factor, np.array(averages.times)
    names = [escape_label(name) for name in averages.conditions]
    contrast = data[-1] - data[0] if len(names) > 1 else data[0]
    channel = np.nan_to_num(contrast**2).mean(axis=1).argmax()
    name = escape_label(averages.channels[channel])
    # Margins are fixed, as a layout engine would take longer than the drawing.
    figure = Figure(figsize=(9, 3))
    margins = {"left": 0.08, "right": 0.98, "bottom": 0.16, "top": 0.89, "wspace": 0.22}
    left, right = figure.subplots(1, 2, gridspec_kw=margins)
    for label, values in zip(names, data):
        left.plot(times, values[channel], label=label)
    left.legend(frameon=False, fontsize="small", ncols=1 + len(names) // 5)
    gaps = np.c_[contrast, np.full(len(contrast), np.nan)].ravel()  # all in one line
    right.plot(np.tile(np.r_[times, np.nan], len(contrast)), gaps, color="0.7", lw=0.5)
    right.plot(times, contrast[channel], color="k")
    largest, title = "response", "Every channel"
    if len(names) > 1:
        largest, title = "difference", f"{names[-1]} − {names[0]}, every channel"
    titles = f"{name}, which has the largest {largest}", title
    for axes, text in zip((left, right), titles):
        _draw_reference(axes, 0)
        time_axis(axes, times)
        axes.locator_params(nbins=6)
        axes.set_title(text, fontsize="medium", y=1)
        axes.set_ylabel(f"Amplitude ({unit})")
    return figure
