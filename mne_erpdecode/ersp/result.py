"""An ERSP, or the phase consistency, with its statistics."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import mne
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..core.checks import Array
from ..core.docs import fill_doc
from ..core.meaning import Meaning, add_fingerprint, attach_meaning, note_contrast
from ..core.types import Label, Map, Picks
from ..results.codec import storable
from ..results.fields import MAP, derived, result_class, variable
from ..results.maps import with_arrays, with_quantity
from ..results.tested import SensorTest
from ..viz.canvas import Panels
from ..viz.topomap_style import Limits
from .figures import VIEW_OPTIONS, View, plot_comparison, plot_images
from .measure import UNITS
from .resolution import span_in_hz
from .settings import Combine
from .text import ersp_text, itc_text

_PLOT_OPTIONS = (
    VIEW_OPTIONS
    + """picks : None | str | array-like
    Channels, one panel each. None takes the one with the most significant points, or
    all for ``combine="mean"``.
"""
)


class TimeFrequencyTest(SensorTest):
    """A tested map over channels, frequencies and times."""

    @fill_doc(_PLOT_OPTIONS)
    def plot(
        self,
        picks: Picks = None,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        fmin: float | None = None,
        fmax: float | None = None,
        combine: Combine = None,
        vlim: Limits = (None, None),
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot images with the significant regions outlined, and untested ones grey.

        Parameters
        ----------
        %(picks tmin tmax fmin fmax combine vlim axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        view = View(picks, (fmin, fmax), (tmin, tmax), combine, vlim)
        return plot_images(self._map_with_test(), view, axes).finish(show)


@storable("ERSPStatistics")
@result_class
class ERSPStatistics(TimeFrequencyTest):
    """An ERSP, or a difference of two, and where it is significant.

    Attributes
    ----------
    ersp : mne.time_frequency.AverageTFR
        The measure, or for a comparison the difference.
    ersps : None | dict
        For a comparison, each condition's AverageTFR, by name. That name also serves
        as ``measure`` in ``plot_topomap`` and the group functions.
    p_values, p_corrected : numpy.ndarray
        Two-sided p-values shaped like ``ersp.data``; 1 where nothing was tested. The
        first is another name for ``p_uncorrected``.
    mask : numpy.ndarray
        Where ``p_corrected`` is at most alpha.
    tested : numpy.ndarray
        The (freqs, times) points that were tested: those clear of the epoch's edges,
        at frequencies that the window resolves.
    classes : list
        For a comparison, the two conditions: the first is subtracted.
    info : mne.Info
        The channels used.
    settings : dict
        The arguments of the call, with automatic ones filled in.
    """

    ersp: mne.time_frequency.AverageTFR = variable()
    p_values: Array = variable(MAP, exported=False)
    p_corrected: Array = variable(MAP)
    mask: Array = variable(MAP)
    tested: Array = variable("freq", "time")
    classes: list[Label]
    ersps: dict[Label, mne.time_frequency.AverageTFR] | None = variable(
        "class", default=None, exported=False
    )

    _main_field: ClassVar[str] = "ersp"
    _mne_fields: ClassVar[tuple[str, ...]] = ("ersp",)
    _columns: ClassVar[tuple[str, ...]] = (
        "ersp",
        "p_value",
        "p_corrected",
        "significant",
        "p_uncorrected",
        "tested",
    )

    def _from_format1(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Declare what the map means. Its baseline is known from the settings alone."""
        ersp, settings, tested = fields["ersp"], fields["settings"], fields["tested"]
        start, stop = settings["baseline"]
        baseline = tested & (settings["baseline_epochs"] is None)
        baseline &= ersp.times >= (-np.inf if start is None else start)
        baseline &= ersp.times <= (np.inf if stop is None else stop)
        null_value = float(settings["mode"] == "ratio" and not fields["classes"])
        offset, data = None, ersp.data
        if settings["mode"] == "db" and baseline.any(axis=1).all():
            offset = data.mean(axis=2, where=baseline)
        if offset is not None or settings["mode"] != "db":
            meaning = Meaning(ersp.comment, null_value)
            attach_meaning(
                ersp, meaning, baseline=baseline, is_interior=tested, offset=offset
            )
            # Without the mark of later releases, its bias is taken from its baseline,
            # which is exact, and not from its offset, which is rounded.
            add_fingerprint(ersp)
        return fields

    @property
    @derived(MAP)
    def p_uncorrected(self) -> Array:
        """Each point's own two-sided p-value."""
        return self.p_values

    def _finish(self) -> None:
        super()._finish()
        for name, tfr in (self.ersps or {}).items():
            note_contrast(tfr, str(name), self._label_column())

    def _mne_maps(self) -> Mapping[str, Map]:
        conditions = {str(name): tfr for name, tfr in (self.ersps or {}).items()}
        return conditions | {"ersp": self.ersp}

    def _get_map(self, measure: str | None = None) -> xr.Dataset:
        data = super()._get_map(measure)
        # One condition's ERSP keeps its sign, whatever the order of the two.
        if measure in (None, "ersp"):
            return data
        return with_quantity(data, classes=None, condition=measure)

    def _map_with_test(self, measure: str | None = None) -> xr.Dataset:
        data, mode = super()._map_with_test(measure), self.settings["mode"]
        name, is_difference = measure, False
        if measure in (None, "ersp"):
            name = " − ".join(map(str, self.classes[::-1])) or "ERSP"
            is_difference = bool(self.classes)
        data = with_quantity(
            data,
            label=f"{name} ({UNITS[mode]})",
            null_value=float(mode == "ratio" and not is_difference),
        )
        # One subject's test covers the first and last points, which a group's omits.
        values = self._mne_maps()[measure or "ersp"].data
        tested = np.broadcast_to(self.tested, values.shape)
        return with_arrays(data, value=np.where(tested, values, np.nan), tested=tested)

    @fill_doc(_PLOT_OPTIONS)
    def plot(
        self,
        picks: Picks = None,
        *,
        conditions: bool | None = None,
        tmin: float | None = None,
        tmax: float | None = None,
        fmin: float | None = None,
        fmax: float | None = None,
        combine: Combine = None,
        vlim: Limits = (None, None),
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot images with the significant regions outlined, and untested ones grey.

        A comparison has a row for each channel: the two conditions on one colour
        scale, and their difference on another. ``vlim`` sets both scales; for ratios,
        it is lowered by 1 for the difference.

        Parameters
        ----------
        %(picks)s
        conditions : None | bool
            Whether a comparison shows the two conditions beside their difference. None
            does so, unless ``axes`` holds fewer than three Axes for each channel.
        %(tmin tmax fmin fmax combine vlim axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        view = View(picks, (fmin, fmax), (tmin, tmax), combine, vlim)
        data = self._map_with_test()
        if conditions and not self.ersps:
            raise ValueError(
                "This result holds no ERSPs of two conditions. Compute it with "
                "compare_ersp, again if it was saved by a release before 0.4."
            )
        if conditions is None and self.ersps:
            n_panels = 3 * len(view.channels(data))
            conditions = axes is None or np.array(axes, dtype=object).size >= n_panels
        if not (conditions and self.ersps):
            return plot_images(data, view, axes).finish(show)
        names = zip(self.classes, self.ersps)  # a user may have renamed the classes
        maps = {str(name): self._map_with_test(str(key)) for name, key in names}
        unit = UNITS[self.settings["mode"]]
        return plot_comparison(maps, data, unit, view, axes).finish(show)

    def _methods_text(self) -> str:
        return ersp_text(self.settings, self.ersp, self.tested, self.classes)

    def _summary(self) -> dict[str, str]:
        settings, freqs = self.settings, self.ersp.freqs[self.tested.any(axis=1)]
        return {
            "test": " vs ".join(map(str, self.classes[::-1])) or settings["test"],
            **self._p_value_facts(),
            "frequencies": span_in_hz(freqs) if len(freqs) else "none tested",
            "trials": str(settings.get("n_trials", self.ersp.nave)),
            "channels": str(self.info["nchan"]),
            "seed": str(self.seed),
        }


@storable("ITCStatistics")
@result_class
class ITCStatistics(TimeFrequencyTest):
    """Phase consistency over trials, and where it exceeds chance.

    Attributes
    ----------
    itc : mne.time_frequency.AverageTFR
        The inter-trial coherence, as MNE defines it. Fewer trials give more of it.
    ppc : mne.time_frequency.AverageTFR
        The pairwise phase consistency: its square without that bias, so 0 on noise for
        any number of trials. The group functions take this.
    p_uncorrected, p_corrected : numpy.ndarray
        One-sided p-values; 1 where untested.
    tested : numpy.ndarray
        The (freqs, times) points that are clear of the epoch's edges.
    info : mne.Info
        The channels used.
    settings : dict
        The arguments of the call.
    """

    itc: mne.time_frequency.AverageTFR = variable()
    ppc: mne.time_frequency.AverageTFR = variable()
    p_uncorrected: Array = variable(MAP)
    p_corrected: Array = variable(MAP)
    tested: Array = variable("freq", "time")

    _main_field: ClassVar[str] = "ppc"
    _mne_fields: ClassVar[tuple[str, ...]] = ("ppc", "itc")
    _columns: ClassVar[tuple[str, ...]] = (
        "itc",
        "ppc",
        "p_uncorrected",
        "p_corrected",
        "significant",
        "tested",
    )

    def _methods_text(self) -> str:
        return itc_text(self.settings, self.itc, self.tested)

    def _summary(self) -> dict[str, str]:
        facts = {"trials": str(self.itc.nave), "seed": str(self.seed)}
        return super()._summary() | facts
