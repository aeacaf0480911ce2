"""Turning the columns of a table of text into numbers, where they hold numbers."""

import re
from collections.abc import Container, Iterable
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.cells import (
    MAX_CATEGORIES,
    MAX_KINDS_OF_REMARKS,
    MAX_REMARKS,
    Cells,
    may_name_items,
    single,
)
from ..core.checks import warn
from ..core.joining import listing

#: Words up to this share of the cells are named even among a few different numbers.
_RARE = 0.05


def _sort_cells(table: pd.DataFrame) -> dict[int, Cells]:
    """Give the columns of text by their position, as names may be repeated."""
    return {
        i: Cells(column)
        for i, (_, column) in enumerate(table.items())
        if pd.api.types.is_string_dtype(column.dtype)
    }


def _mark_of_file(columns: Iterable[Cells], table: pd.DataFrame) -> str | None:
    """Give the decimal mark that the columns of numbers show, or else the delimiter."""
    marks = {m for c in columns if c.word_share <= MAX_REMARKS for m in c.marks}
    if not marks and table.attrs.get("delimiter") == ",":
        return "."
    return single(marks)


def _settle_mark(
    cells: Cells, of_file: str | None, table: pd.DataFrame
) -> tuple[str | None, bool]:
    """Give a column's decimal mark, if it can be told, and whether that is certain."""
    if cells.mark or not cells.sign:
        return cells.mark, bool(cells.mark)
    sign, suggests_thousands = cells.sign, cells.suggests_thousands
    if of_file:
        return of_file, of_file == sign or suggests_thousands
    if table.attrs.get("delimiter") == ";" and (sign == "," or suggests_thousands):
        return ",", sign == "." or not suggests_thousands
    return (".", not suggests_thousands) if sign == "." else (None, False)


def _first(cells: Cells, wanted: list[str]) -> str:
    """Name some cells, each with the first row that holds it."""
    found = cells.text[cells.text.isin(wanted)].drop_duplicates()
    return listing([f"{cell!r} (row {_row(i)})" for i, cell in found.items()], 3)


def _row(label: object) -> object:
    return label + 1 if isinstance(label, int) else label


def _ambiguity(cells: Cells, path: Path) -> str:
    cell = cells.ambiguous[0]
    small, large = sorted(cells.readings[cell].values(), key=abs)
    return (
        f"In the column {cells.text.name!r} of {path.name}, {_first(cells, [cell])} "
        f"may be a whole number or a decimal. Write such numbers as {large} or as "
        f"{small:.4f}, whichever is meant."
    )


def _are_measured(numbers: pd.Series) -> bool:
    """Tell whether numbers are a measurement, rather than levels or names of items."""
    if numbers.nunique() > MAX_CATEGORIES:
        return not may_name_items(numbers, has_gaps=True)
    return bool((numbers % 1).any() and numbers.nunique() > max(2, numbers.count() / 2))


def _as_numbers(
    cells: Cells, of_file: str | None, table: pd.DataFrame, path: Path
) -> pd.Series:
    """Give a column as numbers, unless it holds words or labels."""
    text, share = cells.text, cells.word_share
    if not cells.readings:
        is_empty = not cells.words and len(cells.placeholders) <= 1
        return cells.numbers(None) if is_empty else text
    if cells.has_leading_zeros:
        return text if cells.words else text.mask(text.isin(cells.placeholders))
    if share > MAX_REMARKS and len(cells.words) > MAX_KINDS_OF_REMARKS:
        return text
    mark, is_certain = _settle_mark(cells, of_file, table)
    numbers = cells.numbers(mark or ".")
    if cells.words:
        is_measured = _are_measured(numbers)
        is_kept = not is_measured or share > MAX_REMARKS
        is_alone = text.isin(cells.words).sum() == 1 and share <= MAX_REMARKS
        if is_measured or is_alone or share <= _RARE:
            outcome = "The column stays text" if is_kept else "These count as missing"
            warn(
                f"The column {text.name!r} of {path.name} holds numbers, but also "
                f"{_first(cells, cells.words)}. {outcome}. Write a number in such "
                "cells, or n/a where there is none."
            )
        if is_kept:
            return text
    elif "none" in cells.placeholders and not _are_measured(numbers):
        return text  # beside 10 and 20, it is a level like the others
    if not is_certain:
        cell = cells.ambiguous[0]
        outcome = (
            f"It was read as {cells.readings[cell][mark]}"
            if mark
            else "The column stays text"
        )
        warn(f"{_ambiguity(cells, path)} {outcome}.")
    return numbers if mark else text


def _as_codes(cells: Cells) -> pd.Series:
    """Give names as numbers only if all are plain numbers, and no two of them merge."""
    text = cells.text.mask(cells.text.isin(["NaN", "nan"]))
    names = text.dropna().unique()
    if not all(re.fullmatch(r"[-+]?\d*\.?\d+(e[-+]\d+)?", name) for name in names):
        return cells.text
    numbers = cells.numbers(".")
    n_names = len({re.sub(r"\.0+$", "", name) for name in names})
    return text if cells.has_leading_zeros or numbers.nunique() < n_names else numbers


def with_numbers(
    table: pd.DataFrame,
    path: Path,
    *,
    names: Container[str] = (),
    unread: Container[str] = (),
) -> pd.DataFrame:
    """Turn the columns of a table of text that hold numbers into numbers.

    In the columns ``names``, words such as "null" and "1,2" are always names. Those in
    ``unread`` stay text, and only help to tell the file's decimal mark.
    """
    columns = _sort_cells(table)
    of_file = _mark_of_file(
        (c for c in columns.values() if c.text.name not in names), table
    )
    settled = dict(enumerate(column for _, column in table.items()))
    for i, cells in columns.items():
        if cells.text.name in names:
            settled[i] = _as_codes(cells)
        elif cells.text.name not in unread:
            settled[i] = _as_numbers(cells, of_file, table, path)
    return pd.DataFrame(settled, table.index).set_axis(table.columns, axis=1)


def fields_with_numbers(fields: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Do as :func:`with_numbers` for fields that were stored as numbers or as text.

    There, levels such as "1" and "2" that are all text were meant as text.
    """

    def spell(value: object) -> str:
        if isinstance(value, Real):  # 1.2340 cannot be taken for a thousand
            return np.format_float_positional(float(value), min_digits=4)
        return str(value)

    fields = fields.copy()
    for name, column in fields.items():
        if pd.api.types.is_string_dtype(column.dtype) and name != "type":
            fields[name] = column = column.mask(column.isin(["", "n/a"]))
            cells = Cells(column.map(spell, na_action="ignore"))
            has_numbers = any(isinstance(value, Real) for value in column.dropna())
            if (has_numbers and not cells.words) or _are_measured(cells.numbers(".")):
                numbers = _as_numbers(cells, None, fields, path)
                if pd.api.types.is_numeric_dtype(numbers):
                    fields[name] = numbers
    return fields


def numbers_of(table: pd.DataFrame, name: str, path: Path) -> pd.Series:
    """Give a column of times or positions, in which 1.234 is a decimal; or raise."""
    cells = Cells(table[name])
    if cells.words:
        raise ValueError(
            f"The column {name!r} of {path.name} holds {_first(cells, cells.words)}. "
            "Write plain numbers such as 1.5 there, without a unit."
        )
    mark = cells.mark
    if not mark and cells.sign != ".":
        of_file = _mark_of_file(_sort_cells(table).values(), table)
        mark, is_certain = _settle_mark(cells, of_file, table)
        if not is_certain:
            raise ValueError(_ambiguity(cells, path))
    return cells.numbers(mark or ".")
