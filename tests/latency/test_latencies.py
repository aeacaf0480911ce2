import numpy as np
import pandas as pd
import pytest
from helpers import make_epochs, with_data
from hypothesis import given
from hypothesis import strategies as st
from mne.stats.erp import compute_sme
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import mne_erpdecode as erp
from mne_erpdecode.kronecker import blocks
from mne_erpdecode.kronecker.matrix_normal import project

WINDOW = {"tmin": 0.15, "tmax": 0.55, "random_state": 0}


def jittered(seed=0, size=1.0, sd=0.04, counts=(100,), width=0.06):
    """Smooth, mixed noise; the last class has a wave near 0.35 s."""
    rng = np.random.default_rng([seed, 1])
    epochs = make_epochs(counts, 0, seed, n_times=160, tmin=-0.25)
    noise = gaussian_filter1d(epochs.get_data(), 2) * 2.6
    noise = (np.eye(8) + 0.3 * np.random.default_rng(0).standard_normal((8, 8))) @ noise
    true, gains = rng.normal(0.35, sd, len(epochs)), rng.normal(1, 0.3, len(epochs))
    gains *= epochs.events[:, 2] == len(counts)
    waves = gains[:, None] * np.exp(-(((epochs.times - true[:, None]) / width) ** 2))
    data = noise + size * 1e-6 * np.linspace(0, 2, 8)[:, None] * waves[:, None]
    return with_data(epochs, data), true, gains


def test_planted_latencies_are_found_with_honest_uncertainties():
    epochs, true, gains = jittered(size=0.5)
    estimates = erp.estimate_latencies(epochs, **WINDOW)
    r = np.corrcoef(estimates.latencies, true)[0, 1]
    assert r > 0.85
    assert estimates.reliability == pytest.approx(r**2, abs=0.15)
    assert estimates.jitter == pytest.approx(true.std(), rel=0.25)
    assert estimates.latencies.mean() == pytest.approx(true.mean(), abs=0.012)
    errors = estimates.latencies - true
    assert 0.7 < (errors / estimates.uncertainties).std() < 1.3
    assert np.corrcoef(estimates.amplitudes, gains)[0, 1] > 0.5
    assert estimates.evoked.data.max() > 1.1 * epochs.average().data.max()


def test_latencies_are_finer_than_a_sample():
    epochs, true, _ = jittered(size=30, sd=0.01)
    assert (erp.estimate_latencies(epochs, **WINDOW).latencies - true).std() < 0.2 / 128


@pytest.mark.parametrize(("size", "sd"), [(0, 0.04), (1, 0)], ids=["noise", "steady"])
def test_estimates_without_support_get_a_warning(size, sd):
    for seed in range(5):
        with pytest.warns(RuntimeWarning, match="reliability of only"):
            erp.estimate_latencies(jittered(seed, size, sd)[0], **WINDOW)


def test_latencies_follow_reaction_times(recordings):
    from recordings import targets_with_rt

    epochs = targets_with_rt(recordings)
    estimates = erp.estimate_latencies(epochs, tmin=0.25, tmax=0.65, random_state=0)
    assert epochs.metadata["rt"].corr(pd.Series(estimates.latencies), "spearman") > 0.5


@given(st.integers(0, 90), st.integers(0, 40), st.sets(st.integers(0, 7), min_size=1))
def test_components_are_mnes_means(start, length, picks):
    epochs = make_epochs((5, 7))
    tmin, tmax = epochs.times[[start, min(start + length, 95)]]
    window = {"c": {"tmin": tmin, "tmax": tmax, "picks": sorted(picks)}}
    cropped = epochs.copy().apply_baseline(None).pick(sorted(picks)).crop(tmin, tmax)
    trials = erp.measure_components(epochs, window)
    assert_allclose(trials["c"], cropped.get_data(units="uV").mean(axis=(1, 2)))
    means = erp.measure_components(epochs, window, per="condition")
    assert means["n_trials"].tolist() == [5, 7]
    assert means["c_sme"][1] == pytest.approx(
        trials["c"][trials["condition"] == "b"].std(ddof=0) / 7**0.5
    )


def test_the_measurement_error_is_mnes():
    epochs = make_epochs()
    window = {"c": {"tmin": 0, "tmax": 0.125, "picks": "Cz"}}
    ours = erp.measure_components(epochs, window, per="condition")["c_sme"][0]
    assert ours == pytest.approx(1e6 * compute_sme(epochs["a"], 0, 0.125 + 1 / 128)[1])


def test_latencies_join_the_table_by_event():
    epochs, true, _ = jittered()
    epochs.metadata = pd.DataFrame({"rt": true + 0.2})
    estimates = erp.estimate_latencies(epochs, **WINDOW)
    table = erp.measure_components(epochs[::-2], {"P3": estimates})
    assert_allclose(table["P3_latency"], estimates.latencies[::-2])
    assert list(table)[:3] == ["epoch", "condition", "rt"]
    assert estimates.plot("rt", smooth=3, show=False)
    with pytest.raises(ValueError, match="already"):
        erp.measure_components(epochs, {"rt": {"tmin": 0, "tmax": 0.1}})


def test_jitter_averages_the_outputs_of_really_shifted_trials():
    epochs = jittered(counts=(30, 30))[0]
    model = erp.KroneckerLDA(jitter=0.016, adaptive=False).fit(epochs)
    data, max_shift = epochs.get_data(), model._shifts[0].shape[1] // 2
    ours = model._shifted_trials(data, max_shift).scores(model._filters)
    for i, shift in enumerate(range(-max_shift, max_shift + 1)):
        moved = data[..., (np.arange(160) + shift).clip(0, 159)]
        white = model._spatial @ blocks.apply(moved, model._temporal) - model._centre
        assert_allclose(ours[..., i], project(white, model._filters), atol=1e-9)


def test_allowing_for_jitter_helps_where_there_is_some(tmp_path):
    train, test = (jittered(s, 0.4, 0.05, (150, 150), 0.03)[0] for s in (0, 1))
    plain, auto = (
        erp.decode(train, estimator=erp.KroneckerLDA(jitter=j), test_epochs=test)
        for j in (0, "auto")
    )
    assert 1 - auto.score < 0.7 * (1 - plain.score)
    assert auto.estimator.jitter_ > 0.01
    auto.save(tmp_path / "a.h5")
    assert_allclose(
        erp.read_result(tmp_path / "a.h5").estimator.decision_function(test),
        auto.decision,
    )


@pytest.mark.filterwarnings("ignore::mne_erpdecode.exceptions.ValidityWarning")
def test_another_subjects_latencies_are_refused():
    epochs, other = make_epochs(seed=0), make_epochs(seed=1)
    estimates = {
        "P": erp.estimate_latencies(epochs, tmin=0.05, tmax=0.25, max_shift=0.05)
    }
    cleaned = epochs.copy().set_eeg_reference().crop(0)[5:]
    assert len(erp.measure_components(cleaned, estimates)) == 35
    with pytest.raises(ValueError, match="other epochs"):
        erp.measure_components(other, estimates)
