"""The values of Python, NumPy, SciPy and MNE that a file can hold."""

import datetime
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy import sparse

from ..core.checks import Array
from ..core.maps import to_evoked, to_tfr


class Kind(NamedTuple):
    """How to take one type of value apart into simpler ones, and to rebuild it."""

    types: type | tuple[type, ...]
    parts: Callable[[Any], Sequence[Any]]
    build: Callable[..., Any]


_BIT_GENERATORS = {
    name: getattr(np.random, name)
    for name in ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
}
_SPARSE = {
    f"{layout}_{base}": getattr(sparse, f"{layout}_{base}")
    for layout in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
    for base in ("array", "matrix")
}


def object_array(items: Sequence[Any]) -> Array:
    """Make a flat array of objects, also of items that are themselves sequences."""
    return np.fromiter(items, dtype=object, count=len(items))


def _array_parts(array: Array) -> list[Any]:
    flat, dtype = np.asarray(array).ravel(), array.dtype
    if dtype.kind in "mM":
        return [dtype.str, list(array.shape), flat.astype(np.int64)]
    if dtype.kind == "V":
        raise TypeError("structured arrays are not supported")
    if dtype.kind == "T":
        missing = [dtype.na_object] if hasattr(dtype, "na_object") else []
        return ["T", list(array.shape), flat.tolist(), *missing]
    return [dtype.str, list(array.shape), flat.tolist()]


def _array_from_list(
    dtype: Any, shape: list[int], flat: Any, *missing: object
) -> Array:
    if missing:
        dtype = np.dtypes.StringDType(na_object=missing[0])
    array = object_array(flat) if dtype == "|O" else np.array(flat, dtype=dtype)
    return array.reshape(shape)


def _require_supported(name: str, names: Mapping[str, type]) -> str:
    if name not in names:
        raise TypeError(f"{name} is not supported")
    return name


def _state_parts(state: dict[str, Any]) -> list[Any]:
    return [_require_supported(state["bit_generator"], _BIT_GENERATORS), state]


def _generator(name: str, state: dict[str, Any]) -> np.random.Generator:
    bits = _BIT_GENERATORS[name]()
    bits.state = state
    return np.random.Generator(bits)


def _random_state(name: str, state: dict[str, Any]) -> np.random.RandomState:
    rng = np.random.RandomState(_BIT_GENERATORS[name]())
    rng.set_state(state)
    return rng


def _sparse_parts(matrix: Any) -> list[Any]:
    cells, name = matrix.tocoo(), _require_supported(type(matrix).__name__, _SPARSE)
    return [name, cells.shape, cells.data, cells.coords]


def _rows_to_columns(rows: list[dict[str, Any]], position: str) -> object:
    """Turn an Info's channels or head points into columns, which are far quicker."""
    if not rows or any(row.keys() != rows[0].keys() for row in rows):
        return rows
    columns: dict[str, Any] = {key: [row[key] for row in rows] for key in rows[0]}
    return columns | {position: np.array(columns[position])}


def _info_parts(info: mne.Info) -> list[Any]:
    fields = {key: value for key, value in info.items() if key != "temp"}
    for key, position in ("chs", "loc"), ("dig", "r"):
        fields[key] = _rows_to_columns(info.get(key), position)
    return [fields]


@functools.cache
def _blank_info() -> mne.Info:
    return mne.create_info(1, 1.0)


def _info(fields: dict[str, Any]) -> mne.Info:
    """Build an Info, whichever MNE release it was saved from."""
    for key in "chs", "dig":
        if isinstance(columns := fields.get(key), dict):
            fields[key] = [dict(zip(columns, row)) for row in zip(*columns.values())]
    blank = _blank_info()
    fields = {k: v for k, v in fields.items() if k in blank or v is not None}
    return mne.Info({k: copy(v) for k, v in blank.items() if k not in fields} | fields)


def _iso_format_kind(cls: Any) -> Kind:
    return Kind(cls, lambda value: [value.isoformat()], cls.fromisoformat)


#: The keys are written to files. A value takes the first kind whose types match it.
KINDS: dict[str, Kind] = {
    "masked": Kind(np.ma.MaskedArray, lambda a: [a.data, a.mask], np.ma.MaskedArray),
    "listed": Kind(np.ndarray, _array_parts, _array_from_list),
    "scalar": Kind(np.generic, lambda x: [np.array([x])], lambda array: array[0]),
    "info": Kind(mne.Info, _info_parts, _info),
    "dict": Kind(
        Mapping, lambda d: [list(d), list(d.values())], lambda *lists: dict(zip(*lists))
    ),
    "tuple": Kind(tuple, list, lambda *items: items),
    "set": Kind(set, list, lambda *items: set(items)),
    "frozenset": Kind(frozenset, list, lambda *items: frozenset(items)),
    "range": Kind(range, lambda r: [r.start, r.stop, r.step], range),
    "slice": Kind(slice, lambda s: [s.start, s.stop, s.step], slice),
    "complex": Kind(complex, lambda z: [z.real, z.imag], complex),
    "bytes": Kind(bytes, lambda data: [data.hex()], bytes.fromhex),
    "path": Kind(PurePath, lambda path: [os.fspath(path)], Path),
    "datetime": _iso_format_kind(datetime.datetime),
    "date": _iso_format_kind(datetime.date),
    "time": _iso_format_kind(datetime.time),
    "timedelta": Kind(
        datetime.timedelta,
        lambda span: [span.days, span.seconds, span.microseconds],
        datetime.timedelta,
    ),
    "generator": Kind(
        np.random.Generator,
        lambda rng: _state_parts(rng.bit_generator.state),
        _generator,
    ),
    "random_state": Kind(
        np.random.RandomState,
        lambda rng: _state_parts(rng.get_state(legacy=False)),
        _random_state,
    ),
    "sparse": Kind(
        (sparse.sparray, sparse.spmatrix),
        _sparse_parts,
        lambda name, shape, *cells: _SPARSE[name](sparse.coo_array(cells, shape=shape)),
    ),
    "evoked": Kind(
        mne.Evoked, lambda e: [e.data, e.info, e.times, e.comment, e.nave], to_evoked
    ),
    "tfr": Kind(
        mne.time_frequency.AverageTFR,
        lambda t: [t.data, t.info, t.times, t.freqs, t.comment, t.nave, t.method],
        to_tfr,
    ),
}
