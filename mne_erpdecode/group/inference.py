"""The step that all group tests share: from a contrast to the fields of a result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict

import mne
import numpy as np
import xarray as xr

from ..core.advice import is_on_command_line, setting
from ..core.arguments import Call
from ..core.checks import Array, resolve_seed, warn
from ..exceptions import UnusedArgumentWarning, ValidityWarning
from ..results.maps import Axes, axes_of, quantity_of, tested_points, values_of
from ..results.tested import unconnected_regions
from ..stats.adjacency import GivenAdjacency, given_adjacency, sensor_adjacency
from ..stats.clusters import Grid
from ..stats.contrasts import FEW_SUBJECTS, Contrast
from ..stats.corrections import Corrector, warn_if_too_few_permutations
from ..stats.two_sample import is_skewed_and_unequal
from .result import GroupStatistics
from .subjects import Group

#: Yuen's test may miss this share of the clearest points without a warning.
_MAX_MISSED = 0.15

OPTIONS = """
measure : None | str
    Which part of a result. None is its score(s) or its ERSP. Sliding-window results
    also have ``"weights"`` and ``"patterns"``, WI results ``"selection_rate"``,
    ``"selection_tfr"`` and ``"information"``, LMM and KroneckerLDA results
    ``"patterns"``, and microstate results ``"patterns"`` and ``"evidence"``.
correction : None | str
    ``"cluster"``, ``"tfce"``, ``"max"`` or ``"korn"``, which permute, or a method of
    :func:`correct_p_values`. A single value needs no correction; the first four then
    give it a permutation test.
alpha : float
    The significance level.
picks : None | str | array-like
    The channels or regions of a map to test. None takes all that every subject has.
fmin : None | float
    The lowest frequency of a time-frequency map to test, in Hz.
fmax : None | float
    The highest.
average : bool | str | list of str
    What to average before testing: ``"time"``, ``"freq"``, ``"channel"`` (or regions),
    or several of these. True is time, and also the ``picks`` and the band if those are
    given. An ERSP's untested edges are left out, and a band's time course is tested
    where all of its frequencies have values.
trim : float
    The share that Yuen's test trims from each end.
cluster_alpha : float
    Points whose uncorrected p-value is below this can form clusters.
adjacency : None | tuple | scipy.sparse.sparray
    Which channels are neighbours: the (matrix, names) of
    ``mne.channels.find_ch_adjacency``, or a matrix in the order of the first subject's
    channels. None finds them from their positions.
n_false : int
    The false discoveries that ``"korn"`` tolerates: the chance of more is alpha.
n_permutations : int
    Number of permutations over subjects; all of them if there are fewer.
"""


class Findings(TypedDict):
    """The fields that every group result has from its test."""

    info: mne.Info
    axes: Axes
    label: str
    statistic: Array
    p_values: Array
    p_corrected: Array
    mask: Array
    tested: Array
    _cluster_numbers: Array
    settings: dict[str, Any]


def corrector_of(arguments: Mapping[str, Any]) -> Corrector:
    """Set up the correction from the arguments of a group function."""
    names = "correction", "alpha", "cluster_alpha", "n_false", "n_permutations"
    options = {name: arguments[name] for name in names}
    return Corrector(**options, seed=resolve_seed(arguments["random_state"]))


def grid_of(
    group: Group, adjacency: GivenAdjacency | None, join_channels: bool = True
) -> Grid:
    """Say which tested points are neighbours in time, in frequency or on the scalp."""
    data, quantity = group.first, quantity_of(group.first)
    if adjacency is not None and "channel" not in data.dims:
        raise ValueError(f"{quantity.label} has no channels. Leave out adjacency.")
    matrix = unconnected_regions(data)
    if "channel" in data.dims and (data.sizes["channel"] == 1 or not join_channels):
        matrix = np.eye(data.sizes["channel"])
        if adjacency is not None:
            which = "one channel, or the mean of several"
            if data.sizes["channel"] > 1:
                which = "the selection rates of some picked channels"
            warn(f"adjacency is not used for {which}.", UnusedArgumentWarning)
    elif adjacency is not None:
        matrix = given_adjacency(adjacency, quantity.info, group.full_info, "adjacency")
    elif "channel" in data.dims:
        matrix = sensor_adjacency(quantity.info)
    grid = Grid(values_of(data).shape or (1,), matrix)
    return grid.among(tested_points(data).ravel())


def on_map(values: Array, template: xr.Dataset, untested: float = np.nan) -> Array:
    """Put the values of the tested points in their places on a map."""
    tested = tested_points(template)
    filled = np.full(tested.shape, untested)
    filled[tested] = values
    return filled[()]


def findings_of(
    template: xr.Dataset,
    grid: Grid,
    corrector: Corrector,
    statistic: Array,
    p_values: Array,
    p_corrected: Array,
    cluster_numbers: Array | None = None,
) -> Findings:
    """Give the outcome of a test the shape of ``template``, one subject's map."""
    mask, quantity = p_corrected <= corrector.alpha, quantity_of(template)
    if cluster_numbers is None:
        cluster_numbers = grid.regions(mask, statistic)
    settings: dict[str, Any] = {
        "correction": corrector.correction if mask.size > 1 else None
    }
    if quantity.is_signed and quantity.classes:
        settings["classes"] = quantity.classes
    facts = {
        "steps": sorted(quantity.steps),
        "spans": quantity.spans,
        "condition": quantity.condition,
        "caveat": quantity.caveat,
    }
    settings |= {name: fact for name, fact in facts.items() if fact}
    return Findings(
        info=quantity.info,
        axes=axes_of(template),
        label=quantity.label,
        statistic=on_map(statistic, template),
        p_values=on_map(p_values, template, 1.0),
        p_corrected=on_map(p_corrected, template, 1.0),
        mask=on_map(mask, template, False),
        tested=np.array(tested_points(template))[()],
        _cluster_numbers=on_map(cluster_numbers, template, 0),
        settings=settings,
    )


def warn_of_unused(call: Call, result: GroupStatistics) -> None:
    """Name the arguments that the test which ran had no use for."""
    for correction, name in ("cluster", "cluster_alpha"), ("korn", "n_false"):
        if result.settings["correction"] != correction:
            when = f"unless correction={correction!r} is applied to several points"
            call.warn_unused(when, name)
    if result.settings.get("nulls") == {} and np.size(result.mask) > 1:
        asked = call.arguments["correction"]
        when = f"with correction={asked!r}, as nothing was permuted"
        call.warn_unused(when, "n_permutations")
    if not result.axes:
        call.warn_unused("for scores of whole epochs", "tmin", "tmax", "average")
    elif "time" not in result.axes:
        call.warn_unused("for spectra", "tmin", "tmax")


def _corrected(
    contrast: Contrast, template: xr.Dataset, grid: Grid, corrector: Corrector
) -> Findings:
    """Correct a contrast, and record in the settings what really ran."""
    p, corrected, was_permuted, clusters = corrector.correct(contrast, grid)
    findings = findings_of(
        template, grid, corrector, contrast.statistic, p, corrected, clusters
    )
    nulls, n_asked = contrast.nulls if was_permuted else [], corrector.n_permutations
    findings["settings"] |= {
        "tail": contrast.tail,
        "nulls": {null.name: min(null.count - 1, n_asked) for null in nulls},
        "exhaustive": all(null.count - 1 <= n_asked for null in nulls),
        "smallest_p": corrector.smallest_p(contrast, was_permuted),
        "skew_allowed": contrast.skew_adjusted_p is not None
        and corrector.correction is not None
        and not (contrast.is_counted and p.size == 1),
        "measured_skew": contrast.measured_skew,
    }
    return findings


def _is_hidden_by_trimming(
    findings: Findings, contrast: Contrast, corrector: Corrector
) -> bool:
    """Tell whether Yuen's test misses many points that a t-test easily passes."""
    # A test of clusters misses single points anyway.
    if contrast.untrimmed_p is None or corrector.correction == "cluster":
        return False
    if (
        findings["settings"]["nulls"]
        and corrector.n_permutations < 1 / corrector.alpha - 1
    ):
        return False  # too few permutations have a warning of their own
    is_clear = contrast.untrimmed_p * contrast.untrimmed_p.size <= corrector.alpha / 10
    is_missed = is_clear & ~np.asarray(findings["mask"])[findings["tested"]]
    return bool(is_missed.sum() > _MAX_MISSED * is_clear.sum())


def _warn_if_nothing_can_be_significant(
    findings: Findings,
    contrast: Contrast,
    corrector: Corrector,
    n_subjects: int,
    n_sides: int = 1,
    n_pairs: int = 1,
) -> None:
    """Warn of too few subjects or permutations, and record the first in the result."""
    settings, is_map = findings["settings"], findings["tested"].sum() > 1
    floor = settings["smallest_p"] * n_pairs
    test = f"correction={corrector.correction!r}" if is_map else "this test"
    if is_map and is_on_command_line():
        test = f"the {corrector.correction} correction"
    if n_pairs > 1:
        test += f", for {n_pairs} comparisons,"
    remedy, message = "Add subjects", ""
    is_one_sample = not contrast.needs_null_check and contrast.nulls[-1].name == "flips"
    # A t-test that permutes has no more ways to do so than the sign test has.
    can_permute = contrast.smallest_p * n_sides <= corrector.alpha
    if contrast.is_counted and can_permute and n_subjects > (5 if is_one_sample else 7):
        remedy += ", or use test='t'"
    elif is_one_sample and n_subjects > FEW_SUBJECTS:
        remedy += (
            ", or, if their values can be taken as normal, call group_statistics or "
            "compare_groups with test='t' and correction='holm'"
        )
    all_agree = contrast.p_values.min() <= contrast.smallest_uncorrected_p * (1 + 1e-9)
    is_pointwise = is_map and contrast.is_counted and not corrector.forms_clusters
    if floor > corrector.alpha:
        message = (
            f"With {n_subjects} subjects, {test} gives no p-value below "
            f"{min(floor, 1):.2g}, so nothing can be significant. {remedy}."
        )
    elif is_pointwise and all_agree and not findings["mask"].any():
        message = (
            f"With {n_subjects} subjects and {test} over this many points, not even a "
            f"point where all subjects agree is significant. {remedy}."
        )
    elif _is_hidden_by_trimming(findings, contrast, corrector):
        message = (
            f"With {n_subjects} subjects, trimming leaves so few values that a very "
            f"large effect, which every subject shows, fails {test}. Use test='t', or "
            "add subjects."
        )
    if message:
        warn(message, ValidityWarning)
        settings["warnings"] = [message]  # of an ANOVA, for this term only
    # The false discovery rate gains from pooling the permutations of all points.
    is_pooled = is_map and corrector.correction in (None, "fdr", "fdr_by", "fdr_bky")
    if settings["nulls"] and not is_pooled:
        warn_if_too_few_permutations(corrector.n_permutations, corrector.alpha, n_sides)


def run_test(
    contrast: Contrast,
    template: xr.Dataset,
    grid: Grid,
    corrector: Corrector,
    n_subjects: int,
    n_pairs: int = 1,
) -> Findings:
    """Correct a contrast, and warn if no result of it could be significant.

    ``n_pairs`` is the number by which its p-values are going to be multiplied.
    """
    findings = _corrected(contrast, template, grid, corrector)
    _warn_if_nothing_can_be_significant(
        findings, contrast, corrector, n_subjects, n_pairs=n_pairs
    )
    return findings


def run_each_side(
    sides: Sequence[Contrast],
    template: xr.Dataset,
    grid: Grid,
    corrector: Corrector,
    n_subjects: int,
) -> Findings:
    """Make a two-sided test of the upper and the lower one, each at half of alpha.

    If the null distribution is far from symmetric, its longer tail would otherwise hide
    any effect on the other side.
    """
    halved = replace(
        corrector,
        alpha=corrector.alpha / 2,
        cluster_alpha=corrector.cluster_alpha / 2,
        n_false=corrector.n_false // 2,
    )
    upper, lower = (_corrected(side, template, grid, halved) for side in sides)
    first, second = upper["_cluster_numbers"], lower["_cluster_numbers"]
    upper["_cluster_numbers"] = np.where(second > 0, second + first.max(), first)[()]
    for name in "p_values", "p_corrected":
        upper[name] = (2 * np.minimum(upper[name], lower[name])).clip(max=1)
    upper["mask"] = upper["mask"] | lower["mask"]
    smallest_p = min(2 * upper["settings"]["smallest_p"], 1)
    upper["settings"] |= {"tail": 0, "each_side": True, "smallest_p": smallest_p}
    _warn_if_nothing_can_be_significant(
        upper, sides[0], corrector, n_subjects, n_sides=2
    )
    return upper


def warn_of_groups(
    samples: Sequence[Array], corrector: Corrector, equal_var: bool = False
) -> None:
    """Say so if independent (subjects, points) samples make a test invalid or weak."""
    if is_skewed_and_unequal(samples):
        how = f" with {setting('equalize_trials')}" if is_on_command_line() else ""
        warn(
            "These values are skewed, and vary more in one group, so that p-values can "
            "be two to five times too small. If one group has fewer trials, give all "
            f"subjects the same number{how}. Or test on a scale that evens out the "
            "spread, such as dB for power.",
            ValidityWarning,
        )
    fewest, most = min(map(len, samples)), max(map(len, samples))
    is_pointwise = (
        corrector.correction not in ("cluster", None) and samples[0].shape[1] > 1
    )
    if fewest < 5 < most and is_pointwise and not equal_var:
        warn(
            f"{fewest} subjects tell little about their own variance, so even a huge "
            f"effect can fail correction={corrector.correction!r}. Use 'cluster', or, "
            "if the groups can be taken to vary alike, compare_groups with "
            "equal_var=True.",
            ValidityWarning,
        )
