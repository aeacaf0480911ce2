"""Tell whether a time-frequency map, or a part of it, still has its original values.

Every value is rounded to a fine grid, and the last bits of its position on that grid
are kept as its code. Cropping, picking and rounding errors leave each value within half
a step of a position with that code. After arithmetic, a value lies there only by
chance: with ``n_bits`` bits, 1.1 times in ``2**n_bits``. All values must match, so
these chances multiply.

A crop can keep any value, so each gets at least two bits. Small maps get more, until a
single value is enough.
"""

from base64 import b64decode, b64encode
from collections.abc import Sequence
from itertools import compress
from typing import Literal, NamedTuple, TypeAlias, TypedDict

import numpy as np
from mne.time_frequency import AverageTFR

from .checks import Array

#: The grid's spacing and the rounding error that is allowed, both in log(1 + |value|).
#: On this scale, adding a constant or scaling moves each value by another amount.
_STEP, _TOLERANCE = 2e-5, 1e-6
#: A map's values share this many bits, but each gets from 2 to 16.
_TOTAL_BITS = 2**20
#: A match is certain only if other values would match by chance less often than this.
_MAX_CHANCE = 1e-4
#: Values are not looked for at other times if others would be found more often.
_MAX_SEARCH_CHANCE = 0.25
#: The furthest, in steps, that an unchanged value lies from its position on the grid.
_REACH = 0.5 + _TOLERANCE / _STEP

#: The values are "uncertain" if they match, but are so few that this may be chance.
Verdict: TypeAlias = Literal["unchanged", "changed", "uncertain"]


class Fingerprint(TypedDict):
    """The codes of a map's values, in types that JSON can hold."""

    n_bits: int
    times: list[float]
    names: list[str]  #: of the channels
    numbers: list[int]  #: MNE's scan numbers, which identify a renamed channel
    codes: list[str]  #: for each channel, the (bits, freqs, times) array in base 64


class Match(NamedTuple):
    """Where a map's values were found among the original ones."""

    chance: float  #: that other values would have been found too
    times: Array  #: the map's times as they were before any ``shift_time``


def _in_steps(data: Array) -> Array:
    """Give the position of each value on the grid, without rounding it."""
    steps = np.abs(data, dtype=float)
    steps += 1
    np.log(steps, out=steps)
    steps /= _STEP
    np.copysign(steps, data, out=steps)
    steps += 0.25  # or a value and its negative would always share their last bit
    return steps


def take_fingerprint(tfr: AverageTFR) -> Fingerprint:
    """Compute the codes of all values of a map."""
    n_bits = min(max(_TOTAL_BITS // tfr.data.size, 2), 16)
    codes = np.empty((len(tfr.data), tfr.data[0].size), np.uint16)
    with np.errstate(invalid="ignore"):  # the code of a missing value is never read
        for row, values in enumerate(tfr.data):  # faster, as a channel fits the cache
            codes[row] = np.rint(_in_steps(values.ravel())).astype(np.int32)
    bits = [np.packbits((codes & 2**bit) > 0, axis=1) for bit in range(n_bits)]
    return Fingerprint(
        n_bits=n_bits,
        times=tfr.times.tolist(),
        names=tfr.ch_names,
        numbers=[int(channel["scanno"]) for channel in tfr.info["chs"]],
        codes=[b64encode(row.tobytes()).decode() for row in np.hstack(bits)],
    )


def _read_codes(fingerprint: Fingerprint, rows: list[int], n_freqs: int) -> Array:
    """Unpack the (channels, freqs, times) codes of some channels."""
    content = b"".join(b64decode(fingerprint["codes"][row]) for row in rows)
    packed = np.frombuffer(content, np.uint8)
    packed = packed.reshape(len(rows), fingerprint["n_bits"], -1)
    bits = np.unpackbits(packed, axis=2, count=n_freqs * len(fingerprint["times"]))
    codes = bits[:, 0].astype(np.uint16)
    for bit in range(1, fingerprint["n_bits"]):
        codes |= bits[:, bit].astype(np.uint16) << bit
    return codes.reshape(len(rows), n_freqs, -1)


def _contradicts(data: Array, codes: Array, n_bits: int) -> Array:
    """Tell which values do not fit their codes. A missing value fits any code."""
    cycles = (_in_steps(data) - codes) / 2**n_bits
    with np.errstate(invalid="ignore"):
        cycles -= np.rint(cycles)
    return np.abs(cycles, out=cycles) > _REACH / 2**n_bits


def time_columns(times: Array, all_times: Array) -> Array | None:
    """Locate times among those that the map started with; None if any is not there."""
    columns = np.searchsorted(all_times, times - 1e-7).clip(max=len(all_times) - 1)
    return columns if np.abs(all_times[columns] - times).max() < 1e-7 else None


def _n_distinct(data: Array) -> int:
    """Count the different values in a sample. Equal ones do not match independently."""
    finite = data[np.isfinite(data)]
    return len(np.unique(finite[:: finite.size // 1000 + 1]))


def original_rows(tfr: AverageTFR, fingerprint: Fingerprint) -> list[int]:
    """Find each channel, even if renamed, among the original ones; -1 if it is new."""
    by_name = {name: row for row, name in enumerate(fingerprint["names"])}
    by_number = {number: row for row, number in enumerate(fingerprint["numbers"])}
    return [
        by_name.get(channel["ch_name"], by_number.get(channel["scanno"], -1))
        for channel in tfr.info["chs"]
    ]


def compare_fingerprint(
    tfr: AverageTFR, fingerprint: Fingerprint, freq_rows: Array, n_freqs: int
) -> Match | None:
    """Check a map that has kept the rows ``freq_rows`` of its original ``n_freqs``.

    Give None if it does not match. Missing values are left out, and so are whole
    numbers, such as the zeros with which a user blanks a channel or the epoch's edges.
    """
    data = np.where(tfr.data == np.rint(tfr.data), np.nan, tfr.data.real)
    has_values = np.array([np.isfinite(channel).any() for channel in data])
    rows = list(compress(original_rows(tfr, fingerprint), has_values))
    if not rows or -1 in rows:
        return None
    data = data if has_values.all() else data[has_values]
    codes = _read_codes(fingerprint, rows, n_freqs)[:, freq_rows]
    n_bits, all_times = fingerprint["n_bits"], np.array(fingerprint["times"])

    def matches_at(times: Array) -> bool:
        columns = time_columns(times, all_times)
        if columns is None:
            return False
        return not _contradicts(data, codes.take(columns, axis=2), n_bits).any()

    chance = (2 * _REACH / 2**n_bits) ** _n_distinct(data)
    if matches_at(tfr.times):
        return Match(chance, tfr.times)
    chance *= len(all_times)
    if chance > _MAX_SEARCH_CHANCE:
        return None
    # shift_time leaves no trace, so the map may start at any of its original times.
    # A few of its values rule out most of them.
    misfits = _contradicts(data[:8, :8, :1], codes[:8, :8], n_bits)
    for start in all_times[~misfits.any(axis=(0, 1))]:
        if matches_at(times := tfr.times - tfr.times[0] + start):
            return Match(chance, times)
    return None


def verdict_of(chances: Sequence[float | None]) -> Verdict:
    """Judge maps that were treated alike, from the chance of each one's match."""
    matches = [chance for chance in chances if chance is not None]
    if len(matches) < len(chances):
        return "changed"
    return "unchanged" if np.prod(matches) < _MAX_CHANCE else "uncertain"
