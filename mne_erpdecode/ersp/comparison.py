"""The permutation test between two conditions."""

from functools import partial

import mne
import numpy as np

from ..core.checks import Array
from ..core.parallel import chunks
from ..core.types import Label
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


def _condition_measures(
    trials: Array,
    labellings: Array,
    measure: Measure,
    baseline: Array,
    common_baseline: bool,
) -> Array:
    """Give the (2 classes, labellings, times) measure at one frequency."""
    moments = measure.moments(trials, baseline)
    # A baseline from all trials is the same under every labelling.
    common = measure.combine(trials) if common_baseline else None
    pooled = moments.mean(axis=0, keepdims=True), len(trials)
    measures = np.empty((2, len(labellings), trials.shape[1]))
    for chunk in chunks(len(labellings), 2**19 / max(trials.shape)):
        for label in 0, 1:
            in_class = labellings[chunk] == label
            count = in_class.sum(axis=1, keepdims=True)
            weights = in_class / count
            if measure.average == "mean":
                average = weights @ trials
            else:
                average = np.vstack([measure.combine(trials[i]) for i in in_class])
            means, n = pooled if common_baseline else (weights @ moments, count)
            measures[label, chunk] = measure.correct(
                average, means, n, baseline, common
            )
    return measures


def _equalise_baselines(trials: Array, y: Array, baseline: Array) -> None:
    """Scale both classes to one baseline power, which makes trials exchangeable.

    No measure of a class depends on its scale, so the true difference stays as it is.
    """
    baseline_power = masked_mean(trials, baseline)
    for rows in y == 0, y == 1:
        mean = baseline_power[:, rows].mean(axis=1, keepdims=True)
        trials[:, rows] = divide(trials[:, rows], mean)


def _test_channels(
    labellings: Array,
    corrector: Corrector,
    common_baseline: bool,
    layout: Layout,
    parts: list[Array],
) -> list[tuple[Array, ...]]:
    """Give each channel's two ERSPs, their values on noise, and then its Outcome."""
    outcomes: list[tuple[Array, ...]] = []
    shape, y = layout.tested.shape, labellings[0]
    has_unequal_counts = 2 * y.sum() != len(y)  # or else the two biases cancel
    n_maps = len(labellings) if corrector.permutes else 0
    maps = np.empty((n_maps, *shape), dtype=np.float32)
    for trials in layout.trials(parts):
        (ersp, p, spread), offset = np.empty((3, *shape)), np.empty((shape[0], 2))
        ersps, offsets = np.empty((2, *shape)), np.zeros((2, shape[0], 2))
        if not common_baseline:
            offsets[:] = [layout.ersp(trials[:, y == label])[1] for label in (0, 1)]
            if layout.measure.single_trial is None:
                _equalise_baselines(trials, y, layout.baseline)
        else:
            offsets[..., 1] += layout.later_bias(trials)
        for f, baseline in enumerate(layout.baseline):
            measures = _condition_measures(
                trials[f], labellings, layout.measure, baseline, common_baseline
            )
            differences = measures[1] - measures[0]
            if common_baseline:
                # The conditions may really differ in the baseline, so only permuted
                # labels show the bias that comes from their numbers of trials.
                bias = masked_mean(measures[:, 1:].mean(axis=1), baseline)
                offsets[:, f] += bias
                offset[f] = bias[1] - bias[0]
            else:
                offset[f] = masked_mean(differences[0], baseline)[0]
                if has_unequal_counts and layout.measure.single_trial == "baseline":
                    offset[f, 1] = differences[1:, layout.later[f]].mean()
                elif has_unequal_counts:
                    offset[f, 1] += np.diff(offsets[:, f, 1] - offsets[:, f, 0])[0]
            ersps[:, f] = measures[:, 0, layout.output]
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
        outcomes.append((ersps, offsets, *outcome))
    return outcomes


def comparison_test(
    plan: Plan,
    exchange: Exchange,
    corrector: Corrector,
    common_baseline: bool,
    n_jobs: int | None,
) -> tuple[Uncorrected, dict[Label, mne.time_frequency.AverageTFR]]:
    """Test the difference between the conditions, and give each one's ERSP."""
    layout, n = plan.layout, corrector.n_permutations
    map_size = layout.tested.size / 2 if corrector.permutes else 0
    n_values = 2 * plan.n_trials + 5 * layout.is_interior.shape[1] + map_size
    check_surrogate_size(n_values, plan, corrector)
    exchange.warn_of_limits(corrector.alpha)
    labels, shuffled = exchange.labels, exchange.labellings(n, corrector.seed)
    labellings = np.vstack([labels.y, shuffled], dtype=np.int8, casting="unsafe")
    work = partial(_test_channels, labellings, corrector, common_baseline)
    values, offsets, *fields = plan.run(work, n_jobs)
    ersps = {}
    for i, (name, count) in enumerate(zip(labels.classes, labels.counts())):
        ersps[name] = plan.to_tfr(
            values[:, i],
            offsets[:, i],
            condition=str(name),
            common_baseline=common_baseline,
        )
        ersps[name].nave = count
    # The true labelling and its opposite tie with the data whenever they are drawn.
    n_ties = int((np.ptp(labellings ^ labellings[0], axis=1) == 0).sum())
    units = "groups" if exchange.blocks else "trials"
    scarce = units if n_ties > 2 else None
    smallest_p = n_ties / (1 + n)
    record = exchange.record()
    settings = {"test_record": record, "smallest_p": smallest_p}
    settings["exchanged"] = exchange_text(record)
    settings |= {"n_trials": plan.n_trials, "class_counts": labels.counts()}
    test = Uncorrected(Outcome(*fields), layout.tested, smallest_p, scarce, settings)
    return test, ersps
