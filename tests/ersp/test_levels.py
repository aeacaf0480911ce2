"""Error rates on noise. Each channel is a data set of its own, to keep this fast."""

import mne
import numpy as np
import pytest
from helpers import assert_holds_level

import mne_erpdecode as erp

FREQS = [8, 12, 16]


def noise(n_trials, n_channels, seed):
    """Give independent channels of 1/f noise with unequal trial gains."""
    rng = np.random.default_rng(seed)
    spectrum = np.fft.rfft(rng.standard_normal((n_trials, n_channels, 256)))
    data = np.fft.irfft(spectrum / np.sqrt(np.arange(129).clip(2)))[..., :128]
    data *= rng.lognormal(0, 0.7, (n_trials, n_channels, 1))
    return mne.EpochsArray(data, mne.create_info(n_channels, 64.0, "eeg"), tmin=-1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["stft", "morlet"])
def test_the_paired_test_holds_its_level_far_into_the_tail(method):
    result = erp.ersp_significance(
        noise(30, 1000, 0),
        np.arange(8, 29, 4),
        method=method,
        n_cycles=4 if method == "morlet" else None,
        decim=4,
        correction=None,
    )
    p = result.p_values[:, result.tested]
    assert 0.85 < np.mean(p <= 0.05) / 0.05 < 1.15
    assert 0.5 < np.mean(p <= 0.001) / 0.001 < 1.6


@pytest.mark.parametrize("method", ["stft", "morlet"])
def test_the_shift_test_holds_its_level(method):
    result = erp.ersp_significance(
        noise(30, 120, 0),
        FREQS,
        test="shift",
        method=method,
        n_cycles=4 if method == "morlet" else None,
        decim=4,
        n_permutations=999,
        correction=None,
        random_state=0,
    )
    assert result.mask[:, result.tested].mean() == pytest.approx(0.05, abs=0.012)


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["max", "cluster", "tfce"])
@pytest.mark.parametrize("test", ["paired", "shift", "conditions"])
def test_corrections_by_maps_hold_the_family_wise_error(test, correction):
    function, options = erp.ersp_significance, {"test": test}
    if test == "conditions":
        function, options = (
            erp.compare_ersp,
            {"y": np.arange(16) % 3 == 1, "conditions": None},
        )
    result = function(
        noise(16, 100, 1),
        FREQS,
        method="morlet",
        n_cycles=3,
        decim=4,
        correction=correction,
        per_channel=True,
        alpha=0.2,
        n_permutations=39,
        random_state=0,
        **options,
    )
    p = result.p_corrected.min(axis=(1, 2))
    assert_holds_level(p, 0.2)
    assert np.mean(p <= 0.2) > 0.08


def test_comparison_of_blocks_that_each_have_a_response_of_their_own():
    rng, blocks, epochs = (
        np.random.default_rng(0),
        np.arange(40) // 5,
        noise(40, 100, 2),
    )
    response = rng.lognormal(0, 0.7, (8, 100, 1))[blocks] ** (epochs.times > 0)
    result = erp.compare_ersp(
        mne.EpochsArray(epochs.get_data() * response, epochs.info, tmin=-1),
        FREQS,
        y=blocks % 2,
        conditions=None,
        groups=blocks,
        decim=4,
        correction="max",
        per_channel=True,
        alpha=0.2,
        n_permutations=499,  # all channels share these, so a few would not do
        random_state=0,
    )
    assert_holds_level(result.p_corrected.min(axis=(1, 2)), 0.2)
