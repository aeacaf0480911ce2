"""What ``run`` asks of a model, and the features that it gives one."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ..core.checks import Array
from ..core.runner import Exemplars, Fit, ModelTags, Runner
from ..resampling.confounds import Removal


class _Explained(NamedTuple):
    """The part of some features that the confounds explain: basis times slopes."""

    basis: Array  #: (trials, columns of the confounds)
    slopes: Array  #: (sheets, columns of the confounds, values)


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
    #: The confounds that ``training`` and ``tested`` remove, as one fold fitted them.
    removed: Removal | None = None
    _explained: tuple[_Explained, _Explained] | tuple[None, None] = (None, None)

    def without_confounds(self, removal: Removal, train: Array) -> "Features":
        """Fit the confounds on the trials ``train``."""
        weights, basis, test_basis = removal.weights(train)
        trial_weights = np.zeros((len(basis), len(weights)))
        np.add.at(trial_weights, train, weights.T)  # a trial can be drawn twice

        def slopes(X: Array) -> Array:
            return trial_weights.T @ X.reshape(*X.shape[:2], -1)

        fitted = _Explained(basis, slopes(self.X))
        test_slopes = fitted.slopes if self.X_known is self.X else slopes(self.X_known)
        if (own := removal.of_test_set) is not None:
            own_weights, own_basis, _ = own.weights(np.arange(len(test_basis)))
            own_slopes = own_weights @ self.X_test.reshape(*self.X_test.shape[:2], -1)
            test_basis = np.c_[test_basis, own_basis]
            test_slopes = np.concatenate([test_slopes, own_slopes], axis=1)
        explained = fitted, _Explained(test_basis, test_slopes)
        return replace(self, removed=removal, _explained=explained)

    def training(self, exemplars: Exemplars) -> Array:
        """Give a copy of some of ``X``, without any confounds."""
        return _cleaned(self.X, exemplars, self._explained[0])

    def tested(self, exemplars: Exemplars) -> Array:
        """Give a copy of some of ``X_test``, without any confounds."""
        return _cleaned(self.X_test, exemplars, self._explained[1])


def _cleaned(X: Array, exemplars: Exemplars, explained: _Explained | None) -> Array:
    X = exemplars.of(X)
    if explained is not None:
        X -= (exemplars.of(explained.basis[None]) @ explained.slopes).reshape(X.shape)
    return X


class Model(Protocol):
    """What ``run`` fits in every neighbourhood and fold."""

    @property
    def tags(self) -> ModelTags:
        """What it can share between folds and labellings, and whether it is linear."""

    def runner(self, features: Features) -> Runner:
        """Do the work that needs neither labels nor folds."""


@dataclass
class Deconfounded(Runner):
    """Removes the confounds in each fold, with slopes from its training trials."""

    model: Model
    features: Features
    removal: Removal

    def fit(self, Y: Array, train: Exemplars, ranks_suffice: bool = False) -> Fit:
        """Remove the confounds, and fit."""
        cleaned = self.features.without_confounds(self.removal, train.trials)
        return self.model.runner(cleaned).fit(Y, train, ranks_suffice)
