"""The permutation test between two conditions."""

from functools import partial

import mne
import numpy as np

from ..core.checks import Array, warn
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
from .permuted import Roots, condition_measures, cube_roots, root_statistic
from .plan import Layout, Plan

#: So many free shuffles give each point's SD in a test by shifts. Slow labels resemble
#: many of their shifts, so the SD over those would grow with the effect, and hide it.
_N_SHUFFLES_FOR_SD = 200
#: A mean of the power must be as steady as one of this share of equally noisy trials.
_MIN_EFFECTIVE_SHARE = 0.5
#: A large trial has so many times the power of its condition's median trial.
_LARGE_TRIAL = 5
#: Medians drift apart if the conditions' shares of large trials differ by more.
_MAX_IMBALANCE = 0.1
#: With ``baseline_sd="average"``, this ratio of trial counts changes z by a tenth.
_MAX_COUNT_RATIO = 1.2


def _equalise_baselines(trials: Array, y: Array, baseline: Array) -> None:
    """Scale both classes to one baseline power, which makes trials exchangeable.

    No measure of a class depends on its scale, so the true difference stays as it is.
    """
    baseline_power = masked_mean(trials, baseline)
    for rows in y == 0, y == 1:
        mean = baseline_power[:, rows].mean(axis=1, keepdims=True)
        trials[:, rows] = divide(trials[:, rows], mean)


def _large_trials(trials: Array, y: Array) -> Array:
    """Tell how far a few large trials sway a mean of the power, and a median.

    That is the share of the trials that a mean in effect rests on, and by how much the
    conditions differ in their share of large trials.
    """
    power = trials.mean(axis=2)
    for rows in y == 0, y == 1:
        power[:, rows] = divide(power[:, rows], power[:, rows].mean(1, keepdims=True))
    sizes = power.mean(axis=0)
    first, second = (
        np.mean(own > _LARGE_TRIAL * np.median(own))
        for own in (sizes[y == 0], sizes[y == 1])
    )
    effective_share = divide(np.ones(1), np.mean(sizes**2, keepdims=True))
    return np.r_[effective_share, abs(second - first)]


def _repeats(labellings: Array) -> Array:
    """Mark the first, true labelling, and all that equal it or its opposite."""
    return np.ptp(labellings ^ labellings[0], axis=1) == 0


class _Comparison:
    """Compares the conditions in each channel.

    ``labellings`` has the true one first, then the permutations, then any shuffles for
    the SD.
    """

    def __init__(
        self,
        labellings: Array,
        corrector: Corrector,
        common_baseline: bool,
        layout: Layout,
    ) -> None:
        self.labellings, self.y = labellings, labellings[0]
        self.corrector, self.common_baseline = corrector, common_baseline
        self.layout, self.measure = layout, layout.measure
        self.repeats = _repeats(labellings)  #: these must tie with the data
        self.repeat_signs = np.where(labellings[self.repeats, 0] == self.y[0], 1, -1)
        self.has_unequal_counts = 2 * self.y.sum() != len(self.y)

    def __call__(self, power: Array) -> tuple[Array, ...]:
        """Give the ERSPs, their values on noise, the large trials and an Outcome."""
        layout, y, shape = self.layout, self.y, self.layout.tested.shape
        large = np.zeros(2)
        if self.measure.single_trial is None:
            large = _large_trials(power, y)
            if self.measure.average == "mean" and not self.common_baseline:
                _equalise_baselines(power, y, layout.baseline)
        roots = cube_roots(
            power, y, layout.baseline, self.measure, self.common_baseline
        )
        trials = self.measure.normalise(power, layout.baseline)
        offsets = np.zeros((2, shape[0], 2))
        if self.common_baseline:
            offsets[..., 1] += layout.later_bias(trials)
        else:
            offsets[:] = [layout.ersp(trials[:, y == label])[1] for label in (0, 1)]
        ersps, offset = np.empty((2, *shape)), np.empty((shape[0], 2))
        p, spread, distance = np.empty((3, *shape))
        n = 1 + self.corrector.n_permutations
        maps = np.empty((n if self.corrector.permutes else 0, *shape), dtype=np.float32)
        for f in range(shape[0]):
            measures, statistic = self._measures(
                trials[f], layout.baseline[f], roots.get(f)
            )
            ersps[:, f] = measures[:, 0, layout.output]
            offset[f] = self._offset(measures, offsets[:, f], f)
            tested = statistic[:, layout.output]
            maps[:, f] = tested[: len(maps)]
            p[f] = p_value(np.abs(tested[0]), np.abs(tested[1:n]))
            for_sd = tested[n:] if len(tested) > n else tested
            spread[f] = np.sqrt(np.mean(for_sd**2, axis=0))
            distance[f] = divide(np.abs(tested[0]), spread[f])
        outcome = Outcome(ersps[1] - ersps[0], offset, p, distance)
        if self.corrector.permutes:
            varies = layout.tested & (spread > NEGLIGIBLE_SPREAD)
            maps /= np.where(varies, spread, np.inf).astype(maps.dtype)
            strength, maxima = strength_and_maxima([maps], self.corrector)
            outcome = outcome._replace(strength=strength, maxima=maxima[1:])
        return ersps, offsets, large, *outcome

    def _measures(
        self, trials: Array, baseline: Array, roots: Roots | None
    ) -> tuple[Array, Array]:
        """Give one frequency's reported measures, and its test statistic."""
        measure, common_baseline = self.measure, self.common_baseline
        measures_of = partial(condition_measures, trials, baseline, common_baseline)
        tested = measure if common_baseline else measure.for_testing()
        if roots is None:
            measures, _ = measures_of(tested, self.labellings)
            statistic = measures[1] - measures[0]
            if tested != measure:
                measures, _ = measures_of(measure, self.labellings[:1])
            return measures, statistic
        # Only these two take their value on noise from the permuted labels.
        needs_all = common_baseline or measure.single_trial == "baseline"
        measures, _ = measures_of(measure, self.labellings[: None if needs_all else 1])
        statistic = root_statistic(
            roots, baseline, common_baseline, measure, self.labellings
        )
        # A point is significant only in the direction that the map shows.
        statistic[0] *= statistic[0] * (measures[1, 0] - measures[0, 0]) > 0
        statistic[self.repeats] = np.outer(self.repeat_signs, statistic[0])
        return measures, statistic

    def _offset(self, measures: Array, offsets: Array, f: int) -> Array:
        """Give the difference on noise, within the baseline and outside it.

        With a common baseline, this also completes the conditions' own ``offsets``.
        """
        baseline, differences = self.layout.baseline[f], measures[1] - measures[0]
        if self.common_baseline:
            # The conditions may really differ in the baseline, so only permuted labels
            # show the bias that comes from their numbers of trials.
            bias = masked_mean(measures[:, 1:].mean(axis=1), baseline)
            offsets += bias
            return bias[1] - bias[0]
        within = outside = masked_mean(differences[0], baseline)[0]
        if self.has_unequal_counts and self.measure.single_trial == "baseline":
            outside = differences[1:, self.layout.later[f]].mean()
        elif self.has_unequal_counts:  # or else the two biases cancel
            first, second = offsets[:, 1] - offsets[:, 0]
            outside = within + second - first
        return np.array([within, outside])


def _test_channels(
    labellings: Array,
    corrector: Corrector,
    common_baseline: bool,
    layout: Layout,
    parts: list[Array],
) -> list[tuple[Array, ...]]:
    compare = _Comparison(labellings, corrector, common_baseline, layout)
    return [compare(power) for power in layout.power(parts)]


def _warn_of_large_trials(
    measure: Measure, large: Array, common_baseline: bool
) -> None:
    """Warn if they sway the measure, given each channel's :func:`_large_trials`."""
    large = large[large[:, 0] > 0]  # without the flat channels
    if not len(large):
        return
    effective_share, imbalance = np.median(large, axis=0)
    if effective_share >= _MIN_EFFECTIVE_SHARE:
        return
    if common_baseline and imbalance > _MAX_IMBALANCE:
        warn(
            "One condition has more trials with many times the usual power. They can "
            "bias its mean and even its median, and leave the test little power. "
            "If they are artefacts, drop those trials.",
            ValidityWarning,
        )
    # The SD that divides a median is that of all the condition's trials.
    elif measure.average == "mean" or (measure.pools_baseline and not common_baseline):
        remedy = "average='median'" if common_baseline else "single_trial='full'"
        warn(
            "A few trials hold most of the power. They can bias the difference, and "
            f"leave the test little power. Drop them, or use {remedy}.",
            ValidityWarning,
        )


def _warn_of_counts(measure: Measure, counts: list[int], common_baseline: bool) -> None:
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
    values, offsets, large, *fields = plan.run(work, n_jobs)
    _warn_of_large_trials(layout.measure, large, common_baseline)
    _warn_of_counts(layout.measure, labels.counts(), common_baseline)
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
    n_ties = int(_repeats(labellings).sum())
    units = "groups" if exchange.blocks else "trials"
    scarce = units if n_ties > 2 else None
    smallest_p = n_ties / (1 + n)
    record = exchange.record()
    settings = {"test_record": record, "smallest_p": smallest_p}
    settings["exchanged"] = exchange_text(record)
    settings |= {"n_trials": plan.n_trials, "class_counts": labels.counts()}
    settings["uses_cube_roots"] = True  # earlier releases did not
    test = Uncorrected(Outcome(*fields), layout.tested, smallest_p, scarce, settings)
    return test, ersps
