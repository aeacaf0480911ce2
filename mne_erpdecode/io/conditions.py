"""Which events belong to which condition."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..core.checks import Array, warn
from ..core.labels import is_continuous
from .events import MARK, Events, spell
from .options import nearest
from .preparation import Preparation

# Queries such as "rt>=1" and "kind=='a'" have an equals sign too.
_POOLED = re.compile(r"([^=<>!()'\"]+)=(?!=)(.+)")
_ERPLAB = re.compile(r"B(\d+(?:,B?\d+)*)\((.*)\)")
_BRAINVISION = re.compile(r"Stimulus/S\s*(\d+)")


def _plain(word: str) -> str:
    """Spell alike what differs only in spaces, or as 1 does from 01 and 1.0."""
    return re.sub(r"^(-?)0*(\d+?)(\.0*)?$", r"\1\2", "".join(word.split()))


def _tags(name: str) -> set[str]:
    return {_plain(tag) for tag in re.findall(r"^n/a(?=/|$)|[^/]+", name) or [""]}


def _known_as(name: str) -> set[str]:
    """Give an event's tags, with the bins and the code that its name may hold."""
    tags = _tags(name)
    if found := _ERPLAB.fullmatch(name.strip()):
        tags |= {f"B{n}" for n in re.findall(r"\d+", found[1])} | _tags(found[2])
    if found := _BRAINVISION.fullmatch(name.strip()):
        tags.add(_plain(found[1]))
    return tags


def _selectors(
    conditions: Sequence[str] | Mapping[str, list[str]], names: Iterable[str]
) -> dict[str, list[str]]:
    """Give each class its selectors; an event's own name is never taken apart."""
    if isinstance(conditions, Mapping):
        return dict(conditions)
    whole = {tag for name in names for tag in (_plain(name), *_tags(name))}
    # "load=2" and "load=4" cannot be two classes that are both called "load".
    starts = Counter(text.partition("=")[0] for text in conditions if "=" in text)
    classes = {}
    for text in conditions:
        name, selectors = text, [text]
        pooled = starts[text.partition("=")[0]] == 1 and _POOLED.fullmatch(text)
        if _plain(text) not in whole and pooled:
            name, rest = pooled[1].strip(), pooled[2]
            single = _plain(rest) in whole or re.search(r"['\"\[]", rest)
            selectors = [rest] if single else [s.strip() for s in rest.split(",")]
        elif _plain(text) not in whole and whole & set(map(_plain, text.split("+"))):
            selectors = [part.strip() for part in text.split("+")]
        if name in classes:
            raise ValueError(f"--conditions names {name!r} twice.")
        classes[name] = [selector for selector in selectors if selector]
    return classes


def _evaluate(metadata: pd.DataFrame, query: str) -> Array:
    """Run a query, whose columns may have names such as reaction-time."""
    odd = [str(name) for name in metadata if not str(name).isidentifier()]
    if odd := sorted((n for n in odd if re.search(r"[^\W\d]", n)), key=len):
        names = "|".join(map(re.escape, reversed(odd)))
        quoted = r"`[^`]*`|'[^']*'|\"[^\"]*\""
        query = re.sub(
            rf"{quoted}|(?<![\w.])({names})(?!\w)",
            lambda found: f"`{found[1]}`" if found[1] else found[0],
            query,
        )
    if pooled := _POOLED.fullmatch(query):  # load=2, side=left
        column = metadata[pooled[1].strip("` ")]
        return column.map(spell).map(_plain).to_numpy() == _plain(pooled[2])
    chosen = metadata.eval(query, engine="python")
    if not pd.api.types.is_bool_dtype(chosen):
        raise TypeError("it is not true or false for each trial")
    return chosen.fillna(False).to_numpy(dtype=bool)


def _query(metadata: pd.DataFrame, selector: str) -> Array:
    try:
        return _evaluate(metadata, selector)
    except Exception:  # any of the ways in which a word is no query
        return np.zeros(len(metadata), dtype=bool)


def _check_query(metadata: pd.DataFrame, selector: str) -> None:
    """Raise with its own error, if what is surely a query cannot be run."""
    try:
        if re.search(r"[<>]|[=!]=|\.\w+\(| in [\[(]", selector):
            _evaluate(metadata, selector)
    except Exception as error:
        unknown = re.search(r"name '(.+)' is not defined", str(error))
        columns = list(map(str, metadata.columns))
        hint = nearest(unknown[1], columns) if unknown else f"Columns: {columns}."
        raise ValueError(
            f"{selector!r} is no event, and fails as a query: {error}. {hint}"
        ) from None


def _by_event(events: Events, classes: dict[str, list[str]]) -> dict[str, Array]:
    """Find each selector's events by its tags, as ``epochs[selector]`` does.

    An event's full name means that event alone where its tags would also take in
    another condition's events, so that "a" can be compared with "a/b".
    """
    known = {name: _known_as(name) for name in set(events.names)}
    tagged = {
        selector: [name for name, tags in known.items() if _tags(selector) <= tags]
        for selectors in classes.values()
        for selector in selectors
    }
    claims = Counter(
        name
        for selectors in classes.values()
        for name in {name for selector in selectors for name in tagged[selector]}
    )
    masks = {}
    for selector, names in tagged.items():
        if any(claims[name] > 1 for name in names):
            same = [name for name in names if _plain(name) == _plain(selector)]
            names = [selector] if selector in known else same or names
        asked = np.isin(events.names, names if MARK.match(selector) else [])
        masks[selector] = (
            np.isin(events.names, names) if names else _query(events.metadata, selector)
        ) & ~(events.marks & ~asked)
    return masks


@dataclass
class Selection:
    """The events that the settings choose."""

    classes: dict[str, list[str]]  #: each condition's selectors
    masks: dict[str, Array]  #: each selector's events
    labelled: Array  #: the events that have a value of ``y``; all, without ``y``
    by_value: bool = False  #: whether the conditions are values of ``y``

    @property
    def member(self) -> Array:
        """Whether each (condition, event) go together; without conditions, one row."""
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


def each_contrast(how: Preparation) -> dict[str, Preparation]:
    """Give the settings that each contrast would have alone."""
    own = how.contrasts.items()
    return {name: replace(how, contrasts={}, conditions=pair) for name, pair in own}


def select(events: Events, how: Preparation) -> Selection:
    """Choose events by their names or their metadata, even if some are not there."""
    if how.contrasts:  # whose conditions may overlap, and are told apart later
        each = {k: select(events, own) for k, own in each_contrast(how).items()}
        masks = {f"{k} {s}": m for k, own in each.items() for s, m in own.masks.items()}
        labelled = np.any([own.labelled for own in each.values()], axis=0)
        return Selection({key: [key] for key in masks}, masks, labelled)
    classes = _selectors(how.conditions or [], events.names)
    named = [s for own in classes.values() for s in own if MARK.match(s)]
    labelled = ~events.marks | bool(named)
    if how.y is None:
        return Selection(classes, _by_event(events, classes), labelled)
    values = events.metadata.get(how.y, pd.Series([None] * len(events)))
    labelled = labelled & values.notna().to_numpy()
    by_event = Selection(classes, _by_event(events, classes), labelled)
    spelt = np.array([spell(value) for value in values], dtype=object)
    plain = np.array([_plain(value) for value in spelt], dtype=object)
    classes = _selectors(how.conditions or [], spelt)
    masks = {
        selector: spelt == selector if selector in spelt else plain == _plain(selector)
        for own in classes.values()
        for selector in own
    }
    by_value = Selection(classes, masks, labelled, by_value=True)
    if (
        not masks
        or not by_value.n_found
        or (by_event.n_found and is_continuous(values))
    ):
        return by_event
    return by_value


def check_column(metadata: pd.DataFrame, flag: str, name: str | None) -> None:
    """Raise unless a flag that is given names a column."""
    if name is not None and name not in metadata:
        raise ValueError(
            f"{flag} {name!r} is not a column of the metadata. Available columns: "
            f"{list(metadata.columns)}."
        )


def check(chosen: Selection, events: Events, on_offer: str) -> None:
    """Raise unless every condition has events, and no event has two conditions."""
    member = dict(zip(chosen.classes, chosen.member))
    if missing := [name for name, mask in member.items() if not mask.any()]:
        for name in missing:
            for selector in chosen.classes[name]:
                _check_query(events.metadata, selector)
        raise ValueError(f"The conditions {missing} were not found. {on_offer}")
    if (shared := chosen.member.sum(axis=0) > 1).any():
        names = [name for name, mask in member.items() if mask[shared].any()]
        raise ValueError(
            f"The conditions {names} overlap in {shared.sum()} trials, such as "
            f"{events.names[shared][0]!r}. Make them exclusive. {on_offer}"
        )
    if absent := [name for name, mask in chosen.masks.items() if not mask.any()]:
        warn(f"There are no events {absent}; their conditions have others.")
