"""Decoding scores of brain regions."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import mne
import numpy as np
from matplotlib.figure import Figure

from ..core.checks import Array, check_option
from ..core.docs import fill_doc
from ..core.types import Times
from ..results.codec import storable
from ..results.labelled import LabelledMap
from ..viz.canvas import Canvas, Panels
from ..viz.fonts import plain
from ..viz.style import MISSING, colour_scale
from ..viz.topomap import time_windows, window_title
from .result import SlidingDecoding


@storable("SourceDecoding")
@dataclass(kw_only=True, repr=False, eq=False)
class SourceDecoding(SlidingDecoding):
    """A :class:`SlidingDecoding` of brain regions, with ``scores`` as (labels, times).

    Every region's estimate holds some of every source, above all its neighbours'. A
    score above chance does not show that a region has the information itself.

    Attributes
    ----------
    labels : list of str
        The regions' names, which the group functions match and take as ``picks``.
    patterns, weights, coef : None
        For those, decode the sensors, and pass the pattern to ``apply_inverse``.
    """

    labels: list[str]
    _vertices: list[Array]
    _members: list[Array]
    _places: Array

    _saved: ClassVar[tuple[str, ...]] = ("labels", "_vertices", "_members", "_places")

    def _measure(self, name: str | None) -> LabelledMap:
        check_option("For regions, measure", name, (None, "scores"))
        return super()._measure(name)

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Score over time", self.plot(show=False)
        yield "Regions", self.plot_topomap(show=False)

    def _at_sources(self, values: Array) -> Array:
        """Give each source the mean of its regions' rows; NaN if it is in none."""
        member = np.zeros((len(self._places), len(self.labels)))
        for i, own in enumerate(self._members):
            member[own, i] = 1
        count = member.sum(axis=1, keepdims=True)
        return member @ values / np.where(count > 0, count, np.nan)

    def _courses(self) -> LabelledMap:
        own = self._judged()
        if "train_time" not in own.axes:
            return own
        return own._of(own.data.sel(train_time=own.data["time"]))

    def to_stc(self) -> mne.SourceEstimate | mne.VolSourceEstimate:
        """Give each source its region's scores, for MNE's own figures and morphing.

        Returns
        -------
        mne.SourceEstimate | mne.VolSourceEstimate
            On the sources that lie in a region.
        """
        data, s = self._at_sources(self._courses().values), self.settings
        known = ~np.isnan(data[:, 0])
        starts = np.cumsum([len(own) for own in self._vertices])[:-1]
        vertices = [v[own] for v, own in zip(self._vertices, np.split(known, starts))]
        kinds = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}
        kind = kinds.get(s["source_space"], mne.VolSourceEstimate)
        return kind(data[known], vertices, self.times[0], s["step"], s["subject"])

    @fill_doc()
    def plot_topomap(  # type: ignore[override]
        self, times: Times = None, *, axes: Panels = None, show: bool = True
    ) -> Figure:
        """Plot the regions' scores from the left, from above and from the right.

        Parameters
        ----------
        times : None | float | list
            Times in seconds, or (start, stop) pairs to average over. None is the peak.
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Sources further from chance are drawn over the others.
        """
        own = self._courses()
        strength = own.values.max(axis=0)
        times = self.times[strength.argmax()] if times is None else times
        windows = time_windows(self.times, times, strength)
        maps = np.stack([own.values[:, part].mean(axis=1) for part in windows], axis=1)
        level = float(np.median(own.values)) if self.chance is None else self.chance
        canvas = Canvas(axes, (9, 2.8 * len(windows) + 0.2), (len(windows), 3))
        scale, panels = colour_scale(maps, level), iter(canvas.panels)
        x, y, z = self._places.T
        left = x < np.median(x)
        views = {
            "left": (-y, z, left),
            "above": (x, y, left | ~left),
            "right": (y, z, ~left),
        }
        size = 6e4 / max(len(x), 600)
        for part, values in zip(windows, self._at_sources(maps).T):
            order = np.argsort(np.nan_to_num(np.abs(values - level), nan=-1))
            for (name, (across, up, seen)), panel in zip(views.items(), panels):
                rows = order[seen[order]]
                panel.scatter(across[rows], up[rows], 1.6 * size, MISSING, lw=0)
                dots = panel.scatter(
                    across[rows], up[rows], size, values[rows], lw=0, **scale
                )
                panel.set(
                    aspect="equal",
                    title=f"{window_title(self.times, part)}, from {name}",
                )
                panel.set_axis_off()
        canvas.colorbar(dots, plain(own.label), shrink=0.8)
        return canvas.finish(show)
