"""The classifiers that Spinnato et al. (2015) compare their mixed model with."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.naive_bayes import GaussianNB

from ..core.checks import Array, check_size
from ..core.runner import Prediction
from ..resampling.draws import Draw
from ..resampling.estimators import predict_with


class _DiagonalCovariance(BaseEstimator):
    def fit(self, X: Array) -> Self:
        self.covariance_ = np.diag(X.var(axis=0))
        return self


_LINEAR = {
    "LDA": LinearDiscriminantAnalysis(),
    "shrinkage LDA": LinearDiscriminantAnalysis("lsqr", shrinkage="auto"),
    "diagonal LDA": LinearDiscriminantAnalysis(
        "lsqr", covariance_estimator=_DiagonalCovariance()
    ),
}
RIVALS = _LINEAR | {"diagonal QDA": GaussianNB()}
SUBSAMPLED = {f"{name}, sub-sampled": rival for name, rival in _LINEAR.items()}


def predict_rivals(
    features: Array, y: Array, draw: Draw
) -> tuple[list[Prediction], list[Prediction]]:
    """Predict the test trials by ``RIVALS``, and by ``SUBSAMPLED``."""
    check_size(
        8 * features.shape[1] ** 2,
        f"The rivals' covariances of {features.shape[1]} features",
        "Shorten the window with tmin= and tmax=, or lower the LMM's fmax.",
    )

    def predict(rivals: dict[str, BaseEstimator], rows: Array) -> list[Prediction]:
        fitted = (clone(r).fit(features[rows], y[rows]) for r in rivals.values())
        return [predict_with(rival, features[draw.test], draw.test) for rival in fitted]

    return predict(RIVALS, draw.train), predict(SUBSAMPLED, draw.balanced)
