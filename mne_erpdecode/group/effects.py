"""The size of an effect over subjects, and the checks of a Bayes factor's options."""

from typing import NamedTuple

import numpy as np

from ..core.checks import Array


class Effect(NamedTuple):
    """An effect over subjects, with what its t-test needs."""

    value: Array  #: in the unit of the data
    size: Array  #: standardised, as Cohen's d or a correlation
    t: Array
    dof: int
    #: The number of subjects of a one-sample test that is equally sensitive.
    effective_n: float


def check_tail(tail: int | None, default: int) -> int:
    """Give the direction of a test."""
    if tail not in (None, -1, 0, 1):
        raise ValueError(f"tail must be None, 1, -1 or 0, got {tail!r}.")
    return default if tail is None else int(tail)


def smallest_effect(null_interval: float | tuple[float, float] | None) -> float:
    """Give the smallest standardised effect that counts as one."""
    ends = np.ravel(0.0 if null_interval is None else null_interval)
    smallest = float(np.abs(ends).max())
    is_asymmetric = len(ends) == 2 and ends.all() and ends.sum() != 0
    if len(ends) > 2 or is_asymmetric or not np.isfinite(smallest):
        raise ValueError(
            "null_interval holds the effects that are too small to count, such as "
            f"(0, 0.5) or (-0.5, 0.5), got {null_interval!r}."
        )
    return smallest
