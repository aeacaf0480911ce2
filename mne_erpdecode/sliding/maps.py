"""From each neighbourhood's pattern to maps over the sensors."""

import numpy as np

from ..core.checks import Array
from ..core.maps import PATTERN, PATTERN_RMS, WEIGHTS, to_evoked, to_tfr
from ..core.meaning import Meaning
from ..core.neighbourhoods import SEARCHLIGHTS, Neighbourhoods, Piece
from ..core.trials import Trials
from ..core.types import Map


def z_by_type(weights: Array, types: Array) -> Array:
    """Standardise, in place, over the channels of each type."""
    for kind in np.unique(types):
        own = weights[types == kind]
        spread = own.std(axis=0)
        spread = np.where(spread > 0, spread, 1)
        weights[types == kind] = (own - own.mean(axis=0)) / spread
    return weights


def combine_outputs(patterns: Array) -> Array:
    """Reduce (..., outputs, features) patterns to (..., features).

    The outputs of a multiclass or circular model have no common sign, so their root
    mean square is taken. A single output keeps its sign.
    """
    if patterns.shape[-2] == 1:
        return patterns[..., 0, :]
    return np.sqrt((patterns**2).mean(axis=-2))


def sensor_maps(
    maps: list[tuple[Piece, Array]], hoods: Neighbourhoods, trials: Trials
) -> tuple[Map, Map, Array | None]:
    """Give the ``patterns``, ``weights`` and ``coef`` of a result."""
    features = slice(None)
    if hoods.subsets is not None:
        # A searchlight keeps only the features of its centre, which come first.
        features = slice(len(hoods.column_types) // len(hoods.types))
    stacked = np.concatenate([values[..., features] for _, values in maps], axis=1)
    order = np.argsort(np.concatenate([piece.numbers for piece, _ in maps]))
    patterns, *raw_weights = stacked[:, order]
    pattern = combine_outputs(patterns)
    if hoods.mode in ("temporal", *SEARCHLIGHTS):
        samples = pattern.reshape(*hoods.shape, -1)
    else:
        samples = np.moveaxis(
            pattern.reshape(*hoods.shape, len(hoods.types), -1), -2, 0
        )
    weights = z_by_type(np.abs(samples).mean(axis=-1), hoods.types)

    def wrap(data: Array, meaning: Meaning) -> Map:
        info, times, n = trials.info, hoods.windows.times, len(trials)
        if trials.freqs is None:
            return to_evoked(data, info, times, meaning, n)
        return to_tfr(data, info, times, trials.freqs, meaning, n)

    coef = None
    if raw_weights and hoods.subsets is None:
        coef = raw_weights[0].reshape(*hoods.shape, *patterns.shape[1:])
    meaning = PATTERN if patterns.shape[1] == 1 else PATTERN_RMS
    return wrap(samples.mean(axis=-1), meaning), wrap(weights, WEIGHTS), coef
