"""The comparison finds what a plain test finds, or says why it cannot."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_erpdecode as erp
from mne_erpdecode.exceptions import ValidityWarning
from mne_erpdecode.resampling.relabelling import Exchange

TIMES = np.arange(-6, 10) / 10
OPTIONS = {"conditions": [0, 1], "n_permutations": 199, "random_state": 0}


def power(y, gain, n_channels=1, trial_gains=1.0):
    """Exponential noise, whose power in class 1 rises by ``gain`` after time zero."""
    data = np.random.default_rng(0).exponential(size=(len(y), n_channels, 1, 16))
    data[np.ix_(y == 1, range(n_channels), [0], TIMES > 0.45)] *= gain
    data *= np.reshape(trial_gains, (-1, 1, 1, 1))
    info = mne.create_info(n_channels, 10.0, "eeg")
    return mne.time_frequency.EpochsTFRArray(info, data, TIMES, np.array([10.0]))


def test_an_effect_does_not_hide_in_the_spread_of_its_own_shifts():
    y = np.repeat([0, 1, 0], [10, 24, 14])
    options = OPTIONS | {"y": y, "correction": "cluster", "per_channel": True}
    result = erp.compare_ersp(power(y, 4, 20), exchange="shift", **options)
    assert result.mask.any(axis=(1, 2)).mean() > 0.6  # the SD over shifts gives 0.2


def test_the_sd_of_the_average_changes_the_map_but_not_the_test():
    y = np.arange(40) % 2
    options = OPTIONS | {"y": y, "correction": "max"}
    pooled = erp.compare_ersp(power(y, 3), **options)
    average = erp.compare_ersp(power(y, 3), baseline_sd="average", **options)
    assert_array_equal(average.p_corrected, pooled.p_corrected)
    assert np.abs(average.ersp.data).mean() > 2 * np.abs(pooled.ersp.data).mean()
    y = np.arange(40) % 4 // 3
    with pytest.warns(ValidityWarning, match="z grows with the number of trials"):
        erp.compare_ersp(power(y, 3), baseline_sd="average", **options | {"y": y})


def test_a_few_huge_trials_get_a_warning_whose_advice_works():
    y = np.arange(80) % 2
    tfr = power(y, 5, 8, trial_gains=np.where(np.arange(80) < 4, 100, 1))
    options = OPTIONS | {"y": y, "correction": "cluster", "common_baseline": True}
    with pytest.warns(ValidityWarning, match="A few trials hold most of the power"):
        erp.compare_ersp(tfr, **options)
    assert erp.compare_ersp(tfr, average="median", **options).mask.any(axis=2).all()


def test_medians_are_tested_by_their_difference_over_the_spread(monkeypatch):
    y, rng = np.arange(23) % 2, np.random.default_rng(1)
    shuffled = rng.permuted(np.tile(y, (199, 1)), axis=1)
    monkeypatch.setattr(Exchange, "labellings", lambda *_: shuffled)
    tfr = power(y, 3)
    options = OPTIONS | {"y": y, "correction": None, "mode": "ratio", "edges": "keep"}
    result = erp.compare_ersp(tfr, average="median", common_baseline=True, **options)
    data = tfr.data[:, 0, 0]
    difference = np.median(data[y == 1], axis=0) - np.median(data[y == 0], axis=0)
    baseline = np.median(data, axis=0)[TIMES <= 0].mean()
    assert_allclose(result.ersp.data[0, 0], difference / baseline)

    def statistic(labels):
        roots = [np.cbrt(data[labels == k]) for k in (0, 1)]
        medians = [np.median(values, axis=0) for values in roots]
        spread = sum(abs(v - m).sum(axis=0) for v, m in zip(roots, medians))
        return abs(medians[1] - medians[0]) / spread

    size = np.array([statistic(labels) for labels in [y, *shuffled]])
    assert_allclose(result.p_values[0, 0], (size >= size[0] - 1e-12).mean(axis=0))


def test_a_few_huge_trials_in_the_sd_of_a_median_get_a_warning():
    y = np.arange(80) % 2
    tfr = power(y, 5, 8, trial_gains=np.where(np.isin(range(80), [1, 3]), 100, 1))
    options = OPTIONS | {"y": y, "correction": "cluster", "average": "median"}
    with pytest.warns(ValidityWarning, match="A few trials.*single_trial='full'"):
        erp.compare_ersp(tfr, single_trial=None, **options)
    assert erp.compare_ersp(tfr, **options).mask.any(axis=2).all()
    in_db = erp.compare_ersp(tfr, single_trial=None, mode="db", **options)
    assert in_db.mask.any(axis=2).all()


def test_few_blocks_get_a_warning_whose_advice_works():
    block = np.arange(100) // 10
    y = np.array([0, 1, 1, 0, 1, 0, 0, 1, 0, 1])[block]
    options = OPTIONS | {"y": y, "groups": block, "n_permutations": 999}
    tfr = power(y, 3)
    with pytest.warns(ValidityWarning, match="so few groups.*correction='cluster'"):
        erp.compare_ersp(tfr, correction="holm", **options)
    assert erp.compare_ersp(tfr, correction="cluster", **options).mask.any()
