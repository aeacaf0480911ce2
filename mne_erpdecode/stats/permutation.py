"""P-values from permutations."""

import numpy as np

from ..core.checks import Array


def p_value(observed: Array | float, null: Array) -> Array:
    """Give (1 + nulls at least as large) / (1 + permutations), along axis 0."""
    # Equal scores can differ in the last bits through the order of summation.
    floor = observed - 1e-12 * np.abs(observed) - 1e-14
    # A score that is not a number counts as no evidence.
    n_at_least = len(null) - (null < floor).sum(axis=0)
    return (1 + n_at_least) / (1 + len(null))
