"""The separate test trials of cross-condition decoding."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.checks import Array, warn
from ..core.labels import Labels, read_labels
from ..core.overlap import count_overlapping, count_versions
from ..core.trials import Trials, channel_types, extract, load
from ..core.types import Conditions, Confounds, PerEpoch, SingleTrials
from ..core.units import typical_sizes, warn_if_rescaled
from ..exceptions import UnusedArgumentWarning, ValidityWarning
from ..resampling.leaks import BORDERS


@dataclass
class Selection:
    """The arguments that say which trials take part, and with what labels."""

    y: PerEpoch
    conditions: Conditions
    groups: PerEpoch
    confounds: Confounds = None

    def labels(self, epochs: SingleTrials, regression: bool = False) -> Labels:
        """Find the trials and their labels."""
        return read_labels(
            epochs,
            self.y,
            self.conditions,
            self.groups,
            regression=regression,
            confounds=self.confounds,
        )

    def asks_for_transfer(self, test_epochs: SingleTrials | None) -> bool:
        """Tell whether, as the choice of test trials, it names any."""
        if asks := any(v is not None for v in (test_epochs, self.y, self.conditions)):
            return asks
        if self.groups is not None:
            warn(
                "test_groups is not used without test_epochs or test_conditions.",
                UnusedArgumentWarning,
            )
        return False


def make_circular(labels: Labels, period: float, name: str) -> None:
    """Give a target its period, checking that both are in one unit."""
    labels.period = period
    if np.ptp(labels.targets(), axis=0).max() < 1e-9:
        raise ValueError(
            f"Every value of {name} is the same angle with period={period:g}."
        )
    if np.ptp(labels.y) < period / 20 or np.ptp(labels.y) > 20 * period:
        warn(
            f"{name} runs from {labels.y.min():g} to {labels.y.max():g}, but period is "
            f"{period:g}. Give both in one unit, such as degrees or radians."
        )


def read_test_set(
    epochs: SingleTrials,
    other: SingleTrials | None,
    own: Selection,
    training: Selection,
    trials: Trials,
    labels: Labels,
    window: tuple[float | None, float | None],
) -> tuple[SingleTrials, Array, Labels]:
    """Read ``test_epochs``, with channels and classes in the training order.

    Without them, ``own`` selects the test trials from ``epochs``.
    """
    if within := other is None:
        y = training.y if own.y is None else own.y
        groups = training.groups if own.groups is None else own.groups
        own = Selection(y, own.conditions, groups, training.confounds)
    other = epochs if other is None else load(other, allow_tfr=True)
    test = _labels(other, own, training, labels)
    if within and (n_shared := len(np.intersect1d(labels.rows, test.rows))):
        raise ValueError(
            f"{n_shared} trials are selected both to train and to test, which would "
            "inflate the score. Choose separate trials with conditions and "
            "test_conditions, or pass test_epochs."
        )
    names = trials.info["ch_names"]
    if missing := set(names) - (set(other.ch_names) - set(other.info["bads"])):
        raise ValueError(
            f"The channels {sorted(missing)} are missing or bad in test_epochs. Leave "
            "them out with picks=."
        )
    new = extract(other, names, *window, test.rows)
    check_axes(trials, new, "test_epochs and epochs")
    types = channel_types(trials.info)
    ours, theirs = (typical_sizes(data, types) for data in (trials.data, new.data))
    warn_if_rescaled(ours, theirs, "test_epochs")
    known = {hash(trial.tobytes()) for trial in trials.data if trial.any()}
    n_shared = sum(hash(trial.tobytes()) in known for trial in new.data)
    if not n_shared and (n_near := count_versions(trials.data, new.data)):
        warn(
            f"{n_near} of the test_epochs are training trials, cleaned in another way, "
            "which inflates the score. Pass separate trials.",
            ValidityWarning,
        )
    if n_shared:
        raise ValueError(
            f"{n_shared} trials are in both epochs and test_epochs, which would "
            "inflate the score. Pass separate trials, or leave test_epochs out."
        )
    onsets = np.r_[epochs.events[labels.rows, 0], other.events[test.rows, 0]]
    if (count := count_overlapping(epochs, trials, new, onsets)) > BORDERS * len(new):
        warn(
            f"{count} of the test_epochs overlap a training epoch in time, which can "
            "inflate the score. Take the two sets from different runs or groups.",
            ValidityWarning,
        )
    return other, new.data, test


def _labels(
    other: SingleTrials, own: Selection, training: Selection, labels: Labels
) -> Labels:
    if own.y is None and not isinstance(training.y, str | None):
        raise ValueError("y is an array, so test_epochs need their own: pass test_y.")
    y, groups = training.y if own.y is None else own.y, own.groups
    columns = [] if other.metadata is None else other.metadata.columns
    if (
        groups is None
        and isinstance(training.groups, str)
        and training.groups in columns
    ):
        groups = training.groups
    conditions = own.conditions or training.conditions or labels.classes or None
    if isinstance(conditions, Mapping) and set(conditions) == set(labels.classes):
        conditions = {name: conditions[name] for name in labels.classes}
    confounds = training.confounds
    if labels.confounds is not None and own.confounds is None:
        confounds = list(labels.confounds)
        if not set(confounds) <= set(columns) or not isinstance(
            training.confounds, str | list | tuple
        ):
            raise ValueError(
                "With test_epochs, confounds must name columns that the metadata of "
                "both sets have."
            )
    test = read_labels(
        other, y, conditions, groups, regression=not labels.classes, confounds=confounds
    )
    if len(test.classes) != len(labels.classes):
        raise ValueError(
            f"test_conditions must match the classes {labels.classes} one to one, got "
            f"{test.classes}."
        )
    if labels.period is not None:
        make_circular(test, labels.period, "test_y")
    elif not labels.classes:
        ours, theirs = ({"target": float(own.y.std())} for own in (labels, test))
        warn_if_rescaled(ours, theirs, "test_y")
    return test


def check_axes(trials: Trials, new: Trials, both: str) -> None:
    """Raise unless two sets of trials have the same times and frequencies."""

    def same(a: Array | None, b: Array | None) -> bool:
        if a is None or b is None:
            return a is b
        # A file keeps the rate in single precision, which moves the last digits.
        return a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=1e-6)

    if not same(trials.freqs, new.freqs):
        ours, theirs = (
            "none" if t.freqs is None else t.freqs.tolist() for t in (trials, new)
        )
        raise ValueError(
            f"{both} must have the same frequencies, got {theirs} and "
            f"{ours}. Compute both alike."
        )
    if not same(trials.times, new.times):
        raise ValueError(
            f"{both} must have the same times. Resample them, or choose "
            "a common window with tmin and tmax."
        )
