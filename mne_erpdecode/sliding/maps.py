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


def sensor_maps(
    maps: list[tuple[Piece, Array]], hoods: Neighbourhoods, trials: Trials
) -> tuple[Map, Map, Array | None]:
    """Give the ``patterns``, ``weights`` and ``coef`` of a result."""
    # Of a searchlight, the centre's own feature stands for the neighbourhood.
    features = slice(
        None if hoods.subsets is None else len(hoods.column_types) // len(hoods.types)
    )
    both = np.concatenate([own[..., features] for _, own in maps], axis=1)
    both = both[:, np.argsort(np.concatenate([piece.numbers for piece, _ in maps]))]
    patterns, signed = both[0], both.shape[2] == 1
    # The outputs of a multiclass or circular model have no common sign.
    single = patterns[:, 0] if signed else np.sqrt((patterns**2).mean(axis=1))
    if hoods.mode in ("temporal", *SEARCHLIGHTS):
        samples = single.reshape(*hoods.shape, -1)
    else:
        samples = np.moveaxis(single.reshape(*hoods.shape, len(hoods.types), -1), -2, 0)
    weights = z_by_type(np.abs(samples).mean(axis=-1), hoods.types)

    def wrap(data: Array, meaning: Meaning) -> Map:
        info, times, n = trials.info, hoods.windows.times, len(trials)
        if trials.freqs is None:
            return to_evoked(data, info, times, meaning, n)
        return to_tfr(data, info, times, trials.freqs, meaning, n)

    coef = None
    if len(both) > 1 and hoods.subsets is None:
        coef = both[1].reshape(*hoods.shape, *both.shape[2:])
    meaning = PATTERN if signed else PATTERN_RMS
    return wrap(samples.mean(axis=-1), meaning), wrap(weights, WEIGHTS), coef
