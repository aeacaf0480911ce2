"""Whitening in space and time, with less weight on noisy trials."""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter1d

from ..core import linalg
from ..core.checks import Array
from ..core.trials import type_scales

#: This share of the peak noise power is added at every frequency before whitening.
_NOISE_FLOOR = 0.1


class Whitened(NamedTuple):
    """The trials around a window, with noise that is white in space and time."""

    data: Array
    held_out: Array  #: the same, for a filter whose covariance leaves each trial out
    window: slice
    precisions: Array  #: each trial's weight: 1, or less if it is noisier than most
    spatial: Array  #: the matrix that whitened the channels

    def among(self, keep: Array) -> "Whitened":
        """Keep some of the trials."""
        return self._replace(
            data=self.data[keep],
            held_out=self.held_out[keep],
            precisions=self.precisions[keep],
        )


def _precisions(data: Array) -> Array:
    """Weight trials that are noisier than the median one by their inverse variance."""
    power = ((data - np.median(data, axis=0)) ** 2).mean(axis=(1, 2))
    typical = np.median(power)
    return typical / np.maximum(power, typical) if typical else np.ones(len(data))


def _residuals(data: Array, precisions: Array) -> Array:
    """Subtract the weighted average, and scale noisy trials down to the others."""
    mean = np.tensordot(precisions / precisions.sum(), data, 1)
    return (data - mean) * np.sqrt(precisions)[:, None, None]


def _whiten_space(noise: Array) -> tuple[Array, float]:
    """Give the matrix that whitens the channels, and its covariance's shrinkage."""
    covariance = linalg.row_covariance(noise)
    values, axes = linalg.principal_axes(covariance)
    # Samples of a trial are far from independent, so only some count in the shrinkage.
    squares = (noise**2).sum(axis=1)[:, :: max(noise.shape[2] // 8, 1)].ravel()
    best = linalg.ledoit_wolf(
        np.diag(values), (squares**2).mean(), len(squares), len(values)
    )
    shrinkage = max(float(best), 1e-6)
    shrunk = (1 - shrinkage) * values + shrinkage * values.mean()
    return (axes / np.sqrt(shrunk)).T, shrinkage


def _whiten_time(data: Array, precisions: Array) -> Array:
    """Flatten the noise spectrum of (trials, channels, times), without a delay."""
    coefs = dct(data, norm="ortho")
    power = (_residuals(coefs, precisions) ** 2).mean(axis=(0, 1))
    power = gaussian_filter1d(power, 2.0, mode="nearest")
    coefs /= np.sqrt(power + _NOISE_FLOOR * power.max())
    coefs[..., 0] = 0
    return idct(coefs, norm="ortho", overwrite_x=True)


def whiten(data: Array, types: Array, window: slice, max_delay: int) -> Whitened:
    """Whiten the part of (trials, channels, times) that the filter needs."""
    start = max(window.start - 3 * max_delay, 0)
    data = data[..., start : window.stop + 3 * max_delay]
    window = slice(window.start - start, window.stop - start)
    span = slice(max(window.start - max_delay, 0), window.stop + max_delay)
    data = data - data.mean(axis=2, keepdims=True)
    scales = type_scales(data[..., span], types)
    data /= scales[:, None]
    precisions = _precisions(data[..., span])
    noise = _residuals(data[..., span], precisions)
    spatial, shrinkage = _whiten_space(noise)
    white = _whiten_time(spatial @ data, precisions)
    # A covariance that includes a trial would hide part of what sets that trial apart.
    held_out = np.empty_like(white)
    parts = (1 - shrinkage) / noise[:, 0].size / (1 - precisions / precisions.sum())
    for i, (residual, part) in enumerate(zip(spatial @ noise, parts)):
        covariance = np.eye(len(spatial)) - part * residual @ residual.T
        held_out[i] = np.linalg.solve(covariance, white[i])
    precisions = _precisions(white[..., span])
    return Whitened(white, held_out, window, precisions, spatial / scales)
