"""Tell whether a time-frequency map, or a part of it, still has its original values.

Every value is rounded to a fine grid, and the last bits of its position on that grid
are kept as its code. Cropping, picking and rounding errors leave each value within half
a step of a position with that code. After arithmetic, a value lies there only by
chance: with ``n_bits`` bits, 1.1 times in ``2**n_bits``. All values must match, so
these chances multiply.

A crop can keep any value, so each gets at least two bits. Small maps get more, until a
single value is enough.

One more bit says whether the next value is higher. An average or a difference of maps
still tends to rise and fall with the first of them, whose record MNE gives it. That
shows whether it has been moved in time, of which ``shift_time`` leaves no other trace.
"""

from base64 import b64decode, b64encode
from itertools import compress
from typing import Literal, NamedTuple, TypeAlias, TypedDict

import numpy as np
from mne.time_frequency import AverageTFR
from numpy.lib.stride_tricks import sliding_window_view

from .checks import Array

#: The grid's spacing and the rounding error that is allowed, both in log(1 + |value|).
#: On this scale, adding a constant or scaling moves each value by another amount.
_STEP, _TOLERANCE = 2e-5, 1e-6
#: A map's values share this many bits, but each gets from 2 to 16.
_TOTAL_BITS = 2**20
#: A match is certain only if other values would match by chance less often than this.
_MAX_CHANCE = 1e-4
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
    rises: list[str]  #: likewise, the (freqs, times - 1) bits of rises and falls


class Match(NamedTuple):
    """Where a map's values were found among the original ones."""

    chance: float  #: that other values would have been found at one given place
    shifts: tuple[float, ...]  #: the seconds by which the map may have been moved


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
    rises = tfr.data[..., 1:] > tfr.data[..., :-1]
    return Fingerprint(
        n_bits=n_bits,
        times=tfr.times.tolist(),
        names=tfr.ch_names,
        numbers=[int(channel["scanno"]) for channel in tfr.info["chs"]],
        codes=_as_text(np.hstack(bits)),
        rises=_as_text(np.packbits(rises.reshape(len(rises), -1), axis=1)),
    )


def _as_text(packed: Array) -> list[str]:
    return [b64encode(row.tobytes()).decode() for row in packed]


def _from_text(lines: list[str], rows: list[int]) -> Array:
    content = b"".join(b64decode(lines[row]) for row in rows)
    return np.frombuffer(content, np.uint8).reshape(len(rows), -1)


def _read_codes(fingerprint: Fingerprint, rows: list[int], n_freqs: int) -> Array:
    """Unpack the (channels, freqs, times) codes of some channels."""
    packed = _from_text(fingerprint["codes"], rows)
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


def _time_columns(times: Array, all_times: Array) -> Array | None:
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
) -> Match:
    """Check a map that has kept the rows ``freq_rows`` of its original ``n_freqs``.

    Missing values are left out, and so are whole numbers, such as the zeros with which
    a user blanks a channel or the epoch's edges.
    """
    data = np.where(tfr.data == np.rint(tfr.data), np.nan, tfr.data.real)
    has_values = np.array([np.isfinite(channel).any() for channel in data])
    rows = list(compress(original_rows(tfr, fingerprint), has_values))
    if not rows or -1 in rows:
        return Match(1.0, ())
    data = data if has_values.all() else data[has_values]
    codes = _read_codes(fingerprint, rows, n_freqs)[:, freq_rows]
    n_bits, all_times = fingerprint["n_bits"], np.array(fingerprint["times"])

    def matches_at(times: Array) -> bool:
        columns = _time_columns(times, all_times)
        if columns is None:
            return False
        return not _contradicts(data, codes.take(columns, axis=2), n_bits).any()

    chance = (2 * _REACH / 2**n_bits) ** _n_distinct(data)
    if chance < _MAX_CHANCE and matches_at(tfr.times):
        return Match(chance, (0.0,))
    # shift_time leaves no trace, so the map may start at any of its original times.
    # A few of its values rule out most of them.
    misfits = _contradicts(data[:8, :8, :1], codes[:8, :8], n_bits)
    shifts = (tfr.times[0] - all_times[~misfits.any(axis=(0, 1))]).round(9).tolist()
    return Match(chance, tuple(s for s in shifts if matches_at(tfr.times - s)))


def locate_changed_map(
    tfr: AverageTFR, fingerprint: Fingerprint, freq_rows: Array, n_freqs: int
) -> tuple[float, float]:
    """Give the seconds by which a map with other values was moved, and the fit there.

    A map that still has its whole length starts where it did. A part of one is taken as
    unmoved. Its fit is 1 if it rises and falls with the original better at these times
    than at any others, and falls to 0 as other times fit better.
    """
    all_times = np.array(fingerprint["times"])
    shift = float(tfr.times[0] - all_times[0])
    if len(tfr.times) == len(all_times):
        return shift, float(_time_columns(tfr.times - shift, all_times) is not None)
    columns = _time_columns(tfr.times, all_times)
    rows = np.array(original_rows(tfr, fingerprint))
    channels = np.flatnonzero(rows >= 0)[:32]
    if columns is None or len(columns) < 2 or not len(channels):
        return 0.0, 0.0
    packed = _from_text(fingerprint["rises"], rows[channels].tolist())
    rises = np.unpackbits(packed, axis=1, count=n_freqs * (len(all_times) - 1))
    rises = rises.reshape(len(channels), n_freqs, -1)[:, freq_rows]
    # After decimation, each step of the map spans several original ones.
    spans = sliding_window_view(2.0 * rises - 1, columns[1] - columns[0], axis=2)
    steps = np.nan_to_num(np.sign(np.diff(tfr.data[channels].real)))
    products = np.tensordot(steps, spans.sum(axis=3), axes=((0, 1), (0, 1)))
    starts = np.arange(len(all_times) - np.ptp(columns))[:, None]
    places = starts + columns[:-1] - columns[0]
    fits = np.abs(products[np.arange(len(columns) - 1), places].sum(axis=1))
    return 0.0, float(fits[columns[0]] / max(fits.max(), 1))


def verdict_of(chance: float | None) -> Verdict:
    """Judge a map from the chance of its match, which is None if it has none."""
    if chance is None:
        return "changed"
    return "unchanged" if chance < _MAX_CHANCE else "uncertain"
