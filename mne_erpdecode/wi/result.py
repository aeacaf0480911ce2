"""The result of Wavelet-Information decoding."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import mne
from matplotlib.figure import Figure

from ..core.docs import fill_doc
from ..core.types import Label, Map
from ..decoding.result import Decoding
from ..results.codec import storable
from ..results.fields import result_class, variable
from ..viz.canvas import Panels
from .figures import plot_scales


@storable("WIDecoding")
@result_class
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

    selection_tfr: mne.time_frequency.AverageTFR = variable()
    selection_rate: mne.Evoked = variable()
    information: mne.Evoked = variable()
    evokeds: dict[Label, mne.Evoked] = variable("class")

    def _mne_maps(self) -> Mapping[str, Map]:
        return {
            "selection_rate": self.selection_rate,
            "selection_tfr": self.selection_tfr,
        }

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield from super()._figures()
        yield "Selected scales", self.plot(show=False)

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
        index = self._channel_index(channel, self.selection_rate.data)
        return plot_scales(self.selection_tfr, self.evokeds, index, axes).finish(show)
