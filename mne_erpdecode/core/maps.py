"""Arrays to MNE objects."""

from typing import Any

import mne
import numpy as np

from .checks import Array

#: Comments of maps, by which a group test knows what they hold.
SELECTION = "Selection rate"
INFORMATION = "Information (bits)"
PATTERN = "Pattern"
WEIGHTS = "Absolute weight (z)"


def map_info(info: mne.Info, channels: Any = None) -> mne.Info:
    """Give ``info`` without projectors, which would alter the values of a map.

    Without ``channels`` the copy is shallow.
    """
    if channels is not None:
        info = mne.pick_info(map_info(info), channels, verbose=False)
    return mne.Info({**info, "projs": [], "bads": [], "comps": []})


def _at_rate_of(info: mne.Info, times: Array) -> mne.Info:
    """Copy ``info`` with the sampling rate that ``times`` has."""
    info = map_info(info)
    if len(times) < 2:
        return info
    sfreq = (len(times) - 1) / (times[-1] - times[0])
    if np.isclose(sfreq, info["sfreq"], rtol=1e-9):
        return info
    return mne.Info({**info, "sfreq": float(sfreq)})


def to_evoked(
    data: Array, info: mne.Info, times: Array, comment: str, nave: int = 1
) -> mne.Evoked:
    """Wrap a (channels, times) map, keeping its times exact."""
    evoked = mne.EvokedArray(
        np.array(data, dtype=float),
        _at_rate_of(info, times),
        comment=comment,
        nave=int(nave),
        verbose=False,
    )
    # EvokedArray rounds tmin to a whole sample; window centres can lie between two.
    return evoked.shift_time(float(times[0]), relative=False)


def to_tfr(
    data: Array,
    info: mne.Info,
    times: Array,
    freqs: Array,
    comment: str,
    nave: int = 1,
    method: str = "unknown",
) -> mne.time_frequency.AverageTFR:
    """Wrap a (channels, freqs, times) map."""
    return mne.time_frequency.AverageTFRArray(
        _at_rate_of(info, times).copy(),
        np.array(data, dtype=float),
        np.array(times),
        np.array(freqs, dtype=float),
        nave=int(nave),
        comment=comment,
        method=method,
    )
