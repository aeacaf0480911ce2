"""Applying what a recording's BIDS sidecars say."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.advice import setting
from ..core.checks import Array, warn
from . import bids, channels, segments
from .events import (
    BAD_OR_EDGE,
    make_events,
    matching,
)
from .events_table import read_events_table, sources_of
from .files import check_present
from .names import entities
from .opened import Opened
from .positions import set_positions
from .table_numbers import numbers_of
from .tables import read_sidecar, read_text

#: MNE's types for those of BIDS. Sensors that only the data file can type are absent.
_TYPES = {
    **{name: name for name in ("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg")},
    **{name: name for name in ("resp", "gsr", "eyegaze", "pupil")},
    **{"heog": "eog", "veog": "eog", "ekg": "ecg", "temp": "temperature"},
    **dict.fromkeys(("trig", "trigger", "stim"), "stim"),
    **dict.fromkeys(("misc", "other", "ref", "audio", "pd", "ppg", "adc"), "misc"),
    **dict.fromkeys(("dac", "sysclock", "fiterr", "accel", "gyro", "magn"), "misc"),
}


def _merge_json(files: Iterable[Path]) -> dict[str, object]:
    """Merge JSON sidecars, of which the later override. None of them is essential."""
    merged: dict[str, object] = {}
    for file in files:
        try:
            merged |= json.loads(read_text(file))
        except (ValueError, TypeError, OSError) as error:
            warn(f"{file.name} is not valid JSON, and was not used: {error}.")
    return merged


def _apply_channels(inst: channels.Data, file: Path) -> list[str]:
    """Take each channel's type and status, by its name."""
    table = read_sidecar(file, ["name"], ["type", "status"]).dropna(subset="name")
    table = table.reindex(columns=["name", "type", "status"]).fillna("").astype(str)
    rows: dict[str, tuple[str, str]] = {}
    absent = []
    for name, kind, status in table.itertuples(index=False):
        row = kind.lower(), status.lower()
        if (channel := channels.find(name, inst.ch_names)) is None:
            absent.append(name)
        elif rows.setdefault(channel, row) != row:
            raise ValueError(f"{file.name} has rows for {name!r} that disagree")
    if odd := {status for _, status in rows.values()} - {"good", "bad", ""}:
        raise ValueError(f"{file.name} has the status {min(odd)!r}, not good or bad")
    stated_types = {
        name: kind
        for name, (kind, _) in rows.items()
        if kind and not kind.startswith(("meg", "nirs", "hlu"))
    }
    if unknown := set(stated_types.values()) - set(_TYPES):
        warn(
            f"{file.name} has the unknown types {sorted(unknown)}, whose channels are "
            f"left out. {setting('channel_types')} overrides this."
        )
    types = {name: _TYPES.get(kind, "misc") for name, kind in stated_types.items()}
    notes = channels.retype(inst, types)
    status = dict.fromkeys(inst.info["bads"], "bad")
    status |= {name: row[1] for name, row in rows.items() if row[1]}
    inst.info["bads"] = [name for name in inst.ch_names if status.get(name) == "bad"]
    unlisted = [name for name in inst.ch_names if name not in rows]
    if absent and unlisted:
        warn(
            f"{file.name} lists {absent[:8]}, but the data file has {unlisted[:8]}, "
            "which keep their own type and status. Give the same names in both."
        )
    elif unlisted:
        notes.append(f"channels.tsv does not list {', '.join(unlisted)}.")
    return notes


def _apply_positions(inst: channels.Data, path: Path) -> list[str]:
    if not (files := bids.applicable(path, "electrodes.tsv")):
        return []
    lowest = [file for file in reversed(files) if file.parent == files[-1].parent]
    file = max(lowest, key=lambda file: entities(file).get("space") == "CapTrak")
    frames = bids.applicable(path, "coordsystem.json")
    space = entities(file).get("space")
    frames = [f for f in frames if entities(f).get("space") in (None, space)]
    description = _merge_json(frames)
    key = "iEEG" if bids.datatype(path) == "ieeg" else "EEG"
    frame = description.get(f"{key}CoordinateSystem")
    unit = description.get(f"{key}CoordinateUnits")
    try:
        check_present(file)
        table = read_sidecar(file, ["name", "x", "y", "z"], []).dropna(subset="name")
        points = np.column_stack([numbers_of(table, axis, file) for axis in "xyz"])
    except (ValueError, OSError) as error:  # only the topomaps depend on it
        warn(f"{error} Its positions were not used; {setting('montage')} gives others.")
        return []
    positions = dict(zip(table["name"], points.astype(float)))
    frame = str(frame or space or "n/a")
    return set_positions(inst, positions, frame, str(unit), "electrodes.tsv")


def _to_samples(table: pd.DataFrame, n_times: int, sfreq: float, file: Path) -> Array:
    """Give the events' samples; raise if their onsets cannot be in seconds."""
    onsets, length = table["onset"].to_numpy(dtype=float), n_times / sfreq
    late = onsets > length
    shares = np.median(onsets) / length / np.array([sfreq, 1000])
    if late.all() or (late.mean() > 0.5 and ((shares > 0.05) & (shares < 1)).any()):
        raise ValueError(
            f"the onsets in {file.name} reach {onsets.max():g}, but it lasts "
            f"{length:.0f} s; they must be seconds from its start, not samples or ms"
        )
    if late.any():
        warn(f"{late.sum()} onsets in {file.name} lie after the recording's end.")
    if "sample" in table and table["sample"].dtype.kind in "if":
        gap = table["sample"] / sfreq - onsets
        # A growing gap only means another sampling rate, as after resampling.
        if gap.abs().median() > 0.02 and gap.std() < 0.002:
            warn(
                f"In {file.name}, onset and sample are {gap.median():.3f} s "
                "apart. The onsets were used, as BIDS says."
            )
    return np.round(onsets * sfreq).astype(int)


def _durations(table: pd.DataFrame, rows: Array, file: Path) -> Array:
    """Give the durations of some rows in seconds, with 0 where there is none."""
    if "duration" not in table or not rows.any():
        return np.zeros(rows.sum())
    durations = table["duration"][rows]
    if not pd.api.types.is_numeric_dtype(durations):
        durations = numbers_of(table[rows], "duration", file)
    return durations.fillna(0).to_numpy(dtype=float)


def _label_raw(opened: Opened, table: pd.DataFrame, file: Path) -> None:
    """Replace a recording's events and its marks of bad data."""
    raw = opened.inst
    samples = _to_samples(table, raw.n_times, raw.info["sfreq"], file)
    opened.sources = sources_of(table, samples + raw.first_samp)
    names, annotations = opened.sources[0].names, raw.annotations
    permanent = "BAD_ACQ_SKIP", "BAD_gap", *segments.JOINS  # no table undoes these
    is_replaced = [name not in permanent for name in annotations.description]
    annotations.delete(np.flatnonzero(is_replaced))
    rows = matching(BAD_OR_EDGE, names) | np.isin(names, segments.JOINS)
    onsets = table["onset"].to_numpy(dtype=float)[rows] + raw.first_time
    annotations.append(onsets, _durations(table, rows, file), names[rows].tolist())


def _label_epochs(opened: Opened, table: pd.DataFrame, file: Path) -> None:
    """Match each epoch to the row at its time zero, or else to the rows in order."""
    epochs, file_events = opened.inst, opened.sources[0]
    n, length, sfreq = len(file_events), len(epochs.times), epochs.info["sfreq"]
    is_bad = sources_of(table, np.zeros(len(table)))[0].is_bad
    samples = table["onset"].to_numpy(dtype=float) * sfreq
    epoch = ((samples + 0.5) // length).astype(int)
    at_zero = np.abs(samples - epoch * length + epochs.tmin * sfreq) < 1.5
    rows = np.flatnonzero(at_zero)[np.argsort(is_bad[at_zero], kind="stable")]
    covered, first = np.unique(epoch[rows], return_index=True)
    bad = np.zeros(n, dtype=bool)
    if np.array_equal(covered, np.arange(n)) and (at_zero & ~is_bad).sum() <= n:
        rows = rows[first]
        lengths = _durations(table, is_bad, file) * sfreq
        ends = samples[is_bad] + np.maximum(lengths - 1, 0)
        for start, end in zip(epoch[is_bad], (ends + 0.5) // length):
            bad[max(start, 0) : int(end) + 1] = True
    elif len(table) == n:
        rows = np.arange(n)
    else:
        warn(
            f"{file.name} has {len(table)} rows for {n} epochs, so the data file's own "
            "events were used."
        )
        return
    opened.sources = sources_of(table.iloc[rows], file_events.samples)
    bad |= opened.sources[0].is_bad | file_events.is_bad
    for source in opened.sources:
        source.is_bad = source.is_bad | bad
    if bad.any():
        opened.notes.append(f"Left out {bad.sum()} epochs marked as bad.")


def _cut_epoched(opened: Opened, length: object, table: pd.DataFrame | None) -> None:
    """Cut a continuous file that says that it holds epochs, at their first samples."""
    raw = opened.inst
    if not isinstance(length, int | float):
        raise ValueError("its sidecar calls it epoched, but gives no EpochLength")
    n = round(length * raw.info["sfreq"])
    starts = np.arange(0, raw.n_times - n + 1, n)
    opened.sources = [make_events(starts, ["1"] * len(starts))]
    if table is not None:
        starts = np.round(table["onset"].to_numpy(float) * raw.info["sfreq"])
        if "sample" in table and table["sample"].notna().all():
            starts = table["sample"].to_numpy()
        fits = (starts >= 0) & (starts + n <= raw.n_times)
        if not fits.all():
            warn(f"Left out {(~fits).sum()} epochs that reach beyond the recording.")
        if (starts % n).any():
            warn("The onsets are not where epochs start, so trials may span two.")
        starts = starts[fits].astype(int)
        opened.sources = sources_of(table[fits], starts)
    opened.inst = segments.cut(raw, starts, n, 0)


def _has_stale_onsets(opened: Opened, path: Path, file: Path) -> bool:
    """Tell whether cleaning cut out data, but the onsets are the original's."""
    inherited = bids.qualifiers(path) - bids.qualifiers(file)
    cleaned = inherited - {"sub-", "ses-", "task-", "acq-", "run-"}
    cuts = {"boundary", *segments.ERPLAB_BOUNDARIES}
    return bool(cleaned and cuts.intersection(opened.inst.annotations.description))


def _apply_events(opened: Opened, path: Path, file: Path | None) -> None:
    description = _merge_json(bids.applicable(path, f"{bids.datatype(path)}.json"))
    table = read_events_table(file) if file and file.stat().st_size else None
    table = None if table is None or table.empty else table
    if opened.is_raw and description.get("RecordingType") == "epoched":
        _cut_epoched(opened, description.get("EpochLength"), table)
    elif table is None or file is None:
        return
    elif not opened.is_raw:
        _label_epochs(opened, table, file)
    elif _has_stale_onsets(opened, path, file):
        warn(f"{file.name} is for the uncut recording, so the data's events were used.")
    else:
        _label_raw(opened, table, file)


def apply_sidecars(opened: Opened, path: Path) -> None:
    """Override a file's events, channels and positions by its sidecars, if any."""
    tables = {
        kind: bids.table_of(path, f"{kind}.tsv") for kind in ("events", "channels")
    }
    for kind, file in tables.items():
        if file is not None:
            check_present(file)
        elif others := bids.candidates(path, f"{kind}.tsv"):
            opened.notes.append(
                f"{others[-1].name} was not used, as by BIDS's rules its name is not "
                f"that of a sidecar of {path.name}."
            )
    if tables["channels"]:
        opened.notes += _apply_channels(opened.inst, tables["channels"])
    opened.notes += _apply_positions(opened.inst, path)
    _apply_events(opened, path, tables["events"])
    if not bids.root_of(path) and (used := [k for k, f in tables.items() if f]):
        listed = " and ".join(f"{kind}.tsv" for kind in used)
        opened.notes.append(f"The {listed} beside the file override it.")
