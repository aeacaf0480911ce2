"""Single-trial latencies of a component."""

from __future__ import annotations

import mne
import numpy as np

from ..core.arguments import Call
from ..core.checks import Array, Seed, check_positive, resolve_seed, warn
from ..core.docs import fill_doc
from ..core.maps import to_evoked
from ..core.problem import Problem
from ..core.selection import Selection
from ..core.trials import channel_types, time_slice
from ..core.types import Conditions, Picks, Verbose
from ..exceptions import ValidityWarning
from ..results.entry_point import entry_point
from .calibration import calibrate, condition_means, warn_of_absent_component
from .matched_filter import (
    Matcher,
    evidence_of_wave,
    fit_delays,
    reliability_of,
    shifted,
    sizes_of,
)
from .peak import baseline_weights, find_peak, jackknife_errors, peak_height
from .result import Latencies
from .whitening import whiten

#: Estimates below this reliability get a warning.
_MIN_RELIABILITY = 0.4
#: So does a larger share of the trials at the limit that ``max_shift`` sets.
_MAX_SHARE_AT_LIMIT = 0.035
#: An average that lies less far above the noise is taken to hold no component.
_MIN_Z_SCORE = 2.5


def _warn_of_limit(at_limit: Array, gains: Array, y: Array, max_shift: float) -> None:
    """Warn if many trials lie at ``max_shift``, overall or in one condition."""
    n_trials, counts = np.bincount(y), np.bincount(y, at_limit)
    # A condition without the component has delays anywhere, which do not count.
    counts *= (2 * np.bincount(y, gains) / n_trials).clip(0, 1)
    crowded = counts > 1.5 + 2 * _MAX_SHARE_AT_LIMIT * n_trials
    if crowded.any() or counts.sum() > max(_MAX_SHARE_AT_LIMIT * len(y), 2):
        warn(
            f"About {counts.sum():.0f} of the {len(y)} trials lie at the limit of "
            f"max_shift={max_shift:g} s or beyond it, so the jitter and differences "
            "in latency are biased. Raise max_shift.",
            ValidityWarning,
        )


@entry_point
@fill_doc()
def estimate_latencies(
    epochs: mne.BaseEpochs,
    *,
    tmin: float,
    tmax: float,
    max_shift: float = 0.15,
    conditions: Conditions = None,
    picks: Picks = None,
    random_state: Seed = None,
    verbose: Verbose = None,
) -> Latencies:
    """Estimate each trial's latency and amplitude of the component in a window.

    The component is the strongest topography of the average there, relative to the
    noise. Low-pass the data first, to about 10 Hz for a P300.

    Parameters
    ----------
    %(epochs)s
    tmin, tmax : float
        The window that holds the component in the average, in seconds.
    max_shift : float
        How far from the average's a trial's component is searched for, in seconds.
        The calibration that follows can put a noisy estimate further out.
    conditions : None | list | dict
        The trials to take, as in :func:`decode`. None takes all, with each event
        type as a condition. They share one waveform, so their latencies can be
        compared, also if they differ in amplitude, noise or number of trials.
    %(picks)s
    random_state : None | int | numpy.random.Generator
        Seed of the check of reliability. The estimates themselves are not random.
    %(verbose)s

    Returns
    -------
    Latencies
        The estimates, their uncertainty and the aligned average.

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_erp(random_state=0)
    >>> p3 = erp.estimate_latencies(epochs, tmin=0.2, tmax=0.5)  # doctest: +SKIP
    >>> epochs.metadata = p3.to_data_frame()  # doctest: +SKIP
    """
    selection = Selection.of(Call(estimate_latencies, locals()).without("tmin", "tmax"))
    problem = Problem.read(epochs, selection, "conditions", purpose="test")
    epochs, trials, rows = problem.epochs, problem.trials, problem.labels.rows
    times, sfreq = trials.times, trials.info["sfreq"]
    window = time_slice(times, tmin, tmax)
    max_delay = round(check_positive("max_shift", max_shift) * sfreq)
    n_samples = window.stop - window.start
    if len(rows) < 8 or n_samples < 4 or not 1 <= max_delay < len(times) / 2:
        raise ValueError(
            "Latencies need at least 8 trials, a window of 4 samples, and a max_shift "
            f"from one sample to half the epoch, in seconds; got {len(rows)} trials, "
            f"{n_samples} samples and max_shift={max_shift:g}."
        )
    if min(window.start, len(times) - window.stop) < max_delay / 2 - 1:
        warn(
            f"The window lies within {max_shift / 2:g} s of an end of the epoch, so "
            "shifts that way are underestimated. Cut longer epochs, or lower "
            "max_shift.",
            ValidityWarning,
        )
    rng = np.random.default_rng(resolve_seed(random_state))
    types = channel_types(trials.info)
    white = whiten(trials.data, types, window, max_delay)
    matcher = Matcher(white.window, max_delay)
    fit, y = fit_delays(white, matcher), problem.labels.y
    reliability = reliability_of(fit, matcher, rng)

    # A condition counts towards the peak as much as it has of the component.
    sizes = sizes_of(fit, matcher)
    expected = condition_means(sizes / (sizes.mean() or 1), y)
    shares = white.precisions * expected.clip(0.01)
    shares /= shares.sum()

    courses = fit.filter @ trials.data
    courses -= courses.mean(axis=1, keepdims=True)
    peak = find_peak(courses, fit.delays, shares, window)
    aligned = shifted(trials.data, fit.delays)
    mean = np.tensordot(shares, aligned, 1)
    topography = mean[:, round(peak)] - mean.mean(axis=1)
    channel = int((np.abs(topography) * (types == types[0])).argmax())
    course_height = peak_height(courses, fit, shares, peak)

    traces = trials.data[:, channel]
    baseline = baseline_weights(times, epochs.baseline, window, max_delay)
    traces = traces - (traces @ baseline)[:, None]
    height = peak_height(traces, fit, shares, peak)
    gains = sizes / (shares @ sizes or 1)
    amplitudes = height * gains

    shrunk = times[0] + (peak + fit.delays) / sfreq
    latencies = calibrate(shrunk, fit.slopes, white.precisions, y)
    # What the scatter of the trials does not explain is an error that they all share.
    errors = jackknife_errors(white, matcher, trials.data, traces, shares, window)
    errors /= sfreq, height or 1
    scatter = latencies.var(ddof=1) / len(rows), shares**2 @ (gains - 1) ** 2
    shared = np.sqrt((errors**2 - scatter).clip(0))
    variances = fit.variances / sfreq**2 + (latencies - shrunk) ** 2 + shared[0] ** 2

    if reliability < max(_MIN_RELIABILITY, 3.3 / (np.sqrt(len(rows)) + 1.65)):
        warn(
            f"The latencies have a reliability of only {reliability:.2f}: there is no "
            "component, it is too weak in single trials, or its latency hardly varies. "
            "Aligning even pure noise makes a wave, so do not interpret the aligned "
            "average. Try more channels or another window.",
            ValidityWarning,
        )
    elif evidence_of_wave(white, matcher) < _MIN_Z_SCORE:
        warn(
            "No component stands out from the noise in the average of this window, so "
            "the latencies may be those of noise. Try another window or more trials.",
            ValidityWarning,
        )
    remedy = "Leave them out of estimate_latencies with conditions=."
    warn_of_absent_component(amplitudes, y, problem.labels.names, remedy)
    _warn_of_limit(fit.at_limit, gains, y, max_shift)

    def per_epoch(values: Array) -> Array:
        filled = np.full((len(epochs), *values.shape[1:]), np.nan)
        filled[rows] = values
        return filled

    return Latencies(
        info=trials.info,
        latencies=per_epoch(latencies),
        uncertainties=per_epoch(np.sqrt(variances)),
        amplitudes=per_epoch(amplitudes),
        evoked=to_evoked(
            aligned.mean(axis=0), trials.info, times, "Aligned average", len(rows)
        ),
        reliability=reliability,
        jitter=fit.delay_sd / sfreq,
        channel=trials.info["ch_names"][channel],
        _filtered_trials=per_epoch(
            courses * topography[channel] / (course_height or 1)
        ),
        _uncalibrated=per_epoch(np.c_[shrunk, fit.slopes, white.precisions]),
        _shared_errors=(float(shared[0]), float(shared[1])),
        _channel_trials=per_epoch(trials.data[:, channel]).astype(np.float32),
        _events=epochs.events[:, 0].copy(),
        _metadata=None if epochs.metadata is None else epochs.metadata.copy(),
    )
