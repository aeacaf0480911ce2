import os
import re
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pytest
from group_subjects import INFO, Plain, evokeds, plain, study, template
from helpers import ANALYSES, make_epochs
from numpy.testing import assert_allclose
from scipy import stats
from scipy.ndimage import find_objects, label

import mne_erpdecode as erp
from mne_erpdecode.stats.adjacency import sensor_adjacency
from mne_erpdecode.stats.clusters import Grid
from mne_erpdecode.stats.prevalence import prevalence_test


def test_t_and_yuen_equal_scipy():
    results = study(n=11, effect=0.01)
    scores, null = np.array(
        [[r.scores, r.null_scores.mean(0)] for r in results]
    ).swapaxes(0, 1)
    group = erp.group_statistics(results, correction=None)
    assert_allclose(
        group.p_values, stats.ttest_rel(scores, null, alternative="greater").pvalue
    )
    assert_allclose(group.sem, stats.sem(scores))
    group = erp.group_statistics(results, against="chance", tail=0, correction="holm")
    assert_allclose(group.p_values, stats.ttest_1samp(scores, 0.5).pvalue)
    # Against a constant sample, Yuen's two-sample test is the one-sample test.
    yuen = erp.group_statistics(results, test="yuen", tail=0, correction=None)
    constant = np.r_[-1, np.zeros(9), 1]
    assert_allclose(
        yuen.p_values,
        [
            stats.ttest_ind(d, constant, trim=0.2, equal_var=False).pvalue
            for d in (scores - null).T
        ],
    )


@pytest.mark.parametrize("tail", [0, 1, -1])
def test_max_and_korn_equal_full_enumeration(tail):
    results = study(n=6, effect=np.linspace(-0.05, 0.05, 12))
    d = np.array([r.scores for r in results]) - 0.5
    t = np.array(
        [
            stats.ttest_1samp(d * np.array(s)[:, None], 0).statistic
            for s in map(list, product([1, -1], repeat=6))
        ]
    )
    t = t * tail if tail else abs(t)
    for correction, rank in (("max", -1), ("korn", -2)):
        group = erp.group_statistics(
            results, against="chance", tail=tail, correction=correction
        )
        null = np.sort(t)[1:, [rank]]
        assert_allclose(group.p_corrected, (1 + (null >= t[0] - 1e-9).sum(0)) / 64)


@pytest.mark.parametrize("correction", ["max", "cluster"])
@pytest.mark.parametrize("tail", [0, 1, -1])
def test_permuted_scores_are_exchanged_in_every_combination(tail, correction):
    results = study(n=4, effect=np.linspace(-0.08, 0.08, 12), n_permutations=2)
    scores = [np.r_[[r.scores], r.null_scores] for r in results]
    threshold = stats.t.isf(0.05 if tail else 0.025, 3)

    def statistic(choice):
        d = [x[j] - np.delete(x, j, 0).mean(0) for x, j in zip(scores, choice)]
        t = stats.ttest_1samp(d, 0).statistic
        if correction == "max":
            return t * tail if tail else abs(t)
        masses = np.zeros(12)
        for sign in [tail] if tail else [1, -1]:
            for run in find_objects(label(sign * t > threshold)[0]):
                masses[run] = sign * t[run].sum()
        return masses

    null = np.array([statistic(c) for c in product(range(3), repeat=4)])
    expected = (null.max(1)[:, None] >= null[0] - 1e-9).mean(0)
    group = erp.group_statistics(results, tail=tail, correction=correction)
    assert_allclose(group.p_corrected, expected)
    assert len(set(expected)) > 1


@pytest.mark.parametrize("against", ["chance", "permutations"])
def test_clusters_of_opposite_sign_stay_apart(against):
    effect = np.r_[0, 0, [0.2] * 5, -0.06, 0, 0, 0, 0]
    group = erp.group_statistics(
        study(n=10, effect=effect), tail=0, against=against, random_state=0
    )
    assert group.mask[2:7].all()
    assert group.p_corrected[2] < 0.002
    assert group.p_corrected[7] > group.p_corrected[6]


def test_prevalence_equals_full_enumeration():
    scores = np.random.default_rng(0).normal(size=(4, 8, 3))
    scores[:, 0, 0] += 4
    null = np.array([scores[range(4), c].min(0) for c in product(range(8), repeat=4)])
    p, corrected = (null >= null[0]).mean(0), (null.max(1)[:, None] >= null[0]).mean(0)
    result = prevalence_test(list(scores), 0.05, True, 50000, 0)
    assert_allclose(result["p_values"], p)
    assert_allclose(result["p_corrected"], corrected, atol=0.01)
    # The bound is the prevalence whose corrected p-value is exactly alpha.
    gamma, global_p = result["prevalence"][0], result["p_corrected"][0]
    assert global_p + (1 - global_p) * (
        (1 - gamma) * p[0] ** 0.25 + gamma
    ) ** 4 == pytest.approx(0.05)
    assert_allclose(
        result["p_majority"],
        corrected + (1 - corrected) * (0.5 * p**0.25 + 0.5) ** 4,
        atol=0.01,
    )
    assert np.isnan(result["prevalence"][1:]).all()


@pytest.mark.parametrize(
    ("name", "options", "measure", "axes"),
    [
        (
            "sliding",
            {"estimator": "lda", "generalize": True},
            None,
            ["train_time", "time"],
        ),
        (
            "sliding",
            {"estimator": "lda", "mode": "temporal"},
            None,
            ["channel", "time"],
        ),
        ("sliding", {"estimator": "lda"}, "weights", ["channel", "time"]),
        ("sliding", {"estimator": "lda"}, "patterns", ["channel", "time"]),
        ("wi", {"n_coefs": 3}, "selection_rate", ["channel", "time"]),
        ("lmm", {}, None, []),
        (
            "ersp_significance",
            {"mode": "ratio", "freqs": [6, 8]},
            None,
            ["channel", "freq", "time"],
        ),
    ],
)
def test_results_of_every_method(name, options, measure, axes):
    results = [
        ANALYSES[name](make_epochs(effect=4, seed=s), **options) for s in range(7)
    ]
    group = erp.group_statistics(
        results, measure=measure, against="chance", random_state=0
    )
    assert list(group.axes) == axes
    frame = group.to_data_frame()
    top = frame.loc[frame["mean"].idxmax()]
    assert top.significant
    assert top.get("channel", "Fz") == "Fz"
    assert 0 <= top.get("time", 0) < 0.3
    assert frame.significant.mean() < 0.4 or not axes
    assert group.plot().axes
    if "channel" in axes:
        assert group.plot_topomap([0.15], threshold=True).axes
    if not axes:
        return
    averaged = erp.group_statistics(
        results,
        measure=measure,
        against="chance",
        tmin=0.1,
        tmax=0.2,
        average=True,
        random_state=0,
    )
    assert averaged.mask.any()


def test_clusters_spread_over_neighbouring_sensors_only():
    info, rng = make_epochs().info, np.random.default_rng(0)
    effect = np.array([[3, 0, 3, 0, 0, 3, 3, 0]]).T  # Fz apart from Pz, P3 and P4
    maps = [
        mne.EvokedArray(effect + rng.standard_normal((8, 1)), info) for _ in range(12)
    ]
    p = erp.group_statistics(maps, cluster_alpha=0.01, random_state=0).p_corrected[:, 0]
    assert p[2] == p[5] == p[6]
    joined = sensor_adjacency(info).toarray()
    assert joined[2, [1, 5, 6, 7]].all()
    assert not joined[0, [2, 5, 6, 7]].any()


@pytest.mark.filterwarnings("ignore:The subjects .* have the same values")
@pytest.mark.filterwarnings("ignore:With . subjects")
def test_subjects_are_aligned_or_named():
    maps = [make_epochs(seed=s).average() for s in range(3)]
    expected = erp.group_statistics(maps, correction=None)
    maps[1].reorder_channels(maps[1].ch_names[::-1]).drop_channels("Oz")
    with pytest.warns(RuntimeWarning, match="Oz"):
        assert_allclose(
            erp.group_statistics(maps, correction=None).p_values, expected.p_values[:7]
        )
    with pytest.raises(ValueError, match="Subject s3 has other times"):
        erp.group_statistics({"s1": maps[0], "s3": maps[2].crop(0)})
    with pytest.raises(ValueError, match="no permuted scores.*against='chance'"):
        erp.group_statistics([template()] * 3)
    with pytest.warns(RuntimeWarning, match="With 3 subjects"):
        erp.group_statistics(study(n=3), against="chance")


@pytest.mark.parametrize("tail", [0, 1])
def test_clusters_and_tfce_equal_mne(tail):
    data = np.random.default_rng(0).normal(0.7, 1, (6, 8, 5))
    signs = np.array(list(product([1, -1], repeat=6)))[..., None, None]
    adjacency = mne.stats.combine_adjacency(sensor_adjacency(INFO), 5)
    threshold = stats.t.isf(0.05 if tail else 0.025, 5)
    _, clusters, p, _ = mne.stats.permutation_cluster_1samp_test(
        data, threshold, "all", tail, adjacency=adjacency, verbose=False
    )
    group = erp.group_statistics(evokeds(data), tail=tail)
    assert len(group.clusters) == len(clusters) > 1
    for cluster, value in zip(clusters, p):  # MNE's enumeration can miss one flip
        assert_allclose(group.p_corrected[cluster], value, atol=1 / 32)
    t = stats.ttest_1samp(signs * data, 0, axis=1).statistic
    tfce = Grid((8, 5), sensor_adjacency(INFO)).values(t, None, two_sided=not tail)
    expected = (tfce.max((1, 2))[:, None, None] >= tfce[0] - 1e-9).mean(0)
    group = erp.group_statistics(evokeds(data), tail=tail, correction="tfce")
    assert_allclose(group.p_corrected, expected)


@pytest.mark.parametrize(
    ("tail", "side"), [(1, "greater"), (-1, "less"), (0, "two-sided")]
)
def test_sign_test_equals_scipy(tail, side):
    values = np.random.default_rng(0).integers(-2, 4, (15, 6))
    group = erp.group_statistics(plain(values), test="sign", tail=tail, correction=None)
    expected = [
        stats.binomtest((v > 0).sum(), (v != 0).sum(), alternative=side).pvalue
        for v in values.T
    ]
    assert_allclose(group.p_values, expected)


@pytest.mark.parametrize("correction", ["max", "cluster", "tfce"])
def test_five_subjects_reach_one_in_32(correction):
    values = np.random.default_rng(0).normal(5, 1, (5, 20))
    group = erp.group_statistics(plain(values), tail=1, correction=correction)
    assert group.p_corrected.min() == 1 / 32


@pytest.mark.parametrize("correction", [None, "holm", "fdr"])
@pytest.mark.parametrize("n", [2, 3, 6])
def test_tied_or_few_subjects_show_no_more_than_their_signs(n, correction):
    scores = np.full((n, 2), 0.75)
    scores[0, 1] += 1e-3 * (n < 6)
    with pytest.warns(match="nothing can be significant") if n < 6 else nullcontext():
        group = erp.group_statistics(
            plain(scores, score=True), against="chance", correction=correction
        )
    assert_allclose(group.p_values, 0.5**n)
    assert (group.p_corrected >= 0.5**n).all()


@pytest.mark.parametrize(
    "options", [{}, {"correction": "fdr"}, {"against": "chance"}, {"test": "yuen"}]
)
def test_a_single_score_gets_its_permutations(options):
    rng = np.random.default_rng(0)
    results = [
        Plain(rng.normal(0.8, 0.02), rng.normal(0.5, 0.05, 9), True) for _ in range(20)
    ]
    group = erp.group_statistics(results, n_permutations=999, random_state=0, **options)
    assert group.p_values == group.p_corrected == 1 / 1000
    assert "999 " in group._methods_text()


def test_several_results_of_a_subject_count_once():
    first, second = study(0, effect=0.02), study(1, n_permutations=7)
    means = [
        replace(
            a,
            scores=(a.scores + b.scores) / 2,
            null_scores=(a.null_scores + b.null_scores[:5]) / 2,
        )
        for a, b in zip(first, second)
    ]
    runs = {f"sub-{i}": list(own) for i, own in enumerate(zip(first, second))}
    group, expected = (erp.group_statistics(r, random_state=0) for r in (runs, means))
    assert group.subjects == list(runs)
    assert_allclose(group.statistic, expected.statistic)
    assert_allclose(group.p_corrected, expected.p_corrected)
    assert "averaged first" in group._methods_text()
    with pytest.raises(ValueError, match="Subject x has no result"):
        erp.group_statistics(runs | {"x": []})


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, "cluster mass.*5000 exchanges", "flips"),
        (
            {"against": "chance", "correction": "tfce"},
            "0.5 by.*TFCE.*all 256 flips",
            "exch",
        ),
        ({"correction": "holm"}, "Holm.*raised.*exchanges", "Clusters"),
        ({"correction": None, "test": "sign"}, "sign test.*without corr", "exchanges"),
        ({"test": "prevalence"}, "prevalence.*maximum statistic", "cluster|flips"),
        ({"tmin": 0, "tmax": 0, "average": True}, "tested at 0 s", "cluster"),
    ],
)
def test_methods_text_tells_what_ran(options, said, unsaid):
    results = [Plain(r.scores, r.null_scores, True) for r in study()]
    text = erp.group_statistics(results, **options)._methods_text()
    assert re.search(said, text)
    assert not re.search(unsaid, text)


CAPPED = """
import resource, numpy as np, psutil, mne_erpdecode as erp
from group_subjects import Plain
rng = np.random.default_rng(0)
null = rng.normal(0.5, 0.1, (1000, 2000))
wide = [Plain(rng.normal(0.51, 0.1, 2000), null, True) for _ in range(24)]
narrow = [Plain(rng.normal(size=3)) for _ in range(60)]
erp.group_statistics(wide, n_permutations=9)
cap = psutil.Process().memory_info().vms + 150 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
erp.group_statistics(wide, n_permutations=600)  # their permuted scores fill 384 MB
erp.group_statistics(wide, against="chance", correction="max", n_permutations=12000)
erp.compare_groups(narrow[:20], narrow[20:], paired=False, correction="max",
                   n_permutations=400_000)
erp.correlate_group(narrow, range(60), correction="fdr", n_permutations=400_000)
try:
    erp.group_statistics(narrow, n_permutations=10**10)
except MemoryError as error:
    print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_permutations_run_under_a_memory_cap():
    paths = os.pathsep.join(map(str, Path(__file__).parents[1:3]))
    env = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", CAPPED], env=env, capture_output=True, text=True
    )
    assert "Lower n_permutations" in done.stdout, done.stderr
