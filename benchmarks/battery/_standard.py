"""The tests that a researcher would otherwise run, written out plainly."""

from functools import cache

import mne
import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

from ._subjects import INFO

_N = 199
NAMES = {
    "cluster": "free permutation, cluster",
    "max": "free permutation, max",
    "holm": "scipy, Bonferroni",
    "fdr": "scipy, FDR",
}


def kind_of(correction):
    """Give the standard counterpart of one of our corrections."""
    like = {"tfce": "cluster", "korn": "max", "bonferroni": "holm"}
    return "fdr" if correction.startswith("fdr") else like.get(correction, correction)


@cache
def _links(shape):
    """Pair the neighbouring points of a map."""
    first = shape[0]
    if shape[0] == INFO["nchan"] and len(shape) == 2:
        first = mne.channels.find_ch_adjacency(INFO, "eeg")[0]
    return sparse.triu(mne.stats.combine_adjacency(first, *shape[1:]), 1).nonzero()


def _masses(t, threshold, shape):
    """Give the largest cluster mass of each row of ``t``."""
    a, b = _links(shape)
    side = np.sign(t) * (abs(t) > threshold)
    row, link = np.nonzero((side[:, a] == side[:, b]) & (side[:, a] != 0))
    ends = row * t.shape[1] + a[link], row * t.shape[1] + b[link]
    graph = sparse.coo_array((np.ones(len(row)), ends), (t.size, t.size))
    labels = connected_components(graph, directed=False)[1]
    return np.bincount(labels, (t * side).ravel())[labels].reshape(t.shape).max(axis=1)


def smallest_p(t, df, kind, shape, tails=2):
    """Correct the first row of ``t``, which the other rows permute."""
    t = np.nan_to_num(t) if tails == 2 else np.nan_to_num(t).clip(0)
    if kind in ("holm", "fdr"):
        p = (tails * stats.t.sf(abs(t[0]), df)).clip(0, 1)
        return (
            p.min() * p.size
            if kind == "holm"
            else stats.false_discovery_control(p).min()
        )
    largest = abs(t).max(axis=1)
    if kind == "cluster" and t.shape[1] > 1:
        largest = _masses(t, stats.t.isf(0.05 / tails, df), shape)
    return np.mean(largest >= largest[0] - 1e-12)


def _t_of(r, df):
    return r * np.sqrt(df / (1 - r**2).clip(1e-12))


def one_sample(values, correction, rng, tails=2):
    """Test against 0 by t, or by flipping the subjects' signs."""
    n, flat = len(values), values.reshape(len(values), -1)
    signs = np.vstack([np.ones(n), rng.choice([-1, 1], (_N, n))])
    r = signs @ flat / np.sqrt(n * (flat**2).sum(axis=0)).clip(1e-300)
    return smallest_p(
        _t_of(r, n - 1), n - 1, kind_of(correction), values.shape[1:], tails
    )


def association(values, x, correction, rng, ranks=False):
    """Test a correlation, or with two values of ``x`` Student's t, by shuffling."""
    n, flat = len(values), values.reshape(len(values), -1)
    if ranks:
        flat, x = stats.rankdata(flat, axis=0), stats.rankdata(x)
    orders = np.vstack([x, rng.permuted(np.tile(x, (_N, 1)), axis=1)])
    r = stats.zscore(orders, axis=1) @ stats.zscore(flat) / n
    return smallest_p(_t_of(r, n - 2), n - 2, kind_of(correction), values.shape[1:])


def two_samples(a, b, correction, rng):
    """Test by Welch's t, or by shuffling the groups."""
    if (kind := kind_of(correction)) in ("holm", "fdr"):
        test = stats.ttest_ind(a, b, equal_var=False)
        return smallest_p(test.statistic.reshape(1, -1), test.df.ravel(), kind, ())
    x = np.repeat([0.0, 1.0], [len(a), len(b)])
    return association(np.concatenate([a, b]), x, correction, rng)
