"""The separate test trials of cross-condition decoding."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..exceptions import ValidityWarning
from .advice import is_on_command_line, off_sample_advice, setting
from .checks import Array, warn
from .labels import Labels, make_circular, per_epoch, read_labels
from .overlap import BORDER_SHARE, count_overlapping, count_versions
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
        test_epochs = epochs
        if selection.test_y is None:
            selection = replace(selection, test_y=selection.y)
        if selection.test_groups is None:
            selection = replace(selection, test_groups=selection.groups)
    else:
        test_epochs = load(selection.test_epochs, allow_tfr=allow_tfr)
    test_labels = _test_labels(test_epochs, selection, labels)
    n_shared = len(np.intersect1d(labels.rows, test_labels.rows))
    if is_same_epochs and n_shared:
        raise ValueError(
            f"{n_shared} trials are selected both to train and to test, which would "
            "inflate the score. Choose separate trials with conditions and "
            "test_conditions, or pass test_epochs."
        )
    names = trials.info["ch_names"]
    good = set(test_epochs.ch_names) - set(test_epochs.info["bads"])
    if missing := set(names) - good:
        raise ValueError(
            f"The channels {sorted(missing)} are missing or bad in test_epochs. Leave "
            "them out with picks=."
        )
    new = extract(test_epochs, names, selection.tmin, selection.tmax, test_labels.rows)
    check_axes(trials, new, "test_epochs and epochs")
    types = channel_types(trials.info)
    sizes = typical_sizes(trials.data, types)
    warn_if_rescaled(sizes, typical_sizes(new.data, types), "test_epochs")
    events = np.r_[epochs.events[labels.rows], test_epochs.events[test_labels.rows]]
    _check_independent(epochs, trials, new, events[:, 0])
    return SeparateSet(test_epochs, new.data, test_labels)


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
    count = count_overlapping(epochs, trials, new, onsets)
    if count > BORDER_SHARE * len(new):
        warn(
            f"{count} of the test_epochs overlap a training epoch in time, which can "
            "inflate the score. Take the two sets from different runs or groups.",
            ValidityWarning,
        )


def _test_labels(epochs: SingleTrials, selection: Selection, labels: Labels) -> Labels:
    """Label the test trials, by default in the same way as the training trials."""
    y = selection.y if selection.test_y is None else selection.test_y
    groups = selection.test_groups
    if selection.test_y is None and not isinstance(y, str | None):
        raise ValueError("y is an array, so test_epochs need their own: pass test_y.")
    for name, values in ("test_y", selection.test_y), ("test_groups", groups):
        if values is not None:
            per_epoch(epochs, values, name)  # so that an error names the argument
    columns = [] if epochs.metadata is None else epochs.metadata.columns
    has_group_column = isinstance(selection.groups, str) and selection.groups in columns
    if groups is None and has_group_column:
        groups = selection.groups
    classes = labels.classes
    conditions = selection.test_conditions or selection.conditions
    conditions = conditions or classes or None
    if isinstance(conditions, Mapping) and set(conditions) == set(classes):
        conditions = {name: conditions[name] for name in classes}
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
        epochs, y, conditions, groups, regression=not classes, confounds=confounds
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


def _remedy_for_times(trials: Trials, new: Trials) -> str:
    if not is_on_command_line():
        return "Resample them, or choose a common window with tmin and tmax."
    low, high = sorted(t.info["sfreq"] for t in (trials, new))
    if not np.isclose(low, high, rtol=1e-6):
        return f"Give all one sampling rate with {setting('resample', f'{low:g}')}."
    if 0 < abs(trials.times[0] - new.times[0]) < 0.999 / low:
        return off_sample_advice()
    return f"Choose times that all have with {setting('tmin')} and {setting('tmax')}."


def check_axes(trials: Trials, new: Trials, names: str) -> None:
    """Raise unless two sets of trials have the same times and frequencies."""

    def same(a: Array | None, b: Array | None) -> bool:
        if a is None or b is None:
            return a is b
        # A file keeps the rate in single precision, which moves the last digits.
        return a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=1e-6)

    if not same(trials.freqs, new.freqs):
        freqs, new_freqs = (
            "none" if t.freqs is None else t.freqs.tolist() for t in (trials, new)
        )
        raise ValueError(
            f"{names} must have the same frequencies, got {new_freqs} and "
            f"{freqs}. Compute both with the same freqs."
        )
    if not same(trials.times, new.times):
        remedy = _remedy_for_times(trials, new)
        raise ValueError(f"{names} must have the same times. {remedy}")
