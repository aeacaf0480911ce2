"""The result of decoding rhythms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..core.checks import Array, check_option
from ..core.docs import fill_doc
from ..core.types import Times
from ..results.codec import storable
from ..results.figures import plot_rows, plot_topomaps
from ..results.text import validation_text
from ..sliding.result import MeasureName, SlidingDecoding
from ..viz.canvas import Panels
from ..viz.fonts import plain
from ..viz.topomap import has_montage


@storable("PowerDecoding")
@dataclass(kw_only=True, repr=False, eq=False)
class PowerDecoding(SlidingDecoding):
    """A :class:`SlidingDecoding` of band power, with ``scores`` as (bands, times).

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
    smear: Array

    _saved: ClassVar[tuple[str, ...]] = ("bands", "smear")

    def _names(self) -> list[str]:
        limits = (f"{low:g}-{high:g} Hz" for low, high in self.bands.values())
        return [k if k == own else f"{k} ({own})" for k, own in zip(self.bands, limits)]

    def _methods_text(self) -> str:
        s = self.settings
        evoked = " The training trials' average was subtracted first."
        return (
            f"{self.info['nchan']} channels were filtered to "
            f"{', '.join(self._names())} (zero-phase Butterworth of order 3 each way), "
            f"which spreads an effect by up to {self.smear.max():.2f} s from a "
            f"window's centre. In windows of {s['window']:.3g} s, moved in steps of "
            f"{s['step']:.3g} s from {self.times[0]:.3g} to {self.times[-1]:.3g} s, "
            f"the log power of "
            f"{s['n_components']} {'CSP' if self.classes else 'SPoC'} filters was "
            f"decoded with {'shrinkage LDA' if self.classes else 'least squares'}."
            f"{evoked * s['subtract_evoked']}"
            f"{' Every model was tested on every window.' * s['generalize']} "
            f"{validation_text(self)}"
        )

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Score over time", self.plot(show=False)
        for name in self.bands if has_montage(self.info) else ():
            yield f"Pattern of {name}", self.plot_topomap(band=name, show=False)

    def to_data_frame(self) -> pd.DataFrame:
        """Tabulate the scores.

        Returns
        -------
        pandas.DataFrame
            One row per score, with its ``band``.
        """
        table = super().to_data_frame()
        table.insert(0, "band", np.repeat(list(self.bands), self.scores[0].size))
        return table

    @fill_doc()
    def plot(
        self, measure: MeasureName = "scores", *, axes: Panels = None, show: bool = True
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
        return plot_rows(self._judged(), self._names(), axes).finish(show)

    @fill_doc()
    def plot_topomap(  # type: ignore[override]
        self,
        times: Times = None,
        *,
        band: str | None = None,
        ch_type: str | None = None,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot one band's patterns over the scalp.

        Parameters
        ----------
        %(times)s
        band : None | str
            Its name. None is the band with the highest score.
        %(ch_type axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        check_option("band", band, (None, *self.bands))
        best = self.scores.reshape(len(self.bands), -1).max(axis=1).argmax()
        row = int(best) if band is None else list(self.bands).index(band)
        own = self._measure("patterns")
        own = replace(own._of(own.data.isel(freq=row)), field=True)
        canvas = plot_topomaps(own, times, (None, None), ch_type, axes)
        canvas.title(plain(self._names()[row]))
        return canvas.finish(show)
