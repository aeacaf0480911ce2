"""What MNE's ``apply_baseline`` did, of which it records only the limits.

MNE keeps the baseline's limits as they were when it shifts the times. But each mode
leaves a sum over exactly those samples at zero, which tells where they are now.
"""

import numpy as np
from mne.time_frequency import AverageTFR
from numpy.lib.stride_tricks import sliding_window_view

from .checks import Array
from .units import has_si_unit

_TOLERANCE = 1e-5  # relative, and wide enough for single precision
_N_ROWS = 8  # so many channels and frequencies are looked at


def find_baseline(tfr: AverageTFR, good: Array) -> tuple[Array, bool]:
    """Give a mask of the baseline's times, and whether the values confirm it.

    They do not once the baseline is cropped or decimated, or logarithms are averaged.
    The mask is then that of MNE's limits. ``good`` is a mask of the channels to use.
    """
    rows = tfr.data[np.flatnonzero(good)[:_N_ROWS]].reshape(-1, len(tfr.times))
    rows = rows[:: max(len(rows) // _N_ROWS, 1)].astype(float)
    start, stop = tfr.baseline
    stated = (tfr.times >= start) & (tfr.times <= stop)
    if stated.sum() > 1 and _could_be_baseline(rows[:, stated], stated.sum()).all():
        return stated, True
    n_steps = round((stop - start) * tfr.info["sfreq"])
    for n in range(max(n_steps - 1, 2), min(n_steps + 1, len(stated)) + 1):
        if len(starts := np.flatnonzero(_could_be_baseline(rows, n))) == 1:
            return np.isin(np.arange(len(stated)), starts[0] + np.arange(n)), True
    return stated, False


def could_be_trial_by_trial(tfr: AverageTFR, good: Array) -> bool:
    """Tell whether each trial may have been corrected in a way that leaves a bias."""
    # MNE has no public way to tell the maps that were once single trials.
    if getattr(tfr, "_data_type", "Average Power") != "Average Power":
        return False
    # Power that has its unit was not divided. Subtracting is harmless before a mean.
    return not has_si_unit(tfr.data[good]) or str(tfr.comment).startswith("median")


def fits_better_elsewhere(tfr: AverageTFR, good: Array, stated: Array) -> bool:
    """Tell whether the baseline seems not to be at the ``stated`` mask of times.

    Even after decimating or averaging, its mean is nearly the same in all channels
    and at all frequencies.
    """
    rows = tfr.data[good].reshape(-1, len(stated))
    if stated.sum() < 2 or len(rows) < _N_ROWS:
        return False
    rows = rows[:: max(len(rows) // 256, 1)]
    spreads = sliding_window_view(rows, stated.sum(), axis=1).mean(axis=2).std(axis=0)
    return bool(spreads[stated.argmax()] > 2 * spreads.min())


def _could_be_baseline(rows: Array, n: int) -> Array:
    """Tell for each window of ``n`` samples whether it fits some mode in all rows."""

    def means(values: Array) -> Array:
        sums = np.cumsum(np.pad(values, ((0, 0), (1, 0))), axis=1)
        return (sums[:, n:] - sums[:, :-n]) / n

    deviations = (
        rows,  # "mean", "percent" and "zscore" have a mean of 0
        rows - 1,  # "ratio"
        np.expm1(np.log(10) * rows.clip(max=6)),  # "logratio"
    )
    fits = [np.abs(means(d)) <= _TOLERANCE * means(np.abs(d)) for d in deviations]
    variances = means(rows**2) - means(rows) ** 2
    fits.append(np.abs(variances - 1) <= _TOLERANCE)  # "zlogratio"
    return np.all(fits, axis=1).any(axis=0)
