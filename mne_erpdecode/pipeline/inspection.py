"""The ``inspect`` command, which shows what a run would use."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import mne

from .._methods import ONE_CONDITION_METHOD
from ..core.file_names import printable
from ..core.joining import in_order
from ..core.quoting import shell_command
from ..io import channels, conditions, positions
from ..io.event_sources import best_source
from ..io.events import count_events, listing
from ..io.inventory import Choice, Inventory, mixed_tasks, survey
from ..io.names import Entry
from ..io.opened import Opened
from ..io.opening import open_run
from ..io.preparation import Preparation
from ..io.stages import SeveralStages
from .messages import collecting_warnings, one_line, say

#: Markers that recorders and editors add by themselves.
_NON_TRIAL_MARKERS = (
    "boundary",
    "new segment",
    "comment",
    "sync",
    "n/a",
    "none",
    "unknown",
)


def _channel_lines(info: mne.Info) -> Iterator[str]:
    roles = defaultdict(list)
    for name, kind in zip(info["ch_names"], info.get_channel_types()):
        role = "marked bad" if name in info["bads"] else channels.role(name, kind)
        roles[role].append(name)
    for role, names in roles.items():
        shown = names if len(names) <= 12 else [*names[:12], "..."]
        yield f"{role} ({len(names)}): {', '.join(shown)}"


def _describe(opened: Opened) -> str:
    inst = opened.inst
    size = f"{inst.times[-1]:.0f} s"
    if isinstance(inst, mne.BaseEpochs):
        size = f"{len(inst)} epochs from {inst.tmin:.2f} to {inst.tmax:.2f} s"
    return f"{size} at {inst.info['sfreq']:g} Hz"


def _labels(entry: Entry) -> str:
    titles = {"ses": "session", "task": "task", "run": "run"}
    labels = [f"{titles[k]} {entry.labels[k]}" for k in titles if k in entry.labels]
    return ", ".join([*labels, f"stage {entry.stage}"])


def _heading(name: str, person: str, entries: Sequence[Entry]) -> str:
    n_sessions = len({entry.labels.get("ses") for entry in entries})
    parts = [name if name == person else f"{name} (of {person})"]
    if n_sessions > 1:
        parts.append(f"{n_sessions} sessions")
    if len(entries) > n_sessions:
        parts.append(f"{len(entries)} runs")
    return ", ".join(parts)


def _subject_lines(
    entries: Sequence[Entry], preparation: Preparation, counts: Counter[str]
) -> Iterator[str]:
    """Describe a subject's runs, and count their events into ``counts``."""
    roles: list[str] = []
    notes: list[str] = []
    columns: list[str] = []
    events: Counter[str] = Counter()
    class_counts: Counter[str] = Counter()
    for entry in entries:
        with collecting_warnings() as warnings:
            opened = open_run(entry.path, preparation)
            notes += opened.notes + positions.missing_positions(opened.inst, None)
        yield f"{printable(entry.path.name)} ({_labels(entry)}): {_describe(opened)}"
        roles += _channel_lines(opened.inst.info)
        notes += warnings
        events += count_events(opened.sources)
        if opened.sources:
            source = best_source(opened.sources, preparation)
            selection = conditions.select(source, preparation)
            class_counts.update(
                dict(zip(selection.classes, selection.member.sum(axis=1)))
            )
            counts += count_events([source])
            notes += source.notes
            columns += map(str, source.metadata.columns)
    yield from dict.fromkeys(roles)
    yield f"events: {listing(events)}"
    if class_counts:
        yield f"conditions: {listing(class_counts)}"
    yield f"metadata: {', '.join(dict.fromkeys([*columns, 'event', 'run']))}"
    yield from (f"note: {note}" for note in dict.fromkeys(notes))


def _likely_conditions(counts: Counter[str]) -> list[str]:
    """Give the two commonest events, the rarer last as the positive class."""
    names = [
        n for n in in_order(counts) if not n.lower().startswith(_NON_TRIAL_MARKERS)
    ]
    return sorted(names, key=lambda name: -counts[name])[:2]


def _print_inventory(
    inventory: Inventory, preparation: Preparation, counts: Counter[str]
) -> bool:
    """Print each subject and what is left out; tell whether all could be read."""
    entries, is_readable = {entry.path: entry for entry in inventory.entries}, True
    n_people = len({subject.person for subject in inventory.subjects})
    say(f"Subjects: {n_people}; recordings: {len(entries)}")
    for subject in inventory.subjects:
        subject_entries = [entries[file] for file in subject.files]
        say(f"\n{_heading(subject.name, subject.person, subject_entries)}")
        try:
            for line in _subject_lines(subject_entries, preparation, counts):
                say(f"  {line}")
        except Exception as error:  # one bad recording must not hide the others
            say(f"error: {subject.name}: {one_line(error)}", error=True)
            is_readable = False
    for reason, names in inventory.reasons().items():
        say(f"\nNot read ({reason}):\n  " + "\n  ".join(names))
    return is_readable


def _analyses(
    inputs: Sequence[Path], choice: Choice, flags: list[str]
) -> Iterator[tuple[Inventory, list[str]]]:
    """Give each stage and task that the user must choose from, with its flags."""
    try:
        inventory = survey(inputs, choice)
    except SeveralStages as error:
        if "--stage" in flags:
            raise
        say(f"{error}\n")
        for stage in error.stages:
            narrowed = replace(choice, stage=stage)
            yield from _analyses(inputs, narrowed, [*flags, "--stage", stage])
        return
    if choice.task is not None or not (tasks := mixed_tasks(inventory)):
        yield inventory, flags
        return
    for task in tasks:
        narrowed = replace(choice, task=task)
        yield from _analyses(inputs, narrowed, [*flags, "--task", task])


def inspect(
    inputs: Sequence[Path],
    preparation: Preparation,
    choice: Choice,
    typed: Sequence[str],
) -> bool:
    """Print the inventory and a command; tell whether all could be read.

    ``typed`` is what followed ``inspect``, which ``run`` takes as well.
    """
    all_readable = True
    for inventory, flags in _analyses(inputs, choice, []):
        if flags:
            say(f"With {' '.join(flags)}:")
        counts: Counter[str] = Counter()
        is_readable = _print_inventory(inventory, preparation, counts)
        words = ["mne-erpdecode", "run", *typed, *flags]
        if not (preparation.named or preparation.y):
            likely = _likely_conditions(counts)
            words += ["--conditions", *likely] if likely else ["--stim-channel", "NAME"]
            if len(likely) == 1:
                words += ["--methods", ONE_CONDITION_METHOD]
        if is_readable:
            say("\nTo analyse it, with the conditions of your choice:")
            say(f"  {shell_command([*words, '--out', 'results'])}\n")
        all_readable &= is_readable
    return all_readable
