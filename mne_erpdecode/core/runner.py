"""What cross-validation asks of a model, and what it gets back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .checks import Array
from .linalg import to_decision

#: The training and the test trials of one model.
Fold = tuple[Array, Array]


@dataclass
class Prediction:
    """What a model said about one test set.

    Trials run along the last axis of ``predicted``; ``decision`` has one more axis
    for three or more classes. Leading axes, such as windows, are scored separately.
    """

    test: Array
    predicted: Array
    decision: Array
    proba: Array | None = None
    extra: Any = None  #: whatever else the method keeps of this fold
    centred: bool = False  #: whether ``decision`` is relative to the training trials

    @classmethod
    def from_log_scores(
        cls, test: Array, scores: Array, extra: Any = None
    ) -> "Prediction":
        """Predict from unnormalised log posteriors, shaped (..., trials, classes)."""
        return cls(test, scores.argmax(axis=-1), to_decision(scores), None, extra)

    def relative_to(self, known: Array) -> "Prediction":
        """Standardise a regression's decisions by those ``known`` from training.

        Holding out high targets lowers the training mean and flattens the slope, so the
        raw answers of several models, once pooled, would run against the truth.
        """
        mean, spread = known.mean(-1, keepdims=True), known.std(-1, keepdims=True)
        spread = np.where(spread > 1e-12 * np.abs(mean), spread, np.inf)
        return replace(self, decision=(self.decision - mean) / spread, centred=True)


class Runner:
    """Fits a model on each training set, and predicts each test set."""

    #: Removes a fold's confounds from (training, test) features. A model that mutes its
    #: noisiest trials must: their noise is in the slopes that were taken from the data,
    #: and so would mark every other trial with its confounds.
    remove_again: Callable[[Array, Array], tuple[Array, Array]] | None = None
    #: How many labellings :meth:`batch` takes at once; 0 if it saves nothing.
    batch_size = 0

    def __call__(self, y: Array, folds: Sequence[Fold]) -> list[Prediction]:
        """Predict each fold, given the labels of all trials."""
        raise NotImplementedError

    def batch(
        self, Y: Array, folds: Sequence[Fold], pooled: bool = False
    ) -> list[Prediction]:
        """Predict each fold for every row of ``Y``, perhaps to be ``pooled``."""
        raise NotImplementedError
