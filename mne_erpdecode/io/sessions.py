"""Sessions and runs as labs name them outside BIDS: day2, block3, pre and post."""

import re
from collections.abc import Sequence
from pathlib import Path

from ..core.paths import common_folder, parts_below
from .names import (
    WORD_END,
    WORD_START,
    entities,
    labels_in_path,
    stem,
    without_entities,
    words,
)

_NUMBER = rf"([-_ ]?\d{{1,3}}(?!\d)|(?:[-_ ][a-z]|(?-i:(?<=[a-z])[A-Z])){WORD_END})"
_SESSION_WORDS = "session|sessie|sess|ses|sitzung|day|visit|week|wave|night|timepoint"
_PHASES = r"(?:pre|post)(?:[-_]?test)?|follow[-_]?up|retest"
#: "pre_ica" is a stage. At the start of a name, "pre1" and "part1" may be persons.
_PATTERNS = {
    "ses": re.compile(
        rf"{WORD_START}(?i:(?:{_SESSION_WORDS}){_NUMBER}"
        rf"|((?<!^)(?:{_PHASES})\d(?!\d)|(?:{_PHASES}){WORD_END})"
        r"(?![-_ ]?(?:ica|proc)))"
    ),
    "run": re.compile(
        rf"{WORD_START}(?i:(?:run|block|blk|(?<!^)part|(?<=\d)r|(?<=\d[-_])r){_NUMBER})"
    ),
}
_EITHER = re.compile("|".join(pattern.pattern for pattern in _PATTERNS.values()))
_BASELINE = re.compile(rf"{WORD_START}(?i:baseline){WORD_END}")
_FIRST_SESSIONS = ("baseline", "pre")


def without_sessions(name: str) -> str:
    """Take the sessions and runs out of the name of a file or folder."""
    return _EITHER.sub("_", without_entities(name))


def label_in(names: Sequence[str], key: str) -> str:
    """Give the session ("ses") or run that some names state; empty if they do not."""
    labels = (
        re.sub(r"[-_ ]", "", "".join(filter(None, match.groups()))).lower()
        for name in names
        for match in _PATTERNS[key].finditer(without_entities(name))
    )
    return "-".join(dict.fromkeys(re.sub(r"^0+(?=\d)", "", text) for text in labels))


def _telling_names(path: Path, top: Path | None) -> list[str]:
    """List the names from ``top`` on, and a folder that is just called day1 or so."""
    *folders, _ = parts_below(path, top)
    if not folders and not without_sessions(path.parent.name).strip("_"):
        folders = [path.parent.name]
    return [*folders, stem(path)]


def sessions_and_runs(paths: Sequence[Path], top: Path | None) -> list[dict[str, str]]:
    """Give each file's "ses" and "run", as far as it has them. BIDS labels win."""
    names = [_telling_names(path, top) for path in paths]
    found = [{key: label_in(parts, key) for key in _PATTERNS} for parts in names]
    phases = {labels["ses"][:3] for labels in found}
    # Beside "post" but no "pre", a baseline is the first session and not a rest.
    has_baseline = "pre" not in phases and not phases.isdisjoint({"pos", "fol"})
    for path, parts, labels in zip(paths, names, found):
        if has_baseline and not labels["ses"] and any(map(_BASELINE.search, parts)):
            labels["ses"] = "baseline"
        bids_labels = labels_in_path(path)
        labels |= {key: bids_labels[key] for key in _PATTERNS if key in bids_labels}
    return [{key: text for key, text in labels.items() if text} for labels in found]


def recording_order(labels: dict[str, str]) -> tuple[bool, bool, str, str]:
    """Sort files as they were recorded: pre before post, and day 2 before day 10."""
    session, run = labels.get("ses", ""), labels.get("run", "")
    is_later = bool(session) and not session.startswith(_FIRST_SESSIONS)
    return is_later, session.startswith("follow"), session.zfill(12), run.zfill(12)


def run_fields(files: Sequence[Path]) -> list[dict[str, object]]:
    """Give each file's session and run: that in its name, or its position if needed."""
    labels = sessions_and_runs(files, common_folder(file.parent for file in files))
    runs = [int(named["run"]) for named in labels if named.get("run", "").isdecimal()]
    if len(set(runs)) < len(files):
        runs = list(range(1, len(files) + 1))
    return [
        {"run": run} | ({"session": named["ses"]} if "ses" in named else {})
        for run, named in zip(runs, labels)
    ]


def aliases(files: Sequence[Path]) -> list[str]:
    """Give the words that set each file's name apart from the others', as tags."""
    names = [[*words(stem(file)), entities(file).get("task", "")] for file in files]
    shared = set(names[0]).intersection(*names)
    return [
        "/".join(word for word in name if word not in shared and word[:1].isalpha())
        for name in names
    ]
