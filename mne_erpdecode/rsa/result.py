"""Dissimilarity matrices over time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..core.checks import Array, Seed, resolve_seed, warn_unused
from ..core.docs import fill_doc
from ..core.joining import locate, positions
from ..core.trials import time_slice
from ..core.types import Label, Times
from ..results.codec import storable
from ..results.fields import MAP, derived, labels, result_class, variable
from ..results.figures import location_text, plot_map
from ..results.maps import SPATIAL_DIMS, Quantity, take_point
from ..results.tables import long_frame
from ..results.text import span_text
from ..stats.corrections import SubjectCorrection
from ..viz.canvas import Panels
from . import figures
from .base import RSAResult
from .compare import CompareSettings, compare
from .comparison import RDMComparison
from .distances import classical_scaling
from .metrics import METRICS, Metric, rdm_text
from .models import Models
from .similarity import Method

_TIMES = """
times : None | float | list
    Times in seconds, or (start, stop) pairs to average over. None takes the window
    with the largest mean dissimilarity.
"""


@storable("RDM")
@result_class
class RDM(RSAResult):
    """Dissimilarities between classes, over time.

    Its table has one row per window and pair of classes.

    Attributes
    ----------
    data : numpy.ndarray
        Symmetric matrices with zeros on the diagonal, shaped (times, classes, classes),
        after any axes of ``places``.
    places : dict
        Any axes before time, with their values: ``"channel"``, ``"label"``, ``"freq"``.
    classes, n_trials : list
        The classes in the order of ``data``, and their trial counts.
    times : numpy.ndarray
        The windows' centres in seconds.
    epoch_index, fold : numpy.ndarray
        Each trial's position in the epochs, and the first fold testing it, or -1.
    info : mne.Info
        The channels used.
    settings : dict
        The arguments of the call, with the window, step and folds actually used.
    """

    data: Array = variable(MAP, "class_a", "class_b")
    n_trials: list[int]
    epoch_index: Array = labels("epoch")
    fold: Array = variable("epoch", exported=False)

    @property
    @derived(MAP)
    def scores(self) -> Array:
        """The mean dissimilarity over all pairs of classes, as ([places,] times)."""
        size = len(self.classes)
        return self.data.sum(axis=(-2, -1)) / (size * (size - 1))

    @property
    def _metric(self) -> Metric:
        return METRICS[self.settings["metric"]]

    def _quantity(self) -> Quantity:
        label, null_value, _ = self._metric
        reason = "noise alone puts correlation distances above 0"
        return Quantity(
            label,
            self.info,
            null_value,
            why_null_unknown=reason if null_value is None else "",
            remedy="Use metric='crossnobis', or test the results of RDM.compare",
            n_trials=float(np.mean(self.n_trials)),
            window=self.settings["window"],
        )

    def _methods_text(self) -> str:
        text = rdm_text(self.settings, len(self.classes))
        return f"{text} Windows ran {span_text(self.settings)}."

    def _summary(self) -> dict[str, str]:
        scores, fewest, most = self.scores, min(self.n_trials), max(self.n_trials)
        time = self.times[scores.argmax() % len(self.times)]
        peak = f"{scores.max():.3g} at {time:.3f} s"
        return {
            f"{self._metric.label} (peak of the mean)": peak,
            "classes": str(len(self.classes)),
            "trials per class": f"{fewest} to {most}" if fewest < most else str(most),
            "windows": str(len(self.times)),
            "seed": str(self.seed),
        }

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Mean dissimilarity", self.plot_time_course(show=False)
        if len(self.classes) > 2:
            yield "Dissimilarities at the peak", self.plot(show=False)
            yield "Embedding at the peak", self.plot_embedding(show=False)

    def _matrices_at(self, times: Times) -> list[tuple[str, Array]]:
        """Give the strongest place's titled matrices of instants or periods."""
        if self.places:
            *place, _ = np.unravel_index(self.scores.argmax(), self.scores.shape)
            where = location_text(take_point(self._get_map(), [*place, 0]))
            panels = replace(self, data=self.data[*place], places={})._matrices_at(
                times
            )
            return [(f"{where}, {title}", matrix) for title, matrix in panels]
        if times is None:
            times = self.times[self.scores.argmax()]
        spans = [times] if isinstance(times, float | int | np.number) else list(times)
        if not spans:
            raise ValueError("times is empty. Pass times in seconds, or None.")
        half = max(self.settings["window"], self.settings["step"]) / 2
        panels = []
        for span in spans:
            limits = np.ravel(span)[[0, -1]].astype(float)
            inside = limits.clip(self.times[0], self.times[-1])
            # The first and the last window reach beyond their centres.
            start, stop = np.where(np.abs(limits - inside) <= half, inside, limits)
            windows = time_slice(self.times, start, stop, "times")
            first, last = self.times[windows][[0, -1]]
            title = (
                f"{first:.3f} s" if first == last else f"{first:.3f} to {last:.3f} s"
            )
            panels.append((title, self.data[windows].mean(axis=0)))
        return panels

    @fill_doc()
    def compare(
        self,
        models: Models,
        *,
        method: Method = "spearman",
        partial: bool = False,
        n_permutations: int = 0,
        correction: SubjectCorrection = "max",
        alpha: float = 0.05,
        random_state: Seed = None,
    ) -> dict[str, RDMComparison]:
        """Correlate the dissimilarities with those that models predict.

        Parameters
        ----------
        models : dict
            From names to symmetric matrices of dissimilarities: arrays in the order of
            ``classes``, or DataFrames whose index and columns hold the classes, in any
            order and perhaps among others. The diagonal is not used. Pairs that are
            masked or NaN are left out: with ``partial``, those of any model.
        method : str
            ``"spearman"`` for rank correlation, ``"pearson"``, or ``"rho_a"``: a rank
            correlation that does not favour models with tied values.
        partial : bool
            Whether to partial the other models out of each model and the data. Classes
            are then permuted only with those that the other models make alike.
        n_permutations : int
            Number of permutations of the classes, which move whole rows and columns.
            If there are no more other orders than that, each is used once. 0 runs no
            test.
        correction : None | str
            Correction over windows, for each model: ``"max"``, ``"cluster"``,
            ``"tfce"`` or a method of :func:`correct_p_values`.
        alpha : float
            The significance level.
        random_state : None | int | numpy.random.Generator
            Seed of the permutations. None takes this result's seed.

        Returns
        -------
        dict
            An :class:`RDMComparison` for each name.
        """
        seed = resolve_seed(self.seed if random_state is None else random_state)
        settings = CompareSettings(
            method, bool(partial), n_permutations, correction, alpha, seed
        )
        fits = compare(self, models, settings)
        if not n_permutations:
            when = "without n_permutations"
            warn_unused(RDM.compare, when, correction=correction, alpha=alpha)
        if len(fits) == 1:
            warn_unused(RDM.compare, "with a single model", partial=partial)
        return fits

    def _table(self) -> pd.DataFrame:
        names = pd.Index(self.classes)
        first, second = np.triu_indices(len(names), 1)
        table = long_frame(self._axes | {"pair": range(len(first))})
        pair = table.pop("pair").to_numpy()
        return table.assign(
            class_a=names[first[pair]],
            class_b=names[second[pair]],
            dissimilarity=self.data[..., first, second].ravel(),
        )

    def at(self, *, picks: str | None = None, freq: float | None = None) -> RDM:
        """Take the matrices of one sensor's neighbourhood or region, or one frequency.

        Parameters
        ----------
        picks : None | str
            The sensor's or region's name.
        freq : None | float
            The nearest frequency is taken.

        Returns
        -------
        RDM
            Without those axes.
        """
        index: dict[str, int] = {}
        for name in self.places.keys() & SPATIAL_DIMS if picks is not None else ():
            index[name] = positions([picks], self.places[name], "The RDM", "")[0]
        if freq is not None and "freq" in self.places:
            index["freq"] = int(np.abs(self.places["freq"] - freq).argmin())
        if len(index) < (picks is not None) + (freq is not None):
            raise ValueError(f"This RDM has only the axes {[*self.places, 'time']}.")
        where: list[int | slice] = [index.get(k, slice(None)) for k in self.places]
        return replace(
            self,
            data=self.data[tuple(where)],
            places={k: v for k, v in self.places.items() if k not in index},
            _adjacent_pairs=None if "channel" in index else self._adjacent_pairs,
        )

    @fill_doc(_TIMES)
    def plot(  # type: ignore[override]
        self, times: Times = None, *, axes: Panels = None, show: bool = True
    ) -> Figure:
        """Plot the matrix at chosen times, on one colour scale.

        Parameters
        ----------
        %(times axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        label, null_value, _ = self._metric
        canvas = figures.matrices(
            self._matrices_at(times), self.classes, label, axes, null_value
        )
        return canvas.finish(show)

    @fill_doc(_TIMES)
    def plot_embedding(
        self,
        times: Times = None,
        *,
        categories: Mapping[Label, Label] | Sequence[Label] | None = None,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Place the classes in a plane, by classical multidimensional scaling.

        Parameters
        ----------
        %(times)s
        categories : None | dict | array-like
            What to colour each class by: a dict or Series by class, or values in the
            order of ``classes``.
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Its axes tell their share of the variance.
        """
        if isinstance(categories, Mapping | pd.Series):
            by_class = dict(categories.items())
            values = list(by_class.values())
            categories = [values[i] for i in locate(self.classes, by_class) if i >= 0]
        if categories is not None and len(categories) != len(self.classes):
            raise ValueError(
                f"categories covers {len(categories)} of the {len(self.classes)} "
                "classes. Give one value for each."
            )
        panels = []
        for title, matrix in self._matrices_at(times):
            # The other two metrics are squared distances already.
            if self.settings["metric"] == "accuracy":
                matrix = (matrix - 0.5).clip(0) ** 2
            panels.append((title, *classical_scaling(matrix)))
        return figures.embeddings(panels, self.classes, categories, axes).finish(show)

    @fill_doc()
    def plot_time_course(self, *, axes: Panels = None, show: bool = True) -> Figure:
        """Plot the mean dissimilarity over time.

        Parameters
        ----------
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plot_map(self._get_map(), axes).finish(show)
