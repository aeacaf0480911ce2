"""The measure of trials that are each rotated in time, for many draws of the shifts.

Adding up every trial for every surrogate is most of the work, so surrogates of a mean
share partial sums. The trials are cut into a few bundles, and each bundle is summed
under many independent sets of shifts. A surrogate takes one of these sums from each
bundle, and rotates it again as a whole.

Each surrogate's shifts are still uniform and independent over trials. The data count as
one of the draws, with every shift measured from theirs, so data and surrogates are
exchangeable and the test is exact.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, sparse

from ..core.checks import Array
from ..core.parallel import chunks
from .measure import Measure, divide, masked_mean, row_means

_N_BUNDLES, _N_SUMS = 8, 128  # bundles of trials, and partial sums of each bundle
_POOL_SIZE = 2048  # about how many surrogates share one set of sums
_MAX_TIMES = 2**13  # for so many time points, the sums take 100 MB
_CHUNK = 2**19  # values


def _all_rotations(rows: Array) -> Array:
    """View (rows, times) as (rows, shifts, times)."""
    doubled = np.concatenate([rows, rows[:, :-1]], axis=1)
    return sliding_window_view(doubled, rows.shape[1], axis=1)


def _rotated_means(values: Array, baseline: Array) -> Array:
    """Give each trial's baseline mean at every shift."""
    size, weights = len(baseline), (baseline / baseline.sum()).astype(values.dtype)
    if size <= 512:  # a product beats an FFT of awkward length
        return values @ _all_rotations(weights[None])[0, -np.arange(size)].T
    return fft.irfft(fft.rfft(values) * fft.rfft(weights).conj(), size)


class _Pool(NamedTuple):
    """Surrogates that draw on the same partial sums."""

    shifts: Array  #: (sums, trials)
    picks: Array  #: (bundles, surrogates) which sum is taken
    turns: Array  #: (bundles, surrogates) how far it is rotated


class Rotations:
    """Random shifts for trials of one length. The first leaves them as they are."""

    def __init__(
        self, measure: Measure, shape: tuple[int, int], n_surrogates: int, seed: int
    ) -> None:
        self.measure, n = measure, 1 + n_surrogates
        n_trials, self.size = shape
        rng = np.random.default_rng([seed, self.size])
        self._pools: list[_Pool] = []
        is_linear = measure.average == "mean" and measure.single_trial != "baseline"
        is_faster = 1.5 * (_N_SUMS * n_trials + n * _N_BUNDLES) < n * n_trials
        if is_linear and is_faster and self.size <= _MAX_TIMES:
            self.shifts = self._draw_pools(n, n_trials, rng)
        else:
            self.shifts = rng.integers(self.size, size=(n, n_trials), dtype=np.int32)
            self.shifts[0] = 0

    def _draw_pools(self, n: int, n_trials: int, rng: np.random.Generator) -> Array:
        """Draw the shared sums, and give the (surrogates, trials) shifts they make."""
        self._bundle = bundle = np.arange(n_trials) * _N_BUNDLES // n_trials
        # Every draw joins a pool at random. The data's own pool comes first.
        joined = rng.integers(-(-n // _POOL_SIZE), size=n)
        counts = np.roll(np.bincount(joined), -joined[0])
        shifts = np.empty((n, n_trials), dtype=np.int32)
        for count, end in zip(counts, counts.cumsum()):
            pool = _Pool(
                rng.integers(self.size, size=(_N_SUMS, n_trials)),
                rng.integers(_N_SUMS, size=(_N_BUNDLES, count)),
                rng.integers(self.size, size=(_N_BUNDLES, count)),
            )
            if not self._pools:
                pool.shifts[0] = pool.picks[:, 0] = pool.turns[:, 0] = 0
            self._pools.append(pool)
            of_sums = pool.shifts[pool.picks[bundle].T, np.arange(n_trials)]
            shifts[end - count : end] = (of_sums + pool.turns[bundle].T) % self.size
        return shifts

    @cached_property
    def _over_trials(self) -> sparse.csr_array:
        """The matrix that averages flat (trials, shifts) values for each surrogate."""
        n_trials = self.shifts.shape[1]
        rows = self.shifts + self.size * np.arange(n_trials, dtype=np.int32)
        return row_means(rows, n_trials * self.size, np.float32)

    def __call__(self, trials: Array, baseline: Array) -> Iterator[Array]:
        """Yield the (surrogates, times) measure of float32 trials, in pieces."""
        measure, done = self.measure, 0
        n_pooled = len(self.shifts) if measure.pools_baseline else 0
        pooled = np.zeros((n_pooled, 2), np.float32)
        if measure.pools_baseline:
            # For a mean over trials, the first moment comes cheaper from its result.
            for power in (2,) if measure.average == "mean" else (1, 2):
                trial_means = _rotated_means(trials**power, baseline)
                pooled[:, power - 1] = self._over_trials @ trial_means.ravel()
        if self._pools:
            pieces = self._means_from_shared_sums(trials)
        else:
            pieces = self._rotated_averages(trials, baseline)
        for averages in pieces:
            moments = pooled[done : done + len(averages)]
            done += len(averages)
            if measure.pools_baseline and measure.average == "mean":
                moments[:, :1] = masked_mean(averages, baseline)
            yield measure.correct(averages, moments, len(trials), baseline)

    def _means_from_shared_sums(self, trials: Array) -> Iterator[Array]:
        rotations = _all_rotations(trials / len(trials))
        for shifts, picks, turns in self._pools:
            sums = np.zeros((_N_BUNDLES, _N_SUMS, self.size), dtype=np.float32)
            for bundle in range(_N_BUNDLES):
                members = np.flatnonzero(self._bundle == bundle)
                for chunk in chunks(len(members), _CHUNK / sums[0].size):
                    rows = members[chunk]
                    sums[bundle] += rotations[rows[:, None], shifts.T[rows]].sum(axis=0)
            table = _all_rotations(sums.reshape(-1, self.size))
            for chunk in chunks(picks.shape[1], _CHUNK / self.size):
                means = table[picks[0, chunk], turns[0, chunk]]
                for b in range(1, _N_BUNDLES):
                    means += table[b * _N_SUMS + picks[b, chunk], turns[b, chunk]]
                yield means

    def _rotated_averages(self, trials: Array, baseline: Array) -> Iterator[Array]:
        """Average rotated copies, each normalised anew if its baseline matters."""
        measure, rotations = self.measure, _all_rotations(trials)
        if measure.single_trial == "baseline":
            offsets, gains = self._normalisers(trials.astype(float), baseline)
        for chunk in chunks(len(self.shifts), _CHUNK / trials.size):
            picked = np.arange(len(trials)), self.shifts[chunk]
            copies = rotations[picked]
            if measure.single_trial == "baseline":
                if measure.mode == "zscore":
                    copies -= offsets[picked]
                copies *= gains[picked]
            yield measure.combine(copies)[:, 0]

    def _normalisers(self, trials: Array, baseline: Array) -> Array:
        """Give the (trials, shifts, 1) offsets and gains of Eqs. 7 and 11."""
        mean, square = (_rotated_means(x, baseline) for x in (trials, trials**2))
        rounding = 1e-12 * square.max(axis=1, keepdims=True)
        scale = mean * (square > rounding)
        if self.measure.mode == "zscore":
            m, variance = baseline.sum(), square - mean**2
            scale = np.sqrt(variance * (variance > rounding) * m / (m - 1))
        return np.array([mean, divide(np.ones(()), scale)], np.float32)[..., None]
