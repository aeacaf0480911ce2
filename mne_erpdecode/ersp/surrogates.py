"""Surrogate tests of one channel's normalised (freqs, trials, times) power.

Each gives two-sided p-values and, to judge how far beyond all surrogates a point
lies, its distance from their mean in their SDs. All channels and frequencies share
the random draws, so a result does not depend on how the work is split.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from ..core.checks import Array
from ..core.parallel import chunks
from .measure import Measure
from .plan import Layout


def _distance(observed: Array, null: Array) -> Array:
    spread = null.std(axis=0)
    return np.abs(observed - null.mean(axis=0)) / np.where(spread > 0, spread, np.inf)


def _two_tails(n_above: Array, n_below: Array, n: int) -> Array:
    """Double the smaller tail, since the null of power is skewed."""
    return np.minimum(2 * (1 + np.minimum(n_above, n_below)) / (1 + n), 1)


def _means_of_rows(table: Array, picks: Array) -> Array:
    """Give ``table[picks].mean(axis=1)`` without gathering."""
    n, size = picks.shape
    weights = np.full(picks.size, 1 / size, dtype=table.dtype)
    starts = np.arange(0, picks.size + 1, size, dtype=picks.dtype)
    return sparse.csr_array((weights, picks.ravel(), starts), (n, len(table))) @ table


def average_rows(table: Array, picks: Array, measure: Measure) -> Array:
    """Give the mean or median of ``table[picks]`` over axis 1."""
    if measure.average == "mean":
        return _means_of_rows(table, picks)
    parts = chunks(len(picks), 2**21 / (picks.shape[1] * table.shape[1]))
    return np.concatenate([np.median(table[picks[part]], axis=1) for part in parts])


class _Test:
    #: The smallest p-value is this over (1 + surrogates).
    tails = 2

    def __init__(self, layout: Layout, n_trials: int, n: int, seed: int) -> None:
        self.layout, self.n_trials, self.n, self.seed = layout, n_trials, n, seed
        self._drawn: dict[int, Array] = {}

    def draws(self, size: int) -> Array:
        """Give the (surrogates, trials) random choices for this many time points."""
        if size not in self._drawn:
            self._drawn[size] = self._draw(
                size, np.random.default_rng([self.seed, size])
            )
        return self._drawn[size]

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def __call__(self, trials: Array) -> tuple[Array, Array]:
        p, distance = np.ones_like(trials[:, 0]), np.zeros_like(trials[:, 0])
        for f, clean in enumerate(self.layout.clean):
            baseline = self.layout.baseline[f, clean]
            p[f, clean], distance[f, clean] = self._one(trials[f][:, clean], baseline)
        return p, distance

    def _one(self, trials: Array, baseline: Array) -> tuple[Array, Array]:
        raise NotImplementedError


def _single_precision(values: Array) -> Array:
    """Rescale, so that powers in any unit and their squares fit in float32."""
    return (values / (np.abs(values).mean() or 1)).astype(np.float32)


class BaselineTest(_Test):
    """Permute the baseline values across time and trials."""

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        # Each permutation deals the values into one surrogate per baseline time.
        pool = np.arange(self.n_trials * size, dtype=np.int32)
        deals = [rng.permutation(pool) for _ in range(-(-self.n // size))]
        return np.reshape(deals, (-1, self.n_trials))[: self.n]

    def __call__(self, trials: Array) -> tuple[Array, Array]:
        """Test all frequencies that share their baseline samples at once."""
        measure = self.layout.measure
        observed = measure.combine(trials)[:, 0]
        p, distance = np.empty_like(observed), np.empty_like(observed)
        masks, kind = np.unique(self.layout.baseline, axis=0, return_inverse=True)
        for i, mask in enumerate(masks):
            rows, used = np.flatnonzero(kind == i), np.flatnonzero(mask)
            pool = trials[rows, :, used[0] : used[-1] + 1].reshape(len(rows), -1)
            nulls = average_rows(pool.T.copy(), self.draws(len(used)), measure)
            distance[rows] = _distance(observed[rows].T, nulls).T
            for f, null in zip(rows, np.sort(nulls.T, axis=1)):
                slack = 1e-12 * np.abs(observed[f])
                n_above = self.n - np.searchsorted(null, observed[f] - slack, "left")
                n_below = np.searchsorted(null, observed[f] + slack, "right")
                p[f] = _two_tails(n_above, n_below, self.n)
        return p, distance


class PolarityTest(_Test):
    """Invert the sign of random baseline-corrected trials."""

    tails = 1

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        return rng.integers(2, size=(self.n, self.n_trials), dtype=np.int32)

    def _one(self, trials: Array, baseline: Array) -> tuple[Array, Array]:
        measure, flips, n = self.layout.measure, self.draws(0), self.n_trials
        change = _single_precision(trials - measure.combine(trials)[0, baseline].mean())
        observed = measure.combine(change)[0]
        if measure.average == "mean":
            null = (1 - 2 * flips).astype(np.float32) / n @ change
        else:
            both = np.vstack([change, -change])
            null = average_rows(both, np.arange(n) + n * flips, measure)
        n_beyond = (np.abs(null) >= np.abs(observed) * (1 - 1e-5)).sum(axis=0)
        return (1 + n_beyond) / (1 + self.n), _distance(observed, null)


class ShiftTest(_Test):
    """Rotate each trial in time, and repeat the whole statistic."""

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        shifts = rng.integers(size, size=(self.n + 1, self.n_trials), dtype=np.int32)
        shifts[0] = 0  # the data themselves take the same path as the surrogates
        return shifts

    def _one(self, trials: Array, baseline: Array) -> tuple[Array, Array]:
        measure, (n, size) = self.layout.measure, trials.shape
        values, shifts = _single_precision(trials), self.draws(size)
        rotations = sliding_window_view(
            np.hstack([values, values[:, :-1]]), size, axis=1
        )
        average: Any = 0
        moments: Any = 0
        # A mean can be built from a few trials at a time; a median cannot.
        for part in chunks(n, 2**20 / size**2 if measure.average == "mean" else n):
            table = np.array(rotations[part], order="C").reshape(-1, size)
            if measure.single_trial == "baseline":
                measure.normalise(table, baseline)
            count = part.stop - part.start
            picks = shifts[:, part] + size * np.arange(count, dtype=np.int32)
            average += average_rows(table, picks, measure) * (count / n)
            if measure.mode == "zscore":
                moments += _means_of_rows(measure.moments(table, baseline), picks) * (
                    count / n
                )
        statistic = measure.correct(average, moments, n, baseline)
        observed, null = statistic[0], statistic[1:]
        n_above = (null >= observed - 1e-6).sum(axis=0)
        n_below = (null <= observed + 1e-6).sum(axis=0)
        return _two_tails(n_above, n_below, self.n), _distance(observed, null)


TESTS: dict[str, type[_Test]] = {
    "baseline": BaselineTest,
    "polarity": PolarityTest,
    "shift": ShiftTest,
}


def condition_differences(
    trials: Array, labelings: Array, measure: Measure, baseline: Array
) -> Array:
    """Give class 1's measure minus class 0's at one frequency, for each labeling."""
    moments, results = measure.moments(trials, baseline), []
    for label in (0, 1):
        member = labelings == label
        count = member.sum(axis=1, keepdims=True)
        weights = member / count
        if measure.average == "mean":
            average = weights @ trials
        else:
            average = np.array([np.median(trials[rows], axis=0) for rows in member])
        results.append(measure.correct(average, weights @ moments, count, baseline))
    return results[1] - results[0]
