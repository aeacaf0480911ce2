"""Noise scores chance whatever the folds, or a warning says why it does not."""

import mne
import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.model_selection import KFold, ShuffleSplit

import mne_erpdecode as erp
from mne_erpdecode.exceptions import ValidityWarning

TRIALS = np.arange(80)
QUICK = {"estimator": "lda", "n_repeats": 1, "random_state": 0}


def noise(n_trials, n_times, drift=0.0, seed=0):
    data = np.random.default_rng(seed).standard_normal((n_trials, 2, n_times))
    data = lfilter([1e-6], [1, -drift], data, axis=0)
    return mne.EpochsArray(data, mne.create_info(2, 100.0, "eeg"))


@pytest.mark.parametrize("cv", [ShuffleSplit(6, test_size=0.25), KFold(6), 10])
def test_accuracy_on_noise_is_the_stated_chance(cv):
    y = np.random.default_rng(0).permutation(48) % 2
    options = QUICK | {"scoring": "accuracy", "balance": False}
    result = erp.decode_sliding(noise(48, 1000), y, cv=cv, **options)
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
