"""Pairing a recording's events with a log's rows by their codes and their times.

The two clocks start at different moments and drift apart. Their offset also jumps
where the recording was paused or the log's clock was reset. So an offset is found from
a few events, and followed in both directions for as long as it holds.
"""

from bisect import bisect
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...core.checks import Array

#: Marks an event of which the times say nothing.
UNKNOWN = -2
#: An offset is sought in so many events.
_WINDOW = 30
#: An offset earns 1 for each event that it gives a row, and loses this for any other.
_MISS = 3
#: What an offset must earn. It is also given up after losing so much.
_MIN_SCORE = 12
#: In seconds, how far the times of an event and its row may always be apart.
JITTER = 0.1
#: A little more than one frame of a screen, in seconds.
FRAME = 0.02
#: Rounding alone may make one offset's errors larger than another's by so many seconds.
_ROUNDING = 0.002
#: An offset that earns this share of another's score is nearly as good.
_NEARLY = 0.7
#: No more offsets than this are followed, the most precise first.
_MAX_OFFSETS = 100


def in_seconds(times: Array, event_times: Array) -> Array | None:
    """Give a column of a log as rising seconds; None if it cannot hold onsets."""
    known = np.isfinite(times)
    steps = np.diff(times[known])
    if known.mean() < 0.5 or len(steps) < _MIN_SCORE or (steps > 0).mean() < 0.8:
        return None
    ratio = np.median(np.diff(event_times)) / np.median(steps)
    if not ratio > 0:
        return None
    unit = min(1, 1e-3, 1e-4, 1e-6, key=lambda unit: abs(np.log(ratio / unit)))
    seconds = np.full(len(times), np.nan)
    # Where the clock was reset, an hour is put in.
    seconds[known] = np.cumsum([0, *np.where(steps < 0, 3600, steps * unit)])
    return seconds


class _Offset(NamedTuple):
    seconds: float
    precision: float  #: how closely the events agree on it


class _Track(NamedTuple):
    """The stretch of the recording over which one offset holds."""

    score: int
    pairs: Array  #: the event, the row and the error in seconds of each pair
    error: float  #: in seconds; three quarters of the pairs have a smaller one

    @property
    def span(self) -> slice:
        return slice(int(self.pairs[0, 0]), int(self.pairs[-1, 0]) + 1)

    def is_more_precise(self, other: "_Track") -> bool:
        return self.score >= _MIN_SCORE and other.error > 2 * self.error + _ROUNDING

    def beats(self, other: "_Track") -> bool:
        """Tell whether this is clearly more precise or longer, and worse in neither."""
        if self.is_more_precise(other):
            return self.score >= _NEARLY * other.score
        return other.score < _NEARLY * self.score and not other.is_more_precise(self)


class TimeMatch(NamedTuple):
    """Each event's row, or -1, by one column of times."""

    rows: Array  #: where it is certain
    likely: Array  #: also where it is only likely; UNKNOWN where no offset reaches
    is_precise: bool  #: whether the times agree to within a frame of the screen

    @property
    def n_joined(self) -> int:
        """The number of events whose row is certain."""
        return int((self.rows >= 0).sum())


class _Clocks:
    """The events and the rows, with the means to try an offset between their clocks."""

    def __init__(
        self, events: Array, event_times: Array, rows: Array, row_times: Array
    ) -> None:
        self.events, self.times = events.tolist(), event_times.tolist()
        self.n_rows, known = len(rows), np.isfinite(row_times)
        self.rows = {c: np.flatnonzero(known & (rows == c)) for c in set(self.events)}
        self.row_times = {c: row_times[j].tolist() for c, j in self.rows.items()}
        steps = np.diff(row_times[known])
        self.tolerance = min(np.quantile(steps[steps > 0], 0.2) / 4, 0.5)
        spread = np.ptp(np.quantile(steps, [0.25, 0.75]))
        # At a wrong offset, the errors are about as large as the pace varies.
        self.max_error = max(JITTER / 2, spread / 3)
        # How unlikely each event is to find a row by chance, at a wrong offset.
        shares = np.bincount(events)[events] / len(events)
        self.bits = np.log2((1 + spread / FRAME) / shares)

    def likely_offsets(self, window: Array) -> list[_Offset]:
        """Give the offsets at which most of these events have a row."""
        differences = [
            self.times[i] - np.array(self.row_times[self.events[i]]) for i in window
        ]
        offsets = np.sort(np.concatenate(differences))
        ends = np.searchsorted(offsets, offsets + 2 * min(self.tolerance, JITTER))
        votes = ends - np.arange(len(offsets))
        if votes.max(initial=0) < 0.6 * len(window):
            return []
        likely, is_taken = [], np.zeros(len(offsets), bool)
        for k in np.argsort(-votes)[: (votes >= _NEARLY * votes.max()).sum()]:
            quartiles = k + votes[k] * np.arange(1, 4) // 4
            if not is_taken[quartiles[1]]:
                low, middle, high = offsets[quartiles].tolist()
                likely.append((high - low, middle))
                near = middle + 2 * self.tolerance * np.array([-1, 1])
                is_taken[slice(*np.searchsorted(offsets, near))] = True
        return [
            _Offset(middle, max(4 * spread, FRAME))
            for spread, middle in sorted(likely)[:_MAX_OFFSETS]
        ]

    def _follow(
        self, start: _Offset, indices: Iterable[int]
    ) -> tuple[int, list[tuple[int, int, float]]]:
        score, best, n_best, pairs, offset = 0, 0, 0, [], start.seconds
        for i in indices:
            times, time = self.row_times[self.events[i]], self.times[i] - offset
            k = bisect(times, time)
            if k and (k == len(times) or time - times[k - 1] < times[k] - time):
                k -= 1
            error = time - times[k] if times else np.inf
            if abs(error) <= self.tolerance:
                pairs.append((i, self.rows[self.events[i]][k], abs(error)))
            if abs(error) <= min(start.precision, self.tolerance):
                offset, score = offset + 0.3 * error, score + 1
                n_best = len(pairs) if score > best else n_best
                best = max(best, score)
            elif (score := score - _MISS) < best - _MIN_SCORE:
                break
        else:  # one stray trigger does not undo the last few pairs
            n_best = len(pairs) if score >= best - _MISS else n_best
        return best, pairs[:n_best]

    def follow(self, offset: _Offset, start: int) -> _Track:
        """Follow an offset from one event in both directions."""
        before, earlier = self._follow(offset, range(start - 1, -1, -1))
        after, later = self._follow(offset, range(start, len(self.events)))
        pairs = np.reshape([*earlier[::-1], *later], (-1, 3))
        error = np.sort(pairs[:, 2])[3 * len(pairs) // 4] if len(pairs) else np.inf
        return _Track(before + after, pairs, error)

    def _n_doubtful(self, indices: Array, is_whole: bool) -> int:
        """Count the pairs at the start of a track that may be there by chance.

        There are none if it ``is_whole``, with no trial before it, and has no gap.
        """
        bits = 0.0
        for k, i in enumerate(indices):
            if k and abs(i - indices[k - 1]) > 1:
                bits, is_whole = 0.0, False
            if (bits := bits + self.bits[i]) >= _MIN_SCORE:
                return 0 if is_whole else k
        return 0 if is_whole else len(indices)

    def trim(self, pairs: Array) -> Array:
        """Give a track's events without its ends, where the offset may change."""
        indices, last = pairs[:, 0].astype(int), [len(self.events) - 1, self.n_rows - 1]
        n_first = self._n_doubtful(indices, (pairs[0, :2] == 0).any())
        n_last = self._n_doubtful(indices[::-1], (pairs[-1, :2] == last).any())
        return indices[n_first : len(indices) - n_last]


def _closest(pairs: Array) -> Array:
    """Keep the punctual pairs, and of a doubled trigger the first."""
    pairs = pairs[pairs[:, 2] <= max(JITTER, 8 * np.median(pairs[:, 2]))]
    return pairs[np.unique(pairs[:, 1], return_index=True)[1], :2].astype(int)


def _clear_tracks(clocks: _Clocks) -> Iterator[_Track]:
    """Go through the recording, and yield each track that beats all of its rivals."""
    is_tried = np.zeros(len(clocks.events), bool)
    while len(window := np.flatnonzero(~is_tried)[:_WINDOW]) >= _MIN_SCORE:
        is_tried[window[: _WINDOW // 3]] = True
        start = window[len(window) // 2]
        tracks = [clocks.follow(at, start) for at in clocks.likely_offsets(window)]
        if long := [track for track in tracks if track.score >= _MIN_SCORE]:
            clear = [t for t in long if all(t is u or t.beats(u) for u in tracks)]
            is_tried[max(clear or long, key=lambda track: track.score).span] = True
            yield from (track for track in clear if track.error <= clocks.max_error)


def _is_false_start(track: _Track, other: _Track) -> bool:
    """Tell whether most of a track's rows also belong to a much longer one."""
    is_shared = np.isin(track.pairs[:, 1], other.pairs[:, 1])
    return track.score < _NEARLY * other.score and bool(is_shared.mean() > 0.5)


def match_times(
    events: Array, event_times: Array, rows: Array, row_times: Array
) -> TimeMatch | None:
    """Pair events and rows; None if these times do not tell any event's row."""
    clocks = _Clocks(events, event_times, rows, row_times)
    clear = list(_clear_tracks(clocks))
    # A clock is as precise in one part of the recording as in another.
    tracks = [
        track
        for track in clear
        if not any(t.is_more_precise(track) and t.beats(track) for t in clear)
    ]
    likely, is_firm = np.full(len(events), UNKNOWN), np.zeros(len(events), bool)
    found = [np.empty((0, 2), int)]
    for track in tracks:
        likely[track.span] = -1
        if not any(_is_false_start(track, other) for other in tracks):
            found.append(_closest(track.pairs))
            is_firm[clocks.trim(track.pairs)] = True
    i, j = np.unique(np.concatenate(found), axis=0).T
    is_only = (np.bincount(i)[i] == 1) & (np.bincount(j)[j] == 1)
    likely[i[is_only]] = j[is_only]
    paired = np.where(is_firm, likely, -1)
    if (paired < 0).all() or (np.diff(paired[paired >= 0]) < 0).any():
        return None
    return TimeMatch(paired, likely, all(track.error <= FRAME for track in tracks))
