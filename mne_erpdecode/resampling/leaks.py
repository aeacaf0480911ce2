"""Warnings about folds whose test trials are not new to the model."""

from collections.abc import Sequence

import numpy as np

from ..core.checks import Array, warn
from ..core.labels import Labels
from ..core.overlap import BORDER_SHARE
from ..core.runner import Fold
from ..exceptions import ValidityWarning
from .balancing import class_table
from .cells import cell_means, centred_targets
from .coding import confound_columns
from .relabelling import Exchange
from .serial import drifts

#: The share of test trials with a neighbour in training, beyond which drift matters.
_MAX_NEIGHBOURS = 0.25
#: Up to so many groups are runs, rather than items, and can each sway a score.
_MAX_RUNS = 12
#: Runs are alike in their labels if this share of the labels' variance is within them.
_MIN_WITHIN = 0.95


def _count_linked(pairs: Array, folds: Sequence[Fold], n: int) -> int:
    """Count the test trials that have a partner among their training trials."""
    if not len(pairs):
        return 0
    count = 0
    first, second = np.concatenate([pairs, pairs[:, ::-1]]).T
    for train, test in folds:
        known, linked = np.zeros((2, n), dtype=bool)
        known[train] = True
        linked[first[known[second]]] = True
        count += int(linked[test].sum())
    return count


def warn_about_leaks(labels: Labels, folds: Sequence[Fold]) -> None:
    """Warn if groups, copies or overlapping epochs lie on both sides of a split."""
    groups, n = labels.groups, len(labels.y)
    if groups is not None and any(
        np.isin(groups[test], groups[train]).any() for train, test in folds
    ):
        warn(
            "This cv puts trials of one group in both the training and the test set. "
            "To keep groups whole, pass an int, 'loo' or a group splitter as cv.",
            ValidityWarning,
        )
    if labels.shared is None:
        return
    n_tested = sum(len(test) for _, test in folds)
    if count := _count_linked(labels.shared.copies, folds, n):
        warn(
            f"{count} test trials have an exact copy, or nearly one, among their "
            "training trials, which inflates the score. Drop the duplicates, or pass "
            "groups= with one value for all copies of a trial.",
            ValidityWarning,
        )
        return
    count = _count_linked(labels.shared.overlaps, folds, n)
    if count > BORDER_SHARE * n_tested:
        warn(
            f"{count / n_tested:.0%} of the test epochs overlap a training epoch in "
            "time. If neighbouring epochs tend to share their label, or to alternate, "
            "that inflates the score. Shorten the epochs, or pass groups= (runs, "
            "blocks or stretches of the recording) to hold neighbours out together.",
            ValidityWarning,
        )


def warn_of_uneven_runs(exchange: Exchange) -> None:
    """Warn if the classes come from different runs, without being whole blocks."""
    y, n_classes = exchange.labels.y, len(exchange.labels.classes)
    if not n_classes:
        return
    are_runs = not exchange.blocks and len(exchange.sizes) <= _MAX_RUNS
    are_uneven = exchange.within_share < _MIN_WITHIN
    if are_runs and are_uneven and not class_table(y, exchange.groups, n_classes).all():
        warn(
            "Some groups lack a class, so the score compares trials of different "
            "groups. Whatever else differs between those, such as their noise, can "
            "make it exceed chance without an effect. Pass n_permutations, and compare "
            "it with those: they keep each group's classes.",
            ValidityWarning,
        )


def warn_of_drift(data: Array, exchange: Exchange, folds: Sequence[Fold]) -> None:
    """Warn if a model can recognise a trial's neighbours, and they share its label."""
    labels, n = exchange.labels, len(data)
    # Overlapping epochs are alike without any drift, and have their own warning.
    overlap = labels.shared is not None and len(labels.shared.overlaps) > n / 2
    if overlap or not exchange.labels_change_slowly:
        return
    n_tested = sum(
        len(set(exchange.groups[test])) if exchange.blocks else len(test)
        for _, test in folds
    )
    if _count_linked(exchange.neighbours(), folds, n) <= _MAX_NEIGHBOURS * n_tested:
        return
    order = labels.recording_order
    groups = 0 * exchange.groups if exchange.blocks else exchange.groups

    # A confound of many levels would take part of the drift with it.
    confounds = [
        columns for columns in confound_columns(labels) if columns.shape[1] <= 5
    ]

    def residuals(values: Array) -> Array:
        known = np.column_stack([centred_targets(labels), *confounds])
        values, known = (x - cell_means(x, groups) for x in (values, known))
        return (values - known @ np.linalg.lstsq(known, values)[0])[order]

    samples = data.reshape(n, -1)
    amplitudes = data.reshape(n, data.shape[1], -1).std(axis=2)
    some_samples = samples[:, :: 1 + samples.shape[1] // 2000]
    if drifts(residuals(some_samples)) or drifts(residuals(amplitudes)):
        warn(
            "The labels change slowly and the data drift, so a test trial resembles "
            "its neighbours in training, which share its label. The result can then "
            "exceed chance without an effect, also in a test over subjects. Pass "
            "groups= with the runs, or else the blocks, to hold neighbours out "
            "together. Or, in a decoder, pass n_permutations with exchange='shift'.",
            ValidityWarning,
        )
