"""Recordings of streamed samples, of which some may be lost: XDF, Muse, OpenBCI."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypedDict

import mne
import numpy as np
import pandas as pd
from scipy.ndimage import minimum_filter1d

from ..core.advice import setting
from ..core.checks import Array, warn
from .events import as_text
from .opened import Opened

_MUSE_CHANNELS = ("TP9", "AF7", "AF8", "TP10")
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "nv": 1e-9}
_TYPES = {"eeg": "eeg", "exg": "eeg", "eog": "eog", "ecg": "ecg", "emg": "emg"}
_TYPES |= dict.fromkeys(("stim", "trig", "trigger", "marker", "markers"), "stim")


def _check_options(options: Mapping[str, object], *known: str) -> None:
    if unknown := sorted(set(options) - set(known)):
        raise ValueError(f"its reader has no option {unknown[0]!r}, only {list(known)}")


def _find_gaps(stamps: Array, sfreq: float) -> list[tuple[int, int]]:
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


def _column_markers(column: pd.Series) -> list[tuple[int, str]]:
    """Give the row and the name of each marker in a column that is mostly 0."""
    names = column.fillna(0).map(as_text).str.strip()
    new = (names != names.shift()) & ~names.isin(["0", ""])
    return [(row, names.iloc[row]) for row in np.flatnonzero(new).tolist()]


def _as_raw(
    data: Array,
    info: mne.Info,
    markers: Iterable[tuple[int, str]],
    gaps: Sequence[tuple[int, int]],
    notes: list[str],
) -> Opened:
    raw, sfreq = mne.io.RawArray(data, info), info["sfreq"]
    rows = [(at, 0, name) for at, name in markers if 0 <= at < raw.n_times]
    rows += [(first - 1, last - first + 1, "BAD_gap") for first, last in gaps]
    if rows:
        onsets, lengths, names = map(np.array, zip(*rows))
        raw.set_annotations(mne.Annotations(onsets / sfreq, lengths / sfreq, names))
    if gaps:
        notes.append(f"Samples were lost in {len(gaps)} places, which count as bad.")
    return Opened(raw, [], notes)


class _Stream(TypedDict):
    """One stream of an XDF file, as pyxdf gives it."""

    info: object
    time_series: Array | list[list[str]]
    time_stamps: Array


def _xml_field(node: object, *keys: str) -> object:
    """Follow the keys of XDF's header, in which every value is a list."""
    for key in keys:
        node = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return node


def _xdf_channels(
    header: object, data: Array, sfreq: float, notes: list[str]
) -> mne.Info:
    """Name and type a stream's channels, and bring ``data`` to volts."""
    listed = _xml_field(header, "desc", "channels")
    rows = listed.get("channel", []) if isinstance(listed, dict) else []
    rows = rows if len(rows) == len(data) else [{}] * len(data)
    names = [str(_xml_field(row, "label") or f"Ch{i}") for i, row in enumerate(rows, 1)]
    kinds = [str(_xml_field(row, "type") or "eeg").lower() for row in rows]
    types = [_TYPES.get(kind, "misc") for kind in kinds]
    signals = np.flatnonzero(np.isin(types, ["eeg", "eog", "ecg", "emg"]))
    is_large = len(signals) and np.nanmedian(np.nanstd(data[signals], axis=1)) > 0.01
    for i in signals:
        unit = str(_xml_field(rows[i], "unit")).lower().rstrip("s").replace("volt", "v")
        unit = unit.replace("micro", "u").replace("milli", "m").replace("nano", "n")
        data[i] *= _VOLTS.get(unit, 1e-6 if is_large else 1.0)
        if unit not in _VOLTS and is_large:
            notes.append("The EEG was taken to be in µV, going by its size.")
    return mne.create_info(names, sfreq, types)


def _remove_jitter(stamps: Array, gaps: Sequence[tuple[int, int]]) -> Array:
    """Take the jitter out of time stamps, by a line through each unbroken stretch."""
    stretches = np.split(stamps, np.unique(np.array(gaps, dtype=int)))
    for i, stretch in enumerate(stretches):
        if len(steps := np.arange(len(stretch))) > 2:
            stretches[i] = np.polynomial.Polynomial.fit(steps, stretch, 1)(steps)
    return np.maximum.accumulate(np.concatenate(stretches))


def _header_text(stream: _Stream, key: str) -> str:
    return str(_xml_field(stream["info"], key))


def _is_marker_stream(stream: _Stream) -> bool:
    return (
        isinstance(stream["time_series"], list)
        or not float(_header_text(stream, "nominal_srate"))
        or "marker" in _header_text(stream, "type").lower()
    )


def _choose_signal(
    signals: list[_Stream], options: Mapping[str, object], notes: list[str]
) -> _Stream:
    """Give the stream that ``options`` names, or else the only one with EEG."""
    names = [_header_text(stream, "name") for stream in signals]
    if "stream" in options:
        wanted = str(options["stream"])
        chosen = [stream for stream, name in zip(signals, names) if name == wanted]
    else:
        eeg = [s for s in signals if _header_text(s, "type").lower() in ("eeg", "exg")]
        chosen = eeg or signals
    if len(chosen) != 1:
        raise ValueError(
            f"choose one of its signals {names} with "
            f"{setting('reader_options', {'stream': 'NAME'})}"
        )
    if len(signals) > 1:
        notes.append(
            f"Of the signals {names}, read only {_header_text(chosen[0], 'name')!r}. "
            f"{setting('reader_options', {'stream': 'NAME'})} chooses."
        )
    return chosen[0]


def _xdf_markers(stream: _Stream, times: Array) -> list[tuple[int, str]]:
    """Give each marker's name and its sample, where the samples are at ``times``."""
    samples = np.interp(stream["time_stamps"], times, np.arange(len(times)), -1, -1)
    samples = samples.round()
    names = ["/".join(map(as_text, row)) for row in stream["time_series"]]
    if float(_header_text(stream, "nominal_srate")):  # a trigger line that rests at 0
        return [(samples[i], name) for i, name in _column_markers(pd.Series(names))]
    return [(sample, name) for sample, name in zip(samples, names) if name]


def read_xdf(path: Path, options: Mapping[str, object]) -> Opened:
    """Read the EEG stream of an XDF file, with the markers of all marker streams."""
    _check_options(options, "stream")
    try:
        import pyxdf
    except ImportError:
        raise ValueError("XDF files need pyxdf: pip install pyxdf") from None
    streams = pyxdf.load_xdf(str(path), dejitter_timestamps=False)[0]
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    signals = [stream for stream in streams if not _is_marker_stream(stream)]
    notes: list[str] = []
    signal = _choose_signal(signals, options, notes)
    sfreq, stamps = float(_header_text(signal, "nominal_srate")), signal["time_stamps"]
    data = np.array(signal["time_series"], dtype=float).T
    if abs((measured := _measure_sfreq(stamps)) / sfreq - 1) > 0.02:
        warn(f"{path.name} declares {sfreq:g} Hz, but was read at its {measured:g} Hz.")
        sfreq = measured
    info = _xdf_channels(signal["info"], data, sfreq, notes)
    gaps = _find_gaps(stamps, sfreq)
    times, markers = _remove_jitter(stamps, gaps), []
    for stream in filter(_is_marker_stream, streams):
        markers += _xdf_markers(stream, times)
    return _as_raw(data, info, markers, gaps, notes)


def _measure_sfreq(stamps: Array) -> float:
    """Measure a sampling rate in whole Hz, whatever the jitter and the gaps."""
    lag = max(min(1024, len(stamps) // 8), 1)
    return float(round(lag / np.median(stamps[lag:] - stamps[:-lag])))


def read_muse(path: Path, options: Mapping[str, object]) -> Opened:
    """Read the CSV file of muselsl, BlueMuse or Mind Monitor."""
    _check_options(options, "sfreq")
    table = pd.read_csv(path, skipinitialspace=True, index_col=False, low_memory=False)
    table = table.rename(columns=lambda name: name.strip().removeprefix("RAW_"))
    sampled = table[list(_MUSE_CHANNELS)].notna().all(axis=1).to_numpy()
    sample = np.cumsum(sampled) - sampled  # a marker may have a row of its own
    markers = [
        (sample[row], name)
        for column in table.filter(regex="(?i)^(marker|stim)")
        for row, name in _column_markers(table[column])
    ]
    for row, name in _column_markers(table.get("Elements", pd.Series(dtype=object))):
        markers.append((sample[row], name.removeprefix("/muse/elements").strip("/")))
    clock = table.iloc[sampled, 0]
    if not pd.api.types.is_numeric_dtype(clock):
        clock = pd.to_datetime(clock, format="ISO8601")
        clock = (clock - clock.iloc[0]).dt.total_seconds()
    stamps = clock.to_numpy(dtype=float)
    stamps = stamps / 1000 if stamps[0] > 1e11 else stamps  # in ms since 1970
    measured = _measure_sfreq(stamps)
    muse_rates = [rate for rate in (256, 220, 500) if abs(measured / rate - 1) < 0.07]
    if not (muse_rates or "sfreq" in options):
        raise ValueError(
            f"its time stamps show {measured:g} Hz, a rate that no Muse has; "
            f"record every sample, or give {setting('reader_options', {'sfreq': 256})}"
        )
    sfreq = float(str(options["sfreq"])) if "sfreq" in options else muse_rates[0]
    aux = list(table.filter(regex="(?i)aux").dropna(axis=1, how="all"))
    types = ["eeg"] * len(_MUSE_CHANNELS) + ["misc"] * len(aux)
    info = mne.create_info([*_MUSE_CHANNELS, *aux], sfreq, types)
    data = table.loc[sampled, info["ch_names"]].to_numpy(dtype=float).T * 1e-6
    return _as_raw(data, info, markers, _find_gaps(stamps, sfreq), [])


def read_openbci(path: Path, options: Mapping[str, object]) -> Opened:
    """Read the text file of the OpenBCI GUI, with or without column names."""
    _check_options(options)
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
    markers = [
        marker
        for column in table.filter(regex="^(Marker|Annotation)")
        for marker in _column_markers(table[column])
    ]
    # The index counts packets of one or two samples, and starts again at 200 or 256.
    steps = np.diff(table.iloc[:, 0].to_numpy(dtype=float))
    usual_step = np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
    gaps = [(i + 1, i + 1) for i in np.flatnonzero(steps > usual_step).tolist()]
    return _as_raw(data, info, markers, gaps, [])
