"""The arguments that choose a model, and the labels, score and input that suit it."""

from dataclasses import dataclass
from typing import get_args

import mne
import numpy as np
from sklearn.base import is_regressor

from ..core.arguments import ArgumentGroup
from ..core.checks import check_option, check_positive
from ..core.labels import Labels
from ..core.neighbourhoods import SEARCHLIGHTS, Mode, Neighbourhoods, Windows
from ..core.problem import Problem
from ..core.selection import Target
from ..core.trials import Trials
from ..core.types import Estimator, Scoring
from ..decoding.window_model import DEFAULT_C, BuiltIn, Scaling, WindowModel
from ..resampling.design import Design
from ..resampling.estimators import needs_3d_input, seeded_clone, with_layout
from ..resampling.linearity import is_linear


@dataclass(frozen=True, kw_only=True)
class Choice(ArgumentGroup):
    """The arguments that choose the model, checked."""

    estimator: BuiltIn | Estimator
    C: float | None
    scaling: Scaling
    scoring: Scoring | None
    period: float | None
    regression: bool | None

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

    @property
    def chosen(self) -> BuiltIn | Estimator:
        """The estimator that is run. For an angle, ``"svr"`` replaces ``"svm"``."""
        is_angle = self.period is not None
        return "svr" if is_angle and self.estimator == "svm" else self.estimator

    def target(self, has_y: bool) -> Target:
        """Say whether the model takes the labels for classes or for a measurement."""
        estimator, regression = self.chosen, self.regression
        if estimator == "ridge" and self.period is None:
            if regression is None:
                is_scored_as_regression = has_y and self.scoring in ("fisher_z", "r2")
                return "measurement" if is_scored_as_regression else "guess"
            return "codes" if regression is False else "measurement"
        if isinstance(estimator, str):
            is_regression = estimator in ("svr", "ridge")
        else:
            is_regression = is_regressor(estimator)
        if regression not in (None, is_regression):
            raise ValueError(
                f"regression={regression} does not suit this estimator. Use "
                "estimator='ridge', which does either."
            )
        if is_regression:
            return "measurement"
        return "codes" if regression is False else "classes"

    def score(self, labels: Labels) -> Scoring:
        """Give the score that was asked for, or the one that suits the labels."""
        default = "fisher_z" if self.period is None else "circular"
        return self.scoring or ("accuracy" if labels.classes else default)

    def trial_shape(
        self, problem: Problem, design: Design, mode: Mode, windows: Windows
    ) -> tuple[int, int] | None:
        """Give a window's (channels, times), if the estimator needs 3-D data."""
        if isinstance(self.estimator, str):
            return None
        trials, labels, train = problem.trials, problem.labels, design.folds[0][0]
        channels = slice(1 if mode == "temporal" else None)
        sample = trials.data[train, channels, ..., windows.span(0)]
        sample = sample if trials.freqs is None else sample[:, :, 0]
        groups = None if labels.groups is None else labels.groups[train]
        estimator = seeded_clone(self.estimator, design.seed)
        if not needs_3d_input(estimator, sample, labels.y[train], groups):
            return None
        _check_whole_windows(mode, windows)
        if problem.regions is not None:
            return problem.regions.filters.shape[1], windows.length
        return sample.shape[1], windows.length

    def model(
        self,
        design: Design,
        neighbourhoods: Neighbourhoods,
        shape: tuple[int, int] | None,
    ) -> WindowModel:
        """Give the model to fit in the folds of a design."""
        estimator, labels, linear = self.chosen, design.labels, None
        C = DEFAULT_C[estimator] if isinstance(estimator, str) else 1.0
        if self.C is not None:
            C = check_positive("C", self.C)
        if isinstance(estimator, str):
            linear = True
        else:
            estimator = seeded_clone(estimator, design.seed)
            if shape:  # each window starts at 0 s, and its channel types are scaled
                period = neighbourhoods.windows.period
                info = mne.create_info(shape[0], 1 / period, "eeg")
                window = Trials(np.empty(0), info, np.arange(shape[1]) * period)
                estimator = with_layout(estimator, window)
            if labels.confounds is not None:
                size = shape or (neighbourhoods.n_features,)
                linear = is_linear(estimator, size, labels.y, labels.groups)
        types, priors = neighbourhoods.column_types, design.priors
        return WindowModel(
            estimator, C, self.scaling, labels, priors, types, shape, linear
        )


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
