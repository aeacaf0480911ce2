"""One interface over the batched solvers and any scikit-learn estimator."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Literal, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator

from ..core.checks import Array
from ..core.labels import Labels
from ..core.neighbourhoods import columns_of
from ..core.parallel import chunks
from ..core.runner import Exemplars, Fit, ModelTags, Prediction, Runner
from ..decoding.model import Features
from ..resampling.balancing import class_weights, weighted_fit
from ..resampling.estimators import fitted, predict_with
from . import linear, svm

BuiltIn: TypeAlias = Literal["svm", "svr", "lda", "ridge"]
Scaling: TypeAlias = Literal["standard", "minmax"] | None

_MARGINS = 2**22  # one-against-one margins that are held at once
_EPSILON = 0.1  # of the regression tube, in SDs of the target


@dataclass
class WindowModel:
    """What is fitted in every neighbourhood and fold."""

    estimator: BuiltIn | BaseEstimator
    strength: float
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
            max_labellings=np.inf if self.batched else 1,
            shares_products=self.batched,
            vectorised=self.batched,
            n_outputs=self.n_outputs,
        )

    def runner(self, features: Features) -> Runner:
        """Give the runner of some neighbourhoods."""
        return _WindowRunner(self, features)

    @property
    def batched(self) -> bool:
        """Whether many labellings cost little more than one."""
        return isinstance(self.estimator, str) and self.estimator in ("lda", "ridge")

    @property
    def n_classes(self) -> int:
        """The number of classes; 0 for regression."""
        return len(self.labels.classes)

    @property
    def n_outputs(self) -> int:
        """The linear functions in one model: the SVM has one per pair of classes."""
        k = self.n_classes
        if k > 2:
            return k * (k - 1) // 2 if self.estimator == "svm" else k
        return 1 if self.labels.period is None else 2

    def fits_whole_sheets(self, members: Array | None, n_trials: int) -> bool:
        """Tell whether neighbourhoods that overlap share the work on their columns."""
        return members is None or bool(
            self.batched and self.scaling and members.shape[1] <= n_trials
        )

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
            X, members = np.ascontiguousarray(columns_of(X, members)), None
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
        features = linear.Features(X, members, products)
        weights, bias = self._solve(features, Y)
        mean, scale = columns_of(mean, members), columns_of(scale, members)
        weights /= scale[:, None]
        bias = bias - np.vecdot(weights, mean[:, None])
        return LinearFit(self, features, scale, weights, bias)

    def _scale(self, centred: Array, mean: Array, types: Array) -> Array:
        """Give (sheets, 1, columns) divisors; infinite for a constant feature."""
        variance = (
            np.einsum("wnf,wnf->wf", centred, centred)[:, None] / centred.shape[1]
        )
        flat = variance <= 1e-24 * mean**2
        if self.scaling is None and not isinstance(self.estimator, str):
            return np.ones_like(variance)
        if self.scaling is None or self.shape:  # one number for each channel type
            for kind in np.unique(types):
                own = variance[..., types == kind]
                variance[..., types == kind] = own.mean(axis=2, keepdims=True)
            flat = variance == 0 if self.shape else flat
        elif self.scaling == "minmax":
            return np.where(flat, np.inf, np.ptp(centred, axis=1, keepdims=True))
        return np.where(flat, np.inf, np.sqrt(variance))

    def targets(self, Y: Array) -> Array:
        """Give a regression's (labellings, outputs, trials) targets."""
        if self.labels.period is None:
            return Y[:, None]
        points = self.labels.on_circle(Y)
        return np.stack([points.real, points.imag], axis=1)

    def _solve(self, features: linear.Features, Y: Array) -> tuple[Array, Array]:
        k, alpha = self.n_classes, 1 / self.strength
        if self.estimator == "lda":
            return linear.fit_lda(features, Y, k, self.priors)
        if self.estimator == "ridge" and k:
            return linear.fit_ridge_classifier(features, Y, k, alpha, self.priors)
        if self.estimator == "ridge":
            return linear.fit_ridge(features, self.targets(Y), alpha)
        fits = [self._support_vectors(features.X, y) for y in Y]
        weights = np.array([[w for w, _ in fit] for fit in fits]).transpose(2, 0, 1, 3)
        return weights, np.array([[b for _, b in fit] for fit in fits]).transpose(
            2, 0, 1
        )

    def _support_vectors(self, X: Array, y: Array) -> list[tuple[Array, Array]]:
        C, fits = self.strength, []
        if not self.n_classes:
            for target in self.targets(y[None])[0]:
                spread = (
                    target.std() if np.ptp(target) > 1e-9 * abs(target).max() else 1
                )
                w, bias = svm.fit_svr(X, (target - target.mean()) / spread, C, _EPSILON)
                fits.append((w * spread, bias * spread + target.mean()))
            return fits
        costs = None if self.priors is None else C * class_weights(y, self.priors)
        for a, b in combinations(range(self.n_classes), 2):
            rows = slice(None) if self.n_classes == 2 else (y == a) | (y == b)
            fits.append(
                svm.fit_svc(
                    X[:, rows], y[rows] == b, C if costs is None else costs[rows]
                )
            )
        return fits


@dataclass
class _WindowRunner(Runner):
    model: WindowModel
    features: Features

    @cached_property
    def _products(self) -> linear.Products:
        return linear.Products(self.features.X)

    def fit(self, Y: Array, train: Exemplars, ranks_suffice: bool = False) -> Fit:
        model, features, rows = self.model, self.features, train.rows
        shared = (
            model.tags.shares_products
            and features.removed is None  # each fold's removal gives other products
            and train.averaging is None
            and model.fits_whole_sheets(features.members, len(rows))
            and linear.Products.repay(features.X, rows)
        )
        products = self._products.of(rows) if shared else None
        X, Y = features.training(train), Y.take(rows, axis=1)
        fit = model.fit(X, features.members, Y, rows, products)

        def predict(test: Exemplars) -> Prediction:
            new = columns_of(features.tested(test), features.members)
            return fit.predict(new, test.rows, features.all_windows)

        return Fit(predict, fit.maps)


def _votes(margins: Array, n_classes: int) -> Array:
    """Turn one-against-one margins into votes, with the margins breaking ties."""
    pairs = np.array(list(combinations(range(n_classes), 2)))
    first, second = np.eye(n_classes)[pairs.T]
    total = margins @ (second - first)
    return (
        (margins > 0) @ second + (margins <= 0) @ first + total / (3 * (abs(total) + 1))
    )


def _pattern(scatter: Array, power: Array, n: int, scale: Array) -> Array:
    """Give Haufe et al.'s (2014) covariance of the features with a model's output.

    The output is scaled to unit variance, which leaves the pattern in sensor units.
    """
    spread = np.sqrt(n * power.clip(0))[..., None]
    return scatter / np.where(spread > 0, spread, 1) * np.nan_to_num(scale, posinf=0)


@dataclass
class LinearFit:
    """Linear models, with (problems, labellings, outputs, features) raw weights."""

    model: WindowModel
    features: linear.Features
    scale: Array
    weights: Array
    bias: Array

    def predict(self, X: Array, test: Array, across: bool) -> Prediction:
        """Predict (problems, trials, features), giving (labellings, ..., trials).

        ``across`` applies each model to every problem of ``X``, not only to its own.
        """
        n_classes, n_outputs = self.model.n_classes, self.weights.shape[2]
        if n_classes > 2 and self.model.estimator == "svm":
            each = self.bias.size * (len(X) if across else 1)
            axes = (self.bias.shape[1], len(self.bias), *[len(X)] * across)
            scores = np.empty((*axes, len(test), n_classes))
            for rows in chunks(len(test), _MARGINS / each):
                scores[..., rows, :] = _votes(
                    self._outputs(X[:, rows], across), n_classes
                )
            return Prediction(test, scores.argmax(axis=-1), scores)
        out = self._outputs(X, across)
        if n_classes > 2:
            if self.model.estimator == "lda":
                return Prediction.from_log_scores(test, out)
            return Prediction(test, out.argmax(axis=-1), out)
        decision = out[..., 0] if n_outputs == 1 else out[..., 0] + 1j * out[..., 1]
        predicted = (decision > 0).view(np.int8) if n_classes else decision
        return Prediction(test, predicted, decision)

    def _outputs(self, X: Array, across: bool) -> Array:
        """Give (labellings, ..., trials, outputs)."""
        n_problems, n_labellings, n_outputs, size = self.weights.shape
        weights = self.weights.reshape(n_problems, -1, size)
        if across:
            out = weights.reshape(-1, size) @ X.reshape(-1, size).T
        else:
            out = weights @ X.mT
        out = out.reshape(n_problems, n_labellings, n_outputs, -1)
        out += self.bias[..., None]
        if across:
            out = out.reshape(*out.shape[:3], *X.shape[:2])
        return np.moveaxis(out, (1, 2), (0, -1))

    def maps(self) -> Array:
        """Give the patterns and the weights, each as (problems, outputs, features)."""
        scaled = self.weights[:, 0] * np.nan_to_num(self.scale, posinf=0)
        scatter, n = self.features.scatter_with(scaled), self.features.X.shape[1]
        pattern = _pattern(scatter, np.vecdot(scatter, scaled), n, self.scale)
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
        origins = {"minmax": -X.min(axis=1, keepdims=True), None: mean}
        self.origin = (
            mean / scale if model.shape else origins.get(model.scaling, 0 * mean)
        )
        self.shape = (-1, *(model.shape or X.shape[2:]))
        self.X, self.mean, self.scale = X, mean, scale
        rows, arguments = np.arange(len(y)), dict[str, Array]()
        assert not isinstance(model.estimator, str)
        if model.priors is not None:
            rows, arguments = weighted_fit(model.estimator, y, model.priors)
        groups = None if groups is None else groups[rows]
        targets = [y.astype(int)] if model.n_classes else model.targets(y[None])[0]
        self.models = [
            [
                fitted(
                    model.estimator,
                    own[rows].reshape(self.shape),
                    t[rows],
                    groups,
                    **arguments,
                )
                for t in targets
            ]
            for own in X + self.origin
        ]

    def predict(self, X: Array, test: Array, across: bool) -> Prediction:
        """Predict as :meth:`LinearFit.predict` does."""
        new = (
            ((X if across else X[i]) - self.mean[i]) / self.scale[i] + self.origin[i]
            for i in range(len(self.models))
        )
        rows = [
            _ask(models, own.reshape(self.shape), test)
            for models, own in zip(self.models, new)
        ]
        shape = (1, len(rows), *X.shape[0 if across else 1 : 2])

        def stack(name: str) -> Array:
            values = np.array([getattr(row, name) for row in rows])
            return values.reshape(*shape, *values.shape[2:])

        proba = None if rows[0].proba is None else stack("proba")
        return Prediction(test, stack("predicted"), stack("decision"), proba)

    def maps(self) -> Array:
        """Give the patterns, as (1, problems, outputs, features)."""
        n_problems, n, _ = self.X.shape
        known = zip(self.models, (X.reshape(self.shape) for X in self.X + self.origin))
        outputs = np.array([_ask(m, X, np.arange(n)).decision for m, X in known])
        if np.iscomplexobj(outputs):
            outputs = outputs.view(float)
        outputs = outputs.reshape(n_problems, n, -1).mT
        power = n * outputs.var(axis=2)
        return _pattern(outputs @ self.X, power, n, self.scale)[None]


def _ask(models: list[BaseEstimator], X: Array, test: Array) -> Prediction:
    """Predict with one model, or with two for the cosine and sine of an angle."""
    first, *rest = (predict_with(m, X, test) for m in models)
    if not rest:
        return first
    point = first.predicted + 1j * rest[0].predicted
    return Prediction(test, point, point)
