"""The classes of a subject's pooled events."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.checks import Array, warn
from ..core.joining import locate
from ..core.labels import is_continuous
from ..exceptions import ValidityWarning
from . import conditions
from .events import Events, in_order, listing, spell
from .preparation import Preparation
from .runs import Run


@dataclass
class Labelling:
    """What each event stands for."""

    names: list[str]  #: the conditions, in order
    index: Array  #: each event's condition; -1 for none
    y: str | None  #: the column of the labels, unless the conditions are the labels
    classes: Array  #: each event's class as text; a regression has just one class
    continuous: bool  #: whether the labels are a measurement
    #: Each contrast's conditions, with those of ``names`` that make them up.
    contrasts: dict[str, dict[str, list[str]]] = field(default_factory=dict)

    @property
    def counts(self) -> dict[str, int]:
        """The number of events in each class."""
        counts = Counter(self.classes[self.index >= 0])
        return {
            name: counts[name] for name in (in_order(counts) if self.y else self.names)
        }


def _describe_available(
    available: Counter[str], is_raw: bool, events: Events, y: str | None
) -> str:
    """List the events and values of ``y`` that conditions can name."""
    text = f"The file has: {listing(available)}."
    if not available:
        text += " If a channel holds the triggers, name it with --stim-channel."
    elif not is_raw and len(available) <= 100:
        text = f"Available: {in_order(available)}."
    if y is not None and len(
        values := Counter(map(spell, events.metadata[y].dropna()))
    ):
        text += f" The column {y!r} has: {listing(values)}."
    return text


def _condition_per_event_name(
    events: Events, runs: Sequence[Run]
) -> tuple[list[str], Array]:
    """Make each kind of event a condition, in the order of the file's own codes."""
    present = set(events.names)
    order = [
        name
        for run in runs
        if run.epochs is not None
        for name in sorted(run.epochs.event_id, key=run.epochs.event_id.get)
        if name in present
    ]
    names = list(dict.fromkeys(order)) if set(order) == present else in_order(present)
    return names, np.array([names.index(name) for name in events.names])


def label(events: Events, runs: Sequence[Run], settings: Preparation) -> Labelling:
    """Give the pooled events their classes, or say why that cannot be done."""
    if settings.contrasts:
        return _label_contrasts(events, runs, settings)
    conditions.check_column(events.metadata, "--y", settings.y)
    conditions.check_column(events.metadata, "--groups", settings.groups)
    available = sum((run.available for run in runs), Counter())
    is_raw, y = any(run.is_raw for run in runs), settings.y
    available_text = _describe_available(available, is_raw, events, y)
    if settings.conditions:
        chosen = conditions.select(events, settings)
        if settings.lenient and chosen.member.any():
            occurrence = zip(chosen.classes.items(), map(np.any, chosen.member))
            chosen.classes = {
                name: selectors for (name, selectors), occurs in occurrence if occurs
            }
        conditions.check(chosen, events, available_text)
        names, member = list(chosen.classes), chosen.member
        index = np.where(member.any(axis=0), member.argmax(axis=0), -1)
        y = None if chosen.by_value else y
    elif y is None and (is_raw or len(available) > 2):
        counted = _describe_available(available, True, events, None)
        raise ValueError(f"Choose conditions with --conditions. {counted}")
    elif not len(events):
        raise ValueError(f"No trial has a value in the column {y!r}.")
    else:
        names, index = _condition_per_event_name(events, runs)
    continuous = y is not None and (
        is_continuous(events.metadata[y])
        if settings.continuous is None
        else settings.continuous
    )
    if y is None:
        classes = [names[i] for i in index]
    elif continuous:
        classes = ["all trials"] * len(events)
    else:
        classes = [spell(value) for value in events.metadata[y]]
    return Labelling(names, index, y, np.array(classes, dtype=object), continuous)


def _label_contrasts(
    events: Events, runs: Sequence[Run], settings: Preparation
) -> Labelling:
    """Make a condition of each set of events that all contrasts treat alike."""
    each = {
        k: label(events, runs, own)
        for k, own in conditions.each_contrast(settings).items()
    }
    if any(own.y for own in each.values()):
        raise ValueError("With --y, a --contrast must name values of that column.")
    table = np.transpose([own.index for own in each.values()])
    cells, index = np.unique(table, axis=0, return_inverse=True)
    names: list[str] = []
    contrasts: dict[str, dict[str, list[str]]] = {
        key: {name: [] for name in own.names} for key, own in each.items()
    }
    for cell in cells:
        parts = {k: own.names[i] for (k, own), i in zip(each.items(), cell) if i >= 0}
        names.append(" & ".join(dict.fromkeys(parts.values())))
        for key, name in parts.items():
            contrasts[key][name].append(names[-1])
    classes = np.array(names, dtype=object)[index.ravel()]
    order = [
        name for own in contrasts.values() for part in own.values() for name in part
    ]
    names = list(dict.fromkeys(order))
    return Labelling(names, locate(classes, names), None, classes, False, contrasts)


def warn_of_blocks(runs: Array, classes: Array) -> None:
    """Warn if each run holds only one class."""
    if 1 < len(set(classes)) <= len(set(runs)) == len(set(zip(runs, classes))):
        warn(
            "Each file holds only one condition. Unless they were split from one "
            "recording, any difference between runs decodes: give --groups run.",
            ValidityWarning,
        )
