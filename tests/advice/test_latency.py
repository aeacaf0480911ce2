"""Following the advice of estimate_latencies and measure_components."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from advised import advised
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import mne_erpdecode as erp

pytestmark = pytest.mark.slow
TIMES = np.arange(70) / 50 - 0.3
WINDOW = {"tmin": 0.24, "tmax": 0.64, "random_state": 0}
P3 = {"tmin": 0.3, "tmax": 0.5}


def waves(counts=(40,), heights=(15,), delays=(0,), sd=0.03, seed=0, noise=4):
    """Give epochs with a wave around 0.42 s, largest at Pz, and its true latencies."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    true = 0.42 + np.resize(delays, len(counts))[y] + sd * rng.normal(size=len(y))
    wave = np.exp(-(((TIMES - true[:, None]) / 0.06) ** 2) / 2)
    data = 2 * noise * gaussian_filter1d(rng.normal(size=(len(y), 4, 70)), 1.2)
    data += (
        np.take(heights, y)[:, None, None] * np.c_[[1, 0.6, 0.3, 0.1]] * wave[:, None]
    )
    info = mne.create_info(["Pz", "Cz", "Fz", "Fpz"], 50.0, "eeg")
    events = np.c_[100 * np.arange(len(y)), 0 * y, y + 1]
    return mne.EpochsArray(1e-6 * data, info, events, TIMES[0]), true


def assert_recovered(latencies, true):
    assert np.corrcoef(latencies, true)[0, 1] > 0.75
    assert np.mean(latencies) == pytest.approx(true.mean(), abs=0.012)


def constant(microvolts, names, types="eeg"):
    """Give epochs whose channels each stay at one value, but for a little noise."""
    noise = 1e-4 * np.random.default_rng(0).normal(size=(8, len(names), 70))
    info = mne.create_info(names, 50.0, types)
    return mne.EpochsArray(1e-6 * (np.c_[microvolts] + noise), info, tmin=TIMES[0])


def test_a_component_of_one_channel_type():
    epochs = constant([3, 1e-9], ["Pz", "MEG"], ["eeg", "mag"])
    with advised("which have no mean. Give picks of one type"):
        erp.measure_components(epochs, {"P3": P3})
    table = erp.measure_components(epochs, {"P3": P3 | {"picks": "eeg"}})
    assert_allclose(table["P3"], 3, rtol=1e-3)


def test_a_bad_channel_is_interpolated():
    epochs = constant([500, 3, 3, 3, 3], ["Pz", "P3", "P4", "Cz", "Oz"])
    epochs.set_montage("biosemi32").info["bads"] = ["Pz"]
    components = {"P3": P3 | {"picks": ["Pz"]}}
    with advised("marked bad. Interpolate them"):
        erp.measure_components(epochs, components)
    table = erp.measure_components(
        epochs.interpolate_bads(origin=(0, 0, 0)), components
    )
    assert_allclose(table["P3"], 3, rtol=1e-3)


def test_a_component_gets_a_name_of_its_own():
    epochs = constant([3], ["Pz"])
    epochs.metadata = pd.DataFrame({"P3": np.arange(8)})
    with advised("already. Choose other names"):
        erp.measure_components(epochs, {"P3": P3})
    table = erp.measure_components(epochs, {"P3b": P3})
    assert_allclose(table[["P3", "P3b"]], np.c_[:8, [3] * 8], rtol=1e-3)


def test_latencies_are_estimated_again():
    epochs, true = waves()
    other = erp.estimate_latencies(waves(seed=1)[0], **WINDOW)
    with advised("are of other epochs. Call estimate_latencies"):
        erp.measure_components(epochs, {"P3": other})
    old = erp.read_result(Path(__file__).parents[1] / "data/format3/latencies.h5")
    epochs.events[:, 0] = old._events
    epochs.rename_channels(str.upper)  # so that only the events identify the trials
    with advised("their differences and errors. Call estimate_latencies again"):
        erp.measure_components(epochs, {"P3": old})
    found = erp.estimate_latencies(epochs, **WINDOW)
    assert_recovered(erp.measure_components(epochs, {"P3": found})["P3_latency"], true)


def test_a_condition_without_the_component_is_left_out():
    epochs, true = waves([60, 60], [0, 20])
    y = epochs.events[:, 2]
    with advised("Leave them out of estimate_latencies with conditions="):
        both = erp.estimate_latencies(epochs, **WINDOW)
    found = erp.estimate_latencies(epochs, conditions=["2"], **WINDOW)
    assert_recovered(found.latencies[y == 2], true[y == 2])

    with advised("Drop their trials from the epochs and from y"):
        erp.measure_components(epochs, {"P3": both}, y=y)
    found = erp.estimate_latencies(epochs[y == 2], **WINDOW)
    table = erp.measure_components(epochs[y == 2], {"P3": found}, y=y[y == 2])
    assert_recovered(table["P3_latency"], true[y == 2])
    assert table["P3_amplitude"].mean() == pytest.approx(20, rel=0.1)


def test_max_shift_is_raised():
    epochs, true = waves([45, 15], [15, 15], [0, 0.14], sd=0.02)
    with advised("in latency are biased. Raise max_shift"):
        erp.estimate_latencies(epochs, max_shift=0.1, **WINDOW)
    found = erp.estimate_latencies(epochs, max_shift=0.24, **WINDOW).latencies
    is_late = epochs.events[:, 2] == 2
    assert found[is_late].mean() == pytest.approx(true[is_late].mean(), abs=0.012)


def test_a_window_near_the_end_of_the_epoch():
    epochs, true = waves(sd=0.02)
    short = epochs.copy().crop(tmax=0.7)
    with advised("Cut longer epochs, or lower max_shift"):
        erp.estimate_latencies(short, max_shift=0.2, **WINDOW)
    for data, max_shift in (epochs, 0.2), (short, 0.1):
        found = erp.estimate_latencies(data, max_shift=max_shift, **WINDOW)
        assert_recovered(found.latencies, true)


def test_unreliable_latencies_improve():
    epochs, true = waves([60])
    for options in {"picks": ["Fpz"]}, {"tmin": -0.2, "tmax": 0.1}:
        with advised("do not interpret the aligned average. Try more channels"):
            erp.estimate_latencies(epochs, **WINDOW | options)
    assert_recovered(erp.estimate_latencies(epochs, **WINDOW).latencies, true)


def test_a_component_that_is_lost_in_a_wide_window():
    few, many = (waves([n], [8], sd=0.06, seed=2) for n in (8, 60))
    wide = WINDOW | {"tmin": -0.1, "tmax": 0.95}
    with advised("may be those of noise. Try another window or more trials"):
        erp.estimate_latencies(few[0], **wide)
    for (epochs, true), window in (few, WINDOW), (many, wide):
        assert_recovered(erp.estimate_latencies(epochs, **window).latencies, true)
