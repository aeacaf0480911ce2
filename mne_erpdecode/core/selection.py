"""The arguments that choose trials, channels and times, and the trials' labels."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from .arguments import ArgumentGroup
from .checks import warn
from .labels import (
    REGRESSION_ADVICE,
    Labels,
    is_continuous,
    make_circular,
    per_epoch,
    read_labels,
)
from .regions import RegionLabels
from .types import Conditions, Confounds, PerEpoch, Picks, SingleTrials

if TYPE_CHECKING:
    from mne.minimum_norm import InverseOperator

#: What an analysis takes the labels for:
#:
#: - ``"classes"``: two or more classes. A ``y`` that looks continuous is refused.
#: - ``"codes"``: likewise, but every value of ``y`` is a class.
#: - ``"measurement"``: the target of a regression.
#: - ``"guess"``: a measurement if ``y`` looks continuous, and otherwise classes.
#: - ``"conditions"``: any number of classes, which only select and name the trials.
#: - None: nothing. All trials take part.
Target: TypeAlias = (
    Literal["classes", "codes", "measurement", "guess", "conditions"] | None
)


@dataclass(frozen=True, kw_only=True)
class Selection(ArgumentGroup):
    """What a call analyses of its epochs."""

    y: PerEpoch = None
    conditions: Conditions = None
    groups: PerEpoch = None
    confounds: Confounds = None
    period: float | None = None

    picks: Picks = None
    tmin: float | None = None
    tmax: float | None = None

    test_epochs: SingleTrials | None = None
    test_y: PerEpoch = None
    test_conditions: Conditions = None
    test_groups: PerEpoch = None

    inverse: "InverseOperator | None" = None
    labels: RegionLabels = None
    n_components: int = 8
    lambda2: float = 1 / 9

    @property
    def has_test_set(self) -> bool:
        """Whether other trials are to be tested than those that train."""
        arguments = self.test_epochs, self.test_y, self.test_conditions
        return any(value is not None for value in arguments)

    @property
    def has_regions(self) -> bool:
        """Whether brain regions take the place of channels."""
        return self.inverse is not None or self.labels is not None

    @property
    def _regression_advice(self) -> str:
        """How to get a regression, from this very function if it can do one."""
        names = self.call.arguments.keys() & {"estimator", "regression"}
        if names == {"regression"}:
            return "pass regression=True"
        if names == {"estimator"}:
            return "run a regression with estimator='ridge' and scoring='fisher_z'"
        return REGRESSION_ADVICE

    def read_labels(self, epochs: SingleTrials, target: Target) -> Labels:
        """Find the trials that take part, and their labels."""
        if target is None:
            return Labels(np.zeros(len(epochs)), [], np.arange(len(epochs)))
        if target == "guess" and self.y is not None:
            continuous = is_continuous(per_epoch(epochs, self.y, "y"))
            target = "measurement" if continuous else target
        labels = read_labels(
            epochs,
            self.y,
            self.conditions,
            self.groups,
            regression=target == "measurement",
            min_classes=1 if target == "conditions" else 2,
            discrete=target == "codes",
            confounds=self.confounds,
            regression_advice=self._regression_advice,
        )
        if target == "guess" and labels.has_numeric_classes and len(labels.classes) > 5:
            remedy = "Pass scoring='fisher_z' if they are a measurement."
            if "regression" in self.call.arguments:
                remedy = (
                    "Pass regression=True if they are a measurement, or "
                    "regression=False if not."
                )
            warn(
                f"The {len(labels.classes)} values of y are taken as classes. {remedy}"
            )
        if self.period is not None:
            make_circular(labels, self.period, "y")
        return labels
