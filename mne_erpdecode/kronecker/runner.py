"""Folds of KroneckerLDA that share their whitening between permutations."""

from dataclasses import dataclass

import numpy as np

from ..core.checks import Array
from ..core.parallel import chunks
from ..core.priors import Priors, log_priors
from ..core.runner import Fold
from ..decoding.shared_folds import SharedFolds
from . import blocks
from .discriminant import Discriminant, log_likelihoods
from .matrix_normal import Whitening, adapt

_NO_SIGNAL = np.empty((0, 0))


@dataclass
class _Fold:
    """What a fold's labellings have in common, unless they have a strong signal."""

    whitening: Whitening
    discriminant: Discriminant
    whitened: Array  #: the whitened test trials
    adapted: Array  #: the same, each whitened further with its own covariance
    rows: Fold


class KroneckerFolds(SharedFolds[_Fold]):
    """Cross-validates KroneckerLDA on trials that are binned once."""

    def __init__(
        self,
        data: Array,
        types: Array,
        bins: blocks.Blocks,
        adaptive: bool,
        priors: Priors,
    ) -> None:
        self.binned, self.types, self.bins = blocks.binned(data, bins), types, bins
        self.adaptive, self.priors = adaptive, priors
        super().__init__(4 * self.binned.nbytes)

    def _prepare(self, train: Array, test: Array) -> _Fold:
        whitening = Whitening(self.binned[train], self.types, self.bins)
        whitened = whitening(self.binned[test])
        return self._adapted(whitening, whitened, _NO_SIGNAL, (train, test))

    def _adapted(
        self, whitening: Whitening, whitened: Array, signal: Array, rows: Fold
    ) -> _Fold:
        training = whitening.downweighted(self.adaptive, signal)
        adapted = adapt(whitened, signal) if self.adaptive else whitened
        if self.remove_confounds_again is not None:
            training, adapted = self.remove_confounds_again(rows, training, adapted)
        return _Fold(whitening, Discriminant(training), whitened, adapted, rows)

    def _log_scores(self, fold: _Fold, Y: Array, calibrate: bool) -> Array:
        scores = self._scores(fold, Y, calibrate)
        if not self.adaptive:
            return scores
        whitening = fold.whitening
        batches = chunks(len(Y), 2**19 / ((Y.max() + 1) * self.binned[0].size))
        may_be_strong = np.hstack([whitening.may_be_strong(Y[b]) for b in batches])
        for i in np.flatnonzero(may_be_strong):
            if len(signal := whitening.strong_signal(Y[i])):
                adapted = self._adapted(whitening, fold.whitened, signal, fold.rows)
                scores[i] = self._scores(adapted, Y[i, None], calibrate)[0]
        return scores

    def _scores(self, fold: _Fold, Y: Array, calibrate: bool) -> Array:
        odds = fold.discriminant.scores(Y, fold.adapted)
        if calibrate:
            slope, midpoint = fold.discriminant.calibration(Y)
            odds = slope[:, None] * (odds - midpoint[:, None])
        return log_likelihoods(odds) + log_priors(self.priors, Y)[:, None]
