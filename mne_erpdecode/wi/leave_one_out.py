"""Exact leave-one-out without refitting.

Leaving a trial out changes only its own class's mean and variance, by a known
amount. A bound on the information then rules out most coefficients for every
fold at once, and the rest are ranked per fold exactly as a refit would.
"""

import numpy as np

from ..core.checks import Array
from ..core.parallel import chunks
from . import bayes
from .classifier import WIClassifier
from .information import (
    RESOLUTION,
    analytic_information,
    class_moments,
    information_bound,
    merit,
)


class LeaveOneOut:
    """Leave-one-out of a :class:`WIClassifier`, for any labels of fixed features."""

    def __init__(self, features: Array, model: WIClassifier) -> None:
        self.features, self.model = features, model
        self.n_coefs = min(int(model.n_coefs), features.shape[1])
        self.centred = features - features[0]
        self.centred -= self.centred.mean(axis=0)
        self.max_abs = np.maximum(self.centred.max(axis=0), -self.centred.min(axis=0))

    def __call__(self, y: Array) -> tuple[Array, Array, Array]:
        """Give each trial's class scores and selected features.

        The third output marks trials that hold nearly all of some variance. Subtracting
        their share leaves mostly rounding error, so their folds must be refitted.
        """
        effect_sizes, bounds = self._screen(y)
        n_promising = min(2 * self.n_coefs, len(effect_sizes))
        promising = np.argpartition(-effect_sizes, n_promising - 1)[:n_promising]
        _, merits, _ = self._select_per_fold(promising, y)
        least_information = (np.floor(merits.min()) - 2) * RESOLUTION
        candidates = np.flatnonzero(bounds >= least_information)
        selected, _, is_unstable = self._select_per_fold(candidates, y)

        used, column = np.unique(selected, return_inverse=True)
        all_means, all_variances = class_moments(self.features[:, used], y)
        values = np.take_along_axis(self.features, selected, axis=1)
        column = column.reshape(selected.shape)
        means, variances, counts = _moments_without_each_trial(
            values, y, all_means[:, column], all_variances[:, column]
        )
        precision = bayes.precisions(means, variances, counts, self.model.variance)
        return bayes.class_scores(values, means, precision), selected, is_unstable

    def _screen(self, y: Array) -> tuple[Array, Array]:
        """Give each feature's effect size, and a bound on its information."""
        n = np.bincount(y)[:, None]
        weights = np.eye(len(n))[y].T / n
        means = weights @ self.centred
        squares = np.zeros_like(means)
        for rows in chunks(len(y), 2**17 / len(self.max_abs)):
            squares += weights[:, rows] @ self.centred[rows] ** 2
        rounding = 1e-10 * self.max_abs**2
        variances = squares - means**2
        step = (self.max_abs + np.abs(means)) / (n - 1)  # the most a mean can move
        deviation = means.std(axis=0)
        between = (deviation + step.max(axis=0) * np.sqrt(len(n) - 1) / len(n)) ** 2
        bounds = []
        for k in range(len(n)):
            largest, smallest = variances + rounding, variances - rounding
            largest[k] *= n[k] / (n[k] - 1)
            smallest[k] = smallest[k] * n[k] / (n[k] - 1) - n[k] * step[k] ** 2
            size = self.model.subaverage_size
            bounds.append(information_bound(between, largest, smallest, size))
        total = variances.mean(axis=0) + rounding
        return deviation**2 / np.where(total > 0, total, 1), np.max(bounds, axis=0)

    def _select_per_fold(self, columns: Array, y: Array) -> tuple[Array, Array, Array]:
        """Find the best of these features in each fold, and their merits."""
        best, merits = np.empty((len(y), 0), dtype=int), np.empty((len(y), 0))
        is_unstable = np.zeros(len(y), dtype=bool)
        for chunk in chunks(len(columns), max(2**14 / len(y), self.n_coefs)):
            values = self.features[:, columns[chunk]]
            all_means, all_variances = class_moments(values, y)
            means, variances, _ = _moments_without_each_trial(
                values, y, all_means[:, None], all_variances[:, None]
            )
            is_unstable |= (variances < 1e-6 * all_variances[:, None]).any(axis=(0, 2))
            bits = analytic_information(means, variances, *self.model._averaging)
            merits = np.hstack([merits, merit(bits, means, variances)])
            best = np.hstack([best, np.broadcast_to(columns[chunk], bits.shape)])
            top = np.argpartition(-merits, self.n_coefs - 1, axis=1)[:, : self.n_coefs]
            best, merits = (np.take_along_axis(a, top, 1) for a in (best, merits))
        return best, merits, is_unstable


def _moments_without_each_trial(
    values: Array, y: Array, means: Array, variances: Array
) -> tuple[Array, Array, Array]:
    """Take each trial out of its class; all results are (classes, trials, ...)."""
    n = np.bincount(y)[:, None, None]
    is_member = (np.arange(len(n))[:, None] == y)[:, :, None]
    counts = n - is_member
    step = np.where(is_member, values - means, 0) / counts
    return means - step, (variances * (n / counts) - n * step**2).clip(0), counts
