"""Which of several versions of the recordings is the last."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from ..core.advice import setting
from ..core.joining import in_order
from .names import Entry, Stage, stem, step_of, words
from .sessions import without_sessions
from .strays import side_words

#: At the end of a name, these words add no step.
_NO_STEP = re.compile(r"[a-z]?\d*|old|new|bak|test|te?mp")


class SeveralStages(ValueError):
    """The names do not tell which version of the recordings is the last."""

    def __init__(self, stages: list[str]) -> None:
        super().__init__(stages)
        self.stages = stages

    def __str__(self) -> str:
        longest = max(self.stages, key=len)
        return (
            f"The same recordings are there at several stages: {self.stages}. Choose "
            f"one, as with {setting('stage', longest)}."
        )


def stage_words(wanted: str | None) -> tuple[str, ...]:
    """Split the name of a stage, as the user gave it."""
    name_words = words((wanted or "").lower().replace("-", " "))
    return tuple(word for word in name_words if word not in ("proc", "desc", "rec"))


def added_steps(files: Iterable[Path], conditions: Collection[str]) -> set[str]:
    """Find a lab's own words for steps, where each step makes the name longer.

    In s1_filt_ica_corr beside s1_filt_ica, "corr" is one. A word that comes before all
    known steps is not, as it may name a task.
    """
    names = {
        tuple(words(re.sub(r"[-_](raw|epo|eeg)$", "", stem(file).lower())))
        for file in files
    }
    added = set()
    for name in names:
        shorter = [n for n in range(1, len(name)) if name[:n] in names]
        known = [i for i, word in enumerate(name) if i and step_of(word)]
        if shorter and known and len(shorter) + len(known) > 2:
            ending = "_" + "_".join(name[max(shorter[0], known[0]) :])
            added |= set(words(without_sessions(ending))) - side_words([ending]).keys()
    added -= {condition.lower() for condition in conditions}
    return {word for word in added if not (_NO_STEP.fullmatch(word) or step_of(word))}


def versions_of(entries: Sequence[Entry]) -> dict[Entry, list[Entry]]:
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


def named_stages(stages: set[Stage], wanted: str) -> set[Stage]:
    """Give the stages that are called so, or else those that have all its words."""
    steps = Stage(stage_words(wanted)).steps
    matches = {stage for stage in stages if str(stage) == wanted.lower()}
    if not matches and steps:  # "filt" means s1_filt-epo.fif, not s1_filt_ica-epo.fif
        matches = {stage for stage in stages if stage.steps in (steps, steps | {"epo"})}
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


def last_stage(stages: set[Stage]) -> Stage:
    """Give the stage that has been through the steps of all the others."""
    last = {str(stage): stage for stage in stages if all(map(stage.includes, stages))}
    if not last:
        raise SeveralStages(_stage_names(stages))
    return last[in_order(last)[0]]
