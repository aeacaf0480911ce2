"""Each trial's latency."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar, Unpack

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from ..core.checks import Array, check_int
from ..core.docs import fill_doc
from ..core.labels import per_epoch
from ..core.types import PerEpoch, Times
from ..core.wording import counted
from ..results.codec import storable
from ..results.fields import result_class, variable
from ..results.mapped import MapResult
from ..results.maps import Axes
from ..results.tables import long_frame
from ..viz.canvas import Canvas, Panels
from ..viz.fonts import escape_label
from ..viz.images import draw_image
from ..viz.style import colour_scale
from ..viz.topomap import sensor_unit
from ..viz.topomap_style import Colours, Limits, TopomapOptions


@storable("Latencies")
@result_class
class Latencies(MapResult):
    """The latency and amplitude of a component in each trial.

    The arrays have one value per epoch, in order, and NaN where ``conditions`` left one
    out. The group functions take ``evoked``. The table has a row per epoch, with the
    amplitude in µV or fT.

    Attributes
    ----------
    latencies : numpy.ndarray
        The time of the peak in seconds. They are not pulled toward their mean, so that
        differences between conditions, and slopes on a predictor such as reaction
        time, keep their size. They include noise, so their SD is above ``jitter``.
    uncertainties : numpy.ndarray
        The expected error of each latency (root mean square), in seconds.
    amplitudes : numpy.ndarray
        The component's height above the baseline at ``channel``, in the input's unit.
        They average zero over trials that lack the component.
    evoked : mne.Evoked
        The average after aligning the trials.
    reliability : float
        The estimated share of the latencies' variance that is not noise, from 0 to 1.
    jitter : float
        The estimated SD of the true latencies, in seconds.
    channel : str
        Where the component is largest, among channels of the first channel's type.
    info : mne.Info
        The channels used.
    settings : dict
        The arguments of the call.
    """

    latencies: Array = variable("*_epoch_axis")
    uncertainties: Array = variable("*_epoch_axis")
    amplitudes: Array = variable("*_epoch_axis")
    evoked: mne.Evoked = variable()
    reliability: float
    jitter: float
    channel: str
    #: The spatial filter's output for each epoch, on the scale of ``channel``.
    _filtered_trials: Array = variable("epoch", exported=False)
    _events: Array = variable("epoch", exported=False)
    #: Each epoch at ``channel``, by which ``measure_components`` recognises it.
    _channel_trials: Array = variable("epoch", exported=False)
    _metadata: pd.DataFrame | None
    #: Each epoch's arguments of ``calibrate``. None in files of format 3 and older.
    _uncalibrated: Array | None = variable("epoch", default=None, exported=False)
    #: The standard errors that all trials share: of the latencies, in seconds, and of
    #: the amplitudes, as a share of their size.
    _shared_errors: tuple[float, float] | None = None

    _main_field: ClassVar[str] = "evoked"
    _mne_fields: ClassVar[tuple[str, ...]] = ("evoked",)

    @property
    def _epoch_axis(self) -> Axes:
        return {"epoch": np.arange(len(self.latencies))}

    @property
    def _unit(self) -> tuple[str, float]:
        return sensor_unit(self.info.get_channel_types([self.channel])[0])

    def _from_format3(self, fields: dict[str, object]) -> dict[str, object]:
        return {"_uncalibrated": None, "_shared_errors": None} | fields

    def _methods_text(self) -> str:
        tmin, tmax, shift = (self.settings[k] for k in ("tmin", "tmax", "max_shift"))
        calibration = ""
        if self._uncalibrated is not None:
            calibration = (
                "Slow waves were subtracted for the search, and noisy trials had less "
                "weight. To undo the prior's shrinkage, each estimate's distance from "
                "the mean was then divided by the slope of estimated on true latency "
                "for its noise level and condition, so it can exceed the range that "
                "was searched. "
                "Amplitudes were measured by a linear filter that did not use the "
                "trial's latency. "
            )
        return (
            f"The latency of the component between {tmin:g} and {tmax:g} s "
            f"was estimated in each of {self.evoked.nave} trials, by searching within "
            f"{1000 * shift:g} ms of the average's with a matched filter on "
            f"{counted(self.info['nchan'], 'channel')}, whitened in space and time. "
            "The filter was the other trials' aligned average, and the estimate "
            f"the posterior mean under a fitted Gaussian prior. {calibration}"
            f"The estimates' reliability was {self.reliability:.2f}."
        )

    def _summary(self) -> dict[str, str]:
        return {
            "mean latency": f"{np.nanmean(self.latencies):.3f} s",
            "jitter": f"{1000 * self.jitter:.0f} ms",
            "reliability": f"{self.reliability:.2f}",
            "trials": str(self.evoked.nave),
        }

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Trials by latency", self.plot(show=False)
        yield from self._topomap_figure("Aligned average")

    def _table(self) -> pd.DataFrame:
        return long_frame(
            self._epoch_axis,
            latency=self.latencies,
            uncertainty=self.uncertainties,
            amplitude=self.amplitudes * self._unit[1],
        )

    @fill_doc()
    def plot(
        self,
        sort_by: PerEpoch = None,
        *,
        smooth: int = 1,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot the spatially filtered trials as an ERP image, with their latencies.

        Parameters
        ----------
        sort_by : None | str | array-like
            A metadata column, or one value per epoch. None sorts by latency, which
            shows a diagonal band even in pure noise. Values such as reaction times are
            drawn as a line if their median lies within the epoch.
        smooth : int
            The number of neighbouring trials to average.
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        name, key = "latency", pd.Series(self.latencies)
        if sort_by is not None:
            name = sort_by if isinstance(sort_by, str) else "the given values"
            blank = np.zeros((len(key), 1, 1)), mne.create_info(1, 1.0)
            trials = mne.EpochsArray(*blank, metadata=self._metadata, verbose=False)
            key = per_epoch(trials, sort_by, "sort_by")
        order = key[~np.isnan(self.latencies)].dropna().sort_values(kind="stable").index
        (unit, factor), times = self._unit, self.evoked.times
        image = self._filtered_trials[order] * factor
        image = uniform_filter1d(image, check_int("smooth", smooth), axis=0)
        canvas, rows = Canvas(axes, (7.6, 4.2)), np.arange(1, len(order) + 1)
        scale = colour_scale(np.quantile(image, [0.01, 0.99]), 0.0)
        label = f"Trials, sorted by {escape_label(name)}"
        mesh = draw_image(canvas.axes, image, times, rows, label, scale)
        canvas.axes.plot(self.latencies[order], rows, "k.", ms=3, label="latency")
        is_numeric = sort_by is not None and key.dtype.kind == "f"
        if is_numeric and times[0] < key.median() < times[-1]:
            canvas.axes.plot(
                key[order], rows, color="k", lw=1, label=escape_label(name)
            )
        canvas.colorbar(mesh, f"Component at {escape_label(self.channel)} ({unit})")
        canvas.axes.legend(loc="upper left", fontsize="small")
        return canvas.finish(show)

    @fill_doc()
    def plot_topomap(  # type: ignore[override]
        self,
        times: Times = None,
        *,
        ch_type: str | None = None,
        vlim: Limits = (None, None),
        cmap: Colours = None,
        axes: Panels = None,
        show: bool = True,
        **options: Unpack[TopomapOptions],
    ) -> Figure:
        """Plot the aligned average over the scalp.

        Parameters
        ----------
        times : None | float | list
            Times in seconds, or (start, stop) pairs. None is the mean latency.
        %(ch_type vlim cmap axes show options)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        times = float(np.nanmean(self.latencies)) if times is None else times
        return super().plot_topomap(
            times,
            ch_type=ch_type,
            vlim=vlim,
            cmap=cmap,
            axes=axes,
            show=show,
            **options,
        )
