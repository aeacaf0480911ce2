"""From the arguments that choose a model to its labels, score and input."""

from dataclasses import dataclass
from typing import get_args

import mne
from sklearn.base import is_regressor

from ..core.checks import check_option, check_positive, warn
from ..core.estimator import TrialEstimator
from ..core.labels import Labels, is_continuous, per_epoch, read_labels
from ..core.neighbourhoods import SEARCHLIGHTS, Mode, Windows
from ..core.trials import Trials
from ..core.types import Estimator, Scoring, SingleTrials
from ..decoding.cross_condition import Selection, make_circular
from ..resampling.design import Design
from ..resampling.estimators import needs_trials, seeded_clone
from .models import BuiltIn, Model, Scaling


@dataclass
class Choice:
    """The arguments that choose the model, checked."""

    estimator: BuiltIn | Estimator
    C: float | None
    scaling: Scaling
    scoring: Scoring | None
    period: float | None
    regression: bool | None = None

    def __post_init__(self) -> None:
        check_option("scaling", self.scaling, ("standard", "minmax", None))
        name = self.estimator if isinstance(self.estimator, str) else None
        if name is not None:
            check_option(
                "estimator, unless from scikit-learn,", name, get_args(BuiltIn)
            )
        if self.C is not None and name not in ("svm", "svr", "ridge"):
            raise ValueError(
                "C is for the estimators 'svm', 'svr' and 'ridge'. Leave it out."
            )
        if self.period is not None:
            check_positive("period", self.period)
            if name == "lda" or (name is None and not is_regressor(self.estimator)):
                raise ValueError(
                    "period= makes this a regression: use estimator='ridge', 'svr' or "
                    "a scikit-learn regressor."
                )
            self.estimator = "svr" if name == "svm" else self.estimator

    def read_labels(self, epochs: SingleTrials, chosen: Selection) -> Labels:
        """Read classes or a continuous target, whichever the model takes."""
        if not isinstance(self.estimator, str):
            regression = is_regressor(self.estimator)
        elif self.estimator == "ridge" and self.period is None:
            regression = chosen.y is not None and (
                self.scoring in ("fisher_z", "r2")
                or is_continuous(per_epoch(epochs, chosen.y, "y"))
            )
        else:
            regression = self.estimator in ("svr", "ridge")
        if self.regression not in (None, regression):
            if self.estimator != "ridge" or self.period is not None:
                raise ValueError(
                    f"regression={self.regression} does not suit this estimator. Use "
                    "estimator='ridge', which does either."
                )
            regression = not regression
        if self.regression is False and chosen.y is not None:
            labels = read_labels(epochs, **vars(chosen), discrete=True)
        else:
            labels = chosen.labels(epochs, regression)
        numbers = all(isinstance(name, int | float) for name in labels.classes)
        guessed = self.estimator == "ridge" and self.regression is None
        if guessed and numbers and len(labels.classes) > 5:
            warn(
                f"The {len(labels.classes)} values of y are taken as classes. Pass "
                "regression=True if they are a measurement, or False if not."
            )
        if self.period is not None:
            make_circular(labels, self.period, "y")
        return labels

    def score(self, labels: Labels) -> Scoring:
        """Give the score that was asked for, or the one that suits the labels."""
        default = "fisher_z" if self.period is None else "circular"
        return self.scoring or ("accuracy" if labels.classes else default)

    def model(
        self, design: Design, trials: Trials, mode: Mode, windows: Windows
    ) -> Model:
        """Give the model to fit in the folds of a design."""
        estimator, labels, shape = self.estimator, design.labels, None
        if isinstance(estimator, str):
            strength = 0.1 if estimator == "svr" else 1.0
            strength = strength if self.C is None else check_positive("C", self.C)
            return Model(estimator, strength, self.scaling, labels, design.priors)
        estimator, train = seeded_clone(estimator, design.seed), design.folds[0][0]
        sample = trials.data[..., windows.span(0)][
            train, : 1 if mode == "temporal" else None
        ]
        sample = sample if trials.freqs is None else sample[:, :, 0]
        groups = None if labels.groups is None else labels.groups[train]
        if needs_trials(estimator, sample, labels.y[train], groups):
            _check_whole_windows(mode, windows)
            shape = sample.shape[1], windows.length
            if isinstance(estimator, TrialEstimator) and estimator.info is None:
                estimator.info = mne.create_info(shape[0], 1 / windows.period, "eeg")
        return Model(estimator, 1.0, self.scaling, labels, design.priors, shape)


def _check_whole_windows(mode: Mode, windows: Windows) -> None:
    need = "This estimator takes (trials, channels, times) rather than 2-D data"
    if mode in SEARCHLIGHTS:
        raise ValueError(
            f"{need}, but the searchlight gives a table of features. Use another "
            "mode, or decode() with picks=."
        )
    if windows.length == 1:
        raise ValueError(
            f"{need}, but a window is one sample long. Pass window= in seconds, or use "
            "decode() for the whole epoch."
        )
