"""The tests that a researcher would otherwise run, written out plainly.

Each takes values shaped (subjects or trials, channels, ...), and gives the smallest
corrected p-value of the map.
"""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from scipy import linalg, sparse, stats
from scipy.sparse.csgraph import connected_components

from .data import CHANNELS, info

N_PERMUTATIONS = 99


def dummies(values):
    """Give a column of ones and zeros for each distinct value."""
    return (values[:, None] == np.unique(values)).astype(float)


@cache
def channel_adjacency(n_channels):
    """Give MNE's neighbours, as a (matrix, names) pair."""
    if n_channels < 4:
        matrix = sparse.csr_array(np.ones((n_channels, n_channels)))
        return matrix, CHANNELS[:n_channels]
    return mne.channels.find_ch_adjacency(info(n_channels), "eeg")


@cache
def _links(shape, has_channels):
    """Pair the neighbouring points of a map."""
    first = channel_adjacency(shape[0])[0] if has_channels else shape[0]
    return sparse.triu(mne.stats.combine_adjacency(first, *shape[1:]), 1).nonzero()


@dataclass(frozen=True)
class Standard:
    """The usual counterpart of one of our corrections, and the tests that use it."""

    rng: np.random.Generator
    correction: str | None
    tails: int = 2
    cluster_alpha: float = 0.05
    has_channels: bool = True
    shifts: bool = False  #: whether trials are shifted circularly, in place of shuffled
    runs: np.ndarray | None = None  #: each trial's run, within which it is shifted

    def one_sample(self, values, test="t"):
        """Test against 0 by t, Yuen's t or the signs, flipping the subjects' signs."""
        n, flat = len(values), values.reshape(len(values), -1)
        signs = np.vstack([np.ones(n), self.rng.choice([-1, 1], (N_PERMUTATIONS, n))])
        flipped = signs[..., None] * (np.sign(flat) if test == "sign" else flat)
        mean, variance, df = _trimmed(flipped, 0.2 if test == "yuen" else 0)
        t = mean / np.sqrt(variance).clip(1e-300)
        if test == "sign":
            above = np.sum(flipped > 0, axis=1)
            t = np.sign(mean) * stats.t.isf(
                stats.binom.sf(np.maximum(above, n - above) - 1, n, 0.5).clip(max=0.5),
                df,
            )
        return self.smallest_p(t, df, values.shape[1:])

    def two_samples(self, a, b, test="t"):
        """Test b minus a by Welch's or Yuen's t, shuffling the groups."""
        flat = np.concatenate([a, b]).reshape(len(a) + len(b), -1)
        shuffled = flat[self._orders(len(flat))]
        (mean_a, var_a, df_a), (mean_b, var_b, df_b) = (
            _trimmed(part, 0.2 if test == "yuen" else 0)
            for part in np.split(shuffled, [len(a)], axis=1)
        )
        total = (var_a + var_b).clip(1e-100)
        df = (total**2 / (var_a**2 / df_a + var_b**2 / df_b).clip(1e-300))[0].clip(1)
        return self.smallest_p((mean_b - mean_a) / np.sqrt(total), df, a.shape[1:])

    def linear(self, values, tested, others):
        """Test columns of a linear model by t or F, permuting the others' residuals."""
        n, flat = len(values), values.reshape(len(values), -1)
        known = linalg.orth(np.column_stack(others))
        tested = np.reshape(tested, (n, -1))
        basis = linalg.orth(tested - known @ (known.T @ tested), 1e-8)
        k, df = basis.shape[1], n - known.shape[1] - basis.shape[1]
        if not k or df < 1:
            return np.nan
        shuffled = (flat - known @ (known.T @ flat))[self._orders(n)]
        fitted = np.sign(basis.T @ tested[:, :1]) * (basis.T @ shuffled)
        explained = (fitted**2).sum(axis=1)
        rest = (shuffled**2).sum(axis=1) - ((known.T @ shuffled) ** 2).sum(axis=1)
        F = explained / k / ((rest - explained) / df).clip(1e-300)
        if k == 1:
            t = np.sign(fitted[:, 0]) * np.sqrt(F)
        else:  # the t that has the same two-sided p-value
            t = stats.t.isf(stats.f.sf(F, k, df).clip(1e-100) / 2, df)
        return self.smallest_p(t, df, values.shape[1:])

    def smallest_p(self, t, df, shape):
        """Correct the first row of ``t``, which the other rows permute."""
        t = t if self.tails == 2 else t.clip(0)
        if self.correction not in ("max", "cluster", "tfce"):
            if self.shifts:  # one point's shifts are too few, so all are pooled
                reached = abs(t)[..., None] >= abs(t[0]) - 1e-12
                return self.adjusted(reached.mean(axis=(0, 1)))
            return self.adjusted((self.tails * stats.t.sf(abs(t[0]), df)).clip(0, 1))
        largest = abs(t).max(axis=1)
        if self.correction != "max" and t.shape[1] > 1:
            threshold = stats.t.isf(self.cluster_alpha / self.tails, df)
            largest = _masses(t, threshold, _links(shape, self.has_channels))
        return np.mean(largest >= largest[0] - 1e-12)

    def adjusted(self, p):
        """Correct by FDR, or else as Bonferroni does."""
        if self.correction == "fdr":
            return stats.false_discovery_control(p, axis=None).min()
        return p.min() * p.size

    def _orders(self, n):
        if self.shifts and not np.any(self.runs):
            return (np.arange(n) + np.arange(n)[:, None]) % n
        orders = np.tile(np.arange(n), (1 + N_PERMUTATIONS, 1))
        if not self.shifts:
            orders[1:] = self.rng.permuted(orders[1:], axis=1)
            return orders
        for run in np.unique(self.runs):
            rows = np.flatnonzero(self.runs == run)
            shifts = self.rng.integers(len(rows), size=(N_PERMUTATIONS, 1))
            orders[1:, rows] = rows[(np.arange(len(rows)) + shifts) % len(rows)]
        return orders


def _trimmed(values, trim):
    """Give the trimmed mean over axis 1, its variance, and the degrees of freedom."""
    n = values.shape[1]
    cut = int(trim * n)
    kept = np.sort(values, axis=1)[:, cut : n - cut] if cut else values
    if cut:
        values = values.clip(kept[:, :1], kept[:, -1:])
    h = n - 2 * cut
    return kept.mean(axis=1), n * values.var(axis=1) / (h * (h - 1)), h - 1


def _masses(t, threshold, links):
    """Give the largest cluster mass of each row of ``t``."""
    a, b = links
    side = np.sign(t) * (abs(t) > threshold)
    row, link = np.nonzero((side[:, a] == side[:, b]) & (side[:, a] != 0))
    ends = row * t.shape[1] + a[link], row * t.shape[1] + b[link]
    graph = sparse.coo_array((np.ones(len(row)), ends), (t.size, t.size))
    labels = connected_components(graph, directed=False)[1]
    return np.bincount(labels, (t * side).ravel())[labels].reshape(t.shape).max(axis=1)
