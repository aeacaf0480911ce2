"""Building blocks of the simulations. Amplitudes are in microvolts until wrapped."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

from ..core.checks import Array
from ..core.trials import sensor_positions


def cap(layout: str, sfreq: float, names: list[str] | None = None) -> mne.Info:
    """Make the Info of a standard montage, or of some of its channels."""
    montage = mne.channels.make_standard_montage(layout)
    info = mne.create_info(names or montage.ch_names, sfreq, "eeg")
    return info.set_montage(montage, verbose=False)


def scalp_blob(info: mne.Info, name: str) -> Array:
    """Make a smooth topography that peaks, at 1, on the named channel."""
    positions = sensor_positions(info)
    offsets = positions - positions[info["ch_names"].index(name)]
    return np.exp(-(offsets**2).sum(axis=1) / (2 * 0.05**2))


def wave(times: Array, latency: float | Array, width: float) -> Array:
    """Make a Gaussian deflection that peaks at 1."""
    return np.exp(-((times - latency) ** 2) / (2 * width**2))


def background(
    info: mne.Info, n_trials: int, n_times: int, rng: np.random.Generator
) -> Array:
    """Make EEG-like noise of unit variance: 1/f power with an alpha peak.

    Neighbouring channels are correlated. Each trial is cut from a longer stretch,
    so that its ends do not join up.
    """
    freqs = np.fft.rfftfreq(2 * n_times, 1 / info["sfreq"])
    power = 1 / np.maximum(freqs, 1) + 0.3 * wave(freqs, 10, 1.5)
    white = rng.standard_normal((n_trials, info["nchan"], 2 * n_times))
    noise = np.fft.irfft(np.fft.rfft(white) * np.sqrt(power))[..., :n_times]
    mixing = np.array([scalp_blob(info, name) for name in info["ch_names"]])
    noise = (mixing + 0.3 * np.eye(len(mixing))) @ noise
    return noise / noise.std(axis=(0, 2), keepdims=True)


def shuffled_labels(counts: Sequence[int], rng: np.random.Generator) -> Array:
    """Give class indices with those counts, in random order."""
    return rng.permutation(np.repeat(np.arange(len(counts)), counts))


def as_epochs(
    microvolts: Array,
    info: mne.Info,
    y: Array,
    names: list[str],
    tmin: float = 0.0,
    **metadata: Array,
) -> mne.EpochsArray:
    """Wrap simulated trials."""
    onsets = (np.arange(len(y)) + 1) * microvolts.shape[2]
    return mne.EpochsArray(
        microvolts * 1e-6,
        info,
        events=np.c_[onsets, np.zeros_like(y), y + 1],
        event_id={name: code for code, name in enumerate(names, 1)},
        tmin=tmin,
        metadata=pd.DataFrame(metadata) if metadata else None,
        verbose=False,
    )
