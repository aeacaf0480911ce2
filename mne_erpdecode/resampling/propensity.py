"""How the labels depend on the confounds, and relabellings that keep that dependence.

This is the conditional permutation test of Berrett et al. (2020). Trials exchange
labels only within a category of the confounds. Numbers have no categories, so an order
of the labels is instead drawn with the probability that a logistic model gives it.
Neither step needs large sets of trials, so labels can also stay inside small folds.
"""

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from ..core.checks import Array
from ..core.labels import Labels
from .cells import cell_means, centred_targets, combine, sum_of_squares
from .coding import interactions, is_discrete, regressors

#: Crossed categories must leave this share of the labels' unexplained variance to move.
_MIN_MOVABLE = 0.8
#: How often every trial is paired with another, to fit the model and to draw from it.
_N_PAIRINGS = 40
#: The prior SD of the log odds, per SD of a confound. It keeps a perfect fit finite.
_PRIOR_SD = 5.0


def _pairs(cells: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Pair trials of the same cell at random; none is in two pairs."""
    order = np.argsort(cells + rng.random(len(cells)))
    ordered = cells[order]
    starts_pair = (np.arange(len(cells)) - np.searchsorted(ordered, ordered)) % 2 == 0
    first = np.flatnonzero(starts_pair[:-1] & (ordered[1:] == ordered[:-1]))
    return order[first], order[first + 1]


def _fit_slopes(confounds: Array, targets: Array, cells: Array) -> Array:
    """Fit a logistic model of which trial of a pair has which of their two labels.

    Whatever the two have in common, such as their cell's ratio of the classes, cancels.
    """
    rng = np.random.default_rng(0)
    first, second = np.hstack([_pairs(cells, rng) for _ in range(_N_PAIRINGS)])
    x, y = confounds[first] - confounds[second], targets[first] - targets[second]
    shape = x.shape[1], y.shape[1]

    def loss(flat: Array) -> tuple[float, Array]:
        log_odds = np.vecdot(x @ flat.reshape(shape), y)
        misfit = -special.log_expit(log_odds).sum() / _N_PAIRINGS
        gradient = -(x.T * special.expit(-log_odds)) @ y / _N_PAIRINGS
        prior = flat / _PRIOR_SD**2
        return misfit + flat @ prior / 2, gradient.ravel() + prior

    start = np.zeros(shape).ravel()
    fit = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", tol=1e-12)
    return fit.x.reshape(shape)


class Propensity:
    """The labels' dependence on the confounds, among the trials of each group."""

    def __init__(self, labels: Labels, table: pd.DataFrame, groups: Array) -> None:
        self._groups, self._y = groups, labels.y
        targets = centred_targets(labels)
        targets /= np.sqrt((targets**2).sum(axis=1).mean()) or 1
        self._targets = targets
        columns = {name: regressors(values) for name, values in table.items()}
        #: Trials that share their group and their categories.
        self.cells = groups
        categories = [name for name in table if is_discrete(table[name])]
        coded = np.zeros((len(groups), 0))
        for name in sorted(categories, key=lambda name: -columns[name].shape[1]):
            cells = combine(self.cells, pd.factorize(table[name])[0])
            coded = np.c_[coded, columns[name]]
            explained = ((self._within(coded, groups).T @ targets) ** 2).sum()
            unexplained = sum_of_squares(targets, groups) - explained
            if sum_of_squares(targets, cells) >= _MIN_MOVABLE * unexplained - 1e-9:
                self.cells = cells
                del columns[name]
        #: A trial's row, times a label's row of the targets, is the label's log odds.
        self._log_odds = np.zeros(targets.shape)
        # A slope can differ between categories, and between groups.
        variables = [
            *(c for _, c in table.items()),
            pd.Series(groups, dtype="category"),
        ]
        products = interactions(variables, len(groups))
        basis = self._within(np.c_[products, *columns.values()], self.cells)
        #: Whether the orders within a cell differ in their probability.
        self.is_weighted = basis.shape[1] > 0
        if self.is_weighted:
            basis *= np.sqrt(len(basis))
            self._log_odds = basis @ _fit_slopes(basis, targets, self.cells)

    @staticmethod
    def _within(columns: Array, cells: Array) -> Array:
        """Give an orthonormal basis of what varies within cells."""
        basis, sizes, _ = linalg.svd(columns - cell_means(columns, cells), False)
        return basis[:, sizes > 1e-8]

    def draw(self, rng: np.random.Generator, cells: Array, n: int) -> Array:
        """Draw (n, trials) relabellings within ``cells``, by swapping pairs."""
        sources = np.tile(np.arange(len(cells))[:, None], n)
        for _ in range(_N_PAIRINGS):
            first, second = _pairs(cells, rng)
            a, b = sources[first], sources[second]
            difference = self._log_odds[first] - self._log_odds[second]
            gain = np.vecdot(self._targets[b] - self._targets[a], difference[:, None])
            swaps = rng.logistic(size=a.shape) < gain
            sources[first] = np.where(swaps, b, a)
            sources[second] = np.where(swaps, a, b)
        return sources.T

    def matching_rates(self) -> Array:
        """Give the (trials, classes) chances of keeping a trial if it has that class.

        The classes that remain in a group have one distribution of the confounds.
        """
        member = np.eye(self._targets.shape[1])[self._y]
        log_odds = self._log_odds @ (member.T @ self._targets).T / member.sum(0).clip(1)
        chances = special.softmax(log_odds, axis=1).clip(1e-12)
        shares = cell_means(member, self.cells)
        for _ in range(100):  # finds each cell's intercepts
            chances *= shares / cell_means(chances, self.cells).clip(1e-300)
            chances /= chances.sum(axis=1, keepdims=True)
        shares = cell_means(member, self._groups)
        densities = np.where(shares > 0, chances / shares.clip(1e-300), np.inf)
        return densities.min(axis=1, keepdims=True) / densities.clip(1e-300)
