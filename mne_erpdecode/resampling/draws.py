"""Training sets of given sizes, drawn at random; the other trials are the test set."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.checks import Array
from ..core.labels import Labels
from ..core.parallel import chunks
from .balancing import class_table


class Draw(NamedTuple):
    """Positions of trials, in rising order."""

    train: Array
    test: Array
    balanced: Array  #: the training trials, sub-sampled to equal classes


@dataclass
class Draws:
    """A run of draws, which are made only as they are needed.

    With groups, the training trials come from as few random groups as it takes, and
    only the other groups are tested.
    """

    labels: Labels
    order: list[int]  #: the class of each column of ``sizes``
    sizes: Array  #: training trials as (sizes, classes)
    n_draws: int  #: per size
    seed: int
    numbers: range
    rng: np.random.Generator  #: as it stands before the first of ``numbers``

    def __iter__(self) -> Iterator[Draw]:
        rng, y = deepcopy(self.rng), self.labels.y
        for number in self.numbers:
            train, test = self._draw(number, rng)
            sampler = np.random.default_rng([self.seed, 2, number])
            members = [train[y[train] == k] for k in self.order]
            fewest = min(map(len, members))
            chosen = [sampler.choice(rows, fewest, replace=False) for rows in members]
            yield Draw(train, test, np.sort(np.concatenate(chosen)))

    def _draw(self, number: int, rng: np.random.Generator) -> tuple[Array, Array]:
        y, size = self.labels.y, self.sizes[number // self.n_draws]
        grouped = self.labels.groups is not None
        pool = self._groups(size, rng) if grouped else np.ones(len(y), dtype=bool)
        train = np.zeros(len(y), dtype=bool)
        for k, n in zip(self.order, size):
            train[rng.choice(np.flatnonzero(pool & (y == k)), n, replace=False)] = True
        return np.flatnonzero(train), np.flatnonzero(~pool if grouped else ~train)

    def _groups(self, size: Array, rng: np.random.Generator) -> Array:
        """Choose groups with enough training trials, leaving each class a test."""
        counts = group_counts(self.labels)[:, self.order]
        for _ in range(1000):
            order = rng.permutation(len(counts))
            short = counts[order].cumsum(axis=0) - counts[order] < size
            taken = order[(short & (counts[order] > 0)).any(axis=1)]
            if (counts[taken].sum(axis=0) < counts.sum(axis=0)).all():
                return np.isin(np.asarray(self.labels.groups), taken)
        raise ValueError(
            f"Groups that hold {size.tolist()} training trials leave no group to test "
            f"each class; there are {self.labels.describe()} in {len(counts)} groups. "
            "Pass smaller sizes, or smaller groups."
        )


def group_counts(labels: Labels) -> Array:
    """Count the trials as (groups, classes); without groups each trial is one."""
    groups = np.arange(len(labels.y)) if labels.groups is None else labels.groups
    return class_table(labels.y, groups, len(labels.classes))


def plan_draws(
    labels: Labels, order: list[int], sizes: Array, n_draws: int, seed: int
) -> list[Draws]:
    """Cut all draws, size by size, into runs that workers can make on their own."""
    rng, runs, total = np.random.default_rng(seed), [], len(sizes) * n_draws
    for span in chunks(total, np.ceil(total / 32)):
        numbers = range(total)[span]
        runs.append(Draws(labels, order, sizes, n_draws, seed, numbers, deepcopy(rng)))
        for number in numbers:  # moves the generator on, and fails before any fit
            runs[-1]._draw(number, rng)
    return runs
