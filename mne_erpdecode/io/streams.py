"""Streamed samples, of which some may be lost, and the text of Muse and OpenBCI."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.ndimage import minimum_filter1d

from ..core.advice import setting
from ..core.checks import Array
from .events import BAD_OR_EDGE, Events, as_text, make_events, matching
from .opened import Opened

#: The sample and the name of each marker.
Markers = list[tuple[int, str]]
_MUSE_CHANNELS = ("TP9", "AF7", "AF8", "TP10")


def check_options(options: Mapping[str, object], *known: str) -> None:
    """Raise if there are options that a reader does not have."""
    if unknown := sorted(set(options) - set(known)):
        raise ValueError(f"its reader has no option {unknown[0]!r}, only {list(known)}")


def find_gaps(stamps: Array, sfreq: float) -> list[tuple[int, int]]:
    """Find where samples were lost, as the first and last sample after a loss.

    Samples arrive late and in packets, so a pause counts only if the delay persists.
    """
    width, min_gap = max(int(sfreq), 2), max(3 / sfreq, 0.02)
    delay = stamps - np.arange(len(stamps)) / sfreq
    before = minimum_filter1d(delay, width, mode="nearest", origin=(width - 1) // 2)
    after = minimum_filter1d(delay, width, mode="reflect", origin=-(width // 2))
    lost = (np.diff(delay) > min_gap) & (after[1:] - before[:-1] > min_gap)
    resumed = np.flatnonzero(lost[: -width // 4]) + 1
    groups = np.split(resumed, np.flatnonzero(np.diff(resumed) > width) + 1)
    return [(group[0], group[-1]) for group in groups if len(group)]


def column_markers(column: pd.Series) -> Markers:
    """Give the row and the name of each marker in a column that is mostly 0."""
    names = column.fillna(0).map(as_text).str.strip()
    new = (names != names.shift()) & ~names.isin(["0", ""])
    return [(row, names.iloc[row]) for row in np.flatnonzero(new).tolist()]


def marker_source(line: str, origin: str, markers: Markers, n_times: int) -> Events:
    """Give the markers of one stream or column that lie within the recording."""
    inside = sorted((m for m in markers if 0 <= m[0] < n_times), key=lambda m: m[0])
    events = make_events(np.array([at for at, _ in inside]), [m[1] for m in inside])
    is_bad = matching(BAD_OR_EDGE, events.names)
    return replace(events, is_bad=is_bad, origin=origin, kind="stream", line=line)


def _column_sources(columns: Mapping[str, Markers], n_times: int) -> list[Events]:
    return [
        marker_source(name, f"the column {name}", markers, n_times)
        for name, markers in columns.items()
    ]


def as_raw(
    data: Array,
    info: mne.Info,
    markers: list[Events],
    gaps: Sequence[tuple[int, int]],
    notes: list[str],
) -> Opened:
    """Make a recording in which the gaps are bad data."""
    raw, sfreq = mne.io.RawArray(data, info), info["sfreq"]
    rows = [(at, 0, name) for m in markers for at, name in zip(m.samples, m.names)]
    rows += [(first - 1, last - first + 1, "BAD_gap") for first, last in gaps]
    if rows:
        onsets, lengths, names = map(np.array, zip(*rows))
        raw.set_annotations(mne.Annotations(onsets / sfreq, lengths / sfreq, names))
    if gaps:
        notes.append(f"Samples were lost in {len(gaps)} places, which count as bad.")
    return Opened(raw, [], notes, markers=list(filter(len, markers)))


def measure_sfreq(stamps: Array) -> float:
    """Measure a sampling rate in whole Hz, whatever the jitter and the gaps."""
    lag = max(min(1024, len(stamps) // 8), 1)
    return float(round(lag / np.median(stamps[lag:] - stamps[:-lag])))


def _read_muse_table(path: Path) -> pd.DataFrame:
    """Read all cells. muselsl names no marker column if the first marker comes late."""
    options = {"skipinitialspace": True, "index_col": False, "low_memory": False}
    header = pd.read_csv(path, nrows=0, **options).columns
    names = [name.strip().removeprefix("RAW_") for name in header]
    with open(path, "rb") as file:
        n_unnamed = max(line.count(b",") for line in file) + 1 - len(names)
    free = [f"Marker{i}" for i in range(len(names) + n_unnamed)]
    names += [name for name in free if name not in names][:n_unnamed]
    return pd.read_csv(path, names=names, skiprows=1, **options)


def read_muse(path: Path, options: Mapping[str, object]) -> Opened:
    """Read the CSV file of muselsl, BlueMuse or Mind Monitor."""
    check_options(options, "sfreq")
    table = _read_muse_table(path)
    sampled = table[list(_MUSE_CHANNELS)].notna().all(axis=1).to_numpy()
    sample = np.cumsum(sampled) - sampled  # a marker may have a row of its own
    columns = {
        column: [
            (sample[row], re.sub("^/(muse/elements/)?", "", name))
            for row, name in column_markers(table[column])
        ]
        for column in table.filter(regex="(?i)^(marker|stim|elements$)")
    }
    clock = table.iloc[sampled, 0]
    if not pd.api.types.is_numeric_dtype(clock):
        clock = pd.to_datetime(clock, format="ISO8601")
        clock = (clock - clock.iloc[0]).dt.total_seconds()
    stamps = clock.to_numpy(dtype=float)
    stamps = stamps / 1000 if stamps[0] > 1e11 else stamps  # in ms since 1970
    measured = measure_sfreq(stamps)
    muse_rates = [rate for rate in (256, 220, 500) if abs(measured / rate - 1) < 0.07]
    if not (muse_rates or "sfreq" in options):
        raise ValueError(
            f"its time stamps show {measured:g} Hz, a rate that no Muse has; "
            "record every sample, or give "
            f"{setting('reader_options', {'sfreq': round(measured)})}"
        )
    sfreq = float(str(options["sfreq"])) if "sfreq" in options else muse_rates[0]
    aux = list(table.filter(regex="(?i)aux").dropna(axis=1, how="all"))
    types = ["eeg"] * len(_MUSE_CHANNELS) + ["misc"] * len(aux)
    info = mne.create_info([*_MUSE_CHANNELS, *aux], sfreq, types)
    data = table.loc[sampled, info["ch_names"]].to_numpy(dtype=float).T * 1e-6
    markers = _column_sources(columns, len(stamps))
    return as_raw(data, info, markers, find_gaps(stamps, sfreq), [])


def read_openbci(path: Path, options: Mapping[str, object]) -> Opened:
    """Read the text file of the OpenBCI GUI, with or without column names."""
    check_options(options)
    with open(path, encoding="utf-8", errors="replace") as file:
        header = ""
        while (line := file.readline()).startswith("%"):
            header += line
    if not (rate := re.search(r"Sample Rate\s*=\s*([\d.]+)", header)):
        raise ValueError("its header gives no sample rate")
    has_column_names = "Channel" in line
    table = pd.read_csv(
        path,
        skiprows=header.count("\n"),
        header=0 if has_column_names else None,
        skipinitialspace=True,
        index_col=False,
        low_memory=False,
    )
    if not has_column_names:
        # The columns are the index, the EEG, three aux inputs and perhaps the time.
        stated = re.search(r"Number of channels\s*=\s*(\d+)", header)
        fitting = [n for n in (16, 8, 4) if n < table.select_dtypes("number").shape[1]]
        n = int(stated[1]) if stated else max(fitting, default=table.shape[1] - 1)
        table = table.iloc[:, : n + 4]
        names = ["Sample Index", *(f"EXG Channel {i}" for i in range(n))]
        table.columns = [*names, "Aux 0", "Aux 1", "Aux 2"][: table.shape[1]]
    eeg = list(table.filter(regex="^(EXG|EEG) Channel"))
    table = table.dropna(subset=eeg)  # a last line that was cut off
    lines = list(table.filter(regex="^Digital Channel"))
    others = list(table.filter(regex="^(Accel|Analog|Aux)").select_dtypes("number"))
    types = ["eeg"] * len(eeg) + ["stim"] * len(lines) + ["misc"] * len(others)
    info = mne.create_info(eeg + lines + others, float(rate[1]), types)
    data = table[info["ch_names"]].to_numpy(dtype=float, copy=True).T
    data[: len(eeg)] *= 1e-6
    columns = table.filter(regex="^(Marker|Annotation)").items()
    markers = _column_sources({k: column_markers(v) for k, v in columns}, len(table))
    # The index counts packets of one or two samples, and starts again at 200 or 256.
    steps = np.diff(table.iloc[:, 0].to_numpy(dtype=float))
    usual_step = np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
    gaps = [(i + 1, i + 1) for i in np.flatnonzero(steps > usual_step).tolist()]
    return as_raw(data, info, markers, gaps, [])
