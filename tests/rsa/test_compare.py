"""Comparisons with models, their tests, and the noise ceiling."""

import itertools
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
import rsatoolbox
from helpers import N_NULL, assert_holds_level
from numpy.testing import assert_allclose, assert_array_equal
from planted import planted
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import mne_erpdecode as erp
from mne_erpdecode.rsa.models import upper_triangle
from mne_erpdecode.rsa.orders import ClassOrders
from mne_erpdecode.rsa.similarity import ModelFit, standardised


def geometry(rng, size=8):
    return squareform(pdist(rng.standard_normal((size, 2))))


def subject(seed, size=8, **options):
    """Give the RDM of a subject with noise of their own, and the true distances."""
    epochs, _, squares = planted([6] * size, 2)
    data = epochs.get_data(copy=False)
    data += 2e-6 * np.random.default_rng(seed + 1).standard_normal(data.shape)
    return erp.compute_rdm(epochs, random_state=seed, **options), squares


@pytest.fixture(scope="module")
def rdm():
    return subject(0)[0]


@pytest.fixture(scope="module")
def models():
    halves = np.arange(8) < 4
    return {
        "true": subject(0)[1],
        "halves": halves != halves[:, None],
        "$other^": geometry(np.random.default_rng(0)),
    }


@pytest.mark.parametrize("method", ["spearman", "pearson"])
def test_correlations_are_scipys(rdm, models, method):
    correlate = getattr(stats, f"{method}r")
    for name, result in rdm.compare(models, method=method).items():
        model = upper_triangle(models[name]).astype(float)
        assert_allclose(
            result.scores, [correlate(d, model)[0] for d in upper_triangle(rdm.data)]
        )
        assert result.p_values is None and result.mask is None


@pytest.mark.parametrize("method", ["spearman", "pearson"])
def test_partial_correlations_are_those_of_the_precision_matrix(rdm, models, method):
    results = rdm.compare(models, method=method, partial=True)
    for t, matrix in enumerate(rdm.data):
        table = pd.DataFrame(upper_triangle(np.array([matrix, *models.values()])).T)
        inverse = np.linalg.inv(table.corr(method))
        expected = -inverse[0, 1:] / np.sqrt(inverse[0, 0] * inverse.diagonal()[1:])
        assert_allclose([r.scores[t] for r in results.values()], expected)


def test_accuracies_that_are_equal_tie(models):
    rdm = subject(0, metric="accuracy")[0]
    model = upper_triangle(models["true"])
    expected = [stats.spearmanr(d.round(9), model)[0] for d in upper_triangle(rdm.data)]
    assert_allclose(rdm.compare(models)["true"].scores, expected)


def test_few_classes_get_every_order_of_rows_and_columns_once():
    rdm, model = subject(0, size=5)
    result = rdm.compare({"m": model}, method="pearson", n_permutations=1000)["m"]
    every = np.array(
        [
            np.corrcoef(
                upper_triangle(model[np.ix_(order, order)]), upper_triangle(rdm.data)
            )[0, 1:]
            for order in itertools.permutations(range(5))
        ]
    )
    assert_allclose(result.null_scores, every[1:], atol=1e-12)
    assert_allclose(result.p_uncorrected, (every >= every[0]).mean(axis=0))
    assert_allclose(result.p_values, (every.max(1)[:, None] >= every[0]).mean(axis=0))
    sampled = rdm.compare({"m": model}, method="pearson", n_permutations=50)["m"]
    assert (np.abs(sampled.null_scores[:, None] - every).max(2).min(1) < 1e-12).all()


def test_partial_orders_leave_other_categories_as_they_are():
    kinds = np.array([0, 1, 2, 0, 1, 2, 0, 1, 2])
    apart = (kinds != kinds[:, None]).astype(float)
    orders = np.concatenate(list(ClassOrders(apart[None], 10**4, 0)))
    assert len(np.unique(orders, axis=0)) == len(orders) == 6**3 * 6
    drawn = np.concatenate(list(ClassOrders(apart[None], 50, 0)))
    for order in np.r_[orders, drawn]:
        assert sorted(order) == list(range(9))
        assert_array_equal(apart[np.ix_(order, order)], apart)


def test_the_studentised_correlation_written_out(rdm, models):
    data = standardised(rdm.data, "pearson")
    tested, other = standardised(
        np.array([models["true"], models["$other^"]]), "pearson"
    )
    fit = ModelFit(data, tested, other[None], np.ones(28, bool))
    reordered = fit.reordered(np.arange(8)[None])
    for window, value in zip(data, fit.studentised(reordered)[1][0]):
        design = np.c_[reordered[0], other]
        slopes = np.linalg.lstsq(design, window)[0]
        by_class = squareform(reordered[0] * (window - design @ slopes)).sum(axis=1)
        t = slopes[0] / np.linalg.norm(by_class)
        assert value == pytest.approx(t / np.sqrt(1 + t**2 / 8))


def test_a_model_is_found_beyond_a_related_one():
    rdm, true = subject(0, size=16)
    related = true / true.std() + 2 * geometry(np.random.default_rng(0), 16)
    fits = rdm.compare(
        {"true": true, "related": related}, partial=True, n_permutations=199
    )
    assert_array_equal(fits["true"].mask, [False, False, True, True])
    assert not fits["related"].mask.any()


def test_partial_orders_keep_to_neighbours_on_a_scale():
    place = np.random.default_rng(0).permutation(30)
    apart = np.abs(place - place[:, None]).astype(float)
    orders = np.concatenate(list(ClassOrders(apart[None], 99, 0)))
    assert_array_equal(orders[0], range(30))
    assert np.abs(place[orders] - place).max() <= 4
    assert (orders != orders[0]).any(axis=0).all()


@pytest.mark.slow
def test_partial_p_values_hold_where_noise_grows_with_the_distance(rdm):
    """Free permutations reject more than twice as often here."""
    rng, index, p = np.random.default_rng(0), np.arange(24), []
    true, tested = (index < 12)[:, None], ((index + 3) % 24 < 12)[:, None]
    models = {"tested": tested != tested.T, "true": true != true.T}
    for _ in range(N_NULL):
        patterns = 3 * true + rng.standard_normal((24, 1))
        simulated = replace(
            rdm,
            data=squareform(pdist(patterns, "sqeuclidean"))[None],
            classes=list(index),
            n_trials=[6] * 24,
            times=rdm.times[:1],
        )
        fits = simulated.compare(
            models, partial=True, n_permutations=19, random_state=rng
        )
        p.append(fits["tested"].p_values[0])
    assert_holds_level(p)


def test_a_test_that_cannot_reject_says_so():
    rdm, pairs = subject(0, size=4)[0], np.arange(4) // 2
    with pytest.warns(RuntimeWarning, match="no p-value can be below 0.33"):
        result = rdm.compare({"m": pairs != pairs[:, None]}, n_permutations=99)["m"]
    assert result.p_uncorrected.min() >= 1 / 3


def test_p_values_hold_their_level(rdm):
    """The classes differ, but in ways that the model does not know."""
    rng, p = np.random.default_rng(0), []
    for _ in range(230):
        simulated = replace(rdm, data=np.array([geometry(rng) for _ in rdm.times]))
        fits = simulated.compare(
            {"m": geometry(rng)}, n_permutations=29, random_state=rng
        )
        p.append(fits["m"].p_values.min())
    assert_holds_level(p, 0.1)


@pytest.mark.parametrize("correction", ["max", "cluster", "fdr"])
def test_the_true_model_is_found_where_it_holds(rdm, models, correction):
    options = {"n_permutations": 199, "correction": correction}
    results = rdm.compare(models, **options)
    assert_array_equal(results["true"].mask, [False, False, True, True])
    alone = rdm.compare({"true": models["true"]}, **options)["true"]
    assert_array_equal(alone.null_scores, results["true"].null_scores)


def test_data_frames_are_matched_by_label(rdm, models):
    names = [*rdm.classes, "unused"]
    frame = pd.DataFrame(np.pad(models["true"], (0, 1)), names, names)
    frame = frame.iloc[::-1, np.random.default_rng(0).permutation(9)]
    results = rdm.compare({"array": models["true"], "frame": frame})
    assert_array_equal(results["frame"].scores, results["array"].scores)
    as_read = pd.DataFrame(models["true"], range(8), list("01234567"))
    numbered = replace(rdm, classes=list(range(8))).compare({"m": as_read.iloc[::-1]})
    assert_array_equal(numbered["m"].scores, results["array"].scores)
    with pytest.raises(ValueError, match="no entry, or several, for c2"):
        rdm.compare({"m": frame.drop(columns="c2")})


def test_models_that_cannot_be_used(rdm, models):
    true = models["true"]
    for model, message in [
        (true[1:, 1:], "8 x 8"),
        (np.triu(true), "symmetric"),
        (true * np.nan, "0 pairs.*masked or NaN"),
        (np.where(true == true.max(), np.inf, true), "finite"),
        (1 - np.eye(8), "equally dissimilar"),
    ]:
        with pytest.raises(ValueError, match=message):
            rdm.compare({"m": model})
    with pytest.raises(TypeError, match="dict from names"):
        rdm.compare(true)
    with pytest.raises(ValueError, match="'a' is a combination of the others"):
        rdm.compare({"a": true, "b": 2 * true}, partial=True)
    with pytest.raises(ValueError, match="at least 3 classes"):
        subject(0, size=2)[0].compare({"m": 1 - np.eye(2)})
    with pytest.raises(MemoryError, match="GB.*n_permutations"):
        subject(0, size=16)[0].compare({"m": subject(0, 16)[1]}, n_permutations=10**10)
    with pytest.warns(RuntimeWarning, match="similarities"):
        rdm.compare({"m": 1 - true})
    undefined = np.where(np.eye(8), np.nan, true)
    assert_array_equal(
        *(r.scores for r in rdm.compare({1: true, 2: undefined}).values())
    )


def test_a_model_that_follows_the_class_sizes():
    epochs, small = planted([3] * 4 + [30] * 8)[0], np.arange(12) < 4
    model = {"m": small & small[:, None] & ~np.eye(12, dtype=bool)}
    for metric, message in ("correlation", "biased"), ("crossnobis", "too small"):
        with pytest.warns(RuntimeWarning, match=f"3 to 30 trials.*{message}"):
            erp.compute_rdm(epochs, metric=metric).compare(model, n_permutations=19)


def test_a_flat_window_correlates_with_nothing(rdm, models):
    flat = replace(rdm, data=np.full_like(rdm.data, 0.1))
    for method in "spearman", "pearson":
        result = flat.compare(models, method=method, partial=True, n_permutations=19)
        assert not result["true"].scores.any() and (result["true"].p_values == 1).all()


@pytest.fixture(scope="module")
def subjects():
    return [subject(seed)[0] for seed in range(7)]


@pytest.mark.parametrize(("ours", "theirs"), [("spearman",) * 2, ("pearson", "corr")])
def test_the_noise_ceiling_is_rsatoolboxs(subjects, ours, theirs):
    ceiling = erp.noise_ceiling(subjects, method=ours)
    for t in range(4):
        rdms = rsatoolbox.rdm.RDMs(
            np.array([upper_triangle(s.data[t]) for s in subjects])
        )
        expected = rsatoolbox.inference.boot_noise_ceiling(rdms, theirs)
        assert_allclose([ceiling.lower[t], ceiling.upper[t]], expected, atol=1e-10)


def test_subjects_are_lined_up(subjects):
    first, second, third = subjects[:3]
    expected = erp.noise_ceiling([first, second, third]).lower
    backward = replace(
        second, data=second.data[:, ::-1, ::-1], classes=first.classes[::-1]
    )
    runs = [replace(third, data=third.data + s * first.data) for s in (-1, 1)]
    ceiling = erp.noise_ceiling({"a": first, "b": backward, "c": runs})
    assert_allclose(ceiling.lower, expected)
    assert ceiling.subjects == ["a", "b", "c"]
    fewer = replace(second, data=second.data[:, 1:, 1:], classes=second.classes[1:])
    with pytest.warns(RuntimeWarning, match=r"Left out the classes \['c0'\]"):
        assert erp.noise_ceiling([first, fewer]).classes == fewer.classes
    with pytest.raises(ValueError, match="Subject 1 has other times"):
        erp.noise_ceiling([first, replace(second, times=second.times + 0.01)])
    with pytest.raises(ValueError, match="Subject 1 has the measure .'Pairwise acc"):
        erp.noise_ceiling([first, subject(0, metric="accuracy")[0]])
    with pytest.raises(ValueError, match="at least 2"):
        erp.noise_ceiling([first])


def test_group_functions_take_rdms_and_comparisons(subjects, models):
    fits = [rdm.compare(models) for rdm in subjects]
    true, other = ([fit[name] for fit in fits] for name in ("true", "$other^"))
    for results in subjects, true:
        group = erp.group_statistics(results, random_state=0)
        assert_allclose(group.values, [result.scores for result in results])
        assert group.mask[2:].all()
    assert erp.compare_groups(other, true, paired=True, random_state=0).mask[2:].all()
    options = {"partial": True, "n_permutations": 9}
    beyond = [rdm.compare(models, **options)["true"] for rdm in subjects]
    group = erp.group_statistics(beyond, random_state=0)
    assert_allclose(group.statistic, stats.ttest_1samp(group.values, 0).statistic)
    with pytest.raises(ValueError, match="correlation distances.*crossnobis"):
        erp.group_statistics([subject(i, metric="correlation")[0] for i in range(3)])


def test_tables_and_figures(subjects, rdm, models):
    row = rdm.to_data_frame().query("class_a == 'c2' and class_b == 'c5'")
    assert_array_equal(row[["time", "dissimilarity"]].T, [rdm.times, rdm.data[:, 2, 5]])
    figure = rdm.plot([0.01, (0.02, 0.03)])
    drawn = [upper_triangle(axes.images[0].get_array()) for axes in figure.axes[:2]]
    assert_allclose(
        drawn, upper_triangle(np.array([rdm.data[1], rdm.data[2:].mean(axis=0)]))
    )
    with pytest.raises(ValueError, match="seconds, not ms"):
        rdm.plot(200)
    categories = dict(zip(rdm.classes, "aaaaaabb"))
    (axes,) = rdm.plot_embedding(categories=categories).axes
    assert [len(line.get_xdata()) for line in axes.lines] == [6, 2]

    fits = [subject.compare(models, n_permutations=19) for subject in subjects]
    ceiling = erp.noise_ceiling(subjects)
    for comparisons, per_subject in (fits[0], fits[:1]), (fits, fits):
        figure = erp.plot_rdm_comparisons(comparisons, ceiling=ceiling)
        figure.canvas.draw()
        mean = np.mean([fit["true"].scores for fit in per_subject], axis=0)
        assert_allclose(figure.axes[0].lines[0].get_ydata(), mean)
    with pytest.raises(ValueError, match="ceiling has the measure"):
        erp.plot_rdm_comparisons(rdm.compare(models, partial=True), ceiling=ceiling)
    report = mne.Report()
    for result in rdm, fits[0]["$other^"], ceiling:
        erp.add_to_report(report, result)
    text = "".join(report.html)
    assert "5-fold" in text and "19 permutations of the classes" in text
