"""An AverageTFR that MNE can draw, though it has NaN or its frequencies do not rise.

MNE takes the first and last frequency for the limits, and would drop others. It scales
its colours by the largest value, even if that is NaN. So each figure is drawn from a
sorted and masked copy. The data themselves stay a plain array, as arithmetic on a
masked one would leave numbers where the NaN were.
"""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Self, cast

import numpy as np
from mne.time_frequency import AverageTFRArray

from ..exceptions import ValidityWarning
from .checks import Array, warn
from .types import Verbose

Method = Callable[..., object]


def _with_sorted_mask(options: Mapping[str, object], order: Array) -> dict[str, object]:
    """Reorder any (freqs, times) mask among the options of one of MNE's figures."""
    options = dict(options)
    mask = np.asarray(options.get("mask"))
    if mask.ndim == 2 and len(mask) == len(order):
        options["mask"] = mask[order]
    if isinstance(inner := options.get("image_args"), Mapping):
        options["image_args"] = _with_sorted_mask(inner, order)
    return options


def _on_drawable_copy(method: Method) -> Method:
    @wraps(method)
    def draw(tfr: AverageTFRArray, *args: object, **options: object) -> object:
        order = np.argsort(tfr.freqs)
        drawable = AverageTFRArray(
            tfr.info, tfr.data[:, order], tfr.times, tfr.freqs[order], nave=tfr.nave
        )
        if np.isnan(drawable.data).any():
            drawable.data = np.ma.masked_invalid(drawable.data)
        # A mask has a row for each frequency that is shown.
        low, high = (cast(float | None, options.get(end)) for end in ("fmin", "fmax"))
        shown = tfr.freqs[tfr.freqs.clip(low or 0, high) == tfr.freqs]
        rows = np.argsort(shown)
        return method(drawable, *args, **_with_sorted_mask(options, rows))

    return draw


class _AcceptsPlain(type):
    """Lets MNE combine the class with its own, as MNE asks for maps of one type."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, AverageTFRArray)


class DrawableTFR(AverageTFRArray, metaclass=_AcceptsPlain):
    """Behaves as an :class:`mne.time_frequency.AverageTFRArray` does."""

    plot = _on_drawable_copy(AverageTFRArray.plot)
    plot_joint = _on_drawable_copy(AverageTFRArray.plot_joint)
    plot_topo = _on_drawable_copy(AverageTFRArray.plot_topo)
    plot_topomap = _on_drawable_copy(AverageTFRArray.plot_topomap)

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

    def apply_baseline(
        self,
        baseline: tuple[float | None, float | None] | None,
        mode: str = "mean",
        verbose: Verbose = None,
    ) -> Self:
        """Correct in place as MNE does, and warn if NaN in the baseline spread."""
        has_value = ~np.isnan(self.data).any(axis=0)
        had_values = has_value.any(axis=-1)
        super().apply_baseline(baseline, mode, verbose=verbose)
        is_lost = had_values & np.isnan(self.data).all(axis=(0, 2))
        if is_lost.any():
            times = self.times[has_value[had_values].all(axis=0)]
            within = f", within {times[0]} to {times[-1]} s" if len(times) else ""
            warn(
                "The baseline includes times without a value, such as an ERSP's "
                f"untested edges, so {is_lost.sum()} of {len(is_lost)} frequencies are "
                "now NaN at all times. Make the map again, and choose a baseline where "
                f"every frequency has values{within}.",
                ValidityWarning,
            )
        return self
