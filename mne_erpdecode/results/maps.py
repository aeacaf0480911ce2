"""Scores, time courses and images as xarray Datasets, which are called maps here.

A map's variable ``"value"`` lies on some of the dimensions ``"channel"``, ``"label"``
(a region of the brain), ``"freq"``, ``"train_time"`` and ``"time"``, in that order.
Its attribute ``"quantity"`` says what the values are. Other variables lie on the same
dimensions, perhaps with one more in front, and are selected and averaged with it:

- ``"null"``: the values under each permutation of the labels.
- ``"bias"``: how far noise alone is expected to exceed the value without an effect.
- ``"tested"``: False where a point has no value, and ``"value"`` is NaN.
- ``"p_uncorrected"``, ``"p_corrected"`` and ``"mask"``: the outcome of a test.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import mne
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..core.checks import Array
from ..core.joining import positions
from ..core.maps import map_info
from ..core.trials import band_rows, channel_types, pick_indices, time_slice
from ..core.types import Bands, Label, Picks
from ..viz.topomap import sensor_unit
from .coding import Coefficient

#: Dimensions in order, with their labels: a list of names, or an array of numbers.
Axes: TypeAlias = dict[str, Any]
#: The two ends of a band or a time window. None leaves that end open.
Range: TypeAlias = tuple[float | None, float | None]
Step: TypeAlias = Literal["bias removed", "edges left out", "frequencies left out"]
#: The dimensions whose labels are names: sensors, and regions of the brain.
SPATIAL_DIMS = ("channel", "label")
UNLIMITED = (None, None)
_PICK_OTHERS = "Pick among those."


@dataclass(frozen=True, eq=False)
class Quantity:
    """What the values of a map are."""

    label: str  #: the name of the quantity, as figures show it
    info: mne.Info
    #: The value without any effect, such as the chance level. None if it is unknown.
    null_value: float | None
    is_score: bool = False  #: whether the values are decoding scores
    is_signed: bool = False  #: whether an effect can be positive or negative
    in_sensor_units: bool = False  #: whether the values are in volts or teslas
    #: A signed map shows the last of these classes against the others.
    classes: list[Label] | None = None
    #: What was compared, in words that are equal if the analyses are.
    contrast: str = ""
    label_column: str = ""  #: the metadata column, if the labels are mere numbers
    null_is_mean: bool = False  #: whether ``null_value`` is the mean of this very map
    why_null_unknown: str = ""  #: the reason, for a message, if ``null_value`` is None
    remedy: str = ""  #: what the user can do about that
    #: Why the values may be biased, as warnings for a test over subjects to give.
    doubts: tuple[str, ...] = ()
    #: Whether the value without an effect changes with the number of trials.
    depends_on_n_trials: bool = False
    n_trials: float | None = None
    from_mne: bool = False  #: whether it was an MNE object, which has no permutations
    window: float | None = None  #: the seconds of data that each time stands for
    #: Each channel's and frequency's typical change from the baseline, over the whole
    #: map, if MNE may have corrected each trial by its own baseline.
    baseline_change: pd.Series | None = None
    bands: Bands | None = None  #: if each frequency stands for a band
    coarsest: float | None = None  #: the seconds that the coarsest wavelet spans
    epoch_span: Sequence[float] | None = None  #: the times that the wavelets divide
    has_long_wavelet: bool = False  #: whether that wavelet is other than Haar
    #: What was done to the values, which the methods text of a group test must say.
    steps: frozenset[Step] = frozenset()
    #: The first and last time and frequency that a group test took, before any mean.
    spans: Mapping[str, list[float]] | None = None
    #: For coherence that is a mean over tapers, its square on noise times the trials.
    taper_noise: float | None = None
    model: pd.DataFrame | None = None  #: for the fit of an RSA model, that, by class
    condition: str = ""  #: if the map is that of one of a result's conditions
    caveat: str = ""  #: sentences on how to read the map, for such a text too
    #: The start and end of each period in which the subject's classes differ, and
    #: whether a test confirmed it. None if the method looks for no periods.
    periods: tuple[tuple[float, float, bool], ...] | None = None
    coefficient: Coefficient | None = None  #: if the map is one of a regression
    held_at: str = ""  #: for a term beside an interaction, as "rt = 0"
    #: For a difference, the numbers of trials of the results that it was taken between.
    trial_counts: tuple[float | None, ...] = ()


def variable_of(dims: Sequence[str], values: ArrayLike) -> xr.Variable:
    """Name the dimensions of an array, without copying or converting it."""
    return xr.Variable(dims, np.asanyarray(values), fastpath=True)


def dataset(variables: Mapping[str, xr.Variable], labels: Axes) -> xr.Dataset:
    """Label some variables. Indexes are left out, as they take most of the time."""
    coords = {dim: variable_of([dim], values) for dim, values in labels.items()}
    # This shortcut of xarray's is ten times faster, which counts with many subjects.
    if construct := getattr(xr.Dataset, "_construct_direct", None):
        return construct({**variables, **coords}, set(coords), indexes={})
    return xr.Dataset(variables, xr.Coordinates(coords, indexes={}))


def new_map(
    values: ArrayLike, axes: Axes, quantity: Quantity, /, **arrays: ArrayLike | None
) -> xr.Dataset:
    """Make a map, with further ``arrays`` as its variables unless they are None."""
    variables = {}
    for name, array in ({"value": values} | arrays).items():
        if array is not None:
            in_front = [f"{name}_row"] if np.ndim(array) > len(axes) else []
            variables[name] = variable_of([*in_front, *axes], array)
    data = dataset(variables, axes)
    data.attrs["quantity"] = quantity
    return data


def quantity_of(data: xr.Dataset) -> Quantity:
    """Give what the values of a map are."""
    return data.attrs["quantity"]


def values_of(data: xr.Dataset, name: str = "value") -> Array:
    """Give the values of a map, or another of its variables, as a plain array."""
    return data.variables[name].data


def axes_of(data: xr.Dataset) -> Axes:
    """Give the dimensions of a map's values, with their labels."""
    axes: Axes = {}
    for dim in map(str, data.variables["value"].dims):
        labels = values_of(data, dim)
        axes[dim] = labels.tolist() if dim in SPATIAL_DIMS else labels
    return axes


def mask_of(data: xr.Dataset) -> Array:
    """Tell where a map is significant; without a test, that is nowhere."""
    if "mask" in data:
        return values_of(data, "mask")
    return np.zeros(values_of(data).shape, dtype=bool)


def tested_points(data: xr.Dataset) -> Array:
    """Tell where a map has values."""
    if "tested" in data:
        return values_of(data, "tested")
    return np.ones(values_of(data).shape, dtype=bool)


def with_quantity(data: xr.Dataset, **changes: Any) -> xr.Dataset:
    """Copy a map, and change fields of its :class:`Quantity`."""
    return data.assign_attrs(quantity=replace(quantity_of(data), **changes))


def with_arrays(data: xr.Dataset, /, **arrays: ArrayLike | None) -> xr.Dataset:
    """Copy a map, and add or replace variables. None removes one."""
    merged = {str(name): values_of(data, str(name)) for name in data} | arrays
    return new_map(values_of(data), axes_of(data), quantity_of(data), **merged)


def restrict_to(data: xr.Dataset, tested: Array) -> xr.Dataset:
    """Make the values missing where ``tested`` is False."""
    had_values = tested_points(data)
    tested = tested & had_values
    if np.array_equal(tested, had_values):
        return data
    values = np.where(tested, values_of(data), np.nan)
    return with_arrays(data, value=values, tested=tested)


def without_bias(data: xr.Dataset) -> xr.Dataset:
    """Subtract what noise alone is known to add."""
    if "bias" not in data:
        return data
    values, bias = values_of(data), values_of(data, "bias")
    # Subtracting the baseline's mean leaves a bias that is only rounding error.
    if np.abs(bias[..., -1]).max() > 1e-6 * np.fmax.reduce(np.abs(values), axis=None):
        data = with_quantity(data, steps=quantity_of(data).steps | {"bias removed"})
    return with_arrays(data, value=values - bias, bias=None)


def take_channels(
    data: xr.Dataset, names: list[str], info: mne.Info | None = None
) -> xr.Dataset:
    """Take these channels, in this order. ``info`` describes them, if known."""
    present = axes_of(data)["channel"]
    if names != present:
        rows = positions(names, present, "The map", _PICK_OTHERS)
        data = data.isel(channel=rows)
        if info is None:
            info = map_info(quantity_of(data).info, rows)
    return data if info is None else with_quantity(data, info=info)


def take_regions(data: xr.Dataset, names: Iterable[object]) -> xr.Dataset:
    """Take these regions of the brain, in this order."""
    rows = positions(names, axes_of(data)["label"], "The map", _PICK_OTHERS)
    return data.isel(label=rows)


def select(
    data: xr.Dataset,
    picks: Picks = None,
    band: Range = UNLIMITED,
    span: Range = UNLIMITED,
) -> xr.Dataset:
    """Take some channels or regions, a band of frequencies and a span of time."""
    axes, quantity = axes_of(data), quantity_of(data)
    if picks is not None and not axes.keys() & SPATIAL_DIMS:
        raise ValueError(f"{quantity.label} has no channel axis. Leave out picks.")
    if band != UNLIMITED:
        if "freq" not in axes:
            raise ValueError(
                f"{quantity.label} has no freq axis. Leave out fmin and fmax."
            )
        data = data.isel(freq=band_rows(axes["freq"], *band))
    if span != UNLIMITED:
        for dim in axes.keys() & {"train_time", "time"}:
            data = data.isel({dim: time_slice(axes[dim], *span)})
    if picks is None:
        return data
    if "label" in axes:
        return take_regions(data, np.ravel(picks).tolist())  # type: ignore[arg-type]
    rows = pick_indices(quantity.info, picks)
    return take_channels(data, [quantity.info["ch_names"][row] for row in rows])


def take_point(data: xr.Dataset, index: Sequence[int | np.integer]) -> xr.Dataset:
    """Take one point, leaving every dimension one label long."""
    point = data.isel({dim: [i] for dim, i in zip(axes_of(data), index)})
    if "channel" not in data.dims:
        return point
    return with_quantity(point, info=map_info(quantity_of(data).info, [int(index[0])]))


def band_at(freq: float, bands: Bands) -> str | None:
    """Name the band that is centred on a frequency, or the only one."""
    for name, (low, high) in bands.items():
        if np.isclose(freq, (low + high) / 2) or (
            len(bands) == 1 and low < freq < high
        ):
            return name
    return None


def as_one_band(freqs: Array, bands: Bands | None) -> Bands:
    """Give the band that these frequencies, or the bands that they stand for, span."""
    names = [name for freq in freqs if (name := band_at(freq, bands or {}))]
    limits = [bands[name] for name in names] if bands and names else freqs
    low, high = float(np.min(limits)), float(np.max(limits))
    return {" + ".join(names) or f"{low:.3g}-{high:.3g} Hz": (low, high)}


def omissions(tested: Array, dims: Iterable[str]) -> set[Step]:
    """Tell whether a map lacks whole frequencies, and whether the others lack edges."""
    others = tuple(i for i, dim in enumerate(dims) if dim != "freq")
    has_values = tested.any(axis=others)
    steps: set[Step] = set()
    if not has_values.all():
        steps.add("frequencies left out")
    if (has_values & ~tested.all(axis=others)).any():
        steps.add("edges left out")
    return steps


def times_with_values(data: xr.Dataset) -> Array:
    """Give the times at which any point is tested, or all if none is."""
    has_values = tested_points(data).reshape(-1, data.sizes["time"]).any(axis=0)
    return values_of(data, "time")[has_values | ~has_values.any()]


def mean_over(data: xr.Dataset, *dims: str) -> xr.Dataset:
    """Average the points that have values, leaving those dimensions one label long.

    The mean is marked as significant if any of its points is.
    """
    axes, quantity = axes_of(data), quantity_of(data)
    dims = tuple(dim for dim in dims if len(axes.get(dim, ())) > 1)
    if not dims:
        return data
    if "time" in dims:
        axes["time"] = times_with_values(data)
        duration = float(np.ptp(axes["time"])) + (quantity.window or 0)
        quantity = replace(quantity, window=duration)
    if "freq" in dims:
        quantity = replace(quantity, bands=as_one_band(axes["freq"], quantity.bands))
    omitted = omissions(tested_points(data), axes)
    quantity = replace(quantity, steps=quantity.steps | omitted)
    for dim in dims:
        is_named = dim in SPATIAL_DIMS
        axes[dim] = [" + ".join(axes[dim]) if is_named else np.mean(axes[dim])]
    if "channel" in dims:
        if quantity.in_sensor_units and len(set(channel_types(quantity.info))) > 1:
            raise ValueError(
                "Channels of several types have no mean. Pass picks of one type."
            )
        info = map_info(quantity.info, [0])
        mne.rename_channels(info, {info["ch_names"][0]: axes["channel"][0]})
        quantity = replace(quantity, info=info)
    means = {}
    for name in map(str, data):
        variable = data.variables[name]
        mean = variable.mean(dims, keepdims=True, skipna="tested" in data).data
        means[name] = mean > 0 if variable.dtype == bool else mean
    return new_map(means["value"], axes, quantity, **means)


def without_empty_freqs(data: xr.Dataset) -> xr.Dataset:
    """Leave out the frequencies that have no values at all, unless that is all."""
    if "tested" not in data:
        return data
    others = [dim for dim in axes_of(data) if dim != "freq"]
    has_values = data.variables["tested"].any(others).data
    if has_values.any() and not has_values.all():
        steps = quantity_of(data).steps | {"frequencies left out"}
        return with_quantity(data.isel(freq=has_values), steps=steps)
    return data


def whole_band(data: xr.Dataset) -> xr.Dataset:
    """Keep the frequencies that have values, at the times where all of them do.

    Low frequencies lose more time to the epoch's edges. Were the others averaged
    without them there, the band's time course would jump where they begin.
    """
    if "tested" not in data:
        return data
    data = without_empty_freqs(data)
    return restrict_to(data, data.variables["tested"].min("freq", keepdims=True).data)


def average_out(data: xr.Dataset, *dims: str) -> xr.Dataset:
    """Average over those of these dimensions that a map has, and drop them."""
    first_label = {dim: 0 for dim in dims if dim in data.dims}
    return mean_over(data, *dims).isel(first_label, drop=True)


def diagonal(data: xr.Dataset) -> xr.Dataset:
    """Keep, of a generalisation matrix, the models tested at their training time."""
    if "train_time" not in data.dims:
        return data
    distances = np.abs(values_of(data, "train_time")[:, None] - values_of(data, "time"))
    nearest = variable_of(["time"], distances.argmin(axis=0))
    return data.isel(train_time=nearest).drop_vars("train_time")


def time_course(data: xr.Dataset) -> xr.Dataset:
    """Average a map down to one value per time."""
    return diagonal(average_out(data, *SPATIAL_DIMS, "freq"))


def units_of(data: xr.Dataset) -> tuple[Array, Array]:
    """Give each point the unit that figures use, and the factor that leads to it."""
    quantity, shape = quantity_of(data), values_of(data).shape
    if not quantity.in_sensor_units:
        return np.broadcast_to("", shape), np.broadcast_to(1.0, shape)
    units, factors = zip(*map(sensor_unit, channel_types(quantity.info)))
    if "channel" not in data.dims:  # a mean over channels of one type
        return np.broadcast_to(units[0], shape), np.broadcast_to(factors[0], shape)
    by_channel = (-1,) + (1,) * (len(shape) - 1)
    return (
        np.broadcast_to(np.reshape(units, by_channel), shape),
        np.broadcast_to(np.reshape(factors, by_channel), shape),
    )
