"""ERSP beside MNE's time-frequency transform, and beside the paper."""

import mne
import numpy as np
from common import eeg_like, peak_memory, race, ratio, table
from scipy.stats import norm

import mne_erpdecode as erp
from mne_erpdecode.simulation import simulate_ersp


def speed():
    epochs, large = (eeg_like(n, 64, 768, 256.0, -1)[0] for n in (120, 1200))
    freqs = np.arange(4.0, 44)
    options = {"freqs": freqs, "method": "morlet", "n_cycles": freqs / 2, "decim": 4}
    (peer, ours, alone, tested), _ = race(
        lambda: epochs.compute_tfr(average=True, n_jobs=2, **options),
        lambda: erp.compute_ersp(epochs, n_jobs=2, **options),
        lambda: erp.compute_ersp(epochs, **options),
        lambda: erp.ersp_significance(epochs, n_jobs=2, **options),
    )
    (shift,), _ = race(
        lambda: erp.ersp_significance(epochs, test="shift", n_jobs=2, **options),
        repeats=1,
    )
    memory = [
        peak_memory(lambda e=e: erp.ersp_significance(e, n_jobs=2, **options))
        for e in (epochs, large)
    ]
    rows = [
        ("Speed-up over MNE, both with 2 jobs", ratio(ours, peer), "5x"),
        ("The same with our default n_jobs", ratio(alone, peer), "none"),
        (
            "Time with the baseline test, over without",
            f"{tested / ours:.1f}x",
            "at most 2x",
        ),
        ("Time with the shift test, over without", f"{shift / ours:.0f}x", "none"),
        ("Extra memory with the baseline test", f"{memory[0]:.0f} MB", "under 300 MB"),
        (
            "The same at ten times the trials",
            f"{memory[1] / memory[0]:.1f}x",
            "at most 10x",
        ),
    ]
    table(
        "Morlet, 120 trials x 64 channels x 768 samples, 40 frequencies, decim 4",
        ("Quantity", "Measured", "Aim"),
        rows,
    )


def detection(noisy_share, **options):
    """Give sensitivity and specificity in the paper's experiment, over 10 seeds."""
    rates = []
    for seed in range(10):
        epochs = simulate_ersp(noisy_share=noisy_share, random_state=seed)
        result = erp.ersp_significance(
            epochs, correction=None, random_state=seed, **options
        )
        times, freqs = result.ersp.times, result.ersp.freqs
        when = (abs(times - 0.55) < 0.25) | (abs(times - 1.5) < 0.1)
        truth = np.outer((freqs >= 20) & (freqs <= 26), when)
        rates.append([result.mask[0, truth].mean(), 1 - result.mask[0, ~truth].mean()])
    return np.mean(rates, axis=0)


def validity():
    rows = []
    for test in ("baseline", "polarity", "shift"):
        results = [
            erp.ersp_significance(
                simulate_ersp(gain=1, noisy_share=0, random_state=s),
                np.arange(4, 45, 2),
                test=test,
                random_state=s,
            )
            for s in range(100)
        ]
        rows.append(
            (
                test,
                np.mean([r.p_values < 0.05 for r in results]),
                np.mean([r.mask.any() for r in results]),
            )
        )
    table(
        "100 data sets of stationary noise, 58 trials",
        ("Test", "Points with p < 0.05", "Data sets with any FDR discovery"),
        rows,
    )

    paper = {
        "baseline": ("0.09 / 0.96", "0.77 / 0.94"),
        "polarity": ("0.04 / 0.91", "0.82 / 0.89"),
        "shift": ("none", "none"),
    }
    rows = []
    for test, published in paper.items():
        ours = [
            "{:.2f} / {:.2f}".format(*detection(0.086, test=test, single_trial=s))
            for s in (None, "full")
        ]
        rows.append((test, ours[0], published[0], ours[1], published[1]))
    table(
        "Sensitivity / specificity of the z-score with 8.6 % noisy trials, "
        "p < 0.05 uncorrected",
        ("Test", "Classical", "Paper", "Full epoch", "Paper"),
        rows,
    )

    shares = (0, 0.02, 0.086, 0.2, 0.4, 0.6, 0.8)
    rows = [
        (
            name,
            *(
                f"{norm.ppf(detection(share, mode='db', single_trial=s)).sum():.1f}"
                for share in shares
            ),
        )
        for name, s in (("Classical", None), ("Full epoch", "full"))
    ]
    table(
        "d' of the dB measure with the baseline test",
        ("Noisy trials", *(f"{100 * s:g} %" for s in shares)),
        rows,
    )

    white = mne.EpochsArray(
        np.random.default_rng(0).standard_normal((1000, 1, 768)),
        mne.create_info(1, 256.0, "eeg"),
        tmin=-1,
    )
    rows = [
        (
            str(s),
            erp.compute_ersp(white, mode="db", single_trial=s, tmin=0.3).data.mean(),
        )
        for s in (None, "baseline", "full")
    ]
    table(
        "Bias on 1000 trials of white noise",
        ("single_trial", "Mean after the event (dB)"),
        rows,
    )


def main():
    speed()
    validity()
