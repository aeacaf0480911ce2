"""Epochs in MATLAB files: EEGLAB's, ERPLAB's and FieldTrip's."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd

from ..core.checks import Array, warn
from .events import Events, as_text, event_array, make_events
from .opened import Opened

#: A MATLAB struct, as pymatreader gives it.
Struct: TypeAlias = dict[str, Any]


def read_mat(path: Path, variables: list[str] | None = None) -> Struct:
    """Read a MAT file of any version."""
    import pymatreader

    return pymatreader.read_mat(str(path), variables, ignore_fields=["previous"])


def read_set(path: Path, variables: list[str] | None = None) -> Struct:
    """Read EEGLAB's fields, whether or not they are wrapped in a struct."""
    content = read_mat(path, variables and [*variables, "EEG"])
    return content.get("EEG", content)


def _struct_as_table(struct: object) -> pd.DataFrame:
    """Tabulate a struct array's numbers and strings; other values become missing."""
    if isinstance(struct, list):
        struct = dict(pd.DataFrame(struct).items())
    if not isinstance(struct, dict):
        return pd.DataFrame()
    columns = {
        name: [value if np.isscalar(value) else None for value in values]
        for name, values in struct.items()
        if not np.isscalar(values)
    }
    return pd.DataFrame({name: column for name, column in columns.items() if column})


def _onsets(recorded: Array | None, n_epochs: int, n_times: int) -> Array:
    """Give the epochs' samples in the recording if known; else lay them end to end."""
    if recorded is not None and len(recorded) == n_epochs:
        samples = np.round(np.asarray(recorded, dtype=float))
        if np.isfinite(samples).all() and samples[0] >= 0 and all(np.diff(samples) > 0):
            return samples.astype(int)
    return np.arange(n_epochs) * n_times


def _locking_name(types: list[str]) -> str:
    """Name an epoch after its events at time zero; ERPLAB's bins go first."""
    bins = [name for name in types if re.match(r"B\d.*\(", name)]
    return "/".join(dict.fromkeys(bins[:1] or types)) or "none"


def eeglab_events(eeg: Struct) -> list[Events]:
    """Name each epoch by its event at 0 s and, as a second source, by all events."""
    n_epochs, n_times = int(eeg["trials"]), int(eeg["pnts"])
    table = _struct_as_table(eeg.get("event"))
    if not {"type", "latency"} <= set(table):
        return [make_events(_onsets(None, n_epochs, n_times), ["unknown"] * n_epochs)]
    table = table.dropna(subset="latency").reset_index(drop=True)
    position = table["latency"].astype(float) - 1
    epoch = table["epoch"] - 1 if "epoch" in table else (position + 0.5) // n_times
    lag = (position - epoch * n_times + eeg["xmin"] * eeg["srate"]).abs()
    locking = (lag <= 1.001) & (lag < lag.groupby(epoch).transform("min") + 0.5)
    is_unlocked = not locking.any()
    if is_unlocked:  # time zero was moved, so that only a lone event can name its epoch
        locking = epoch.map(epoch.value_counts()) == 1
    types = table["type"].map(as_text)
    inside = types.groupby(epoch).agg(list)
    at_zero = types[locking].groupby(epoch).agg(list)
    names = [_locking_name(at_zero.get(i, [])) for i in range(n_epochs)]
    metadata = table[locking].groupby(epoch).first().reindex(range(n_epochs))
    recorded, original = None, _struct_as_table(eeg.get("urevent"))
    if "urevent" in metadata and "latency" in original:
        recorded = original["latency"].reindex(metadata["urevent"] - 1).to_numpy()
    metadata = metadata.drop(columns=["latency", "epoch", "urevent"], errors="ignore")
    primary = make_events(_onsets(recorded, n_epochs, n_times), names, metadata)
    if n := names.count("none"):
        primary.notes.append(f"{n} epochs have no event at 0 s, and are named 'none'.")
    joined = ["/".join(inside.get(i, ["none"])) for i in range(n_epochs)]
    caveat = (
        "The conditions are not the events at 0 s, so each epoch was classed by all "
        "the events inside it."
    )
    secondary = make_events(primary.samples, joined, metadata)
    return [primary, replace(secondary, is_listed=is_unlocked, caveat=caveat)]


def read_eeglab_epochs(path: Path, options: dict[str, object]) -> Opened:
    """Read an EEGLAB file of epochs."""
    eeg = read_set(path)
    sources = eeglab_events(eeg)
    if isinstance(marks := eeg.get("reject"), dict) and np.any(marks.get("rejmanual")):
        warn(
            f"{np.count_nonzero(marks['rejmanual'])} epochs are marked for rejection "
            "but still in the file, and are analysed. Remove them in EEGLAB."
        )
    del eeg
    events = event_array(sources[0].samples)
    return Opened(mne.read_epochs_eeglab(path, events, {"1": 1}, **options), sources)


def is_fieldtrip(struct: object) -> bool:
    """Tell whether a variable holds FieldTrip's trials."""
    return isinstance(struct, dict) and {"label", "trial", "time"} <= set(struct)


def may_hold_trials(path: Path) -> bool:
    """Tell whether a MAT file is FieldTrip's or DDTBOX's; True if large or damaged."""
    with suppress(Exception), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if path.stat().st_size < 2**22:
            content = read_mat(path)
            return "eeg_sorted_cond" in content or any(
                map(is_fieldtrip, content.values())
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
    samples = _onsets(starts, len(trials), len(times))
    columns = np.reshape(data.get("trialinfo", []), (len(trials), -1)).T
    metadata = {f"trialinfo{i}": column for i, column in enumerate(columns, 1)}
    names = columns[0] if len(columns) else ["unknown"] * len(trials)
    source = make_events(samples, names, pd.DataFrame(metadata, range(len(trials))))
    epochs = mne.EpochsArray(trials, info, event_array(samples), times[0])
    return Opened(epochs, [source], notes)
