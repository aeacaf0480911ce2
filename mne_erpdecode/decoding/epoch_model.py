"""Models that take whole epochs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.base import BaseEstimator

from ..core.checks import Array
from ..core.estimator import TrialClassifier
from ..core.problem import Problem
from ..core.runner import Exemplars, Fit, ModelTags, Prediction, Runner
from ..core.trials import Trials
from ..resampling.linearity import is_linear
from ..resampling.refit import Refit
from .model import Features
from .patterns import linear_pattern


@dataclass
class EpochModel:
    """Gives a runner the trials themselves, with any test trials after the others."""

    build: Callable[[Trials], Runner]
    tags: ModelTags
    layout: Trials  #: only its channels and times are used

    @classmethod
    def of(
        cls,
        estimator: BaseEstimator,
        problem: Problem,
        groups: Array | None,
        scale: bool = True,
    ) -> "EpochModel":
        """Wrap any estimator. ``groups`` go to the searches inside it."""
        trials, labels = problem.trials, problem.labels
        if isinstance(estimator, TrialClassifier):
            tags = estimator._tags
        elif labels.confounds is None:
            tags = ModelTags(linear=None)
        else:
            shape = trials.data.shape[1:]
            tags = ModelTags(linear=is_linear(estimator, shape, labels.y, groups))
        return cls(partial(_runner, estimator, scale, groups), tags, trials)

    def runner(self, features: Features) -> Runner:
        """Build the runner."""
        X, removal = features.X, features.removed
        n_train, n_test = X.shape[1], features.X_test.shape[1]
        data, has_test_set = X, features.X_test is not X
        if removal is not None:
            data = features.training(Exemplars(np.arange(n_train)))
        if has_test_set:
            new = features.tested(Exemplars(np.arange(n_test)))
            data = np.concatenate([data, new], axis=1)
        runner = self.build(replace(self.layout, data=data[0]))
        if removal is not None and self.tags.removes_confounds_again:
            if has_test_set:
                removal = removal.with_test_rows()
            runner.remove_confounds_again = removal.from_both
        return _WithTestSet(runner, n_train) if has_test_set else runner


def _runner(
    estimator: BaseEstimator, scale: bool, groups: Array | None, trials: Trials
) -> Runner:
    """Give an estimator's fast runner, or else one that refits it."""
    fast = estimator._runner(trials) if isinstance(estimator, TrialClassifier) else None
    return fast or Refit(estimator, trials, scale, groups, linear_pattern)


@dataclass
class _WithTestSet(Runner):
    """Counts the test trials from 0, for a runner that has them after the others."""

    runner: Runner
    n_train: int

    def fit(self, Y: Array, train: Exemplars, ranks_suffice: bool = False) -> Fit:
        fit = self.runner.fit(Y, train, ranks_suffice)

        def predict(test: Exemplars) -> Prediction:
            prediction = fit.predict(Exemplars(test.rows + self.n_train))
            return replace(prediction, test=prediction.test - self.n_train)

        return Fit(predict, fit.summary)
