"""Whose each log is, by its path. Trigger codes never choose between people."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...core.file_names import is_system_file
from ...core.paths import common_folder
from ..sessions import recording_order
from ..strays import ABBREVIATIONS, side_words
from .labels import Labels, read_name, read_path, with_people, with_person
from .patterns import files_named, resolved

#: Groups that are known to exclude each other, even if only one of them is in sight.
_OPPOSITES = (
    (
        {"control", "controls", "ctrl", "ctl", "hc", "healthy"},
        {"patient", "patients", "pd", "mci", "asd", "adhd", "mdd"},
    ),
    ({"young", "younger"}, {"old", "older"}),
)
_GROUPS = {word for pair in _OPPOSITES for side in pair for word in side}


def have_one_number(a: Labels, b: Labels) -> bool:
    """Tell whether both name one person: s1 is P01, but ctl01 is not pat01."""
    if not (a.person and b.person and a.person.value == b.person.value):
        return False
    prefixes = {a.person.prefix, b.person.prefix} - {"", *{*a.words} & {*b.words}}
    return len(prefixes) < 2 or prefixes == {"s", "p"}


def _lettered(labels: Labels) -> set[tuple[str, str]]:
    """Give a name's numbers that follow letters, as list2, but not the person's."""
    own = {(labels.person.letters, labels.person.value)} if labels.person else set()
    return {(n.letters, n.value) for n in labels.numbers if n.letters} - own


def _marks(labels: Labels) -> set[str]:
    """Give all that a name says beside the person's number."""
    prefix = labels.person.prefix if labels.person else ""
    return {*labels.words, prefix, *map("".join, _lettered(labels))} - {""}


def _counts(labels: Labels) -> set[str]:
    return {n for n in (*labels.others, labels.session, labels.run) if n.isdecimal()}


class Cohort:
    """The recordings of a study and those beside them, who compete for the logs."""

    def __init__(
        self, names: Mapping[Path, Labels], people: Mapping[Path, str]
    ) -> None:
        self.people = people
        self.labels = dict(zip(names, with_people(list(names.values()))))
        for path in people.keys() & names.keys():
            self.labels[path] = self._as_planned(self.labels[path], path)
        self.persons = {own.person for own in self.labels.values() if own.person}
        self._by_number = defaultdict(list)
        for path, own in self.labels.items():
            self._by_number[own.person and own.person.value].append(path)
        self._wordings = {frozenset(own.words) for own in self.labels.values()}
        sessions = {own.session for own in self.labels.values()} - {""}
        self._sessions = sorted(sessions, key=lambda s: recording_order({"ses": s}))

    def _as_planned(self, own: Labels, path: Path) -> Labels:
        """Let the plan's name of a person, which may be the user's, pick the number."""
        if (name := self.people[path]).endswith(path.name):
            return own
        named = read_name(name).numbers
        if not named and not any(map(str.isdigit, name)):
            return replace(own, person=None)
        if len(named) != 1 or (own.person and own.person.value == named[0].value):
            return own
        places = [i for i, n in enumerate(own.numbers) if n.value == named[0].value]
        return with_person(own, places[0], range(places[0])) if places else own

    def namesakes(self, path: Path) -> list[Path]:
        """List the other recordings that have the same person's number, or none."""
        person = self.labels[path].person
        return [p for p in self._by_number[person and person.value] if p != path]

    def is_known(self, log: Labels) -> bool:
        """Tell whether a log has the number of any recording."""
        return bool(log.person and self._by_number.get(log.person.value))

    def is_other_session(self, own: Labels, session: str) -> bool:
        """Compare sessions; pre and post are also the sessions 1 and 2."""
        if not (own.session and session):
            return False
        if own.session.isdecimal() == session.isdecimal():
            return own.session != session
        is_counted = session.isdecimal() and len(self._sessions) > 1
        return is_counted and self._sessions.index(own.session) + 1 != int(session)

    def _contradicts(self, own: Labels, log: Labels, logs: Sequence[Labels]) -> bool:
        """Tell whether a log names another session, run, task, date or group."""
        pairs = (own.run, log.run), (own.task, log.task)
        if any(a and b and a != b for a, b in pairs):
            return True
        numbered = _lettered(own), _lettered(log)
        kinds = [{letters for letters, _ in side} for side in numbered]
        agreed = {letters for letters, _ in numbered[0] & numbered[1]}
        mine, its = {*own.words} - {*log.words}, {*log.words} - {*own.words}
        return bool(
            self.is_other_session(own, log.session)
            or (kinds[0] & kinds[1]) - agreed
            or any(
                (mine & a and its & b) or (mine & b and its & a) for a, b in _OPPOSITES
            )
            # Each has a word that stands for the other's, as in faces and houses.
            or (mine and any(its & w and not mine & w for w in self._wordings))
            or (its and any(mine & {*o.words} and not its & {*o.words} for o in logs))
        )

    def _is_anothers(self, path: Path, log: Labels) -> bool:
        """Tell whether a log fits a namesake better, or another person as well."""
        own, marks = self.labels[path], _marks(log)
        for rival in self.namesakes(path):
            other = self.labels[rival]
            if self._contradicts(other, log, []):
                continue
            if _marks(own) & marks < _marks(other) & marks:
                return True
            is_pooled = self.people.get(path, 0) == self.people.get(rival, 1)
            if own.person and other.person and not is_pooled:
                mine, its = ({p.prefix, *p.leading} for p in (own.person, other.person))
                mine, its = mine - its - {""}, its - mine - {""}
                if mine and its and not mine & marks:  # ctl01, pat01 and a log 01
                    return True
        return False

    def _name(self, own: Labels, logs: Sequence[Labels]) -> str | None:
        """Give the word that names a person who has no number."""
        others = self._wordings if len(self._wordings) > 1 else [o.words for o in logs]
        return next((w for w in own.words if not all(w in o for o in others)), None)

    def fitting(
        self, path: Path, logs: Sequence[Labels], among: Iterable[int]
    ) -> list[int]:
        """Keep the logs that nothing sets against a recording, and that fit it best."""
        own = self.labels[path]
        kept = [
            i
            for i in among
            if not self._contradicts(own, logs[i], logs)
            if not self._is_anothers(path, logs[i])
        ]
        shared = {i: _marks(own) & {*logs[i].words} for i in kept}
        return [i for i in kept if not any(shared[i] < s for s in shared.values())]

    def own(self, path: Path, logs: Sequence[Labels]) -> list[int]:
        """Give the indices of the logs, or of a log's cells, that name a recording."""
        own = self.labels[path]
        if own.person:
            named = [i for i, log in enumerate(logs) if have_one_number(own, log)]
        else:
            name = self._name(own, logs)
            named = [i for i, log in enumerate(logs) if name in log.words]
        if own.numbers or own.words:
            twins = [i for i, log in enumerate(logs) if log.stem == own.stem]
            named += [i for i in twins if not own.person and i not in named]
            # The same name decides, though the folders may still disagree.
            same = [i for i in twins if not self._has_other_folder(own, logs[i])]
            if same := self.fitting(path, logs, same):
                more = [i for i in named if logs[i].stem.startswith(f"{own.stem} ")]
                more = [i for i in more if not self._is_taken(path, logs[i])]
                return sorted({*same, *self.fitting(path, logs, more)})
        named = [i for i in named if not self._is_taken(path, logs[i])]
        named, counts = self.fitting(path, logs, named), _counts(own)
        agreeing = [
            i for i in named if counts <= _counts(logs[i]) or _counts(logs[i]) <= counts
        ]
        # E-Prime numbers every log as a session, though it may span several runs.
        return agreeing if agreeing or own.session or own.others else named

    def _has_other_folder(self, own: Labels, log: Labels) -> bool:
        """Tell whether equal names, as in 1/task and 2/task, are two people's."""
        is_in_name = own.person and own.person.digits in own.stem.split()
        if own.person and log.person and len(own.numbers) > bool(is_in_name):
            return own.person.value not in {n.value for n in log.numbers}
        return bool(own.person) and not is_in_name and not log.person

    def _is_taken(self, path: Path, log: Labels) -> bool:
        """Tell whether a log has the very name of another recording."""
        stems = {self.labels[other].stem for other in self.namesakes(path)}
        own = self.labels[path]
        # A log may span several runs, and a recording may have a log for each run.
        is_part = own.stem.startswith(f"{log.stem} ") or (log.run and not own.run)
        return log.stem in stems - {own.stem} and not is_part


def _names_in(folder: Path, are_folders: bool) -> list[str]:
    with suppress(OSError), os.scandir(folder) as entries:
        return [e.name for e in entries if e.is_dir() or not are_folders]
    return []


def _beside(file: Path, root: Path | None, words: set[str]) -> list[Path]:
    """List the files of a recording's format in its folder, and in folders like it.

    Those are other people's, sessions' or groups', or have some of these ``words``.
    """

    def is_alike(name: str, own: str) -> bool:
        labels = read_name(name)
        is_person = labels.numbers and not any(len(word) > 3 for word in labels.words)
        is_group = {*labels.words} & (words | _GROUPS)
        return name == own or bool(is_person or is_group or labels.session)

    depth = min(3, len(file.parent.parts) - len(root.parts) if root else 3)
    folders = [file.parents[min(depth, len(file.parents) - 1)]]
    for own in file.parent.parts[len(folders[0].parts) :]:
        found = ((f, name) for f in folders for name in _names_in(f, True))
        folders = [folder / name for folder, name in found if is_alike(name, own)]
    return [
        folder / name
        for folder in folders
        for name in _names_in(folder, False)
        if name.endswith(file.suffix) and not is_system_file(name)
        if not side_words([name.removesuffix(file.suffix)]).keys() - {*ABBREVIATIONS}
    ]


class Owners:
    """The plan's people, and the logs that were found for them, for one analysis."""

    def __init__(self, people: Mapping[Path, str] | None = None) -> None:
        self.people = dict(people or {})
        #: The recordings whose logs the plan has refused, each with the reason.
        self.refused: dict[Path, str] = {}
        self._listed: dict[tuple[str, ...], tuple[dict[Path, bool], list[Path]]] = {}
        self._read: dict[object, tuple[Cohort, list[Labels]]] = {}

    def look_up(
        self, given: Sequence[str], file: Path
    ) -> tuple[dict[Path, bool], Cohort, list[Labels]]:
        """Give the logs of ``files_named``, the recordings, and the logs' labels."""
        if (key := resolved(given, file)) not in self._listed:
            logs = files_named(given, file)
            top = common_folder({log.parent for log in logs})
            self._listed[key] = logs, [top] if top else []
        logs, tops = self._listed[key]
        root = common_folder([file.parent, *(tops or (p.parent for p in self.people))])
        if (key, root) not in self._read or file not in self._read[key, root][0].labels:
            names = [read_path(log, root) for log in logs]
            cohort = self._cohort(file, root, {w for n in names for w in n.words})
            self._read[key, root] = cohort, with_people(names, cohort.persons)
        return logs, *self._read[key, root]

    def _cohort(self, file: Path, root: Path | None, words: set[str]) -> Cohort:
        top = root.parts if root else ()
        paths = (*self.people, file)
        planned = dict.fromkeys(p for p in paths if p.parts[: len(top)] == top)
        beside: dict[Path, None] = {}
        for path in planned:
            if path not in beside:
                beside |= dict.fromkeys(_beside(path, root, words))
        return Cohort({p: read_path(p, root) for p in planned | beside}, self.people)
