"""The result of sliding-window decoding."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ..core.checks import Array
from ..core.docs import fill_doc
from ..core.maps import to_evoked, to_tfr
from ..core.meaning import Meaning
from ..core.neighbourhoods import SEARCHLIGHTS
from ..core.types import Map, SingleTrials
from ..decoding.result import DecoderResult
from ..results.codec import storable
from ..results.fields import MAP, derived, labels, result_class, variable
from ..results.figures import plot_map
from ..results.maps import Axes, Quantity
from ..results.tested import ScoresOverTime
from ..results.text import trials_text, validation_text
from ..stats.adjacency import linked, sensor_adjacency
from ..stats.clusters import Adjacency
from ..viz.canvas import Panels
from .text import model_text
from .trials import KeptTrials


@storable("SlidingDecoding")
@result_class
class SlidingDecoding(ScoresOverTime, DecoderResult):
    """Decoding over time.

    Attributes
    ----------
    times : numpy.ndarray
        The windows' centres in seconds.
    freqs : numpy.ndarray | None
        The frequencies of time-frequency input.
    scores : numpy.ndarray
        Means over folds and repeats, shaped (times,); (training times, test times)
        when generalising. The searchlight and temporal mode put channels first, and
        time-frequency input puts frequencies before times. A spectrum has no times:
        its ``times`` and its maps hold only 0 s.
    null_scores : numpy.ndarray
        The same for each permutation, along a new first axis.
    p_uncorrected, p_values : numpy.ndarray | None
        One-sided p-values shaped like ``scores``, and another name for ``p_corrected``.
        None without permutations.
    patterns : mne.Evoked | mne.time_frequency.AverageTFR
        Activation patterns :footcite:p:`Haufe2014`: the signal, in the input's units,
        that goes with one SD of the model's output. Means over folds and over the
        window's samples; unsigned for three or more classes, or an angle. A searchlight
        gives each sensor its value in its own neighbourhood's pattern.
    weights : mne.Evoked | mne.time_frequency.AverageTFR
        Absolute patterns, z-scored over the channels of each type, as in DDTBOX.
    coef : numpy.ndarray | None
        A named estimator's signed weights on the unscaled features, as (..., windows,
        outputs, features). They show no sources: use ``patterns`` for that. None for
        the searchlight.
    scoring : str
        The score's name.
    chance : float | None
        The theoretical chance level, if the score has one for these class counts.
    classes, n_trials : list
        The classes, empty for regression, and their trial counts before balancing.
    info : mne.Info
        The channels used.
    settings : dict
        The arguments of the call, with the window, step and repeats actually used.

    References
    ----------
    .. footbibliography::
    """

    freqs: Array | None = labels("freq")
    patterns: Map = variable()
    weights: Map = variable()
    coef: Array | None = variable(exported=False)
    n_trials: list[int]
    _trials: KeptTrials | None = None
    #: The pairs of channels that a searchlight's clusters spread between, if known.
    _adjacent_pairs: Array | None = variable(default=None, exported=False)

    _mne_fields: ClassVar[tuple[str, ...]] = ("patterns", "weights")

    def _from_format1(self, fields: dict[str, Any]) -> dict[str, Any]:
        return {"_trials": None} | fields

    def _from_format2(self, fields: dict[str, Any]) -> dict[str, Any]:
        return {"_pairs": None} | fields

    @property
    def _has_channels(self) -> bool:
        return self.settings["mode"] in ("temporal", *SEARCHLIGHTS)

    @property
    def score_map(self) -> Map:
        """The scores of the searchlight or of temporal mode, as an Evoked.

        For time-frequency input, as an AverageTFR.
        """
        if not self._has_channels:
            raise AttributeError(
                "score_map needs a score per channel: use mode='searchlight' or "
                "'temporal'. For regions, use to_stc()."
            )
        meaning = self._meaning_of_scores()
        shared = (self._with_time(self.scores), self.info, self.times)
        if self.freqs is None:
            return to_evoked(*shared, meaning, sum(self.n_trials))
        return to_tfr(*shared, self.freqs, meaning, sum(self.n_trials))

    def _meaning_of_scores(self) -> Meaning:
        return Meaning(
            self._quantity().label,
            self.chance,
            signed=False,
            score=True,
            contrast=self._contrast(),
            label_column=self._label_column(),
        )

    def _with_time(self, values: Array) -> Array:
        """Add the single time that MNE's objects need to the values of a spectrum."""
        return values[..., None] if self.settings.get("spectrum") else values

    def _kept_trials(self) -> KeptTrials:
        if self._trials is None:
            raise AttributeError("No trials were kept. Decode with keep_trials=True.")
        return self._trials

    @property
    def _epoch_axis(self) -> Axes:
        return {"epoch": self.epoch_index}

    @property
    @derived("*_epoch_axis", MAP, "class")
    def decision(self) -> Array:
        """Each tested trial's out-of-fold evidence, with ``keep_trials``.

        Trials come first, in epoch order, then the axes of ``scores``, and with three
        or more classes those. It is the mean over repeats of the evidence for the last
        class, or of the predicted target.
        """
        return self._kept_trials().decision

    @property
    def epoch_index(self) -> Array:
        """The position in the tested epochs of each trial of ``decision``."""
        return self._kept_trials().epoch_index

    @property
    def confusion(self) -> Array:
        """Trial counts by ``decision``, as (times, true class, predicted class)."""
        if not self.classes:
            raise AttributeError(
                "A regression has no confusion matrix: use decision, which "
                "keep_trials=True gives."
            )
        return self._kept_trials().confusion(len(self.classes))

    def to_epochs(self) -> SingleTrials:
        """Give ``decision`` as Epochs, with the trials' events and metadata.

        Returns
        -------
        mne.Epochs | mne.time_frequency.EpochsTFR
            Of channel type misc: ``"decision"``, or one channel per class if there are
            more than two, or one per sensor. When generalising, each window has its own
            model's decision. Saving them as FIF rounds the times to whole steps.
        """
        if self._trials is None:
            raise ValueError("No trials were kept. Decode with keep_trials=True.")
        data, names = self._trials.decision, self.info["ch_names"]
        if self.settings["generalize"]:
            axis = self.scores.ndim - 1
            data = np.moveaxis(np.diagonal(data, 0, axis, axis + 1), -1, axis)
        if "label" in self._axes:
            names = self._axes["label"]
        elif not self._has_channels:
            data, names = data[:, None], ["decision"]
        if len(self.classes) > 2:
            data = np.moveaxis(data, -1, 2).reshape(len(data), -1, *data.shape[2:-1])
            names = [f"{name} {k}" for name in names for k in self.classes]
        sfreq = 1 / self.settings["step"]
        return self._trials.as_epochs(
            self._with_time(data), names, sfreq, self.times, self.freqs
        )

    def _channel_adjacency(self) -> Adjacency | None:
        if self.settings["mode"] not in SEARCHLIGHTS:
            return super()._channel_adjacency()
        if self._adjacent_pairs is None:
            return sensor_adjacency(self.info)
        return linked(self._adjacent_pairs, self.info["nchan"])

    @property
    def _axes(self) -> Axes:
        axes = {
            "channel": self.info["ch_names"] if self._has_channels else None,
            "label": getattr(self, "labels", None),
            "freq": self.freqs,
            "train_time": self.times if self.settings["generalize"] else None,
            "time": None if self.settings.get("spectrum") else self.times,
        }
        return {dim: values for dim, values in axes.items() if values is not None}

    def _quantity(self) -> Quantity:
        window = None if self.settings.get("spectrum") else self.settings["window"]
        return replace(super()._quantity(), window=window)

    def _get_map(self, measure: str | None = None) -> xr.Dataset:
        data = super()._get_map(measure)
        has_idle_time = self.settings.get("spectrum") and "time" in data.dims
        return data.isel(time=0, drop=True) if has_idle_time else data

    def _scalp_map(self, measure: str | None = None) -> xr.Dataset:
        default = "scores" if self._has_channels else "patterns"
        return self._map_with_test(measure or default)

    def _methods_text(self) -> str:
        model = model_text(
            self.settings, self.info["nchan"], self.freqs, bool(self.classes)
        )
        return f"{model} {validation_text(self)}"

    def _summary(self) -> dict[str, str]:
        facts = super()._summary()
        facts["trials"] = trials_text(self.classes, self.n_trials, self.settings)
        if "time" in self._axes:
            facts["windows"] = str(len(self.times))
        return facts | {"seed": str(self.seed)}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield from super()._figures()
        if self.settings["mode"] not in SEARCHLIGHTS:
            yield "Weights", self.plot("weights", show=False)

    def _table(self) -> pd.DataFrame:
        table = super()._table()
        if len(self.null_scores):
            null_mean = self.null_scores.mean(axis=0).ravel()
            table.insert(len(self._axes) + 1, "null_mean", null_mean)
        return table

    @fill_doc()
    def plot(
        self, measure: str | None = "scores", *, axes: Panels = None, show: bool = True
    ) -> Figure:
        """Plot a time course or a matrix, with significant parts marked.

        Parameters
        ----------
        measure : str
            ``"scores"``, ``"patterns"`` or ``"weights"``.
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plot_map(self._map_with_test(measure), axes).finish(show)
