"""An ERSP with its statistics."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import mne
import numpy as np
import pandas as pd

from ..core.checks import Array, check_option
from ..core.meaning import Meaning, declare, drop_fingerprint
from ..core.types import Label
from ..results.base import Layout
from ..results.codec import storable
from ..results.labelled import LabelledMap, long_frame
from ..results.mapped import TESTS, p_facts
from ..results.measure import map_measure
from ..results.sensors import SensorTest
from ..results.text import level_text
from .measure import UNITS
from .settings import BY_MAPS

_SURROGATES = {
    "baseline": "permutations of the baseline",
    "polarity": "random polarity inversions",
    "shift": "circular time shifts of each trial",
}


def spectrum_text(s: Mapping[str, Any], tfr: mne.time_frequency.AverageTFR) -> str:
    """Say where and how a map was estimated, to follow the name of its quantity."""
    transform = f"{s['method']}"
    if s["window"]:
        transform = f"a sliding Hann window of {1000 * s['window']:.0f} ms"
    elif np.ndim(s["n_cycles"]):
        cycles = dict.fromkeys(f"{n:g}" for n in s["n_cycles"][[0, -1]])
        transform += f" with {' to '.join(cycles)} cycles"
        if s["method"] == "multitaper":
            transform += f" and a time-bandwidth product of {s['time_bandwidth']:g}"
    freqs, times = tfr.freqs, tfr.times
    return (
        f"on {tfr.info['nchan']} channels, at {len(freqs)} frequencies from "
        f"{freqs[0]:g} to {freqs[-1]:g} Hz and {len(times)} times from {times[0]:.3f} "
        f"to {times[-1]:.3f} s, was estimated by {transform}"
        f"{', edges included' * (s['edges'] == 'keep')}."
    )


@storable("ERSPStatistics")
@dataclass(kw_only=True, repr=False, eq=False)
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

    ersp: mne.time_frequency.AverageTFR
    p_values: Array
    p_corrected: Array
    mask: Array
    tested: Array
    classes: list[Label]

    _saved: ClassVar[tuple[str, ...]] = (
        "ersp",
        "p_values",
        "p_corrected",
        "mask",
        "tested",
        "classes",
    )

    def _from_format1(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Declare what the map means. Its baseline is known from the settings alone."""
        ersp, s, tested = fields["ersp"], fields["settings"], fields["tested"]
        start, stop = s["baseline"]
        baseline = tested & (s["baseline_epochs"] is None)
        baseline &= ersp.times >= (-np.inf if start is None else start)
        baseline &= ersp.times <= (np.inf if stop is None else stop)
        level = float(s["mode"] == "ratio" and not fields["classes"])
        offset, data = None, ersp.data
        if s["mode"] == "db" and baseline.any(axis=1).all():
            offset = data.mean(axis=2, where=baseline)
        if offset is not None or s["mode"] != "db":
            meaning = Meaning(ersp.comment, level)
            declare(ersp, meaning, baseline=baseline, clean=tested, offset=offset)
            drop_fingerprint(ersp)  # its baseline is exact, and its offset rounded
        return fields

    @property
    def p_uncorrected(self) -> Array:
        """Each point's own two-sided p-value."""
        return self.p_values

    def _judged(self, name: str | None = None) -> LabelledMap:
        own, mode = super()._judged(), self.settings["mode"]
        what = " − ".join(map(str, self.classes[::-1])) or "ERSP"
        level = float(mode == "ratio" and not self.classes)
        own = replace(own, label=f"{what} ({UNITS[mode]})", reference=level)
        return own.only(self.tested)

    def _layout(self) -> Layout:
        axes = self._measure(None).axes
        dims = dict.fromkeys(["ersp", *TESTS], tuple(axes))
        return axes, dims | {"tested": ("freq", "time")}

    def _measure(self, name: str | None) -> LabelledMap:
        check_option("measure", name, (None, "ersp"))
        return replace(map_measure(self.ersp), classes=self.classes)

    def _methods_text(self) -> str:
        s = self.settings
        start, stop = (
            f"the epoch's {name}" if time is None else f"{time:g} s"
            for name, time in zip(("start", "end"), s["baseline"])
        )
        pooled = s["baseline_sd"] == "pooled"
        scale = f", with the {'pooled' if pooled else 'averaged'} baseline's SD"
        elsewhere = " in other epochs of the same trials" * bool(s["baseline_epochs"])
        normalised = {
            None: "",
            "full": " Each trial was normalised over the whole epoch.",
            "baseline": " Each trial was normalised by its own baseline.",
        }
        return (
            f"Power {spectrum_text(s, self.ersp)}{normalised[s['single_trial']]} The "
            f"{s['average']} over trials was expressed "
            f"({s['mode']}{scale * (s['mode'] == 'zscore')}) against a baseline from "
            f"{start} to {stop}{elsewhere} (Grandchamp and Delorme, 2011, Front "
            "Psychol 2:236), and tested "
            f"two-sided {self._test_text()}, {level_text(s)}"
            f"{' within each channel' if s['per_channel'] else ''}."
        )

    def _test_text(self) -> str:
        s = self.settings
        n = s["n_permutations"]
        if self.classes:
            where = s.get("exchanged", "")  # a file of format 1 does not say
            kind = "circular shifts" if s.get("exchange") == "shift" else "permutations"
            return f"with {n} {kind} of the two conditions {where}".rstrip()
        if s["test"] != "paired":
            return f"with {n} {_SURROGATES[s['test']]}"
        power = "power" if s["single_trial"] is None else "epoch-normalised power"
        flips = f" and {n} sign flips of whole trials" * (s["correction"] in BY_MAPS)
        return (
            f"with a paired t-test over trials (the cube root of {power} against its "
            f"mean over the same trial's baseline){flips}"
        )

    def _summary(self) -> dict[str, str]:
        settings, freqs = self.settings, self.ersp.freqs
        return {
            "test": " vs ".join(map(str, self.classes[::-1])) or settings["test"],
            **p_facts(self._judged(), settings),
            "frequencies": f"{freqs[0]:g} to {freqs[-1]:g} Hz",
            "trials": str(self.ersp.nave),
            "channels": str(self.info["nchan"]),
            "seed": str(self.seed),
        }

    def to_data_frame(self) -> pd.DataFrame:
        """Tabulate the result.

        Returns
        -------
        pandas.DataFrame
            One row per channel, frequency and time.
        """
        return long_frame(
            self._measure(None).axes,
            ersp=self.ersp.data,
            p_value=self.p_values,
            p_corrected=self.p_corrected,
            significant=self.mask,
            p_uncorrected=self.p_uncorrected,
            tested=np.broadcast_to(self.tested, self.mask.shape),
        )
