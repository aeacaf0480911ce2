"""Whole-epoch decoding with any estimator."""

from dataclasses import replace
from typing import TypeVar

import mne
import numpy as np
from sklearn.base import is_regressor

from ..core.checks import Seed, resolve_seed, warn_unused
from ..core.docs import fill_doc
from ..core.estimator import TrialClassifier
from ..core.labels import Labels, read_labels
from ..core.maps import PATTERN, to_evoked
from ..core.overlap import find_shared
from ..core.trials import Trials, extract, load
from ..core.types import (
    CV,
    Conditions,
    Estimator,
    ExchangeName,
    PerEpoch,
    Picks,
    Scoring,
    Verbose,
)
from ..resampling.estimators import fitted, seeded_clone
from ..resampling.validation import Refit, cross_validate
from ..results.base import entry_point
from .patterns import linear_pattern
from .result import Decoding

Fitted = TypeVar("Fitted", bound=TrialClassifier)


def prepare(
    epochs: mne.BaseEpochs,
    y: PerEpoch,
    conditions: Conditions,
    groups: PerEpoch,
    picks: Picks,
    window: tuple[float | None, float | None],
    regression: bool = False,
) -> tuple[Trials, Labels]:
    """Turn the arguments that all ``decode_*`` functions share into arrays."""
    epochs = load(epochs)
    labels = read_labels(epochs, y, conditions, groups, regression=regression)
    trials = extract(epochs, picks, *window, labels.rows)
    labels.shared = find_shared(epochs, trials, labels.rows)
    return trials, labels


def name_classes(estimator: Fitted, labels: Labels) -> Fitted:
    """Give an estimator that was fitted on class indices the classes' names."""
    names = labels.names
    if names.dtype != object:
        # scikit-learn's scorers take for granted that classes_ is sorted.
        order = np.argsort(names)
        estimator._reorder(order)
        names = names[order]
    estimator.classes_, estimator._origin = names, labels.origin
    return estimator


@entry_point
@fill_doc()
def decode(
    epochs: mne.BaseEpochs,
    y: PerEpoch = None,
    *,
    estimator: Estimator,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    cv: CV = 5,
    groups: PerEpoch = None,
    scoring: Scoring = "roc_auc",
    scale: bool = True,
    n_permutations: int = 0,
    exchange: ExchangeName = "free",
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Decoding:
    """Cross-validate any estimator of (trials, channels, times) data.

    Parameters
    ----------
    %(epochs y)s
    estimator : object
        A scikit-learn classifier, regressor or pipeline that takes 3-D arrays, such
        as :class:`KroneckerLDA` or a pyRiemann pipeline. It sees the classes as 0,
        1, ... in the order of ``conditions``. A search inside it gets the seed, and a
        group splitter there gets ``groups``. A linear one gives a ``pattern``.
    %(conditions picks tmin tmax cv groups scoring)s
    scale : bool
        Whether to divide each channel type by its amplitude in the training fold, so
        that units do not matter. This package's estimators always do so themselves.
    %(n_permutations exchange random_state n_jobs verbose)s

    Returns
    -------
    Decoding
        The score, its p-value and the out-of-fold predictions.

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_erp(random_state=0)
    >>> result = erp.decode(epochs, estimator=erp.KroneckerLDA(), random_state=0)
    >>> result.classes
    ['standard', 'target']
    """
    seed = resolve_seed(random_state)
    model = seeded_clone(estimator, seed)
    trials, labels = prepare(
        epochs, y, conditions, groups, picks, (tmin, tmax), is_regressor(model)
    )
    plain = Refit(model, trials, scale, labels.groups)
    own, even_handed = None, False
    if isinstance(model, TrialClassifier):
        warn_unused(decode, "with this package's estimators", scale=scale)
        own, even_handed = model._runner(trials, scoring), model._even_handed
    fields, predictions = cross_validate(
        own or plain,
        labels,
        cv=cv,
        scoring=scoring,
        n_permutations=n_permutations,
        seed=seed,
        n_jobs=n_jobs,
        exchange=exchange,
        even_handed=even_handed,
        observer=own or replace(plain, inspect=linear_pattern),
    )
    if isinstance(model, TrialClassifier):
        final = fitted(model, trials, labels.y, labels.groups)
        fields["estimator"] = name_classes(final, labels)
    elif all(p.extra is not None for p in predictions):
        pattern = np.mean([p.extra for p in predictions], axis=0)
        fields["pattern"] = to_evoked(
            pattern, trials.info, trials.times, PATTERN, len(trials)
        )
    return Decoding(info=trials.info, **fields)
