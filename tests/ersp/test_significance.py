import mne
import numpy as np
import pytest
from helpers import assert_holds_level, labels, make_epochs, with_data
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import mne_erpdecode as erp
from mne_erpdecode.simulation import simulate_ersp


@pytest.mark.parametrize("average", ["mean", "median"])
@pytest.mark.parametrize("single_trial", [None, "baseline", "full"])
@pytest.mark.parametrize("test", ["baseline", "polarity", "shift"])
def test_p_values_equal_plain_surrogates(test, single_trial, average):
    rng, n = np.random.default_rng(0), 3000
    power, base = rng.exponential(size=(9, 12)), np.arange(12) < 5
    power[:, 8] *= 2
    combine = getattr(np, average)

    def normalised(x):
        own = x[..., base] if single_trial == "baseline" else x
        return x / own.mean(-1, keepdims=True) if single_trial else x

    trials = normalised(power)
    observed = combine(trials, axis=0)
    if test == "baseline":
        pool = rng.permuted(np.tile(trials[:, base].ravel(), (n, 1)), axis=1)
        null = combine(pool[:, :9], axis=1)[:, None]
    elif test == "polarity":
        change = trials - observed[base].mean()
        observed, null = (
            combine(change, axis=0),
            combine(rng.choice([-1, 1], (n, 9, 1)) * change, axis=1),
        )
    else:
        rolled = power[
            np.arange(9)[:, None],
            (np.arange(12) + rng.integers(12, size=(n, 9, 1))) % 12,
        ]
        null = combine(normalised(rolled), axis=1)
        observed, null = (
            observed / observed[base].mean(),
            null / null[:, base].mean(1, keepdims=True),
        )
    expected = 2 * np.minimum(
        (null >= observed).mean(0), (null <= observed).mean(0)
    ).clip(0, 0.5)
    info = mne.create_info(1, 10.0, "eeg")
    tfr = mne.time_frequency.EpochsTFRArray(
        info, power[:, None, None], np.arange(-4, 8) / 10, np.array([3.0])
    )
    result = erp.ersp_significance(
        tfr,
        test=test,
        mode="ratio",
        single_trial=single_trial,
        average=average,
        n_permutations=n,
        correction=None,
        random_state=0,
    )
    assert_allclose(result.p_values[0, 0], expected, atol=0.08)


@pytest.mark.parametrize("method", ["stft", "morlet"])
def test_the_shift_test_holds_its_level(method):
    rates = []
    for seed in range(25):
        result = erp.ersp_significance(
            simulate_ersp(gain=1, noisy_share=0, random_state=seed),
            [12, 20, 28, 36],
            test="shift",
            method=method,
            decim=12,
            n_permutations=199,
            correction=None,
            random_state=seed,
        )
        assert (result.p_values[:, ~result.tested] == 1).all()
        rates.append(result.mask[:, result.tested].mean())
    assert np.mean(rates) == pytest.approx(0.05, abs=0.015)


def test_full_epoch_normalisation_withstands_noisy_trials():
    epochs = simulate_ersp(random_state=0)
    sensitivity = {}
    for single_trial in (None, "full"):
        result = erp.ersp_significance(
            epochs, single_trial=single_trial, correction=None, random_state=0
        )
        times, freqs = result.ersp.times, result.ersp.freqs
        truth = np.outer(
            (freqs >= 20) & (freqs <= 26),
            (abs(times - 0.55) < 0.25) | (abs(times - 1.5) < 0.1),
        )
        sensitivity[single_trial] = result.mask[0, truth].mean()
        assert result.mask[0, ~truth].mean() < 0.15
    assert sensitivity["full"] > 0.75
    assert sensitivity[None] < sensitivity["full"] - 0.3


@pytest.mark.parametrize("per_channel", [False, True])
def test_fdr_families(per_channel):
    result = erp.ersp_significance(
        make_epochs(effect=4), picks=[0, 1], per_channel=per_channel, random_state=0
    )
    p = result.p_values.reshape(2 if per_channel else 1, -1)
    expected = [multipletests(row, method="fdr_bh")[1] for row in p]
    assert_allclose(result.p_corrected.ravel(), np.ravel(expected))


def test_too_few_surrogates_for_fdr():
    with pytest.warns(RuntimeWarning, match="no p-value below 0.02.*n_permutations"):
        result = erp.ersp_significance(
            simulate_ersp(random_state=0), n_permutations=99, random_state=0
        )
    assert not result.mask.any()


@pytest.mark.parametrize("correction", ["fdr", "cluster"])
def test_comparison_finds_a_difference(correction):
    epochs = make_epochs((30, 20), 0, n_times=128)
    data = epochs.get_data()
    data[labels(epochs) == 1, 3] += (
        2e-6 * np.sin(40 * np.pi * epochs.times) * (epochs.times > 0.2)
    )
    epochs = with_data(epochs, data).pick([2, 3])
    result = erp.compare_ersp(
        epochs,
        conditions=["a", "b"],
        correction=correction,
        n_permutations=499,
        random_state=0,
    )
    assert_allclose(
        result.ersp.data,
        erp.compute_ersp(epochs["b"]).data - erp.compute_ersp(epochs["a"]).data,
        atol=1e-9,
    )
    frame = result.to_data_frame().query(
        "channel == 'C3' and 18 < freq < 22 and time > 0.3"
    )
    assert frame.significant.all()
    assert result.mask[0].mean() < 0.05


def test_comparison_holds_the_family_wise_error():
    results = [
        erp.compare_ersp(
            make_epochs((14, 6), 0, s),
            [16, 20, 24],
            picks=[0, 1],
            conditions=["a", "b"],
            correction="cluster",
            n_permutations=39,
            random_state=s,
        )
        for s in range(80)
    ]
    assert_holds_level([r.p_corrected.min() for r in results])
    assert np.mean([(r.p_values <= 0.05).mean() for r in results]) == pytest.approx(
        0.05, abs=0.015
    )


def test_mu_and_beta_suppression_in_eegbci(recordings):
    files = mne.datasets.eegbci.load_data(
        1, [3, 7, 11], path=recordings, update_path=False
    )
    raw = mne.concatenate_raws([mne.io.read_raw(f, preload=True) for f in files])
    mne.datasets.eegbci.standardize(raw)
    epochs = mne.Epochs(
        raw.set_eeg_reference(), event_id=["T1", "T2"], tmin=-2, tmax=4, baseline=None
    )
    result = erp.ersp_significance(
        epochs,
        [12, 22],
        picks=["C3", "C4"],
        test="shift",
        decim=8,
        tmin=0.5,
        tmax=3,
        random_state=0,
    )
    assert (result.mask & (result.ersp.data < 0)).any(axis=2).all()
