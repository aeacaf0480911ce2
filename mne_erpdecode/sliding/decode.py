"""Sliding-window decoding of Epochs and EpochsTFR."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..core.checks import (
    Seed,
    check_fraction,
    check_int,
    check_option,
    resolve_seed,
    warn,
    warn_unused,
)
from ..core.docs import fill_doc
from ..core.neighbourhoods import SEARCHLIGHTS, Mode, Neighbourhoods, Windows
from ..core.overlap import find_shared
from ..core.regions import REGION_OPTIONS, RegionLabels, Regions, read_regions
from ..core.trials import Trials, extract, load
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
from ..decoding.cross_condition import Selection, read_test_set
from ..exceptions import ValidityWarning
from ..resampling.averaging import AverageSize
from ..resampling.design import Design
from ..resampling.permutations import Permutations
from ..results.base import entry_point
from ..stats.corrections import P_VALUE_METHODS, correct_p_values
from ..stats.searchlight import Neighbours, searchlights
from ..stats.single_subject import CORRECTIONS, Correction, permutation_p_values
from .choice import Choice
from .engine import Engine
from .maps import sensor_maps
from .models import BuiltIn, Scaling
from .result import SlidingDecoding
from .source import SourceDecoding
from .trials import KeptTrials

if TYPE_CHECKING:
    from mne.minimum_norm import InverseOperator


def _neighbourhoods(
    epochs: SingleTrials,
    trials: Trials,
    mode: Mode,
    windows: Windows,
    neighbours: Neighbours,
    regions: Regions | None,
) -> tuple[Neighbourhoods, sparse.csr_array | None]:
    """Lay out the problems, and say which channels a cluster can join."""
    subsets, links = None, None
    if regions is not None:
        check_option("For regions, mode", mode, ("spatial", "spatiotemporal"))
        hoods = Neighbourhoods.over(trials, mode, windows, None, regions.filters)
        return hoods, sparse.eye_array(len(regions.names), format="csr")
    if mode in SEARCHLIGHTS:
        subsets, links = searchlights(neighbours, trials.info, epochs.info)
    elif mode == "temporal":
        links = sparse.eye_array(trials.info["nchan"], format="csr")
    return Neighbourhoods.over(trials, mode, windows, subsets), links


def warn_if_too_strict(
    test: Permutations, n_tests: int, correction: Correction, alpha: float
) -> None:
    """Warn if it is the correction that keeps every p-value from reaching alpha."""
    if test.smallest_p > alpha or correction not in P_VALUE_METHODS:
        return
    best = np.full(min(n_tests, 10**6), test.smallest_p)
    if correct_p_values(best, correction, alpha=alpha).min() > alpha:
        warn(
            f"No p-value can be below {test.smallest_p:.2g} here, so with correction="
            f"{correction!r} none of the {n_tests} scores can reach alpha={alpha:g}. "
            "Use correction='max' or 'cluster', or more permutations.",
            ValidityWarning,
        )


@entry_point
@fill_doc(REGION_OPTIONS)
def decode_sliding(
    epochs: SingleTrials,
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
    inverse: "InverseOperator | None" = None,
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
    test_epochs: SingleTrials | None = None,
    test_y: PerEpoch = None,
    test_conditions: Conditions = None,
    test_groups: PerEpoch = None,
    keep_trials: bool = False,
    n_permutations: int = 0,
    exchange: ExchangeName = "free",
    correction: Correction = "max",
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
    epochs : mne.Epochs | mne.time_frequency.EpochsTFR
        The trials. An EpochsTFR is decoded at each frequency separately.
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
        scikit-learn estimator. One of 3-D data, such as a pipeline with MNE's CSP, gets
        each window as (trials, channels, times), scaled by channel type.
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
    test_epochs : None | mne.Epochs | mne.time_frequency.EpochsTFR
        Other trials to test on, after training on all of ``epochs``; ``cv`` is unused.
    %(test_y test_conditions test_groups)s
    keep_trials : bool
        Whether the result keeps each trial's out-of-fold ``decision``.
    n_permutations : int
        Number of label permutations, each serving all windows, folds and repeats. They
        are far faster with ``"lda"`` or ``"ridge"``, and ``n_repeats=1`` or
        ``stratify=False``. With ``test_epochs``, the test labels are permuted.
    %(exchange)s
    correction : None | str
        Correction over windows: ``"max"``, ``"cluster"``, ``"tfce"`` or a method of
        :func:`correct_p_values`.
    alpha : float
        The significance level.
    %(random_state n_jobs verbose)s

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
    check_option("correction", correction, CORRECTIONS)
    check_fraction("alpha", alpha)
    check_int("n_permutations", n_permutations, 0)
    choice = Choice(estimator, C, scaling, scoring, period, regression)

    tested = epochs = load(epochs, allow_tfr=True)
    regions = None
    if inverse is not None or labels is not None:
        warn_unused(decode_sliding, "with an inverse, which has its own", picks=picks)
        regions, picks = read_regions(epochs, inverse, labels, n_components, lambda2)
    chosen = Selection(y, conditions, groups, confounds)
    classes = choice.read_labels(epochs, chosen)
    trials = extract(epochs, picks, tmin, tmax, classes.rows)
    test_data, test_labels = None, None
    own = Selection(test_y, test_conditions, test_groups)
    if not own.asks_for_transfer(test_epochs):
        classes.shared = find_shared(epochs, trials, classes.rows)
    else:
        tested, test_data, test_labels = read_test_set(
            epochs, test_epochs, own, chosen, trials, classes, (tmin, tmax)
        )

    windows = Windows.over(trials, window, step)
    design = Design(
        classes,
        test_labels=test_labels,
        cv=cv,
        seed=resolve_seed(random_state),
        scoring=choice.score(classes),
        n_repeats=n_repeats,
        balance=balance,
        stratify=stratify,
        n_average=n_average,
        exchange=exchange,
    )
    model = choice.model(design, trials, mode, windows)
    if model.shape and regions is not None:
        model.shape = regions.filters.shape[1], windows.length
    if design.removal is not None:
        design.removal.warn_if_nonlinear(choice.estimator)
    mode = "spatiotemporal" if model.shape and mode == "spatial" else mode
    hoods, links = _neighbourhoods(epochs, trials, mode, windows, neighbours, regions)
    test = Permutations.of(design, n_permutations, alpha)
    idle: list[tuple[object, str, dict[str, object]]] = [
        (
            regions is None,
            "without an inverse",
            {"n_components": n_components, "lambda2": lambda2},
        ),
        (
            mode not in SEARCHLIGHTS,
            "unless mode='searchlight'",
            {"neighbours": neighbours},
        ),
        (design.transfer, "when other trials are tested", {"cv": cv}),
        (
            not classes.classes,
            "in a regression",
            {"stratify": stratify, "balance": balance},
        ),
        (
            classes.classes and design.exchange.blocks,
            "if each group holds one class",
            {"stratify": stratify},
        ),
        (
            design.n_repeats < n_repeats,
            "where nothing is drawn at random",
            {"n_repeats": n_repeats},
        ),
        (
            model.shape and scaling,
            "with an estimator of 3-D data",
            {"scaling": scaling},
        ),
        (
            not test.n,
            "without n_permutations",
            {"exchange": exchange, "correction": correction, "alpha": alpha},
        ),
    ]
    for unused, when, given in idle:
        if unused:
            warn_unused(decode_sliding, when, **given)
    n_tests = len(hoods) * len(windows.times) ** generalize
    warn_if_too_strict(test, n_tests, correction, alpha)
    engine = Engine(trials.data, test_data, hoods, test, model, generalize, keep_trials)
    outcome = engine.run(n_jobs)

    scores = outcome.scores.reshape(-1, *hoods.shape, *hoods.shape[-1:] * generalize)
    p_uncorrected, p_values = permutation_p_values(scores, correction, alpha, links)
    kind: Callable[..., SlidingDecoding] = SlidingDecoding
    patterns, weights, coef = None, None, None
    ran: dict[str, object] = {}
    if regions is None:
        patterns, weights, coef = sensor_maps(outcome.maps, hoods, trials)
    else:
        kind = partial(
            SourceDecoding,
            labels=regions.names,
            _vertices=regions.vertices,
            _members=regions.members,
            _places=regions.places,
        )
        ran = {"inverse": True, "labels": len(regions.names)}
        ran |= {"source_space": regions.kind, "subject": regions.subject}
    kept = None
    if outcome.decisions is not None:
        kept = KeptTrials.collect(outcome.decisions, scores.shape[1:], design, tested)
    return kind(
        info=trials.info,
        times=windows.times,
        freqs=trials.freqs,
        scores=scores[0],
        null_scores=scores[1:],
        scoring=design.scorer.name,
        chance=design.chance,
        classes=classes.classes,
        n_trials=classes.counts(),
        p_uncorrected=p_uncorrected,
        _pairs=None if links is None else np.array(links.nonzero()),
        p_values=p_values,
        patterns=patterns,
        weights=weights,
        coef=coef,
        _trials=kept,
        settings=test.record()
        | ran
        | {
            "mode": mode,
            "scaled": "type" if model.shape and scaling else scaling,
            "window": windows.length * windows.period,
            "step": windows.stride * windows.period,
            "estimator": choice.estimator,
            "neighbours": neighbours if np.isscalar(neighbours) else "adjacency",
            "n_repeats": design.n_repeats,
            "test_epochs": design.transfer or None,
        },
    )
