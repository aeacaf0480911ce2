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

_N_ITERATIONS = 8
_DELAYS_PER_SAMPLE = 8
#: This share of the peak noise power is added at every frequency before whitening.
_NOISE_FLOOR = 0.1
_N_RELIABILITY_DRAWS = 8


class DelayFit(NamedTuple):
    """What the filter finds, with delays in samples."""

    delays: Array
    errors: Array  #: the SD of each delay, given its trial
    gains: Array  #: each trial's size, relative to the average
    delay_sd: float  #: the SD of the true delays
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
    coefs /= np.sqrt(power + _NOISE_FLOOR * power.max())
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


def window_taper(window: slice) -> Array:
    """Give weights that fall towards the ends of the window, but not to zero."""
    return tukey(window.stop - window.start + 2, 0.5)[1:-1]


class _Matcher:
    """The posterior of each trial's delay, given the others' waveform."""

    def __init__(self, window: slice, max_delay: int) -> None:
        self.window, self.max_delay = window, max_delay
        self.taper = window_taper(window)
        self.delays = np.arange(-max_delay, max_delay + 1)
        n_fine = 2 * max_delay * _DELAYS_PER_SAMPLE + 1
        self.fine_delays = np.linspace(-max_delay, max_delay, n_fine)
        spline = CubicSpline(self.delays, np.eye(len(self.delays)))
        self._upsampling = spline(self.fine_delays).T

    def windows(self, data: Array) -> Array:
        """Give the window at every whole delay, as (trials, ..., delays, samples)."""
        edges = [(0, 0)] * (data.ndim - 1) + [(self.max_delay, self.max_delay)]
        stop = self.window.stop + 2 * self.max_delay
        stretch = np.pad(data, edges)[..., self.window.start : stop]
        return sliding_window_view(stretch, len(self.taper), axis=-1)

    def outputs(self, courses: Array, waves: Array) -> Array:
        return np.einsum("nds,ns->nd", self.windows(courses), waves)

    def posterior(self, evidence: Array, delay_sd: float) -> Array:
        log_prior = -((self.fine_delays / delay_sd) ** 2) / 2
        return softmax(evidence @ self._upsampling + log_prior, axis=1)

    def coarse(self, posterior: Array) -> Array:
        """Give the weights of whole delays that interpolate the fine ones."""
        return posterior @ self._upsampling.T


def _scrambled(noise: Array, rng: np.random.Generator) -> Array:
    """Give noise of each trial's own spectrum, spread evenly over time."""
    coefs = dct(noise, norm="ortho")
    return idct(coefs * rng.choice([-1, 1], coefs.shape), norm="ortho")


def fit_delays(
    data: Array, types: Array, window: slice, max_delay: int, rng: np.random.Generator
) -> DelayFit:
    """Find the delays, up to ``max_delay`` samples, of the component in a window."""
    n, start = len(data), max(window.start - 3 * max_delay, 0)
    data = data[..., start : window.stop + 3 * max_delay]
    window = slice(window.start - start, window.stop - start)
    data = data - data.mean(axis=2, keepdims=True)
    span = slice(max(window.start - max_delay, 0), window.stop + max_delay)
    spatial = _whiten_space(data, span, types)
    white, matcher = _whiten_time(spatial @ data), _Matcher(window, max_delay)
    windows, delay_sd = matcher.windows(white), max_delay / 2
    weights = np.tile(matcher.delays == 0, (n, 1)).astype(float)
    for _ in range(_N_ITERATIONS):
        mean = np.einsum("nd,ncds->cs", weights / n, windows) * matcher.taper
        pattern = np.linalg.svd(mean, full_matrices=False)[0][:, 0]
        courses = pattern @ white
        aligned = np.einsum("nd,nds->ns", weights, matcher.windows(courses))
        waves = (aligned.sum(axis=0) - aligned) / (n - 1) * matcher.taper
        noise = shifted(courses, weights @ matcher.delays)
        mean, inside = noise.mean(axis=0), noise[:, window]
        sizes = inside @ mean[window] / (mean[window] @ mean[window] or 1)
        noise -= np.outer(sizes, mean)
        # Weight the filter's output by its ratio of signal to measured noise.
        energy = np.vecdot(aligned, waves).mean().clip(1e-30)
        # The fit absorbs some noise near the fitted delay, so take a high quantile.
        noise_variance = np.quantile(matcher.outputs(noise, waves).var(axis=0), 0.9)
        scale = energy / max(noise_variance, 1e-12 * energy**2)
        posterior = matcher.posterior(scale * matcher.outputs(courses, waves), delay_sd)
        delays = posterior @ matcher.fine_delays
        variance = posterior @ matcher.fine_delays**2 - delays**2
        delay_sd = max(np.sqrt(variance.mean() + delays.var()), 0.05)
        weights = matcher.coarse(posterior)
    agreement = []
    for _ in range(_N_RELIABILITY_DRAWS):
        # Adding and subtracting noise as large as a trial's gives independent copies.
        fresh_noise = _scrambled(noise, rng)
        estimates = []
        for copy in courses + fresh_noise, courses - fresh_noise:
            evidence = scale / 2 * matcher.outputs(copy, waves)
            posterior = matcher.posterior(evidence, delay_sd)
            estimates.append(posterior @ matcher.fine_delays)
        agreement.append(correlation(*estimates))
    r = max(float(np.mean(agreement)), 0.0)
    gains = np.vecdot(weights, matcher.outputs(courses, waves))
    return DelayFit(
        delays - delays.mean(),
        np.sqrt(variance.clip(0) + 1 / (12 * _DELAYS_PER_SAMPLE**2)),
        gains / (gains.mean() or 1),
        float(delay_sd),
        2 * r / (1 + r),  # Spearman-Brown, as each copy has twice the noise variance
        pattern @ spatial,
    )
