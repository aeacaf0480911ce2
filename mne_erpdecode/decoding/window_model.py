"""One interface over the batched solvers and any scikit-learn estimator."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Literal, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator

from ..core.checks import Array
from ..core.labels import Labels
from ..core.neighbourhoods import neighbourhood_features
from ..core.parallel import chunks
from ..core.runner import Exemplars, Fit, ModelTags, Prediction, Runner
from ..resampling.balancing import class_weights, weighted_fit
from ..resampling.estimators import fitted, predict_with
from . import linear, svm
from .model import Features

BuiltIn: TypeAlias = Literal["svm", "svr", "lda", "ridge"]
Scaling: TypeAlias = Literal["standard", "minmax"] | None

DEFAULT_C = {"svm": 1.0, "svr": 0.1, "lda": 1.0, "ridge": 1.0}
MODEL_NAMES = {
    "svm": "a linear support vector machine",
    "svr": "linear support vector regression",
    "lda": "shrinkage LDA",
    "ridge": "a ridge model",
}

_MAX_MARGINS = 2**22  # one-against-one margins that are held in memory at once
_EPSILON = 0.1  # errors that the SVR ignores, in SDs of the target


@dataclass
class WindowModel:
    """What is fitted in every neighbourhood and fold."""

    estimator: BuiltIn | BaseEstimator
    C: float  #: the inverse of the regularisation
    scaling: Scaling
    labels: Labels
    priors: Array | None
    types: Array  #: the channel type of each column
    shape: tuple[int, int] | None = None  #: of a trial, if the estimator takes it whole
    is_linear: bool | None = True

    @property
    def tags(self) -> ModelTags:
        """What it can share between folds and labellings, and whether it is linear."""
        return ModelTags(
            linear=self.is_linear,
            max_labellings=np.inf if self.is_batched else 1,
            shares_products=self.is_batched,
            vectorised=self.is_batched,
            n_outputs=self.n_outputs,
        )

    def runner(self, features: Features) -> Runner:
        """Give the runner that fits this model to the given neighbourhoods."""
        return _WindowRunner(self, features)

    @property
    def is_batched(self) -> bool:
        """Whether many labellings cost little more than one."""
        return isinstance(self.estimator, str) and self.estimator in ("lda", "ridge")

    @property
    def n_classes(self) -> int:
        """The number of classes; 0 for regression."""
        return len(self.labels.classes)

    @property
    def n_outputs(self) -> int:
        """The number of linear functions; the SVM has one per pair of classes."""
        k = self.n_classes
        if k > 2:
            return k * (k - 1) // 2 if self.estimator == "svm" else k
        return 1 if self.labels.period is None else 2

    def fits_whole_sheets(self, members: Array | None, n_trials: int) -> bool:
        """Tell whether overlapping neighbourhoods can be fitted from shared columns."""
        if members is None:
            return True
        return self.is_batched and bool(self.scaling) and members.shape[1] <= n_trials

    def fit(
        self,
        X: Array,
        members: Array | None,
        Y: Array,
        rows: Array,
        products: Array | None = None,
    ) -> "LinearFit | EstimatorFit":
        """Fit to (sheets, exemplars, columns), which are overwritten.

        ``rows`` are the exemplars' trials. ``products`` are the sheets' centred X'X, if
        known; they too are overwritten.
        """
        types = self.types
        if not self.fits_whole_sheets(members, X.shape[1]):
            X, members = np.ascontiguousarray(neighbourhood_features(X, members)), None
            types = np.zeros(X.shape[2], dtype=int)
        mean = (np.full(X.shape[1], 1 / X.shape[1]) @ X)[:, None]
        X -= mean
        scale = self._scale(X, mean, types)
        X *= 1 / scale
        if not isinstance(self.estimator, str):
            groups = None if self.labels.groups is None else self.labels.groups[rows]
            return EstimatorFit(self, X, mean, scale, Y[0], groups)
        if products is not None:
            products *= 1 / scale
            products *= 1 / scale.mT
        features = linear.CentredFeatures(X, members, products)
        weights, bias = self._solve(features, Y)
        mean, scale = (
            neighbourhood_features(mean, members),
            neighbourhood_features(scale, members),
        )
        weights /= scale[:, None]
        bias = bias - np.vecdot(weights, mean[:, None])
        return LinearFit(self, features, scale, weights, bias)

    def _scale(self, centred: Array, mean: Array, types: Array) -> Array:
        """Give (sheets, 1, columns) divisors; infinite for a constant feature."""
        if self.scaling is None and not isinstance(self.estimator, str):
            return np.ones_like(mean)
        squares = np.einsum("wnf,wnf->wf", centred, centred)
        variance = squares[:, None] / centred.shape[1]
        is_flat = variance <= 1e-24 * mean**2
        if self.scaling is None or self.shape:  # one number for each channel type
            for ch_type in np.unique(types):
                of_type = variance[..., types == ch_type]
                variance[..., types == ch_type] = of_type.mean(axis=2, keepdims=True)
            is_flat = variance == 0 if self.shape else is_flat
        elif self.scaling == "minmax":
            return np.where(is_flat, np.inf, np.ptp(centred, axis=1, keepdims=True))
        return np.where(is_flat, np.inf, np.sqrt(variance))

    def targets(self, Y: Array) -> Array:
        """Give a regression's (labellings, outputs, trials) targets."""
        if self.labels.period is None:
            return Y[:, None]
        points = self.labels.on_circle(Y)
        return np.stack([points.real, points.imag], axis=1)

    def _solve(self, features: linear.CentredFeatures, Y: Array) -> tuple[Array, Array]:
        k, alpha = self.n_classes, 1 / self.C
        if self.estimator == "lda":
            return linear.fit_lda(features, Y, k, self.priors)
        if self.estimator == "ridge" and k:
            return linear.fit_ridge_classifier(features, Y, k, alpha, self.priors)
        if self.estimator == "ridge":
            return linear.fit_ridge(features, self.targets(Y), alpha)
        fit_outputs = self._fit_svc if k else self._fit_svr
        fits = [list(fit_outputs(features.X, y)) for y in Y]
        weights = np.array([[w for w, _ in outputs] for outputs in fits])
        bias = np.array([[b for _, b in outputs] for outputs in fits])
        return np.moveaxis(weights, 2, 0), np.moveaxis(bias, 2, 0)

    def _fit_svr(self, X: Array, y: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the weights and bias for each target, standardised during the fit."""
        for target in self.targets(y[None])[0]:
            is_varying = np.ptp(target) > 1e-9 * abs(target).max()
            mean, sd = target.mean(), target.std() if is_varying else 1
            w, bias = svm.fit_svr(X, (target - mean) / sd, self.C, _EPSILON)
            yield w * sd, bias * sd + mean

    def _fit_svc(self, X: Array, y: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the weights and bias for each pair of classes."""
        weights = None if self.priors is None else class_weights(y, self.priors)
        for a, b in combinations(range(self.n_classes), 2):
            rows = slice(None) if self.n_classes == 2 else (y == a) | (y == b)
            costs = self.C if weights is None else self.C * weights[rows]
            yield svm.fit_svc(X[:, rows], y[rows] == b, costs)


@dataclass
class _WindowRunner(Runner):
    model: WindowModel
    features: Features

    @cached_property
    def _products(self) -> linear.Products:
        return linear.Products(self.features.X)

    def fit(self, Y: Array, train: Exemplars, ranks_suffice: bool = False) -> Fit:
        model, features, rows = self.model, self.features, train.rows
        can_share_products = (
            model.tags.shares_products
            and features.removed is None  # each fold's removal gives other products
            and train.averaging is None
            and model.fits_whole_sheets(features.members, len(rows))
            and linear.Products.is_worthwhile(features.X, rows)
        )
        products = self._products.of(rows) if can_share_products else None
        X, Y = features.training(train), Y.take(rows, axis=1)
        fit = model.fit(X, features.members, Y, rows, products)

        def predict(test: Exemplars) -> Prediction:
            X_test = neighbourhood_features(features.tested(test), features.members)
            return fit.predict(X_test, test.rows, features.all_windows)

        return Fit(predict, fit.maps)


def _votes(margins: Array, n_classes: int) -> Array:
    """Turn one-against-one margins into votes, with the margins breaking ties."""
    pairs = np.array(list(combinations(range(n_classes), 2)))
    first, second = np.eye(n_classes)[pairs.T]
    total = margins @ (second - first)
    votes = (margins > 0) @ second + (margins <= 0) @ first
    return votes + total / (3 * (abs(total) + 1))


def _haufe_pattern(scatter: Array, squares: Array, n: int, scale: Array) -> Array:
    """Give Haufe et al.'s (2014) covariance of the features with a model's output.

    The output is scaled to unit variance, which leaves the pattern in sensor units.
    """
    spread = np.sqrt(n * squares.clip(0))[..., None]
    return scatter / np.where(spread > 0, spread, 1) * np.nan_to_num(scale, posinf=0)


@dataclass
class LinearFit:
    """Linear models, with (problems, labellings, outputs, features) raw weights."""

    model: WindowModel
    features: linear.CentredFeatures
    scale: Array
    weights: Array
    bias: Array

    def predict(self, X: Array, test: Array, generalize: bool) -> Prediction:
        """Predict (problems, trials, features), giving (labellings, ..., trials).

        ``generalize`` applies each model to all problems of ``X``, not only its own.
        """
        n_classes, n_outputs = self.model.n_classes, self.weights.shape[2]
        if n_classes > 2 and self.model.estimator == "svm":
            n_problems, n_labellings, _ = self.bias.shape
            tested = (len(X),) if generalize else ()
            scores = np.empty((n_labellings, n_problems, *tested, len(test), n_classes))
            margins_per_trial = self.bias.size * math.prod(tested)
            for rows in chunks(len(test), _MAX_MARGINS / margins_per_trial):
                margins = self._outputs(X[:, rows], generalize)
                scores[..., rows, :] = _votes(margins, n_classes)
            return Prediction(test, scores.argmax(axis=-1), scores)
        out = self._outputs(X, generalize)
        if n_classes > 2:
            if self.model.estimator == "lda":
                return Prediction.from_log_scores(test, out)
            return Prediction(test, out.argmax(axis=-1), out)
        decision = out[..., 0] if n_outputs == 1 else out[..., 0] + 1j * out[..., 1]
        predicted = (decision > 0).view(np.int8) if n_classes else decision
        return Prediction(test, predicted, decision)

    def _outputs(self, X: Array, generalize: bool) -> Array:
        """Give (labellings, ..., trials, outputs)."""
        n_problems, n_labellings, n_outputs, size = self.weights.shape
        weights = self.weights.reshape(n_problems, -1, size)
        if generalize:
            out = weights.reshape(-1, size) @ X.reshape(-1, size).T
        else:
            out = weights @ X.mT
        out = out.reshape(n_problems, n_labellings, n_outputs, -1)
        out += self.bias[..., None]
        if generalize:
            out = out.reshape(*out.shape[:3], *X.shape[:2])
        return np.moveaxis(out, (1, 2), (0, -1))

    def maps(self) -> Array:
        """Give the patterns and the weights, each as (problems, outputs, features)."""
        scaled = self.weights[:, 0] * np.nan_to_num(self.scale, posinf=0)
        scatter, n = self.features.scatter_with(scaled), self.features.X.shape[1]
        pattern = _haufe_pattern(scatter, np.vecdot(scatter, scaled), n, self.scale)
        return np.array([pattern, self.weights[:, 0]])


class EstimatorFit:
    """A scikit-learn estimator, fitted to each problem for one labelling."""

    def __init__(
        self,
        model: WindowModel,
        X: Array,
        mean: Array,
        scale: Array,
        y: Array,
        groups: Array | None,
    ) -> None:
        #: What is added to the centred, scaled features before the estimator gets them.
        self.origin = np.zeros_like(mean)
        if model.shape or model.scaling is None:
            self.origin = mean / scale
        elif model.scaling == "minmax":
            self.origin = -X.min(axis=1, keepdims=True)
        self.shape = (-1, *(model.shape or X.shape[2:]))
        self.X, self.mean, self.scale = X, mean, scale
        rows, arguments = np.arange(len(y)), dict[str, Array]()
        estimator = model.estimator
        assert not isinstance(estimator, str)
        if model.priors is not None:
            rows, arguments = weighted_fit(estimator, y, model.priors)
        groups = None if groups is None else groups[rows]
        targets = [y.astype(int)] if model.n_classes else model.targets(y[None])[0]

        def fit(sheet: Array, target: Array) -> BaseEstimator:
            training = sheet[rows].reshape(self.shape)
            return fitted(estimator, training, target[rows], groups, **arguments)

        self.models = [[fit(sheet, t) for t in targets] for sheet in X + self.origin]

    def predict(self, X: Array, test: Array, generalize: bool) -> Prediction:
        """Predict as :meth:`LinearFit.predict` does."""
        predictions = []
        for i, models in enumerate(self.models):
            scaled = ((X if generalize else X[i]) - self.mean[i]) / self.scale[i]
            predictions.append(self._predict(models, scaled + self.origin[i], test))
        shape = (1, len(predictions), *(X.shape[:2] if generalize else X.shape[1:2]))

        def stack(name: str) -> Array:
            values = np.array([getattr(prediction, name) for prediction in predictions])
            return values.reshape(*shape, *values.shape[2:])

        proba = None if predictions[0].proba is None else stack("proba")
        return Prediction(test, stack("predicted"), stack("decision"), proba)

    def maps(self) -> Array:
        """Give the patterns, as (1, problems, outputs, features)."""
        n_problems, n, _ = self.X.shape
        training = zip(self.models, self.X + self.origin)
        outputs = np.array(
            [self._predict(models, X, np.arange(n)).decision for models, X in training]
        )
        if np.iscomplexobj(outputs):
            outputs = outputs.view(float)
        outputs = outputs.reshape(n_problems, n, -1).mT
        squares = n * outputs.var(axis=2)
        return _haufe_pattern(outputs @ self.X, squares, n, self.scale)[None]

    def _predict(
        self, models: list[BaseEstimator], X: Array, test: Array
    ) -> Prediction:
        """Predict with one model, or with two for the cosine and sine of an angle."""
        answers = [predict_with(model, X.reshape(self.shape), test) for model in models]
        if len(answers) == 1:
            return answers[0]
        point = answers[0].predicted + 1j * answers[1].predicted
        return Prediction(test, point, point)
