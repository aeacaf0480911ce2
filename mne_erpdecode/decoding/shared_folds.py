"""Cross-validation that does once per fold whatever needs no labels."""

from typing import Generic, TypeVar

import numpy as np

from ..core.checks import Array
from ..core.parallel import chunks
from ..core.runner import Exemplars, Fit, Prediction, Runner

T = TypeVar("T")

_CACHE_BYTES = 2**28
#: The ``max_labellings`` of such a runner's model.
MAX_LABELLINGS = 250


class SharedFolds(Runner, Generic[T]):
    """A runner whose folds have a part, of type T, that all labellings share.

    A fold that comes up a second time is kept, as far as ``_CACHE_BYTES`` allows:
    permutations of whole blocks draw their own folds, but from few possibilities.
    """

    def __init__(self, fold_bytes: int) -> None:
        self._max_cached = _CACHE_BYTES // fold_bytes
        self._seen: set[int] = set()
        self._cache: dict[tuple[bytes, bytes], T] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_seen": set(), "_cache": {}}

    def _prepare(self, train: Array, test: Array) -> T:
        """Do the work that needs no labels."""
        raise NotImplementedError

    def _log_scores(self, fold: T, Y: Array, calibrate: bool) -> Array:
        """Give (labellings, test trials, classes) from labels of the training trials.

        Without ``calibrate``, only the order of the trials' decisions must be right.
        """
        raise NotImplementedError

    def fit(self, Y: Array, train: Exemplars, ranks_suffice: bool = False) -> Fit:
        """Defer the work until the test trials are known, as ``_prepare`` uses them."""

        def predict(test: Exemplars) -> Prediction:
            scores = self._run(Y.astype(int), train.rows, test.rows, not ranks_suffice)
            scores = scores if len(Y) > 1 else scores[0]
            return Prediction.from_log_scores(test.rows, scores)

        return Fit(predict)

    def _run(self, Y: Array, train: Array, test: Array, calibrate: bool) -> Array:
        key = train.tobytes(), test.tobytes()
        fold = self._cache.get(key)
        if fold is None:
            fold = self._prepare(train, test)
            if hash(key) in self._seen and len(self._cache) < self._max_cached:
                self._cache[key] = fold
            self._seen.add(hash(key))
        batches = chunks(len(Y), 2**20 / (Y.shape[1] * (Y.max() + 1)))
        return np.concatenate(
            [self._log_scores(fold, Y[rows, train], calibrate) for rows in batches]
        )
