"""Sums and means within cells: sets of trials, given as each trial's number."""

import numpy as np

from ..core.checks import Array
from ..core.labels import Labels


def combine(*numberings: Array) -> Array:
    """Give each combination of several numberings a number, from 0."""
    cells = np.zeros(len(numberings[0]), dtype=int)
    for numbers in numberings:
        joint = cells * (np.ptp(numbers) + 1) + numbers
        cells = np.unique(joint, return_inverse=True)[1]
    return cells


def cell_means(values: Array, cells: Array) -> Array:
    """Replace each row of (items, columns) values by the mean of its cell."""
    sums = np.zeros((cells.max() + 1, values.shape[1]))
    np.add.at(sums, cells, values)
    return sums[cells] / np.bincount(cells)[cells, None]


def sum_of_squares(values: Array, cells: Array) -> float:
    """Sum the squared distances of (items, columns) values from their cell's mean."""
    sums = np.array([np.bincount(cells, column) for column in values.T])
    return float((values**2).sum() - (sums**2 / np.bincount(cells)).sum())


def centred_targets(labels: Labels) -> Array:
    """Give the labels as centred columns."""
    values = labels.targets()
    values = np.eye(len(labels.classes))[labels.y] if labels.classes else values
    return values - values.mean(axis=0)
