"""The latency of one component in each trial, by a matched filter in whitened data.

A trial is a fixed topography times a waveform that is shifted by a Gaussian delay, plus
noise. The waveform and the delays' SD are fitted by expectation-maximisation, and no
trial is matched with a waveform that it has helped to make.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct, idct, irfft, rfft
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.signal.windows import tukey
from scipy.special import softmax

from ..core import linalg
from ..core.checks import Array
from ..core.trials import type_scales
from ..resampling.scores import correlation

_N_STEPS = 8
_FINER = 8  # delays tried per sample
#: Frequencies with less than this share of the strongest one's noise are not raised.
_FLOOR = 0.1
_N_FISSIONS = 8


class Fit(NamedTuple):
    """What the filter finds, with delays in samples."""

    delays: Array
    errors: Array  #: the SD of each delay, given its trial
    gains: Array  #: each trial's size, relative to the average
    spread: float  #: the SD of the true delays
    reliability: float
    filter: Array  #: the channels' weights


def _whiten_space(data: Array, span: slice, types: Array) -> Array:
    scales = type_scales(data[..., span], types)
    noise = (data[..., span] - data[..., span].mean(axis=0)) / scales[:, None]
    covariance = linalg.row_covariance(noise)
    axes = linalg.principal_axes(covariance)[1]
    # Samples of a trial are far from independent, so only some count in the shrinkage.
    squares = (noise**2).sum(axis=1)[:, :: max(noise.shape[2] // 8, 1)].ravel()
    shrunk = linalg.shrink(axes.T @ covariance @ axes, squares)
    return linalg.inverse_root(shrunk) @ axes.T / scales


def _whiten_time(data: Array) -> Array:
    """Flatten the noise spectrum of (trials, channels, times), without a delay."""
    coefs = dct(data, norm="ortho")
    power = gaussian_filter1d(coefs.var(axis=0).mean(axis=0), 2.0, mode="nearest")
    coefs /= np.sqrt(power + _FLOOR * power.max())
    coefs[..., 0] = 0
    return idct(coefs, norm="ortho", overwrite_x=True)


def shifted(data: Array, delays: Array) -> Array:
    """Move each trial earlier by its delay, mirroring it at the ends."""
    n = data.shape[-1]
    phases = np.exp(1j * np.pi * np.outer(delays, np.arange(n + 1)) / n)
    out = np.empty_like(data)
    for i, (trial, phase) in enumerate(zip(data, phases)):
        mirrored = np.concatenate([trial, trial[..., ::-1]], axis=-1)
        out[i] = irfft(rfft(mirrored) * phase, 2 * n)[..., :n]
    return out


class _Matcher:
    """The posterior of each trial's delay, given the others' waveform."""

    def __init__(self, window: slice, reach: int) -> None:
        self.window, self.reach = window, reach
        self.taper = tukey(window.stop - window.start + 2, 0.5)[1:-1]
        self.whole = np.arange(-reach, reach + 1)
        self.fine = np.linspace(-reach, reach, 2 * reach * _FINER + 1)
        self._finer = CubicSpline(self.whole, np.eye(len(self.whole)))(self.fine).T

    def views(self, data: Array) -> Array:
        """Give the window at every whole delay, as (trials, ..., delays, samples)."""
        edges = [(0, 0)] * (data.ndim - 1) + [(self.reach, self.reach)]
        part = np.pad(data, edges)[
            ..., self.window.start : self.window.stop + 2 * self.reach
        ]
        return sliding_window_view(part, len(self.taper), axis=-1)

    def outputs(self, courses: Array, waves: Array) -> Array:
        return np.einsum("nds,ns->nd", self.views(courses), waves)

    def posterior(self, evidence: Array, spread: float) -> Array:
        return softmax(evidence @ self._finer - (self.fine / spread) ** 2 / 2, axis=1)

    def coarse(self, posterior: Array) -> Array:
        """Give the weights of whole delays that interpolate the fine ones."""
        return posterior @ self._finer.T


def _scrambled(noise: Array, rng: np.random.Generator) -> Array:
    """Give noise of each trial's own spectrum, spread evenly over time."""
    coefs = dct(noise, norm="ortho")
    return idct(coefs * rng.choice([-1, 1], coefs.shape), norm="ortho")


def fit_delays(
    data: Array, types: Array, window: slice, reach: int, rng: np.random.Generator
) -> Fit:
    """Find the delays, of at most ``reach`` samples, of the component in a window."""
    n, start = len(data), max(window.start - 3 * reach, 0)
    data = data[..., start : window.stop + 3 * reach]
    window = slice(window.start - start, window.stop - start)
    data = data - data.mean(axis=2, keepdims=True)
    span = slice(max(window.start - reach, 0), window.stop + reach)
    spatial = _whiten_space(data, span, types)
    white, match = _whiten_time(spatial @ data), _Matcher(window, reach)
    views, spread = match.views(white), reach / 2
    weights = np.tile(match.whole == 0, (n, 1)).astype(float)
    for _ in range(_N_STEPS):
        mean = np.einsum("nd,ncds->cs", weights / n, views) * match.taper
        pattern = np.linalg.svd(mean, full_matrices=False)[0][:, 0]
        courses = pattern @ white
        aligned = np.einsum("nd,nds->ns", weights, match.views(courses))
        waves = (aligned.sum(axis=0) - aligned) / (n - 1) * match.taper
        noise = shifted(courses, weights @ match.whole)
        mean, inside = noise.mean(axis=0), noise[:, window]
        sizes = inside @ mean[window] / (mean[window] @ mean[window] or 1)
        noise -= np.outer(sizes, mean)
        # The filter's output counts by how far its signal exceeds its real noise.
        energy = np.vecdot(aligned, waves).mean().clip(1e-30)
        # That is too low near the fitted delay, where the fit has taken some.
        noisy = np.quantile(match.outputs(noise, waves).var(axis=0), 0.9)
        scale = energy / max(noisy, 1e-12 * energy**2)
        posterior = match.posterior(scale * match.outputs(courses, waves), spread)
        delays = posterior @ match.fine
        variance = posterior @ match.fine**2 - delays**2
        spread = max(np.sqrt(variance.mean() + delays.var()), 0.05)
        weights = match.coarse(posterior)
    agreement = []
    for _ in range(_N_FISSIONS):
        # A trial plus and minus fresh noise of its own size are two independent trials.
        extra = _scrambled(noise, rng)
        halves = (match.outputs(courses + sign * extra, waves) for sign in (1, -1))
        a, b = (match.posterior(scale / 2 * own, spread) @ match.fine for own in halves)
        agreement.append(correlation(a, b))
    r = max(float(np.mean(agreement)), 0.0)
    gains = np.vecdot(weights, match.outputs(courses, waves))
    return Fit(
        delays - delays.mean(),
        np.sqrt(variance.clip(0) + 1 / (12 * _FINER**2)),
        gains / (gains.mean() or 1),
        float(spread),
        2 * r / (1 + r),
        pattern @ spatial,
    )
