"""KroneckerLDA's batched maths against the steps written out one by one."""

import tracemalloc

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d
from sklearn.covariance import ledoit_wolf

import mne_erpdecode as erp
from mne_erpdecode.core.linalg import left_singular, shrunk_solve
from mne_erpdecode.kronecker import blocks
from mne_erpdecode.kronecker.discriminant import Discriminant, shrink_singular_values
from mne_erpdecode.kronecker.matrix_normal import Whitening


@given(st.integers(1, 700), st.floats(1, 12))
def test_bins_in_stretches_are_the_dense_triangles(n_times, step):
    n_bins = max(round(n_times / step), 1)
    width = n_times / n_bins
    centres = (np.arange(n_bins) + 0.5) * width - 0.5
    dense = (1 - np.abs(np.arange(n_times)[:, None] - centres) / width).clip(0)
    dense /= dense.sum(axis=0)
    bins = blocks.binning(n_times, n_bins)
    assert_allclose(blocks.apply(np.eye(n_times), bins), dense, atol=1e-12)
    back = blocks.to_samples(np.eye(n_bins), blocks.identity(bins), bins)
    assert_allclose(back, dense.T / dense.sum(axis=1), atol=1e-12)


@pytest.mark.parametrize("n_bins", [12, 140])
def test_whitening_undoes_a_product_of_space_and_time(n_bins):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((600, 4, n_bins + 1))
    data = 7 + rng.standard_normal((4, 4)) @ (noise[..., 1:] + 0.5 * noise[..., :-1])
    fitted = Whitening(data, np.full(4, "eeg"), blocks.binning(n_bins, n_bins))
    assert_allclose(fitted(data), fitted.whitened, atol=1e-9)
    corner = fitted.whitened[..., -6:].reshape(600, -1)
    assert_allclose(np.cov(corner.T), np.eye(24), atol=0.25)


@given(st.integers(0, 99), st.integers(3, 12), st.integers(2, 12), st.integers(0, 2))
def test_the_shrunk_solve_equals_scikit_learn(seed, n, size, n_zero):
    rng = np.random.default_rng(seed)
    samples = rng.standard_normal((n, size)) @ rng.standard_normal((size, size))
    vectors = rng.standard_normal((2, size))
    covariance = ledoit_wolf(samples, assume_centered=True)[0]
    padded = np.pad(samples, [(0, n_zero), (0, 0)])
    (solved,), (mean_variance,) = shrunk_solve(
        padded[None], np.array([n]), vectors[None]
    )
    assert_allclose(solved @ covariance, vectors, atol=1e-7)
    assert mean_variance == pytest.approx(covariance.diagonal().mean())
    left, values = left_singular(samples)
    assert_allclose(left * values**2 @ left.T, samples @ samples.T, atol=1e-6)


def plain_filter(white, y):
    means = np.array([white[y == k].mean(axis=0) for k in (0, 1)])
    residuals, difference = white - means[y], means[1] - means[0]
    variance = (residuals**2).sum() / ((len(y) - 2) * difference.size)
    left, values, right = np.linalg.svd(difference, full_matrices=False)
    noise = np.sqrt(variance * (1 / np.bincount(y)).sum())
    shrunk = shrink_singular_values(values, difference.shape, noise)
    weights = 0.8 * left * shrunk @ right + 0.2 * difference
    energy = gaussian_filter1d((weights**2).mean(axis=0), 2, mode="nearest")
    weights *= energy / (energy + energy.mean())
    top = left[:, :4]
    joint = ledoit_wolf((top.T @ residuals).reshape(len(y), -1), assume_centered=True)[
        0
    ]
    inside = (top.T @ weights).ravel()
    solved = np.linalg.solve(joint / joint.diagonal().mean(), inside)
    weights += top @ (solved - inside).reshape(top.shape[1], -1)
    return weights / np.linalg.norm(weights)


@given(st.integers(0, 99), st.sampled_from([(14, 9, 5), (40, 3, 6), (16, 6, 8)]))
def test_filters_and_calibration_equal_the_plain_steps(seed, shape):
    rng = np.random.default_rng(seed)
    y = np.arange(shape[0]) % 2
    white = rng.standard_normal(shape).cumsum(axis=2)
    white[y == 1, 0] += 4
    fitted = Discriminant(white)
    assert_allclose(fitted.filters(y[None])[0][0, 0], plain_filter(white, y), atol=1e-8)
    scores, fold = np.empty(len(y)), np.arange(len(y)) // 2 % 5
    for held in fold == np.arange(5)[:, None]:
        scores[held] = np.tensordot(white[held], plain_filter(white[~held], y[~held]))
    means = np.array([scores[y == k].mean() for k in (0, 1)])
    variance = (scores - means[y]).var()
    gap = max(means[1] - means[0], 0.05 * np.sqrt(variance))
    got = np.ravel(fitted.calibration(y[None]))
    assert_allclose(got, [gap / variance, means.mean()], rtol=1e-6)


def test_a_minute_long_epoch_takes_little_memory_and_is_decoded():
    rng, y = np.random.default_rng(0), np.arange(40) % 2
    data = rng.standard_normal((40, 3, 60 * 128))
    data[y == 1, 1, 5000:5100] += 1
    tracemalloc.start()
    model = erp.KroneckerLDA(info=mne.create_info(3, 128.0, "eeg"))
    model.fit(data[:30], y[:30])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # one dense matrix of samples x bins would take 92 MB
    assert model.score(data[30:], y[30:]) >= 0.9
    channel, time = model.patterns_.get_peak()
    assert channel == "1"
    assert 5000 <= 128 * time <= 5100
