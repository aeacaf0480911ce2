"""Slow labels, blocks of one target, sparse runs, small groups and many sensors."""

import warnings

import mne
import numpy as np
import pytest
from battery.data import slow_noise
from helpers import assert_holds_level, make_epochs
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import mne_erpdecode as erp
from mne_erpdecode.resampling.serial import changes_slowly

LDA = {"estimator": "lda", "cv": 4, "n_repeats": 1, "random_state": 0}
quietly = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def as_epochs(data):
    return mne.EpochsArray(data * 1e-6, mne.create_info(data.shape[1], 100.0, "eeg"))


@quietly
@pytest.mark.slow
def test_shifts_hold_the_level_that_free_permutations_lose():
    p_values = {"shift": [], "free": []}
    for seed in range(100):
        rng = np.random.default_rng([1, seed])
        y = (level := slow_noise(rng, (120,))) > np.median(level)
        data = rng.standard_normal((120, 4, 2)) + 0.7 * slow_noise(rng, (120, 4, 2))
        for exchange, own in p_values.items():
            options = LDA | {"exchange": exchange, "n_permutations": 19}
            result = erp.decode_sliding(
                as_epochs(data), y, scoring="roc_auc", **options
            )
            own.append(result.p_corrected.min())
    assert_holds_level(p_values["shift"], 0.2)
    assert np.mean(np.less_equal(p_values["free"], 0.2)) > 0.4


def test_slow_labels_get_a_warning_and_shuffled_ones_hardly_ever():
    rng, blocks = np.random.default_rng(0), np.arange(120) // 15 % 2
    shuffled = [changes_slowly(rng.permutation(blocks), 0 * blocks) for _ in range(500)]
    assert np.mean(shuffled) <= 0.02
    epochs = as_epochs(rng.standard_normal((120, 3, 2)))
    with pytest.warns(RuntimeWarning, match="exchange='shift'"):
        erp.decode_sliding(epochs, blocks, n_permutations=19, **LDA)
    with pytest.warns(RuntimeWarning, match="cannot fall below"):
        erp.decode_sliding(
            epochs[:12], blocks[9:21], n_permutations=19, exchange="shift", **LDA
        )


@quietly
@pytest.mark.parametrize("estimator", ["svr", Ridge(fit_intercept=False)])
def test_a_blocks_target_never_reaches_its_prediction(estimator):
    epochs = as_epochs(np.random.default_rng(0).standard_normal((60, 4, 2)))
    blocks = np.arange(60) // 10
    options = LDA | {"estimator": estimator, "cv": "loo", "groups": blocks}
    load = np.array([1.0, 2, 3, 1, 2, 3])[blocks]
    before, after = (
        erp.decode_sliding(epochs, y, keep_trials=True, **options)
        for y in (load, load + 5 * (blocks == 0))
    )
    assert_allclose(before.decision[:10], after.decision[:10], atol=1e-9)
    r = np.corrcoef(load, before.decision[:, 0])[0, 1]
    assert before.scores[0] == pytest.approx(np.arctanh(r))


@quietly
def test_perfect_classes_score_one_without_stratifying():
    y = np.arange(64) % 8
    data = (
        np.random.default_rng(0).standard_normal((64, 8, 1))
        + 30 * np.eye(8)[y, :, None]
    )
    options = LDA | {"cv": 8, "stratify": False, "scoring": "roc_auc"}
    assert_allclose(erp.decode_sliding(as_epochs(data), y, **options).scores, 1)


@quietly
def test_leaving_trials_out_states_only_a_true_chance_level():
    rng = np.random.default_rng(0)
    epochs = as_epochs(rng.standard_normal((20, 1, 400)))
    for y, estimator in (np.arange(20) % 2, "lda"), (rng.uniform(size=20), "ridge"):
        result = erp.decode_sliding(
            epochs, y, **LDA | {"cv": "loo", "estimator": estimator}
        )
        error = result.scores.std() / 20
        assert (
            result.chance is None
            or abs(result.scores.mean() - result.chance) < 4 * error
        )


@quietly
def test_crossnobis_of_noise_is_zero_where_unequal_runs_lack_classes():
    runs = [((0, 1), 2), ((2, 3), 12), ((0, 2), 12), ((1, 3), 12)]
    y = np.concatenate([np.repeat(classes, n) for classes, n in runs])
    run = np.repeat(np.arange(4), [2 * n for _, n in runs])
    rng = np.random.default_rng(0)
    data = rng.standard_normal((len(y), 6, 600)) + rng.standard_normal((4, 6, 600))[run]
    rdm = erp.compute_rdm(
        as_epochs(data), y, groups=run, cv="loo", noise_cov=np.eye(6) * 1e-12
    )
    pairs = rdm.to_xarray()["data"].transpose(..., "time").values[np.triu_indices(4, 1)]
    assert (abs(pairs.mean(axis=1)) < 4 * pairs.std(axis=1) / np.sqrt(600)).all()


@quietly
def test_amplitudes_keep_their_size_with_more_sensors_than_trials():
    rng, y = np.random.default_rng(0), np.arange(30) % 2
    wave = np.exp(-(((np.arange(64) - 32) / 8) ** 2))
    sizes, fields = rng.normal(0, 0.4, 30), rng.standard_normal((2, 204, 1))
    data = rng.standard_normal((30, 204, 64))
    data += (1 + sizes)[:, None, None] * fields[y] * wave
    amplitudes = erp.decode_lmm(as_epochs(data), y, cv=3, random_state=0).amplitudes
    assert 0.7 < amplitudes.std() / sizes.std() < 1.3


def test_a_few_patients_far_from_many_controls_are_found():
    rng, info = np.random.default_rng(0), make_epochs().info
    for options in {}, {"correction": "max", "equal_var": True}:
        detected = []
        for _ in range(10):
            data = rng.standard_normal((34, 8, 10))
            data[30:, :3, :4] += 5
            maps = [mne.EvokedArray(subject, info) for subject in data]
            result = erp.compare_groups(
                maps[:30],
                maps[30:],
                paired=False,
                n_permutations=199,
                random_state=0,
                **options,
            )
            detected.append(result.mask[:3, :4].any())
        assert np.mean(detected) >= 0.9


def test_steady_power_is_no_difference_in_the_ersp():
    rng, y, p = np.random.default_rng(0), np.arange(60) < 15, []
    for _ in range(100):
        data = rng.standard_normal((60, 1, 128)) * (1 + 2 * y[:, None, None])
        epochs = mne.EpochsArray(data, mne.create_info(1, 64.0, "eeg"), tmin=-1)
        with warnings.catch_warnings(action="ignore"):
            result = erp.compare_ersp(
                epochs,
                [12],
                y=y,
                conditions=None,
                single_trial=None,
                decim=8,
                correction="max",
                n_permutations=19,
                random_state=rng,
            )
        p.append(result.p_corrected.min())
    assert_holds_level(p, 0.2)


def test_repeats_have_a_guard():
    with pytest.raises(MemoryError, match="n_repeats"):
        erp.decode_sliding(make_epochs(), n_repeats=10**9)
