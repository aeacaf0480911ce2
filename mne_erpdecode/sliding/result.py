"""The result of sliding-window decoding."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..core.checks import Array, check_option
from ..core.docs import fill_doc
from ..core.maps import to_evoked, to_tfr
from ..core.meaning import Meaning
from ..core.neighbourhoods import SEARCHLIGHTS
from ..core.types import Label, Map, SingleTrials, Times
from ..resampling.scores import SCORE_NAMES
from ..results.base import Layout
from ..results.codec import storable
from ..results.figures import plot_map, plot_topomaps
from ..results.labelled import LabelledMap, long_frame
from ..results.mapped import Controlled, PermutedScores
from ..results.measure import map_measure
from ..results.text import trials_text, validation_text
from ..stats.adjacency import linked, sensor_adjacency
from ..stats.clusters import Adjacency
from ..viz.canvas import Panels
from ..viz.topomap import has_montage
from .text import model_text
from .trials import KeptTrials

_MEASURES = ("scores", "patterns", "weights")
MeasureName = Literal["scores", "patterns", "weights"]


@storable("SlidingDecoding")
@dataclass(kw_only=True, repr=False, eq=False)
class SlidingDecoding(PermutedScores, Controlled):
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
        time-frequency input puts frequencies before times.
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

    freqs: Array | None
    patterns: Map
    weights: Map
    coef: Array | None
    scoring: str
    chance: float | None
    classes: list[Label]
    n_trials: list[int]
    _trials: KeptTrials | None = None
    #: The pairs of channels that a searchlight's clusters spread between, if known.
    _pairs: Array | None = None

    _saved: ClassVar[tuple[str, ...]] = (
        "freqs",
        "patterns",
        "weights",
        "coef",
        "scoring",
        "chance",
        "classes",
        "n_trials",
        "_trials",
        "_pairs",
    )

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
                "'temporal'."
            )
        name = SCORE_NAMES.get(self.scoring, self.scoring)
        meaning = Meaning(name, self.chance, signed=False, score=True)
        shared = (self.scores, self.info, self.times)
        if self.freqs is None:
            return to_evoked(*shared, meaning, sum(self.n_trials))
        return to_tfr(*shared, self.freqs, meaning, sum(self.n_trials))

    def _kept(self) -> KeptTrials:
        if self._trials is None:
            raise AttributeError("No trials were kept. Decode with keep_trials=True.")
        return self._trials

    @property
    def decision(self) -> Array:
        """Each tested trial's out-of-fold evidence, with ``keep_trials``.

        Trials come first, in epoch order, then the axes of ``scores``, and with three
        or more classes those. It is the mean over repeats of the evidence for the last
        class, or of the predicted target.
        """
        return self._kept().decision

    @property
    def epoch_index(self) -> Array:
        """The position in the tested epochs of each trial of ``decision``."""
        return self._kept().epoch_index

    @property
    def confusion(self) -> Array:
        """Trial counts by ``decision``, as (times, true class, predicted class)."""
        if not self.classes:
            raise AttributeError("A regression has no confusion matrix: use decision.")
        return self._kept().confusion(len(self.classes))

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
            at = self.scores.ndim - 1
            data = np.moveaxis(np.diagonal(data, 0, at, at + 1), -1, at)
        if labels := getattr(self, "labels", None):
            names = labels
        elif not self._has_channels:
            data, names = data[:, None], ["decision"]
        if len(self.classes) > 2:
            data = np.moveaxis(data, -1, 2).reshape(len(data), -1, *data.shape[2:-1])
            names = [f"{name} {k}" for name in names for k in self.classes]
        sfreq = 1 / self.settings["step"]
        return self._trials.as_epochs(data, names, sfreq, self.times, self.freqs)

    def _links(self) -> Adjacency | None:
        if self.settings["mode"] not in SEARCHLIGHTS:
            return super()._links()
        if self._pairs is None:
            return sensor_adjacency(self.info)
        return linked(self._pairs, self.info["nchan"])

    def _measure(self, name: str | None) -> LabelledMap:
        check_option("measure", name, (None, *_MEASURES))
        if name not in (None, "scores"):
            own = map_measure(getattr(self, str(name)))
            return replace(own, classes=self.classes, window=self.settings["window"])
        candidates = {
            "channel": self.info["ch_names"] if self._has_channels else None,
            "label": getattr(self, "labels", None),
            "freq": self.freqs,
            "train_time": self.times if self.settings["generalize"] else None,
            "time": self.times,
        }
        axes = {key: axis for key, axis in candidates.items() if axis is not None}
        label = SCORE_NAMES.get(self.scoring, self.scoring)
        return LabelledMap(
            self.scores,
            axes,
            self.info,
            label,
            self.chance,
            self.null_scores,
            score=True,
            window=self.settings["window"],
        )

    def _layout(self) -> Layout:
        axes, dims = super()._layout()
        maps = {} if self.patterns is None else self._measure("patterns").axes
        dims |= dict.fromkeys(["patterns", "weights"], tuple(maps))
        if self._trials is not None:
            axes |= {"epoch": self.epoch_index, "class": self.classes}
            dims["decision"] = ("epoch", *dims["scores"], "class")[: self.decision.ndim]
        return maps | axes, dims

    def _methods_text(self) -> str:
        model = model_text(self.settings, self.info["nchan"], bool(self.classes))
        return f"{model} {validation_text(self)}"

    def _summary(self) -> dict[str, str]:
        facts = super()._summary() | self._confound_facts()
        facts["trials"] = trials_text(self.classes, self.n_trials, self.settings)
        return facts | {"windows": str(len(self.times)), "seed": str(self.seed)}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Score over time", self.plot(show=False)
        if self.settings["mode"] not in SEARCHLIGHTS:
            yield "Weights", self.plot("weights", show=False)
        if has_montage(self.info):
            yield "Topography", self.plot_topomap(show=False)

    def to_data_frame(self) -> pd.DataFrame:
        """Tabulate the scores.

        Returns
        -------
        pandas.DataFrame
            One row per score.
        """
        return long_frame(
            self._measure(None).axes,
            score=self.scores,
            null_mean=self.null_scores.mean(axis=0) if len(self.null_scores) else None,
            **self._test_columns(),
        )

    @fill_doc()
    def plot(
        self, measure: MeasureName = "scores", *, axes: Panels = None, show: bool = True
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
        return plot_map(self._judged(measure), axes).finish(show)

    @fill_doc()
    def plot_topomap(
        self,
        times: Times = None,
        *,
        measure: MeasureName | None = None,
        fmin: float | None = None,
        fmax: float | None = None,
        ch_type: str | None = None,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot patterns, weights or each channel's score over the scalp.

        Parameters
        ----------
        %(times)s
        measure : None | str
            ``"patterns"``, ``"weights"`` or, for the searchlight and temporal mode,
            ``"scores"``, with significant sensors marked. None is those scores, and
            otherwise the patterns.
        %(fmin fmax ch_type axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        own = self._judged(measure or ("scores" if self._has_channels else "patterns"))
        return plot_topomaps(own, times, (fmin, fmax), ch_type, axes).finish(show)
