"""Whole-epoch decoding with any estimator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar, cast

import mne
import numpy as np
from sklearn.base import BaseEstimator, is_regressor

from ..core.arguments import Call
from ..core.checks import Array, Seed, resolve_seed
from ..core.docs import fill_doc
from ..core.estimator import TrialClassifier
from ..core.labels import Labels
from ..core.maps import PATTERN, SCALED_PATTERN, effective_trials, to_evoked
from ..core.neighbourhoods import WholeEpoch
from ..core.problem import Problem
from ..core.runner import Prediction
from ..core.selection import Selection, Target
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
from ..resampling.design import Design
from ..resampling.estimators import fitted, seeded_clone
from ..resampling.options import Resampling
from ..resampling.spread import allow_for_spread
from ..results.entry_point import entry_point
from .driver import run
from .epoch_model import EpochModel
from .fields import decoding_fields
from .model import Model
from .named_model import NamedModel, target_of_name
from .recentring import Recentred, Recentring
from .result import Decoding
from .window_model import BuiltIn

Fitted = TypeVar("Fitted", bound=TrialClassifier)


class Validation(NamedTuple):
    """What the cross-validation of whole epochs gave."""

    fields: dict[str, Any]  #: of a ``Decoding``
    predictions: list[Prediction]  #: of each fold
    design: Design


def decode_epochs(
    problem: Problem,
    resampling: Resampling,
    model: Model,
    check_design: Callable[[Design], None] | None = None,
) -> Validation:
    """Cross-validate a model of whole epochs, and test its score.

    ``check_design`` can refuse the folds before anything is fitted.
    """
    permutations = resampling.plan(problem, model.tags.ignores_class_priors)
    permutations = allow_for_spread(problem, permutations, model.tags)
    if check_design is not None:
        check_design(permutations.design)
    outcome = run(problem, permutations, model, WholeEpoch(), n_jobs=resampling.n_jobs)
    fields = decoding_fields(permutations, outcome.predictions, outcome.scores[1:, 0])
    return Validation(fields, outcome.predictions, permutations.design)


def without_confounds(
    problem: Problem, within_classes: bool = False
) -> tuple[Trials, Trials]:
    """Give the training and any test trials, less what confounds explain in training.

    Fitting ``within_classes`` leaves the classes' amplitudes unbiased. It uses the
    labels, so such trials suit a description, but no permutation test.
    """
    trials, test_set = problem.trials, problem.test_set
    known, new = trials.data, trials.data[:0] if test_set is None else test_set.data
    if removal := Removal.of(problem.labels, problem.test_labels):
        if within_classes:
            removal = removal.within_classes(problem.labels)
        fold = np.arange(len(known)), len(known) + np.arange(len(new))
        known, new = removal.with_test_rows().from_both(fold, known, new)
    return replace(trials, data=known), replace(trials, data=new)


def name_classes(estimator: Fitted, labels: Labels) -> Fitted:
    """Give an estimator that was fitted on class indices the classes' names."""
    names = labels.names
    if names.dtype != object:
        # scikit-learn's scorers take for granted that classes_ is sorted.
        order = np.argsort(names)
        estimator._reorder(order)
        names = names[order]
    estimator.classes_, estimator._origin = names, labels.origin
    estimator._counts = dict(zip(labels.classes, labels.counts()))
    return estimator


def read_estimator(
    estimator: BuiltIn | Estimator, scoring: Scoring, random_state: Seed
) -> tuple[BuiltIn | BaseEstimator, Target]:
    """Give a seeded copy of an estimator, and what it takes the labels for."""
    if isinstance(estimator, str):
        return estimator, target_of_name(estimator, scoring)
    model = seeded_clone(estimator, resolve_seed(random_state))
    return model, "measurement" if is_regressor(model) else "classes"


def decode_with(
    model: BuiltIn | BaseEstimator,
    problem: Problem,
    resampling: Resampling,
    groups: Array | None,
    scale: bool = True,
    has_unit: bool = True,
    recentring: Recentring | None = None,
) -> Validation:
    """Cross-validate any estimator, and add its final fit or its pattern to the fields.

    ``groups`` go to the searches inside it.
    """
    trials, labels, scoring = problem.trials, problem.labels, resampling.scoring
    epoch_model: Model
    if isinstance(model, str):
        epoch_model = NamedModel.of(cast(BuiltIn, model), problem, scoring, scale)
        if not labels.classes and scoring == "roc_auc":
            resampling = replace(resampling, scoring="fisher_z")
    else:
        epoch_model = EpochModel.of(model, problem, groups, scale)
    if recentring is not None:
        epoch_model = Recentred(epoch_model, recentring)
    fields, predictions, _ = validation = decode_epochs(
        problem, resampling, epoch_model
    )
    if isinstance(model, TrialClassifier):
        known = without_confounds(problem)[0]
        if recentring is not None:
            offsets = recentring.offsets(known.data, labels.y, np.arange(len(known)))
            known = replace(known, data=known.data + offsets)
        final = fitted(model, known, labels.y, groups)
        final._is_rescaled = not has_unit
        fields["estimator"] = name_classes(final, labels)
    elif all(p.extra is not None for p in predictions):
        *rest, nave = labels.counts()
        if rest:
            nave = effective_trials([1, -1], [nave, sum(rest)])
        pattern = np.mean([p.extra for p in predictions], axis=0)
        meaning = PATTERN if has_unit else SCALED_PATTERN
        fields["pattern"] = to_evoked(pattern, trials.info, trials.times, meaning, nave)
    return validation


@entry_point
@fill_doc()
def decode(
    epochs: mne.BaseEpochs,
    y: PerEpoch = None,
    *,
    estimator: BuiltIn | Estimator,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    cv: CV = 5,
    groups: PerEpoch = None,
    n_repeats: int = 1,
    scoring: Scoring = "roc_auc",
    scale: bool = True,
    confounds: Confounds = None,
    test_epochs: mne.BaseEpochs | None = None,
    test_y: PerEpoch = None,
    test_conditions: Conditions = None,
    test_groups: PerEpoch = None,
    n_permutations: int = 0,
    exchange: ExchangeName = "free",
    alpha: float = 0.05,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Decoding:
    """Cross-validate any estimator of (trials, channels, times) data.

    Parameters
    ----------
    %(epochs y)s
    estimator : str | object
        ``"lda"``, ``"svm"``, ``"ridge"`` or ``"svr"``, as in :func:`decode_sliding`, on
        all samples of all channels; a regression is scored by ``"fisher_z"``. Or a
        scikit-learn classifier, regressor or pipeline that takes 3-D arrays, such as
        :class:`KroneckerLDA` or a pyRiemann pipeline. It sees the classes as 0, 1, ...
        in the order of ``conditions``. Inside it, a search gets the seed, a group
        splitter gets ``groups``, and this package's estimators get the trials' rate,
        channels and times. A linear one gives a ``pattern``.
    %(conditions picks tmin tmax cv groups n_repeats scoring)s
    scale : bool
        Whether to divide each channel type by its amplitude in the training fold, so
        that units do not matter. This package's estimators always do so themselves.
        So do the named ones, which with True standardise each sample instead.
    %(confounds test_epochs test_y test_conditions test_groups)s
    %(n_permutations exchange alpha random_state n_jobs verbose)s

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
    call = Call(decode, locals())
    model, target = read_estimator(estimator, scoring, random_state)
    problem = Problem.read(epochs, Selection.of(call), target)
    if isinstance(model, TrialClassifier):
        call.warn_unused("with this package's estimators", "scale")
    validation = decode_with(
        model, problem, Resampling.of(call), problem.labels.groups, scale
    )
    return Decoding(info=problem.trials.info, **validation.fields)
