"""Allowing for a model that can still find the confounds, in the spread of the data.

Regression removes their effect on the mean alone. A nonlinear model can use the spread
that is left. So can a linear one, once its output is cut into classes: trials with
little spread stay in the middle, and the class that is predicted there gains from them.
Only the AUC of two classes, and a linear regression, are safe from that.
"""

import numpy as np
from scipy import linalg, stats

from ..core.checks import Array, warn
from ..core.problem import Problem
from ..core.runner import ModelTags
from ..exceptions import ValidityWarning
from .averaging import warn_of_smaller_averages
from .design import Design
from .permutations import Permutations

#: Classes whose SDs differ by a smaller factor score less than about 0.01 above chance.
_MAX_SD_RATIO = 1.5
#: The confounds' effect on the spread counts if its corrected p-value is below this.
_ALPHA = 0.001


def allow_for_spread(
    problem: Problem, permutations: Permutations, tags: ModelTags
) -> Permutations:
    """Match the test trials if a model could find the confounds after removal."""
    design = permutations.design
    if (reason := _why_confounds_remain(problem, design, tags)) is None:
        return permutations
    remedy = "a linear estimator"
    if design.n_classes:
        remedy += " of two classes at a time with scoring='roc_auc'"
    if (matched := permutations.matched()) is None:
        outcome = "The score can then exceed chance without an effect"
        if design.exchange.propensity is None:
            outcome += ", and the p-values can be too small. Use"
        else:
            outcome += ". Compare it with null_scores, or use"
        warn(f"{reason} {outcome} {remedy}.", ValidityWarning)
        return permutations
    n_before, n_after = (
        len(np.unique(np.concatenate(p.design.folds.tests)))
        for p in (permutations, matched)
    )
    if design.averaging is not None:
        tests = matched.design.folds.tests
        warn_of_smaller_averages(design.averaging.size, design.test_labels.y, tests)
    has_uneven_accuracy = design.scorer.name == "accuracy" and design.chance is None
    if has_uneven_accuracy and permutations.n and design.exchange.propensity is None:
        warn(
            "Confounds can change how often a model predicts the commoner class, and "
            "so its accuracy. Shifts and exchanges of blocks do not keep that, so the "
            "p-values can be too small. Use scoring='balanced_accuracy'.",
            ValidityWarning,
        )
    if not design.n_classes:
        warn(
            f"{reason} To keep noise at chance, predictions are correlated with the "
            "part of the target that the confounds do not explain. To score the whole "
            f"target, use {remedy}.",
            ValidityWarning,
        )
    elif matched.design.matching is not None and matched.design.matching.is_rough:
        warn(
            f"{reason} Only {n_after} of the {n_before} test trials are scored, chosen "
            "so that the classes are alike in the confounds. The classes overlap so "
            "little that the score can still exceed chance, and the p-values can be "
            f"too small. Add trials, or use {remedy}.",
            ValidityWarning,
        )
    elif n_after < n_before:
        warn(
            f"{reason} To keep noise at chance, only {n_after} of the {n_before} test "
            "trials are scored, chosen so that the classes are alike in the confounds. "
            f"To score them all, use {remedy}.",
            ValidityWarning,
        )
    return matched


def _why_confounds_remain(
    problem: Problem, design: Design, tags: ModelTags
) -> str | None:
    """Say how a model could find the confounds after their removal, if it could."""
    if design.removal is None or tags.removes_confounds:  # it does so from the power
        return None
    if not (tags.linear or tags.removes_confounds_again):
        return (
            "Confounds are removed from the mean of the data only, and a nonlinear "
            "estimator can find them in the spread, or in what the removal leaves."
        )
    n_classes = design.n_classes
    if not n_classes or (n_classes == 2 and design.scorer.name == "roc_auc"):
        return None
    in_class, removal = np.eye(n_classes), design.removal
    ratio = _sd_ratio(problem.trials.data, removal.basis, in_class[design.labels.y])
    if (test := problem.test_set) is not None and ratio > _MAX_SD_RATIO:
        ratio = _sd_ratio(test.data, removal.test_basis, in_class[test.labels.y])
    if ratio <= _MAX_SD_RATIO:
        return None
    return (
        f"The confounds {removal.names} also change the spread of the data, whose SD "
        f"differs between the classes by a factor of {ratio:.1f} or more, and only "
        "their effect on the mean is removed."
    )


def _sd_ratio(data: Array, confounds: Array, in_class: Array) -> float:
    """Give the largest ratio between two classes' SDs that the confounds predict.

    ``in_class`` is (trials, classes), with a 1 for each trial's class.
    """
    in_class = in_class[:, in_class.any(axis=0)]
    regressors = linalg.orth(np.c_[confounds, in_class])
    basis = linalg.orth(confounds - confounds.mean(axis=0))
    n_trials, n_columns = basis.shape
    # A small test set can have constant confounds, or leave no residuals.
    if not n_columns or regressors.shape[1] >= n_trials:
        return 1.0
    log_sds = _log_sds(data, regressors)
    log_sds -= log_sds.mean(axis=0)
    predicted = basis @ (basis.T @ log_sds)
    critical_r_squared = stats.beta.isf(
        _ALPHA / max(log_sds.shape[1], 1), n_columns / 2, (n_trials - n_columns - 1) / 2
    )
    explained, total = (predicted**2).sum(axis=0), (log_sds**2).sum(axis=0)
    # Keep only what chance cannot explain, as the largest of many ratios is taken.
    excess = (explained - critical_r_squared * total).clip(0)
    predicted *= np.sqrt(excess / np.where(excess > 0, explained, 1))
    class_means = (in_class / in_class.sum(axis=0)).T @ predicted
    return float(np.exp(np.ptp(class_means, axis=0).max(initial=0)))


def _log_sds(data: Array, basis: Array) -> Array:
    """Give the log SD of each trial's residuals, in each channel and at each time."""
    n_trials = len(data)
    leverage = (basis**2).sum(axis=1, keepdims=True)
    by_channel, by_time = [], np.zeros((n_trials, data[0, 0].size))
    for channel in np.moveaxis(data, 1, 0):
        values = (channel - channel[0]).reshape(n_trials, -1)  # a constant becomes 0
        squares = (values - basis @ (basis.T @ values)) ** 2
        by_channel.append(squares.mean(axis=1))
        by_time += squares / (squares.mean() or 1)  # channels can differ in unit
    variances = np.c_[np.transpose(by_channel), by_time]
    variances = variances[:, variances.any(axis=0)]
    # A trial that the regression fits exactly says nothing of the spread.
    is_fitted = leverage > 1 - 1e-6
    variances /= np.where(is_fitted, 1, 1 - leverage)
    typical = variances.mean(axis=0)
    return np.log(np.where(is_fitted, typical, variances).clip(1e-6 * typical)) / 2
