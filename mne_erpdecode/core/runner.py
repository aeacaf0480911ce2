"""What cross-validation asks of a model, and what it gets back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .checks import Array
from .linalg import to_decision

#: The training and the test trials of one model.
Fold = tuple[Array, Array]


@dataclass(frozen=True, kw_only=True)
class ModelTags:
    """What a model declares about itself, so that ``run`` need know no model."""

    #: Whether it tells classes apart by their means alone, as a linear model does.
    #: Removing confounds leaves their effect on the variance, which only a nonlinear
    #: model can use. None if it would take a fit to find out, and no confound needs it.
    linear: bool | None = False
    #: Whether it takes no notice of the sizes of the classes.
    ignores_class_priors: bool = False
    #: Whether it removes the confounds from its features itself, as a model of power
    #: must. It is then given the data with the confounds still in them.
    removes_confounds: bool = False
    #: Whether it removes confounds once more; see ``Runner.remove_confounds_again``.
    removes_confounds_again: bool = False
    #: How many labellings one fit can take; 1 if they have no work in common.
    max_labellings: float = 1
    #: Whether it fits from the features' X'X, which training sets mostly share.
    shares_products: bool = False
    #: Whether ``Runner.leave_one_out`` gives all those folds without refitting.
    leave_one_out: bool = False
    #: Whether it works on many neighbourhoods at once in compiled code. Threads can
    #: then share the work, and its pieces need not fit the processor's cache.
    vectorised: bool = False
    #: The linear functions in one fitted model, by which its memory is estimated.
    n_outputs: int = 1


@dataclass
class Exemplars:
    """Trials, or averages of trials."""

    rows: Array  #: the trials, or one trial of each average
    averaging: sparse.csr_array | None = None  #: (exemplars, trials) weights

    @property
    def trials(self) -> Array:
        """All trials that go into them."""
        return self.rows if self.averaging is None else self.averaging.indices

    @property
    def key(self) -> tuple[bytes, ...]:
        """A hashable value that identifies these trials or averages."""
        sizes = b"" if self.averaging is None else self.averaging.indptr.tobytes()
        return self.trials.tobytes(), sizes

    def of(self, X: Array) -> Array:
        """Copy the exemplars from (problems, trials, features)."""
        if self.averaging is None:
            return X.take(self.rows, axis=1)
        return np.array([self.averaging @ sheet for sheet in X])


@dataclass
class Prediction:
    """What a model said about one test set.

    Trials run along the last axis of ``predicted``; ``decision`` has one more axis
    for three or more classes. Leading axes, such as windows, are scored separately.
    """

    test: Array
    predicted: Array
    decision: Array
    proba: Array | None = None
    extra: Any = None  #: the ``summary`` of the fit, for the true labels
    centred: bool = False  #: whether ``decision`` is relative to the training trials

    @classmethod
    def from_log_scores(cls, test: Array, scores: Array) -> "Prediction":
        """Predict from unnormalised log posteriors, shaped (..., trials, classes)."""
        return cls(test, scores.argmax(axis=-1), to_decision(scores))

    def relative_to(self, known: Array | None) -> "Prediction":
        """Standardise a regression's decisions by those on its training trials, if any.

        Holding out high targets lowers the training mean and flattens the slope, so the
        pooled raw predictions of several models would correlate negatively with truth.
        """
        if known is None:
            return self
        mean, spread = known.mean(-1, keepdims=True), known.std(-1, keepdims=True)
        spread = np.where(spread > 1e-12 * np.abs(mean), spread, np.inf)
        return replace(self, decision=(self.decision - mean) / spread, centred=True)


class Fit(NamedTuple):
    """The models of one training set."""

    #: Predicts with the axes (labellings, neighbourhoods, trials). A whole epoch has no
    #: axis of neighbourhoods, and for a single labelling none of labellings either.
    predict: Callable[[Exemplars], Prediction]
    #: Gives what else the method keeps of a fold, such as its patterns.
    summary: Callable[[], object] = lambda: None


class Runner:
    """Holds some trials' features, and fits a model to any training set of them."""

    #: Removes a fold's confounds from its (training, test) features. A model that
    #: down-weights its noisiest trials needs this. Their noise enters the confounds'
    #: slopes, so the first removal adds a trace of the confounds to every other trial.
    remove_confounds_again: (
        Callable[[Fold, Array, Array], tuple[Array, Array]] | None
    ) = None

    def fit(self, Y: Array, train: Exemplars, ranks_suffice: bool = False) -> Fit:
        """Fit for each row of the (labellings, trials) labels ``Y``.

        With ``ranks_suffice``, only the order of a test set's decisions must be right.
        """
        raise NotImplementedError

    def leave_one_out(self, y: Array) -> list[Prediction]:
        """Predict each trial in turn by a model of all the others."""
        raise NotImplementedError
