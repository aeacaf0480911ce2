"""An ERSP, or the phase consistency, with its statistics."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import mne
import numpy as np
import xarray as xr

from ..core.checks import Array
from ..core.meaning import Meaning, add_fingerprint, attach_meaning
from ..core.types import Label
from ..results.codec import storable
from ..results.fields import MAP, derived, result_class, variable
from ..results.maps import restrict_to, with_quantity
from ..results.tested import SensorTest
from ..results.text import significance_text
from ..stats.corrections import PERMUTING
from .measure import UNITS

_SURROGATES = {
    "baseline": "permutations of the baseline",
    "polarity": "random polarity inversions",
    "shift": "circular time shifts of each trial",
}


def _spectrum_text(
    settings: Mapping[str, Any], tfr: mne.time_frequency.AverageTFR
) -> str:
    """Say where and how a map was estimated, to follow the name of its quantity."""
    transform = settings["method"]
    if settings["window"]:
        transform = f"a sliding Hann window of {1000 * settings['window']:.0f} ms"
    elif np.ndim(settings["n_cycles"]):
        cycles = dict.fromkeys(f"{n:g}" for n in settings["n_cycles"][[0, -1]])
        transform += f" with {' to '.join(cycles)} cycles"
        if settings["method"] == "multitaper":
            product = settings["time_bandwidth"]
            transform += f" and a time-bandwidth product of {product:g}"
    if settings["edges"] == "keep":
        transform += ", edges included"
    freqs, times = tfr.freqs, tfr.times
    return (
        f"on {tfr.info['nchan']} channels, at {len(freqs)} frequencies from "
        f"{freqs[0]:g} to {freqs[-1]:g} Hz and {len(times)} times from {times[0]:.3f} "
        f"to {times[-1]:.3f} s, was estimated by {transform}."
    )


def _correction_text(settings: Mapping[str, Any]) -> str:
    scope = " within each channel" if settings["per_channel"] else ""
    return significance_text(settings) + scope


@storable("ERSPStatistics")
@result_class
class ERSPStatistics(SensorTest):
    """An ERSP, or a difference of two, and where it is significant.

    Attributes
    ----------
    ersp : mne.time_frequency.AverageTFR
        The measure.
    p_values, p_corrected : numpy.ndarray
        Two-sided p-values shaped like ``ersp.data``; 1 where nothing was tested. The
        first is another name for ``p_uncorrected``.
    mask : numpy.ndarray
        Where ``p_corrected`` is at most alpha.
    tested : numpy.ndarray
        The (freqs, times) points that were tested: those clear of the epoch's edges.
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

    def _map_with_test(self, measure: str | None = None) -> xr.Dataset:
        mode = self.settings["mode"]
        name = " − ".join(map(str, self.classes[::-1])) or "ERSP"
        data = with_quantity(
            super()._map_with_test(measure),
            label=f"{name} ({UNITS[mode]})",
            null_value=float(mode == "ratio" and not self.classes),
        )
        return restrict_to(data, self.tested)

    def _methods_text(self) -> str:
        settings = self.settings
        start, stop = (
            f"the epoch's {name}" if time is None else f"{time:g} s"
            for name, time in zip(("start", "end"), settings["baseline"])
        )
        baseline, mode = f"from {start} to {stop}", settings["mode"]
        if settings["baseline_epochs"]:
            baseline += " in other epochs of the same trials"
        if mode == "zscore":
            source = "pooled" if settings["baseline_sd"] == "pooled" else "averaged"
            mode += f", with the {source} baseline's SD"
        normalised = {
            None: "",
            "full": " Each trial was normalised over the whole epoch.",
            "baseline": " Each trial was normalised by its own baseline.",
        }[settings["single_trial"]]
        return (
            f"Power {_spectrum_text(settings, self.ersp)}{normalised} The "
            f"{settings['average']} over trials was expressed ({mode}) against a "
            f"baseline {baseline} (Grandchamp and Delorme, 2011, Front Psychol 2:236), "
            f"and tested two-sided {self._test_text()}, {_correction_text(settings)}."
        )

    def _test_text(self) -> str:
        settings, n = self.settings, self.settings["n_permutations"]
        if self.classes:
            where = settings.get("exchanged", "")  # a file of format 1 does not say
            is_shifted = settings.get("exchange") == "shift"
            kind = "circular shifts" if is_shifted else "permutations"
            return f"with {n} {kind} of the two conditions {where}".rstrip()
        if settings["test"] != "paired":
            return f"with {n} {_SURROGATES[settings['test']]}"
        power = "epoch-normalised power" if settings["single_trial"] else "power"
        text = (
            f"with a paired t-test over trials (the cube root of {power} against its "
            "mean over the same trial's baseline)"
        )
        if settings["correction"] in PERMUTING:
            text += f" and {n} sign flips of whole trials"
        return text

    def _summary(self) -> dict[str, str]:
        settings, freqs = self.settings, self.ersp.freqs
        return {
            "test": " vs ".join(map(str, self.classes[::-1])) or settings["test"],
            **self._p_value_facts(),
            "frequencies": f"{freqs[0]:g} to {freqs[-1]:g} Hz",
            "trials": str(settings.get("n_trials", self.ersp.nave)),
            "channels": str(self.info["nchan"]),
            "seed": str(self.seed),
        }


@storable("ITCStatistics")
@result_class
class ITCStatistics(SensorTest):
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
        settings, test = self.settings, "Rayleigh's test"
        if settings["correction"] in PERMUTING:
            n = settings["n_permutations"]
            test += f" and {n} random inversions of whole trials"
        return (
            f"The phase of {self.itc.nave} trials {_spectrum_text(settings, self.itc)} "
            "Its consistency was expressed as inter-trial coherence and as pairwise "
            "phase consistency (Vinck et al., 2010, NeuroImage 51:112), and tested by "
            f"{test}, {_correction_text(settings)}."
        )

    def _summary(self) -> dict[str, str]:
        facts = {"trials": str(self.itc.nave), "seed": str(self.seed)}
        return super()._summary() | facts
