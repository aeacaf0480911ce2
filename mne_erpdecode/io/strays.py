"""Recordings that are made beside the experiment, such as a rest or some practice."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import mne

from ..core.paths import parts_below
from .formats import open_file
from .names import WORD_END, WORD_START, Entry, stem, step_of, without_entities, words
from .sessions import without_sessions

_KINDS = {
    "a resting recording": (
        r"rest(?:ing)?(?:[-_ ]?state)?|ruhe|eyes[-_ ]?(?:open|closed)"
        r"|(?<!^)(?:rs|eo|ec)"  # a name that starts so more likely holds initials
    ),
    "a baseline recording": r"baseline(?![-_ ]?(?:corr|remov|subtr))",
    "practice": r"practi[cs]e|pract?|uebung|übung",
    "a calibration": r"calibration|calib",
    "an impedance check": r"impedances?|imp",
    "an empty room": r"empty[-_ ]?room",
    "a spare copy": r"copy|backup|kopie",
    "a test of the equipment": r"^(?:test|dummy)$",
}
_PATTERNS = {
    kind: re.compile(f"{WORD_START}(?i:{pattern}){WORD_END}")
    for kind, pattern in _KINDS.items()
}
#: If such a recording is long, its word may name a session or a condition instead.
MAY_HOLD_THE_TASK = ("a baseline recording", "a calibration", "an impedance check")

#: These may as well be initials or a condition, as in 02_RS or s01_imp.
ABBREVIATIONS = ("rs", "eo", "ec", "imp")


def side_words(names: Sequence[str]) -> dict[str, str]:
    """Find the words of a path that mark a side recording, with what each marks."""
    return {
        match[0].lower(): kind
        for name in map(without_entities, names)
        for kind, pattern in _PATTERNS.items()
        for match in pattern.finditer(name)
    }


def _is_baseline_corrected(entry: Entry) -> bool:
    """Tell whether "baseline" names a step that was applied to the task's epochs."""
    earlier = words(stem(entry.path).lower().partition("baseline")[0])
    with suppress(Exception), mne.use_log_level("error"):  # reading will report it
        opened = open_file(entry.path, {})
        follows_step = any(map(step_of, earlier))
        n_kinds = 0 if opened.is_raw else len(set(opened.sources[0].names))
        return n_kinds > 1 or (n_kinds == 1 and follows_step)
    return False


def _is_beside_task(text: str, word: str, main: Sequence[str], n_marked: int) -> bool:
    """Tell whether the person of a file with this word has a main recording too."""

    def numbers(text: str) -> list[int]:
        return [int(digits) for digits in re.findall(r"\d+", text)]

    before = re.split(f"{WORD_START}(?i:{word}){WORD_END}", text)[0]
    if own := numbers(before) or numbers(text)[:1]:
        return any(numbers(other)[: len(own)] == own for other in main)
    return n_marked > 1 or sum(other.startswith(before) for other in main) == 1


def side_recordings(
    entries: Sequence[Entry], top: Path | None, wanted: Collection[str]
) -> dict[Entry, tuple[str, str]]:
    """Give the word that marks each side recording, and what it is taken for.

    Words that are ``wanted``, as a task or a condition, mark none.
    """
    found, numbers, texts = {}, {}, {}
    for entry in entries:
        # MNE's endings, such as _raw, say nothing here.
        name = re.sub(r"[-_](raw|epo)$", "", stem(entry.path))
        names = [*parts_below(entry.path, top)[:-1], name]
        found[entry] = side_words(names)
        label = entry.labels.get("sub", "")
        texts[entry] = "/".join([label, *map(without_sessions, names)])
        digits = re.findall(r"\d+", texts[entry].removeprefix(label))
        numbers[entry] = {*map(int, digits), entry.labels.get("sub")} - {None}
    shared = {
        word for word in found[entries[0]] if all(word in f for f in found.values())
    }
    uses = Counter(word for kinds in found.values() for word in kinds)
    unmarked = [texts[e] for e in entries if not found[e].keys() - shared]
    sides = {}
    for entry, kinds in found.items():
        for word, kind in kinds.items():
            if word in shared or word in wanted or word == entry.labels.get("ses"):
                continue
            if word in ABBREVIATIONS and not _is_beside_task(
                texts[entry], word, unmarked, uses[word]
            ):
                continue
            if word != "baseline" or not _is_baseline_corrected(entry):
                sides[entry] = word, kind
    if len(sides) == len(entries):
        return {}
    main = [numbers[entry] for entry in entries if entry not in sides]
    if not any(main):  # among unnumbered files, "test" may be half of the data
        sides = {e: side for e, side in sides.items() if side[0] != "test"}
    for word in {word for word, _ in sides.values()}:
        marked = [entry for entry in sides if sides[entry][0] == word]
        are_others = all(
            numbers[entry] and not any(numbers[entry] <= own for own in main)
            for entry in marked
        ) and not any(own and own <= numbers[entry] for entry in marked for own in main)
        if are_others and len(marked) > 1 and word in ("rest", "baseline", "practice"):
            sides = {e: side for e, side in sides.items() if e not in marked}  # a group
    return sides
