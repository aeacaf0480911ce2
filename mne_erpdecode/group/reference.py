"""What the subjects' values are compared with in a one-sample test."""

import numbers
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..core.checks import Array, check_option, warn
from ..exceptions import ValidityWarning
from ..results.maps import quantity_of
from ..stats.one_sample import studentised
from .subjects import Group

#: Against these, a rate that is mostly zero lies a little low, or else very high.
SKEWED_KINDS = ("other channels", "other times")
#: Permuted scores that exceed chance by less than this do not matter.
_NEGLIGIBLE_EXCESS = 0.005


class Reference(NamedTuple):
    """The values that the subjects would have without an effect."""

    values: Array  #: each subject's, shaped to broadcast with the group's values
    typical: float | None  #: the one number that figures and text show for them
    kind: Literal[
        "number",
        "permutations",
        "own mean",
        "other channel",
        "other channels",
        "other times",
    ]
    #: Each subject's values that could as well have been observed, if ``values`` is
    #: their mean. The null distribution then draws from these, and flips no signs.
    alternatives: list[Array] | None = None
    #: How far a selection rate can lie below ``values`` only because the epoch's end
    #: lacks some coefficients.
    allowance: Array | float = 0.0


def permutation_reference(group: Group) -> Reference:
    """Compare each subject's scores with the mean of its permuted scores."""
    chance = quantity_of(group.first).null_value
    return Reference(
        group.null_values(), chance, "permutations", group.permuted_scores()
    )


def choose_reference(
    group: Group, against: str | float, elsewhere: Callable[[], Reference] | None
) -> Reference:
    """Find what ``against`` stands for with this kind of map.

    A test that cannot use a selection rate's mean passes ``elsewhere``, which gives the
    rates at other places of each subject's map.
    """
    first = quantity_of(group.first)
    _warn_of_trial_baselines(group)
    if isinstance(against, numbers.Real):
        if not np.isfinite(float(against)):
            raise ValueError(f"against must be a finite number, got {against}.")
        values = group.broadcastable([float(against)] * len(group.maps))
        return Reference(values, float(against), "number")
    check_option("against, unless a number,", against, ("permutations", "chance"))
    if against == "permutations" and first.is_score and not first.from_mne:
        group.permuted_scores()  # which raises if a subject has none
        return permutation_reference(group)
    _check_null_values(group)
    values = group.broadcastable([q.null_value for q in group.quantities])
    typical = float(values.mean())
    if first.is_score:
        _warn_if_permutations_exceed(group, values)
    is_ratio = typical == 1 and not first.is_score
    if is_ratio and len(values) > np.median(group.n_trials()) > 1:
        warn(
            "Dividing by a noisy baseline raises ratios a little, and with more "
            "subjects than trials a test can take that for an effect. Compute the "
            "maps with mode='db', or with mode='logratio' in MNE's apply_baseline.",
            ValidityWarning,
        )
    if first.null_is_mean and elsewhere is not None:
        reference = elsewhere()
        if reference.kind in SKEWED_KINDS:
            typical = float(reference.values.mean())
        return reference._replace(typical=typical)
    return Reference(values, typical, "own mean" if first.null_is_mean else "number")


def _warn_if_permutations_exceed(group: Group, chance: Array) -> None:
    """Warn if even permuted labels score above chance, as shifts do in a drift."""
    n = len(chance)
    excess = np.nanmean((group.null_values() - chance).reshape(n, -1), axis=1)
    t = studentised(excess.mean(), excess.var() / max(n - 1, 1))
    if excess.mean() > _NEGLIGIBLE_EXCESS and stats.t.sf(t, n - 1) < 0.005:
        warn(
            f"Even with permuted labels, the subjects score {excess.mean():.2f} above "
            "chance, so a test against chance gives false positives. Use "
            "against='permutations'.",
            ValidityWarning,
        )


def _warn_of_trial_baselines(group: Group) -> None:
    """Warn if nearly the whole map has changed, as it does when trials are corrected.

    MNE does not record whether its baseline was applied before or after averaging.
    """
    changes = [
        q.baseline_change for q in group.quantities if q.baseline_change is not None
    ]
    if len(changes) < 2:
        return
    table = pd.concat(changes, axis=1)  # of (channel, frequency) by subject
    # Without their baseline, logarithms have an unknown level, and are biased downward.
    may_be_logarithms = any(q.why_null_unknown for q in group.quantities)
    if _has_risen_throughout(table) or (
        may_be_logarithms and _has_risen_throughout(-table)
    ):
        warn(
            "Power differs from the baseline at nearly all channels and frequencies. "
            "Noise alone can do that if apply_baseline was called on single trials, "
            "and the test is then invalid. If so, average the trials first, or use "
            "compute_ersp.",
            ValidityWarning,
        )


def _has_risen_throughout(changes: pd.DataFrame) -> bool:
    """Tell whether nearly all rows lie above 0, apart from any that clearly fall."""
    n = changes.shape[1]
    limit = stats.t.isf(0.02, n - 1)
    t = studentised(changes.mean(axis=1).to_numpy(), changes.var(axis=1).to_numpy() / n)
    others = changes[t > -limit]
    if len(others) < len(changes) / 5:
        return False
    by_subject = others.mean()
    overall = studentised(by_subject.mean(), by_subject.var() / n)
    return bool(np.mean(others.mean(axis=1) > 0) > 0.75 and overall > limit)


def _check_null_values(group: Group) -> None:
    """Raise unless every subject's chance level or no-change value is known."""
    first = quantity_of(group.first)
    for key, quantity in zip(group.maps, group.quantities):
        null_value, reason = quantity.null_value, quantity.why_null_unknown
        if null_value is None and quantity.is_score and not reason:
            raise ValueError(
                f"The chance level of {quantity.label} is unknown for subject {key}, "
                "as for plain accuracy on unequal classes. Decode with a balanced "
                "score; or decode with n_permutations, and test those results with "
                "against='permutations'; or pass the chance level as against=."
            )
        if null_value is None:
            text = (
                f"The no-change level of {quantity.label} is unknown for subject {key}"
            )
            text += f": {reason}." if reason else "."
            if quantity.remedy:
                text += f" {quantity.remedy}."
            raise ValueError(f"{text} If you know the level, pass it as against=.")
        if quantity.is_signed != first.is_signed or (
            quantity.is_signed and null_value != first.null_value
        ):
            raise ValueError(
                f"Subject {key} has the no-change level {null_value:g}, and the first "
                f"subject {first.null_value:g}. Pass maps of one kind. If they are, "
                "give their common no-change level as against=."
            )
