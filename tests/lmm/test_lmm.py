import numpy as np
import pytest
import pywt
from helpers import labels, make_epochs
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from scipy.optimize import minimize
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

import mne_erpdecode as erp
from mne_erpdecode.core.linalg import class_means, fisher_filters
from mne_erpdecode.lmm import model
from mne_erpdecode.lmm.basis import wavelet_basis


def draw(rng, counts, d, tau2, sigma2=1.0):
    y, means = (
        np.repeat(np.arange(len(counts)), counts),
        rng.normal(0, 2, (len(counts), d)),
    )
    b = rng.normal(0, np.sqrt(tau2), len(y))
    return (
        means[y] * (1 + b[:, None]) + rng.normal(0, np.sqrt(sigma2), (len(y), d)),
        y,
        b,
    )


def test_the_papers_24_coefficients_are_those_of_a_padded_dwt():
    basis, scales = wavelet_basis("db3", 256, 204, 16)
    assert np.bincount(scales).tolist() == [6, 6, 12]
    signal = np.random.default_rng(0).standard_normal(204)
    reference = np.concatenate(
        pywt.wavedec(np.pad(signal, 154), "db3", "periodization", 5)[:3]
    )
    assert np.abs((basis @ signal)[:, None] - reference).min(axis=1).max() < 1e-12


def test_filters_solve_the_generalised_eigenproblem_at_any_rank():
    epochs = make_epochs((30, 10), n_times=20, tmin=0)
    X, y = epochs.get_data() * 1e6, labels(epochs)
    offsets = [X[y == k].mean(0) - X.mean(0) for k in (0, 1)]
    between = sum((y == k).sum() * d @ d.T for k, d in enumerate(offsets))
    within = sum(r @ r.T for r in X - class_means(X, y)[y])
    values, vectors = eigh(between, within)
    power, filters, _ = fisher_filters(X, y)
    assert_allclose(power, values[::-1])
    assert abs(np.corrcoef(filters[:, 0], vectors[:, -1])[0, 1]) == pytest.approx(1)
    redundant = np.concatenate([X, X[:, :2] - X[:, 2:4]], axis=1)
    assert_allclose(fisher_filters(redundant, y)[0], power)


@pytest.mark.parametrize("tau2", [0, 0.05, 1])
def test_reml_equals_the_dense_likelihood(tau2):
    values, y, _ = draw(np.random.default_rng(1), (7, 4), 5, tau2)
    means = class_means(values, y)
    fixed = np.kron(np.eye(2)[y], np.eye(5))
    random = np.vstack([np.outer(means[k], row) for k, row in zip(y, np.eye(11))])
    residual = (values - means[y]).ravel()

    def deviance(theta):
        V = theta[0] * random @ random.T + theta[1] * np.eye(55)
        inverse = np.linalg.inv(V)
        return (
            np.linalg.slogdet(V)[1]
            + np.linalg.slogdet(fixed.T @ inverse @ fixed)[1]
            + residual @ inverse @ residual
        )

    dense = minimize(deviance, [0.1, 1], bounds=[(0, None), (0.01, None)], tol=1e-13)
    assert_allclose(
        model.reml(values - means[y], y, means), dense.x, rtol=1e-3, atol=1e-6
    )


def test_parameters_and_amplitudes_are_recovered():
    values, y, b = draw(np.random.default_rng(0), (2000, 500), 40, 0.2, 3.0)
    means = class_means(values, y)
    variances = model.reml(values - means[y], y, means)
    assert_allclose(variances, [0.2, 3.0], rtol=0.08)
    assert (
        np.corrcoef(model.random_effects(values - means[y], means[y], *variances), b)[
            0, 1
        ]
        > 0.93
    )
    assert (
        model.reml(
            np.array([[0, 1.0], [0, -1]] * 2), np.array([0, 0, 1, 1]), np.eye(2)[[0, 0]]
        )[0]
        == 0
    )


@given(st.integers(0, 99), st.booleans(), st.sampled_from(["empirical", [0.3, 0.7]]))
def test_the_discriminant_and_amplitudes_equal_equations_13_and_16(
    seed, whiten, priors
):
    epochs = erp.simulation.simulate_lmm((12, 6), tau2=1, noise_sd=3, random_state=seed)
    lmm = erp.LMMClassifier(whiten=whiten, priors=priors).fit(epochs)
    values, g, b = lmm.features_.transform(epochs), [], []
    for mean, gamma, prior in zip(
        lmm.means_, lmm.gamma_, [2 / 3, 1 / 3] if priors == "empirical" else priors
    ):
        V = lmm.tau2_ * np.outer(gamma, gamma) + lmm.sigma2_ * np.eye(len(mean))
        solved = np.linalg.solve(V, (values - mean).T).T
        g.append(
            (solved * (values - mean)).sum(1)
            - 2 * np.log(prior)
            + np.linalg.slogdet(V)[1]
        )
        b.append(lmm.tau2_ * solved @ gamma)
    assert_allclose(lmm.decision_function(epochs), (g[0] - g[1]) / 2, rtol=1e-6)
    assert_allclose(lmm.amplitudes(epochs), np.choose(labels(epochs), b), atol=1e-8)


@pytest.mark.parametrize("whiten", [False, True])
def test_adjusted_trials_are_the_planted_ones_in_volts(whiten):
    epochs, clean = (
        erp.simulation.simulate_lmm((100, 100), noise_sd=sd, random_state=0)
        for sd in (3, 0)
    )
    result = erp.decode_lmm(epochs, whiten=whiten, random_state=0)
    adjusted = result.estimator.reconstruct(epochs)
    assert_allclose(adjusted.times, epochs.times)
    assert adjusted.metadata.equals(epochs.metadata)
    got, planted = (e["error"].get_data("Fz") for e in (adjusted, clean))
    # Whitening takes up part of the amplitude's variance, and so shrinks it.
    assert np.linalg.norm(got - planted) < (0.4 if whiten else 0.3) * np.linalg.norm(
        planted
    )
    errors = result.to_data_frame().query("y_true == 'error'")
    assert np.corrcoef(errors.amplitude, epochs["error"].metadata.amplitude)[0, 1] > 0.9
    assert result.patterns["error"].get_peak(mode="neg")[0] == "Fz"
    assert result.estimator.features_.get_patterns().get_peak()[0] == "Fz"
    assert result.estimator.get_signatures()["error"].data.shape == (32, 24)


def test_a_given_gamma():
    epochs = erp.simulation.simulate_lmm((30, 30), noise_sd=3, random_state=0)
    default = erp.LMMClassifier().fit(epochs)
    explicit = erp.LMMClassifier(
        gamma={k: epochs[k].average() for k in epochs.event_id}
    ).fit(epochs)
    assert explicit.tau2_ == pytest.approx(default.tau2_)
    with pytest.raises(ValueError, match="gamma must"):
        erp.LMMClassifier(gamma=np.ones((2, 3))).fit(epochs)


def test_the_features_serve_any_classifier():
    pipeline = make_pipeline(
        erp.WaveletFisherFeatures(), LinearDiscriminantAnalysis("lsqr", "auto")
    )
    assert erp.decode(make_epochs(), estimator=pipeline, random_state=0).score > 0.9
