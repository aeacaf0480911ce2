"""Choice of the number of maps by inner cross-validation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import StratifiedKFold

from ..core.checks import Array
from ..core.folds import Fold, averaging_sets
from ..core.scores import roc_auc, to_decision
from . import evidence
from .mixture import Mixture


@dataclass
class Trainer:
    """Everything between raw trials and decisions, apart from the number of maps."""

    types: Array
    rule: evidence.Rule
    jitter: int
    from_average: bool
    n_average: int
    seed: int

    def training_maps(self, data: Array, maps: Array, y: Array, rows: Array) -> Any:
        """Give the topographies and labels to fit on: trials, or each class's ERP."""
        if not self.from_average:
            return maps[rows], y[rows]
        classes = np.arange(y.max() + 1)
        erps = np.array([data[rows[y[rows] == k]].mean(axis=0) for k in classes])
        return evidence.topographies(erps, self.types), classes

    def fit(
        self, maps: Array, y: Array, sizes: list[list[int]]
    ) -> tuple[list[list[Mixture]], list[list[Array]], list[Array]]:
        """Give each class's mixtures, chosen maps and their coefficients."""
        fits = [
            evidence.fit_class(maps[y == k], own, self.seed) for k, own in enumerate(sizes)
        ]
        chosen = [evidence.chosen_coefficients(*fit) for fit in fits]
        return [fit[0] for fit in fits], [fit[1] for fit in fits], chosen

    def evaluate(
        self, data: Array, maps: Array, y: Array, candidates: Array, fold: Fold
    ) -> tuple[Array, Array]:
        """Give each candidate's AUC in one split, and the latencies meeting the rule.

        Each (class, size) is fitted once, and serves every candidate that has it.
        """
        train, test = fold
        sizes = [sorted(set(column.tolist())) for column in candidates.T]
        known, labels = self.training_maps(data, maps, y, train)
        chosen = self.fit(known, labels, sizes)[2]
        new, truth = maps[test], y[test]
        if self.n_average > 1:
            rng = np.random.default_rng(self.seed)
            size = min(self.n_average, np.bincount(truth).min())
            sets = test[averaging_sets(truth, size, rng)]
            new = evidence.topographies(data[sets].mean(axis=1), self.types)
            truth = y[sets[:, 0]]
        on_train = [evidence.log_likelihoods(known, c) for c in chosen]
        on_test = [evidence.log_likelihoods(new, c, self.jitter) for c in chosen]
        sums, meeting = [], []
        for candidate in candidates:
            index = [own.index(size) for own, size in zip(sizes, candidate)]
            used, met = self.rule([ll[i] for ll, i in zip(on_train, index)], labels)
            sums.append([ll[i] @ used.astype(float) for ll, i in zip(on_test, index)])
            meeting.append(met)
        decision = to_decision(np.transpose(sums, (0, 2, 1)))
        if len(sizes) == 2:
            return roc_auc(truth == 1, decision), np.array(meeting)
        each = [roc_auc(truth == k, decision[..., k]) for k in range(len(sizes))]
        return np.mean(each, axis=0), np.array(meeting)

    def search(
        self, data: Array, maps: Array, y: Array, candidates: Array, n_splits: int
    ) -> tuple[Array, Array]:
        """Give each candidate's mean AUC, and how often each latency met the rule."""
        n_splits = min(n_splits, np.bincount(y).min())
        splitter = StratifiedKFold(n_splits, shuffle=True, random_state=self.seed)
        outcomes = [
            self.evaluate(data, maps, y, candidates, fold) for fold in splitter.split(y, y)
        ]
        aucs, meeting = zip(*outcomes)
        return np.mean(aucs, axis=0), np.mean(meeting, axis=0)
