"""EEGLAB's and ERPLAB's datasets."""

import re
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd
from scipy.io import loadmat, savemat

from ..core.checks import Array
from .events import Events, as_annotations, as_text, event_array, make_events
from .matlab import Struct, epoch_onsets, read_set
from .opened import Opened
from .segments import ERPLAB_BOUNDARIES
from .table_numbers import fields_with_numbers

_FIELDS = [
    *("trials", "pnts", "srate", "xmin"),
    *("event", "urevent", "epoch", "reject", "EVENTLIST"),
]
_POSITION_FIELDS = ["latency", "epoch", "urevent"]
#: ERPLAB's flags 1 to 8 mark artefacts; 9 to 16 are the user's own.
_ARTEFACT_FLAGS = 0xFF


def _struct_as_table(struct: object) -> pd.DataFrame:
    """Tabulate a struct array's numbers and strings; other values become missing."""
    if isinstance(struct, list):
        struct = dict(pd.DataFrame(struct).items())
    if not isinstance(struct, dict):
        return pd.DataFrame()
    if any(map(np.isscalar, struct.values())):  # an array of just one struct
        struct = {name: [value] for name, value in struct.items()}
    columns = {
        name: [value if np.isscalar(value) else None for value in values]
        for name, values in struct.items()
        if values is not None
    }
    return pd.DataFrame({name: column for name, column in columns.items() if column})


def _metadata(events: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Give the events' fields, other than those that place them."""
    fields = events.drop(columns=_POSITION_FIELDS, errors="ignore")
    return fields_with_numbers(fields, path)


def _locking_name(types: list[str]) -> str:
    """Name an epoch after its events at time zero; ERPLAB's bins go first."""
    bins = [name for name in types if re.match(r"B\d.*\(", name)]
    return "/".join(dict.fromkeys(bins[:1] or types)) or "none"


def _epoch_events(path: Path, eeg: Struct) -> list[Events]:
    """Name each epoch by its event at 0 s and, as a second source, by all events."""
    n_epochs, n_times = int(eeg["trials"]), int(eeg["pnts"])
    table = _struct_as_table(eeg.get("event"))
    if not {"type", "latency"} <= set(table):
        return [
            make_events(epoch_onsets(None, n_epochs, n_times), ["unknown"] * n_epochs)
        ]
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
    metadata = _metadata(metadata, path)
    primary = make_events(epoch_onsets(recorded, n_epochs, n_times), names, metadata)
    if n := names.count("none"):
        primary.notes.append(f"{n} epochs have no event at 0 s, and are named 'none'.")
    joined = ["/".join(inside.get(i, ["none"])) for i in range(n_epochs)]
    caveat = (
        "The conditions are not the events at 0 s, so each epoch was classed by all "
        "the events inside it."
    )
    secondary = make_events(primary.samples, joined, metadata)
    return [primary, replace(secondary, is_listed=is_unlocked, caveat=caveat)]


def _marked_by_eeglab(reject: object, n_epochs: int) -> Array:
    """Tell which epochs any test marked, whether on channels or on components."""
    is_marked = np.zeros(n_epochs, dtype=bool)
    fields = reject if isinstance(reject, dict) else {}
    for name, marks in fields.items():
        # Beside rejjp, say, rejjpE has a row per channel, and rejjpcol is a colour.
        is_test = re.match("(ica)?rej", name) and not name.endswith("col")
        is_detail = name.endswith("E") and np.size(fields.get(name[:-1], []))
        if is_test and not is_detail and np.asarray(marks).dtype.kind in "biuf":
            marked = (np.atleast_2d(marks) > 0).sum(axis=0) > 0
            if len(marked) <= n_epochs:  # or else they are from before epochs were cut
                is_marked[: len(marked)] |= marked
    return is_marked


def _flag_at_zero(flags: list[object] | Array, latencies: Array) -> object:
    """Give the flag of an epoch's event at 0 s. A lone event is not in a list."""
    is_listed = isinstance(flags, list) or np.size(flags) > 1
    flag = flags[np.abs(latencies).argmin()] if is_listed and len(flags) else flags
    return flag if np.isscalar(flag) else 0


def _marked_by_erplab(eeg: Struct, locking: pd.DataFrame) -> Array:
    """Tell which epochs' events at 0 s, the rows of ``locking``, have an artefact flag.

    ERPLAB keeps the flags in three places, and does not always update them all.
    """
    event_list, epochs = eeg.get("EVENTLIST"), eeg.get("epoch")
    event_list = event_list if isinstance(event_list, dict) else {}
    if not (event_list or "bini" in locking):
        return np.zeros(len(locking), dtype=bool)
    flags = [locking.get("flag", [])]
    if isinstance(epochs, dict) and {"eventflag", "eventlatency"} <= set(epochs):
        flags.append(map(_flag_at_zero, epochs["eventflag"], epochs["eventlatency"]))
    listed = _struct_as_table(event_list.get("eventinfo"))
    if "flag" in listed and "item" in locking:
        if locking["item"].dropna().is_unique:  # not so in merged datasets
            flags.append(listed["flag"].reindex(locking["item"].astype(float) - 1))
    elif {"flag", "bepoch"} <= set(listed) and listed["bepoch"].max() == len(locking):
        flags.append(
            listed.groupby("bepoch")["flag"].first().reindex(locking.index + 1)
        )
    table = pd.DataFrame(map(list, flags)).reindex(columns=locking.index)
    whole = table.apply(pd.to_numeric, errors="coerce").fillna(0).to_numpy(dtype=int)
    return (whole & _ARTEFACT_FLAGS).any(axis=0)


def _read_continuous(path: Path, eeg: Struct, options: Mapping[str, object]) -> Opened:
    """Read a recording, whose events keep their other fields as metadata."""
    raw = mne.io.read_raw_eeglab(path, **options)
    renamed = dict.fromkeys(ERPLAB_BOUNDARIES, "boundary")
    if used := set(renamed) & set(raw.annotations.description):
        raw.annotations.rename({code: renamed[code] for code in used})
    table = _struct_as_table(eeg.get("event"))
    if not {"type", "latency"} <= set(table):
        return Opened(raw)
    table = table[table["latency"].between(0.5, raw.n_times + 1, inclusive="left")]
    table = table.sort_values("latency", kind="stable")
    onsets = (table["latency"].to_numpy(dtype=float) - 1) / raw.info["sfreq"]
    events = make_events(
        raw.time_as_index(onsets, use_rounding=True),
        [renamed.get(name, name) for name in map(as_text, table["type"])],
        _metadata(table, path),
    )
    return Opened(raw, markers=[as_annotations(events)] if len(events) else [])


def read_eeglab(path: Path, options: Mapping[str, object]) -> Opened:
    """Read a dataset, whether continuous or of epochs."""
    codec = options.get("uint16_codec")
    eeg = read_set(path, _FIELDS, str(codec) if codec else None)
    eeg.pop("data", None)
    if (n_epochs := int(eeg.get("trials", 1))) == 1:
        needed = {} if path.suffix == ".set" else {"preload": True}
        return _read_continuous(path, eeg, {**options, **needed})
    sources = _epoch_events(path, eeg)
    events = event_array(sources[0].samples)
    epochs = mne.read_epochs_eeglab(path, events, {"1": 1}, **options)
    is_marked = _marked_by_eeglab(eeg.get("reject"), n_epochs)
    is_marked |= _marked_by_erplab(eeg, sources[0].metadata)
    return Opened(epochs, sources, is_marked=is_marked)


def read_eeglab_variable(
    path: Path, name: str, options: Mapping[str, object]
) -> Opened:
    """Read a dataset from among a MAT file's variables; MNE needs it alone, as EEG."""
    with tempfile.TemporaryDirectory() as folder:
        alone = Path(folder, "dataset.mat")
        if h5py.is_hdf5(path):
            shutil.copyfile(path, alone)  # its cells point to other parts of the file
            with h5py.File(alone, "r+") as file:
                for other in {"EEG", "ALLEEG"} & set(file) - {name}:
                    del file[other]
                file.move(name, "EEG")
        else:
            dataset = loadmat(path, variable_names=[name])[name]
            savemat(alone, {"EEG": dataset}, long_field_names=True)
        return read_eeglab(alone, options)
