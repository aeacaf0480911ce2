"""Choice of the number of maps by inner cross-validation."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from ..core.checks import Array
from ..core.linalg import to_decision
from ..core.parallel import chunks, one_blas_thread, run_tasks
from ..core.runner import Fold
from ..resampling.folds import averaging_sets
from ..resampling.scores import roc_auc
from ..results.codec import storable
from . import evidence
from .mixture import Mixture


@storable("MicrostateModel")
@dataclass
class Model:
    """One mixture per class, its map at each latency, and the latencies that count."""

    mixtures: list[Mixture]
    choices: list[Array]  #: for each class, the number of its map at each latency
    used: Array  #: the latencies that decisions rest on
    met: Array  #: the latencies that meet the Bayes-factor rule

    _saved: ClassVar[tuple[str, ...]] = ("mixtures", "choices", "used", "met")

    def log_likelihoods(self, maps: Array, jitter: int) -> Array:
        """Give (classes, trials, times) log densities under each latency's map."""
        chosen = evidence.chosen_coefficients(self.mixtures, self.choices)
        parts = [
            evidence.log_likelihoods(evidence.expand(maps[rows]), chosen, jitter)
            for rows in chunks(len(maps), 2**19 / maps[0].size)
        ]
        return np.concatenate(parts, axis=1)

    def scores(self, maps: Array, jitter: int) -> Array:
        """Give (trials, classes) sums of log densities, whose differences are Eq. 9."""
        return (self.log_likelihoods(maps, jitter) @ self.used.astype(float)).T

    def reordered(self, order: Array) -> "Model":
        """Give the same model with its classes in another order."""
        mixtures = [self.mixtures[i] for i in order]
        return Model(mixtures, [self.choices[i] for i in order], self.used, self.met)


@dataclass
class Candidates:
    """A model for each candidate of ``n_maps``, sharing mixtures where they can."""

    mixtures: list[Mixture]
    choices: list[Array]
    index: Array  #: (candidates, classes) positions in those lists
    used: Array  #: (candidates, times)
    met: Array

    def __getitem__(self, i: int) -> Model:
        used, met = self.used[i].copy(), self.met[i].copy()
        return Model(self.mixtures, self.choices, used, met).reordered(self.index[i])

    def decisions(self, maps: Array, jitter: int) -> Array:
        """Give each candidate's decisions, with trials along axis 1."""
        chosen = evidence.chosen_coefficients(self.mixtures, self.choices)
        likelihoods = evidence.log_likelihoods(evidence.expand(maps), chosen, jitter)
        sums = likelihoods @ self.used.T.astype(float)  # (models, trials, candidates)
        class_sums = sums[self.index, :, np.arange(len(self.index))[:, None]]
        return to_decision(class_sums.transpose(0, 2, 1))


class Training(NamedTuple):
    """Labelled trials, as they were recorded and as topographies."""

    data: Array
    maps: Array
    y: Array


def _auc(truth: Array, decision: Array) -> Array:
    if decision.ndim == 2:
        return roc_auc(truth == 1, decision)
    classes = range(decision.shape[2])
    return np.mean([roc_auc(truth == k, decision[..., k]) for k in classes], axis=0)


@dataclass
class Trainer:
    """Fits and scores models. It holds every option but the number of maps."""

    types: Array
    rule: evidence.Rule
    jitter: int
    is_fitted_on_erp: bool
    n_average: int
    seed: int

    def fit(self, trials: Training, rows: Array, candidates: Array) -> Candidates:
        """Fit a model for each candidate number of maps on some of the trials."""
        mixtures: list[Mixture] = []
        designs, choices, index = [], [], np.empty_like(candidates)
        for k, column in enumerate(candidates.T):
            class_rows = rows[trials.y[rows] == k]
            if self.is_fitted_on_erp:
                erp = trials.data[class_rows].mean(axis=0, keepdims=True)
                designs.append(evidence.expand(evidence.topographies(erp, self.types)))
            else:
                designs.append(evidence.expand(trials.maps[class_rows]))
            sizes, position = np.unique(column, return_inverse=True)
            index[:, k] = len(mixtures) + position
            fitted = evidence.fit_class(designs[-1], sizes.tolist(), self.seed)
            mixtures += fitted[0]
            choices += fitted[1]
        chosen = evidence.chosen_coefficients(mixtures, choices)
        likelihoods = [evidence.log_likelihoods(design, chosen) for design in designs]
        return Candidates(mixtures, choices, index, *self.rule(likelihoods, index))

    def _score_split(
        self, trials: Training, candidates: Array, fold: Fold
    ) -> tuple[Candidates, Array, Array]:
        """Give one split's models, its test labels, and the decisions on those."""
        train, test = fold
        with one_blas_thread:
            models = self.fit(trials, train, candidates)
            test_maps, truth = trials.maps[test], trials.y[test]
            if self.n_average > 1:
                counts = np.unique(truth, return_counts=True)[1]
                size = min(self.n_average, counts.min())
                rng = np.random.default_rng(self.seed)
                sets = test[averaging_sets(truth, size, rng)]
                averages = trials.data[sets].mean(axis=1)
                test_maps = evidence.topographies(averages, self.types)
                truth = trials.y[sets[:, 0]]
            return models, truth, models.decisions(test_maps, self.jitter)

    def search(
        self, trials: Training, candidates: Array, folds: list[Fold], n_jobs: int | None
    ) -> tuple[Array, int, list[Model]]:
        """Give each candidate's mean AUC, the best one, and its model of each split."""
        work = partial(self._score_split, trials, candidates)
        if n_jobs == 1:  # as inside an outer fold, which has a progress bar already
            outputs = list(map(work, folds))
        else:
            outputs = list(run_tasks(work, folds, n_jobs, "Microstates"))
        models, truths, decisions = zip(*outputs)
        if all(len(set(truth)) == candidates.shape[1] for truth in truths):
            aucs = np.mean(list(map(_auc, truths, decisions)), axis=0)
        else:  # a test set that lacks a class has no AUC, so pool them
            aucs = _auc(np.concatenate(truths), np.concatenate(decisions, axis=1))
        # Among equal AUCs, take the model with the fewest maps.
        best = int(np.lexsort((candidates.sum(axis=1), -aucs.round(12)))[0])
        return aucs, best, [split[best] for split in models]
