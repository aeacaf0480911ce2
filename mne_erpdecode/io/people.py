"""Which files outside BIDS are one person's, going by their names."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..core.advice import setting
from ..core.file_names import composed
from ..core.paths import parts_below, shown
from .names import PERSON_WORDS, WORD_END, WORD_START, Entry, stem, words
from .sessions import recording_order, without_sessions

#: The value of ``subject`` that makes each file a person of its own.
EACH_FILE = "each-file"

_PERSON_WORDS = f"{PERSON_WORDS}|patient|pat"
_PERSON = re.compile(rf"(?i)({_PERSON_WORDS})[-_ ]?\d+")
#: These letters may also stand for a site, a session or a part.
_SHORT_PERSON = re.compile(r"(?i)(?!p[1-6]00$)[sp][-_ ]?\d+")
_NUMBERED = re.compile(
    rf"{WORD_START}(?:(?i:{_PERSON_WORDS}|[sp])[-_ ]?|[A-Z]*[^\W\dA-Z_]*)(?<!\d)\d+"
)
_DATE = re.compile(
    r"(?<![^\W_])(?:(?:19|20)\d\d(?:[-_.]?\d\d){2}|(?:\d\d[-_.]){2}20\d\d)"
    r"(?:[-_ T]\d\d(?:[-_.h]?\d\d){1,2})?(?!\d)"
)
_YEAR = re.compile(r"(19|20)\d\d")
#: Words that set different people apart, who may then have the same number.
_GROUP = re.compile(
    rf"{WORD_START}(?i:(?:group|grp|cohort|site|lab|study|experiment|exp)"
    rf"[-_ ]?(?:\d+|[a-z]{WORD_END})|g\d+|(?:pair|dyad)[-_ ]?\d+|(?:controls?|ctrl|hc"
    r"|healthy|patients?|young(?:er)?|old(?:er)?|adults?|child(?:ren)?|infants?"
    rf"|mothers?|fathers?|parents?|(?:fe)?males?){WORD_END})"
)
#: A person has up to so many files, or else no more files than there are people.
_USUAL_FILES = 4


@dataclass(frozen=True)
class Doubt:
    """Files that may be one person's, or several people's."""

    files: list[str]  #: those of one such person
    pattern: str  #: the value of ``subject`` that pools each person's
    words: list[str]  #: what sets them apart, where that may be a task
    is_likely: bool  #: whether counting them as several people is hardly ever right

    def __str__(self) -> str:
        text = (
            f"{self.files[0]} and {self.files[1]} may be of one person, who must count "
            f"once in a group test. Give {setting('subject', self.pattern)} to pool "
            f"each person's files, or {setting('subject', EACH_FILE)} if every file is "
            "another person's."
        )
        if self.words:
            text += (
                f" If they hold different tasks, choose one, as with "
                f"{setting('task', self.words[0])}."
            )
        return text


def _is_usual_label(text: str) -> bool:
    return bool(_PERSON.fullmatch(text) or _SHORT_PERSON.fullmatch(text))


@dataclass(eq=False)
class _Person:
    """Files that are taken to be one person's."""

    entries: list[Entry]
    text: str  #: their path, without sessions, runs and stages
    label: str = ""  #: the part of it that most likely names the person
    tokens: list[str] = field(init=False)

    def __post_init__(self) -> None:
        self.tokens = words(self.text.casefold())

    @property
    def is_labelled(self) -> bool:
        """Whether the label is a usual one for a person, such as P01 or subject_1."""
        return _is_usual_label(self.label)

    @property
    def has_folder(self) -> bool:
        """Whether a folder is called just like the label."""
        return self.label in self.text.split("/")[:-1]

    @property
    def before(self) -> str:
        """The text before the label."""
        return self.text[: self.text.find(self.label)].casefold()


def subject_by_pattern(pattern: str, file: Path, top: Path | None) -> str | None:
    """Search a file's name, and then its path, with a regular expression.

    The folders from ``top`` upwards count only as far as it takes to find a match.
    """
    finder, n_below = re.compile(composed(pattern)), len(parts_below(file, top))
    tails = ("/".join(["", *file.parts[-n:]]) for n in range(n_below, len(file.parts)))
    for text in file.name, *tails, file.as_posix():
        if match := finder.search(composed(text)):
            return match[1 if finder.groups else 0]
    return None


def own_text(entry: Entry, top: Path | None) -> str:
    """Give a file's path from ``top`` on, without its session, run, task and stage."""
    labels = (entry.labels.get(key, "") for key in ("ses", "run", "task"))
    # A number may be the person's too.
    known = {*entry.stage.words, *(text for text in labels if not text.isdecimal())}
    names = (
        re.sub(r"[^\W_]+", lambda word: "" if word[0].lower() in known else word[0], n)
        for n in map(without_sessions, _names(entry.path, top))
    )
    return "/".join(filter(None, (tidy(name) for name in names)))


def tidy(name: str) -> str:
    """Close the gaps that words have left in a name."""
    return re.sub(r"([-_ .])[-_ .]+", r"\1", name).strip("-_ .")


def _names(path: Path, top: Path | None) -> list[str]:
    return [*map(composed, parts_below(path, top)[:-1]), composed(stem(path))]


def _kind(label: str) -> str:
    return re.sub(r"[-_ ]?\d+", "#", label.casefold()) if label[-1].isdigit() else ""


def _label(people: Sequence[_Person]) -> None:
    """Find the part of each path that most likely names the person."""
    candidates = []
    for person in people:
        text = _DATE.sub("", person.text)
        groups = _GROUP.sub(lambda m: m[0] if m[0].lower() == "patient" else "", text)
        numbered = [n for n in _NUMBERED.findall(groups) if not _YEAR.fullmatch(n)]
        first = [w for w in words(_GROUP.sub("", text))[:1] if w.isalpha()]
        candidates.append(dict.fromkeys([*first, *numbered]))
    uses = Counter(label for labels in candidates for label in labels)
    n_values = Counter(map(_kind, uses))

    def rank(label: str) -> tuple[bool, bool, bool, int, int]:
        is_usual, is_short = _PERSON.fullmatch(label), _SHORT_PERSON.fullmatch(label)
        varies = uses[label] < len(people)
        n_digits = sum(map(str.isdigit, label)) if is_short else 0
        is_person = bool(is_usual or is_short)
        return bool(is_usual), varies, is_person, n_values[_kind(label)], n_digits

    def counts_sessions(label: str, earlier: str) -> bool:
        """Tell whether S1 follows a person who has several files, as in 101_S1."""
        if not _SHORT_PERSON.fullmatch(label) or not 1 < uses[earlier] < len(people):
            return False
        own, other = (sum(map(str.isdigit, text)) for text in (label, earlier))
        more_values = n_values[_kind(earlier)] - n_values[_kind(label)]
        return other > own or (own == 1 and more_values >= (not other))

    for person, found in zip(people, map(list, candidates)):
        labels = [
            label
            for i, label in enumerate(found)
            if any(rank(label)[:3])
            if not any(counts_sessions(label, earlier) for earlier in found[:i])
        ]
        person.label = max(labels, key=rank, default="")
    # Where all have it, it names the study, and P3_part01 is the first participant.
    if len(shared := {person.label for person in people}) == 1:
        has_parts = all("part" in p.entries[0].path.name.lower() for p in people)
        if re.fullmatch(r"[SP]\d" if has_parts else "P3", shared.pop()):
            for person in people:
                person.label = ""


def _merge(people: Sequence[_Person], text: str) -> _Person:
    entries = [entry for person in people for entry in person.entries]
    entries.sort(key=lambda entry: recording_order(entry.labels))
    return _Person(entries, text, people[0].label)


def _occasion(person: _Person) -> tuple[str | None, ...]:
    labels = person.entries[0].labels
    return *map(labels.get, ("ses", "run", "task")), *_DATE.findall(person.text)


def _pool_sessions(files: Sequence[_Person]) -> list[_Person]:
    """Pool the files whose paths differ only in session, run, task or date."""
    has_labels = len({file.label for file in files if file.is_labelled}) > 1
    alike = defaultdict(list)
    for file in files:
        is_dated = has_labels and file.is_labelled  # else a date may name the person
        text = tidy(_DATE.sub("", file.text)) if is_dated else file.text
        alike[tuple(words(text.casefold()))].append((text, file))
    # "oddball_session7" may be the seventh person, but not beside "anna_session7".
    has_names = len(alike) > 1 and all(any(_occasion(file)) for file in files)
    people = []
    for pairs in alike.values():
        text, group = pairs[0][0], [file for _, file in pairs]
        has_number = len(alike) > 1 and any(map(str.isdigit, group[0].label))
        is_named = group[0].is_labelled or has_number or (has_names and group[0].label)
        # Where dates name the people, the runs of one day are one person's.
        is_one_day = len({_occasion(file)[0] for file in group}) == 1
        is_named = is_named or (has_names and is_one_day and bool(_DATE.search(text)))
        if is_named and len(set(map(_occasion, group))) > 1:
            group = [_merge(group, text)]
        people += group
    return people


def _by_label(people: Sequence[_Person]) -> list[list[_Person]]:
    groups = defaultdict(list)
    for person in people:
        label = re.sub(r"[-_ ]?0*(?=\d+$)", "", person.label.casefold(), count=1)
        groups[label or tuple(person.tokens)].append(person)
    return list(groups.values())


def _differences(group: Sequence[_Person]) -> list[str]:
    """Give the words that set each of several paths apart from the others."""
    shared = set(group[0].tokens).intersection(*(person.tokens for person in group))
    return ["_".join(w for w in person.tokens if w not in shared) for person in group]


def _is_one_label(group: Sequence[_Person], n_labels: int) -> bool:
    """Tell whether a label that starts several paths is a person's, not a site's."""
    is_first = len({person.before for person in group}) == 1
    is_usual = len(group) <= max(n_labels, _USUAL_FILES)
    return is_first and (is_usual or bool(_PERSON.fullmatch(group[0].label)))


def _pool_folders(people: Sequence[_Person]) -> list[_Person]:
    """Pool a person's own folder, if its files are just numbered or lettered."""
    groups, pooled = _by_label(people), []
    uses = Counter(text for group in groups for text in set(_differences(group)))
    for group in groups:
        first, texts = group[0], _differences(group)
        is_series = all(re.fullmatch(r"[a-z]?", text) for text in texts) or (
            len({re.sub(r"\d+$", "", text) for text in texts}) == 1
        )
        # A folder 1 with the files 01 and 02, beside 2 with 03 and 04, holds a group.
        is_repeated = first.label.isdecimal() and any(uses[t] > 1 for t in texts if t)
        is_person = first.is_labelled or is_repeated
        is_own_folder = first.has_folder and _is_one_label(group, len(groups))
        if is_own_folder and is_series and is_person and len(set(texts)) > 1:
            group = [_merge(group, first.label)]
        pooled += group
    return pooled


def _patterns(groups: Sequence[Sequence[_Person]]) -> Iterator[str]:
    """Give regular expressions that may find the labels, the simplest first."""
    labels = [group[0].label for group in groups]
    forms = dict.fromkeys(re.sub(r"\d+", "[0-9]+", label) for label in labels if label)
    if forms and len(forms) < len(labels):
        yield (either := "|".join(forms))
        yield f"(?:^|[-_ /])({either})"
    yield from ("^[^-_ .]+", "^[A-Za-z]*[0-9]+", "^[A-Za-z]+")
    yield "[0-9]{4}[-_.]?[0-9]{2}[-_.]?[0-9]{2}"
    yield from (f"([^/]+){'/[^/]+' * depth}$" for depth in (1, 2, 3, 4))
    shared = dict.fromkeys(p.label for group in groups if group[1:] for p in group)
    either = f"(?<![0-9])(?:{'|'.join(shared)})(?![0-9])"
    yield f"{either}|^(?!.*{either}).+"  # every other file stays alone


def _pattern(groups: Sequence[Sequence[_Person]], top: Path | None) -> str:
    """Find a regular expression that makes one subject of each group."""
    for pattern in _patterns(groups):
        names = [
            {subject_by_pattern(pattern, e.path, top) for p in group for e in p.entries}
            for group in groups
        ]
        found = set().union(*names)
        if all(found) and len(found) == sum(map(len, names)) == len(groups):
            break
    return pattern


def _doubt(people: Sequence[_Person], top: Path | None) -> Doubt | None:
    """Find files that were not pooled, although they have the same label."""
    groups: list[list[_Person]] = []
    for group in _by_label(people):
        kinds = [tuple(_GROUP.findall(person.text.casefold())) for person in group]
        if all(kinds):
            groups += [
                [person for person, own in zip(group, kinds) if own == kind]
                for kind in dict.fromkeys(kinds)
            ]
        else:
            groups.append(group)
    uses = Counter(text for group in groups for text in set(_differences(group)))
    doubts = []
    for group in (group for group in groups if len(group) > 1):
        first, texts = group[0], _differences(group)
        is_first = _is_one_label(group, len(groups))
        is_numbered = is_first and any(map(str.isdigit, first.label))
        is_repeated = any(uses[text] > 1 for text in texts if text)
        has_runs = all(any(_occasion(p)[:2]) for p in group)
        has_runs &= len(groups) == 1 or not any(texts)
        if first.is_labelled or is_numbered or is_repeated or has_runs:
            is_person = first.is_labelled or (
                is_numbered and is_repeated and first.has_folder
            )
            # S1_01 and S1_02, beside S2_03 and S2_04, may be people at two sites.
            is_alike = is_repeated or not all(texts)
            # P01_A and P01_B may be the two people of a pair.
            is_alike &= not all(re.fullmatch("[a-z]", text) for text in texts)
            is_likely = is_person and is_first and is_alike and len(groups) > 1
            tasks = [text for text in texts if re.search(r"[^\W\d_]{3}", text)]
            files = [shown(person.entries[0].path, top) for person in group]
            doubts.append((is_likely, files, tasks if all(texts) else []))
    if not doubts:
        return None
    is_likely, files, tasks = max(doubts, key=lambda doubt: doubt[0])
    return Doubt(files, _pattern(groups, top), tasks, is_likely)


def _examine(entries: Sequence[Entry], top: Path | None) -> list[_Person]:
    is_numbered = any(_NUMBERED.search(own_text(entry, top)) for entry in entries)
    if top and _is_usual_label(top.name) and not is_numbered:
        top = top.parent  # one person's folder
    files = [_Person([entry], own_text(entry, top)) for entry in entries]
    _label(files)
    return files


def labels_of(entries: Sequence[Entry], top: Path | None) -> list[str]:
    """Give the part of each file's path that most likely names the person."""
    return [file.label for file in _examine(entries, top)]


def find_people(
    entries: Sequence[Entry], top: Path | None, *, always_name: bool
) -> tuple[dict[Entry, str], Doubt | None]:
    """Name each file's person, in the order of recording, and say what is in doubt.

    Where everybody has one file, none is named, as the files' own names serve.
    """
    people = _pool_folders(_pool_sessions(_examine(entries, top)))
    names: dict[Entry, str] = {}
    if always_name or len(people) < len(entries):
        texts = Counter(person.text for person in people)
        for group in _by_label(people):
            for person in group:
                name = person.label if len(group) == 1 else ""
                if len(person.entries) > 1 or (name and texts[person.text] == 1):
                    names |= dict.fromkeys(person.entries, name or person.text)
    return names, _doubt(people, top)
