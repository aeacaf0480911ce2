"""Whether the column of ``--y`` holds classes or a measurement, in a whole study."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from ..core.labels import is_continuous
from ..core.parallel import progress
from ..io.pooling import run_fields
from ..io.preparation import Preparation
from ..io.runs import values_of_y
from ..io.subjects import Subject
from .messages import collecting_warnings


def settle_target(subjects: Sequence[Subject], how: Preparation) -> Preparation:
    """Give all subjects one kind of analysis, if their own values suggest both.

    Fractions make it a regression, and so do the values of at least half of them.
    """
    if how.y is None or how.continuous or len(subjects) < 2:
        return how
    kinds = []
    for subject in progress(subjects, f"Values of {how.y}"):
        values = []
        with suppress(ValueError, OSError), collecting_warnings():  # its job will say
            for file, fields in zip(subject.files, run_fields(subject.files)):
                values += values_of_y(file, how, fields)
        if not values:
            continue
        column = pd.Series(values)
        if not pd.api.types.is_numeric_dtype(column):
            return how
        kinds.append(is_continuous(column))
        if kinds[-1] and (column % 1 != 0).any():
            return replace(how, continuous=True)
    if len(set(kinds)) < 2:
        return how
    return replace(how, continuous=2 * sum(kinds) >= len(kinds))
