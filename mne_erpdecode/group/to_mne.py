"""A group result's arrays as MNE's objects."""

from dataclasses import replace

import mne
import numpy as np
import xarray as xr

from ..core.checks import Array
from ..core.maps import to_evoked, to_tfr
from ..core.meaning import Meaning, attach_meaning
from ..core.types import Map
from ..results.maps import axes_of, quantity_of, tested_points


def _meaning(data: xr.Dataset, variable: str) -> Meaning:
    """Say what a variable is, given the map of the mean."""
    quantity = quantity_of(data)
    mean = Meaning(
        quantity.label,
        quantity.null_value,
        signed=quantity.is_signed,
        field=quantity.in_sensor_units,
        score=quantity.is_score,
        bands=quantity.bands,
    )
    if variable in ("mean", "null_mean"):
        return mean
    other = Meaning(f"{variable} of {quantity.label}", None, False, bands=mean.bands)
    if variable == "statistic":
        return replace(other, level=0.0, signed=True)
    return replace(other, field=mean.field) if variable == "sem" else other


def to_map(data: xr.Dataset, variable: str, values: Array, nave: int) -> Map:
    """Wrap values that lie on the axes of ``data``, which is the map of the mean."""
    axes, meaning = axes_of(data), _meaning(data, variable)
    if not axes or "train_time" in axes:
        kind = "a generalisation matrix" if axes else "a single value"
        raise ValueError(f"MNE has no object for {kind}. Use to_xarray().")
    info = quantity_of(data).info
    if "channel" not in axes:
        names = axes.get("label", ["score"])
        info = mne.create_info(names, info["sfreq"], "misc")
        meaning = replace(meaning, field=False)
    times = axes.get("time", np.zeros(1))  # a spectrum has none
    if "freq" not in axes:
        return to_evoked(values.reshape(-1, len(times)), info, times, meaning, nave)
    shape, order = (-1, len(axes["freq"]), len(times)), np.argsort(axes["freq"])
    values, freqs = values.reshape(shape)[:, order], axes["freq"][order]
    tfr = to_tfr(values, info, times, freqs, meaning, nave)
    tested = np.asarray(tested_points(data).reshape(shape).all(axis=0))[order]
    return tfr if tested.all() else attach_meaning(tfr, meaning, is_interior=tested)
