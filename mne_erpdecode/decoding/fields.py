"""From the predictions for whole epochs to the fields of a ``Decoding``."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.checks import Array
from ..core.labels import Labels
from ..core.runner import Prediction
from ..resampling.permutations import Permutations
from ..resampling.scores import pool
from ..results.design_text import design_settings
from ..stats.permutation import p_value


def decoding_fields(
    permutations: Permutations, predictions: list[Prediction], null_scores: Array
) -> dict[str, Any]:
    """Give what every whole-epoch result holds."""
    design = permutations.design
    (score, fold_scores), classes = design.scores_of(predictions), design.labels.classes
    sizes = [len(train.rows) for repeat in design.observed for train, _ in repeat]
    settings = {
        "n_repeats": design.n_repeats,
        "training_sizes": [min(sizes), max(sizes)],
    }
    return {
        "score": score,
        "fold_scores": fold_scores,
        "scoring": design.scorer.name,
        "chance": design.chance,
        "classes": classes,
        "null_scores": null_scores,
        "p_value": float(p_value(score, null_scores)) if permutations.n else None,
        "settings": design_settings(permutations) | settings,
    } | _per_trial(replace(design.test_labels, classes=classes), predictions)


def _per_trial(labels: Labels, predictions: list[Prediction]) -> dict[str, Array]:
    """Put predictions in epoch order, merging those of a trial tested repeatedly."""
    pooled = pool(predictions)
    fold = np.repeat(np.arange(len(predictions)), [len(p.test) for p in predictions])
    tested, first, inverse, count = np.unique(
        pooled.test, return_index=True, return_inverse=True, return_counts=True
    )

    def mean(values: Array) -> Array:
        total = np.zeros((len(tested), *values.shape[1:]))
        np.add.at(total, inverse, values)
        return (total.T / count).T

    y_true, y_pred, decision = (
        labels.y[tested],
        mean(pooled.predicted),
        mean(pooled.decision),
    )
    if labels.classes:
        names = labels.names
        votes = mean(np.eye(len(names))[pooled.predicted])
        # Among the classes with most votes, the mean evidence decides.
        evidence = np.c_[-decision, decision] if decision.ndim == 1 else decision
        has_most = votes == votes.max(axis=1, keepdims=True)
        winners = np.lexsort((-evidence, ~has_most))[:, 0]
        y_true, y_pred = names[y_true], names[winners]
    return {
        "y_true": y_true,
        "y_pred": y_pred,
        "decision": decision,
        "epoch_index": labels.rows[tested],
        "fold": fold[first],
    }
