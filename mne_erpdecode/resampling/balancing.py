"""Dropping trials, so that a classifier cannot learn from the sizes of the classes."""

from dataclasses import dataclass

import numpy as np
from sklearn.utils.validation import has_fit_parameter

from ..core.checks import Array
from ..core.types import Estimator
from .cells import combine
from .folds import Folds


def rank_within(cells: Array) -> Array:
    """Count, for each item, the earlier items of the same cell."""
    order = np.argsort(cells, kind="stable")
    rank = np.empty(len(cells), dtype=int)
    rank[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    return rank


def _choose(
    cells: Array, limits: Array, strata: Array, rng: np.random.Generator
) -> Array:
    """Keep ``limits[cell]`` random items of each cell, spread over the ``strata``."""
    order = rng.permutation(len(cells))
    turn = rank_within(strata[order] * len(limits) + cells[order])
    order = order[np.argsort(turn, kind="stable")]
    keep = np.empty(len(cells), dtype=bool)
    keep[order] = rank_within(cells[order]) < limits[cells[order]]
    return keep


def class_table(y: Array, groups: Array, n_classes: int) -> Array:
    """Count the trials of each (group, class)."""
    size = (groups.max() + 1) * n_classes
    return np.bincount(groups * n_classes + y, minlength=size).reshape(-1, n_classes)


def equal_classes(
    y: Array,
    n_classes: int,
    groups: Array | None,
    strata: Array,
    rng: np.random.Generator,
    max_per_class: int | None = None,
) -> Array:
    """Choose equally many trials of each class, within groups if each has them all.

    Trials are taken from each of the ``strata``, such as folds, in turn, so that these
    stay stratified. No class keeps more than ``max_per_class``.
    """
    if groups is None or not class_table(y, groups, n_classes).all():
        groups = np.zeros(len(y), dtype=int)
    fewest = class_table(y, groups, n_classes).min(axis=1).clip(0, max_per_class)
    return _choose(groups * n_classes + y, fewest.repeat(n_classes), strata, rng)


def equal_averages(
    y: Array, n_classes: int, groups: Array, strata: Array, rng: np.random.Generator
) -> Array:
    """Choose trials so that classes have equal numbers of averages and of trials."""
    if class_table(y, groups, n_classes).all():
        return equal_classes(y, n_classes, groups, strata, rng)
    cells = combine(groups, y)
    first = np.unique(cells, return_index=True)[1]
    keep = equal_classes(y[first], n_classes, None, strata[first], rng)[cells]
    keep[keep] = equal_classes(y[keep], n_classes, None, cells[keep], rng)
    return keep


def _common_ratio(counts: Array, equal: bool) -> Array:
    """Reduce (folds, classes) counts so that all folds have the same class ratio."""
    if equal:
        return counts.min(axis=1, keepdims=True).repeat(counts.shape[1], axis=1)
    total = counts.sum(axis=1, keepdims=True)
    return np.rint((counts / total).min(axis=0) * total).astype(int).clip(1)


def trim_training(
    y: Array,
    n_classes: int,
    folds: Folds,
    blocks: Array | None,
    equal: bool,
    rng: np.random.Generator,
) -> Folds:
    """Trim all training sets to the same class ratio, or to ``equal`` classes.

    Otherwise a class is rare in training whenever it is held out, and the model is
    biased against it. Whole ``blocks`` are dropped first, because a class that was
    learnt from more blocks also lies nearer to any new block.
    """
    trains = [train for train, _ in folds]
    if blocks is not None:
        label = class_table(y, blocks, n_classes).argmax(axis=1)
        present = [np.unique(blocks[train]) for train in trains]
        counts = np.array([np.bincount(label[p], minlength=n_classes) for p in present])
        for i, limit in enumerate(_common_ratio(counts, False)):
            candidates = present[i]
            chosen = candidates[_choose(label[candidates], limit, 0 * candidates, rng)]
            trains[i] = trains[i][np.isin(blocks[trains[i]], chosen)]
    limits = _common_ratio(folds.trained_on(trains).train_counts(y, n_classes), equal)
    strata = np.zeros(len(y), dtype=int) if blocks is None else blocks
    trimmed = folds.trained_on(
        train[_choose(y[train], limit, strata[train], rng)]
        for train, limit in zip(trains, limits)
    )
    return trimmed if trimmed.trainable(y, n_classes) else folds


@dataclass(frozen=True)
class Balancing:
    """Which trials are left out, so that class sizes carry no information."""

    n_classes: int
    seed: int
    equal: bool  #: whether the classes are made equal
    by_group: bool  #: whether it is their group averages that count
    blocks: Array | None  #: each trial's group, if each group holds one label
    trims_training: bool = False  #: whether training sets are trimmed to one ratio
    trims_to_equal: bool = False  #: whether that ratio is 1, even unless ``equal``
    max_per_class: int | None = None  #: applies only if there are ``blocks``

    def keep_mask(
        self, y: Array, groups: Array | None, tests: list[Array], repeat: int
    ) -> Array:
        """Mark the trials that stay, as evenly as possible in all ``tests``."""
        if not self.equal:
            return np.ones(len(y), dtype=bool)
        strata = np.zeros(len(y), dtype=int)
        for i, test in enumerate(tests):
            strata[test] = i
        rng = np.random.default_rng([self.seed, 2, repeat])
        if self.by_group:
            assert groups is not None
            return equal_averages(y, self.n_classes, groups, strata, rng)
        if self.blocks is None:
            return equal_classes(y, self.n_classes, groups, strata, rng)
        return equal_classes(y, self.n_classes, None, strata, rng, self.max_per_class)

    def folds(self, y: Array, drawn: Folds, keep: Array, repeat: int) -> Folds:
        """Give the folds of the trials that stay, with training sets trimmed."""
        folds = drawn
        if not keep.all():
            folds = drawn.restricted_to(keep)
            if not folds.trainable(y, self.n_classes):  # a class must not vanish
                folds = folds.trained_on(train for train, _ in drawn)
        if not self.trims_training:
            return folds
        rng = np.random.default_rng([self.seed, 4, repeat])
        equal = self.equal or self.trims_to_equal
        return trim_training(y, self.n_classes, folds, self.blocks, equal, rng)


def fixed_priors(y: Array, equal: bool) -> Array:
    """Give each class its share of all trials, or an ``equal`` one."""
    counts = np.ones(y.max() + 1) if equal else np.bincount(y)
    return counts / counts.sum()


def class_weights(Y: Array, priors: Array) -> Array:
    """Weigh (..., trials) labels so that the classes count as ``priors``; mean 1."""
    counts = (Y[..., None] == np.arange(len(priors))).sum(axis=-2)
    return np.take_along_axis(priors * Y.shape[-1] / counts, Y.astype(int), axis=-1)


def weighted_fit(
    estimator: Estimator, y: Array, priors: Array
) -> tuple[Array, dict[str, Array]]:
    """Give the rows and the arguments of a fit in which classes count as ``priors``.

    An estimator that takes no weights gets evenly spread trials in that ratio.
    """
    if has_fit_parameter(estimator, "sample_weight"):
        return np.arange(len(y)), {"sample_weight": class_weights(y, priors)}
    counts = np.bincount(y)
    limits = np.rint((counts / priors).min() * priors).astype(int).clip(2, counts)
    rows = [
        np.flatnonzero(y == k)[np.arange(limit) * counts[k] // limit]
        for k, limit in enumerate(limits)
    ]
    return np.sort(np.concatenate(rows)), {}
