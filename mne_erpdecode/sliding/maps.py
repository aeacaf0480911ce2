"""From each window's pattern to maps over the sensors."""

from typing import Any

import numpy as np

from ..core.checks import Array
from ..core.maps import PATTERN, WEIGHTS, to_evoked, to_tfr
from ..core.trials import Trials
from .windows import Windows


def pattern_maps(patterns: Array, windows: Windows, trials: Trials) -> dict[str, Any]:
    """Turn (problems, outputs, features) into ``patterns`` and ``weights``."""
    # The outputs of a multiclass model have no common sign.
    single = (
        patterns[:, 0] if patterns.shape[1] == 1 else np.sqrt((patterns**2).mean(1))
    )
    if windows.mode == "temporal":
        samples = single.reshape(*windows.shape, -1)
    else:
        samples = np.moveaxis(
            single.reshape(*windows.shape, len(windows.types), -1), -2, 0
        )
    weights = np.abs(samples).mean(axis=-1)
    for kind in np.unique(windows.types):
        own = weights[windows.types == kind]
        spread = own.std(axis=0)
        weights[windows.types == kind] = (own - own.mean(axis=0)) / np.where(
            spread > 0, spread, 1
        )

    def wrap(data: Array, comment: str) -> Any:
        info, n = trials.info, len(trials)
        if trials.freqs is None:
            return to_evoked(data, info, windows.times, comment, n)
        return to_tfr(data, info, windows.times, trials.freqs, comment, n)

    return {
        "patterns": wrap(samples.mean(axis=-1), PATTERN),
        "weights": wrap(weights, WEIGHTS),
    }
