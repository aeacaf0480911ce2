"""The driver of every decoder: it shares out the work, and collects the scores."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ..core.checks import Array
from ..core.neighbourhoods import Neighbourhoods, Piece, WholeEpoch
from ..core.parallel import QUICKER, chunks, one_blas_thread, run_tasks
from ..core.problem import Problem
from ..core.runner import ModelTags, Prediction, Runner
from ..resampling.confounds import Removal
from ..resampling.permutations import Permutations
from .fold_loop import FoldLoop, Totals
from .model import Deconfounded, Features, Model

_CHUNK_VALUES = 2**18  # features handled at once; sized to stay in the CPU's cache
_BATCH_VALUES = 2**22  # predictions and weights that are held together
_N_TASKS = 32  # for work that has no natural size


@dataclass
class Outcome:
    """What the models gave. The neighbourhoods run along one flat axis."""

    scores: Array  #: (1 + permutations, neighbourhoods[, tested neighbourhoods])
    #: Of a whole epoch, each fold's prediction for the true labels, repeat by repeat.
    predictions: list[Prediction] = field(default_factory=list)
    #: Otherwise, the mean of the fits' summaries for each piece.
    maps: list[tuple[Piece, Array]] = field(default_factory=list)
    #: (trials, neighbourhoods[, tested neighbourhoods][, classes]), if they were kept
    decisions: Array | None = None

    def add(self, piece: Piece, totals: Totals) -> None:
        """Store a piece's results for the true labels."""
        self.scores[0, piece.numbers] = totals.scores
        self.maps.append((piece, np.divide(totals.maps, totals.n_models)))
        if (sums := totals.decisions) is not None:
            if self.decisions is None:
                shape = len(sums), self.scores.shape[1], *sums.shape[2:]
                self.decisions = np.empty(shape, sums.dtype)
            self.decisions[:, piece.numbers] = sums


class _Task(NamedTuple):
    piece: Piece
    folds: slice | None  #: those to fit for the true labels, if any
    batches: list[Array]  #: the numbers of the permutations, in sets for one fit
    repeat: int = 0  #: to which the folds of a whole epoch belong


def run(
    problem: Problem,
    permutations: Permutations,
    model: Model,
    neighbourhoods: Neighbourhoods | WholeEpoch,
    *,
    generalize: bool = False,
    keep_trials: bool = False,
    n_jobs: int | None = None,
    quicker: str = QUICKER,
) -> Outcome:
    """Score a model in every neighbourhood, for the true labels and each permutation.

    ``generalize`` tests each neighbourhood's models on all the others too.
    ``keep_trials`` adds up each trial's decisions over the folds that held it out.
    ``quicker`` is the advice that a long run gives.
    """
    design, tags, n = permutations.design, model.tags, len(neighbourhoods)
    is_whole_epoch = isinstance(neighbourhoods, WholeEpoch)
    removal = None if tags.removes_confounds else design.removal
    leave_one_out = (
        tags.leave_one_out
        and design.removal is None
        and not design.has_test_set
        and design.folds.leave_one_out
    )
    loop = FoldLoop(permutations, generalize, keep_trials, leave_one_out)
    tasks = _tasks(loop, tags, neighbourhoods)
    runner_of: Callable[[Piece], Runner]
    runner_of = _RunnerFactory(problem, model, neighbourhoods, removal, generalize)
    if is_whole_epoch:  # all tasks share one runner, so workers need no other data
        runner_of = partial(_same_runner, runner_of(tasks[0].piece))
    outputs = run_tasks(
        partial(_work, loop, runner_of, is_whole_epoch),
        tasks,
        n_jobs if len(tasks) > 1 else 1,
        "Decoding",
        prefer_threads=tags.vectorised,
        quicker=quicker,
    )
    shape = (n, n) if generalize else (n,)
    outcome = Outcome(np.empty((1 + permutations.n, *shape)))
    for (observed, nulls), (piece, _, batches, _) in zip(outputs, tasks):
        if isinstance(observed, Totals):
            outcome.add(piece, observed)
        else:
            outcome.predictions += observed
        for batch, scores in zip(batches, nulls):
            scores = scores[:, None] if is_whole_epoch else scores
            outcome.scores[np.ix_(1 + batch, piece.numbers)] = scores
    if is_whole_epoch:
        outcome.scores[0] = design.scores_of(outcome.predictions)[0]
    return outcome


class _RunnerFactory:
    """Makes a piece's features, and the model's runner for them."""

    def __init__(
        self,
        problem: Problem,
        model: Model,
        neighbourhoods: Neighbourhoods | WholeEpoch,
        removal: Removal | None,
        generalize: bool,
    ) -> None:
        self.model, self.neighbourhoods, self.removal = model, neighbourhoods, removal
        self.data = problem.trials.data
        self.test_data = None if problem.test_set is None else problem.test_set.data
        #: To generalise, the ``X_test`` and ``X_known`` of every piece.
        self.all_windows: tuple[Array, Array] | None = None
        if generalize:
            tested = self.data if self.test_data is None else self.test_data
            X_test = X_known = neighbourhoods.features(tested, slice(None))
            if self.test_data is not None and removal is not None:
                X_known = neighbourhoods.features(self.data, slice(None))
            self.all_windows = X_test, X_known

    def __call__(self, piece: Piece) -> Runner:
        X = X_test = X_known = self.neighbourhoods.features(self.data, piece.sheets)
        if self.all_windows is not None:
            X_test, X_known = self.all_windows
        elif self.test_data is not None:
            X_test = self.neighbourhoods.features(self.test_data, piece.sheets)
        generalize = self.all_windows is not None
        features = Features(X, X_test, X_known, piece.members, generalize)
        if self.removal is None:
            return self.model.runner(features)
        return Deconfounded(self.model, features, self.removal)


def _same_runner(runner: Runner, piece: Piece) -> Runner:
    return runner


def _work(
    loop: FoldLoop, runner_of: Callable[[Piece], Runner], is_whole: bool, task: _Task
) -> tuple[Totals | list[Prediction], list[Array]]:
    """Give a task's outcome for the true labels, and each batch's scores."""
    runner = loop.start(runner_of(task.piece))
    observed: Totals | list[Prediction] = []
    with one_blas_thread:
        if task.folds is not None and is_whole:
            observed = loop.predictions(runner, task.repeat, task.folds)
        elif task.folds is not None:
            observed = loop.totals(runner)
        return observed, [loop.null_scores(runner, batch) for batch in task.batches]


def _tasks(
    loop: FoldLoop, tags: ModelTags, neighbourhoods: Neighbourhoods | WholeEpoch
) -> list[_Task]:
    """Cut the work into tasks of bounded memory, true labels first."""
    permutations, design = loop.permutations, loop.permutations.design
    n_trials, n_tested = len(design.labels.y), design.n_tested
    size = neighbourhoods.n_features
    n_outputs = tags.n_outputs * (len(neighbourhoods) if loop.generalize else 1)
    n_stored = len(design.test_labels.y) if loop.keep_trials else n_tested
    max_size = _BATCH_VALUES / (n_stored * n_outputs + n_trials * size)
    if not tags.vectorised:
        max_size = min(max_size, _CHUNK_VALUES / max(n_trials * size, 1))
    pieces = neighbourhoods.pieces(_CHUNK_VALUES / n_trials, max_size)

    largest = max(len(piece.numbers) for piece in pieces)
    per_labelling = largest * (4 * n_tested * n_outputs + 3 * size * tags.n_outputs)
    max_batch = _BATCH_VALUES / (per_labelling + 2 * n_trials)
    numbers = np.arange(permutations.n)

    def cut(size: float) -> list[Array]:
        return [numbers[span] for span in chunks(permutations.n, size)]

    if design.has_test_set:  # no permutation changes the models, so fit them once
        return [_Task(piece, slice(None), cut(max_batch)) for piece in pieces]
    if permutations.shared and tags.max_labellings > 1:
        groups = [[batch] for batch in cut(min(max_batch, tags.max_labellings))]
    else:
        groups = [list(span[:, None]) for span in cut(np.ceil(len(numbers) / _N_TASKS))]
    tasks = [_Task(piece, slice(None), []) for piece in pieces]
    if isinstance(neighbourhoods, WholeEpoch):
        n_folds = len(design.folds)
        n_together = n_folds if loop.leave_one_out else np.ceil(n_folds / _N_TASKS)
        tasks = [
            _Task(pieces[0], folds, [], number)
            for number, repeat in enumerate(design.observed)
            for folds in chunks(len(repeat.folds), n_together)
        ]
    return tasks + [
        _Task(piece, None, group) for group, piece in product(groups, pieces)
    ]
