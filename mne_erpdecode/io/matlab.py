"""MATLAB files: what they hold, and FieldTrip's trials."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd

from ..core.checks import Array
from .events import event_array, make_events
from .opened import Opened

#: A MATLAB struct, as pymatreader gives it.
Struct: TypeAlias = dict[str, Any]


def read_mat(
    path: Path, variables: list[str] | None = None, codec: str | None = None
) -> Struct:
    """Read a MAT file of any version."""
    import pymatreader

    return pymatreader.read_mat(str(path), variables, ["previous"], uint16_codec=codec)


def read_set(
    path: Path, variables: list[str] | None = None, codec: str | None = None
) -> Struct:
    """Read EEGLAB's fields, whether or not they are wrapped in a struct."""
    content = read_mat(path, variables and [*variables, "EEG"], codec)
    content = content.get("EEG", content)
    return content.get("EEG", content)  # some scripts wrap it twice


def epoch_onsets(recorded: Array | None, n_epochs: int, n_times: int) -> Array:
    """Give the epochs' samples in the recording if known; else lay them end to end."""
    if recorded is not None and len(recorded) == n_epochs:
        samples = np.round(np.asarray(recorded, dtype=float))
        if np.isfinite(samples).all() and samples[0] >= 0 and all(np.diff(samples) > 0):
            return samples.astype(int)
    return np.arange(n_epochs) * n_times


def is_eeglab(struct: object) -> bool:
    """Tell whether a variable is an EEGLAB dataset."""
    return isinstance(struct, dict) and {"data", "srate", "pnts", "nbchan"} <= set(
        struct
    )


def is_fieldtrip(struct: object) -> bool:
    """Tell whether a variable holds FieldTrip's trials."""
    return isinstance(struct, dict) and {"label", "trial", "time"} <= set(struct)


def may_hold_trials(path: Path) -> bool:
    """Tell whether a MAT file holds data that we read; True if large or damaged."""
    with suppress(Exception), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if path.stat().st_size < 2**22:
            content = read_mat(path)
            return "eeg_sorted_cond" in content or any(
                is_fieldtrip(value) or is_eeglab(value)
                for value in [content, *content.values()]
            )
    return True


def _fieldtrip_info(path: Path, name: str, data: Struct, sfreq: float) -> mne.Info:
    """Make the Info. MNE reads only MEG, as it types EEG without positions as misc."""
    if "grad" not in data:
        return mne.create_info(np.atleast_1d(data["label"]).tolist(), sfreq, "eeg")
    is_continuous = isinstance(data["trial"], np.ndarray)
    read = mne.io.read_raw_fieldtrip if is_continuous else mne.read_epochs_fieldtrip
    with mne.use_log_level("error"):
        return read(path, None, name).info


def read_fieldtrip(path: Path, name: str, data: Struct) -> Opened:
    """Read FieldTrip's trials, or its one long trial; say what had to be assumed."""
    n_channels = np.size(data["label"])
    spans = data["time"] if np.ndim(data["time"][0]) else [data["time"]]
    times = np.asarray(spans[0], dtype=float)
    step = (times[-1] - times[0]) / (len(times) - 1)
    if any(len(t) != len(times) or abs(t[0] - times[0]) > step / 2 for t in spans):
        raise ValueError(
            "its trials differ in their times; cut them alike with ft_redefinetrial"
        )
    sfreq = float(np.ravel(data.get("fsample", round(1 / step, 6)))[0])
    trials = np.array(data["trial"], dtype=float).reshape(-1, n_channels, len(times))
    info, notes = _fieldtrip_info(path, name, data, sfreq), []
    eeg = np.array(info.get_channel_types()) == "eeg"
    if eeg.any() and np.nanmedian(trials[0, eeg].std(axis=-1)) > 0.01:
        trials[:, eeg] *= 1e-6
        notes.append("The EEG was taken to be in µV, going by its size.")
    if len(trials) == 1:
        return Opened(mne.io.RawArray(trials[0], info), [], notes)
    starts = np.reshape(data.get("sampleinfo", []), (-1, 2))[:, 0]
    samples = epoch_onsets(starts, len(trials), len(times))
    columns = np.reshape(data.get("trialinfo", []), (len(trials), -1)).T
    metadata = {f"trialinfo{i}": column for i, column in enumerate(columns, 1)}
    names = columns[0] if len(columns) else ["unknown"] * len(trials)
    source = make_events(samples, names, pd.DataFrame(metadata, range(len(trials))))
    epochs = mne.EpochsArray(trials, info, event_array(samples), times[0])
    return Opened(epochs, [source], notes)
