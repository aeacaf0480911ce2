"""The result of microstate decoding."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import mne
import numpy as np
from matplotlib.figure import Figure

from ..core.checks import Array, check_option
from ..core.docs import fill_doc
from ..core.types import Label, Times
from ..decoding.result import Decoding
from ..results.base import Layout
from ..results.codec import storable
from ..results.figures import plot_topomaps
from ..results.labelled import LabelledMap
from ..results.measure import map_measure
from ..viz.canvas import Panels
from ..viz.style import plain
from ..viz.topomap import plot_maps
from .figures import plot_posteriors, plot_trial_maps
from .periods import ALPHA, N_PERMUTATIONS

Periods = list[tuple[float, float]]


@storable("MicrostateDecoding")
@dataclass(kw_only=True, repr=False, eq=False)
class MicrostateDecoding(Decoding):
    """The :class:`Decoding` that :func:`decode_microstates` returns.

    With ``n_average``, each row of ``y_true``, ``y_pred`` and ``decision`` is one
    average, listed at its first trial. The attributes below, apart from
    ``fallback_folds``, describe ``estimator``, which is fitted on all trials.

    Attributes
    ----------
    templates : dict
        Each class's maps as an Evoked; map number i, from 0, stands at time i.
    trial_posteriors : dict | None
        Each class's trials in epoch order, with the posterior probability of each of
        its maps, as (trials, maps, times).
    posteriors : dict
        Their means over trials, as (maps, times).
    log_posteriors : dict | None
        The means of their logarithms, by which a latency's map is chosen.
    reconstructed : dict
        Each class's maps weighted by those, as an Evoked without unit.
    spatial_correlation : dict
        The correlation of that with the class's ERP, at each time.
    gev : dict
        The share of the ERP's variance that it explains, from 0 s on.
    uncorrected_periods : list of tuple
        The paper's selection: (start, stop) in seconds where the Bayes-factor rule was
        met in at least 8 of 10 splits. Noise often gives some. Empty if ``fallback``
        is True.
    periods : list of tuple
        The parts of those that held-out trials confirm, with a family-wise error rate
        of 0.05 over all latencies.
    periods_confirmed : bool
        False for a file from release 0.1, whose ``periods`` are uncorrected, and which
        lacks ``trial_posteriors`` and ``log_posteriors``.
    fallback : bool
        Whether the latencies are the most discriminative tenth, not the rule's.
    fallback_folds : numpy.ndarray
        The same for each fold of the score.
    comparison : dict | None
        With ``compare_average``: the ``single_trial`` and the ``average`` model's
        score, the ``relative_change`` from the first to the second, and the ``t`` and
        two-sided ``p_value`` of their difference over the folds.
    average_fold_scores : numpy.ndarray | None
        With ``compare_average``: the average model's ``fold_scores``.
    """

    templates: dict[Label, mne.Evoked]
    posteriors: dict[Label, Array]
    reconstructed: dict[Label, mne.Evoked]
    spatial_correlation: dict[Label, Array]
    gev: dict[Label, float]
    periods: Periods
    fallback: bool
    fallback_folds: Array
    uncorrected_periods: Periods
    trial_posteriors: dict[Label, Array] | None
    log_posteriors: dict[Label, Array] | None
    periods_confirmed: bool = True
    comparison: dict[str, float] | None = None
    average_fold_scores: Array | None = None

    _saved: ClassVar[tuple[str, ...]] = (
        "templates",
        "posteriors",
        "reconstructed",
        "spatial_correlation",
        "gev",
        "periods",
        "fallback",
        "fallback_folds",
        "uncorrected_periods",
        "trial_posteriors",
        "log_posteriors",
        "periods_confirmed",
        "comparison",
        "average_fold_scores",
    )

    def _from_format1(self, fields: dict[str, Any]) -> dict[str, Any]:
        lacking = "trial_posteriors log_posteriors comparison average_fold_scores"
        periods = {"uncorrected_periods": fields["periods"], "periods_confirmed": False}
        return dict.fromkeys(lacking.split()) | periods | fields

    def _methods_text(self) -> str:
        text = super()._methods_text()
        # The text of a file of format 1, which has no design, has said so already.
        if (size := self.settings["n_average"]) > 1 and "design" in self.settings:
            text += f" Averages of {size} test trials were classified."
        if not self.fallback:
            text += (
                " Periods of difference met the Bayes-factor rule in at least 80% of "
                "the inner splits"
            )
            unit = "trials" if self.settings["groups"] is None else "groups"
            text += (
                f", and were confirmed by scoring held-out {unit} against the other "
                f"{unit}' mean topographies ({N_PERMUTATIONS} label permutations, "
                f"corrected over latencies by the maximum, at alpha = {ALPHA:g})."
                if self.periods_confirmed
                else ", without any test."
            )
        if self.comparison:
            text += (
                " The model of the average ERPs was compared on the same folds by a "
                "paired t-test corrected for overlapping training sets (Nadeau and "
                "Bengio, 2003)."
            )
        return text

    def _summary(self) -> dict[str, str]:
        periods = ", ".join(f"{a:.3f} to {b:.3f} s" for a, b in self.periods)
        if len(self.periods) > 4:
            start, stop = self.periods[0][0], self.periods[-1][1]
            periods = f"{len(self.periods)}, between {start:.3f} and {stop:.3f} s"
        if self.fallback:
            periods = "none (most discriminative tenth used)"
        elif not self.periods_confirmed:
            periods = f"{periods or 'none'} (uncorrected)"
        sizes = tuple(len(self.posteriors[name]) for name in self.classes)
        facts = {"maps": str(sizes), "periods": periods or "none confirmed"}
        if self.comparison:
            text = "{average:.3f} (p = {p_value:.3g} against single trials)"
            facts["average model"] = text.format(**self.comparison)
        return super()._summary() | facts

    def _measure(self, name: str | None) -> LabelledMap:
        if name != "average_scores":
            return super()._measure(name)
        if self.comparison is None:
            raise ValueError(
                "measure='average_scores' needs decode_microstates(..., "
                "compare_average=True)."
            )
        score = np.array(self.comparison["average"])
        return replace(super()._measure("scores"), values=score, null=None)

    def _layout(self) -> Layout:
        axes, dims = super()._layout()
        axes |= {"channel": self.info["ch_names"], "time": self.estimator.times_}
        dims |= {"reconstructed": ("class", "channel", "time"), "gev": ("class",)}
        return axes, dims | {"spatial_correlation": ("class", "time")}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Performance", self.plot_performance(show=False)
        yield "Template maps over time", self.plot(show=False)

    def _within(self, periods: Periods) -> Array:
        times, (starts, stops) = self.estimator.times_, np.reshape(periods, (-1, 2)).T
        return ((times[:, None] >= starts) & (times[:, None] <= stops)).any(axis=1)

    def _marks(self) -> list[tuple[Array, str]]:
        """Give the stretches to shade, with their names: certain, then uncertain."""
        nothing = self._within([]), ""
        if self.fallback:
            used = self.estimator.latencies_ >= 0.5
            return [nothing, (used, "latencies used (not by the Bayes-factor rule)")]
        confirmed = self._within(self.periods) & self.periods_confirmed
        others = self._within(self.uncorrected_periods) & ~confirmed
        return [(confirmed, "period of difference"), (others, "not confirmed")]

    def _maps_in_use(self) -> dict[Label, Array]:
        """List each class's maps that decisions rest on."""
        model, (certain, uncertain) = self.estimator._whole, self._marks()
        shown = model.used | certain[0] | uncertain[0]
        choices = dict(zip(self.estimator.classes_.tolist(), model.choices))
        return {name: np.unique(choices[name][shown]) for name in self.classes}

    def _single_trials(self, kept: dict[Label, Array] | None) -> dict[Label, Array]:
        if kept is None:
            raise ValueError(
                "This result was saved without single-trial posteriors. Use "
                "result.estimator.get_posteriors(epochs), or decode again."
            )
        return kept

    @fill_doc()
    def plot(
        self,
        *,
        kind: Literal["mean", "log"] = "mean",
        ch_type: str | None = None,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot the posteriors and templates of the maps that decisions rest on.

        Parameters
        ----------
        kind : str
            ``"mean"`` draws the mean posterior over trials, which reads as a share of
            them. ``"log"`` is the paper's Fig. 4: the mean log posterior, scaled from 0
            to 1 in each class.
        %(ch_type axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        check_option("kind", kind, ("mean", "log"))
        used, curves, label = self._maps_in_use(), self.posteriors, "Mean posterior"
        if kind == "log":
            label = "Mean log posterior (scaled)"
            curves = {
                k: (x - x[used[k]].min()) / (np.ptp(x[used[k]]) or 1)
                for k, x in self._single_trials(self.log_posteriors).items()
            }
        times, marks = self.estimator.times_, self._marks()
        return plot_posteriors(
            curves, label, self.templates, used, times, marks, ch_type, axes
        ).finish(show)

    @fill_doc()
    def plot_trials(self, *, axes: Panels = None, show: bool = True) -> Figure:
        """Plot the most probable map of every trial at every time.

        The colour is paler where its posterior is lower. Maps that no decision rests on
        are grey.

        Parameters
        ----------
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        posteriors = self._single_trials(self.trial_posteriors)
        times = self.estimator.times_
        return plot_trial_maps(posteriors, self._maps_in_use(), times, axes).finish(
            show
        )

    @fill_doc()
    def plot_topomap(
        self,
        times: Times = None,
        *,
        ch_type: str | None = None,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot the template maps, or the difference of the reconstructed ERPs.

        Parameters
        ----------
        times : None | float | list
            None draws the templates that decisions rest on. Times in seconds, or
            (start, stop) pairs, draw the last class's reconstruction minus the first's.
        %(ch_type axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        if times is not None:
            first, last = self.classes[0], self.classes[-1]
            own = map_measure(self.reconstructed[last])
            own = replace(
                own,
                values=own.values - self.reconstructed[first].data,
                label=f"{last} − {first} (GFP units)",
                reference=0.0,
                signed=True,
                field=True,
            )
            canvas = plot_topomaps(own, times, (None, None), ch_type, axes, unit=False)
            return canvas.finish(show)
        used = self._maps_in_use().items()
        maps = np.hstack([self.templates[name].data[:, own] for name, own in used])
        titles = [f"{plain(name)} {i}" for name, own in used for i in own]
        return plot_maps(
            self.info,
            maps,
            titles,
            label="GFP units",
            field=True,
            unit=False,
            ch_type=ch_type,
            axes=axes,
        ).finish(show)
