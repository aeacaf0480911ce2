"""The result of whole-epoch decoding, which methods extend."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import mne
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ..core.checks import Array, check_option
from ..core.docs import fill_doc
from ..core.trials import channel_types
from ..core.types import Label, Map, Times
from ..resampling.scores import SCORE_NAMES
from ..results.codec import storable
from ..results.fields import derived, labels, result_class, variable
from ..results.maps import UNLIMITED, Quantity, Range, with_quantity
from ..results.tested import ResultWithTest
from ..results.text import span_text, trials_text, validation_text
from ..viz.canvas import Canvas, Panels
from ..viz.style import escape_label
from ..viz.topomap import has_montage
from ..viz.topomap_style import TopomapStyle
from . import figures as performance
from .window_model import MODEL_NAMES


@result_class
class DecoderResult(ResultWithTest):
    """What the results of all decoders share."""

    scoring: str
    chance: float | None
    classes: list[Label] = labels("class")

    @property
    def confound_score(self) -> float | None:
        """The score of a linear model of the ``confounds`` alone; None without any."""
        return self.settings.get("confound_score")

    def _quantity(self) -> Quantity:
        label = SCORE_NAMES.get(self.scoring, self.scoring)
        return Quantity(label, self.info, self.chance, is_score=True)

    def _summary(self) -> dict[str, str]:
        facts = super()._summary()
        if self.confound_score is not None:
            facts["confounds alone"] = f"{self.confound_score:.3f}"
        return facts


@storable("Decoding")
@result_class
class Decoding(DecoderResult):
    """Cross-validated decoding of whole epochs.

    Its table has one row per tested trial, with the out-of-fold prediction.

    Attributes
    ----------
    score : float
        The mean of ``fold_scores``, as a fraction.
    fold_scores : numpy.ndarray
        One score per fold, or a single one if predictions were pooled; those of each
        repeat follow one another.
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

    score: float = variable()
    fold_scores: Array = variable("split")
    y_true: Array = variable("epoch")
    y_pred: Array = variable("epoch")
    decision: Array = variable("epoch", "class")
    epoch_index: Array = labels("epoch")
    fold: Array = variable("epoch")
    null_scores: Array = variable("permutation")
    p_value: float | None
    estimator: Any = None
    pattern: mne.Evoked | None = variable(default=None)

    _main_field: ClassVar[str] = "score"

    def _from_format1(self, fields: dict[str, Any]) -> dict[str, Any]:
        return {"pattern": None} | fields

    @property
    @derived()
    def p_uncorrected(self) -> float | None:
        """The same as ``p_value``."""
        return self.p_value

    @property
    @derived()
    def p_corrected(self) -> float | None:
        """The same as ``p_value``, since one score needs no correction."""
        return self.p_value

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
        if (
            hasattr(self.estimator, "_description")
            and "training_sizes" in self.settings
        ):
            return self.estimator._description(*self.settings["training_sizes"])
        if hasattr(self.estimator, "_model_text"):
            return self.estimator._model_text()
        if name := MODEL_NAMES.get(str(self.settings["estimator"])):
            return f"{name} of all samples of all channels"
        return str(self.settings["estimator"])

    def _methods_text(self) -> str:
        text = f"Trials were decoded, {span_text(self.settings)}, with "
        text += f"{self._model_text()}."
        if str(self.settings.get("estimator")) in MODEL_NAMES:
            unit = "sample" if self.settings.get("scale", True) else "channel type"
            text += f" Each {unit} was standardised in each training set."
        elif self.settings.get("scale") is False:
            text += " Channel types were not scaled."
        return f"{text} {validation_text(self)}"

    def _summary(self) -> dict[str, str]:
        counts = self.confusion_matrix.sum(axis=1).tolist() or [len(self.y_true)]
        has_test_set = self.settings.get("test_epochs")  # which is never balanced
        facts = super()._summary()
        facts["trials"] = trials_text(
            self.classes, counts, {} if has_test_set else self.settings
        )
        facts["channels"] = str(self.info["nchan"])
        return facts | {"seed": str(self.seed)}

    def _mne_maps(self) -> Mapping[str, Map]:
        if hasattr(self.estimator, "_contrast_map"):
            return {"patterns": self.estimator._contrast_map()}
        return {} if self.pattern is None else {"patterns": self.pattern}

    def _scalp_map(self, measure: str | None = None) -> xr.Dataset:
        """Give what sets the last class apart, according to the fitted model."""
        if not self._mne_maps():
            raise ValueError(
                "This estimator gives no map. Use a linear one, KroneckerLDA, or a "
                "method's own function such as decode_wi."
            )
        check_option("measure", measure, (None, *self._mne_maps()))
        data = self._get_map(measure or next(iter(self._mne_maps())))
        if "patterns" not in self._mne_maps():
            return data
        label = "Signal per SD of the prediction"
        if self.classes:
            others = self.classes[0] if len(self.classes) == 2 else "rest"
            label = f"{self.classes[-1]} − {others}"
        if self.settings.get("align"):  # each recording was rescaled
            return with_quantity(data, label=f"{label} (a.u.)", in_sensor_units=False)
        return with_quantity(data, label=label, in_sensor_units=True)

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Performance", self.plot_performance(show=False)
        if maps := self._mne_maps():
            yield from self._topomap_figure("Pattern" if "patterns" in maps else None)
        elif hasattr(self.estimator, "_plot_templates") and has_montage(self.info):
            yield "Template maps", self.plot_topomap(show=False)

    def _plot_topomaps(
        self,
        measure: str | None,
        times: Times,
        band: Range,
        ch_type: str | None,
        axes: Panels,
        style: TopomapStyle,
    ) -> Canvas:
        if not hasattr(self.estimator, "_plot_templates"):
            return super()._plot_topomaps(measure, times, band, ch_type, axes, style)
        if times is not None or measure is not None or band != UNLIMITED:
            raise ValueError(
                "Template maps have no times or frequencies. Leave out times, measure, "
                "fmin and fmax."
            )
        return self.estimator._plot_templates(ch_type, axes, style)

    def _channel_index(
        self, name: str | None, strength: Array, per_type: bool = False
    ) -> int:
        """Find a channel by name, or else the strongest, perhaps for its type."""
        names, types = self.info["ch_names"], channel_types(self.info)
        check_option("channel", name, [None, *names])
        if name is not None:
            return names.index(name)
        total = strength.sum(axis=1)
        if per_type:
            for ch_type in np.unique(types):
                total[types == ch_type] /= np.median(strength[types == ch_type]) or 1
        return int(total.argmax())

    def _table(self) -> pd.DataFrame:
        columns = {"epoch": self.epoch_index, "fold": self.fold}
        columns |= {"y_true": self.y_true, "y_pred": self.y_pred}
        if self.decision.ndim == 1:
            columns["decision"] = self.decision
        else:
            for name, evidence in zip(self.classes, self.decision.T):
                columns[f"decision_{name}"] = evidence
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
        label = escape_label(self._quantity().label)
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
    def plot(self, *, axes: Panels = None, show: bool = True) -> Figure:  # type: ignore[override]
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
