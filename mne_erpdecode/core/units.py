"""Warning of new data that are not in the unit of a model's training data."""

import numpy as np

from ..exceptions import ValidityWarning
from .advice import is_on_command_line
from .checks import Array, warn

#: Units differ by 1000 or more; recordings, or trials and their average, by far less.
_MAX_RATIO = 100


def is_other_unit(ratio: float) -> bool:
    """Tell whether two amplitudes are too far apart to be in one unit."""
    return not 1 / _MAX_RATIO < ratio < _MAX_RATIO


def typical_sizes(data: Array, types: Array) -> dict[str, float]:
    """Give each channel type's median SD over time, from a few trials; 0 if unknown."""
    few = data[:: -(-len(data) // 8)]
    sizes = few.std(axis=-1) if few.shape[-1] > 2 else np.abs(few)
    min_values = 1 if few.shape[-1] > 2 else 8
    typical = {}
    for kind in np.unique(types):
        values = sizes[:, types == kind]
        has_enough = values.size >= min_values
        typical[str(kind)] = float(np.median(values)) if has_enough else 0.0
    return typical


def warn_if_rescaled(known: dict[str, float], new: dict[str, float], what: str) -> None:
    """Warn if a ``new`` amplitude is far from the one ``known`` from training."""
    for kind, size in known.items():
        ratio = new.get(kind, 0) / size if size else 0
        if ratio and is_other_unit(ratio):
            remedy = (
                "Give both in one unit; after decode_across, pass new trials through "
                "its align."
            )
            if is_on_command_line():
                remedy = "Save the recordings in one unit."
            warn(
                f"The {kind} values of {what} are about {ratio:.0g} times "
                "those of the training trials, so they seem to be in another unit, and "
                f"the predictions are unreliable. {remedy}",
                ValidityWarning,
            )
            return


def has_si_unit(values: Array) -> bool:
    """Tell potentials, fields and their power from scores and other pure numbers."""
    return bool(0 < np.abs(values[np.isfinite(values)]).max(initial=0) < 1e-3)
