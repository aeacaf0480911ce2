"""Fitting any scikit-learn estimator under the design, and reading its outputs."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from ..core.checks import Array
from ..core.estimator import TrialClassifier, TrialEstimator
from ..core.runner import Prediction
from ..core.trials import Trials
from ..core.types import Estimator
from .fold_source import is_unseeded


def components_of(component: object) -> Iterator[object]:
    """Yield an estimator and all that is nested in it, candidates of a search too."""
    yield component
    inner: object = component
    if hasattr(component, "get_params") and not isinstance(component, type):
        inner = component.get_params(deep=False)
    if isinstance(inner, Mapping | list | tuple):
        for child in inner.values() if isinstance(inner, Mapping) else inner:
            yield from components_of(child)


def seeded_clone(estimator: Estimator, seed: int) -> BaseEstimator:
    """Clone an estimator, seeding whatever part of it was left unseeded."""
    if not hasattr(estimator, "fit") or isinstance(estimator, type):
        raise TypeError(
            f"estimator must be a scikit-learn estimator instance, got {estimator!r}."
        )
    model = clone(estimator)
    for component in components_of(model):
        if hasattr(component, "set_params") and not isinstance(component, type):
            parameters = component.get_params(deep=False)  # type: ignore[attr-defined]
            if parameters.get("random_state", 0) is None:
                component.set_params(random_state=seed)
            if "decision_function_shape" in parameters:  # one margin per class
                component.set_params(decision_function_shape="ovr")
        elif hasattr(component, "split") and is_unseeded(component):
            vars(component)["random_state"] = seed
    return model


def with_layout(estimator: BaseEstimator, trials: Trials) -> BaseEstimator:
    """Copy an estimator, telling ours inside it what its arrays will stand for."""
    model, layout = clone(estimator), replace(trials, data=np.empty(0))
    for component in components_of(model):
        if isinstance(component, TrialEstimator):
            component._outer_layout = layout
    return model


def _needs_groups(splitter: object) -> bool:
    if not hasattr(splitter, "split") or not hasattr(splitter, "get_metadata_routing"):
        return False
    return bool(get_routing_for_object(splitter).consumes("split", ["groups"]))


class _WithGroups:
    """A group splitter that brings its groups along, wherever it is nested."""

    def __init__(self, splitter: BaseEstimator, groups: Array) -> None:
        self.splitter, self.groups = splitter, groups

    def split(self, X: Array, y: Array, groups: None = None) -> Iterator[object]:
        if len(y) != len(self.groups):
            raise ValueError(
                "groups reach only the outermost search in the estimator. Give the "
                "inner one an int as cv."
            )
        return self.splitter.split(X, y, self.groups)

    def get_n_splits(self, X: Array, y: Array, groups: None = None) -> int:
        return self.splitter.get_n_splits(X, y, self.groups)


def fitted(
    estimator: BaseEstimator,
    X: Array | Trials,
    y: Array,
    groups: Array | None,
    **arguments: Array,
) -> BaseEstimator:
    """Fit a copy, handing the trials' ``groups`` to any group splitter inside it."""
    model = clone(estimator)
    if groups is not None:
        if has_fit_parameter(model, "groups"):
            arguments["groups"] = groups
        for component in list(components_of(model)):
            if _needs_groups(splitter := getattr(component, "cv", None)):
                vars(component)["cv"] = _WithGroups(splitter, groups)
    return model.fit(X, y, **arguments)


def last_step(model: BaseEstimator) -> BaseEstimator:
    """Find the model at the end of any pipelines, searches and MNE wrappers."""
    if hasattr(model, "steps"):
        return last_step(model.steps[-1][1])
    for name in ("best_estimator_", "model_"):
        if hasattr(model, name):
            return last_step(getattr(model, name))
    return model


def needs_3d_input(
    estimator: BaseEstimator, sample: Array, y: Array, groups: Array | None
) -> bool:
    """Tell whether an estimator needs (trials, channels, times) rather than features.

    MNE's spatial filters take a table without complaint, as trials of one sample. An
    estimator that is not known is tried on ``sample``, which holds training trials.
    """
    from mne import decoding  # slow to import

    names = ("CSP", "SSD", "XdawnTransformer", "PSDEstimator", "TemporalFilter")
    over_time = [getattr(decoding, name) for name in names if hasattr(decoding, name)]
    steps = [step for step in components_of(estimator) if hasattr(step, "fit")]
    if any(isinstance(step, (*over_time, TrialEstimator)) for step in steps):
        return True
    takes_features = (
        type(step).__module__.startswith("sklearn.")
        and not isinstance(step, FunctionTransformer)
        for step in steps
    )
    if all(takes_features) or sample.shape[2] == 1:
        return False
    sample = sample / (sample.std() or 1)
    for X in (sample.reshape(len(y), -1), sample):
        # An error that neither shape avoids comes up again in the analysis itself.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            fitted(estimator, X, y, groups)
            return X.ndim == 3
    return False


def predict_with(model: BaseEstimator, X: Array | Trials, test: Array) -> Prediction:
    """Collect the outputs of any fitted scikit-learn model."""
    if isinstance(model, TrialClassifier):
        return Prediction.from_log_scores(test, model._log_scores(X))
    predicted = np.asarray(model.predict(X))
    if is_regressor(model):
        return Prediction(test, predicted.ravel(), predicted.ravel())
    proba = model.predict_proba(X) if hasattr(model, "predict_proba") else None
    binary = len(model.classes_) == 2
    if hasattr(model, "decision_function") and (binary or proba is None):
        decision = model.decision_function(X)
    else:
        decision = np.eye(len(model.classes_))[predicted] if proba is None else proba
        decision = decision[:, 1] - 0.5 if binary else decision
    return Prediction(test, predicted, decision, proba)
