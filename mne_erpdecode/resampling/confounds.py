"""Regressing out confounds: variables besides the labels that could cause an effect."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge

from ..core.checks import Array, warn
from ..core.labels import Labels
from ..core.runner import Fold, Prediction
from ..exceptions import ValidityWarning
from .cells import cell_means, centred_targets
from .coding import interactions, joined_confounds, regressors
from .estimators import predict_with
from .repeat import Repeat
from .scores import Scorer

#: Confounds that explain more of the labels' variance than this get a warning.
_MAX_EXPLAINED = 0.8
#: Groups are alike in their labels if they hold less than this share of the variance.
_MAX_BETWEEN = 0.05
#: A slope within groups or classes needs this share of the confound's variance.
_MIN_WITHIN = 0.01


def _axes_between(basis: Array, groups: Array) -> Array:
    """Give (trials, axes) along which the groups differ most in the confounds.

    Few groups get few axes, so that they can still differ in their labels.
    """
    means = cell_means(linalg.orth(basis, 1e-8), groups)
    axes, sizes, _ = np.linalg.svd(means, full_matrices=False)
    return axes[:, sizes > 1e-6][:, : max((len(np.unique(groups)) - 1) // 3, 1)]


@dataclass(frozen=True)
class Removal:
    """The confounds as columns of a regression, for training and for test trials.

    A decoder's slopes ignore the labels. Their errors are then independent of what the
    model learns, so they cannot mark the test trials' classes.
    """

    names: list[str]
    basis: Array
    test_basis: Array
    #: Numberings of the trials, such as their groups, within which slopes are fitted.
    within: tuple[Array, ...] = ()
    #: The removal within a separate test set. The training slopes hold part of the
    #: training set's effect, and would put its reverse into test trials without it.
    of_test_set: "Removal | None" = None
    #: Groups that differ in their labels. Between them, the error of a slope that was
    #: fitted within them would mark the classes, so training takes a second slope.
    between: Array | None = None

    @classmethod
    def _in_groups(cls, names: list[str], basis: Array, labels: Labels) -> "Removal":
        """Fit within any groups, as their offsets would distort the slopes."""
        groups, values = labels.groups, centred_targets(labels)
        if groups is None:
            return cls(names, basis, basis)
        share = (cell_means(values, groups) ** 2).sum() / ((values**2).sum() or 1)
        between = None if share < _MAX_BETWEEN else groups
        return cls(names, basis, basis, (groups,), between=between)

    @classmethod
    def of(cls, labels: Labels, test_labels: Labels | None = None) -> "Removal | None":
        """Code the confounds, if there are any."""
        if labels.confounds is None:
            return None
        tables = [side.confounds for side in (labels, test_labels) if side is not None]
        table, n = joined_confounds(tables), len(labels.y)
        basis = np.hstack([regressors(column) for _, column in table.items()])
        names = list(map(str, table))
        if not 0 < basis.shape[1] <= n / 3:
            raise ValueError(
                f"The confounds {names} take {basis.shape[1]} columns for {n} trials. "
                "They must vary, and take at most a third as many: merge rare "
                "categories, or give a number in their place."
            )
        basis = np.c_[basis, interactions([column for _, column in table.items()], n)]
        basis = (basis - basis.mean(axis=0)) / basis.std(axis=0).clip(1e-12)
        if labels.recordings is not None:
            # Each is scored on its own, and aligning has removed its mean already.
            basis = (basis - cell_means(basis, labels.recordings)).round(12)
        if test_labels is None:
            return cls._in_groups(names, basis, labels)
        new, of_test_set = basis[n:], None
        if np.ptp(new, axis=0).astype(bool).sum() <= len(new) / 3:
            of_test_set = cls._in_groups(names, new, test_labels)
        training = cls._in_groups(names, basis[:n], labels)
        return replace(training, test_basis=new, of_test_set=of_test_set)

    def within_classes(self, labels: Labels) -> "Removal":
        """Give the removal that leaves differences between class means unbiased."""
        groups = () if labels.groups is None else (labels.groups,)
        return replace(self, within=(*groups, labels.y), of_test_set=None, between=None)

    def with_test_rows(self) -> "Removal":
        """Give the same removal, with the test trials numbered after the others."""
        return replace(self, basis=np.r_[self.basis, self._tested_basis])

    @property
    def _tested_basis(self) -> Array:
        """What the training slopes remove: just the mean, if a test set has its own."""
        if self.of_test_set is None:
            return self.test_basis
        return np.broadcast_to(self.test_basis.mean(axis=0), self.test_basis.shape)

    def weights(self, train: Array) -> tuple[Array, Array, Array]:
        """Give the map from training trials to slopes, and both bases, centred."""
        centre = self.basis[train].mean(axis=0)
        basis = self.basis - centre
        weights = np.linalg.pinv(basis[train], 1e-8)
        if self.within and weights.any():
            directions = self._directions(linalg.orth(basis[train], 1e-8), train)
            weights = np.linalg.pinv(directions.T @ basis[train], 1e-8) @ directions.T
        test_basis = self._tested_basis - centre
        if self.between is None:
            return weights, basis, test_basis
        axes = _axes_between(basis[train], self.between[train])
        in_training = np.zeros((len(basis), axes.shape[1]))
        in_training[train] = axes
        weights = np.r_[weights, axes.T - axes.T @ basis[train] @ weights]
        test_basis = np.pad(test_basis, [(0, 0), (0, axes.shape[1])])
        return weights, np.c_[basis, in_training], test_basis

    def _directions(self, columns: Array, train: Array) -> Array:
        """Keep the part of orthonormal columns that varies within groups or classes.

        What hardly does, such as the length of a word that is a class, is kept whole.
        """
        inside = columns
        for _ in range(1 if len(self.within) == 1 else 10):  # crossed ones take turns
            for cells in self.within:
                inside = inside - cell_means(inside, cells[train])
        shares, axes = np.linalg.eigh(inside.T @ inside)
        return np.where(shares > _MIN_WITHIN, inside @ axes, columns @ axes)

    def __call__(self, data: Array, train: Array) -> Array:
        """Remove from (trials, ...) data what the confounds explain in ``train``."""
        weights, basis, _ = self.weights(train)
        slopes = np.tensordot(weights, data[train], 1)
        return data - np.tensordot(basis, slopes, 1)

    def within_test_set(self, data: Array, rows: Array) -> Array:
        """Remove from (rows, ...) data what a test set's own slopes explain."""
        if self.of_test_set is None or not len(rows):
            return data
        weights, basis, _ = self.of_test_set.weights(rows)
        return data - np.tensordot(basis[rows], np.tensordot(weights, data, 1), 1)

    def from_both(self, fold: Fold, known: Array, new: Array) -> tuple[Array, Array]:
        """Remove the confounds from a fold's training and test features."""
        train, test = fold
        weights, basis, _ = self.weights(train)
        slopes = np.tensordot(weights, known, 1)
        known = known - np.tensordot(basis[train], slopes, 1)
        new = self.within_test_set(new, test - (len(basis) - len(self.test_basis)))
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
