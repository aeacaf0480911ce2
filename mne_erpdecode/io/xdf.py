"""XDF files, which hold the streams of a Lab Streaming Layer recording."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypedDict

import mne
import numpy as np
import pandas as pd

from ..core.advice import setting
from ..core.checks import Array, warn
from .events import Events, as_text
from .opened import Opened
from .streams import (
    Markers,
    as_raw,
    check_options,
    column_markers,
    find_gaps,
    marker_source,
    measure_sfreq,
)

_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "nv": 1e-9}
_TYPES = {"eeg": "eeg", "exg": "eeg", "eog": "eog", "ecg": "ecg", "emg": "emg"}
_TYPES |= dict.fromkeys(("stim", "trig", "trigger", "marker", "markers"), "stim")
#: The types that streams of markers, and streams of measurements, give themselves.
_MARKER_TYPE = re.compile("(?i)marker|event|trig|stim")
_MEASUREMENT_TYPE = re.compile(
    r"(?i)gaze|pupil|eye|position|mocap|motion|accel|gyro|heart|quality|impedance"
    r"|^(hr|rr|ibi|ppg|gsr|eda)$"
)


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


def _is_signal(stream: _Stream) -> bool:
    return not (
        isinstance(stream["time_series"], list)
        or not float(_header_text(stream, "nominal_srate"))
        or "marker" in _header_text(stream, "type").lower()
    )


def _holds_markers(stream: _Stream) -> bool:
    """Tell markers from measurements without a fixed rate, such as gaze."""
    kind, values = _header_text(stream, "type"), stream["time_series"]
    if _MARKER_TYPE.search(kind):
        return True
    is_measured = bool(_MEASUREMENT_TYPE.search(kind))
    stamps = stream["time_stamps"]
    is_dense = len(stamps) > max(20 * np.ptp(stamps), 100)  # over 20 a second
    if isinstance(values, list):
        return not (is_measured and is_dense)
    fractions = np.unique(values[values[:, 0] % 1 != 0, 0])
    return not (is_measured or is_dense or len(fractions) > 20)


def _choose_signal(
    signals: list[_Stream], options: Mapping[str, object], notes: list[str]
) -> _Stream:
    """Give the stream that ``options`` names, or else the only one with EEG."""
    if not (names := [_header_text(stream, "name") for stream in signals]):
        raise ValueError("it has no stream of numbers with a sampling rate")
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


def _xdf_markers(stream: _Stream, times: Array) -> Markers:
    """Give each marker's name and its sample, where the samples are at ``times``."""
    samples = np.interp(stream["time_stamps"], times, np.arange(len(times)), -1, -1)
    samples = samples.round()
    names = ["/".join(map(as_text, row)) for row in stream["time_series"]]
    if float(_header_text(stream, "nominal_srate")):  # a trigger line that rests at 0
        return [(samples[i], name) for i, name in column_markers(pd.Series(names))]
    return [(sample, name) for sample, name in zip(samples, names) if name]


def _marker_sources(streams: list[_Stream], times: Array) -> list[Events]:
    """Give each stream's events. One that was restarted goes on under its name."""
    by_name: dict[str, list[_Stream]] = {}
    for stream in sorted(streams, key=lambda stream: stream["time_stamps"][0]):
        name, start = _header_text(stream, "name"), stream["time_stamps"][0]
        line, n = name, 1
        while line in by_name and by_name[line][-1]["time_stamps"][-1] >= start:
            line = f"{name}-{(n := n + 1)}"
        by_name.setdefault(line, []).append(stream)
    sources = []
    for line, parts in by_name.items():
        markers = [marker for part in parts for marker in _xdf_markers(part, times)]
        source = marker_source(line, f"the stream {line}", markers, len(times))
        if len(parts) > 1:
            source.notes.append(f"The stream {line} was started {len(parts)} times.")
        if n_outside := len(markers) - len(source):
            lost = (
                f"{n_outside} markers of the stream {line} lie outside the EEG's time."
            )
            if n_outside > len(source):
                warn(f"{lost} The two clocks may not have been synchronised.")
            else:
                source.notes.append(lost)
        sources.append(source)
    return sources


def read_xdf(path: Path, options: Mapping[str, object]) -> Opened:
    """Read the EEG stream of an XDF file, and the events of each marker stream."""
    check_options(options, "stream")
    try:
        import pyxdf
    except ImportError:
        raise ValueError("XDF files need pyxdf: pip install pyxdf") from None
    streams = pyxdf.load_xdf(str(path), dejitter_timestamps=False)[0]
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    signals = [stream for stream in streams if _is_signal(stream)]
    notes: list[str] = []
    signal = _choose_signal(signals, options, notes)
    sfreq, stamps = float(_header_text(signal, "nominal_srate")), signal["time_stamps"]
    data = np.array(signal["time_series"], dtype=float).T
    if abs((measured := measure_sfreq(stamps)) / sfreq - 1) > 0.02:
        warn(f"{path.name} declares {sfreq:g} Hz, but was read at its {measured:g} Hz.")
        sfreq = measured
    info = _xdf_channels(signal["info"], data, sfreq, notes)
    gaps = find_gaps(stamps, sfreq)
    others = [stream for stream in streams if not _is_signal(stream)]
    if names := [_header_text(s, "name") for s in others if not _holds_markers(s)]:
        notes.append(f"The streams {names} hold measurements, and give no events.")
    times = _remove_jitter(stamps, gaps)
    markers = _marker_sources(list(filter(_holds_markers, others)), times)
    return as_raw(data, info, markers, gaps, notes)
