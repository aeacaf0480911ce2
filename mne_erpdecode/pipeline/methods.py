"""Calling a method of the table with a study's options."""

import inspect
from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._methods import METHODS
from .._public import public
from ..core.advice import setting
from ..core.checks import Array
from ..core.labels import is_continuous
from ..decoding.result import Decoding
from ..io.recording import Recording

_FROM_FLAGS = {"y", "conditions", "groups", "n_jobs", "verbose"}


def parameters(name: str) -> Mapping[str, inspect.Parameter]:
    """Give the parameters of a method's entry point."""
    return inspect.signature(public(METHODS[name].function)).parameters


def _estimator_parameters(name: str) -> set[str]:
    estimator = METHODS[name].estimator
    return set(inspect.signature(public(estimator)).parameters) if estimator else set()


def option_names(name: str) -> list[str]:
    """List what ``--option`` can set for a method."""
    _, *after_the_data = parameters(name)
    names = set(after_the_data) - _FROM_FLAGS
    names |= _estimator_parameters(name) - {"info"}
    if METHODS[name].estimator and not METHODS[name].joint:
        names.remove("estimator")  # the report calls such a method by its estimator
    return sorted(names)


def held_out(result: Decoding) -> Mapping[str, Decoding]:
    """Give each subject's part of a joint method's result."""
    return result.results  # type: ignore[attr-defined]


def _most_folds(recording: Recording, groups: str | None, regression: bool) -> int:
    """Give the number of folds that can each test every class."""
    n = len(recording.classes)
    blocks = range(n) if groups is None else recording.epochs.metadata[groups]
    classes = np.zeros(n) if regression else recording.classes
    return int(pd.Series(list(blocks)).groupby(classes).nunique().min())


def check_target(name: str, y: str | None, continuous: bool) -> None:
    """Raise unless a method can take its labels from the column ``y``, if any."""
    if continuous and METHODS[name].regression is None:
        able = [k for k, m in METHODS.items() if m.regression is not None]
        raise ValueError(
            f"{y!r} is continuous, but {name} needs classes. For regression choose "
            f"{setting('methods')} from {able}."
        )
    if METHODS[name].term and y:
        raise ValueError(
            f"{name} compares conditions. Name the values of {y} with "
            f"{setting('conditions')}."
        )


def check_estimator(name: str, options: Mapping[str, object]) -> None:
    """Raise if the options are for a method's own estimator, and choose another."""
    keys = sorted(_estimator_parameters(name) & set(options))
    if keys and "estimator" in options:
        unused = {f"{name}.{key}": options[key] for key in keys}
        raise ValueError(
            f"Only {METHODS[name].estimator} takes {setting('options', unused)}. Leave "
            "that out, or the option that chooses another estimator."
        )


def check_n_recordings(name: str, n: int) -> None:
    """Raise if a method takes all subjects at once, and there are too few."""
    if METHODS[name].joint and n < 2:
        raise ValueError(
            f"{name} needs two subjects, or two sessions with "
            f"{setting('within', 'session')}."
        )


def arguments_of(
    name: str,
    recording: Recording,
    epochs: mne.BaseEpochs,
    groups: str | None,
    options: Mapping[str, object],
    n_jobs: int | None,
) -> dict[str, Any]:
    """Give a method's arguments for a recording's ``epochs``, or its eye channels."""
    method, accepted = METHODS[name], parameters(name)
    arguments: dict[str, Any] = dict(method.defaults)
    check_target(name, recording.y, recording.continuous)
    check_estimator(name, options)
    if recording.continuous:
        arguments |= method.regression or {}
    classes = {label: [code] for label, code in epochs.event_id.items()}
    y: str | Array | None = recording.y
    # The study has decided whether y is continuous. This subject's values may disagree.
    is_overruled = y and recording.continuous != is_continuous(epochs.metadata[y])
    if is_overruled and not recording.continuous:
        y = recording.classes
    elif is_overruled and "regression" in accepted and "period" not in options:
        arguments["regression"] = True
    if "bands" in arguments:  # cut the default bands to the data's frequencies
        top = min(epochs.info["lowpass"], 0.45 * epochs.info["sfreq"])
        bands = arguments["bands"].items()
        arguments["bands"] = {k: [a, min(b, top)] for k, (a, b) in bands if a + 2 < top}
    shared = {
        "y": y,
        "conditions": None if recording.y else classes,
        "groups": groups,
        "picks": epochs.ch_names,
        "n_jobs": n_jobs,
    }
    arguments |= {key: value for key, value in shared.items() if key in accepted}
    if (
        method.kind == "classifier"
        and "tmin" in accepted
        and epochs.tmin < 0 < epochs.tmax
    ):
        arguments["tmin"] = 0.0
    if "cv" in accepted and isinstance(default_cv := accepted["cv"].default, int):
        regression = recording.continuous or options.get("estimator") == "svr"
        arguments["cv"] = max(
            min(default_cv, _most_folds(recording, groups, regression)), 2
        )
    arguments |= options
    if method.estimator and "estimator" not in arguments:
        names = _estimator_parameters(name) & set(arguments)
        settings = {key: arguments.pop(key) for key in sorted(names)}
        arguments["estimator"] = public(method.estimator)(**settings)
    return arguments
