"""The sentences of a methods text that name the conditions and the channels."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import mne

from ..core.joining import as_key
from ..core.wording import counted, in_words

#: Longer lists of conditions or channels are not written out.
_MOST_NAMES = 12


def scope_text(
    settings: Mapping[str, Any], info: mne.Info, classes: Sequence[object]
) -> str:
    """Name the classes and the picked channels of an analysis of trials."""
    if "conditions" not in settings:
        return ""
    text, names = "", list(map(str, classes))
    if isinstance(settings["conditions"], str) or not names:
        names = _condition_names(settings["conditions"])
    column = settings["y"] if isinstance(settings.get("y"), str) else None
    if 0 < len(names) <= _MOST_NAMES:
        source = "" if column is None else f", of the column {column}"
        subject = "condition was" if len(names) == 1 else "conditions were"
        text += f" The {subject} {', '.join(names)}{source}."
        text += _counts_text(settings, classes)
    elif column is not None:
        text += f" The target was the column {column}."
    if isinstance(settings.get("test_y"), str):
        text += f" The test trials' labels were the column {settings['test_y']}."
    test_conditions = settings.get("test_conditions")
    names = _condition_names(test_conditions)
    if isinstance(test_conditions, Mapping):
        events = _condition_names(test_conditions.values())
        names = [f"{event} (as {name})" for event, name in zip(events, test_conditions)]
    if names:
        text += f" The test conditions were {', '.join(names)}."
    if settings.get("picks") is None:
        return text
    if len(info["ch_names"]) > _MOST_NAMES:
        return f"{text} {info['nchan']} channels were analysed."
    if len(info["ch_names"]) == 1:
        return f"{text} The channel was {info['ch_names'][0]}."
    return f"{text} The channels were {', '.join(info['ch_names'])}."


def contrast_text(classes: Sequence[object], settings: Mapping[str, object]) -> str:
    """Say what an analysis compared, whatever the order of its classes."""
    text = " vs ".join(sorted(map(as_key, classes)))
    events = settings.get("test_conditions")
    events = events.values() if isinstance(events, Mapping) else events
    if tested := _condition_names(events):
        text += f", tested on {' vs '.join(sorted(tested))}"
    return text


def label_column(classes: Sequence[object], settings: Mapping[str, object]) -> str:
    """Name the column of labels that are numbers, which mean nothing without it."""
    names, column = map(as_key, classes), settings.get("y")
    is_unnamed = all(name.isdecimal() or name in ("True", "False") for name in names)
    return column if is_unnamed and isinstance(column, str) else ""


def _counts_text(settings: Mapping[str, Any], classes: Sequence[object]) -> str:
    """Count each class's trials, if the analysis recorded them."""
    is_transfer = settings.get("design_record", {}).get("n_test_trials")
    noun = "training trial" if is_transfer else "trial"
    numbers = settings.get("class_counts", ())
    counts = [f"{counted(n, noun)} of {name}" for n, name in zip(numbers, classes)]
    return f" There were {in_words(counts)}." if counts else ""


def _as_list(value: object) -> list[object]:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def _condition_names(conditions: object) -> list[str]:
    """Name each condition; one that pools several events joins them with "+"."""
    return ["+".join(map(str, _as_list(events))) for events in _as_list(conditions)]
