"""From the matched filter's estimates to latencies whose means are unbiased."""

import numpy as np
from scipy.stats import sem

from ..core.checks import Array, warn
from ..exceptions import ValidityWarning

#: Slopes are taken to be at least this, and a third of the slope of all trials.
_MIN_SLOPE = 0.1


def condition_means(values: Array, y: Array) -> Array:
    """Give each trial its condition's mean, as far as these differ beyond chance."""
    _, y, counts = np.unique(y, return_inverse=True, return_counts=True)
    offsets = np.bincount(y, values - values.mean()) / counts
    excess = counts @ offsets**2 - (len(counts) - 1) * values.var()
    if len(counts) == 1 or excess <= 0 or not values.var():
        return np.full(len(y), values.mean())
    between = excess / (len(y) - counts @ counts / len(y))
    return values.mean() + (offsets * between / (between + values.var() / counts))[y]


def calibrate(shrunk: Array, slopes: Array, precisions: Array, y: Array) -> Array:
    """Undo the shrinkage of posterior means towards their average.

    If a trial comes 1 ms later, its posterior mean follows only by its slope. So each
    distance from the average is divided by the slope that is usual for the trial's
    noise and condition. The conditions ``y`` set only this factor, and so cannot move
    equal latencies apart.
    """
    centred = precisions - precisions.mean()
    by_noise = centred * max(centred @ slopes / (centred @ centred or 1), 0)
    expected = by_noise + condition_means(slopes - by_noise, y)
    factors = expected.clip(max(slopes.mean() / 3, _MIN_SLOPE), 1)
    return shrunk.mean() + (shrunk - shrunk.mean()) / factors


def warn_of_absent_component(
    amplitudes: Array, y: Array, names: Array, remedy: str
) -> None:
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
            "their latencies mean nothing, and they blur the other conditions' "
            f"component. {remedy}",
            ValidityWarning,
        )
