"""The wavelet decomposition, and the samples that each coefficient depends on."""

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from ..core.checks import Array
from ..core.parallel import chunks
from ..core.wavelets import orthogonal_wavelet


class Decomposition:
    """A multiresolution decomposition of epochs of one length.

    Coefficients run from the approximation (scale 0) to the finest detail. The
    signal is mirrored at its ends, so no coefficient mixes start and end.
    """

    def __init__(self, wavelet: str, n_levels: int, n_times: int) -> None:
        self.wavelet = orthogonal_wavelet(wavelet)
        self.n_levels, self.n_times = n_levels, n_times
        taps = self.wavelet.dec_len
        span = np.stack([np.arange(n_times)] * 2)
        spans: list[Array] = []
        for _ in range(n_levels):
            # Haar's last detail of an odd length is a sample minus its mirror image.
            last_is_zero = taps == 2 and span.shape[1] % 2
            padded = np.pad(span, [(0, 0), (taps - 2, taps - 1)], mode="symmetric")
            first, last = sliding_window_view(padded, taps, axis=1)[:, ::2]
            span = np.stack([first.min(axis=1), last.max(axis=1)])
            spans.insert(0, span[:, :-1] if last_is_zero else span)
        spans.insert(0, span)
        self._sizes = [span.shape[1] for span in spans]
        #: Each coefficient's scale, and its first and last sample.
        self.scale = np.repeat(np.arange(len(spans)), self._sizes)
        self.first, self.last = np.concatenate(spans, axis=1)

    def __call__(self, data: Array) -> Array:
        """Decompose (trials, channels, times) into (trials, channels, coefficients)."""
        coefs = np.empty((*data.shape[:2], len(self.scale)))
        ends = np.cumsum(self._sizes)
        for rows in chunks(len(data), 2**17 / data[0].size):
            smooth = np.array(data[rows])
            for size, end in zip(self._sizes[:0:-1], ends[:0:-1]):
                smooth, detail = pywt.dwt(smooth, self.wavelet, "symmetric")
                coefs[rows, :, end - size : end] = detail[..., :size]
            coefs[rows, :, : ends[0]] = smooth
        return coefs

    def over_time(self, values: Array) -> Array:
        """Spread (channels, coefficients) over (channels, scales, times).

        Each point gets the mean of that scale's coefficients that cover it.
        """
        lengths = self.last - self.first + 1
        coef = np.repeat(np.arange(len(lengths)), lengths)
        step = np.arange(len(coef)) - (np.cumsum(lengths) - lengths)[coef]
        point = self.scale[coef] * self.n_times + self.first[coef] + step
        shape = ((self.n_levels + 1) * self.n_times, len(lengths))
        cover = sparse.csr_array((1 / np.bincount(point)[point], (point, coef)), shape)
        return (cover @ values.T).T.reshape(len(values), -1, self.n_times)

    def centre_freqs(self, sfreq: float) -> Array:
        """Give the middle of each scale's frequency band."""
        upper = sfreq / 2.0 ** np.arange(self.n_levels + 1, 0, -1)
        return upper * np.r_[0.5, np.full(self.n_levels, 0.75)]
