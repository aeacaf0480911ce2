"""One term of an ANOVA over subjects."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product
from math import comb, prod
from typing import ClassVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import sparse

from ..core.checks import Array, check_option, warn
from ..core.docs import fill_doc
from ..core.types import Picks
from ..exceptions import ValidityWarning
from ..results.base import Layout
from ..results.codec import storable
from ..results.figures import in_unit, place_of
from ..results.labelled import LabelledMap
from ..results.terms import Term, Terms
from ..stats.clusters import Grid
from ..stats.corrections import Corrector
from ..stats.factorial import FactorialTest, factor_rows
from ..viz.canvas import Canvas, Panels
from .factors import Factors
from .figures import plot_courses, plot_means, plot_slopes
from .inference import infer
from .latencies import course_of
from .result import GroupStatistics, traits
from .text import anova_text


@dataclass
class Experiment:
    """Subjects' values in the cells of a design, and how their points are tested."""

    factors: Factors
    values: Array  #: (subjects, *within levels, *axes)
    like: LabelledMap
    grid: Grid
    level: Corrector

    def _flat(self) -> Array:
        """Give (subjects, within cells, tested points)."""
        points = self.like.tested.ravel()
        values = self.values.reshape(len(self.values), -1, len(points))
        return values if points.all() else values[..., points]

    def term(self, names: tuple[str, ...]) -> "AnovaTerm":
        """Test a main effect or an interaction."""
        f, rows = self.factors, []
        for factors in f.within, f.between:
            sizes = list(map(len, factors.values()))
            rows.append(factor_rows(sizes, [name in names for name in factors]))
        return self.test(":".join(names), names, rows[0], rows[1])

    def pair(
        self, name: str, first: str, second: str, at: Mapping[str, str]
    ) -> "AnovaTerm":
        """Test one level minus another, with other factors ``at`` one level."""
        rows = []
        for factors in self.factors.within, self.factors.between:
            row = np.ones(1)
            for key, levels in factors.items():
                own = np.array(levels)
                weights = own == at[key] if key in at else np.ones(len(own))
                if key == name:
                    weights = 1.0 * (own == second) - (own == first)
                row = np.kron(row, weights)
            rows.append(row[None] / np.linalg.norm(row))
        where = ", ".join(f"{key}={level}" for key, level in at.items())
        title = f"{second} - {first}{where and ' at '}{where}"
        return self.test(title, (name,), rows[0], rows[1], at)

    def test(
        self,
        title: str,
        names: tuple[str, ...],
        within: Array,
        between: Array,
        at: Mapping[str, str] | None = None,
    ) -> "AnovaTerm":
        """Test orthonormal rows over the within cells times some over the groups."""
        f, like = self.factors, self.like
        covariates = f.subjects[f.covariates].to_numpy(float)
        slope = np.isin(f.covariates, names)
        spread = covariates.std(axis=0)
        hypothesis = np.c_[between, np.zeros((len(between), len(slope)))]
        if slope.any():
            hypothesis = np.r_[np.zeros(between.shape[1]), slope][None]
        data = within @ self._flat()
        test = FactorialTest(data, f.cells, covariates / spread, hypothesis)
        compared = bool(set(names) - set(f.within))
        found = infer(test.contrast(compared), like, self.grid, self.level, len(data))
        # A single contrast is a difference of means, of differences, or a slope.
        n_steps = sum(name in f.within or name in f.between for name in names)
        size = np.abs(within[0]).sum()
        size *= spread[slope][0] if slope.any() else np.abs(between[0]).sum()
        effect = test.estimates[0, 0] * 2**n_steps / size
        error = np.abs(effect / np.where(test.root != 0, test.root, np.nan))
        if test.n_contrasts > 1:
            n_cells = within.shape[1] * (1 if slope.any() else between.shape[1])
            effect = np.sqrt((test.estimates**2).sum(axis=(0, 1)) / n_cells)
            error = np.nan * effect

        def shaped(values: Array) -> Array:
            whole = np.full(like.tested.shape, np.nan)
            whole[like.tested] = values
            return whole[()]

        kept = {k: v for k, v in f.within.items() if k in names or k in (at or {})}
        others = tuple(1 + i for i, key in enumerate(f.within) if key not in kept)
        cells = self.values.mean(axis=others) if others else self.values
        pairs = sparse.coo_array(self.grid._ahead).coords
        found["settings"].setdefault("warnings", [])  # or a pair inherits its term's
        found["settings"] |= {"term": title, "at": dict(at or {})}
        return AnovaTerm(
            factors=list(names),
            subjects=list(f.subjects.index),
            values=cells,
            mean=shaped(effect),
            sem=shaped(error),
            null_mean=None,
            effect_size=shaped(test.eta_squared),
            dof=(test.n_contrasts, test.dof * test.n_within),
            _within=kept,
            _between=f.between,
            _table=f.subjects,
            _pairs=np.array(pairs, dtype=np.int32),
            _levels=np.zeros(1),
            _traits=traits(like, like.reference),
            **found,
        )


@storable("AnovaTerm")
@dataclass(kw_only=True, repr=False, eq=False)
class AnovaTerm(GroupStatistics, Term):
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
    effect_size: Array
    dof: tuple[int, int]
    _within: dict[str, list[str]]
    _between: dict[str, list[str]]
    _table: pd.DataFrame
    #: The pairs of tested points that clusters spread between.
    _pairs: Array

    _saved: ClassVar[tuple[str, ...]] = (
        "factors",
        "effect_size",
        "dof",
        "_within",
        "_between",
        "_table",
        "_pairs",
    )

    def _shown(self) -> LabelledMap:
        if self.dof[0] > 1:
            label = f"F({self.dof[0]}, {self.dof[1]})"
            own = LabelledMap(self.statistic, self.axes, self.info, label, None)
            return self._with_test(own)
        _, low, high = self._drawn().values()
        own = self._map(self.mean).layered(low=low, high=high)
        label = f"Effect on {self.label}"
        return replace(own, label=label, reference=0.0, signed=True, score=False)

    def _n_given(self) -> int:
        return len(self.subjects)

    def _dof(self) -> int:
        return self.dof[1]

    def _drawn(self) -> dict[str, Array]:
        return super()._drawn() if self.dof[0] == 1 else {"value": self.statistic}

    def _columns(self) -> dict[str, Array]:
        return super()._columns() | {"effect_size": self.effect_size}

    def _layout(self) -> Layout:
        axes, dims = super()._layout()
        levels = {f"{name}_level": own for name, own in self._within.items()}
        dims["values"] = ("subject", *levels, *self.axes)
        return axes | levels, dims | {"effect_size": tuple(self.axes)}

    def _cluster_effect(self, points: Array) -> tuple[float, float]:
        effect, size = (np.ravel(v)[points] for v in (self.mean, self.effect_size))
        return float(effect.mean()), float(size.mean())

    def _units(self) -> Array:
        raise ValueError(
            "Latencies and Bayes factors are for one or two samples. Take them from "
            "group_statistics or compare_groups of the cells that matter."
        )

    def _methods_text(self) -> str:
        s = self.settings
        family = s.get("n_pairs", 1)
        return (
            f"{anova_text(s, self.label, self._table, self._between)} The term "
            f"{s['term']} was tested {self._details()}"
            + f" P-values were multiplied by the {family} comparisons."
            * (family > 1)
        )

    def _described(self) -> dict[str, str]:
        peak, largest = np.nanargmax(self.statistic), "largest " * bool(self.axes)
        return {
            "term": self.settings["term"],
            "subjects": str(len(self.subjects)),
            f"{largest}F{self.dof}": f"{np.ravel(self.statistic)[peak]:.2f}",
            "partial eta squared": f"{np.ravel(self.effect_size)[peak]:.2f}",
        }

    def _plot_courses(self, picks: Picks, axes: Panels) -> Canvas:
        samples = self._samples()
        layers = {str(i): own for i, own in enumerate(samples.values())}
        part = course_of(self._map(self.mean).layered(**layers), self.statistic, picks)
        return plot_courses(part, list(samples), axes)

    def _cells(self) -> dict[tuple[str, ...], Array]:
        """Give the subjects' values in each combination of the term's factors."""
        at, cells = self.settings["at"], {}
        levels = self._between | self._within
        names = [name for name in levels if name in self.factors or name in at]
        for cell in product(*([at[n]] if n in at else levels[n] for n in names)):
            own = dict(zip(names, cell))
            rows = np.ones(len(self.values), dtype=bool)
            for name in own.keys() & self._between.keys():
                rows &= (self._table[name] == own[name]).to_numpy()
            index = [v.index(own[name]) for name, v in self._within.items()]
            cells[cell] = self.values[rows, *index]
        return cells

    def _samples(self) -> dict[str, Array]:
        return {", ".join(k) or "all": own for k, own in self._cells().items()}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        if np.size(self.statistic) > 1:
            yield from super()._figures()
        yield "Means", self.plot_interaction(show=False)

    def _plot(self, axes: Panels) -> Canvas:
        if np.size(self.statistic) > 1:
            return super()._plot(axes)
        return self._plot_means(None, (None, None), (None, None), axes)

    def _plot_means(
        self,
        picks: Picks,
        band: tuple[float | None, float | None],
        span: tuple[float | None, float | None],
        axes: Panels,
    ) -> Canvas:
        cells = self._cells()
        layers = {str(i): own for i, own in enumerate(cells.values())}
        own = self._map(self.mean).layered(f=self.statistic, **layers)
        own = own.select(picks, band, span)
        given = {"channel": picks, "label": picks, "freq": band != (None, None) or None}
        given |= dict.fromkeys(["time", "train_time"], span != (None, None) or None)
        own = own.mean_over(*(name for name, v in given.items() if v is not None))
        peak = np.unravel_index(np.nanargmax(own.layers["f"]), np.shape(own.values))
        point = own.at(peak)
        label, factor = in_unit(point)
        values = {k: factor * point.layers[str(i)].ravel() for i, k in enumerate(cells)}
        where = place_of(point)
        if "time" in own.axes:
            time, half = point.axes["time"][0], (own.window or 0) / 2
            wide = f"{time - half:.2f} to {time + half:.2f} s"
            where += f"{where and ', '}{wide if given['time'] else f'{time:.3f} s'}"
        if slopes := [n for n in self.factors if n in self._table.select_dtypes(float)]:
            x = self._table[slopes[0]].to_numpy()
            return plot_slopes(x, values, (slopes[0], label), where, axes)
        names = [*self._between, *self._within]
        names = [n for n in names if n in self.factors or n in self.settings["at"]]
        return plot_means(values, names, label, where, axes)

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

    def pairwise(self, factor: str | None = None) -> Terms["AnovaTerm"]:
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
        levels, s = self._between | self._within, self.settings
        if not set(self.factors) <= set(levels) or s.get("n_pairs"):
            raise ValueError(f"{s['term']!r} has no levels to compare.")
        name = self.factors[-1] if factor is None else factor
        check_option("factor", name, self.factors)
        others = {key: levels[key] for key in self.factors if key != name}
        n_pairs = comb(len(levels[name]), 2) * prod(map(len, others.values()))
        level = Corrector(
            correction=s["asked_correction"],
            seed=s["random_state"],
            **{
                k: s[k] for k in ("alpha", "cluster_alpha", "n_false", "n_permutations")
            },
        )
        size, pairs = int(np.sum(self.tested)), tuple(self._pairs)
        links = sparse.coo_array((np.ones(len(pairs[0])), pairs), (size, size))
        study = Experiment(
            Factors(self._within, self._between, self._table),
            self.values,
            self._map(self.mean),
            Grid((size,), links),
            level,
        )
        found = {}
        for cell in product(*others.values()):
            for first, second in combinations(levels[name], 2):
                own = study.pair(name, first, second, dict(zip(others, cell)))
                own.p_corrected = np.minimum(own.p_corrected * n_pairs, 1)
                own.mask = own.p_corrected <= level.alpha
                if level.correction != "cluster":
                    own._labels = _only(own._labels, own.mask)
                own.settings = s | own.settings | {"n_pairs": n_pairs}
                found[own.settings["term"]] = own
        if (floor := n_pairs / (level.n_permutations + 1)) > level.alpha:
            warn(
                f"With {n_pairs} comparisons, no p-value is below {min(floor, 1):.2g}. "
                "Raise n_permutations.",
                ValidityWarning,
            )
        text = (
            f"{self._methods_text()} The levels of {name} were then compared in "
            f"{n_pairs} pairs in the same way, with Bonferroni's correction."
        )
        return Terms(info=self.info, settings=dict(s), _terms=found, _text=text)


def _only(labels: Array, mask: Array) -> Array:
    """Keep clusters only where ``mask`` holds, and count them from 1 again."""
    kept = np.r_[0, np.ravel(labels * mask)]
    return np.unique(kept, return_inverse=True)[1][1:].reshape(np.shape(labels))
