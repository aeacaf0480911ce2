"""Whole-epoch decoders, scored by AUC or Fisher's z unless said otherwise."""

from functools import partial

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

import mne_erpdecode as erp

from ._designs import simulate, splitter
from .rows import Outcome, Row


class NearestMean(ClassifierMixin, BaseEstimator):
    """A quick stand-in for a user's classifier; it heeds the classes' sizes."""

    def fit(self, X, y):
        """Learn each class's mean and share."""
        self.classes_, counts = np.unique(y, return_counts=True)
        self.means_ = np.array([X[y == k].mean(axis=0) for k in self.classes_])
        self.log_priors_ = np.log(counts)
        return self

    def _scores(self, X):
        return self.log_priors_ - ((X[:, None] - self.means_) ** 2).sum(axis=(2, 3)) / 2

    def decision_function(self, X):
        """Give each class's evidence against the mean of all."""
        scores = self._scores(X) - self._scores(X).mean(axis=1, keepdims=True)
        return scores[:, 1] if len(self.classes_) == 2 else scores

    def predict(self, X):
        """Give the best class."""
        return self._scores(X).argmax(axis=1)


class Covariation(RegressorMixin, BaseEstimator):
    """A quick stand-in for a user's regressor."""

    def fit(self, X, y):
        """Learn each feature's covariance with the target."""
        self.mean_, self.centre_ = y.mean(), X.mean(axis=0)
        self.weights_ = np.tensordot(y - self.mean_, X, 1) / X.size
        return self

    def predict(self, X):
        """Give the target."""
        return self.mean_ + np.tensordot(X - self.centre_, self.weights_)


CALLS = {
    "decode": partial(erp.decode, estimator=NearestMean()),
    "decode, regressor": partial(erp.decode, estimator=Covariation()),
    "decode, KroneckerLDA": partial(erp.decode, estimator=erp.KroneckerLDA()),
    "decode_wi": partial(erp.decode_wi, n_coefs=5),
    "decode_lmm": erp.decode_lmm,
    "decode, lda": partial(erp.decode, estimator="lda"),
    "decode, lda, 2 repeats": partial(erp.decode, estimator="lda", n_repeats=2),
}


def run(call, layout, kind, scoring, level, rng, effect):
    epochs, y, groups = simulate(layout, rng, effect)
    result = CALLS[call](
        epochs,
        y,
        groups=groups,
        cv=splitter(kind, y, groups),
        scoring=scoring or ("fisher_z" if "regression" in layout else "roc_auc"),
        n_permutations=round(1 / level) - 1,
        random_state=rng,
    )
    return Outcome(result.p_value, score=result.score, chance=result.chance)


def row(call, layout, kind, scoring=None, level=0.1):
    n_sets = 200 if (call, layout) == ("decode, KroneckerLDA", "blocked") else 1000
    design = f"{layout}; {kind}" + (f", {scoring}" if scoring else "")
    return Row(
        call, design, partial(run, call, layout, kind, scoring, level), level, n_sets
    )


_COMMON = [
    ("shuffled", "4 folds"),
    ("unbalanced", "contiguous"),
    ("multiclass", "4 folds"),
    ("blocked", "listed"),
    ("blocked", "shuffle splits"),
]
ROWS = [
    *(row("decode", *design, level=0.05) for design in _COMMON),
    row("decode", "shuffled", "listed, overlapping", "accuracy"),
    row("decode", "unbalanced", "4 folds", "accuracy"),
    row("decode", "blocked", "contiguous", "accuracy"),
    row("decode", "blocked", "leave one out"),
    row("decode", "long and short blocks", "4 folds"),
    row("decode", "nearly blocked", "4 folds"),
    row("decode, regressor", "regression", "contiguous"),
    row("decode, regressor", "blocked regression", "4 folds"),
    *(row(call, *design) for call in list(CALLS)[2:6] for design in _COMMON),
    row("decode_wi", "shuffled", "leave one out", "accuracy"),
    row("decode, regressor", "regression", "leave one out"),
    row("decode_wi", "runs", "leave one out"),
    row("decode, lda, 2 repeats", "unbalanced", "4 folds"),
    row("decode, lda, 2 repeats", "blocked", "4 folds"),
]
