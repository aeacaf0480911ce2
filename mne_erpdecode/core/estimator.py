"""The scikit-learn contract, for estimators that take Epochs or 3-D arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar, Self, TypeVar

import mne
import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from .advice import is_on_command_line, setting
from .checks import Array, warn
from .docs import fill_doc
from .labels import Labels, per_epoch, read_labels, recognise_classes
from .linalg import to_decision
from .maps import (
    PATTERN,
    SCALED_PATTERN,
    effective_trials,
    map_info,
    to_epochs,
    to_evoked,
)
from .meaning import Meaning
from .runner import ModelTags, Runner
from .trials import Trials, channel_types, check_finite, extract, load, pick_indices
from .types import Label, PerEpoch, TrialData
from .units import typical_sizes, warn_if_rescaled

Data = TypeVar("Data", bound=TrialData | Trials)

_Y_DOC = """
y : None | str | array-like
    One label per trial. For Epochs, None takes the events' names and a string
    names a metadata column.
"""
#: What an estimator notes of its training trials.
_LAYOUT = (
    "_timed",
    "_named",
    "n_features_in_",
    "_picks",
    "classes_",
    "info_",
    "times_",
    "_types",
    "_sizes",
    "_origin",
    "_counts",
    "_is_rescaled",
)


def _is_mne(X: object) -> bool:
    return isinstance(X, mne.BaseEpochs) or hasattr(X, "info")


def _join_if_list(X: Data) -> Data:
    """Join the list of one-trial Epochs that scikit-learn makes by indexing."""
    if not (isinstance(X, list | tuple) and len(X) > 0 and _is_mne(X[0])):
        return X
    pieces = [load(epochs) for epochs in X]
    first = pieces[0]
    for epochs in pieces:
        if epochs.ch_names != first.ch_names or not np.array_equal(
            epochs.times, first.times
        ):
            raise ValueError("The Epochs in a list must share channels and times.")
    data = np.concatenate([epochs.get_data(copy=False) for epochs in pieces])
    codes = np.concatenate([epochs.events[:, 2] for epochs in pieces])
    info = map_info(first.info)
    info["bads"] = sorted({name for epochs in pieces for name in epochs.info["bads"]})
    return to_epochs(
        data,
        info,
        first.times[0],
        events=np.c_[np.arange(len(data)), np.zeros_like(codes), codes],
        event_id={k: v for epochs in pieces for k, v in epochs.event_id.items()},
    )


def _as_array(X: TrialData) -> Array:
    if np.iscomplexobj(X):
        raise TypeError("X is complex. Pass its real part or envelope.")
    data = np.asarray(X, dtype=float)
    if data.ndim != 3 or 0 in data.shape:
        raise ValueError(
            "X must be Epochs or an (epochs, channels, times) array, got shape "
            f"{data.shape}. For one trial pass X[np.newaxis]."
        )
    return data


def check_training_channels(epochs: mne.BaseEpochs, names: list[str]) -> None:
    """Raise unless new trials have all the channels that a model was trained on."""
    good = set(epochs.ch_names) - set(epochs.info["bads"])
    if missing := [name for name in names if name not in good]:
        remedy = "Interpolate them, or fit again without them."
        if is_on_command_line():
            remedy = (
                f"Run the study again with {setting('bads', missing)}, beside any "
                "other bad channels, and predict with the new model."
            )
        raise ValueError(
            f"The channels {missing} were used in training but are missing or bad "
            f"here. {remedy}"
        )


class TrialEstimator(BaseEstimator):
    """Base of all estimators: reads the input, and remembers its layout."""

    info: mne.Info | None
    #: The rate assumed for arrays without ``info``: that of the method's paper.
    _default_sfreq = 256.0
    #: Whether the unit of new trials matters.
    _depends_on_unit = True
    #: The channels and times of the trials that an analysis gives, as arrays, to a
    #: pipeline or a search that holds this estimator.
    _outer_layout: Trials | None = None
    #: Each class's training trials, and whether they had lost their unit. A pickle of
    #: an earlier release has neither.
    _counts: Mapping[Label, int] | None = None
    _is_rescaled = False

    _saved: ClassVar[tuple[str, ...]] = ("info", *_LAYOUT)

    def _from_format2(self, fields: dict[str, object]) -> dict[str, object]:
        return {"_sizes": {}, "_origin": (None, None)} | fields

    def _from_format3(self, fields: dict[str, object]) -> dict[str, object]:
        return {"_counts": None, "_is_rescaled": False} | fields

    def __sklearn_clone__(self) -> Self:
        copy = super().__sklearn_clone__()
        if self._outer_layout is not None:
            copy._outer_layout = self._outer_layout
        return copy

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    @fill_doc(_Y_DOC)
    def fit(self, X: TrialData | Trials, y: PerEpoch = None) -> Self:
        """Fit to labelled trials.

        Parameters
        ----------
        %(X y)s

        Returns
        -------
        object
            This estimator.
        """
        trials, _, codes = self._training_set(X, y)
        self._fit(trials.data, codes)
        return self

    def _training_set(
        self, X: TrialData | Trials, y: PerEpoch, groups: PerEpoch = None
    ) -> tuple[Trials, Labels, Array]:
        """Give the trials, their labels, and each one's index into ``classes_``."""
        source = _join_if_list(X)
        if not isinstance(source, Trials):
            source = load(source) if _is_mne(source) else _as_array(source)
        if isinstance(source, np.ndarray) and self._outer_layout is not None:
            source = self._in_outer_layout(source, self._outer_layout)
        labels = read_labels(source, y, groups=groups)
        if np.bincount(labels.y).min() < 2:
            raise ValueError(
                "Each class needs at least 2 training trials, but there are "
                f"{labels.describe()}. Leave the class out, or add trials."
            )
        trials = self._remember(source, labels)
        codes = np.searchsorted(self.classes_, np.array(labels.classes))[labels.y]
        return trials, labels, codes

    def _in_outer_layout(self, data: Array, layout: Trials) -> Trials | Array:
        """Give an array the rate, times and channels that earlier steps have left."""
        rate = layout.info["sfreq"]
        if self.info is not None and not np.isclose(
            self.info["sfreq"], rate, rtol=1e-6
        ):
            return data  # an earlier step has changed the rate
        if data.shape[2] != len(layout.times):
            if self.info is None:
                warn(
                    f"An earlier step gives {type(self).__name__} {data.shape[2]} of "
                    f"the trials' {len(layout.times)} samples, so their rate is "
                    f"unknown, and {self._default_sfreq:g} Hz is assumed. Give it "
                    "info=, or crop and resample the Epochs instead."
                )
            return data
        info = layout.info
        if (
            self.info is not None
            and self.info["nchan"] == data.shape[1]
            and set(self.info["ch_names"]) != set(info["ch_names"])
        ):
            picks = pick_indices(self.info, None)
            if len(picks) < data.shape[1]:  # new trials will be picked from alike
                return data
            info = map_info(self.info)
        elif data.shape[1] != info["nchan"]:
            info = mne.create_info(data.shape[1], rate, "eeg")
        check_finite(data, info["ch_names"])
        return Trials(data, info, layout.times)

    def _remember(
        self, source: Trials | mne.BaseEpochs | Array, labels: Labels
    ) -> Trials:
        """Take the trials from Trials, Epochs or an array, noting their layout."""
        self._timed = not isinstance(source, np.ndarray)
        self._named = self._timed or self.info is not None
        if isinstance(source, Trials):
            trials, self.n_features_in_ = source, source.info["nchan"]
            self._picks = np.arange(self.n_features_in_)
        elif not isinstance(source, np.ndarray):
            trials = extract(source, rows=labels.rows)
            self.n_features_in_ = source.info["nchan"]
            self._picks = pick_indices(source.info, None)
        else:
            trials = self._trials_from_array(source, labels.rows)
        self.classes_ = np.sort(np.array(labels.classes))
        self._counts = dict(zip(labels.classes, labels.counts()))
        self._is_rescaled = False
        self.info_, self.times_ = trials.info, trials.times
        self._types, self._origin = channel_types(trials.info), labels.origin
        self._sizes = typical_sizes(trials.data, self._types)
        return trials

    def _share_layout(self, other: TrialEstimator) -> None:
        """Copy the layout of an estimator in which this one is a step."""
        for name in _LAYOUT:
            setattr(self, name, getattr(other, name))

    def _trials_from_array(self, data: Array, rows: Array) -> Trials:
        info = self.info
        if info is None:
            info = mne.create_info(data.shape[1], self._default_sfreq, "eeg")
        elif info["nchan"] != data.shape[1]:
            raise ValueError(
                f"info has {info['nchan']} channels but X has {data.shape[1]}. Pass "
                "the Info that matches the array."
            )
        self.n_features_in_, self._picks = data.shape[1], pick_indices(info, None)
        if data.shape[:2] != (len(rows), len(self._picks)):
            data = data[np.ix_(rows, self._picks)]
        info = map_info(info, self._picks)
        check_finite(data, info["ch_names"], rows)
        return Trials(data, info, np.arange(data.shape[2]) / info["sfreq"])

    def _fit(self, data: Array, y: Array) -> None:
        """Fit to a (trials, channels, times) array and class indices."""
        raise NotImplementedError

    def _check_fitted(self) -> None:
        if not hasattr(self, "classes_"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted: call fit.")

    def _read(self, X: TrialData | Trials) -> Array:
        """Give new trials as an array with the channels and times of training."""
        self._check_fitted()
        if isinstance(X, Trials):
            return X.data
        X = _join_if_list(X)
        data = self._matching_data(load(X)) if _is_mne(X) else _as_array(X)
        if data.shape[1] == self.n_features_in_ != len(self._picks):
            data = data[:, self._picks]
        expected = (len(self._picks), len(self.times_))
        if data.shape[1:] != expected:
            raise ValueError(
                f"The model was fitted on {expected[0]} channels x {expected[1]} "
                f"samples, got {data.shape[1]} x {data.shape[2]}. Pick and crop the "
                "trials as in training."
            )
        check_finite(data, self.info_["ch_names"])
        if self._depends_on_unit:
            what = "the new trials" if is_on_command_line() else "X"
            warn_if_rescaled(self._sizes, typical_sizes(data, self._types), what)
        return data

    def _matching_data(self, epochs: mne.BaseEpochs) -> Array:
        """Check the rate and window of Epochs, and match channels by name."""
        data = epochs.get_data(copy=False)
        if not self._named:
            return data
        sfreq, times = self.info_["sfreq"], self.times_
        if not np.isclose(epochs.info["sfreq"], sfreq, rtol=1e-6):
            raise ValueError(
                f"The model was fitted at a sampling rate of {sfreq:g} Hz, got "
                f"{epochs.info['sfreq']:g} Hz. Resample the epochs."
            )
        start = int(np.abs(epochs.times - times[0]).argmin()) if self._timed else 0
        stop = start + len(times)
        if self._timed:
            is_aligned = abs(epochs.times[start] - times[0]) < 0.1 / sfreq
        else:
            is_aligned = stop == len(epochs.times)
        if not is_aligned or stop > len(epochs.times):
            remedy = "Cut epochs that hold that window, on the same samples."
            if is_on_command_line():
                remedy = (
                    "Give the continuous recording or longer epochs, or run the study "
                    f"again with {setting('tmin')} and {setting('tmax')} inside these."
                )
            raise ValueError(
                f"The model was fitted on the time window {times[0]:g} to "
                f"{times[-1]:g} s, got {epochs.times[0]:g} to {epochs.times[-1]:g} s. "
                f"{remedy}"
            )
        data = data[..., start:stop]
        check_training_channels(epochs, self.info_["ch_names"])
        return data[:, [epochs.ch_names.index(name) for name in self.info_["ch_names"]]]

    def _true_classes(self, X: TrialData, y: PerEpoch, n_trials: int) -> Array:
        """Give each trial's index in ``classes_``, or -1 where it cannot be told."""
        X, classes = _join_if_list(X), self.classes_.tolist()
        as_trained = y is None or (isinstance(y, str) and y == self._origin[0])
        if as_trained and isinstance(X, mne.BaseEpochs):
            codes = recognise_classes(X, classes, self._origin)
            if y is None or codes.min() >= 0:
                return codes
        if y is None:
            return np.full(n_trials, -1)
        values = per_epoch(X, y, "y")
        if unknown := set(values) - set(classes):
            raise ValueError(
                f"y holds {unknown}, but the model's classes are {classes}. Drop those "
                "trials."
            )
        return np.array([classes.index(name) for name in values])

    def _epochs(
        self, data: Array, source: mne.BaseEpochs, is_field: bool, **trial_info: object
    ) -> mne.EpochsArray:
        """Wrap what the model made of ``source``, on its own channels and times.

        Only a field keeps the projectors, which would change other data.
        """
        picks = self.info_["ch_names"] if self._named else self._picks
        info = extract(source, picks).info
        return to_epochs(
            data,
            info if is_field else map_info(info),
            (self.times_ if self._timed else source.times)[0],
            events=source.events,
            event_id=source.event_id,
            metadata=source.metadata,
            **trial_info,
        )

    def _evoked(
        self,
        data: Array,
        meaning: str | Meaning,
        times: Array | None = None,
        nave: int = 1,
        comment: str | None = None,
    ) -> mne.Evoked:
        """Wrap a map over the training channels and, by default, times."""
        if not self._named:
            raise ValueError(
                "Maps need channel names and a montage: fit on Epochs, or pass info=."
            )
        if self._is_rescaled and (isinstance(meaning, str) or meaning.field):
            comment = meaning if isinstance(meaning, str) else comment
            meaning = SCALED_PATTERN
        times = self.times_ if times is None else times
        return to_evoked(data, self.info_, times, meaning, nave, comment)

    def _n_trials(self, name: Label) -> int:
        return self._counts[name] if self._counts else 1

    def _contrast(
        self, data: Array, index: int, comment: str | None = None
    ) -> mne.Evoked:
        """Wrap the map of one class minus the mean of the others."""
        counts = [self._n_trials(name) for name in self.classes_.tolist()]
        weights = np.where(np.arange(len(counts)) == index, 1, -1 / (len(counts) - 1))
        nave = effective_trials(weights, counts)
        return self._evoked(data, PATTERN, nave=nave, comment=comment)

    def _per_class(
        self, maps: Array, times: Array | None = None
    ) -> dict[Label, mne.Evoked]:
        """Wrap each class's mean."""
        return {
            name: self._evoked(data, str(name), times, self._n_trials(name))
            for name, data in zip(self.classes_.tolist(), maps)
        }


class TrialClassifier(ClassifierMixin, TrialEstimator):
    """Base of all classifiers, whose outputs derive from each class's log score."""

    @property
    def _tags(self) -> ModelTags:
        """What this classifier, and its ``_runner`` if it has one, can do."""
        return ModelTags()

    def _score_classes(self, data: Array) -> Array:
        """Give (trials, classes) log posteriors, up to a constant per trial."""
        raise NotImplementedError

    def _log_scores(self, X: TrialData | Trials) -> Array:
        return self._score_classes(self._read(X))

    def _reorder(self, order: Array) -> None:
        """Renumber the classes, so that the fitted class ``order[i]`` becomes i."""
        raise NotImplementedError

    def _trial_columns(self, data: Array, y: Array) -> dict[str, Array]:
        """Give what else the model estimates of trials with these class indices."""
        return {}

    def _reduced(self, trials: Trials) -> Array:
        """Reduce trials to the values that ``_runner`` and ``fit`` need of them."""
        return trials.data

    def _runner(self, trials: Trials) -> Runner | None:
        """Give a faster equivalent of refitting in every fold, if there is one."""
        return None

    @fill_doc()
    def decision_function(self, X: TrialData | Trials) -> Array:
        """Compute each trial's evidence.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        numpy.ndarray
            Log odds of ``classes_[1]``, shaped (trials,). With more classes, of each
            against the rest, shaped (trials, classes).
        """
        return to_decision(self._log_scores(X))

    @fill_doc()
    def predict(self, X: TrialData | Trials) -> Array:
        """Classify trials.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        numpy.ndarray
            The most probable class of each trial.
        """
        best = self._log_scores(X).argmax(axis=1)
        return self.classes_[best]

    @fill_doc()
    def predict_proba(self, X: TrialData | Trials) -> Array:
        """Compute class probabilities.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        numpy.ndarray
            Shaped (trials, classes), in the order of ``classes_``.
        """
        return softmax(self._log_scores(X), axis=1)
