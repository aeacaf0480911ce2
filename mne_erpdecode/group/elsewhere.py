"""The selection rates at other places of a subject's map, to compare each rate with.

Selection rates are mostly zero, so their distance from the mean is far from symmetric,
and flipping its sign is no valid test. But if no place is preferred, the rates at other
places could just as well have been the observed ones.

That holds only roughly for channels: one whose noise is unlike its neighbours' has less
competition, and is selected more often. A test of a few channels is sensitive to that.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from ..core.checks import Array, check_size, warn
from ..core.trials import time_slice
from ..core.wavelets import whole_blocks
from ..exceptions import ValidityWarning
from ..results.maps import axes_of, quantity_of, values_of
from .averaging import Average, dims_to_average
from .collect import MapSelection, Subject, collect
from .reference import Reference
from .subjects import Group

_NOTHING_LEFT = (
    "A selection rate is compared with that at other channels or times, and its mean "
    "over all of them leaves none, so nothing can be significant. Choose some times "
    "with tmin and tmax."
)
_CHANNELS_DIFFER = (
    "A mean over all times can only be compared with other channels, but noise alone "
    "gets some channels selected more often, so p-values can be five times too small. "
    "Choose a part of the epoch with tmin and tmax. Or decode each subject again with "
    "shuffled labels, and pass both lists to compare_groups with paired=True."
)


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
    """Give (subjects, places, picked, ...) rates, of each other channel in turn."""
    names = np.array(axes_of(whole.first)["channel"])
    others = np.argsort(names)
    if 2 * len(picked) <= len(names):
        others = others[~np.isin(names[others], picked)]
    others = rng.permutation(others)
    sets = np.array([np.roll(others, i)[: len(picked)] for i in range(len(others))])
    check_size(
        sets.size * whole.values[:, 0].size, "These rates", "Pick fewer channels."
    )
    return whole.values[:, sets[:, np.argsort(np.argsort(picked))]]


def _at_other_times(whole: Group, samples: Array, is_averaged: bool) -> Reference:
    """Compare the rates at some samples with those after circular shifts in time."""
    times = values_of(whole.first, "time")
    # All subjects' coefficients begin at the same times, and must still do so when
    # shifted, or the observed clusters would be larger than the others on noise.
    sfreq = quantity_of(whole.first).info["sfreq"]
    blocks = max(
        (
            whole_blocks(sfreq, times, q.coarsest, q.epoch_span)
            for q in whole.quantities
        ),
        key=lambda blocks: blocks.step,
    )
    length = blocks.stop - blocks.start
    step = blocks.step if len(blocks) > 1 else length // 2  # a block has like halves
    shifted = [
        whole.values[..., blocks.start + (samples - blocks.start + shift) % length]
        for shift in range(step, length, step)
    ]
    incomplete = samples >= blocks.stop
    if is_averaged:
        shifted = [rate.mean(axis=-1, keepdims=True) for rate in shifted]
        incomplete = incomplete.mean()
    rates = np.stack(shifted, axis=1)
    mean = rates.mean(axis=1)
    return Reference(mean, None, "other times", list(rates), incomplete * mean)


def rates_elsewhere(
    group: Group,
    subjects: Mapping[str, Subject],
    measure: str | None,
    selection: MapSelection,
    seed: int,
) -> Reference:
    """Compare many channels with each other, and a few with their own other times."""
    rng, dims = np.random.default_rng(seed), axes_of(group.first)
    averaged, picked = dims_to_average(vars(selection), dims), dims["channel"]
    if len(picked) > 1 and selection.picks is None:
        return Reference(_swap_channels(group, rng), None, "other channel")

    def collect_whole(dim: str, selection: MapSelection) -> Group:
        """Collect the maps again, without averaging over one dimension."""
        others = cast(Average, [name for name in averaged if name != dim])
        with warnings.catch_warnings(action="ignore"):  # the first time gave them
            return collect(
                {"": (subjects, measure)}, replace(selection, average=others)
            )[0]

    scalp = collect_whole("channel", replace(selection, picks=None))
    if "channel" in averaged:  # a mean is named after its channels
        picked = picked[0].split(" + ")
    elif len(picked) > max(scalp.first.sizes["channel"] / 2, 1):
        return Reference(_swap_channels(group, rng), None, "other channel")
    epoch = collect_whole("time", replace(selection, tmin=None, tmax=None))
    times = values_of(epoch.first, "time")
    samples = np.arange(len(times))[time_slice(times, selection.tmin, selection.tmax)]
    if len(times) > (len(samples) if "time" in averaged else 1):
        return _at_other_times(epoch, samples, "time" in averaged)
    if len(picked) == scalp.first.sizes["channel"]:
        warn(_NOTHING_LEFT, ValidityWarning)
        return Reference(group.values, None, "own mean")
    warn(_CHANNELS_DIFFER, ValidityWarning)
    rates = _at_other_channels(scalp, picked, rng)
    if "channel" in averaged:
        rates = rates.mean(axis=2, keepdims=True)
    return Reference(rates.mean(axis=1), None, "other channels", list(rates))
