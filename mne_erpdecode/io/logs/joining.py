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
from .finding import LogFinder, LogTable
from .matching import CODE_COLUMN, Fit, fit_column, timelines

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


def _best_column(fits: list[Fit], named: Array, log: LogTable, path: Path) -> Fit:
    """Choose among the columns that fit; raise if two give different joins."""

    def rank(fit: Fit) -> tuple[bool, bool]:
        return bool((fit.rows[named] >= 0).any()), bool(CODE_COLUMN.search(fit.column))

    fits = [fit for fit in fits if rank(fit) == max(map(rank, fits))]
    best = max(fits, key=lambda fit: (fit.evidence == np.inf, fit.n_joined))
    for fit in fits:
        both = (fit.rows >= 0) & (best.rows >= 0)
        is_as_sure = fit.evidence == np.inf or best.evidence < np.inf
        contradicts = is_as_sure and (fit.rows != best.rows)[both].any()
        if contradicts or (not both.any() and 2 * fit.n_joined > best.n_joined):
            raise ValueError(
                f"The columns {best.column!r} and {fit.column!r} of {log.name} match "
                f"different events of {path.name}. Name the one with the trials' "
                f"codes, as {setting('metadata_column', best.column)}."
            )
    return best


def _values(log: LogTable, fit: Fit) -> pd.DataFrame:
    """Give the rows that were joined, indexed by their events."""
    events = np.flatnonzero(fit.rows >= 0)
    return log.table.iloc[fit.rows[events]].set_axis(events)


def _combine(
    fits: list[tuple[LogTable, Fit]], path: Path
) -> list[tuple[LogTable, Fit]]:
    """Keep the logs of successive parts, and leave out copies and aborted ones."""
    kept: list[tuple[LogTable, Fit]] = []
    for log, fit in sorted(fits, key=lambda f: (not f[1].clock, -f[1].n_joined)):
        rivals = [k for k in kept if ((k[1].rows >= 0) & (fit.rows >= 0)).any()]
        for other, chosen in rivals:
            is_worse = fit.n_joined < 0.9 * chosen.n_joined
            if is_worse or (chosen.clock and fit.is_mistimed):
                continue
            a, b = _values(log, fit).align(_values(other, chosen), join="inner")
            if not a.astype(str).equals(b.astype(str)):
                raise ValueError(
                    f"Both {other.name} and {log.name} match the same events of "
                    f"{path.name}. Give {setting('metadata')} a pattern that leaves "
                    "out the wrong log, or move that log away."
                )
        if not rivals:
            kept.append((log, fit))
    return kept


class Logs:
    """Joins logs to each of a subject's files in turn, and no row to two of them."""

    def __init__(self, files: Sequence[Path], settings: Preparation) -> None:
        self.settings, self.finder = settings, LogFinder(files, settings)
        self._file_of_row: dict[tuple[object, object], Path] = {}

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
                fits.append(
                    max(found, key=lambda f: (bool(f.clock), f.evidence, f.n_joined))
                )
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
            log, fit = max(
                tried,
                key=lambda f: (bool(CODE_COLUMN.search(f[1].column)), f[1].n_rows),
            )
            return ValueError(
                f"The {fit.n_rows} rows of {log.name} (column {fit.column!r}) cannot "
                f"be matched for certain to the {fit.is_coded.sum()} events of "
                f"{path.name}. {fit.difference} Check that it is this recording's log. "
                "If so, add a column of the trials' onset times, or delete the rows "
                "that have no event."
            )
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
                if usable := [fit for fit in fits if fit.is_usable]:
                    matched.append((log, _best_column(usable, wanted, log, path)))
            if matched:
                events = first if is_renaming else source
                unused = [log.name for log in logs]
                return self._add(events, _combine(matched, path), unused, path)
        raise self._refusal(tried, logs[0], first, path)

    def _claim(self, log: LogTable, fit: Fit, path: Path) -> None:
        """Check that a log's rows are no other file's, and warn of what is doubtful."""
        for row in log.table.index[fit.rows[fit.rows >= 0]]:
            other = self._file_of_row.setdefault((log.path or log.name, row), path)
            if other != path:
                raise ValueError(
                    f"Row {row + 1} of {log.name} matches both {other.name} and "
                    f"{path.name}. Give each recording its own log, named as it is."
                )
        if log.doubt:
            warn(log.doubt)
        if fit.is_mistimed:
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
            onsets = f" and the onsets in {fit.clock!r}" if fit.clock else ""
            notes.append(
                f"Joined {fit.n_joined} of the {len(log.table)} rows of {log.name} to "
                f"{path.name}, by the codes in {fit.column!r}{onsets}."
            )
            tables.append(_values(log, fit))
            personal |= {n for n in log.table if _is_personal(n, log.table[n])}
            found.remove(log.name)
        if found:
            notes.append(f"Did not use {listing(found)} for {path.name}.")
        if dropped := sorted(personal - {*needed}):
            notes.append(f"Left out the log's personal columns {', '.join(dropped)}.")
        table = pd.concat(tables).drop(columns=dropped)
        names = {}
        for name in table.columns.intersection(events.metadata.columns):
            names[name] = f"log_{name}"
            while names[name] in (*table, *events.metadata):
                names[name] += "_"
            notes.append(f"The log's column {name!r} is called {names[name]!r}.")
        table = table.rename(columns=names)
        metadata = events.metadata.join(table)
        return Joined(
            replace(events, metadata=metadata, notes=notes),
            np.isin(np.arange(len(events)), table.index),
            np.any([fit.is_coded for _, fit in fits], axis=0),
            [log for log, _ in fits],
            fits[0][1].difference if len(fits) == 1 else "",
            dict(table.dtypes),
        )
