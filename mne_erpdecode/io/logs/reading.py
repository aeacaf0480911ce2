"""A behavioural log as a table, as PsychoPy, E-Prime or OpenSesame writes it."""

import re
from pathlib import Path

import pandas as pd

from ..tables import read_table, read_text, with_numbers

_EPRIME_FRAME = re.compile(
    r"(?s)(?:Level: (\d+)\s*)?\*{3} (?:Header|LogFrame) Start \*{3}(.*?)\*{3} \w+ End"
)
#: The columns of responses, in which PsychoPy and OpenSesame write None for a miss.
_RESPONSE = re.compile(r".*\.(keys|rt|duration|response)|response(_.*)?")
_FIRST_OF_LIST = re.compile(r"\[\s*(?:np\.\w+\()?(?:u?'([^']*)'|([^,\])]*)).*")


def _is_header(row: list[str]) -> bool:
    """Tell the names of columns from data, and from what E-Prime writes above them."""
    names = list(filter(None, row))
    return (
        len(names) > 1
        and names[0] not in ("STRING", "EXPNAME")
        and not any(re.fullmatch(r"[-+.,\d]+|.*\d;.*|.*;\d.*", name) for name in names)
    )


def _eprime_frames(text: str) -> pd.DataFrame:
    """Tabulate E-Prime's own text file, in which a block follows its trials."""
    rows: list[dict[str, str]] = []
    levels: list[int] = []  # of the last frame that each row has taken in
    header: dict[str, str] = {}
    for level, body in _EPRIME_FRAME.findall(text):
        fields = dict(re.findall(r"(?m)^\s*([^:\n]+): *(.*?) *$", body))
        if not level:
            header = {k: v for k, v in fields.items() if k in ("Subject", "Session")}
        elif inner := [i for i, own in enumerate(levels) if own > int(level)]:
            for i in inner:
                levels[i] = int(level)
                for name, value in fields.items():
                    rows[i][f"{name}[{level}]" if name in rows[i] else name] = value
        else:
            rows.append(fields)
            levels.append(int(level))
    table = pd.DataFrame([header | row for row in rows], dtype=object)
    return table.where(table.notna() & (table != ""), None)


def _first_of_list(cell: str) -> str | None:
    match = _FIRST_OF_LIST.fullmatch(cell)
    return (match[1] or match[2] or None) if match else cell


def _plain_cells(name: str, column: pd.Series) -> pd.Series:
    """Unwrap PsychoPy's lists of responses, and empty the cells that mean no value."""
    cells = column.dropna()
    is_response = bool(_RESPONSE.fullmatch(name))
    if is_response or all(re.fullmatch(r"\[[^, ]*\]|None", cell) for cell in cells):
        column = column.map(_first_of_list, na_action="ignore").astype(object)
    return column.mask(column.isin(["NULL", "None"] if is_response else ["NULL"]), None)


def read_log(path: Path) -> pd.DataFrame:
    """Read a log, with numbers as numbers and a missed response as missing."""
    text = read_text(path)
    if text.lstrip().startswith("*** Header Start ***"):
        table = _eprime_frames(text)
    else:
        table = read_table(path, _is_header, verbatim=True)
    columns: dict[str, pd.Series] = {}
    for name, column in table.items():
        distinct = str(name)
        while distinct in columns:
            distinct += "_"
        columns[distinct] = _plain_cells(str(name), column)
    plain = pd.DataFrame(columns, dtype=object)
    plain.attrs = table.attrs  # its delimiter helps to tell the decimal mark
    table = with_numbers(plain, path)
    for name in columns:  # E-Prime gives a missed response a time of 0
        stem = re.sub(r"\.RT(Time)?$", "", name)
        if stem != name and (table[name] == 0).any():
            has_none = table.get(f"{stem}.RESP", table[name].mask(table[name] == 0))
            table[name] = table[name].mask((table[name] == 0) & has_none.isna())
    return table
