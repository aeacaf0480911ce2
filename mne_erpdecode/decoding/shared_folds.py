"""Cross-validation that does once per fold whatever needs no labels."""

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from ..core.checks import Array
from ..core.parallel import chunks
from ..core.runner import Fold, Prediction, Runner

T = TypeVar("T")

_KEPT_BYTES = 2**28


class SharedFolds(Runner, Generic[T]):
    """A runner whose folds have a part, of type T, that all labellings share.

    A fold that comes up a second time is kept, as far as ``_KEPT_BYTES`` allows:
    permutations of whole blocks draw their own folds, but from few possibilities.
    ``ranks_suffice`` says that the score is an AUC.
    """

    batch_size = 250

    def __init__(self, fold_bytes: int, ranks_suffice: bool = False) -> None:
        self._room, self._ranks_suffice = _KEPT_BYTES // fold_bytes, ranks_suffice
        self._seen: set[int] = set()
        self._kept: dict[tuple[bytes, bytes], T] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_seen": set(), "_kept": {}}

    def _prepare(self, train: Array, test: Array) -> T:
        """Do the work that needs no labels."""
        raise NotImplementedError

    def _log_scores(self, fold: T, Y: Array, calibrate: bool) -> Array:
        """Give (labellings, test trials, classes) from labels of the training trials.

        Without ``calibrate``, only the order of the trials' decisions must be right.
        """
        raise NotImplementedError

    def __call__(self, y: Array, folds: Sequence[Fold]) -> list[Prediction]:
        """Predict each fold."""
        return [
            Prediction.from_log_scores(test, self._run(y[None], train, test, True)[0])
            for train, test in folds
        ]

    def batch(
        self, Y: Array, folds: Sequence[Fold], pooled: bool = False
    ) -> list[Prediction]:
        """Predict each fold for every row of ``Y``."""
        # Calibration cannot change the order within a fold, but can between folds that
        # are pooled, and that of one class against several others.
        calibrate = pooled or not (
            self._ranks_suffice
            and Y.max() == 1
            and all(np.ptp(Y[:, test], axis=1).all() for _, test in folds)
        )
        return [
            Prediction.from_log_scores(test, self._run(Y, train, test, calibrate))
            for train, test in folds
        ]

    def _run(self, Y: Array, train: Array, test: Array, calibrate: bool) -> Array:
        key = train.tobytes(), test.tobytes()
        fold = self._kept.get(key)
        if fold is None:
            fold = self._prepare(train, test)
            if hash(key) in self._seen and len(self._kept) < self._room:
                self._kept[key] = fold
            self._seen.add(hash(key))
        parts = chunks(len(Y), 2**20 / (Y.shape[1] * (Y.max() + 1)))
        return np.concatenate(
            [self._log_scores(fold, Y[rows, train], calibrate) for rows in parts]
        )
