import mne
import numpy as np
import pytest
from helpers import make_epochs, with_data
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, stats

import mne_erpdecode as erp

TIMES = np.arange(-4, 8) / 10
BASE = TIMES <= 0


def as_tfr(power):
    info = mne.create_info(power.shape[1], 10.0, "eeg")
    freqs = 1.0 + np.arange(power.shape[2])
    return mne.time_frequency.EpochsTFRArray(info, power, TIMES, freqs)


def changes(power, normalise=True):
    roots = np.cbrt(power / power.mean(-1, keepdims=True) if normalise else power)
    return roots - roots[..., BASE].mean(-1, keepdims=True)


@pytest.fixture(scope="module")
def power():
    power = np.random.default_rng(0).exponential(size=(10, 2, 3, 12))
    power[:, 0, :2, 7:10] *= 6
    power[:, 1, 2, 9:] /= 6
    return power


@pytest.mark.parametrize("single_trial", [None, "baseline", "full"])
@pytest.mark.parametrize("mode", ["zscore", "ratio", "db"])
def test_the_default_equals_scipys_t_test(power, mode, single_trial):
    options = {"mode": mode, "single_trial": single_trial, "tmin": -0.1}
    result = erp.ersp_significance(as_tfr(power), **options)
    expected = stats.ttest_1samp(changes(power, single_trial), 0).pvalue[..., 3:]
    assert_allclose(result.p_values, expected, rtol=1e-9)
    assert_allclose(result.ersp.data, erp.compute_ersp(as_tfr(power), **options).data)
    assert "paired t-test" in result._methods_text()
    assert result.settings["n_permutations"] == 0


def masses(t, threshold):
    total = np.zeros(t.shape)
    for side in (t, -t):
        labels, n = ndimage.label(side > threshold)
        for label in range(1, n + 1):
            total[labels == label] = side[labels == label].sum()
    return total


def enhanced(t):
    total = np.zeros(t.shape)
    for side in (t, -t):
        for height in 0.2 * np.arange(1, side.max() // 0.2 + 1):
            labels, _ = ndimage.label(side >= height)
            extent = np.bincount(labels.ravel())[labels] * (labels > 0)
            total += np.sqrt(extent) * height**2 * 0.2
    return total


@pytest.mark.parametrize("correction", ["max", "cluster", "tfce"])
def test_corrections_equal_all_sign_flips_written_out(power, correction):
    n = 8
    strength = {
        "max": np.abs,
        "cluster": lambda t: masses(t, stats.t.ppf(0.975, n - 1)),
        "tfce": enhanced,
    }[correction]
    signs = 1 - 2 * (np.arange(2 ** (n - 1))[:, None] >> np.arange(n) & 1)
    flipped = signs[..., None, None, None] * changes(power[:n])
    t = stats.ttest_1samp(flipped, 0, axis=1).statistic
    null = np.array([[strength(channel) for channel in maps] for maps in t])
    for per_channel, axes in ((False, (1, 2, 3)), (True, (2, 3))):
        expected = (null.max(axes, keepdims=True) >= null[0] - 1e-9).mean(axis=0)
        result = erp.ersp_significance(
            as_tfr(power[:n]),
            correction=correction,
            per_channel=per_channel,
            alpha=0.2,
            n_permutations=40_000,
            random_state=0,
        )
        assert_allclose(result.p_corrected, expected, atol=0.012)
    assert "40000 sign flips" in result._methods_text()


def test_too_few_trials_for_sign_flips(power):
    with pytest.warns(RuntimeWarning, match="so few trials.*below 0.12.*Add trials"):
        result = erp.ersp_significance(
            as_tfr(power[:4]), correction="max", random_state=0
        )
    assert result.p_corrected.min() > 0.1


@given(st.integers(0, 999))
def test_each_trials_gain_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    power = rng.exponential(size=(6, 1, 2, 12))
    gains = rng.lognormal(-20, 10, (6, 1, 1, 1))
    before, after = (erp.ersp_significance(as_tfr(x)) for x in (power, power * gains))
    assert_allclose(before.p_values, after.p_values, rtol=1e-7)


@pytest.mark.parametrize("test", ["paired", "shift"])
@pytest.mark.parametrize("correction", ["fdr", "max", "cluster", "tfce"])
def test_flat_channels_edges_and_jobs(test, correction):
    epochs = make_epochs(effect=0, n_times=192, tmin=-0.75).pick([0, 1, 2])
    data = epochs.get_data()
    data[:, 0] = 0
    burst = np.abs(epochs.times - 0.25) < 0.15
    data[:, 1] += 2e-6 * np.sin(40 * np.pi * epochs.times) * burst
    serial, parallel = (
        erp.ersp_significance(
            with_data(epochs, data),
            [18, 20, 40],
            test=test,
            correction=correction,
            method="morlet",
            decim=6,
            tmin=0,
            n_permutations=2000 if correction == "fdr" else 99,
            random_state=0,
            n_jobs=n_jobs,
        )
        for n_jobs in (1, 2)
    )
    assert_array_equal(serial.p_corrected, parallel.p_corrected)
    assert (serial.p_corrected[0] == 1).all()
    assert not serial.tested.all()
    assert (serial.p_corrected[:, ~serial.tested] == 1).all()
    assert serial.mask[1, 1, np.abs(serial.ersp.times - 0.25) < 0.08].all()


def test_a_baseline_of_one_sample_is_not_tested_against_itself(power):
    result = erp.ersp_significance(as_tfr(power), baseline=(-0.2, -0.2))
    assert (result.p_values[..., 2] == 1).all()
