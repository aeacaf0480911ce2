"""A component of known time, channel and size is where every output says it is."""

import pickle

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
import pywt
from helpers import NAMES, make_epochs, with_data
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedShuffleSplit
from sklearn.pipeline import make_pipeline

import mne_erpdecode as erp
from mne_erpdecode.cli import main
from mne_erpdecode.exceptions import ValidityWarning
from mne_erpdecode.lmm.basis import wavelet_basis

CHANNEL, SIZE = "P3", 5e-6
CLASSES = ["standard", "deviant"]  # not in sorted order


def planted(latency, sfreq=250.0, n=80, seed=0, noise=1e-6):
    """Give epochs from -0.2 to 1 s whose deviants have a peak of varying size."""
    rng = np.random.default_rng(seed)
    y, gain = rng.permutation(n) % 2, rng.normal(1, 0.25, n)
    gain[y == 1] /= gain[y == 1].mean()
    times = np.arange(round(-0.2 * sfreq), round(sfreq) + 1) / sfreq
    data = noise * rng.standard_normal((n, len(NAMES), len(times)))
    wave = SIZE * np.exp(-0.5 * ((times - latency) / 0.03) ** 2)
    data[:, NAMES.index(CHANNEL)] += np.outer(y * gain, wave)
    info = mne.create_info(NAMES, sfreq, "eeg").set_montage("biosemi32")
    events = np.c_[np.arange(n) * 2 * len(times), 0 * y, y + 1]
    metadata = pd.DataFrame({"gain": gain, "age": rng.standard_normal(n)})
    event_id = dict(zip(CLASSES, (1, 2)))
    return mne.EpochsArray(data, info, events, times[0], event_id, metadata=metadata)


def assert_peak(times, values, latency, size, name):
    assert times[np.argmax(values)] == pytest.approx(latency, abs=0.025), name
    assert np.max(values) == pytest.approx(size, rel=0.25), name


def assert_amplitudes_are_planted(table, epochs):
    deviants = table.query("y_true == 'deviant'")
    gain = epochs.metadata["gain"].to_numpy()[deviants["epoch"]]
    assert np.corrcoef(deviants["amplitude"], gain)[0, 1] > 0.9
    assert np.abs(1 + deviants["amplitude"] - gain).mean() < 0.08


SWEEP = [
    (250.0, "db3", 0, 0.5, 0.47),
    (128.0, "sym8", 0.1, 0.83, 0.13),
    *(
        pytest.param(sfreq, wavelet, tmin, tmax, latency, marks=pytest.mark.slow)
        for sfreq, wavelet in [(100.0, "db10"), (250.0, "db3"), (512.0, "haar")]
        for tmin, tmax in [(0, 0.8), (-0.1, 0.37)]
        for latency in (tmin + 0.03, 0.2, tmax - 0.03)
    ),
]


@pytest.mark.parametrize(("sfreq", "wavelet", "tmin", "tmax", "latency"), SWEEP)
def test_every_output_shows_the_component(sfreq, wavelet, tmin, tmax, latency):
    epochs, row = planted(latency, sfreq), NAMES.index(CHANNEL)
    options = {"tmin": tmin, "tmax": tmax, "wavelet": wavelet, "random_state": 0}
    result = erp.decode_lmm(epochs, conditions=CLASSES, **options)
    model = result.estimator
    assert result.score > 0.9
    assert_amplitudes_are_planted(result.to_data_frame(), epochs)
    assert model.features_.get_patterns().get_peak()[0] == CHANNEL

    maps = {
        "reconstruct": model.reconstruct(epochs)["deviant"].average(),
        "averages": model.get_averages(epochs)["deviant"],
        "patterns": result.patterns["deviant"],
        **result._mne_maps(),
    }
    courses = {name: (evoked.times, evoked.data) for name, evoked in maps.items()}
    for name, values in result.to_xarray().items():
        if "time" in values.dims:
            values = values.sel({"class": "deviant"} if "class" in values.dims else {})
            courses[f"variable {name}"] = values["time"].data, values.data
    assert "variable patterns" in courses
    # Haar's steps are as wide as the peak, so they put it at the start of a step.
    smooth = np.hanning(round(0.04 * sfreq) | 1 if wavelet == "haar" else 1)
    for name, (times, data) in courses.items():
        assert np.abs(data).max(axis=1).argmax() == row, name
        assert_allclose(times[[0, -1]], [tmin, tmax], atol=1 / sfreq, err_msg=name)
        wave = np.convolve(data[row], smooth / smooth.sum(), "same")
        assert_peak(times, wave, latency, SIZE, name)

    for figure in result.plot(show=False), model.plot_averages(epochs, show=False):
        panel = figure.axes[0]
        assert CHANNEL in panel.get_title() + panel.get_ylabel()
        line = next(c for c in panel.lines if c.get_label().startswith("deviant"))
        assert_allclose(line.get_xdata(), maps["patterns"].times)
        assert_allclose(line.get_ydata(), maps["patterns"].data[row] * 1e6, atol=0.5)
        plt.close(figure)


@given(
    st.sampled_from(["haar", "db2", "db3", "db10", "sym8", "coif2"]),
    st.sampled_from([64.0, 100.0, 128.0, 250.0, 256.0, 500.0]),
    st.floats(0.01, 1.3),
)
def test_the_basis_is_orthonormal_and_sees_a_peak_at_any_time(wavelet, sfreq, length):
    times = np.arange(0, length, 1 / sfreq)
    basis, _ = wavelet_basis(wavelet, sfreq, len(times), 16, "keep")
    assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-8)
    peaks = np.exp(-0.5 * ((times[:, None] - times) / 0.04) ** 2)
    assert (((basis @ peaks) ** 2).sum(axis=0) > 0.85 * (peaks**2).sum(axis=0)).all()


def test_the_features_see_the_end_of_the_window_in_a_pipeline():
    steps = erp.WaveletFisherFeatures(), LinearDiscriminantAnalysis("lsqr", "auto")
    epochs = planted(0.5, noise=5e-6).crop(0, 0.5)
    result = erp.decode(epochs, estimator=make_pipeline(*steps), random_state=0)
    assert result.score > 0.85


def test_the_papers_window_warns_of_a_late_effect_beside_an_earlier_one():
    late, early = (
        planted(t, 256.0, noise=2e-6).crop(0, 203 / 256) for t in (0.79, 0.3)
    )
    late._data += 0.9 * early.get_data()
    with pytest.warns(ValidityWarning, match="boundary='keep'"):
        erp.LMMClassifier().fit(late)
    erp.LMMClassifier().fit(erp.simulation.simulate_lmm(noise_sd=1, random_state=0))


def test_the_papers_window_warns_of_an_effect_that_it_drops():
    epochs = planted(0.78, 256.0, noise=4e-6).crop(0, 203 / 256)
    with pytest.warns(ValidityWarning, match="boundary='keep'"):
        papers = erp.decode_lmm(epochs, random_state=0)
    assert papers.estimator.n_coefs_ == 24
    assert "ends of the window were left out" in papers.methods_text()
    whole = erp.decode_lmm(epochs, boundary="keep", random_state=0)
    assert whole.score > max(0.8, papers.score + 0.3)
    assert "covered the whole window" in whole.methods_text()
    with pytest.raises(ValueError, match="boundary must"):
        erp.decode_lmm(epochs, boundary=True)


def test_a_model_of_an_earlier_release_keeps_its_coefficients():
    epochs = planted(0.2).crop(0, 0.5)
    model = erp.LMMClassifier(boundary="drop").fit(epochs)
    old = pickle.loads(pickle.dumps(model))
    del old.boundary, old.features_.boundary
    assert old.get_params() == model.get_params()
    assert_array_equal(*(m.get_averages(epochs)["deviant"].data for m in (old, model)))


@pytest.mark.parametrize("n_test", [30, 140])
@pytest.mark.parametrize("confounds", [None, "age"])
def test_each_test_trial_has_its_own_amplitude(n_test, confounds):
    train, test = (planted(0.3, n=n, seed=n) for n in (120, n_test))
    if confounds:  # which would pass for a change of amplitude
        wave = train["deviant"].average().data
        train, test = (
            with_data(e, e.get_data() + e.metadata[["age"]].values[..., None] * wave)
            for e in (train, test)
        )
    test.events[:3, 2], test.event_id["other"] = 9, 9
    options = {"test_epochs": test, "confounds": confounds, "random_state": 0}
    result = erp.decode_lmm(train, conditions=CLASSES, **options)
    table = result.to_data_frame()
    assert_array_equal(table["epoch"], np.arange(3, n_test))
    assert len(result.amplitudes) == 120
    assert_array_equal(result.to_xarray()["test_amplitudes"], table["amplitude"])
    if confounds:
        deviants = table.query("y_true == 'deviant'")
        gain = test.metadata["gain"][deviants["epoch"]]
        assert np.corrcoef(deviants["amplitude"], gain)[0, 1] > 0.6
        return
    assert_amplitudes_are_planted(table, test)
    assert_allclose(table["amplitude"], result.estimator.amplitudes(test[3:]))
    result.test_amplitudes = None  # as in the files of earlier releases
    with pytest.warns(RuntimeWarning, match="Run decode_lmm again"):
        assert "amplitude" not in result.to_data_frame()


def test_the_partial_averages_are_those_of_the_inverse_transform():
    epochs = planted(0.4, 256.0).crop(0, 203 / 256)
    model = erp.LMMClassifier().fit(epochs)
    measured = epochs["deviant"].average().get_data(CHANNEL)[0]
    coefs = pywt.wavedec(np.pad(measured, 154), "db3", "periodization", 5)
    figure = model.plot_averages(epochs, channel=CHANNEL, show=False)
    parts = {"all": (0, 1, 2), "scaling": (0,), "wavelet": (1, 2)}
    for panel, (name, scales) in zip(figure.axes, parts.items()):
        chosen = [c * (scale in scales) for scale, c in enumerate(coefs)]
        expected = pywt.waverec(chosen, "db3", "periodization")[154:-154]
        evoked = model.get_averages(epochs, coefficients=name)["deviant"]
        rebuilt = evoked.get_data(CHANNEL)[0]
        assert_allclose(rebuilt, expected, atol=0.05 * SIZE)
        assert_allclose(panel.lines[0].get_ydata(), rebuilt * 1e6)
        assert_allclose(panel.lines[1].get_ydata(), measured * 1e6)
        assert evoked.nave == 40
    assert list(model.get_averages(epochs["standard"])) == ["standard"]
    with pytest.raises(ValueError, match="coefficients must"):
        model.get_averages(epochs, coefficients="slow")


def test_the_text_names_only_the_steps_that_ran():
    epochs = planted(0.3, 100.0)
    text = erp.decode_lmm(epochs, conditions=CLASSES, random_state=0).methods_text()
    assert "6-tap Daubechies wavelet, from the scales below 12.5 Hz" in text
    assert "40 trials of standard and 40 trials of deviant" in text
    assert "Fisher filters" in text and "regularised" not in text
    text = erp.decode_lmm(epochs, picks=CHANNEL, fmax=50).methods_text()
    assert "Fisher" not in text and "scales below" not in text
    few = make_epochs((5, 5), n_times=32, tmin=0, types=["eeg"] * 40)
    assert "so few trials" in erp.decode_lmm(few, random_state=0).methods_text()
    many = make_epochs((40, 40), n_times=32, tmin=0, types=["eeg"] * 40)
    for size, is_regularised in (10, True), (70, False):
        cv = StratifiedShuffleSplit(2, train_size=size, random_state=0)
        assert (
            "regularised" in erp.decode_lmm(many, cv=cv).methods_text()
        ) == is_regularised


@pytest.mark.slow
def test_the_command_exports_each_trials_amplitude(tmp_path):
    epochs, new = planted(0.3), planted(0.3, n=40, seed=1)
    epochs.events[:4, 2], epochs.event_id["other"] = 9, 9
    epochs.save(file := tmp_path / "s-epo.fif")
    new.save(tmp_path / "new-epo.fif")
    out, folder = tmp_path / "out", tmp_path / "out" / "recordings" / "s-epo_fif"
    options = {"n_permutations": 0, "max_sections": 0}
    contrasts = {"main": CLASSES, "rest": ["other", "deviant"]}
    for _ in "computed", "reused":
        erp.run_study(file, out, methods="lmm", contrasts=contrasts, **options)
        table = pd.read_csv(folder / "lmm-main_trials.csv")
        assert_array_equal(table["epoch"], np.arange(4, 80))
        assert_array_equal(table["event"], table["y_true"])
        assert_amplitudes_are_planted(table, epochs)

    files = folder / "lmm-main.h5", tmp_path / "new-epo.fif"
    assert main(["predict", *map(str, files), "--out", str(tmp_path / "p.csv")]) == 0
    table = pd.read_csv(tmp_path / "p.csv").rename(columns={"condition": "y_true"})
    assert_amplitudes_are_planted(table.reset_index(names="epoch"), new)

    erp.run_study(file, out, methods="kronecker", conditions=CLASSES, **options)
    assert [file.name for file in folder.glob("*.csv")] == ["kronecker_trials.csv"]
