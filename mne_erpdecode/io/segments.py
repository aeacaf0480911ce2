"""Epochs that are stored end to end, as if they were continuous."""

import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from ..core.checks import Array
from .events import event_array, make_events, of_annotations
from .opened import Opened

#: ERPLAB's code for EEGLAB's boundary events, as MNE spells it.
ERPLAB_BOUNDARIES = ("-99", "-99.0")
#: The annotations that mark a join between separately recorded stretches.
JOINS = ("boundary", *ERPLAB_BOUNDARIES, "New Segment/")


def cut(raw: mne.io.BaseRaw, starts: Array, length: int, zero: int) -> mne.BaseEpochs:
    """Give the stretches of ``length`` samples, whose sample ``zero`` is at 0 s."""
    data = raw.get_data()[:, starts[:, None] + np.arange(length)].swapaxes(0, 1)
    events = event_array(starts + zero)
    return mne.EpochsArray(data, raw.info, events, -zero / raw.info["sfreq"])


def of_brainvision(header: Path, raw: mne.io.BaseRaw) -> Opened | None:
    """Give a segmented export's epochs, each named by its markers at time zero."""
    text = header.read_bytes().decode("latin-1")
    fields = dict(re.findall(r"(?m)^(Segment\w+|Averaged)\s*=\s*(\w+)", text))
    length = int(fields.get("SegmentDataPoints", 0))
    if fields.get("SegmentationType", "NOTSEGMENTED") == "NOTSEGMENTED" or not length:
        return None
    if fields.get("Averaged") == "YES":
        raise ValueError("it holds averages; export the segments before averaging")
    if raw.n_times % length:
        raise ValueError(f"its segments are not all of {length} samples")
    starts = np.arange(0, raw.n_times, length)
    (markers,) = of_annotations(raw) or [make_events(np.empty(0), [])]
    segment, offset = np.divmod(markers.samples - raw.first_samp, length)
    kinds = np.array([name.partition("/")[0] for name in markers.names], dtype=object)
    if len(zeros := set(offset[kinds == "Time 0"]) or {0}) > 1:
        raise ValueError("its segments have their time zero at different samples")
    zero = int(zeros.pop())
    is_event = ~markers.is_bad & ~np.isin(kinds, ["Time 0", "New Segment"])
    locking = is_event & (np.abs(offset - zero) <= 1)
    names = [
        "/".join(dict.fromkeys(markers.names[locking & (segment == i)])) or "none"
        for i in range(len(starts))
    ]
    is_bad = np.isin(np.arange(len(starts)), segment[markers.is_bad])
    notes = [f"The file holds {len(starts)} segments, which were read as epochs."]
    if is_bad.any():
        notes.append(f"Left out {is_bad.sum()} segments with a bad interval.")
    source = replace(make_events(starts + zero, names), is_bad=is_bad)
    return Opened(cut(raw, starts, length, zero), [source], notes)
