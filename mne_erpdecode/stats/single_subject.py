"""P-values of one subject's scores, from the scores of permuted labels."""

from typing import Literal, TypeAlias

import numpy as np

from ..core.checks import Array
from .clusters import Adjacency, Grid, p_from_maxima
from .corrections import P_VALUE_METHODS, correct_p_values
from .permutation import p_value

CORRECTIONS = ("max", "cluster", "tfce", *P_VALUE_METHODS)
Correction: TypeAlias = (
    Literal["max", "cluster", "tfce", "bonferroni", "holm", "fdr", "fdr_by", "fdr_bky"]
    | None
)

#: Scores more than this many null SDs above the null mean can form a cluster.
_THRESHOLD = 1.645


def permutation_p_values(
    scores: Array,
    correction: Correction,
    alpha: float,
    adjacency: Adjacency | None = None,
) -> tuple[Array | None, Array | None]:
    """Give uncorrected and corrected p-values; ``scores[0]`` is the observed map.

    ``adjacency`` says how clusters spread along the first axis of a map.
    """
    if len(scores) == 1:
        return None, None
    p = p_value(scores[0], scores[1:])
    if correction == "max":
        maxima = scores[1:].reshape(len(scores) - 1, -1).max(axis=1)
        return p, p_from_maxima(scores[0], maxima)
    if correction != "cluster" and correction != "tfce":
        return p, correct_p_values(p, correction, alpha=alpha)
    # The true labels count in the mean and SD like any others, so the test is exact.
    z = scores - scores.mean()
    z /= np.sqrt(np.vdot(z, z) / z.size) or 1
    grid = Grid(p.shape, adjacency)
    threshold = _THRESHOLD if correction == "cluster" else None
    observed = grid.values(z[:1], threshold).reshape(p.shape)
    return p, p_from_maxima(observed, grid.maxima(z[1:], threshold))
