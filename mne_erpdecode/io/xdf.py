"""XDF files, which hold the streams of a Lab Streaming Layer recording."""

import re
from collections.abc import Iterable, Mapping, Sequence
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


def _is_sampled(stream: _Stream) -> bool:
    """Tell whether values come steadily, as markers may only declare a rate."""
    rate, stamps = float(_header_text(stream, "nominal_srate")), stream["time_stamps"]
    min_rate = np.clip(rate / 2, 4, 20)  # in Hz; trials come more slowly
    return bool(rate and len(stamps) - 1 > min_rate * np.ptp(stamps))


def _is_signal(stream: _Stream) -> bool:
    kind = _header_text(stream, "type")
    return not (
        isinstance(stream["time_series"], list)
        or not float(_header_text(stream, "nominal_srate"))
        or "marker" in kind.lower()
        or (_MARKER_TYPE.search(kind) and not _is_sampled(stream))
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


def _continues(stream: _Stream, earlier: _Stream) -> bool:
    """Tell whether a stream is an earlier one of its name, started again."""
    fields = [("nominal_srate",), ("channel_count",), ("desc", "channels")]
    is_alike = not _is_signal(stream) or all(
        _xml_field(stream["info"], *keys) == _xml_field(earlier["info"], *keys)
        for keys in fields
    )
    return is_alike and bool(stream["time_stamps"][0] > earlier["time_stamps"][-1])


def _parts_by_name(streams: Iterable[_Stream]) -> dict[str, list[_Stream]]:
    """Gather the parts of restarted streams, and number others that share a name."""
    by_name: dict[str, list[_Stream]] = {}
    for stream in sorted(streams, key=lambda stream: stream["time_stamps"][0]):
        distinct = name = _header_text(stream, "name")
        n = 1
        while distinct in by_name and not _continues(stream, by_name[distinct][-1]):
            distinct = f"{name}-{(n := n + 1)}"
        by_name.setdefault(distinct, []).append(stream)
    return by_name


def _choose_signal(
    signals: dict[str, list[_Stream]], options: Mapping[str, object], notes: list[str]
) -> list[_Stream]:
    """Give the parts of the stream that ``options`` names, or of the only EEG."""
    if not (names := list(signals)):
        raise ValueError("it has no stream of numbers with a sampling rate")
    if "stream" in options:
        chosen = [name for name in names if name == str(options["stream"])]
    else:
        kinds = {name: _header_text(signals[name][0], "type").lower() for name in names}
        chosen = [name for name in names if kinds[name] in ("eeg", "exg")] or names
    if len(chosen) != 1:
        raise ValueError(
            f"choose one of its signals {names} with "
            f"{setting('reader_options', {'stream': 'NAME'})}"
        )
    if len(signals) > 1:
        notes.append(
            f"Of the signals {names}, read only {chosen[0]!r}. "
            f"{setting('reader_options', {'stream': 'NAME'})} chooses."
        )
    if len(parts := signals[chosen[0]]) > 1:
        notes.append(f"The stream {chosen[0]} was started {len(parts)} times.")
    return parts


def _xdf_markers(stream: _Stream, times: Array) -> Markers:
    """Give each marker's name and its sample among ``times``, or -1 if it has none."""
    stamps = stream["time_stamps"]
    samples = np.interp(stamps, times, np.arange(len(times)), -1, -1).round()
    error = np.abs(times[samples.astype(int)] - stamps)
    samples[error > max(np.median(np.diff(times)), 0.01)] = -1  # within a gap
    names = ["/".join(map(as_text, row)) for row in stream["time_series"]]
    if _is_sampled(stream):  # a trigger line that rests at 0
        return [(samples[i], name) for i, name in column_markers(pd.Series(names))]
    return [(sample, name) for sample, name in zip(samples, names) if name]


def _marker_sources(streams: list[_Stream], times: Array) -> list[Events]:
    """Give each stream's events."""
    sources = []
    for line, parts in _parts_by_name(streams).items():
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
    notes: list[str] = []
    parts = _choose_signal(_parts_by_name(filter(_is_signal, streams)), options, notes)
    sfreq = float(_header_text(parts[0], "nominal_srate"))
    stamps = np.concatenate([part["time_stamps"] for part in parts])
    data = np.concatenate([part["time_series"] for part in parts], dtype=float).T
    if abs((measured := measure_sfreq(stamps)) / sfreq - 1) > 0.02:
        warn(f"{path.name} declares {sfreq:g} Hz, but was read at its {measured:g} Hz.")
        sfreq = measured
    info = _xdf_channels(parts[0]["info"], data, sfreq, notes)
    restarts = np.cumsum([len(part["time_stamps"]) for part in parts[:-1]]).tolist()
    gaps = find_gaps(stamps, sfreq)
    gaps += [(at, at) for at in restarts if not any(a <= at <= b for a, b in gaps)]
    others = [stream for stream in streams if not _is_signal(stream)]
    if names := [_header_text(s, "name") for s in others if not _holds_markers(s)]:
        notes.append(f"The streams {names} hold measurements, and give no events.")
    times = _remove_jitter(stamps, gaps)
    markers = _marker_sources(list(filter(_holds_markers, others)), times)
    opened = as_raw(data, info, markers, gaps, notes)
    for at in restarts:  # the amplifier's offset may have changed, so no filter crosses
        opened.inst.annotations.append(at / sfreq, 0, "EDGE boundary")
    return opened
