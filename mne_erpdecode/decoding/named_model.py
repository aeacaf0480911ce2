"""The estimators that ``decode_sliding`` knows by name, fitted to whole epochs."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from ..core.checks import Array, check_option
from ..core.problem import Problem
from ..core.runner import Exemplars, Fit, ModelTags, Prediction, Runner
from ..core.selection import Target
from ..core.trials import channel_types
from ..core.types import Scoring
from .model import Features
from .patterns import output_pattern
from .window_model import DEFAULT_C, BuiltIn, WindowModel

_MAX_WEIGHTS = 2**22  # of all the labellings that are fitted together


def target_of_name(name: str, scoring: Scoring) -> Target:
    """Say whether a named estimator takes the labels for classes or a measurement."""
    check_option("estimator, unless from scikit-learn,", name, get_args(BuiltIn))
    if name == "ridge":
        return "measurement" if scoring in ("fisher_z", "r2") else "guess"
    return "measurement" if name == "svr" else "classes"


@dataclass
class NamedModel:
    """A linear model of all samples of all channels."""

    model: WindowModel

    @classmethod
    def of(
        cls, name: BuiltIn, problem: Problem, scoring: Scoring | None, scale: bool
    ) -> "NamedModel":
        """Prepare the model. A score that weighs the classes alike makes it do so."""
        trials, labels, priors = problem.trials, problem.labels, None
        if labels.classes and scoring in ("balanced_accuracy", "peirce"):
            priors = np.full(len(labels.classes), 1 / len(labels.classes))
        types = np.unique(channel_types(trials.info), return_inverse=True)[1]
        model = WindowModel(
            estimator=name,
            C=DEFAULT_C[name],
            scaling="standard" if scale else None,
            labels=labels,
            priors=priors,
            types=types.repeat(len(trials.times)),
        )
        return cls(model)

    @property
    def tags(self) -> ModelTags:
        """Those of the model in a window, within a limit on memory."""
        tags = self.model.tags
        most = _MAX_WEIGHTS // (len(self.model.types) * tags.n_outputs)
        return replace(tags, max_labellings=min(tags.max_labellings, max(most, 1)))

    def runner(self, features: Features) -> Runner:
        """Treat the whole epoch as one window."""
        X, X_test = (x.reshape(*x.shape[:2], -1) for x in (features.X, features.X_test))
        runner = self.model.runner(replace(features, X=X, X_test=X_test))
        return _OneWindow(runner, features, self.model)


@dataclass
class _OneWindow(Runner):
    runner: Runner
    features: Features
    model: WindowModel

    def fit(self, Y: Array, train: Exemplars, ranks_suffice: bool = False) -> Fit:
        fit = self.runner.fit(Y, train, ranks_suffice)
        only = (0 if len(Y) == 1 else slice(None), 0)

        def predict(test: Exemplars) -> Prediction:
            found = fit.predict(test)
            return Prediction(found.test, found.predicted[only], found.decision[only])

        def pattern() -> Array:
            data = self.features.training(train)[0]
            n_classes, rows = self.model.n_classes, np.array([-1])
            if self.model.estimator == "svm":  # it has weights for each pair of classes
                rows = np.triu_indices(n_classes, 1)[1] == n_classes - 1
            weights = np.asarray(fit.summary())[1, 0, rows].sum(axis=0)
            outputs = data.reshape(len(data), -1) @ weights
            return output_pattern(outputs, data, Y[0, train.rows], bool(n_classes))

        return Fit(predict, pattern)
