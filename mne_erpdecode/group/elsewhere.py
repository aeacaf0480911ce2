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

_MORE_TIMES = "Decode a longer epoch, and choose a part of it here with tmin and tmax."
_SHUFFLE = (
    "For an exact test, decode each subject again with shuffled labels, and pass both "
    "lists to compare_groups with paired=True."
)
_NOTHING_LEFT = (
    "A selection rate is compared with that at other channels or times, and its mean "
    "over all or nearly all of them leaves none, so nothing can be significant. "
    f"{_MORE_TIMES}"
)
_CHANNELS_DIFFER = (
    "With so few other times, these selection rates can only be compared with other "
    "channels. But noise alone gets some channels selected more often, so the test can "
    f"have five times too many false positives. {_MORE_TIMES} {_SHUFFLE}"
)
_ENDS_DIFFER = (
    "With any wavelet but Haar, noise alone gets the epoch's ends selected less often, "
    "so this comparison of a mean with other times can have three times too many false "
    f"positives. {_SHUFFLE}"
)
#: With fewer coarsest coefficients in the epoch, an effect tends to cover all of them.
_MIN_BLOCKS = 3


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


def _coarsest_blocks(epoch: Group) -> range:
    """Give the samples at which every subject's coefficients begin anew."""
    times, sfreq = (
        values_of(epoch.first, "time"),
        quantity_of(epoch.first).info["sfreq"],
    )
    each = (
        whole_blocks(sfreq, times, q.coarsest, q.epoch_span) for q in epoch.quantities
    )
    blocks = max(each, key=lambda blocks: blocks.step)
    if len(blocks) == 1 < blocks.step:  # one block has two like halves
        return range(blocks.start, blocks.stop, blocks.step // 2)
    return blocks


def _at_other_times(
    epoch: Group, blocks: range, samples: Array, is_averaged: bool
) -> Reference:
    """Compare the rates at some samples with those after circular shifts in time.

    All subjects' coefficients begin at the same times, and must still do so when
    shifted, or the observed clusters would be larger than the others on noise.
    """
    length = blocks.stop - blocks.start
    shifted = [
        epoch.values[..., blocks.start + (samples - blocks.start + shift) % length]
        for shift in range(blocks.step, length, blocks.step)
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
    blocks = _coarsest_blocks(epoch)
    has_other_channels = len(picked) < scalp.first.sizes["channel"]
    has_other_times = len(blocks) >= (_MIN_BLOCKS if has_other_channels else 2)
    if "time" in averaged:
        outside = np.setdiff1d(range(blocks.start, blocks.stop), samples)
        has_other_times &= len(outside) >= blocks.step
    if has_other_times:
        if averaged and any(q.has_long_wavelet for q in epoch.quantities):
            warn(_ENDS_DIFFER, ValidityWarning)
        return _at_other_times(epoch, blocks, samples, "time" in averaged)
    if not has_other_channels:
        warn(_NOTHING_LEFT, ValidityWarning)
        return Reference(group.values, None, "own mean")
    warn(_CHANNELS_DIFFER, ValidityWarning)
    rates = _at_other_channels(scalp, picked, rng)
    if "channel" in averaged:
        rates = rates.mean(axis=2, keepdims=True)
    return Reference(rates.mean(axis=1), None, "other channels", list(rates))
