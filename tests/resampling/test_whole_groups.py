import numpy as np
import pytest
from helpers import make_epochs, with_data
from sklearn.base import BaseEstimator, ClassifierMixin

import mne_erpdecode as erp


class Stranger(ClassifierMixin, BaseEstimator):
    """Reads each trial's group and class, and is right only about unseen groups."""

    def fit(self, X, y):
        self.classes_, self.seen_ = np.unique(y), X[:, 0, 0]
        return self

    def predict(self, X):
        right = X[:, 1, 0] > 0
        return self.classes_[(right ^ np.isin(X[:, 0, 0], self.seen_)).astype(int)]


@pytest.mark.filterwarnings("ignore::mne_erpdecode.exceptions.ValidityWarning")
@pytest.mark.parametrize("cv", [3, "loo"])
def test_no_group_is_on_both_sides_of_a_split(cv):
    epochs, groups = make_epochs((30, 30)), np.arange(60) // 10
    data = epochs.get_data()
    data[:, 0, 0], data[:, 1, 0] = 1e-6 * groups, 1e-6 * (epochs.events[:, 2] - 1.5)
    result = erp.decode(
        with_data(epochs, data),
        estimator=Stranger(),
        cv=cv,
        groups=groups,
        scoring="balanced_accuracy",
        random_state=0,
    )
    assert result.score == 1
