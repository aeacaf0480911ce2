"""Which group each subject belongs to."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..core.advice import setting
from ..core.cells import Cells, is_placeholder
from ..core.checks import warn
from ..core.file_names import composed
from ..core.joining import in_order
from ..core.paths import common_folder
from ..io import bids
from ..io.options import did_you_mean
from ..io.subjects import Subject
from ..io.tables import read_table
from .subject_rows import ID_COLUMN, rows_of_people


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


def _folded(text: str) -> str:
    """Give what a name is matched by, whatever its case or way of writing accents."""
    return composed(text.casefold())


def _read_column(file: Path, column: str) -> tuple[pd.Series, pd.DataFrame]:
    """Give the column of the groups, and the other columns."""

    def is_header(row: list[str]) -> bool:
        named = (ID_COLUMN.fullmatch(c) or _folded(c) == _folded(column) for c in row)
        has_two_columns = sum(map(bool, row)) > 1 or (len(row) == 2 and not row[0])
        return has_two_columns and any(named)

    table = read_table(file, is_header)
    names = list(table.columns)
    matches = [i for i, name in enumerate(names) if name == column] or [
        i for i, name in enumerate(names) if _folded(name) == _folded(column)
    ]
    if len(matches) != 1:
        problem = "several columns" if matches else "no column"
        raise ValueError(
            f"{file} has {problem} {column!r}. {did_you_mean(column, names)}"
        )
    others = [i for i in range(len(names)) if i != matches[0]]
    return table.iloc[:, matches[0]], table.iloc[:, others]


def _chosen_names(chosen: str, spellings: Mapping[str, str]) -> list[str]:
    """Split a list of groups, whose names may hold commas, or be typed m2 for m²."""

    def loosely(name: str) -> str:
        return re.sub(r" *, *", ",", unicodedata.normalize("NFKC", _folded(name)))

    known = {loosely(key): key for key in spellings}
    parts, names = [" ".join(part.split()) for part in chosen.split(",")], []
    while parts:
        lengths = (
            n for n in range(len(parts), 1, -1) if loosely(",".join(parts[:n])) in known
        )
        n = next(lengths, 1)
        name, parts = _folded(",".join(parts[:n])), parts[n:]
        names.append(name if name in spellings else known.get(loosely(name), name))
    return list(dict.fromkeys(names))


def _names_of_groups(values: Mapping[str, str], column: str) -> list[str]:
    """List the groups among the subjects' values, of which "NA" may be one."""
    sizes = Counter(map(_folded, values.values()))
    spellings = {_folded(value): value for value in values.values()}
    sure = in_order(name for name in sizes if not is_placeholder(name))
    # One subject is no group. "none" beside 10 and 20 is a dose like the others.
    doubtful = [name for name in sizes if name not in sure and sizes[name] > 1]
    if len(sure) > 1 and not Cells(pd.Series(sure)).words:
        doubtful = [name for name in doubtful if spellings[name] == "none"]
    elif len(sure) > 1 and (odd := [name for name in doubtful if name != "none"]):
        others = ",".join(spellings[name] for name in sure)
        warn(
            f"{spellings[odd[0]]!r} in the column {column!r} was taken for a group. If "
            "it marks a missing value, leave those subjects out with "
            f"{setting('between', f'{column}={others}')}."
        )
    return in_order(sure + doubtful)


def read_groups(between: str, file: Path | None, subjects: Sequence[Subject]) -> Groups:
    """Divide the subjects by ``COLUMN``, or by ``COLUMN=FIRST,SECOND``."""
    column, _, chosen = (part.strip() for part in composed(between).partition("="))
    file = file or _default_file(subjects)
    people = list(dict.fromkeys(subject.person for subject in subjects))
    entries, others = _read_column(file, column)
    values = {}
    for person, rows in rows_of_people(others, entries, people, file).items():
        found = entries.iloc[rows].tolist()
        if len({entry and _folded(entry) for entry in found}) > 1:
            raise ValueError(f"{file} gives {person} several groups: {found}.")
        if found[0]:
            values[person] = found[0]
    spellings = {_folded(value): value for value in reversed(values.values())}
    keys = (
        _chosen_names(chosen, spellings) if chosen else _names_of_groups(values, column)
    )
    absent = {key for key in spellings if is_placeholder(key) and key not in keys}
    if missing := [
        x for x in people if x not in values or _folded(values[x]) in absent
    ]:
        warn(f"{missing} have no {column}, and are left out of the comparison.")
    if len(keys) < 2 or not set(keys) <= set(spellings):
        raise ValueError(
            f"{setting('between')} compares two or more groups, and {column!r} has "
            f"{in_order(spellings.values())}. Choose some as "
            f"{setting('between', column + '=A,B')}."
        )
    members = {
        spellings[key]: [person for person in values if _folded(values[person]) == key]
        for key in keys
    }
    if small := [name for name, group in members.items() if len(group) < 2]:
        raise ValueError(
            f"{setting('between')} needs two subjects in each group, but {small} have "
            f"fewer. Choose other groups as {setting('between', column + '=A,B')}."
        )
    return Groups(column, members)
