"""What a map means, recorded in the Evoked or AverageTFR that holds it.

The record is a line of ``info["description"]``, which MNE keeps through copying,
cropping, picking, averaging and saving. MNE also keeps it through arithmetic, which can
make it untrue, so ``results.from_mne`` checks it against the data.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeVar

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .checks import Array
from .fingerprint import (
    compare_fingerprint,
    locate_changed_map,
    original_rows,
    take_fingerprint,
    verdict_of,
)
from .types import Bands, Map

MapT = TypeVar("MapT", mne.Evoked, mne.time_frequency.AverageTFR)

_TAG = "mne-erpdecode map: "
#: Values found at other times do not count if other values would be found more often.
_MAX_SEARCH_CHANCE = 0.25


@dataclass(frozen=True)
class Meaning:
    """The unit, sign and no-change level of a map."""

    label: str  #: the quantity with its unit
    level: float | None = 0.0  #: the value without any effect; None if unknown
    signed: bool = True  #: whether effects can go either way
    field: bool = False  #: whether an Evoked is in the sensors' own unit
    score: bool = False  #: whether the values are decoding scores
    relative: bool = False  #: whether the level is the map's own mean
    #: The name and limits of each band, if a frequency is the centre of one.
    bands: Bands | None = None
    #: For selection rates, the seconds that the coarsest wavelet coefficient spans.
    coarsest: float | None = None
    #: For those too, the first and last time of the epoch that was decomposed.
    epoch_span: Sequence[float] | None = None
    has_long_wavelet: bool = False  #: whether they are of a wavelet other than Haar
    contrast: str = ""  #: what the analysis compared
    label_column: str = ""  #: the metadata column, if its labels are mere numbers


@dataclass(frozen=True)
class Place:
    """Whether and where a map's values were found among the declared ones."""

    #: If the values seem to be the declared ones, the chance that others would too.
    false_match_chance: float | None = None
    shift: float = 0.0  #: the seconds by which its times were moved since
    fit: float = 1.0  #: how well the values agree with that shift, from 0 to 1
    #: All shifts at which its values match. A few values match at several by chance.
    matching_shifts: tuple[float, ...] = ()


@dataclass(frozen=True)
class Record:
    """What was declared about a map, on the axes that it has now."""

    meaning: Meaning
    #: (freqs, times) masks of the baseline, and of the points clear of the edges.
    baseline: Array | None = None
    is_interior: Array | None = None
    #: The (channels, freqs) values that the map takes without any effect.
    offset: Array | None = None
    baseline_offset: Array | None = None  #: what it takes instead within the baseline
    #: Whether it was declared with an offset, even one that is now lost.
    has_baseline_bias: bool = False
    logarithmic: bool = False  #: whether the values are in dB
    #: Whether other trials entered the baseline, so that it can hold an effect.
    is_baseline_shared: bool = False
    place: Place = field(default_factory=Place)

    def at(self, freqs: Array) -> "Record":
        """Keep the frequencies that a mask marks."""
        return replace(
            self,
            baseline=None if self.baseline is None else self.baseline[freqs],
            is_interior=None if self.is_interior is None else self.is_interior[freqs],
            offset=None if self.offset is None else self.offset[:, freqs],
            baseline_offset=(
                None if self.baseline_offset is None else self.baseline_offset[:, freqs]
            ),
        )


def _has_mark(data: Array) -> bool:
    """Check a map without a fingerprint, from a release that marked its values instead.

    The last byte of every value, other than a whole number, was set from its sign and
    exponent. Arithmetic destroys this mark, and so does rounding.
    """
    values = data.real[np.isfinite(data) & (data != np.round(data))].astype(float)
    bits = values.view(np.uint64)
    is_marked = ((bits >> 56) ^ (bits >> 52) ^ bits) & 0xFF == 0xA5
    return bool(values.size and is_marked.all())


def _time_spans(times: Array, mask: Array) -> list[list[float] | None]:
    """Give the first and last time of each row of a (freqs, times) mask."""
    return [times[row][[0, -1]].tolist() if row.any() else None for row in mask]


def _summary(data: Array) -> list[float]:
    values = data.real[np.isfinite(data)]
    return [float(f(values)) if values.size else 0.0 for f in (np.min, np.mean, np.max)]


def _describe_values(
    meaning: Meaning, data: Array, names: list[str]
) -> dict[str, object]:
    """Give what tells an Evoked from others; for scores, also after a crop or pick."""
    facts: dict[str, object] = {"summary": _summary(data)}
    if meaning.score and data.shape[:-1] == (len(names),):
        facts["time_means"] = data.mean(axis=0).round(7).tolist()
        facts["channel_means"] = dict(zip(names, data.mean(axis=1).round(7).tolist()))
    return facts


def _is_cropped_or_picked(evoked: mne.Evoked, record: Mapping[str, Any]) -> bool:
    """Tell whether an Evoked holds some times, or some channels, of recorded scores."""
    data, by_time = evoked.data, record.get("time_means", ())
    if len(by_time) < data.shape[1]:
        return False
    crops = sliding_window_view(by_time, data.shape[1])
    picked = [record["channel_means"].get(name, np.nan) for name in evoked.ch_names]
    differences = crops - data.mean(axis=0), picked - data.mean(axis=1)
    return any((np.abs(d) < 1e-6).all(axis=-1).any() for d in differences)


def _write_line(info: mne.Info, record: Mapping[str, object]) -> None:
    lines = [without_record(info)["description"], _TAG + json.dumps(record)]
    info["description"] = "\n".join(filter(None, lines))


def _read_line(info: mne.Info) -> dict[str, Any]:
    return json.loads((info["description"] or "").partition(_TAG)[2].partition("\n")[0])


def _meaning_in(record: dict[str, Any]) -> Meaning:
    # Records of earlier releases lack some fields, which then take their defaults.
    return Meaning(**{k: record[k] for k in asdict(Meaning("")) if k in record})


def attach_meaning(
    inst: MapT,
    meaning: Meaning,
    *,
    baseline: Array | None = None,
    is_interior: Array | None = None,
    offset: Array | None = None,
    logarithmic: bool = True,
    is_baseline_shared: bool = False,
    baseline_offset: Array | None = None,
) -> MapT:
    """Record in place what a map means.

    The other arguments are for an ERSP. ``baseline`` and ``is_interior`` are (freqs,
    times) masks of the baseline's points, if any, and of those clear of the epoch's
    edges. ``offset`` is the (channels, freqs) mean on noise, for a map where that
    differs from ``meaning.level``. If that is because it is ``logarithmic``, it can
    only be tested with its baseline or its offset. The last two arguments are explained
    in :class:`Record`.
    """
    record: dict[str, object] = asdict(meaning) | {"ndim": inst.data.ndim}
    if isinstance(inst, mne.Evoked):
        record["comment"] = inst.comment
        record |= _describe_values(meaning, inst.data, inst.ch_names)
    else:
        record["freqs"] = inst.freqs.tolist()
        for name, mask in (("baseline", baseline), ("clean", is_interior)):
            if mask is not None:
                mask = np.broadcast_to(mask, inst.data.shape[1:])
                record[name] = _time_spans(inst.times, mask)
        if offset is not None:
            rows = np.asarray(offset, dtype=float).round(4).tolist()
            record["offset"] = dict(zip(inst.ch_names, rows))
            record["logarithmic"] = logarithmic
            record["shared"] = is_baseline_shared
            record["unbiased"] = False
            within = offset if baseline_offset is None else baseline_offset
            if not np.array_equal(within, offset):
                within = np.asarray(within, dtype=float).round(4).tolist()
                record["baseline_offset"] = dict(zip(inst.ch_names, within))
        if offset is not None or is_interior is not None:
            # The offset holds for these values, and not for a difference of two maps.
            # The masks must stay with these values if their times are shifted.
            record["fingerprint"] = take_fingerprint(inst)
    _write_line(inst.info, record)
    return inst


def add_fingerprint(tfr: mne.time_frequency.AverageTFR) -> None:
    """Bring the record of a map that an earlier release saved up to date, in place."""
    if _TAG not in (tfr.info["description"] or ""):
        return
    record = _read_line(tfr.info)
    if "clean" in record and np.array_equal(record["freqs"], tfr.freqs):
        record["fingerprint"] = take_fingerprint(tfr)
        record["changed"] = not _has_mark(tfr.data)
        _write_line(tfr.info, record)


def without_record(info: mne.Info) -> mne.Info:
    """Give a shallow copy of ``info`` that declares nothing."""
    text = (info["description"] or "").partition(_TAG)[0].rstrip("\n")
    return mne.Info({**info, "description": text or None})


def note_scores(evoked: mne.Evoked, scores: Meaning, values: Array) -> None:
    """Record in place the scores of a map's result, which may follow it in a file."""
    note = asdict(scores) | _describe_values(scores, values, evoked.ch_names)
    _write_line(evoked.info, _read_line(evoked.info) | {"scores": note})


def signed_contrast(contrast: str, positive: object) -> str:
    """Add to a contrast the class that a signed map shows against the others."""
    return f"{contrast} ({positive} is positive)"


def note_contrast(
    inst: Map, contrast: str, label_column: str, last: object = ""
) -> None:
    """Add to a map's record, in place, what its analysis compared or predicted.

    A signed map shows the ``last`` class against the others.
    """
    if _TAG not in (inst.info["description"] or "") or not (contrast or label_column):
        return
    record = _read_line(inst.info)
    if record["signed"] and last != "":
        contrast = signed_contrast(contrast, last)
    _write_line(
        inst.info, record | {"contrast": contrast, "label_column": label_column}
    )


def meanings_by_comment(evoked: mne.Evoked) -> dict[str, Meaning]:
    """Give what an Evoked's record says of its own map and of its result's scores."""
    record = _read_line(evoked.info)
    meanings = {record.get("comment", record["label"]): _meaning_in(record)}
    if scores := record.get("scores"):
        meanings[scores["label"]] = _meaning_in(scores)
    return meanings


def recorded_comment(evoked: mne.Evoked) -> str | None:
    """Give the comment that an Evoked had at first. MNE's arithmetic changes it."""
    return _read_line(evoked.info).get("comment")


def has_other_values(tfr: mne.time_frequency.AverageTFR) -> bool:
    """Tell whether a map's values no longer match its fingerprint, if it has one."""
    record = read_record(tfr)
    is_unmatched = record is not None and record.place.false_match_chance is None
    return is_unmatched and "fingerprint" in _read_line(tfr.info)


def records_values(evoked: mne.Evoked) -> bool:
    """Tell whether an Evoked's record describes values, as none did before 0.4."""
    return "summary" in _read_line(evoked.info)


def has_recorded_values(evoked: mne.Evoked, *, of_scores: bool = False) -> bool:
    """Tell whether an Evoked is the map, or the scores, that its record describes."""
    record = _read_line(evoked.info)
    record = record.get("scores", {}) if of_scores else record
    if _is_cropped_or_picked(evoked, record):
        return True
    summary = np.array(record.get("summary", np.nan))
    tolerance = 1e-6 * np.abs(summary).max()  # FIF files hold single precision
    return bool(np.all(np.abs(_summary(evoked.data) - summary) <= tolerance))


def _locate(
    tfr: mne.time_frequency.AverageTFR,
    record: Mapping[str, Any],
    rows: Array,
    expected_shift: float,
) -> Place:
    if "fingerprint" not in record:  # earlier releases recorded no times
        chance = 0.0 if "offset" in record and _has_mark(tfr.data) else None
        return Place(chance, fit=float("clean" not in record))
    arguments = tfr, record["fingerprint"], rows, len(record["freqs"])
    chance, shifts = compare_fingerprint(*arguments)
    shift = min(shifts, key=lambda s: abs(s - expected_shift), default=np.inf)
    if abs(shift - expected_shift) > 1e-7:
        chance *= len(record["fingerprint"]["times"])
        if not shifts or chance > _MAX_SEARCH_CHANCE:
            return Place(None, *locate_changed_map(*arguments), shifts)
    return Place(None if record.get("changed") else chance, shift, 1.0, shifts)


def read_record(inst: Map, expected_shift: float = 0.0) -> Record | None:
    """Give what was declared about a map, or None for one that is not ours.

    If its values match at several times, ``expected_shift`` decides between them.
    """
    try:
        record = _read_line(inst.info)
        meaning = _meaning_in(record)
    except (ValueError, KeyError, TypeError):
        return None
    if record["ndim"] != inst.data.ndim:  # such as the spectrogram of a pattern
        return None
    if isinstance(inst, mne.Evoked):
        return Record(meaning)
    rows = np.abs(inst.freqs[:, None] - record["freqs"]).argmin(axis=1)
    place = _locate(inst, record, rows, expected_shift)
    times = inst.times - place.shift

    def read_mask(name: str) -> Array | None:
        if name not in record:
            return None
        spans = np.array([span or [np.nan] * 2 for span in record[name]])[rows]
        return (times > spans[:, :1] - 1e-7) & (times < spans[:, 1:] + 1e-7)

    offsets, offset, within = record.get("offset", {}), None, None
    names = inst.ch_names
    if fingerprint := record.get("fingerprint"):
        channels = original_rows(inst, fingerprint)
        names = [fingerprint["names"][row] if row >= 0 else None for row in channels]
    if all(name in offsets for name in names):
        offset = np.array([offsets[name] for name in names])[:, rows]
        if by_name := record.get("baseline_offset"):
            within = np.array([by_name[name] for name in names])[:, rows]
        elif record.get("unbiased", bool(meaning.level)):  # as earlier releases had it
            within = np.full(offset.shape, meaning.level or 0.0)
    return Record(
        meaning,
        baseline=read_mask("baseline"),
        is_interior=read_mask("clean"),
        offset=offset,
        baseline_offset=within,
        has_baseline_bias=bool(offsets),
        logarithmic=record.get("logarithmic", False),
        is_baseline_shared=record.get("shared", False),
        place=place,
    )


def read_records(tfrs: Sequence[mne.time_frequency.AverageTFR]) -> list[Record | None]:
    """Read the maps of a group, letting them decide together what one alone cannot.

    One subject's few values can match by chance, but those of all subjects will not.
    Likewise, noise can make one changed map fit slightly better at other times, but
    not most of them.
    """
    records = {i: record for i, tfr in enumerate(tfrs) if (record := read_record(tfr))}
    if small := [i for i in records if tfrs[i].data.size < 64]:
        shared = set.intersection(
            *(set(records[i].place.matching_shifts) for i in small)
        )
        if shift := min(shared, key=abs, default=0.0):
            records |= {i: read_record(tfrs[i], shift) or records[i] for i in small}
        chances = [records[i].place.false_match_chance for i in small]
        matches = [chance for chance in chances if chance is not None]
        # A shift could have been any of about a thousand.
        joint = math.prod(matches, start=1e3 if shift else 1.0)
        for i, chance in zip(small, chances):
            if verdict_of(chance) == "uncertain":
                chance = joint if matches == chances else None
                records[i] = _with_place(records[i], false_match_chance=chance)
    fits = [record.place.fit for record in records.values()]
    if sum(fit < 1 for fit in fits) > len(fits) / 2:
        records = {i: _with_place(record, fit=0.0) for i, record in records.items()}
    return [records.get(i) for i in range(len(tfrs))]


def _with_place(record: Record, **changes: Any) -> Record:
    return replace(record, place=replace(record.place, **changes))
