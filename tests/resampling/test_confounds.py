from contextlib import nullcontext

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import DECODERS, assert_holds_level, best, labels, make_epochs, with_data
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, RidgeClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mne_erpdecode as erp


def confounded(seed=0, effect=0.0, n=60, n_times=96):
    """The data follow the reaction time, not linearly, and that follows the class."""
    epochs = make_epochs(
        (n, n), effect, seed, n_times=n_times, tmin=-0.375 * (n_times > 9)
    )
    rng, y = np.random.default_rng([seed, 1]), labels(epochs)
    rt = 1.5 * y + rng.standard_normal(len(y))
    hand = np.where(rng.random(len(y)) < 0.2 + 0.6 * y, "left", "right")
    data, wave = epochs.get_data(), np.exp(-(((epochs.times - 0.1) / 0.1) ** 2))
    data[:, 4] += 3e-6 * np.outer(np.tanh(rt - 0.75), wave)
    epochs = with_data(epochs, data)
    epochs.metadata = pd.DataFrame({"rt": rt, "hand": hand})
    return epochs


def test_removal_equals_the_plain_fit_in_each_training_fold():
    epochs = confounded(n_times=3)
    y, X = labels(epochs), epochs.get_data()[..., 1]
    C = (epochs.metadata[["hand"]] == "left").to_numpy(float)
    folds, scores = list(StratifiedKFold(4).split(X, y)), []
    for train, test in folds:
        clean = X - LinearRegression().fit(C[train], X[train]).predict(C)
        model = make_pipeline(StandardScaler(), RidgeClassifier()).fit(
            clean[train], y[train]
        )
        scores.append(roc_auc_score(y[test], model.decision_function(clean[test])))
    options = {"estimator": "ridge", "cv": folds, "scoring": "roc_auc", "n_repeats": 10}
    ours = erp.decode_sliding(epochs, confounds="hand", **options)
    assert ours.scores[1] == pytest.approx(np.mean(scores))
    assert ours.confound_score == pytest.approx(
        np.mean([roc_auc_score(y[t], C[t]) for _, t in folds])
    )
    across = erp.decode_sliding(epochs, confounds=C, generalize=True, **options)
    assert_allclose(across.scores.diagonal(), ours.scores)


@pytest.mark.parametrize("name", DECODERS)
def test_every_decoder_loses_the_confound_and_keeps_an_effect(name):
    def run(epochs, **options):
        nonlinear = options and name in ("peaks", "microstates")
        warned = pytest.warns(erp.exceptions.ValidityWarning, match="nonlinear")
        with warned if nonlinear else nullcontext():
            return DECODERS[name](epochs, **options)

    assert best(run(confounded())) > 0.66 or name == "microstates"  # blind to gain
    cleaned = run(confounded(), confounds=["rt", "hand"])
    assert best(cleaned) < 0.66
    assert cleaned.confound_score > 0.8
    assert "rt, hand" in cleaned.methods_text()
    assert best(run(confounded(effect=2.0), confounds="rt")) > 0.8


@pytest.mark.slow
def test_the_level_holds_and_noise_scores_chance():
    options = {
        "estimator": "lda",
        "cv": 4,
        "n_repeats": 1,
        "scoring": "roc_auc",
        "n_permutations": 19,
    }
    results = [
        erp.decode_sliding(
            confounded(s, n_times=2), confounds="rt", random_state=s, **options
        )
        for s in range(100)
    ]
    assert_holds_level([result.p_corrected.min() for result in results], 0.2)
    scores = [result.scores for result in results]
    assert np.mean(scores) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("metric", ["crossnobis", "accuracy", "correlation"])
def test_dissimilarities_lose_it_too(metric):
    options = {"metric": metric, "tmin": 0.05, "tmax": 0.15, "window": 0.1}
    scores = []
    for epochs in map(confounded, range(4)):
        epochs = with_data(
            epochs, epochs.get_data() + 2e-6 * np.arange(8)[:, None] ** 0.5
        )
        scores += [
            erp.compute_rdm(epochs, confounds=column, random_state=0, **options).scores[
                0
            ]
            for column in (None, "rt")
        ]
    raw, clean = np.reshape(scores, (-1, 2)).mean(axis=0)
    level = 0.5 * (metric == "accuracy")
    assert abs(clean - level) < 0.3 * (raw - level)


def test_doubtful_confounds_get_a_warning():
    epochs, run = confounded(), DECODERS["kronecker"]
    with pytest.warns(RuntimeWarning, match="explain 100% of the labels"):
        run(epochs, confounds=labels(epochs) + 0.1 * np.sin(np.arange(120)))
    with pytest.warns(RuntimeWarning, match="nonlinear"):
        DECODERS["sliding"](epochs, confounds="rt", estimator=RandomForestClassifier(2))
    epochs.metadata.loc[:4, "rt"] = np.nan
    with pytest.warns(RuntimeWarning, match=r"Left out 5 epochs.*\(rt: 5\)"):
        assert run(epochs, confounds=epochs.metadata).epoch_index[0] == 5
    with pytest.raises(ValueError, match="3 values but there are 120"):
        run(epochs, confounds=[1, 2, 3])


def test_whole_numbers_can_be_a_measurement():
    epochs, run = confounded(), DECODERS["sliding"]
    length = np.round(2 * epochs.metadata["rt"]).astype(int)
    options = {"estimator": "ridge", "scoring": None}
    with (
        pytest.warns(RuntimeWarning, match="regression=True"),
        pytest.raises(ValueError, match="regression=True"),
    ):
        run(epochs, length, **options)
    result = run(epochs, length, regression=True, **options)
    assert (result.scoring, result.classes) == ("fisher_z", [])


def test_a_few_wild_trials_do_not_mark_the_others_with_their_confound():
    """The slopes hold their noise, which KroneckerLDA would take for signal."""
    scores = []
    for seed in range(8):
        rng, y = np.random.default_rng(seed), np.arange(120) % 2
        data = rng.standard_normal((120, 8, 32)) * rng.lognormal(0, 1, (120, 1, 1))
        epochs = mne.EpochsArray(data, mne.create_info(8, 32.0, "eeg"))
        options = {"confounds": 2 * y + rng.standard_normal(120), "random_state": 0}
        scores.append(
            erp.decode(epochs, y, estimator=erp.KroneckerLDA(), **options).score
        )
    assert np.mean(scores) == pytest.approx(0.5, abs=0.05)
    with pytest.warns(RuntimeWarning, match="nonlinear"):
        erp.decode(epochs, y, estimator=erp.KroneckerLDA(jitter=0.03), **options)
    with pytest.warns(RuntimeWarning, match="explain 100%"):
        result = erp.decode(epochs, y, estimator=erp.KroneckerLDA(), confounds=y)
    assert result.confound_score == 1
