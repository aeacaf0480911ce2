"""From mixtures to decisions. Equation numbers are the paper's.

Topographies are (trials, times, channels). A design is their expansion to (trials,
times, terms), in which a map's log density is linear; see ``mixture.design``.
"""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import log_softmax

from ..core.checks import Array
from ..core.parallel import chunks
from .mixture import Mixture, design, fit_mixtures

Latencies: TypeAlias = Literal["bayes_factor", "top"]


def topographies(data: Array, types: Array) -> Array:
    """Normalise (trials, channels, times) data, one channel type at a time.

    EEG is average-referenced. Each map is divided by its global field power, or left
    zero if it has none.
    """
    maps = np.empty((len(data), data.shape[2], len(types)), dtype=np.float32)
    for rows in chunks(len(data), 2**18 / data[0].size):
        for kind in np.unique(types):
            values = data[rows][:, types == kind]
            # What referencing leaves of a uniform map is rounding error, not a shape.
            rounding = 1e-10 * np.abs(values).max(axis=1, keepdims=True)
            if kind == "eeg":
                values -= values.mean(axis=1, keepdims=True)
            gfp = np.sqrt((values**2).mean(axis=1, keepdims=True))
            values /= np.where(gfp > rounding, gfp, np.inf)
            maps[rows, :, types == kind] = values.transpose(0, 2, 1)
    return maps


def expand(maps: Array) -> Array:
    """Give the design, with all zeros for a flat map, which is no evidence."""
    expanded = design(maps)
    expanded[..., -1] = maps.any(axis=2)
    return expanded


def fit_class(
    expanded: Array, sizes: list[int], seed: int
) -> tuple[list[Mixture], list[Array]]:
    """Fit a class's mixtures, and choose each one's map per latency (Eqs. 5-6).

    With the paper's equal priors, the highest mean log posterior is the highest mean
    log likelihood.
    """
    rows = expanded.reshape(-1, expanded.shape[2])
    has_shape = rows[:, -1] > 0
    if not has_shape.all():
        rows = rows[has_shape]
    if len(rows) < 2 * max(sizes):
        raise ValueError(
            f"{max(sizes)} maps need at least {2 * max(sizes)} topographies that are "
            f"not flat, but a class has {len(rows)}. Lower n_maps, or widen tmin/tmax."
        )
    mixtures, mean = fit_mixtures(rows, sizes, seed), expanded.mean(axis=0)
    mean[:, -1] = 1
    return mixtures, [(mean @ m.coefficients().T).argmax(axis=1) for m in mixtures]


def log_likelihoods(expanded: Array, chosen: Array, jitter: int = 0) -> Array:
    """Give (models, trials, times) log densities under each latency's chosen map.

    ``chosen`` comes from :func:`chosen_coefficients`. Each value is the mean over
    ``jitter`` samples either side (the paper's footnote 2).
    """
    by_time, n_times = expanded.transpose(1, 0, 2), expanded.shape[1]
    if jitter:
        shifts = np.arange(-jitter, jitter + 1)[:, None]
        nearby = (np.arange(n_times) + shifts).clip(0, n_times - 1)
        total = np.zeros(by_time.shape, dtype=np.float32)
        for times in nearby:
            total += by_time[times]
        by_time = total / len(shifts)
    return np.ascontiguousarray((by_time @ chosen).T)


def log_posteriors(maps: Array, mixture: Mixture) -> Array:
    """Give Eq. 3 with equal priors, as (trials, maps, times)."""
    joint = (expand(maps) @ mixture.coefficients().T).transpose(0, 2, 1)
    return log_softmax(joint, axis=1)


def chosen_coefficients(mixtures: list[Mixture], choices: list[Array]) -> Array:
    """Give the coefficients of each latency's map, as (times, terms, models)."""
    return np.stack([m.coefficients()[c] for m, c in zip(mixtures, choices)], axis=2)


@dataclass
class Rule:
    """How the discriminative latencies are found."""

    name: Latencies
    bayes_factor: float
    min_share: float

    def __call__(self, likelihoods: list[Array], index: Array) -> tuple[Array, Array]:
        """Give each candidate's latencies to use, and those that meet the paper's rule.

        ``likelihoods`` has, for each class's trials, (models, trials, times) log
        densities, and ``index`` lists each candidate's model of each class. If the rule
        is met at fewer than two latencies, none counts.
        """
        shape = len(index), likelihoods[0].shape[2]
        met, separation = np.zeros(shape, dtype=bool), np.zeros(shape)
        for a, b in combinations(range(len(likelihoods)), 2):
            models_a, models_b = index[:, a], index[:, b]
            share_a, mean_a, var_a = self._summarise(likelihoods[a], models_a, models_b)
            share_b, mean_b, var_b = self._summarise(likelihoods[b], models_b, models_a)
            met |= np.maximum(share_a, share_b) >= self.min_share - 1e-12
            spread = np.sqrt(var_a + var_b)
            separation += (mean_a + mean_b) / np.where(spread > 0, spread, 1)
        met &= met.sum(axis=1, keepdims=True) >= 2
        ranks = np.argsort(-separation, axis=1, kind="stable").argsort(axis=1)
        follows_rule = met.any(axis=1, keepdims=True) & (self.name == "bayes_factor")
        return np.where(follows_rule, met, ranks < math.ceil(shape[1] / 10)), met

    def _summarise(self, likelihoods: Array, models: Array, rivals: Array) -> Array:
        """Summarise the log Bayes factors (Eqs. 7-8) of one class's trials.

        Gives the share above the threshold, the mean and the variance, each as
        (candidates, times).
        """
        (_, n, n_times), threshold = likelihoods.shape, np.log(self.bayes_factor)
        summary = np.empty((3, len(models), n_times))
        for chunk in chunks(len(models), 2**17 / (n * n_times)):
            ratios = likelihoods[models[chunk]]
            ratios -= likelihoods[rivals[chunk]]
            is_above = ratios > np.float32(threshold)
            summary[0, chunk] = is_above.sum(axis=1, dtype=np.int32) / n
            summary[1, chunk] = mean = ratios.mean(axis=1)
            ratios -= mean[:, None]
            summary[2, chunk] = np.einsum("cnt,cnt->ct", ratios, ratios) / n
        return summary
