"""From the matched filter's estimates to latencies whose means are unbiased."""

import numpy as np
from scipy.stats import sem

from ..core.checks import Array, warn
from ..exceptions import ValidityWarning

#: Slopes are taken to be at least this, and a third of the slope of all trials.
_MIN_SLOPE = 0.1


def calibrate(shrunk: Array, slopes: Array, y: Array) -> Array:
    """Undo the shrinkage of posterior means towards their average.

    If a trial comes 1 ms later, its posterior mean follows only by its slope. So each
    distance from the average is divided by the mean slope of the trial's condition,
    which is lower where the component is weaker or the noise larger. The conditions
    ``y`` set only this factor, and so cannot move equal latencies apart.
    """
    _, y, counts = np.unique(y, return_inverse=True, return_counts=True)
    overall, n = slopes.mean(), len(y)
    offsets = np.bincount(y, slopes - overall) / counts
    # Conditions keep a slope of their own as far as they differ by more than chance.
    excess = counts @ offsets**2 - (len(counts) - 1) * slopes.var()
    if len(counts) > 1 and excess > 0:
        between = excess / (n - counts @ counts / n)
        offsets *= between / (between + slopes.var() / counts)
    else:
        offsets[:] = 0
    factors = np.maximum(overall + offsets, max(overall / 3, _MIN_SLOPE))
    return shrunk.mean() + (shrunk - shrunk.mean()) / factors[y]


def warn_of_absent_component(amplitudes: Array, y: Array, names: Array) -> None:
    """Name the conditions that lack the component which the other trials have."""
    absent = []
    for code in np.unique(y):
        inside, others = amplitudes[y == code], amplitudes[y != code]
        if min(len(inside), len(others)) < 5 or abs(others.mean()) < 4 * sem(others):
            continue
        mean, error = inside.mean() * np.sign(others.mean()), sem(inside)
        shortfall = abs(others.mean()) - mean
        if mean < min(3 * error, shortfall) and shortfall > 2 * error:
            absent.append(names.tolist()[code])
    if absent:
        warn(
            f"No component stands out from the noise in the conditions {absent}, so "
            "their latencies mean nothing. Their amplitudes can still be compared. For "
            "latencies, leave them out with conditions=.",
            ValidityWarning,
        )
