"""What the names of a set of recordings, or of logs, say about each of them."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path

from ...core.file_names import composed
from ..names import PERSON_WORDS, Stage, entities, stem
from ..sessions import label_in, without_sessions

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_DATE = re.compile(
    r"(?i)(?<!\d)(?:((?:19|20)\d\d)[-_.]?([01]\d|[a-zäé]{3,5})\.?[-_.]?([0-3]\d)"
    r"|(\d\d)[-.](\d\d)[-.](20\d\d))(?!\d)(?:[-_t ]\d\d(?:[-_h.]?\d\d){1,2}"
    r"(?:\.\d{3})?(?!\d))?"
)
_NUMBER = re.compile(r"([^\W\d_]*)([-_ ]?)(\d+)(?=([^\W\d_]*))")
_PERSON_WORD = re.compile(rf"(.*[\W_])?(sub_[a-z]+|{PERSON_WORDS})[-_ ]?")
_PERSON_FOLDER = re.compile(r"(?i)sub-.+|(?!p[1-6]00)[sp]\d\d\d?")
#: E-Prime names its files Experiment-Subject-Session.
_EPRIME = re.compile(r".*[^\d-].*-(\d+)-\d\d?(-export)?")
#: Numbers that are of the experiment, with the letters around them.
_NO_PERSON = re.compile(
    r"(list|order|version|group)[-_ ]?\d|(exp|v|ds|eeg|cb|set)\d|[np][1-6]00|n170"
    r"|\d(back|afc)|\d+(hz|ch|chan|ms)|[np]\d(a|b|pc)|(\w+[-_ ])?20[0-3]\d"
)
#: Words that say nothing of whose a file is, or of which task.
_COMMON = re.compile(rf"{PERSON_WORDS}|task|part|data|logs?|beh\w*|events|trials|[sp]")


@dataclass(frozen=True)
class Number:
    """A number in a name, which may be a person's."""

    letters: str  #: those that it follows directly
    digits: str
    is_certain: bool = False  #: as in subject_1
    is_plausible: bool = True  #: unlike in list2 or 2back
    leading: frozenset[str] = frozenset()  #: the words before it

    @property
    def value(self) -> str:
        """The number without leading zeros."""
        return self.digits.lstrip("0") or "0"

    @property
    def prefix(self) -> str:
        """Its letters if they may stand for a group, as in C01 and P01."""
        is_short = self.letters in ("s", "p") or _is_telling(self.letters)
        return self.letters if is_short and len(self.letters) < 4 else ""


@dataclass(frozen=True)
class Labels:
    """What a path, or a cell of a log, says."""

    stem: str  #: without the words of stages, such as "raw"
    numbers: tuple[Number, ...]
    words: tuple[str, ...]  #: in order, and with any date as a word
    session: str
    run: str
    task: str
    person: Number | None = None
    others: frozenset[str] = frozenset()  #: numbers that may count sessions or runs


@cache
def _is_telling(word: str) -> bool:
    """Tell whether a word may name a person or a task, unlike "raw" or "data"."""
    is_step = not Stage((word,)).steps - {"epo", "clean"}
    return not (is_step or _COMMON.fullmatch(word))


def _words(text: str) -> list[str]:
    return list(filter(_is_telling, re.findall(r"[^\W\d_]+", text)))


def _date(match: re.Match[str]) -> str:
    year, month, day = match.group(1, 2, 3) if match[1] else match.group(6, 5, 4)
    if (start := _MONTHS.find(month[:3].lower())) >= 0:
        month = f"{start // 4 + 1:02}"
    return year + month + day


def _numbers(text: str) -> list[Number]:
    numbers, eprime = [], _EPRIME.fullmatch(text)
    for match in _NUMBER.finditer(text):
        letters, gap, digits, after = match.groups()
        before = text[: match.start(3)]
        is_certain = bool(_PERSON_WORD.fullmatch(before))
        is_certain |= bool(eprime and eprime.start(1) == len(before))
        spellings = letters + gap + digits + after, digits + after
        is_plausible = is_certain or not any(map(_NO_PERSON.fullmatch, spellings))
        letters, leading = "" if gap else letters, frozenset(_words(before))
        numbers.append(Number(letters, digits, is_certain, is_plausible, leading))
    return numbers


@lru_cache(maxsize=10_000)
def read_name(name: str) -> Labels:
    """Read the name of one file or folder."""
    dates = [_date(match) for match in _DATE.finditer(name)]
    undated = _DATE.sub("_", composed(name))
    # These must outlast the sessions and runs: "part01" may be a participant.
    kept = re.sub(r"(?<![A-Za-z0-9])(sub|task)-", r"\1_", undated)
    text = without_sessions(re.sub(r"(?i)part[-_ ]?(?=\d)", "_nth", kept)).casefold()
    text = text.replace("_nth", "_part").strip("_")
    bids = {k: v.lower().lstrip("0") or "0" for k, v in entities(Path(name)).items()}
    parts = re.findall(r"\d+|[^\W\d_]+", composed(name).casefold())
    while len(parts) > 1 and parts[-1].isalpha() and not _is_telling(parts[-1]):
        parts.pop()
    return Labels(
        " ".join(parts),
        tuple(_numbers(text)),
        (*_words(text), *dates),
        bids.get("ses") or label_in([undated], "ses"),
        bids.get("run") or label_in([undated], "run"),
        bids.get("task", ""),
    )


def read_path(path: Path, root: Path | None) -> Labels:
    """Read a file's name and its nearest folders.

    From ``root`` upwards, only a folder such as sub-1, P01 or day2 says anything.
    """
    own, (*folders, _) = read_name(stem(path)), path.parts
    n_below = len(folders) - (len(root.parts) if root else 1)
    for i, name in enumerate(folders[:0:-1][:4]):
        above = read_name(name)
        is_label = _PERSON_FOLDER.fullmatch(name)
        if i >= n_below and not is_label and (above.words or i > 2):
            continue
        numbers = [
            n
            for n in above.numbers
            if n.is_certain or (len(n.digits) < 4 and len(n.letters) < 4)
            if n.is_certain or is_label or i < n_below
        ]
        words = frozenset(above.words)
        inner = [replace(n, leading=n.leading | words) for n in own.numbers]
        own = replace(
            own,
            numbers=(*numbers, *inner),
            words=above.words + own.words,
            session=own.session or above.session,
            run=own.run or above.run,
        )
    return own


def _rank(
    column: Sequence[Number], is_first: bool, people: Collection[Number]
) -> tuple[int, ...]:
    """Rank how surely the numbers at one place of several names are the persons'."""
    values, known = {n.value for n in column}, {n.value for n in people}
    spelt = {n.letters + n.digits for n in column if n.letters}
    is_long = any(
        len(n.digits) > 1 and (n.digits[0] == "0" or n.value in known or not known)
        for n in column
    )
    return (
        all(n.is_certain for n in column),
        any(n.is_plausible for n in column),
        spelt != {"p3"},
        all(n.letters != "part" for n in column),
        is_first and not spelt.isdisjoint(n.letters + n.digits for n in people),
        is_long,
        len(values) > 2 and values == known,
        all(n.letters in ("s", "p") for n in column) and (is_first or is_long),
        all(len(n.letters) < 4 for n in column),
        len(values) > 1,
        len(values & known),
        all(n.letters not in ("s", "t") for n in column),  # as in 1_S1 and 1_T1
    )


def with_person(labels: Labels, place: int, varying: Collection[int] = ()) -> Labels:
    """Take one of a name's numbers for the person's."""
    person = labels.numbers[place]
    others = set()
    for i, n in enumerate(labels.numbers):
        # A folder and its file may both name the person; s1_1 is also session 1.
        is_spelt_alike = (n.letters, n.digits) == (person.letters, person.digits)
        is_repeat = n.is_certain or (is_spelt_alike and n.letters + n.digits[1:])
        if n.value == person.value and (i <= place or is_repeat):
            continue
        follows = i > place and n.letters != "s"
        is_count = n.letters in ("", "s", "t") and len(n.digits) < 3
        if is_count and n.is_plausible and (follows or i in varying):
            others.add(n.value)
    run = "" if person.letters == "part" else labels.run
    return replace(labels, person=person, others=frozenset(others), run=run)


def with_people(
    names: Sequence[Labels], people: Collection[Number] = ()
) -> list[Labels]:
    """Find the person's number in each name, by comparing the names of one form.

    ``people`` are the recordings' persons. Where two numbers are equally likely, the
    names get no person.
    """
    forms, found = defaultdict(list), list(names)
    for i, name in enumerate(names):
        forms[tuple((bool(n.letters), n.is_certain) for n in name.numbers)].append(i)
    known = {n.value for n in people}
    for members in (members for form, members in forms.items() if form):
        columns = list(zip(*(names[i].numbers for i in members)))
        values = [[n.value for n in column] for column in columns]
        ranks = [_rank(column, k == 0, people) for k, column in enumerate(columns)]
        best = ranks.index(max(ranks))
        if any(r == ranks[best] and v != values[best] for r, v in zip(ranks, values)):
            continue
        varying = [k for k, column in enumerate(values) if len(set(column)) > 1]
        is_everybody = len(known) > 2 and set(values[best]) == known
        for i, number in zip(members, columns[best]):
            if number.is_plausible or is_everybody:
                found[i] = with_person(names[i], best, varying)
    return found
