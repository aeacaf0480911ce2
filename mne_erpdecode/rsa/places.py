"""The axes that dissimilarities can have before time."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure

from ..core.checks import Array
from ..core.docs import fill_doc
from ..core.types import Times
from ..results.figures import plot_topomaps
from ..results.labelled import Axes
from ..results.mapped import MapResult, Tested
from ..stats.adjacency import linked
from ..viz.canvas import Panels


@dataclass(kw_only=True, repr=False, eq=False)
class Placed(MapResult):
    """A result for each sensor's neighbourhood, each region or each frequency."""

    places: Axes = field(default_factory=dict)
    #: The pairs of channels that clusters spread between.
    _pairs: Array | None = None

    _saved: ClassVar[tuple[str, ...]] = ("places", "_pairs")

    def _from_format2(self, fields: dict[str, object]) -> dict[str, object]:
        return {"places": {}, "_pairs": None} | fields

    def _links(self) -> Array | None:
        """Say which places a cluster can join; None for those next in line."""
        if self._pairs is not None:
            return linked(self._pairs, len(self.places["channel"]))
        return np.eye(len(self.places["label"])) if "label" in self.places else None

    @fill_doc()
    def plot_topomap(
        self,
        times: Times = None,
        *,
        fmin: float | None = None,
        fmax: float | None = None,
        ch_type: str | None = None,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot the ``scores`` of the sensors' neighbourhoods over the scalp.

        Parameters
        ----------
        %(times fmin fmax ch_type axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        if "channel" not in self.places:
            raise ValueError("A topomap needs compute_rdm(..., neighbours=7).")
        own = self._judged() if isinstance(self, Tested) else self._measure(None)
        return plot_topomaps(own, times, (fmin, fmax), ch_type, axes).finish(show)
