"""Noticing new data that are in another unit than those that a model learnt from."""

import numpy as np

from ..exceptions import ValidityWarning
from .checks import Array, warn

#: Units differ by 1000 or more; recordings, or trials and their average, by far less.
_SUSPECT = 100


def typical_sizes(data: Array, types: Array) -> dict[str, float]:
    """Give each channel type's median SD over time, from a few trials; 0 if unknown."""
    few = data[:: -(-len(data) // 8)]
    sizes = few.std(axis=-1) if few.shape[-1] > 2 else np.abs(few)
    min_values = 1 if few.shape[-1] > 2 else 8
    typical = {}
    for kind in np.unique(types):
        values = sizes[:, types == kind]
        typical[str(kind)] = (
            float(np.median(values)) if values.size >= min_values else 0.0
        )
    return typical


def warn_if_rescaled(known: dict[str, float], new: dict[str, float], what: str) -> None:
    """Warn if any of the ``new`` sizes is far from the one ``known`` from training."""
    for kind, size in known.items():
        if size and new.get(kind) and not 1 / _SUSPECT < new[kind] / size < _SUSPECT:
            warn(
                f"The {kind} values of {what} are about {new[kind] / size:.0g} times "
                "those of the training trials, so they seem to be in another unit, and "
                "the predictions are unreliable. Give both in one unit; after "
                "decode_across, pass new trials through its align.",
                ValidityWarning,
            )
            return
