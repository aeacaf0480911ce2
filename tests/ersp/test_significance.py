import subprocess
import sys
import threading

import joblib
import mne
import numpy as np
import pytest
from helpers import labels, make_epochs, with_data
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import mne_erpdecode as erp
from mne_erpdecode.ersp.measure import Measure
from mne_erpdecode.ersp.rotations import Rotations
from mne_erpdecode.simulation import simulate_ersp

PAPER = pytest.mark.filterwarnings("ignore:test=.* is the paper's")


@PAPER
@pytest.mark.parametrize("average", ["mean", "median"])
@pytest.mark.parametrize("single_trial", [None, "baseline", "full"])
@pytest.mark.parametrize("test", ["baseline", "polarity", "shift"])
def test_p_values_equal_plain_surrogates(test, single_trial, average):
    rng, n = np.random.default_rng(0), 3000
    power, base = rng.exponential(size=(9, 12)), np.arange(12) < 5
    power[:, 8] *= 2
    combine = getattr(np, average)

    def normalised(x):
        reference = x[..., base] if single_trial == "baseline" else x
        return x / reference.mean(-1, keepdims=True) if single_trial else x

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


@PAPER
def test_full_epoch_normalisation_withstands_noisy_trials():
    epochs = simulate_ersp(random_state=0)
    sensitivity = {}
    for single_trial in (None, "full"):
        result = erp.ersp_significance(
            epochs,
            test="baseline",
            single_trial=single_trial,
            correction=None,
            random_state=0,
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
            simulate_ersp(random_state=0),
            test="shift",
            n_permutations=99,
            random_state=0,
        )
    assert not result.mask.any()


@pytest.mark.parametrize("correction", ["fdr", "max", "cluster", "tfce"])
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


@pytest.mark.parametrize("test", ["baseline", "polarity"])
def test_the_papers_tests_warn_once_and_refuse_clusters(test):
    epochs = make_epochs(effect=0).pick([0, 1])
    with pytest.warns(RuntimeWarning, match="error rate.*test='paired'") as caught:
        erp.ersp_significance(epochs, test=test, correction=None, n_permutations=99)
    assert len(caught) == 1
    with pytest.raises(ValueError, match="Use test='paired' or test='shift'"):
        erp.ersp_significance(epochs, test=test, correction="cluster")


@pytest.mark.parametrize("size", [13, 600])
@pytest.mark.parametrize(
    "measure",
    [
        Measure("zscore", "full", "pooled", "mean"),
        Measure("zscore", None, "average", "mean"),
        Measure("zscore", "full", "pooled", "median"),
        Measure("zscore", "baseline", "pooled", "mean"),
        Measure("db", "baseline", "pooled", "median"),
        Measure("ratio", "full", "pooled", "mean"),
    ],
)
def test_surrogates_equal_the_measure_of_rolled_trials(measure, size):
    power = np.random.default_rng(0).exponential(size=(1, 30, size))
    baseline = np.arange(size)[None] < 0.4 * size
    n = 4500 if size < 100 else 5
    rotations = Rotations(measure, (30, size), n, 0)
    trials = measure.normalise(power.copy(), baseline)[0].astype(np.float32)
    surrogates = np.vstack(list(rotations(trials, baseline[0])))
    assert len(surrogates) == n + 1
    assert not rotations.shifts[0].any()
    for i in np.linspace(0, n, 6).astype(int):
        rolled = np.array([list(map(np.roll, power[0], -rotations.shifts[i]))])
        expected = measure.ersp(measure.normalise(rolled, baseline), baseline)[0]
        assert_allclose(surrogates[i], expected, atol=2e-5)


def test_the_data_share_partial_sums_like_any_surrogate():
    """Otherwise they would not be exchangeable with the surrogates."""
    measure, alike = Measure("ratio", "full", "pooled", "mean"), []
    for seed in range(40):
        shifts = Rotations(measure, (40, 50), 3000, seed).shifts[:, :5]
        pattern = (shifts - shifts[:, :1]) % 50
        alike.append([(pattern == pattern[i]).all(1).sum() for i in (0, 1700, 3000)])
    assert_allclose(np.mean(alike, axis=0), 1 + 1500 / 128, atol=2)


def test_blocks_are_exchanged_whole():
    epochs = make_epochs((24, 24), 0).pick([0])
    y = np.arange(48) // 6 % 2
    result = erp.compare_ersp(
        epochs,
        y=y,
        conditions=None,
        groups=np.arange(48) // 6,
        correction=None,
        random_state=0,
    )
    # There are 70 ways to choose 4 blocks of 8, in opposite pairs.
    assert result.p_values.min() == pytest.approx(1 / 35, abs=0.01)
    assert "between whole groups" in result._methods_text()


def test_rates_and_frequencies_may_differ_by_float32_rounding(tmp_path):
    data = np.random.default_rng(0).normal(size=(8, 1, 1200))
    info = mne.create_info(1, 600.614990234375, "eeg")
    info = mne.Info({**info, "lowpass": 30.0})
    epochs = mne.EpochsArray(data, info, tmin=-1).decimate(6)
    epochs.save(tmp_path / "a-epo.fif")
    stored = mne.read_epochs(tmp_path / "a-epo.fif")
    assert stored.info["sfreq"] != epochs.info["sfreq"]
    exact, rounded = (
        erp.compute_ersp(epochs, [10, 20], baseline_epochs=x).data
        for x in (epochs, stored)
    )
    assert_allclose(rounded, exact, atol=1e-5)
    freqs = np.array([10.1, 20.3])
    first, second = (
        x.compute_tfr("morlet", f, n_cycles=3)
        for x, f in ((epochs, freqs), (stored, freqs.astype(np.float32)))
    )
    assert np.isfinite(erp.compute_ersp(first, baseline_epochs=second).data).all()
    with pytest.raises(ValueError, match="same sampling rate"):
        erp.compute_ersp(epochs, [10], baseline_epochs=stored.resample(100.2))


CAPPED = """
import resource, mne, numpy as np, mne_erpdecode as erp
def tfr(*shape):
    power = np.random.default_rng(0).exponential(size=shape)
    times, freqs = np.arange(shape[3]) / 100 - 1, 1.0 + np.arange(shape[2])
    info = mne.create_info(1, 100.0, "eeg")
    return mne.time_frequency.EpochsTFRArray(info, power, times, freqs)
long, wide = tfr(40, 1, 1, 8000), tfr(40, 1, 40, 200)
options = dict(test="shift", correction=None, verbose=False)
erp.ersp_significance(wide, n_permutations=39, **options)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 400 * 2**20,) * 2)
for extra in ({"average": "median"}, {"single_trial": "baseline"}, {}):
    result = erp.ersp_significance(long, n_permutations=39, **options, **extra)
    print(0.02 < result.mask.mean() < 0.08)
for call, extra in (
    (erp.ersp_significance, dict(test="shift", average="median", n_permutations=10**8)),
    (erp.ersp_significance, dict(test="shift", correction="max", n_permutations=10**6)),
    (erp.ersp_significance, dict(correction="max", n_permutations=10**9)),
    (erp.compare_ersp, dict(y=[0, 1] * 20, conditions=None, n_permutations=10**8)),
):
    try:
        call(wide, **extra)
    except MemoryError as error:
        print("Lower n_permutations" in str(error))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_large_requests_are_chunked_or_refused_under_a_memory_cap():
    """Every rotation of the long trials at once would take 10 GB."""
    run = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True)
    assert run.stdout.split() == ["True"] * 7, run.stderr


def test_parallel_config_sets_the_number_of_threads(monkeypatch):
    threads, ersp = set(), Measure.ersp
    monkeypatch.setattr(
        Measure, "ersp", lambda *a: (threads.add(threading.get_ident()), ersp(*a))[1]
    )
    with joblib.parallel_config(n_jobs=2):
        erp.ersp_significance(make_epochs())
    assert threads
    assert threading.get_ident() not in threads
