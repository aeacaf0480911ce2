"""ERSPs and phase consistency of unequal numbers of trials, and of several tapers."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode.exceptions import ValidityWarning
from mne_erpdecode.results.from_mne import map_from_mne
from mne_erpdecode.results.maps import values_of, without_bias


def noise(n_trials, n_channels, seed=0, is_brown=False, **options):
    data = np.random.default_rng(seed).normal(0, 1e-6, (n_trials, n_channels, 100))
    info = mne.create_info(n_channels, 50.0, "eeg")
    data = data.cumsum(axis=-1) if is_brown else data
    return mne.EpochsArray(data, info, tmin=-0.6, verbose=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "single_trial", "average"),
    [
        ("zscore", "full", "mean"),
        ("ratio", None, "mean"),
        ("ratio", "full", "median"),
        ("db", "baseline", "mean"),
    ],
)
def test_a_difference_of_unequal_trial_counts_has_no_bias(mode, single_trial, average):
    epochs, y = noise(38, 600), np.random.default_rng(0).permutation(38) < 8
    options = {"mode": mode, "single_trial": single_trial, "average": average}
    options |= {"correction": None, "n_permutations": 20, "random_state": 0}
    ersp = erp.compare_ersp(
        epochs, [8, 14, 20], y=1 * y, conditions=[0, 1], decim=5, **options
    ).ersp
    later = ersp.times > 0.2

    def z_of_mean(values):
        means = np.nanmean(values[..., later], axis=(1, 2))
        return abs(means.mean()) / means.std() * np.sqrt(len(means))

    assert z_of_mean(ersp.data) > 3
    assert z_of_mean(values_of(without_bias(map_from_mne(ersp)))) < 2.5


@pytest.mark.parametrize("is_brown", [False, True])
def test_multitaper_p_values_are_uniform_on_noise(is_brown):
    result = erp.itc_significance(
        noise(30, 80, is_brown=is_brown), [4, 8, 12], method="multitaper", n_cycles=3
    )
    p = result.p_uncorrected[:, result.tested]
    for alpha, tolerance in (0.5, 0.08), (0.05, 0.2), (0.01, 0.45):
        assert_allclose(np.mean(p <= alpha), alpha, rtol=tolerance)
    assert abs(result.ppc.data[:, result.tested].mean()) < 0.05 / 30


def test_mnes_multitaper_coherence_is_nearly_centred_and_gets_a_warning():
    def coherence(n_trials, seed):
        options = {"n_cycles": 4, "average": True, "return_itc": True, "decim": 4}
        epochs = noise(n_trials, 5, seed)
        return epochs.compute_tfr("multitaper", [10, 15, 20], **options)[1]

    many, few = ([coherence(n, n + s) for s in range(12)] for n in (40, 10))
    with (
        pytest.warns(ValidityWarning, match="pairwise phase consistency"),
        pytest.warns(ValidityWarning, match="tapers"),
    ):
        result = erp.compare_groups(many, few, paired=True, correction=None)
    # The formula for one taper would give -0.14 / 9.
    assert abs(result.values_b.mean()) < 0.07 / 9


def test_only_a_test_that_summed_the_tapers_says_so():
    result = erp.itc_significance(noise(10, 1), [20.0], method="multitaper")
    assert "summed over the tapers" in result.methods_text()
    del result.settings["sums_tapers"]  # as in the files of earlier releases
    assert "summed over the tapers" not in result.methods_text()
