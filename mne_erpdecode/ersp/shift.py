"""The test that rotates each trial in time."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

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
from .measure import Measure, single_precision
from .plan import Layout, Plan
from .ranks import ranked_trials
from .rotations import Rotations

#: Measures this close count as equal. They have no unit, and are in single precision.
_TOLERANCE = 1e-6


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
) -> list[Outcome]:
    n, n_trials = corrector.n_permutations, len(parts[0])
    measure = layout.measure.for_testing()
    if measure.mode == "db" and not corrector.permutes:  # the logarithm changes no rank
        measure = replace(measure, mode="ratio")

    @lru_cache(max(2**23 // (n * n_trials), 1))
    def rotations(tested: Measure, size: int) -> Rotations:
        return Rotations(tested, (n_trials, size), n, corrector.seed)

    spans, outcomes = _rotated_spans(layout, corrector), []
    n_maps = 1 + n if corrector.permutes else 0
    maps = np.empty((n_maps, len(spans), spans[0].sum()), dtype=np.float32)
    for trials in layout.trials(parts):
        p, (distance, strength) = np.ones(spans.shape), np.zeros((2, *spans.shape))
        is_obvious = np.zeros_like(spans)
        for f, span in enumerate(spans):
            power, baseline = trials[f].compress(span, axis=1), layout.baseline[f, span]
            ranked = ranked_trials(power, baseline, measure)
            power, tested = (
                (ranked.scores, ranked.measure) if ranked else (power, measure)
            )
            p[f, span], distance[f, span] = _test_frequency(
                rotations(tested, len(baseline)), power, baseline, maps[:, f]
            )
            if ranked:  # a point is significant only in the direction of the map
                p[f, span] = np.where(ranked.agrees, p[f, span], 1)
                is_obvious[f, span] = ranked.is_obvious & ranked.agrees
            if ranked and corrector.permutes:
                maps[0, f, ~ranked.agrees] = maps[1:, f, ~ranked.agrees].mean(axis=0)
        maxima = np.zeros(1)
        if corrector.permutes:
            reported = np.zeros_like(spans[0])
            reported[layout.output] = True
            standardise(maps, reported[spans[0]] & layout.is_resolved)
            strength[:, spans[0]], maxima = strength_and_maxima([maps], corrector)
        points = (x[:, layout.output] for x in (p, distance, strength))
        outcome = Outcome(*layout.ersp(trials), *points)
        outcomes.append(
            outcome._replace(maxima=maxima[1:], is_obvious=is_obvious[:, layout.output])
        )
    return outcomes


def shift_test(plan: Plan, corrector: Corrector, n_jobs: int | None) -> Uncorrected:
    """Test every channel against surrogates of rotated trials."""
    layout = plan.layout
    map_size = layout.is_interior.size / 2 if corrector.permutes else 0
    check_surrogate_size(2.5 * plan.n_trials + 20 + map_size, plan, corrector)
    outcome = Outcome(*plan.run(partial(_test_channels, corrector), n_jobs))
    tested = _rotated_spans(layout, corrector)[:, layout.output] & layout.is_resolved
    smallest_p = (1 if corrector.permutes else 2) / (1 + corrector.n_permutations)
    settings: dict[str, object] = {"uses_ranks": True}  # earlier releases did not
    return Uncorrected(outcome, tested, smallest_p, settings=settings)
