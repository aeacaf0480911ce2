"""Text and tables as editors, spreadsheets and experiment programs save them."""

import codecs
import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import reduce
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..core.checks import warn
from ..core.file_names import composed

#: These cells are missing even among words. Others, such as NA, only among numbers.
_MISSING = {"", "n/a", "#n/a"}
#: The header and the separator are judged by so many rows.
_N_FIRST_ROWS = 200
#: The later ones are more often a part of a cell. None stands for spaces.
_DELIMITERS = ("\t", ";", ",", "|", None)
#: Text in which each cell that opens a quote also closes it.
_WELL_QUOTED = re.compile(r'(?:[^"]*+"(?:[^"]++|"")*+"(?![^,;\t\n]))*+[^"]*+')
#: A quote with a backslash, unless it ends a cell such as "C:\data\".
_ESCAPED_QUOTE = re.compile(r'\\"(?!,"(?!,"|\n)|\n"|\n*\Z)')
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def exact_text(path: Path) -> str:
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
    return composed(exact_text(path)).replace("\r\n", "\n").replace("\r", "\n")


def _unwrap(cell: str) -> str:
    """Strip spaces, and the ="..." by which a spreadsheet keeps a cell as text."""
    cell = cell.strip().strip("\0\u200b")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _tidy(cell: str) -> str:
    """Unwrap a cell, and make its inner spaces single and plain."""
    return _unwrap(" ".join(cell.replace("\u200b", "").split()))


def _split_line(line: str, delimiter: str) -> list[str]:
    """Cut a line that is not valid CSV. A quote left open is part of its cell."""
    end = re.escape(delimiter)
    cell = rf' *"((?:[^"]|"")*)" *{end}|([^{end}]*){end}'
    cells = re.findall(cell, line.removesuffix("\n") + delimiter)
    return [quoted.replace('""', '"') or plain for quoted, plain in cells]


def _are_separate_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Tell whether lines only look like one row, as a stimulus opens a quotation."""
    counts = [len(_split_line(line, delimiter)) for line in lines if line.strip()]
    # Cells of several lines hold commas, but hardly ever tabs.
    return set(counts) == {width} or (
        delimiter == "\t" and sum(counts) - len(counts) >= width
    )


def _rows(
    lines: list[str], delimiter: str | None, start: int = 0, width: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row from the line ``start`` on, with the number of its last line."""
    while start < len(lines):
        if delimiter is None:
            start += 1
            yield start, lines[start - 1].split()
            continue
        rest = (lines[i] for i in range(start, len(lines)))
        reader = csv.reader(
            rest, delimiter=delimiter, skipinitialspace=True, strict=True
        )
        row = None
        with suppress(csv.Error):
            row = next(reader)
        end = start + reader.line_num
        if row is None or (
            end > start + 1 and _are_separate_rows(lines[start:end], delimiter, width)
        ):
            row, end = _split_line(lines[start], delimiter), start + 1
        yield end, row
        start = end


def _with_doubled_quotes(text: str) -> str:
    """Give text as CSV if it has a backslash before quotes, as OpenSesame's does."""
    if '\\"' not in text or _WELL_QUOTED.fullmatch(text):
        return text
    doubled = _ESCAPED_QUOTE.sub('""', text)
    return doubled if _WELL_QUOTED.fullmatch(doubled) else text


class _Header(NamedTuple):
    """The header that a table has with one separator."""

    names: list[str]
    line: int
    delimiter: str | None
    fit: int  #: the rows from it on that the separator splits, less those it does not


def _width(row: list[str]) -> int:
    """Count cells up to the last filled one, as spreadsheets pad their rows."""
    return next((i for i in range(len(row), 0, -1) if row[i - 1].strip()), 0)


def _find_header(
    lines: list[str], delimiter: str | None, is_header: Callable[[list[str]], bool]
) -> _Header | None:
    """Find the first row that passes for a header, and is not a title above one."""
    filled = ((line, row) for line, row in _rows(lines, delimiter) if _width(row))
    rows = dict(islice(filled, _N_FIRST_ROWS))
    accepted = (line for line, row in rows.items() if is_header(list(map(_tidy, row))))
    if (start := next(accepted, None)) is None:
        return None
    # A title is narrower than the body, some of whose rows may end in empty cells.
    widths = sorted(_width(row) for line, row in rows.items() if line > start) or [0]
    of_body = widths[3 * len(widths) // 4]
    wide = (line for line in rows if line >= start and _width(rows[line]) >= of_body)
    if is_header(list(map(_tidy, rows[first_wide := next(wide, start)]))):
        start = first_wide
    if delimiter is None and "\t" in lines[start - 1] and len(rows[start]) > of_body:
        return None  # its names hold spaces, as "x (mm)" does
    is_split = [len(row) > 1 for line, row in rows.items() if line >= start]
    fit = 2 * is_split.count(is_split[0]) - len(is_split)
    return _Header(list(map(_tidy, rows[start])), start, delimiter, fit)


def _better_header(first: _Header, later: _Header) -> _Header:
    """Choose between two separators. A later one may split a title and cells too."""
    is_doubtful = later.delimiter is None or _width(later.names) < _width(first.names)
    needed = 2 * first.fit if is_doubtful and first.fit > 0 else first.fit
    return later if later.fit > needed else first


def read_table(
    path: Path, is_header: Callable[[list[str]], bool], *, verbatim: bool = False
) -> pd.DataFrame:
    """Read a table of text, below the row that ``is_header`` accepts.

    Without such a row, it starts at the first with several cells. Only empty cells and
    ``n/a`` are missing, as "NA" may be a word; :func:`with_numbers` settles the rest.
    ``verbatim`` keeps repeated spaces within cells.
    """
    lines = [f"{line}\n" for line in _with_doubled_quotes(read_text(path)).split("\n")]
    for accepts in (is_header, lambda row: sum(map(bool, row)) > 1):
        found = (_find_header(lines, delimiter, accepts) for delimiter in _DELIMITERS)
        if headers := [header for header in found if header]:
            break
    else:
        raise ValueError(f"{path} holds no table with a header and several columns.")
    header = reduce(_better_header, headers)
    body = _rows(lines, header.delimiter, header.line, len(header.names))
    clean = _unwrap if verbatim else _tidy
    rows = {line: list(map(clean, cells)) for line, cells in body}
    table = _make_table(path, header.names, rows)
    table.attrs["delimiter"] = header.delimiter
    return table


def _make_table(
    path: Path, header: list[str], rows: dict[int, list[str]]
) -> pd.DataFrame:
    """Tabulate rows, given by their lines. Empty ones and repeated headers are none."""
    rows = {
        i: row for i, row in rows.items() if any(row) and row[: len(header)] != header
    }
    if any(any(row[len(header) :]) for row in rows.values()) and all(
        row[0] == str(i) and len(row) == len(header) + 1
        for i, row in enumerate(rows.values(), 1)
    ):  # R numbers the rows, and gives those numbers no header
        rows = {line: row[1:] for line, row in rows.items()}
    width = len(header)
    for line, row in rows.items():
        if extra := [cell for cell in row[width:] if cell]:
            raise ValueError(
                f"Line {line} of {path} has more cells than the header's {width}, as "
                f"it goes on with {extra[0]!r}. Put quotes around a cell that holds "
                "the separator, or add the missing name to the header."
            )
    cells = [
        [None if cell.lower() in _MISSING else cell for cell in row[:width]]
        + [None] * (width - len(row))
        for row in rows.values()
    ]
    names = [name or f"column {i}" for i, name in enumerate(header, 1)]
    table = pd.DataFrame(cells, columns=names, dtype=object)
    return table.loc[:, table.notna().any().to_numpy() | [bool(x) for x in header]]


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
    for name in table.columns[table.columns.duplicated()].unique():
        if len(table[name].T.drop_duplicates()) > 1:
            problem = f"{path.name} has several columns {name!r} that differ."
            remedy = "Rename all but the one that counts."
            if name in (*needed, *known):
                raise ValueError(f"{problem} {remedy}")
            warn(f"{problem} The first was used. {remedy}")
    return table.loc[:, ~table.columns.duplicated()]
