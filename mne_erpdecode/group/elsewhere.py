"""The selection rates at other places of a subject's map, to compare each rate with.

Selection rates are mostly zero, so their distance from the mean is far from symmetric.
Their distance from the rate at a random other place is symmetric if no place is
preferred, as flipping signs requires.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..core.checks import Array
from ..core.types import Picks
from ..results.maps import axes_of, select, with_arrays
from .collect import MapSelection, Subject, collect
from .subjects import Group


def _swap_channels(group: Group, seed: int, picks: Picks = None) -> Array:
    """Swap random pairs of channels in each subject; the picked ones with others."""
    rng, swapped = np.random.default_rng(seed), np.empty_like(group.values)
    names = axes_of(group.first)["channel"]
    is_picked = np.isin(names, axes_of(select(group.first, picks))["channel"])
    for subject in group.order:
        order = rng.permutation(np.argsort(names))
        order = order[np.argsort(is_picked[order], kind="stable")]
        swapped[subject, order] = group.values[subject, order[::-1]]
    return swapped


def _mirror_times(group: Group, seed: int) -> Array:
    """Reverse each subject's map in time, about a random instant."""
    rng, mirrored = np.random.default_rng(seed), np.empty_like(group.values)
    for subject in group.order:
        shift = rng.integers(mirrored.shape[-1])
        mirrored[subject] = np.roll(group.values[subject, ..., ::-1], shift, axis=-1)
    return mirrored


def rates_elsewhere(
    group: Group,
    subjects: Mapping[str, Subject],
    measure: str | None,
    selection: MapSelection,
    seed: int,
) -> Array:
    """Give the rates at another tested channel, or else elsewhere in the whole map."""
    if group.first.sizes["channel"] > 1:
        return _swap_channels(group, seed)
    everything = replace(
        selection, picks=None, fmin=None, fmax=None, tmin=None, tmax=None, average=False
    )
    with warnings.catch_warnings(action="ignore"):  # collecting the group gave them
        (whole,) = collect({"": (subjects, measure)}, everything)
        for rates in (
            _swap_channels(whole, seed, selection.picks),
            _mirror_times(whole, seed),
        ):
            maps = {
                key: with_arrays(data, value=values)
                for (key, data), values in zip(whole.maps.items(), rates)
            }
            (moved,) = collect({"": (maps, None)}, selection)
            if not np.allclose(moved.values, group.values):
                return moved.values
    raise ValueError(
        "A selection rate is compared with that at other channels or times, and its "
        "mean over all of them leaves none. Choose some with picks, or tmin and tmax."
    )
