"""Which events belong to which condition."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from ..core.advice import setting
from ..core.cells import unpadded
from ..core.checks import Array, warn
from ..core.file_names import composed
from ..core.labels import is_continuous
from .events import BAD_OR_EDGE, Events, as_text, composed_cell
from .options import did_you_mean
from .preparation import Preparation

# Queries such as "rt>=1" and "kind=='a'" have an equals sign too.
_NAME_EQUALS_VALUE = re.compile(r"([^=<>!()'\"]+)=(?!=)(.+)")
_ERPLAB = re.compile(r"B(\d+(?:,B?\d+)*)\((.*)\)")
_BRAINVISION = re.compile(r"Stimulus/S\s*(\d+)")


def normalised(word: str) -> str:
    """Remove spaces, and write numbers in one way, so that 01 and 1.0 become 1."""
    return re.sub(r"^(-?)0*(\d+?)(\.0*)?$", r"\1\2", "".join(composed(word).split()))


def _tags(name: str) -> set[str]:
    return {normalised(tag) for tag in re.findall(r"^n/a(?=/|$)|[^/]+", name) or [""]}


def all_tags(name: str) -> set[str]:
    """Give an event's tags, with the bins and the code that its name may hold."""
    tags = _tags(name)
    if match := _ERPLAB.fullmatch(name.strip()):
        tags |= {f"B{n}" for n in re.findall(r"\d+", match[1])} | _tags(match[2])
    if match := _BRAINVISION.fullmatch(name.strip()):
        tags.add(normalised(match[1]))
    return tags


def _selectors(
    conditions: Sequence[str] | Mapping[str, list[str]], names: Iterable[str]
) -> dict[str, list[str]]:
    """Give each condition's selectors; the name of an event is never split."""
    if isinstance(conditions, Mapping):
        return dict(conditions)
    known = {tag for name in names for tag in (normalised(name), *_tags(name))}
    # "load=2" and "load=4" cannot be two classes that are both called "load".
    prefixes = Counter(text.partition("=")[0] for text in conditions if "=" in text)
    classes = {}
    for text in conditions:
        name, selectors = text, [text]
        is_event = normalised(text) in known
        pooled = prefixes[text.partition("=")[0]] == 1 and _NAME_EQUALS_VALUE.fullmatch(
            text
        )
        if not is_event and pooled:  # name=a,b
            name, rest = pooled[1].strip(), pooled[2]
            is_single = normalised(rest) in known or re.search(r"['\"\[]", rest)
            selectors = [rest] if is_single else list(map(str.strip, rest.split(",")))
        elif not is_event and known & set(map(normalised, text.split("+"))):  # a+b
            selectors = list(map(str.strip, text.split("+")))
        if name in classes:
            raise ValueError(f"{setting('conditions')} names {name!r} twice.")
        classes[name] = [selector for selector in selectors if selector]
    return classes


def _evaluate(metadata: pd.DataFrame, query: str) -> Array:
    """Run a query, whose columns may have names such as reaction-time."""
    if not query.isascii():
        query, metadata = composed(query), metadata.map(composed_cell)
    columns = [str(name) for name in metadata if not str(name).isidentifier()]
    to_quote = [name for name in columns if re.search(r"[^\W\d]", name)]
    if to_quote:
        names = "|".join(map(re.escape, sorted(to_quote, key=len, reverse=True)))
        quoted = r"`[^`]*`|'[^']*'|\"[^\"]*\""
        query = re.sub(
            rf"{quoted}|(?<![\w.])({names})(?!\w)",
            lambda match: f"`{match[1]}`" if match[1] else match[0],
            query,
        )
    if pooled := _NAME_EQUALS_VALUE.fullmatch(query):  # load=2, side=left
        column = metadata[pooled[1].strip("` ")]
        return column.map(as_text).map(normalised).to_numpy() == normalised(pooled[2])
    for name, column in metadata.items():  # in block > 2, the label 03 is a number
        with_text = re.escape(str(name)) + r"`?(\.str|[^&|\d]{,12}['\"])"
        if str(name) in query and not re.search(with_text, query):
            metadata = metadata.assign(**{str(name): unpadded(column)})
    chosen = metadata.eval(query, engine="python")
    if not pd.api.types.is_bool_dtype(chosen):
        raise TypeError("it is not true or false for each trial")
    return chosen.fillna(False).to_numpy(dtype=bool)


def _query(metadata: pd.DataFrame, selector: str) -> Array:
    """Tell which trials a query selects: none, if the selector is not a query."""
    try:
        return _evaluate(metadata, selector)
    except Exception:  # pandas fails in many ways on a word that is not a query
        return np.zeros(len(metadata), dtype=bool)


def _check_query(metadata: pd.DataFrame, selector: str) -> None:
    """Raise a query's own error, if a selector is clearly a query but cannot run."""
    try:
        if re.search(r"[<>]|[=!]=|\.\w+\(| in [\[(]", selector):
            _evaluate(metadata, selector)
    except Exception as error:
        unknown = re.search(r"name '(.+)' is not defined", str(error))
        columns = list(map(str, metadata.columns))
        hint = did_you_mean(unknown[1], columns) if unknown else f"Columns: {columns}."
        raise ValueError(
            f"{selector!r} is not an event, and fails as a query: {error}. {hint}"
        ) from None


def _event_masks(events: Events, classes: dict[str, list[str]]) -> dict[str, Array]:
    """Find each selector's events by its tags, as ``epochs[selector]`` does.

    If a selector's tags would also select another condition's events, a selector that
    is an event's full name selects only that event. So "a" can be compared with "a/b".
    """
    tags_of = {name: all_tags(name) for name in set(events.names)}
    tagged = {
        selector: [name for name, tags in tags_of.items() if _tags(selector) <= tags]
        for selector in chain(*classes.values())
    }
    n_conditions: Counter[str] = Counter()
    for selectors in classes.values():
        n_conditions.update({name for word in selectors for name in tagged[word]})
    masks = {}
    for selector, names in tagged.items():
        if any(n_conditions[name] > 1 for name in names):
            wanted = normalised(selector)
            same = [name for name in names if normalised(name) == wanted]
            names = [selector] if selector in tags_of else same or names
        if names:
            mask = np.isin(events.names, names)
        else:
            mask = _query(events.metadata, selector)
        selects_bad = names and BAD_OR_EDGE.match(selector)
        masks[selector] = mask if selects_bad else mask & ~events.is_bad
    return masks


@dataclass
class ChosenEvents:
    """The events that the settings choose."""

    classes: dict[str, list[str]]  #: each condition's selectors
    masks: dict[str, Array]  #: each selector's events
    labelled: Array  #: the events that have a value of ``y``; all, without ``y``
    by_value: bool = False  #: whether the conditions are values of ``y``

    @property
    def member(self) -> Array:
        """A (conditions, events) mask; without conditions it has one row."""
        rows = [
            np.any([self.masks[selector] for selector in selectors], axis=0)
            for selectors in self.classes.values()
        ]
        return np.array([row & self.labelled for row in rows] or [self.labelled])

    @property
    def n_found(self) -> int:
        """The number of selectors that choose some event."""
        masks = list(self.masks.values()) or [self.labelled]
        return int((np.array(masks) & self.labelled).any(axis=1).sum())


def settings_by_contrast(settings: Preparation) -> dict[str, Preparation]:
    """Give the settings that each contrast would have alone."""
    return {
        name: replace(settings, contrasts={}, conditions=conditions)
        for name, conditions in settings.contrasts.items()
    }


def _select_contrasts(events: Events, settings: Preparation) -> ChosenEvents:
    """Choose the events of all contrasts, whose conditions may overlap."""
    masks: dict[str, Array] = {}
    labelled = np.zeros(len(events), dtype=bool)
    for contrast, alone in settings_by_contrast(settings).items():
        chosen = select(events, alone)
        masks |= {f"{contrast} {word}": mask for word, mask in chosen.masks.items()}
        labelled |= chosen.labelled
    return ChosenEvents({key: [key] for key in masks}, masks, labelled)


def _select_values(
    values: pd.Series, settings: Preparation, labelled: Array
) -> ChosenEvents:
    """Choose events by reading the conditions as values of ``y``."""
    spelt = np.array([as_text(value) for value in values], dtype=object)
    plain = np.array([normalised(value) for value in spelt], dtype=object)
    classes = _selectors(settings.conditions or [], spelt)
    masks = {
        word: spelt == word if word in spelt else plain == normalised(word)
        for word in chain(*classes.values())
    }
    return ChosenEvents(classes, masks, labelled, by_value=True)


def select(events: Events, settings: Preparation) -> ChosenEvents:
    """Choose events by their names or their metadata, even if some are not there."""
    if settings.contrasts:
        return _select_contrasts(events, settings)
    classes = _selectors(settings.conditions or [], events.names)
    selects_bad = any(map(BAD_OR_EDGE.match, chain(*classes.values())))
    labelled = ~events.is_bad | selects_bad
    if settings.y is None:
        return ChosenEvents(classes, _event_masks(events, classes), labelled)
    values = events.metadata.get(settings.y, pd.Series([None] * len(events)))
    labelled = labelled & values.notna().to_numpy()
    by_event = ChosenEvents(classes, _event_masks(events, classes), labelled)
    by_value = _select_values(values, settings, labelled)
    if not by_value.masks or not by_value.n_found:
        return by_event
    return by_event if by_event.n_found and is_continuous(values) else by_value


def check_column(metadata: pd.DataFrame, flag: str, name: str | None) -> None:
    """Raise if a flag was given and does not name a column of the metadata."""
    if name is not None and name not in metadata:
        raise ValueError(
            f"{flag} {name!r} is not a column of the metadata. Available columns: "
            f"{list(metadata.columns)}."
        )


def check(chosen: ChosenEvents, events: Events, available_text: str) -> None:
    """Raise unless every condition has events, and no event has two conditions."""
    member = dict(zip(chosen.classes, chosen.member))
    if missing := [name for name, mask in member.items() if not mask.any()]:
        for name in missing:
            for selector in chosen.classes[name]:
                _check_query(events.metadata, selector)
        raise ValueError(f"The conditions {missing} were not found. {available_text}")
    if (shared := chosen.member.sum(axis=0) > 1).any():
        names = [name for name, mask in member.items() if mask[shared].any()]
        raise ValueError(
            f"The conditions {names} overlap in {shared.sum()} trials, such as "
            f"{events.names[shared][0]!r}. Make them exclusive. {available_text}"
        )
    if absent := [name for name, mask in chosen.masks.items() if not mask.any()]:
        warn(f"There are no events {absent}, but their conditions have other events.")
