"""Choosing the column of a log that tells when each trigger was sent.

Other times can fit the triggers exactly, but one row off. If a response starts the next
trial, it lies a fixed time before the next onset; and a fixation of varying length may
start a fixed time after the previous onset. Where the codes cannot show this, only a
column's name and the trials left over at the ends tell which times are the triggers'.
"""

import re
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from ...core.checks import Array
from .times import FRAME, JITTER, UNKNOWN, TimeMatch, in_seconds, match_times

#: A column of this name is believed, whatever the other columns say.
TRIGGER_ONSET = "trigger_onset"
_ONSET = re.compile(r"(?i)onset(_?time)?(\[.*\]|_?m?s)?$|\.started$|^time_")
_STIMULUS = re.compile(r"(?i)stim|target|trig|marker|^onset")
_OTHER_MOMENT = re.compile(
    r"(?i:rttime|resp|press|click|feedback|offset|finish|stopped|logger|blank|thisrow"
    r"|(?<![a-z])(fix|(rt|fb|isi|iti|end|stop)(?![a-z])))"
    r"|Fix|(RT|FB|ISI|ITI|End|Stop)(?![a-z])"
)
_REACTION_TIME = re.compile(r"(?i)(.*[._ ])?(rt|(response|reaction)_?time)(_?m?s)?")


class _Moment(IntEnum):
    """What a column's times seem to be those of, from the least to the most trusted."""

    OTHER = 0
    UNKNOWN = 1
    STIMULUS = 2


@dataclass
class Timing:
    """What a log's times make of a match by codes."""

    rows: Array  #: each event's row; -1 if it has none for certain
    clock: str | None = None  #: the column of times that was used
    is_by_onsets: bool = False  #: whether those may be the times of the stimuli
    has_onsets: bool = False  #: whether the log has onsets, even if they did not help
    is_mistimed: bool = False  #: whether it has onsets, and they do not fit
    doubtful: tuple[str, ...] = ()  #: columns that fit, but may be one row off


def _moment(name: str, seconds: Array, table: pd.DataFrame) -> _Moment:
    """Judge times by their name, and by whether they vary with the reaction times."""
    if name == TRIGGER_ONSET:
        return _Moment.STIMULUS
    steps = pd.Series(seconds, table.index).diff()
    steps = steps[steps < 2 * steps.median()]
    reaction_times = [table[n] for n in table if _REACTION_TIME.fullmatch(n)]
    with np.errstate(invalid="ignore", divide="ignore"):
        is_late = any(steps.corr(rt, min_periods=12) > 0.8 for rt in reaction_times)
    if is_late or _OTHER_MOMENT.search(name):
        return _Moment.OTHER
    return _Moment.STIMULUS if _STIMULUS.search(name) else _Moment.UNKNOWN


def _n_loose_ends(paired: Array, n_rows: int, step: int = 0) -> int:
    """Count the ends at which trials are left over, once the rows move by ``step``."""
    events = np.flatnonzero(paired >= 0)[[0, -1]]
    left_over = paired[events] + step - events - [0, n_rows - len(paired)]
    return int(np.count_nonzero(left_over))


def _share_disputed(paired: Array, other: Array) -> float:
    both = (paired >= 0) & (other >= 0)
    return float((paired != other)[both].sum() / max(both.sum(), 1))


def _may_be_one_off(paired: Array, moment: _Moment, events: Array, rows: Array) -> bool:
    """Tell whether the neighbouring rows fit the codes too, and may be right."""
    n_loose = _n_loose_ends(paired, len(rows))
    return moment < _Moment.STIMULUS and any(
        (np.take(rows, paired + step, mode="clip") == events)[paired >= 0].mean() > 0.9
        and (
            moment == _Moment.OTHER or _n_loose_ends(paired, len(rows), step) < n_loose
        )
        for step in (-1, 1)
    )


def _trusted(
    paired: dict[str, Array], moments: dict[str, _Moment], events: Array, rows: Array
) -> list[str]:
    """List the columns that prevail over every column that gives other rows.

    That takes both a more trusted name and a better fit: fewer ends with trials left
    over, or clearly more trials with a row.
    """

    def prevails(name: str, other: str) -> bool:
        a, b = paired[name], paired[other]
        fits_better = _n_loose_ends(a, len(rows)) < _n_loose_ends(b, len(rows))
        fits_better |= (a >= 0).sum() > (b >= 0).sum() + 2
        is_better = fits_better and moments[name] > moments[other]
        return is_better or _share_disputed(a, b) < 0.1

    return [
        name
        for name in paired
        if not _may_be_one_off(paired[name], moments[name], events, rows)
        and all(prevails(name, other) for other in paired)
    ]


def _with_codes(match: TimeMatch, coded: Array, offsets: Array) -> Array:
    """Add the rows that only the codes give, unless the times dispute any of those.

    ``offsets`` are the seconds between each event and the row that its code gave it.
    """
    paired, likely = match.rows, match.likely
    is_disputed = (paired != coded) & (paired >= 0) & (coded >= 0)
    if is_disputed.any():
        # An offset between the clocks may have been followed too far.
        return np.where(is_disputed & (paired != likely).any(), -1, paired)
    # A few trials beside a pause are too few for the times alone. They must be in step
    # with each other, and follow on without a gap, unlike those of a false start.
    is_steady = np.abs(np.diff(offsets, prepend=np.nan, append=np.nan)) <= JITTER
    is_open = (likely == UNKNOWN) & (is_steady[1:] | is_steady[:-1]) | np.isnan(offsets)
    places = np.arange(len(coded))
    leads = pd.Series(likely - places).where(likely >= 0)
    is_open &= (np.array([leads.ffill(), leads.bfill()]) == coded - places).any(axis=0)
    is_open &= ~np.isin(coded, likely)
    return np.where((paired < 0) & (is_open | (likely == coded)), coded, paired)


def _clocks(table: pd.DataFrame, times: Array) -> dict[str, Array]:
    """Give the columns that may hold times, in seconds."""
    clocks = {}
    for name, column in table.items():
        seconds = in_seconds(column.to_numpy(float, na_value=np.nan), times)
        is_count = column.diff().median() == 1 and not _ONSET.search(name)
        if seconds is not None and not is_count:
            clocks[name] = seconds
    return {TRIGGER_ONSET: clocks[TRIGGER_ONSET]} if TRIGGER_ONSET in clocks else clocks


def has_onset_column(table: pd.DataFrame) -> bool:
    """Tell whether some column is named like the trials' onsets."""
    return any(_ONSET.search(name) and not _OTHER_MOMENT.search(name) for name in table)


def by_times(
    events: Array,
    times: Array,
    rows: Array,
    table: pd.DataFrame,
    coded: Array,
    is_regular: bool,
) -> Timing:
    """Improve on the rows that the codes gave, if the log's times agree on better ones.

    ``is_regular`` tells that the codes come in blocks or cycles, and so prove little.
    """
    numbers = table.select_dtypes("number")
    clocks = _clocks(numbers, times)
    moments = {name: _moment(name, clocks[name], numbers) for name in clocks}
    onsets = {name for name in clocks if moments[name] > _Moment.OTHER}
    timing = Timing(coded, has_onsets=bool(onsets) or has_onset_column(table))
    matches = {}
    for name, seconds in clocks.items():
        match = match_times(events, times, rows, seconds)
        is_most = match and 2 * match.n_joined >= min(len(events), len(rows))
        if match and (is_most or (is_regular and match.is_precise)):
            matches[name] = match
    most = max((match.n_joined for match in matches.values()), default=0)
    paired = {n: m.rows for n, m in matches.items() if m.n_joined > 0.8 * most}
    offsets = {name: times - np.append(clocks[name], np.nan)[coded] for name in clocks}
    are_disputed = [_share_disputed(found, coded) > 0 for found in paired.values()]
    if is_regular and onsets & set(paired) and all(are_disputed):
        timing.rows = np.full(len(events), -1)
    if trusted := _trusted(paired, moments, events, rows):
        name = max(trusted, key=lambda name: (moments[name], matches[name].n_joined))
        timing.clock, timing.is_by_onsets = name, name in onsets
        timing.rows = _with_codes(matches[name], timing.rows, offsets[name])
        for other in onsets.intersection(trusted):  # they may differ on a few trials
            timing.rows[(paired[other] >= 0) & (paired[other] != timing.rows)] = -1
    elif onsets & set(paired):
        timing.doubtful = tuple(paired)
    elif any(map(_ONSET.search, onsets)):
        error = pd.DataFrame(offsets).diff().abs().median().min()
        timing.is_mistimed = error > JITTER
        if is_regular and _Moment.STIMULUS in moments.values():
            # Shifted rows miss their events by about as much as the pace varies.
            variation = np.median(np.abs(np.diff(times, 2)))
            timing.is_mistimed |= variation > FRAME and error > 0.7 * variation
            timing.rows = np.where(timing.is_mistimed, -1, timing.rows)
    return timing
