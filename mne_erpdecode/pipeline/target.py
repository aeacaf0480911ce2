"""Whether the column of ``--y`` holds classes or a measurement, in a whole study."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, TypeAlias

import pandas as pd

from ..core.cells import unpadded
from ..core.labels import is_continuous
from ..io.preparation import Preparation

#: What one subject's values are. Many different whole numbers look like a measurement.
Target: TypeAlias = Literal["text", "few numbers", "many numbers", "fractions"]


def target_of(values: pd.Series) -> Target:
    """Say what one subject's values are."""
    column = unpadded(pd.Series(list(values)))
    if not pd.api.types.is_numeric_dtype(column):
        return "text"
    if not is_continuous(column):
        return "few numbers"
    return "fractions" if (column % 1 != 0).any() else "many numbers"


def settled(targets: Iterable[Target | None], preparation: Preparation) -> Preparation:
    """Choose classification or regression for all subjects, if their values disagree.

    It is a regression if any subject has fractional values, or if the values of at
    least half of the subjects look continuous.
    """
    targets = list(targets)
    if preparation.continuous or len(targets) < 2 or "text" in targets:
        return preparation
    if "fractions" in targets:
        return replace(preparation, continuous=True)
    n_many, n_few = targets.count("many numbers"), targets.count("few numbers")
    if n_many and n_few:
        return replace(preparation, continuous=n_many >= n_few)
    return preparation
