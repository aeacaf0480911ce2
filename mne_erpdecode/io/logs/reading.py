"""A behavioural log as a table, as PsychoPy, E-Prime or OpenSesame writes it."""

import re
from pathlib import Path

import pandas as pd

from ..table_numbers import with_numbers
from ..tables import read_table, read_text
from . import eprime

#: The columns of responses, in which PsychoPy and OpenSesame write None for a miss.
_RESPONSE = re.compile(r".*\.(keys|rt|duration|response)|response(_.*)?")
_LIST_OF_ONE = re.compile(r"\[(u?'[^']*'|[^, ]*)\]")
_FIRST_OF_LIST = re.compile(r"\[\s*(?:np\.\w+\()?(?:u?'([^']*)'|([^,\])]*)).*")


def _is_header(row: list[str]) -> bool:
    """Tell the names of columns from data, and from what E-Prime writes above them."""
    names = list(filter(None, row))
    return (
        len(names) > 1
        and names[0] not in ("STRING", "EXPNAME")
        and not any(re.fullmatch(r"[-+.,\d]+|.*\d;.*|.*;\d.*", name) for name in names)
    )


def _first_of_list(cell: str) -> str | None:
    match = _FIRST_OF_LIST.fullmatch(cell)
    return (match[1] or match[2] or None) if match else cell


def _are_responses(cells: pd.Series) -> bool:
    """Tell lists of responses, which mostly hold one, from positions and colours."""
    if not all(re.fullmatch(r"\[.*\]|None", cell) for cell in cells):
        return False
    given = cells[~cells.isin(["[]", "None"])]
    return 2 * sum(bool(_LIST_OF_ONE.fullmatch(cell)) for cell in given) >= len(given)


def _plain_cells(name: str, column: pd.Series) -> pd.Series:
    """Unwrap PsychoPy's lists of responses, and empty the cells that mean no value."""
    is_response = bool(_RESPONSE.fullmatch(name))
    if is_response or _are_responses(column.dropna()):
        column = column.map(_first_of_list, na_action="ignore").astype(object)
    return column.mask(column.isin(["NULL", "None"] if is_response else ["NULL"]), None)


def read_log(path: Path) -> pd.DataFrame:
    """Read a log, with numbers as numbers and a missed response as missing."""
    text = read_text(path)
    if text.lstrip().startswith("*** Header Start ***"):
        table = eprime.read_frames(text)
    else:
        table = read_table(path, _is_header, verbatim=True)
    columns: dict[str, pd.Series] = {}
    for name, column in table.items():
        distinct = str(name)
        while distinct in columns:
            distinct += "_"
        columns[distinct] = _plain_cells(str(name), column)
    plain = eprime.with_one_row_per_trial(pd.DataFrame(columns, dtype=object))
    plain.attrs = table.attrs  # its delimiter helps to tell the decimal mark
    return eprime.without_missed_times(with_numbers(plain, path))
