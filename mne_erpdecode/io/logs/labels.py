"""Whose a log is, and of which session and run, by the labels in its path."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...core.file_names import composed
from ..names import Stage, stem

_DATE = re.compile(
    r"(?<!\d)((19|20)\d\d([-_.]\d\d[-_.]|[-_][a-zäé]{3,5}\.?[-_]|[01]\d)[0-3]\d"
    r"|\d\d[-.]\d\d[-.]20\d\d)(?!\d)([-_t ]\d{2,6}([-_h.]\d{2,3})*(?!\d))?"
)
#: A number, with the letters before it and after it.
_NUMBER = re.compile(r"([^\W\d_]*)([-_ ]?)(\d+)([^\W\d_]*)")
_BIDS_LABEL = re.compile(r"(?<![a-z0-9])(sub|ses)-([a-z]+)(?![a-z0-9]|[-_][a-z]?\d)")
_SUBJECT = "sub|subj|subject|sbj|participant|ppt|pp|vp|id"
_KINDS = {
    "session": re.compile(r"(ses|sess|session|day|visit)\d+"),
    "run": re.compile(r"(run|block|blk|part)\d+"),
    "": re.compile(
        r"(exp|experiment|study|task|v|version|split|ds)\d+|[np][1-6]00|n170|n2pc"
        r"|\d+(hz|ch|chan|ms|back)"
    ),
}
#: Words that say nothing of whose a file is, or of which task.
_COMMON = re.compile(
    rf"{_SUBJECT}|ses|session|run|task|acq|desc|proc|data|logs?|beh\w*|events|trials"
)


@dataclass(frozen=True)
class Labels:
    """What a path says. Labels have no prefix and no leading zeros."""

    subject: str | None
    prefix: str  #: the letters before the subject's number, unless they are "sub"
    session: str | None
    run: str | None
    others: frozenset[str]  #: the further numbers in the name, of unknown meaning
    words: frozenset[str]

    @property
    def numbers(self) -> set[str]:
        """All labels other than the subject's."""
        return {*self.others, *filter(None, [self.session, self.run])}

    def is_subject_of(self, other: "Labels") -> bool:
        """Tell whether both name one person: s1 is P01, but ctl01 is not pat01."""
        prefixes = {self.prefix, other.prefix}
        prefixes -= {"", *(word for word in self.words & other.words if len(word) > 3)}
        are_alike = len(prefixes) < 2 or prefixes == {"s", "p"}
        return self.subject is not None and self.subject == other.subject and are_alike


def _is_telling(word: str) -> bool:
    """Tell whether a word may name a person or a task, unlike "raw" or "data"."""
    return bool(Stage((word,)).steps - {"epo", "clean"}) and not _COMMON.fullmatch(word)


def _read_name(name: str, is_folder: bool) -> tuple[int, Labels]:
    """Read one name, and rank how surely it gives the subject; 0 is the surest."""
    text = _DATE.sub("_", composed(name).casefold())
    labels = {
        {"sub": "subject", "ses": "session"}[key]: label
        for key, label in _BIDS_LABEL.findall(text)
    }
    numbers = [(0, "", labels["subject"])] if "subject" in labels else []
    for letters, gap, digits, after in _NUMBER.findall(text):
        word, number = letters + digits + after, str(int(digits))
        kinds = [kind for kind, pattern in _KINDS.items() if pattern.fullmatch(word)]
        if kinds and not (gap and not kinds[0] and not after):  # task_01 is a subject
            labels[kinds[0]] = number
        elif re.fullmatch(_SUBJECT, letters):
            numbers.append((0, "", number))
        elif f"sub-{letters}" in text and letters:
            numbers.append((0, letters, number))
        elif is_folder and (
            len(digits) > 3 or not text.startswith(letters + gap + digits)
        ):
            continue  # such as the account s1234567
        elif letters == "s" or (letters == "p" and word != "p3"):
            numbers.append((1 if letters == "s" else 2, letters, number))
        elif not is_folder or (text == word and len(letters) < 4):
            prefix = letters if not gap and _is_telling(letters) else ""
            numbers.append((3 + (word == "p3"), prefix, number))
    numbers.sort(key=lambda entry: entry[0])
    rank, prefix, subject = numbers[0] if numbers else (5, "", None)
    return rank, Labels(
        subject,
        prefix,
        labels.get("session"),
        labels.get("run"),
        frozenset(number for rank, _, number in numbers[1:] if rank < 4),
        frozenset(filter(_is_telling, re.findall(r"[^\W\d_]+", text))),
    )


def labels_of_text(text: str) -> Labels:
    """Read a cell of a log's column of subjects."""
    return _read_name(text, False)[1]


def labels_of(path: Path) -> Labels:
    """Read a file's name, and what its nearest folders add."""
    rank, own = _read_name(stem(path), False)
    for folder in path.parents[:3]:
        folder_rank, above = _read_name(folder.name, True)
        if above.subject and (not own.subject or (rank >= 3 and folder_rank < 3)):
            others = own.others | {own.subject or above.subject} - {above.subject}
            own = replace(
                own, subject=above.subject, prefix=above.prefix, others=others
            )
            rank = folder_rank
        own = replace(own, session=own.session or above.session)
    in_folders = (_read_name(folder.name, True)[1].words for folder in path.parents)
    return replace(own, words=own.words.union(*in_folders))


def telling_words(recording: Labels, logs: Iterable[Labels]) -> frozenset[str]:
    """Give the words of a recording's path that only some of the logs have."""
    shared = [recording.words & log.words for log in logs] or [frozenset()]
    return frozenset.union(*shared) - frozenset.intersection(*shared)


def own_logs(recording: Labels, logs: Sequence[Labels]) -> list[int]:
    """Give the indices of the logs of a recording's subject, task, session and run."""
    words = telling_words(recording, (log for log in logs if log.subject))
    own = [
        i
        for i, log in enumerate(logs)
        if recording.is_subject_of(log) and words <= log.words
        if len({recording.session, log.session} - {None}) < 2
        if len({recording.run, log.run} - {None}) < 2
    ]
    numbers = recording.numbers
    agreeing = [
        i for i in own if numbers <= logs[i].numbers or logs[i].numbers <= numbers
    ]
    # E-Prime numbers every log as a session, though it may span several runs.
    return agreeing if agreeing or recording.session or recording.others else own
