"""E-Prime's logs, in which trials lie within blocks and may hold sub-trials."""

import re
from collections import Counter
from collections.abc import Iterable

import pandas as pd

_Row = dict[str, str]
_FRAME = re.compile(
    r"(?s)(?:Level: (\d+)\s*)?\*{3} (?:Header|LogFrame) Start \*{3}(.*?)\*{3} \w+ End"
)
_TRIGGER = re.compile("(?i)trig|marker|code|signaldata")
#: The columns in which an export counts each level, from the top.
_LEVELS = ("Subject", "Session", "Block", "Trial", "SubTrial", "LogLevel5")


def _sign_of_trial(names: Iterable[str]) -> int:
    """Give 2 for attributes that include a trigger, 1 for an onset, and else 0."""
    signs = (2 if _TRIGGER.search(n) else int(".OnsetTime" in n) for n in names)
    return max(signs, default=0)


def _rows_of(outer: _Row, inner: list[_Row], level: int, n_at_level: int) -> list[_Row]:
    """Give a block a row for each of its trials, and a trial with sub-trials one row.

    The levels' names do not tell which it is. But trials are many and short, and have
    the triggers or onsets.
    """
    inner_sign = max(map(_sign_of_trial, inner), default=-1)
    if not inner or (len(inner) < n_at_level and _sign_of_trial(outer) > inner_sign):
        numbered = enumerate(inner, 1)
        return [outer | {f"{k}_{i}": v for i, row in numbered for k, v in row.items()}]
    return [
        row | {f"{k}[{level}]" if k in row else k: v for k, v in outer.items()}
        for row in inner
    ]


def read_frames(text: str) -> pd.DataFrame:
    """Tabulate E-Prime's own text file, in which a block follows its trials."""
    frames = _FRAME.findall(text)
    counts = Counter(level for level, _ in frames)
    rows: list[tuple[int, _Row]] = []  # with the level of the last frame they took in
    header: _Row = {}
    for number, body in frames:
        fields = dict(re.findall(r"(?m)^\s*([^:\n]+): *(.*?) *$", body))
        if not number:
            header = {k: v for k, v in fields.items() if k in ("Subject", "Session")}
            continue
        level, inner = int(number), []
        while rows and rows[-1][0] > level:
            inner.append(rows.pop()[1])
        joined = _rows_of(fields, inner[::-1], level, counts[number])
        rows += [(level, row) for row in joined]
    table = pd.DataFrame([header | row for _, row in rows], dtype=object)
    return table.where(table.notna() & (table != ""), None)


def with_one_row_per_trial(export: pd.DataFrame) -> pd.DataFrame:
    """Join the rows in which E-DataAid repeats a trial for each of its sub-trials."""
    levels = [name for name in _LEVELS if name in export]
    if not {"Procedure[Block]", "Block", "Trial"} <= set(export):
        return export
    keys = export[levels[:-1]].fillna("")
    number = (keys != keys.shift()).any(axis=1).cumsum()
    is_inner = (export.groupby(number).nunique(dropna=False) > 1).any()
    outer = [name for name in export.columns[~is_inner] if export[name].nunique() > 1]
    # A block's trials may all have one trigger too, but they do not share an onset.
    if not (
        any(".OnsetTime" in name for name in outer)
        and _sign_of_trial(outer) > _sign_of_trial(export.columns[is_inner])
        and is_inner.any()
    ):
        return export
    sessions = keys.filter(["Subject", "Session"]).drop_duplicates()
    n_at_level = number.max() // (1 if sessions.empty else len(sessions))
    rows = []
    for _, group in export.groupby(number):
        shared = group.loc[:, ~is_inner].iloc[0].to_dict()
        inner = group.loc[:, is_inner].to_dict("records")
        rows += _rows_of(shared, inner, len(levels) - 1, n_at_level)
    return pd.DataFrame(rows, dtype=object)


def without_missed_times(table: pd.DataFrame) -> pd.DataFrame:
    """Empty the response time of 0 that E-Prime gives a missed response."""
    table = table.copy()
    for name in table:
        response = re.sub(r"\.RT(Time)?(?![A-Za-z])", ".RESP", name)
        if response != name and (is_missed := table[name] == 0).any():
            if response in table:
                is_missed &= table[response].isna()
            table[name] = table[name].mask(is_missed)
    return table
