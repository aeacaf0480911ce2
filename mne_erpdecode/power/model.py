"""Common spatial patterns and a linear model, for many labellings at once.

Each training set is whitened, and its trials' covariances are computed, without labels.
A labelling then weighs those into one matrix per target, whose largest eigenvalues of
either sign give the filters: CSP for classes, and SPoC for a measurement. The filters'
log powers are the features.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core import linalg
from ..core.checks import Array
from ..core.parallel import chunks
from ..core.runner import ModelTags, Prediction
from ..core.trials import type_scales
from ..decoding.window_model import WindowModel
from ..resampling.confounds import Removal

#: More whitened dimensions than this add only noise.
_MAX_DIMENSIONS = 64
_SHRINKAGE = 1e-3


@dataclass
class PowerModel(WindowModel):
    """A model of band power, whose columns are filtered samples, in ``shape``."""

    n_components: int = 4
    subtract_evoked: bool = False
    removal: Removal | None = None

    @property
    def tags(self) -> ModelTags:
        """It starts from each trial's covariance, and removes confounds from power."""
        return replace(
            super().tags, linear=False, shares_products=False, removes_confounds=True
        )

    def fit(  # type: ignore[override]
        self,
        X: Array,
        members: Array | None,
        Y: Array,
        rows: Array,
        products: Array | None = None,
    ) -> "PowerFit":
        """Fit a model to each window of (windows, trials, columns)."""
        assert self.shape is not None
        windows = X.reshape(*X.shape[:2], *self.shape)
        types = self.types[:: self.shape[1]]
        fits = [_WindowFit(self, window, types, Y, rows) for window in windows]
        return PowerFit(self, fits)


class _WindowFit:
    """The models of one window of one band."""

    def __init__(
        self, model: PowerModel, data: Array, types: Array, Y: Array, rows: Array
    ) -> None:
        self.model = model
        self.evoked = np.zeros_like(data[0])
        if model.subtract_evoked:
            self.evoked = data.mean(axis=0)
        data = data - self.evoked
        self.whitener, self.unwhitener = _whitening(data, types)
        covariances = self._covariances(data)
        self.floor = 1e-6 * np.einsum("nii->", covariances) / covariances[:, 0].size

        targets = self._targets(Y)
        self.slopes = self.basis = None
        if model.removal is not None:
            weights, train_basis, self.basis = model.removal.weights(rows)
            targets = targets - targets @ train_basis[rows] @ weights
        self.gains, self.filters = self._spatial_filters(covariances, targets)

        features = self._features(covariances)
        if model.removal is not None:
            self.slopes = weights @ features
            features -= train_basis[rows] @ self.slopes
        self.mean = features.mean(axis=1, keepdims=True)
        self.weights, self.bias = self._solve(features - self.mean, Y)

    def _spatial_filters(
        self, covariances: Array, targets: Array
    ) -> tuple[Array, Array]:
        """Give each labelling's eigenvalues of largest size, and their filters.

        These are (labellings, outputs, components) and (labellings, filters, size).
        """
        n, size, _ = covariances.shape
        # A trial with an artefact counts less, or it would get a filter to itself.
        power = np.einsum("nii->n", covariances)
        weights = np.minimum(2 * np.median(power) / power.clip(self.floor), 1)
        targets = targets - (targets @ weights / weights.sum())[..., None]
        flat = (targets * weights).reshape(-1, n).astype(np.float32) / n
        contrasts = (flat @ covariances.reshape(n, -1)).reshape(-1, size, size)
        values, vectors = np.linalg.eigh(contrasts)
        order = np.argsort(-np.abs(values), axis=1)[:, : self.model.n_components]
        gains = np.take_along_axis(values, order, 1).reshape(*targets.shape[:2], -1)
        filters = np.take_along_axis(vectors, order[:, None], 2)
        return gains, filters.mT.reshape(len(targets), -1, size)

    def _targets(self, Y: Array) -> Array:
        """Give centred (labellings, outputs, trials) targets of unit variance."""
        k = self.model.n_classes
        targets = linalg.membership(Y) if k else self.model.targets(Y)
        if k == 2:  # the first class adds nothing to the second
            targets = targets[:, 1:]
        targets = targets - targets.mean(axis=2, keepdims=True)
        return targets / targets.std(axis=2, keepdims=True).clip(1e-300)

    def _covariances(self, data: Array) -> Array:
        white = (self.whitener @ data).astype(np.float32)
        return white @ white.mT / np.float32(data.shape[-1])

    def _features(self, covariances: Array) -> Array:
        """Give (labellings, trials, filters) log powers."""
        flat = self.filters.reshape(-1, self.filters.shape[2])
        stacked = covariances.reshape(len(covariances), -1)
        power = np.empty((len(flat), len(stacked)))
        for chunk in chunks(len(flat), 2**18 / stacked.shape[1]):
            outer = flat[chunk, :, None] * flat[chunk, None]
            power[chunk] = outer.reshape(len(outer), -1) @ stacked.T
        log_power = np.log(power.clip(0) + self.floor)
        return log_power.reshape(*self.filters.shape[:2], -1).mT

    def _solve(self, features: Array, Y: Array) -> tuple[Array, Array]:
        """Fit shrinkage LDA, or least squares, to the features of each labelling."""
        n, model = Y.shape[1], self.model
        if not model.n_classes:
            targets = model.targets(Y)
            gram = features.mT @ features + np.eye(features.shape[2]) * 1e-2
            return np.linalg.solve(gram, features.mT @ targets.mT), targets.mean(axis=2)
        member = linalg.membership(Y)
        counts = member.sum(axis=2)
        means = member @ features / counts[..., None]
        residuals = features - member.mT @ means
        weights = linalg.shrunk_solve(residuals, np.full(len(Y), n), means)[0]
        priors = counts / n if model.priors is None else model.priors
        return weights.mT, np.log(priors) - np.vecdot(weights, means) / 2

    def outputs(self, X: Array, test: Array) -> Array:
        """Give (labellings, sheets, trials, outputs) for (sheets, trials, columns)."""
        data = X.reshape(-1, *self.evoked.shape) - self.evoked
        features = self._features(self._covariances(data)) - self.mean
        if self.basis is not None:
            features -= np.tile(self.basis[test], (len(X), 1)) @ self.slopes
        out = features @ self.weights + self.bias[:, None]
        out = out.reshape(len(out), *X.shape[:2], -1)
        if (removal := self.model.removal) is None:
            return out
        return removal.within_test_set(out.swapaxes(0, 2), test).swapaxes(0, 2)

    def power_change(self) -> Array:
        """Give each channel's change in power, through the true labels' filters."""
        patterns = self.filters[0] @ self.unwhitener.T
        patterns = patterns.reshape(*self.gains.shape[1:], -1)
        return np.einsum("ok,okc->oc", self.gains[0], patterns**2)


def _whitening(data: Array, types: Array) -> tuple[Array, Array]:
    """Give the matrix that whitens the channels, and the one that leads back."""
    scales = type_scales(data, types)
    covariance = linalg.row_covariance(data) / np.outer(scales, scales)
    values, vectors = linalg.principal_axes(covariance)
    values, vectors = values[-_MAX_DIMENSIONS:], vectors[:, -_MAX_DIMENSIONS:]
    roots = np.sqrt(values + _SHRINKAGE * values.mean())
    return (vectors / roots).T / scales, scales[:, None] * vectors * roots


@dataclass
class PowerFit:
    """The models of several windows."""

    model: PowerModel
    windows: list[_WindowFit]

    def predict(self, X: Array, test: Array, generalize: bool) -> Prediction:
        """Predict as a linear fit does, giving (labellings, ..., trials)."""
        if generalize:
            outputs = [fit.outputs(X, test) for fit in self.windows]
        else:
            outputs = [
                fit.outputs(x[None], test)[:, 0] for fit, x in zip(self.windows, X)
            ]
        out = np.stack(outputs, axis=1)
        if self.model.n_classes:
            return Prediction.from_log_scores(test, out)
        return Prediction(test, out[..., 0], out[..., 0])

    def maps(self) -> Array:
        """Give the changes in power, as (1, problems, outputs, channels)."""
        return np.array([[window.power_change() for window in self.windows]])
