"""From mixtures to decisions. Equation numbers are the paper's.

Topographies are (trials, times, channels), and designs (trials, times, terms).
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..core.checks import Array
from ..core.parallel import chunks
from .mixture import Mixture, design, fit_mixtures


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
            least = 1e-10 * np.abs(values).max(axis=1, keepdims=True)
            if kind == "eeg":
                values -= values.mean(axis=1, keepdims=True)
            power = np.sqrt((values**2).mean(axis=1, keepdims=True))
            values /= np.where(power > least, power, np.inf)
            maps[rows, :, types == kind] = values.transpose(0, 2, 1)
    return maps


def fit_class(
    maps: Array, sizes: list[int], seed: int
) -> tuple[list[Mixture], list[Array]]:
    """Fit a class's mixtures, and choose each one's map per latency (Eqs. 5-6).

    With the paper's equal priors, the highest mean log posterior is the highest mean
    log likelihood.
    """
    expanded = design(maps)
    rows = expanded.reshape(-1, expanded.shape[2])
    if not (shaped := maps.any(axis=2)).all():
        rows = rows[shaped.ravel()]
    if len(rows) < 2 * max(sizes):
        raise ValueError(
            f"{max(sizes)} maps need at least {2 * max(sizes)} topographies that are "
            f"not flat, but a class has {len(rows)}. Lower n_maps, or widen tmin/tmax."
        )
    mixtures, mean = fit_mixtures(rows, sizes, seed), expanded.mean(axis=0, dtype=float)
    return mixtures, [(mean @ m.coefficients().T).argmax(axis=1) for m in mixtures]


def log_likelihoods(maps: Array, chosen: Array, jitter: int = 0) -> Array:
    """Give (models, trials, times) log densities under each latency's chosen map.

    ``chosen`` holds those maps' coefficients as (times, terms, models). Each value is
    the mean over ``jitter`` samples either side (the paper's footnote 2).
    """
    n_times = maps.shape[1]
    result = np.zeros((chosen.shape[2], len(maps), n_times), dtype=np.float32)
    shifts = np.arange(-jitter, jitter + 1)[:, None]
    for rows in chunks(len(maps), 2**19 / maps[0].size):
        expanded = design(maps[rows]).transpose(1, 0, 2)
        expanded[..., -1] = maps[rows].any(axis=2).T  # a flat map is no evidence
        for nearby in (np.arange(n_times) + shifts).clip(0, n_times - 1):
            result[:, rows] += ((expanded[nearby] if jitter else expanded) @ chosen).T
    return result / len(shifts)


def chosen_coefficients(mixtures: list[Mixture], choices: list[Array]) -> Array:
    """Give what :func:`log_likelihoods` needs."""
    return np.stack([m.coefficients()[c] for m, c in zip(mixtures, choices)], axis=2)


@dataclass
class Rule:
    """How the discriminative latencies are found."""

    name: str
    bayes_factor: float
    min_share: float

    def __call__(self, likelihoods: list[Array]) -> tuple[Array, Array]:
        """Give the latencies to use, and those that meet the paper's rule.

        ``likelihoods`` has, for each class's trials, (classes, trials, times) log
        densities. If the rule is met at fewer than two latencies, none counts.
        """
        n_times = likelihoods[0].shape[2]
        met, limit = np.zeros(n_times, dtype=bool), np.log(self.bayes_factor)
        ratios = []
        for a, b in combinations(range(len(likelihoods)), 2):
            first, second = likelihoods[a], likelihoods[b]
            ratios.append((first[a] - first[b], second[b] - second[a]))
            for own in ratios[-1]:  # Eqs. 7-8
                met |= (own > limit).mean(axis=0) >= self.min_share - 1e-12
        met &= met.sum() >= 2
        if self.name == "bayes_factor" and met.any():
            return met, met
        separation = np.zeros(n_times)
        for first, second in ratios:
            spread = np.sqrt(first.var(axis=0) + second.var(axis=0))
            gap = first.mean(axis=0) + second.mean(axis=0)
            separation += gap / np.where(spread > 0, spread, 1)
        used = np.zeros(n_times, dtype=bool)
        used[np.argsort(-separation, kind="stable")[: -(-n_times // 10)]] = True
        return used, met
