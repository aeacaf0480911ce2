"""Several maps on the same axes, matched by their labels."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from ..core.advice import is_on_command_line, off_sample_advice, setting
from ..core.checks import Array, warn
from ..core.joining import as_key
from ..core.maps import map_info
from ..core.trials import pick_indices
from ..core.types import Picks
from .maps import (
    SPATIAL_DIMS,
    axes_of,
    quantity_of,
    restrict_to,
    select,
    take_channels,
    take_regions,
    tested_points,
    values_of,
    with_arrays,
    with_quantity,
    without_bias,
)

T = TypeVar("T")


def by_subject(
    results: Mapping[str, T] | Mapping[int, T] | Sequence[T],
    name: str = "results",
    minimum: int = 2,
) -> dict[str, T]:
    """Give the subjects by name; those of a list are named by their position."""
    if not isinstance(results, Mapping | list | tuple) or len(results) < minimum:
        raise ValueError(
            f"{name} must be a list or dict with one result for each of at least "
            f"{minimum} subjects."
        )
    items = results.items() if isinstance(results, Mapping) else enumerate(results)
    subjects = {as_key(key): result for key, result in items}
    if len(subjects) < len(results):
        raise ValueError(f"Two keys of {name} read alike as text. Rename one.")
    return subjects


def join(maps: Mapping[str, xr.Dataset], picks: Picks = None) -> list[xr.Dataset]:
    """Keep the channels and points that all have, with their classes in one order.

    The keys name the maps in messages, as "subject 3" does.
    """
    check_same_axes(maps)
    joined = _in_one_class_order(maps)
    if "channel" in joined[0].dims:
        joined = _on_shared_channels(joined, picks)
    elif picks is not None:  # which raises unless the maps are of regions
        joined = [select(data, picks) for data in joined]
    if "label" in joined[0].dims:
        joined = _on_shared_regions(joined)
    if not any("tested" in data for data in joined):
        return joined
    tested = np.logical_and.reduce([tested_points(data) for data in joined])
    return [restrict_to(data, tested) for data in joined]


def check_same_axes(maps: Mapping[str, xr.Dataset]) -> None:
    """Raise unless the named maps hold one quantity, at the same times and rates."""
    first_name, first = next(iter(maps.items()))
    first_axes = axes_of(first)
    expected = (quantity_of(first).label, *first_axes)
    for name, data in maps.items():
        axes, name = axes_of(data), name[0].upper() + name[1:]
        measure = (quantity_of(data).label, *axes)
        if measure != expected:
            remedy = "Analyse all alike"
            if quantity_of(data).is_score or quantity_of(first).is_score:
                remedy += ", and give different methods the same scoring"
            raise ValueError(
                f"{name} has the measure {measure}, but {first_name} has {expected}. "
                f"{remedy}."
            )
        for dim in sorted(axes.keys() - set(SPATIAL_DIMS)):
            axis, wanted = axes[dim], first_axes[dim]
            if len(axis) != len(wanted) or np.abs(axis - wanted).max() > 1e-6:
                raise ValueError(
                    f"{name} has other {dim}s ({_axis_text(axis)}) than {first_name} "
                    f"({_axis_text(wanted)}). {_remedy_for_axes(dim, axis, wanted)}"
                )


def _remedy_for_axes(dim: str, axis: Array, wanted: Array) -> str:
    if is_on_command_line() and dim == "time" and len(axis) == len(wanted) > 1:
        offsets = axis - wanted
        if np.ptp(offsets) < 1e-6 and abs(offsets[0]) < 0.999 * (axis[1] - axis[0]):
            return off_sample_advice()
    same = "frequencies" if dim == "freq" else "time range, window and step"
    how = f" ({setting('resample')})" if is_on_command_line() else ""
    return f"Analyse all at one sampling rate{how}, with the same {same}."


def _axis_text(axis: Array) -> str:
    return f"{len(axis)} from {axis[0]:g} to {axis[-1]:g}"


def class_keys(data: xr.Dataset) -> tuple[str, ...]:
    """Give the text by which each class of a map is matched with others."""
    return tuple(map(as_key, quantity_of(data).classes or ()))


def _in_one_class_order(maps: Mapping[str, xr.Dataset]) -> list[xr.Dataset]:
    """Give maps of the same classes the order that most of them have."""
    counts = Counter(map(class_keys, maps.values()))
    ranked = sorted(counts, key=lambda order: (-counts[order], order))
    reordered = []
    for name, data in maps.items():
        keys, quantity = class_keys(data), quantity_of(data)
        order = next(order for order in ranked if set(order) == set(keys))
        if quantity.classes and order != keys:
            if quantity.is_signed and order[-1] != keys[-1]:
                if len(keys) > 2:
                    raise ValueError(
                        f"The map of {name} sets {keys[-1]!r} against the rest, and "
                        f"others {order[-1]!r}. Give every analysis the same "
                        "conditions=, in the same order."
                    )
                data = without_bias(data)
                data = with_arrays(data, value=-values_of(data))
            class_of_key = dict(zip(keys, quantity.classes))
            data = with_quantity(data, classes=[class_of_key[key] for key in order])
        reordered.append(data)
    return reordered


def _on_shared_regions(maps: list[xr.Dataset]) -> list[xr.Dataset]:
    regions = [set(axes_of(data)["label"]) for data in maps]
    shared = set.intersection(*regions)
    if not shared:
        raise ValueError("The results have no label name in common. Use one atlas.")
    if left_out := sorted(set.union(*regions) - shared):
        warn(f"Left out the labels {left_out}, which not every result has.")
    names = [name for name in axes_of(maps[0])["label"] if name in shared]
    return [take_regions(data, names) for data in maps]


def _on_shared_channels(maps: list[xr.Dataset], picks: Picks) -> list[xr.Dataset]:
    channels = [axes_of(data)["channel"] for data in maps]
    infos = [quantity_of(data).info for data in maps]
    good = [set(names) - set(info["bads"]) for names, info in zip(channels, infos)]
    wanted = set.union(*good)
    if picks is not None:
        fullest = int(np.argmax([len(names) for names in channels]))
        wanted = {channels[fullest][i] for i in pick_indices(infos[fullest], picks)}
    shared = wanted.intersection(*good)
    if not shared:
        raise ValueError(
            f"The results have no good {'' if picks is None else 'picked '}channel "
            "name in common. Rename them, or pick others."
        )
    if left_out := sorted(wanted - shared):
        warn(f"Left out the channels {left_out}, which not every result has.")
    names = [name for name in channels[0] if name in shared]
    info = map_info(quantity_of(take_channels(maps[0], names)).info)
    return [take_channels(data, names, info) for data in maps]
