"""Several maps on the same axes, matched by their labels."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..core.checks import Array, warn
from ..core.joining import as_key
from ..core.maps import map_info
from ..core.trials import pick_indices
from ..core.types import Picks
from .labelled import NAMED, LabelledMap

T = TypeVar("T")


def keyed(
    results: Mapping[str, T] | Mapping[int, T] | Sequence[T],
    name: str = "results",
    least: int = 2,
) -> dict[str, T]:
    """Give the subjects by name; those of a list are named by their position."""
    if not isinstance(results, Mapping | list | tuple) or len(results) < least:
        raise ValueError(
            f"{name} must be a list or dict with one result for each of at least "
            f"{least} subjects."
        )
    items = results.items() if isinstance(results, Mapping) else enumerate(results)
    subjects = {as_key(key): result for key, result in items}
    if len(subjects) < len(results):
        raise ValueError(f"Two keys of {name} read alike as text. Rename one.")
    return subjects


def join(maps: Mapping[str, LabelledMap], picks: Picks = None) -> list[LabelledMap]:
    """Keep the channels and points that all have, with their classes in one order.

    The keys name the maps in messages, as "subject 3" does.
    """
    first_key, first = next(iter(maps.items()))
    for key, own in maps.items():
        check_alike((key, own), (first_key, first))
    joined = _oriented(maps)
    if "channel" in first.axes:
        joined = _on_shared_channels(joined, picks)
    elif "label" in first.axes:
        joined = _on_shared_labels([own.select(picks) for own in joined])
    elif picks is not None:
        first.select(picks)
    if not any("tested" in own.layers for own in joined):
        return joined
    tested = np.logical_and.reduce([own.tested for own in joined])
    return [own.only(tested) for own in joined]


def check_alike(one: tuple[str, LabelledMap], other: tuple[str, LabelledMap]) -> None:
    """Raise unless two named maps hold one measure, at the same times and rates."""
    (key, own), (first_key, first) = one, other
    key = key[0].upper() + key[1:]
    if (own.label, *own.axes) != (first.label, *first.axes):
        raise ValueError(
            f"{key} has the measure {(own.label, *own.axes)}, but {first_key} has "
            f"{(first.label, *first.axes)}. Analyse all alike, and give different "
            "methods the same scoring."
        )
    for name in sorted(first.axes.keys() - set(NAMED)):
        axis, wanted = own.axes[name], first.axes[name]
        if len(axis) != len(wanted) or np.abs(axis - wanted).max() > 1e-6:
            raise ValueError(
                f"{key} has other {name}s ({_span(axis)}) than {first_key} "
                f"({_span(wanted)}). Analyse all at one sampling rate, with the same "
                "window."
            )


def _span(axis: Array) -> str:
    return f"{len(axis)} from {axis[0]:g} to {axis[-1]:g}"


def class_keys(own: LabelledMap) -> tuple[str, ...]:
    """Give what the classes of a map are matched by."""
    return tuple(map(as_key, own.classes or ()))


def _oriented(maps: Mapping[str, LabelledMap]) -> list[LabelledMap]:
    """Give maps of the same classes the order that most of them have."""
    counts = Counter(map(class_keys, maps.values()))
    ranked = sorted(counts, key=lambda order: (-counts[order], order))
    oriented = []
    for key, own in maps.items():
        keys = class_keys(own)
        order = next(order for order in ranked if set(order) == set(keys))
        if own.classes and order != keys:
            if own.signed and order[-1] != keys[-1]:
                if len(keys) > 2:
                    raise ValueError(
                        f"The map of {key} sets {keys[-1]!r} against the rest, and "
                        f"others {order[-1]!r}. Pass all the same conditions=."
                    )
                own = own.unbiased()
                own = replace(own, values=-own.values)
            named = dict(zip(keys, own.classes or []))
            own = replace(own, classes=[named[name] for name in order])
        oriented.append(own)
    return oriented


def _on_shared_labels(maps: list[LabelledMap]) -> list[LabelledMap]:
    every = [set(own.axes["label"]) for own in maps]
    names = [name for name in maps[0].axes["label"] if all(name in s for s in every)]
    if not names:
        raise ValueError("The results have no label name in common. Use one atlas.")
    if lost := sorted(set.union(*every) - set(names)):
        warn(f"Left out the labels {lost}, which not every result has.")
    return [own.on_labels(names) for own in maps]


def _on_shared_channels(maps: list[LabelledMap], picks: Picks) -> list[LabelledMap]:
    good = [set(m.axes["channel"]) - set(m.info["bads"]) for m in maps]
    wanted = set.union(*good)
    if picks is not None:
        fullest = max(maps, key=lambda m: len(m.axes["channel"]))
        wanted = {fullest.axes["channel"][i] for i in pick_indices(fullest.info, picks)}
    shared = wanted.intersection(*good)
    names = [name for name in maps[0].axes["channel"] if name in shared]
    if not names:
        raise ValueError(
            f"The results have no good {'' if picks is None else 'picked '}channel "
            "name in common. Rename them, or pick others."
        )
    if lost := sorted(wanted - shared):
        warn(f"Left out the channels {lost}, which not every result has.")
    info = map_info(maps[0].on_channels(names).info)
    return [m.on_channels(names, info) for m in maps]
