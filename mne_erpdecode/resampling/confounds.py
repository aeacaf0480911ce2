"""Regressing out confounds: variables besides the labels that could cause an effect."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge

from ..core.checks import Array, warn
from ..core.labels import Labels
from ..core.runner import Fold, Prediction
from ..exceptions import ValidityWarning
from .estimators import predict_with
from .repeat import Repeat
from .scores import Scorer
from .strata import centred_targets, is_discrete

_KNOTS = np.array([0.05, 0.275, 0.5, 0.725, 0.95])
#: Confounds that explain more of the labels' variance than this get a warning.
_MAX_EXPLAINED = 0.8


def _regressors(values: pd.Series) -> Array:
    """Give a column for each category, or a natural cubic spline of a number."""
    if is_discrete(values):
        return pd.get_dummies(values.astype(str), drop_first=True).to_numpy(float)
    x = values.to_numpy(float)
    x = (x - x.mean()) / x.std()
    knots = np.unique(np.quantile(x, _KNOTS if len(x) >= 50 else _KNOTS[::2]))
    if len(knots) < 3:
        return x[:, None]
    cubes = (x[:, None] - knots).clip(0) ** 3
    bends = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return np.c_[x, bends[:, :-1] - bends[:, -1:]]


@dataclass(frozen=True)
class Removal:
    """The confounds as columns of a regression, for training and for test trials."""

    names: list[str]
    basis: Array
    test_basis: Array

    @classmethod
    def of(cls, labels: Labels, test_labels: Labels | None = None) -> "Removal | None":
        """Code the confounds, if there are any."""
        if labels.confounds is None:
            return None
        tables = [side.confounds for side in (labels, test_labels) if side is not None]
        table, n = pd.concat(tables, ignore_index=True), len(labels.y)
        for name, column in labels.confounds.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                table[name] = table[name].astype("category")
        basis = np.hstack([_regressors(column) for _, column in table.items()])
        names = list(map(str, table))
        if not 0 < basis.shape[1] <= n / 3:
            raise ValueError(
                f"The confounds {names} take {basis.shape[1]} columns for {n} trials. "
                "They must vary, and take at most a third as many: merge rare "
                "categories, or give a number in their place."
            )
        basis = (basis - basis.mean(axis=0)) / basis.std(axis=0).clip(1e-12)
        return cls(names, basis[:n], basis[n:] if test_labels else basis)

    def with_test_rows(self) -> "Removal":
        """Give the same removal, with the test trials numbered after the others."""
        return replace(self, basis=np.r_[self.basis, self.test_basis])

    def weights(self, train: Array) -> tuple[Array, Array, Array]:
        """Give the map from training trials to slopes, and both bases, centred."""
        centre = self.basis[train].mean(axis=0)
        basis = self.basis - centre
        return np.linalg.pinv(basis[train], 1e-8), basis, self.test_basis - centre

    def __call__(self, data: Array, train: Array) -> Array:
        """Remove from (trials, ...) data what the confounds explain in ``train``."""
        weights, basis, _ = self.weights(train)
        slopes = np.tensordot(weights, data[train], 1)
        return data - np.tensordot(basis, slopes, 1)

    def from_both(self, fold: Fold, known: Array, new: Array) -> tuple[Array, Array]:
        """Remove the confounds from a fold's training and test features."""
        train, test = fold
        weights, basis, _ = self.weights(train)
        slopes = np.tensordot(weights, known, 1)
        known = known - np.tensordot(basis[train], slopes, 1)
        return known, new - np.tensordot(basis[test], slopes, 1)

    def warn_if_labels(self, labels: Labels) -> None:
        """Warn if the confounds explain nearly all of the labels' variance."""
        values, n = centred_targets(labels), len(labels.y)
        unexplained = (self(values, np.arange(n)) ** 2).sum() / (values**2).sum()
        share = 1 - unexplained * (n - 1) / (n - 1 - self.basis.shape[1])
        if share > _MAX_EXPLAINED:
            warn(
                f"The confounds {self.names} explain {share:.0%} of the labels, so "
                "these data can hardly tell the two apart, and finding nothing is no "
                "evidence against an effect. Choose trials in which they overlap.",
                ValidityWarning,
            )

    def score(self, repeat: Repeat, scorer: Scorer, equal: bool) -> float:
        """Score a linear model of the confounds alone, in the same folds."""
        y, labels, predictions = repeat.y[0], scorer.labels, []
        for train, test in repeat:
            if not len(test.rows):
                continue
            known = train.of(self.basis[None])[0]
            new = test.of(self.test_basis[None])[0]
            if k := len(labels.classes):
                priors = np.full(k, 1 / k) if equal else None
                model = LinearDiscriminantAnalysis("lsqr", 1e-3, priors)
                # A confound that is the label has no variance within a class.
                known = known + 1e-6 * np.cos(np.arange(len(known)))[:, None]
                with warnings.catch_warnings(action="ignore"):
                    model.fit(known, y[train.rows])
                    predictions.append(predict_with(model, new, test.rows))
            else:
                targets = replace(labels, y=y[train.rows]).targets()
                values = Ridge().fit(known, targets).predict(new).reshape(len(new), -1)
                if repeat.relative:
                    values -= targets.mean(axis=0)
                point = values @ np.array([1, 1j][: values.shape[1]])
                centred = repeat.relative
                predictions.append(Prediction(test.rows, point, point, centred=centred))
        return float(repeat.fold_scores(scorer, predictions).mean())
