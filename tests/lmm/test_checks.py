"""The checks of the mixed model: Box's M, the random effect, and their figures."""

import numpy as np
import pytest
from helpers import assert_holds_level, labels, make_epochs
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from statsmodels.stats.multivariate import test_cov_oneway as cov_oneway

import mne_erpdecode as erp
from mne_erpdecode.core.linalg import class_means
from mne_erpdecode.lmm.random_effect import random_effect_test
from mne_erpdecode.stats.box_m import box_m


def shuffled(y, n, seed):
    return np.random.default_rng(seed).permuted(np.tile(y, (n, 1)), axis=1)


def test_box_m_equals_statsmodels():
    rng, y = np.random.default_rng(0), np.repeat([0, 1], [60, 20])
    values = rng.standard_normal((80, 4)) * (1 + y[:, None])
    expected = cov_oneway([np.cov(values[y == k].T) for k in (0, 1)], [60, 20])
    result = box_m(values, y, shuffled(y, 99, 0))
    assert result.statistic == pytest.approx(expected.statistic_base)
    assert result.p_chi2 == pytest.approx(expected.pvalue_chi2)
    assert result.p_value == 0.01


def test_the_statistic_is_the_ratio_of_dense_restricted_likelihoods():
    rng, y = np.random.default_rng(0), np.repeat([0, 1], [7, 4])
    gamma = rng.normal(0, 2, (2, 5))
    values = gamma[y] * rng.normal(1, 0.6, (11, 1)) + rng.standard_normal((11, 5))
    fixed, residual = (
        np.kron(np.eye(2)[y], np.eye(5)),
        values - class_means(values, y)[y],
    )
    random = np.vstack([np.outer(gamma[k], row) for k, row in zip(y, np.eye(11))])

    def deviance(theta):
        inverse = np.linalg.inv(theta[0] * random @ random.T + theta[1] * np.eye(55))
        logdets = [
            np.linalg.slogdet(m)[1] for m in (fixed.T @ inverse @ fixed, inverse)
        ]
        return logdets[0] - logdets[1] + residual.ravel() @ inverse @ residual.ravel()

    null, full = (
        minimize(deviance, [0, 1], bounds=[(0, top), (0.01, None)]).fun
        for top in (0, None)
    )
    statistic = random_effect_test(values, y, gamma, y[None]).statistic
    assert statistic == pytest.approx(null - full, rel=1e-4)
    assert statistic > 5


def null_tests(coloured, n_sets):
    y = np.repeat([0, 1], [40, 8])
    for seed in range(n_sets):
        rng = np.random.default_rng(seed)
        noise = rng.standard_normal((48, 6))
        values = rng.standard_normal((2, 6))[y] + (
            noise.cumsum(1) if coloured else noise
        )
        test = random_effect_test(
            values, y, class_means(values, y), shuffled(y, 9, seed)
        )
        yield (
            test.p_value,
            test.p_chi2,
            box_m(values[:, :3], y, shuffled(y, 9, seed)).p_value,
        )


def test_the_tests_hold_their_level():
    permuted, mixture, box = np.transpose(list(null_tests(False, 230)))
    for p_values in permuted, mixture, box:
        assert_holds_level(p_values, 0.1)
    assert 0.4 < (mixture == 1).mean() < 0.65  # the estimates at the boundary
    permuted, mixture, box = np.transpose(list(null_tests(True, 230)))
    assert_holds_level(permuted, 0.1)
    assert_holds_level(box, 0.1)
    assert (mixture <= 0.1).mean() > 0.2  # as documented, it needs white residuals


@pytest.mark.slow
def test_an_outlying_trial_is_no_random_effect_and_no_other_covariance():
    y, p_values = np.repeat([0, 1, 2], 12), []
    for seed in range(600):
        rng = np.random.default_rng(seed)
        values = rng.standard_normal((36, 6))
        values[rng.integers(36)] *= 12
        values += rng.standard_normal((3, 6))[y]
        labellings = shuffled(y, 19, seed)
        test = random_effect_test(values, y, class_means(values, y), labellings)
        p_values.append([test.p_value, box_m(values[:, :4], y, labellings).p_value])
    for own in np.transpose(p_values):
        assert_holds_level(own)


def test_a_random_amplitude_is_found():
    epochs = erp.simulation.simulate_lmm((60, 40), noise_sd=5, random_state=0)
    test = erp.LMMClassifier().fit(epochs).random_effect_test(epochs, random_state=0)
    assert test.p_value == 0.001
    assert test.p_chi2 < 1e-6


def test_the_figures_show_the_features_moments():
    epochs = make_epochs((30, 12))
    model, y = erp.LMMClassifier(filter_share=1).fit(epochs), labels(epochs)
    rare, n = model.features_.transform(epochs)[y == 1], model.n_coefs_
    image = model.plot_covariances(epochs, show=False).axes[1].images[0]
    assert_allclose(image.get_array(), np.cov(rare[:, : 2 * n].T), atol=1e-12)
    mean, sd, _ = model.plot_variability(epochs, component=1, show=False).axes[1].lines
    assert_allclose(mean.get_ydata(), np.abs(rare.mean(axis=0))[n : 2 * n])
    assert_allclose(sd.get_ydata(), rare.std(axis=0, ddof=1)[n : 2 * n])


def test_bad_input():
    epochs = make_epochs()
    model = erp.LMMClassifier().fit(epochs)
    with pytest.raises(ValueError, match="2 trials of each class"):
        model.random_effect_test(epochs["a"])
    with pytest.raises(ValueError, match="component must be below"):
        model.plot_variability(epochs, component=8)
    with pytest.raises(MemoryError, match="n_permutations"):
        model.box_m(epochs, n_permutations=10**12)
    with pytest.warns(RuntimeWarning, match="Pass y"):
        model.random_effect_test(epochs.get_data(), n_permutations=1)
