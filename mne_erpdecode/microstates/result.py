"""The result of microstate decoding."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, Unpack

import mne
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ..core.checks import Array, check_option
from ..core.docs import fill_doc
from ..core.maps import TOPOGRAPHY
from ..core.meaning import attach_meaning
from ..core.types import Label, Times
from ..decoding.result import Decoding
from ..results.codec import storable
from ..results.design_text import average_size
from ..results.fields import result_class, variable
from ..results.from_mne import map_from_mne
from ..results.maps import (
    UNLIMITED,
    Quantity,
    new_map,
    quantity_of,
    values_of,
    with_arrays,
    with_quantity,
)
from ..results.topomaps import plot_topomaps
from ..viz.canvas import Panels
from ..viz.style import runs
from ..viz.topomap import has_montage, strongest_times
from ..viz.topomap_style import Colours, Limits, TopomapOptions, TopomapStyle
from .figures import plot_evidence, plot_posteriors, plot_templates, plot_trial_maps
from .periods import N_PERMUTATIONS

Periods = list[tuple[float, float]]
_EVIDENCE = "Held-out evidence (log likelihood ratio)"
_DRIFT = (
    "The labels change slowly: neighbouring trials are more alike than shuffled ones. "
    "A drifting signal then gives evidence even without an effect. Decode with each "
    "block of one label as a group; with one block per class, no test can tell an "
    "effect from drift."
)


@storable("MicrostateDecoding")
@result_class
class MicrostateDecoding(Decoding):
    """The :class:`Decoding` that :func:`decode_microstates` returns.

    With ``n_average``, each row of ``y_true``, ``y_pred`` and ``decision`` is one
    average, listed at its first trial. The attributes below, apart from ``evidence``
    and ``fallback_folds``, describe ``estimator``, which is fitted on all trials.

    Attributes
    ----------
    evidence : numpy.ndarray | None
        At each of the ``times``, the mean log likelihood ratio of held-out trials: of
        their true class's map over the other classes' maps. Noise gives 0. None for a
        file from before release 0.4.
    pattern : mne.Evoked | None
        The last class's mean normalised topography minus that of the other trials.
        None for such a file too.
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
        of ``alpha`` over all latencies.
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
    reconstructed: dict[Label, mne.Evoked] = variable("class", "channel")
    spatial_correlation: dict[Label, Array] = variable("class", "time")
    gev: dict[Label, float] = variable("class")
    periods: Periods
    fallback: bool
    fallback_folds: Array = variable(exported=False)
    uncorrected_periods: Periods
    trial_posteriors: dict[Label, Array] | None
    log_posteriors: dict[Label, Array] | None
    periods_confirmed: bool = True
    comparison: dict[str, float] | None = None
    average_fold_scores: Array | None = variable(default=None, exported=False)
    evidence: Array | None = variable("time", default=None)
    pattern: mne.Evoked | None = variable("channel", default=None)

    @property
    def times(self) -> Array:
        """The latencies in seconds."""
        return self.estimator.times_

    def _from_format1(self, fields: dict[str, Any]) -> dict[str, Any]:
        lacking = "trial_posteriors log_posteriors comparison average_fold_scores"
        periods = {"uncorrected_periods": fields["periods"], "periods_confirmed": False}
        return dict.fromkeys(lacking.split()) | periods | fields

    def _from_format3(self, fields: dict[str, Any]) -> dict[str, Any]:
        for evoked in *fields["templates"].values(), *fields["reconstructed"].values():
            attach_meaning(evoked, TOPOGRAPHY)
        return {"evidence": None} | fields

    def _methods_text(self) -> str:
        text = super()._methods_text()
        # The text of a file of format 1, which has no design, has said so already.
        if (size := self.settings["n_average"]) > 1 and "design" in self.settings:
            size = average_size(size, self.settings.get("design_record"))
            text += f" Averages of {size} test trials were classified."
        if self.settings["latencies"] != "top":
            text += self._fallback_text()
        if not self.fallback:
            text += (
                " Periods of difference had to meet the Bayes-factor rule in at least "
                "80% of the inner splits"
            )
            alpha = self.settings.get("alpha", 0.05)
            unit = "trials" if self.settings["groups"] is None else "groups"
            text += (
                f", and to be confirmed by scoring held-out {unit} against the other "
                f"{unit}' mean topographies ({N_PERMUTATIONS} label permutations, "
                f"corrected over latencies by the maximum, at alpha = {alpha:g})."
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

    def _model_text(self) -> str:
        return self.estimator._model_text(with_fallback=False)

    def _fallback_text(self) -> str:
        """Say where the Bayes-factor rule gave too few latencies, if anywhere."""
        text = ""
        if n := self.settings.get("n_fallbacks", self.fallback_folds.sum()):
            n_folds = len(self.fallback_folds)
            where = f"{n} of the {n_folds} training sets" if n_folds > 1 else "training"
            text += (
                f" Too few latencies met the Bayes-factor rule in {where}, so the most "
                "discriminative tenth was used there."
            )
        if self.fallback:
            text += (
                " In the fit on all trials, too few latencies met the rule to give "
                "periods of difference."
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

    def _table(self) -> pd.DataFrame:
        table, size = super()._table(), self.settings["n_average"]
        return table.assign(n_averaged=size) if size > 1 else table

    def _quantity(self) -> Quantity:
        periods = [
            (float(self.times[first]), float(self.times[last]), is_confirmed)
            for (mask, _), is_confirmed in zip(self._shaded_times(), (True, False))
            for first, last in runs(mask & (not self.fallback))
        ]
        return replace(super()._quantity(), periods=tuple(sorted(periods)))

    def _get_map(self, measure: str | None = None) -> xr.Dataset:
        names = None, "scores", "evidence", "patterns", "average_scores"
        check_option("measure", measure, names)
        if measure in ("evidence", "patterns") and self.evidence is None:
            raise ValueError(
                f"This result was saved without its {measure}. Decode it again."
            )
        periods = self._quantity().periods
        if measure == "evidence" and self.evidence is not None:
            doubts = (_DRIFT,) if self.settings.get("slow_labels") else ()
            quantity = Quantity(
                _EVIDENCE,
                self.info,
                0.0,
                periods=periods,
                doubts=doubts,
                contrast=self._contrast(),
            )
            return new_map(self.evidence, {"time": self.times}, quantity)
        if measure != "average_scores":
            return with_quantity(super()._get_map(measure), periods=periods)
        if self.comparison is None:
            raise ValueError(
                "measure='average_scores' needs decode_microstates(..., "
                "compare_average=True)."
            )
        return new_map(self.comparison["average"], {}, self._quantity())

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Performance", self.plot_performance(show=False)
        yield "Template maps over time", self.plot(show=False)
        if self.evidence is not None:
            yield "Held-out evidence", self.plot(kind="evidence", show=False)
        if has_montage(self.info):
            difference = self._reconstructed_difference()
            figure = self.plot_topomap(self._effect_times(), show=False)
            yield f"{quantity_of(difference).label} over the scalp", figure

    def _effect_times(self) -> Array:
        """Choose the times of the strongest evidence, within the periods if any."""
        certain, uncertain = (mask for mask, _ in self._shaded_times())
        strength = 1.0 * uncertain if self.evidence is None else self.evidence
        return strongest_times(self.times, strength, certain)

    def _reconstructed_difference(self) -> xr.Dataset:
        first, last = self.classes[0], self.classes[-1]
        data = map_from_mne(self.reconstructed[last])
        return with_quantity(
            with_arrays(data, value=values_of(data) - self.reconstructed[first].data),
            label=f"{last} − {first} (GFP units)",
            null_value=0.0,
            is_signed=True,
            in_sensor_units=False,
        )

    def _times_within(self, periods: Periods) -> Array:
        times, (starts, stops) = self.times, np.reshape(periods, (-1, 2)).T
        return ((times[:, None] >= starts) & (times[:, None] <= stops)).any(axis=1)

    def _shaded_times(self) -> list[tuple[Array, str]]:
        """Give the stretches to shade, with their names: certain, then uncertain."""
        nothing = self._times_within([]), ""
        if self.fallback:
            used = self.estimator.latencies_ >= 0.5
            return [nothing, (used, "latencies used (not by the Bayes-factor rule)")]
        confirmed = self._times_within(self.periods) & self.periods_confirmed
        others = self._times_within(self.uncorrected_periods) & ~confirmed
        return [(confirmed, "period of difference"), (others, "not confirmed")]

    def _maps_in_use(self) -> dict[Label, Array]:
        """List each class's maps that decisions rest on."""
        certain, uncertain = (mask for mask, _ in self._shaded_times())
        used = self.estimator._maps_at(certain | uncertain)
        return {name: used[name] for name in self.classes}

    def _require_posteriors(
        self, posteriors: dict[Label, Array] | None
    ) -> dict[Label, Array]:
        if posteriors is None:
            raise ValueError(
                "This result was saved without single-trial posteriors. Use "
                "result.estimator.get_posteriors(epochs), or decode again."
            )
        return posteriors

    @fill_doc()
    def plot(  # type: ignore[override]
        self,
        *,
        kind: Literal["mean", "log", "evidence"] = "mean",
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
            to 1 in each class. ``"evidence"`` draws ``evidence`` with the periods.
        %(ch_type axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        check_option("kind", kind, ("mean", "log", "evidence"))
        if kind == "evidence":
            data = self._get_map("evidence")
            return plot_evidence(data, self._shaded_times(), axes).finish(show)
        used, curves, label = self._maps_in_use(), self.posteriors, "Mean posterior"
        if kind == "log":
            label = "Mean log posterior (scaled)"
            curves = {
                k: (x - x[used[k]].min()) / (np.ptp(x[used[k]]) or 1)
                for k, x in self._require_posteriors(self.log_posteriors).items()
            }
        times, marks = self.times, self._shaded_times()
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
        posteriors = self._require_posteriors(self.trial_posteriors)
        canvas = plot_trial_maps(posteriors, self._maps_in_use(), self.times, axes)
        return canvas.finish(show)

    @fill_doc()
    def plot_topomap(  # type: ignore[override]
        self,
        times: Times = None,
        *,
        ch_type: str | None = None,
        vlim: Limits = (None, None),
        cmap: Colours = None,
        axes: Panels = None,
        show: bool = True,
        **options: Unpack[TopomapOptions],
    ) -> Figure:
        """Plot the template maps, or the difference of the reconstructed ERPs.

        Parameters
        ----------
        times : None | float | list
            None draws the templates that decisions rest on. Times in seconds, or
            (start, stop) pairs, draw the last class's reconstruction minus the first's.
        %(ch_type vlim cmap axes show options)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        style = TopomapStyle(vlim, cmap, options)
        if times is not None:
            data = self._reconstructed_difference()
            canvas = plot_topomaps(
                data, times, UNLIMITED, ch_type, axes, style, is_field=True
            )
            return canvas.finish(show)
        used = self._maps_in_use()
        return plot_templates(self.templates, used, ch_type, axes, style).finish(show)
