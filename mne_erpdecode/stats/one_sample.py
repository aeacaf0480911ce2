"""One-sample tests over subjects, and their permutation corrections.

Differences are (subjects, ...). ``tail`` is 1 for "above zero", -1 for "below" and
0 for either.
"""

from functools import partial
from typing import Any

import mne
import numpy as np
from scipy import stats

from ..core.checks import Array
from ..core.parallel import chunks
from .clusters import p_from_maxima


def degrees_of_freedom(n: int, trim: float) -> int:
    """Give those of the t statistic after trimming."""
    return n - 2 * int(trim * n) - 1


def t_statistic(differences: Array, trim: float) -> Array:
    """Give Student's t or, with ``trim``, Yuen's t of the trimmed mean."""
    n, cut = len(differences), int(trim * len(differences))
    kept = n - 2 * cut
    middle = winsorised = differences
    if cut:
        middle = np.sort(differences, axis=0)[cut:-cut]
        winsorised = np.clip(differences, middle[0], middle[-1])
    mean = middle.mean(axis=0)
    error = np.sqrt(winsorised.var(axis=0) * n / (kept * (kept - 1)))
    # Identical values, such as perfect scores, give a huge but finite t.
    error = np.maximum(error, 1e-9 * np.abs(mean))
    return mean / np.where(error > 0, error, 1)


def _directed(t: Array, tail: int) -> Array:
    return t * tail if tail else np.abs(t)


def t_p_values(t: Array, dof: int, tail: int) -> Array:
    """Give the parametric p-values."""
    return stats.t.sf(_directed(t, tail), dof) * (1 if tail else 2)


def _sign_flips(n: int, n_permutations: int, seed: int) -> Array:
    """Give random sign flips, or all but the identity if there are no more."""
    if 2**n - 1 <= n_permutations:
        return 1 - 2 * (np.arange(1, 2**n)[:, None] >> np.arange(n) & 1)
    return np.random.default_rng(seed).choice([-1, 1], (n_permutations, n))


def max_statistic(
    differences: Array,
    trim: float,
    tail: int,
    n_false: int,
    n_permutations: int,
    seed: int,
) -> Array:
    """Correct by the largest null statistic, or the next ones to allow ``n_false``.

    The latter bounds the chance of more than ``n_false`` false discoveries (Korn et
    al., 2004).
    """
    flat = differences.reshape(len(differences), -1)
    flips, rank = _sign_flips(len(flat), n_permutations, seed), -1 - n_false
    if n_false >= flat.shape[1]:
        raise ValueError(
            f"n_false={n_false} allows all {flat.shape[1]} tests to be false. Lower it."
        )
    maxima = np.empty(len(flips))
    for part in chunks(len(flips), 2**20 / flat.size):
        null = _directed(
            t_statistic(flips[part].T[..., None] * flat[:, None], trim), tail
        )
        maxima[part] = np.partition(null, rank, axis=1)[:, rank]
    return p_from_maxima(_directed(t_statistic(differences, trim), tail), maxima)


def cluster_test(
    differences: Array,
    trim: float,
    tail: int,
    adjacency: Any,
    cluster_alpha: float,
    n_permutations: int,
    seed: int,
) -> Array:
    """Give each point the p-value of its cluster, or 1, by MNE's cluster-mass test."""
    flat = differences.reshape(len(differences), -1) * (tail or 1)
    dof = degrees_of_freedom(len(flat), trim)
    threshold = stats.t.isf(cluster_alpha / (1 if tail else 2), dof)
    p = np.ones(flat.shape[1])
    if (_directed(t_statistic(flat, trim), abs(tail)) > threshold).any():
        _, clusters, cluster_p, _ = mne.stats.permutation_cluster_1samp_test(
            flat,
            threshold,
            n_permutations + 1,  # MNE counts the observed data as one
            abs(tail),
            partial(t_statistic, trim=trim),
            adjacency,
            seed=seed,
            buffer_size=None,
            verbose=False,
        )
        for cluster, value in zip(clusters, cluster_p):
            p[cluster] = value
    return p.reshape(differences.shape[1:])
