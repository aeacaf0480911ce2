"""Whole-epoch decoding with any estimator."""

from functools import partial
from typing import TypeVar

import mne
import numpy as np
from sklearn.base import BaseEstimator, is_regressor

from ..core.checks import Array, Seed, resolve_seed, warn_unused
from ..core.docs import fill_doc
from ..core.estimator import TrialClassifier
from ..core.labels import Labels
from ..core.maps import PATTERN, to_evoked
from ..core.runner import Runner
from ..core.trials import Trials
from ..core.types import (
    CV,
    Conditions,
    Confounds,
    Estimator,
    ExchangeName,
    PerEpoch,
    Picks,
    Scoring,
    Verbose,
)
from ..resampling.confounds import Removal
from ..resampling.estimators import fitted, seeded_clone
from ..resampling.validation import Refit, cross_validate
from ..results.base import entry_point
from .cross_condition import Selection
from .patterns import linear_pattern
from .problem import Problem
from .result import Decoding

Fitted = TypeVar("Fitted", bound=TrialClassifier)


def runner_of(
    model: BaseEstimator,
    scoring: Scoring,
    scale: bool,
    groups: Array | None,
    trials: Trials,
    patterns: bool = False,
) -> Runner:
    """Give an estimator's own fast runner, or else one that refits it."""
    own = model._runner(trials, scoring) if isinstance(model, TrialClassifier) else None
    return own or Refit(
        model, trials, scale, groups, linear_pattern if patterns else None
    )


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
    confounds: Confounds = None,
    test_epochs: mne.BaseEpochs | None = None,
    test_y: PerEpoch = None,
    test_conditions: Conditions = None,
    test_groups: PerEpoch = None,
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
    %(confounds test_epochs test_y test_conditions test_groups)s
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
    problem = Problem.read(
        epochs,
        Selection(y, conditions, groups, confounds),
        picks,
        (tmin, tmax),
        test_epochs,
        Selection(test_y, test_conditions, test_groups),
        is_regressor(model),
    )
    problem.warn_of_unused(decode, cv)
    trials, labels = problem.cleaned, problem.labels
    if isinstance(model, TrialClassifier):
        warn_unused(decode, "with this package's estimators", scale=scale)
    if (removal := Removal.of(labels)) is not None:
        removal.warn_if_nonlinear(model, whole=True)
    build = partial(runner_of, model, scoring, scale, labels.groups)
    fields, predictions = cross_validate(
        problem.runner(build),
        labels,
        cv=cv,
        scoring=scoring,
        n_permutations=n_permutations,
        seed=seed,
        n_jobs=n_jobs,
        exchange=exchange,
        even_handed=getattr(model, "_even_handed", False),
        observer=None
        if isinstance(model, TrialClassifier)
        else problem.runner(partial(build, patterns=True)),
        test_labels=problem.test_labels,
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
