"""Refitting an estimator in every fold, which every faster runner must equal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator

from ..core.checks import Array
from ..core.estimator import TrialClassifier
from ..core.runner import Exemplars, Fit, Prediction, Runner
from ..core.trials import Trials, channel_types, type_scales
from .estimators import fitted, predict_with, with_layout


@dataclass
class Refit(Runner):
    """The plain runner: a fresh copy of the estimator in every fold."""

    estimator: BaseEstimator
    trials: Trials
    scale: bool = True
    groups: Array | None = None
    #: Makes a fold's summary from its model, training trials, their scales and labels.
    summarise: Callable[[BaseEstimator, Array, Array, Array], object] | None = None

    def __post_init__(self) -> None:
        self.estimator = with_layout(self.estimator, self.trials)

    def fit(self, Y: Array, train: Exemplars, ranks_suffice: bool = False) -> Fit:
        """Fit to the only labelling."""
        if len(Y) > 1:
            raise TypeError(
                f"{type(self.estimator).__name__} declares max_labellings above 1 in "
                "its _tags, but has no _runner. Give it one, or leave that tag out."
            )
        known, y = self.trials[train.rows], Y[0, train.rows]
        groups = None if self.groups is None else self.groups[train.rows]
        if isinstance(self.estimator, TrialClassifier):
            model = fitted(self.estimator, known, y, groups)
            return Fit(lambda new: predict_with(model, self.trials[new.rows], new.rows))
        scales = np.ones((known.data.shape[1], 1))
        if self.scale:
            scales = type_scales(known.data, channel_types(known.info))[:, None]
        model = fitted(self.estimator, known.data / scales, y, groups)

        def predict(test: Exemplars) -> Prediction:
            return predict_with(model, self.trials.data[test.rows] / scales, test.rows)

        if (summarise := self.summarise) is None:
            return Fit(predict)
        return Fit(predict, lambda: summarise(model, known.data, scales, y))
