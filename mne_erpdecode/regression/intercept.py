"""What the test of an intercept must allow for, as it has no predictor to permute.

Flipping signs takes the noise to be symmetric, and independent from trial to trial.
Skewed noise, a slow drift and runs with levels of their own all make t too large.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from ..core.checks import Array
from ..stats.contrasts import Contrast
from ..stats.skew import measured_skewness
from ..stats.thinning import some_points
from .formula import residuals
from .groups import TermData
from .score_test import unit_columns

#: Chance seldom makes the slowest changes so much stronger than the faster ones.
_CLEAR_EXCESS = 1.5
#: The mean drifts more than any change within the recording shows, and the estimate of
#: those changes is itself uncertain. So their excess counts this many times.
_MARGIN = 2.0


def _slow_changes(rows: TermData) -> Array:
    """Give columns for the runs' levels, or else for half a cycle and a whole one."""
    if (groups := rows.labels.groups) is not None:
        return np.eye(groups.max() + 1)[groups]
    position = (rows.labels.recording_order.argsort() + 0.5) / len(rows.data)
    return np.cos(np.pi * position[:, None] * [1, 2])


def _variance_inflation(errors: Array, model: Array, slow: Array) -> float:
    """Estimate by what factor slow changes raise the variance of the mean.

    It is their variance as a multiple of that of the rest, over all points.
    """
    # A few large trials would hide the drift of the others.
    sizes = np.linalg.norm(errors / errors.std(axis=0).clip(1e-300), axis=1)
    errors = errors / np.maximum(sizes, np.median(sizes) + 1e-300)[:, None]
    basis = orth(residuals(slow, model), 1e-9)
    dof = len(errors) - np.linalg.matrix_rank(model) - basis.shape[1]
    total = np.einsum("np,np->p", errors, errors)
    if dof < 2 or not total.any():
        return 1.0
    share = np.mean(
        np.square(basis.T @ errors).sum(axis=0)[total > 0] / total[total > 0]
    )
    ratio = share / basis.shape[1] / max((1 - share) / dof, 1e-12)
    return 1 + _MARGIN * (ratio - 1) if ratio > _CLEAR_EXCESS else 1.0


def allow_for_skew_and_drift(
    contrast: Contrast, rows: TermData
) -> tuple[Contrast, str]:
    """Weaken an intercept's test as its noise requires, and say how."""
    model = unit_columns(np.c_[rows.term, rows.others])
    errors, note = residuals(some_points(rows.data), model), ""
    inflation = _variance_inflation(errors, model, _slow_changes(rows))
    if inflation > 1:
        contrast = replace(contrast, observed=contrast.observed / np.sqrt(inflation))
        note = (
            f"The variance of the Intercept was multiplied by {inflation:.1f}, as the "
            "data's level changed slowly or between runs."
        )
    skew = measured_skewness(errors, is_expected=True)
    return contrast.allowing_for(skew, len(errors), "t"), note
