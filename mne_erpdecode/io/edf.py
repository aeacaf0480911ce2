"""EDF and BDF files, whose recording may have been paused (EDF+D and BDF+D)."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import mne
import numpy as np

from ..core.checks import Array
from .opened import Opened

#: A time-stamped annotations list (TAL) of EDF+: an onset, a duration and some texts.
_TAL = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


def _annotation_bytes(path: Path) -> tuple[list[bytes], float]:
    """Give the annotation signals of each data record, and a record's duration."""
    with open(path, "rb") as file:
        header = file.read(256)
        if header[192:197] not in (b"EDF+D", b"BDF+D"):
            return [], 0.0
        n = int(header[252:256])
        fields = file.read(256 * n)
    labels = np.char.strip(np.frombuffer(fields, "S16", n))
    sizes = np.frombuffer(fields, "S8", n, offset=216 * n).astype(int)
    sizes *= 3 if header[0] == 255 else 2
    is_text = np.isin(labels, [b"EDF Annotations", b"BDF Annotations"])
    content = np.memmap(path, np.uint8, "r", offset=256 * (n + 1))
    n_records = len(content) // sizes.sum()
    records = content[: n_records * sizes.sum()].reshape(n_records, -1)
    texts = records[:, np.repeat(is_text, sizes)]
    return [text.tobytes() for text in texts if len(text)], float(header[244:252])


def _record_starts(records: list[bytes]) -> Array:
    """Give the time at which each record starts, which its first annotation holds."""
    matches = [_TAL.match(record) for record in records]
    starts = np.array([float(match[1]) if match else np.nan for match in matches])
    if not (np.diff(starts) > 0).all():
        raise ValueError("it is discontinuous, and its records' times are damaged")
    return starts


def _stored_times(times: Array, starts: Array, duration: float) -> Array:
    """Take the pauses out of some times. A time within a pause goes to its end."""
    record = np.maximum(np.searchsorted(starts, times, "right") - 1, 0)
    return record * duration + np.minimum(times - starts[record], duration)


def read_edf(path: Path, options: Mapping[str, object]) -> Opened:
    """Read an EDF or BDF file. MNE joins its records, but keeps the events' times."""
    records, duration = _annotation_bytes(path)
    starts = _record_starts(records)
    # Some programs write the times in whole milliseconds.
    resumed = np.flatnonzero(np.diff(starts) - duration > 0.0011) + 1
    if not len(resumed):
        return Opened(mne.io.read_raw(path, **options))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"(Omitted|Limited) \d+ annotation")
        raw = mne.io.read_raw(path, **options)
    encoding = str(options.get("encoding", "utf8"))
    rows = [
        (float(onset), float(length or 0), text.decode(encoding))
        for onset, length, texts in _TAL.findall(b"\0".join(records))
        for text in filter(None, texts.split(b"\x14"))
    ]
    pauses = np.c_[starts[resumed - 1] + duration, starts[resumed]]
    annotations, n_in_pause = mne.Annotations(resumed * duration, 0, "BAD_ACQ_SKIP"), 0
    for onset, length, name in rows:
        start, stop = _stored_times(np.array([onset, onset + length]), starts, duration)
        is_in_pause = ((pauses[:, 0] <= onset) & (onset < pauses[:, 1])).any()
        if is_in_pause and not name.lower().startswith("bad"):
            n_in_pause += 1
        elif stop >= 0 and onset < starts[-1] + duration:
            annotations.append(start, stop - start, name.partition("@@")[0])
    raw.set_annotations(annotations, emit_warning=False)
    note = (
        f"The recording was paused {len(pauses)} times, for {np.diff(pauses).sum():g} "
        "s in all. Trials that span a pause count as bad."
    )
    if n_in_pause:
        note += f" Left out {n_in_pause} events that fell within a pause."
    return Opened(raw, [], [note], was_paused=True)
