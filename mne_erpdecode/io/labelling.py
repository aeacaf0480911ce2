"""The classes of a subject's pooled events."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, compress

import numpy as np

from ..core.advice import setting
from ..core.checks import Array, warn
from ..core.joining import in_order, locate
from ..core.labels import is_continuous
from ..exceptions import ValidityWarning
from . import conditions
from .events import Events, as_text, listing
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
        names = in_order(counts) if self.y else self.names
        return {name: counts[name] for name in names}


def _describe_available(
    available: Counter[str], is_raw: bool, events: Events, y: str | None
) -> str:
    """List the events and values of ``y`` that conditions can name."""
    text = f"The file has: {listing(available)}."
    if not available:
        text += (
            f" If a channel holds the triggers, name it with {setting('stim_channel')}."
        )
    elif not is_raw and len(available) <= 100:
        text = f"Available: {in_order(available)}."
    values = Counter([] if y is None else map(as_text, events.metadata[y].dropna()))
    if values:
        text += f" The column {y!r} has: {listing(values)}."
    return text


def _classes_by_name(events: Events, runs: Sequence[Run]) -> tuple[list[str], Array]:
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
    conditions.check_column(events.metadata, setting("y"), settings.y)
    conditions.check_column(events.metadata, setting("groups"), settings.groups)
    available = sum((run.available for run in runs), Counter())
    is_raw, y = any(run.is_raw for run in runs), settings.y
    available_text = _describe_available(available, is_raw, events, y)
    if settings.conditions:
        chosen = conditions.select(events, settings)
        if settings.lenient and chosen.member.any():
            occurs = map(np.any, chosen.member)
            chosen.classes = dict(compress(chosen.classes.items(), occurs))
        conditions.check(chosen, events, available_text)
        names, member = list(chosen.classes), chosen.member
        index = np.where(member.any(axis=0), member.argmax(axis=0), -1)
        y = None if chosen.by_value else y
    elif y is None and (is_raw or len(available) > 2):
        counted = _describe_available(available, True, events, None)
        raise ValueError(f"Choose conditions with {setting('conditions')}. {counted}")
    elif not len(events):
        raise ValueError(f"No trial has a value in the column {y!r}.")
    else:
        names, index = _classes_by_name(events, runs)
    continuous = y is not None and settings.continuous
    if continuous is None:
        continuous = is_continuous(events.metadata[y])
    if y is None:
        classes = [names[i] for i in index]
    elif continuous:
        classes = ["all trials"] * len(events)
    else:
        classes = [as_text(value) for value in events.metadata[y]]
    return Labelling(names, index, y, np.array(classes, dtype=object), continuous)


def _label_contrasts(
    events: Events, runs: Sequence[Run], settings: Preparation
) -> Labelling:
    """Make a condition of each set of events that all contrasts treat alike."""
    labellings = {
        contrast: label(events, runs, alone)
        for contrast, alone in conditions.settings_by_contrast(settings).items()
    }
    if any(labelling.y for labelling in labellings.values()):
        raise ValueError(
            f"With {setting('y')}, a {setting('contrasts')} must name values of that "
            "column."
        )
    # A cell is a combination of conditions, with one from each contrast, or -1.
    table = np.transpose([labelling.index for labelling in labellings.values()])
    cells, index = np.unique(table, axis=0, return_inverse=True)
    contrasts: dict[str, dict[str, list[str]]] = {
        contrast: {name: [] for name in labelling.names}
        for contrast, labelling in labellings.items()
    }
    cell_names = []
    for cell in cells:
        pairs = zip(labellings, cell)
        members = {key: labellings[key].names[i] for key, i in pairs if i >= 0}
        cell_names.append(" & ".join(dict.fromkeys(members.values())))
        for contrast, condition in members.items():
            contrasts[contrast][condition].append(cell_names[-1])
    classes = np.array(cell_names, dtype=object)[index.ravel()]
    cells_by_condition = chain(*map(dict.values, contrasts.values()))
    names = list(dict.fromkeys(chain(*cells_by_condition)))
    return Labelling(names, locate(classes, names), None, classes, False, contrasts)


def warn_of_blocks(runs: Array, classes: Array) -> None:
    """Warn if each run holds only one class."""
    if 1 < len(set(classes)) <= len(set(runs)) == len(set(zip(runs, classes))):
        warn(
            "Each file holds only one condition. Unless they were split from one "
            "recording, any difference between runs decodes: give "
            f"{setting('groups', 'run')}.",
            ValidityWarning,
        )
