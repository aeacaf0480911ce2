"""Pairing a recording's events with a log's rows by their codes and their times.

The two clocks start at different moments and drift apart. Their offset also jumps
where the recording was paused or the log's clock was reset. So an offset is found from
a few events, and followed in both directions for as long as it holds.
"""

from bisect import bisect
from collections.abc import Iterable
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
_FRAME = 0.02
#: More offsets than this fit only a sequence that repeats itself.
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


class _Clocks:
    """The events and the rows, with the means to try an offset between their clocks."""

    def __init__(
        self, events: Array, event_times: Array, rows: Array, row_times: Array
    ) -> None:
        self.events, self.times = events.tolist(), event_times.tolist()
        known = np.isfinite(row_times)
        self.rows = {c: np.flatnonzero(known & (rows == c)) for c in set(self.events)}
        self.row_times = {c: row_times[j].tolist() for c, j in self.rows.items()}
        steps = np.diff(row_times[known])
        self.tolerance = min(np.quantile(steps[steps > 0], 0.2) / 4, 0.5)
        # How unlikely each event is to find a row by chance, at a wrong offset.
        spread = np.ptp(np.quantile(steps, [0.25, 0.75])) / _FRAME
        self.bits = np.log2((1 + spread) * len(events) / np.bincount(events)[events])

    def likely_offsets(self, window: Array) -> list[_Offset]:
        """Give the offsets at which most of these events have a row."""
        differences = [
            self.times[i] - np.array(self.row_times[self.events[i]]) for i in window
        ]
        offsets = np.sort(np.concatenate(differences))
        ends = np.searchsorted(offsets, offsets + 2 * min(self.tolerance, JITTER))
        votes = ends - np.arange(len(offsets))
        likely: list[_Offset] = []
        if votes.max(initial=0) >= 0.6 * len(window):
            for k in np.argsort(-votes)[: (votes >= 0.7 * votes.max()).sum()]:
                low, middle, high = offsets[
                    k + votes[k] * np.arange(1, 4) // 4
                ].tolist()
                if all(abs(middle - o.seconds) > 2 * self.tolerance for o in likely):
                    likely.append(_Offset(middle, max(4 * (high - low), _FRAME)))
                if len(likely) == _MAX_OFFSETS:
                    break
        return likely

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

    def follow(self, offset: _Offset, start: int) -> tuple[int, Array]:
        """Give an offset's score, and the (event, row, error) of each of its pairs."""
        before, earlier = self._follow(offset, range(start - 1, -1, -1))
        after, later = self._follow(offset, range(start, len(self.events)))
        return before + after, np.reshape([*earlier[::-1], *later], (-1, 3))

    def _n_doubtful(self, indices: Array, first: int) -> int:
        """Count the pairs at the start of a track that may be there by chance.

        There are none if every event has a row, from the recording's ``first`` on.
        """
        bits, is_whole = 0.0, indices[0] == first
        for k, i in enumerate(indices):
            if k and abs(i - indices[k - 1]) > 1:
                bits, is_whole = 0.0, False
            if (bits := bits + self.bits[i]) >= _MIN_SCORE:
                return 0 if is_whole else k
        return 0 if is_whole else len(indices)

    def trim(self, indices: Array) -> Array:
        """Leave out the events at a track's ends, where the offset may have changed."""
        indices = indices.astype(int)
        n_last = self._n_doubtful(indices[::-1], len(self.events) - 1)
        return indices[self._n_doubtful(indices, 0) : len(indices) - n_last]


def _closest(pairs: Array) -> Array:
    """Keep the punctual pairs, and of a doubled trigger the first."""
    pairs = pairs[pairs[:, 2] <= max(JITTER, 8 * np.median(pairs[:, 2]))]
    return pairs[np.unique(pairs[:, 1], return_index=True)[1], :2].astype(int)


def match_times(
    events: Array, event_times: Array, rows: Array, row_times: Array
) -> tuple[Array, Array] | None:
    """Give each event's row or -1: where it is certain, and where it is only likely.

    The second is ``UNKNOWN`` for the events that no offset reaches. None means that
    these times are not those of the events.
    """
    clocks = _Clocks(events, event_times, rows, row_times)
    is_tried, likely = np.zeros(len(events), bool), np.full(len(events), UNKNOWN)
    found = [np.empty((0, 2), int)]
    while len(window := np.flatnonzero(~is_tried)[:_WINDOW]) >= _MIN_SCORE:
        is_tried[window[: _WINDOW // 3]] = True
        start = window[len(window) // 2]
        tracks = [clocks.follow(at, start) for at in clocks.likely_offsets(window)]
        tracks.sort(key=lambda track: -track[0])
        if tracks and tracks[0][0] >= _MIN_SCORE:
            score, pairs = tracks[0]
            span = slice(int(pairs[0, 0]), int(pairs[-1, 0]) + 1)
            is_tried[span] = True
            if len(tracks) == 1 or tracks[1][0] < 0.7 * score:
                i, j = _closest(pairs).T
                likely[span], likely[i] = -1, j
                found.append(np.c_[i, j][np.isin(i, clocks.trim(pairs[:, 0]))])
    i, j = np.unique(np.concatenate(found), axis=0).T
    is_only = (np.bincount(i)[i] == 1) & (np.bincount(j)[j] == 1)
    i, j = i[is_only], j[is_only]
    if len(i) < 0.5 * min(len(events), len(rows)) or (np.diff(j) < 0).any():
        return None
    paired = np.full(len(events), -1)
    paired[i] = j
    return paired, likely
