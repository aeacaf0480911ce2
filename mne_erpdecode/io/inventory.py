"""What each file of an input is, and whether it is read."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

from ..core.advice import setting
from ..core.checks import warn
from ..core.joining import in_order, listing
from ..core.paths import common_folder, expand, shown
from . import bids
from .files import is_recording, main_file, precedence
from .folders import LeftOut, Search
from .names import NON_PERSONS, Entry, Stage, describe, same_label, words
from .subjects import Subject, gather


class SeveralStages(ValueError):
    """The names do not tell which version of the recordings is the last."""

    def __init__(self, stages: list[str]) -> None:
        super().__init__(stages)
        self.stages = stages

    def __str__(self) -> str:
        return (
            f"The same recordings are there at several stages: {self.stages}. Choose "
            f"one with {setting('stage')}."
        )


@dataclass(frozen=True)
class Choice:
    """Which files to read, and which to pool."""

    subject: str | None = None  #: a regular expression
    task: str | None = None
    session: str | None = None
    stage: str | None = None
    conditions: Sequence[str] = ()  #: these may also occur in the files' names


@dataclass
class Inventory:
    """The files that are read, by subject, and all the others with their reasons."""

    top: Path | None  #: the folder that holds them all, unless they are on two drives
    entries: list[Entry]
    left_out: list[LeftOut]
    subjects: list[Subject] = field(default_factory=list)

    def labels(self, key: str) -> list[str]:
        """List the tasks, sessions or the like of the files that are read."""
        return in_order({e.labels[key] for e in self.entries if key in e.labels})

    def keep(self, reason: Callable[[Entry], str | None]) -> None:
        """Leave out each file for which ``reason`` gives a text; keep the others."""
        reasons = {entry: reason(entry) for entry in self.entries}
        self.left_out += [LeftOut(e.path, text) for e, text in reasons.items() if text]
        self.entries = [entry for entry, text in reasons.items() if not text]

    def by_session(self) -> None:
        """Give each session of a subject a row of its own."""
        sessions = {entry.path: entry.labels.get("ses") for entry in self.entries}
        if unnamed := [path for path, session in sessions.items() if not session]:
            raise ValueError(
                f"{setting('within', 'session')} needs ses-LABEL in every file's path, "
                f"unlike in {self.relative_name(unnamed[0])}. Rename the files, or "
                "leave that one out."
            )
        if len(self.labels("ses")) < 2:
            raise ValueError(
                f"{setting('within', 'session')} needs at least two sessions."
            )
        rows = []
        for subject, session in product(self.subjects, self.labels("ses")):
            name, tag = subject.name, f"ses-{session}"
            if files := tuple(f for f in subject.files if sessions[f] == session):
                name = name if tag in name else f"{name}_{tag}"
                rows.append(Subject(name, files, subject.person, session))
        self.subjects = rows

    def relative_name(self, path: Path) -> str:
        """Give a path relative to the top folder, for messages."""
        return shown(path, self.top)

    def reasons(self, *, lost: bool | None = None) -> dict[str, list[str]]:
        """List what is left out, by reason; ``lost`` filters by ``is_lost``."""
        names = defaultdict(list)
        for skipped in self.left_out:
            if lost in (None, skipped.is_lost):
                names[skipped.reason].append(self.relative_name(skipped.path))
        return names

    def losses(self) -> list[str]:
        """Say what is left out although no other file holds its trials."""
        lost = self.reasons(lost=True).items()
        return [f"Not read: {', '.join(names)} ({reason})." for reason, names in lost]

    def summary(self) -> list[str]:
        """Say what is left out without any loss, in one line for each reason."""
        skipped = self.reasons(lost=False).items()
        return [f"Not read: {listing(names, 3)} ({why})." for why, names in skipped]


def _search(inputs: Sequence[Path], stage: str | None) -> tuple[Search, Path | None]:
    search, tops = Search(derivatives=stage is not None), []
    for path in (match for name in inputs for match in expand(name)):
        if path.is_dir() and not is_recording(path):
            in_folder = Search(search.derivatives)
            in_folder.add(path)
            if not in_folder.recordings:
                raise ValueError(f"The folder {path} holds no recordings.")
            search.recordings |= in_folder.recordings
            search.left_out += in_folder.left_out
            tops.append(path)
        else:  # a recording, or a sidecar that stands for those that it describes
            files = [] if is_recording(path) else bids.recordings_for(path)
            for file in files or [path]:
                search.recordings.setdefault(file, len(files) > 1)
            tops.append(path.parent)
    return search, common_folder(tops)


def _choose_label(inventory: Inventory, key: str, name: str, wanted: str) -> None:
    labels, chosen = inventory.labels(key), []
    for label in map(str.strip, wanted.split(",")):
        matches = [other for other in labels if same_label(other, label)]
        if not matches:
            raise ValueError(
                f"No recording has {setting(name, label)}. There are: {labels}."
            )
        chosen += [label] if label in labels else matches
    reason = f"not of {setting(name, wanted)}"
    inventory.keep(lambda entry: None if entry.labels.get(key) in chosen else reason)


def _versions(entries: Sequence[Entry]) -> dict[Entry, list[Entry]]:
    """Map each file to all versions of its recording, itself included."""
    groups = defaultdict(list)
    for entry in entries:
        groups[entry.rest, entry.labels.get("sub")].append(entry)
    return {
        entry: [other for other in group if other.is_version_of(entry)]
        for group in groups.values()
        for entry in group
    }


def _stage_names(stages: Iterable[Stage]) -> list[str]:
    return in_order(set(map(str, stages)))


def _named_stages(stages: set[Stage], wanted: str) -> set[Stage]:
    """Give the stages that are called so, or else those that have all its words."""
    steps = Stage(_stage_words(wanted)).steps
    matches = {stage for stage in stages if str(stage) == wanted.lower()}
    if not matches:
        for stage in stages:
            has_all_words = steps <= stage.steps | set(words(" ".join(stage.words)))
            if has_all_words and (steps or not stage.steps):  # "raw" has no steps
                matches.add(stage)
    if not matches:
        raise ValueError(
            f"No recording has {setting('stage', wanted)}. There are: "
            f"{_stage_names(stages)}."
        )
    return matches


def _stage_words(wanted: str | None) -> tuple[str, ...]:
    name_words = words((wanted or "").lower().replace("-", " "))
    return tuple(word for word in name_words if word not in ("proc", "desc", "rec"))


def _choose_stage(inventory: Inventory, wanted: str | None) -> bool:
    """Keep one stage for the whole study; tell whether there was a choice."""
    entries, versions = inventory.entries, _versions(inventory.entries)
    rival_stages = {
        entry.stage
        for entry in entries
        if any(other.stage.steps != entry.stage.steps for other in versions[entry])
    }
    if wanted is None:
        stages = rival_stages
    else:
        stages = _named_stages({entry.stage for entry in entries}, wanted)
    if not stages:
        return False
    last = [stage for stage in stages if all(map(stage.includes, stages))]
    if not last:
        raise SeveralStages(_stage_names(stages))
    inventory.entries = [e for e in entries if e.stage.steps == last[0].steps]
    chosen, name = set(inventory.entries), _stage_names(last)[0]
    for entry in entries:
        if chosen.isdisjoint(versions[entry]):
            is_lost = entry.labels.get("task") not in ("noise", "rest")
            reason = f"has no version at the stage {name!r}"
            inventory.left_out.append(LeftOut(entry.path, reason, is_lost))
        elif entry not in chosen:
            reason = f"another stage than {name!r}; {setting('stage')} chooses"
            inventory.left_out.append(LeftOut(entry.path, reason))
    return bool(rival_stages)


def _choose_format(inventory: Inventory) -> None:
    """Keep one of the files that differ in nothing but their extension."""
    twins = defaultdict(list)
    for entry in inventory.entries:
        twins[entry.path.with_suffix("")].append(entry)
    best = {
        max(formats, key=lambda entry: precedence(entry.path, entry.in_bids))
        for formats in twins.values()
    }
    inventory.keep(lambda e: None if e in best else "also there in another format")


def _list_files(inputs: Sequence[Path], choice: Choice) -> tuple[Inventory, bool]:
    """Find and choose the files; tell whether they are one of several stages."""
    search, top = _search(inputs, choice.stage)
    files: dict[Path, bool] = {}
    for file, in_bids in search.recordings.items():
        files.setdefault(main_file(file), in_bids)
    steps = _stage_words(choice.stage)
    entries = [describe(file, top, in_bids, steps) for file, in_bids in files.items()]
    left_out = [
        skipped
        for skipped in search.left_out
        if not any(skipped.path in (file, *file.parents) for file in search.recordings)
    ]
    inventory = Inventory(top, entries, left_out)
    if any(entry.labels.get("sub") not in NON_PERSONS for entry in entries):
        inventory.keep(lambda entry: NON_PERSONS.get(entry.labels.get("sub", "")))
    if choice.task is not None:
        _choose_label(inventory, "task", "task", choice.task)
    if choice.session is not None:
        _choose_label(inventory, "ses", "session", choice.session)
    has_stages = _choose_stage(inventory, choice.stage)
    _choose_format(inventory)
    return inventory, has_stages


def mixed_tasks(inventory: Inventory) -> list[str]:
    """List the tasks if a BIDS folder, or any one subject, has several."""
    tasks = defaultdict(set)
    by_path = {entry.path: entry for entry in inventory.entries}
    for subject in inventory.subjects:
        for entry in map(by_path.__getitem__, subject.files):
            if "task" in entry.labels:
                # All subjects of a BIDS folder share the key True.
                tasks[entry.in_bids or subject.person].add(entry.labels["task"])
    mixed = [names for names in tasks.values() if len(names) > 1]
    return in_order(set().union(*mixed))


def survey(inputs: Sequence[Path], choice: Choice) -> Inventory:
    """Find and group the files, even if their tasks cannot be analysed together."""
    inventory, has_stages = _list_files(inputs, choice)
    kinds = {e.labels.get("datatype") for e in inventory.entries if e.in_bids}
    if len(datatypes := sorted(filter(None, kinds))) > 1:
        raise ValueError(
            f"There are {datatypes} recordings. Give the folders of one kind, such as "
            f"ROOT/sub-*/{datatypes[0]}."
        )
    inventory.subjects = gather(
        inventory.entries, choice.subject, choice.conditions, has_stages
    )
    return inventory


def take_inventory(
    inputs: Sequence[Path], choice: Choice, *, pooling: bool = False
) -> Inventory:
    """Find and group the files of one analysis, and warn of lost recordings.

    ``pooling`` says that files which are listed one by one are meant to be pooled.
    """
    inventory = survey(inputs, choice)
    if choice.task is None and (tasks := mixed_tasks(inventory)):
        text = (
            f"There are several tasks: {tasks}. Choose one with {setting('task')}, or "
            f"if they belong together give {setting('task', ','.join(tasks))}."
        )
        is_list_of_files = not any(map(Path.is_dir, inputs)) and len(inputs) > 1
        if not (is_list_of_files and (pooling or choice.subject)):
            raise ValueError(text)
        warn(text)
    for text in inventory.losses():
        warn(text)
    return inventory


def files_of_subject(
    inputs: list[Path], subject: str | None, choice: Choice
) -> list[Path]:
    """Choose the files of the one subject that is to be read."""
    inventory = take_inventory(inputs, choice, pooling=True)
    subjects = inventory.subjects
    for line in inventory.summary():
        logging.getLogger("mne").info(line)
    people = list(dict.fromkeys(row.person for row in subjects))
    if subject is not None:
        subjects = [row for row in subjects if same_label(row.person, str(subject))]
    labelled = {row.person for row in subjects if row.person.startswith("sub-")}
    is_list_of_runs = len(subjects) <= len(inputs) and len(labelled) < 2
    is_one_person = len({row.person for row in subjects}) == 1
    if not subjects or not (is_list_of_runs or is_one_person):
        raise ValueError(f"Choose one of the subjects {people} with subject=.")
    return [file for row in subjects for file in row.files]
