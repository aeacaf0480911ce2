"""Sliding-window decoding beside mne.decoding, and beside the paper."""

from functools import partial

import mne
import numpy as np
from common import peak_memory, race, ratio, table
from mne.decoding import GeneralizingEstimator, SlidingEstimator, cross_val_multiscore
from scipy.stats import norm
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import make_scorer
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

import mne_erpdecode as erp
from mne_erpdecode.simulation import simulate_ddtbox


def fisher_z(true, predicted):
    return np.arctanh(np.corrcoef(true, predicted)[0, 1])


def speed():
    epochs = simulate_ddtbox(150, signal=0.3, random_state=0)
    data, y = epochs.get_data(), epochs.events[:, 2] - 1
    target = y + np.random.default_rng(0).standard_normal(300)
    target /= target.std()
    cv, plain = (
        kind(10, shuffle=True, random_state=0) for kind in (StratifiedKFold, KFold)
    )
    lda = LinearDiscriminantAnalysis("lsqr", "auto")

    def peer(model, scoring="accuracy", kind=SlidingEstimator, y=y, cv=cv):
        slider = kind(
            make_pipeline(StandardScaler(), model), scoring=scoring, verbose=False
        )
        return cross_val_multiscore(slider, data, y, cv=cv, n_jobs=2).mean(axis=0)

    def ours(estimator, y=y, cv=cv, **options):
        return erp.decode_sliding(
            epochs, y, estimator=estimator, cv=cv, n_jobs=2, **options
        ).scores

    cases = [
        ("LDA", partial(ours, "lda"), partial(peer, lda), "12x"),
        (
            "LDA, 1000 permutations against none",
            partial(ours, "lda", n_permutations=1000),
            partial(peer, lda),
            "1x",
        ),
        (
            "LDA, generalising with AUC",
            partial(ours, "lda", generalize=True, scoring="roc_auc"),
            partial(peer, lda, "roc_auc", GeneralizingEstimator),
            "8x",
        ),
        ("SVM", partial(ours, "svm"), partial(peer, SVC(kernel="linear")), "8x"),
        (
            "SVR",
            partial(ours, "svr", target, plain),
            partial(
                peer,
                SVR(kernel="linear", C=0.1),
                make_scorer(fisher_z),
                y=target,
                cv=plain,
            ),
            "8x",
        ),
    ]
    rows = []
    for name, fast, slow, aim in cases:
        # joblib restarts its worker processes whenever the other side has used them,
        # so only the second of two calls in a row finds them running.
        times, scores = race(fast, fast, slow, slow, repeats=2)
        first, difference = times[2] / times[0], np.abs(scores[0] - scores[2]).mean()
        rows.append((name, ratio(*times[1::2]), f"{first:.1f}x", aim, difference))
    table(
        "300 trials x 64 channels x 100 samples, 10 folds, both with 2 jobs",
        ("Analysis", "Speed-up", "First call", "Aim", "Mean score difference"),
        rows,
    )

    long = mne.EpochsArray(np.tile(data, 10), epochs.info)
    rows = []
    for inst, n in ((epochs, 1000), (epochs, 10000), (long, 1000)):
        total = peak_memory(
            partial(
                erp.decode_sliding, inst, y, estimator="lda", cv=cv, n_permutations=n
            )
        )
        rows.append(
            (
                len(inst.times),
                n,
                f"{total:.0f} MB",
                f"{8 * n * len(inst.times) / 1e6:.0f} MB",
            )
        )
    table(
        "Extra memory of LDA",
        ("Windows", "Permutations", "Peak", "Of which output"),
        rows,
    )


def validity():
    rows = []
    for signal in (0.05, 0.1, 0.2, 0.3):
        epochs = simulate_ddtbox(signal=signal, random_state=0)
        result = erp.decode_sliding(
            epochs, window=0.01, step=0.01, random_state=0, n_jobs=2
        )
        top = np.argsort(-result.weights.data[:, 5:].mean(axis=1))[:10]
        rows.append(
            (
                f"{signal:g}",
                result.scores[:5].mean(),
                result.scores[5:].mean(),
                norm.cdf(5 * signal),
                (top < 10).sum(),
            )
        )
    table(
        "The paper's validation: SVM accuracy",
        ("Signal", "Before", "During", "Ideal", "Signal channels in the top 10"),
        rows,
    )

    rng, info = np.random.default_rng(0), mne.create_info(4, 100.0, "eeg")

    def subject(**options):
        epochs = mne.EpochsArray(rng.standard_normal((48, 4, 10)), info)
        return erp.decode_sliding(
            epochs,
            np.arange(48) % 3 // 2,
            estimator="lda",
            cv=4,
            n_permutations=19,
            random_state=rng,
            **options,
        )

    single = [subject(n_repeats=1) for _ in range(24000)]
    rows = [
        ("One subject, max", np.mean([r.mask.any() for r in single]), len(single)),
        (
            "One subject, max, 3 repeats",
            np.mean([subject(n_repeats=3).mask.any() for _ in range(1000)]),
            1000,
        ),
    ]
    for test, correction, against in [
        ("t", "max", "permutations"),
        ("t", "cluster", "permutations"),
        ("yuen", "cluster", "permutations"),
        ("prevalence", "max", "permutations"),
        ("t", "holm", "permutations"),
        ("t", "fdr", "permutations"),
        ("t", "cluster", "chance"),
    ]:
        groups = [
            erp.group_statistics(
                single[i : i + 12],
                test=test,
                correction=correction,
                against=against,
                n_permutations=499,
                random_state=i,
            )
            for i in range(0, len(single), 12)
        ]
        rows.append(
            (
                f"12 subjects, {test}, {correction}, against {against}",
                np.mean([g.mask.any() for g in groups]),
                len(groups),
            )
        )
    table(
        "Noise with 32 and 16 trials, 10 windows (aim: at most 0.05)",
        ("Test", "Share with any false positive", "Data sets"),
        rows,
    )


def main():
    speed()
    validity()
