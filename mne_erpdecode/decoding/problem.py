"""The trials of a whole-epoch decoder, and their way through cross-validation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import mne
import numpy as np

from ..core.checks import Array, warn_unused
from ..core.labels import Labels
from ..core.overlap import find_shared
from ..core.runner import Fold, Prediction, Runner
from ..core.trials import Trials, extract, load
from ..core.types import CV, Picks
from ..resampling.confounds import Removal
from .cross_condition import Selection, read_test_set

#: Makes a model's runner for some trials.
Builder: TypeAlias = Callable[[Trials], Runner]


class Deconfounded(Runner):
    """Runs each fold on trials from which its own fit has removed the confounds."""

    def __init__(self, build: Builder, trials: Trials, removal: Removal) -> None:
        self.build, self.trials, self.removal = build, trials, removal
        self.batch_size = build(trials).batch_size

    def _runner(self, fold: Fold) -> Runner:
        data = self.removal(self.trials.data, fold[0])
        runner = self.build(replace(self.trials, data=data))
        runner.remove_again = partial(self.removal.from_both, *fold)
        return runner

    def __call__(self, y: Array, folds: Sequence[Fold]) -> list[Prediction]:
        """Predict each fold."""
        return [self._runner(fold)(y, [fold])[0] for fold in folds]

    def batch(
        self, Y: Array, folds: Sequence[Fold], pooled: bool = False
    ) -> list[Prediction]:
        """Predict each fold for every row of ``Y``."""
        return [self._runner(fold).batch(Y, [fold], pooled)[0] for fold in folds]


@dataclass
class Problem:
    """Labelled trials, and perhaps others to test on."""

    trials: Trials
    labels: Labels
    test_data: Array | None = None
    test_labels: Labels | None = None

    @classmethod
    def read(
        cls,
        epochs: mne.BaseEpochs,
        chosen: Selection,
        picks: Picks,
        window: tuple[float | None, float | None],
        test_epochs: mne.BaseEpochs | None = None,
        test: Selection | None = None,
        regression: bool = False,
    ) -> "Problem":
        """Turn the arguments that all ``decode_*`` functions share into arrays."""
        epochs = load(epochs)
        labels = chosen.labels(epochs, regression)
        trials = extract(epochs, picks, *window, labels.rows)
        if test is None or not test.asks_for_transfer(test_epochs):
            labels.shared = find_shared(epochs, trials, labels.rows)
            return cls(trials, labels)
        other = None if test_epochs is None else load(test_epochs)
        found = read_test_set(epochs, other, test, chosen, trials, labels, window)
        return cls(trials, labels, *found[1:])

    @property
    def cleaned(self) -> Trials:
        """The training trials without the confounds, for a model of them all."""
        if (removal := Removal.of(self.labels)) is None:
            return self.trials
        data = removal(self.trials.data, np.arange(len(self.trials)))
        return replace(self.trials, data=data)

    def runner(self, build: Builder) -> Runner:
        """Give the runner of all trials, with any test trials after the others."""
        trials, removal = self.trials, Removal.of(self.labels, self.test_labels)
        if self.test_data is not None:
            trials = replace(trials, data=np.concatenate([trials.data, self.test_data]))
        if removal is None:
            return build(trials)
        if self.test_data is not None:
            removal = replace(removal, basis=np.r_[removal.basis, removal.test_basis])
        return Deconfounded(build, trials, removal)

    def warn_of_unused(self, function: Callable[..., object], cv: CV) -> None:
        """Warn if folds were asked for beside a test set."""
        if self.test_labels is not None:
            warn_unused(function, "when other trials are tested", cv=cv)
