"""Joining behavioural logs to a subject's events."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.advice import setting
from ...core.checks import Array, warn
from ...core.joining import in_order, listing
from ...core.wording import counted
from .. import conditions
from ..event_sources import best_source
from ..events import Events
from ..opened import Opened
from ..options import did_you_mean
from ..preparation import Preparation
from .choosing import best_column, best_logs, joined_rows, usable_columns
from .clocks import TRIGGER_ONSET
from .finding import LogFinder, LogTable
from .matching import Fit, fit_column, timelines

#: Columns that could identify someone: these if they are the same in every row,
_PERSONAL = re.compile(
    r"(?i)^(?!block|cond|list|task|trial|stim).*(name|subj|participant|initials|mail"
    r"|phone|address|experimenter|operator|time|start$|clock|path|file|seed|handedness"
    r"|(?<![a-z])(sub|pp|vp|id|age|sex|gender)(?![a-z]))"
)
#: and these always.
_DATES = re.compile(r"(?i:birth|^dob$|(?<![a-z])date)|Date")


@dataclass
class Joined:
    """A file's events with the columns of its logs."""

    events: Events
    has_row: Array
    is_coded: Array  #: the events whose codes occur in the logs
    logs: list[LogTable]
    difference: str
    types: dict[str, object] = field(default_factory=dict)  #: of the logs' columns

    def check(self, trials: Array, path: Path) -> None:
        """Warn of the trials, among these events, that have no row."""
        names = listing([log.name for log in self.logs])
        if len(trials) and not self.has_row[trials].any():
            joined = in_order(set(self.events.names[self.has_row]))
            raise ValueError(
                f"The rows of {names} match the events {joined} of {path.name}, which "
                f"are not the trials. Choose among those with {setting('conditions')}, "
                "or name the log's column of the trials' codes with "
                f"{setting('metadata_column')}."
            )
        kinds = set(self.events.names[trials if len(trials) else self.is_coded])
        is_expected = np.isin(self.events.names, list(kinds)) & ~self.events.is_bad
        if n := (is_expected & ~self.has_row).sum():
            warn(
                f"No row of {names} is certain for {counted(n, 'trial')} of "
                f"{path.name}, whose values from the log are missing. "
                f"{self.difference}".rstrip()
            )

    def restore_types(self, trials: Events) -> None:
        """Make whole numbers whole again, once the events without a row are gone."""
        is_full = trials.metadata.notna().all()
        types = {name: kind for name, kind in self.types.items() if is_full[name]}
        trials.metadata = trials.metadata.astype(types)


def _named_events(events: Events, settings: Preparation) -> Array:
    """Mark the events that the conditions name, if they need no log to do so."""
    chosen = conditions.select(events, replace(settings, y=None))
    are_found = settings.named and all(mask.any() for mask in chosen.masks.values())
    return np.any(chosen.member & bool(are_found), axis=0)


def _is_personal(name: str, column: pd.Series) -> bool:
    return bool(
        _DATES.search(name) or (_PERSONAL.search(name) and column.nunique() < 2)
    )


def _remedy(fit: Fit) -> str:
    """Say what would make a match certain, without asking for what the log has."""
    if fit.timing.doubtful:
        return (
            f"The times in {listing([repr(name) for name in fit.timing.doubtful])} "
            "could be one row off. Rename the column that tells when the triggers were "
            f"sent to {TRIGGER_ONSET!r}; if there is none, delete these columns."
        )
    if fit.timing.is_mistimed:
        return (
            "Its onset times are not those of the triggers. If they mark something "
            "else, delete their column."
        )
    if fit.timing.has_onsets:
        return "Its onset times do not settle it, so delete the rows without an event."
    return (
        f"If so, add a column of the trials' onset times, named {TRIGGER_ONSET!r}, or "
        "delete the rows that have no event."
    )


def _warn_of_assumption(log: LogTable, fit: Fit, path: Path) -> None:
    message = (
        f"Joined {log.name} to {path.name} row by row, because both have {fit.n_rows} "
        "trials. Their codes are too regular to show a shift. Check that both start "
        "with the same trial, and that neither lacks one."
    )
    if fit.timing.doubtful:
        message += f" {_remedy(fit)}"
    elif not fit.timing.has_onsets:
        message += " To make the match certain, add the trials' onset times to the log."
    warn(message)


def _side_by_side(tables: list[pd.DataFrame]) -> dict[str, pd.Series]:
    """Give each column of some logs, with one value for each event that has any."""
    columns = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        column = pd.concat([table[name] for table in tables if name in table])
        columns[name] = column[~column.index.duplicated()]
    return columns


class Logs:
    """Joins logs to each of a subject's files in turn, and no row to two of them."""

    def __init__(self, files: Sequence[Path], settings: Preparation) -> None:
        self.settings, self.finder = settings, LogFinder(files, settings)
        #: The recording that each (log, row) has been joined to.
        self.file_of_row: dict[tuple[object, object], Path] = {}

    def _fits(
        self, log: LogTable, events: Events, opened: Opened, path: Path
    ) -> list[Fit]:
        """Match each column that may hold the codes, in the way that suits it best."""
        chosen, lines = self.settings.metadata_column, timelines(opened, events, path)
        pooled = conditions.select(events, replace(self.settings, y=None)).classes
        for event, code in getattr(opened.inst, "event_id", {}).items():
            if not re.fullmatch(
                r"(Stimulus/)?S?\s*\d+", event
            ):  # MNE's epochs keep the code behind a name
                pooled[str(code)] = [*pooled.get(str(code), []), event]
        fits = []
        for name in log.table.columns:
            options = [
                fit_column(line, len(events), log.table, name, pooled, bool(chosen))
                for line in lines
                if chosen in (None, name)
            ]
            if found := [fit for fit in options if fit]:
                timed = [fit for fit in found if fit.timing.clock]
                fits.append(max(timed or found, key=lambda f: (f.evidence, f.n_joined)))
        return fits

    def _refusal(
        self,
        tried: list[tuple[LogTable, Fit]],
        log: LogTable,
        events: Events,
        path: Path,
    ) -> ValueError:
        columns, chosen = list(log.table.columns), self.settings.metadata_column
        if tried:
            log, fit = max(tried, key=lambda f: (f[1].has_code_name, f[1].n_rows))
            sentences = (
                f"The {fit.n_rows} rows of {log.name} (column {fit.column!r}) cannot "
                f"be matched for certain to the {fit.is_coded.sum()} events of "
                f"{path.name}.",
                fit.difference,
                "Check that it is this recording's log.",
                _remedy(fit),
            )
            return ValueError(" ".join(filter(None, sentences)))
        if chosen and chosen not in columns:
            hint = did_you_mean(chosen, columns)
            return ValueError(f"There is no column {chosen!r} in {log.name}. {hint}")
        return ValueError(
            f"No column of {log.name} holds the events of {path.name}: "
            f"{listing(in_order(set(events.names)), 20)}. Name the column of codes "
            f"with {setting('metadata_column')}, or give the conditions the names that "
            f"the log has, as {setting('conditions', ['standard=1', 'target=2'])}."
        )

    def join(self, opened: Opened, sources: list[Events], path: Path) -> Joined:
        """Join a file's logs to the first source of its events that they match."""
        logs, settings = self.finder.find(path), self.settings
        has_y = any(settings.y in source.metadata for source in sources)
        first = best_source(sources, settings if has_y else replace(settings, y=None))
        named, tried = _named_events(first, settings), []
        for source in [first, *(s for s in sources if s.names is not first.names)]:
            is_renaming = np.array_equal(source.samples, first.samples)
            if named.any() and not is_renaming:
                continue
            wanted, matched = named if is_renaming else np.zeros(len(source), bool), []
            for log in logs:
                fits = self._fits(log, source, opened, path)
                tried += [(log, fit) for fit in fits]
                if usable := usable_columns(fits, log.table):
                    matched.append((log, best_column(usable, wanted, log, path)))
            if matched:
                events = first if is_renaming else source
                unused = [log.name for log in logs]
                return self._add(events, best_logs(matched, path), unused, path)
        raise self._refusal(tried, logs[0], first, path)

    def _claim(self, log: LogTable, fit: Fit, path: Path) -> None:
        """Check that a log's rows are no other file's, and warn of what is doubtful."""
        for row in log.table.index[fit.rows[fit.rows >= 0]]:
            other = self.file_of_row.setdefault((log.path or log.name, row), path)
            if other != path:
                raise ValueError(
                    f"Row {row + 1} of {log.name} matches both {other.name} and "
                    f"{path.name}. Give each recording its own log, named as it is."
                )
        if log.doubt:
            warn(log.doubt)
        if fit.is_assumed:
            _warn_of_assumption(log, fit, path)
        if fit.timing.is_mistimed:
            warn(
                f"The codes of {log.name} match {path.name}, but its onset times do "
                "not. Check that it is not the log of another person or session."
            )

    def _add(
        self,
        events: Events,
        fits: list[tuple[LogTable, Fit]],
        found: list[str],
        path: Path,
    ) -> Joined:
        """Add the logs' columns to the events' own, and note what was done."""
        notes, tables, personal = list(events.notes), [], set()
        needed = self.settings.y, self.settings.groups
        for log, fit in fits:
            self._claim(log, fit, path)
            clock = fit.timing.clock
            how = f"by the codes in {fit.column!r}"
            if clock:
                how += f" and the onsets in {clock!r}"
            elif fit.is_assumed:
                how += ", row by row"
            notes.append(
                f"Joined {fit.n_joined} of the {len(log.table)} rows of {log.name} to "
                f"{path.name}, {how}."
            )
            tables.append(joined_rows(log, fit))
            personal |= {n for n in log.table if _is_personal(n, log.table[n])}
            found.remove(log.name)
        if found:
            notes.append(f"Did not use {listing(found)} for {path.name}.")
        if dropped := sorted(personal - {*needed}):
            notes.append(f"Left out the log's personal columns {', '.join(dropped)}.")
        columns = _side_by_side(tables)
        table = pd.DataFrame(columns).drop(columns=dropped)
        names = {}
        for name in table.columns.intersection(events.metadata.columns):
            names[name] = f"log_{name}"
            while names[name] in (*table, *events.metadata):
                names[name] += "_"
            notes.append(f"The log's column {name!r} is called {names[name]!r}.")
        metadata = events.metadata.join(table.rename(columns=names))
        return Joined(
            replace(events, metadata=metadata, notes=notes),
            np.isin(np.arange(len(events)), table.index),
            np.any([fit.is_coded for _, fit in fits], axis=0),
            [log for log, _ in fits],
            fits[0][1].difference if len(fits) == 1 else "",
            {names.get(name, name): columns[name].dtype for name in table},
        )
