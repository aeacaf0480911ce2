"""Events from the samples of a trigger line."""

from dataclasses import dataclass, field

import numpy as np

from ..core.checks import Array

#: So many codes in a row without a rest at zero mean that the port is not reset.
_NEVER_RESET = 10


@dataclass
class Triggers:
    """The events of a trigger line."""

    samples: Array
    codes: Array
    stuck: int = 0  #: the high bits that never fell, which ``codes`` leaves out
    notes: list[str] = field(default_factory=list)


def whole_codes(signal: Array) -> Array | None:
    """Give a line's codes, even if it was stored in mV or µV; None if it has none."""
    values = np.unique(signal := np.nan_to_num(signal))
    if len(values) == 1:
        return np.zeros(len(signal), dtype=np.int64)
    n_codes = {
        scale: len(np.unique(np.round(values * scale)))
        for scale in (1, 1e3, 1e6)
        if np.abs(values * scale - np.round(values * scale)).max() < 0.25
    }
    if max(n_codes.values(), default=1) == 1:
        return None
    codes = np.round(signal * max(n_codes, key=n_codes.__getitem__)).astype(np.int64)
    return np.where(codes < 0, codes % 2**16, codes)  # 16 bits, stored with a sign


def _is_subset(bits: Array, others: Array) -> Array:
    """Tell whether all bits that are set in ``bits`` are set in ``others`` too."""
    return bits & ~others == 0


def _neighbours(codes: Array) -> tuple[Array, Array]:
    """Give the code before and the code after each one."""
    return np.r_[0, codes[:-1]], np.r_[codes[1:], 0]


def _drop_transients(
    starts: Array, codes: Array, end: int, max_glitch: int
) -> tuple[Array, Array]:
    """Drop the codes that show only while bits change one after another.

    The code that follows starts with the first bit that moved.
    """
    before, after = _neighbours(codes)
    passing = (np.diff(starts, append=end) <= max_glitch) & (codes != 0)
    passing &= _is_subset(codes ^ before, after ^ before)
    settled = np.flatnonzero(~passing)
    return starts[np.r_[0, settled[:-1] + 1]], codes[settled]


def _pulse_ends(starts: Array, codes: Array, end: int, max_glitch: int) -> Array:
    """Find where one of two overlapping pulses ends, which starts no trial."""
    before = _neighbours(codes)[0]
    earlier = _neighbours(before)[0]
    overlap = (earlier != 0) & _is_subset(earlier, before)
    rests = (codes == 0) & (np.diff(starts, append=end) > 2 * max_glitch)
    stretch = np.cumsum(rests)
    pulsed = np.bincount(stretch)[stretch] <= _NEVER_RESET
    return overlap & pulsed & ((codes == earlier) | (codes == before ^ earlier))


def find_triggers(codes: Array, sfreq: float) -> Triggers:
    """Find every change to a new code once."""
    stuck = int(np.bitwise_and.reduce(codes)) & ~0xFF
    codes = codes & ~stuck
    changes = np.r_[0, np.flatnonzero(np.diff(codes)) + 1]
    max_glitch = max(int(sfreq / 1000), 1)  # in samples: 1 ms, and at least one
    starts, settled = _drop_transients(changes, codes[changes], len(codes), max_glitch)
    before, after = _neighbours(settled)
    onset = (settled != 0) & (settled != before)
    onset &= ~_pulse_ends(starts, settled, len(codes), max_glitch)
    onset[0] &= after[0] == 0 and len(settled) > 1  # else just the line's first state
    triggers = Triggers(starts[onset], settled[onset], stuck)
    if stuck:
        triggers.notes.append(f"bits worth {stuck} never fall, and were ignored")
    if n := len(changes) - len(starts):
        triggers.notes.append(f"{n} codes shown only while bits changed were ignored")
    if n := (onset & (settled < before)).sum():
        triggers.notes.append(f"{n} steps down to a lower code count as events")
    return triggers
