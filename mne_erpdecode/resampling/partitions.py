"""Partitions of the trials for distances between classes, however small these are.

A classifier needs every class in every fold. A distance between class means needs
only that each class lies in two folds, so a class of two trials takes part in two of
them and is absent from the rest.
"""

import numpy as np

from ..core.checks import Array, check_int, is_int
from ..core.labels import Labels
from ..core.types import CV
from .balancing import class_table, rank_within
from .fold_source import FoldSource
from .folds import Folds
from .leaks import warn_about_leaks
from .records import FoldsRecord

_REMEDY = "Pass a number of folds, such as cv=5, which spreads every class."


def distance_folds(labels: Labels, cv: CV, seed: int) -> tuple[Folds, FoldsRecord]:
    """Give folds that train on every class and test each, and their record."""
    if is_int(cv) or (isinstance(cv, str) and cv == "loo"):
        n_folds = check_int("cv", cv, 2) if is_int(cv) else None
        folds = Folds.from_numbers(class_partition(labels, n_folds, seed))
        record = FoldsRecord(
            scheme="stratified k-fold",
            unit="trial" if labels.groups is None else "group",
            splitter=None,
            n_folds=len(folds),
        )
    else:
        source = FoldSource(cv, labels, seed, True)
        folds = source(0)
        record = source.record(folds)
    is_trained = folds.train_counts(labels.y, len(labels.classes)).all(axis=0)
    if names := [labels.classes[k] for k in np.flatnonzero(~is_trained)]:
        raise ValueError(
            f"One fold of this cv trains on no trial of {names}. {_REMEDY}"
        )
    is_tested = _tested(labels, folds).any(axis=0)
    if names := [labels.classes[k] for k in np.flatnonzero(~is_tested)]:
        raise ValueError(f"This cv never tests {names}. {_REMEDY}")
    warn_about_leaks(labels, folds)
    return folds, record


def _tested(labels: Labels, folds: Folds) -> Array:
    """Tell, as (folds, classes), whether a fold tests a class."""
    size = len(labels.classes)
    return np.array([np.bincount(labels.y[t], minlength=size) > 0 for t in folds.tests])


def check_pairs_meet(labels: Labels, folds: Folds) -> None:
    """Refuse folds that never test two classes together, which lowers accuracy."""
    tested = _tested(labels, folds).astype(float)
    if len(apart := np.argwhere(tested.T @ tested == 0)):
        first, second = (labels.classes[k] for k in apart[0])
        raise ValueError(
            f"No fold tests both {first!r} and {second!r}, so their accuracy would be "
            "biased. Use metric='crossnobis', or a small number of folds such as cv=2."
        )


def class_partition(labels: Labels, n_folds: int | None, seed: int) -> Array:
    """Give each trial's fold, spreading every class and keeping groups whole.

    There are fewer than ``n_folds`` folds if no class can fill them, and more if the
    groups do not allow so few. None makes as many as possible.
    """
    rng = np.random.default_rng(seed)
    units = np.arange(len(labels.y)) if labels.groups is None else labels.groups
    units = np.unique(units, return_inverse=True)[1]
    unit_numbers, classes = np.unique(np.c_[units, labels.y], axis=0).T
    _check_two_units(labels, np.bincount(classes, minlength=len(labels.classes)))
    if len(unit_numbers) == unit_numbers[-1] + 1:  # each trial or group has one class
        return _deal_by_class(classes, n_folds or len(unit_numbers), rng)[units]
    if n_folds is not None and n_folds <= unit_numbers[-1]:
        counts = class_table(labels.y, units, len(labels.classes))
        group_folds = _spread_groups(counts, n_folds, rng)
        folds = np.unique(group_folds, return_inverse=True)[1][units]
        if np.bincount(np.unique(np.c_[folds, labels.y], axis=0)[:, 1]).min() > 1:
            return folds
    return units


def _check_two_units(labels: Labels, n_units: Array) -> None:
    if lone := [labels.classes[k] for k in np.flatnonzero(n_units < 2)]:
        unit = "trials" if labels.groups is None else "groups"
        raise ValueError(
            f"Cross-validation needs at least 2 {unit} of each class, but there is "
            f"only 1 of {lone}. Leave those out with conditions=, pool them with "
            "others, or use metric='correlation'."
        )


def _deal_by_class(classes: Array, n_folds: int, rng: np.random.Generator) -> Array:
    """Deal each class out from fold 0 on, so that small classes share folds."""
    order = rng.permutation(len(classes))
    folds = np.empty_like(order)
    folds[order] = rank_within(classes[order])
    return folds % n_folds


def _spread_groups(counts: Array, n_folds: int, rng: np.random.Generator) -> Array:
    """Put each group, given as trials per class, where its classes are scarcest."""
    shares = counts / counts.sum(axis=0)
    order = rng.permutation(len(shares))
    filled, folds = np.zeros((n_folds, shares.shape[1])), np.empty_like(order)
    for group in order[np.argsort(-shares[order].max(axis=1), kind="stable")]:
        folds[group] = (filled @ shares[group]).argmin()
        filled[folds[group]] += shares[group]
    return folds
