"""The permutation test between two conditions."""

from functools import partial

import mne
import numpy as np

from ..core.checks import Array, warn
from ..core.parallel import chunks
from ..core.types import Label
from ..exceptions import ValidityWarning
from ..resampling.relabelling import Exchange, Shift
from ..results.design_text import exchange_text
from ..stats.corrections import Corrector
from ..stats.permutation import p_value
from .inference import (
    NEGLIGIBLE_SPREAD,
    Outcome,
    Uncorrected,
    check_surrogate_size,
    strength_and_maxima,
)
from .measure import Measure, divide, masked_mean
from .plan import Layout, Plan

#: So many free shuffles give each point's SD in a test by shifts. Slow labels resemble
#: many of their shifts, so the SD over those would grow with the effect, and hide it.
_N_SHUFFLES_FOR_SD = 200
#: A mean of the power must be as steady as one of this share of equally noisy trials.
_MIN_EFFECTIVE_SHARE = 0.5
#: With ``baseline_sd="average"``, this ratio of trial counts changes z by a tenth.
_MAX_COUNT_RATIO = 1.2


def _condition_measures(
    trials: Array,
    baseline: Array,
    common_baseline: bool,
    measure: Measure,
    labellings: Array,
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


def _effective_share(trials: Array, y: Array) -> Array:
    """Give the share of the trials that a mean of their power in effect rests on."""
    power = trials.mean(axis=2)
    for rows in y == 0, y == 1:
        power[:, rows] = divide(power[:, rows], power[:, rows].mean(1, keepdims=True))
    return divide(np.ones(1), np.mean(power.mean(axis=0) ** 2, keepdims=True))


def _test_channels(
    labellings: Array,
    corrector: Corrector,
    common_baseline: bool,
    layout: Layout,
    parts: list[Array],
) -> list[tuple[Array, ...]]:
    """Give each channel's ERSPs, their values on noise, effective share and Outcome.

    The true labelling comes first, then the permutations, then any shuffles for the SD.
    """
    outcomes: list[tuple[Array, ...]] = []
    shape, y = layout.tested.shape, labellings[0]
    has_unequal_counts = 2 * y.sum() != len(y)  # or else the two biases cancel
    n = 1 + corrector.n_permutations
    n_maps = n if corrector.permutes else 0
    has_shuffles = len(labellings) > n
    for_sd = slice(n, None) if has_shuffles else slice(None)
    tested_measure = layout.measure if common_baseline else layout.measure.for_testing()
    maps = np.empty((n_maps, *shape), dtype=np.float32)
    for trials in layout.trials(parts):
        ersp, p, spread, distance = np.empty((4, *shape))
        offset = np.empty((shape[0], 2))
        ersps, offsets = np.empty((2, *shape)), np.zeros((2, shape[0], 2))
        share = np.ones(1)
        if layout.measure.single_trial is None and layout.measure.average == "mean":
            share = _effective_share(trials, y)
        if not common_baseline:
            offsets[:] = [layout.ersp(trials[:, y == label])[1] for label in (0, 1)]
            if layout.measure.single_trial is None:
                _equalise_baselines(trials, y, layout.baseline)
        else:
            offsets[..., 1] += layout.later_bias(trials)
        for f, baseline in enumerate(layout.baseline):
            measures_of = partial(
                _condition_measures, trials[f], baseline, common_baseline
            )
            needed = labellings if tested_measure == layout.measure else labellings[:1]
            measures = measures_of(layout.measure, needed)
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
            ersp[f] = differences[0, layout.output]
            if tested_measure != layout.measure:
                first, second = measures_of(tested_measure, labellings)
                differences = second - first
            tested = differences[:, layout.output]
            maps[:, f] = tested[:n_maps]
            p[f] = p_value(np.abs(tested[0]), np.abs(tested[1:n]))
            spread[f] = np.sqrt(np.mean(tested[for_sd] ** 2, axis=0))
            distance[f] = divide(np.abs(tested[0]), spread[f])
        outcome = Outcome(ersp, offset, p, distance)
        if corrector.permutes:
            varies = layout.tested & (spread > NEGLIGIBLE_SPREAD)
            maps /= np.where(varies, spread, np.inf).astype(maps.dtype)
            strength, maxima = strength_and_maxima([maps], corrector)
            outcome = outcome._replace(strength=strength, maxima=maxima[1:])
        outcomes.append((ersps, offsets, share, *outcome))
    return outcomes


def _warn_of_measure(
    measure: Measure, shares: Array, counts: list[int], common_baseline: bool
) -> None:
    """Warn if the measure does not suit these trials."""
    if shares.any() and np.median(shares[shares > 0]) < _MIN_EFFECTIVE_SHARE:
        # Medians of shuffled trials can differ as much as those of two conditions whose
        # power does not overlap, so they are the last resort.
        remedy = "average='median'" if common_baseline else "single_trial='full'"
        warn(
            "A few trials hold most of the power. They can bias the difference, and "
            f"leave the test little power. Drop them, or use {remedy}.",
            ValidityWarning,
        )
    has_own_sd = measure.has_sd_of_average and not common_baseline
    if has_own_sd and max(counts) > _MAX_COUNT_RATIO * min(counts):
        warn(
            "With baseline_sd='average', z grows with the number of trials, so having "
            f"{counts[0]} and {counts[1]} biases the difference between the "
            "conditions. The p-values are not affected. Use baseline_sd='pooled'.",
            ValidityWarning,
        )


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
    with_shuffles = labellings
    if isinstance(exchange, Shift):
        free = Exchange(labels).labellings(_N_SHUFFLES_FOR_SD, [corrector.seed, 1])
        with_shuffles = np.r_[labellings, free.astype(np.int8)]
    work = partial(_test_channels, with_shuffles, corrector, common_baseline)
    values, offsets, shares, *fields = plan.run(work, n_jobs)
    _warn_of_measure(layout.measure, shares, labels.counts(), common_baseline)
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
