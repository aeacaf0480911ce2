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

#: Bundles of trials, sums of each, and about how many surrogates share those.
_BUNDLES, _SUMS, _SHARING = 8, 128, 2048
_LONGEST = 2**13  # time points, for which the sums take 100 MB
_CHUNK = 2**19  # values


def _rotations(rows: Array) -> Array:
    """View (rows, times) as (rows, shifts, times)."""
    doubled = np.concatenate([rows, rows[:, :-1]], axis=1)
    return sliding_window_view(doubled, rows.shape[1], axis=1)


def _rotated_means(values: Array, baseline: Array) -> Array:
    """Give each trial's baseline mean at every shift."""
    size, weights = len(baseline), (baseline / baseline.sum()).astype(values.dtype)
    if size <= 512:  # a product beats an FFT of awkward length
        return values @ _rotations(weights[None])[0, -np.arange(size)].T
    return fft.irfft(fft.rfft(values) * fft.rfft(weights).conj(), size)


class _Shared(NamedTuple):
    """Surrogates that draw on the same partial sums."""

    shifts: Array  #: (sums, trials)
    picks: Array  #: (bundles, surrogates) which sum is taken
    turns: Array  #: (bundles, surrogates) how far it is rotated


class Rotations:
    """Random shifts for trials of one length. The first leaves them as they are."""

    def __init__(
        self, measure: Measure, shape: tuple[int, int], n_surrogates: int, seed: int
    ) -> None:
        self.measure, (n_trials, self.size), n = measure, shape, 1 + n_surrogates
        rng = np.random.default_rng([seed, self.size])
        self._shared: list[_Shared] = []
        linear = measure.average == "mean" and measure.single_trial != "baseline"
        pays = 1.5 * (_SUMS * n_trials + n * _BUNDLES) < n * n_trials
        if linear and pays and self.size <= _LONGEST:
            self.shifts = self._draw_shared(n, n_trials, rng)
        else:
            self.shifts = rng.integers(self.size, size=(n, n_trials), dtype=np.int32)
            self.shifts[0] = 0

    def _draw_shared(self, n: int, n_trials: int, rng: np.random.Generator) -> Array:
        """Draw the shared sums, and give the (surrogates, trials) shifts they make."""
        self._bundle = bundle = np.arange(n_trials) * _BUNDLES // n_trials
        # Every draw joins a pool at random. The data's own pool comes first.
        pools = rng.integers(-(-n // _SHARING), size=n)
        counts = np.roll(np.bincount(pools), -pools[0])
        shifts = np.empty((n, n_trials), dtype=np.int32)
        for count, end in zip(counts, counts.cumsum()):
            own = _Shared(
                rng.integers(self.size, size=(_SUMS, n_trials)),
                rng.integers(_SUMS, size=(_BUNDLES, count)),
                rng.integers(self.size, size=(_BUNDLES, count)),
            )
            if not self._shared:
                own.shifts[0] = own.picks[:, 0] = own.turns[:, 0] = 0
            self._shared.append(own)
            taken = own.shifts[own.picks[bundle].T, np.arange(n_trials)]
            shifts[end - count : end] = (taken + own.turns[bundle].T) % self.size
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
                each = _rotated_means(trials**power, baseline)
                pooled[:, power - 1] = self._over_trials @ each.ravel()
        source = self._means(trials) if self._shared else self._any(trials, baseline)
        for averages in source:
            moments = pooled[done : done + len(averages)]
            done += len(averages)
            if measure.pools_baseline and measure.average == "mean":
                moments[:, :1] = masked_mean(averages, baseline)
            yield measure.correct(averages, moments, len(trials), baseline)

    def _means(self, trials: Array) -> Iterator[Array]:
        rotations = _rotations(trials / len(trials))
        for shifts, picks, turns in self._shared:
            sums = np.zeros((_BUNDLES, _SUMS, self.size), dtype=np.float32)
            for bundle in range(_BUNDLES):
                members = np.flatnonzero(self._bundle == bundle)
                for part in chunks(len(members), _CHUNK / sums[0].size):
                    rows = members[part]
                    sums[bundle] += rotations[rows[:, None], shifts.T[rows]].sum(axis=0)
            table = _rotations(sums.reshape(-1, self.size))
            for part in chunks(picks.shape[1], _CHUNK / self.size):
                means = table[picks[0, part], turns[0, part]]
                for b in range(1, _BUNDLES):
                    means += table[b * _SUMS + picks[b, part], turns[b, part]]
                yield means

    def _any(self, trials: Array, baseline: Array) -> Iterator[Array]:
        """Average rotated copies, each normalised anew if its baseline matters."""
        measure, rotations = self.measure, _rotations(trials)
        if measure.single_trial == "baseline":
            offsets, gains = self._normalisers(trials.astype(float), baseline)
        for part in chunks(len(self.shifts), _CHUNK / trials.size):
            picked = np.arange(len(trials)), self.shifts[part]
            copies = rotations[picked]
            if measure.single_trial == "baseline":
                if measure.mode == "zscore":
                    copies -= offsets[picked]
                copies *= gains[picked]
            yield measure.combine(copies)[:, 0]

    def _normalisers(self, trials: Array, baseline: Array) -> Array:
        """Give the (trials, shifts, 1) offsets and gains of Eqs. 7 and 11."""
        mean, square = (_rotated_means(x, baseline) for x in (trials, trials**2))
        least = 1e-12 * square.max(axis=1, keepdims=True)  # anything less is rounding
        scale = mean * (square > least)
        if self.measure.mode == "zscore":
            m, variance = baseline.sum(), square - mean**2
            scale = np.sqrt(variance * (variance > least) * m / (m - 1))
        return np.array([mean, divide(np.ones(()), scale)], np.float32)[..., None]
