"""The result of Wavelet-Information decoding."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import mne
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ..core.checks import Array, check_option, warn
from ..core.docs import fill_doc
from ..core.types import Label, Map, Times
from ..core.wavelets import orthogonal_wavelet
from ..decoding.result import Decoding
from ..exceptions import ValidityWarning
from ..results.codec import storable
from ..results.fields import derived, result_class, variable
from ..results.maps import (
    UNLIMITED,
    Range,
    average_out,
    select,
    values_of,
    with_quantity,
)
from ..results.topomaps import plot_topomaps
from ..viz.canvas import Canvas, Panels
from ..viz.style import escape_label
from ..viz.topomap_style import TopomapStyle
from .coefficients import coefficient_table
from .figures import peak_times, plot_coefficients, plot_scales
from .scales import Scale, as_bands, leakage_text, scales_of


@storable("WIDecoding")
@result_class
class WIDecoding(Decoding):
    """The :class:`Decoding` that :func:`decode_wi` returns.

    Attributes
    ----------
    selection_tfr : mne.time_frequency.AverageTFR
        The share of folds that selected the coefficient at each channel, scale and
        time. Each scale stands at the middle of its nominal band, even if the
        recording's filters removed that band: see ``scales``.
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
    #: The selection rate of each sensor's coefficients; None in older files.
    _coefficient_rates: Array | None = variable(
        "channel", "coefficient", default=None, exported=False
    )

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(state)
        wavelet = self.settings.get("wavelet", "haar")
        if self._coefficient_rates is None and orthogonal_wavelet(wavelet).dec_len > 2:
            warn(
                "This result was computed before release 0.4, when the maps of "
                f"wavelet={wavelet!r} could show an effect at the wrong time. Its "
                "scores are right. Run decode_wi again for the maps.",
                ValidityWarning,
            )

    @property
    def _scales(self) -> list[Scale]:
        return scales_of(self.info, self.estimator.n_levels_)

    @property
    @derived("freq")
    def scales(self) -> list[str]:
        """The name and band of each row of ``selection_tfr``.

        A scale whose band was filtered out says so. It reflects the waves that are
        left, and is no evidence of activity in its nominal band.
        """
        freqs = self.selection_tfr.freqs  # which a user may have cropped
        return [s.label for s in self._scales if np.isclose(s.centre, freqs).any()]

    @property
    def coefficients(self) -> pd.DataFrame:
        """A table with one row per wavelet coefficient.

        Each has its ``channel`` and ``scale``, the part of its band that the filters
        left (``fmin`` to ``fmax``; NaN if none), and the ``time`` in the middle of the
        samples that it stands for (``tmin`` to ``tmax``). Its ``information``, in bits,
        and whether it was ``selected`` are those of ``estimator``, which was fitted on
        all trials; ``selection_rate`` is the share of folds that selected it. With a
        spatial filter, the channels are its components, which differ between folds
        and so have no rate.
        """
        return coefficient_table(self.estimator, self._coefficient_rates)

    def _mne_maps(self) -> Mapping[str, Map]:
        return {
            "selection_rate": self.selection_rate,
            "selection_tfr": self.selection_tfr,
            "information": self.information,
        }

    def _get_map(self, measure: str | None = None) -> xr.Dataset:
        coarsest = 2**self.estimator.n_levels_ / self.info["sfreq"]  # for older files
        data = with_quantity(super()._get_map(measure), coarsest=coarsest)
        if measure != "selection_tfr":
            return data
        return with_quantity(
            data, bands=as_bands(self._scales), caveat=leakage_text(self._scales)
        )

    def _methods_text(self) -> str:
        return f"{super()._methods_text()} {leakage_text(self._scales)}".rstrip()

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield from super()._figures()
        yield "Selected scales", self.plot(show=False)
        yield "Information per coefficient", self.plot_information(show=False)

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
        canvas = plot_scales(self.selection_tfr, self.scales, self.evokeds, index, axes)
        return canvas.finish(show)

    @fill_doc()
    def plot_information(
        self, channel: str | None = None, *, axes: Panels = None, show: bool = True
    ) -> Figure:
        """Plot the information of all ``coefficients``, with the selected ones in red.

        Parameters
        ----------
        channel : None | str
            A channel's name, as in ``coefficients``. None draws those of all channels.
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a panel for each scale.
        """
        table = self.coefficients
        names = table["channel"].unique().tolist()
        check_option("channel", channel, [None, *names])
        if channel is not None:
            table, names = table[table["channel"] == channel], [channel]
        canvas = plot_coefficients(table, self._scales, self.estimator.times_, axes)
        title = names[0] if len(names) == 1 else "All channels"
        if self.estimator.spatial_filter:
            title += ", after spatial filtering"
        canvas.title(escape_label(title))
        return canvas.finish(show)

    def _plot_topomaps(
        self,
        measure: str | None,
        times: Times,
        band: Range,
        ch_type: str | None,
        axes: Panels,
        style: TopomapStyle,
    ) -> Canvas:
        """Default to the peaks of the selection rate, and the scale selected there."""
        data = self._scalp_map(measure)
        rates = self._scalp_map()  # noise alone can give the information peaks
        if "freq" in data.dims and band == UNLIMITED:
            at_peaks = values_of(data) * values_of(rates)[:, None] ** 2
            most = at_peaks.sum(axis=(0, 2)).argmax()
            band = (values_of(data, "freq")[most],) * 2
        elif "freq" in data.dims:
            rates = average_out(select(data, band=band), "freq")
        times = peak_times(rates, ch_type) if times is None else times
        return plot_topomaps(data, times, band, ch_type, axes, style)
