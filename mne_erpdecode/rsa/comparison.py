"""How well a model explains dissimilarities over time."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from ..core.checks import Array
from ..core.docs import fill_doc
from ..results.codec import storable
from ..results.fields import result_class, variable
from ..results.figures import plot_map
from ..results.maps import Quantity
from ..results.tested import ScoresOverTime
from ..results.text import significance_text
from ..viz.canvas import Panels
from ..viz.style import escape_label
from . import figures
from .base import RSAResult
from .metrics import rdm_text
from .similarity import METHODS


@storable("RDMComparison")
@result_class
class RDMComparison(RSAResult, ScoresOverTime):
    """A model's correlation with the dissimilarities, over time.

    Attributes
    ----------
    name : str
        The model's name.
    model : numpy.ndarray
        Its (classes, classes) matrix, with NaN for pairs that it leaves out.
    classes : list
        The classes, in the order of ``model``.
    times : numpy.ndarray
        The windows' centres in seconds.
    scores : numpy.ndarray
        The correlation in each window; 0 where all dissimilarities are equal.
    null_scores : numpy.ndarray
        The same for each permutation of the classes, along a new first axis.
    p_uncorrected, p_values : numpy.ndarray | None
        Each window's one-sided p-value, and another name for ``p_corrected``. None
        without permutations.
    info : mne.Info
        The channels used.
    settings : dict
        The arguments of the call, with those of :func:`compute_rdm` as ``"rdm"``.
    """

    name: str
    model: Array = variable("class_a", "class_b")

    def _quantity(self) -> Quantity:
        label = f"{METHODS[self.settings['method']]} correlation"
        if self.settings["others"]:
            label = f"Partial {label}"
        # Permutations within strata keep part of an effect, so are no chance level.
        in_strata = self.settings["others"] or self.settings.get("within_sets")
        has_chance_scores = len(self.null_scores) > 0 and not in_strata
        model = pd.DataFrame(self.model, self.classes, self.classes)
        return Quantity(label, self.info, 0.0, is_score=has_chance_scores, model=model)

    def _contrast(self) -> str:
        return f"the model {self.name!r}"

    def _methods_text(self) -> str:
        settings = self.settings
        others = ", ".join(map(repr, settings["others"]))
        text = (
            f"{rdm_text(settings['rdm'], len(self.classes))} They were related to the "
            f"model {self.name!r} by {METHODS[settings['method']]} correlation"
        )
        text += f", with {others} partialled out." if others else "."
        if n_missing := settings.get("n_missing"):
            text += f" {n_missing} pairs without a model value were left out."
        if self.p_values is None:
            return text
        permuted = "the classes"
        if others:
            permuted += " that those models make alike"
        if settings.get("within_sets"):
            permuted += " that keep those pairs left out"
        return (
            f"{text} That was tested, one-sided, against {len(self.null_scores)} "
            f"permutations of {permuted}, {significance_text(settings)}."
        )

    def _summary(self) -> dict[str, str]:
        facts = {"model": str(self.name)} | super()._summary()
        return facts | {"classes": str(len(self.classes)), "seed": str(self.seed)}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Correlation over time", self.plot(show=False)
        yield "Model", self.plot_model(show=False)

    def _table(self) -> pd.DataFrame:
        table = super()._table()
        table.insert(0, "model", [self.name] * len(table))
        return table

    @fill_doc()
    def plot(self, *, axes: Panels = None, show: bool = True) -> Figure:  # type: ignore[override]
        """Plot the time course, with significant parts marked.

        Parameters
        ----------
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure. :func:`plot_rdm_comparisons` draws several models in one.
        """
        canvas = plot_map(self._map_with_test(), axes)
        canvas.title(escape_label(self.name))
        return canvas.finish(show)

    @fill_doc()
    def plot_model(self, *, axes: Panels = None, show: bool = True) -> Figure:
        """Plot the model's matrix.

        Parameters
        ----------
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        panels = [(str(self.name), self.model)]
        canvas = figures.matrices(panels, self.classes, "Dissimilarity", axes)
        return canvas.finish(show)
