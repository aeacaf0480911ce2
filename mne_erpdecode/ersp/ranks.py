"""Ranks of the power, for a shift test at a frequency with a strong response.

Rotation spreads such a response over all times. Its size then hides it from a median,
or shrinks the surrogates' z-scores until other times are significant.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit
from scipy.stats import rankdata

from ..core.checks import Array
from .measure import Measure, divide, masked_mean

#: A change from the baseline is strong if it reaches so many SDs and this p-value.
_STRONG_SDS, _STRONG_P = 0.7, 1e-5
#: A strong change of so many SDs is one that no test should miss.
_OBVIOUS_SDS = 2
#: A mean suffers only if a strong change fills more than this share of the epoch.
_LONG_SHARE = 0.2
#: This measure suffers even from a weak response, which raises its SD but no median.
ALWAYS_RANKED = Measure("zscore", None, "pooled", "median")


class Ranked(NamedTuple):
    """What is tested in place of one frequency's trials."""

    scores: Array  #: the (trials, times) normal scores of the ranks
    measure: Measure
    agrees: Array  #: the times at which the scores change in the direction of the map
    is_obvious: Array  #: the times at which the trials hardly overlap their baseline


def _change(trials: Array, baseline: Array, measure: Measure) -> Array:
    average = measure.combine(trials)[0]
    return average - average[baseline].mean()


def ranked_trials(trials: Array, baseline: Array, measure: Measure) -> Ranked | None:
    """Give the ranks of the z-scored trials, or None if no ranks are needed."""
    n, centred = len(trials), trials - trials.mean(axis=1, keepdims=True)
    z = divide(centred, trials.std(axis=1, keepdims=True))
    roots = np.cbrt(z - z.min(axis=1, keepdims=True))  # which are nearly normal
    changes = roots - masked_mean(roots, baseline)
    size = divide(np.abs(changes.mean(axis=0)), changes.std(axis=0, ddof=1))
    is_strong = size > max(_STRONG_SDS, -stdtrit(n - 1, _STRONG_P / 2) / np.sqrt(n))
    tolerated = _LONG_SHARE if measure.average == "mean" else 0
    if is_strong.mean() <= tolerated and measure != ALWAYS_RANKED:
        return None
    # The scores lie around 10, so that a ratio to the baseline is nearly a difference.
    scores = 10 + ndtri((rankdata(z).reshape(z.shape) - 0.5) / z.size)
    agrees = _change(trials, baseline, measure) * _change(scores, baseline, measure) > 0
    as_ratio = replace(measure, mode="ratio", single_trial=None)
    return Ranked(scores, as_ratio, agrees, is_strong & (size > _OBVIOUS_SDS))
