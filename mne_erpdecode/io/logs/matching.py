"""Finding a log's column of trigger codes, and each event's row."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.checks import Array
from ..conditions import all_tags, normalised
from ..events import Events, as_text, make_events
from ..matlab import read_set
from ..opened import Opened
from .clocks import Timing, by_times, has_onset_column
from .codes import ANY, Match, is_regular, match_codes
from .times import JITTER

_CODE_COLUMN = re.compile(r"(?i)trig|marker|code|event|ttl|(?<![a-z])(p|parallel)?port")
#: These hold the code of a neighbouring trial, which matches the recording one row off.
_NEIGHBOUR_COLUMN = re.compile(
    r"(?i)prev(?!iew)|preced|next|(?<![a-z])(last|lag|prior|n[-+]\d)|n_?(minus|plus)"
)


@dataclass
class Timeline:
    """A file's events in order of time, with any that it no longer holds."""

    names: Array  #: None for an event of unknown kind
    indices: Array  #: among the file's events; -1 for those that it no longer holds
    times: Array | None = None  #: in seconds, unless they tell nothing
    has_all_kinds: bool = False  #: whether the unknown events may be of other kinds


def _with_rejected(own: Timeline, opened: Opened) -> Iterator[Timeline]:
    """Put back the epochs that MNE dropped; then also those that it ignored."""
    drop_log, selection = opened.inst.drop_log, opened.inst.selection
    if len(selection) != len(own.names) or selection.max() >= len(drop_log):
        return
    indices = np.full(len(drop_log), -1)
    indices[selection] = np.arange(len(selection))
    is_ignored = np.array([reasons == ("IGNORED",) for reasons in drop_log])
    names = np.append(own.names[np.argsort(own.indices)], np.array(None))[indices]
    if (indices[~is_ignored] < 0).any():
        yield Timeline(names[~is_ignored], indices[~is_ignored])
    if is_ignored.any():
        yield Timeline(names, indices, has_all_kinds=True)


def _with_urevents(events: Events, path: Path) -> Iterator[Timeline]:
    """Put EEGLAB's epochs among the events of the recording that they were cut from."""
    with suppress(KeyError, TypeError, ValueError):
        table = pd.DataFrame(read_set(path, ["urevent"])["urevent"])
        original = make_events(table["latency"].to_numpy(float).round(), table["type"])
        indices = np.full(len(original), -1)
        for i, (sample, name) in enumerate(zip(events.samples, events.names)):
            near = np.flatnonzero(np.abs(original.samples - sample) <= 1)
            same = [k for k in near if all_tags(original.names[k]) <= all_tags(name)]
            if not len(near):
                return
            indices[(same or near)[0]] = i
        names = np.where(indices < 0, original.names, events.names[indices])
        yield Timeline(names, indices)


def timelines(opened: Opened, events: Events, path: Path) -> list[Timeline]:
    """List the sequences of events that a log may hold, the file's own first."""
    order = np.argsort(events.samples, kind="stable")
    # Resampled epochs keep the samples of the recording that they were cut from.
    sfreq = getattr(opened.inst, "_raw_sfreq", None) or opened.inst.info["sfreq"]
    own = Timeline(events.names[order], order, events.samples[order] / sfreq)
    if len(order) < 3 or np.ptp(np.diff(events.samples[order])) <= 1:
        own.times = None  # epochs laid end to end
    if opened.is_raw or not len(order):
        return [own]
    if path.suffix.lower() == ".set":
        return [own, *_with_urevents(events, path)]
    return [own, *_with_rejected(own, opened)]


@dataclass
class Fit:
    """How well one column of a log fits a file's events."""

    column: str
    rows: Array  #: each event's position in the log; -1 if it has none for certain
    is_coded: Array  #: the events whose code occurs in the column
    n_rows: int  #: of those that have such a code
    evidence: float  #: of the codes, in bits; infinite if the two sequences are equal
    difference: str  #: where the two first differ, as a sentence
    timing: Timing
    is_assumed: bool  #: whether only their equal number speaks for these rows

    @property
    def is_exact(self) -> bool:
        """Whether the column's codes are the recording's, with no difference."""
        return self.evidence == np.inf

    @property
    def is_timed(self) -> bool:
        """Whether the trials' onsets confirm these rows."""
        return self.timing.is_by_onsets

    @property
    def has_code_name(self) -> bool:
        """Whether the column is named like a column of trigger codes."""
        return bool(_CODE_COLUMN.search(self.column))

    @property
    def n_joined(self) -> int:
        """The number of events that have a row."""
        return int((self.rows >= 0).sum())

    @property
    def is_usable(self) -> bool:
        """Whether at least half of what could be paired is."""
        return 2 * self.n_joined >= max(min(self.is_coded.sum(), self.n_rows), 1)


def _key(text: str) -> str:
    """Spell a code in one way: 011, 11.0 and BrainVision's S 11 are 11."""
    return normalised(re.sub(r"^(stimulus/)?s\s*(?=\d+$)", "", text.casefold()))


def _codes(
    names: Array, column: pd.Series, pooled: Mapping[str, list[str]]
) -> tuple[Array, Array, list[str]]:
    """Give events and rows the index of their code, and list the codes of the column.

    A code may also be a tag of an event, or the name of its condition. Whatever has no
    code in the column gets an index past the list.
    """
    key_of = {cell: _key(as_text(cell)) for cell in column.dropna().unique()}
    keys = list(map(key_of.get, column))
    index = {key: i for i, key in enumerate(dict.fromkeys(k for k in keys if k))}
    code_of: dict[str | None, int] = {None: ANY}
    for name in set(names) - {None}:
        tags = set(map(_key, [name, *all_tags(name)]))
        classes = {_key(k) for k, words in pooled.items() if tags & {*map(_key, words)}}
        options = ({_key(name)}, tags, classes)
        found = next((s for s in (o & set(index) for o in options) if s), set())
        code_of[name] = index[found.pop()] if len(found) == 1 else len(index)
    rows = [index.get(key or "", len(index)) for key in keys]
    return np.array([code_of[n] for n in names], int), np.array(rows, int), list(index)


def _out_of_step(events: Array, times: Array, match: Match) -> Array:
    """Mark the runs of equal codes in which something may hide a lost trigger.

    That shows only if the events come at a steady pace: the time between two is twice
    the usual, though their rows follow each other.
    """
    steps = np.diff(times) / (np.median(np.diff(times)) or 1)
    run = np.cumsum(np.r_[0, np.diff(events) != 0])
    beside = np.c_[run[:-1], run[1:]]
    doubtful = beside[(steps > 1.5) & (steps < 3) & (np.diff(match.rows) == 1)]
    if (np.diff(match.rows) == 1).all():  # all else fits, so one must also be early
        doubtful = np.intersect1d(doubtful, beside[steps < 0.6])
    return np.isin(run, doubtful) & ((np.abs(steps - 1) < 0.25).mean() > 0.8)


def _by_codes(
    events: Array, rows: Array, times: Array | None
) -> tuple[Array, float, tuple[int, int]]:
    """Match codes, but for triggers that repeat too soon to be another trial."""
    kept, has_room = np.ones(len(events), bool), False
    is_doubtful = ~kept
    if times is not None and len(events) > 2:
        steps = np.diff(times)
        kept[1:] = (np.diff(events) != 0) | (steps >= np.quantile(steps, 0.25) / 4)
        is_doubtful[:-1] |= ~kept[1:] & (steps > JITTER)  # either may be the trial
        has_room = np.r_[steps[:8], steps[-8:]].max() > 1.7 * np.median(steps)
    match = match_codes(events[kept], rows, has_room)
    paired = np.full(len(events), -1)
    paired[kept] = match.rows
    if times is not None and kept.sum() > 2:
        is_doubtful[kept] |= _out_of_step(events[kept], times[kept], match)
    paired[is_doubtful] = -1
    event = np.append(np.flatnonzero(kept), len(events))[match.difference[0]]
    return paired, match.evidence, (event, match.difference[1])


def _difference(line: Timeline, event: int, column: pd.Series, row: int) -> str:
    """Say what the recording and the log have at some place, unless both have ended."""
    if event == len(line.names) and row == len(column):
        return ""
    in_file = "the recording has no more such events"
    if event < len(line.names):
        when = "" if line.times is None else f", at {line.times[event]:.1f} s,"
        in_file = f"event {event + 1} of the recording{when} is {line.names[event]!r}"
    in_log = "the log has no more"
    if row < len(column):
        in_log = f"row {column.index[row] + 1} has {as_text(column.iloc[row])!r}"
    return f"They first differ where {in_file}, and {in_log}."


def fit_column(
    line: Timeline,
    n_events: int,
    table: pd.DataFrame,
    name: str,
    pooled: Mapping[str, list[str]],
    is_chosen: bool,
) -> Fit | None:
    """Match one column to the events; None if it does not hold their codes."""
    if _NEIGHBOUR_COLUMN.search(name) and not is_chosen:
        return None
    events, rows, codes = _codes(line.names, table[name], pooled)
    shared = [code for code in set(events) if 0 <= code < len(codes)]
    i = np.flatnonzero(events < len(codes))
    j = np.flatnonzero(
        rows < len(codes) if line.has_all_kinds else np.isin(rows, shared)
    )
    # A count of trials, or a column of 0 and 1, shares a few codes with any recording.
    is_likely = len(shared) > 1 and 2 * len(j) >= table[name].count()
    is_likely |= any(not codes[code].isdecimal() for code in shared)
    if not shared or not (is_likely or is_chosen or _CODE_COLUMN.search(name)):
        return None
    times = None if line.times is None else line.times[i]
    paired, evidence, (event, row) = _by_codes(events[i], rows[j], times)
    places = np.append(i, len(events))[event], np.append(j, len(rows))[row]
    difference = _difference(line, places[0], table[name], places[1])
    regular = is_regular(rows[j])
    timing = Timing(paired, has_onsets=has_onset_column(table))
    if times is not None and len(times) > 2 and np.ptp(times):
        timing = by_times(events[i], times, rows[j], table.iloc[j], paired, regular)
    moved = np.flatnonzero((timing.rows != paired) & (timing.rows >= 0))
    if len(moved) and not difference:
        difference = (
            f"Their codes agree, but by the times in {timing.clock!r}, event "
            f"{i[moved[0]] + 1} of the recording belongs to row "
            f"{table.index[j[timing.rows[moved[0]]]] + 1}."
        )
    held = line.indices[i] >= 0
    all_rows, is_coded = np.full(n_events, -1), np.zeros(n_events, bool)
    all_rows[line.indices[i][held]] = np.append(j, -1)[timing.rows[held]]
    is_coded[line.indices[i][held]] = True
    is_assumed = regular and evidence == np.inf and not timing.clock
    return Fit(
        name, all_rows, is_coded, len(j), evidence, difference, timing, is_assumed
    )
