"""Aligning recordings that differ in their ratio of the classes.

A recording's mean lies near its commonest class, so centring it moves its classes away
from those of other recordings. They are moved back by the training recordings' class
means. Of a test recording, only the number of trials in each class is used.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.checks import Array
from ..core.labels import Labels
from ..core.runner import Exemplars, Fit, ModelTags, Runner
from ..resampling.cells import cell_means, centred_targets
from .model import Features, Model

#: If no class's share of a recording is further than this from its overall share,
#: balanced accuracy loses less than about 0.01.
_MAX_DEVIATION = 0.1


@dataclass(frozen=True)
class Recentring:
    """Moves each recording to where it would lie with the overall ratio."""

    recordings: Array
    #: (trials, classes): the shares in the trial's recording, less those in all trials.
    deviations: Array

    @classmethod
    def of(cls, labels: Labels) -> "Recentring | None":
        """Compare the recordings' ratios, and give None if they are about equal."""
        recordings = np.asarray(labels.recordings)
        deviations = cell_means(centred_targets(labels), recordings)
        if not labels.classes or np.abs(deviations).max() <= _MAX_DEVIATION:
            return None
        return cls(recordings, deviations)

    def offsets(self, known: Array, y: Array, rows: Array) -> Array:
        """Give what to add to every trial, from the data and labels of ``rows``."""
        flat = known.reshape(len(rows), -1)
        member = np.eye(self.deviations.shape[1])[y]
        member -= cell_means(member, self.recordings[rows])
        weights = self.deviations @ np.linalg.pinv(member.T @ member, 1e-8)
        first = np.unique(self.recordings, return_index=True)[1]
        weights = weights[first] @ member.T
        offsets = weights @ flat
        # A model fits the noise in the class means too, so it would overreact to that
        # part. Shrinking removes it: its size follows from the residuals.
        residuals = flat - member @ np.linalg.lstsq(member, flat, 1e-8)[0]
        noise = weights**2 @ np.vecdot(residuals, residuals)
        size = np.vecdot(offsets, offsets)
        offsets *= (1 - noise / np.where(size > 0, size, np.inf)).clip(0)[:, None]
        return offsets[self.recordings].reshape(-1, *known.shape[1:])


@dataclass
class Recentred:
    """A model of whole epochs that is given recentred recordings in each fold."""

    model: Model
    recentring: Recentring

    @property
    def tags(self) -> ModelTags:
        """Those of the model, but each labelling has its own data."""
        return replace(self.model.tags, max_labellings=1)

    def runner(self, features: Features) -> Runner:
        """Give the runner, which can do nothing before it has labels."""
        return _RecentredRunner(self, features)


@dataclass
class _RecentredRunner(Runner):
    recentred: Recentred
    features: Features

    def fit(self, Y: Array, train: Exemplars, ranks_suffice: bool = False) -> Fit:
        known, rows = self.features.training(train)[0], train.rows
        X = self.features.X + self.recentred.recentring.offsets(known, Y[0, rows], rows)
        features = replace(self.features, X=X, X_test=X, X_known=X)
        return self.recentred.model.runner(features).fit(Y, train, ranks_suffice)
