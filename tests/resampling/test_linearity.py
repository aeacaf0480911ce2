"""With confounds, a model gets a warning for what it computes, not for its name."""

import warnings

import numpy as np
import pytest
from helpers import flatten, make_epochs
from mne.decoding import LinearModel, Scaler, Vectorizer
from scipy.stats import uniform
from sklearn.calibration import CalibratedClassifierCV
from sklearn.decomposition import PCA, KernelPCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import VotingClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import Lasso, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.multiclass import OneVsOneClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, Normalizer, StandardScaler
from sklearn.svm import SVC, SVR

import mne_erpdecode as erp
from mne_erpdecode.resampling.linearity import is_linear


class Plain(LogisticRegression):
    """A linear model whose name does not say so."""


class LinearLooking(SVC):
    """A kernel machine whose name says otherwise."""


LINEAR = {
    "scaled": [StandardScaler(), PCA(3), LinearDiscriminantAnalysis()],
    "selected": [SelectKBest(k=2), LinearModel(LogisticRegression())],
    "renamed": [Plain()],
    "function": [FunctionTransformer(np.negative), SVC(kernel="linear")],
    "linear kernel": [KernelPCA(3), LogisticRegression()],
    "search": [GridSearchCV(SVC(kernel="linear"), {"C": [0.1, 1]}, cv=2)],
    "invalid candidate": [GridSearchCV(Plain(), {"C": [-1.0, 1.0]}, cv=2)],
    "distribution": [RandomizedSearchCV(Plain(), {"C": uniform(1)}, n_iter=2, cv=2)],
    "calibrated": [CalibratedClassifierCV(cv=2, ensemble=False)],
    "in pairs": [OneVsOneClassifier(Plain())],
    "regression": [Ridge()],
    "constant": [Lasso(1e6)],
}
NONLINEAR = {
    "renamed": [LinearLooking()],
    "kernel PCA": [KernelPCA(3, kernel="rbf"), LogisticRegression()],
    "absolute": [FunctionTransformer(np.abs), LogisticRegression()],
    "normalised": [Normalizer(), LogisticRegression()],
    "naive Bayes": [GaussianNB()],
    "search": [GridSearchCV(SVC(kernel="linear"), {"kernel": ["linear", "rbf"]}, cv=2)],
    "degree": [GridSearchCV(SVC(kernel="poly"), {"degree": [1, 2]}, cv=2)],
    "calibrated": [CalibratedClassifierCV(SVC(), cv=2, ensemble=False)],
    "calibrated over folds": [CalibratedClassifierCV(Plain(), cv=2)],
    "isotonic": [
        CalibratedClassifierCV(Plain(), method="isotonic", cv=2, ensemble=False)
    ],
    "in pairs": [OneVsOneClassifier(SVC())],
    "voting": [VotingClassifier([("a", Plain()), ("b", Plain(C=0.01))], voting="soft")],
    "regression": [SVR()],
}


def is_warned(function, counts=(15, 15), regression=False, **options):
    epochs = make_epochs(counts, n_times=16, sfreq=64.0, tmin=0)
    confound, target = np.random.default_rng(0).standard_normal((2, len(epochs)))
    if regression:
        options |= {"y": target, "scoring": "fisher_z"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(epochs, confounds=confound, cv=2, random_state=0, **options)
    kind = erp.exceptions.ValidityWarning
    return any("nonlinear" in str(w.message) and w.category is kind for w in caught)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [pytest.param(steps, False, id=f"linear, {k}") for k, steps in LINEAR.items()]
    + [pytest.param(steps, True, id=k) for k, steps in NONLINEAR.items()],
)
def test_scikit_learn_estimators(steps, expected):
    regression = isinstance(steps[-1], Ridge | Lasso | SVR)
    whole = make_pipeline(FunctionTransformer(flatten), *steps)
    assert is_warned(erp.decode, regression=regression, estimator=whole) == expected
    options = {"estimator": make_pipeline(*steps), "window": 0.25, "n_repeats": 1}
    assert is_warned(erp.decode_sliding, regression=regression, **options) == expected


def test_the_votes_of_a_linear_svm_of_three_classes_do_not_count_against_it():
    scaler = Scaler(scalings="mean")
    model = make_pipeline(scaler, Vectorizer(), SVC(kernel="linear"))
    assert not is_warned(erp.decode, (10, 10, 10), estimator=model)


def test_the_packages_models_declare_it_at_every_entry_point():
    waves = np.random.default_rng(0).standard_normal((2, 8, 16))
    assert not is_warned(erp.decode_wi)
    assert not is_warned(erp.decode_lmm)
    assert not is_warned(erp.decode, estimator=erp.KroneckerLDA())
    assert not is_warned(erp.decode_sliding, estimator=erp.LMMClassifier(), window=0.25)
    assert is_warned(erp.decode_wi, variance="class")
    assert is_warned(erp.decode_lmm, gamma=waves)
    assert is_warned(erp.decode, estimator=erp.PeakClassifier())
    assert is_warned(erp.decode, estimator=make_pipeline(erp.KroneckerLDA()))
    assert is_warned(erp.decode_sliding, estimator=erp.KroneckerLDA(), window=0.25)


def test_a_model_that_takes_only_positive_values_is_not_linear():
    model = make_pipeline(FunctionTransformer(np.log), LogisticRegression())
    assert not is_linear(model, (4,), np.arange(20) % 2, None)
