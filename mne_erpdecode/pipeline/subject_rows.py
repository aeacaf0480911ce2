"""Finding each subject's rows in a table of participants."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..core.advice import setting
from ..core.checks import warn
from ..io.names import same_label

ID_COLUMN = re.compile(r"(?i)(participant|subject|subj|sub)([ _-]?(id|nr|no\.?))?|id")
_REMEDY = "Give the column that holds the subjects the name participant_id."


def _plain(label: str) -> str:
    """Spell a label for matching: sub-Müller as müller, and 7.0 as 7."""
    label = unicodedata.normalize("NFKC", label.casefold()).replace("\u200b", "")
    return re.sub(r"^(\d+)\.0$", r"\1", label.removeprefix("sub-"))


def _stands_for(person: str, label: str) -> bool:
    """Tell whether a table's label stands for a subject, who may be named by a file."""
    name = person.rpartition("/")[2]
    starts = (name[: end.start()] for end in re.finditer(r"[-_. ]", name))
    folders = person.split("/")[:-1]
    return any(same_label(label, candidate) for candidate in (name, *starts, *folders))


@dataclass
class _Column:
    """A column that may hold the subjects' labels."""

    name: str
    cells: list[str]
    rows: dict[str, list[int]]  #: of each subject that it names

    @classmethod
    def match(cls, column: pd.Series, people: Sequence[str]) -> "_Column":
        cells = [cell or "" for cell in column]
        labels, names = list(map(_plain, cells)), list(map(_plain, people))
        ends = [label.lstrip("0") for label in labels]
        rows = {}
        for person, name in zip(people, names):
            near = [i for i, end in enumerate(ends) if labels[i] and end in name]
            same = [i for i in near if same_label(name, labels[i])]
            if same:  # if 01 and 1 are two subjects, neither has the other's row
                found = [i for i in same if labels[i] == name or labels[i] not in names]
            else:
                found = [i for i in near if _stands_for(name, labels[i])]
            if found:
                rows[person] = found
        return cls(str(column.name), cells, rows)

    @property
    def name_rank(self) -> int:
        """How clearly its header names the subjects: "subject", "id", or not at all."""
        return (
            1 if self.name.lower() == "id" else 2 * bool(ID_COLUMN.fullmatch(self.name))
        )

    @property
    def has_labels(self) -> bool:
        """Whether it holds labels such as sub-04 or 04, which no row number can be."""
        cells = [self.cells[rows[0]] for rows in self.rows.values()] or self.cells
        return not all(re.fullmatch(r"|(0|[1-9]\d*)(\.\d+)?", x) for x in cells)

    @property
    def counts_rows(self) -> bool:
        """Whether it holds just the numbers of the rows."""
        n = len(self.cells)
        return any(self.cells == list(map(str, range(i, i + n))) for i in (0, 1))

    def is_clearer_than(self, other: "_Column") -> bool:
        """Tell whether its header or its cells are clearer, and neither is less so."""
        if self.has_labels == other.has_labels:
            return self.name_rank > other.name_rank
        return self.has_labels and self.name_rank >= other.name_rank


def _candidates(columns: list[_Column]) -> list[_Column]:
    """Give the columns with an equal claim to hold the subjects, the fullest first."""
    standard = [x for x in columns if x.name.lower() == "participant_id" and x.rows]
    if standard:
        return standard
    if any(column.name_rank for column in columns):  # so no age passes for a subject
        columns = [x for x in columns if x.name_rank or x.has_labels]
    most = max(len(column.rows) for column in columns)
    # A column of sub-05, sub-06 and so on holds subjects, even if none of them is here.
    likely = [
        x
        for x in columns
        if 2 * len(x.rows) >= most or all(cell.startswith("sub-") for cell in x.cells)
    ]
    clearest = [x for x in likely if not any(y.is_clearer_than(x) for y in likely)]
    best, *others = sorted(clearest, key=lambda column: -len(column.rows))
    return [best, *(x for x in others if x.has_labels or len(x.rows) == len(best.rows))]


def _number_pattern(people: Sequence[str], cells: Sequence[str]) -> str | None:
    """Find a regular expression that names the subjects by a column's numbers."""
    for prefix in re.findall(r"([^\W\d_]*[-_ ]?)[0-9]+", people[0]):
        pattern = f"{prefix}([0-9]+)"
        numbers = {match[1] for name in people if (match := re.search(pattern, name))}
        if len(numbers) == len(people) and all(
            any(same_label(number, _plain(cell)) for cell in cells)
            for number in numbers
        ):
            return pattern
    return None


def rows_of_people(
    table: pd.DataFrame, entries: pd.Series, people: Sequence[str], file: Path
) -> dict[str, list[int]]:
    """Give each subject's rows, by the column whose labels match the subjects.

    Several columns may match, if they lead to the same ``entries``.
    """
    columns = [_Column.match(column, people) for _, column in table.items()]
    best, *rivals = _candidates(columns or [_Column.match(entries, [])])
    if absent := [person for person in people if person not in best.rows]:
        raise ValueError(
            f"{file} has no row for {absent}; its column {best.name!r} holds "
            f"{best.cells[:5]} and so on. Add them, or name the subjects with "
            f"{setting('subject', _number_pattern(people, best.cells) or ...)}."
        )
    for rival in rivals:
        for person in rival.rows:
            found = [entries.iloc[x.rows[person]].tolist() for x in (best, rival)]
            if set(found[0]) != set(found[1]):
                raise ValueError(
                    f"In {file}, both {best.name!r} and {rival.name!r} match the "
                    f"subjects, but one gives {person} {found[0]} and the other "
                    f"{found[1]}. {_REMEDY}"
                )
    if not (best.name_rank or best.has_labels or rivals) and (
        best.counts_rows or best is not columns[0]
    ):
        warn(
            f"In {file.name}, only the numbers under {best.name!r} match the subjects, "
            f"so they were taken for the subjects' numbers. {_REMEDY}"
        )
    return best.rows
