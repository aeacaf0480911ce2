"""Maps over the sensors, assembled from the patterns of the neighbourhoods."""

import numpy as np

from ..core.checks import Array
from ..core.maps import PATTERN, PATTERN_RMS, WEIGHTS, to_evoked, to_tfr
from ..core.meaning import Meaning
from ..core.neighbourhoods import SEARCHLIGHTS, Neighbourhoods, Piece
from ..core.trials import Trials
from ..core.types import Map


def z_by_type(weights: Array, types: Array) -> Array:
    """Standardise, in place, over the channels of each type."""
    for ch_type in np.unique(types):
        of_type = weights[types == ch_type]
        sd = of_type.std(axis=0)
        sd = np.where(sd > 0, sd, 1)
        weights[types == ch_type] = (of_type - of_type.mean(axis=0)) / sd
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
    maps: list[tuple[Piece, Array]], neighbourhoods: Neighbourhoods, trials: Trials
) -> tuple[Map, Map, Array | None]:
    """Give the ``patterns``, ``weights`` and ``coef`` of a result."""
    shape, types, features = neighbourhoods.shape, neighbourhoods.types, slice(None)
    if neighbourhoods.subsets is not None:
        # A searchlight keeps only the features of its centre, which come first.
        features = slice(len(neighbourhoods.column_types) // len(types))
    stacked = np.concatenate([values[..., features] for _, values in maps], axis=1)
    order = np.argsort(np.concatenate([piece.numbers for piece, _ in maps]))
    patterns, *raw_weights = stacked[:, order]
    pattern = combine_outputs(patterns)
    if neighbourhoods.mode in ("temporal", *SEARCHLIGHTS):
        samples = pattern.reshape(*shape, -1)
    else:
        samples = np.moveaxis(pattern.reshape(*shape, len(types), -1), -2, 0)
    weights = z_by_type(np.abs(samples).mean(axis=-1), types)

    def to_map(data: Array, meaning: Meaning) -> Map:
        info, times, n = trials.info, neighbourhoods.windows.times, len(trials)
        if trials.freqs is None:
            return to_evoked(data, info, times, meaning, n)
        return to_tfr(data, info, times, trials.freqs, meaning, n)

    coef = None
    if raw_weights and neighbourhoods.subsets is None:
        coef = raw_weights[0].reshape(*shape, *patterns.shape[1:])
    meaning = PATTERN if patterns.shape[1] == 1 else PATTERN_RMS
    return to_map(samples.mean(axis=-1), meaning), to_map(weights, WEIGHTS), coef
