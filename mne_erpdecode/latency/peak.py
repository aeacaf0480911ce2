"""The time and height of the aligned average's peak, and their standard errors."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks

from ..core.checks import Array
from .matched_filter import (
    DelayFit,
    Matcher,
    denoised,
    fit_delays,
    shifted,
    window_taper,
)
from .whitening import Whitened

_N_JACKKNIFE_GROUPS = 10
#: A peak's time suffers more from noise than a template does, so it is filtered more.
_MIN_POWER_RATIO = 8


def baseline_weights(
    times: Array, baseline: tuple[float, float] | None, window: slice, max_delay: int
) -> Array:
    """Give the weights of the samples whose mean is the zero of the amplitudes.

    They are those of the epochs' baseline, or else those up to 0 s, that the component
    cannot reach. If there are none, they are any that it cannot reach.
    """
    start, stop = baseline or (-np.inf, 0.0)
    is_baseline = (times >= start - 1e-9) & (times <= stop + 1e-9)
    if baseline and not is_baseline.any():  # corrected, and then cropped
        return np.zeros(len(times))
    samples = np.arange(len(times))
    distance = np.maximum(window.start - samples, samples + 1 - window.stop)
    is_far = distance >= min(max_delay, distance.max())
    chosen = is_baseline & is_far if (is_baseline & is_far).any() else is_far
    return chosen / chosen.sum()


def find_peak(courses: Array, delays: Array, shares: Array, window: slice) -> float:
    """Give the sample, with its fraction, at which the aligned courses peak."""
    aligned = shifted(courses - courses.mean(axis=1, keepdims=True), delays)
    wave = shares @ denoised(aligned[:, window], shares, _MIN_POWER_RATIO)
    samples = np.arange(window.start, window.stop)
    fine = np.linspace(samples[0], samples[-1], 16 * (len(samples) - 1) + 1)
    size = np.abs(CubicSpline(samples, wave)(fine))
    tapered = size * np.interp(fine, samples, window_taper(window))
    peaks = find_peaks(size)[0]
    if not len(peaks) or tapered[peaks].max() < tapered.max() / 2:
        return float(fine[tapered.argmax()])
    return float(fine[peaks[tapered[peaks].argmax()]])


def peak_height(traces: Array, fit: DelayFit, shares: Array, peak: float) -> float:
    """Give the component's mean height in some traces, at a fractional sample.

    Each trial counts at all its possible delays. At its best delay alone, the noise
    that helped to choose that delay would add to the height.
    """
    n_delays = fit.weights.shape[1]
    first = peak - (fit.weights @ np.arange(n_delays)).mean()
    around = shifted(traces, np.full(len(traces), first))[:, :n_delays]
    return float(shares @ np.vecdot(around, fit.weights))


def jackknife_errors(
    white: Whitened,
    matcher: Matcher,
    data: Array,
    traces: Array,
    shares: Array,
    window: slice,
) -> Array:
    """Give the standard errors of the mean latency, in samples, and of the height.

    The whole fit is repeated without each group of trials, so that the errors include
    those of the waveform, the topography and the peak.
    """
    n_groups = min(_N_JACKKNIFE_GROUPS, len(data))
    # Dealing the trials out by their power makes the groups independent of their order.
    groups = white.data.var(axis=(1, 2)).argsort().argsort() % n_groups
    estimates = []
    for group in range(n_groups):
        kept = groups != group
        fit = fit_delays(white.among(kept), matcher)
        courses = (fit.filter @ data)[kept]
        kept_shares = shares[kept] / shares[kept].sum()
        peak = find_peak(courses, fit.delays, kept_shares, window)
        height = peak_height(traces[kept], fit, kept_shares, peak)
        estimates.append((peak, height))
    return np.sqrt((n_groups - 1) * np.var(estimates, axis=0))
