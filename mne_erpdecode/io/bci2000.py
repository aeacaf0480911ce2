"""BCI2000's .dat files.

MNE's reader ignores the channels' names and gains, and all states but StimulusCode.
"""

import re
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import mne
import numpy as np
import pandas as pd

from ..core.advice import setting
from ..core.checks import Array
from .events import Events, make_events
from .opened import Opened

_SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
#: The factors that bring a value to BCI2000's default unit: µV or Hz.
_UNITS = {"": 1.0, "muV": 1.0, "uV": 1.0, "nV": 1e-3, "mV": 1e3, "V": 1e6}
_UNITS |= {"Hz": 1.0, "kHz": 1e3}
#: The states that say which stimulus or target is shown.
_TRIAL_STATES = ("StimulusCode", "TargetCode")
_HOUSEKEEPING = re.compile(r"Running|Recording|__.*|\w*Time")


def _number(text: str) -> float:
    match = re.fullmatch(r"(.*[\d.])([a-zA-Z]*)", text)
    if not match or match[2] not in _UNITS:
        raise ValueError(f"its header has {text!r} in place of a number")
    return float(match[1]) * _UNITS[match[2]]


def _list_parameter(header: str, name: str) -> list[str]:
    """Give a list's values, which follow their number or their labels in braces."""
    match = re.search(rf"(?m) {name}= *(?:(\d+)|\{{(.*?)\}})(.*)$", header)
    if not match:
        return []
    n = int(match[1]) if match[1] else len(match[2].split())
    return [unquote(value) for value in match[3].split()[:n]]


def _states(header: str, vectors: Array) -> pd.DataFrame:
    """Give the value of each state that changes, from (samples, bytes) of states."""
    states = {}
    for name, *numbers in re.findall(
        r"(?m)^(\w+) +(\d+) +\d+ +(\d+) +(\d+)\s*$", header
    ):
        length, byte, bit = map(int, numbers)
        parts = vectors[:, byte : byte + (bit + length + 7) // 8].astype(np.int64)
        values = (parts @ 256 ** np.arange(parts.shape[1]) >> bit) % 2**length
        if np.ptp(values) and not _HOUSEKEEPING.fullmatch(name):
            states[name] = values
    return pd.DataFrame(states)


def _state_events(states: pd.DataFrame, sfreq: float) -> list[Events]:
    """Make an event wherever a state takes a new value other than 0."""
    sources = []
    for name in sorted(states, key=lambda name: name not in _TRIAL_STATES):
        values = states[name].to_numpy()
        is_new = np.diff(values, prepend=0) != 0
        if (
            name == "StimulusCode" and "StimulusBegin" in states
        ):  # a stimulus may repeat
            is_new |= np.diff(states["StimulusBegin"], prepend=0) > 0
        samples = np.flatnonzero(is_new & (values != 0))
        source = make_events(samples, values[samples], states.iloc[samples])
        source = replace(source, origin=f"the state {name}", kind="state", line=name)
        if name in _TRIAL_STATES:
            sources.append(source)
        elif len(samples) < 10 * len(values) / sfreq:  # and so no cursor or gaze
            caveat = (
                f"The trials were taken from the state {name}, which may not mark "
                f"stimuli. Give {setting('stim_channel', name)} if that is the one."
            )
            is_listed = not set(_TRIAL_STATES) & set(states)
            sources.append(replace(source, is_listed=is_listed, caveat=caveat))
    return sources


def read_bci2000(path: Path) -> Opened:
    """Read the signal in volts, and events with all the states as their metadata."""
    with open(path, "rb") as file:
        sizes = dict(re.findall(r"(\w+)= *(\S+)", file.readline().decode().lower()))
        header = file.read(int(sizes["headerlen"]) - file.tell()).decode("latin-1")
        n, sample_type = int(sizes["sourcech"]), sizes.get("dataformat", "int16")
        signal = "signal", _SAMPLE_TYPES[sample_type], (n,)
        states = "states", "u1", (int(sizes["statevectorlen"]),)
        frames = np.fromfile(file, np.dtype([signal, states]))
    if not (rate := re.search(r" SamplingRate= *(\S+)", header)):
        raise ValueError("its header gives no SamplingRate")
    offsets, gains = (
        np.array([_number(value) for value in _list_parameter(header, name)[:n]])
        for name in ("SourceChOffset", "SourceChGain")
    )
    if not len(offsets) == len(gains) == n:
        raise ValueError(f"its header lacks the offsets or gains of its {n} channels")
    names = _list_parameter(header, "ChannelNames")[:n]
    names += [f"EEG{i + 1}" for i in range(len(names), n)]
    info = mne.create_info(names, _number(rate[1]), "eeg")
    raw = mne.io.RawArray(((frames["signal"] - offsets) * gains * 1e-6).T, info)
    markers = _state_events(_states(header, frames["states"]), info["sfreq"])
    return Opened(raw, markers=markers)
