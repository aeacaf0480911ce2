"""The nine ERSP measures. Equation numbers are the paper's."""

from dataclasses import dataclass, replace
from math import ceil, floor

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from ..core.checks import Array, check_option
from ..core.parallel import chunks
from .settings import Average, BaselineSD, Mode, SingleTrial

UNITS = {"zscore": "z", "ratio": "ratio to baseline", "db": "dB"}


def divide(values: Array, by: Array) -> Array:
    """Divide, giving 0 where there is nothing to divide by, as on a flat channel."""
    return values / np.where(by > 0, by, np.inf)


def masked_mean(values: Array, mask: Array) -> Array:
    """Average over the last axis where ``mask`` holds; the axis is kept."""
    weights = (mask / mask.sum(axis=-1, keepdims=True)).astype(values.dtype)
    return values @ weights[..., None]


def _mean_square(values: Array, mask: Array) -> Array:
    """Like :func:`masked_mean` of the squares, but reading only what is needed."""
    if mask.all():
        return np.vecdot(values, values)[..., None] / values.shape[-1]
    first, last = np.nonzero(mask)[-1].min(), np.nonzero(mask)[-1].max()
    return masked_mean(values[..., first : last + 1] ** 2, mask[..., first : last + 1])


def single_precision(values: Array) -> Array:
    """Rescale (..., trials, times), so that any unit and its square fit in float32."""
    size = np.abs(values).mean(axis=(-2, -1), keepdims=True)
    return divide(values, size).astype(np.float32)


def row_means(picks: Array, n_rows: int, dtype: DTypeLike) -> sparse.csr_array:
    """Give the matrix whose product with a table is ``table[picks].mean(axis=1)``."""
    n, size = picks.shape
    weights = np.full(picks.size, 1 / size, dtype=dtype)
    starts = np.arange(0, picks.size + 1, size, dtype=picks.dtype)
    return sparse.csr_array((weights, picks.ravel(), starts), (n, n_rows))


@dataclass(frozen=True)
class Measure:
    """A way of turning single-trial power into an ERSP.

    Power is (..., trials, times), and ``baseline`` a (..., times) mask; a leading
    axis, if any, is frequency.
    """

    mode: Mode
    single_trial: SingleTrial
    baseline_sd: BaselineSD
    average: Average

    def __post_init__(self) -> None:
        check_option("mode", self.mode, UNITS)
        check_option("single_trial", self.single_trial, (None, "baseline", "full"))
        check_option("baseline_sd", self.baseline_sd, ("pooled", "average"))
        check_option("average", self.average, ("mean", "median"))

    @property
    def min_baseline(self) -> int:
        """The fewest baseline samples for which this measure is defined."""
        sd_over_time = self.single_trial == "baseline" or self.baseline_sd == "average"
        return 2 if self.mode == "zscore" and sd_over_time else 1

    @property
    def pools_baseline(self) -> bool:
        """Whether :meth:`correct` reads its ``moments``."""
        is_pooled = self.baseline_sd == "pooled" and self.single_trial != "baseline"
        return self.mode == "zscore" and is_pooled

    @property
    def has_sd_of_average(self) -> bool:
        """Whether a z-score's SD is that of the average over trials."""
        is_chosen = self.baseline_sd == "average" and self.single_trial != "baseline"
        return self.mode == "zscore" and is_chosen

    @property
    def has_later_bias(self) -> bool:
        """Whether noise lies higher outside the baseline than within it.

        A baseline that is high by chance also makes the divisor large, so it lowers
        later values less than a low one raises them.
        """
        return self.mode != "db" and self.single_trial != "baseline"

    def for_testing(self) -> "Measure":
        """Give the measure with the pooled SD, which surrogate tests compare.

        The SD of a few averaged baseline values is so unsteady that it hides effects.
        """
        return replace(self, baseline_sd="pooled") if self.has_sd_of_average else self

    def normalise(self, power: Array, baseline: Array) -> Array:
        """Normalise each trial in place (Eqs. 7 and 9-11)."""
        if self.single_trial is None:
            return power
        mask = baseline if self.single_trial == "baseline" else np.ones_like(baseline)
        scale = masked_mean(power, mask)
        if self.mode == "zscore":
            power -= scale
            m = mask.sum(axis=-1)[..., None, None]
            scale = np.sqrt(_mean_square(power, mask) * m / (m - 1))
        power *= divide(np.ones_like(scale), scale)
        return power

    def combine(self, trials: Array) -> Array:
        """Average over trials (Eqs. 1, 8 and 12), keeping the axis."""
        if self.average == "median":  # a sort is several times faster than np.median
            n = trials.shape[-2]
            trials = np.sort(trials, axis=-2)[..., (n - 1) // 2 : n // 2 + 1, :]
        return trials.mean(axis=-2, keepdims=True)

    def combine_rows(self, table: Array, picks: Array) -> Array:
        """Average the rows of ``table`` that each row of ``picks`` lists."""
        if self.average == "mean":
            return row_means(picks, len(table), table.dtype) @ table
        slices = chunks(len(picks), 2**21 / (picks.shape[1] * table.shape[1]))
        return np.concatenate([self.combine(table[picks[i]])[:, 0] for i in slices])

    def moments(self, trials: Array, baseline: Array) -> Array:
        """Give each trial's baseline mean and mean square, as (..., trials, 2)."""
        columns = masked_mean(trials, baseline), _mean_square(trials, baseline)
        return np.concatenate(columns, axis=-1)

    def correct(
        self,
        average: Array,
        moments: Array,
        n: Array | int,
        baseline: Array,
        common: Array | None = None,
    ) -> Array:
        """Apply the classical correction (Eqs. 2-6) to averages of ``n`` trials.

        ``average`` is (..., averages, times), and ``moments`` holds the matching
        means over trials of :meth:`moments`. If another average gives a ``common``
        baseline, ``moments`` and ``n`` belong to that one.
        """
        reference = average if common is None else common
        baseline_mean = masked_mean(reference, baseline)
        change = average - baseline_mean
        if self.mode != "zscore":
            ratio = 1 + divide(change, baseline_mean)
            return ratio if self.mode == "ratio" else 10 * np.log10(ratio.clip(1e-30))
        centred = change if common is None else common - baseline_mean
        return divide(change, self.spread(centred, moments, n, baseline))

    def spread(
        self, change: Array, moments: Array, n: Array | int, baseline: Array
    ) -> Array:
        """Give the z-score's denominator (Eq. 4) for what :meth:`correct` takes."""
        if self.single_trial == "baseline":  # each trial is a z-score already
            return np.ones_like(change[..., :1])
        m = baseline.sum(axis=-1)[..., None, None]
        if self.baseline_sd == "average":
            variance = _mean_square(change, baseline) * m / (m - 1)
        else:
            variance = moments[..., 1:] - moments[..., :1] ** 2
            variance = variance * (n * m / np.maximum(n * m - 1, 1))
        return np.sqrt(variance.clip(0)).astype(change.dtype)

    def ersp(self, trials: Array, baseline: Array) -> Array:
        """Turn normalised trials into the (..., times) measure."""
        moments = self.moments(trials, baseline).mean(axis=-2, keepdims=True)
        n = trials.shape[-2]
        return self.correct(self.combine(trials), moments, n, baseline)[..., 0, :]

    def as_terms_of_mean(self, trials: Array) -> Array:
        """Give values whose mean equals :meth:`combine`, and is about as noisy.

        A trial moves a median by its side alone. Half the inverse density there is
        0.92 interquartile ranges, for normal as for exponential values.
        """
        if self.average == "mean":
            return trials
        ordered, last = np.sort(trials, axis=-2), trials.shape[-2] - 1

        def at(rank: float) -> Array:
            below, above = ordered[..., [floor(rank)], :], ordered[..., [ceil(rank)], :]
            return below + rank % 1 * (above - below)

        low, median, high = (at(last * q) for q in (0.25, 0.5, 0.75))
        return median + np.sign(trials - median) * (0.92 * (high - low))

    def jackknife_bias(self, trials: Array, baseline: Array, later: Array) -> Array:
        """Estimate the bias that noise has at ``later`` times, by omitting each trial.

        Those times are first brought to the baseline's power. The bias of an effect
        grows with it, and must not be subtracted from the times without one.
        """
        n, moments = trials.shape[-2], self.moments(trials, baseline)
        trials = self.as_terms_of_mean(trials)
        mean, weights = trials.mean(axis=-2), later / later.sum(axis=-1, keepdims=True)
        level = masked_mean(mean[..., None, :], baseline)
        if self.single_trial is None:
            factor = divide(np.broadcast_to(level[..., 0], mean.shape), mean)
            rest = trials @ (weights * np.where(baseline, 1, factor))[..., None]
        else:  # z-scored trials have no scale
            rest = trials @ weights[..., None]
            rest += level - rest.mean(axis=-2, keepdims=True)
        # The measure is linear in the later values, so their mean can stand for them.
        columns = baseline.any(axis=0)
        trials = np.concatenate([trials[..., columns], rest], axis=-1)
        baseline = np.pad(baseline[:, columns], [(0, 0), (0, 1)])
        means = [values.mean(axis=-2, keepdims=True) for values in (trials, moments)]
        others = [(n * m - v) / (n - 1) for m, v in zip(means, (trials, moments))]
        without_one = self.correct(others[0], others[1], n - 1, baseline)[..., -1]
        with_all = self.correct(means[0], means[1], n, baseline)[..., -1]
        return (n - 1) * (without_one - with_all).mean(axis=-1)

    def each_trial(self, trials: Array, baseline: Array) -> Array:
        """Correct normalised trials by the baseline of their mean, as in Fig. 3.

        Their mean is then the z-score or the ratio.
        """
        mean = self.combine(trials)
        baseline_mean = masked_mean(mean, baseline)
        if self.mode != "zscore":
            return 1 + divide(trials - baseline_mean, baseline_mean)
        moments = self.moments(trials, baseline).mean(axis=-2, keepdims=True)
        spread = self.spread(mean - baseline_mean, moments, trials.shape[-2], baseline)
        return divide(trials - baseline_mean, spread)
