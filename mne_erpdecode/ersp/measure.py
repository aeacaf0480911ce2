"""The nine ERSP measures. Equation numbers are the paper's."""

from dataclasses import dataclass

import numpy as np

from ..core.checks import Array, check_option

UNITS = {"zscore": "z", "ratio": "ratio to baseline", "db": "dB"}


def _divide(values: Array, by: Array) -> Array:
    """Divide, giving 0 where there is nothing to divide by, as on a flat channel."""
    return values / np.where(by > 0, by, np.inf)


def _masked_mean(values: Array, mask: Array) -> Array:
    """Average over the last axis where ``mask`` holds; the axis is kept."""
    weights = (mask / mask.sum(axis=-1, keepdims=True)).astype(values.dtype)
    return values @ weights[..., None]


def _mean_square(values: Array, mask: Array) -> Array:
    """Like :func:`_masked_mean` of the squares, but reading only what is needed."""
    if mask.all():
        return np.vecdot(values, values)[..., None] / values.shape[-1]
    first, last = np.nonzero(mask)[-1].min(), np.nonzero(mask)[-1].max()
    return _masked_mean(values[..., first : last + 1] ** 2, mask[..., first : last + 1])


@dataclass
class Measure:
    """One way from single-trial power to an ERSP.

    Power is (..., trials, times), and ``baseline`` a (..., times) mask; a leading
    axis, if any, is frequency.
    """

    mode: str
    single_trial: str | None
    baseline_sd: str
    average: str

    def __post_init__(self) -> None:
        check_option("mode", self.mode, UNITS)
        check_option("single_trial", self.single_trial, (None, "baseline", "full"))
        check_option("baseline_sd", self.baseline_sd, ("pooled", "average"))
        check_option("average", self.average, ("mean", "median"))

    @property
    def min_baseline(self) -> int:
        """The fewest baseline samples for which this measure is defined."""
        over_time = self.single_trial == "baseline" or self.baseline_sd == "average"
        return 2 if self.mode == "zscore" and over_time else 1

    def normalise(self, power: Array, baseline: Array) -> Array:
        """Normalise each trial in place (Eqs. 7 and 9-11)."""
        if self.single_trial is None:
            return power
        mask = baseline if self.single_trial == "baseline" else np.ones_like(baseline)
        scale = _masked_mean(power, mask)
        if self.mode == "zscore":
            power -= scale
            m = mask.sum(axis=-1)[..., None, None]
            scale = np.sqrt(_mean_square(power, mask) * m / (m - 1))
        power *= _divide(np.ones_like(scale), scale)
        return power

    def combine(self, trials: Array) -> Array:
        """Average over trials (Eqs. 1, 8 and 12), keeping the axis."""
        average = np.mean if self.average == "mean" else np.median
        return average(trials, axis=-2, keepdims=True)

    def moments(self, trials: Array, baseline: Array) -> Array:
        """Give each trial's baseline mean and mean square, as (..., trials, 2)."""
        both = _masked_mean(trials, baseline), _mean_square(trials, baseline)
        return np.concatenate(both, axis=-1)

    def correct(
        self, average: Array, moments: Array, n: Array | int, baseline: Array
    ) -> Array:
        """Apply the classical correction (Eqs. 2-6) to averages of ``n`` trials.

        ``average`` is (..., averages, times), and ``moments`` holds the matching
        means over trials of :meth:`moments`.
        """
        level = _masked_mean(average, baseline)
        change = average - level
        if self.mode != "zscore":
            ratio = 1 + _divide(change, level)
            return ratio if self.mode == "ratio" else 10 * np.log10(ratio.clip(1e-30))
        if self.single_trial == "baseline":
            return change
        m = baseline.sum(axis=-1)[..., None, None]
        if self.baseline_sd == "average":
            variance = _mean_square(change, baseline) * m / (m - 1)
        else:
            variance = moments[..., 1:] - moments[..., :1] ** 2
            variance = variance * (n * m / np.maximum(n * m - 1, 1))
        return _divide(change, np.sqrt(variance.clip(0)).astype(change.dtype))

    def ersp(self, trials: Array, baseline: Array) -> Array:
        """Turn normalised trials into the (..., times) measure."""
        moments = self.moments(trials, baseline).mean(axis=-2, keepdims=True)
        n = trials.shape[-2]
        return self.correct(self.combine(trials), moments, n, baseline)[..., 0, :]
