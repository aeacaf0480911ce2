"""Two conditions' measures, and their test statistic, under permuted labels.

The statistic is the difference of the reported measures wherever shuffling those is
valid. Medians, and conditions that differ already in their normalised baselines, are
tested by :func:`root_statistic` instead.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from ..core.checks import Array
from ..core.parallel import chunks
from .inference import NEGLIGIBLE_SPREAD
from .measure import Measure, divide, masked_mean

#: Baselines differ if they lie so many SDs apart, with a smaller p-value than this.
#: Up to there, the false positives at times without an effect stay near alpha.
_UNEVEN_SDS, _UNEVEN_P = 1.2, 1e-3


def _medians(trials: Array, in_class: Array) -> Array:
    """Give each labelling's median, and the trials' summed distance from it."""
    result = np.empty((2, len(in_class), trials.shape[1]))
    for i, rows in enumerate(in_class):
        ordered = np.sort(trials[rows], axis=0)
        half = len(ordered) // 2
        result[0, i] = (ordered[half] + ordered[-half - 1]) / 2
        result[1, i] = ordered[-half:].sum(axis=0) - ordered[:half].sum(axis=0)
    return result


def condition_measures(
    trials: Array,
    baseline: Array,
    common_baseline: bool,
    measure: Measure,
    labellings: Array,
) -> tuple[Array, Array]:
    """Give the (2 classes, labellings, times) measure at one frequency.

    For medians, the second array holds the trials' summed distances from them.
    """
    moments = measure.moments(trials, baseline)
    # A baseline from all trials is the same under every labelling.
    common = measure.combine(trials) if common_baseline else None
    pooled = moments.mean(axis=0, keepdims=True), len(trials)
    measures, distances = np.empty((2, 2, len(labellings), trials.shape[1]))
    for chunk in chunks(len(labellings), 2**19 / max(trials.shape)):
        for label in 0, 1:
            in_class = labellings[chunk] == label
            count = in_class.sum(axis=1, keepdims=True)
            weights = in_class / count
            if measure.average == "mean":
                average = weights @ trials
            else:
                average, distances[label, chunk] = _medians(trials, in_class)
            means, n = pooled if common_baseline else (weights @ moments, count)
            measures[label, chunk] = measure.correct(
                average, means, n, baseline, common
            )
    return measures, distances


def _differ(values: Array, y: Array, n_sds: float) -> Array:
    """Tell which rows of (freqs, trials) clearly differ between the classes."""
    first, second = values[:, y == 0], values[:, y == 1]
    n, m = first.shape[1], second.shape[1]
    variance = (n * first.var(axis=1) + m * second.var(axis=1)) / (n + m - 2)
    d = divide(np.abs(second.mean(axis=1) - first.mean(axis=1)), np.sqrt(variance))
    p = 2 * stdtr(n + m - 2, -d / np.sqrt(1 / n + 1 / m))
    return (d > n_sds) & (p < _UNEVEN_P)


class Roots(NamedTuple):
    """One frequency's (trials, times) cube roots of the normalised power."""

    values: Array
    is_uneven: bool  #: whether the classes differ also at times without an effect


def cube_roots(
    power: Array, y: Array, baseline: Array, measure: Measure, common_baseline: bool
) -> dict[int, Roots]:
    """Give the roots at those frequencies that are tested by them."""
    is_uneven = np.zeros(len(power), dtype=bool)
    if measure.single_trial == "full":
        # A response makes a trial's mean large, and so shrinks all its other times.
        level = divide(masked_mean(power, baseline), power.mean(axis=2, keepdims=True))
        is_uneven = _differ(np.cbrt(level[..., 0]), y, _UNEVEN_SDS)
    rows = np.flatnonzero(is_uneven | (measure.average == "median"))
    if not len(rows):
        return {}
    roots = np.cbrt(
        replace(measure, mode="ratio").normalise(power[rows], baseline[rows])
    )
    if measure.average == "median" and not common_baseline:
        # Shuffled medians stick to a class that varies less, as a steady rhythm does.
        deviations = np.abs(roots - np.median(roots, axis=2, keepdims=True))
        is_uneven |= _differ(np.cbrt(np.median(deviations, axis=2)), y, 0)
    return {int(f): Roots(values, is_uneven[f]) for f, values in zip(rows, roots)}


def _level_and_spread(roots: Array, baseline: Array, measure: Measure) -> Array:
    """Give the trials' baseline value, and how far they vary without an effect.

    A baseline can be short, so the times that are most like it count too.
    """
    average = measure.combine(roots)[0]
    level = average[baseline].mean()
    distance = np.abs(average - level)
    is_quiet = baseline | (distance <= np.quantile(distance, 1 / 3))
    if measure.average == "median":
        spread = np.median(np.abs(roots - level)[:, is_quiet])
    else:  # a trial's own offset cancels in the change of a mean
        spread = np.sqrt(roots[:, is_quiet].var(axis=1).mean())
    return np.array([level, spread if spread > NEGLIGIBLE_SPREAD * level else level])


def _z_scored_difference(
    roots: Array, baseline: Array, measure: Measure, labellings: Array
) -> tuple[Array, Array]:
    """Give the difference and the distances, after z-scoring each of the true classes.

    That makes uneven classes alike at the times without an effect.
    """
    y = labellings[0]
    levels, spreads = np.transpose(
        [_level_and_spread(roots[y == label], baseline, measure) for label in (0, 1)]
    )
    z = divide(roots - levels[y, None], spreads[y, None])
    subtract_baseline = replace(measure, mode="zscore", single_trial="baseline")
    changes, distances = condition_measures(
        z, baseline, False, subtract_baseline, labellings
    )
    difference = changes[1] - changes[0]
    if measure.mode != "zscore":
        # The map compares relative changes, so the true difference does too. It is
        # rescaled to the standard error that the shuffled differences have.
        scales = divide(spreads, levels)
        error = np.sqrt(np.average(scales**2, weights=1 / np.bincount(y)))
        relative = scales[:, None] * changes[:, 0]
        difference[0] = divide(relative[1] - relative[0], error)
    return difference, distances


def root_statistic(
    roots: Roots,
    baseline: Array,
    common_baseline: bool,
    measure: Measure,
    labellings: Array,
) -> Array:
    """Give the (labellings, times) statistic of one frequency.

    Cube roots are nearly normal, whereas the skew of power can hide an effect.
    """
    if roots.is_uneven:
        statistic, distances = _z_scored_difference(
            roots.values, baseline, measure, labellings
        )
    else:
        as_ratio = replace(measure, mode="ratio")
        ratios, distances = condition_measures(
            roots.values, baseline, common_baseline, as_ratio, labellings
        )
        statistic = ratios[1] - ratios[0]
    if measure.average == "median":
        # If the classes hardly overlap, shuffled medians lie almost as far apart as the
        # true ones. They differ in the spread about them, by which t also divides.
        total = distances.sum(axis=0)
        statistic /= divide(total, total.mean(axis=0)).clip(NEGLIGIBLE_SPREAD)
    return statistic
