"""A very strong response is found, and gives no false positives at other times."""

from functools import partial

import mne
import numpy as np
import pytest

import mne_erpdecode as erp

TIMES = np.arange(-12, 28) / 20
OPTIONS = {"n_permutations": 199, "random_state": 0}
OPTIONS |= {"correction": "max", "per_channel": True}


def power(responds, end=0.8, varies=True, n_channels=60):
    """Noise power, with a response that is 100 times as large in some trials."""
    rng = np.random.default_rng(0)
    shape = len(responds), n_channels, 1
    data = rng.exponential(size=(*shape, len(TIMES)))
    sizes = 100 * (rng.exponential(size=(*shape, 1)) if varies else 1)
    during = (TIMES > 0.25) & (end > TIMES)
    data += sizes * during * np.reshape(responds, (-1, 1, 1, 1))
    info = mne.create_info(n_channels, 20.0, "eeg")
    tfr = mne.time_frequency.EpochsTFRArray(info, data, TIMES, np.array([10.0]))
    return tfr, during


def labels(counts):
    return np.random.default_rng(1).permutation(np.repeat([0, 1], counts))


def assert_only_the_response(result, during):
    assert result.mask[..., during].mean() > 0.85
    assert (result.p_values[..., ~during] <= 0.05).mean() < 0.085
    assert result.mask[..., ~during].any(axis=(1, 2)).mean() < 0.14  # of 60 channels


@pytest.mark.parametrize("counts", [(30, 30), (45, 15), (15, 45)])
@pytest.mark.parametrize("mode", ["zscore", "ratio", "db"])
@pytest.mark.parametrize("average", ["mean", "median"])
def test_other_times_of_a_comparison(average, mode, counts):
    y = labels(counts)
    tfr, during = power(y)
    options = OPTIONS | {"y": y, "conditions": [0, 1]}
    result = erp.compare_ersp(tfr, mode=mode, average=average, **options)
    assert_only_the_response(result, during)
    assert "z-scored within each condition" in result.methods_text()
    first, second = (
        erp.compute_ersp(tfr[y == k], mode=mode, average=average).data for k in (0, 1)
    )
    np.testing.assert_allclose(result.ersp.data, second - first, atol=1e-9)


@pytest.mark.parametrize("single_trial", [None, "full"])
@pytest.mark.parametrize("average", ["mean", "median"])
def test_other_times_of_a_shift_test(average, single_trial):
    tfr, during = power(
        np.ones(30), end=1.2 if average == "mean" else 0.6, varies=False
    )
    options = OPTIONS | {"average": average, "single_trial": single_trial}
    result = erp.ersp_significance(tfr, test="shift", **options)
    assert_only_the_response(result, during)
    assert "on the ranks of each trial's z-scored power" in result.methods_text()


@pytest.mark.parametrize("test", ["own baselines", "common baseline", "shift"])
def test_medians_find_a_very_large_effect(test):
    y = labels((20, 20))
    run = partial(erp.compare_ersp, y=y, conditions=[0, 1])
    if test == "common baseline":
        run = partial(run, common_baseline=True)
    elif test == "shift":
        run, y = partial(erp.ersp_significance, test="shift"), np.ones(40)
    tfr, during = power(y, end=1.2, varies=False)
    result = run(tfr, average="median", mode="db", single_trial=None, **OPTIONS)
    assert_only_the_response(result, during)


@pytest.mark.parametrize("mode", ["zscore", "db"])
def test_medians_beside_a_steady_rhythm(mode):
    y = labels((40, 40))
    tfr, _ = power(0 * y)
    tfr.data[y == 1] = np.abs(8 + np.sqrt(tfr.data[y == 1])) ** 2
    options = OPTIONS | {"y": y, "conditions": [0, 1], "average": "median"}
    result = erp.compare_ersp(tfr, mode=mode, **options)
    assert (result.p_values <= 0.05).mean() < 0.075


@pytest.mark.parametrize("single_trial", [None, "full"])
def test_medians_of_noise_with_one_baseline_sample(single_trial):
    y = labels((20, 6))
    tfr, _ = power(0 * y, n_channels=300)
    options = OPTIONS | {"y": y, "conditions": [0, 1], "baseline": (0, 0)}
    result = erp.compare_ersp(
        tfr, average="median", single_trial=single_trial, **options
    )
    assert result.mask.any(axis=(1, 2)).mean() < 0.09


@pytest.mark.parametrize("average", ["mean", "median"])
def test_the_shift_test_finds_a_strong_decrease(average):
    tfr, during = power(np.zeros(40), end=1.2)
    tfr.data[..., during] /= 20
    result = erp.ersp_significance(tfr, test="shift", average=average, **OPTIONS)
    assert_only_the_response(result, during)


def test_a_point_is_significant_only_in_the_direction_of_the_map():
    """Most trials fall, but three bursts make the mean rise."""
    tfr, during = power(np.zeros(60), end=1.2)
    tfr.data[3:, ..., during] /= 20
    tfr.data[:3, ..., during] += 200
    result = erp.ersp_significance(tfr, test="shift", single_trial=None, **OPTIONS)
    assert (result.ersp.data[..., during] > 0).all()
    assert not result.mask[..., during].any()


def test_few_blocks_tie_with_their_true_labelling():
    block = np.arange(60) // 10
    tfr, _ = power(block % 2)
    options = {"y": block % 2, "groups": block, "conditions": [0, 1], "mode": "db"}
    with pytest.warns(erp.exceptions.ValidityWarning):
        result = erp.compare_ersp(tfr, **options, **OPTIONS)
    assert result.p_values.min() == pytest.approx(result.settings["smallest_p"])
