"""The result of a test over subjects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from ..core.checks import Array, Seed, check_positive, resolve_seed
from ..core.docs import fill_doc
from ..core.maps import SELECTION
from ..core.types import Picks, Times
from ..results.base import Layout, Result
from ..results.codec import storable
from ..results.figures import plot_map, plot_topomaps
from ..results.labelled import Axes, LabelledMap, long_frame
from ..results.mapped import TESTS, cluster_table, p_facts
from ..stats.adjacency import sensor_adjacency
from ..stats.bayes import bayes_factors
from ..stats.clusters import Grid
from ..stats.one_sample import studentised
from ..viz.canvas import Canvas, Panels
from ..viz.topomap import has_montage
from . import text
from .figures import plot_courses
from .inference import check_tail
from .latencies import course_of, date_effect, latency_table

PICKS = """
picks : None | str | array-like
    For a map, channels whose mean time course is drawn in place of the image. A span
    is marked if any of their points in it is significant.
"""


class Effect(NamedTuple):
    """An effect over subjects, with what its t-test needs."""

    value: Array  #: in the unit of the data
    size: Array  #: standardised
    t: Array
    dof: int
    weight: float  #: the squared noncentrality of ``t`` per squared standardised effect


def traits(measure: LabelledMap, reference: float | None) -> dict[str, Any]:
    """Give what a result keeps of its measure in order to draw it."""
    kept = {
        name: getattr(measure, name) for name in ("signed", "field", "score", "window")
    }
    return kept | {"reference": reference}


@storable("GroupStatistics")
@dataclass(kw_only=True, repr=False, eq=False)
class GroupStatistics(Result):
    """A test over subjects. All arrays are shaped like one subject's measure.

    Attributes
    ----------
    axes : dict
        Those dimensions in order, with their values: some of ``"channel"``,
        ``"freq"``, ``"train_time"`` and ``"time"``.
    subjects : list of str
        The subjects' names or positions.
    values : numpy.ndarray
        Their measures, stacked along a first axis. ERSPs have their bias removed.
    mean, sem : numpy.ndarray
        The mean over subjects and its standard error.
    null_mean : numpy.ndarray | None
        The mean permuted score, if that is what was tested against.
    statistic : numpy.ndarray
        Student's or Yuen's t, the sign test's z, or the minimum over subjects.
    p_corrected, p_values : numpy.ndarray
        The p-values after permutations and the correction, and another name for
        ``p_uncorrected``. For prevalence, of the global null.
    mask : numpy.ndarray
        Where ``p_corrected`` is at most alpha.
    tested : numpy.ndarray
        False at an ERSP's edges, where the values are NaN and the p-values 1.
    prevalence : numpy.ndarray | None
        For that test, the lower confidence bound on the share of the population with
        the effect; NaN where not even the global null is rejected.
    p_majority : numpy.ndarray | None
        For that test, the p-value of the null that at most half have the effect.
    label : str
        What was measured.
    info : mne.Info
        The channels of a map, or else those of the first subject.
    settings : dict
        The arguments of the call.
    """

    axes: Axes
    subjects: list[str]
    values: Array
    mean: Array
    sem: Array
    null_mean: Array | None
    statistic: Array
    p_values: Array
    p_corrected: Array
    mask: Array
    tested: Array
    prevalence: Array | None = None
    p_majority: Array | None = None
    label: str
    _traits: dict[str, Any]
    #: Each subject's level without an effect, shaped to broadcast; NaN if unknown.
    _levels: Array
    #: Each point's cluster, counted from 1.
    _labels: Array

    _saved: ClassVar[tuple[str, ...]] = (
        "axes",
        "subjects",
        "values",
        "mean",
        "sem",
        "null_mean",
        "statistic",
        "p_values",
        "p_corrected",
        "mask",
        "tested",
        "prevalence",
        "p_majority",
        "label",
        "_traits",
        "_levels",
        "_labels",
    )

    def _from_format1(self, fields: dict[str, Any]) -> dict[str, Any]:
        if "_levels" in fields:
            return fields
        s, level = fields["settings"], fields["null_mean"]
        null, kind = "exchanges", "permutations"
        if level is None:
            level, null, kind = fields["_traits"]["reference"], "flips", "number"
        permutes = s["correction"] in ("cluster", "max", "korn")
        if fields["label"] == SELECTION.label and isinstance(s["against"], str):
            kind = "other channel" if permutes else "own mean"
        nulls = {null: 0} if permutes and s["test"] != "prevalence" else {}
        links = (
            sensor_adjacency(fields["info"]) if "channel" in fields["axes"] else None
        )
        grid = Grid(np.shape(fields["mask"]) or (1,), links)
        labels = grid.regions(np.asarray(fields["mask"]), fields["mean"] - level)
        return fields | {
            "settings": s | {"nulls": nulls, "reference": kind},
            "_levels": np.asarray(level)[None],
            "_labels": labels,
        }

    def _from_format2(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Find an ERSP's edges, where every subject was given the no-change level."""
        values, kind = fields["values"], fields["_traits"]
        flat = (values == 0).all(axis=0) | (values == kind["reference"]).all(axis=0)
        edges = flat & ("freq" in fields["axes"] and kind["signed"])
        return {"tested": ~edges} | fields

    @property
    def p_uncorrected(self) -> Array:
        """Each point's own p-value."""
        return self.p_values

    @property
    def times(self) -> Array | None:
        """The times in seconds; None for whole-epoch scores."""
        return self.axes.get("time")

    def _with_test(self, own: LabelledMap) -> LabelledMap:
        tests = {name: getattr(self, name) for name in TESTS}
        return own.only(np.asarray(self.tested)).layered(**tests)

    def _map(self, values: Array) -> LabelledMap:
        """Describe values as the subjects' were, with the test."""
        own = LabelledMap(values, self.axes, self.info, self.label, **self._traits)
        return self._with_test(own)

    def _shown(self) -> LabelledMap:
        """Give the map that the figures draw."""
        null = None if self.null_mean is None else self.null_mean[None]
        _, low, high = GroupStatistics._drawn(self).values()
        own = replace(self._map(self.mean), null=null)
        return own.layered(low=low, high=high, subjects=self.values)

    def _dof(self) -> Array | int:
        return len(self.values) - 1

    def _drawn(self) -> dict[str, Array]:
        """Give the columns that the figures draw."""
        reach = self.sem * stats.t.isf(0.025, self._dof())
        low, high = self.mean - reach, self.mean + reach
        return {"value": self.mean, "ci_low": low, "ci_high": high}

    def _layout(self) -> Layout:
        names = [
            "mean",
            "sem",
            "null_mean",
            "statistic",
            "tested",
            "prevalence",
            "p_majority",
        ]
        dims = dict.fromkeys([*names, *TESTS], tuple(self.axes))
        dims["values"] = ("subject", *self.axes)
        return {"subject": self.subjects} | self.axes, dims

    def _samples(self) -> dict[str, Array]:
        """Give the subjects' values, by the name of their group."""
        return {"": self.values}

    def _units(self) -> Array:
        """Give the (subjects, ...) values that :meth:`_effect` takes."""
        return self.values - self._levels

    def _effect(self, values: Array) -> Effect:
        n, mean = len(values), values.mean(axis=0)
        size = studentised(mean, values.var(axis=0, ddof=1))
        return Effect(mean, size, size * np.sqrt(n), n - 1, n)

    def _cluster_effect(self, points: Array) -> tuple[float, float]:
        """Give the mean effect at some flat points, and its standardised size."""
        units = self._units().reshape(len(self.values), -1)
        effect = self._effect(units[:, points].mean(axis=1))
        return float(effect.value), float(effect.size)

    @property
    def clusters(self) -> pd.DataFrame:
        """The clusters, most significant first.

        With ``correction="cluster"`` these are all that formed; otherwise they are the
        connected significant points, with their smallest corrected p-value. Each row
        gives the extent, the peak, the summed statistic (``mass``), the mean ``effect``
        and its ``effect_size``: Cohen's d, the correlation or partial eta squared.
        ``value`` is the effect in the figures' ``unit``. As a cluster is chosen for
        being large, its effect is overestimated, and its edges date nothing.
        """
        statistic, own = np.ravel(self.statistic), self._map(self.mean)
        units, factors = map(np.ravel, own.units())

        def describe(points: Array, peak: int) -> list[float | str]:
            value, size = self._cluster_effect(points)
            mass = statistic[points].sum()
            return [
                statistic[peak],
                mass,
                value,
                size,
                value * factors[peak],
                units[peak],
            ]

        columns = ["peak_statistic", "mass", "effect", "effect_size", "value", "unit"]
        return cluster_table(
            own,
            self._labels,
            np.abs(statistic),
            columns,
            describe,
            self.settings["alpha"],
        )

    def latencies(
        self,
        picks: Picks = None,
        *,
        fmin: float | None = None,
        fmax: float | None = None,
        tmin: float | None = None,
        tmax: float | None = None,
        sign: int | None = None,
        fraction: float = 0.5,
        confidence: float = 0.95,
        n_bootstraps: int = 2000,
        random_state: Seed = None,
    ) -> pd.DataFrame:
        """Date the group's mean effect, with bootstrap intervals over subjects.

        The onset is where the mean first reaches a fraction of its peak, so it does not
        move with the effect's size or the number of subjects, as a cluster's edge does.
        A generalisation matrix is dated along its diagonal. Latencies mean something
        only where there is an effect.

        Parameters
        ----------
        picks : None | str | array-like
            For a map, the channels to average. None takes that of the largest effect.
        fmin : None | float
            For a time-frequency map, the lower end of the band to average, in Hz. With
            ``fmax`` also None, the frequency of the largest effect is taken.
        fmax : None | float
            The upper end of that band.
        tmin : None | float
            Start of the searched window in seconds.
        tmax : None | float
            End of the searched window in seconds.
        sign : None | int
            1 dates a positive effect and -1 a negative one. None is 1 for scores, and
            for a signed map the sign of the largest effect.
        fraction : float
            The share of the peak that marks the onset.
        confidence : float
            The level of the intervals.
        n_bootstraps : int
            Number of resamples of the subjects.
        random_state : None | int | numpy.random.Generator
            Seed of the resamples. None takes the result's own.

        Returns
        -------
        pandas.DataFrame
            The ``estimate`` in seconds, ``low`` and ``high`` for each ``latency``:
            ``"onset"``, ``"peak"`` and ``"half_area"``. A comparison has them for each
            ``group`` and for the difference. ``attrs`` names the channels, frequencies
            and sign.
        """
        self._units()  # which an ANOVA's term lacks
        samples = self._samples()
        effects = np.concatenate(list(samples.values())) - self._levels
        own = self._map(self.mean).layered(effects=effects).select(span=(tmin, tmax))
        times, curves, where = date_effect(own, picks, (fmin, fmax), sign)
        starts = np.cumsum([len(own) for own in samples.values()])[:-1]
        table = latency_table(
            dict(zip(samples, np.split(curves, starts))),
            bool(self.settings.get("paired")),
            times,
            fraction,
            confidence,
            n_bootstraps,
            resolve_seed(self.seed if random_state is None else random_state),
        )
        table.attrs = where
        return table

    def bayes_factors(
        self,
        *,
        scale: float = 0.707,
        null_interval: float | tuple[float, float] | None = None,
        tail: int | None = None,
    ) -> Array:
        """Weigh the evidence for an effect against that for none, at every point.

        These are the Bayes factors of Student's t-test, whichever test was run, with a
        Cauchy prior on the standardised effect :footcite:p:`Teichmann2022`. Two groups
        are taken to have equal variances. For a correlation, the effect is the slope
        per SD of the covariate, in SDs of the residual.

        Parameters
        ----------
        scale : float
            The scale of the prior.
        null_interval : None | float | tuple
            Standardised effects too small to count, which the prior leaves out:
            0.5, ``(0, 0.5)`` and ``(-0.5, 0.5)`` all leave out sizes below 0.5.
        tail : None | int
            1 for a positive effect, -1 for a negative one and 0 for either. None is as
            in the test: one-sided for scores against chance.

        Returns
        -------
        numpy.ndarray
            Shaped like ``statistic``. 10 means that the data are ten times as likely
            with an effect as with none, and 0.1 the reverse. NaN if untested.

        References
        ----------
        .. footbibliography::
        """
        ends = np.ravel(0.0 if null_interval is None else null_interval)
        smallest = float(np.abs(ends).max())
        lopsided = len(ends) == 2 and ends.all() and ends.sum() != 0
        if len(ends) > 2 or lopsided or not np.isfinite(smallest):
            raise ValueError(
                "null_interval holds the effects that are too small to count, such as "
                f"(0, 0.5) or (-0.5, 0.5), got {null_interval!r}."
            )
        effect = self._effect(self._units()[..., self.tested])
        factors = np.full(np.shape(self.tested), np.nan)
        factors[self.tested] = bayes_factors(
            np.asarray(effect.t),
            effect.dof,
            effect.weight,
            check_positive("scale", scale),
            check_tail(tail, self.settings["tail"]),
            smallest,
        )
        return factors[()]

    def _details(self) -> str:
        return text.details(self.settings, np.asarray(self.tested), self._n_given())

    def _n_given(self) -> int:
        return sum(map(len, self._samples().values()))

    def _methods_text(self) -> str:
        against = {
            "permutations": "the scores of permuted labels",
            "own mean": "its mean in the same subject's map",
            "other channel": "the rate elsewhere in the same subject's map",
        }.get(self.settings["reference"]) or f"{self._traits['reference']:.3g}"
        return (
            f"{self.label} in {len(self.subjects)} subjects was compared with "
            f"{against} by {text.name_of_test(self.settings)}, {self._details()}"
        )

    def _described(self) -> dict[str, str]:
        """Give the facts that tell one kind of group result from another."""
        facts = {"subjects": str(len(self.subjects))}
        if not self.axes:
            facts["mean"] = f"{self.mean:.3f} ± {self.sem:.3f} (SEM)"
        return facts | {"test": self.settings["test"]}

    def _summary(self) -> dict[str, str]:
        tests = p_facts(self._map(self.mean), self.settings)
        return {"measure": self.label} | self._described() | tests

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield self.label, self.plot(show=False)
        if "channel" in self.axes and has_montage(self.info):
            yield "Topography", self.plot_topomap(show=False)

    def _columns(self) -> dict[str, Array]:
        return {"mean": self.mean, "sem": self.sem}

    def to_data_frame(self) -> pd.DataFrame:
        """Tabulate the test.

        Returns
        -------
        pandas.DataFrame
            One row per point. ``value`` and its 95 % confidence interval are as in the
            figures, in ``unit``; ``mean`` and ``sem`` are in volts or teslas.
        """
        unit, factor = self._shown().units()
        return long_frame(
            self.axes,
            **self._columns(),
            statistic=self.statistic,
            p_value=self.p_values,
            p_corrected=self.p_corrected,
            significant=self.mask,
            prevalence=self.prevalence,
            p_majority=self.p_majority,
            p_uncorrected=self.p_uncorrected,
            **{name: factor * own for name, own in self._drawn().items()},
            unit=unit,
        )

    def _plot_courses(self, picks: Picks, axes: Panels) -> Canvas:
        samples = self._samples()
        layers = {str(i): own for i, own in enumerate(samples.values())}
        own = self._map(self.mean).layered(**layers)
        part = course_of(own, np.abs(self.statistic), picks)
        return plot_courses(part, [name or "subjects" for name in samples], axes)

    def _plot(self, axes: Panels) -> Canvas:
        return plot_map(self._shown(), axes)

    @fill_doc(PICKS)
    def plot(
        self, *, picks: Picks = None, axes: Panels = None, show: bool = True
    ) -> Figure:
        """Plot the effect, with significant parts marked.

        Parameters
        ----------
        %(picks axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        canvas = self._plot(axes) if picks is None else self._plot_courses(picks, axes)
        return canvas.finish(show)

    @fill_doc()
    def plot_topomap(
        self,
        times: Times = None,
        *,
        threshold: bool = False,
        fmin: float | None = None,
        fmax: float | None = None,
        ch_type: str | None = None,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot the effect over the scalp, with significant channels marked.

        Parameters
        ----------
        %(times)s
        threshold : bool
            Whether to blank the values that are not significant.
        %(fmin fmax ch_type axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        own = self._shown()
        if threshold:
            own = replace(
                own, values=np.where(own.mask, own.values, own.reference or 0)
            )
        return plot_topomaps(own, times, (fmin, fmax), ch_type, axes).finish(show)
