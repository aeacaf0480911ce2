"""One subject's results that come with p-values."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ..core.checks import Array
from ..core.docs import fill_doc
from ..core.types import Picks
from ..stats.clusters import Adjacency, Grid
from ..viz.canvas import Panels
from .fields import MAP, derived, labels, result_class, variable
from .figures import plot_map
from .headline import p_value_facts
from .mapped import MapResult
from .maps import mask_of, quantity_of, values_of, with_arrays
from .tables import cluster_table

TEST_FIELDS = ("p_uncorrected", "p_corrected", "mask")


def unconnected_regions(data: xr.Dataset) -> Array | None:
    """Give the adjacency that keeps regions from forming clusters with each other."""
    return np.eye(data.sizes["label"]) if "label" in data.dims else None


class ResultWithTest(MapResult):
    """A result whose main map has ``p_uncorrected`` and ``p_corrected``, or None."""

    @property
    @derived(MAP)
    def mask(self) -> Array | None:
        """Where ``p_corrected`` is at most alpha (else 0.05); None without a test."""
        p_values = self.p_corrected  # type: ignore[attr-defined]
        if p_values is None:
            return None
        is_significant = np.less_equal(p_values, self.settings.get("alpha", 0.05))
        return is_significant & getattr(self, "tested", True)

    def _with_test(self, data: xr.Dataset) -> xr.Dataset:
        return with_arrays(data, **{name: getattr(self, name) for name in TEST_FIELDS})

    def _map_with_test(self, measure: str | None = None) -> xr.Dataset:
        data = self._get_map(measure)
        is_main = measure in (None, "scores", self._main_field)
        return self._with_test(data) if is_main else data

    def _channel_adjacency(self) -> Adjacency | None:
        """Say which channels a cluster can spread between."""
        return np.eye(self.info["nchan"])

    def _n_permutations(self) -> int:
        """Give the number of permutations that the summary names, or 0."""
        null_scores = getattr(self, "null_scores", None)
        return 0 if null_scores is None else len(null_scores)

    def _p_value_facts(self) -> dict[str, str]:
        data = self._map_with_test()
        return p_value_facts(data, self.settings, self._n_permutations())

    def _summary(self) -> dict[str, str]:
        return super()._summary() | self._p_value_facts()

    @property
    def clusters(self) -> pd.DataFrame | None:
        """The connected significant points, most significant first; None if untested.

        Each row gives the extent, the peak, the mean ``effect`` beyond chance or no
        change, and the smallest ``p_corrected``. ``value`` is the effect in the
        figures' ``unit``. As a cluster is chosen for being large, its effect is
        overestimated. Its boundaries do not estimate when the effect starts or ends.
        """
        data = self._map_with_test()
        if "mask" not in data:
            return None
        quantity, null_value = quantity_of(data), quantity_of(data).null_value
        if null_value is None:
            null_value = float(values_of(data, "null").mean()) if "null" in data else 0
        effect = np.ravel(values_of(data) - null_value)
        adjacency = unconnected_regions(data)
        if "channel" in data.dims:
            adjacency = self._channel_adjacency()
        grid = Grid(values_of(data).shape or (1,), adjacency)
        return cluster_table(
            data,
            grid.regions(mask_of(data).ravel(), effect if quantity.is_signed else 1.0),
            np.abs(effect),
            ["effect"],
            lambda points, _: {"effect": effect[points].mean()},
        )


@result_class
class ScoresOverTime(ResultWithTest):
    """Scores in successive windows, with those of permuted labels."""

    times: Array = labels("time")
    scores: Array = variable(MAP)
    null_scores: Array = variable("permutation", MAP)
    p_values: Array | None = variable(MAP, exported=False)
    p_uncorrected: Array | None = variable(MAP)

    _columns: ClassVar[tuple[str, ...]] = (
        "score",
        "p_uncorrected",
        "p_value",
        "p_corrected",
        "significant",
    )

    @property
    @derived(MAP)
    def p_corrected(self) -> Array | None:
        """One-sided p-values, corrected over all scores; None without permutations."""
        return self.p_values


class SensorTest(ResultWithTest):
    """A tested map over channels and times, and perhaps frequencies."""

    @fill_doc()
    def plot(
        self, picks: Picks = None, *, axes: Panels = None, show: bool = True
    ) -> Figure:
        """Plot images with the significant regions outlined.

        Untested points at the epoch's edges are left grey.

        Parameters
        ----------
        picks : None | str | array-like
            Channels, one panel each. None takes the one with the most significant
            points.
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plot_map(self._map_with_test(), axes, picks).finish(show)
