"""The experiments with which the five methods are validated."""

from __future__ import annotations

import mne
import numpy as np

from ..core.checks import Seed, resolve_seed
from ..core.docs import fill_doc
from . import parts


@fill_doc()
def simulate_wi(
    n_trials: int = 100,
    *,
    snr: float = 0.33,
    jitter: float = 0.005,
    random_state: Seed = None,
) -> mne.EpochsArray:
    """Simulate the four stimuli of the Wavelet-Information paper.

    One channel, 0.5 s at 256 Hz. Stimuli 1 and 2 share a peak and differ in width.
    Stimuli 3 and 4 share a lower, later peak; 4 has a second wave after it. The
    paper describes its waveforms in these terms but gives no numbers.

    Parameters
    ----------
    n_trials : int
        Trials per stimulus.
    snr : float
        Mean power of the waveforms over that of the EEG-like background.
    jitter : float
        Each wave's latency moves uniformly by up to this many seconds either way.
    %(random_state)s

    Returns
    -------
    mne.Epochs
        With events ``stimulus1`` to ``stimulus4``.
    """
    rng = np.random.default_rng(resolve_seed(random_state))
    info, times = parts.cap("biosemi32", 256.0, ["Pz"]), np.arange(128) / 256
    y = parts.shuffled_labels([n_trials] * 4, rng)
    waves = [  # stimulus, amplitude, latency, width
        (0, 1.0, 0.2, 0.015),
        (1, 1.0, 0.2, 0.05),
        (2, 0.8, 0.3, 0.03),
        (3, 0.8, 0.3, 0.03),
        (3, -0.6, 0.4, 0.02),
    ]
    signal = np.zeros((len(y), len(times)))
    for stimulus, amplitude, latency, width in waves:
        latencies = latency + rng.uniform(-jitter, jitter, (n_trials, 1))
        signal[y == stimulus] += amplitude * parts.wave(times, latencies, width)
    signal *= np.sqrt(snr / np.mean(signal**2))
    data = 10 * (signal[:, None] + parts.background(info, len(y), len(times), rng))
    return parts.as_epochs(data, info, y, [f"stimulus{i}" for i in range(1, 5)])


@fill_doc()
def simulate_ersp(
    n_trials: int = 58,
    *,
    noisy_share: float = 0.086,
    noise_sd: float = 5.0,
    gain: float = 2.0,
    random_state: Seed = None,
) -> mne.EpochsArray:
    """Simulate the noisy-trial experiment of the single-trial ERSP paper.

    One channel of EEG-like background, -1 to 2 s at 256 Hz. Its 20-26 Hz band is
    amplified from 0.3 to 0.8 s and attenuated from 1.4 to 1.6 s.

    Parameters
    ----------
    n_trials : int
        Number of trials.
    noisy_share : float
        Share of the trials that get extra white noise.
    noise_sd : float
        That noise's standard deviation, in units of the clean data's.
    gain : float
        The band's amplitude is multiplied, and later divided, by this. 1 leaves
        stationary noise. The paper adds a constant in the units of its recording.
    %(random_state)s

    Returns
    -------
    mne.Epochs
        With the boolean metadata column ``noisy``.
    """
    rng = np.random.default_rng(resolve_seed(random_state))
    info, times = parts.cap("biosemi32", 256.0, ["Fp1"]), np.arange(-256, 512) / 256
    data = 10 * parts.background(info, n_trials, len(times), rng)
    freqs = np.fft.rfftfreq(len(times), 1 / 256)
    band = np.fft.irfft(np.fft.rfft(data) * ((freqs >= 20) & (freqs <= 26)))
    data += band * (gain - 1) * ((times >= 0.3) & (times < 0.8))
    data += band * (1 / gain - 1) * ((times >= 1.4) & (times < 1.6))
    noisy = rng.permutation(n_trials) < round(noisy_share * n_trials)
    data[noisy] += noise_sd * data.std() * rng.standard_normal(data[noisy].shape)
    y = np.zeros(n_trials, dtype=int)
    return parts.as_epochs(data, info, y, ["event"], -1.0, noisy=noisy)


@fill_doc()
def simulate_lmm(
    n_trials: tuple[int, int] = (400, 40),
    *,
    tau2: float = 0.15,
    noise_sd: float = 15.0,
    random_state: Seed = None,
) -> mne.EpochsArray:
    """Simulate error potentials from the linear mixed model.

    32 channels and 204 samples at 256 Hz, from -0.4 s. A trial is its class mean
    times ``1 + b``, plus white noise.

    Parameters
    ----------
    n_trials : tuple of int
        Number of ``"correct"`` and of ``"error"`` trials.
    tau2 : float
        Variance of the random amplitude ``b``.
    noise_sd : float
        The noise's standard deviation in µV.
    %(random_state)s

    Returns
    -------
    mne.Epochs
        With ``b`` in the metadata column ``amplitude``.
    """
    rng = np.random.default_rng(resolve_seed(random_state))
    info, times = parts.cap("biosemi32", 256.0), np.arange(-102, 102) / 256
    y = parts.shuffled_labels(n_trials, rng)
    frontal, parietal = (parts.scalp_blob(info, name)[:, None] for name in ("Fz", "Pz"))
    correct = 6 * parietal * parts.wave(times, 0.08, 0.06)
    error = correct + frontal * (
        6 * parts.wave(times, 0.28, 0.05) - 10 * parts.wave(times, 0.15, 0.03)
    )
    b = rng.normal(0, np.sqrt(tau2), len(y))
    data = np.array([correct, error])[y] * (1 + b)[:, None, None]
    data += noise_sd * rng.standard_normal(data.shape)
    return parts.as_epochs(data, info, y, ["correct", "error"], times[0], amplitude=b)


@fill_doc()
def simulate_microstates(
    n_trials: int = 60, *, amplitude: float = 3.0, random_state: Seed = None
) -> mne.EpochsArray:
    """Simulate a sequence of stable topographies.

    32 channels, 0 to 0.5 s at 128 Hz, in white noise. Both conditions show a map
    centred on Oz from 0.05 to 0.15 s and on Fz from 0.3 to 0.45 s. From 0.15 to
    0.3 s it is centred on P8 for ``"left"`` and on P7 for ``"right"``.

    Parameters
    ----------
    n_trials : int
        Trials per condition.
    amplitude : float
        The maps' peak, in units of the noise's standard deviation.
    %(random_state)s

    Returns
    -------
    mne.Epochs
        With events ``left`` and ``right``.
    """
    rng = np.random.default_rng(resolve_seed(random_state))
    info, times = parts.cap("biosemi32", 128.0), np.arange(65) / 128
    y = parts.shuffled_labels([n_trials] * 2, rng)
    data = rng.standard_normal((len(y), info["nchan"], len(times)))
    for label, side in enumerate(["P8", "P7"]):
        states = [("Oz", 0.05, 0.15), (side, 0.15, 0.3), ("Fz", 0.3, 0.45)]
        for name, start, stop in states:
            active = (times >= start) & (times < stop)
            topography = parts.scalp_blob(info, name)
            data[y == label] += amplitude * np.outer(topography, active)
    return parts.as_epochs(5 * data, info, y, ["left", "right"])


@fill_doc()
def simulate_ddtbox(
    n_trials: int = 1000, *, signal: float = 0.2, random_state: Seed = None
) -> mne.EpochsArray:
    """Simulate the validation data of the DDTBOX paper.

    64 channels and 100 samples at 1000 Hz of white noise with a standard deviation
    of 1 µV. One class has a constant added to the first 10 channels from sample 51.

    Parameters
    ----------
    n_trials : int
        Trials per class.
    signal : float
        The constant, in µV. The paper uses 0.05, 0.1, 0.2 and 0.3.
    %(random_state)s

    Returns
    -------
    mne.Epochs
        With events ``noise`` and ``signal``.
    """
    rng = np.random.default_rng(resolve_seed(random_state))
    y = parts.shuffled_labels([n_trials] * 2, rng)
    data = rng.standard_normal((len(y), 64, 100))
    data[y == 1, :10, 50:] += signal
    return parts.as_epochs(data, parts.cap("biosemi64", 1000.0), y, ["noise", "signal"])
