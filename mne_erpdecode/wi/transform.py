"""The wavelet decomposition, and the samples that each coefficient stands for."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pywt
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
        self.is_haar = self.wavelet.dec_len == 2
        size = n_times
        self._sizes: list[int] = []
        for _ in range(n_levels):
            # Haar's last detail of an odd length is a sample minus its mirror image.
            last_is_zero = self.is_haar and size % 2 == 1
            size = pywt.dwt_coeff_len(size, self.wavelet, "symmetric")
            self._sizes.insert(0, size - last_is_zero)
        self._sizes.insert(0, size)
        #: Each coefficient's scale.
        self.scale = np.repeat(np.arange(n_levels + 1), self._sizes)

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

    @cached_property
    def spans(self) -> tuple[Array, Array]:
        """The first and last sample that each coefficient stands for.

        For Haar those are the samples that it depends on. A longer wavelet depends on
        far more, but barely on most, so each sample goes to the coefficient of that
        scale whose centre is nearest. Every coefficient keeps at least one sample.
        """
        if self.is_haar:
            level = np.minimum(self.n_levels + 1 - self.scale, self.n_levels)
            first = np.concatenate([np.arange(n) for n in self._sizes]) * 2**level
            return first, np.minimum(first + 2**level, self.n_times) - 1
        centres = self._centres()
        first, last = np.rint([centres, centres]).astype(int)
        samples = np.arange(self.n_times)
        for scale in range(self.n_levels + 1):
            coefs = np.flatnonzero(self.scale == scale)
            coefs = coefs[np.argsort(centres[coefs], kind="stable")]
            borders = (centres[coefs[:-1]] + centres[coefs[1:]]) / 2
            nearest = coefs[np.searchsorted(borders, samples)]
            np.minimum.at(first, nearest, samples)
            np.maximum.at(last, nearest, samples)
        return first, last

    def _squared_weights(self) -> Iterator[Array]:
        """Yield each sample's squared weights, which include its mirror images'."""
        samples = np.arange(self.n_times)
        for rows in chunks(self.n_times, 2**17 / self.n_times):
            impulses = (samples[rows, None] == samples).astype(float)
            yield from self(impulses[:, None])[:, 0] ** 2

    def _centres(self) -> Array:
        """Give the position, in samples, that halves each coefficient's energy."""
        remaining = sum(self._squared_weights(), np.zeros(len(self.scale))) / 2
        centres = np.full(len(self.scale), -0.5)
        for energy in self._squared_weights():
            is_passed = energy < remaining
            is_reached = ~is_passed & (remaining > 0)
            centres[is_passed] += 1
            centres[is_reached] += remaining[is_reached] / energy[is_reached]
            remaining -= energy
        return centres.clip(0, self.n_times - 1)

    def over_time(self, values: Array) -> Array:
        """Spread (channels, coefficients) over (channels, scales, times).

        Each point gets the mean of that scale's coefficients that stand for it.
        """
        first, last = self.spans
        lengths = last - first + 1
        coef = np.repeat(np.arange(len(lengths)), lengths)
        step = np.arange(len(coef)) - (np.cumsum(lengths) - lengths)[coef]
        point = self.scale[coef] * self.n_times + first[coef] + step
        shape = ((self.n_levels + 1) * self.n_times, len(lengths))
        cover = sparse.csr_array((1 / np.bincount(point)[point], (point, coef)), shape)
        return (cover @ values.T).T.reshape(len(values), -1, self.n_times)
