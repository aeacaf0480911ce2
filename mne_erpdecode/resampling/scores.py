"""Scores of out-of-fold predictions, for many windows or permutations at once."""

import re

import numpy as np
from scipy.stats import rankdata

from ..core.checks import Array, warn
from ..core.labels import Labels
from ..core.runner import Prediction
from ..core.types import Scoring
from ..exceptions import ValidityWarning
from .foreign_scores import ForeignScorer

SCORE_NAMES = {
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "roc_auc": "AUC",
    "peirce": "Peirce score",
    "fisher_z": "Fisher z",
    "circular": "Circular score",
}
_CHANCE = {"roc_auc": 0.5, "peirce": 0.0, "fisher_z": 0.0, "circular": 0.0}


def _ranks(values: Array) -> Array:
    """Rank along the last axis, from 1; ties share their mean rank."""
    n = values.shape[-1]
    flat = values.reshape(-1, n)
    order = flat.argsort(axis=1)
    order += np.arange(0, flat.size, n)[:, None]
    ranks = np.empty(flat.shape)
    ranks.ravel()[order] = np.arange(1.0, n + 1)
    ordered = flat.take(order)
    if (same := ordered[:, 1:] == ordered[:, :-1]).any():
        tied = same.any(axis=1)
        ranks[tied] = rankdata(flat[tied], axis=1)
    return ranks.reshape(values.shape)


def roc_auc(positive: Array, decision: Array) -> Array:
    """Give the area under the ROC curve along the last axis; ties count half."""
    n, n_positive = decision.shape[-1], positive.sum(axis=-1)
    wins = np.einsum("...n,...n->...", _ranks(decision), positive)
    wins = wins - n_positive * (n_positive + 1) / 2
    pairs = n_positive * (n - n_positive)
    return np.where(pairs > 0, wins / np.maximum(pairs, 1), 0.5)


def correlation(a: Array, b: Array) -> Array:
    """Give Pearson's r along the last axis, or 0 where a side is constant."""
    a, b = a - a[..., :1], b - b[..., :1]
    a, b = a - a.mean(-1, keepdims=True), b - b.mean(-1, keepdims=True)
    norm = np.linalg.norm(a, axis=-1) * np.linalg.norm(b, axis=-1)
    return (a * b).sum(axis=-1) / np.where(norm > 0, norm, 1)


def circular_score(true: Array, predicted: Array, centred: bool = False) -> Array:
    """Give the mean cosine of the error, less that of pairing the angles at random.

    Angles are complex numbers along the last axis. The score is 0 without information
    however they are distributed, and 1 for perfect predictions. ``centred`` ones point
    from the mean of the angles, not from the middle of the circle.
    """
    length = np.abs(predicted)
    true = true - true.mean(axis=-1, keepdims=True)
    agreement = (true.conj() * predicted).real / np.where(length > 0, length, 1)
    spread = (np.abs(true) ** (1 if centred else 2)).mean(axis=-1)
    return agreement.mean(axis=-1) / np.where(spread > 1e-12, spread, np.inf)


class Scorer:
    """A score, by name or as a scikit-learn scorer."""

    def __init__(self, scoring: Scoring | None, labels: Labels) -> None:
        self.labels, self.classes = labels, labels.classes
        n_classes = len(self.classes)
        if scoring is None:
            scoring = "balanced_accuracy" if n_classes else "fisher_z"
        self.name = scoring if isinstance(scoring, str) else _describe(scoring)
        self.is_built_in = isinstance(scoring, str) and scoring in SCORE_NAMES
        if (self.name == "circular") != (labels.period is not None):
            raise ValueError(
                "period= and scoring='circular' go together: use decode_sliding with "
                "period=, and leave scoring out."
            )
        if not self.is_built_in:
            self._foreign = ForeignScorer(scoring, labels, list(SCORE_NAMES))
        elif not n_classes and self.name not in ("fisher_z", "circular"):
            raise ValueError(
                f"scoring={self.name!r} needs classes. For regression use 'fisher_z'."
            )
        elif n_classes > 2 and self.name == "fisher_z":
            raise ValueError("scoring='fisher_z' needs regression or two classes.")
        #: The chance level, where theory gives it.
        self.chance = _CHANCE.get(self.name)
        if self.name == "balanced_accuracy":
            self.chance = 1 / n_classes
        self.ignores_class_sizes = self.chance is not None

    @property
    def counts_hits(self) -> bool:
        """Whether only the predicted classes matter, not the order of the decisions."""
        return self.name in ("accuracy", "balanced_accuracy", "peirce")

    def accuracy_by_chance(self, tested: Array, symmetric: bool) -> float | None:
        """Give an accuracy's chance level, if these class counts give it one."""
        is_balanced = self.name == "balanced_accuracy"
        if symmetric or not np.ptp(tested) or (is_balanced and tested.all()):
            return 1 / len(tested)
        if is_balanced:
            warn(
                f"No trial of the class {self.classes[tested.argmin()]!r} is tested, "
                "so the score can exceed chance without an effect. Use folds that test "
                "every class, or compare with the permutation null.",
                ValidityWarning,
            )
            return None
        if all(n.max() >= 2 * n.min() for n in (tested, np.bincount(self.labels.y))):
            warn(
                f"The classes are imbalanced ({self.labels.describe()}), so chance "
                f"accuracy is not 1/{len(tested)}. Use scoring='balanced_accuracy' or "
                "'roc_auc', or compare with the permutation null.",
                ValidityWarning,
            )
        return None

    def __call__(self, y: Array, prediction: Prediction) -> Array:
        """Score one test set. ``y`` labels all trials, along its last axis."""
        y = y[..., prediction.test]
        predicted, decision = prediction.predicted, prediction.decision
        codes = range(len(self.classes))
        if not self.is_built_in:
            return self._foreign(y, predicted, decision, prediction.proba)
        if self.name == "circular":
            angles = self.labels.on_circle(y)
            return circular_score(angles, decision, prediction.centred)
        if self.name == "accuracy":
            return (predicted == y).mean(axis=-1)
        if self.name == "fisher_z":
            return np.arctanh(np.clip(correlation(y, decision), -1 + 1e-9, 1 - 1e-9))
        if self.name == "roc_auc":
            if len(codes) == 2:
                return roc_auc(y == 1, decision)
            # A class that this test set lacks has no curve.
            present = [(y == k).any(axis=-1) for k in codes]
            areas = (roc_auc(y == k, decision[..., k]) * present[k] for k in codes)
            return np.asarray(sum(areas) / sum(present))
        return self._score_hits(y, predicted)

    def _score_hits(self, y: Array, predicted: Array) -> Array:
        """Give the balanced accuracy, or Peirce's score."""
        codes = range(len(self.classes))
        if len(codes) == 2:  # hits less false alarms, in one pass over the predictions
            counts = y.sum(axis=-1, keepdims=True)
            has_both_classes = (counts > 0) & (counts < y.shape[-1])
            if has_both_classes.all():
                weights = np.where(y == 1, 1 / counts, 1 / (counts - y.shape[-1]))
                peirce = np.einsum("...n,...n->...", weights, predicted)
                return peirce if self.name == "peirce" else (1 + peirce) / 2
        share = [(y == k).mean(axis=-1) for k in codes]
        hits = [((y == k) & (predicted == k)).mean(axis=-1) for k in codes]
        if self.name == "balanced_accuracy":
            recalls = sum(h / np.where(s > 0, s, 1) for h, s in zip(hits, share))
            return np.asarray(recalls / sum(s > 0 for s in share))
        # Peirce's score for any number of classes; for two, hits minus false alarms.
        expected = sum(s * (predicted == k).mean(axis=-1) for k, s in zip(codes, share))
        max_gain = 1 - sum(s**2 for s in share)
        return np.asarray((sum(hits) - expected) / np.where(max_gain > 0, max_gain, 1))


def _describe(scorer: object) -> str:
    """Name a scorer without a memory address, which would differ between subjects."""
    return re.sub(r" at 0x\w+", "", repr(scorer))


def pool(predictions: list[Prediction]) -> Prediction:
    """Join the predictions for several test sets."""
    axis = predictions[0].predicted.ndim - 1
    probas = [p.proba for p in predictions if p.proba is not None]
    return Prediction(
        np.concatenate([p.test for p in predictions]),
        np.concatenate([p.predicted for p in predictions], axis=axis),
        np.concatenate([p.decision for p in predictions], axis=axis),
        np.concatenate(probas, axis=axis) if probas else None,
        centred=predictions[0].centred,
    )
