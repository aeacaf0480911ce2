"""How often the intervals of the latencies hold the truth."""

import warnings

import numpy as np
from common import table
from scipy.ndimage import gaussian_filter1d

from mne_erpdecode.group.latencies import latency_table
from mne_erpdecode.stats.latency import latencies

TIMES = np.arange(-10, 70) / 100
N_SETS = 500


def waves(rng, n, shift):
    """Give effects that rise fast and fall slowly, each with its own delay and size."""
    start = rng.normal(0.1 + shift, 0.02, (n, 1))
    x = (TIMES - start).clip(0) / 0.12
    return rng.lognormal(0, 0.3, (n, 1)) * (x * np.exp(1 - x)) ** 2


def main():
    rng, rows = np.random.default_rng(0), []
    truth = latencies(waves(rng, 10**5, 0).mean(axis=0)[None], TIMES, 0.5)[:, 0]
    truth = np.r_[truth, [0.04] * 3]
    for n, noise in (8, 0.25), (8, 0.5), (20, 0.25), (20, 0.5), (20, 1.0):
        held, widths = [], []
        for seed in range(N_SETS):
            white = rng.standard_normal((2, n, len(TIMES)))
            a, b = noise / 0.434 * gaussian_filter1d(white, 1.5, mode="wrap")
            samples = {"a": a + waves(rng, n, 0), "b": b + 1.5 * waves(rng, n, 0.04)}
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                found = latency_table(samples, False, TIMES, 0.5, 0.95, 500, 2 * seed)
            low, high = found[["low", "high"]].to_numpy()[[0, 1, 2, 6, 7, 8]].T
            held.append((low <= truth) & (truth <= high))
            widths.append(1000 * (high - low))
        cells = zip(np.mean(held, axis=0), np.nanmedian(widths, axis=0))
        rows.append([n, f"{noise:g}", *(f"{c:.2f} ({w:.0f})" for c, w in cells)])
    names = ["Onset", "Peak", "Half-area"]
    table(
        "Coverage of the 95 % intervals (median width in ms)",
        ["Subjects", "Noise", *names, *(f"Δ {name.lower()}" for name in names)],
        rows,
    )
