"""Our own CSV files: safe to open in a spreadsheet, and read back as written."""

import csv
import io
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from ..io.tables import exact_text
from ..results.storage import atomic

_QUOTED = re.compile(r'"([^"]*(?:""[^"]*)*)"')
#: The csv module does not tell which cells were quoted, so they are marked by this.
_WAS_QUOTED = "\ufdd0"
#: Numbers as Python writes them, which is without leading zeros or a plus sign.
_NUMBER = re.compile(r"-?((0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+][0-9]+)?|inf)")
_TRUTH = {"True": True, "False": False, "TRUE": True, "FALSE": False}


def spreadsheet_safe(text: str) -> str:
    """Keep a spreadsheet from running text as a formula, by an apostrophe."""
    return f"'{text}" if text.lstrip("' ").startswith(tuple("=+-@\t\r\n")) else text


def as_text(cell: str) -> str:
    """Give the text that a cell of :func:`read_cells` was written for."""
    cell = cell.removeprefix(_WAS_QUOTED)
    return cell[1:] if cell[:1] == "'" and spreadsheet_safe(cell[1:]) == cell else cell


def is_quoted(cell: str) -> bool:
    """Tell whether a cell of :func:`read_cells` stood in quotes."""
    return cell.startswith(_WAS_QUOTED)


def as_values(cells: Iterable[str]) -> list[object]:
    """Undo :func:`as_cells`. Any word without quotes makes the whole column text."""
    cells = list(cells)
    values: dict[str, object] = {"": np.nan}
    with suppress(KeyError):
        for cell in set(cells) - {""}:
            if _NUMBER.fullmatch(cell):
                values[cell] = int(cell) if cell.lstrip("-").isdigit() else float(cell)
            else:
                values[cell] = as_text(cell) if is_quoted(cell) else _TRUTH[cell]
        return [values[cell] for cell in cells]
    return [as_text(cell) if cell else np.nan for cell in cells]


def as_cells(column: pd.Series) -> list[str]:
    """Spell a column. Text is quoted, which tells the label "1" from the number."""

    def spell(value: object) -> str:
        if isinstance(value, Real | np.bool_):
            return str(value)
        return '"' + spreadsheet_safe(str(value)).replace('"', '""') + '"'

    if pd.api.types.is_numeric_dtype(column):
        cells = column.astype(str)
    else:
        cells = column.astype(object).map(spell)
    return cells.mask(column.isna().to_numpy(), "").tolist()


def as_line(cells: Iterable[object]) -> str:
    """Join cells, of which only those are quoted that must be."""
    csv.writer(line := io.StringIO()).writerow(cells)
    return line.getvalue().removesuffix("\r\n")


def write_lines(lines: Iterable[str], path: Path) -> None:
    """Write UTF-8. A byte order mark would change the first name for the csv module."""
    text = "".join(line + os.linesep for line in lines)
    with atomic(path) as scratch:
        scratch.write_bytes(text.encode("utf-8", "replace"))


def read_cells(path: Path) -> tuple[list[str], list[list[str]]]:
    """Give the header and rows, also after a spreadsheet saved them with semicolons."""
    text = _QUOTED.sub(rf'"{_WAS_QUOTED}\1"', exact_text(path))
    delimiter = max(",;", key=text.partition("\n")[0].count)
    lines = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    header = [name.removeprefix(_WAS_QUOTED) for name in next(lines, [])]
    rows = [row + [""] * (len(header) - len(row)) for row in lines]
    if delimiter == ";":
        comma = re.compile(r"^(-?\d+),(?=\d+([eE][-+]\d+)?$)")
        rows = [[comma.sub(r"\1.", cell) for cell in row] for row in rows]
    return header, rows
