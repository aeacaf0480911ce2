"""Confounds that act in ways that one curve for all trials does not describe."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mne.decoding import Vectorizer
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

import mne_erpdecode as erp
from mne_erpdecode.resampling.coding import interactions

N = 160
OPTIONS = {"y": "y", "estimator": "lda", "cv": 4, "n_repeats": 1, "random_state": 0}
OPTIONS |= {"scoring": "roc_auc"}


def driven_by(rng, cause, offsets=0.0, n_times=200, **columns):
    """Noise, plus a cause with another topography at each time. Labels do nothing."""
    data = rng.standard_normal((N, 3, n_times)) + offsets
    data += cause[:, None, None] * rng.standard_normal((3, n_times))
    info = mne.create_info(3, 100.0, "eeg")
    return mne.EpochsArray(data * 1e-6, info, metadata=pd.DataFrame(columns))


def in_one_task(rng, task):
    """Reaction times follow the labels, and reach the data, in one task only."""
    y = rng.permutation(N) % 2
    rt = 2 * task * (y - 0.5) + rng.standard_normal(N)
    return rt * task, {"y": y, "rt": rt, "task": task}


def test_a_slope_can_differ_between_categories():
    rng = np.random.default_rng(0)
    cause, columns = in_one_task(rng, rng.integers(2, size=N))
    epochs = driven_by(rng, cause, **columns)
    result = erp.decode_sliding(epochs, confounds=["rt", "task"], **OPTIONS)
    assert result.scores.mean() == pytest.approx(0.5, abs=0.015)


@pytest.mark.parametrize(
    "design", [{"confounds": ["rt", "task"]}, {"confounds": "rt", "groups": "run"}]
)
def test_permutations_keep_a_relation_that_only_some_trials_have(design):
    rng, run = np.random.default_rng(1), np.arange(N) // 40
    cause, columns = in_one_task(rng, run % 2)
    epochs = driven_by(rng, cause, n_times=40, run=run, **columns)
    result = erp.decode_sliding(epochs, n_permutations=39, **design, **OPTIONS)
    assert result.scores.mean() == pytest.approx(result.null_scores.mean(), abs=0.03)


def test_a_confound_that_is_mostly_zero_is_still_a_curve():
    rng = np.random.default_rng(2)
    y = rng.permutation(N) % 2
    blink = rng.lognormal(size=N) * (rng.random(N) < 0.02 + 0.35 * y)
    epochs = driven_by(rng, 3 * np.tanh(3 * blink), y=y, blink=blink)
    result = erp.decode_sliding(epochs, confounds="blink", **OPTIONS)
    assert result.scores.mean() == pytest.approx(0.5, abs=0.015)


@pytest.mark.parametrize(("n_groups", "purity"), [(8, 0.8), (40, 1.0)])
@pytest.mark.parametrize("offset", [0.0, 1.5])
def test_groups_that_differ_in_their_labels_score_chance(n_groups, purity, offset):
    scores, group = [], np.arange(N) // (N // n_groups)
    for rng in map(np.random.default_rng, range(4)):
        y = (group + (rng.random(N) > purity)) % 2
        rt = 1.5 * y + rng.standard_normal(N) + rng.normal(0, 0.5, n_groups)[group]
        offsets = rng.normal(0, offset, (n_groups, 3, 200))[group]
        epochs = driven_by(rng, rt, offsets, y=y, rt=rt)
        result = erp.decode_sliding(epochs, confounds="rt", groups=group, **OPTIONS)
        scores.append(result.scores.mean())
    assert np.mean(scores) == pytest.approx(0.5, abs=0.012)


def test_offsets_of_runs_leave_equal_classes_at_no_distance():
    rng, run, distances = np.random.default_rng(3), np.arange(N) // 40, []
    for _ in range(4):
        y, offsets = rng.permutation(N) % 4, rng.normal(0, 4, (4, 3, 200))[run]
        rt = y + rng.standard_normal(N)
        epochs = driven_by(rng, rt, offsets, y=y, rt=rt)
        distances.append(erp.compute_rdm(epochs, "y", confounds="rt", groups=run).data)
    assert np.mean(distances, axis=(0, 1))[0, 3] == pytest.approx(0, abs=0.015)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(20, 200), st.integers(2, 12))
def test_interactions_are_few_and_ignore_the_unit(seed, n, n_levels):
    rng = np.random.default_rng(seed)
    rt = pd.Series(rng.standard_normal(n))
    item = pd.Series(rng.permutation(n) % n_levels, dtype="category")
    products = interactions([rt, item], n)
    assert products.shape[1] == (n_levels - 1 if n_levels - 1 <= n / 20 else 0)
    assert np.allclose(interactions([1000 * rt + 500, item], n), products)


@pytest.mark.filterwarnings("ignore:Some groups lack a class")
@pytest.mark.filterwarnings("ignore:Confounds are removed from the mean")
def test_runs_that_lack_a_class_do_not_bring_the_confound_back():
    rng, run, scores = np.random.default_rng(4), np.arange(240) // 30, []
    model = make_pipeline(Vectorizer(), GaussianNB())
    for _ in range(8):
        y = run % 2 + rng.integers(2, size=240)
        rt = y + rng.standard_normal(240)
        data = rng.standard_normal((240, 4, 8)) * np.exp(rt / 2)[:, None, None]
        epochs = mne.EpochsArray(data * 1e-6, mne.create_info(4, 100.0, "eeg"))
        options = {"cv": 4, "scoring": "balanced_accuracy", "random_state": 0}
        result = erp.decode(
            epochs, y, estimator=model, groups=run, confounds=rt, **options
        )
        scores.append(result.score)
    assert np.mean(scores) == pytest.approx(1 / 3, abs=0.045)
