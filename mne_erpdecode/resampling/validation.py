"""Cross-validation of a whole-epoch model, and its permutation test."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from ..core.checks import Array, check_int, check_size, warn_unused
from ..core.estimator import TrialClassifier
from ..core.labels import Labels
from ..core.parallel import chunks, one_blas_thread, run_tasks
from ..core.runner import Fold, Prediction, Runner
from ..core.trials import Trials, channel_types, type_scales
from ..core.types import CV, ExchangeName, Scoring
from ..stats.permutation import p_value
from .design import Design
from .estimators import fitted, predict_with
from .permutations import Permutations
from .repeat import Repeat
from .scores import pool

_N_TASKS = 32


@dataclass
class Refit(Runner):
    """The plain runner: a fresh copy of the estimator in every fold."""

    estimator: BaseEstimator
    trials: Trials
    scale: bool = True
    groups: Array | None = None
    #: Makes a fold's ``extra`` from its model, and its training trials and labels.
    inspect: Callable[[BaseEstimator, Array, Array, Array], object] | None = None

    def __call__(self, y: Array, folds: Sequence[Fold]) -> list[Prediction]:
        """Fit and predict each fold."""
        return [self._fold(y, train, test) for train, test in folds]

    def _fold(self, y: Array, train: Array, test: Array) -> Prediction:
        known, new = self.trials[train], self.trials[test]
        groups = None if self.groups is None else self.groups[train]
        if isinstance(self.estimator, TrialClassifier):
            return predict_with(
                fitted(self.estimator, known, y[train], groups), new, test
            )
        scales = np.ones((known.data.shape[1], 1))
        if self.scale:
            scales = type_scales(known.data, channel_types(known.info))[:, None]
        model = fitted(self.estimator, known.data / scales, y[train], groups)
        prediction = predict_with(model, new.data / scales, test)
        if self.inspect is not None:
            prediction.extra = self.inspect(model, known.data, scales, y[train])
        return prediction


def cross_validate(
    runner: Runner,
    labels: Labels,
    *,
    cv: CV,
    scoring: Scoring,
    n_permutations: int,
    seed: int,
    n_jobs: int | None,
    exchange: ExchangeName = "free",
    even_handed: bool = False,
    split_folds: bool = True,
    observer: Runner | None = None,
    test_labels: Labels | None = None,
) -> tuple[dict[str, Any], list[Prediction]]:
    """Score a runner; return the fields of a ``Decoding`` and each fold's output.

    ``split_folds=False`` hands the runner all folds in one call. ``observer`` takes
    its place for the true labels, to keep more of each fold. With ``test_labels``, the
    runner has those trials after the others.
    """
    check_int("n_permutations", n_permutations, 0)
    check_size(8 * n_permutations, "The permutations", "Lower n_permutations.")
    if not n_permutations:
        warn_unused(cross_validate, "without n_permutations", exchange=exchange)
    design = Design(
        labels,
        test_labels=test_labels,
        cv=cv,
        seed=seed,
        scoring=scoring,
        exchange=exchange,
        even_handed=even_handed,
    )
    test = Permutations.of(design, n_permutations)
    if design.transfer:
        predictions, null = _transfer(observer or runner, test)
    else:
        predictions, null = _folds(
            observer or runner, runner, test, split_folds, n_jobs
        )
    fold_scores = design.observed[0].fold_scores(design.scorer, predictions)
    score = float(fold_scores.mean())
    fields = {
        "score": score,
        "fold_scores": fold_scores,
        "scoring": design.scorer.name,
        "chance": design.chance,
        "classes": labels.classes,
        "null_scores": null,
        "p_value": float(p_value(score, null)) if n_permutations else None,
        "settings": test.record(),
    }
    return fields | _per_trial(
        replace(design.test_labels, classes=labels.classes), predictions
    ), predictions


def _folds(
    observer: Runner,
    runner: Runner,
    test: Permutations,
    split_folds: bool,
    n_jobs: int | None,
) -> tuple[list[Prediction], Array]:
    """Give the predictions for the true labels, and the scores of permuted ones."""
    n_folds = len(test.design.folds)
    parts = chunks(n_folds, -(-n_folds // _N_TASKS) if split_folds else n_folds)
    size = test.shared * runner.batch_size or -(-test.n // _N_TASKS)
    indices = np.arange(test.n)
    tasks = [*parts, *(indices[rows] for rows in chunks(test.n, size))]
    work = partial(_run, observer, runner, test)
    outputs = list(run_tasks(work, tasks, n_jobs if len(tasks) > 1 else 1, "Decoding"))
    predictions = [item for output in outputs[: len(parts)] for item in output]
    null = np.array([item for output in outputs[len(parts) :] for item in output])
    return predictions, null


def _transfer(runner: Runner, test: Permutations) -> tuple[list[Prediction], Array]:
    """Likewise for a separate test set, whose predictions no permutation changes."""
    design, n = test.design, len(test.design.labels.y)
    (train, rows), y = design.folds[0], np.r_[design.labels.y, design.test_labels.y]
    (own,) = runner(y, [(train, rows + n)])
    own.test = own.test - n
    proba = None if own.proba is None else own.proba[None]
    once = Prediction(own.test, own.predicted[None], own.decision[None], proba)
    null = [
        repeat.mean_score(design.scorer, [once])
        for part in chunks(test.n, 2**20 / len(rows))
        for (repeat,) in test.repeats(np.arange(test.n)[part])
    ]
    return [own], np.concatenate([[], *null])


def _run(
    observer: Runner, runner: Runner, test: Permutations, task: slice | Array
) -> list[Any]:
    """Predict a slice of the folds, or score an array of permutation numbers."""
    design, batched = test.design, test.shared and runner.batch_size > 0
    with one_blas_thread:
        if isinstance(task, slice):
            return _predict(observer, design.labels.y, design.observed[0], task)
        scores = []
        for indices in [task] if batched else task[:, None]:
            ((repeat,),) = test.repeats(indices)
            Y = repeat.y.astype(design.labels.y.dtype)
            predictions = (
                runner.batch(Y, repeat.folds, repeat.pooled)
                if batched
                else _predict(runner, Y[0], repeat, slice(None))
            )
            scores += list(repeat.mean_score(design.scorer, predictions))
        return scores


def _predict(runner: Runner, y: Array, repeat: Repeat, part: slice) -> list[Prediction]:
    folds = repeat.folds[part]
    if not repeat.relative:
        return runner(y, folds)
    predictions = []
    for train, test in folds:
        (both,), n = runner(y, [(train, np.r_[test, train])]), len(test)
        own = Prediction(test, both.predicted[:n], both.decision[:n], extra=both.extra)
        predictions.append(own.relative_to(both.decision[n:]))
    return predictions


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

    y_true, y_pred = labels.y[tested], mean(pooled.predicted)
    if labels.classes:
        names = labels.names
        votes = mean(np.eye(len(names))[pooled.predicted])
        y_true, y_pred = names[y_true], names[votes.argmax(axis=1)]
    return {
        "y_true": y_true,
        "y_pred": y_pred,
        "decision": mean(pooled.decision),
        "epoch_index": labels.rows[tested],
        "fold": fold[first],
    }
