"""Comparisons and correlations over subjects."""

from itertools import combinations, permutations

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from group_subjects import INFO, evokeds, plain, study
from helpers import ANALYSES, make_epochs
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mne_erpdecode as erp
from mne_erpdecode.results.maps import new_map, quantity_of

SIDES = [(0, "two-sided"), (1, "greater"), (-1, "less")]


def samples(n_a=11, n_b=8, points=5, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(0, 1, (n_a, points)), rng.normal(1, 2, (n_b, points))


@pytest.mark.parametrize(("tail", "side"), SIDES)
def test_unpaired_tests_equal_scipy(tail, side):
    a, b = samples()
    options = {"paired": False, "correction": None, "tail": tail}
    for test, trim in (("t", 0), ("yuen", 0.2)):
        ours = erp.compare_groups(plain(a), plain(b), test=test, **options)
        theirs = stats.ttest_ind(b, a, equal_var=False, trim=trim, alternative=side)
        assert_allclose(ours.statistic, theirs.statistic)
        assert_allclose(ours.p_values, theirs.pvalue)
    assert_allclose(ours.mean, b.mean(0) - a.mean(0))
    assert_allclose(ours.sem, np.hypot(stats.sem(a), stats.sem(b)))
    tables = [stats.median_test(y, x).table for x, y in zip(a.T, b.T)]
    above, below = (
        np.array([stats.fisher_exact(table, way).pvalue for table in tables])
        for way in ("greater", "less")
    )
    expected = [np.minimum(2 * np.minimum(above, below), 1), above, below][tail]
    ours = erp.compare_groups(plain(a), plain(b), test="sign", **options)
    assert_allclose(ours.p_values, expected)


@pytest.mark.parametrize(("tail", "side"), SIDES)
def test_paired_tests_equal_scipy(tail, side):
    a, b = samples(9, 9)
    options = {"paired": True, "tail": tail}
    ours = erp.compare_groups(plain(a), plain(b), correction=None, **options)
    assert_allclose(ours.p_values, stats.ttest_rel(b, a, alternative=side).pvalue)
    a, b = a[:, 0], b[:, 0]
    ours = erp.compare_groups(plain(a), plain(b), test="sign", **options)
    exact = stats.binomtest((b > a).sum(), 9, alternative=side)
    assert ours.p_corrected == pytest.approx(exact.pvalue)
    exact = stats.permutation_test(
        [b - a], np.mean, permutation_type="samples", alternative=side
    )
    ours = erp.compare_groups(plain(a), plain(b), **options)
    assert ours.p_corrected == pytest.approx(exact.pvalue)


@pytest.mark.parametrize("test", ["t", "yuen"])
def test_no_p_value_is_below_that_of_regrouping(test):
    a, b = samples(6, 5, 8)
    both, trim = np.r_[a, b + 1], 0.2 * (test == "yuen")
    groups = [
        (own, np.delete(np.arange(11), own)) for own in combinations(range(11), 6)
    ]
    x, y = (both[np.array(side)] for side in zip(*groups))
    t = np.abs(stats.ttest_ind(y, x, axis=1, equal_var=False, trim=trim).statistic)
    regrouped = (t.max(axis=1)[:, None] >= t[0] - 1e-9).mean(axis=0)
    ours = erp.compare_groups(
        plain(a),
        plain(b + 1),
        paired=False,
        test=test,
        correction="max",
        random_state=0,
    )
    assert (ours.p_corrected >= regrouped - 1e-12).all()
    assert np.isclose(ours.p_corrected, regrouped).any()
    assert ours.settings["nulls"] == {"turns": 5000, "regroupings": 461}


@pytest.mark.filterwarnings(
    "ignore:4 subjects tell little", "ignore:With \\d+ subjects"
)
@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 99),
    paired=st.booleans(),
    test=st.sampled_from(["t", "yuen", "sign"]),
    correction=st.sampled_from(["cluster", "tfce", "max", "fdr"]),
    unit=st.sampled_from([1e-26, 1e-6, 1e9]),
)
def test_order_and_unit_change_only_the_sign(seed, paired, test, correction, unit):
    a, b = samples(6 if paired else 4, 6, seed=seed)
    options = {"paired": paired, "test": test, "correction": correction}
    options["random_state"] = 0
    one = erp.compare_groups(plain(a), plain(b), **options)
    other = erp.compare_groups(plain((b + 7) * unit), plain((a + 7) * unit), **options)
    assert_allclose(other.statistic, -one.statistic, atol=1e-9)
    # Rotations of a small group are sampled, never listed.
    assert_allclose(other.p_corrected, one.p_corrected, atol=0 if paired else 0.08)


def test_pairs_are_matched_by_key():
    a, b = (dict(zip("uvwxyz", plain(own))) for own in samples(6, 6))
    expected = erp.compare_groups(a, b, paired=True)
    turned = erp.compare_groups(a, dict(reversed(b.items())), paired=True)
    assert_allclose(turned.statistic, expected.statistic)
    b["q"] = b.pop("v")
    with pytest.raises(ValueError, match="only pre has v and only post has q"):
        erp.compare_groups(a, b, paired=True, names=("pre", "post"))
    with pytest.raises(ValueError, match="only a has 5"):
        erp.compare_groups(list(a.values()), list(b.values())[:5], paired=True)


def test_groups_are_aligned_or_named():
    data = np.random.default_rng(0).normal(size=(2, 5, 8, 4))
    a, b = map(evokeds, data)
    expected = erp.compare_groups(a, b, paired=False).statistic
    for own in b:
        own.reorder_channels(own.ch_names[::-1]).drop_channels("Oz")
    with pytest.warns(RuntimeWarning, match="Oz"):
        assert_allclose(erp.compare_groups(a, b, paired=False).statistic, expected[:7])
    with pytest.raises(ValueError, match="Subject 0 of b has other times"):
        erp.compare_groups(a, [own.crop(0.01) for own in b], paired=False)
    with pytest.raises(ValueError, match="same scoring"):
        erp.compare_groups(study(), plain(data[0, :, 0]), paired=False)
    with pytest.warns(RuntimeWarning, match="0 for a and 0.5 for b"):
        erp.compare_groups(
            plain(data[0, :, 0]), plain(data[1, :, 0], score=True), paired=False
        )


def test_methods_with_one_score_can_be_compared():
    subjects = [make_epochs((12, 12), 1.0, seed) for seed in range(6)]
    peaks, lda = ([ANALYSES[m](e) for e in subjects] for m in ("peaks", "kronecker"))
    result = erp.compare_groups(peaks, lda, paired=True, test="sign")
    change = np.array([b.score - a.score for a, b in zip(peaks, lda)]).round(9)
    exact = stats.binomtest((change > 0).sum(), (change != 0).sum())
    assert result.p_corrected == pytest.approx(exact.pvalue)
    assert "paired sign test" in result._methods_text()


@pytest.mark.parametrize(("tail", "side"), SIDES)
@pytest.mark.parametrize("method", ["spearman", "pearson"])
def test_correlations_equal_scipy_and_enumeration(method, tail, side):
    values, covariate = samples(6)[0].round(1), np.array([3, 1, 4, 1, 5, 9])
    function = getattr(stats, f"{method}r")
    ours = erp.correlate_group(
        plain(values), covariate, method=method, tail=tail, correction="max"
    )
    r, p = np.transpose([function(v, covariate, alternative=side) for v in values.T])
    assert_allclose(ours.statistic, r)
    assert_allclose(ours.p_values, p)
    if method == "spearman":
        values, covariate = stats.rankdata(values, axis=0), stats.rankdata(covariate)
    null = list(permutations(stats.zscore(covariate))) @ stats.zscore(values) / 6
    null = null * tail if tail else np.abs(null)
    assert_allclose(ours.p_corrected, (null.max(1)[:, None] >= null[0] - 1e-9).mean(0))


def test_a_perfect_rank_correlation_is_as_rare_as_its_order():
    result = erp.correlate_group(plain([1, 2, 4, 8]), range(4), correction=None)
    assert result.p_values == pytest.approx(2 / 24)


def test_the_covariate_is_matched_by_key():
    values = samples(6)[0]
    results = dict(zip("uvwxyz", plain(values)))
    age = pd.Series([30, 20, np.nan, 50, 41, 22, 99], list("zyxwvuq"), name="age")
    with pytest.warns(RuntimeWarning, match=r"\['x'\], whose covariate is missing"):
        result = erp.correlate_group(results, age, method="pearson")
    assert result.subjects == list("uvwyz")
    expected = stats.pearsonr(values[[0, 1, 2, 4, 5], 0], [22, 41, 50, 20, 30])
    assert result.statistic[0] == pytest.approx(expected.statistic)
    assert "with age" in result._methods_text()
    for covariate, message in [
        (age[1:], "none or several for z"),
        ([1, 2], "each of the 6"),
        ([1] * 6, "not all the same"),
        (list("ababab"), "compare_groups"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            erp.correlate_group(results, covariate)


def of_kind(kind, values):
    """Wrap (subjects, 8, 3, 6) values as subjects of one kind."""
    times = np.arange(6) / 128
    if kind == "tfr":
        make = mne.time_frequency.AverageTFRArray
        return [make(INFO, own, times, np.array([4.0, 8, 12])) for own in values]
    if kind == "evoked":
        return evokeds(values[:, :, 0])
    results = plain(values[:, 0, 0] if kind != "score" else values[:, 0, 0, 2])
    if kind == "matrix":
        for result, own in zip(results, values):
            matrix = np.diag(own[0, 0]) + 0.1 * own[1:7, 1]
            axes = {"train_time": times, "time": times}
            result.map = new_map(matrix, axes, quantity_of(result.map))
    return results


@pytest.mark.parametrize("kind", ["score", "course", "matrix", "evoked", "tfr"])
@pytest.mark.parametrize("call", ["paired", "between", "correlate"])
def test_every_kind_of_result(kind, call, tmp_path):
    values = np.random.default_rng(0).normal(size=(16, 8, 3, 6))
    values[:, 0, 0, 2:4] += np.repeat([8, 16], 8)[:, None]
    results, options = of_kind(kind, values), {"n_permutations": 199, "random_state": 0}
    if call == "correlate":
        result = erp.correlate_group(results, np.repeat([0, 1], 8), **options)
    else:
        paired = call == "paired"
        result = erp.compare_groups(results[:8], results[8:], paired=paired, **options)
    result.save(tmp_path / "result.h5")
    opened = erp.read_result(tmp_path / "result.h5")
    pd.testing.assert_frame_equal(opened.clusters, result.clusters)
    assert opened._methods_text() == result._methods_text()
    frame = opened.to_data_frame()
    top = frame.loc[frame.statistic.idxmax()]
    assert (top.get("channel", "Fz"), top.get("freq", 4)) == ("Fz", 4)
    assert top.significant or kind == "matrix"  # a diagonal is no cluster
    assert opened.bayes_factors().max() > 100
    if kind not in ("score", "tfr"):
        peak = opened.latencies(n_bootstraps=50).set_index("latency").estimate["peak"]
        assert 2 / 128 < np.ravel(peak)[0] < 0.03
    if call != "paired" or kind == "score":
        assert all(figure.axes for _, figure in opened._figures())
    if kind == "evoked":
        assert opened.plot(picks=["Fz", "Cz"]).axes[0].get_title() == "Fz, Cz"
    plt.close("all")


def test_the_figure_shows_both_means_with_their_intervals():
    a, b = samples()
    axes = erp.compare_groups(plain(a), plain(b + 9), paired=False).plot().axes[0]
    for own, line, band in zip((a, b + 9), axes.lines, axes.collections):
        assert_allclose(line.get_ydata(), own.mean(0))
        high = stats.ttest_1samp(own, 0).confidence_interval().high
        assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(high.max())
    assert [patch.get_label() for patch in axes.patches] == ["significant"]
