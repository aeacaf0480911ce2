"""Group tests on skewed or unequally noisy values, and with too few subjects."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from group_subjects import plain
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mne_erpdecode as erp
from mne_erpdecode.exceptions import ValidityWarning
from mne_erpdecode.stats.factorial import FactorialTest, factor_rows
from mne_erpdecode.stats.skew import measured_skewness, shrunk_for_skew


def consistency(rng, n_trials, shape):
    """Draw the pairwise phase consistency of noise."""
    return (rng.exponential(size=shape) - 1) / n_trials


def cells(values):
    """Tabulate (levels, subjects, ...) values."""
    return pd.DataFrame(
        {"subject": subject, "load": level, "result": result}
        for level, of_level in enumerate(values)
        for subject, result in enumerate(plain(of_level))
    )


@pytest.mark.parametrize(("n", "skew"), [(8, 0.5), (16, 1.0), (30, 2.0)])
def test_shrunk_t_of_gamma_values_has_the_tail_of_students(n, skew):
    shape = 4 / skew**2
    values = np.random.default_rng(0).gamma(shape, size=(n, 40_000)) - shape
    assert_allclose(measured_skewness(values).mean(axis=1), [skew, 0], atol=0.12)
    t = stats.ttest_1samp(values, 0).statistic
    for alpha in 0.05, 0.005:
        limit = stats.t.ppf(alpha, n - 1)
        assert np.mean(t < limit) > 1.2 * alpha
        assert 0.7 < np.mean(shrunk_for_skew(t, n, skew) < limit) / alpha < 1.25


@settings(max_examples=30, deadline=None, derandomize=True)
@given(n=st.integers(4, 100), skew=st.floats(-4, 4), is_robust=st.booleans())
def test_shrinking_keeps_the_order_and_a_huge_effect(n, skew, is_robust):
    t, skew = np.r_[-1e3, np.linspace(-20, 20, 81), 1e3], round(skew, 2)
    shrunk = shrunk_for_skew(t, n, skew, is_robust)
    assert (np.diff(shrunk) >= 0).all()
    assert (np.abs(shrunk) <= np.abs(t)).all()
    assert np.abs(shrunk[[0, -1]]).min() > 100
    assert_allclose(shrunk_for_skew(-t, n, -skew, is_robust), -shrunk)


def test_symmetric_differences_keep_the_textbook_test():
    rng = np.random.default_rng(0)
    a, b = consistency(rng, 25, (2, 12, 200))
    result = erp.compare_groups(plain(a), plain(b), paired=True, correction=None)
    assert_allclose(result.p_values, stats.ttest_rel(a, b).pvalue)
    assert "skew" not in result.methods_text()


@pytest.mark.parametrize("entry", ["paired", "difference", "anova", "pairwise"])
def test_unequal_trial_counts_hold_the_level_at_each_point(entry):
    rng = np.random.default_rng(1)
    a, b, c = (consistency(rng, n, (16, 10_000)) for n in (100, 25, 100))
    if entry == "paired":
        result = erp.compare_groups(plain(a), plain(b), paired=True, correction=None)
    elif entry == "difference":
        result = erp.group_statistics(plain(b - a), correction=None)
    else:
        result = erp.anova_group(cells([a, b, c]), correction=None)["load"]
        result = result.pairwise()["1 - 0"] if entry == "pairwise" else result
    assert np.mean(stats.ttest_rel(a, b).pvalue < 0.002) > 0.008
    assert np.mean(result.p_values < 0.002) < 0.003
    assert 0.025 < np.mean(result.p_values < 0.05) < 0.056
    assert "skewness" in result.methods_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"correction": name} for name in ("max", "cluster", "tfce", "holm")]
    + [{"correction": "max", "test": test} for test in ("yuen", "sign")],
    ids=str,
)
def test_unequal_trial_counts_hold_the_level_of_a_map(options):
    rng, n_found = np.random.default_rng(2), 0
    if options["correction"] != "holm":
        options = options | {"n_permutations": 59}
    for seed in range(60):
        a, b = (plain(consistency(rng, n, (24, 100))) for n in (100, 25))
        result = erp.compare_groups(a, b, paired=True, random_state=seed, **options)
        n_found += result.mask.any()
    assert n_found <= stats.binom.isf(0.01, 60, 0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_large_effect_is_found_on_either_side_of_a_skew(sign):
    rng = np.random.default_rng(3)
    a, b = (consistency(rng, n, (16, 100)) for n in (100, 25))
    b[:, 40:50] += sign * 0.15
    result = erp.compare_groups(plain(a), plain(b), paired=True, random_state=0)
    assert result.mask[40:50].all()


def with_response(rng, n_trials, strength, n_noise, n_response):
    """Draw 16 subjects' phase consistency, with a response at the last points."""
    real, imaginary = rng.normal(size=(2, n_trials, 20_000))
    z = real + strength + 1j * imaginary
    pool = (np.abs((z / np.abs(z)).sum(axis=0)) ** 2 / n_trials - 1) / (n_trials - 1)
    noise = consistency(rng, n_trials, (16, n_noise))
    return np.c_[noise, rng.choice(pool, (16, n_response))]


@pytest.mark.parametrize("strength", [1.5, 3])  # as variable as noise with 3
def test_a_response_does_not_hide_the_skew_of_the_other_points(strength):
    rng = np.random.default_rng(6)
    a, b, c = (with_response(rng, n, strength, 4000, 12_000) for n in (100, 25, 100))
    paired = erp.compare_groups(plain(a), plain(b), paired=True, correction=None)
    difference = erp.group_statistics(plain(b - a), correction=None)
    assert_allclose(difference.p_values, paired.p_values)
    assert np.mean(stats.ttest_rel(a, b).pvalue[:4000] < 0.002) > 0.008
    assert np.mean(paired.p_values[:4000] < 0.002) < 0.0045
    assert np.mean(paired.p_values[4000:] < 0.002) < 0.003
    contrasts = factor_rows([3], [True]) @ np.stack([a, b, c], axis=1)
    anova = FactorialTest(contrasts, np.zeros(16, int), np.zeros((16, 0)), np.eye(1))
    anova.allow_for_skew(is_expected=True)
    assert np.mean(anova.p_values()[:4000] < 0.002) < 0.005


def test_symmetric_points_keep_their_power_beside_skewed_ones():
    rng = np.random.default_rng(7)
    values = np.c_[rng.exponential(size=(16, 500)) - 1, rng.normal(-3, 3, (16, 500))]
    result = erp.group_statistics(plain(values), correction=None)
    textbook = stats.ttest_1samp(values, 0).pvalue
    assert result.settings["measured_skew"] > 1.5
    assert np.sum(result.p_values[500:] < 0.01) > 0.85 * np.sum(textbook[500:] < 0.01)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(n=st.integers(4, 50), n_points=st.integers(1, 80), seed=st.integers(0, 99))
def test_measured_skewness_ignores_order_unit_and_sign(n, n_points, seed):
    rng = np.random.default_rng(seed)
    values = rng.gamma(rng.choice([1, 100], n_points), size=(n, n_points))
    rows, points = rng.permutation(n), rng.permutation(n_points)
    mirrored = measured_skewness(5e-6 - 1e-6 * values[rows][:, points], True)
    assert_allclose(-mirrored[::-1], measured_skewness(values, True)[:, points])


def symptoms(rng):
    return np.r_[rng.poisson(2, 18), rng.poisson(20, 6)]


def test_noise_that_grows_with_the_covariate_holds_the_level_at_each_point():
    rng = np.random.default_rng(4)
    score = symptoms(rng)
    values = rng.normal(size=(24, 3000)) * (1 + score[:, None] / 10)
    options = {"method": "pearson", "correction": None, "n_permutations": 50}
    result = erp.correlate_group(plain(values), score, random_state=0, **options)
    textbook = stats.pearsonr(values, score[:, None], axis=0)
    assert_allclose(result.statistic, textbook.statistic)
    assert np.mean(textbook.pvalue < 0.05) > 0.15
    assert 0.035 < result.mask.mean() < 0.065
    assert "sign flips" in result.methods_text()


@pytest.mark.slow
def test_pearsons_test_of_a_map_holds_its_level_and_its_power():
    rng, n_false, n_found, n_usual = np.random.default_rng(5), 0, 0, 0
    for seed in range(120):
        score, noise = symptoms(rng), rng.normal(size=(24, 10))
        options = {"method": "pearson", "correction": "max", "random_state": seed}
        options["n_permutations"] = 199
        unequal = plain(noise * (1 + score[:, None] / 10))
        n_false += erp.correlate_group(unequal, score, **options).mask.any()
        noise[:, 0] += 0.9 * stats.zscore(score)
        n_found += erp.correlate_group(plain(noise), score, **options).mask[0]
        n_usual += stats.pearsonr(noise[:, 0], score).pvalue < 0.005
    assert n_false <= stats.binom.isf(0.01, 120, 0.05)
    assert n_found >= 0.85 * n_usual


def far_apart(n_levels, n_subjects, n_points=10):
    noise = np.random.default_rng(6).normal(size=(n_levels, n_subjects, n_points))
    return noise + 10 * np.arange(n_levels)[:, None, None]


@pytest.mark.parametrize("correction", ["cluster", "fdr"])
@pytest.mark.parametrize("n", [5, 6])
def test_an_anova_of_few_subjects_finds_a_huge_effect(n, correction):
    options = {"correction": correction, "n_permutations": 499, "random_state": 0}
    term = erp.anova_group(cells(far_apart(3, n)), **options)["load"]
    assert term.mask.all()
    assert all(pair.mask.all() for pair in term.pairwise().values())


def test_rotated_subjects_give_the_p_value_of_the_t_test():
    a, b = np.random.default_rng(7).normal(size=(2, 5)) + np.c_[[0, 1.5]]
    term = erp.anova_group(cells([a, b]), n_permutations=9999, random_state=0)["load"]
    assert_allclose(term.p_corrected, stats.ttest_rel(a, b).pvalue, rtol=0.25)


def paired(n, **options):
    return erp.compare_groups(*map(plain, far_apart(2, n)), paired=True, **options)


def unpaired(n, **options):
    return erp.compare_groups(*map(plain, far_apart(2, n)), paired=False, **options)


def correlated(covariate, **options):
    values = far_apart(1, len(covariate))[0] + 30 * np.c_[covariate]
    return erp.correlate_group(plain(values), covariate, **options)


def between_pairs(n, **options):
    table = cells(far_apart(3, n)).assign(subject=range(3 * n))
    return erp.anova_group(table, between="load", **options)["load"].pairwise()["1 - 0"]


DESIGNS = {
    "paired, 3": lambda **options: paired(3, **options),
    "paired, 5": lambda **options: paired(5, **options),
    "sign test, 7": lambda **options: paired(7, test="sign", **options),
    "Yuen's test, 5": lambda **options: paired(5, test="yuen", **options),
    "groups of 3": lambda **options: unpaired(3, **options),
    "median test, 5": lambda **options: unpaired(5, test="sign", **options),
    "correlation, 4": lambda **options: correlated([0, 1, 2, 3], **options),
    "tied covariate, 6": lambda **options: correlated([0] * 5 + [1], **options),
    "three groups of 3": lambda **options: between_pairs(3, **options),
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    "options",
    [{"correction": name} for name in ("cluster", "max", "holm", "fdr_by")]
    + [{"average": True}],
    ids=str,
)
def test_a_huge_effect_is_found_or_the_design_says_why_not(design, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = DESIGNS[design](random_state=0, n_permutations=999, **options)
    says_so = any("Add subjects" in str(warning.message) for warning in caught)
    assert result.mask.any() != says_so


@pytest.mark.parametrize("average", [False, True])
def test_the_remedy_for_five_subjects_works(average):
    with pytest.warns(ValidityWarning, match="correction='holm'"):
        paired(5, average=average)
    assert paired(5, average=average, correction="holm").mask.all()


@pytest.mark.parametrize("mode", ["ratio", "percent"])
def test_mnes_ratios_of_unequal_trial_counts_get_a_warning(mode):
    def maps(n_trials, mode):
        rng, info = np.random.default_rng(n_trials), mne.create_info(1, 50.0, "eeg")
        times = np.arange(-10, 20) / 50
        return [
            mne.time_frequency.AverageTFRArray(
                info, power, times, np.array([10.0, 20.0]), nave=n_trials
            ).apply_baseline((None, 0), mode=mode)
            for power in rng.gamma(n_trials, 1e-12, (12, 1, 2, 30))
        ]

    with pytest.warns(ValidityWarning, match="logratio"):
        erp.compare_groups(maps(80, mode), maps(20, mode), paired=True)
    erp.compare_groups(maps(80, mode), maps(60, mode), paired=True)
    erp.compare_groups(maps(80, "logratio"), maps(20, "logratio"), paired=True)


def test_a_correlation_of_skewed_values_that_vary_more_at_one_end_gets_a_warning():
    rng, info = np.random.default_rng(0), mne.create_info(1, 100.0, "eeg")
    score = np.arange(20.0)

    def correlate(noise, sizes):
        maps = [mne.EvokedArray(n * size, info) for n, size in zip(noise, sizes)]
        return erp.correlate_group(maps, score, n_permutations=99, random_state=0)

    skewed = rng.exponential(size=(20, 1, 50)) - 1
    with pytest.warns(ValidityWarning, match="one end of the covariate"):
        correlate(skewed, 1 + score / 5)
    correlate(skewed, np.ones(20))
    correlate(rng.standard_normal(skewed.shape), 1 + score / 5)
