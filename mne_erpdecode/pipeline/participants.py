"""Which group each subject belongs to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..core.advice import setting
from ..core.checks import warn
from ..core.joining import in_order
from ..core.paths import common_folder
from ..io import bids
from ..io.names import same_label
from ..io.options import did_you_mean
from ..io.subjects import Subject
from ..io.tables import read_table

_ID_COLUMN = re.compile(r"(?i)(participant|subject|subj|sub)([ _-]?id)?|id")


@dataclass(frozen=True)
class Groups:
    """Groups of subjects; of two, the first is subtracted."""

    column: str
    members: dict[str, list[str]]

    def of(self, person: str) -> str | None:
        """Name a subject's group."""
        return next((k for k in self.members if person in self.members[k]), None)


def _default_file(subjects: Sequence[Subject]) -> Path:
    files = [file for subject in subjects for file in subject.files]
    folders = [bids.root_above(file) or file.parent for file in files]
    folder = common_folder(folders) or folders[0]
    places = [folder]
    for above in folder.parents:  # derivatives go by the table of their raw data
        if above.name == "derivatives":
            places += [above.parent, above.parent / "rawdata"]
    tables = [place / "participants.tsv" for place in places]
    for file in tables:
        if file.exists():
            return file
    raise ValueError(
        f"{setting('between')} needs {tables[0]}, or a table given by "
        f"{setting('participants')}."
    )


def _stands_for(person: str, label: str) -> bool:
    """Tell whether a table's label stands for a subject, who may be named by a file."""
    name = person.rpartition("/")[2]
    starts = (name[: end.start()] for end in re.finditer(r"[-_. ]", name))
    folders = person.split("/")[:-1]
    return any(same_label(label, candidate) for candidate in (name, *starts, *folders))


def _group_of(table: pd.Series, person: str, file: Path) -> str | None:
    """Give a subject's entry, which may be missing; the table is indexed by label."""
    rows = table[[same_label(person, label) for label in table.index]]
    if rows.empty:
        rows = table[[_stands_for(person, label) for label in table.index]]
    if rows.empty:
        raise KeyError(person)
    if rows.str.casefold().nunique(dropna=False) > 1:
        raise ValueError(f"{file} gives {person} several groups: {rows.tolist()}.")
    return None if pd.isna(rows.iloc[0]) else rows.iloc[0]


def _read_column(file: Path, column: str) -> pd.Series:
    def is_header(row: list[str]) -> bool:
        named = (
            _ID_COLUMN.fullmatch(c) or c.casefold() == column.casefold() for c in row
        )
        return sum(map(bool, row)) > 1 and any(named)

    table = read_table(file, is_header)
    names = list(table.columns)
    matches = [i for i, name in enumerate(names) if name == column] or [
        i for i, name in enumerate(names) if name.casefold() == column.casefold()
    ]
    if len(matches) != 1:
        problem = "several columns" if matches else "no column"
        raise ValueError(
            f"{file} has {problem} {column!r}. {did_you_mean(column, names)}"
        )
    ids = [i for i, name in enumerate(names) if _ID_COLUMN.fullmatch(name)] or [0]
    labels = table.iloc[:, min(ids, key=lambda i: names[i].lower() == "id")]
    return table.iloc[:, matches[0]].set_axis(labels)[labels.notna().to_numpy()]


def read_groups(between: str, file: Path | None, subjects: Sequence[Subject]) -> Groups:
    """Divide the subjects by ``COLUMN``, or by ``COLUMN=FIRST,SECOND``."""
    column, _, chosen = (part.strip() for part in between.partition("="))
    file = file or _default_file(subjects)
    table, values, absent = _read_column(file, column), {}, []
    for person in dict.fromkeys(subject.person for subject in subjects):
        try:
            values[person] = _group_of(table, person, file)
        except KeyError:
            absent.append(person)
    if absent:
        raise ValueError(
            f"{file} has no row for {absent}; its rows are {list(table.index)[:5]} and "
            f"so on. Add them, or name the subjects with {setting('subject')}."
        )
    if missing := [person for person, value in values.items() if value is None]:
        warn(f"{missing} have no {column}, and are left out of the comparison.")
    spellings = {
        value.casefold(): value for value in reversed(values.values()) if value
    }
    names = [x.strip() for x in chosen.split(",")] if chosen else in_order(spellings)
    keys = list(dict.fromkeys(name.casefold() for name in names))
    if len(keys) < 2 or not set(keys) <= set(spellings):
        raise ValueError(
            f"{setting('between')} compares two or more groups, and {column!r} has "
            f"{in_order(spellings.values())}. Choose some as "
            f"{setting('between', column + '=A,B')}."
        )
    folded = {person: value.casefold() for person, value in values.items() if value}
    members = {
        spellings[key]: [person for person in folded if folded[person] == key]
        for key in keys
    }
    if small := [name for name, people in members.items() if len(people) < 2]:
        raise ValueError(
            f"{setting('between')} needs two subjects in each group, but {small} have "
            f"fewer. Choose other groups as {setting('between', column + '=A,B')}."
        )
    return Groups(column, members)
