"""Tests of a score, time course or map over subjects."""

import numbers
from typing import Literal, NamedTuple

import numpy as np

from ..core.checks import (
    Array,
    Seed,
    check_option,
    check_size,
    resolve_seed,
    warn,
    warn_unused,
)
from ..core.docs import fill_doc
from ..core.types import Picks, Verbose
from ..exceptions import ValidityWarning
from ..results.base import entry_point
from ..results.join import keyed
from ..stats.adjacency import GivenAdjacency
from ..stats.contrasts import TESTS, TestName, one_sample_contrast, without_rounding
from ..stats.corrections import Correction, Corrector
from ..stats.one_sample import SKEW
from ..stats.prevalence import prevalence_test
from .inference import (
    OPTIONS,
    Findings,
    check_tail,
    findings,
    grid_of,
    infer,
    warn_of_unused,
)
from .result import GroupStatistics, traits
from .subjects import Group, Results, Selection, collect, is_held_out, swap_channels


class _Reference(NamedTuple):
    """What the subjects' values are compared with."""

    levels: Array  #: each subject's, shaped to broadcast with the values
    level: float | None  #: the one number that stands for them
    kind: Literal["number", "permutations", "own mean", "other channel"]


def _no_change(group: Group) -> list[float]:
    """Give each subject's chance or no-change level."""
    levels = []
    for key, m in group.measures.items():
        if m.reference is None and m.score and not m.doubt:
            raise ValueError(
                f"The chance level of {m.label} is unknown for subject {key}, as for "
                "plain accuracy on unequal classes. Use a balanced score, "
                "against='permutations', or a number."
            )
        if m.reference is None:
            remedy = f" {m.remedy}." if m.remedy else ""
            raise ValueError(
                f"The no-change level of {m.label} is unknown for subject {key}"
                f"{m.doubt and ': '}{m.doubt}.{remedy} If you know the level, pass "
                "it as against=."
            )
        levels.append(m.reference)
        if m.signed != group.first.signed or (m.signed and m.reference != levels[0]):
            raise ValueError(
                f"Subject {key} has the no-change level {m.reference:g}, and the first "
                f"subject {levels[0]:g}. Pass maps of one kind, or give against=."
            )
    return levels


def _reference(group: Group, against: str | float, swap: bool, seed: int) -> _Reference:
    first = group.first
    if isinstance(against, numbers.Real):
        if not np.isfinite(float(against)):
            raise ValueError(f"against must be a finite number, got {against}.")
        levels = group.per_subject([float(against)] * len(group.measures))
        return _Reference(levels, float(against), "number")
    check_option("against, unless a number,", against, ("permutations", "chance"))
    can_permute = first.score and (first.null is not None or not first.bare)
    if against == "permutations" and can_permute:
        group.permuted("use against='chance'")
        return _Reference(group.levels(), first.reference, "permutations")
    levels = group.per_subject(_no_change(group))
    level = float(levels.mean())
    if level == 1 and not first.score and len(levels) > np.median(group.n_trials()) > 1:
        warn(
            "Dividing by a noisy baseline raises ratios a little, and with more "
            "subjects than trials a test can take that for an effect. Use mode='db'.",
            ValidityWarning,
        )
    if first.relative and swap:
        return _Reference(swap_channels(group, seed), level, "other channel")
    return _Reference(levels, level, "own mean" if first.relative else "number")


def _skew(group: Group) -> float:
    """Give the skewness that such values have without an effect.

    Scores that count trials are told by their repeated values. A ratio of powers is
    nearly log-normal, and so skewed by three times its relative SD.
    """
    values, first = group.values, group.first
    if first.score:
        return SKEW * (len(np.unique(values.round(12))) < values.size)
    if first.reference != 1:
        return 0.0
    own = values[:, first.tested]
    spread = own.std(axis=0) / np.abs(own.mean(axis=0)).clip(1e-12)
    return round(min(3 * float(np.median(spread)), 1.0), 2)


def _prevalence(
    group: Group, level: Corrector, adjacency: GivenAdjacency | None
) -> tuple[Findings, dict[str, Array]]:
    allowed = ("cluster", "tfce", "max", None)
    correction = level.correction if group.first.values.size > 1 else None
    check_option("For prevalence, correction", correction, allowed)
    nulls = group.permuted("use test='t'")
    check_size(
        sum(n.size for n in nulls), "The permuted scores", "Crop with tmin, tmax."
    )
    scores = [np.concatenate([[own], null]) for own, null in zip(group.values, nulls)]
    scores = [scores[i] for i in group.order]
    test = prevalence_test(
        scores, level.alpha, bool(correction), level.n_permutations, level.seed
    )
    grid = grid_of(group, adjacency)
    p = (np.ravel(test[name]) for name in ("p_values", "p_corrected"))
    found = findings(group.first, grid, level, np.ones(group.first.values.size), *p)
    found["statistic"] = np.asarray(test["statistic"])[()]
    found["settings"] = {"tail": 1, "correction": correction and "max"}
    return found, {k: np.asarray(test[k])[()] for k in ("prevalence", "p_majority")}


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
    average: bool = False,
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
        mean or, where symmetry is needed, with the rate at a random other channel.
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
    check_option("test", test, (*TESTS, "prevalence"))
    level = Corrector(
        correction=correction,
        alpha=alpha,
        cluster_alpha=cluster_alpha,
        n_false=n_false,
        n_permutations=n_permutations,
        seed=resolve_seed(random_state),
    )
    selection = Selection(picks, (fmin, fmax), (tmin, tmax), average)
    if test != "yuen":
        warn_unused(group_statistics, "unless test='yuen'", trim=trim)
    if any(map(is_held_out, keyed(results).values())):
        raise ValueError(
            "Scores of decode_across share their training data, so a test over "
            "subjects does not apply. Use its own p_value, with n_permutations."
        )
    (group,) = collect({"": (keyed(results), measure)}, selection)
    values, tail = group.values, check_tail(tail, int(not group.first.signed))
    if test == "prevalence":
        if tail != 1 or against != "permutations":
            raise ValueError(
                "The prevalence test asks whether decoding scores exceed their "
                "permutations. For anything else use test='t' or 'yuen'."
            )
        found, bounds = _prevalence(group, level, adjacency)
        reference = _Reference(group.levels(), group.first.reference, "permutations")
    else:
        reference = _reference(
            group, against, level.permutes or test != "t", level.seed
        )
        permuted = reference.kind == "permutations"
        skew = 0.0 if permuted else _skew(group)
        contrast = one_sample_contrast(
            group.flat(without_rounding(values - reference.levels, values)),
            test,
            trim,
            tail,
            permuted=[group.permuted("")[i] for i in group.order] if permuted else None,
            skew=skew,
        )
        grid = grid_of(group, adjacency)
        found, bounds = infer(contrast, group.first, grid, level, len(values)), {}
        found["settings"] |= {"skew": skew} if skew > 0 else {}
    found["settings"] |= {"reference": reference.kind, "n_results": group.n_results}
    warn_of_unused(
        group_statistics,
        found["settings"],
        found["axes"],
        found["mask"],
        level,
        selection,
    )
    return GroupStatistics(
        subjects=list(group.measures),
        values=values,
        mean=values.mean(axis=0),
        sem=values.std(axis=0, ddof=1) / np.sqrt(len(values)),
        null_mean=reference.levels.mean(0)
        if reference.kind == "permutations"
        else None,
        prevalence=bounds.get("prevalence"),
        p_majority=bounds.get("p_majority"),
        _levels=reference.levels,
        _traits=traits(group.first, reference.level),
        **found,
    )
