"""Comparisons of two conditions, methods or groups."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..core.arguments import Call
from ..core.checks import Array, Seed, check_option
from ..core.docs import fill_doc
from ..core.maps import effective_trials
from ..core.types import Picks, Verbose
from ..results.codec import storable
from ..results.entry_point import entry_point
from ..results.fields import MAP, result_class, variable
from ..results.join import by_subject
from ..results.maps import Axes, quantity_of, with_quantity
from ..stats.adjacency import GivenAdjacency
from ..stats.contrasts import (
    TESTS,
    TestName,
    one_sample_contrast,
    two_sample_contrast,
    without_rounding,
)
from ..stats.corrections import Correction
from ..stats.intervals import interval, squared_error
from ..stats.one_sample import studentised
from ..stats.skew import measured_skewness
from ..stats.two_sample import difference
from ..viz.canvas import Canvas, Panels
from ..viz.topomap_style import Limits
from . import text
from .averaging import Average
from .collect import MapSelection, Results, Subject, collect
from .effects import Effect, check_tail
from .figures import plot_points
from .inference import (
    OPTIONS,
    corrector_of,
    grid_of,
    run_test,
    warn_of_groups,
    warn_of_unused,
)
from .result import GroupStatistics, quantity_fields
from .subjects import common_null_value, expects_skew, warn_of_bias


@storable("GroupComparison")
@result_class
class GroupComparison(GroupStatistics):
    """A test of b minus a over subjects: a :class:`GroupStatistics` of the difference.

    Attributes
    ----------
    names : list of str
        What a and b are called.
    values_a, values_b : numpy.ndarray
        The measures of a and of b, stacked along a first axis.
    subjects : list of str
        The subjects' names or positions; if unpaired, those of a and then those of b.
    values : numpy.ndarray
        Each subject's difference or, if unpaired, its measure.
    mean, sem : numpy.ndarray
        The mean of b minus that of a, and its standard error.
    statistic : numpy.ndarray
        Student's t if paired and Welch's if not, Yuen's t, or the sign test's z.
    """

    names: list[str]
    values_a: Array = variable("*_subjects_a", MAP)
    values_b: Array = variable("*_subjects_b", MAP)

    @property
    def _subjects_a(self) -> Axes:
        if self.settings["paired"]:
            return {"subject": self.subjects}
        return {"subject_a": self.subjects[: len(self.values_a)]}

    @property
    def _subjects_b(self) -> Axes:
        if self.settings["paired"]:
            return {"subject": self.subjects}
        return {"subject_b": self.subjects[len(self.values_a) :]}

    def _map_with_test(self) -> xr.Dataset:
        label = f"{self.label}, {self.names[1]} − {self.names[0]}"
        data = super()._map_with_test()
        return with_quantity(
            data, label=label, null_value=0.0, is_signed=True, is_score=False
        )

    def _effect_map(self) -> xr.Dataset:
        return self._map_with_test()

    def _n_averaged(self) -> int:
        if self.settings["paired"]:
            return super()._n_averaged()
        return effective_trials([-1, 1], [len(self.values_a), len(self.values_b)])

    def _samples(self) -> dict[str, Array]:
        return dict(zip(self.names, (self.values_a, self.values_b)))

    def _subject_columns(self) -> dict[str, Array]:
        if self.settings["paired"]:
            return {}
        return {
            "group": np.repeat(self.names, [len(self.values_a), len(self.values_b)])
        }

    def _subject_values(self) -> dict[str, Array]:
        sides = {"value_a": self.values_a, "value_b": self.values_b}
        return super()._subject_values() | (sides if self.settings["paired"] else {})

    def _subject_effects(self) -> Array:
        return self.values

    def _effect(self, values: Array) -> Effect:
        if self.settings["paired"]:
            return super()._effect(values)
        a, b = np.split(values, [len(self.values_a)])
        dof, effective_n = len(values) - 2, len(a) * len(b) / len(values)
        change = b.mean(axis=0) - a.mean(axis=0)
        size = studentised(change, (len(a) * a.var(0) + len(b) * b.var(0)) / dof)
        return Effect(change, size, size * np.sqrt(effective_n), dof, effective_n)

    def _error_dof(self) -> Array | int:
        if self.settings["paired"]:
            return super()._error_dof()
        if self.settings.get("equal_var"):
            return len(self.values) - 2
        # Welch's approximation
        samples = self._samples().values()
        spread = sum(
            squared_error(sample) ** 2 / (len(sample) - 1) for sample in samples
        )
        return np.where(spread > 0, self.sem**4 / np.where(spread > 0, spread, 1), 1)

    def _methods_text(self) -> str:
        (a, b), n, which = self.names, len(self.values_a), ""
        measures = self.settings["measure"]
        if isinstance(measures, tuple | list) and list(measures) != self.names:
            first, second = (measure or "main measure" for measure in measures)
            which = f" Here {a} is each result's {first}, and {b} its {second}."
        who = (
            f"{b} and {a} in {n} subjects"
            if self.settings["paired"]
            else f"{b} ({len(self.values_b)} subjects) and {a} ({n} subjects)"
        )
        test = text.name_of_test(self.settings)
        return (
            f"{self.label} was compared between {who} by {test}, "
            f"{self._test_details()} Differences are {b} minus {a}.{which}"
        )

    def _design_facts(self) -> dict[str, str]:
        (a, b), n = self.names, len(self.values_a)
        counts = f"{len(self.values_b)} and {n}"
        facts = {"comparison": f"{b} − {a}"}
        facts["subjects"] = f"{n}, paired" if self.settings["paired"] else counts
        if not self.axes:
            facts["means"] = (
                f"{self.values_b.mean():.3f} and {self.values_a.mean():.3f}"
            )
            facts["difference"] = f"{self.mean:.3f} ± {self.sem:.3f} (SEM)"
        return facts | {"test": self.settings["test"]}

    def _estimate_columns(self) -> dict[str, Array]:
        means = {"mean_a": self.values_a.mean(0), "mean_b": self.values_b.mean(0)}
        return means | super()._estimate_columns()

    def _figure_columns(self) -> dict[str, Array]:
        columns = super()._figure_columns()
        for side, sample in zip("ab", self._samples().values()):
            names = f"value_{side}", f"ci_low_{side}", f"ci_high_{side}"
            columns |= dict(zip(names, interval(sample)))
        return columns

    def _plot(self, axes: Panels, vlim: Limits) -> Canvas:
        if np.size(self.mean) == 1:
            title = f"p = {np.min(self.p_corrected):.2g}"
            paired = self.settings["paired"]
            return plot_points(self._mean_map(), self._samples(), paired, title, axes)
        if [dim for dim in self.axes if len(self.axes[dim]) > 1] == ["time"]:
            return self._plot_courses(None, axes)
        return super()._plot(axes, vlim)

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield from super()._figures()
        if len(self.axes) > 1 and len(self.axes.get("time", ())) > 1:
            where = "diagonal" if "train_time" in self.axes else "largest difference"
            figure = self._plot_courses(None, None).finish(False)
            yield f"Both means at the {where}", figure


def _match_subjects(
    a: dict[str, Subject], b: dict[str, Subject], names: list[str]
) -> dict[str, Subject]:
    """Put b in the order of a."""
    unmatched = []
    for name, subjects, others in zip(names, (a, b), (b, a)):
        if keys := [key for key in subjects if key not in others]:
            unmatched.append(f"only {name} has {', '.join(keys)}")
    if unmatched:
        raise ValueError(
            f"Paired subjects are matched by key, or in lists by position, but "
            f"{' and '.join(unmatched)}. Pass two dicts with the same subjects as "
            "keys, or use paired=False for different subjects."
        )
    return {key: b[key] for key in a}


@entry_point
@fill_doc(OPTIONS)
def compare_groups(
    a: Results,
    b: Results,
    *,
    paired: bool,
    measure: str | tuple[str | None, str | None] | None = None,
    test: TestName = "t",
    equal_var: bool = False,
    correction: Correction = "cluster",
    n_permutations: int = 5000,
    names: tuple[str, str] = ("a", "b"),
    alpha: float = 0.05,
    tail: int = 0,
    picks: Picks = None,
    fmin: float | None = None,
    fmax: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    average: Average = False,
    trim: float = 0.2,
    cluster_alpha: float = 0.05,
    adjacency: GivenAdjacency | None = None,
    n_false: int = 1,
    random_state: Seed = None,
    verbose: Verbose = None,
) -> GroupComparison:
    """Test whether b differs from a: two conditions, methods or groups of subjects.

    Parameters
    ----------
    a, b : list | dict
        Anything that :func:`group_statistics` takes. Different methods can be compared
        if they have the same ``scoring``.
    paired : bool
        Whether a and b hold the same subjects, matched by key or in lists by position.
        A paired null flips the signs of the differences, and allows for their skew,
        such as unequal numbers of trials cause. Between groups, an effect must pass two
        nulls: shuffled group labels, and flipped deviations from the common mean, which
        allow for unequal variances.
    measure : None | str | tuple
        Which part of a result, as for :func:`group_statistics`, or one for each side.
    test : str
        ``"t"``, ``"yuen"`` or ``"sign"``. Between groups these are Welch's test, Yuen's
        two-sample test and Mood's median test.
    equal_var : bool
        Whether the groups can be taken to vary alike. The test is then the pooled one,
        and shuffling alone is its null: exact, and the most powerful for small groups.
    %(correction n_permutations)s
    names : tuple of str
        What figures, tables and text call a and b.
    %(alpha)s
    tail : int
        1 tests whether b is larger, -1 whether it is smaller, and 0 for either.
    %(picks fmin fmax tmin tmax)s
    %(average trim cluster_alpha adjacency n_false random_state verbose)s

    Returns
    -------
    GroupComparison
        The difference b minus a, with its p-values.

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> def evoked(seed):
    ...     return erp.simulation.simulate_erp((5, 5), random_state=seed).average()
    >>> controls = [evoked(seed) for seed in range(5)]
    >>> patients = [evoked(seed) for seed in range(5, 9)]
    >>> result = erp.compare_groups(controls, patients, paired=False, random_state=0)
    >>> len(result.values_a), len(result.values_b)
    (5, 4)
    """
    call = Call(compare_groups, locals())
    check_option("test", test, TESTS)
    if not isinstance(paired, bool | np.bool_):
        raise TypeError(f"paired must be True or False, got {paired!r}.")
    sides = [str(name) for name in names]
    if isinstance(names, str) or len(sides) != 2 or sides[0] == sides[1]:
        raise ValueError(f"names must be two different names, got {names!r}.")
    measures = measure if isinstance(measure, tuple | list) else (measure, measure)
    if len(measures) != 2:
        raise ValueError(f"measure must be one name or two, got {measure!r}.")
    corrector, selection = corrector_of(call.arguments), MapSelection.of(call)
    in_a, in_b = by_subject(a, "a"), by_subject(b, "b")
    subjects_by_side = in_a, _match_subjects(in_a, in_b, sides) if paired else in_b
    if test != "yuen":
        call.warn_unused("unless test='yuen'", "trim")
    groups = collect(dict(zip(sides, zip(subjects_by_side, measures))), selection)
    conditions = [quantity_of(group.first).condition for group in groups]
    if sides == ["a", "b"] and all(conditions) and conditions[0] != conditions[1]:
        sides = conditions
    warn_of_bias(groups, [group.n_trials().mean() for group in groups])
    null_value, first = common_null_value(groups, sides), groups[0].first
    x, y, tail = groups[0].values, groups[1].values, check_tail(tail, 0)
    if paired:
        values, subjects = without_rounding(y - x, x), list(in_a)
        differences = groups[0].for_testing(values)
        skew = measured_skewness(differences, expects_skew(groups))
        contrast = one_sample_contrast(differences, test, trim, tail)
        contrast = contrast.allowing_for(skew, len(values), test)
        variance = squared_error(values)
        call.warn_unused("with paired=True", "equal_var")
    else:
        values, subjects = np.concatenate([x, y]), [*in_a, *in_b]
        samples = groups[0].for_testing(x), groups[1].for_testing(y)
        contrast = two_sample_contrast(*samples, test, trim, tail, equal_var)
        variance = difference(x, y, 0, equal_var)[1]
        if test != "sign":
            warn_of_groups(samples, corrector, equal_var)
    grid = grid_of(groups[0], adjacency)
    findings = run_test(contrast, first, grid, corrector, len(values))
    findings["settings"] |= dict(zip("ab", sides))
    if conditions[0] != conditions[1]:  # the text then names each side's measure
        findings["settings"].pop("condition", None)
    findings["settings"]["n_results"] = sum(group.n_results for group in groups)
    null_values = [
        np.broadcast_to(group.null_values(), group.values.shape) for group in groups
    ]
    result = GroupComparison(
        names=sides,
        subjects=subjects,
        values=values,
        values_a=x,
        values_b=y,
        mean=y.mean(axis=0) - x.mean(axis=0),
        sem=np.sqrt(variance),
        null_mean=None,
        _null_values=np.concatenate(null_values),
        _quantity_fields=quantity_fields(first, null_value),
        **findings,
    )
    warn_of_unused(call, result)
    return result
