"""The values of pandas that a file can hold, such as the metadata of epochs."""

from contextlib import suppress
from typing import Any, TypeAlias

import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype

from ..core.checks import Array
from .values import Kind, object_array

Column: TypeAlias = Array | ExtensionArray


def _column(data: pd.Series | pd.Index) -> Column:
    return data.array if isinstance(data.dtype, ExtensionDtype) else data.to_numpy()


def _extension_dtype(name: str) -> ExtensionDtype | None:
    """Look up a dtype; None if this pandas lacks it, or a library that it needs."""
    with suppress(TypeError, ImportError, NotImplementedError):
        if isinstance(dtype := pd.api.types.pandas_dtype(name), ExtensionDtype):
            return dtype
    return None


def _extension_array(name: str, items: list[Any]) -> Column:
    dtype, values = _extension_dtype(name), object_array(items)
    return values if dtype is None else pd.array(values, dtype=dtype)


def _series(
    values: Column, index: pd.Index | None = None, name: Any = None
) -> pd.Series:
    return pd.Series(values, index=index, name=name, dtype=values.dtype)


def _frame_parts(frame: pd.DataFrame) -> list[Any]:
    return [[_column(data) for _, data in frame.items()], frame.index, frame.columns]


def _frame(values: list[Column], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    columns = dict(enumerate(map(_series, values)))  # names and index can repeat
    frame = pd.DataFrame(columns, index=range(len(index)))
    frame.index, frame.columns = index, names
    return frame


def _timestamp_parts(moment: pd.Timestamp) -> list[Any]:
    """Give the time in UTC, and a zone's name or else its offset."""
    zone = getattr(moment.tz, "key", None) or getattr(moment.tz, "zone", None)
    return [moment.asm8, zone or moment.strftime("%z") or None]


def _timestamp(utc: Any, zone: str | None) -> pd.Timestamp:
    if zone is None:
        return pd.Timestamp(utc)
    return pd.Timestamp(utc).tz_localize("UTC").tz_convert(zone)


#: The keys are written to files. A value takes the first kind whose types match it.
KINDS: dict[str, Kind] = {
    "frame": Kind(pd.DataFrame, _frame_parts, _frame),
    "series": Kind(pd.Series, lambda s: [_column(s), s.index, s.name], _series),
    "range_index": Kind(
        pd.RangeIndex,
        lambda index: [range(index.start, index.stop, index.step), index.name],
        lambda span, name: pd.RangeIndex(span, name=name),
    ),
    "multi_index": Kind(
        pd.MultiIndex,
        lambda index: [list(index.levels), list(index.codes), list(index.names)],
        lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    ),
    "index": Kind(
        pd.Index,
        lambda index: [_column(index), index.name],
        lambda data, name: pd.Index(data, data.dtype, name=name, tupleize_cols=False),
    ),
    "categorical": Kind(
        pd.Categorical,
        lambda data: [data.codes, data.categories, data.ordered],
        pd.Categorical.from_codes,
    ),
    "extension": Kind(
        ExtensionArray, lambda a: [str(a.dtype), list(a)], _extension_array
    ),
    "na": Kind(type(pd.NA), lambda _: [], lambda: pd.NA),
    "nat": Kind(type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "timestamp": Kind(pd.Timestamp, _timestamp_parts, _timestamp),
    "duration": Kind(pd.Timedelta, lambda span: [span.asm8], pd.Timedelta),
    "period": Kind(
        pd.Period,
        lambda period: [period.ordinal, period.freqstr],
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    "interval": Kind(pd.Interval, lambda i: [i.left, i.right, i.closed], pd.Interval),
}
