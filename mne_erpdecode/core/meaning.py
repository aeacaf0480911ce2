"""What a map means, recorded in the Evoked or AverageTFR that holds it.

The record is a line of ``info["description"]``, which MNE keeps through copying,
cropping, picking, averaging and saving. MNE also keeps it through arithmetic, which can
make it untrue, so ``results.from_mne`` checks it against the data.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

import mne
import numpy as np

from .checks import Array
from .fingerprint import (
    compare_fingerprint,
    original_rows,
    take_fingerprint,
    time_columns,
)
from .types import Map

MapT = TypeVar("MapT", mne.Evoked, mne.time_frequency.AverageTFR)

_TAG = "mne-erpdecode map: "


@dataclass(frozen=True)
class Meaning:
    """The unit, sign and no-change level of a map."""

    label: str  #: the quantity with its unit
    level: float | None = 0.0  #: the value without any effect; None if unknown
    signed: bool = True  #: whether effects can go either way
    field: bool = False  #: whether an Evoked is in the sensors' own unit
    score: bool = False  #: whether the values are decoding scores
    relative: bool = False  #: whether the level is the map's own mean


@dataclass(frozen=True)
class Record:
    """What was declared about a map, on the axes that it has now."""

    meaning: Meaning
    #: (freqs, times) masks of the baseline, and of the points clear of the edges.
    baseline: Array | None = None
    is_interior: Array | None = None
    #: The (channels, freqs) values that the map takes without any effect.
    offset: Array | None = None
    #: Whether it was declared with an offset, even one that is now lost.
    has_baseline_bias: bool = False
    logarithmic: bool = False  #: whether the values are in dB
    #: If the values seem to be the declared ones, the chance that others would too.
    false_match_chance: float | None = None
    #: The seconds by which its times were shifted since. None if they were, by an
    #: unknown amount, which misplaces the masks.
    shift: float | None = 0.0


def _has_mark(data: Array) -> bool:
    """Check a map without a fingerprint, from a release that marked its values instead.

    The last byte of every value, other than a whole number, was set from its sign and
    exponent. Arithmetic destroys this mark, and so does rounding.
    """
    values = data.real[np.isfinite(data) & (data != np.round(data))].astype(float)
    bits = values.view(np.uint64)
    is_marked = ((bits >> 56) ^ (bits >> 52) ^ bits) & 0xFF == 0xA5
    return bool(values.size and is_marked.all())


def _times_before_shift(times: Array, original: Array) -> Array | None:
    """Undo any ``shift_time`` from the times alone; None if they cannot tell how.

    A map that still has its whole length starts where it did. A part of it is taken
    to be where it was, if its times are among the original ones.
    """
    moved_back = times - times[0] + original[0]
    if len(times) == len(original) and time_columns(moved_back, original) is not None:
        return moved_back
    return None if time_columns(times, original) is None else times


def _time_spans(times: Array, mask: Array) -> list[list[float] | None]:
    """Give the first and last time of each row of a (freqs, times) mask."""
    return [times[row][[0, -1]].tolist() if row.any() else None for row in mask]


def _write_line(info: mne.Info, record: Mapping[str, object]) -> None:
    lines = [without_record(info)["description"], _TAG + json.dumps(record)]
    info["description"] = "\n".join(filter(None, lines))


def _read_line(info: mne.Info) -> dict[str, Any]:
    return json.loads((info["description"] or "").partition(_TAG)[2].partition("\n")[0])


def attach_meaning(
    inst: MapT,
    meaning: Meaning,
    *,
    baseline: Array | None = None,
    is_interior: Array | None = None,
    offset: Array | None = None,
    logarithmic: bool = True,
) -> MapT:
    """Record in place what a map means.

    The other arguments are for an ERSP. ``baseline`` and ``is_interior`` are (freqs,
    times) masks of the baseline's points, if any, and of those clear of the epoch's
    edges. ``offset`` is the (channels, freqs) mean over the whole baseline, for a map
    whose mean on noise differs from ``meaning.level``. If that is because it is
    ``logarithmic``, it can only be tested with its baseline or its offset.
    """
    record: dict[str, object] = asdict(meaning) | {"ndim": inst.data.ndim}
    if not isinstance(inst, mne.Evoked):
        record["freqs"] = inst.freqs.tolist()
        for name, mask in (("baseline", baseline), ("clean", is_interior)):
            if mask is not None:
                mask = np.broadcast_to(mask, inst.data.shape[1:])
                record[name] = _time_spans(inst.times, mask)
        if offset is not None:
            rows = np.asarray(offset, dtype=float).round(4).tolist()
            record["offset"] = dict(zip(inst.ch_names, rows))
            record["logarithmic"] = logarithmic
        if offset is not None or is_interior is not None:
            # The offset holds for these values, and not for a difference of two maps.
            # The masks must stay with these values if their times are shifted.
            record["fingerprint"] = take_fingerprint(inst)
    _write_line(inst.info, record)
    return inst


def drop_fingerprint(tfr: mne.time_frequency.AverageTFR) -> None:
    """Let a declared map's bias be taken from its baseline, and not from its offset."""
    record = _read_line(tfr.info)
    if fingerprint := record.pop("fingerprint", None):
        record["times"] = fingerprint["times"]
    _write_line(tfr.info, record)


def without_record(info: mne.Info) -> mne.Info:
    """Give a shallow copy of ``info`` that declares nothing."""
    text = (info["description"] or "").partition(_TAG)[0].rstrip("\n")
    return mne.Info({**info, "description": text or None})


def read_record(inst: Map) -> Record | None:
    """Give what was declared about a map, or None for one that is not ours."""
    try:
        record = _read_line(inst.info)
        meaning = Meaning(**{name: record[name] for name in asdict(Meaning(""))})
    except (ValueError, KeyError, TypeError):
        return None
    if record["ndim"] != inst.data.ndim:  # such as the spectrogram of a pattern
        return None
    if isinstance(inst, mne.Evoked):
        return Record(meaning)
    rows = np.abs(inst.freqs[:, None] - record["freqs"]).argmin(axis=1)
    fingerprint, match = record.get("fingerprint"), None
    if fingerprint:
        match = compare_fingerprint(inst, fingerprint, rows, len(record["freqs"]))
    known_times = match.times if match else inst.times
    if not match and (original := (fingerprint or record).get("times")):
        known_times = _times_before_shift(inst.times, np.array(original))
    times = inst.times if known_times is None else known_times

    def read_mask(name: str) -> Array | None:
        if name not in record:
            return None
        spans = np.array([span or [np.nan] * 2 for span in record[name]])[rows]
        return (times > spans[:, :1] - 1e-7) & (times < spans[:, 1:] + 1e-7)

    offsets, offset = record.get("offset", {}), None
    names = inst.ch_names
    if fingerprint:
        channels = original_rows(inst, fingerprint)
        names = [fingerprint["names"][row] if row >= 0 else None for row in channels]
    if all(name in offsets for name in names):
        offset = np.array([offsets[name] for name in names])[:, rows]
    chance = match.chance if match else None
    if offsets and not fingerprint and _has_mark(inst.data):
        chance = 0.0
    return Record(
        meaning,
        baseline=read_mask("baseline"),
        is_interior=read_mask("clean"),
        offset=offset,
        has_baseline_bias=bool(offsets),
        logarithmic=record.get("logarithmic", False),
        false_match_chance=chance,
        shift=None if known_times is None else round(inst.times[0] - times[0], 7),
    )
