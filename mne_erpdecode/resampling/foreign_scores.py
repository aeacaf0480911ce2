"""scikit-learn's scorers, run on stored predictions."""

import warnings

import numpy as np
from scipy.special import expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import get_scorer, get_scorer_names

from ..core.checks import Array
from ..core.labels import Labels
from ..core.types import Scoring


class ForeignScorer:
    """Any scorer, for which the last class is the positive one.

    Scorers such as ``"f1"`` take the class 1 for positive, so they see two classes as
    0 and 1. One that refers to the classes by name sees the names.
    """

    def __init__(self, scoring: Scoring, labels: Labels, built_in: list[str]) -> None:
        if not callable(scoring) and scoring not in get_scorer_names():
            raise ValueError(
                f"scoring must be one of {built_in} or a scikit-learn scorer, got "
                f"{scoring!r}."
            )
        self._scorer = get_scorer(scoring)
        self._names = np.arange(len(labels.classes))
        if labels.classes and callable(scoring):
            names = np.array(labels.classes)
            if self._depends_on_names(names):
                self._names = names

    def _depends_on_names(self, names: Array) -> bool:
        """Find out, from right and from wrong answers, whether names matter."""
        by_name = self._probe(names)
        if by_name is None:
            return False
        if len(names) > 2 or "pos_label" in repr(self._scorer):
            return True
        by_code = self._probe(self._names)
        return by_code is None or not np.allclose(sorted(by_name), sorted(by_code))

    def _probe(self, names: Array) -> list[float] | None:
        y, scores = np.arange(4 * len(names)) % len(names), []
        for predicted in (y, np.roll(y, 1)):
            decision = 2.0 * np.eye(len(names))[predicted] - 1
            decision = decision[:, 1] if len(names) == 2 else decision
            try:
                with warnings.catch_warnings(action="ignore"):
                    model = _StoredClassifier(predicted, decision, None, names)
                    scores.append(float(self._scorer(model, y, names[y])))
            except (ValueError, TypeError, LookupError, ArithmeticError):
                return None
        return scores

    def __call__(
        self, y: Array, predicted: Array, decision: Array, proba: Array | None
    ) -> Array:
        """Score each row of trials along the last axis of ``y`` and ``predicted``."""
        shape = np.broadcast_shapes(y.shape, predicted.shape)

        def spread(values: Array) -> Array:
            return np.broadcast_to(values, shape + values.shape[predicted.ndim :])

        arrays = [np.broadcast_to(y, shape), spread(predicted), spread(decision)]
        proba = None if proba is None else spread(proba)
        scores, trials = np.empty(shape[:-1]), np.arange(shape[-1])
        for index in np.ndindex(*shape[:-1]):
            true, answer, evidence = (array[index] for array in arrays)
            if len(self._names):
                trial_proba = None if proba is None else proba[index]
                model = _StoredClassifier(answer, evidence, trial_proba, self._names)
                scores[index] = self._scorer(model, trials, self._names[true])
            else:
                scores[index] = self._scorer(_StoredRegressor(answer), trials, true)
        return scores


class _StoredRegressor(RegressorMixin, BaseEstimator):
    def __init__(self, predicted: Array) -> None:
        self.predicted = predicted

    def predict(self, X: Array) -> Array:
        return self.predicted


class _StoredClassifier(ClassifierMixin, BaseEstimator):
    """Has its classes sorted, as scorers take for granted."""

    def __init__(
        self, predicted: Array, decision: Array, proba: Array | None, names: Array
    ) -> None:
        self.predicted, self.decision, self.proba = predicted, decision, proba
        self.names, self._order = names, np.argsort(names)
        self.classes_ = names[self._order]

    def predict(self, X: Array) -> Array:
        return self.names[self.predicted]

    def decision_function(self, X: Array) -> Array:
        if len(self.names) > 2:
            return self.decision[:, self._order]
        return self.decision * (1 if self._order[0] == 0 else -1)

    def predict_proba(self, X: Array) -> Array:
        proba, decision = self.proba, self.decision
        if proba is None and decision.ndim == 1:
            proba = expit(np.stack([-decision, decision], axis=1))
        elif proba is None:
            proba = softmax(-np.logaddexp(0, -decision), axis=1)
        return proba[:, self._order]
