"""Pairing a recording's events with a log's rows by their sequences of codes.

The alignment with the fewest differences need not be the true one. So it counts only
if chance cannot explain it, and a pair is kept only if no alignment that is nearly as
good gives that event, or that row, another partner.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...core.checks import Array

#: The code of an event that is known to have occurred, but not of what kind.
ANY = -1
#: The odds against a match by chance, in bits, that an alignment must reach.
_MIN_EVIDENCE = 12
#: The cost of one event or row without a partner. A pair earns between 1 and this.
_GAP = 8
#: A longer gap costs no more than one of so many: at either end, as for a practice
#: block, and in between, as for a pause in the recording.
_LONG_AT_END, _LONG_INSIDE = 3, 8
#: So many equal codes in a row may be a block of trials.
_BLOCK = 5


@dataclass
class Match:
    """What is certain about two sequences."""

    rows: Array  #: each event's row; -1 for none, or if it is not certain
    evidence: float  #: the odds against a match by chance, in bits
    difference: tuple[int, int]  #: the event and the row at which they first differ


def _agree(events: Array, rows: Array) -> Array:
    return (events == rows) | (events == ANY)


def _gap_cost(length: Array | int, longest: int) -> Array:
    return _GAP * np.minimum(length, longest)


def _costs_before(events: Array, rows: Array, reward: int) -> Array:
    """Give the least cost of aligning the first i events with the first j rows."""
    steps = np.arange(len(rows) + 1)
    start, slope = _gap_cost(steps, _LONG_AT_END), _GAP * steps
    costs = np.empty((len(events) + 1, len(steps)), np.int32)
    costs[0] = lowest = start
    for i, code in enumerate(events, 1):
        cost = np.minimum(costs[i - 1] + _GAP, lowest + _GAP * _LONG_INSIDE)
        cost = np.minimum(cost, start + _gap_cost(i, _LONG_AT_END))
        paired = np.minimum(cost[1:], costs[i - 1, :-1] - reward * (code != ANY))
        cost[1:] = np.where(_agree(code, rows), paired, cost[1:])
        costs[i] = np.minimum(
            np.minimum.accumulate(cost - slope) + slope,
            np.minimum.accumulate(cost) + _GAP * _LONG_INSIDE,
        )
        lowest = np.minimum(lowest, costs[i])
    return costs


def _near_best(events: Array, rows: Array, reward: int) -> tuple[Array, Array, Array]:
    """List the (event, row) pairs of all alignments that are nearly the best.

    Also give the cost up to each pair, and by how much its alignment misses the best.
    """
    before = _costs_before(events, rows, reward)
    total = _costs_before(events[::-1], rows[::-1], reward)[-2::-1, -2::-1]
    earned = reward * (events != ANY)
    total += before[:-1, :-1]
    total -= earned[:, None].astype(np.int32)
    agree = _agree(events[:, None], rows)
    total -= total[agree].min()
    i, j = np.nonzero(agree & (total <= 3 * _GAP))
    return np.c_[i, j], before[i, j] - earned[i], total[i, j]


def _best_path(pairs: Array, costs: Array, n_events: int, n_rows: int) -> Array:
    """Trace one best alignment back through the pairs that some best one has."""
    path: list[Array] = []
    here, longest = np.array([n_events, n_rows]), _LONG_AT_END
    while n := np.searchsorted(pairs[:, 0], here[0]):
        gaps = here - pairs[:n] - 1
        totals = costs[:n] + _gap_cost(gaps, longest).sum(axis=1)
        totals = np.where(gaps[:, 1] < 0, np.inf, totals)
        if path and totals.min() > _gap_cost(here, _LONG_AT_END).sum():
            break
        here, longest = pairs[totals.argmin()], _LONG_INSIDE
        path.append(here)
    return np.array(path[::-1], dtype=int).reshape(-1, 2)


def _information(codes: Array) -> float:
    """Give the bits that a sequence holds, given the codes before each one."""
    n_kinds, sequence, totals = len(set(codes)), codes.tolist(), []
    for order in (0, 1, 2, 4):
        seen: Counter[tuple[int, ...]] = Counter()
        bits = 0.0
        for i, code in enumerate(sequence):
            context = tuple(sequence[max(i - order, 0) : i])
            with_code = (*context, ANY, code)
            bits -= math.log2((seen[with_code] + 0.5) / (seen[context] + n_kinds / 2))
            seen.update([context, with_code])
        totals.append(bits)
    return min(totals)


def _evidence(path: Array, events: Array, gaps: Array, ends: Array) -> float:
    """Weigh the codes that agree against the freedom that the gaps gave them."""
    codes, n_gaps = events[path[:, 0]], np.count_nonzero(gaps)
    places = math.log2(math.comb(2 * len(path), n_gaps))
    lengths = 2 * np.log2(gaps[gaps > 0]).sum() + np.log2(1 + ends).sum()
    return float(_information(codes[codes != ANY]) - places - lengths)


def _fits_elsewhere(
    codes: Array, positions: Array, others: Array, overhang: int
) -> bool:
    """Tell whether the codes fit the other sequence as well at another offset.

    They may then reach past its ends by ``overhang``.
    """
    shifts = range(-positions[0] - overhang, len(others) - positions[-1] + overhang)
    known = codes != ANY
    codes, positions = codes[known], positions[known] + overhang
    others = np.pad(others, overhang, constant_values=ANY)
    return any(
        _agree(others[positions + shift], codes).mean() >= 0.98
        for shift in filter(None, shifts)
    )


def is_regular(codes: Array) -> bool:
    """Tell whether codes come in blocks or in a cycle, which can hide a shift."""
    runs = np.diff(np.flatnonzero(np.r_[True, np.diff(codes) != 0, True]))
    periods = range(1, len(codes) // 2 + 1)
    return runs.min() >= _BLOCK or any((codes[k:] == codes[:-k]).all() for k in periods)


def _stretches(path: Array) -> list[Array]:
    """Split an alignment at its gaps."""
    return np.split(path, np.flatnonzero((np.diff(path, axis=0) > 1).any(axis=1)) + 1)


def _without_loose_ends(path: Array, bits: Array, n_rows: int) -> Array:
    """Give the events of an alignment, but for short stretches beside a long gap.

    Such a stretch fits somewhere in the gap by chance. ``bits`` are each event's.
    """
    kept = []
    is_long = (np.diff(path, axis=0) > _LONG_AT_END).any(axis=1)
    for piece in np.split(path, np.flatnonzero(is_long) + 1):
        firm = [s for s in _stretches(piece) if bits[s[:, 0]].sum() >= _MIN_EVIDENCE]
        starts, ends = [s[0, 0] for s in firm], [s[-1, 0] for s in firm]
        if piece[0].max() <= 1:  # nothing much is left over before it
            starts.append(0)
        if ([len(bits), n_rows] - piece[-1]).max() <= 2:
            ends.append(len(bits))
        # A trigger lost just beside a long gap looks like a part of it.
        first = piece[0, 0] + _LONG_AT_END * (piece[0, 0] > path[0, 0])
        last = piece[-1, 0] - _LONG_AT_END * (piece[-1, 0] < path[-1, 0])
        if starts and ends:
            first, last = max(first, min(starts)), min(last, max(ends))
            kept += [i for i in piece[:, 0] if first <= i <= last]
    return np.array(kept, dtype=int)


def _first_difference(events: Array, rows: Array, row: int) -> tuple[int, int]:
    """Follow both sequences, from the first event and this row, until they part."""
    n = min(len(events), len(rows) - row)
    i = int(np.argmin([*_agree(events[:n], rows[row : row + n]), False]))
    return i, int(row + i)


def _slack(events: Array, gaps: Array, ends: Array, has_room: bool) -> int:
    """Give how many gaps more than the best alignment the true one may well have.

    With lost and also surplus triggers, one of each may cancel within a run of equal
    codes. Otherwise just one may hide, in what is left over at an end.
    """
    short = np.r_[gaps, np.where(ends > _LONG_AT_END, 0, ends)]
    n_surplus, n_lost = np.minimum(short, _LONG_AT_END).sum(axis=0)
    runs = np.diff(np.flatnonzero(np.r_[True, np.diff(events) != 0, True]))
    in_one_run = np.square(runs[runs > 1] / len(events)).sum()
    if n_surplus * n_lost * in_one_run > 0.02:
        return 2
    return int(short.any() or has_room)


def match_codes(events: Array, rows: Array, has_room: bool = False) -> Match:
    """Pair two sequences of codes, which count from 0, where that is certain.

    ``has_room`` tells that the first or last events leave time for a lost trigger.
    """
    n, m = len(events), len(rows)
    if n == m and _agree(events, rows).all():
        return Match(np.arange(n), math.inf, (n, m))
    known = events != ANY
    bits = np.zeros(n)
    bits[known] = -np.log2(np.bincount(events[known])[events[known]] / known.sum())
    reward = int(np.clip(round(1.5 * bits[known].mean()), 2, _GAP))
    pairs, costs, excess = _near_best(events, rows, reward)
    path = _best_path(pairs[excess == 0], costs[excess == 0], n, m)
    # The rows before a clear agreement are practice, and no difference.
    first = _stretches(path)[0]
    is_clear = first[0, 0] == 0 and bits[first[:, 0]].sum() > 2 * _MIN_EVIDENCE
    match = Match(
        np.full(n, -1), 0.0, _first_difference(events, rows, first[0, 1] * is_clear)
    )
    gaps, ends = np.diff(path, axis=0) - 1, np.array([path[0], [n, m] - path[-1] - 1])
    evidence = _evidence(path, events, gaps, ends)
    # If both have trials left over, neither need lie within the other.
    overhang = int(0.45 * len(path)) if ends.any(axis=0).all() else 0
    if (
        evidence < _MIN_EVIDENCE
        or _fits_elsewhere(events[path[:, 0]], path[:, 1], rows, overhang)
        or _fits_elsewhere(rows[path[:, 1]], path[:, 0], events, overhang)
    ):
        return match
    if first[0, 0] == 0:
        match.difference = _first_difference(events, rows, first[0, 1])
    slack = _slack(events, gaps, ends, has_room)
    i, j = pairs[excess <= slack * _GAP + (reward if slack > 1 else _GAP // 2)].T
    is_only = (np.bincount(i)[i] == 1) & (np.bincount(j)[j] == 1)
    is_only &= np.isin(i, _without_loose_ends(path, bits, m))
    match.rows[i[is_only]], match.evidence = j[is_only], evidence
    return match
