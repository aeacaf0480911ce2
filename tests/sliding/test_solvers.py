import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.svm import SVC, SVR

from mne_erpdecode.decoding import linear, svm

problems = given(
    st.integers(0, 999), st.sampled_from([1, 5, 60]), st.sampled_from([0, 1, 10])
)


def make(seed, size, effect, n_classes=2):
    rng = np.random.default_rng(seed)
    y = np.r_[np.arange(10) % n_classes, rng.integers(n_classes, size=25)]
    X = rng.standard_normal((2, 35, size)) + effect * y[:, None] * rng.standard_normal(
        size
    )
    return (X - X.mean(1, keepdims=True)) / X.std(1, keepdims=True), y


@problems
def test_support_vectors_reach_libsvms_optimum(seed, size, effect):
    X, y = make(seed, size, effect)
    target = y + X[0, :, 0]
    cases = [
        (
            svm.fit_svc(X, y == 1, 1.0),
            SVC(kernel="linear", tol=1e-5),
            y,
            lambda f: 1 - (2 * y - 1) * f,
        ),
        (
            svm.fit_svr(X, target, 0.1, 0.1),
            SVR(kernel="linear", C=0.1, tol=1e-5),
            target,
            lambda f: abs(target - f) - 0.1,
        ),
    ]
    for (weights, bias), reference, truth, loss in cases:
        for window, *ours in zip(X, weights, bias):
            theirs = reference.fit(window, truth).coef_[0], reference.intercept_
            cost = [
                w @ w / 2 + reference.C * loss(window @ w + b).clip(0).sum()
                for w, b in (ours, theirs)
            ]
            assert cost[0] <= cost[1] * (1 + 1e-4)
            assert_allclose(ours[0], theirs[0], atol=0.01)


@pytest.mark.parametrize("n_classes", [2, 3])
@problems
def test_lda_equals_its_formula_for_every_labeling(n_classes, seed, size, effect):
    X, y = make(seed, size, effect, n_classes)
    Y = np.array([np.roll(y, i) for i in range(7)])
    weights, bias = linear.fit_lda(linear.CentredFeatures(X), Y, n_classes)
    s = np.clip(ledoit_wolf_shrinkage(X[1]) if size > 1 else 1, 1e-4, 1 - 1e-4)
    for y, w, b in zip(Y, weights[1], bias[1]):
        means = np.array([X[1, y == k].mean(0) for k in range(n_classes)])
        residuals = X[1] - means[y]
        solved = np.linalg.solve(
            (1 - s) * residuals.T @ residuals / 35 + s * np.eye(size), means.T
        )
        scores = (
            X[1] @ solved - np.diag(means @ solved) / 2 + np.log(np.bincount(y) / 35)
        )
        assert_allclose(
            X[1] @ w.T + b,
            np.diff(scores) if n_classes == 2 else scores,
            rtol=1e-6,
            atol=1e-6,
        )


@pytest.mark.parametrize("n_classes", [0, 2, 3])
@problems
def test_ridge_equals_scikit_learn(n_classes, seed, size, effect):
    X, y = make(seed, size, effect, n_classes or 4)
    features = linear.CentredFeatures(X)
    weights, bias = (
        linear.fit_ridge_classifier(features, y[None], n_classes, 2.0, None)
        if n_classes
        else linear.fit_ridge(features, y[None, None], 2.0)
    )
    reference = (RidgeClassifier if n_classes else Ridge)(2.0).fit(X[0], y)
    assert_allclose(weights[0, 0].ravel(), reference.coef_.ravel(), atol=1e-5)
    assert_allclose(bias[0, 0], reference.intercept_, atol=1e-5)


@pytest.mark.parametrize("wild", [1, 1e9])
def test_wide_folds_equal_fits_of_their_own(wild):
    """A test trial, however wild, leaves no trace in the products that folds share."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2, 150, 60)) @ rng.standard_normal((60, 60)) + 50
    X[:, 0] *= wild
    rows = np.arange(15, 150)
    assert linear.Products.is_worthwhile(X, rows)
    centred = X[:, rows] - X[:, rows].mean(axis=1, keepdims=True)
    shared = linear.Products(X).of(rows)
    assert (shared is None) == (wild > 1)
    Y = rng.permuted(np.arange(135) % 2)[None]
    features = linear.CentredFeatures(centred, None, shared)
    ours = linear.fit_lda(features, Y, 2)[0][0, 0, 0]
    training, y = centred[0], Y[0]
    shrinkage = ledoit_wolf_shrinkage(training)
    means = np.array([training[y == k].mean(axis=0) for k in (0, 1)])
    within = (training - means[y]).T @ (training - means[y]) / 135
    target = training.var(axis=0).mean() * np.eye(60)
    covariance = (1 - shrinkage) * within + shrinkage * target
    assert_allclose(ours, np.linalg.solve(covariance, means[1] - means[0]), atol=1e-9)


@pytest.mark.parametrize("decay", [0, 1.5])
def test_a_wide_svm_equals_libsvm(decay):
    rng = np.random.default_rng(1)
    X = (
        rng.standard_normal((260, 120))
        / np.arange(1, 121) ** decay
        @ rng.standard_normal((120, 120))
    )
    X, y = (X - X.mean(axis=0)) / X.std(axis=0), np.arange(260) % 2
    (weights,), _ = svm.fit_svc(X[None], y == 1, 1.0)
    theirs = SVC(kernel="linear", tol=1e-7).fit(X, y).coef_[0]
    assert_allclose(weights, theirs, atol=0.01 * abs(theirs).max())
