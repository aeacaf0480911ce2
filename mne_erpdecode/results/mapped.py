"""What results have through their map: differences, clusters and summaries."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..core.checks import Array, warn
from ..core.docs import fill_doc
from ..core.types import Times
from ..exceptions import ValidityWarning
from ..stats.clusters import Adjacency, Grid
from ..viz.canvas import Panels
from .base import Layout, Result
from .codec import storable
from .figures import plot_map, plot_topomaps
from .join import join
from .labelled import NAMED, LabelledMap, long_frame

TESTS = ("p_uncorrected", "p_corrected", "mask")
_LIMITS = {
    "time": ("tmin", "tmax"),
    "train_time": ("train_tmin", "train_tmax"),
    "freq": ("fmin", "fmax"),
}


class MapResult(Result):
    """One subject's result, which the group functions take."""

    def _measure(self, name: str | None) -> LabelledMap:
        """Give the map of that name; None is the main one."""
        raise NotImplementedError

    def __sub__(self, other: "MapResult") -> "Difference":
        if not isinstance(other, MapResult):
            return NotImplemented
        result = Difference(info=self.info, a=other, b=self)
        result.info = result._measure(None).info
        a, b = (own._measure(None) for own in (other, self))
        if not a.relative and abs((a.reference or 0) - (b.reference or 0)) > 0.01:
            warn(
                f"Without any effect, {a.label} is {b.reference} in one result and "
                f"{a.reference} in the other, so they differ anyway. Analyse them "
                "alike.",
                ValidityWarning,
            )
        return result


@storable("Difference")
@dataclass(kw_only=True, repr=False, eq=False)
class Difference(MapResult):
    """What ``b - a`` gives for two results of one subject.

    The group functions test it against 0, with any ``measure`` that both results have.
    Channels and classes are matched by name.

    Attributes
    ----------
    a, b : object
        The two results.
    info : mne.Info
        The channels of a map, or else those of ``b``.
    settings : dict
        Empty; the two results have their own.
    """

    a: MapResult
    b: MapResult

    _saved: ClassVar[tuple[str, ...]] = ("a", "b")

    def _measure(self, name: str | None) -> LabelledMap:
        b, a = join({"b": self.b._measure(name), "a": self.a._measure(name)})
        alike = b.n_trials and a.n_trials and abs(np.log(b.n_trials / a.n_trials)) < 0.2
        if (a.biased or b.biased) and not alike:
            warn(
                f"{b.label} can differ through bias alone unless both results have "
                "equally many trials. Equalise them.",
                ValidityWarning,
            )
        return LabelledMap(
            np.asarray(b.unbiased().values - a.unbiased().values),
            b.axes,
            b.info,
            f"Difference in {b.label}",
            0.0,
            signed=True,
            field=b.field,
            classes=b.classes if b.signed else None,
            window=b.window,
            layers=b.layers,
        )

    @property
    def values(self) -> Array:
        """The main measure of ``b`` minus that of ``a``; NaN where one has none."""
        return self._measure(None).values

    def _layout(self) -> Layout:
        axes = self._measure(None).axes
        return axes, {"values": tuple(axes)}

    def _methods_text(self) -> str:
        a, b = self.a.methods_text(), self.b.methods_text()
        if a == b:
            return f"{a} One such result was subtracted from another."
        return f"One result was subtracted from another. The first: {a} The second: {b}"

    def _summary(self) -> dict[str, str]:
        own = self._measure(None)
        return {own.label: peak_text(own)}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Difference", self.plot(show=False)

    def to_data_frame(self) -> pd.DataFrame:
        """Tabulate the difference.

        Returns
        -------
        pandas.DataFrame
            One row per point.
        """
        own = self._measure(None)
        return long_frame(own.axes, difference=own.values)

    @fill_doc()
    def plot(
        self, measure: str | None = None, *, axes: Panels = None, show: bool = True
    ) -> Figure:
        """Plot the difference.

        Parameters
        ----------
        %(measure axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plot_map(self._measure(measure), axes).finish(show)

    @fill_doc()
    def plot_topomap(
        self,
        times: Times = None,
        *,
        measure: str | None = None,
        fmin: float | None = None,
        fmax: float | None = None,
        ch_type: str | None = None,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot the difference over the scalp.

        Parameters
        ----------
        %(times measure fmin fmax ch_type axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        own = self._measure(measure)
        return plot_topomaps(own, times, (fmin, fmax), ch_type, axes).finish(show)


class Controlled(Result):
    """A decoding result, which may have been controlled for confounds."""

    @property
    def confound_score(self) -> float | None:
        """The score of a linear model of the ``confounds`` alone; None without any."""
        return self.settings.get("confound_score")

    def _confound_facts(self) -> dict[str, str]:
        score = self.confound_score
        return {} if score is None else {"confounds alone": f"{score:.3f}"}


def rows_apart(own: LabelledMap) -> Array | None:
    """Give the adjacency that keeps regions from forming clusters with each other."""
    return np.eye(len(own.values)) if "label" in own.axes else None


def peak_text(own: LabelledMap) -> str:
    """Give a map's highest value, or if signed its furthest from 0, and its time."""
    values = np.asarray(own.values)
    best = np.nanargmax(np.abs(values) if own.signed else values)
    unit, factor = (np.ravel(v)[best] for v in own.units())
    text = f"{values.flat[best] * factor:.3f} {unit}".strip()
    if "time" not in own.axes:
        return text
    return f"{text} at {own.axes['time'][best % values.shape[-1]]:.3f} s"


def p_facts(
    own: LabelledMap, settings: Mapping[str, Any], n: int = 0
) -> dict[str, str]:
    """Summarise a test with ``n`` permutations, saying which p-value is shown."""
    if "p_corrected" not in own.layers:
        return {}
    p, how = np.min(own.layers["p_corrected"]), [f"{n} permutations"] * bool(n)
    name, facts, correction = "p", {}, settings.get("correction")
    if np.size(own.values) > 1:
        name = f"smallest {'' if correction else 'un'}corrected p"
        how = [correction, *how] if correction else how
        facts = {"significant": f"{own.mask.sum()} of {own.tested.sum()}"}
    if (least := settings.get("smallest_p", 0)) > settings.get("alpha", 0.05):
        how.append(f"none below {least:.2g} is possible")
    return {name: f"{p:.3g}" + f" ({', '.join(how)})" * bool(how)} | facts


class Tested(MapResult):
    """A result with ``p_uncorrected``, ``p_corrected`` and ``mask``."""

    def _judged(self, name: str | None = None) -> LabelledMap:
        """Give a map; the main one comes with its test."""
        own = self._measure(name)
        if name not in (None, "scores"):
            return own
        return own.layered(**{key: getattr(self, key) for key in TESTS})

    def _links(self) -> Adjacency | None:
        """Say which channels a cluster can spread between."""
        return np.eye(self.info["nchan"])

    @property
    def clusters(self) -> pd.DataFrame | None:
        """The connected significant points, most significant first; None if untested.

        Each row gives the extent, the peak, the mean ``effect`` beyond chance or no
        change, and the smallest ``p_corrected``. As a cluster is chosen for being
        large, its effect is overestimated, and its edges date nothing.
        """
        own = self._judged()
        if "mask" not in own.layers:
            return None
        level = own.reference
        if level is None:
            level = 0.0 if own.null is None else float(own.null.mean())
        effect = np.ravel(own.values - level)
        links = self._links() if "channel" in own.axes else rows_apart(own)
        grid = Grid(np.shape(own.values) or (1,), links)
        return cluster_table(
            own,
            grid.regions(own.mask.ravel(), effect if own.signed else 1.0),
            np.abs(effect),
            ["effect"],
            lambda points, _: [effect[points].mean()],
        )


@dataclass(kw_only=True, repr=False, eq=False)
class PermutedScores(Tested):
    """Scores over time, with those of permuted labels."""

    times: Array
    scores: Array
    null_scores: Array
    p_values: Array | None
    p_uncorrected: Array | None

    _saved: ClassVar[tuple[str, ...]] = (
        "times",
        "scores",
        "null_scores",
        "p_values",
        "p_uncorrected",
    )

    @property
    def p_corrected(self) -> Array | None:
        """One-sided p-values, corrected over all scores; None without permutations."""
        return self.p_values

    @property
    def mask(self) -> Array | None:
        """Where ``p_corrected`` is at most alpha; None without permutations."""
        p = self.p_corrected
        return None if p is None else p <= self.settings["alpha"]

    def _layout(self) -> Layout:
        axes = self._measure(None).axes
        dims = dict.fromkeys(["scores", *TESTS], tuple(axes))
        return axes, dims | {"null_scores": ("permutation", *axes)}

    def _test_columns(self) -> dict[str, Array | None]:
        return {
            "p_uncorrected": self.p_uncorrected,
            "p_value": self.p_values,
            "p_corrected": self.p_corrected,
            "significant": self.mask,
        }

    def _summary(self) -> dict[str, str]:
        own, n = self._judged(), len(self.null_scores)
        facts = {f"{own.label} (peak)": peak_text(own)}
        return facts | p_facts(own, self.settings, n)


def cluster_table(
    own: LabelledMap,
    labels: Array,
    strength: Array,
    columns: list[str],
    describe: Callable[[Array, int], list[float | str]],
    alpha: float = 1.0,
) -> pd.DataFrame:
    """Tabulate the clusters of a tested map, which ``labels`` counts from 1.

    ``describe`` fills ``columns`` from a cluster's points and its strongest one.
    """
    labels, p = np.ravel(labels), np.ravel(own.layers["p_corrected"])
    order = np.argsort(labels, kind="stable")
    starts = np.searchsorted(labels[order], np.arange(labels.max()) + 1)
    rows = []
    for points in sorted(np.split(order, starts)[1:], key=lambda i: -strength[i].sum()):
        peak = int(points[strength[points].argmax()])
        row = _extent(own.axes, points, peak) | {"p_value": p[points].min()}
        rows.append(row | dict(zip(columns, describe(points, peak))))
    names = list(own.axes)[::-1]
    spans = [column for name in names for column in _LIMITS.get(name, [f"{name}s"])]
    peaks = [f"peak_{name}" for name in names]
    table = pd.DataFrame(
        rows, columns=[*spans, "n_points", *peaks, *columns, "p_value"]
    )
    table["significant"] = table["p_value"] <= alpha
    table["p_corrected"] = table["p_value"]
    return table.sort_values("p_value", kind="stable", ignore_index=True)


def _extent(axes: Mapping[str, Array], points: Array, peak: int) -> dict[str, object]:
    """Say where some points of the flattened map lie, and one of them."""
    row: dict[str, object] = {"n_points": len(points)}
    shape = tuple(map(len, axes.values())) or (1,)
    indices, tops = np.unravel_index(points, shape), np.unravel_index(peak, shape)
    for (name, axis), index, top in zip(axes.items(), indices, tops):
        row[f"peak_{name}"] = axis[top]
        if name in NAMED:
            row[f"{name}s"] = [axis[i] for i in np.unique(index)]
        else:
            row |= dict(zip(_LIMITS[name], (axis[index].min(), axis[index].max())))
    return row
