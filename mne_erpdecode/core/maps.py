"""Turn arrays into MNE's Evoked and AverageTFR objects."""

from collections.abc import Sequence
from typing import Any, TypeVar

import mne
import numpy as np
from numpy.typing import ArrayLike

from .checks import Array
from .drawable import DrawableTFR
from .meaning import Meaning, attach_meaning

SampledT = TypeVar("SampledT", mne.Evoked, mne.BaseEpochs)

SELECTION = Meaning("Selection rate", None, signed=False, relative=True)
INFORMATION = Meaning("Information (bits)", None, signed=False)
PATTERN = Meaning("Pattern", field=True)
#: The root mean square of several patterns, which noise alone makes positive.
PATTERN_RMS = Meaning("Pattern (RMS)", None, signed=False, field=True)
COHERENCE = Meaning("Inter-trial coherence", None, signed=False)
#: Its square without the bias, which does not depend on the number of trials.
CONSISTENCY = Meaning("Pairwise phase consistency", signed=False)
WEIGHTS = Meaning("Absolute weight (z)", signed=False)
#: Microstate maps, which are scaled to a global field power of 1.
TOPOGRAPHY = Meaning("Topography (GFP units)")
TOPOGRAPHY_DIFFERENCE = Meaning("Difference of topographies (GFP units)")
#: The pattern of trials that were rescaled.
SCALED_PATTERN = Meaning("Pattern (a.u.)")


def map_info(
    info: mne.Info, channels: Sequence[int] | Array | None = None, field: bool = False
) -> mne.Info:
    """Give ``info`` without projectors, which would alter the values of a map.

    A ``field``, a map in the sensors' unit, keeps them for an inverse operator. They
    are marked as applied, so that reading it from a file changes nothing. Without
    ``channels`` the copy is shallow.
    """
    projectors = []
    if field:
        projectors = [mne.Projection(**{**p, "active": True}) for p in info["projs"]]
    if channels is not None:
        info = mne.pick_info(map_info(info), channels, verbose=False)
    return mne.Info({**info, "projs": projectors, "bads": [], "comps": []})


def effective_trials(weights: ArrayLike, counts: ArrayLike) -> int:
    """Give the ``nave`` of a weighted sum of averages, as ``combine_evoked`` does.

    It is the number of trials whose plain average is as noisy. FIF files hold only
    whole numbers.
    """
    variance = np.sum(np.square(weights) / np.asarray(counts))
    return int(np.clip(np.rint(1 / variance), 1, 2**31 - 1)) if variance else 1


def info_for_times(info: mne.Info, times: Array, field: bool = False) -> mne.Info:
    """Copy ``info`` with the sampling rate that ``times`` has."""
    info = map_info(info, field=field)
    if len(times) < 2:
        return info
    sfreq = float((len(times) - 1) / (times[-1] - times[0]))
    if np.isclose(sfreq, info["sfreq"], rtol=1e-9):
        return info
    lowpass = min(info["lowpass"], sfreq / 2)
    band = {"lowpass": lowpass, "highpass": min(info["highpass"], lowpass)}
    return mne.Info({**info, "sfreq": sfreq, **band})


def start_at(inst: SampledT, time: float) -> SampledT:
    """Give a new Evoked or Epochs its first time, which may lie between two samples."""
    inst.shift_time(float(time), relative=False)
    # MNE's decimate starts from this copy of the times, which shift_time leaves behind.
    if hasattr(inst, "_raw_times"):
        inst._raw_times = inst.times.copy()
    return inst


def to_evoked(
    data: Array,
    info: mne.Info,
    times: Array,
    meaning: str | Meaning,
    nave: int = 1,
    comment: str | None = None,
) -> mne.Evoked:
    """Wrap a (channels, times) map. An ordinary ERP has a comment as its meaning."""
    evoked = mne.EvokedArray(
        np.array(data, dtype=float),
        info_for_times(info, times, isinstance(meaning, str) or meaning.field),
        comment=meaning if isinstance(meaning, str) else comment or meaning.label,
        nave=int(nave),
        verbose=False,
    )
    start_at(evoked, times[0])
    return evoked if isinstance(meaning, str) else attach_meaning(evoked, meaning)


def to_epochs(
    data: Array, info: mne.Info, start: float, **trial_info: Any
) -> mne.Epochs:
    """Wrap (trials, channels, times) data, with arguments of ``mne.EpochsArray``."""
    epochs = mne.EpochsArray(
        data, info, tmin=start, on_missing="ignore", verbose=False, **trial_info
    )
    return start_at(epochs, start)


def to_tfr(
    data: Array,
    info: mne.Info,
    times: Array,
    freqs: Array,
    comment: str | Meaning,
    nave: int = 1,
    method: str = "unknown",
) -> mne.time_frequency.AverageTFR:
    """Wrap a (channels, freqs, times) map."""
    is_plain = (np.diff(freqs) > 0).all() and not np.isnan(data).any()
    tfr = (mne.time_frequency.AverageTFRArray if is_plain else DrawableTFR)(
        info_for_times(info, times).copy(),
        np.array(data, dtype=float),
        np.array(times),
        np.array(freqs, dtype=float),
        nave=int(nave),
        comment=comment if isinstance(comment, str) else comment.label,
        method=method,
    )
    return tfr if isinstance(comment, str) else attach_meaning(tfr, comment)
