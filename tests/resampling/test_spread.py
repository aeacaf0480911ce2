"""A confound that changes the spread of the data, and not its mean."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from laws.comparing import hearing

import mne_erpdecode as erp
from mne_erpdecode.exceptions import ValidityWarning
from mne_erpdecode.resampling.spread import _sd_ratio

QUICK = {"estimator": "lda", "n_repeats": 1, "window": 0.01, "random_state": 0}


def simulate(n_classes, gain, seed=0, where=...):
    """Give trials whose log SD grows by ``gain`` with each unit of the confound."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.repeat(np.arange(n_classes), 60))
    rt = 1.5 * y + rng.standard_normal(len(y))
    growth = np.zeros((16, 16))
    growth[where] = gain
    noise = rng.standard_normal((len(y), 16, 16))
    return 1e-6 * noise * np.exp(growth * rt[:, None, None]), y, rt


def as_epochs(data):
    return mne.EpochsArray(data, mne.create_info(data.shape[1], 100.0, "eeg"))


@pytest.mark.parametrize("where", [..., np.s_[3], np.s_[:, 7]])
@pytest.mark.parametrize("function", [erp.decode_sliding, erp.decode_wi])
def test_three_classes_get_a_warning(function, where):
    data, y, rt = simulate(3, 0.5, where=where)
    options = QUICK if function is erp.decode_sliding else {"cv": 2}
    with pytest.warns(ValidityWarning, match="also change the spread"):
        function(as_epochs(data), y, confounds=rt, **options)


def test_matched_trials_score_chance_and_the_advice_works():
    data, y, rt = simulate(3, 0.5)
    options = QUICK | {"scoring": "balanced_accuracy", "n_permutations": 19}
    with pytest.warns(ValidityWarning, match="two classes at a time"):
        result = erp.decode_sliding(as_epochs(data), y, confounds=rt, **options)
    assert result.scores.mean() == pytest.approx(1 / 3, abs=0.02)
    assert result.scores.mean() == pytest.approx(result.null_scores.mean(), abs=0.03)
    pair = y > 0
    result = erp.decode_sliding(
        as_epochs(data[pair]), y[pair], confounds=rt[pair], scoring="roc_auc", **QUICK
    )
    assert result.scores.mean() == pytest.approx(0.5, abs=0.04)


def test_the_ratio_is_the_planted_one():
    data, y, rt = simulate(3, 0.5)
    planted = np.exp(0.5 * (rt[y == 2].mean() - rt[y == 0].mean()))
    assert _sd_ratio(data, rt[:, None], np.eye(3)[y]) == pytest.approx(planted, rel=0.2)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.floats(-12, 3), st.floats(0, 50))
def test_effects_on_the_mean_and_an_artefact_are_no_spread(seed, exponent, effect):
    data, y, rt = simulate(3, 0, seed)
    data[rt.argmax()] *= 10
    data += 1e-6 * effect * (rt + (y == 2))[:, None, None]
    data[:, 0], data[..., 0] = 0.25, 0  # a flat channel, and a baseline of one sample
    assert _sd_ratio(data * 10**exponent, rt[:, None], np.eye(3)[y]) < 1.5


@pytest.mark.parametrize(("gain", "is_warned"), [(0.5, True), (0, False)])
def test_a_test_set_must_have_the_spread_too(gain, is_warned):
    def recording(gain, seed):
        data, y, rt = simulate(3, gain, seed)
        epochs = as_epochs(data)
        epochs.metadata = pd.DataFrame({"y": y, "rt": rt})
        return epochs

    options = QUICK | {"test_epochs": recording(gain, 1), "confounds": "rt"}
    heard = hearing(erp.decode_sliding, recording(0.5, 0), "y", **options)
    assert heard.refusal is None and ("spread" in heard.said()) == is_warned
