"""The logs of a recording: those that its path, or their own columns, give to it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ...core.advice import setting
from ...core.file_names import printable
from ...core.joining import listing
from ..events import as_text
from ..preparation import Preparation
from .labels import Labels, read_name, with_people
from .owners import Cohort, have_one_number
from .patterns import GivenTable
from .reading import read_log

_SUBJECT_COLUMN = re.compile(r"(?i)(sub|subj|subject|participant|pp|vp)[-_ ]?(id|nr)?")


@dataclass(frozen=True)
class LogTable:
    """The rows of a log that may be a recording's, indexed by their place in it."""

    name: str
    table: pd.DataFrame
    path: Path | None  #: None for a DataFrame
    doubt: str | None = None  #: a warning that it may be somebody else's


@dataclass(frozen=True)
class _Search:
    """What the paths say of one recording's logs."""

    file: Path
    cohort: Cohort
    labels: dict[Path, Labels]  #: of all logs
    paths: list[Path]  #: the logs that may be its own
    is_named: bool  #: whether their paths say so

    @property
    def own(self) -> Labels:
        """The recording's labels."""
        return self.cohort.labels[self.file]


def _search(file: Path, settings: Preparation) -> _Search:
    given = settings.metadata or []
    named, cohort, labels = settings.owners.look_up(given, file)
    logs = list(named)
    found = [i for i, has_its_name in enumerate(named.values()) if has_its_name]
    found = found or cohort.own(file, labels)
    if not (is_named := bool(found)):
        unowned = (i for i, log in enumerate(labels) if not cohort.is_known(log))
        found = cohort.fitting(file, labels, unowned)
        # A lone file may hold all subjects, unless it is named for a namesake.
        if len(logs) == 1:
            is_namesakes = have_one_number(cohort.labels[file], labels[0])
            found = [0] if str(logs[0]) in given or not is_namesakes else []
    paths = [logs[i] for i in found]
    return _Search(file, cohort, dict(zip(logs, labels)), paths, is_named)


def logs_of(files: Sequence[Path], settings: Preparation) -> list[Path]:
    """List the log files that may bear on a subject's recordings, without reading."""
    found = (_search(file, settings).paths for file in files if settings.metadata)
    return list(dict.fromkeys(log for logs in found for log in logs))


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    return table[name].dropna().map(as_text)


def _alternates(column: pd.Series) -> bool:
    """Tell whether a column changes from trial to trial, as a stimulus does."""
    n_stretches = (column != column.shift()).sum()
    return n_stretches > min(4 * column.nunique(), len(column) // 2 + 1)


def _people(table: pd.DataFrame, is_named: bool) -> pd.Series | None:
    """Give a log's column of subjects as text, and not that of its sentences."""
    found = []
    for name in filter(_SUBJECT_COLUMN.fullmatch, table):
        column = _column(table, name)
        is_numbered = any(re.search(r"\d", cell) for cell in column.unique())
        signs = is_numbered, not _alternates(column)
        # OpenSesame's subject is 0 unless it was set.
        if (column != "0").any() and (all(signs) if is_named else any(signs)):
            found.append(((*signs[::-1], column.nunique()), column))
    return max(found, key=lambda entry: entry[0])[1] if found else None


def _counted(table: pd.DataFrame, *names: str) -> pd.Series:
    """Give a log's column of sessions or runs, spelt as the labels of a path are."""
    for name in (n for wanted in names for n in table if n.lower() == wanted):
        cells = _column(table, name)
        labels = {cell: read_name(cell) for cell in cells.unique()}
        return cells.map(
            lambda c, of=labels: of[c].session or of[c].run or c.lower().lstrip("0")
        )
    return pd.Series(dtype=object)


def _without_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """Drop rows that were written twice, in a log whose rows otherwise all differ."""
    text = table.astype(str).fillna("")
    distinct = table[(text != text.shift()).any(axis=1)]
    are_rare = len(distinct) > 0.8 * len(table)
    return distinct if are_rare and not distinct.duplicated().any() else table


def _rows(log: LogTable, is_kept: pd.Series) -> LogTable:
    return replace(log, table=log.table.loc[is_kept.index[is_kept]])


def _doubted(log: LogTable, why: str, file: Path) -> LogTable:
    doubt = (
        f"{log.name} {why}, and was joined to {file.name}. Check that it is this "
        "person's log."
    )
    return replace(log, doubt=log.doubt or doubt)


class LogFinder:
    """Finds and reads the logs of each of a subject's files."""

    def __init__(self, files: Sequence[Path], settings: Preparation) -> None:
        self.files, self.settings, self.given = files, settings, settings.metadata or []
        self._tables: dict[Path, pd.DataFrame] = {}
        self._reasons: list[str] = []  # why logs were turned down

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

    def _is_chosen(self, log: LogTable) -> bool:
        """Tell whether the user has given this very log for this one subject."""
        is_listed = not log.path or str(log.path) in self.given
        return self.settings.is_one_subject and is_listed

    def _by_subject(
        self, log: LogTable, search: _Search
    ) -> tuple[LogTable, bool] | None:
        """Keep a recording's rows, and tell whether the log names its subject."""
        file, cohort, own = search.file, search.cohort, search.own
        name = search.labels[log.path] if log.path else None
        is_named = search.is_named and name is not None
        people = _people(log.table, is_named)
        cells = [] if people is None else list(people.unique())
        labels = with_people(list(map(read_name, cells)), cohort.persons)
        mine = [cells[i] for i in cohort.own(file, labels)]
        mine += [c for c in cells if mine and c.lstrip("0") == mine[0].lstrip("0")]
        if people is not None and mine and len(set(mine)) < len(cells):
            return _rows(log, people.isin(mine)), True
        is_against = bool(name and not is_named) and (
            bool(name and name.person and own.person and not mine)
            or not cohort.fitting(file, [name or own], [0])
        )
        names_others = len(cells) > 1 or (cells and labels[0].person and own.person)
        if people is not None and names_others and not mine:
            why = f"has {listing(cells, 3)} in its column {people.name!r}"
            is_typo = is_named and not any(map(cohort.is_known, labels))
            has_its_name = name is not None and name.stem == own.stem
            if len(cells) == 1 and (is_typo or has_its_name or self._is_chosen(log)):
                return _doubted(log, why, file), is_named
            self._reasons.append(f"{log.name} {why}.")
            return None
        if is_against and self._is_chosen(log):
            return _doubted(log, "may be named for another recording", file), False
        return None if is_against else (log, is_named or bool(mine))

    def _by_session(self, logs: list[LogTable], search: _Search) -> list[LogTable]:
        """Keep the logs, and the rows, of a recording's session."""
        own, is_other = search.own, search.cohort.is_other_session
        columns = [_counted(log.table, "session") for log in logs]
        # PsychoPy's session stays 001 unless somebody changes it.
        is_unset = len(logs) > 1 and all(set(column) == {"1"} for column in columns)
        kept = []
        for log, column in zip(logs, columns):
            name = search.labels[log.path] if log.path else None
            sessions = [s for s in column.unique() if not is_other(own, s)]
            if sessions and len(sessions) < column.nunique():
                kept.append(_rows(log, column.isin(sessions)))
            elif name and (name.session or name.stem == own.stem):
                kept.append(log)
            elif sessions or column.empty:
                is_told = bool(sessions and own.session) or len(logs) > 1
                kept.append(log if is_told else self._if_shared(log, search))
            else:
                why = f"has the session {listing(list(column.unique()))}"
                self._reasons.append(f"{log.name} {why}.")
                if is_unset or self._is_chosen(log):
                    kept.append(_doubted(log, why, search.file))
        return kept

    def _if_shared(self, log: LogTable, search: _Search) -> LogTable:
        """Doubt a log that may as well be another session's or another person's."""
        cohort, own = search.cohort, search.own
        if not (log.path and search.is_named) or self._is_chosen(log):
            return log
        # With nobody to compare it to, S1_3 may be person 3 in session 1.
        is_alone = len({number.value for number in cohort.persons}) == 1
        is_unsure = any(len(n.digits) == 1 and not n.is_certain for n in cohort.persons)
        logged = {name.person.value for name in search.labels.values() if name.person}
        unmatched = own.others - search.labels[log.path].others
        if is_alone and is_unsure and unmatched & logged:
            return _doubted(log, "has only one of the recording's numbers", search.file)
        for path in cohort.namesakes(search.file):
            other, name = cohort.labels[path], search.labels[log.path]
            dates = [[w for w in side.words if w.isdigit()] for side in (own, other)]
            differs = (own.session, own.others) != (other.session, other.others)
            is_read = path in self.files or path in cohort.people
            is_rival = (differs or dates[0] != dates[1]) and not is_read
            if is_rival and cohort.own(path, [name]):
                return _doubted(log, f"may as well be that of {path.name}", search.file)
        return log

    def _by_run(self, log: LogTable, search: _Search) -> LogTable:
        """Of the one log that spans all of a subject's runs, keep one run's rows."""
        column = _counted(log.table, "run", "block")
        if len(self.files) < 2 or column.empty:
            return log
        searches = [_search(file, self.settings) for file in self.files]
        is_shared = all(other.paths == search.paths for other in searches)
        if is_shared and {other.own.run for other in searches} == set(column):
            return _rows(log, column == search.own.run)
        return log

    def _unnamed(self, logs: list[LogTable], search: _Search) -> list[LogTable]:
        """Take logs that name nobody, if there is just one or the user chose them."""
        if len(logs) > 1 and not all(map(self._is_chosen, logs)):
            return []
        if len(logs) == len(self.files):  # one for each run, in order
            logs = [logs[list(self.files).index(search.file)]]
        has_company = search.cohort.labels.keys() - set(self.files)
        if not (logs and has_company) or self._is_chosen(logs[0]):
            return logs
        doubt = (
            f"Nothing says whose log {logs[0].name} is, and everybody may have had the "
            "same codes. Put the subject in its name, or in a column 'subject'."
        )
        return [replace(logs[0], doubt=doubt)]

    def find(self, file: Path) -> list[LogTable]:
        """Give the logs that may be a recording's; raise if there is none."""
        if reason := self.settings.owners.refused.get(file):
            raise ValueError(reason)
        search, self._reasons = _search(file, self.settings), []
        tables = [entry.table for entry in self.given if isinstance(entry, GivenTable)]
        logs = self._read(search.paths) + [
            LogTable(f"DataFrame {i}" if tables[1:] else "the DataFrame", table, None)
            for i, table in enumerate(tables, 1)
        ]
        judged = list(filter(None, (self._by_subject(log, search) for log in logs)))
        logs = [log for log, is_own in judged if is_own]
        logs = logs or self._unnamed([log for log, _ in judged], search)
        if not (logs := self._by_session(logs, search)):
            raise ValueError(self._why_none(search))
        if len(logs) == 1:
            logs = [self._by_run(logs[0], search)]
        return [replace(log, table=_without_repeats(log.table)) for log in logs]

    def _why_none(self, search: _Search) -> str:
        names, file = [printable(path.name) for path in search.labels], search.file
        names += [entry for entry in self.given if isinstance(entry, GivenTable)]
        if not names:
            shown = listing([entry.removeprefix("{folder}/") for entry in self.given])
            return (
                f"There is no log {shown} for {file.name}. Give {setting('metadata')} "
                "a file, a folder, or a pattern such as logs/*.csv."
            )
        reasons = "".join(f"{reason} " for reason in self._reasons[:2])
        return (
            f"No log has the subject, session and run of {file.name}; there are "
            f"{listing(names)}. {reasons}Name its log as the recording is named, with "
            "any group that its folder names, or leave that recording out."
        )
