"""One pass through the folds, under one labelling or several."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..core.checks import Array
from ..core.runner import Exemplars, Prediction
from .folds import Folds
from .scores import Scorer, pool


@dataclass
class Repeat:
    """What trains and what tests each model, and how its predictions are scored."""

    y: Array  #: (labellings, trials) labels of the training set
    y_test: Array  #: the same, unless the test trials are a set of their own
    folds: Folds  #: after balancing, which can leave a test set empty
    held_out: list[Array]  #: each fold's test set before balancing
    pooled: bool  #: whether the folds are scored as one
    relative: bool  #: whether decisions must be made relative to the training trials
    averages: list[tuple[Exemplars, Exemplars]] | None = None

    def __iter__(self) -> Iterator[tuple[Exemplars, Exemplars]]:
        return self.splits(slice(None))

    def splits(self, span: slice) -> Iterator[tuple[Exemplars, Exemplars]]:
        """Give what trains and what tests the models of some of the folds."""
        if self.averages is not None:
            return iter(self.averages[span])
        return ((Exemplars(train), Exemplars(test)) for train, test in self.folds[span])

    def _scores(
        self, scorer: Scorer, predictions: Iterable[Prediction]
    ) -> Iterator[tuple[Array, Array]]:
        """Yield each fold's (labellings, ...) scores, and where its labels vary."""
        if self.pooled:
            predictions = [pool(list(predictions))]
        for prediction in predictions:
            middle = [1] * (prediction.predicted.ndim - 2)
            y = self.y_test.reshape(len(self.y_test), *middle, -1)
            yield scorer(y, prediction), np.ptp(y[..., prediction.test], axis=-1) > 0

    def fold_scores(self, scorer: Scorer, predictions: Iterable[Prediction]) -> Array:
        """Score each fold under the only labelling; pooled folds give one score."""
        return np.array([score[0] for score, _ in self._scores(scorer, predictions)])

    def mean_score(self, scorer: Scorer, predictions: Iterable[Prediction]) -> Array:
        """Give the mean over the folds that test something, as (labellings, ...).

        A fold that ignores the labels can hold a single class, and then does not count.
        """
        total, weight = np.zeros(()), np.zeros(())
        for score, varies in self._scores(scorer, predictions):
            total, weight = total + score * varies, weight + varies
        return np.where(weight > 0, total / np.maximum(weight, 1), scorer.chance or 0)
