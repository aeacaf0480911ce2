from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import assert_holds_level
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode.core.labels import Labels
from mne_erpdecode.microstates import periods
from mne_erpdecode.resampling.relabelling import Exchange


@given(st.integers(0, 99), st.integers(2, 3), st.booleans())
def test_scores_equal_holding_out_each_unit_in_turn(seed, n_classes, grouped):
    rng = np.random.default_rng(seed)
    maps = rng.standard_normal((11, 2, 3), dtype=np.float32)
    y = rng.permutation(11) % n_classes
    units = rng.integers(4, size=11) if grouped else np.arange(11)
    expected = 0
    for k in range(n_classes == 2, n_classes):
        weights = (y == k) - np.mean(y == k)
        for i in range(11):
            contrast = np.tensordot(weights * (units != units[i]), maps, 1)
            expected += weights[i] * (maps[i] * contrast).sum(axis=1)
    scores = periods.held_out_scores(maps, y[None], units if grouped else None)
    assert_allclose(scores[0], expected, atol=1e-4)


@pytest.mark.parametrize("design", ["shuffled", "runs", "blocked"])
def test_confirmation_holds_its_level(monkeypatch, design):
    """Each group has a topography of its own, and some lean to one class."""
    monkeypatch.setattr(periods, "N_PERMUTATIONS", 39)
    groups, p = np.arange(48) // 6, []
    y = groups % 2 if design == "blocked" else 1 * (np.arange(48) % 6 < 2 + groups % 3)
    labels = Labels(y, [0, 1], np.arange(48), None if design == "shuffled" else groups)
    for seed in range(100):
        rng = np.random.default_rng(seed)
        maps = rng.standard_normal((48, 6, 4))
        maps += 2 * rng.standard_normal((8, 6, 4))[groups] * (design != "shuffled")
        p.append(
            periods.latency_p_values(maps.astype("f"), Exchange(labels), seed).min()
        )
    assert_holds_level(p, 0.2)
    assert np.mean(np.less_equal(p, 0.2)) > 0.08


@pytest.mark.filterwarnings("ignore:Fewer than two latencies")
def test_the_rules_periods_on_noise_are_not_confirmed():
    """A few trials of smooth noise with few sources meet the rule by themselves."""
    results = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        sources = rng.standard_normal((16, 3, 40)).cumsum(axis=2)
        data = rng.standard_normal((32, 3)) @ sources
        epochs = mne.EpochsArray(data, mne.create_info(32, 100.0, "eeg"))
        options = {"n_maps": 4, "cv": 2, "n_splits": 4, "random_state": 0}
        results.append(erp.decode_microstates(epochs, np.arange(16) % 2, **options))
    assert sum(bool(result.uncorrected_periods) for result in results) >= 6
    assert sum(bool(result.periods) for result in results) <= 2


def test_the_periods_of_release_0_1_are_called_uncorrected():
    result = erp.read_result(Path(__file__).parents[1] / "data/format1/microstates.h5")
    assert result.periods == result.uncorrected_periods
    assert not result.periods_confirmed
    assert "were confirmed" not in result._methods_text()
    assert result.plot().axes
    with pytest.raises(ValueError, match="get_posteriors"):
        result.plot_trials()
