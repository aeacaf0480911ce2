"""The frequencies and times at which power is computed or taken as given."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..core.checks import Array, check_int, check_positive, warn
from ..core.trials import Trials
from ..exceptions import ValidityWarning
from .resolution import (
    DEFAULT_MARGIN,
    LONGEST_WINDOW,
    check_default_freqs,
    is_resolved,
    warn_of_blur,
    warn_of_unresolved,
)
from .settings import Decim, Spectrum
from .transform import MORLET_REACH, Transform, kernel


class PowerSource(NamedTuple):
    """How one set of epochs gives power, and at which times."""

    transform: Callable[[Array], Array]  #: one channel's data to (freqs, trials, times)
    times: Array
    is_interior: Array  #: (freqs, times) points untouched by the epoch's edges
    reach: Array  #: (freqs, 1) seconds that a window extends either way
    is_resolved: Array  #: (freqs, 1) whether the window holds a whole cycle
    #: The (freqs, times) points whose window is known to overhang, even if kept.
    overhangs: Array | bool = False


def decimation(trials: Trials, decim: Decim) -> int:
    """Give the step between time points. ``"auto"`` thins Epochs to about 50 Hz."""
    if decim != "auto":
        return check_int("decim, unless 'auto',", decim)
    return max(int(trials.info["sfreq"] // 50), 1) if trials.freqs is None else 1


def frequencies(
    trials: Trials, baseline: tuple[float, float] | None, spectrum: Spectrum
) -> tuple[Array, Array, float | None]:
    """Give the frequencies, the cycles at each, and the window if it is fixed.

    The defaults fit into the ``baseline``, or without one into the whole epoch.
    """
    interval = baseline or (trials.times[0], trials.times[-1])
    method, freqs = spectrum.method, spectrum.freqs
    window, cycles = spectrum.window, spectrum.n_cycles
    sfreq, baseline_length = trials.info["sfreq"], interval[1] - interval[0]
    if window is not None and (method != "stft" or cycles is not None):
        raise ValueError(
            "window= is only for method='stft' without n_cycles. Leave out window, or "
            "pass method='stft' and no n_cycles."
        )
    if method == "stft" and cycles is None:
        if window is None:
            window = min(LONGEST_WINDOW, baseline_length / 2, np.ptp(trials.times) / 3)
        if check_positive("window, which needs a baseline,", window) * sfreq < 4:
            remedy = "Pass a longer window, in seconds"
            if spectrum.window is None:
                remedy = "Use longer epochs, with a longer baseline"
            raise ValueError(
                f"A window of {window:g} s holds fewer than 4 samples. {remedy}."
            )
    cycles = np.asarray(spectrum.cycles, dtype=float)
    if freqs is None:
        if cycles.ndim:
            raise ValueError("n_cycles is given per frequency, so pass freqs too.")
        step = max(np.floor(0.5 / window), 1) if window else 1.0
        resolved = DEFAULT_MARGIN * float(cycles) / baseline_length
        lowest = np.ceil(max(3, DEFAULT_MARGIN / window if window else resolved))
        highest = min(45, trials.info["lowpass"], 0.45 * sfreq)
        freqs = np.arange(lowest, highest + 1e-9, step)
        check_default_freqs(lowest, highest, window, spectrum, baseline is not None)
    freqs = np.array(freqs, dtype=float, ndmin=1)
    if freqs.ndim != 1 or not len(freqs) or not (np.diff(np.r_[0, freqs]) > 0).all():
        raise ValueError("freqs must be positive and increasing.")
    if freqs[-1] > sfreq / 2:
        raise ValueError(
            f"freqs reach {freqs[-1]:g} Hz, above the Nyquist frequency of "
            f"{sfreq / 2:g} Hz. Leave those out."
        )
    cycles = window * freqs if window else cycles
    if cycles.size not in (1, len(freqs)) or not (cycles > 0).all():
        raise ValueError("n_cycles must be one positive number, or one per frequency.")
    cycles = cycles * np.ones(len(freqs))
    warn_of_unresolved(
        freqs[~is_resolved(cycles)], window, spectrum, baseline is not None
    )
    if window and spectrum.window is None:
        warn_of_blur(freqs[is_resolved(cycles)], window, baseline is not None)
    return freqs, cycles, window


def computed_power(
    trials: Trials, freqs: Array, cycles: Array, decim: int, spectrum: Spectrum
) -> PowerSource:
    """Set up the transform of Epochs."""
    sfreq, n_samples, method = trials.info["sfreq"], len(trials.times), spectrum.method
    if check_positive("time_bandwidth", spectrum.time_bandwidth) < 2:
        raise ValueError("time_bandwidth must be at least 2.")
    seconds = cycles / freqs * (MORLET_REACH / np.pi if method == "morlet" else 1)
    if seconds.max() * sfreq >= n_samples - 1 - decim:
        raise ValueError(
            f"At {freqs[seconds.argmax()]:g} Hz the window lasts {seconds.max():.2f} "
            f"s, which is too long for an epoch of {n_samples / sfreq:.2f} s. Use "
            f"longer epochs, or {spectrum.shorter_window}."
        )
    kernels = [
        kernel(method, sfreq, freq, n, spectrum.time_bandwidth)
        for freq, n in zip(freqs, cycles)
    ]
    reach = np.array([[k.shape[1] // 2] for k in kernels])
    if method == "morlet":
        reach = np.ceil(seconds * sfreq / 2).astype(int)[:, None]
    # As in the paper, a sliding FFT exists only where its window fits.
    margin = reach.max() if method == "stft" else 0
    centres = range(-(-margin // decim) * decim, n_samples - margin, decim)
    samples = np.array(centres)
    overhangs = (samples < reach) | (samples >= n_samples - reach)
    is_interior = ~overhangs
    if spectrum.edges == "keep":
        reach, is_interior = np.zeros_like(reach), np.ones_like(overhangs)
    transform = Transform(kernels, centres)
    return PowerSource(
        transform,
        trials.times[samples],
        is_interior,
        reach / sfreq,
        is_resolved(cycles)[:, None],
        overhangs,
    )


def _select_power(rows: Array, decim: int, power: Array) -> Array:
    return power[:, rows, ::decim].transpose(1, 0, 2).copy()


def given_power(
    sources: list[Trials], wanted: ArrayLike | None, decim: int
) -> tuple[Array, list[PowerSource]]:
    """Give the frequencies of EpochsTFR that are wanted, and their power."""
    freqs = np.asarray(sources[0].freqs)
    rows = np.arange(len(freqs))
    if wanted is not None:
        match = np.isclose(np.reshape(wanted, (-1, 1)), freqs)
        if not match.any(axis=1).all():
            raise ValueError(
                f"The EpochsTFR has only the frequencies {freqs}. Pass some of them "
                "as freqs, or None."
            )
        rows = rows[match.any(axis=0)]
    select, reach = partial(_select_power, rows, decim), np.zeros((len(rows), 1))
    is_given = np.ones((len(rows), 1), dtype=bool)
    times = [source.times[::decim] for source in sources]
    return freqs[rows], [
        PowerSource(
            select, t, np.ones((len(rows), len(t)), dtype=bool), reach, is_given
        )
        for t in times
    ]


def warn_of_edges(power: Array) -> None:
    """Warn if given (trials, channels, freqs, times) power begins with a filter's edge.

    An EpochsTFR does not say how long its windows were, so the data must tell: zero
    padding halves the first sample's power, and an offset raises it.
    """
    early = power[:, :: -(-power.shape[1] // 16), :, : max(power.shape[-1] // 3, 2)]
    logs = np.log(early.clip(1e-12 * early.max() or 1))
    steps = (logs[..., 0] - logs[..., 1:].mean(axis=-1)).mean(axis=(1, 2))
    if len(steps) > 1 and abs(steps.mean()) > max(0.2, 4 * stats.sem(steps)):
        warn(
            "The EpochsTFR seems to hold its edges, where power is biased: it begins "
            f"at {np.exp(steps.mean()):.2g} times the power that follows. Crop half "
            "the longest wavelet from both ends, or pass the Epochs.",
            ValidityWarning,
        )
