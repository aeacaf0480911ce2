"""The result of a test over subjects."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Unpack

import mne
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from scipy import stats

from ..core.checks import (
    Array,
    Seed,
    check_option,
    check_positive,
    resolve_seed,
    warn,
    warn_unused,
)
from ..core.docs import fill_doc
from ..core.trials import time_slice
from ..core.types import Map, Picks, Times
from ..exceptions import ValidityWarning
from ..results.base import Result
from ..results.codec import storable
from ..results.fields import MAP, derived, labels, result_class, variable
from ..results.figures import band_titles
from ..results.headline import p_value_facts
from ..results.maps import (
    UNLIMITED,
    Axes,
    Quantity,
    mask_of,
    new_map,
    quantity_of,
    restrict_to,
    select,
    units_of,
    values_of,
    with_arrays,
)
from ..results.tables import cluster_table, long_frame
from ..results.tested import TEST_FIELDS
from ..results.topomaps import plot_topomaps
from ..stats.bayes import bayes_factors
from ..stats.one_sample import studentised
from ..viz.canvas import Canvas, Panels
from ..viz.topomap_style import Colours, Limits, TopomapOptions, TopomapStyle
from . import migrations, text
from .effects import Effect, check_tail, smallest_effect
from .figures import plot_courses, plot_effect
from .latencies import effect_courses, latency_table, select_course
from .periods import plot_periods
from .reference import SKEWED_KINDS
from .to_mne import to_map

PICKS = """
picks : None | str | array-like
    For a map, channels whose mean time course is drawn in place of the image. A span
    is marked if any of their points in it is significant.
"""


_VARIABLE = """
variable : str
    The attribute, such as ``"mean"``, ``"sem"``, ``"statistic"``, ``"p_corrected"`` or
    ``"mask"``, which is given as 0 and 1.
"""


def quantity_fields(data: xr.Dataset, null_value: float | None) -> dict[str, Any]:
    """Give what a group result keeps of a subject's Quantity, in order to draw it."""
    names = "is_signed", "in_sensor_units", "is_score", "window", "bands"
    fields = {name: getattr(quantity_of(data), name) for name in names}
    return fields | {"null_value": null_value}


@storable("GroupStatistics")
@result_class
class GroupStatistics(Result):
    """A test over subjects. All arrays are shaped like one subject's measure.

    In its table, ``value`` and its 95 % confidence interval are as in the figures, in
    ``unit``; ``mean`` and ``sem`` are in volts or teslas.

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
    periods : pandas.DataFrame | None
        For microstate results, each ``subject``'s periods of difference: ``tmin`` and
        ``tmax`` in seconds, and whether held-out trials ``confirmed`` them. A subject
        without any has one row of NaN.
    label : str
        What was measured.
    info : mne.Info
        The channels of a map, or else those of the first subject.
    settings : dict
        The arguments of the call.
    """

    axes: Axes
    subjects: list[str] = labels("subject")
    values: Array = variable("subject", MAP)
    mean: Array = variable(MAP)
    sem: Array = variable(MAP)
    null_mean: Array | None = variable(MAP)
    statistic: Array = variable(MAP)
    p_values: Array = variable(MAP, exported=False)
    p_corrected: Array = variable(MAP)
    mask: Array = variable(MAP)
    tested: Array = variable(MAP)
    prevalence: Array | None = variable(MAP, default=None)
    p_majority: Array | None = variable(MAP, default=None)
    periods: pd.DataFrame | None = None
    label: str
    _quantity_fields: dict[str, Any]
    #: Each subject's value without an effect, shaped to broadcast; NaN if unknown.
    _null_values: Array = variable(exported=False)
    #: Each point's cluster, counted from 1.
    _cluster_numbers: Array = variable(exported=False)

    _from_format1 = staticmethod(migrations.from_format1)
    _from_format2 = staticmethod(migrations.from_format2)
    _from_format3 = staticmethod(migrations.from_format3)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrations.with_quantity_fields(state))

    @property
    def _axes(self) -> Axes:
        return self.axes

    @property
    @derived(MAP)
    def p_uncorrected(self) -> Array:
        """Each point's p-value before the correction."""
        return self.p_values

    @property
    def times(self) -> Array | None:
        """The times in seconds; None for whole-epoch scores."""
        return self.axes.get("time")

    def _tested_map(self, values: Array, quantity: Quantity) -> xr.Dataset:
        """Give these values as a map, with the p-values."""
        test = {name: getattr(self, name) for name in TEST_FIELDS}
        quantity = replace(quantity, bands=self._quantity_fields.get("bands"))
        data = new_map(values, self.axes, quantity, **test)
        return restrict_to(data, np.asarray(self.tested))

    def _mean_map(self) -> xr.Dataset:
        """Give ``mean`` as a map of the quantity that was measured in each subject."""
        quantity = Quantity(self.label, self.info, **self._quantity_fields)
        return self._tested_map(self.mean, quantity)

    def _map_with_test(self) -> xr.Dataset:
        low, high = self._interval()
        null = None if self.null_mean is None else np.asarray(self.null_mean)[None]
        return with_arrays(
            self._mean_map(), null=null, low=low, high=high, subjects=self.values
        )

    def _error_dof(self) -> Array | int:
        """Give the degrees of freedom of ``sem``."""
        return len(self.values) - 1

    def _interval(self) -> tuple[Array, Array]:
        """Give the 95 % confidence interval of ``mean``."""
        half_width = self.sem * stats.t.isf(0.025, self._error_dof())
        return self.mean - half_width, self.mean + half_width

    def _samples(self) -> dict[str, Array]:
        """Give the subjects' values, by the name of their group or condition."""
        return {"": self.values}

    def _subject_effects(self) -> Array:
        """Give the (subjects, ...) values that :meth:`_effect` takes."""
        return self.values - self._null_values

    def _effect(self, values: Array) -> Effect:
        n, mean = len(values), values.mean(axis=0)
        size = studentised(mean, values.var(axis=0, ddof=1))
        return Effect(mean, size, size * np.sqrt(n), n - 1, n)

    def _cluster_effect(self, points: Array) -> tuple[float, float]:
        """Give the mean effect at some flat points, and its standardised size."""
        effects = self._subject_effects().reshape(len(self.values), -1)
        effect = self._effect(effects[:, points].mean(axis=1))
        return float(effect.value), float(effect.size)

    @property
    def clusters(self) -> pd.DataFrame:
        """The clusters, most significant first.

        With ``correction="cluster"`` these are all that formed; otherwise they are the
        connected significant points, with their smallest corrected p-value. Each row
        gives the extent, the peak, the summed statistic (``mass``), the mean ``effect``
        and its ``effect_size``: Cohen's d, the correlation or partial eta squared.
        ``value`` is ``effect`` in ``unit``, such as µV; for a correlation, both are the
        slope on the covariate. As a cluster is chosen for being large, its effect is
        overestimated. Its boundaries do not estimate when the effect starts or ends.
        """
        statistic = np.ravel(self.statistic)
        columns = ["peak_statistic", "mass", "effect", "effect_size"]

        def describe(points: Array, peak: int) -> dict[str, float]:
            mass = statistic[points].sum()
            values = statistic[peak], mass, *self._cluster_effect(points)
            return dict(zip(columns, values))

        table = cluster_table(
            self._mean_map(),
            self._cluster_numbers,
            np.abs(statistic),
            columns,
            describe,
            self.settings["alpha"],
        )
        for dim, prefix in ("time", ""), ("train_time", "train_"):
            span = self.settings.get("spans", {}).get(dim)
            if span and len(self.axes[dim]) == 1:  # a mean stands for all its times
                table[f"{prefix}tmin"], table[f"{prefix}tmax"] = span
        return self._with_bands(table, "peak_")

    def _with_bands(self, table: pd.DataFrame, prefix: str = "") -> pd.DataFrame:
        """Add a column that names the band or scale that each frequency stands for."""
        if "freq" in self.axes and (titles := band_titles(self._mean_map())):
            names = dict(zip(self.axes["freq"], titles))
            table[f"{prefix}band"] = table[f"{prefix}freq"].map(names)
        return table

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
        """Estimate when the mean effect occurs, with bootstrap intervals.

        The onset is where the mean first reaches a fraction of its peak, so it does not
        move with the effect's size or the number of subjects, as a cluster's edge does.
        A generalisation matrix is taken along its diagonal. Latencies mean something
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
            1 takes a positive effect and -1 a negative one. None is 1 for scores, and
            for a signed map the sign of the largest effect.
        fraction : float
            The share of the peak that marks the onset.
        confidence : float
            The level of the intervals.
        n_bootstraps : int
            Number of resamples of the subjects.
        random_state : None | int | numpy.random.Generator
            Seed of the resamples. None takes the result's seed.

        Returns
        -------
        pandas.DataFrame
            The ``estimate`` in seconds, ``low`` and ``high`` for each ``latency``:
            ``"onset"``, ``"peak"`` and ``"half_area"``. A comparison has them for each
            ``group`` and for the difference. ``attrs`` names the channels, frequencies
            and sign.
        """
        self._subject_effects()  # which raises for a term of an ANOVA
        samples = self._samples()
        effects = np.concatenate(list(samples.values())) - self._null_values
        data = select(with_arrays(self._mean_map(), effects=effects), span=(tmin, tmax))
        times, curves, where = effect_courses(data, picks, (fmin, fmax), sign)
        starts = np.cumsum([len(values) for values in samples.values()])[:-1]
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
        smallest = smallest_effect(null_interval)
        tail = check_tail(tail, self.settings["tail"])
        if tail != 1 and self.settings.get("reference") in SKEWED_KINDS:
            warn(
                "Selection rates are mostly zero, so these Bayes factors take noise "
                "for a low rate. Use tail=1.",
                ValidityWarning,
            )
        effect = self._effect(self._subject_effects()[..., self.tested])
        factors = np.full(np.shape(self.tested), np.nan)
        factors[self.tested] = bayes_factors(
            np.asarray(effect.t),
            effect.dof,
            effect.effective_n,
            check_positive("scale", scale),
            tail,
            smallest,
        )
        return factors[()]

    def _n_averaged(self) -> int:
        """Give the number of subjects whose plain average is as noisy as ``mean``."""
        return len(self.values)

    def _to_mne(self, variable: str, with_freqs: bool) -> Map:
        has_mne_object = self.axes and "train_time" not in self.axes
        if with_freqs != ("freq" in self.axes) and has_mne_object:
            has, other = ("no ", "to_evoked") if with_freqs else ("", "to_tfr")
            raise ValueError(f"This result has {has}frequencies. Use {other}().")
        arrays = self.to_xarray()
        names = [str(name) for name in arrays if arrays[name].dims == tuple(self.axes)]
        check_option("variable", variable, [*names, "p_values"])
        values = np.asarray(getattr(self, variable), dtype=float)
        return to_map(self._effect_map(), variable, values, self._n_averaged())

    def _effect_map(self) -> xr.Dataset:
        """Give ``mean`` with the label and the no-change value that it has itself."""
        return self._mean_map()

    @fill_doc(_VARIABLE)
    def to_evoked(self, variable: str = "mean") -> mne.Evoked:
        """Give an array over times, and perhaps channels, as MNE's Evoked.

        Parameters
        ----------
        %(variable)s

        Returns
        -------
        mne.Evoked
            Scores without channels get one of type misc, or one for each region. As in
            ``mne.grand_average``, ``nave`` counts subjects.
        """
        return self._to_mne(variable, with_freqs=False)

    @fill_doc(_VARIABLE)
    def to_tfr(self, variable: str = "mean") -> mne.time_frequency.AverageTFR:
        """Give an array that also has frequencies as MNE's AverageTFR.

        Parameters
        ----------
        %(variable)s

        Returns
        -------
        mne.time_frequency.AverageTFR
            As in :meth:`to_evoked`. At an ERSP's untested edges the mean is NaN, which
            its ``plot`` methods leave out. Crop those off for MNE's other functions.
        """
        return self._to_mne(variable, with_freqs=True)

    def _test_details(self) -> str:
        n_subjects = sum(map(len, self._samples().values()))
        return text.details(
            self.settings, self.axes, np.asarray(self.tested), n_subjects
        )

    def _methods_text(self) -> str:
        against = {
            "permutations": "the scores of permuted labels",
            "own mean": "its mean over the same subject's whole map",
            "other channel": "the same subject's rate at a random other channel",
            "other channels": "the same subject's rates at other channels",
            "other times": "the same subject's rates at other times",
        }.get(self.settings["reference"])
        against = against or f"{self._quantity_fields['null_value']:.3g}"
        return (
            f"{self.label} in {len(self.subjects)} subjects was compared with "
            f"{against} by {text.name_of_test(self.settings)}, {self._test_details()}"
        )

    def _design_facts(self) -> dict[str, str]:
        """Give the facts that tell one kind of group result from another."""
        facts = {"subjects": str(len(self.subjects))}
        if not self.axes:
            facts["mean"] = f"{self.mean:.3f} ± {self.sem:.3f} (SEM)"
        return facts | {"test": self.settings["test"]}

    def _summary(self) -> dict[str, str]:
        test = p_value_facts(self._mean_map(), self.settings)
        return {"measure": self.label} | self._design_facts() | test

    def _estimate_columns(self) -> dict[str, Array]:
        """Give the table's first columns, which are in the unit of the data."""
        return {"mean": self.mean, "sem": self.sem}

    def _figure_columns(self) -> dict[str, Array]:
        """Give the table's last columns, which hold what the figures draw."""
        low, high = self._interval()
        return {"value": self.mean, "ci_low": low, "ci_high": high}

    def _table(self) -> pd.DataFrame:
        units, factors = units_of(self._map_with_test())
        return long_frame(
            self.axes,
            **self._estimate_columns(),
            statistic=self.statistic,
            p_value=self.p_values,
            p_corrected=self.p_corrected,
            significant=self.mask,
            prevalence=self.prevalence,
            p_majority=self.p_majority,
            p_uncorrected=self.p_uncorrected,
            **{
                name: factors * values
                for name, values in self._figure_columns().items()
            },
            unit=units,
        )

    def _subject_axes(self) -> Axes:
        """Give the dimensions of ``values``, under the names of their columns."""
        return {"subject": self.subjects} | self.axes

    def _subject_columns(self) -> dict[str, Array]:
        """Give the columns that hold one fact of each subject."""
        return {}

    def _subject_values(self) -> dict[str, Array]:
        """Give the columns that are shaped like ``values``."""
        return {"value": self.values}

    def to_data_frame(self, *, subjects: bool = False) -> pd.DataFrame:
        """Tabulate the test, or the values that went into it.

        Parameters
        ----------
        subjects : bool
            Whether to give each subject's ``value`` in ``unit``, with its group,
            covariate or factors' levels. In a paired comparison that is the difference,
            ``value_b`` minus ``value_a``.

        Returns
        -------
        pandas.DataFrame
            One row per point, or with ``subjects`` per subject and point.
        """
        if not subjects:
            return self._with_bands(self._table())
        units, factors = units_of(self._mean_map())
        columns = {k: factors * values for k, values in self._subject_values().items()}
        table = long_frame(self._subject_axes(), **columns, unit=units)
        for i, (name, facts) in enumerate(self._subject_columns().items(), 1):
            table.insert(i, name, np.repeat(facts, len(table) // len(facts)))
        return self._with_bands(table)

    def _map_with_samples(self) -> xr.Dataset:
        """Give the mean's map, with the samples as its variables "0", "1" and so on."""
        samples = {str(i): values for i, values in enumerate(self._samples().values())}
        return with_arrays(self._mean_map(), **samples)

    def _plot_courses(self, picks: Picks, axes: Panels) -> Canvas:
        data = select_course(self._map_with_samples(), np.abs(self.statistic), picks)
        return plot_courses(
            data, [name or "subjects" for name in self._samples()], axes
        )

    def _plot(self, axes: Panels, vlim: Limits) -> Canvas:
        return plot_effect(self._map_with_test(), axes, vlim)

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield from super()._figures()
        if self.periods is not None:
            yield "Each subject's periods of difference", self.plot_periods(show=False)

    @fill_doc()
    def plot_periods(self, *, axes: Panels = None, show: bool = True) -> Figure:
        """Plot each subject's periods of difference, of microstate results.

        If their evidence was tested, its significant times are shaded.

        Parameters
        ----------
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        if self.periods is None:
            raise ValueError(
                "This result has no periods. They come from group_statistics of the "
                "results of decode_microstates."
            )
        course = self._mean_map() if list(self.axes) == ["time"] else None
        return plot_periods(self.periods, course, axes).finish(show)

    @fill_doc(PICKS)
    def plot(
        self,
        *,
        picks: Picks = None,
        tmin: float | None = None,
        tmax: float | None = None,
        vlim: Limits = (None, None),
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot the effect, with significant parts marked.

        Parameters
        ----------
        %(picks)s
        tmin, tmax : None | float
            The first and last time to show, in seconds.
        vlim : tuple
            The limits of an image's colour scale. None is automatic.
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        is_cropped = (tmin, tmax) != UNLIMITED
        if is_cropped:
            if len(self.axes.get("time", ())) < 2:
                raise ValueError(
                    "This result has no time course. Leave out tmin, tmax."
                )
            time_slice(self.axes["time"], tmin, tmax)  # which checks them
        canvas = (
            self._plot(axes, vlim) if picks is None else self._plot_courses(picks, axes)
        )
        if not any(isinstance(drawn, QuadMesh) for drawn in canvas.axes.collections):
            warn_unused(GroupStatistics.plot, "without an image", vlim=vlim)
        for panel in canvas.panels if is_cropped else ():
            panel.set_xlim(tmin, tmax)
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
        vlim: Limits = (None, None),
        cmap: Colours = None,
        axes: Panels = None,
        show: bool = True,
        **options: Unpack[TopomapOptions],
    ) -> Figure:
        """Plot the effect over the scalp, with significant channels marked.

        Parameters
        ----------
        %(times)s
        threshold : bool
            Whether to blank the values that are not significant.
        %(fmin fmax ch_type vlim cmap axes show options)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        data = self._map_with_test()
        if threshold:
            blank = quantity_of(data).null_value or 0
            values = np.where(mask_of(data), values_of(data), blank)
            data = with_arrays(data, value=values)
        band, style = (fmin, fmax), TopomapStyle(vlim, cmap, options)
        return plot_topomaps(data, times, band, ch_type, axes, style).finish(show)
