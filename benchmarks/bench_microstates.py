"""The microstate search beside scikit-learn's GaussianMixture."""

import numpy as np
import recordings
from common import eeg_like, peak_memory, race, ratio, table
from scipy.special import logsumexp
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import StratifiedKFold

import mne_erpdecode as erp
from mne_erpdecode.microstates import evidence, mixture


def speed():
    epochs, y = eeg_like(400, 62, 200, 512.0, effect=1.0)
    maps = evidence.topographies(epochs.get_data(), np.full(62, "eeg"))
    sizes, folds = (
        list(range(3, 12)),
        list(StratifiedKFold(10, shuffle=True, random_state=0).split(y, y)),
    )

    def rows(trials, k):
        return maps[trials[y[trials] == k]].reshape(-1, 62)

    def peer():
        return [
            GaussianMixture(n, covariance_type="diag", random_state=0)
            .fit(rows(train, k))
            .score(rows(test, k))
            for train, test in folds
            for k in (0, 1)
            for n in sizes
        ]

    model = erp.MicrostateClassifier(random_state=0)
    (ours, theirs), (_, reference) = race(lambda: model.fit(epochs), peer, repeats=1)
    likelihoods = [
        logsumexp(
            mixture.design(rows(test, k)) @ m.coefficients().T + np.log(m.weights),
            axis=1,
        ).mean()
        for train, test in folds
        for k in (0, 1)
        for m in mixture.fit_mixtures(mixture.design(rows(train, k)), sizes, 0)
    ]
    memory = peak_memory(lambda: model.fit(epochs)) * 1e6 / epochs.get_data().nbytes
    lines = [
        ("Whole search, over the 180 fits alone", ratio(ours, theirs), "5x"),
        (
            "Held-out log likelihood, ours and theirs",
            f"{np.mean(likelihoods):.2f} and {np.mean(reference):.2f}",
            "equal",
        ),
        ("Extra memory over the data's size", f"{memory:.1f}", "under 5"),
    ]
    table(
        "180 training trials per class x 62 channels x 200 samples, both in float32",
        ("Quantity", "Measured", "Aim"),
        lines,
    )


def accuracy():
    epochs, _ = recordings.load("hemifield")
    rows = []
    for options in ({}, {"latencies": "top"}, {"refit": True}):
        scores = [
            erp.decode_microstates(epochs, random_state=s, n_jobs=2, **options).score
            for s in range(6)
        ]
        name = ", ".join(f"{k}={v!r}" for k, v in options.items()) or "default"
        rows.append((name, np.mean(scores), f"{min(scores):.3f} to {max(scores):.3f}"))
    table(
        "Hemifield recording, nested 5-fold AUC over 6 seeds (aim: 0.82)",
        ("Options", "Mean", "Range"),
        rows,
    )


def main():
    speed()
    accuracy()
