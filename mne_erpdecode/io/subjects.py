"""Which files are analysed together, and whose they are."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import mne

from ..core.advice import setting
from ..core.file_names import printable
from . import bids
from .formats import open_file
from .names import Entry, stem, words
from .people import EACH_FILE, Doubt, find_people, subject_by_pattern, tidy
from .sessions import without_sessions


@dataclass(frozen=True)
class Subject:
    """The recordings that are analysed together, as one row of a study."""

    name: str
    files: tuple[Path, ...]
    person: str  #: rows of one person count once in a group test
    session: str | None = None  #: if sessions are kept apart


@dataclass
class Grouping:
    """A study's subjects, and how their files were told apart."""

    subjects: list[Subject]
    reason: str
    doubt: Doubt | None = None
    is_inferred: bool = False  #: whether files were pooled for their names alone


def _short_names(paths: list[Path]) -> dict[Path, str]:
    """Name each path, with as many parent folders as it takes to tell them apart."""
    names = {}
    for path in paths:
        depth = 1
        while sum(other.parts[-depth:] == path.parts[-depth:] for other in paths) > 1:
            depth += 1
        names[path] = "/".join(path.parts[-depth:])
    return names


def _subject_by_pattern(pattern: str, file: Path, top: Path | None) -> str:
    try:
        name = subject_by_pattern(pattern, file, top)
    except re.error as error:
        raise ValueError(
            f"{setting('subject')} is no regular expression: {error}."
        ) from None
    if not name:
        raise ValueError(
            f"{setting('subject', pattern)} finds no subject in {file}. It must match "
            "the part of every path that names the subject, such as "
            f"{setting('subject', 's[0-9]+')}."
        )
    return name


def _hold_one_condition_each(files: list[Path], conditions: Sequence[str]) -> bool:
    """Tell whether files of epochs each hold a condition that no other does."""
    wanted = {name.casefold() for name in conditions}
    tags = [wanted.intersection(words(stem(file).casefold())) for file in files]
    are_tagged = set(map(len, tags)) == {1} and len(set().union(*tags)) > 1
    seen: set[str] = set()
    with suppress(Exception), mne.use_log_level("error"):  # reading will report it
        for file in files:
            opened = open_file(file, {})
            if opened.is_raw:
                return False
            kinds = set(opened.sources[0].names)
            if not are_tagged and (len(kinds) > 1 or kinds <= seen):
                return False
            seen |= kinds
        return True
    return False


def _split_by_condition(
    entries: Sequence[Entry], conditions: Sequence[str]
) -> dict[Entry, str]:
    """Name the subject of the files that are one recording, saved by condition."""
    groups = defaultdict(list)
    for entry in entries:
        folder, name = entry.path.parent, stem(entry.path)
        if "sub" in entry.labels:
            subject = f"sub-{entry.labels['sub']}"
        else:  # what all its files have in common, such as S01 or exp2_S01
            numbered = [
                word
                for word in words(name)
                if re.search(r"\d", word) and word not in conditions
                if not re.match(r"(?i)(cond|condition|bin|code|event|trig)\d", word)
            ]
            subject = "_".join(numbered)
            if not subject and any(map(str.isdigit, folder.name)):
                subject = folder.name
        groups[folder / subject if subject else entry.path].append(entry)
    pooled = [
        key
        for key, group in groups.items()
        if len(group) > 1
        and _hold_one_condition_each([entry.path for entry in group], conditions)
    ]
    names = _short_names(pooled)
    for key, name in names.items():
        if "sub-" not in name:  # S01_day1 and S01_day2 are one person
            parts = (tidy(without_sessions(part)) for part in name.split("/"))
            names[key] = "/".join(filter(None, parts)) or name
    return {entry: names[key] for key in pooled for entry in groups[key]}


def _as_subjects(owners: Mapping[Entry, tuple[str, str]]) -> list[Subject]:
    """Make a subject of the files that have the same name of a row and of a person."""
    runs: dict[tuple[str, str], list[Path]] = defaultdict(list)
    for entry, owner in owners.items():
        runs[owner].append(entry.path)
    subjects, taken = [], set()
    for (name, person), files in runs.items():
        printed = printable(name)
        while printed in taken:  # names that differ only in what cannot be shown
            printed += "'"
        taken.add(printed)
        person = printed if name == person else person
        subjects.append(Subject(printed, tuple(files), person))
    return subjects


def gather_by_pattern(
    entries: Sequence[Entry], pattern: str, top: Path | None
) -> Grouping:
    """Pool the files in which the user's regular expression finds the same subject."""
    if pattern == EACH_FILE:
        names = _short_names([entry.path for entry in entries])
    else:
        names = {e.path: _subject_by_pattern(pattern, e.path, top) for e in entries}
    subjects = _as_subjects({e: (names[e.path], names[e.path]) for e in entries})
    return Grouping(subjects, f"Subjects follow {setting('subject', pattern)}.")


def gather(
    entries: Sequence[Entry],
    top: Path | None,
    conditions: Sequence[str],
    *,
    has_stages: bool,
    always_name: bool,
) -> Grouping:
    """Pool the runs of BIDS folders, and other files whose names are one person's.

    If the files were chosen among stages, those laid out as in BIDS are pooled too.
    Other files with a sub- label each keep their row.
    """
    roots = {
        entry: root
        for entry in entries
        if entry.in_bids or has_stages
        if (root := bids.root_above(entry.path))
    }
    studies = _short_names(list(dict.fromkeys(roots.values())))
    others = [entry for entry in entries if entry not in roots]
    names = _short_names([entry.path for entry in others])
    split = _split_by_condition(others, conditions)
    unlabelled = [e for e in others if e not in split and "sub" not in e.labels]
    people, doubt = find_people(unlabelled, top, always_name=always_name)
    owners = {}
    for entry in [*people, *(entry for entry in entries if entry not in people)]:
        label = f"sub-{entry.labels['sub']}" if "sub" in entry.labels else None
        if entry in roots:
            study = f"{studies[roots[entry]]}/" if len(studies) > 1 else ""
            owners[entry] = f"{study}{label}", f"{study}{label}"
        else:
            name = people.get(entry) or split.get(entry, names[entry.path])
            owners[entry] = name, label or name
    is_inferred = len(set(people.values())) < len(people)
    if is_inferred:
        reason = (
            "Files whose names differ only in session or run are pooled as one "
            f"person's; {setting('subject', EACH_FILE)} overrides this."
        )
    elif split:
        reason = "Files that hold one condition each are pooled as one person's."
    elif unlabelled:
        reason = "Each file without a sub- label is taken for another person's."
    else:
        reason = "Subjects follow the sub- labels."
    order = {entry.path: i for i, entry in enumerate(entries)}
    subjects = sorted(
        _as_subjects(owners), key=lambda s: min(map(order.__getitem__, s.files))
    )
    return Grouping(subjects, reason, doubt, is_inferred)
