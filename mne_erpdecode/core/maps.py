"""Turn arrays into MNE's Evoked and AverageTFR objects."""

from collections.abc import Sequence

import mne
import numpy as np

from .checks import Array
from .meaning import Meaning, attach_meaning

SELECTION = Meaning("Selection rate", None, signed=False, relative=True)
INFORMATION = Meaning("Information (bits)", None, signed=False)
PATTERN = Meaning("Pattern", field=True)
#: The root mean square of several patterns, which noise alone makes positive.
PATTERN_RMS = Meaning("Pattern (RMS)", None, signed=False, field=True)
COHERENCE = Meaning("Inter-trial coherence", None, signed=False)
#: Its square without the bias, which does not depend on the number of trials.
CONSISTENCY = Meaning("Pairwise phase consistency", signed=False)
WEIGHTS = Meaning("Absolute weight (z)", signed=False)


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


def _info_for_times(info: mne.Info, times: Array, field: bool = False) -> mne.Info:
    """Copy ``info`` with the sampling rate that ``times`` has."""
    info = map_info(info, field=field)
    if len(times) < 2:
        return info
    sfreq = (len(times) - 1) / (times[-1] - times[0])
    if np.isclose(sfreq, info["sfreq"], rtol=1e-9):
        return info
    return mne.Info({**info, "sfreq": float(sfreq)})


def to_evoked(
    data: Array, info: mne.Info, times: Array, comment: str | Meaning, nave: int = 1
) -> mne.Evoked:
    """Wrap a (channels, times) map, keeping its times exact."""
    evoked = mne.EvokedArray(
        np.array(data, dtype=float),
        _info_for_times(info, times, isinstance(comment, str) or comment.field),
        comment=comment if isinstance(comment, str) else comment.label,
        nave=int(nave),
        verbose=False,
    )
    # EvokedArray rounds tmin to a whole sample; window centres can lie between two.
    evoked.shift_time(float(times[0]), relative=False)
    return evoked if isinstance(comment, str) else attach_meaning(evoked, comment)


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
    tfr = mne.time_frequency.AverageTFRArray(
        _info_for_times(info, times).copy(),
        np.array(data, dtype=float),
        np.array(times),
        np.array(freqs, dtype=float),
        nave=int(nave),
        comment=comment if isinstance(comment, str) else comment.label,
        method=method,
    )
    return tfr if isinstance(comment, str) else attach_meaning(tfr, comment)
