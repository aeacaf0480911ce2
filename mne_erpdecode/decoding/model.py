"""What ``run`` asks of a model, and the features that it gives one."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..core.checks import Array
from ..core.runner import Exemplars, Fit, ModelTags, Runner
from ..resampling.confounds import Removal


@dataclass(frozen=True)
class Features:
    """The (sheets, trials, ...) values that a model sees."""

    X: Array
    #: What is tested: ``X`` itself, a separate set, or to generalise, all windows.
    X_test: Array
    #: The training trials in the sheets of ``X_test``, to fit the confounds on.
    X_known: Array
    members: Array | None  #: the columns of each neighbourhood, as in a ``Piece``
    all_windows: bool  #: whether every model is tested on every sheet of ``X_test``
    #: The confounds that one training set's fit has removed, if any.
    removed: Removal | None = None

    def without_confounds(self, removal: Removal, train: Array) -> "Features":
        """Remove from all trials what the confounds explain in those of ``train``."""
        weights, basis, test_basis = removal.weights(train)
        of_all = np.zeros((len(basis), len(weights)))
        np.add.at(of_all, train, weights.T)  # a trial can be drawn twice

        def cleaned(X: Array, known: Array, basis: Array) -> Array:
            slopes = of_all.T @ known.reshape(*known.shape[:2], -1)
            explained = (basis @ slopes).reshape(X.shape)
            return np.subtract(X, explained, out=explained)

        X = X_test = cleaned(self.X, self.X, basis)
        if self.X_test is not self.X:
            X_test = cleaned(self.X_test, self.X_known, test_basis)
        return replace(self, X=X, X_test=X_test, removed=removal)


class Model(Protocol):
    """What ``run`` fits in every neighbourhood and fold."""

    @property
    def tags(self) -> ModelTags:
        """What it can share between folds and labellings, and whether it is linear."""

    def runner(self, features: Features) -> Runner:
        """Do the work that needs neither labels nor folds."""


@dataclass
class Deconfounded(Runner):
    """Runs each fold on features from which its own fit has removed the confounds."""

    model: Model
    features: Features
    removal: Removal

    def fit(self, Y: Array, train: Exemplars, ranks_suffice: bool = False) -> Fit:
        """Remove the confounds, and fit."""
        cleaned = self.features.without_confounds(self.removal, train.trials)
        return self.model.runner(cleaned).fit(Y, train, ranks_suffice)
