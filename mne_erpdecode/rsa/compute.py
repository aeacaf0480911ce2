"""Dissimilarity matrices of Epochs."""

from functools import partial

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import (
    Array,
    Seed,
    check_option,
    check_size,
    is_int,
    resolve_seed,
    warn_unused,
)
from ..core.docs import fill_doc
from ..core.labels import Labels, read_labels
from ..core.neighbourhoods import Windows
from ..core.overlap import find_shared
from ..core.trials import Trials, channel_types, extract, load, type_scales
from ..core.types import CV, Conditions, PerEpoch, Picks, Verbose
from ..resampling.partitions import check_pairs_meet, distance_folds
from ..results.base import entry_point
from . import distances, noise
from .engine import Engine
from .means import ClassFolds, ClassSums
from .metrics import METRICS, MetricName
from .result import RDM


@entry_point
@fill_doc()
def compute_rdm(
    epochs: mne.BaseEpochs,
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
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> RDM:
    """Compute how dissimilar each pair of classes is, in a sliding window.

    Parameters
    ----------
    %(epochs y conditions picks tmin tmax)s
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
        A number of folds over which each class is spread as far as it reaches,
        ``"loo"`` for as many folds as possible, a scikit-learn splitter, or a list of
        (train, test) indices. Two trials of a class are enough.
    groups : None | str | array-like
        Blocks, runs or sessions: a metadata column or one value per epoch. A number of
        folds and ``"loo"`` keep each group whole.
    noise_cov : None | mne.Covariance | array-like
        The noise covariance of the picked channels, in the data's units. None
        estimates it within the classes of each training set, with shrinkage. One that
        was estimated from these same trials biases the distances upward.
    %(random_state n_jobs verbose)s

    Returns
    -------
    RDM
        One matrix per window.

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
    check_option("metric", metric, METRICS)
    epochs = load(epochs)
    labels = _read_classes(epochs, y, conditions, groups)
    trials = extract(epochs, picks, tmin, tmax, labels.rows)
    windows, n_classes = Windows.over(trials, window, step), len(labels.classes)
    remedy = "Raise step, narrow tmin and tmax, or pool classes."
    check_size(len(windows.times) * n_classes**2, "The matrices", remedy)
    engine = Engine(trials.data, windows, n_classes, n_jobs, metric != "correlation")
    fold = np.full(len(trials), -1)
    settings: dict[str, object] = {
        "window": windows.length * windows.period,
        "step": windows.stride * windows.period,
        "n_folds": 0,
    }
    if metric == "correlation":
        data = _correlations(engine, trials, labels, noise_cov)
        warn_unused(compute_rdm, "with metric='correlation'", cv=cv, groups=groups)
    else:
        labels.shared = find_shared(epochs, trials, labels.rows)
        splits, design = distance_folds(labels, cv, resolve_seed(random_state))
        if metric == "accuracy":
            check_pairs_meet(labels, splits)
        folds = ClassFolds(labels.y, splits)
        precisions, source = _precisions(engine, trials, folds, noise_cov)
        dealt = groups is None and (is_int(cv) or isinstance(cv, str))
        if metric == "accuracy":
            distance = distances.accuracy
        elif dealt or folds.tested.all():
            distance = distances.crossnobis
        else:
            distance = distances.crossnobis_of_runs
        data = engine.matrices(partial(distance, folds=folds, precisions=precisions))
        for i in reversed(range(len(splits))):
            fold[splits.tests[i]] = i
        settings |= {"n_folds": len(folds), "design": design, "noise": source}
    return RDM(
        info=trials.info,
        data=data,
        classes=labels.classes,
        n_trials=np.bincount(labels.y).tolist(),
        times=windows.times,
        epoch_index=labels.rows,
        fold=fold,
        settings=settings,
    )


def _read_classes(
    epochs: mne.BaseEpochs, y: PerEpoch, conditions: Conditions, groups: PerEpoch
) -> Labels:
    """Read labels that may be many and may be numbers, unless they are measurements."""
    labels = read_labels(epochs, y, conditions, groups, discrete=True)
    fractional = any(isinstance(name, float) and name % 1 for name in labels.classes)
    if fractional and np.median(np.bincount(labels.y)) == 1:
        raise ValueError(
            f"y looks continuous ({len(labels.classes)} distinct values in "
            f"{len(labels.y)} epochs), but dissimilarities need classes. Bin y first, "
            "or use decode_sliding for regression."
        )
    return labels


def _correlations(
    engine: Engine, trials: Trials, labels: Labels, noise_cov: object
) -> Array:
    if noise_cov is not None:
        raise ValueError(
            "noise_cov is for the metrics 'crossnobis' and 'accuracy'. Leave it out."
        )
    types = channel_types(trials.info)
    if len(types) < 3:
        raise ValueError(
            f"A correlation of patterns needs at least 3 channels, got {len(types)}. "
            "Pick more, or use metric='crossnobis'."
        )
    scales = type_scales(trials.data, types) if len(set(types)) > 1 else np.ones(1)
    classes = ClassSums(labels.y, len(labels.classes), np.arange(len(trials)))
    return engine.matrices(
        partial(distances.correlation, classes=classes, scales=scales)
    )


def _precisions(
    engine: Engine,
    trials: Trials,
    folds: ClassFolds,
    noise_cov: mne.Covariance | ArrayLike | None,
) -> tuple[list[Array], str]:
    """Give each fold's inverse noise covariance, and say where it comes from."""
    if noise_cov is not None:
        return [noise.given_precision(noise_cov, trials.info)] * len(folds), "given"
    types = channel_types(trials.info)
    check_size(4 * len(folds) * len(types) ** 2, "The covariances", "Use fewer folds.")
    scatter = np.zeros((len(folds) + 1, len(types), len(types)))
    for part in engine.map(partial(noise.within_class_scatter, folds=folds), "Noise"):
        scatter += part
    n_windows = len(engine.windows.times)
    source = "estimated" if noise.has_residuals(folds) else "variance"
    return noise.estimated_precisions(scatter, folds, n_windows, types), source
