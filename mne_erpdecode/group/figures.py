"""Figures of two groups, and of a covariate."""

from collections.abc import Mapping

import numpy as np

from ..core.checks import Array
from ..results.figures import INTERVAL, draw_level, in_unit, place_of
from ..results.labelled import LabelledMap
from ..stats.intervals import interval
from ..viz.canvas import Canvas, Panels
from ..viz.style import ink, plain, shade, time_axis


def plot_courses(part: LabelledMap, names: list[str], axes: Panels) -> Canvas:
    """Draw the named samples, which are the layers "0" and "1", over time."""
    canvas, own = Canvas(axes, (7.6, 3.6)), part.over_time()
    panel, times, (label, factor) = canvas.axes, own.axes["time"], in_unit(own)
    for i, name in enumerate(names):
        mean, *band = interval(curves := factor * own.layers[str(i)])
        (line,) = panel.plot(times, mean, label=f"{plain(name)} (n = {len(curves)})")
        panel.fill_between(times, *band, color=line.get_color(), alpha=0.2, lw=0)
    draw_level(panel, own)
    shade(panel, times, own.mask, "significant", "gold")
    time_axis(panel, times)
    panel.set(ylabel=label, title=place_of(part))
    canvas.legend(title=INTERVAL)
    return canvas


def plot_points(
    own: LabelledMap,
    samples: Mapping[str, Array],
    paired: bool,
    title: str,
    axes: Panels,
) -> Canvas:
    """Draw one value per subject for two samples, joining those of a pair."""
    canvas, (label, factor) = Canvas(axes, (5, 3.6)), in_unit(own)
    panel, places = canvas.axes, []
    points = [factor * values.ravel() for values in samples.values()]
    for i, values in enumerate(points):
        places.append(i + np.linspace(-0.12, 0.12, len(values)))
        panel.plot(places[-1], values, "o", color=f"C{i}", ms=5, alpha=0.8)
        (mean, low, _), name = interval(values), None if i else INTERVAL
        panel.errorbar(1.56 * i - 0.28, mean, mean - low, fmt="s", c=ink(), label=name)
    if paired:
        panel.plot(places, points, color=ink(0.25), lw=0.7, zorder=0)
    draw_level(panel, own)
    names = [f"{plain(name)}\n(n = {len(v)})" for name, v in samples.items()]
    panel.set_xticks([0, 1], names)
    panel.set(xlim=(-0.6, 1.6), ylabel=label, title=title)
    canvas.legend()
    return canvas


def plot_scatter(
    covariate: Array, values: Array, labels: tuple[str, str], title: str, axes: Panels
) -> Canvas:
    """Draw each subject's value against its covariate, with the least-squares line."""
    canvas = Canvas(axes, (4.6, 3.6))
    canvas.axes.plot(covariate, values, "o")
    line = np.polynomial.Polynomial.fit(covariate, values, 1)
    canvas.axes.plot(*line.linspace(2), color=ink(0.7), lw=1)
    canvas.axes.set(xlabel=plain(labels[0]), ylabel=labels[1], title=title)
    return canvas
