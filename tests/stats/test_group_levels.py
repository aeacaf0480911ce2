"""Error rates of the group tests on data without an effect."""

import numpy as np
import pytest
from group_subjects import Plain, plain
from helpers import N_NULL, assert_holds_level
from scipy import stats

import mne_erpdecode as erp
from mne_erpdecode.stats.one_sample import allow_for_skew

# In some data sets of noise, the sign test says that it has too few subjects.
pytestmark = pytest.mark.filterwarnings("ignore:.*not even a point where all subjects")


def assert_valid(run, n=100, alpha=0.2, rank=0, **options):
    rngs = map(np.random.default_rng, range(n))
    results = (run(rng, n_permutations=99, random_state=rng, **options) for rng in rngs)
    assert_holds_level([np.sort(r.p_corrected, None)[rank] for r in results], alpha)


def skewed_scores(rng, shape=(12,), **options):
    """Scores with a long lower tail, on which flipping signs fails."""
    scores = 0.6 - rng.exponential(0.1, (8, 10, *shape))
    return erp.group_statistics([Plain(x[0], x[1:], True) for x in scores], **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "correction", "tail"),
    [
        *(("t", c, 1) for c in ("holm", "fdr", "fdr_bky", "max", "cluster", "korn")),
        ("t", "tfce", 1),
        ("t", "cluster", 0),
        ("yuen", "cluster", -1),
        ("yuen", "holm", 1),
        ("sign", "max", 1),
        ("sign", "fdr", 1),
        ("prevalence", "max", 1),
    ],
)
def test_against_permutations(test, correction, tail):
    rank = int(correction == "korn")
    assert_valid(skewed_scores, rank=rank, test=test, correction=correction, tail=tail)


@pytest.mark.parametrize("test", ["t", "sign"])
def test_single_scores(test):
    assert_valid(skewed_scores, shape=(), test=test)


def test_skew_of_counted_scores_is_allowed_for():
    """The binomial has a skewness of -0.31, so plain t-tests reject too often."""
    scores = np.random.default_rng(0).binomial(40, 0.85, (10, 40000)) / 40 - 0.35
    group = erp.group_statistics(
        plain(scores, score=True), against="chance", correction="fdr"
    )
    assert (group.p_values < 0.005).mean() > 0.008
    allowed = allow_for_skew(group.statistic, 10, 9, robust=False)
    assert 0.003 < (allowed > stats.t.isf(0.005, 9)).mean() < 0.006
    assert group.settings["skew_allowed"]


def between(rng, **options):
    a, b = rng.normal(0, 1, (20, 20)), rng.normal(0, 3, (5, 20))
    return erp.compare_groups(plain(a), plain(b), paired=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "correction"),
    [("t", "cluster"), ("t", "tfce"), ("yuen", "max"), ("sign", "max")],
)
def test_between_groups(test, correction):
    assert_valid(between, test=test, correction=correction)


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["max", "holm"])
@pytest.mark.filterwarnings("ignore:These values are skewed")
def test_a_small_group_that_varies_more(correction):
    assert_valid(between, N_NULL, 0.05, correction=correction)


@pytest.mark.parametrize("test", ["t", "yuen", "sign"])
def test_paired(test):
    def paired(rng, **options):
        a, b = rng.exponential(size=(2, 10, 12)) + rng.normal(0, 5, (10, 1))
        return erp.compare_groups(plain(a), plain(b), paired=True, **options)

    assert_valid(paired, test=test)


@pytest.mark.parametrize(
    ("method", "correction"), [("spearman", "cluster"), ("pearson", "holm")]
)
@pytest.mark.filterwarnings("ignore:These values are skewed")
def test_correlations(method, correction):
    def correlated(rng, **options):
        values, covariate = np.split(rng.lognormal(0, 1.5, (10, 31)), [30], axis=1)
        return erp.correlate_group(plain(values), covariate[:, 0], **options)

    assert_valid(correlated, method=method, correction=correction)
