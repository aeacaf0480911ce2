"""The latency of one component in each trial, by a matched filter in whitened data.

A trial is a fixed topography times a waveform that is shifted by a Gaussian delay, plus
noise. The waveform and the delays' SD are fitted by expectation-maximisation, and no
trial is matched with a waveform or a topography that it has helped to make.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct, idct, irfft, rfft
from scipy.interpolate import CubicSpline
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve
from scipy.signal.windows import tukey
from scipy.special import softmax

from ..core.checks import Array
from ..resampling.scores import correlation
from .whitening import Whitened

_N_ITERATIONS = 8
_DELAYS_PER_SAMPLE = 8
_N_RELIABILITY_DRAWS = 8
#: The template keeps frequencies with more than this many times their noise's power.
_MIN_POWER_RATIO = 4
#: How much noise counts, against a dependence on the delay, in measuring amplitudes.
_NOISE_WEIGHT = 0.1


class DelayFit(NamedTuple):
    """What the filter finds, with delays in samples."""

    delays: Array  #: the posterior means, which are shrunk towards zero
    variances: Array  #: the posterior variances
    slopes: Array  #: how far each of ``delays`` moves if its trial comes a sample later
    at_limit: Array  #: the probability that a delay is in the last tenth of the range
    weights: Array  #: each trial's posterior, as weights of whole delays
    delay_sd: float  #: the SD of the true delays
    filter: Array  #: the channels' weights
    courses: Array  #: each trial, filtered by the other trials' topography
    waves: Array  #: for each trial, the other trials' waveform
    noise: Array  #: what the fit leaves of ``courses``
    scales: Array  #: from the filter's output to each trial's log likelihood


def shifted(data: Array, delays: Array) -> Array:
    """Move each trial earlier by its delay, mirroring it at the ends."""
    if data.ndim == 3:  # by channel, to save memory
        return np.stack([shifted(x, delays) for x in data.swapaxes(0, 1)], axis=1)
    n = data.shape[1]
    phases = np.exp(1j * np.pi * np.outer(delays, np.arange(n + 1)) / n)
    return irfft(rfft(np.hstack([data, data[:, ::-1]])) * phases, 2 * n)[:, :n].copy()


def window_taper(window: slice) -> Array:
    """Give weights that fall towards the ends of the window, but not to zero."""
    return tukey(window.stop - window.start + 2, 0.5)[1:-1]


class Matcher:
    """The posterior of each trial's delay, given the others' waveform."""

    def __init__(self, window: slice, max_delay: int) -> None:
        self.window, self.max_delay = window, max_delay
        self.taper = window_taper(window)
        self.delays = np.arange(-max_delay, max_delay + 1)
        n_fine = 2 * max_delay * _DELAYS_PER_SAMPLE + 1
        self.fine_delays = np.linspace(-max_delay, max_delay, n_fine)
        spline = CubicSpline(self.delays, np.eye(len(self.delays)))
        self._upsampling = spline(self.fine_delays).T

    def without_slow_waves(self, courses: Array) -> Array:
        """Subtract a moving average that is far wider than the component.

        The slope of a slow wave pulls a weak component further than a strong one, and
        so would turn a difference in amplitude into one in latency.
        """
        sd = (len(self.taper) + self.max_delay) / 2
        return courses - gaussian_filter1d(courses, sd)

    def windows(self, courses: Array) -> Array:
        """Give the window at every whole delay, as (trials, delays, samples)."""
        edge = np.zeros((len(courses), self.max_delay))
        stop = self.window.stop + 2 * self.max_delay
        stretch = np.hstack([edge, courses, edge])[:, self.window.start : stop]
        return sliding_window_view(stretch, len(self.taper), axis=-1)

    def placed(self, waves: Array, weights: Array, n_times: int) -> Array:
        """Put each wave into an empty trial, spread over the weights of its delays."""
        out = np.zeros((len(waves), n_times + 2 * self.max_delay))
        stop = self.window.stop + 2 * self.max_delay
        out[:, self.window.start : stop] = fftconvolve(waves, weights, axes=1)
        return out[:, self.max_delay : -self.max_delay]

    def outputs(self, courses: Array, waves: Array) -> Array:
        """Give each course's product with its wave, at every whole delay."""
        return np.einsum("nds,ns->nd", self.windows(courses), waves)

    def posterior(self, evidence: Array, delay_sd: float) -> Array:
        """Give the probabilities of the fine delays, from log likelihoods."""
        log_prior = -((self.fine_delays / delay_sd) ** 2) / 2
        return softmax(evidence @ self._upsampling + log_prior, axis=1)

    def coarse(self, posterior: Array) -> Array:
        """Give the weights of whole delays that interpolate the fine ones."""
        return posterior @ self._upsampling.T


def denoised(trials: Array, shares: Array, min_ratio: float) -> Array:
    """Low-pass (trials, times) where their weighted average sinks into its noise."""
    coefs = dct(trials, norm="ortho")
    mean = shares @ coefs
    powers = [mean**2, shares**2 @ (coefs - mean) ** 2]
    signal, noise = gaussian_filter1d(powers, 1.0, mode="nearest")
    gains = (1 - min_ratio * noise / np.where(signal > 0, signal, 1)).clip(0)
    strongest = 1 + int(np.argmax(mean[1:] ** 2))
    gains[: strongest + 1] = 1
    return idct(coefs * np.minimum.accumulate(gains), norm="ortho")


def _mean_of_others(values: Array, precisions: Array) -> Array:
    weighted = values * precisions[:, None]
    return (weighted.sum(axis=0) - weighted) / (precisions.sum() - precisions)[:, None]


def fit_delays(trials: Whitened, matcher: Matcher) -> DelayFit:
    """Find the delays of the component in the matcher's window."""
    white, precisions = trials.data, trials.precisions
    window, fine, limit = matcher.window, matcher.fine_delays, matcher.max_delay
    shares, delay_sd = precisions / precisions.sum(), limit / 2
    mean = np.tensordot(shares, white[..., window], 1) * matcher.taper
    pattern = np.linalg.svd(mean, full_matrices=False)[0][:, 0]
    weights = np.tile(matcher.delays == 0, (len(white), 1)).astype(float)
    waves = _mean_of_others(pattern @ white[..., window], precisions) * matcher.taper
    for _ in range(_N_ITERATIONS):
        placed = matcher.placed(waves * matcher.taper, weights, white.shape[2])
        topographies = (white @ placed[..., None])[..., 0]
        patterns = _mean_of_others(topographies, precisions)
        lengths = np.linalg.norm(patterns, axis=1, keepdims=True)
        patterns /= np.where(lengths > 0, lengths, 1)
        courses = (patterns[:, None] @ trials.held_out)[:, 0]
        courses = matcher.without_slow_waves(courses)
        aligned = np.einsum("nd,nds->ns", weights, matcher.windows(courses))
        smooth = denoised(aligned, shares, _MIN_POWER_RATIO)
        waves = _mean_of_others(smooth, precisions) * matcher.taper
        noise = shifted(courses, weights @ matcher.delays)
        mean, inside = shares @ noise, noise[:, window]
        sizes = inside @ mean[window] / (mean[window] @ mean[window] or 1)
        noise -= np.outer(sizes, mean)
        # Weight the filter's output by its ratio of signal to measured noise.
        energy = (shares @ np.vecdot(aligned, waves)).clip(1e-30)
        # The fit absorbs some noise near the fitted delay, so take a high quantile.
        outputs = matcher.outputs(noise, waves) * np.sqrt(precisions)[:, None]
        noise_variance = np.quantile(outputs.var(axis=0), 0.9)
        scales = precisions[:, None] * energy / max(noise_variance, 1e-12 * energy**2)
        prior_sd = max(delay_sd, 2 / _DELAYS_PER_SAMPLE)
        posterior = matcher.posterior(
            scales * matcher.outputs(courses, waves), prior_sd
        )
        delays = posterior @ fine
        variances = (posterior @ fine**2 - delays**2).clip(0)
        delay_sd = max(np.sqrt(variances.mean() + delays.var()), 0.05)
        weights = matcher.coarse(posterior)
    # Moving a trial later is the same as moving the prior and its ends earlier. The
    # slope therefore holds whatever the trial's amplitude and the noise's distribution.
    at_limit = posterior[:, np.abs(fine) >= 0.9 * limit].sum(axis=1)
    ends = posterior[:, 0] * (limit + delays) + posterior[:, -1] * (limit - delays)
    ends *= _DELAYS_PER_SAMPLE * (1 - at_limit)  # no slope can restore a clipped delay
    return DelayFit(
        delays=delays - delays.mean(),
        variances=variances + 1 / (12 * _DELAYS_PER_SAMPLE**2),
        slopes=1 - variances / prior_sd**2 - ends,
        at_limit=at_limit,
        weights=weights,
        delay_sd=float(delay_sd),
        filter=shares @ patterns @ trials.spatial,
        courses=courses,
        waves=waves,
        noise=noise,
        scales=scales,
    )


def evidence_of_wave(trials: Whitened, matcher: Matcher) -> float:
    """Give a z-score of how alike the trials are in the window, before any alignment.

    Its null distribution is that of giving each trial a random sign.
    """
    windows = trials.data[..., matcher.window] * matcher.taper
    flat = windows.reshape(len(windows), -1) * trials.precisions[:, None]
    products = flat @ flat.T
    np.fill_diagonal(products, 0)
    return float(products.sum() / (np.sqrt(2 * (products**2).sum()) or 1))


def sizes_of(fit: DelayFit, matcher: Matcher) -> Array:
    """Measure each trial's component by a linear filter that hardly depends on delay.

    The size at a trial's fitted delay would be too large, as noise helps to choose that
    delay. Instead, the matched filter's outputs at all delays are summed, with weights
    that give the same sum wherever the component is likely to lie.
    """
    wave, n = fit.waves.mean(axis=0), len(matcher.delays)
    products = np.correlate(np.pad(wave, (0, n - 1)), wave)
    overlap = toeplitz(products / products[0])
    # The square root gives more say to rare delays, such as those of a small condition.
    likely = np.sqrt(fit.weights.mean(axis=0).clip(0))
    likely /= likely.sum()
    noise = _NOISE_WEIGHT / (fit.scales.max() * products[0])
    system = likely[:, None] * overlap + max(noise, 1e-6) * np.eye(n)
    return matcher.outputs(fit.courses, fit.waves) @ np.linalg.solve(system, likely)


def _scrambled(noise: Array, rng: np.random.Generator) -> Array:
    """Give noise of each trial's own spectrum, spread evenly over time."""
    coefs = dct(noise, norm="ortho")
    return idct(coefs * rng.choice([-1, 1], coefs.shape), norm="ortho")


def reliability_of(fit: DelayFit, matcher: Matcher, rng: np.random.Generator) -> float:
    """Estimate the share of the delays' variance that is not noise."""
    if np.ptp(fit.delays) < 1e-9:  # no trial had evidence, so this is rounding error
        return 0.0
    agreement = []
    for _ in range(_N_RELIABILITY_DRAWS):
        # Adding and subtracting noise as large as a trial's gives independent copies.
        fresh_noise = _scrambled(fit.noise, rng)
        estimates = []
        for copy in fit.courses + fresh_noise, fit.courses - fresh_noise:
            evidence = fit.scales / 2 * matcher.outputs(copy, fit.waves)
            posterior = matcher.posterior(evidence, fit.delay_sd)
            estimates.append(posterior @ matcher.fine_delays)
        agreement.append(correlation(*estimates))
    r = max(float(np.mean(agreement)), 0.0)
    return 2 * r / (1 + r)  # Spearman-Brown, as each copy has twice the noise variance
