"""Text and tables as editors and spreadsheets save them."""

import codecs
import re
import unicodedata
from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ..core.checks import warn
from ..core.file_names import composed
from ..core.joining import MISSING_TEXT

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(path: Path) -> str:
    """Read a text file in the encoding that it shows."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook, not text. Save it as CSV or TSV.")
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8"
    )
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        text = re.sub(  # byte by byte, as the rest may well be UTF-8
            "[\udc80-\udcff]",
            lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"),
            content.decode("utf-8", "surrogateescape"),
        )
        warn(
            f"{path.name} is not UTF-8, and was read as Windows-1252. If line {line} "
            f"is not {text.split(chr(10))[line - 1].strip()!r}, save it as UTF-8."
        )
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def read_text(path: Path) -> str:
    """Read a text file, with plain line ends and composed accents."""
    return composed(decode(path)).replace("\r\n", "\n").replace("\r", "\n")


def _clean_cell(text: str) -> str:
    """Unwrap a cell, and normalise its characters and inner spaces."""
    text = unicodedata.normalize("NFKC", text).replace("\u200b", "")
    return _unwrap_cell(" ".join(text.split()))


def _unwrap_cell(text: str) -> str:
    """Strip spaces, and the ="..." by which a spreadsheet keeps a cell as text."""
    text = text.strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _split_cells(text: str, delimiter: str) -> list[list[str]]:
    """Cut text into cells. A quote that is left open is part of its cell.

    A stimulus may well be a word that opens a quotation.
    """
    quoted = rf' *"((?:[^"]|"")*)" *(?={delimiter}|\n)'
    cell = re.compile(rf"(?:{quoted}|([^{delimiter}\n]*))({delimiter}|\n)")
    unquoted = re.compile(rf"()([^{delimiter}\n]*)({delimiter}|\n)")
    rows: list[list[str]] = [[]]
    text, start = text + "\n", 0
    while match := cell.match(text, start):
        if match[1] and "\n" in match[1] and re.search(delimiter, match[1]):
            match = unquoted.match(text, start) or match
        rows[-1].append(match[1].replace('""', '"') if match[1] else match[2] or "")
        if match[3] == "\n":
            rows.append([])
        start = match.end()
    return rows


def read_table(
    path: Path, is_header: Callable[[list[str]], bool], *, verbatim: bool = False
) -> pd.DataFrame:
    """Read a table of text, from the first row that ``is_header`` accepts.

    Without such a row, it starts at the first with several cells. ``verbatim`` keeps
    the spelling of cells, and treats only ``n/a`` as missing, as "na" may be a word.
    """
    text = read_text(path)
    clean = _unwrap_cell if verbatim else _clean_cell
    missing = {"", "n/a", "#n/a"} if verbatim else MISSING_TEXT
    for accepts in (is_header, lambda row: sum(map(bool, row)) > 1):
        for delimiter in ("\t", ",", ";", r"\|", None):
            if delimiter:
                rows = _split_cells(text, delimiter)
            else:
                rows = [line.split() for line in text.splitlines()]
            for i, row in enumerate(rows[:100]):
                if accepts(header := [_clean_cell(cell) for cell in row]):
                    body = [list(map(clean, cells)) for cells in rows[i + 1 :]]
                    return _make_table(path, header, body, missing)
    raise ValueError(f"{path} holds no table with a header and several columns.")


def read_sidecar(
    path: Path, needed: Sequence[str], known: Sequence[str]
) -> pd.DataFrame:
    """Read a BIDS table; the columns ``needed`` and ``known`` may be in any case."""

    def standard(name: str) -> str:
        lowered = re.sub(r"[ -]", "_", name.lower().lstrip("# "))
        return lowered if lowered in (*needed, *known) else name

    table = read_table(
        path, lambda row: set(needed) <= set(map(standard, row)), verbatim=True
    )
    names = list(table.columns)
    table.columns = [n if standard(n) in names else standard(n) for n in names]
    if absent := [name for name in needed if name not in table]:
        raise ValueError(f"{path.name} needs a column {absent[0]!r}, but has {names}.")
    for name in table.columns[table.columns.duplicated()]:
        if name in (*needed, *known) and len(table[name].T.drop_duplicates()) > 1:
            raise ValueError(f"{path.name} has several columns {name!r}.")
    return table.loc[:, ~table.columns.duplicated()]


def to_numbers(column: pd.Series) -> pd.Series:
    """Read a column of numbers, with a decimal point or comma; raise if it is not."""
    text = column.map(
        lambda cell: _clean_cell(cell).replace("−", "-"), na_action="ignore"
    )
    text = text.mask(text.map(lambda cell: str(cell).lower() in MISSING_TEXT))
    cells = text.dropna().tolist()
    # The comma in 1,234 may separate thousands, unless another cell shows otherwise.
    if any(re.fullmatch(r"[-+]?(\d+,(\d{1,2}|\d{4,})|0,\d+)", cell) for cell in cells):
        text = text.map(lambda cell: cell.replace(",", "."), na_action="ignore")
    return pd.to_numeric(text)


def numbers_of(table: pd.DataFrame, name: str, path: Path) -> pd.Series:
    """Give a column that must hold numbers."""
    try:
        return to_numbers(table[name])
    except ValueError as error:
        cell = re.search(r'"(.*)"', str(error))
        raise ValueError(
            f"In {path.name}, {name!r} must hold plain numbers such as 1.5, not "
            f"{cell[1] if cell else error!r}."
        ) from None


def _make_table(
    path: Path, header: list[str], rows: list[list[str]], missing: Container[str]
) -> pd.DataFrame:
    rows = [row for row in rows if any(row) and row[: len(header)] != header]
    for row in rows:
        if any(row[len(header) :]):
            raise ValueError(f"The row {row} of {path} has more cells than its header.")
    cells = [
        [None if cell.lower() in missing else cell for cell in row[: len(header)]]
        + [None] * (len(header) - len(row))
        for row in rows
    ]
    table = pd.DataFrame(cells, columns=header, dtype=object)
    return table.loc[:, [bool(name) for name in header]]


def with_numbers(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Turn the columns of a table of text that hold numbers into numbers."""
    table = table.copy()
    for name in table:
        with suppress(ValueError):
            table[name] = to_numbers(table[name])
    return table
