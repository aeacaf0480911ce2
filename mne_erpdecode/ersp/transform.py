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
        wavelets = mne.time_frequency.morlet(sfreq, [freq], n_cycles, zero_mean=True)
        return np.array(wavelets)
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


def _without_offset(signals: Array) -> Array:
    """Centre each trial, as a step from its offset to the padding would add power."""
    signals = signals - signals[:, :1]  # which leaves a flat trial exactly zero
    return signals - signals.mean(axis=1, keepdims=True)


def _even_and_odd(values: Array) -> tuple[Array, Array]:
    """Give the first half of twice the even, and of twice the odd part."""
    n = (values.shape[-1] + 1) // 2
    first, second = values[..., :n], values[..., ::-1][..., :n]
    return first + second, first - second


def _is_mirrored(waves: Array) -> bool:
    """Tell whether reversing a kernel about its middle sample conjugates it."""
    error = np.abs(waves - waves[:, ::-1].conj()).max()
    return bool(waves.shape[1] % 2 and error < 1e-12 * np.abs(waves).max())


class _Band:
    """Kernels of similar length, giving a few time points from one stretch of signal.

    For mirrored kernels, the later points are the earlier ones of the reversed
    stretch. Its even and odd parts then give both, for half the multiplications.
    """

    def __init__(self, kernels: list[Array], step: int) -> None:
        self.half = half = max(waves.shape[1] for waves in kernels) // 2
        self.n_points = max(n for n in (2, 4, 8) if n == 2 or 3 * n * step <= half)
        self.span = 2 * half + 1 + (self.n_points - 1) * step
        self.is_mirrored = all(map(_is_mirrored, kernels))
        n_direct = self.n_points // 2 if self.is_mirrored else self.n_points
        shape = n_direct, max(map(len, kernels)), len(kernels), self.span
        matrix = np.zeros(shape, dtype=complex)
        for (j, waves), point in product(enumerate(kernels), range(n_direct)):
            start = half - waves.shape[1] // 2 + point * step
            stop = start + waves.shape[1]
            matrix[point, : len(waves), j, start:stop] = waves[:, ::-1]
        real_imag = np.concatenate([matrix.real, matrix.imag], axis=1)
        self.shape = real_imag.shape[:3]
        self.matrices = [real_imag.reshape(-1, self.span)]
        if self.is_mirrored:
            self.matrices = [m / 2 for m in _even_and_odd(self.matrices[0])]
            self.matrices[0][:, -1] /= 1 + self.span % 2  # the middle is its own mirror

    def __call__(self, stretches: Array, out: Array) -> None:
        """Turn (trials, blocks, span) into (freqs, trials x blocks, points) power."""
        inputs = _even_and_odd(stretches) if self.is_mirrored else [stretches]
        outputs = [
            (matrix @ data.reshape(-1, data.shape[2]).T).reshape(*self.shape, -1)
            for matrix, data in zip(self.matrices, inputs)
        ]
        for point, real_imag in enumerate(outputs[0]):
            if self.is_mirrored:
                late = real_imag - outputs[1][point]
                out[..., -1 - point] = np.einsum("pfb,pfb->fb", late, late)
                real_imag += outputs[1][point]
            out[..., point] = np.einsum("pfb,pfb->fb", real_imag, real_imag)


class Transform:
    """Convolution with zero padding, evaluated at evenly spaced samples."""

    def __init__(self, kernels: list[Array], centres: range) -> None:
        self.centres, self.n_freqs, self.kernels = centres, len(kernels), kernels
        lengths = np.array([waves.shape[1] for waves in kernels])
        self._padding = lengths.max() // 2
        self._bands, start = [], 0
        for stop in range(1, len(kernels) + 1):
            in_band = lengths[start : stop + 1]
            if stop == len(kernels) or in_band.max() > 1.6 * in_band.min():
                band = _Band(kernels[start:stop], centres.step)
                self._bands.append((slice(start, stop), band))
                start = stop

    def __call__(self, signals: Array) -> Array:
        """Turn one channel's (trials, samples) into (freqs, trials, times) power."""
        centres = self.centres
        margins = self._padding, self._padding + 8 * centres.step
        padded = np.pad(_without_offset(signals), [(0, 0), margins])
        power = np.empty((self.n_freqs, len(signals), 8 * -(-len(centres) // 8)))
        for rows, band in self._bands:
            n_blocks = power.shape[2] // band.n_points
            start = self._padding - band.half + centres.start
            windows = sliding_window_view(padded[:, start:], band.span, axis=1)
            windows = windows[:, :: band.n_points * centres.step][:, :n_blocks]
            out = power.reshape(self.n_freqs, -1, band.n_points)[rows]
            size = n_blocks * max(band.matrices[0].shape)
            for chunk in chunks(len(signals), 2**17 / size):
                blocks = slice(chunk.start * n_blocks, chunk.stop * n_blocks)
                band(windows[chunk], out[:, blocks])
        return power[..., : len(centres)]

    def coefficients(self, signals: Array) -> Array:
        """Give complex (trials, tapers, freqs, times) values, which have the phase."""
        padded = np.pad(_without_offset(signals), [(0, 0), (self._padding,) * 2])
        shape = len(signals), len(self.kernels[0]), self.n_freqs, len(self.centres)
        out = np.empty(shape, dtype=complex)
        for f, waves in enumerate(self.kernels):
            start = self._padding - waves.shape[1] // 2 + self.centres.start
            windows = sliding_window_view(padded[:, start:], waves.shape[1], axis=1)
            windows = windows[:, :: self.centres.step][:, : len(self.centres)]
            real_imag = np.ascontiguousarray(waves[:, ::-1].T).view(float)
            out[:, :, f] = (np.ascontiguousarray(windows) @ real_imag).view(complex).mT
        return out
