"""Prevalence inference with the minimum statistic (Allefeld et al., 2016)."""

import numpy as np

from ..core.checks import Array
from ..core.parallel import chunks
from .clusters import p_from_maxima
from .permutation import p_value


def prevalence_test(
    scores: list[Array], alpha: float, correct: bool, n_permutations: int, seed: int
) -> dict[str, Array]:
    """Test the global and the majority null, and bound the prevalence from below.

    Each subject's scores are (1 + permutations, ...), starting with the observed one.
    """
    n, minimum = len(scores), np.min([subject[0] for subject in scores], axis=0)
    # Subjects are independent, so the share of all second-level combinations whose
    # minimum reaches the observed one is a product and needs no sampling.
    p = np.prod([p_value(minimum, subject[1:]) for subject in scores], axis=0)
    corrected = p
    adjusted_alpha: Array | float = alpha
    root = p ** (1 / n)
    p_majority = ((root + 1) / 2) ** n
    if correct and p.size > 1:
        rng = np.random.default_rng(seed)
        maxima = np.empty(n_permutations)
        for chunk in chunks(n_permutations, 2**20 / (n * p.size)):
            size = chunk.stop - chunk.start
            drawn = [maps[rng.integers(len(maps), size=size)] for maps in scores]
            maxima[chunk] = np.min(drawn, axis=0).reshape(size, -1).max(axis=1)
        corrected = np.maximum(p_from_maxima(minimum, maxima), p)
        p_majority = corrected + (1 - corrected) * p_majority
        adjusted_alpha = (alpha - corrected).clip(0) / (1 - corrected).clip(1e-12)
    bound = (adjusted_alpha ** (1 / n) - root) / np.where(root < 1, 1 - root, np.inf)
    return {
        "statistic": minimum,
        "p_values": p,
        "p_corrected": corrected,
        "p_majority": p_majority,
        "prevalence": np.where((corrected <= alpha) & (bound >= 0), bound, np.nan),
    }
