"""The result of decoding rhythms."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ..core.checks import Array, check_option
from ..core.docs import fill_doc
from ..core.types import Times
from ..core.wording import counted
from ..results.codec import storable
from ..results.fields import result_class, variable
from ..results.figures import band_title, plot_rows
from ..results.maps import UNLIMITED, with_quantity
from ..results.text import validation_text
from ..results.topomaps import effect_times, plot_topomaps
from ..sliding.result import SlidingDecoding
from ..viz.canvas import Panels
from ..viz.fonts import escape_label
from ..viz.topomap import has_montage
from ..viz.topomap_style import Colours, Limits, TopomapOptions, TopomapStyle


@storable("PowerDecoding")
@result_class
class PowerDecoding(SlidingDecoding):
    """A :class:`SlidingDecoding` of band power, with ``scores`` as (bands, times).

    Its table names each score's ``band``.

    Attributes
    ----------
    bands : dict
        Each band's (low, high) limits in Hz, by name.
    freqs : numpy.ndarray
        The bands' centres, which ``fmin`` and ``fmax`` select.
    smear : numpy.ndarray
        For each band, the seconds before and after a window's centre from which it can
        be decoded: half the window, plus the reach of 99 % of the filter's energy.
    patterns : mne.time_frequency.AverageTFR
        The root of the change in power that the spatial filters pick up, in the input's
        unit; positive where the last class, or a higher ``y``, has more. With three or
        more classes it is unsigned.
    weights : mne.time_frequency.AverageTFR
        Their absolute values, z-scored over the channels of each type.
    """

    bands: dict[str, tuple[float, float]]
    smear: Array = variable("freq", exported=False)

    def _band_titles(self) -> list[str]:
        return [band_title(name, limits) for name, limits in self.bands.items()]

    def _get_map(self, measure: str | None = None) -> xr.Dataset:
        return with_quantity(super()._get_map(measure), bands=self.bands)

    def _methods_text(self) -> str:
        settings = self.settings
        filters = "CSP" if self.classes else "SPoC"
        model = "shrinkage LDA" if self.classes else "least squares"
        text = (
            f"The signal of {counted(self.info['nchan'], 'channel')} was filtered to "
            f"{', '.join(self._band_titles())} (zero-phase Butterworth of order 3 each "
            f"way), which spreads an effect by up to {self.smear.max():.2f} s from a "
            f"window's centre. In windows of {settings['window']:.3g} s, moved in "
            f"steps of {settings['step']:.3g} s from {self.times[0]:.3g} to "
            f"{self.times[-1]:.3g} s, the log power of "
            f"{counted(settings['n_components'], f'{filters} filter')} was decoded "
            f"with {model}."
        )
        if settings["subtract_evoked"]:
            text += " The training trials' average was subtracted first."
        if settings["generalize"]:
            text += " Every model was tested on every window."
        return f"{text} {validation_text(self)}"

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield f"{self._quantity().label} over time", self.plot(show=False)
        for name in self.bands if has_montage(self.info) else ():
            yield f"Pattern of {name}", self.plot_topomap(band=name, show=False)

    def _table(self) -> pd.DataFrame:
        table = super()._table()
        table.insert(0, "band", np.repeat(list(self.bands), self.scores[0].size))
        return table

    @fill_doc()
    def plot(
        self, measure: str | None = "scores", *, axes: Panels = None, show: bool = True
    ) -> Figure:
        """Plot each band's time course, with significant windows marked.

        Parameters
        ----------
        measure : str
            ``"scores"``, ``"patterns"`` or ``"weights"``.
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        if measure != "scores" or self.settings["generalize"]:
            return super().plot(measure, axes=axes, show=show)
        return plot_rows(self._map_with_test(), self._band_titles(), axes).finish(show)

    @fill_doc()
    def plot_topomap(  # type: ignore[override]
        self,
        times: Times = None,
        *,
        band: str | None = None,
        ch_type: str | None = None,
        vlim: Limits = (None, None),
        cmap: Colours = None,
        axes: Panels = None,
        show: bool = True,
        **options: Unpack[TopomapOptions],
    ) -> Figure:
        """Plot one band's patterns over the scalp.

        Parameters
        ----------
        %(times)s
        band : None | str
            Its name. None is the band with the highest score.
        %(ch_type vlim cmap axes show options)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        check_option("band", band, (None, *self.bands))
        best = self.scores.reshape(len(self.bands), -1).max(axis=1).argmax()
        row = int(best) if band is None else list(self.bands).index(band)
        data = self._get_map("patterns").isel(freq=row, drop=True)
        data = with_quantity(data, in_sensor_units=True)
        if times is None:
            times = effect_times(self._map_with_test().isel(freq=row, drop=True))
        style = TopomapStyle(vlim, cmap, options)
        # Power has no direction, so a pair of gradiometers keeps its sign.
        canvas = plot_topomaps(
            data, times, UNLIMITED, ch_type, axes, style, is_field=False
        )
        canvas.title(escape_label(self._band_titles()[row]))
        return canvas.finish(show)
