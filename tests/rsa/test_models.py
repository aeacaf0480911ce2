"""Models with missing pairs, the order of their rows, and partial models' power."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_holds_level
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from planted import planted
from scipy.spatial.distance import pdist, squareform

import mne_erpdecode as erp
from mne_erpdecode.rsa.models import upper_triangle

RUN = np.arange(12) // 4
SAME_RUN = RUN[:, None] == RUN
_RDM = erp.compute_rdm(planted([3] * 12)[0], tmax=0, random_state=0)


def geometry(rng, n_features=2):
    return squareform(pdist(rng.standard_normal((12, n_features))))


def as_rdm(matrix):
    return replace(_RDM, data=matrix[None])


def scattered(rng, share=0.3):
    return squareform(rng.random(66) < share)


@given(st.integers(0, 999), st.sampled_from(["spearman", "pearson"]), st.booleans())
def test_missing_pairs_are_left_out_as_pandas_does(seed, method, partial):
    rng = np.random.default_rng(seed)
    data, a, b = (geometry(rng) for _ in range(3))
    gaps = scattered(rng)
    a[scattered(rng, 0.1)] = np.nan
    models = {"a": a, "b": np.ma.masked_array(b, np.triu(gaps))}
    fits = as_rdm(data).compare(models, method=method, partial=partial)
    table = pd.DataFrame(
        upper_triangle(np.array([data, a, np.where(gaps, np.nan, b)])).T
    )
    expected = table.corr(method)[0][1:]
    if partial:
        inverse = np.linalg.inv(table.dropna().corr(method))
        expected = -inverse[0, 1:] / np.sqrt(inverse[0, 0] * inverse.diagonal()[1:])
    assert_allclose([fit.scores[0] for fit in fits.values()], expected, atol=1e-12)
    assert_array_equal(np.isnan(fits["b"].model), gaps)


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize(
    "gaps", [SAME_RUN, ~SAME_RUN, scattered(np.random.default_rng(0))]
)
def test_the_data_of_missing_pairs_reach_no_statistic(gaps, partial):
    rng = np.random.default_rng(1)
    model, other = geometry(rng), geometry(rng)
    data = model + 0.2 * geometry(rng)
    models = {"m": np.ma.masked_array(model, gaps), "other": other}
    first, second = (
        as_rdm(matrices).compare(models, partial=partial, n_permutations=199)["m"]
        for matrices in (data, data + 100 * gaps * other)
    )
    assert_array_equal(first.null_scores, second.null_scores)
    assert first.mask.all()
    assert f"{upper_triangle(gaps).sum()} pairs" in first._methods_text()


@pytest.mark.parametrize("by_run", [True, False])
def test_p_values_hold_their_level_with_missing_pairs(by_run):
    """Whole classes stand out; by run, the runs also differ in data and model."""
    rng, p = np.random.default_rng(0), []
    for _ in range(230):
        data, model = (
            squareform(pdist(np.c_[rng.exponential(size=12), 0.7 * by_run * RUN]))
            for _ in range(2)
        )
        model[SAME_RUN if by_run else scattered(rng, 0.5)] = np.nan
        np.fill_diagonal(model, 0)
        options = {"n_permutations": 29, "alpha": 0.1, "random_state": rng}
        p.append(as_rdm(data).compare({"m": model}, **options)["m"].p_values[0])
    assert_holds_level(p, 0.1)


def test_a_class_without_pairs_takes_no_part():
    rng = np.random.default_rng(0)
    data, model = geometry(rng), geometry(rng)
    model[0] = np.nan
    fewer = replace(
        as_rdm(data[1:, 1:]), classes=_RDM.classes[1:], n_trials=_RDM.n_trials[1:]
    )
    expected = fewer.compare({"m": model[1:, 1:]}, n_permutations=19)["m"]
    result = as_rdm(data).compare({"m": model}, n_permutations=19)["m"]
    assert_allclose(result.null_scores, expected.null_scores)


def test_one_triangle_is_enough():
    model = geometry(np.random.default_rng(0))
    half = np.ma.masked_array(model, np.tri(12))
    fits = as_rdm(model).compare({"upper": half, "lower": half.T})
    assert_allclose([fit.scores for fit in fits.values()], 1)


@pytest.mark.parametrize("pattern", ["{}", "face/{}", "S{}b"])
def test_an_array_for_numbers_sorted_as_text(pattern):
    model = geometry(np.random.default_rng(0))
    names = [pattern.format(k + 1) for k in range(12)]
    replace(as_rdm(model), classes=names).compare({"quiet": model})
    order = np.argsort(names)
    rdm = replace(as_rdm(model[np.ix_(order, order)]), classes=sorted(names))
    with pytest.warns(RuntimeWarning, match=f"order.*{rdm.classes[1]}.*DataFrames"):
        rdm.compare({"m": model})
    labels = np.arange(1.0, 13) if pattern == "{}" else names
    fit = rdm.compare({"m": pd.DataFrame(model, labels, labels)})["m"]
    assert fit.scores[0] == pytest.approx(1)


def test_partialling_out_an_unrelated_model_costs_little_power():
    rng, halves = np.random.default_rng(0), np.arange(12) % 2
    model, detected = 1.0 * (halves[:, None] != halves), []
    for _ in range(40):
        rdm = as_rdm(model + 0.1 * geometry(rng))
        models = {"m": model, "other": geometry(rng, 5)}
        detected.append(rdm.compare(models, partial=True, n_permutations=199)["m"].mask)
    assert np.mean(detected) >= 0.95


def test_arguments_without_use():
    model = {"m": geometry(np.random.default_rng(0))}
    with pytest.warns(RuntimeWarning, match="correction and alpha are not used"):
        _RDM.compare(model, correction="fdr", alpha=0.01)
    with pytest.warns(RuntimeWarning, match="partial is not used"):
        _RDM.compare(model, partial=True)
    with pytest.warns(RuntimeWarning, match="cv is not used"):
        erp.compute_rdm(planted([3] * 3)[0], metric="correlation", cv=3)
