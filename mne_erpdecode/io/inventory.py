"""What each file of an input is, and whether it is read."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

from ..core.advice import setting
from ..core.checks import warn
from ..core.file_names import composed, is_system_file
from ..core.joining import in_order, listing
from ..core.paths import common_folder, expand, parts_below, shown
from ..core.quoting import shell_word
from . import bids, stages
from .files import files_of, is_recording, lookalike, main_file, precedence
from .folders import LeftOut, Search
from .names import (
    NON_PERSONS,
    WORD_END,
    WORD_START,
    Entry,
    describe,
    same_label,
    stem,
    words,
)
from .people import labels_of, own_text
from .sessions import label_in, sessions_and_runs
from .strays import MAY_HOLD_THE_TASK, side_recordings
from .subjects import Grouping, Subject, gather, gather_by_pattern


@dataclass(frozen=True)
class Choice:
    """Which files to read, and which to pool."""

    subject: str | None = None  #: a regular expression
    task: str | None = None
    session: str | None = None
    stage: str | None = None
    conditions: Sequence[str] = ()  #: these may also occur in the files' names

    @property
    def words(self) -> set[str]:
        """The words by which files may have been asked for."""
        texts = (self.task, self.session, self.stage, *self.conditions)
        return set(words(" ".join(filter(None, texts)).lower()))


@dataclass
class Inventory:
    """The files that are read, by subject, and all the others with their reasons."""

    top: Path | None  #: the folder that holds them all, unless they are on two drives
    entries: list[Entry]
    left_out: list[LeftOut]
    grouping: Grouping = field(default_factory=lambda: Grouping([], ""))

    @property
    def subjects(self) -> list[Subject]:
        """The rows of the study."""
        return self.grouping.subjects

    @property
    def people(self) -> dict[Path, str]:
        """Each file's person."""
        return {file: row.person for row in self.subjects for file in row.files}

    def labels(self, key: str) -> list[str]:
        """List the tasks, sessions or the like of the files that are read."""
        return in_order({e.labels[key] for e in self.entries if key in e.labels})

    def keep(self, reason: Callable[[Entry], str | None]) -> None:
        """Leave out each file for which ``reason`` gives a text; keep the others."""
        reasons = {entry: reason(entry) for entry in self.entries}
        self.left_out += [LeftOut(e.path, text) for e, text in reasons.items() if text]
        self.entries = [entry for entry, text in reasons.items() if not text]

    def _sessions_from_names(self) -> None:
        """Take what sets a person's files apart, as in P01_T1, for their sessions."""
        by_path = {entry.path: entry for entry in self.entries}
        people: dict[str, list[Entry]] = defaultdict(list)
        for subject in self.subjects:
            people[subject.person] += [by_path[file] for file in subject.files]
        known: set[str] = set()
        for entries in sorted(people.values(), key=len, reverse=True):
            names = [words(own_text(entry, self.top).lower()) for entry in entries]
            shared = set(names[0]).intersection(*names) - known
            for entry, name in zip(entries, names):
                if own := [word for word in name if word not in shared]:
                    entry.labels["ses"] = "-".join(own)
                    known |= {word for word in own if not word.isdecimal()}

    def by_session(self) -> None:
        """Give each session of a subject a row of its own."""
        if not self.labels("ses"):
            self._sessions_from_names()
        if not self.labels("ses") and (doubt := self.grouping.doubt):
            raise ValueError(
                f"{setting('within', 'session')} needs several files of each person, "
                "but each file was taken for another person's. Say whose they are with "
                f"{setting('subject', doubt.pattern)}."
            )
        sessions = {entry.path: entry.labels.get("ses") for entry in self.entries}
        if unnamed := [path for path, session in sessions.items() if not session]:
            raise ValueError(
                f"{setting('within', 'session')} needs a session, such as day2 or "
                f"ses-post, in every file's path, unlike in "
                f"{self.relative_name(unnamed[0])}. Rename the files, or leave that "
                "one out."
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
        self.grouping.subjects = rows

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
        """Say what is left out without any loss, and what is pooled for its name."""
        skipped = self.reasons(lost=False).items()
        lines = [f"Not read: {listing(names, 3)} ({why})." for why, names in skipped]
        return [*lines, self.grouping.reason] if self.grouping.is_inferred else lines


def _search(inputs: Sequence[Path], stage: str | None) -> tuple[Search, Path | None]:
    search, tops = Search(derivatives=stage is not None), []
    paths = [match for name in inputs for match in expand(name)]
    # A shell's wildcard also catches files such as Thumbs.db.
    caught = [p for p in paths if is_system_file(p.name) and not p.name.startswith(".")]
    paths = [path for path in paths if path not in caught] or paths
    for path in paths:
        if path.is_dir() and not is_recording(path):
            in_folder = Search(search.derivatives)
            in_folder.add(path)
            if not in_folder.recordings:
                others = Inventory(path, [], in_folder.left_out).summary()
                text = f"The folder {path} holds no recordings."
                raise ValueError(" ".join([text, *others]))
            search.recordings |= in_folder.recordings
            search.left_out += in_folder.left_out
            tops.append(path)
        elif (kind := lookalike(main_file(path))) and any(map(is_recording, paths)):
            search.left_out.append(LeftOut(path, kind))  # which a wildcard has caught
            tops.append(path.parent)
        else:  # a recording, or a sidecar that stands for those that it describes
            files = [] if is_recording(path) else bids.recordings_for(path)
            for file in files or [path]:
                search.recordings.setdefault(file, len(files) > 1)
            tops.append(path.parent)
    return search, common_folder(tops)


def _label_by_word(inventory: Inventory, key: str, wanted: list[str]) -> None:
    """Give the label to the files that have it as a word, such as P01_faces."""
    for entry, label in product(inventory.entries, wanted):
        path = "/".join(
            [*parts_below(entry.path, inventory.top)[:-1], stem(entry.path)]
        )
        start = WORD_START if label[:1].isalpha() else r"(?<![^\W_])"
        end = WORD_END if label[-1:].isalpha() else r"(?![^\W_])"
        word = r"[\W_]*".join(map(re.escape, words(label)))
        if word and re.search(f"{start}(?i:{word}){end}", composed(path)):
            entry.labels[key] = composed(label).lower()


def _choose_label(inventory: Inventory, key: str, name: str, wanted: str) -> None:
    asked, chosen = [label.strip() for label in wanted.split(",")], []
    if not inventory.labels(key):
        _label_by_word(inventory, key, asked)
    labels = inventory.labels(key)
    for label in asked:
        spellings = [label, label_in([label], key)] if key == "ses" else [label]
        matches = [a for a, b in product(labels, spellings) if same_label(a, b)]
        if not matches:
            raise ValueError(
                f"No recording has {setting(name, label)}. There are: {labels}."
            )
        chosen += [label] if label in labels else matches
    reason = f"not of {setting(name, wanted)}"
    inventory.keep(lambda entry: None if entry.labels.get(key) in chosen else reason)


def _size(entry: Entry) -> int:
    with suppress(OSError):
        return sum(file.stat().st_size for file in files_of(entry.path))
    return 0


def _leave_out_side_recordings(
    inventory: Inventory, choice: Choice, named: Sequence[Path], keeps_named: bool
) -> None:
    """Leave out rest, practice and the like; ``named`` are the typed paths."""
    entries = [e for e in inventory.entries if not bids.root_of(e.path)]
    sides = side_recordings(entries, inventory.top, choice.words) if entries else {}
    main = [entry for entry in entries if entry not in sides]
    for entry, (word, kind) in sides.items():
        if entry.path in named and keeps_named:
            entry.labels["run"] = word  # of the person whose other files are named so
            continue
        is_large = kind in MAY_HOLD_THE_TASK and _size(entry) > 0.8 * _size(main[0])
        if is_large and word == "imp":  # no impedance check is as long as the task
            continue
        is_lost = is_large or entry.path in named
        reason = (
            f"taken for {kind}; name it beside its folder to read it too, or give "
            f"{setting('task', word)} to read only these"
        )
        inventory.left_out.append(LeftOut(entry.path, reason, is_lost))
        inventory.entries.remove(entry)


def _choose_stage(inventory: Inventory, wanted: str | None) -> bool:
    """Keep one stage for the whole study; tell whether there was a choice."""
    entries, versions = inventory.entries, stages.versions_of(inventory.entries)
    rival_stages = {
        entry.stage
        for entry in entries
        if any(other.stage.steps != entry.stage.steps for other in versions[entry])
    }
    candidates = rival_stages
    if wanted is not None:
        candidates = stages.named_stages({entry.stage for entry in entries}, wanted)
    if not candidates:
        return False
    last = stages.last_stage(candidates)
    inventory.entries = [e for e in entries if e.stage.steps == last.steps]
    chosen, name = set(inventory.entries), str(last)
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


def _list_files(
    inputs: Sequence[Path], choice: Choice, pooling: bool
) -> tuple[Inventory, bool]:
    """Find and choose the files; tell whether they are one of several stages."""
    search, top = _search(inputs, choice.stage)
    files: dict[Path, bool] = {}
    for file, in_bids in search.recordings.items():
        files.setdefault(main_file(file), in_bids)
    steps = stages.added_steps(files, choice.conditions)
    steps |= set(stages.stage_words(choice.stage))
    entries = [describe(file, top, in_bids, steps) for file, in_bids in files.items()]
    for entry, labels in zip(entries, sessions_and_runs(list(files), top)):
        if not entry.in_bids:
            entry.labels.update(labels)
    left_out = [
        skipped
        for skipped in search.left_out
        if not any(skipped.path in (file, *file.parents) for file in search.recordings)
    ]
    inventory = Inventory(top, entries, left_out)
    if any(entry.labels.get("sub") not in NON_PERSONS for entry in entries):
        inventory.keep(lambda entry: NON_PERSONS.get(entry.labels.get("sub", "")))
    named = [main_file(path) for name in inputs for path in expand(name)]
    has_folder = any(path.is_dir() and not is_recording(path) for path in named)
    _leave_out_side_recordings(inventory, choice, named, pooling or has_folder)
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


def survey(inputs: Sequence[Path], choice: Choice, pooling: bool = False) -> Inventory:
    """Find and group the files, even if their tasks cannot be analysed together."""
    inventory, has_stages = _list_files(inputs, choice, pooling)
    kinds = {e.labels.get("datatype") for e in inventory.entries if e.in_bids}
    if len(datatypes := sorted(filter(None, kinds))) > 1:
        file = next(entry.path for entry in inventory.entries if entry.in_bids)
        root = bids.root_above(file) or file.parent
        folders = "sub-*" if file.parents[2] == root else "sub-*/ses-*"
        raise ValueError(
            f"There are {datatypes} recordings. Give the folders of one kind, such as "
            f"{shell_word(str(root / folders / datatypes[0]))}"
        )
    entries = inventory.entries
    if choice.subject is not None:
        inventory.grouping = gather_by_pattern(entries, choice.subject, inventory.top)
        return inventory
    # A person keeps the name that they would have with all their sessions.
    is_narrowed = choice.session is not None and not any(
        "ses-" in str(entry.path) for entry in entries
    )
    inventory.grouping = gather(
        entries,
        inventory.top,
        choice.conditions,
        has_stages=has_stages,
        always_name=is_narrowed,
    )
    return inventory


def take_inventory(
    inputs: Sequence[Path], choice: Choice, *, pooling: bool = False
) -> Inventory:
    """Find and group the files of one analysis, and warn of lost recordings.

    ``pooling`` says that files which are listed one by one are meant to be pooled.
    """
    inventory = survey(inputs, choice, pooling)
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


def _rows_of(inventory: Inventory, subject: str) -> list[Subject]:
    """Find a person by their name in a study, a file's name, or a label such as P01."""
    if rows := [row for row in inventory.subjects if same_label(row.person, subject)]:
        return rows
    paths = [entry.path for entry in inventory.entries]
    if len(named := [p for p in paths if p.as_posix().endswith(f"/{subject}")]) == 1:
        return [Subject(subject, tuple(named), subject)]
    labels = labels_of(inventory.entries, inventory.top)
    label_of = dict(zip(paths, labels))
    return [
        row
        for row in inventory.subjects
        if same_label(label := label_of[row.files[0]], subject)
        or same_label(re.sub(r"^\D+", "", label), subject)
    ]


def files_of_subject(
    inputs: list[Path], subject: str | None, choice: Choice
) -> list[Path]:
    """Choose the files of the one subject that is to be read."""
    inventory = take_inventory(inputs, choice, pooling=True)
    subjects = inventory.subjects
    inventory.grouping.is_inferred = False  # the log tells of pooled runs
    for line in inventory.summary():
        logging.getLogger("mne").info(line)
    people = list(dict.fromkeys(row.person for row in subjects))
    if subject is not None:
        subjects = _rows_of(inventory, str(subject))
    labelled = {row.person for row in subjects if row.person.startswith("sub-")}
    files = [file for row in subjects for file in row.files]
    is_list_of_runs = len(subjects) <= len(inputs) and len(labelled) < 2
    is_one_person = len({row.person for row in subjects}) == 1
    if not subjects or not (is_list_of_runs or is_one_person):
        raise ValueError(f"Choose one of the subjects {people} with subject=.")
    if len(files) <= len(inputs):  # in the order in which they were given
        return [entry.path for entry in inventory.entries if entry.path in files]
    return files
