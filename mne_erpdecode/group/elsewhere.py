"""The selection rates at other places of a subject's map, to compare each rate with.

Selection rates are mostly zero, so their distance from the mean is far from symmetric,
and flipping its sign is no valid test. But if no place is preferred, the rates at other
places could just as well have been the observed ones.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from ..core.checks import Array
from ..core.trials import time_slice
from ..results.maps import axes_of, values_of
from .averaging import Average, dims_to_average
from .collect import MapSelection, Subject, collect
from .reference import Reference
from .subjects import Group

#: The number of other sets of channels, or of shifts in time, that stand for all.
_MOST_PLACES = 200


def _swap_channels(group: Group, rng: np.random.Generator) -> Array:
    """Swap random pairs of channels in each subject."""
    swapped = np.empty_like(group.values)
    by_name = np.argsort(axes_of(group.first)["channel"])
    for subject in group.order:
        order = rng.permutation(by_name)
        swapped[subject, order] = group.values[subject, order[::-1]]
    return swapped


def _at_other_channels(
    whole: Group, picked: list[str], rng: np.random.Generator
) -> Array:
    """Give (subjects, places, 1, ...) means over as many channels as were picked."""
    names = np.array(axes_of(whole.first)["channel"])
    by_name = np.argsort(names)
    sets = by_name[~np.isin(names[by_name], picked), None]
    if len(picked) > 1:
        sets = np.array([rng.permutation(by_name) for _ in range(_MOST_PLACES)])
    means = [whole.values[:, rows[: len(picked)]].mean(axis=1) for rows in sets]
    return np.stack(means, axis=1)[:, :, None]


def _at_other_times(whole: Group, selection: MapSelection, is_averaged: bool) -> Array:
    """Give (subjects, places, ...) rates after circular shifts in time."""
    times = values_of(whole.first, "time")
    samples = np.arange(len(times))[time_slice(times, selection.tmin, selection.tmax)]
    if len(times) == 1 or (is_averaged and len(samples) == len(times)):
        raise ValueError(
            "A selection rate is compared with that at other channels or times, and "
            "its mean over all of them leaves none. Choose some with picks, or tmin "
            "and tmax."
        )
    n = min(len(times), _MOST_PLACES)
    shifts = np.arange(1, n) * len(times) // n
    rates = (whole.values[..., (samples + shift) % len(times)] for shift in shifts)
    return np.stack(
        [rate.mean(axis=-1, keepdims=True) if is_averaged else rate for rate in rates],
        1,
    )


def rates_elsewhere(
    group: Group,
    subjects: Mapping[str, Subject],
    measure: str | None,
    selection: MapSelection,
    seed: int,
) -> Reference:
    """Compare with another tested channel, or else with the rest of the whole map."""
    rng, dims = np.random.default_rng(seed), axes_of(group.first)
    if len(dims["channel"]) > 1:
        return Reference(_swap_channels(group, rng), None, "other channel")
    averaged = dims_to_average(vars(selection), dims)

    def collect_whole(dim: str, selection: MapSelection) -> Group:
        """Collect the maps again, without averaging over one dimension."""
        others = cast(Average, [name for name in averaged if name != dim])
        with warnings.catch_warnings(action="ignore"):  # the first time gave them
            return collect(
                {"": (subjects, measure)}, replace(selection, average=others)
            )[0]

    whole = collect_whole("channel", replace(selection, picks=None))
    picked = dims["channel"][0].split(" + ")  # a mean is named after its channels
    if len(picked) < whole.first.sizes["channel"]:
        rates = _at_other_channels(whole, picked, rng)
        return Reference(rates.mean(axis=1), None, "other channels", list(rates))
    whole = collect_whole("time", replace(selection, tmin=None, tmax=None))
    rates = _at_other_times(whole, selection, "time" in averaged)
    return Reference(rates.mean(axis=1), None, "other times", list(rates))
