"""The separate test trials of cross-condition decoding."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..exceptions import ValidityWarning
from .checks import Array, warn
from .labels import Labels, make_circular, per_epoch, read_labels
from .overlap import BORDERS, count_overlapping, count_versions
from .selection import Selection
from .trials import Trials, channel_types, extract, load
from .types import SingleTrials
from .units import typical_sizes, warn_if_rescaled


class SeparateSet(NamedTuple):
    """Test trials, with their channels and classes in the training trials' order."""

    epochs: SingleTrials
    data: Array
    labels: Labels


def read_test_set(
    epochs: SingleTrials,
    trials: Trials,
    labels: Labels,
    selection: Selection,
    allow_tfr: bool,
) -> SeparateSet:
    """Read the test trials, from ``test_epochs`` or else from ``epochs`` too."""
    is_same_epochs = selection.test_epochs is None
    if is_same_epochs:
        other = epochs
        if selection.test_y is None:
            selection = replace(selection, test_y=selection.y)
        if selection.test_groups is None:
            selection = replace(selection, test_groups=selection.groups)
    else:
        other = load(selection.test_epochs, allow_tfr=allow_tfr)
    test = _test_labels(other, selection, labels)
    if is_same_epochs and (n_shared := len(np.intersect1d(labels.rows, test.rows))):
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
    new = extract(other, names, selection.tmin, selection.tmax, test.rows)
    check_axes(trials, new, "test_epochs and epochs")
    types = channel_types(trials.info)
    sizes = typical_sizes(trials.data, types)
    warn_if_rescaled(sizes, typical_sizes(new.data, types), "test_epochs")
    onsets = np.r_[epochs.events[labels.rows, 0], other.events[test.rows, 0]]
    _check_independent(epochs, trials, new, onsets)
    return SeparateSet(other, new.data, test)


def _check_independent(
    epochs: SingleTrials, trials: Trials, new: Trials, onsets: Array
) -> None:
    """Refuse test trials that are training trials, and warn of near copies."""
    known = {hash(trial.tobytes()) for trial in trials.data if trial.any()}
    if n_shared := sum(hash(trial.tobytes()) in known for trial in new.data):
        raise ValueError(
            f"{n_shared} trials are in both epochs and test_epochs, which would "
            "inflate the score. Pass separate trials, or leave test_epochs out."
        )
    if n_near := count_versions(trials.data, new.data):
        warn(
            f"{n_near} of the test_epochs are training trials, cleaned in another way, "
            "which inflates the score. Pass separate trials.",
            ValidityWarning,
        )
    if (count := count_overlapping(epochs, trials, new, onsets)) > BORDERS * len(new):
        warn(
            f"{count} of the test_epochs overlap a training epoch in time, which can "
            "inflate the score. Take the two sets from different runs or groups.",
            ValidityWarning,
        )


def _test_labels(other: SingleTrials, selection: Selection, labels: Labels) -> Labels:
    """Label the test trials as the training trials were, where nothing else is said."""
    y = selection.y if selection.test_y is None else selection.test_y
    groups = selection.test_groups
    if selection.test_y is None and not isinstance(y, str | None):
        raise ValueError("y is an array, so test_epochs need their own: pass test_y.")
    for name, values in ("test_y", selection.test_y), ("test_groups", groups):
        if values is not None:
            per_epoch(other, values, name)  # so that an error names the argument
    columns = [] if other.metadata is None else other.metadata.columns
    named = isinstance(selection.groups, str) and selection.groups in columns
    if groups is None and named:
        groups = selection.groups
    conditions = selection.test_conditions or selection.conditions
    conditions = conditions or labels.classes or None
    if isinstance(conditions, Mapping) and set(conditions) == set(labels.classes):
        conditions = {name: conditions[name] for name in labels.classes}
    confounds = selection.confounds
    if labels.confounds is not None and selection.test_epochs is not None:
        confounds = list(labels.confounds)
        if not set(confounds) <= set(columns) or not isinstance(
            selection.confounds, str | list | tuple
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
        spread, test_spread = float(labels.y.std()), float(test.y.std())
        warn_if_rescaled({"target": spread}, {"target": test_spread}, "test_y")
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
