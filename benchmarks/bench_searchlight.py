"""The searchlight beside a scikit-learn loop, and how the cost of sliding grows."""

from functools import partial

import numpy as np
from common import eeg_like, race, ratio, table
from joblib import Parallel, delayed
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mne_erpdecode as erp
from mne_erpdecode.stats.searchlight import searchlights

CV = StratifiedKFold(10, shuffle=True, random_state=0)
SAMPLED = np.arange(0, 64, 8)  # the loop's time is that of these sensors, times 8


def one_sensor(data, y):
    model = make_pipeline(StandardScaler(), LinearDiscriminantAnalysis("lsqr", "auto"))
    folds = list(CV.split(data, y))
    return [
        np.mean([model.fit(X[a], y[a]).score(X[b], y[b]) for a, b in folds])
        for X in np.moveaxis(data, 2, 0)
    ]


def main():
    epochs, y = eeg_like(300, 64, 50, 100.0)
    members, data = searchlights(7, epochs.info, epochs.ch_names)[0], epochs.get_data()
    run = partial(erp.decode_sliding, estimator="lda", cv=CV, n_jobs=2)

    def loop():
        return Parallel(2)(delayed(one_sensor)(data[:, members[i]], y) for i in SAMPLED)

    times, (result, looped) = race(
        partial(run, epochs, y, mode="searchlight"), loop, repeats=2
    )
    alone = [run(epochs, y, picks=members[i]).scores for i in SAMPLED]
    table(
        "Searchlight: 300 x 64 channels x 50 samples, 7 neighbours, LDA, 10 folds",
        ("Measure", "Value"),
        [
            (
                "Speed-up, both with 2 jobs",
                ratio(times[0], times[1] * 64 / len(SAMPLED)),
            ),
            (
                "Mean score difference from the loop",
                np.abs(result.scores[SAMPLED] - looped).mean(),
            ),
            (
                "Largest from each neighbourhood alone",
                np.abs(result.scores[SAMPLED] - alone).max(),
            ),
        ],
    )

    rows = []
    for n_times in (100, 256, 500):
        short, long = (eeg_like(300, 64, n, 256.0)[0] for n in (n_times, 3 * n_times))
        for scoring in ("accuracy", "roc_auc"):
            calls = (
                partial(run, e, y, generalize=True, scoring=scoring)
                for e in (short, long)
            )
            (a, b), _ = race(*calls, repeats=2)
            rows.append(
                (
                    f"{n_times} to {3 * n_times}",
                    scoring,
                    f"{b / a:.1f}x ({a:.2f} to {b:.2f} s)",
                )
            )
    table(
        "Generalisation with LDA: three times the samples, nine times the scores",
        ("Samples", "Score", "Time"),
        rows,
    )
