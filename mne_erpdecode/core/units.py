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
    own = {str(kind): sizes[:, types == kind] for kind in np.unique(types)}
    enough = 1 if few.shape[-1] > 2 else 8
    return {k: float(np.median(v)) * (v.size >= enough) for k, v in own.items()}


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
