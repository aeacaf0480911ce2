"""Every classifier beside xDAWN + tangent space and shrinkage LDA."""

import warnings

import mne
import numpy as np
import recordings
from common import race, table
from joblib import Parallel, delayed
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mne_erpdecode as erp


def riemannian(info, **options):
    n_filters = min(4, info["nchan"] // 2)
    covariances = XdawnCovariances(n_filters, estimator="oas", xdawn_estimator="oas")
    return make_pipeline(
        covariances, TangentSpace(), LogisticRegression(max_iter=1000, **options)
    )


def binned(data, size):
    whole = data[..., : data.shape[2] // size * size]
    return whole.reshape(len(data), -1, size).mean(axis=2)


def models(info):
    def lda():
        return LinearDiscriminantAnalysis("lsqr", "auto")

    bins = FunctionTransformer(binned, kw_args={"size": round(0.04 * info["sfreq"])})
    return {
        "KroneckerLDA": erp.KroneckerLDA(info=info),
        "KroneckerLDA, adaptive=False": erp.KroneckerLDA(adaptive=False, info=info),
        "xDAWN + tangent space": riemannian(info),
        "The same, class-weighted": riemannian(info, class_weight="balanced"),
        "Shrinkage LDA, 40 ms bins": make_pipeline(bins, lda()),
        "LMM": erp.LMMClassifier(info=info),
        "LMM, whiten=True": erp.LMMClassifier(whiten=True, info=info),
        "Shrinkage LDA, LMM features": make_pipeline(
            erp.WaveletFisherFeatures(info=info), lda()
        ),
        "WI": erp.WIClassifier(info=info),
        "WI, spatial_filter='whiten'": erp.WIClassifier(
            spatial_filter="whiten", info=info
        ),
        "Peaks": erp.PeakClassifier(info=info),
        "Microstates, n_maps=[5]": erp.MicrostateClassifier(
            n_maps=[5], info=info, random_state=0
        ),
    }


def evaluate(name):
    """Give each model's (full or 20/200 training, AUC or Peirce) on one recording."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    epochs, y = recordings.load(name)
    data, rng = epochs.get_data(units="uV"), np.random.default_rng(0)
    full = [
        fold
        for s in (0, 1)
        for fold in StratifiedKFold(5, shuffle=True, random_state=s).split(y, y)
    ]
    small = []
    for _ in range(10):
        rare, common = (rng.permutation(np.flatnonzero(y == k)) for k in (1, 0))
        train = np.r_[rare[:20], common[: min(200, int(0.7 * len(common)))]]
        small.append((train, np.setdiff1d(np.arange(len(y)), train)))

    def score(model, train, test):
        decision, true = (
            model.fit(data[train], y[train]).decision_function(data[test]),
            y[test] == 1,
        )
        return roc_auc_score(true, decision), (decision[true] > 0).mean() - (
            decision[~true] > 0
        ).mean()

    return {
        key: [
            np.mean([score(model, *fold) for fold in folds], axis=0)
            for folds in (full, small)
        ]
        for key, model in models(epochs.info).items()
    }


def accuracy():
    names = list(recordings.ERP_RECORDINGS)
    results = Parallel(2)(delayed(evaluate)(name) for name in names)
    scores = {key: np.array([r[key] for r in results]) for key in results[0]}
    header = ("Classifier", "AUC", "Peirce", "AUC, 20/200", "Peirce, 20/200")
    table(
        f"Mean over {len(names)} recordings",
        header,
        [(k, *v.mean(axis=0).ravel()) for k, v in scores.items()],
    )
    shown = (
        "KroneckerLDA",
        "xDAWN + tangent space",
        "LMM",
        "LMM, whiten=True",
        "WI",
        "WI, spatial_filter='whiten'",
    )
    rows = [
        (name, *("{:.2f} / {:.2f}".format(*scores[k][i, :, 0]) for k in shown))
        for i, name in enumerate(names)
    ]
    table(
        "AUC with full / with 20/200 training",
        ("Recording", "Kronecker", "xDAWN", "LMM", "LMM, white", "WI", "WI, white"),
        rows,
    )


def speed():
    epochs, y = recordings.load("p300_bci2003")
    data, every = epochs.get_data(units="uV"), models(epochs.info)
    known, new = data[:864], data[864:]
    names = ("xDAWN + tangent space", "KroneckerLDA", "LMM", "WI")
    times, _ = race(
        *(lambda m=every[n]: m.fit(known, y[:864]).predict(new) for n in names),
        repeats=5,
    )
    single, _ = race(
        *(lambda m=every[n]: m.predict(new[:1]) for n in names), repeats=200
    )
    rows = [
        (n, f"{t:.2f} s", f"{times[0] / t:.1f}x", f"{1000 * s:.2f} ms")
        for n, t, s in zip(names, times, single)
    ]
    table(
        "p300_bci2003: fit 864 trials and predict 216 (aims: 3x, 1 ms)",
        ("Classifier", "Time", "Speed-up", "One trial"),
        rows,
    )


def own_model():
    rows = []
    for noise in (10, 15, 25):
        epochs = erp.simulation.simulate_lmm(
            (1000, 200), noise_sd=noise, random_state=0
        )
        curve = erp.learning_curve(
            epochs, sizes=[(20, 200)], n_draws=40, random_state=0
        )
        rows.append((f"{noise} µV", *curve.scores[0].mean(axis=1)))
    table(
        "Peirce score on data drawn from the LMM, 20/200 training, 40 draws",
        ("Noise", *curve.names),
        rows,
    )


def main():
    accuracy()
    speed()
    own_model()
