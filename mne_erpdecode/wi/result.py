"""The result of Wavelet-Information decoding."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import mne
from matplotlib.figure import Figure

from ..core.docs import fill_doc
from ..core.types import (
    Label,
    Map,
    Times,
)
from ..decoding.result import Decoding
from ..results.base import Layout
from ..results.codec import storable
from ..results.figures import plot_topomaps
from ..viz.canvas import Panels
from ..viz.topomap import has_montage
from .figures import plot_scales


@storable("WIDecoding")
@dataclass(kw_only=True, repr=False, eq=False)
class WIDecoding(Decoding):
    """The :class:`Decoding` that :func:`decode_wi` returns.

    Attributes
    ----------
    selection_tfr : mne.time_frequency.AverageTFR
        The share of folds that selected the coefficient at each channel, scale and
        time. Each scale stands at the middle of its frequency band.
    selection_rate : mne.Evoked
        The mean of that over scales.
    information : mne.Evoked
        Bits in the best coefficient that covers each sensor and time, from all
        trials and without the spatial filter. It describes the data and is not
        cross-validated.
    evokeds : dict
        Each class's average, as an Evoked.
    """

    selection_tfr: mne.time_frequency.AverageTFR
    selection_rate: mne.Evoked
    information: mne.Evoked
    evokeds: dict[Label, mne.Evoked]

    _saved: ClassVar[tuple[str, ...]] = (
        "selection_tfr",
        "selection_rate",
        "information",
        "evokeds",
    )

    def _maps(self) -> dict[str, Map]:
        return {
            "selection_rate": self.selection_rate,
            "selection_tfr": self.selection_tfr,
        }

    def _layout(self) -> Layout:
        axes, dims = super()._layout()
        over = dims["selection_rate"]
        return axes, dims | {"information": over, "evokeds": ("class", *over)}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield from super()._figures()
        yield "Selected scales", self.plot(show=False)
        if has_montage(self.info):
            yield "Selection rate", self.plot_topomap(show=False)

    @fill_doc()
    def plot(
        self, channel: str | None = None, *, axes: Panels = None, show: bool = True
    ) -> Figure:
        """Plot one channel's selection rate per scale, above its class ERPs.

        Parameters
        ----------
        channel : None | str
            The channel's name. None takes the one selected most.
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        index = self._channel(channel, self.selection_rate.data)
        return plot_scales(self.selection_tfr, self.evokeds, index, axes).finish(show)

    @fill_doc()
    def plot_topomap(
        self,
        times: Times = None,
        *,
        ch_type: str | None = None,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot the selection rate over the scalp.

        Parameters
        ----------
        %(times ch_type axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        own = self._measure("selection_rate")
        return plot_topomaps(own, times, (None, None), ch_type, axes).finish(show)
