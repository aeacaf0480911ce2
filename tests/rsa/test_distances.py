"""Dissimilarities against rsatoolbox, scikit-learn and known answers."""

import itertools
import tracemalloc
from functools import partial

import mne
import numpy as np
import pytest
import rsatoolbox
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from planted import as_epochs, planted
from scipy.spatial.distance import pdist, squareform
from scipy.stats import ttest_1samp
from sklearn.covariance import oas
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import KFold, LeaveOneGroupOut, StratifiedShuffleSplit
from sklearn.neighbors import NearestCentroid

import mne_erpdecode as erp
from mne_erpdecode.core.labels import Labels
from mne_erpdecode.resampling.partitions import class_partition
from mne_erpdecode.rsa import engine, noise
from mne_erpdecode.rsa.distances import classical_scaling
from mne_erpdecode.rsa.models import upper_triangle


def oracle(data, y, method, fold=None, precision=None):
    descriptors = {"y": 1.0 * y, "fold": 1.0 * (y if fold is None else fold)}
    options = {} if fold is None else {"cv_descriptor": "fold", "noise": precision}
    sets = [
        rsatoolbox.data.Dataset(X, obs_descriptors=descriptors)
        for X in np.moveaxis(data, 2, 0)
    ]
    rdms = [
        rsatoolbox.rdm.calc_rdm(dataset, method, "y", **options) for dataset in sets
    ]
    return np.concatenate([rdm.get_matrices() for rdm in rdms])


def covariance(n=6):
    factors = np.random.default_rng(1).standard_normal((n, 3 * n)) * 1e-6
    return factors @ factors.T / (3 * n)


@pytest.mark.parametrize("counts", [(10, 10, 10), (5, 13, 8, 21)])
def test_crossnobis_is_rsatoolboxs(counts):
    epochs, y, _ = planted(counts)
    rdm = erp.compute_rdm(epochs, noise_cov=covariance())
    precision = np.linalg.inv(covariance())
    expected = oracle(epochs.get_data(), y, "crossnobis", rdm.fold, precision)
    assert_allclose(rdm.data, expected, rtol=0, atol=1e-10)


def test_correlation_is_rsatoolboxs_and_windows_are_means():
    epochs, y, _ = planted((1, 4, 9), n_times=7)
    rdm = erp.compute_rdm(epochs, metric="correlation", window=0.03, step=0.02)
    means = np.stack([epochs.get_data()[..., i : i + 3].mean(2) for i in (0, 2, 4)], 2)
    assert_allclose(rdm.data, oracle(means, y, "correlation"), rtol=0, atol=1e-10)
    assert_allclose(rdm.times, [0.01, 0.03, 0.05])


def plain_precision(data, y):
    residuals = np.concatenate([data[y == k] - data[y == k].mean(0) for k in set(y)])
    n = len(y) - len(set(y))
    within = np.einsum("nct,ndt->cd", residuals, residuals) / (n * data.shape[2])
    share, level = noise.shrinkage(within, n), within.diagonal().mean()
    return np.linalg.inv((1 - share) * within + share * level * np.eye(len(within)))


@pytest.mark.parametrize("train_size", [0.75, 0.5])
@pytest.mark.parametrize("metric", ["crossnobis", "accuracy"])
def test_a_plain_loop_over_folds_windows_and_pairs(metric, train_size):
    epochs, y, _ = planted((8, 12, 20), 0.5)
    data = epochs.get_data()
    cv = StratifiedShuffleSplit(
        3, test_size=0.25, train_size=train_size, random_state=0
    )
    expected = np.zeros((3, 4, 3))
    for out, (train, test) in zip(expected, cv.split(y, y)):
        white = np.linalg.cholesky(plain_precision(data[train], y[train])).T @ data
        for t, (n, pair) in itertools.product(
            range(4), enumerate(itertools.combinations(range(3), 2))
        ):
            X, (a, b) = white[..., t], (r[np.isin(y[r], pair)] for r in (train, test))
            if metric == "accuracy":
                guess = NearestCentroid().fit(X[a], y[a]).predict(X[b])
                out[t, n] = balanced_accuracy_score(y[b], guess)
            else:
                u, v = (
                    np.subtract(*(X[r][y[r] == k].mean(0) for k in pair))
                    for r in (a, b)
                )
                out[t, n] = u @ v / 6
    rdm = erp.compute_rdm(epochs, metric=metric, cv=cv)
    assert_allclose(upper_triangle(rdm.data), expected.mean(axis=0), atol=1e-10)


def test_shrinkage_is_scikit_learns_for_many_channels():
    X = np.random.default_rng(0).standard_normal((80, 200)).cumsum(axis=1)
    expected = oas(X, assume_centered=True)[1]  # which leaves out the terms in 2 / p
    assert noise.shrinkage(X.T @ X / 80, 80) == pytest.approx(expected, rel=0.01)


def test_crossnobis_finds_the_true_distances():
    epochs, _, squares = planted((1500, 3000, 2000, 2500))
    rdm = erp.compute_rdm(epochs, random_state=0)
    assert_allclose(rdm.data[2:].mean(axis=0), squares / 6, rtol=0.1)
    assert_allclose(rdm.data[:2], 0, atol=0.01)


@pytest.mark.parametrize(
    ("metric", "counts"),
    [("crossnobis", (4, 4, 4)), ("crossnobis", (2, 3, 14)), ("accuracy", (2, 3, 14))],
)
def test_no_effect_gives_the_chance_level_on_average(metric, counts):
    """Few trials and many channels, where a covariance of all trials is far off."""
    means, rng = [], np.random.default_rng(0)
    epochs, _, _ = planted(counts, n_channels=12, n_times=2)
    data = epochs.get_data(copy=False)
    for seed in range(150):
        sources = rng.standard_normal(data.shape) * 0.6 ** np.arange(12)[:, None]
        data[:] = 10 + sources
        means.append(erp.compute_rdm(epochs, metric=metric, random_state=seed).scores)
    level = 0.5 if metric == "accuracy" else 0
    assert ttest_1samp(np.mean(means, axis=1), level).pvalue > 0.002


@pytest.mark.parametrize("metric", ["crossnobis", "accuracy"])
def test_groups_stay_whole(metric):
    """Each block has one class and an offset of its own, which must not count."""
    rng = np.random.default_rng(0)
    block = np.arange(24).repeat(6)
    data = rng.standard_normal((144, 8, 60)) + rng.standard_normal((24, 8, 60))[block]
    epochs, level = as_epochs(data, block % 4), 0.5 if metric == "accuracy" else 0
    with pytest.warns(RuntimeWarning, match="exact copy, or nearly one|the data drift"):
        assert erp.compute_rdm(epochs, metric=metric).scores.mean() > level + 0.1
    for cv in 3, "loo":
        rdm = erp.compute_rdm(
            epochs, metric=metric, groups=block, cv=cv, random_state=0
        )
        assert rdm.scores.mean() == pytest.approx(level, abs=0.03)
    options = {"metric": metric, "groups": block, "cv": LeaveOneGroupOut()}
    if metric == "accuracy":
        with pytest.raises(ValueError, match="tests both 'c0' and 'c1'.*cv="):
            erp.compute_rdm(epochs, **options)
    else:
        assert abs(erp.compute_rdm(epochs, **options).scores.mean()) < 0.03


def scattered_runs(sizes):
    """Give classes and runs, with each class in another two of the runs."""
    pairs = enumerate(itertools.combinations(range(len(sizes)), 2))
    cases = [(k, run) for k, pair in pairs for run in pair for _ in range(sizes[run])]
    return np.transpose(cases)


@pytest.mark.parametrize("offset", [0, 1, 3])
def test_unequal_runs_that_lack_classes_give_no_bias(offset):
    rng, (y, run) = np.random.default_rng(0), scattered_runs([12, 10, 6, 2])
    data = 50 + rng.standard_normal((len(y), 24, 400))
    data += offset * rng.standard_normal((4, 24, 400))[run]
    pairs = upper_triangle(
        erp.compute_rdm(as_epochs(data, y), groups=run, cv="loo").data
    )
    assert np.abs(ttest_1samp(pairs, 0).statistic).max() < 3.8


def test_runs_that_lack_classes_written_out():
    rng, (y, run) = np.random.default_rng(0), scattered_runs([5, 4, 3, 2])
    X = 5 + rng.standard_normal((len(y), 3))
    epochs = as_epochs(X[..., None], y)
    rdm = erp.compute_rdm(epochs, groups=run, cv="loo", noise_cov=np.eye(3))

    def halves(k, r):
        return np.array(
            [X[(y == k) & in_set].mean(0) for in_set in (run == r, run != r)]
        )

    for i, j in itertools.combinations(range(6), 2):
        choices = list(itertools.product(set(run[y == i]), set(run[y == j])))
        choices = [(r, s) for r, s in choices if r == s] or choices
        products = [np.dot(*(halves(i, r) - halves(j, s))) for r, s in choices]
        assert rdm.data[0, i, j] == pytest.approx(np.mean(products) / 3)


@pytest.mark.parametrize("counts", [[2] * 200, [2, 3, 9, 4] * 50])
def test_two_hundred_small_classes(counts):
    epochs, y, squares = planted(counts, 3, n_times=3)
    rdm = erp.compute_rdm(epochs, y + 0.5, random_state=0)
    assert rdm.data.shape == (3, 200, 200)
    assert rdm.settings["n_folds"] == min(max(counts), 5)
    assert ("uncorrelated" in rdm._methods_text()) == (max(counts) == 2)
    first, *rest = rdm.compare({"true": squares})["true"].scores
    assert abs(first) < 0.05 and min(rest) > 0.6


def test_classes_scattered_over_runs():
    epochs, y, squares = planted([2] * 60, 3)
    rng = np.random.default_rng(0)
    runs = np.empty(120, dtype=int)
    runs[np.argsort(y)] = np.ravel([rng.permutation(8)[:2] for _ in range(60)])
    rdm = erp.compute_rdm(epochs, groups=runs, cv=2, random_state=0)
    assert all(len(set(rdm.fold[runs == run])) == 1 for run in range(8))
    assert rdm.compare({"true": squares})["true"].scores[-1] > 0.8


@given(
    st.lists(st.integers(2, 9), min_size=2, max_size=6),
    st.none() | st.integers(2, 6),
    st.sampled_from(["trials", "blocks", "runs"]),
)
def test_partitions(counts, n_folds, kind):
    y = np.repeat(np.arange(len(counts)), counts)
    rank = np.concatenate([np.arange(n) for n in counts])
    groups = {"trials": None, "blocks": 4 * y + rank % 4, "runs": (y + rank) % 7}[kind]
    labels = Labels(y, list(range(len(counts))), np.arange(len(y)), groups)
    folds = class_partition(labels, n_folds, 0)
    assert set(folds) == set(range(folds.max() + 1))
    for k in labels.classes:
        assert len(set(folds[y == k])) >= 2
        if kind == "trials":
            assert np.ptp(np.bincount(folds[y == k], minlength=folds.max() + 1)) <= 1
    if groups is not None:
        assert len(set(zip(groups, folds))) == len(set(groups))


def test_folds_that_cannot_work():
    epochs, y, _ = planted((1, 6, 6))
    with pytest.raises(ValueError, match=r"2 trials.*\['c0'\].*conditions="):
        erp.compute_rdm(epochs)
    with pytest.raises(ValueError, match=r"2 groups.*\['c1', 'c2'\]"):
        erp.compute_rdm(epochs, groups=y, conditions=["c1", "c2"])
    with pytest.raises(ValueError, match=r"trains on no trial of \['c0'\]"):
        erp.compute_rdm(epochs, cv=KFold(3))
    with pytest.raises(ValueError, match=r"never tests \['c0'\]"):
        erp.compute_rdm(
            epochs,
            cv=[(np.arange(13) != i, np.arange(13) == i) for i in np.flatnonzero(y)],
        )


@pytest.mark.parametrize("metric", ["crossnobis", "accuracy", "correlation"])
def test_chunks_and_jobs_change_nothing(metric, monkeypatch):
    epochs = planted((5, 7, 6), n_times=9)[0]
    whole = erp.compute_rdm(epochs, metric=metric, random_state=0).data
    monkeypatch.setattr(engine, "_CHUNK", 250)
    parts = [
        erp.compute_rdm(epochs, metric=metric, random_state=0, n_jobs=n) for n in (1, 2)
    ]
    assert_array_equal(parts[0].data, parts[1].data)
    assert_allclose(parts[0].data, whole, atol=1e-12)
    assert_array_equal(whole, whole.transpose(0, 2, 1))
    assert not whole.diagonal(axis1=1, axis2=2).any()


def test_memory_is_flat_in_windows_and_permutations():
    def extra(call, name):
        tracemalloc.start()
        result, peak = call(), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - getattr(result, name).nbytes

    sizes = []
    for n_times, n_permutations in (64, 1100), (640, 11000):
        epochs, _, model = planted([4] * 30, n_channels=16, n_times=n_times)
        short = erp.compute_rdm(epochs, tmax=0.01)
        fit = partial(short.compare, {"m": model}, n_permutations=n_permutations)
        sizes.append(
            [
                extra(partial(erp.compute_rdm, epochs), "data"),
                extra(partial(erp.compute_rdm, epochs, metric="accuracy"), "data"),
                extra(lambda fit=fit: fit()["m"], "null_scores"),
            ]
        )
    assert (np.divide(sizes[1], sizes[0]) < 1.5).all()


def test_a_given_covariance():
    epochs = planted((6, 6, 6))[0]

    def run(noise_cov, epochs=epochs):
        return erp.compute_rdm(epochs, noise_cov=noise_cov, random_state=0).data

    def wrapped(data, names):
        return mne.Covariance(data, names, [], [], 100)

    full, names = covariance(), epochs.ch_names
    assert_allclose(run(wrapped(full[::-1, ::-1], names[::-1])), run(full))
    assert_allclose(run(wrapped(full.diagonal(), names)), run(np.diag(full.diagonal())))
    centring = np.eye(6) - 1 / 6
    singular, referenced = centring @ full @ centring, epochs.copy().set_eeg_reference()
    assert_allclose(
        6 * run(singular, referenced),
        5 * run(singular[:5, :5], referenced.copy().pick(range(5))),
    )
    for wrong, message in [
        (wrapped(full[1:, 1:], names[1:]), r"lacks the channels \['0'\]"),
        (np.eye(5), "6 x 6"),
        (np.triu(full), "symmetric"),
        (-full, "positive"),
    ]:
        with pytest.raises(ValueError, match=message):
            run(wrong)
    with pytest.raises(ValueError, match="noise_cov is for"):
        erp.compute_rdm(epochs, metric="correlation", noise_cov=full)


def test_data_without_noise():
    y = np.arange(21) % 3
    means = np.random.default_rng(0).standard_normal((3, 4, 1))
    epochs = as_epochs(means[y], y)
    with pytest.warns(RuntimeWarning, match="exact copy"):
        rdm = erp.compute_rdm(epochs, noise_cov=np.eye(4))
        with pytest.raises(ValueError, match="no noise.*noise_cov"):
            erp.compute_rdm(epochs)
    assert_allclose(
        upper_triangle(rdm.data)[0], pdist(means[..., 0], "sqeuclidean") / 4
    )


def test_the_embedding_recovers_a_plane():
    points = np.random.default_rng(0).standard_normal((7, 2))
    embedded, shares = classical_scaling(squareform(pdist(points, "sqeuclidean")))
    assert_allclose(pdist(embedded), pdist(points))
    assert shares.sum() == pytest.approx(1)
