"""The ERSP of Epochs."""

from __future__ import annotations

from typing import Literal

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..core.arguments import Call
from ..core.checks import Array, check_size, warn
from ..core.docs import fill_doc
from ..core.problem import Problem
from ..core.types import Picks, SingleTrials, Verbose
from ..exceptions import ValidityWarning
from ..results.entry_point import entry_point
from .measure import UNITS, Measure
from .plan import Layout, Plan, make_plan, uncropped_selection
from .settings import (
    Average,
    BaselineSD,
    Decim,
    Edges,
    Interval,
    Method,
    Mode,
    Scope,
    SingleTrial,
    Spectrum,
)

OPTIONS = """
inst : mne.Epochs | mne.time_frequency.EpochsTFR
    The trials. An EpochsTFR may be complex or have tapers, but must not be
    baseline-corrected; its baseline interval is taken as given.
freqs : None | array-like
    Frequencies in Hz. None runs from the lowest that the baseline resolves to 45 Hz
    or the data's low-pass, or takes all those of an EpochsTFR. One of which the window
    holds less than a cycle gets a warning, and NaN for its values.
baseline : tuple
    Start and end of the baseline in seconds; None is the epoch's limit.
mode : str
    ``"zscore"`` (the additive model), ``"ratio"`` (the gain model; 1 is no change)
    or ``"db"``, which is 10 log10 of the ratio, taken after averaging.
single_trial : None | str
    ``"full"`` normalises each trial over the whole epoch before the classical
    correction. None is the classical correction alone. ``"baseline"`` normalises
    each trial by its own baseline, and is biased upward.
method : str
    ``"stft"`` (a sliding Hann FFT), ``"morlet"`` or ``"multitaper"``.
tmin : None | float
    Start of the result in seconds. The baseline and the normalisation still see
    the whole epoch.
tmax : None | float
    End of the result in seconds.
decim : int | str
    Keep every ``decim``-th sample, as in MNE. ``"auto"`` keeps 50 to 100 per
    second, or all those of an EpochsTFR.
n_cycles : None | float | array-like
    Cycles per window, as in MNE. None is 7, or for ``"stft"`` a fixed ``window``.
window : None | float
    Length of the ``"stft"`` window in seconds. None is the shortest of 0.5 s, half
    the baseline and a third of the epoch.
time_bandwidth : float
    Time-bandwidth product of ``"multitaper"``, as in MNE.
average : str
    ``"mean"`` or ``"median"`` across trials.
baseline_sd : str
    The z-score's SD: ``"pooled"`` over trials and baseline times, or ``"average"``
    over the baseline times of the trial average, as in EEGLAB.
baseline_epochs : None | mne.Epochs | mne.time_frequency.EpochsTFR
    Other epochs of the same trials, in which ``baseline`` lies: for instance
    stimulus-locked ones for response-locked data.
edges : str
    ``"exclude"`` keeps points whose window overhangs the epoch out of the baseline
    and of any test, and points whose window passes time 0 out of the baseline.
    ``"keep"`` uses them all.
"""


def _ersp_by_channel(layout: Layout, parts: list[Array]) -> list[tuple[Array, Array]]:
    return [layout.ersp(trials) for trials in layout.trials(parts)]


def _single_trials_by_channel(
    layout: Layout, parts: list[Array]
) -> list[tuple[Array, Array]]:
    return [
        (
            layout.measure.each_trial(trials, layout.baseline)[..., layout.output],
            layout.ersp(trials)[1],
        )
        for trials in layout.trials(parts)
    ]


def _to_epochs_tfr(
    plan: Plan, inst: SingleTrials, n_jobs: int | None
) -> mne.time_frequency.EpochsTFR:
    mode = plan.layout.measure.mode
    if mode == "db":
        raise ValueError(
            "mode='db' takes the logarithm after averaging, so it has no single "
            "trials. Use mode='ratio' for those."
        )
    size = 2 * plan.n_trials * plan.info["nchan"] * plan.layout.is_interior.size
    check_size(size, "The single trials", "Raise decim, or use fewer picks or freqs.")
    data, offset = plan.run(_single_trials_by_channel, n_jobs)
    data, freqs = data.transpose(2, 0, 1, 3), plan.freqs
    # MNE hands this Info, with its record, to any average of the trials.
    info = plan.to_tfr(data.mean(axis=0), offset).info
    is_resolved = plan.layout.is_resolved[:, 0]
    if not is_resolved.any():
        data[:] = np.nan
    elif not is_resolved.all():  # no analysis of single trials accepts NaN
        data, freqs = data[:, :, is_resolved], freqs[is_resolved]
    return mne.time_frequency.EpochsTFRArray(
        info,
        data,
        plan.times.copy(),
        freqs,
        comment=f"Single-trial power ({UNITS[mode]})",
        method=plan.method,
        events=inst.events.copy(),
        event_id=dict(inst.event_id),
        selection=inst.selection.copy(),
        drop_log=inst.drop_log,
        metadata=None if inst.metadata is None else inst.metadata.copy(),
    )


@entry_point
@fill_doc(OPTIONS)
def compute_ersp(
    inst: SingleTrials,
    freqs: ArrayLike | None = None,
    *,
    baseline: Interval = (None, 0),
    mode: Mode = "zscore",
    single_trial: SingleTrial = "full",
    method: Method = "stft",
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    decim: Decim = "auto",
    n_cycles: ArrayLike | None = None,
    window: float | None = None,
    time_bandwidth: float = 4.0,
    average: Average | Literal[False] = "mean",
    baseline_sd: BaselineSD = "pooled",
    baseline_epochs: SingleTrials | None = None,
    edges: Edges = "exclude",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> mne.time_frequency.AverageTFR | mne.time_frequency.EpochsTFR:
    """Compute the event-related spectral perturbation, robustly to noisy trials.

    The measures of :footcite:t:`Grandchamp2011`.

    Parameters
    ----------
    %(inst freqs baseline mode single_trial method picks tmin tmax decim)s
    %(n_cycles window time_bandwidth)s
    average : str | False
        ``"mean"`` or ``"median"`` across trials. False gives the single trials whose
        mean is the ERSP, as z-scores or ratios, at the frequencies that have values.
    %(baseline_sd baseline_epochs edges n_jobs verbose)s

    Returns
    -------
    mne.time_frequency.AverageTFR | mne.time_frequency.EpochsTFR
        Already baseline-corrected: plot it without ``baseline=``.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_ersp(random_state=0)
    >>> erp.compute_ersp(epochs, [10, 23], mode="db").comment
    'ERSP (dB)'
    """
    selection = uncropped_selection(Call(compute_ersp, locals()))
    problem = Problem.read(
        inst,
        selection,
        None,
        purpose="description",
        allow_tfr=True,
        refuses_phases=True,
    )
    plan = make_plan(
        problem,
        Measure(
            mode, single_trial, baseline_sd, "mean" if average is False else average
        ),
        Spectrum(method, freqs, n_cycles, window, time_bandwidth, decim, edges),
        Scope(tmin, tmax, baseline, baseline_epochs),
    )
    if average is False:
        return _to_epochs_tfr(plan, problem.epochs, n_jobs)
    if single_trial == "baseline":
        warn(
            "Dividing each trial by its own noisy baseline biases the ERSP upward, "
            "also where power does not change. single_trial='full' has no such bias.",
            ValidityWarning,
        )
    return plan.to_tfr(*plan.run(_ersp_by_channel, n_jobs))
