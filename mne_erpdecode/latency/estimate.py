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
from .matched_filter import fit_delays, shifted, window_taper
from .result import Latencies

#: Estimates below this reliability get a warning.
_MIN_RELIABILITY = 0.4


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
        How far a trial's component can lie from the average's, in seconds.
    conditions : None | list | dict
        The trials to take, as in :func:`decode`. They share one waveform, so their
        latencies can be compared. None takes all.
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
    fit = fit_delays(trials.data, types, window, max_delay, rng)
    if fit.reliability < max(_MIN_RELIABILITY, 3.3 / (np.sqrt(len(rows)) + 1.65)):
        warn(
            f"The latencies have a reliability of only {fit.reliability:.2f}: either "
            "the component is too weak in single trials, or its latency hardly varies. "
            "Aligning even pure noise makes a wave, so do not interpret the aligned "
            "average. Try more channels, a lower low-pass, or another window.",
            ValidityWarning,
        )
    mean = shifted(trials.data, fit.delays).mean(axis=0)
    course = fit.filter @ (mean - mean.mean(axis=1, keepdims=True))
    peak = window.start + int(np.abs(course[window] * window_taper(window)).argmax())
    sizes = np.abs(mean[:, peak] - mean.mean(axis=1)) * (types == types[0])
    channel = int(sizes.argmax())
    height = mean[channel, peak] - mean[channel].mean()
    courses = fit.filter @ trials.data
    courses -= courses.mean(axis=1, keepdims=True)
    baseline = np.median(mean[channel, times <= 0] if times[0] < 0 else mean[channel])

    def per_epoch(values: Array) -> Array:
        filled = np.full((len(epochs), *values.shape[1:]), np.nan)
        filled[rows] = values
        return filled

    return Latencies(
        info=trials.info,
        latencies=per_epoch(times[peak] + fit.delays / sfreq),
        uncertainties=per_epoch(fit.errors / sfreq),
        amplitudes=per_epoch(fit.gains * (mean[channel, peak] - baseline)),
        evoked=to_evoked(mean, trials.info, times, "Aligned average", len(rows)),
        reliability=fit.reliability,
        jitter=fit.delay_sd / sfreq,
        channel=trials.info["ch_names"][channel],
        _filtered_trials=per_epoch(courses * height / (course[peak] or 1)),
        _channel_trials=per_epoch(trials.data[:, channel]).astype(np.float32),
        _events=epochs.events[:, 0].copy(),
        _metadata=None if epochs.metadata is None else epochs.metadata.copy(),
    )
