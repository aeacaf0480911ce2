"""An AverageTFR whose frequencies stay in the order in which the user listed them."""

from collections.abc import Callable
from functools import wraps
from typing import Self

import numpy as np
from mne.time_frequency import AverageTFRArray


def _on_sorted_copy(method: Callable[..., object]) -> Callable[..., object]:
    @wraps(method)
    def on_sorted_copy(tfr: AverageTFRArray, *args: object, **kwargs: object) -> object:
        order = np.argsort(tfr.freqs)
        rising = AverageTFRArray(
            tfr.info, tfr.data[:, order], tfr.times, tfr.freqs[order], nave=tfr.nave
        )
        return method(rising, *args, **kwargs)

    return on_sorted_copy


class UnsortedTFR(AverageTFRArray):
    """MNE takes the first and last frequency for the limits, and would drop others."""

    plot = _on_sorted_copy(AverageTFRArray.plot)
    plot_joint = _on_sorted_copy(AverageTFRArray.plot_joint)
    plot_topo = _on_sorted_copy(AverageTFRArray.plot_topo)
    plot_topomap = _on_sorted_copy(AverageTFRArray.plot_topomap)

    def crop(
        self,
        tmin: float | None = None,
        tmax: float | None = None,
        fmin: float | None = None,
        fmax: float | None = None,
        include_tmax: bool = True,
    ) -> Self:
        """Crop in place, as :meth:`mne.time_frequency.AverageTFR.crop` does."""
        fmin = self.freqs.min() if fmin is None else fmin
        fmax = self.freqs.max() if fmax is None else fmax
        return super().crop(tmin, tmax, fmin, fmax, include_tmax)
