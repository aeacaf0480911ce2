"""Noise scores chance whatever the folds, or a warning says why it does not."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.model_selection import KFold, ShuffleSplit

import mne_erpdecode as erp
from mne_erpdecode.exceptions import ValidityWarning
from mne_erpdecode.resampling.serial import drifts

TRIALS = np.arange(80)
QUICK = {"estimator": "lda", "n_repeats": 1, "random_state": 0}


def noise(n_trials, n_times, drift=0.0, seed=0):
    data = np.random.default_rng(seed).standard_normal((n_trials, 2, n_times))
    data = lfilter([1e-6], [1, -drift], data, axis=0)
    return mne.EpochsArray(data, mne.create_info(2, 100.0, "eeg"))


@pytest.mark.parametrize(
    ("cv", "n"),
    [
        *((cv, 48) for cv in (ShuffleSplit(6, test_size=0.25), KFold(6), 10)),
        (ShuffleSplit(6, test_size=0.25, random_state=0), 48),
        (ShuffleSplit(6, test_size=0.25), 47),
    ],
)
def test_accuracy_on_noise_is_the_stated_chance(cv, n):
    y = np.random.default_rng(0).permutation(n) % 2
    options = QUICK | {"scoring": "accuracy", "balance": False}
    result = erp.decode_sliding(noise(n, 1000), y, cv=cv, **options)
    assert result.chance == 0.5
    assert result.scores.mean() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("y", [TRIALS // 40, TRIALS // 20 % 2])
def test_shifts_warn_of_labels_that_end_otherwise_than_they_begin(y):
    options = QUICK | {"cv": 2, "exchange": "shift", "n_permutations": 19}
    with pytest.warns(ValidityWarning, match="between the start and the end"):
        erp.decode_sliding(noise(80, 1), y, **options)


def test_the_remedies_for_shifts_are_quiet():
    options = QUICK | {"cv": 2, "exchange": "shift", "n_permutations": 19}
    erp.decode_sliding(noise(80, 1), (TRIALS + 20) // 40 % 2, **options)
    y = TRIALS // 22 % 2
    erp.decode_sliding(noise(80, 1), y, confounds=TRIALS, **options)


@pytest.mark.parametrize("function", [erp.decode_sliding, erp.compute_rdm])
def test_slow_labels_in_drifting_data_get_a_warning_without_permutations(function):
    y, drifting = TRIALS // 10 % 2, noise(80, 4, drift=0.7)
    options = {"cv": 4} | (QUICK if function is erp.decode_sliding else {})
    with pytest.warns(ValidityWarning, match="the data drift"):
        function(drifting, y, **options)
    function(drifting, y, groups=TRIALS // 20, **options)
    function(drifting, np.random.default_rng(0).permutation(y), **options)
    function(noise(80, 4), y, **options)


def confounded(rng, effect, n_times):
    """Give trials whose reaction time follows the class, and reaches the data."""
    y = rng.permutation(TRIALS % 2)
    rt = 1.5 * y + rng.standard_normal(80)
    data = rng.standard_normal((80, 3, n_times))
    data[:, 0] *= 1 + effect * y[:, None]
    data[:, 1] += (effect * y + rt)[:, None]
    metadata = pd.DataFrame({"y": y, "rt": rt})
    return mne.EpochsArray(data, mne.create_info(3, 100.0, "eeg"), metadata=metadata)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (erp.decode_sliding, QUICK | {"scoring": "roc_auc"}),
        (erp.decode, {"estimator": erp.KroneckerLDA()}),
        (erp.decode_power, {"bands": [(15, 40)], "window": 0.5, "step": 0.5}),
    ],
    ids=["sliding", "whole epoch", "power"],
)
def test_a_test_set_without_the_effect_scores_chance(function, options):
    rng, scores = np.random.default_rng(0), {0: [], 2: []}
    for effect in [0] * 8 + [2]:
        train, test = confounded(rng, 2, 60), confounded(rng, effect, 60)
        result = function(train, "y", test_epochs=test, confounds="rt", **options)
        score = result.scores.mean() if hasattr(result, "scores") else result.score
        scores[effect].append(score)
    assert np.mean(scores[0]) == pytest.approx(0.5, abs=0.06)
    assert scores[2][0] > 0.7


def test_recordings_can_have_other_categories_of_a_confound():
    rng, people = np.random.default_rng(0), {}
    for name, words in {"a": ["x", "y"], "b": ["y", "z"], "c": list("uvwxyz")}.items():
        people[name] = confounded(rng, 2, 2)
        people[name].metadata = people[name].metadata.assign(word=rng.choice(words, 80))
    result = erp.decode_across(people, "y", estimator="lda", confounds="word")
    assert result.score > 0.8


def test_scores_of_shifted_labels_in_a_drift_are_not_tested_against_chance_in_silence():
    y, options = (TRIALS + 10) // 20 % 2, QUICK | {"cv": 4, "n_permutations": 19}
    results = [
        erp.decode_sliding(noise(80, 6, 0.9, seed), y, exchange="shift", **options)
        for seed in range(6)
    ]
    erp.group_statistics(results, random_state=0)
    with pytest.warns(ValidityWarning, match="Even with permuted labels"):
        erp.group_statistics(results, against="chance", random_state=0)


def test_matching_that_leaves_a_handful_of_trials_says_that_it_is_rough():
    epochs = confounded(np.random.default_rng(0), 0, 2)
    options = {"estimator": erp.PeakClassifier(denoise=False), "confounds": "rt"}
    with pytest.warns(ValidityWarning, match="To keep noise at chance"):
        erp.decode(epochs, "y", random_state=0, **options)
    with pytest.warns(ValidityWarning, match="can still exceed chance"):
        erp.decode(epochs[:22], "y", cv=2, random_state=0, **options)


def test_a_class_that_is_never_tested_leaves_no_chance_level():
    y, folds = np.where(TRIALS < 70, TRIALS % 2, 2), [(TRIALS[20:], TRIALS[:20])]
    options = {"cv": folds, "scoring": "balanced_accuracy"}
    with pytest.warns(ValidityWarning, match="No trial of the class 2 is tested"):
        result = erp.decode(noise(80, 4), y, estimator="lda", **options)
    assert result.chance is None


@pytest.mark.parametrize(("drift", "fewest", "most"), [(0, 0, 2), (0.3, 26, 40)])
def test_a_weak_drift_is_noticed_in_few_trials(drift, fewest, most):
    samples = (
        drift * noise(40, 4, 0.9, seed).get_data()
        + noise(40, 4, 0, 40 + seed).get_data()
        for seed in range(40)
    )
    residuals = ((x - x.mean(axis=0)).reshape(40, -1) for x in samples)
    assert fewest <= sum(map(drifts, residuals)) <= most


def test_accuracy_of_unequal_classes_is_not_tested_by_shifts_in_silence():
    rng = np.random.default_rng(0)
    y = rng.permutation(80) % 4 // 3
    options = {"confounds": y + rng.standard_normal(80), "exchange": "shift"}
    options |= {"estimator": erp.PeakClassifier(), "cv": 2, "n_permutations": 19}
    for scoring, is_warned in ("accuracy", True), ("balanced_accuracy", False):
        with pytest.warns(RuntimeWarning) as caught:
            erp.decode(noise(80, 16), y, scoring=scoring, random_state=0, **options)
        assert any("the commoner class" in str(w.message) for w in caught) == is_warned


def test_the_methods_text_says_how_a_test_set_was_cleaned_and_matched():
    rng = np.random.default_rng(0)
    a, b = (noise(80, 16, seed=seed) for seed in range(2))
    for epochs in a, b:
        y = rng.permutation(80) % 2
        epochs.metadata = pd.DataFrame({"y": y, "rt": y + rng.standard_normal(80)})
    options = {"y": "y", "confounds": "rt", "random_state": 0}
    result = erp.decode(a, estimator="lda", test_epochs=b, **options)
    assert "In the test set they were estimated anew" in result.methods_text()
    with pytest.warns(ValidityWarning, match="nonlinear"):
        across = erp.decode_across(
            {"a": a, "b": b}, estimator=erp.PeakClassifier(), **options
        )
    for result in across.results.values():
        assert f"{len(result.y_true)} of the 80 test trials" in result.methods_text()


def test_runs_that_lack_a_class_get_a_warning_whose_advice_works():
    run = TRIALS // 20
    y = np.where(run % 3, np.random.default_rng(0).permutation(80) % 2, run > 0)
    options = QUICK | {"groups": run, "cv": "loo"}
    with pytest.warns(ValidityWarning, match="Some groups lack a class"):
        erp.decode_sliding(noise(80, 4), y, **options)
    erp.decode_sliding(noise(80, 4), y, n_permutations=19, **options)
