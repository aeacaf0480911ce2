"""Whether the column of ``--y`` holds classes or a measurement, in a whole study."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from ..core.labels import is_continuous
from ..core.parallel import progress
from ..io.pooling import run_fields
from ..io.preparation import Preparation
from ..io.runs import preview
from ..io.subjects import Subject
from .messages import collecting_warnings


def settle_target(subjects: Sequence[Subject], preparation: Preparation) -> Preparation:
    """Choose classification or regression for all subjects, if their values disagree.

    It is a regression if any subject has fractional values, or if the values of at
    least half of the subjects look continuous.
    """
    if preparation.y is None or preparation.continuous or len(subjects) < 2:
        return preparation
    is_continuous_in = []
    for subject in progress(subjects, f"Values of {preparation.y}"):
        values = []
        with (
            suppress(ValueError, OSError),
            collecting_warnings(),
        ):  # reported by its job
            for file in preview(subject.files, preparation, run_fields(subject.files)):
                values += list(file.events[file.rows].metadata.get(preparation.y, []))
        if not values:
            continue
        column = pd.Series(values)
        if not pd.api.types.is_numeric_dtype(column):
            return preparation
        is_continuous_in.append(is_continuous(column))
        if is_continuous_in[-1] and (column % 1 != 0).any():
            return replace(preparation, continuous=True)
    if len(set(is_continuous_in)) < 2:
        return preparation
    return replace(
        preparation, continuous=2 * sum(is_continuous_in) >= len(is_continuous_in)
    )
