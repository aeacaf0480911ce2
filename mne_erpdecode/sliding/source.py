"""Decoding scores of brain regions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import mne
import numpy as np
from matplotlib.figure import Figure

from ..core.checks import Array
from ..core.docs import fill_doc
from ..core.types import Times
from ..results.codec import storable
from ..results.fields import result_class, variable
from ..results.maps import diagonal, values_of
from ..viz.canvas import Canvas, Panels
from ..viz.fonts import escape_label
from ..viz.style import MISSING, colour_scale
from ..viz.topomap import time_windows, window_title
from ..viz.topomap_style import Colours, Limits, TopomapStyle
from .result import SlidingDecoding


@storable("SourceDecoding")
@result_class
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
    _vertices: list[Array]  #: the sources' numbers, for each window of the source space
    _region_sources: list[Array]  #: each region's rows among all the sources
    #: The (sources, 3) positions.
    _positions: Array = variable(exported=False)

    _mne_fields: ClassVar[tuple[str, ...]] = ()

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield f"{self._quantity().label} over time", self.plot(show=False)
        yield "Regions", self.plot_topomap(show=False)

    def _at_sources(self, values: Array) -> Array:
        """Give each source the mean of its regions' rows; NaN if it is in none."""
        member = np.zeros((len(self._positions), len(self.labels)))
        for region, sources in enumerate(self._region_sources):
            member[sources, region] = 1
        count = member.sum(axis=1, keepdims=True)
        return member @ values / np.where(count > 0, count, np.nan)

    def to_stc(self) -> mne.SourceEstimate | mne.VolSourceEstimate:
        """Give each source its region's scores, for MNE's own figures and morphing.

        Returns
        -------
        mne.SourceEstimate | mne.VolSourceEstimate
            On the sources that lie in a region.
        """
        data = self._at_sources(values_of(diagonal(self._get_map())))
        in_region = ~np.isnan(data[:, 0])
        starts = np.cumsum([len(numbers) for numbers in self._vertices])[:-1]
        parts = zip(self._vertices, np.split(in_region, starts))
        vertices = [numbers[is_kept] for numbers, is_kept in parts]
        classes = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}
        cls = classes.get(self.settings["source_space"], mne.VolSourceEstimate)
        step, subject = self.settings["step"], self.settings["subject"]
        return cls(data[in_region], vertices, self.times[0], step, subject)

    @fill_doc()
    def plot_topomap(  # type: ignore[override]
        self,
        times: Times = None,
        *,
        vlim: Limits = (None, None),
        cmap: Colours = None,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot the regions' scores from the left, from above and from the right.

        Parameters
        ----------
        times : None | float | list
            Times in seconds, or (start, stop) pairs to average over. None is the peak.
        %(vlim cmap axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Sources further from chance are drawn over the others.
        """
        scores = values_of(diagonal(self._get_map()))
        times = self.times[scores.max(axis=0).argmax()] if times is None else times
        windows = time_windows(self.times, times)
        maps = np.stack([scores[:, window].mean(axis=1) for window in windows], axis=1)
        chance = float(np.median(scores)) if self.chance is None else self.chance
        canvas = Canvas(axes, (9, 2.8 * len(windows) + 0.2), (len(windows), 3))
        scale = TopomapStyle(vlim, cmap).scale(colour_scale(maps, chance), maps)
        panels = iter(canvas.panels)
        x, y, z = self._positions.T
        left = x < np.median(x)
        views = {
            "left": (-y, z, left),
            "above": (x, y, left | ~left),
            "right": (y, z, ~left),
        }
        size = 6e4 / max(len(x), 600)
        for window, values in zip(windows, self._at_sources(maps).T):
            order = np.argsort(np.nan_to_num(np.abs(values - chance), nan=-1))
            for (name, (across, up, is_visible)), panel in zip(views.items(), panels):
                rows = order[is_visible[order]]
                panel.scatter(across[rows], up[rows], 1.6 * size, MISSING, lw=0)
                dots = panel.scatter(
                    across[rows], up[rows], size, values[rows], lw=0, **scale
                )
                panel.set(
                    aspect="equal",
                    title=f"{window_title(self.times, window)}, from {name}",
                )
                panel.set_axis_off()
        canvas.colorbar(dots, escape_label(self._quantity().label), shrink=0.8)
        return canvas.finish(show)
