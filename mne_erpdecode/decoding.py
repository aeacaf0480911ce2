"""Whole-epoch decoding with any estimator, and the result that all methods extend."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.base import clone, is_regressor

from .core.checks import Array, Seed, check_option, resolve_seed
from .core.codec import storable
from .core.crossval import Refit, cross_validate, seeded_clone
from .core.docs import fill_doc
from .core.estimator import TrialClassifier
from .core.labels import Labels, read_labels
from .core.measures import Measure, map_measure
from .core.result import Result, entry_point
from .core.scores import SCORE_NAMES
from .core.trials import Trials, extract, load
from .viz import performance
from .viz.style import finish, new_figure, plain
from .viz.topomap import has_montage, of_type, plot_evoked_maps


@storable("Decoding")
@dataclass(kw_only=True, repr=False, eq=False)
class Decoding(Result):
    """Cross-validated decoding of whole epochs.

    Attributes
    ----------
    score : float
        The mean of ``fold_scores``, as a fraction.
    fold_scores : numpy.ndarray
        One score per fold, or a single one if predictions were pooled.
    scoring : str
        The score's name.
    chance : float | None
        The theoretical chance level, if the score has one for these class counts.
    classes : list
        The classes in order; the last is the positive one. Empty for regression.
    y_true, y_pred : numpy.ndarray
        True and out-of-fold labels of the tested trials, in epoch order.
    decision : numpy.ndarray
        Out-of-fold evidence: (trials,) for the positive class, or (trials, classes).
        A trial that was tested several times has its mean.
    epoch_index, fold : numpy.ndarray
        Each tested trial's position in the epochs, and the first fold testing it.
    null_scores : numpy.ndarray
        The score of each permutation.
    p_value : float | None
        None without permutations.
    estimator : object | None
        A classifier of this package, refitted on all trials. None for any other
        estimator, since a result must be savable without pickling.
    info : mne.Info
        The channels used.
    settings : dict
        The arguments of the call.
    """

    score: float
    fold_scores: Array
    scoring: str
    chance: float | None
    classes: list[Any]
    y_true: Array
    y_pred: Array
    decision: Array
    epoch_index: Array
    fold: Array
    null_scores: Array
    p_value: float | None
    estimator: Any = None

    @property
    def confusion_matrix(self) -> Array:
        """Trial counts, with true classes in rows and predicted ones in columns."""
        shape = (len(self.classes), len(self.y_true))
        true, predicted = (
            np.array([y == name for name in self.classes], dtype=int).reshape(shape)
            for y in (self.y_true, self.y_pred)
        )
        return true @ predicted.T

    def _summary(self) -> dict[str, str]:
        counts = zip(self.classes, self.confusion_matrix.sum(axis=1))
        trials = ", ".join(f"{name} {count}" for name, count in counts)
        facts = {SCORE_NAMES.get(self.scoring, self.scoring): f"{self.score:.3f}"}
        if self.p_value is not None:
            facts["p"] = f"{self.p_value:.3g} ({len(self.null_scores)} permutations)"
        facts["trials"] = trials or str(len(self.y_true))
        facts["channels"] = str(self.info["nchan"])
        return facts | {"seed": str(self.seed)}

    def _maps(self) -> dict[str, Any]:
        """Give the maps that a group test can take, by name."""
        if not hasattr(self.estimator, "_contrast"):
            return {}
        return {"patterns": self.estimator._contrast()}

    def _measure(self, name: str | None) -> Measure:
        check_option("measure", name, (None, "scores", *self._maps()))
        if name in self._maps():
            return replace(map_measure(self._maps()[str(name)]), classes=self.classes)
        label = SCORE_NAMES.get(self.scoring, self.scoring)
        values, null = np.array(self.score), self.null_scores
        return Measure(values, {}, self.info, label, self.chance, null, score=True)

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Performance", self.plot_performance(show=False)
        if "patterns" in self._maps() and has_montage(self.info):
            yield "Pattern", self.plot_topomap(show=False)

    def _channel(self, name: str | None, strength: Array) -> int:
        """Find a channel by name, or else the strongest of the first channel type."""
        names = self.info["ch_names"]
        check_option("channel", name, [None, *names])
        if name is not None:
            return names.index(name)
        channels = of_type(self.info, None)[1]
        return int(channels[strength[channels].sum(axis=1).argmax()])

    def to_data_frame(self) -> pd.DataFrame:
        """Tabulate the out-of-fold predictions.

        Returns
        -------
        pandas.DataFrame
            One row per tested trial.
        """
        columns = {"epoch": self.epoch_index, "fold": self.fold}
        columns |= {"y_true": self.y_true, "y_pred": self.y_pred}
        if self.decision.ndim == 1:
            columns["decision"] = self.decision
        else:
            columns |= {
                f"decision_{k}": d for k, d in zip(self.classes, self.decision.T)
            }
        return pd.DataFrame(columns)

    @fill_doc()
    def plot_performance(self, *, show: bool = True) -> Figure:
        """Plot the confusion matrix, the ROC curve and the permutation null.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        n_panels = 1 + (len(self.classes) == 2) + (self.p_value is not None)
        figure = new_figure(3.3 * n_panels + 0.5, 3.5)
        panels = iter(figure.subplots(1, n_panels, squeeze=False)[0])
        label = plain(SCORE_NAMES.get(self.scoring, self.scoring))
        if self.classes:
            performance.draw_confusion(
                next(panels), self.confusion_matrix, self.classes
            )
        else:
            performance.draw_regression(next(panels), self.y_true, self.y_pred)
        if len(self.classes) == 2:
            positive = self.y_true == self.classes[1]
            performance.draw_roc(next(panels), positive, self.decision, self.fold)
        if self.p_value is not None:
            performance.draw_null(
                next(panels), self.score, self.null_scores, self.p_value, label
            )
        figure.suptitle(f"{label}: {self.score:.3f}")
        return finish(figure, show)

    @fill_doc()
    def plot(self, *, show: bool = True) -> Figure:
        """Plot the main figure, which here is :meth:`plot_performance`.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return self.plot_performance(show=show)

    @fill_doc()
    def plot_topomap(
        self, times: Any = None, *, ch_type: str | None = None, show: bool = True
    ) -> Figure:
        """Plot what sets the last class apart, according to the fitted model.

        Parameters
        ----------
        %(times ch_type show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        if "patterns" not in self._maps():
            raise ValueError(
                "This estimator gives no map. Use KroneckerLDA, or a method's own "
                "function such as decode_wi."
            )
        pattern = self._maps()["patterns"]
        others = plain(self.classes[0]) if len(self.classes) == 2 else "rest"
        label = f"{plain(self.classes[-1])} − {others}"
        return plot_evoked_maps(
            pattern, times, label=label, field=True, ch_type=ch_type, show=show
        )


def prepare(
    epochs: Any,
    y: Any,
    conditions: Any,
    groups: Any,
    picks: Any,
    window: tuple[float | None, float | None],
    regression: bool = False,
) -> tuple[Trials, Labels]:
    """Turn the arguments that all ``decode_*`` functions share into arrays."""
    epochs = load(epochs)
    labels = read_labels(epochs, y, conditions, groups, regression=regression)
    return extract(epochs, picks, *window, labels.rows), labels


def name_classes(estimator: Any, labels: Labels) -> Any:
    """Give an estimator that was fitted on class indices the classes' names."""
    estimator.classes_ = labels.names
    return estimator


@entry_point
@fill_doc()
def decode(
    epochs: Any,
    y: Any = None,
    *,
    estimator: Any,
    conditions: Any = None,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    cv: Any = 5,
    groups: Any = None,
    scoring: Any = "roc_auc",
    scale: bool = True,
    n_permutations: int = 0,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Any = None,
) -> Decoding:
    """Cross-validate any estimator of (trials, channels, times) data.

    Parameters
    ----------
    %(epochs y)s
    estimator : object
        A scikit-learn classifier, regressor or pipeline that takes 3-D arrays, such
        as :class:`KroneckerLDA` or a pyRiemann pipeline. It sees the classes as 0,
        1, ... in the order of ``conditions``.
    %(conditions picks tmin tmax cv groups scoring)s
    scale : bool
        Whether to divide each channel type by its amplitude in the training fold, so
        that units do not matter. This package's estimators always do so themselves.
    %(n_permutations random_state n_jobs verbose)s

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
    trials, labels = prepare(
        epochs, y, conditions, groups, picks, (tmin, tmax), is_regressor(model)
    )
    fields, _ = cross_validate(
        Refit(model, trials, scale),
        labels,
        cv=cv,
        scoring=scoring,
        n_permutations=n_permutations,
        seed=seed,
        n_jobs=n_jobs,
    )
    if isinstance(model, TrialClassifier):
        fields["estimator"] = name_classes(clone(model).fit(trials, labels.y), labels)
    return Decoding(info=trials.info, **fields)
