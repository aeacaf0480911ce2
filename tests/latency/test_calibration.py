"""Planted latencies and amplitudes are recovered on average, with honest errors."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d
from scipy.stats import ttest_ind

import mne_erpdecode as erp
from mne_erpdecode.exceptions import ValidityWarning
from mne_erpdecode.latency.calibration import calibrate

TIMES = np.arange(60) / 50 - 0.2
WINDOW = {"tmin": 0.24, "tmax": 0.64, "random_state": 0}


def planted(rng, counts, delays, heights, noise=4.0, sd=0.04, n_channels=4):
    """Give epochs with a wave at 0.42 s, each trial's condition, and its latency."""
    y = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    true = 0.42 + np.take(delays, y) + sd * rng.standard_normal(len(y))
    waves = np.exp(-(((TIMES - true[:, None]) / 0.06) ** 2) / 2)
    scalp = np.linspace(1, 0, n_channels)[:, None] ** 2
    white = rng.standard_normal((len(y), n_channels, len(TIMES)))
    data = 2.06 * gaussian_filter1d(white, 1.2, mode="wrap")
    data *= np.broadcast_to(noise, len(counts))[y, None, None]
    data += np.take(heights, y)[:, None, None] * scalp * waves[:, None]
    events = np.c_[100 * np.arange(len(y)), 0 * y, y + 1]
    info = mne.create_info(n_channels, 50.0, "eeg")
    return mne.EpochsArray(1e-6 * data, info, events, TIMES[0]), y, true


@given(st.integers(0, 999), st.floats(0.15, 1), st.integers(1, 40))
def test_calibration_turns_a_gaussian_posterior_back_into_the_data(seed, slope, k):
    rng = np.random.default_rng(seed)
    observed, y = rng.normal(0.4, 0.05, 40), rng.integers(k, size=40)
    shrunk = observed.mean() + slope * (observed - observed.mean())
    assert_allclose(calibrate(shrunk, np.full(40, slope), rng.random(40), y), observed)


@pytest.mark.parametrize("is_labelled", [True, False])
def test_a_weaker_or_noisier_condition_gets_its_own_slope(is_labelled):
    y = np.repeat([0, 1], [300, 100])
    slopes, true = np.array([0.8, 0.4])[y], 0.04 * y
    shrunk = slopes * (true - np.average(true, weights=slopes))
    precisions, labels = (np.ones(400), y) if is_labelled else (1 - y / 2, 0 * y)
    found = calibrate(shrunk, slopes, precisions, labels)
    assert found[-1] - found[0] == pytest.approx(0.04, rel=0.02)


@pytest.mark.filterwarnings("ignore:The latencies have a reliability")
def test_a_slope_on_the_true_latency_keeps_its_size():
    rng, slopes = np.random.default_rng(0), []
    for _ in range(4):  # a single slope has an SD of 0.08
        epochs, _, true = planted(rng, [400], [0], [6])
        found = erp.estimate_latencies(epochs, **WINDOW)
        assert found.reliability < 0.7
        slopes.append(np.polyfit(true, found.latencies, 1)[0])
    assert np.mean(slopes) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(("height", "time"), [(8, 0.8), (-8, 0.8), (8, 0.1)])
def test_a_slow_wave_does_not_turn_amplitude_into_latency(height, time):
    epochs, y, _ = planted(np.random.default_rng(0), [60, 60], [0, 0], [10, 20])
    slow = 1e-6 * height * np.exp(-(((TIMES - time) / 0.2) ** 2) / 2)
    scalp = np.linspace(1, 0, 4)[:, None] ** 2
    with_slow = epochs.copy().apply_function(
        lambda data: data + scalp * slow, channel_wise=False
    )
    before, after = (erp.estimate_latencies(x, **WINDOW) for x in (epochs, with_slow))
    moved = after.latencies - before.latencies
    fine = np.arange(0.3, 0.55, 1e-4)
    waves = np.c_[[10, 20]] * np.exp(-(((fine - 0.42) / 0.06) ** 2) / 2)
    waves += height * np.exp(-(((fine - time) / 0.2) ** 2) / 2)
    true = np.diff(fine[waves.argmax(axis=1)])  # the peaks themselves move a little
    assert_allclose(moved[y == 1].mean() - moved[y == 0].mean(), true, atol=0.003)


@pytest.mark.filterwarnings("ignore::mne_erpdecode.exceptions.ValidityWarning")
def test_the_text_says_that_estimates_can_pass_max_shift():
    epochs = planted(np.random.default_rng(0), [200], [0], [5])[0]
    found = erp.estimate_latencies(epochs, **WINDOW, max_shift=0.1)
    assert np.abs(found.latencies - found.latencies.mean()).max() > 0.1
    assert "can exceed the range that was searched" in found.methods_text()


@pytest.mark.parametrize(
    ("first_time", "baseline"),
    [(-0.2, (None, 0)), (-0.2, (None, None)), (-0.7, None), (-1.0, (-0.1, None))],
)
def test_amplitudes_count_from_where_the_component_is_not(first_time, baseline):
    epochs = planted(np.random.default_rng(0), [20], [0], [-10], noise=0.3)[0]
    epochs.shift_time(first_time, relative=False).apply_baseline(baseline)
    start = first_time + 0.44
    found = erp.estimate_latencies(epochs, tmin=start, tmax=start + 0.4, random_state=0)
    assert 1e6 * found.amplitudes.mean() == pytest.approx(-10, abs=0.4)


@pytest.mark.filterwarnings("ignore:The latencies have a reliability")
def test_a_condition_without_the_component_is_named_and_measures_zero():
    epochs, y, _ = planted(np.random.default_rng(0), [100, 100], [0, 0], [0, 20])
    with pytest.warns(ValidityWarning, match=r"No component .* \['1'\]"):
        found = erp.estimate_latencies(epochs, **WINDOW)
    means = [1e6 * found.amplitudes[y == code].mean() for code in (0, 1)]
    assert_allclose(means, [0, 20], atol=1.5)
    with pytest.warns(ValidityWarning, match=r"No component .* \[0\].* Drop their"):
        erp.measure_components(epochs, {"P3": found}, y=y)
    rest = erp.estimate_latencies(epochs[y == 1], **WINDOW)
    table = erp.measure_components(epochs[y == 1], {"P3": rest}, y=y[y == 1])
    assert table["P3_amplitude"].mean() == pytest.approx(20, abs=1.5)
    alone = erp.estimate_latencies(epochs, **WINDOW, conditions=["2"])
    table = erp.measure_components(epochs, {"P3": alone}, per="condition", y=y)
    assert table["P3_latency"].isna().tolist() == [True, False]


def test_trials_at_max_shift_get_a_warning_whose_advice_works():
    rng = np.random.default_rng(0)
    epochs, y, true = planted(rng, [45, 15], [0, 0.14], [15, 15], sd=0.02)
    with pytest.warns(ValidityWarning, match="Raise max_shift"):
        erp.estimate_latencies(epochs, **WINDOW, max_shift=0.1)
    found = erp.estimate_latencies(epochs, **WINDOW, max_shift=0.24)
    assert abs((found.latencies - true)[y == 1].mean()) < 0.012
    assert 1e6 * found.amplitudes[y == 1].mean() == pytest.approx(15, rel=0.15)


def test_an_earlier_releases_result_keeps_its_errors_with_a_warning():
    old = erp.read_result(Path(__file__).parents[1] / "data/format3/latencies.h5")
    assert "shrinkage" not in old.methods_text()
    events = np.c_[old._events, 0 * old._events, 0 * old._events + 1]
    data = np.random.default_rng(0).standard_normal((len(events), 1, 9))
    epochs = mne.EpochsArray(data, mne.create_info(1, 50.0, "eeg"), events)
    with pytest.warns(ValidityWarning, match="earlier release"):
        table = erp.measure_components(epochs, {"P": old}, per="condition")
    for column in "latency", "amplitude":
        values = old.to_data_frame()[column].dropna()
        errors = table[[f"P_{column}_sme", f"P_{column}_relative_sme"]]
        assert_allclose(errors, np.std(values) / np.sqrt(len(values)))


@pytest.mark.slow
def test_noise_with_a_few_huge_trials_gets_a_warning():
    rng = np.random.default_rng(0)
    for _ in range(12):
        epochs = planted(rng, [4, 56], [0, 0], [0, 0], [20, 4], n_channels=24)[0]
        with pytest.warns(ValidityWarning) as caught:
            erp.estimate_latencies(epochs, **WINDOW)
        assert "no component" in str(caught[0].message).lower()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mne_erpdecode.exceptions.ValidityWarning")
def test_means_by_condition_are_unbiased_and_their_errors_honest():
    """The first two conditions have one latency, and differ in all else."""
    rng, tables, p_values = np.random.default_rng(0), [], []
    for _ in range(100):
        epochs, y, _ = planted(rng, [20, 50, 40], [0, 0, 0.05], [7, 12, 8], [5, 3, 4])
        found = erp.estimate_latencies(epochs, **WINDOW)
        tables.append(erp.measure_components(epochs, {"P": found}, per="condition"))
        equal = found.latencies[y == 0], found.latencies[y == 1]
        p_values.append(ttest_ind(*equal, equal_var=False).pvalue)
    assert np.mean(np.less(p_values, 0.05)) < 0.1
    for name, truth, tolerance in (
        ("P_latency", np.array([0.42, 0.42, 0.47]), 0.005),
        ("P_amplitude", np.array([7, 12, 8]), 0.6),
    ):
        means, total, relative = (
            np.array([table[name + ending] for table in tables])
            for ending in ("", "_sme", "_relative_sme")
        )
        assert_allclose(means.mean(axis=0), truth, atol=tolerance)
        assert_allclose(total.mean(axis=0), means.std(axis=0), rtol=0.3)
        assert np.mean(np.abs(means - truth) < 1.96 * total) > 0.9
        differences = means[:, 2] - means[:, 1]
        errors = np.hypot(relative[:, 2], relative[:, 1])
        assert differences.mean() == pytest.approx(truth[2] - truth[1], rel=0.1)
        assert errors.mean() == pytest.approx(differences.std(), rel=0.25)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mne_erpdecode.exceptions.ValidityWarning")
def test_the_error_of_a_mean_amplitude_includes_the_templates():
    """The filter removes noise that all channels share, but the height is at one."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(30):
        epochs = planted(rng, [40], [0], [20], noise=1)[0]
        common = planted(rng, [40], [0], [0], noise=12, n_channels=1)[0]
        epochs.get_data(copy=False)[:] += common.get_data()
        found = erp.estimate_latencies(epochs, **WINDOW)
        rows.append(erp.measure_components(epochs, {"P": found}, per="condition"))
    table = pd.concat(rows)
    spread = table["P_amplitude"].std()
    assert table["P_amplitude_sme"].mean() == pytest.approx(spread, rel=0.3)
    assert table["P_amplitude_relative_sme"].mean() < spread / 2


def test_latencies_that_differ_only_by_rounding_have_no_reliability():
    """In noise, the other trials' template can leave every trial without evidence."""
    found = []
    for seed in range(6):
        epochs = planted(np.random.default_rng(seed), [10], [0], [0])[0]
        with pytest.warns(ValidityWarning):
            found.append(erp.estimate_latencies(epochs, **WINDOW))
    constant = [result for result in found if np.ptp(result.latencies) < 1e-9]
    assert constant and not any(result.reliability for result in constant)
