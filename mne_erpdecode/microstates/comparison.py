"""The single-trial model against that of the average ERPs: the paper's Table 1."""

import numpy as np
from scipy.special import stdtr

from ..core.checks import Array, warn
from ..exceptions import ValidityWarning
from ..resampling.design import Design


def compare_scores(single: Array, average: Array, design: Design) -> dict[str, float]:
    """Compare two models' scores on the same folds.

    The folds share training trials, so the paper's paired t-test gives p-values that
    are too small. Nadeau and Bengio (2003) add the ratio of test to training trials to
    the 1 / n that scales the variance.
    """
    test_share = np.mean([len(test) / len(train) for train, test in design.folds])
    # With few groups, repeats draw the same folds again, which adds no information.
    tests = [test for repeat in design.observed for test in repeat.folds.tests]
    distinct = {frozenset(test.tolist()): i for i, test in enumerate(tests)}
    all_changes = change = average - single
    if design.n_repeats > 1 and len(tests) == len(single):
        change = change[list(distinct.values())]
    n = len(change)
    t = np.nan
    if design.observed[0].pooled or n < 2:
        warn(
            "The two models cannot be tested against each other on one pooled score. "
            "Use several folds that each hold every class, or compare over subjects "
            "with compare_groups(results, results, paired=True, "
            "measure=('scores', 'average_scores')).",
            ValidityWarning,
        )
    elif np.ptp(change) > 1e-12:
        t = change.mean() / np.sqrt(change.var(ddof=1) * (1 / n + test_share))
    elif np.abs(change).max() <= 1e-12:
        t = 0.0
    p = 2 * stdtr(max(n - 1, 1), -abs(t))
    # The same difference in every fold gets a sign test, to which repeats add nothing.
    if np.isnan(t) and n > 1 and not design.observed[0].pooled:
        p = 2.0 ** (1 - len(design.folds))
    return {
        "single_trial": float(single.mean()),
        "average": float(average.mean()),
        "relative_change": float(all_changes.mean() / (abs(single.mean()) or np.nan)),
        "t": float(t),
        "p_value": float(p),
    }
