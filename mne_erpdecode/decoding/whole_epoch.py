"""Whole-epoch decoding with any estimator."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import mne
import numpy as np
from sklearn.base import is_regressor

from ..core.arguments import Call
from ..core.checks import Seed, resolve_seed
from ..core.docs import fill_doc
from ..core.estimator import TrialClassifier
from ..core.labels import Labels
from ..core.maps import PATTERN, to_evoked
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
from ..results.entry_point import entry_point
from .driver import run
from .epoch_model import EpochModel
from .fields import decoding_fields
from .result import Decoding

Fitted = TypeVar("Fitted", bound=TrialClassifier)


class Validation(NamedTuple):
    """What the cross-validation of whole epochs gave."""

    fields: dict[str, Any]  #: of a ``Decoding``
    predictions: list[Prediction]  #: of each fold
    design: Design


def decode_epochs(
    problem: Problem, resampling: Resampling, model: EpochModel
) -> Validation:
    """Cross-validate a model of whole epochs, and test its score."""
    permutations = resampling.plan(problem, model.tags.ignores_class_priors)
    outcome = run(problem, permutations, model, WholeEpoch(), n_jobs=resampling.n_jobs)
    fields = decoding_fields(permutations, outcome.predictions, outcome.scores[1:, 0])
    return Validation(fields, outcome.predictions, permutations.design)


def without_confounds(problem: Problem) -> Trials:
    """Remove any confounds from all training trials, for the final model."""
    trials = problem.trials
    if (removal := Removal.of(problem.labels)) is None:
        return trials
    return replace(trials, data=removal(trials.data, np.arange(len(trials))))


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
    call = Call(decode, locals())
    model = seeded_clone(estimator, resolve_seed(random_state))
    target: Target = "measurement" if is_regressor(model) else "classes"
    problem = Problem.read(epochs, Selection.of(call), target)
    trials, labels = problem.trials, problem.labels
    if isinstance(model, TrialClassifier):
        call.warn_unused("with this package's estimators", "scale")
    fields, predictions, _ = decode_epochs(
        problem,
        Resampling.of(call),
        EpochModel.of(model, problem, labels.groups, scale),
    )
    if isinstance(model, TrialClassifier):
        final = fitted(model, without_confounds(problem), labels.y, labels.groups)
        fields["estimator"] = name_classes(final, labels)
    elif all(p.extra is not None for p in predictions):
        pattern = np.mean([p.extra for p in predictions], axis=0)
        fields["pattern"] = to_evoked(
            pattern, trials.info, trials.times, PATTERN, len(trials)
        )
    return Decoding(info=trials.info, **fields)
