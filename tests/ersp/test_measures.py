import mne
import numpy as np
import pytest
from helpers import make_epochs, with_data
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import spectrogram
from scipy.signal.windows import hann

import mne_erpdecode as erp
from mne_erpdecode.ersp.transform import Transform, kernel

FREQS = np.array([9.0, 14.0, 33.0])
pytestmark = pytest.mark.filterwarnings("ignore:The EpochsTFR seems to hold its edges")


def centred(epochs):
    return epochs.apply_function(lambda x: x - x.mean())


def plainly(power, base, mode, single_trial, baseline_sd="pooled", average=np.mean):
    """The paper's equations, on (trials, channels, freqs, times) power."""
    if single_trial:
        reference = power[..., base] if single_trial == "baseline" else power
        mu, sd = (
            reference.mean(-1, keepdims=True),
            reference.std(-1, ddof=1, keepdims=True),
        )
        power = (power - mu) / sd if mode == "zscore" else power / mu
    ers = average(power, axis=0)
    if single_trial != "baseline":
        mu = ers[..., base].mean(-1, keepdims=True)
        sd = power[..., base].std(axis=(0, 3), ddof=1)
        if baseline_sd == "average":
            sd = ers[..., base].std(-1, ddof=1)
        ers = (ers - mu) / sd[..., None] if mode == "zscore" else ers / mu
    return 10 * np.log10(ers) if mode == "db" else ers


@pytest.fixture(scope="module")
def epochs():
    return centred(make_epochs((7, 6), n_times=256, tmin=-1))


@pytest.fixture(scope="module")
def tfr(epochs):
    return epochs.compute_tfr("morlet", FREQS, n_cycles=3, decim=2)


@pytest.mark.parametrize("single_trial", [None, "baseline", "full"])
@pytest.mark.parametrize("mode", ["zscore", "ratio", "db"])
def test_the_nine_measures(epochs, tfr, mode, single_trial):
    expected = plainly(
        tfr.data, (tfr.times >= -0.7) & (tfr.times <= -0.3), mode, single_trial
    )
    options = {"baseline": (-0.7, -0.3), "mode": mode, "single_trial": single_trial}
    assert_allclose(erp.compute_ersp(tfr, **options).data, expected, atol=1e-9)
    direct = erp.compute_ersp(
        epochs, FREQS, method="morlet", n_cycles=3, decim=2, **options
    )
    assert_allclose(direct.data, expected, atol=1e-9)
    assert_allclose(direct.times, tfr.times)


def test_median_and_eeglab_sd(tfr):
    result = erp.compute_ersp(tfr, average="median", baseline_sd="average")
    assert_allclose(
        result.data,
        plainly(tfr.data, tfr.times <= 0, "zscore", "full", "average", np.median),
    )


@given(
    st.sampled_from(["morlet", "multitaper"]),
    st.integers(1, 9),
    st.floats(3, 5),
    st.floats(2, 5),
    st.floats(120, 200),
)
def test_power_equals_mne(method, decim, n_cycles, bandwidth, sfreq):
    epochs = centred(make_epochs((2, 1), n_times=201, sfreq=sfreq).pick([0]))
    options = {"time_bandwidth": bandwidth} if method == "multitaper" else {}
    expected = epochs.compute_tfr(
        method, FREQS, n_cycles=n_cycles, decim=decim, **options
    ).data[:, 0]
    kernels = [kernel(method, sfreq, f, n_cycles, bandwidth) for f in FREQS]
    power = Transform(kernels, range(0, 201, decim))(epochs.get_data()[:, 0])
    assert_allclose(power.transpose(1, 0, 2), expected, rtol=1e-7)


def test_stft_equals_scipy(epochs):
    freqs, times, power = spectrogram(
        epochs.get_data(), 128, hann(33), noverlap=32, nfft=64
    )
    result = erp.compute_ersp(
        epochs, freqs[4:20], window=0.25, decim=1, mode="db", single_trial=None
    )
    assert_allclose(result.times, times - 1 - 0.5 / 128, atol=1e-12)
    assert_allclose(
        result.data,
        plainly(power[:, :, 4:20], result.times <= -0.125, "db", None),
        atol=1e-9,
    )


@pytest.mark.parametrize("method", ["stft", "morlet", "multitaper"])
def test_edges_and_smearing_do_not_bias_the_baseline(method):
    epochs = make_epochs((400,), n_times=192, tmin=-0.75).pick([0])
    options = {"method": method, "n_cycles": 4, "mode": "ratio", "single_trial": None}
    quiet = erp.compute_ersp(epochs, [12], **options)
    assert quiet.copy().crop(0, 0.4).data.mean() == pytest.approx(1, abs=0.08)
    loud = with_data(epochs, epochs.get_data() * np.where(epochs.times > 0, 5, 1))
    early = (quiet.times < -0.3) & (quiet.times > -0.55)
    assert_allclose(
        erp.compute_ersp(loud, [12], **options).data[..., early],
        quiet.data[..., early],
        rtol=0.01,
    )
    assert (
        erp.compute_ersp(loud, [12], edges="keep", **options).data[..., early].mean()
        < 0.7
    )


def test_a_baseline_without_clean_samples(epochs):
    with pytest.raises(ValueError, match="clean samples at 5 to 5 Hz.*n_cycles"):
        erp.compute_ersp(epochs, [5, 20], method="morlet")


def test_per_trial_baselines_are_biased_upward():
    epochs = make_epochs((200,), n_times=256, tmin=-1)
    options = {"mode": "db", "tmin": 0.3}
    full = erp.compute_ersp(epochs, **options).data.mean()
    with pytest.warns(RuntimeWarning, match="biases the ERSP upward"):
        tfr = erp.compute_ersp(epochs, single_trial="baseline", **options)
    by_baseline = tfr.data.mean()
    assert abs(full) < 0.1
    assert by_baseline > 1


@pytest.mark.parametrize("single_trial", [None, "baseline", "full"])
def test_a_baseline_from_other_epochs(epochs, single_trial):
    options = {"single_trial": single_trial, "window": 0.25}
    same = erp.compute_ersp(epochs, baseline_epochs=epochs, **options)
    assert_allclose(same.data, erp.compute_ersp(epochs, **options).data, atol=1e-9)
    locked = with_data(epochs, 3 * epochs.get_data()).crop(0.3)
    ratio = erp.compute_ersp(locked, baseline_epochs=epochs, mode="ratio", **options)
    assert ratio.data.mean() == pytest.approx(9, rel=0.25)
    assert (
        erp.ersp_significance(
            locked,
            [20],
            baseline_epochs=epochs,
            random_state=0,
            **options,
        ).mask.mean()
        > 0.9
    )
    with pytest.raises(ValueError, match="12 epochs.*13"):
        erp.compute_ersp(locked, baseline_epochs=epochs[1:])


@pytest.mark.parametrize("method", ["morlet", "multitaper"])
def test_complex_tapered_and_corrected_input(epochs, method):
    power, coefs = (
        epochs.compute_tfr(method, FREQS, n_cycles=3, output=o)
        for o in ("power", "complex")
    )
    assert_allclose(
        erp.compute_ersp(coefs).data, erp.compute_ersp(power).data, atol=1e-9
    )
    with pytest.raises(ValueError, match="already baseline-corrected"):
        erp.compute_ersp(power.apply_baseline((None, 0), "ratio"))


def test_mne_accepts_the_result(epochs, tmp_path):
    ersp = erp.compute_ersp(epochs)
    assert ersp.plot([0], show=False)
    assert ersp.plot_topo(show=False)
    assert ersp.plot_topomap(show=False)
    ersp.save(tmp_path / "ersp-tfr.h5")
    back = mne.time_frequency.read_tfrs(tmp_path / "ersp-tfr.h5")
    assert_allclose(mne.grand_average([back, ersp]).data, ersp.data)
    assert np.diff(ersp.times) == pytest.approx(1 / ersp.sfreq)


def test_a_test_of_kept_edges_warns_unless_it_stays_inside_them():
    epochs = make_epochs((60,), n_times=256, tmin=-1)
    options = {"freqs": [16], "method": "morlet", "n_cycles": 4, "edges": "keep"}
    with pytest.warns(RuntimeWarning, match="overhang the epoch"):
        erp.ersp_significance(epochs, **options)
    erp.ersp_significance(epochs, tmin=0, tmax=0.5, baseline=(-0.7, -0.2), **options)


def test_the_shift_test_does_not_depend_on_the_unsteady_sd():
    epochs = make_epochs((30,), n_times=256, tmin=-1)
    options = {"freqs": [16], "test": "shift", "correction": None, "random_state": 0}
    pooled, average = (
        erp.ersp_significance(epochs, baseline_sd=sd, n_permutations=99, **options)
        for sd in ("pooled", "average")
    )
    np.testing.assert_array_equal(pooled.p_uncorrected, average.p_uncorrected)
    assert average.ersp.data.std() > 2 * pooled.ersp.data.std()
