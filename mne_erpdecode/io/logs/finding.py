"""The logs that may be a recording's. Trigger codes never choose between people."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ...core.advice import setting
from ...core.file_names import printable
from ...core.joining import listing
from ..events import as_text
from ..names import DATATYPES
from ..preparation import Preparation
from .labels import Labels, labels_of, labels_of_text, own_logs, telling_words
from .patterns import GivenTable, files_named
from .reading import read_log

_SUBJECT_COLUMN = re.compile(r"(?i)(sub|subj|subject|participant|pp|vp)[-_ ]?(id|nr)?")


@dataclass(frozen=True)
class LogTable:
    """The rows of a log that may be a recording's, indexed by their place in it."""

    name: str
    table: pd.DataFrame
    path: Path | None  #: None for a DataFrame
    doubt: str | None = None  #: a warning that it may be somebody else's


def _shares_its_number(recording: Path, own: Labels) -> bool:
    """Tell whether another person has this number, as with ctl01 and pat01."""
    others = map(labels_of, recording.parent.glob(f"*{recording.suffix}"))
    return bool(own.prefix) and any(
        other.subject == own.subject and other.prefix not in ("", own.prefix)
        for other in others
    )


def _candidates(recording: Path, given: Sequence[str]) -> tuple[list[Path], bool]:
    """Give the files that may be a recording's logs, and whether their paths say so."""
    named = files_named(given, recording)
    if certain := [file for file, has_its_name in named.items() if has_its_name]:
        return certain, True
    own, labels = labels_of(recording), {file: labels_of(file) for file in named}
    files = list(named)
    if indices := own_logs(own, list(labels.values())):
        logs = [files[i] for i in indices]
        if _shares_its_number(recording, own):
            logs = [log for log in logs if own.prefix in labels[log].words]
        return logs, True
    unlabelled = [f for f in files if not (labels[f].subject and own.subject)]
    words = telling_words(own, (labels[file] for file in unlabelled))
    fitting = [file for file in unlabelled if words <= labels[file].words]
    if not fitting:  # a lone file may hold all subjects, whatever its name
        return (files if len(files) == 1 else []), False
    # Where people have names, the paths differ in nothing but those.
    spare = {(labels[f].subject, labels[f].words - own.words) for f in fitting}
    return fitting, bool(words) and not own.subject and len(spare) == 1


def logs_of(files: Sequence[Path], settings: Preparation) -> list[Path]:
    """List the log files that may bear on a subject's recordings, without reading."""
    found = (_candidates(file, settings.metadata or [])[0] for file in files)
    return list(dict.fromkeys(log for logs in found for log in logs))


def _people(table: pd.DataFrame) -> pd.Series | None:
    """Give a log's column of subjects as text."""
    columns = [
        table[name].dropna() for name in table if _SUBJECT_COLUMN.fullmatch(name)
    ]
    column = max(columns, key=pd.Series.nunique, default=None)
    if column is None or column.empty:
        return None
    return column.map(as_text).reindex(table.index)


def _is_person(cell: str, recording: Labels) -> bool:
    labels = labels_of_text(cell)
    if labels.subject and recording.subject:
        return recording.is_subject_of(labels)
    return bool(labels.words) and labels.words <= recording.words


def _own_rows(table: pd.DataFrame, files: Sequence[Path], file: Path) -> pd.DataFrame:
    """Of a log of several sessions or runs, keep those of one of a subject's files."""
    own, runs = labels_of(file), {labels_of(other).run for other in files}
    for name in table:
        if name.lower() in ("session", "run", "block"):
            values = table[name].map(lambda cell: as_text(cell).lower().lstrip("0"))
            present = set(values[table[name].notna()])
            if name.lower() == "session" and own.session in present:
                table = table[values == own.session]
            elif name.lower() != "session" and len(files) > 1 and runs == present:
                table = table[values == own.run]
    return table


def _without_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """Drop rows that were written twice, in a log whose rows otherwise all differ."""
    text = table.astype(str).fillna("")
    distinct = table[(text != text.shift()).any(axis=1)]
    are_rare = len(distinct) > 0.8 * len(table)
    return distinct if are_rare and not distinct.duplicated().any() else table


def _has_company(recording: Path, files: Sequence[Path], log: Path | None) -> bool:
    """Tell whether other recordings lie as near to a log as these do."""
    pattern, folder = f"*{recording.suffix}", recording.parent
    others = set(folder.glob(pattern))
    if log is None or folder not in log.parents:
        depth = 1 + (folder.name in DATATYPES) + folder.parent.name.startswith("ses-")
        with suppress(OSError, IndexError):
            others |= set(folder.parents[depth - 1].glob("*/" * depth + pattern))
    return bool(others - set(files))


class LogFinder:
    """Finds and reads the logs of each of a subject's files."""

    def __init__(self, files: Sequence[Path], settings: Preparation) -> None:
        self.files, self.given = files, settings.metadata or []
        self.is_for_one = settings.is_one_subject
        self._tables: dict[Path, pd.DataFrame] = {}

    def _read(self, paths: list[Path]) -> list[LogTable]:
        """Read those files that are tables; raise if none is."""
        errors = []
        for path in paths:
            try:
                if path not in self._tables:
                    self._tables[path] = read_log(path)
            except ValueError as error:
                errors.append(error)
        if errors and len(errors) == len(paths):
            raise errors[0]
        readable = filter(self._tables.__contains__, paths)
        return [LogTable(printable(p.name), self._tables[p], p) for p in readable]

    def _by_subject(
        self, log: LogTable, file: Path, is_named: bool
    ) -> tuple[LogTable, bool] | None:
        """Keep a recording's rows, and tell whether the log names its subject."""
        own, people = labels_of(file), _people(log.table)
        cells = [] if people is None else list(people.dropna().unique())
        mine = [cell for cell in cells if _is_person(cell, own)]
        if people is not None and len(cells) > 1:
            if len(mine) > 1:  # as P01 and C01
                mine = [c for c in mine if labels_of_text(c).prefix == own.prefix]
            if len(mine) != 1:
                return None
            return replace(log, table=log.table[people == mine[0]]), True
        in_path = labels_of(log.path).subject if log.path and not is_named else None
        # OpenSesame's subject is 0 unless it was set.
        other = in_path or next((c for c in cells if labels_of_text(c).subject), "0")
        if own.subject and other != "0" and not (mine and not in_path):
            if not (is_named or self.is_for_one):
                return None
            doubt = (
                f"{log.name} names the subject {other!r}, and was joined to "
                f"{file.name}. Check that it is this person's log."
            )
            log = replace(log, doubt=doubt)
        return log, is_named or bool(mine and not log.doubt)

    def find(self, file: Path) -> list[LogTable]:
        """Give the logs that may be a recording's; raise if there is none."""
        paths, is_named = _candidates(file, self.given)
        tables = [entry.table for entry in self.given if isinstance(entry, GivenTable)]
        logs = self._read(paths) + [
            LogTable(f"DataFrame {i}" if tables[1:] else "the DataFrame", table, None)
            for i, table in enumerate(tables, 1)
        ]
        judged = [
            self._by_subject(log, file, is_named and bool(log.path)) for log in logs
        ]
        logs = [log for log, is_own in filter(None, judged) if is_own]
        unnamed = [log for log, _ in filter(None, judged)]
        are_listed = all(not log.path or str(log.path) in self.given for log in unnamed)
        if not logs and (len(unnamed) == 1 or (self.is_for_one and are_listed)):
            logs = [self._doubted(log, file) for log in unnamed]
            if len(logs) == len(self.files):  # one for each run, in order
                logs = [logs[list(self.files).index(file)]]
        if not logs:
            raise ValueError(self._why_none(file))
        return [
            replace(log, table=_without_repeats(_own_rows(log.table, self.files, file)))
            for log in logs
        ]

    def _doubted(self, log: LogTable, file: Path) -> LogTable:
        if self.is_for_one or not _has_company(file, self.files, log.path):
            return log
        doubt = (
            f"Nothing says whose log {log.name} is, and everybody may have had the "
            "same codes. Put the subject in its name, or in a column 'subject'."
        )
        return replace(log, doubt=doubt)

    def _why_none(self, file: Path) -> str:
        names = [printable(path.name) for path in files_named(self.given, file)]
        names += [entry for entry in self.given if isinstance(entry, GivenTable)]
        if not names:
            shown = listing([entry.removeprefix("{folder}/") for entry in self.given])
            return (
                f"There is no log {shown} for {file.name}. Give {setting('metadata')} "
                "a file, a folder, or a pattern such as logs/*.csv."
            )
        return (
            f"No log has the subject, session and run of {file.name}; there are "
            f"{listing(names)}. Name its log as the recording is named, or leave that "
            "recording out."
        )
