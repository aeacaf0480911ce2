"""One term of an ANOVA over subjects."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, product
from math import ceil, comb, prod

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy import sparse

from ..core.checks import Array, check_option, warn
from ..core.docs import fill_doc
from ..core.types import Picks
from ..exceptions import ValidityWarning
from ..results.codec import storable
from ..results.fields import MAP, result_class, variable
from ..results.figures import label_and_factor, point_text
from ..results.maps import (
    SPATIAL_DIMS,
    UNLIMITED,
    Axes,
    Quantity,
    Range,
    mean_over,
    quantity_of,
    select,
    take_point,
    tested_points,
    values_of,
    with_arrays,
    with_quantity,
)
from ..results.terms import Terms
from ..stats.clusters import Grid
from ..stats.corrections import Corrector
from ..stats.factorial import FactorialTest, factor_rows
from ..stats.nulls import FLIPPABLE
from ..viz.canvas import Canvas, Panels
from ..viz.topomap_style import Limits
from .factors import Factors
from .figures import plot_means, plot_slopes
from .inference import Findings, corrector_of, on_map, run_test
from .result import GroupStatistics, quantity_fields
from .text import anova_text, details, pair_title, shown_factor, shown_level


def _warn_of_a_small_group(title: str, sizes: Array, findings: Findings) -> None:
    """Warn if an interaction of several contrasts may be missed through that group."""
    is_small = sizes.min() < FLIPPABLE and sizes.max() >= 2 * sizes.min()
    said = findings["settings"]["warnings"]
    if is_small and not said and not findings["mask"].any():
        message = (
            f"{title} is not significant, but its test has little power: the group of "
            f"{sizes.min()} subjects is allowed its own variance, which so few cannot "
            "estimate well. Add subjects to that group."
        )
        warn(message, ValidityWarning)
        said.append(message)


@dataclass
class Experiment:
    """Subjects' values in the cells of a design, and how their points are tested."""

    factors: Factors
    values: Array  #: (subjects, *within levels, *axes)
    template: xr.Dataset  #: one subject's map in one cell
    grid: Grid
    corrector: Corrector
    expects_skew: bool  #: whether the within cells differ in their numbers of trials
    n_pairs: int = 1  #: the comparisons that Bonferroni's correction will count

    def test_term(self, names: tuple[str, ...]) -> AnovaTerm:
        """Test a main effect or an interaction."""
        within, between = (
            factor_rows(list(map(len, factors.values())), [k in names for k in factors])
            for factors in (self.factors.within, self.factors.between)
        )
        return self._test(":".join(names), names, within, between, {})

    def test_pair(
        self, name: str, first: str, second: str, at: Mapping[str, str]
    ) -> AnovaTerm:
        """Test one level of a factor minus another, with others ``at`` one level."""
        rows = []
        for factors in self.factors.within, self.factors.between:
            row = np.ones(1)
            for factor in factors:
                levels = np.array(factors[factor])
                weights = levels == at[factor] if factor in at else np.ones(len(levels))
                if factor == name:
                    weights = 1.0 * (levels == second) - (levels == first)
                row = np.kron(row, weights)
            rows.append(row[None] / np.linalg.norm(row))
        return self._test(pair_title(first, second, at), (name,), rows[0], rows[1], at)

    def _test(
        self,
        title: str,
        names: tuple[str, ...],
        within: Array,
        between: Array,
        at: Mapping[str, str],
    ) -> AnovaTerm:
        """Test orthonormal contrasts of the within cells, times those of the groups."""
        factors, template = self.factors, self.template
        covariates = factors.subjects[factors.covariates].to_numpy(float)
        covariate_sd = covariates.std(axis=0)
        is_slope = np.isin(factors.covariates, names)
        hypothesis = np.c_[between, np.zeros((len(between), len(is_slope)))]
        if is_slope.any():
            hypothesis = np.r_[np.zeros(between.shape[1]), is_slope][None]
        tested = tested_points(template).ravel()
        values = self.values.reshape(len(self.values), -1, len(tested))
        data = within @ (values if tested.all() else values[..., tested])
        test = FactorialTest(data, factors.cells, covariates / covariate_sd, hypothesis)
        if set(names) & set(factors.within):
            test.allow_for_skew(self.expects_skew)
        compares_subjects = bool(set(names) - set(factors.within))
        contrast = test.contrast(compares_subjects, self.corrector.alpha / self.n_pairs)
        findings = run_test(
            contrast, template, self.grid, self.corrector, len(data), self.n_pairs
        )
        findings["settings"].setdefault("warnings", [])  # or a pair inherits its term's
        if len(within) > 1 and compares_subjects:
            _warn_of_a_small_group(title, np.bincount(factors.cells), findings)
        findings["settings"] |= {"term": title, "at": dict(at)}
        findings["settings"]["expects_skew"] = self.expects_skew
        if test.n_contrasts == 1:  # a difference of means, of differences, or a slope
            n_factors = sum(name not in factors.covariates for name in names)
            scale = np.abs(between[0]).sum()
            if is_slope.any():
                scale = covariate_sd[is_slope][0]
            scale *= np.abs(within[0]).sum()
            effect = test.estimates[0, 0] * 2**n_factors / scale
            error = np.abs(effect / np.where(test.root != 0, test.root, np.nan))
        else:
            n_cells = within.shape[1] * (1 if is_slope.any() else between.shape[1])
            effect = np.sqrt((test.estimates**2).sum(axis=(0, 1)) / n_cells)
            error = np.nan * effect
        shown = {k: v for k, v in factors.within.items() if k in names or k in at}
        averaged = tuple(1 + i for i, k in enumerate(factors.within) if k not in shown)
        return AnovaTerm(
            factors=list(names),
            subjects=list(factors.subjects.index),
            values=self.values.mean(axis=averaged) if averaged else self.values,
            mean=on_map(effect, template),
            sem=on_map(error, template),
            null_mean=None,
            effect_size=on_map(test.eta_squared, template),
            dof=(test.n_contrasts, test.dof * test.n_within),
            _within=shown,
            _between=factors.between,
            _subject_table=factors.subjects,
            _adjacent_pairs=np.array(
                sparse.coo_array(self.grid._links).coords, dtype=np.int32
            ),
            _null_values=np.zeros(1),
            _quantity_fields=quantity_fields(
                template, quantity_of(template).null_value
            ),
            **findings,
        )


@storable("AnovaTerm")
@result_class
class AnovaTerm(GroupStatistics):
    """A term of :func:`anova_group`, with the attributes of a :class:`GroupStatistics`.

    Attributes
    ----------
    factors : list of str
        The factors, and any covariate, that make up the term.
    statistic : numpy.ndarray
        F.
    dof : tuple of int
        Its nominal degrees of freedom. ``p_uncorrected`` lowers them at each point for
        a lack of sphericity and for unequal variances.
    effect_size : numpy.ndarray
        Partial eta squared.
    mean, sem : numpy.ndarray
        With one degree of freedom, the effect and its standard error: the last level
        minus the first, a difference of such differences, or a covariate's slope. With
        more, the root mean square of the effects, and NaN.
    values : numpy.ndarray
        Each subject's mean in the levels of the term's within factors, as (subjects,
        levels of each, ...).
    """

    factors: list[str]
    values: Array = variable("subject", "*_level_axes", MAP)
    effect_size: Array = variable(MAP)
    dof: tuple[int, int]
    #: The levels of the factors that ``values`` has, and of those between subjects.
    _within: dict[str, list[str]]
    _between: dict[str, list[str]]
    _subject_table: pd.DataFrame  #: each subject's groups and covariates
    #: The pairs of tested points that clusters spread between.
    _adjacent_pairs: Array = variable(exported=False)

    @property
    def _level_axes(self) -> Axes:
        return {f"{name}_level": levels for name, levels in self._within.items()}

    def _map_with_test(self) -> xr.Dataset:
        if self.dof[0] > 1:
            quantity = Quantity(f"F({self.dof[0]}, {self.dof[1]})", self.info, None)
            return self._tested_map(self.statistic, quantity)
        low, high = self._interval()
        return with_quantity(
            with_arrays(self._mean_map(), low=low, high=high),
            label=f"Effect on {self.label}",
            null_value=0.0,
            is_signed=True,
            is_score=False,
        )

    def _effect_map(self) -> xr.Dataset:
        if self.dof[0] == 1:
            return self._map_with_test()
        return with_quantity(
            self._mean_map(),
            label=f"Effect on {self.label} (RMS)",
            null_value=None,
            is_signed=False,
            is_score=False,
        )

    def _error_dof(self) -> int:
        return self.dof[1]

    def _figure_columns(self) -> dict[str, Array]:
        return (
            {"value": self.statistic} if self.dof[0] > 1 else super()._figure_columns()
        )

    def _estimate_columns(self) -> dict[str, Array]:
        return super()._estimate_columns() | {"effect_size": self.effect_size}

    def _subject_columns(self) -> dict[str, Array]:
        table = self._subject_table
        return {self._column_name(name): table[name].to_numpy() for name in table}

    def _subject_axes(self) -> Axes:
        within = {self._column_name(k): levels for k, levels in self._within.items()}
        return {"subject": self.subjects} | within | self.axes

    def _column_name(self, factor: str) -> str:
        """Keep a factor such as "time" apart from the table's own columns."""
        is_taken = factor in ("subject", "value", "unit", *self.axes)
        return f"{factor}_level" if is_taken else factor

    def _cluster_effect(self, points: Array) -> tuple[float, float]:
        effect, size = np.ravel(self.mean), np.ravel(self.effect_size)
        return float(effect[points].mean()), float(size[points].mean())

    def _subject_effects(self) -> Array:
        raise ValueError(
            "Latencies and Bayes factors are for one or two samples. Take them from "
            "group_statistics or compare_groups of the cells that matter."
        )

    def _methods_text(self) -> str:
        settings = self.settings
        design = anova_text(settings, self.label, self._subject_table, self._between)
        test = details(settings, self.axes, np.asarray(self.tested), len(self.subjects))
        text = f"{design} The term {self._shown_term()} was tested {test}"
        if (n_pairs := settings.get("n_pairs", 1)) > 1:
            text += f" P-values were multiplied by the {n_pairs} comparisons."
        return text

    def _design_facts(self) -> dict[str, str]:
        peak = np.nanargmax(self.statistic)
        name = f"largest F{self.dof}" if self.axes else f"F{self.dof}"
        return {
            "term": self._shown_term(),
            "subjects": str(len(self.subjects)),
            name: f"{np.ravel(self.statistic)[peak]:.2f}",
            "partial eta squared": f"{np.ravel(self.effect_size)[peak]:.2f}",
        }

    def _shown_factors(self) -> list[str]:
        return [shown_factor(self.settings, name) for name in self.factors]

    def _shown_term(self) -> str:
        settings = self.settings
        if "n_pairs" not in settings:
            return ":".join(self._shown_factors())
        if "pair" not in settings:  # it was saved by an earlier release
            return settings["term"]
        first, second = (
            shown_level(settings, self.factors[0], k) for k in settings["pair"]
        )
        at = {
            shown_factor(settings, name): shown_level(settings, name, level)
            for name, level in settings["at"].items()
        }
        return pair_title(first, second, at)

    def _cell_factors(self) -> list[str]:
        """Name the factors that make up the term's cells."""
        names = *self._between, *self._within
        return [k for k in names if k in self.factors or k in self.settings["at"]]

    def _cell_levels(self) -> Iterator[tuple[str, ...]]:
        """Give each combination of the levels of the term's factors."""
        levels = self._between | self._within
        levels |= {name: [level] for name, level in self.settings["at"].items()}
        return product(*(levels[name] for name in self._cell_factors()))

    def _cells(self) -> dict[tuple[str, ...], Array]:
        """Give the subjects' values in each combination, by its levels' shown names."""
        names, cells = self._cell_factors(), {}
        for cell in self._cell_levels():
            level_of = dict(zip(names, cell))
            rows = np.ones(len(self.values), dtype=bool)
            for name in level_of.keys() & self._between.keys():
                rows &= (self._subject_table[name] == level_of[name]).to_numpy()
            index = [self._within[name].index(level_of[name]) for name in self._within]
            shown = (shown_level(self.settings, name, level_of[name]) for name in names)
            cells[tuple(shown)] = self.values[rows, *index]
        return cells

    def _samples(self) -> dict[str, Array]:
        return {", ".join(cell) or "all": v for cell, v in self._cells().items()}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        if np.size(self.statistic) > 1:
            yield from super()._figures()
        yield "Means", self.plot_interaction(show=False)

    def _plot(self, axes: Panels, vlim: Limits) -> Canvas:
        if np.size(self.statistic) > 1:
            return super()._plot(axes, vlim)
        return self._plot_means(None, UNLIMITED, UNLIMITED, axes)

    def _plot_means(
        self, picks: Picks, band: Range, span: Range, axes: Panels
    ) -> Canvas:
        data = with_arrays(self._map_with_samples(), f=self.statistic)
        averaged = [] if picks is None else list(SPATIAL_DIMS)
        if band != UNLIMITED:
            averaged.append("freq")
        if span != UNLIMITED:
            averaged += ["time", "train_time"]
        data = mean_over(select(data, picks, band, span), *averaged)
        f_values = values_of(data, "f")
        peak = take_point(
            data, np.unravel_index(np.nanargmax(f_values), f_values.shape)
        )
        label, factor = label_and_factor(peak)
        cells = {
            cell: factor * values_of(peak, str(i)).ravel()
            for i, cell in enumerate(self._cells())
        }
        title = point_text(peak)
        covariates = self._subject_table.select_dtypes(float)
        for name in self.factors:
            if name in covariates:
                x = covariates[name].to_numpy()
                return plot_slopes(x, cells, (name, label), title, axes)
        names = [shown_factor(self.settings, name) for name in self._cell_factors()]
        return plot_means(cells, names, label, title, axes)

    @fill_doc()
    def plot_interaction(
        self,
        picks: Picks = None,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        fmin: float | None = None,
        fmax: float | None = None,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot the mean of each of the term's cells, with its 95 % interval.

        Axes that are not given a range are cut at the largest F. Choosing that point
        overstates the effect.

        Parameters
        ----------
        picks : None | str | array-like
            The channels to average.
        tmin, tmax : None | float
            The times to average, in seconds.
        fmin, fmax : None | float
            The frequencies to average, in Hz.
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return self._plot_means(picks, (fmin, fmax), (tmin, tmax), axes).finish(show)

    def pairwise(self, factor: str | None = None) -> Terms[AnovaTerm]:
        """Compare the levels of a factor in pairs, with Bonferroni's correction.

        In an interaction, they are compared at each level of its other factors. Each
        comparison is first corrected over its points, as the term was.

        Parameters
        ----------
        factor : None | str
            One of the term's factors. None is the last.

        Returns
        -------
        Terms
            Results named as ``"high - low"`` or ``"high - low at group=patient"``.
        """
        levels, settings = self._between | self._within, self.settings
        if not set(self.factors) <= set(levels) or settings.get("n_pairs"):
            raise ValueError(f"{settings['term']!r} has no levels to compare.")
        name = self.factors[-1] if factor is None else factor
        check_option("factor", name, self.factors)
        others = {key: levels[key] for key in self.factors if key != name}
        n_pairs = comb(len(levels[name]), 2) * prod(map(len, others.values()))
        corrector = corrector_of(
            settings | {"correction": settings["asked_correction"]}
        )
        size, pairs = int(np.sum(self.tested)), tuple(self._adjacent_pairs)
        adjacency = sparse.coo_array((np.ones(len(pairs[0])), pairs), (size, size))
        experiment = Experiment(
            Factors(self._within, self._between, self._subject_table),
            self.values,
            self._mean_map(),
            Grid((size,), adjacency),
            corrector,
            settings.get("expects_skew", False),
            n_pairs,
        )
        terms = {}
        for cell in product(*others.values()):
            for first, second in combinations(levels[name], 2):
                term = experiment.test_pair(
                    name, first, second, dict(zip(others, cell))
                )
                term.p_corrected = np.minimum(term.p_corrected * n_pairs, 1)
                term.mask = term.p_corrected <= corrector.alpha
                if corrector.correction != "cluster":
                    term._cluster_numbers = _renumber(term._cluster_numbers * term.mask)
                term.settings = settings | term.settings
                term.settings |= {"n_pairs": n_pairs, "pair": [first, second]}
                terms[term.settings["term"]] = term
        floor = n_pairs / (corrector.n_permutations + 1)
        is_permuted = any(term.settings["nulls"] for term in terms.values())
        if is_permuted and floor > corrector.alpha:
            warn(
                f"With {n_pairs} comparisons, no p-value is below {min(floor, 1):.2g}. "
                "Run anova_group again, with n_permutations of at least "
                f"{ceil(n_pairs / corrector.alpha)}.",
                ValidityWarning,
            )
        text = (
            f"{self._methods_text()} The levels of {shown_factor(settings, name)} were "
            f"then compared in {n_pairs} pairs in the same way, with Bonferroni's "
            "correction."
        )
        return Terms(info=self.info, settings=dict(settings), _terms=terms, _text=text)


def _renumber(clusters: Array) -> Array:
    """Count the clusters from 1 without gaps; 0 stays for points in none."""
    ranks = np.unique(np.append(0, clusters), return_inverse=True)[1]
    return ranks[1:].reshape(np.shape(clusters))
