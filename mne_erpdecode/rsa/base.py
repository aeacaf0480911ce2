"""What dissimilarities and their comparisons with models share."""

from dataclasses import field

import numpy as np
import xarray as xr

from ..core.checks import Array
from ..core.types import Label
from ..results.fields import labels, result_class, variable
from ..results.mapped import MapResult
from ..results.maps import Axes
from ..stats.adjacency import linked


@result_class
class RSAResult(MapResult):
    """A result over time, perhaps for each sensor, region or frequency."""

    times: Array = labels("time")
    classes: list[Label] = labels("class_a", "class_b")
    places: Axes = field(default_factory=dict)
    #: The pairs of channels that clusters spread between.
    _adjacent_pairs: Array | None = variable(default=None, exported=False)

    def _from_format2(self, fields: dict[str, object]) -> dict[str, object]:
        return {"places": {}, "_pairs": None} | fields

    @property
    def _axes(self) -> Axes:
        return self.places | {"time": self.times}

    def _channel_adjacency(self) -> Array | None:
        """Say which places a cluster can join; None joins each with the next."""
        if self._adjacent_pairs is not None:
            return linked(self._adjacent_pairs, len(self.places["channel"]))
        return np.eye(len(self.places["label"])) if "label" in self.places else None

    def _scalp_map(self, measure: str | None = None) -> xr.Dataset:
        if "channel" not in self.places:
            raise ValueError("A topomap needs compute_rdm(..., neighbours=7).")
        return super()._scalp_map(measure)
