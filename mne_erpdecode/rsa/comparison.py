"""How well a model explains dissimilarities over time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd
from matplotlib.figure import Figure

from ..core.checks import Array, check_option
from ..core.docs import fill_doc
from ..core.types import Label
from ..results.base import Layout
from ..results.codec import storable
from ..results.figures import plot_map
from ..results.labelled import LabelledMap, long_frame
from ..results.mapped import PermutedScores
from ..results.text import level_text
from ..viz.canvas import Panels
from ..viz.style import plain
from . import figures
from .metrics import rdm_text
from .places import Placed
from .similarity import METHODS


@storable("RDMComparison")
@dataclass(kw_only=True, repr=False, eq=False)
class RDMComparison(Placed, PermutedScores):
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
    model: Array
    classes: list[Label]

    _saved: ClassVar[tuple[str, ...]] = ("name", "model", "classes")

    @property
    def _label(self) -> str:
        partial = "Partial " if self.settings["others"] else ""
        return f"{partial}{METHODS[self.settings['method']]} correlation"

    def _measure(self, name: str | None) -> LabelledMap:
        check_option("measure", name, (None, "scores"))
        axes, null = self.places | {"time": self.times}, self.null_scores
        # Permutations within strata keep part of an effect, so are no chance level.
        within = self.settings["others"] or self.settings.get("within_sets")
        free = len(null) > 0 and not within
        return LabelledMap(
            self.scores, axes, self.info, self._label, 0.0, null, score=free
        )

    def _methods_text(self) -> str:
        s = self.settings
        others = ", ".join(map(repr, s["others"]))
        text = (
            f"{rdm_text(s['rdm'], len(self.classes))} They were related to the model "
            f"{self.name!r} by {METHODS[s['method']]} correlation"
            f"{f', with {others} partialled out' if others else ''}."
        )
        if s.get("n_missing"):
            text += f" {s['n_missing']} pairs without a model value were left out."
        if self.p_values is not None:
            which = "the classes" + " that those models make alike" * bool(others)
            which += " that keep those pairs left out" * s.get("within_sets", False)
            text += (
                f" That was tested, one-sided, against {len(self.null_scores)} "
                f"permutations of {which}, {level_text(s)}."
            )
        return text

    def _layout(self) -> Layout:
        axes, dims = super()._layout()
        pairs = dict.fromkeys(["class_a", "class_b"], self.classes)
        return axes | pairs, dims | {"model": tuple(pairs)}

    def _summary(self) -> dict[str, str]:
        facts = {"model": str(self.name)} | super()._summary()
        return facts | {"classes": str(len(self.classes)), "seed": str(self.seed)}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Correlation over time", self.plot(show=False)
        yield "Model", self.plot_model(show=False)

    def to_data_frame(self) -> pd.DataFrame:
        """Tabulate the correlations.

        Returns
        -------
        pandas.DataFrame
            One row per window.
        """
        return long_frame(
            {"model": [self.name]} | self._measure(None).axes,
            score=self.scores,
            **self._test_columns(),
        )

    @fill_doc()
    def plot(self, *, axes: Panels = None, show: bool = True) -> Figure:
        """Plot the time course, with significant parts marked.

        Parameters
        ----------
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure. :func:`plot_rdm_comparisons` draws several models in one.
        """
        canvas = plot_map(self._judged(), axes)
        canvas.title(plain(self.name))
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
        return figures.matrices(panels, self.classes, "Dissimilarity", axes).finish(
            show
        )
