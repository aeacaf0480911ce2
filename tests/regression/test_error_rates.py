"""The level and the power of a term's test, beside the standard method's."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mne_erpdecode as erp

INFO = mne.create_info(1, 100, "eeg")


def fit(data, formula, columns, **options):
    table = pd.DataFrame(columns)
    epochs = mne.EpochsArray(data[:, None], INFO, metadata=table, verbose="error")
    return erp.regress(epochs, formula, random_state=0, **options)


@pytest.mark.parametrize("kind", ["classes", "numbers"])
def test_fdr_finds_what_a_t_test_finds(kind):
    rng = np.random.default_rng(0)
    x = rng.permutation(30) % 2 * 2.0 if kind == "classes" else rng.normal(size=30)
    data = rng.normal(size=(30, 3000))
    data[:, :150] += 0.75 * stats.zscore(x)[:, None]
    term = fit(data, "x", {"x": x}, n_permutations=499, correction="fdr")["x"]
    p = stats.pearsonr(x[:, None] + 0 * data, data, axis=0).pvalue
    expected = stats.false_discovery_control(p) <= 0.05
    assert term.mask[0, :150].sum() >= 0.85 * expected[:150].sum() > 50
    assert term.mask[0, 150:].sum() <= 0.1 * term.mask.sum()
    np.testing.assert_allclose(
        erp.correct_p_values(term.p_uncorrected), term.p_corrected
    )


@pytest.mark.parametrize("kind", ["small noisy class", "noise grows with x"])
def test_small_p_values_hold_with_unequal_noise(kind):
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 0.6, 30)
    if kind == "small noisy class":
        x = 1 + 2.0 * (rng.permutation(30) < 8)
    data = x[:, None] * rng.normal(size=(30, 20_000))
    p = fit(data, "x", {"x": x}, n_permutations=99, correction="fdr")["x"].p_uncorrected
    for alpha in 0.05, 0.002:
        assert (p <= alpha).sum() <= stats.binom.isf(0.001, p.size, alpha)


@pytest.mark.parametrize("between", [True, False], ids=["blocks", "runs"])
def test_the_intercept_holds_its_level_when_groups_differ(between):
    rng, block = np.random.default_rng(0), np.arange(120) // 10
    x = (rng.permutation(12) % 2)[block] if between else rng.normal(size=120)
    data = rng.normal(size=(120, 2000)) + rng.normal(size=(12, 2000))[block]
    terms = fit(data, "x", {"x": x}, groups=block, n_permutations=199, correction=None)
    assert 0.02 < terms["Intercept"].mask.mean() < 0.065


@pytest.mark.parametrize("correction", ["cluster", "max", "fdr"])
def test_a_huge_effect_is_found_in_ten_trials(correction):
    rng = np.random.default_rng(0)
    x, data = rng.permutation(10) % 2, rng.normal(size=(10, 50))
    data[:, :5] += 50 * x[:, None]
    columns = {"x": x, "z": rng.normal(size=10)}
    term = fit(data, "x + z", columns, n_permutations=499, correction=correction)["x"]
    assert term.mask[0, :5].all()


def test_nave_gives_the_spread_of_a_beta():
    rng = np.random.default_rng(0)
    x, run = rng.normal(size=60), np.arange(60) // 20
    data = 2 * x[:, None] + run[:, None] + rng.normal(size=(60, 4000))
    beta = fit(data, "x", {"x": x}, groups=run)["x"].beta
    assert beta.data.mean() == pytest.approx(2, abs=0.01)
    assert beta.data.std() == pytest.approx(beta.nave**-0.5, rel=0.05)


def test_the_error_of_a_slope_within_blocks_counts_in_the_test_between_them():
    rng, block = np.random.default_rng(0), np.arange(96) // 4
    y = block % 2
    metadata = pd.DataFrame({"y": y, "rt": 3 * y + rng.normal(size=96), "run": block})
    data = rng.standard_normal((96, 1, 1500))
    data[y == 1, :, :100] += 2
    epochs = mne.EpochsArray(data, mne.create_info(1, 100.0, "eeg"), metadata=metadata)
    options = {"n_permutations": 199, "correction": None, "random_state": 0}
    with warnings.catch_warnings(action="ignore"):  # rt differs mostly between blocks
        mask = erp.regress(epochs, "y + rt", groups="run", **options)["y"].mask[0]
    assert mask[100:].mean() < 0.065
    assert mask[:100].mean() > 0.9
