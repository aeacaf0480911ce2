"""The result of whole-epoch decoding, which methods extend."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..core.checks import Array, check_option
from ..core.docs import fill_doc
from ..core.trials import channel_types
from ..core.types import Label, Map, Times
from ..resampling.scores import SCORE_NAMES
from ..results.base import Layout
from ..results.codec import storable
from ..results.figures import plot_topomaps
from ..results.labelled import LabelledMap
from ..results.mapped import TESTS, Controlled, Tested, p_facts
from ..results.measure import map_measure
from ..results.text import span_text, trials_text, validation_text
from ..viz.canvas import Canvas, Panels
from ..viz.style import plain
from ..viz.topomap import has_montage
from . import figures as performance


@storable("Decoding")
@dataclass(kw_only=True, repr=False, eq=False)
class Decoding(Tested, Controlled):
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
        A trial that was tested several times has its mean. For a regression whose
        folds are pooled, it is in SDs of each model's output on its training trials.
    epoch_index, fold : numpy.ndarray
        Each tested trial's position in the epochs, and the first fold testing it.
    null_scores : numpy.ndarray
        The score of each permutation.
    p_value : float | None
        None without permutations.
    estimator : object | None
        A classifier of this package, refitted on all trials. None for any other
        estimator, since a result must be savable without pickling.
    pattern : mne.Evoked | None
        For any other estimator that is linear in the data, its activation (Haufe)
        pattern, as a mean over folds in the input's units. It is scaled to the last
        class minus the rest, or to one SD of a regression's output.
    info : mne.Info
        The channels used.
    settings : dict
        The arguments of the call.
    """

    score: float
    fold_scores: Array
    scoring: str
    chance: float | None
    classes: list[Label]
    y_true: Array
    y_pred: Array
    decision: Array
    epoch_index: Array
    fold: Array
    null_scores: Array
    p_value: float | None
    estimator: Any = None
    pattern: mne.Evoked | None = None

    _saved: ClassVar[tuple[str, ...]] = (
        "score",
        "fold_scores",
        "scoring",
        "chance",
        "classes",
        "y_true",
        "y_pred",
        "decision",
        "epoch_index",
        "fold",
        "null_scores",
        "p_value",
        "estimator",
        "pattern",
    )

    def _from_format1(self, fields: dict[str, Any]) -> dict[str, Any]:
        return {"pattern": None} | fields

    @property
    def p_uncorrected(self) -> float | None:
        """The same as ``p_value``."""
        return self.p_value

    @property
    def p_corrected(self) -> float | None:
        """The same as ``p_value``, since one score needs no correction."""
        return self.p_value

    @property
    def mask(self) -> np.bool_ | None:
        """Whether ``p_value`` is at most 0.05; None without permutations."""
        return None if self.p_value is None else np.bool_(self.p_value <= 0.05)

    @property
    def confusion_matrix(self) -> Array:
        """Trial counts, with true classes in rows and predicted ones in columns."""
        shape = (len(self.classes), len(self.y_true))
        true, predicted = (
            np.array([y == name for name in self.classes], dtype=int).reshape(shape)
            for y in (self.y_true, self.y_pred)
        )
        return true @ predicted.T

    def _model_text(self) -> str:
        """Name the model, as the end of a sentence."""
        if hasattr(self.estimator, "_model_text"):
            return self.estimator._model_text()
        return str(self.settings["estimator"])

    def _methods_text(self) -> str:
        s = self.settings
        unscaled = " Channel types were not scaled." * (s.get("scale") is False)
        return (
            f"Trials were decoded, {span_text(s)}, with {self._model_text()}."
            f"{unscaled} {validation_text(self)}"
        )

    def _summary(self) -> dict[str, str]:
        counts = self.confusion_matrix.sum(axis=1).tolist() or [len(self.y_true)]
        facts = {SCORE_NAMES.get(self.scoring, self.scoring): f"{self.score:.3f}"}
        facts |= p_facts(self._judged(), self.settings, len(self.null_scores))
        facts |= self._confound_facts()
        ran = {} if self.settings.get("test_epochs") else self.settings
        facts["trials"] = trials_text(self.classes, counts, ran)
        facts["channels"] = str(self.info["nchan"])
        return facts | {"seed": str(self.seed)}

    def _maps(self) -> dict[str, Map]:
        """Give the maps that a group test can take, by name."""
        if not hasattr(self.estimator, "_contrast"):
            return {} if self.pattern is None else {"patterns": self.pattern}
        return {"patterns": self.estimator._contrast()}

    def _measure(self, name: str | None) -> LabelledMap:
        check_option("measure", name, (None, "scores", *self._maps()))
        if name in self._maps():
            return replace(map_measure(self._maps()[str(name)]), classes=self.classes)
        label = SCORE_NAMES.get(self.scoring, self.scoring)
        values, null = np.array(self.score), self.null_scores
        return LabelledMap(values, {}, self.info, label, self.chance, null, score=True)

    def _layout(self) -> Layout:
        axes = {"epoch": self.epoch_index, "class": self.classes}
        dims: dict[str, tuple[str, ...]] = dict.fromkeys(["score", *TESTS], ())
        dims |= dict.fromkeys(["y_true", "y_pred", "fold"], ("epoch",))
        dims |= {"decision": ("epoch", "class")[: self.decision.ndim]}
        dims |= {"fold_scores": ("split",), "null_scores": ("permutation",)}
        for name in self._maps():
            own = self._measure(name).axes
            attribute = "pattern" if name == "patterns" else name
            axes, dims = axes | own, dims | {attribute: tuple(own)}
        return axes, dims

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Performance", self.plot_performance(show=False)
        if "patterns" in self._maps() and has_montage(self.info):
            yield "Pattern", self.plot_topomap(show=False)

    def _channel(self, name: str | None, strength: Array, field: bool = False) -> int:
        """Find a channel by name, or else the strongest; of a field, for its type."""
        names, types = self.info["ch_names"], channel_types(self.info)
        check_option("channel", name, [None, *names])
        if name is not None:
            return names.index(name)
        total = strength.sum(axis=1)
        for kind in np.unique(types) if field else []:
            total[types == kind] /= np.median(strength[types == kind]) or 1
        return int(total.argmax())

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
    def plot_performance(self, *, axes: Panels = None, show: bool = True) -> Figure:
        """Plot the confusion matrix, the ROC curve and the permutation null.

        Parameters
        ----------
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        n_panels = 1 + (len(self.classes) == 2) + (self.p_value is not None)
        side = 3.3 + 0.1 * min(max(len(self.classes) - 8, 0), 16)
        canvas = Canvas(axes, (side * n_panels + 0.5, side + 0.2), (1, n_panels))
        panels = iter(canvas.panels)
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
        canvas.title(f"{label}: {self.score:.3f}")
        return canvas.finish(show)

    @fill_doc()
    def plot(self, *, axes: Panels = None, show: bool = True) -> Figure:
        """Plot the main figure, which here is :meth:`plot_performance`.

        Parameters
        ----------
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return self.plot_performance(axes=axes, show=show)

    @fill_doc()
    def plot_topomap(
        self,
        times: Times = None,
        *,
        ch_type: str | None = None,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot what sets the last class apart, according to the fitted model.

        Parameters
        ----------
        %(times ch_type axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        if "patterns" not in self._maps():
            raise ValueError(
                "This estimator gives no map. Use a linear one, KroneckerLDA, or a "
                "method's own function such as decode_wi."
            )
        label = "Signal per SD of the prediction"
        if self.classes:
            others = self.classes[0] if len(self.classes) == 2 else "rest"
            label = f"{self.classes[-1]} − {others}"
        aligned = bool(self.settings.get("align"))  # each recording was rescaled
        own = replace(
            self._measure("patterns"),
            label=label + " (a.u.)" * aligned,
            field=not aligned,
        )
        return plot_topomaps(own, times, (None, None), ch_type, axes).finish(show)
