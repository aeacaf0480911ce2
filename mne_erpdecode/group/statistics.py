"""Tests of a score, time course or map over subjects."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from ..core.arguments import Call
from ..core.checks import (
    Array,
    Seed,
    check_option,
    check_size,
)
from ..core.docs import fill_doc
from ..core.types import Picks, Verbose
from ..results.entry_point import entry_point
from ..results.join import by_subject
from ..results.maps import axes_of, quantity_of, tested_points, values_of, with_quantity
from ..stats.adjacency import GivenAdjacency
from ..stats.contrasts import (
    TESTS,
    Contrast,
    TestName,
    one_sample_contrast,
    without_rounding,
)
from ..stats.corrections import Correction, Corrector, warn_if_too_few_permutations
from ..stats.one_sample import SKEW
from ..stats.prevalence import prevalence_test
from ..stats.skew import measured_skewness
from .averaging import Average, dims_to_average
from .collect import MapSelection, Results, collect, is_held_out
from .effects import check_tail
from .elsewhere import rates_elsewhere
from .inference import (
    OPTIONS,
    Findings,
    corrector_of,
    findings_of,
    grid_of,
    run_each_side,
    run_test,
    warn_of_unused,
)
from .periods import period_table
from .reference import SKEWED_KINDS, choose_reference, permutation_reference
from .result import GroupStatistics, quantity_fields
from .subjects import Group, expects_skew


def _null_skewness(group: Group) -> float:
    """Give the skewness that such values have without an effect.

    Scores that count trials are told by their repeated values. A ratio of powers is
    nearly log-normal, and so skewed by three times its relative SD.
    """
    values, quantity = group.values, quantity_of(group.first)
    if quantity.is_score:
        has_repeats = len(np.unique(values.round(12))) < values.size
        return SKEW if has_repeats else 0.0
    if quantity.null_value != 1:
        return 0.0
    ratios = values[:, tested_points(group.first)]
    relative_sd = ratios.std(axis=0) / np.abs(ratios.mean(axis=0)).clip(1e-12)
    return round(min(3 * float(np.median(relative_sd)), 1.0), 2)


def _is_unequal_difference(group: Group) -> bool:
    """Tell whether results were subtracted whose numbers of trials make that skewed."""
    sides = []
    for counts in zip(*(quantity.trial_counts for quantity in group.quantities)):
        maps = {
            k: with_quantity(group.maps[k], n_trials=n)
            for k, n in zip(group.maps, counts)
        }
        sides.append(replace(group, maps=maps))
    return bool(sides) and expects_skew(sides)


def _test_prevalence(
    group: Group, corrector: Corrector, adjacency: GivenAdjacency | None
) -> tuple[Findings, dict[str, Array]]:
    """Give the test of the global null, and the fields that only this test has."""
    n_points = values_of(group.first).size
    correction = corrector.correction if n_points > 1 else None
    allowed = ("cluster", "tfce", "max", None)
    check_option("For prevalence, correction", correction, allowed)
    nulls = group.permuted_scores(for_prevalence=True)
    size = sum(null.size for null in nulls)
    check_size(size, "The permuted scores", "Crop with tmin, tmax.")
    if correction:
        warn_if_too_few_permutations(corrector.n_permutations, corrector.alpha)
    test = prevalence_test(
        [np.concatenate([[group.values[i]], nulls[i]]) for i in group.order],
        corrector.alpha,
        bool(correction),
        corrector.n_permutations,
        corrector.seed,
    )
    grid = grid_of(group, adjacency)
    p = np.ravel(test["p_values"]), np.ravel(test["p_corrected"])
    findings = findings_of(group.first, grid, corrector, np.ones(n_points), *p)
    findings["statistic"] = np.asarray(test["statistic"])[()]
    findings["settings"] = {"tail": 1, "correction": "max" if correction else None}
    return findings, {k: np.asarray(test[k])[()] for k in ("prevalence", "p_majority")}


@entry_point
@fill_doc(OPTIONS)
def group_statistics(
    results: Results,
    *,
    measure: str | None = None,
    test: TestName | Literal["prevalence"] = "t",
    against: Literal["permutations", "chance"] | float = "permutations",
    correction: Correction = "cluster",
    alpha: float = 0.05,
    tail: int | None = None,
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
    n_permutations: int = 5000,
    random_state: Seed = None,
    verbose: Verbose = None,
) -> GroupStatistics:
    """Test a score, time course or map over subjects.

    Parameters
    ----------
    results : list | dict
        One per subject: any decoding, ERSP or model result, Evoked or AverageTFR. A
        list in place of one holds a subject's several results, which are averaged and
        count once. Channels are matched by name, and times must agree.
    %(measure)s
    test : str
        ``"t"``, ``"yuen"`` (on the trimmed mean of the differences), ``"sign"`` or
        ``"prevalence"`` :footcite:p:`Allefeld2016`. On decoding scores the first three
        show only that some subjects have the effect; the last bounds their share, and
        has its own maximum statistic for ``"cluster"`` and ``"tfce"`` as for ``"max"``.
    against : str | float
        What scores are compared with: each subject's mean over ``"permutations"``,
        theoretical ``"chance"``, or a number. Against permutations, a null exchanges
        each subject's true and permuted scores; otherwise it flips signs. Unless it is
        a number, maps are compared with no change, and selection rates with their own
        mean or, where that is not valid, with the rates at other channels or, for a
        few channels, at other times.
    %(correction alpha)s
    tail : None | int
        1 tests for larger values, -1 for smaller and 0 for either. None is 1 for
        scores, weights and selection rates, and 0 for signed maps.
    %(picks fmin fmax tmin tmax)s
    %(average trim cluster_alpha adjacency n_false n_permutations)s
    %(random_state verbose)s

    Returns
    -------
    GroupStatistics
        The group mean with its p-values.

    See Also
    --------
    compare_groups : Two conditions, methods or groups.
    correlate_group : The relation to one value per subject.

    References
    ----------
    .. footbibliography::
    """
    call = Call(group_statistics, locals())
    check_option("test", test, (*TESTS, "prevalence"))
    corrector, selection = corrector_of(call.arguments), MapSelection.of(call)
    if test != "yuen":
        call.warn_unused("unless test='yuen'", "trim")
    subjects = by_subject(results)
    if any(map(is_held_out, subjects.values())):
        raise ValueError(
            "Scores of decode_across share their training data, so a test over "
            "subjects does not apply. Use its own p_value, with n_permutations."
        )
    (group,) = collect({"": (subjects, measure)}, selection)
    values, is_signed = group.values, quantity_of(group.first).is_signed
    tail = check_tail(tail, default=0 if is_signed else 1)
    if test == "prevalence":
        if tail != 1 or against != "permutations":
            raise ValueError(
                "The prevalence test asks whether decoding scores exceed their "
                "permutations. For anything else use test='t' or 'yuen'."
            )
        findings, bounds = _test_prevalence(group, corrector, adjacency)
        reference = permutation_reference(group)
    else:
        needs_symmetry = corrector.permutes or test != "t" or tail != 1
        # A mean over time is precise enough to show that channels differ in noise.
        averaged = dims_to_average(call.arguments, axes_of(group.first))
        is_picked_mean = picks is not None and "time" in averaged
        elsewhere = partial(
            rates_elsewhere, group, subjects, measure, selection, corrector.seed
        )
        reference = choose_reference(
            group, against, elsewhere if needs_symmetry or is_picked_mean else None
        )
        if reference.alternatives is not None:
            permuted, skew = [reference.alternatives[i] for i in group.order], 0.0
        else:
            permuted, skew = None, _null_skewness(group)

        is_skewed = reference.kind in SKEWED_KINDS

        def contrast(tail: int) -> Contrast:
            effects = without_rounding(values - reference.values, values)
            if tail < 0:
                effects += (-effects).clip(0, reference.allowance)
            effects = group.for_testing(effects)
            plain = one_sample_contrast(
                effects, test, trim, tail, permuted=permuted, skew=skew
            )
            if reference.kind == "number" and not skew:
                measured = measured_skewness(effects, _is_unequal_difference(group))
                plain = plain.allowing_for(measured, len(effects), test)
            return replace(plain, is_far_from_normal=is_skewed)

        # Picked neighbours are more alike than the other channels that replace them.
        grid, bounds = grid_of(group, adjacency, reference.kind != "other channels"), {}
        setting = group.first, grid, corrector, len(values)
        if tail == 0 and is_skewed:
            findings = run_each_side([contrast(1), contrast(-1)], *setting)
        else:
            findings = run_test(contrast(tail), *setting)
        if skew > 0:
            findings["settings"]["skew"] = skew
    findings["settings"] |= {"reference": reference.kind, "n_results": group.n_results}
    is_permuted = reference.kind == "permutations"
    result = GroupStatistics(
        subjects=list(group.maps),
        values=values,
        mean=values.mean(axis=0),
        sem=values.std(axis=0, ddof=1) / np.sqrt(len(values)),
        null_mean=reference.values.mean(axis=0) if is_permuted else None,
        prevalence=bounds.get("prevalence"),
        p_majority=bounds.get("p_majority"),
        periods=period_table(group.maps),
        _null_values=reference.values,
        _quantity_fields=quantity_fields(group.first, reference.typical),
        **findings,
    )
    warn_of_unused(call, result)
    return result
