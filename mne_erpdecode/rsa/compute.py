"""Dissimilarity matrices of Epochs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..core.arguments import Call
from ..core.checks import Array, Seed, check_option, check_size, is_int, resolve_seed
from ..core.docs import fill_doc
from ..core.labels import REGRESSION_ADVICE, Labels
from ..core.neighbourhoods import Windows
from ..core.parallel import progress
from ..core.problem import Problem
from ..core.regions import REGION_OPTIONS, RegionLabels, Regions
from ..core.selection import Selection
from ..core.trials import Trials, channel_types, type_scales
from ..core.types import (
    CV,
    Conditions,
    Confounds,
    PerEpoch,
    Picks,
    SingleTrials,
    Verbose,
)
from ..resampling.confounds import Removal
from ..resampling.leaks import warn_of_drift
from ..resampling.partitions import check_pairs_meet, distance_folds
from ..resampling.relabelling import Exchange
from ..results.design_text import confounds_text
from ..results.entry_point import entry_point
from ..results.maps import Axes
from ..stats.searchlight import Neighbours, searchlights
from . import distances, noise
from .engine import WindowPatterns
from .means import ClassFolds, ClassSums
from .metrics import METRICS, MetricName, estimation_text
from .result import RDM

if TYPE_CHECKING:
    from mne.minimum_norm import InverseOperator


@entry_point
@fill_doc(REGION_OPTIONS)
def compute_rdm(
    epochs: SingleTrials,
    y: PerEpoch = None,
    *,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    metric: MetricName = "crossnobis",
    window: float | None = None,
    step: float | None = None,
    cv: CV = 5,
    groups: PerEpoch = None,
    noise_cov: mne.Covariance | ArrayLike | None = None,
    confounds: Confounds = None,
    neighbours: Neighbours | None = None,
    inverse: InverseOperator | None = None,
    labels: RegionLabels = None,
    n_components: int = 8,
    lambda2: float = 1 / 9,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> RDM:
    """Compute how dissimilar each pair of classes is, in a sliding window.

    Parameters
    ----------
    epochs : mne.Epochs | mne.time_frequency.EpochsTFR
        The trials. An EpochsTFR gives matrices for each frequency.
    %(y conditions picks tmin tmax)s
    metric : str
        ``"crossnobis"`` is the cross-validated squared Mahalanobis distance
        :footcite:p:`Walther2016`, divided by the number of channels. It is zero on
        average if the classes do not differ. ``"accuracy"`` is the balanced accuracy
        of LDA for each pair. ``"correlation"`` is one minus the correlation of the
        classes' mean patterns; it uses no folds, and noise inflates it.
    window, step : None | float
        The window's length and step in seconds, rounded to whole samples. None is one
        sample. A pattern is each channel's mean in the window.
    cv : int | str | object
        A number of folds, ``"loo"`` for as many as possible, a scikit-learn splitter,
        or a list of (train, test) indices. With a number, each class is spread over as
        many of the folds as its trials can fill. Two trials of a class are enough.
    groups : None | str | array-like
        Blocks, runs or sessions: a metadata column or one value per epoch. A number of
        folds and ``"loo"`` keep each group whole.
    noise_cov : None | mne.Covariance | array-like
        The noise covariance of the picked channels, in the data's units. None
        estimates it within the classes of each training set, with shrinkage. One that
        was estimated from these same trials biases the distances upward.
    confounds : None | str | list of str | pandas.DataFrame | array-like
        Metadata columns, or one row per epoch, whose part of the data is removed by a
        fit within the classes of each training set. See :ref:`confounds`.
    neighbours : None | int | array-like | scipy.sparse.sparray
        Gives matrices for each sensor's neighbourhood, as in :func:`decode_sliding`.
    %(inverse labels n_components lambda2)s
    %(random_state n_jobs verbose)s

    Returns
    -------
    RDM
        One matrix per window, and per sensor, region or frequency if there are any.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_erp(random_state=0)
    >>> erp.compute_rdm(epochs, window=0.1, step=0.1, random_state=0).data.shape
    (14, 2, 2)
    """
    call = Call(compute_rdm, locals())
    check_option("metric", metric, METRICS)
    has_folds = metric != "correlation"
    problem = Problem.read(
        epochs,
        Selection.of(call),
        "codes",
        purpose="folds" if has_folds else "description",
        allow_tfr=True,
    )
    trials, classes, regions = problem.trials, problem.labels, problem.regions
    _refuse_measurement(classes)
    if regions is not None:
        call.warn_unused("with an inverse", "neighbours")
    windows, n_classes = Windows.over(trials, window, step), len(classes.classes)
    place_axes, places, links = _places(trials, epochs.info, neighbours, regions)
    shape = *map(len, place_axes.values()), len(windows.times), n_classes, n_classes
    remedy = "Raise step, narrow tmin and tmax, or pool classes."
    check_size(np.prod(shape, dtype=float), "The matrices", remedy)
    if noise_cov is not None and (not has_folds or regions or trials.freqs is not None):
        raise ValueError(
            "noise_cov is for the metrics 'crossnobis' and 'accuracy', on the sensors "
            "of Epochs. Leave it out."
        )
    first_test_fold, removal = np.full(len(trials), -1), Removal.of(classes)
    has_adjacency = neighbours is not None and not is_int(neighbours)
    settings: dict[str, object] = {
        "window": windows.length * windows.period,
        "step": windows.stride * windows.period,
        "n_folds": 0,
        "inverse": None if regions is None else True,
        "labels": None if regions is None else len(regions.names),
        "neighbours": "given" if has_adjacency else neighbours,
        "removed": None if removal is None else _removal_text(removal.names),
    }
    if removal is not None:
        removal.warn_if_labels(classes)
        removal = removal.within_classes(classes)
    measure: Callable[[WindowPatterns, Place], Array]
    if not has_folds:
        measure = partial(_correlations, classes, removal)
        call.warn_unused("with metric='correlation'", "cv", "groups")
    else:
        splits, design = distance_folds(classes, cv, resolve_seed(random_state))
        warn_of_drift(trials.data, Exchange(replace(classes, confounds=None)), splits)
        folds = ClassFolds(classes.y, splits, removal)
        has_random_folds = groups is None and (is_int(cv) or isinstance(cv, str))
        distance: distances.Distance
        if metric == "accuracy":
            check_pairs_meet(classes, splits)
            distance = distances.accuracy
        elif has_random_folds or folds.is_tested.all():
            distance = distances.crossnobis
        else:
            distance = distances.crossnobis_of_runs
        if removal is not None and metric == "crossnobis":
            distance = distances.without_slope_errors(distance, folds)
        covariance = None
        if noise_cov is not None:
            covariance = noise.given_covariance(noise_cov, trials.info)
        measure = partial(_distances, distance, folds, covariance)
        for i in reversed(range(len(splits))):
            first_test_fold[splits.tests[i]] = i
        source = "estimated" if noise.has_residuals(folds) else "variance"
        settings |= {"n_folds": len(folds), "design_record": design}
        settings["design"] = estimation_text(design)
        settings["noise"] = source if covariance is None else "given"
    matrices = []
    for place in progress(places, "Places", total=int(np.prod(shape[:-3]))):
        patterns = WindowPatterns(place.data, windows, n_classes, n_jobs, has_folds)
        matrices.append(measure(patterns, place))
    data = np.array(matrices).reshape(shape) if place_axes else matrices[0]
    return RDM(
        info=trials.info,
        data=data,
        classes=classes.classes,
        n_trials=np.bincount(classes.y).tolist(),
        times=windows.times,
        epoch_index=classes.rows,
        fold=first_test_fold,
        places=place_axes,
        _adjacent_pairs=None if links is None else np.array(links.nonzero()),
        settings=settings,
    )


class Place(NamedTuple):
    """The features of one sensor's neighbourhood, one region or one frequency."""

    data: Array
    types: Array
    channels: Array | slice = slice(None)


def _places(
    trials: Trials,
    epochs_info: mne.Info,
    neighbours: Neighbours | None,
    regions: Regions | None,
) -> tuple[Axes, Iterator[Place], sparse.csr_array | None]:
    """Give the axes before time, the places along them, and which are adjacent."""
    if regions is not None:
        filters = (padded[padded.any(axis=1)] for padded in regions.filters)
        places = (Place(W @ trials.data, np.zeros(len(W))) for W in filters)
        return {"label": regions.names}, places, None
    axes: Axes = {}
    subsets: Sequence[Array | slice] = [slice(None)]
    types, links, by_freq = channel_types(trials.info), None, trials.data[None]
    if neighbours is not None:
        subsets, links = searchlights(neighbours, trials.info, epochs_info)
        axes["channel"] = list(trials.info["ch_names"])
    if trials.freqs is not None:
        axes["freq"], by_freq = trials.freqs, np.moveaxis(trials.data, 2, 0)
    places = (Place(X[:, chs], types[chs], chs) for chs in subsets for X in by_freq)
    return axes, places, links


def _removal_text(names: list[str]) -> str:
    return f"{confounds_text(names)}, with slopes from within the classes if possible"


def _refuse_measurement(labels: Labels) -> None:
    """Refuse a continuous ``y``, but allow many classes that are named by numbers."""
    has_fractions = any(isinstance(name, float) and name % 1 for name in labels.classes)
    if has_fractions and np.median(np.bincount(labels.y)) == 1:
        raise ValueError(
            f"y looks continuous ({len(labels.classes)} distinct values in "
            f"{len(labels.y)} epochs), but dissimilarities need classes. Bin y first, "
            f"or {REGRESSION_ADVICE}."
        )


def _correlations(
    labels: Labels, removal: Removal | None, patterns: WindowPatterns, place: Place
) -> Array:
    types, all_trials = place.types, np.arange(len(labels.y))
    if len(types) < 3:
        raise ValueError(
            f"A correlation of patterns needs at least 3 channels, got {len(types)}. "
            "Include more with picks=, or with neighbours= or n_components= if you "
            "use those. Or use metric='crossnobis'."
        )
    scales = type_scales(place.data, types) if len(set(types)) > 1 else np.ones(1)
    classes = ClassSums(labels.y, len(labels.classes), all_trials)
    return patterns.matrices(
        lambda X: distances.correlation(
            removal(X, all_trials) if removal else X, classes, scales
        )
    )


def _distances(
    distance: distances.Distance,
    folds: ClassFolds,
    covariance: Array | None,
    patterns: WindowPatterns,
    place: Place,
) -> Array:
    """Measure distances with the given noise covariance, or each training set's."""
    if covariance is None:
        precisions = noise.estimated_precisions(patterns, folds, place.types)
    else:
        covariance = covariance[place.channels][:, place.channels]
        precisions = [noise.precision_of(covariance, place.types)] * len(folds)
    return patterns.matrices(lambda X: distance(X, folds, precisions))
