"""Scoring that gives a model no credit for what it can tell about the confounds.

If the tested classes have the same distribution of the confounds, nothing that depends
on the confounds alone can tell them apart, whatever the model. So test trials are left
out at random, the more often the more typical their confounds are of their class. A
regression is instead scored on the part of its target that the confounds leave.
"""

import numpy as np

from ..core.checks import Array
from .balancing import class_table
from .cells import cell_means, combine
from .propensity import Propensity
from .relabelling import Exchange

#: Each class of each recording must keep so many test trials.
_MIN_MATCHED = 2
#: With fewer than so many, the classes overlap too little to be made quite alike.
_WELL_MATCHED = 5


class Matching:
    """Makes the test trials' labels unrelated to the confounds, under any relabelling.

    Methods take a relabelling's ``source``. Shifts and exchanges of blocks cannot keep
    the labels' relation to the confounds, so each label then takes along how it was
    scored in its true place.
    """

    def __init__(self, exchange: Exchange, basis: Array) -> None:
        self.labels = labels = exchange.labels
        assert labels.confounds is not None
        self._basis, self._is_conditional = basis, exchange.propensity is not None
        recordings = 0 * labels.rows if labels.recordings is None else labels.recordings
        self._recordings = recordings
        self._groups = recordings if exchange.blocks else exchange.groups
        #: Whether enough trials are left to test.
        self.is_possible = True
        #: Whether so few are left that the confounds still tell the classes apart.
        self.is_rough = False
        if labels.classes:
            # Groups that lack a class would each be matched to other confounds, and
            # the confounds would tell the classes apart between them.
            propensity = exchange.propensity
            if not class_table(labels.y, self._groups, len(labels.classes)).all():
                propensity = Propensity(labels, labels.confounds, recordings)
            elif propensity is None:
                propensity = Propensity(labels, labels.confounds, self._groups)
            self._rates = propensity.matching_rates()
            rates = self._rates[np.arange(len(labels.y)), labels.y]
            n_kept = np.bincount(combine(recordings, labels.y), rates)
            self.is_possible = bool(n_kept.min() >= _MIN_MATCHED)
            self.is_rough = bool(np.bincount(labels.y, rates).min() < _WELL_MATCHED)

    def is_tested(self, source: Array, rng: np.random.Generator) -> Array:
        """Choose the trials to test."""
        y, n = self.labels.y[source], len(source)
        if not self.labels.classes:
            return np.ones(n, dtype=bool)
        rates = self._rates[np.arange(n) if self._is_conditional else source, y]
        # Evenly spaced choices match the classes better than independent ones.
        order = np.lexsort((rng.random(n), rates.round(6), y, self._recordings))
        n_kept = np.floor(rng.random() + np.r_[0, rates[order].cumsum()])
        return (np.diff(n_kept) > 0)[np.argsort(order)]

    def targets(self, source: Array) -> Array:
        """Give the labels that predictions are scored against."""
        y = self.labels.y
        if self.labels.classes:
            return y[source]
        if self._is_conditional:
            return self._unexplained(y[source])
        return self._unexplained(y)[source]

    def _unexplained(self, y: Array) -> Array:
        table = np.c_[y, self._basis]
        table -= cell_means(table, self._groups)
        residuals, basis = table[:, 0], table[:, 1:]
        for recording in np.unique(self._recordings):
            rows = self._recordings == recording
            slopes = np.linalg.lstsq(basis[rows], residuals[rows], 1e-8)[0]
            residuals[rows] -= basis[rows] @ slopes
        return residuals
