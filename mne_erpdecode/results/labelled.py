"""Values on named axes: what every result selects, joins, tabulates and draws."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import mne
import numpy as np
import pandas as pd

from ..core.checks import Array
from ..core.joining import positions
from ..core.maps import map_info
from ..core.trials import band_rows, channel_types, pick_indices, time_slice
from ..core.types import Label, Picks
from ..viz.topomap import sensor_unit

if TYPE_CHECKING:
    import xarray as xr

#: Dimensions in order, with their labels: a list of names, or an array of numbers.
Axes: TypeAlias = dict[str, Any]
#: The axes that have names: sensors, and regions of the brain.
NAMED = ("channel", "label")


def dataset(
    coords: Mapping[str, object], variables: Mapping[str, tuple[tuple[str, ...], Array]]
) -> "xr.Dataset":
    """Build a Dataset. xarray is imported here, as that takes up to a second."""
    import xarray as xr

    used = {dim for dims, _ in variables.values() for dim in dims}
    return xr.Dataset(variables, {k: v for k, v in coords.items() if k in used})


def long_frame(axes: Mapping[str, object], **columns: Array | None) -> pd.DataFrame:
    """Lay out arrays with one row per point; columns that are None are left out."""
    values = {name: np.ravel(v) for name, v in columns.items() if v is not None}
    if not axes:
        return pd.DataFrame(values)
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame(values, index=index).reset_index()


@dataclass(frozen=True, eq=False)
class LabelledMap:
    """A score, time course or map, with what it means.

    ``axes`` names the dimensions of ``values`` in order, from ``"channel"``,
    ``"label"``, ``"freq"``, ``"train_time"`` and ``"time"``. ``layers`` holds more
    arrays on those axes, such as ``"mask"``, perhaps stacked along a first one. Where
    the layer ``"tested"`` is False, the values are NaN.
    """

    values: Array
    axes: Axes
    info: mne.Info
    label: str
    reference: float | None  #: the value without any effect, if known
    null: Array | None = None  #: (permutations, ...) values
    score: bool = False  #: whether the values are decoding scores
    signed: bool = False  #: whether effects can go either way
    field: bool = False  #: whether the values are in the sensors' own unit
    classes: list[Label] | None = None  #: a signed map is of the last against the rest
    relative: bool = False  #: whether ``reference`` is the map's own mean
    bias: Array | None = None  #: by how much noise is expected to exceed ``reference``
    doubt: str = ""  #: why ``reference`` is unknown
    remedy: str = ""  #: what to do about that doubt
    biased: bool = False  #: whether that level can depend on the number of trials
    n_trials: float | None = None  #: how many went into a map
    bare: bool = False  #: whether it is an MNE object, which cannot hold permutations
    window: float | None = None  #: the seconds that each time stands for
    layers: Mapping[str, Array] = dataclasses.field(default_factory=dict)

    @property
    def data(self) -> "xr.Dataset":
        """All of its arrays, with their labels."""
        own = {"values": self.values, "null": self.null, "bias": self.bias}
        dims = tuple(self.axes)
        return dataset(
            self.axes,
            {
                name: ((f"of_{name}",) * (np.ndim(v) - len(dims)) + dims, v)
                for name, v in (own | dict(self.layers)).items()
                if v is not None
            },
        )

    def _of(self, data: "xr.Dataset") -> Self:
        """Take over a Dataset that was made from :attr:`data`."""
        arrays = {str(name): own.to_numpy() for name, own in data.data_vars.items()}
        axes: Axes = {k: data[k].to_numpy() for k in self.axes if k in data.dims}
        axes |= {name: axes[name].tolist() for name in NAMED if name in axes}
        values, null, bias = (arrays.pop(k, None) for k in ("values", "null", "bias"))
        assert values is not None
        return replace(
            self, values=values, axes=axes, null=null, bias=bias, layers=arrays
        )

    def layered(self, **layers: Array | None) -> Self:
        """Add arrays on the same axes; those that are None are left out."""
        given = {name: np.asarray(v) for name, v in layers.items() if v is not None}
        return replace(self, layers={**self.layers, **given})

    @property
    def mask(self) -> Array:
        """Where it is significant."""
        return self.layers.get("mask", np.zeros(np.shape(self.values), dtype=bool))

    @property
    def tested(self) -> Array:
        """Where it has values."""
        return self.layers.get("tested", np.ones(np.shape(self.values), dtype=bool))

    def only(self, tested: Array) -> Self:
        """Make all other points missing."""
        if tested.all():
            return self
        tested = tested & self.tested
        values = np.where(tested, self.values, np.nan)
        return replace(self, values=values).layered(tested=tested)

    def unbiased(self) -> Self:
        """Remove what noise alone is known to add."""
        if self.bias is None:
            return self
        return replace(self, values=self.values - self.bias, bias=None)

    def on_channels(self, names: list[str], info: mne.Info | None = None) -> Self:
        """Take these channels, in this order. ``info`` describes them, if known."""
        if names == self.axes["channel"]:
            return self if info is None else replace(self, info=info)
        rows = positions(names, self.axes["channel"], "The map", "Pick among those.")
        kept = self._of(self.data.isel(channel=rows))
        return replace(kept, info=map_info(self.info, rows) if info is None else info)

    def on_labels(self, names: Iterable[object]) -> Self:
        """Take these regions, in this order."""
        rows = positions(names, self.axes["label"], "The map", "Pick among those.")
        return self._of(self.data.isel(label=rows))

    def select(
        self,
        picks: Picks = None,
        band: tuple[float | None, float | None] = (None, None),
        span: tuple[float | None, float | None] = (None, None),
    ) -> Self:
        """Take some channels, frequencies and times."""
        if picks is not None and "label" in self.axes:
            return self.on_labels(np.ravel(picks).tolist()).select(None, band, span)  # type: ignore[arg-type]
        for given, name, needs in (
            (picks is not None, "picks", "channel"),
            (band != (None, None), "fmin and fmax", "freq"),
        ):
            if given and needs not in self.axes:
                raise ValueError(f"{self.label} has no {needs} axis. Leave out {name}.")
        kept: dict[str, slice | Array] = {}
        if band != (None, None):
            kept["freq"] = band_rows(self.axes["freq"], *band)
        if span != (None, None):
            times = self.axes.keys() & {"train_time", "time"}
            kept |= {name: time_slice(self.axes[name], *span) for name in times}
        part = self._of(self.data.isel(kept)) if kept else self
        if picks is None:
            return part
        rows = pick_indices(self.info, picks)
        return part.on_channels([self.info["ch_names"][i] for i in rows])

    def at(self, index: Sequence[int | np.integer]) -> Self:
        """Take one point, leaving every axis one label long."""
        point = self._of(self.data.isel({k: [i] for k, i in zip(self.axes, index)}))
        if "channel" not in self.axes:
            return point
        return replace(point, info=map_info(self.info, [int(index[0])]))

    def mean_over(self, *dims: str) -> Self:
        """Average the points that have values, leaving those axes one label long.

        A mask holds where it did at any of the points.
        """
        dims = tuple(dim for dim in dims if len(self.axes.get(dim, ())) > 1)
        if not dims:
            return self
        data, info, window = self.data, self.info, self.window
        flags = [name for name, own in data.data_vars.items() if own.dtype == bool]
        means = data.mean(dims, keepdims=True, skipna="tested" in data)
        means = means.assign({name: means[name] > 0 for name in flags})
        labels: Axes = {k: [np.mean(self.axes[k])] for k in dims if k not in NAMED}
        labels |= {k: [" + ".join(self.axes[k])] for k in dims if k in NAMED}
        if "channel" in dims:
            if self.field and len(set(channel_types(info))) > 1:
                raise ValueError(
                    "Channels of several types have no mean. Pass picks of one type."
                )
            info = map_info(info, [0])
            mne.rename_channels(info, {info["ch_names"][0]: labels["channel"][0]})
        if "time" in dims:
            window = float(np.ptp(self.axes["time"])) + (window or 0)
        return replace(self._of(means.assign_coords(labels)), info=info, window=window)

    def without(self, *dims: str) -> Self:
        """Average over those of these axes that it has, and drop them."""
        present = [dim for dim in dims if dim in self.axes]
        return (
            self._of(self.mean_over(*dims).data.squeeze(present)) if present else self
        )

    def over_time(self) -> Self:
        """Average down to a time course, which for a matrix is its diagonal."""
        own = self.without(*NAMED, "freq")
        if "train_time" not in own.axes:
            return own
        data = own.data
        return own._of(data.sel(train_time=data["time"], method="nearest"))

    def units(self) -> tuple[Array, Array]:
        """Give each point the unit of the figures, and the factor that leads to it."""
        units = [("", 1.0)]
        if self.field:
            units = [sensor_unit(kind) for kind in channel_types(self.info)]
        shape = np.shape(self.values)
        first = (-1, *[1] * (len(shape) - 1)) if shape else ()
        name, factor = (
            np.broadcast_to(np.reshape(v, first), shape) for v in zip(*units)
        )
        return name, factor
