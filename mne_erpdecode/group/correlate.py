"""The relation of a score, time course or map to one value per subject."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..core.arguments import Call
from ..core.checks import Array, Seed, check_option, warn
from ..core.docs import fill_doc
from ..core.joining import listing, locate
from ..core.types import Picks, Verbose
from ..exceptions import ValidityWarning
from ..results.codec import storable
from ..results.entry_point import entry_point
from ..results.fields import result_class, variable
from ..results.figures import label_and_factor, location_text, plot_map
from ..results.join import by_subject
from ..results.maps import Quantity, quantity_of, time_course
from ..stats.adjacency import GivenAdjacency
from ..stats.contrasts import correlation_contrast, correlation_t, unit_length_scores
from ..stats.corrections import Correction
from ..stats.two_sample import is_skewed_and_unequal
from ..viz.canvas import Canvas, Panels
from ..viz.topomap_style import Limits
from .averaging import Average
from .collect import MapSelection, Results, collect
from .effects import Effect, check_tail
from .figures import plot_slopes
from .inference import OPTIONS, corrector_of, grid_of, run_test, warn_of_unused
from .latencies import select_course
from .result import GroupStatistics, quantity_fields
from .subjects import Group, warn_of_bias

Covariate: TypeAlias = Mapping[str, float] | Mapping[int, float] | pd.Series | ArrayLike

_NAMES = {"spearman": "Spearman's ρ", "pearson": "Pearson's r"}


@storable("GroupCorrelation")
@result_class
class GroupCorrelation(GroupStatistics):
    """A correlation over subjects, with the attributes of a :class:`GroupStatistics`.

    Attributes
    ----------
    covariate : numpy.ndarray
        The value of each of the ``subjects``.
    statistic : numpy.ndarray
        Its correlation with their ``values``.
    """

    covariate: Array = variable("subject")

    @property
    def _coefficient(self) -> str:
        return _NAMES[self.settings["method"]]

    def _map_with_test(self) -> xr.Dataset:
        label = f"{self._coefficient} with {self.settings['name']}"
        quantity = Quantity(label, self.info, null_value=0.0, is_signed=True)
        return self._tested_map(self.statistic, quantity)

    def _figure_columns(self) -> dict[str, Array]:
        return {"value": self.statistic}

    def _subject_columns(self) -> dict[str, Array]:
        return {"covariate": self.covariate}

    def _subject_effects(self) -> Array:
        return self.values

    def _effect(self, values: Array) -> Effect:
        n, ranks = len(values), self.settings["method"] == "spearman"
        x, y = (
            unit_length_scores(self.covariate, ranks),
            unit_length_scores(values, ranks),
        )
        r, centred = np.tensordot(x, y, 1), self.covariate - self.covariate.mean()
        slope = np.tensordot(centred, values, 1) / (centred @ centred)
        return Effect(slope, r, correlation_t(r, n), n - 2, n)

    def _methods_text(self) -> str:
        return (
            f"{self.label} in {len(self.subjects)} subjects was correlated with "
            f"{self.settings['name']} by {self._coefficient}, {self._test_details()}"
        )

    def _design_facts(self) -> dict[str, str]:
        strongest = np.ravel(self.statistic)[np.nanargmax(np.abs(self.statistic))]
        name = f"strongest {self._coefficient}" if self.axes else self._coefficient
        return {
            "covariate": self.settings["name"],
            "subjects": str(len(self.subjects)),
            name: f"{strongest:.2f}",
        }

    def _plot_courses(self, picks: Picks, axes: Panels) -> Canvas:
        data = select_course(self._map_with_test(), np.abs(self.statistic), picks)
        canvas = plot_map(time_course(data), axes)
        canvas.title(location_text(data))
        return canvas

    def _plot(self, axes: Panels, vlim: Limits) -> Canvas:
        if np.size(self.statistic) > 1:
            return super()._plot(axes, vlim)
        label, factor = label_and_factor(self._mean_map())
        r, p = np.min(self.statistic), np.min(self.p_corrected)
        return plot_slopes(
            self.covariate,
            {(): factor * self.values.ravel()},
            (self.settings["name"], label),
            f"{self._coefficient} = {r:.2f}, p = {p:.2g}",
            axes,
        )


def _has_default_index(covariate: pd.Series, keys: list[str]) -> bool:
    """Tell pandas' default index, unless the subjects are numbered from 0 as well."""
    index = covariate.index
    default = index.name is None and index.equals(pd.RangeIndex(len(index)))
    return default and isinstance(index, pd.RangeIndex) and "0" not in keys


def per_subject(covariate: Covariate, keys: list[str], named: bool) -> pd.Series:
    """Give the subjects' values by key, without the missing ones."""
    if (
        isinstance(covariate, pd.Series)
        and named
        and _has_default_index(covariate, keys)
    ):
        if len(covariate) != len(keys):
            raise ValueError(
                f"The covariate has {len(covariate)} rows numbered from 0, for the "
                f"{len(keys)} subjects {listing(keys)}. Index it by subject, as with "
                "table.set_index('subject')."
            )
        warn(
            "The covariate's index does not name subjects, so its rows were taken in "
            f"the order {listing(keys)}. Index it by subject, to be sure."
        )
    elif isinstance(covariate, Mapping) or (named and isinstance(covariate, pd.Series)):
        labels, numbers = zip(*covariate.items()) if len(covariate) else ((), ())
        rows = locate(keys, labels)
        if unclear := [key for key, row in zip(keys, rows) if row < 0]:
            raise ValueError(
                f"The covariate must have one value for each subject, but has none or "
                f"several for {', '.join(unclear)}. Key it like the results."
            )
        covariate = [numbers[row] for row in rows]
    if np.shape(covariate) != (len(keys),):
        raise ValueError(
            f"The covariate must have one value for each of the {len(keys)} subjects, "
            f"got the shape {np.shape(covariate)}."
        )
    try:
        values = pd.to_numeric(pd.Series(np.asarray(covariate), keys)).astype(float)
    except (TypeError, ValueError):
        raise TypeError(
            "The covariate must be numbers. To compare groups, use compare_groups, or "
            "between= in anova_group."
        ) from None
    if missing := values.index[values.isna()].tolist():
        warn(f"Left out the subjects {missing}, whose covariate is missing.")
    values = values.dropna()
    if len(values) < 3 or values.nunique() < 2 or np.isinf(values).any():
        raise ValueError(
            "A correlation needs at least 3 subjects whose covariate is finite and not "
            f"all the same, got {values.tolist()}."
        )
    return values


def _warn_of_skew(group: Group, values: Array, covariate: Array) -> None:
    """Warn if skewed values vary more at one end of the covariate.

    Most of them lie further below their mean at that end, as if there were a slope.
    ``values`` and ``covariate`` are in the group's order for testing.
    """
    is_high = covariate > covariate.mean()
    if min(is_high.sum(), (~is_high).sum()) < 3:
        return
    counts = group.n_trials()[group.order]
    few, many = sorted(np.median(counts[side]) for side in (is_high, ~is_high))
    is_voltage = quantity_of(group.first).in_sensor_units
    sides = values[is_high], values[~is_high]
    if many > 1.5 * few and not is_voltage:
        cause, remedy = "have fewer trials", "Give all subjects equally many trials"
    elif is_skewed_and_unequal(sides):
        cause = "vary more"
        remedy = "Test on a scale that evens out the spread, such as dB for power"
    else:
        return
    warn(
        "These values are skewed, and the subjects at one end of the covariate "
        f"{cause}, so that p-values can be too small, or the test have little power. "
        f"{remedy}.",
        ValidityWarning,
    )


@entry_point
@fill_doc(OPTIONS)
def correlate_group(
    results: Results,
    covariate: Covariate,
    *,
    method: Literal["spearman", "pearson"] = "spearman",
    correction: Correction = "cluster",
    measure: str | None = None,
    name: str | None = None,
    alpha: float = 0.05,
    tail: int = 0,
    picks: Picks = None,
    fmin: float | None = None,
    fmax: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    average: Average = False,
    cluster_alpha: float = 0.05,
    adjacency: GivenAdjacency | None = None,
    n_false: int = 1,
    n_permutations: int = 5000,
    random_state: Seed = None,
    verbose: Verbose = None,
) -> GroupCorrelation:
    """Relate a score, time course or map to one value per subject, such as age.

    Parameters
    ----------
    results : list | dict
        Anything that :func:`group_statistics` takes.
    covariate : dict | pandas.Series | array-like
        One number per subject: by key if it and ``results`` have keys, or else in the
        same order. Subjects with a missing value are left out, with a warning. The null
        shuffles it among the subjects. If those with its extreme values are noisier, an
        effect must also pass sign flips, which keep each subject's variance.
    method : str
        ``"spearman"`` or ``"pearson"``.
    %(correction measure)s
    name : None | str
        What figures and text call the covariate. None takes the name of a Series.
    %(alpha)s
    tail : int
        1 tests for a positive correlation, -1 for a negative one and 0 for either.
    %(picks fmin fmax tmin tmax)s
    %(average cluster_alpha adjacency n_false n_permutations)s
    %(random_state verbose)s

    Returns
    -------
    GroupCorrelation
        The correlation at every point as ``statistic``, with its p-values.
    """
    call = Call(correlate_group, locals())
    check_option("method", method, _NAMES)
    corrector, selection = corrector_of(call.arguments), MapSelection.of(call)
    subjects = by_subject(results)
    x = per_subject(covariate, list(subjects), isinstance(results, Mapping))
    included = {key: subjects[key] for key in x.index}
    (group,) = collect({"": (included, measure)}, selection)
    warn_of_bias([group], group.n_trials())
    values, ranks = group.values, method == "spearman"
    tested, ordered_x = group.for_testing(values), x.to_numpy()[group.order]
    _warn_of_skew(group, tested, ordered_x)
    contrast = correlation_contrast(tested, ordered_x, ranks, check_tail(tail, 0))
    grid = grid_of(group, adjacency)
    findings = run_test(contrast, group.first, grid, corrector, len(values))
    findings["settings"] |= {
        "name": str(name or getattr(covariate, "name", None) or "the covariate"),
        "covariate": x.to_numpy(),
        "n_results": group.n_results,
    }
    null_value = quantity_of(group.first).null_value
    result = GroupCorrelation(
        subjects=list(included),
        covariate=x.to_numpy(copy=True),
        values=values,
        mean=values.mean(axis=0),
        sem=values.std(axis=0, ddof=1) / np.sqrt(len(values)),
        null_mean=None,
        _null_values=group.null_values(),
        _quantity_fields=quantity_fields(group.first, null_value),
        **findings,
    )
    warn_of_unused(call, result)
    return result
