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
    trials: Array, labellings: Array, measure: Measure, baseline: Array
) -> Array:
    """Give class 1's measure minus class 0's at one frequency, for each labelling."""
    moments = measure.moments(trials, baseline)
    differences = np.zeros((len(labellings), trials.shape[1]))
    for chunk in chunks(len(labellings), 2**19 / max(trials.shape)):
        for label, sign in enumerate((-1, 1)):
            in_class = labellings[chunk] == label
            count = in_class.sum(axis=1, keepdims=True)
            weights = in_class / count
            if measure.average == "mean":
                average = weights @ trials
            else:
                average = np.vstack([measure.combine(trials[i]) for i in in_class])
            ersp = measure.correct(average, weights @ moments, count, baseline)
            differences[chunk] += sign * ersp
    return differences


def _equalise_baselines(trials: Array, y: Array, baseline: Array) -> None:
    """Scale both classes to one baseline power, which makes trials exchangeable.

    No measure of a class depends on its scale, so the true difference stays as it is.
    """
    baseline_power = masked_mean(trials, baseline)
    for rows in y == 0, y == 1:
        mean = baseline_power[:, rows].mean(axis=1, keepdims=True)
        trials[:, rows] = divide(trials[:, rows], mean)


def _test_channels(
    labellings: Array, corrector: Corrector, layout: Layout, parts: list[Array]
) -> list[Outcome]:
    outcomes, shape = [], layout.tested.shape
    n_maps = len(labellings) if corrector.permutes else 0
    maps = np.empty((n_maps, *shape), dtype=np.float32)
    for trials in layout.trials(parts):
        (ersp, p, spread), offset = np.empty((3, *shape)), np.empty(shape[0])
        if layout.measure.single_trial is None:
            _equalise_baselines(trials, labellings[0], layout.baseline)
        for f, baseline in enumerate(layout.baseline):
            differences = _differences(trials[f], labellings, layout.measure, baseline)
            offset[f] = masked_mean(differences[0], baseline)[0]
            reported = differences[:, layout.output]
            ersp[f], maps[:, f] = reported[0], reported[:n_maps]
            p[f] = p_value(np.abs(reported[0]), np.abs(reported[1:]))
            squares = np.einsum("pt,pt->t", reported, reported)
            spread[f] = np.sqrt(squares / len(reported))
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
    """Test the difference between the conditions in every channel."""
    layout, n = plan.layout, corrector.n_permutations
    map_size = layout.tested.size / 2 if corrector.permutes else 0
    n_values = 2 * plan.n_trials + 3 * layout.is_interior.shape[1] + map_size
    check_surrogate_size(n_values, plan, corrector)
    exchange.warn_of_limits(corrector.alpha)
    labels, shuffled = exchange.labels, exchange.labellings(n, corrector.seed)
    labellings = np.vstack([labels.y, shuffled], dtype=np.int8, casting="unsafe")
    outcome = Outcome(*plan.run(partial(_test_channels, labellings, corrector), n_jobs))
    # The true labelling and its opposite tie with the data whenever they are drawn.
    n_ties = int((np.ptp(labellings ^ labellings[0], axis=1) == 0).sum())
    units = "groups" if exchange.blocks else "trials"
    scarce = units if n_ties > 2 else None
    smallest_p = n_ties / (1 + n)
    record = exchange.record()
    settings = {"test_record": record, "smallest_p": smallest_p}
    settings["exchanged"] = exchange_text(record)
    return Uncorrected(outcome, layout.tested, smallest_p, scarce, settings)
