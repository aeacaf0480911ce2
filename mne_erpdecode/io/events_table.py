"""The rows of events.tsv, and the names by which conditions choose them."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.checks import Array, warn
from ..core.joining import in_order, listing
from . import segments
from .conditions import all_tags
from .events import SURELY_BAD_OR_EDGE, Events, as_text, make_events, matching
from .table_numbers import numbers_of, with_numbers
from .tables import read_sidecar

_NAME_COLUMNS = ("trial_type", "stim_type", "value")


def read_events_table(file: Path) -> pd.DataFrame:
    """Read every column of events.tsv, and the rows that have an onset."""
    table = read_sidecar(file, ["onset"], ["duration", "sample", *_NAME_COLUMNS])
    times = {"onset": numbers_of(table, "onset", file)}
    table = table[np.isfinite(times["onset"])]
    if (n := len(times["onset"]) - len(table)) and set(_NAME_COLUMNS) & set(table):
        warn(f"Left out {n} rows of {file.name} that have no onset.")
    try:
        if "duration" in table:
            times["duration"] = numbers_of(table, "duration", file)
    except ValueError as error:  # only the durations of bad data are needed
        warn(str(error))
    table = with_numbers(table, file, names=_NAME_COLUMNS, unread=("onset", "duration"))
    times = {name: column[table.index] for name, column in times.items()}
    return table.assign(**times).sort_values("onset", kind="stable")


def _values_like_types(types: pd.Series, values: pd.Series) -> list[str]:
    """List the values that a condition could not tell from a type."""
    tags = [all_tags(name) for name in types.dropna().unique()]
    return [
        value
        for value in values.dropna().unique()
        if any(all_tags(value) <= of_type for of_type in tags)
    ]


def sources_of(table: pd.DataFrame, samples: Array) -> list[Events]:
    """Name events by their type, or by their value, or by both as mne-bids does.

    A row without a type goes by its value. But key presses often have no type, and
    their value 1 has nothing to do with the type 1.
    """
    if not (columns := [name for name in _NAME_COLUMNS if name in table]):
        events = make_events(samples, ["n/a"] * len(table), table)
        return [replace(events, origin="the rows of events.tsv")]
    first, last = columns[0], columns[-1]
    types, values = (
        table[name].map(as_text, na_action="ignore").astype(object)
        for name in (first, last)
    )
    names = types.where(types.notna(), values).fillna("n/a")
    is_bad = matching(SURELY_BAD_OR_EDGE, names)

    # These are namings of the same events, so they have one origin.
    where = f"column {first}" if first == last else f"columns {first} and {last}"

    def source(names: Iterable[object]) -> Events:
        events = make_events(samples, names, table)
        return replace(events, is_bad=is_bad, origin=f"the {where} of events.tsv")

    is_untyped = types.isna() & ~is_bad & ~names.isin(segments.JOINS)
    shared = _values_like_types(types, values[is_untyped])
    is_shared = is_untyped & values.isin(shared)
    names = names.mask(is_shared, "n/a")
    sources = [source(names.mask(is_untyped & bool(shared), "n/a"))]
    if shared:
        sources[0].notes = [
            f"The rows of events.tsv without a {first} are no trials, although their "
            f"{last} is {listing(in_order(shared))}."
        ]
        # In a run that lacks type 2, the other key's presses would pass for that type.
        caveat = (
            f"Some trials are rows of events.tsv without a {first}, chosen by their "
            f"{last}. If those are key presses, give each condition as a query such "
            f"as {first}={types.dropna().iloc[0]}."
        )
        sources.append(replace(source(names), is_listed=False, caveat=caveat))
    if first != last:
        both = names.astype(str) + "/" + values.fillna("na").astype(str)
        by_value = source(values.fillna("n/a"))
        by_value.is_bad = is_bad | values.isna().to_numpy()
        by_value.is_listed = both.nunique() > names.nunique() or bool(shared)
        sources += [by_value, replace(source(both), is_listed=False)]
    return sources
