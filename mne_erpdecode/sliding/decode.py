"""Sliding-window decoding of Epochs and EpochsTFR."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from mne.time_frequency import EpochsSpectrum
from scipy import sparse

from ..core.arguments import Call
from ..core.checks import Seed, check_option, warn
from ..core.docs import fill_doc
from ..core.meaning import note_scores
from ..core.neighbourhoods import (
    MEAN_MODES,
    SEARCHLIGHTS,
    Mode,
    Neighbourhoods,
    Windows,
)
from ..core.problem import Problem
from ..core.regions import REGION_OPTIONS, RegionLabels
from ..core.selection import Selection
from ..core.spectra import is_spectrum, spectrum_as_tfr
from ..core.types import (
    CV,
    Conditions,
    Confounds,
    Estimator,
    ExchangeName,
    PerEpoch,
    Picks,
    Scoring,
    SingleTrials,
    Verbose,
)
from ..decoding.window_model import BuiltIn, Scaling
from ..exceptions import UnusedArgumentWarning
from ..resampling.averaging import AverageSize
from ..resampling.options import Resampling
from ..resampling.spread import allow_for_spread
from ..results.entry_point import entry_point
from ..stats.corrections import SubjectCorrection
from ..stats.searchlight import Neighbours, searchlights
from .choice import Choice
from .maps import sensor_maps
from .result import SlidingDecoding
from .source import SourceDecoding
from .windows import Sliding, sliding_fields

if TYPE_CHECKING:
    from mne.minimum_norm import InverseOperator


def _lay_out(
    problem: Problem, mode: Mode, windows: Windows, neighbours: Neighbours
) -> tuple[Neighbourhoods, sparse.csr_array | None]:
    """Lay out the neighbourhoods, and say which channels a cluster can join."""
    trials, regions, subsets, links = problem.trials, problem.regions, None, None
    if regions is not None:
        check_option("For regions, mode", mode, ("spatial", "spatiotemporal"))
        links = sparse.eye_array(len(regions.names), format="csr")
        return Neighbourhoods.over(trials, mode, windows, None, regions.filters), links
    if mode in SEARCHLIGHTS:
        assert problem.epochs is not None
        subsets, links = searchlights(neighbours, trials.info, problem.epochs.info)
    elif mode == "temporal":
        links = sparse.eye_array(trials.info["nchan"], format="csr")
    return Neighbourhoods.over(trials, mode, windows, subsets), links


@entry_point
@fill_doc(REGION_OPTIONS)
def decode_sliding(
    epochs: SingleTrials | EpochsSpectrum,
    y: PerEpoch = None,
    *,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    mode: Mode = "spatial",
    window: float | None = None,
    step: float | None = None,
    neighbours: Neighbours = 7,
    inverse: InverseOperator | None = None,
    labels: RegionLabels = None,
    n_components: int = 8,
    lambda2: float = 1 / 9,
    estimator: BuiltIn | Estimator = "svm",
    C: float | None = None,
    period: float | None = None,
    regression: bool | None = None,
    cv: CV = 10,
    groups: PerEpoch = None,
    confounds: Confounds = None,
    n_repeats: int = 10,
    stratify: bool = True,
    balance: bool = True,
    scaling: Scaling = "standard",
    n_average: AverageSize = 1,
    scoring: Scoring | None = None,
    generalize: bool = False,
    test_epochs: SingleTrials | EpochsSpectrum | None = None,
    test_y: PerEpoch = None,
    test_conditions: Conditions = None,
    test_groups: PerEpoch = None,
    keep_trials: bool = False,
    n_permutations: int = 0,
    exchange: ExchangeName = "free",
    correction: SubjectCorrection = "max",
    alpha: float = 0.05,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> SlidingDecoding:
    """Decode in a window that slides through the epoch.

    The single-subject analyses of DDTBOX :footcite:p:`Bode2019`, with temporal
    generalisation and time-frequency input besides.

    Parameters
    ----------
    epochs : mne.Epochs | mne.time_frequency.EpochsTFR | EpochsSpectrum
        The trials. An EpochsTFR is decoded at each frequency separately, and so is a
        spectrum, whose scores have no axis of time.
    %(y conditions picks tmin tmax)s
    mode : str
        The features: ``"spatial"`` takes each channel's mean in the window,
        ``"temporal"`` the window's samples of one channel at a time,
        ``"spatiotemporal"`` all samples of all channels, ``"searchlight"`` the
        means of one sensor's ``neighbours`` at a time, and ``"searchlight_samples"``
        their samples.
    window, step : None | float
        The window's length and step in seconds, rounded to whole samples. None is one
        sample.
    neighbours : int | array-like | scipy.sparse.sparray
        The searchlight's size: the number of nearest sensors of one type, the centre
        included. Or an adjacency matrix, whose row for a channel marks its neighbours,
        alone or with its channel names as ``mne.channels.find_ch_adjacency`` gives it.
    %(inverse labels n_components lambda2)s
    estimator : str | object
        ``"svm"`` (linear), ``"lda"`` (with shrinkage), ``"svr"`` (linear regression),
        ``"ridge"`` (regression for a continuous ``y``, else classification), or any
        scikit-learn estimator. One that needs 3-D data, such as a pipeline with MNE's
        CSP, gets each window as (trials, channels, times), scaled by channel type.
    C : None | float
        Inverse regularisation of ``"svm"``, ``"svr"`` and ``"ridge"``. None is 1, or
        0.1 for ``"svr"``, whose target is standardised in each training fold.
    period : None | float
        Makes ``y`` an angle that repeats after this much: 180 for orientation in
        degrees, 360 for direction or hue. Its cosine and sine are then regressed, by
        ``"svr"`` in place of ``"svm"``.
    regression : None | bool
        Whether ``"ridge"`` takes ``y`` as a measurement, such as a word's length, or as
        classes. None takes fractions, and values that seldom repeat, as a measurement.
    %(cv groups confounds)s
    n_repeats : int
        How often folds, balancing and pseudo-trials are drawn anew. If none of them
        is random, there is one pass.
    stratify : bool
        False draws folds that ignore the labels, and balances the classes by weight
        instead of dropping trials; accuracy is then balanced accuracy. All repeats can
        then share the work of the permutations. Groups that each hold one label are
        always stratified.
    balance : bool
        Whether to make the classes count alike, by dropping random trials.
    scaling : None | str
        ``"standard"`` or ``"minmax"``, learnt per feature in the training fold. With
        None the named estimators still get each channel type divided by one number,
        so that units do not matter; other estimators get the data as they are.
    n_average : int | str
        Decode pseudo-trials of this many trials, formed within the training and the
        test set. ``"groups"`` averages each class within each group.
    scoring : None | str | callable
        As in :func:`decode`. None is ``"accuracy"``, ``"fisher_z"`` for regression, and
        ``"circular"`` with ``period``.
    generalize : bool
        Whether to test each window's model on every window. Time-frequency input must
        have one frequency, and temporal mode one channel.
    test_epochs : None | object
        Other trials of that kind to test on, after training on all of ``epochs``;
        ``cv`` is unused.
    %(test_y test_conditions test_groups keep_trials)s
    n_permutations : int
        Number of label permutations, each serving all windows, folds and repeats. They
        are far faster with ``"lda"`` or ``"ridge"``, and ``n_repeats=1`` or
        ``stratify=False``. With ``test_epochs``, the test labels are permuted.
    %(exchange)s
    correction : None | str
        Correction over windows: ``"max"``, ``"cluster"``, ``"tfce"`` or a method of
        :func:`correct_p_values`.
    %(alpha random_state n_jobs verbose)s

    Returns
    -------
    SlidingDecoding
        Scores, p-values and patterns for every window.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_ddtbox(50, signal=1.0, random_state=0)
    >>> result = erp.decode_sliding(epochs, window=0.05, step=0.05, random_state=0)
    >>> result.times
    array([0.0245, 0.0745])
    """
    call = Call(decode_sliding, locals())
    choice, sliding = Choice.of(call), Sliding.of(call)
    resampling = Resampling.of(call)
    target = choice.target(has_y=y is not None)
    selection = Selection.of(call, test_epochs=spectrum_as_tfr(test_epochs))
    epochs = spectrum_as_tfr(epochs)
    if is_spectrum(epochs):
        call.warn_unused(
            "with a spectrum", "tmin", "tmax", "window", "step", "generalize"
        )
        sliding = replace(sliding, generalize=False)
        selection, window, step = replace(selection, tmin=None, tmax=None), None, None
    problem = Problem.read(epochs, selection, target, allow_tfr=True)
    windows = Windows.over(problem.trials, window, step)
    scoring = choice.score(problem.labels)
    permutations = replace(resampling, scoring=scoring).plan(problem)
    trial_shape = choice.trial_shape(problem, permutations.design, mode, windows)
    mode = "spatiotemporal" if trial_shape and mode == "spatial" else mode
    neighbourhoods, links = _lay_out(problem, mode, windows, neighbours)
    model = choice.model(permutations.design, neighbourhoods, trial_shape)
    if mode not in SEARCHLIGHTS:
        call.warn_unused("unless mode='searchlight'", "neighbours")
    if mode in MEAN_MODES and windows.length == 1:
        warn(
            f"The window is one sample long, so mode={mode!r} is the same as "
            f"{MEAN_MODES[mode]!r}. Use that, or give a length in seconds, such as "
            "window=0.05.",
            UnusedArgumentWarning,
        )
    if trial_shape and scaling:
        call.warn_unused("with an estimator of 3-D data", "scaling")
    score_shape = neighbourhoods.shape
    if is_spectrum(epochs):
        score_shape = score_shape[:-1]
    elif generalize:
        score_shape += (len(windows.times),)
    resampling.warn_if_too_strict(permutations, math.prod(score_shape))
    permutations = allow_for_spread(problem, permutations, model.tags)
    outcome = sliding.run(problem, permutations, model, neighbourhoods)

    scores = outcome.scores.reshape(-1, *score_shape)
    fields = sliding_fields(
        problem, resampling, permutations, windows, scores, outcome.decisions, links
    )
    fields["freqs"] = problem.trials.freqs
    fields["_adjacent_pairs"] = None if links is None else np.array(links.nonzero())
    fields["settings"] |= {
        "mode": mode,
        "window_samples": windows.length,
        "scaled": "type" if trial_shape and scaling else scaling,
        "estimator": choice.chosen,
        "neighbours": neighbours if np.isscalar(neighbours) else "adjacency",
    }
    if is_spectrum(epochs):
        fields["settings"] |= {"spectrum": True, "generalize": False}
    if (regions := problem.regions) is None:
        patterns, weights, coef = sensor_maps(
            outcome.maps, neighbourhoods, problem.trials
        )
        result = SlidingDecoding(
            patterns=patterns, weights=weights, coef=coef, **fields
        )
        if problem.trials.freqs is None:
            for evoked in result.patterns, result.weights:
                note_scores(evoked, result._meaning_of_scores(), result.scores)
        return result
    fields["settings"] |= {
        "inverse": True,
        "labels": len(regions.names),
        "source_space": regions.kind,
        "subject": regions.subject,
    }
    return SourceDecoding(
        patterns=None,
        weights=None,
        coef=None,
        labels=regions.names,
        _vertices=regions.vertices,
        _region_sources=regions.members,
        _positions=regions.places,
        **fields,
    )
