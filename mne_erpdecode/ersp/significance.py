"""Tests of an ERSP against its baseline, and between two conditions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..core.arguments import Call
from ..core.checks import Seed, check_option, warn, warn_unused
from ..core.docs import fill_doc
from ..core.maps import effective_trials
from ..core.problem import Problem
from ..core.types import (
    Conditions,
    ExchangeName,
    PerEpoch,
    Picks,
    SingleTrials,
    Verbose,
)
from ..exceptions import ValidityWarning
from ..resampling.relabelling import exchange_for
from ..results.entry_point import entry_point
from ..stats.corrections import SubjectCorrection
from .comparison import comparison_test
from .compute import OPTIONS
from .inference import conclude, make_corrector
from .measure import Measure
from .paired import paired_test
from .plan import make_plan, uncropped_selection
from .result import ERSPStatistics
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
    Test,
)
from .shift import shift_test
from .surrogates import PAPER_TESTS, paper_test

TEST_OPTIONS = (
    OPTIONS
    + """n_permutations : int
    Number of surrogates.
correction : None | str
    A method of :func:`correct_p_values`, or one that compares the map with the
    surrogates' maps: ``"max"``, ``"cluster"`` (mass) or ``"tfce"``. Clusters of one
    sign form over frequency and time within a channel, and are compared with the
    largest in any channel.
alpha : float
    The significance level.
per_channel : bool
    Whether to correct within each channel, instead of over all picked channels.
"""
)


@entry_point
@fill_doc(TEST_OPTIONS)
def ersp_significance(
    inst: SingleTrials,
    freqs: ArrayLike | None = None,
    *,
    test: Test = "paired",
    n_permutations: int = 2000,
    correction: SubjectCorrection = "fdr",
    alpha: float = 0.05,
    per_channel: bool = False,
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
    average: Average = "mean",
    baseline_sd: BaselineSD = "pooled",
    baseline_epochs: SingleTrials | None = None,
    edges: Edges = "exclude",
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> ERSPStatistics:
    """Test where power differs from the baseline, in either direction.

    Parameters
    ----------
    %(inst freqs)s
    test : str
        ``"paired"`` is a t-test over trials of the cube root of normalised power
        against the same trial's baseline. ``"shift"`` rotates each trial in time and
        repeats the measure, on ranks if a response is very strong. It is slower,
        and somewhat more sensitive to brief,
        weak effects. ``"baseline"`` permutes baseline values across time and trials,
        and ``"polarity"`` inverts random trials. Those two are the paper's; they
        reject too often on noise, and warn of it.
    n_permutations : int
        Number of surrogates. ``"paired"`` needs them only for ``"max"``,
        ``"cluster"`` and ``"tfce"``, where it flips the signs of whole trials.
    %(correction)s
    %(alpha per_channel baseline mode single_trial method picks tmin tmax decim)s
    %(n_cycles window time_bandwidth average baseline_sd baseline_epochs edges)s
    %(random_state n_jobs verbose)s

    Returns
    -------
    ERSPStatistics
        The ERSP with its p-values.

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_ersp(random_state=0)
    >>> result = erp.ersp_significance(epochs, [10, 23], tmin=0.5, tmax=0.6)
    >>> result.mask.all(axis=2)
    array([[False,  True]])
    """
    selection = uncropped_selection(Call(ersp_significance, locals()))
    check_option("test", test, ("paired", "shift", *PAPER_TESTS))
    corrector = make_corrector(
        correction, alpha, n_permutations, random_state, is_parametric=test == "paired"
    )
    if correction is None:
        warn_unused(ersp_significance, "without a correction", per_channel=per_channel)
    if test in PAPER_TESTS and corrector.permutes:
        raise ValueError(
            f"correction={correction!r} needs valid surrogates of the whole map, which "
            f"test={test!r} does not give. Use test='paired' or test='shift'."
        )
    plan = make_plan(
        Problem.read(
            inst, selection, None, purpose="test", allow_tfr=True, refuses_phases=True
        ),
        Measure(mode, single_trial, baseline_sd, average),
        Spectrum(method, freqs, n_cycles, window, time_bandwidth, decim, edges),
        Scope(tmin, tmax, baseline, baseline_epochs),
    )
    if plan.n_trials < 2:
        raise ValueError("A test needs at least 2 trials, but there is 1.")
    if test == "paired" and not corrector.permutes and n_permutations:
        when = f"by the paired test with correction={correction!r}"
        warn_unused(ersp_significance, when, n_permutations=n_permutations)
    if test == "paired":
        uncorrected = paired_test(plan, corrector, n_jobs)
    elif test == "shift":
        uncorrected = shift_test(plan, corrector, n_jobs)
    else:
        uncorrected = paper_test(test, plan, corrector, n_jobs)
    result = conclude(uncorrected, plan, corrector, per_channel)
    if plan.uses_edges:
        warn(
            "With edges='keep', windows that overhang the epoch are tested or form the "
            "baseline. Their power is too low, which gives false positives. Use "
            "edges='exclude', or longer epochs with tmin, tmax and a baseline inside.",
            ValidityWarning,
        )
    if test in PAPER_TESTS:
        warn(
            f"test={test!r} is the paper's, and has too high an error rate: on noise "
            "it rejects about twice as often as it should at 0.05, and several times "
            "as often at 0.001. For valid p-values use test='paired' or test='shift'.",
            ValidityWarning,
        )
    return result


@entry_point
@fill_doc(TEST_OPTIONS)
def compare_ersp(
    inst: SingleTrials,
    freqs: ArrayLike | None = None,
    *,
    conditions: Conditions,
    y: PerEpoch = None,
    groups: PerEpoch = None,
    n_permutations: int = 2000,
    exchange: ExchangeName = "free",
    common_baseline: bool = False,
    correction: SubjectCorrection = "fdr",
    alpha: float = 0.05,
    per_channel: bool = False,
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
    average: Average = "mean",
    baseline_sd: BaselineSD = "pooled",
    baseline_epochs: SingleTrials | None = None,
    edges: Edges = "exclude",
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> ERSPStatistics:
    """Test where the ERSPs of two conditions differ, by permuting their labels.

    Parameters
    ----------
    %(inst freqs conditions y groups n_permutations exchange)s
    common_baseline : bool
        Whether both conditions are corrected by one baseline, taken from all their
        trials. A difference that is there before the event then stays in the result.
        Single trials are not normalised, whatever ``single_trial`` is: that would
        remove such a difference, and mirror any later one into the baseline. Use
        ``average="median"`` against noisy trials.
    %(correction)s
    %(alpha per_channel baseline mode single_trial method picks tmin tmax decim)s
    %(n_cycles window time_bandwidth average baseline_sd baseline_epochs edges)s
    %(random_state n_jobs verbose)s

    Returns
    -------
    ERSPStatistics
        The second condition's ERSP minus the first's. ``ersps`` holds the two.
    """
    selection = uncropped_selection(Call(compare_ersp, locals()))
    corrector = make_corrector(correction, alpha, n_permutations, random_state)
    if correction is None:
        warn_unused(compare_ersp, "without a correction", per_channel=per_channel)
    measure = Measure(mode, single_trial, baseline_sd, average)
    if common_baseline:
        if single_trial is not None:
            when = "with common_baseline=True"
            warn_unused(compare_ersp, when, single_trial=single_trial)
        measure = replace(measure, single_trial=None)
    problem = Problem.read(
        inst, selection, purpose="test", allow_tfr=True, refuses_phases=True
    )
    labels = problem.labels
    if len(labels.classes) != 2 or np.bincount(labels.y).min() < 2:
        raise ValueError(
            "compare_ersp compares exactly two conditions of at least 2 trials each, "
            f"got {labels.describe()}. Choose two with conditions=."
        )
    plan = make_plan(
        problem,
        measure,
        Spectrum(method, freqs, n_cycles, window, time_bandwidth, decim, edges),
        Scope(tmin, tmax, baseline, baseline_epochs),
    )
    test, ersps = comparison_test(
        plan, exchange_for(labels, exchange), corrector, common_baseline, n_jobs
    )
    result = conclude(
        test, plan, corrector, per_channel, labels.classes, common_baseline
    )
    result.ersps = ersps
    result.ersp.nave = effective_trials([-1, 1], labels.counts())
    result.settings["single_trial"] = measure.single_trial
    return result
