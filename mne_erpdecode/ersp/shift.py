"""The test that rotates each trial in time, and repeats the whole measure."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy.special import stdtrit
from scipy.stats import expon, rankdata

from ..core.checks import Array
from ..stats.corrections import Corrector
from .inference import (
    Outcome,
    Uncorrected,
    check_surrogate_size,
    distance_in_sds,
    standardise,
    strength_and_maxima,
    two_sided_p,
)
from .measure import Measure, divide, masked_mean, single_precision
from .plan import Layout, Plan
from .rotations import Rotations

#: Measures this close count as equal. They have no unit, and are in single precision.
_TOLERANCE = 1e-6
#: A response is strong if at some time it reaches so many SDs and this p-value.
_STRONG_SDS, _STRONG_P = 0.7, 1e-5
#: A mean suffers only if such a response fills more than this share of the epoch.
_LONG_SHARE = 1 / 3


def _z_scores(trials: Array) -> Array:
    centred = trials - trials.mean(axis=1, keepdims=True)
    return divide(centred, trials.std(axis=1, keepdims=True))


def _needs_ranks(trials: Array, baseline: Array, measure: Measure) -> bool:
    """Tell whether a response at this frequency would distort the surrogates.

    Rotation spreads a strong response over all times. Its size then hides it from a
    median, or shrinks the surrogates' z-scores until other times are significant.
    """
    if measure == Measure("zscore", None, "pooled", "median"):
        return True  # the SD of raw power grows even with a weak response
    z, n = _z_scores(trials), len(trials)
    roots = np.cbrt(z - z.min(axis=1, keepdims=True))  # which are nearly normal
    changes = roots - masked_mean(roots, baseline)
    limit = max(_STRONG_SDS, -stdtrit(n - 1, _STRONG_P / 2) / np.sqrt(n))
    is_strong = np.abs(changes.mean(axis=0)) > limit * changes.std(axis=0, ddof=1)
    return bool(is_strong.mean() > (_LONG_SHARE if measure.average == "mean" else 0))


def _as_noise_power(trials: Array) -> Array:
    """Z-score the trials, and give each value the power that noise has at its rank."""
    ranks = rankdata(_z_scores(trials)).reshape(trials.shape)
    return expon.ppf((ranks - 0.5) / ranks.size)


def _test_frequency(
    rotations: Rotations, trials: Array, baseline: Array, out: Array
) -> tuple[Array, Array]:
    """Give p-values and distances, and store the measures in ``out`` if it has rows."""
    n, (n_above, n_below) = 0, np.full((2, len(baseline)), -1)
    for measures in rotations(single_precision(trials), baseline):
        if n == 0:
            observed = measures[0]
            distance = distance_in_sds(observed, measures[:256])
        n_above += (measures >= observed - _TOLERANCE).sum(axis=0, dtype=np.int32)
        n_below += (measures <= observed + _TOLERANCE).sum(axis=0, dtype=np.int32)
        if len(out):
            out[n : n + len(measures)] = measures
        n += len(measures)
    return two_sided_p(n_above, n_below, n - 1), distance


def _rotated_spans(layout: Layout, corrector: Corrector) -> Array:
    """Mark the times over which each frequency is rotated.

    A correction that permutes needs all frequencies rotated over the same times.
    """
    is_interior = layout.is_interior
    return (
        np.tile(is_interior.all(axis=0), (len(is_interior), 1))
        if corrector.permutes
        else is_interior
    )


def _test_channels(
    corrector: Corrector, layout: Layout, parts: list[Array]
) -> list[tuple[Array, ...]]:
    """Give each channel's frequencies that were tested by ranks, and its Outcome."""
    n, n_trials = corrector.n_permutations, len(parts[0])
    measure = layout.measure.for_testing()
    if measure.mode == "db" and not corrector.permutes:  # the logarithm changes no rank
        measure = replace(measure, mode="ratio")

    @lru_cache(max(2**23 // (n * n_trials), 1))
    def rotations(tested: Measure, size: int) -> Rotations:
        return Rotations(tested, (n_trials, size), n, corrector.seed)

    spans = _rotated_spans(layout, corrector)
    outcomes: list[tuple[Array, ...]] = []
    n_maps = 1 + n if corrector.permutes else 0
    maps = np.empty((n_maps, len(spans), spans[0].sum()), dtype=np.float32)
    for trials in layout.trials(parts):
        p, (distance, strength) = np.ones(spans.shape), np.zeros((2, *spans.shape))
        is_ranked = np.zeros(len(spans), dtype=bool)
        for f, span in enumerate(spans):
            power, baseline = trials[f].compress(span, axis=1), layout.baseline[f, span]
            tested = measure
            if _needs_ranks(power, baseline, measure):
                is_ranked[f], power = True, _as_noise_power(power)
                tested = replace(measure, mode="ratio", single_trial=None)
            p[f, span], distance[f, span] = _test_frequency(
                rotations(tested, len(baseline)), power, baseline, maps[:, f]
            )
        maxima = np.zeros(1)
        if corrector.permutes:
            reported = np.zeros_like(spans[0])
            reported[layout.output] = True
            standardise(maps, reported[spans[0]] & layout.is_resolved)
            strength[:, spans[0]], maxima = strength_and_maxima([maps], corrector)
        points = (x[:, layout.output] for x in (p, distance, strength))
        outcome = Outcome(*layout.ersp(trials), *points)
        outcomes.append((is_ranked, *outcome._replace(maxima=maxima[1:])))
    return outcomes


def shift_test(plan: Plan, corrector: Corrector, n_jobs: int | None) -> Uncorrected:
    """Test every channel against surrogates of rotated trials."""
    layout = plan.layout
    map_size = layout.is_interior.size / 2 if corrector.permutes else 0
    check_surrogate_size(2.5 * plan.n_trials + 20 + map_size, plan, corrector)
    is_ranked, *fields = plan.run(partial(_test_channels, corrector), n_jobs)
    tested = _rotated_spans(layout, corrector)[:, layout.output] & layout.is_resolved
    smallest_p = (1 if corrector.permutes else 2) / (1 + corrector.n_permutations)
    test = Uncorrected(Outcome(*fields), tested, smallest_p)
    if n_ranked := int((is_ranked & tested.any(axis=1)).sum()):
        test.settings["n_ranked"] = n_ranked
    return test
