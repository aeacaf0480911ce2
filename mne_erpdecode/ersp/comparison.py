"""The permutation test between two conditions."""

from functools import partial

import numpy as np

from ..core.checks import Array
from ..core.parallel import chunks
from ..resampling.relabelling import Exchange
from ..results.design_text import exchange_text
from ..stats.corrections import Corrector
from ..stats.permutation import p_value
from .inference import (
    Outcome,
    Uncorrected,
    check_surrogate_size,
    standardise,
    strength_and_maxima,
)
from .measure import Measure, divide, masked_mean
from .plan import Layout, Plan


def _differences(
    trials: Array, labelings: Array, measure: Measure, baseline: Array
) -> Array:
    """Give class 1's measure minus class 0's at one frequency, for each labeling."""
    moments = measure.moments(trials, baseline)
    differences = np.zeros((len(labelings), trials.shape[1]))
    for part in chunks(len(labelings), 2**19 / max(trials.shape)):
        for label, sign in enumerate((-1, 1)):
            member = labelings[part] == label
            count = member.sum(axis=1, keepdims=True)
            weights = member / count
            if measure.average == "mean":
                average = weights @ trials
            else:
                average = np.vstack([measure.combine(trials[own]) for own in member])
            own = measure.correct(average, weights @ moments, count, baseline)
            differences[part] += sign * own
    return differences


def _equalise(trials: Array, y: Array, baseline: Array) -> None:
    """Give both classes one steady power, without which they are not exchangeable.

    No measure of a class depends on its scale, so the true difference stays as it is.
    """
    levels = masked_mean(trials, baseline)
    for own in y == 0, y == 1:
        trials[:, own] = divide(trials[:, own], levels[:, own].mean(1, keepdims=True))


def _channels(
    labelings: Array, corrector: Corrector, layout: Layout, parts: list[Array]
) -> list[Outcome]:
    outcomes, shape = [], layout.tested.shape
    n_maps = len(labelings) if corrector.permutes else 0
    maps = np.empty((n_maps, *shape), dtype=np.float32)
    for trials in layout.trials(parts):
        (ersp, p, spread), offset = np.empty((3, *shape)), np.empty(shape[0])
        if layout.measure.single_trial is None:
            _equalise(trials, labelings[0], layout.baseline)
        for f, baseline in enumerate(layout.baseline):
            both = _differences(trials[f], labelings, layout.measure, baseline)
            offset[f] = masked_mean(both[0], baseline)[0]
            both = both[:, layout.output]
            ersp[f], p[f] = both[0], p_value(np.abs(both[0]), np.abs(both[1:]))
            spread[f] = np.sqrt(np.einsum("pt,pt->t", both, both) / len(both))
            maps[:, f] = both[:n_maps]
        outcome = Outcome(ersp, offset, p, distance=divide(np.abs(ersp), spread))
        if corrector.permutes:
            standardise(maps, layout.tested, centre=False)
            strength, maxima = strength_and_maxima([maps], corrector)
            outcome = outcome._replace(strength=strength, maxima=maxima[1:])
        outcomes.append(outcome)
    return outcomes


def comparison_test(
    plan: Plan, exchange: Exchange, corrector: Corrector, n_jobs: int | None
) -> Uncorrected:
    """Run the test."""
    layout, n = plan.layout, corrector.n_permutations
    kept = layout.tested.size / 2 if corrector.permutes else 0
    n_values = 2 * plan.n_trials + 3 * layout.clean.shape[1] + kept
    check_surrogate_size(n_values, plan, corrector)
    exchange.warn_of_limits(corrector.alpha)
    labels, shuffled = exchange.labels, exchange.labellings(n, corrector.seed)
    labelings = np.vstack([labels.y, shuffled], dtype=np.int8, casting="unsafe")
    outcome = Outcome(*plan.run(partial(_channels, labelings, corrector), n_jobs))
    # The true labeling and its opposite tie with the data whenever they are drawn.
    n_ties = int((np.ptp(labelings ^ labelings[0], axis=1) == 0).sum())
    units = "groups" if exchange.blocks else "trials"
    scarce = units if n_ties > 2 else None
    floor = n_ties / (1 + n)
    record = exchange.record()
    settings = {"test_record": record, "smallest_p": floor}
    settings["exchanged"] = exchange_text(record)
    return Uncorrected(outcome, layout.tested, floor, scarce, settings)
