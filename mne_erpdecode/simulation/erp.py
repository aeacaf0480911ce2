"""A general-purpose oddball experiment."""

from __future__ import annotations

import mne
import numpy as np

from ..core.checks import Seed, resolve_seed
from ..core.docs import fill_doc
from . import parts


@fill_doc()
def simulate_erp(
    n_trials: tuple[int, int] = (60, 60),
    *,
    effect: float = 1.0,
    sfreq: float = 128.0,
    tmin: float = -0.5,
    tmax: float = 1.0,
    random_state: Seed = None,
) -> mne.EpochsArray:
    """Simulate an oddball experiment on 32 EEG channels.

    All trials have an occipital wave at 0.1 s and 10 µV of background. Targets add a
    frontal negativity at 0.2 s and a parietal positivity at 0.35 s, and their 10 Hz
    rhythm over C3 weakens around 0.5 s.

    Parameters
    ----------
    n_trials : tuple of int
        Number of ``"standard"`` and of ``"target"`` trials.
    effect : float
        Scales everything that sets targets apart. 0 leaves nothing to decode.
    sfreq : float
        Sampling rate in Hz.
    tmin, tmax : float
        The epoch's limits in seconds.
    %(random_state)s

    Returns
    -------
    mne.Epochs
        With metadata ``amplitude`` (the gain of the trial's target waves) and
        ``block`` (five consecutive blocks).
    """
    rng = np.random.default_rng(resolve_seed(random_state))
    info = parts.cap("biosemi32", sfreq)
    times = np.arange(round(tmin * sfreq), round(tmax * sfreq) + 1) / sfreq
    y = parts.shuffled_labels(n_trials, rng)

    def source(channel: str, latency: float, width: float) -> np.ndarray:
        topography = parts.scalp_blob(info, channel)
        return np.outer(topography, parts.wave(times, latency, width))

    gain = effect * y * rng.normal(1, 0.3, len(y))
    data = 10 * parts.background(info, len(y), len(times), rng)
    data += 6 * source("Oz", 0.1, 0.02)
    data += gain[:, None, None] * (
        8 * source("Pz", 0.35, 0.06) - 6 * source("Fz", 0.2, 0.03)
    )
    envelope = 1 - min(0.8 * effect, 1) * np.outer(y, parts.wave(times, 0.5, 0.15))
    rhythm = envelope * np.sin(2 * np.pi * (10 * times + rng.random((len(y), 1))))
    data += 12 * parts.scalp_blob(info, "C3")[:, None] * rhythm[:, None]
    block = 5 * np.arange(len(y)) // len(y)
    names = ["standard", "target"]
    return parts.as_epochs(data, info, y, names, times[0], amplitude=gain, block=block)
