"""Single-trial power at the kept time points only, as matrix products."""

from itertools import product

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal.windows import hann

from ..core.checks import Array
from ..core.parallel import chunks

#: A Morlet wavelet has 0.02 % of its energy beyond this many SDs on either side.
MORLET_REACH = 2.5


def kernel(
    method: str, sfreq: float, freq: float, n_cycles: float, time_bandwidth: float
) -> Array:
    """Give complex (tapers, samples) kernels whose squared outputs sum to power.

    Morlet and multitaper kernels are scaled as in ``Epochs.compute_tfr``.
    """
    if method == "morlet":
        return mne.time_frequency.morlet(sfreq, [freq], n_cycles, zero_mean=True)[0][
            None
        ]
    duration = n_cycles / freq
    if method == "stft":
        taper = hann(2 * round(duration * sfreq / 2) + 1)
        wave = taper * np.exp(2j * np.pi * freq * np.arange(len(taper)) / sfreq)
        # Taking out the kernel's mean is taking out that of each data window.
        return (wave - wave.mean())[None] * np.sqrt(2 / sfreq) / np.linalg.norm(taper)
    times = np.arange(0.0, duration, 1 / sfreq)
    if len(times) <= time_bandwidth + 1:
        raise ValueError(
            f"At {freq:g} Hz the window has {len(times)} samples, too few for the "
            "tapers. Raise n_cycles or lower time_bandwidth."
        )
    tapers, concentration = mne.time_frequency.dpss_windows(
        len(times), time_bandwidth / 2, int(time_bandwidth - 1), sym=False
    )
    waves = tapers * np.exp(2j * np.pi * freq * (times - duration / 2))
    waves -= waves.mean(axis=1, keepdims=True)
    waves *= np.sqrt(2) / np.linalg.norm(waves, axis=1, keepdims=True)
    if len(waves) > 1:
        concentration = 2 * concentration / concentration.sum()
    return waves * np.sqrt(concentration)[:, None]


class Transform:
    """Convolution with zero padding, evaluated at evenly spaced samples.

    Frequencies with kernels of similar length share one matrix, which gives a few
    neighbouring time points from one stretch of signal.
    """

    def __init__(self, kernels: list[Array], centres: range) -> None:
        self.centres, self.n_freqs = centres, len(kernels)
        lengths = np.array([k.shape[1] for k in kernels])
        self._padding = lengths.max() // 2
        self._bands = []
        waiting = list(np.argsort(-lengths, kind="stable"))
        while waiting:
            rows = [i for i in waiting if 1.6 * lengths[i] >= lengths[waiting[0]]]
            waiting, half = waiting[len(rows) :], lengths[rows[0]] // 2
            n_points = int(np.clip(half // (3 * centres.step), 1, 8))
            span = 2 * half + 1 + (n_points - 1) * centres.step
            n_tapers = max(len(kernels[i]) for i in rows)
            matrix = np.zeros((span, n_tapers, len(rows), n_points), dtype=complex)
            for (j, i), point in product(enumerate(rows), range(n_points)):
                start = half - lengths[i] // 2 + point * centres.step
                flipped = kernels[i].T[::-1]
                matrix[start : start + lengths[i], : len(kernels[i]), j, point] = (
                    flipped
                )
            parts = np.concatenate([matrix.real, matrix.imag], axis=1)
            self._bands.append((rows, half, parts))

    def __call__(self, signals: Array) -> Array:
        """Turn one channel's (trials, samples) into (freqs, trials, times) power."""
        centres, n_times = self.centres, len(self.centres)
        margins = self._padding, self._padding + 8 * centres.step
        padded = np.pad(signals, [(0, 0), margins])
        padded[np.ptp(signals, axis=1) == 0] = 0  # an offset alone has no power
        power = np.empty((self.n_freqs, len(signals), n_times))
        for rows, half, parts in self._bands:
            span, n_parts, _, n_points = parts.shape
            n_blocks = -(-n_times // n_points)
            start = self._padding - half + centres.start
            windows = sliding_window_view(padded[:, start:], span, axis=1)
            windows = windows[:, :: n_points * centres.step][:, :n_blocks]
            for trials in chunks(len(signals), 2**18 / (n_blocks * parts[0].size)):
                block = np.ascontiguousarray(windows[trials]).reshape(-1, span)
                out = (block @ parts.reshape(span, -1)).reshape(len(block), n_parts, -1)
                total = np.einsum("bpx,bpx->bx", out, out)
                total = total.reshape(-1, n_blocks, len(rows), n_points)
                total = total.transpose(2, 0, 1, 3).reshape(len(rows), len(total), -1)
                power[rows, trials] = total[..., :n_times]
        return power
