"""Relabellings and test trials that allow for the confounds."""

from itertools import combinations

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor

import mne_erpdecode as erp
from mne_erpdecode.core.labels import Labels
from mne_erpdecode.exceptions import ValidityWarning
from mne_erpdecode.resampling.coding import regressors
from mne_erpdecode.resampling.design import Design
from mne_erpdecode.resampling.permutations import Permutations
from mne_erpdecode.resampling.propensity import Propensity

ONE_PASS = {"n_repeats": 1, "random_state": 0}


def epochs_of(data, **columns):
    info = mne.create_info(data.shape[1], 100.0, "eeg")
    metadata = pd.DataFrame(columns) if columns else None
    return mne.EpochsArray(1e-6 * data, info, metadata=metadata)


def labels_of(y, **confounds):
    classes = list(range(y.max() + 1))
    return Labels(y, classes, np.arange(len(y)), confounds=pd.DataFrame(confounds))


def relabelled(labels, n, cv):
    design = Design(labels, cv=cv, seed=0)
    repeats = Permutations.of(design, n).repeats(np.arange(n))
    return np.concatenate([repeat.y for (repeat,) in repeats])


def test_orders_are_drawn_as_often_as_a_logistic_model_says():
    rng = np.random.default_rng(0)
    y = np.arange(600) % 2
    rt = 1.2 * y + rng.standard_normal(600)
    labels = labels_of(y, rt=rt)
    propensity = Propensity(labels, labels.confounds, 0 * y)
    cells = np.r_[0, 0, 0, 0, 1 + np.arange(596)]
    drawn = y[propensity.draw(rng, cells, 1500)[:, :4]]
    spline = regressors(labels.confounds["rt"])
    log_odds = LogisticRegression(C=1e4).fit(spline, y).decision_function(spline[:4])
    pairs = [list(pair) for pair in combinations(range(4), 2)]
    expected = np.exp([log_odds[pair].sum() for pair in pairs])
    found = [drawn[:, pair].all(axis=1).mean() for pair in pairs]
    assert_allclose(found, expected / expected.sum(), atol=0.04)


@pytest.mark.parametrize("cv", [3, 15, "loo"])
def test_relabellings_keep_the_confound_however_small_the_folds(cv):
    y = np.arange(60) % 2
    rt = 1.5 * y + np.random.default_rng(0).standard_normal(60)
    drawn = relabelled(labels_of(y, rt=rt), 50, cv)
    assert np.mean(drawn @ rt) == pytest.approx(y @ rt, abs=2)  # free ones lose 22
    assert np.mean(drawn != y) > 0.15


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 10))
def test_labels_stay_in_their_item_and_do_move(seed, cv):
    order = np.random.default_rng(seed).permutation(80)
    y, item = order % 2, order // 4
    drawn = relabelled(labels_of(y, item=pd.Categorical(item)), 19, cv)
    assert_array_equal(drawn @ np.eye(20)[item], 2)
    assert np.mean(drawn != y) > 0.4


def spread_by_rt(rng, y, n_times):
    """Only the reaction time reaches the data, through their spread."""
    rt = 1.5 * y + rng.standard_normal(len(y))
    data = rng.standard_normal((len(y), 4, n_times)) * np.exp(rt / 2)[:, None, None]
    return epochs_of(data, y=y, rt=rt)


@pytest.mark.parametrize("regression", [False, True])
def test_a_nonlinear_model_scores_chance(regression):
    rng = np.random.default_rng(0)
    y = rng.standard_normal(600) / 2 if regression else np.arange(600) % 2
    model = KNeighborsRegressor(20) if regression else GaussianNB()
    options = ONE_PASS | {"estimator": model, "cv": 2, "regression": regression}
    epochs = spread_by_rt(rng, y, 6)
    raw = erp.decode_sliding(epochs, "y", **options)
    with pytest.warns(ValidityWarning, match="To keep noise at chance"):
        result = erp.decode_sliding(epochs, "y", confounds="rt", **options)
    assert raw.scores.mean() > raw.chance + 0.12
    assert result.scores.mean() == pytest.approx(result.chance, abs=0.04)
    assert ("targets" if regression else "same distribution") in result.methods_text()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mne_erpdecode.exceptions.ValidityWarning")
@pytest.mark.parametrize("options", [{"cv": 8}, {"cv": 3, "exchange": "shift"}])
def test_a_nonlinear_model_holds_its_level(options):
    options = options | {"n_permutations": 9, "n_repeats": 1, "correction": None}
    p = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        epochs = spread_by_rt(rng, rng.permutation(48) % 2, 6)
        options |= {"estimator": GaussianNB(), "random_state": seed}
        p += [erp.decode_sliding(epochs, "y", confounds="rt", **options).p_uncorrected]
    assert np.mean(np.array(p) <= 0.2) < 0.33


def test_classes_that_do_not_overlap_cannot_be_matched_and_say_so():
    rng, y = np.random.default_rng(0), np.arange(40) % 2
    epochs = epochs_of(rng.standard_normal((40, 2, 1)), y=y, rt=3 * y + rng.random(40))
    options = ONE_PASS | {"estimator": GaussianNB(), "cv": 2}
    with (
        pytest.warns(ValidityWarning, match="can then exceed chance"),
        pytest.warns(ValidityWarning, match="of the labels"),
    ):
        erp.decode_sliding(epochs, "y", confounds="rt", **options)


def test_offsets_of_runs_do_not_spoil_the_slopes():
    rng, run = np.random.default_rng(0), np.arange(120) // 30
    y = np.arange(120) % 2
    rt = y + rng.standard_normal(120) + 2 * run
    data = rng.standard_normal((120, 4, 60)) + 4 * rng.standard_normal((4, 4, 60))[run]
    options = ONE_PASS | {"estimator": "lda", "scoring": "roc_auc", "cv": 4}
    result = erp.decode_sliding(epochs_of(data), y, groups=run, confounds=rt, **options)
    assert result.scores.mean() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("align", [True, False])
def test_peoples_mean_reaction_times_do_not_bring_the_confound_back(align):
    rng, people = np.random.default_rng(0), {}
    for i, share in enumerate([0.2, 0.7, 0.6, 0.3]):
        y = (np.arange(300) < 300 * share).astype(int)[rng.permutation(300)]
        rt = y + rng.standard_normal(300) + 2 * i
        data = rng.standard_normal((300, 3, 2)) + 3 * rng.standard_normal((3, 2))
        people[str(i)] = epochs_of(data + rt[:, None, None], y=y, rt=rt)
    options = {"estimator": "lda", "confounds": "rt", "align": align}
    result = erp.decode_across(people, "y", **options)
    assert result.score == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("n_levels", [None, 20])
def test_distances_are_those_planted_whatever_a_third_class_does(n_levels):
    rng, y = np.random.default_rng(0), np.arange(90) % 3
    rt = 2 * (y > 0) + rng.standard_normal(90)
    confound = rt
    if n_levels:
        rt = rt.argsort().argsort() * n_levels // 90
        confound = rt.astype(str)
    data = rng.standard_normal((90, 8, 600)) + (rt + 3 * (y == 2))[:, None, None]
    data[y == 1, :, 300:] += 0.7
    options = {"confounds": confound, "random_state": 0}
    distances = erp.compute_rdm(epochs_of(data), y, **options).data[:, 0, 1]
    assert distances[:300].mean() == pytest.approx(0, abs=0.015)
    assert distances[300:].mean() == pytest.approx(0.49, rel=0.1)
    accuracy = erp.compute_rdm(epochs_of(data), y, metric="accuracy", **options)
    assert accuracy.data[:300, 0, 1].mean() == pytest.approx(0.5, abs=0.02)


def test_the_mixed_models_patterns_keep_their_amplitude():
    rng, y = np.random.default_rng(0), np.arange(200) % 2
    rt = 1.5 * y + rng.standard_normal(200)
    wave = np.hanning(64)
    data = rng.standard_normal((200, 3, 64)) + 3 * y[:, None, None] * wave

    def amplitude(data, **options):
        patterns = erp.decode_lmm(epochs_of(data), y, cv=2, **options).patterns
        return np.mean((patterns[1].data - patterns[0].data) @ wave)

    confounded = data + rt[:, None, None] * wave
    expected = amplitude(data)
    assert amplitude(confounded, confounds=rt) == pytest.approx(expected, rel=0.05)
