"""The classifier built on the wavelet-domain linear mixed model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, TypeAlias

import mne
import numpy as np
from sklearn.base import clone

from ..core.checks import Array, warn
from ..core.docs import fill_doc
from ..core.linalg import along_time, class_means
from ..core.priors import (
    PRIORS,
    Priors,
    in_class_order,
    priors_text,
    reordered,
    resolve_priors,
)
from ..core.runner import ModelTags
from ..core.trials import Trials, channel_types, load
from ..core.types import Label, PerEpoch, TrialData
from ..decoding.shared_folds import MAX_LABELLINGS
from ..exceptions import ValidityWarning
from ..results.codec import storable
from . import features, model
from .basis import Boundary, wavelet_basis
from .checks import LABEL_OPTIONS, ModelChecks
from .runner import LMMFolds
from .text import features_text

Gamma: TypeAlias = (
    Mapping[Label, mne.Evoked | Array] | Sequence[mne.Evoked | Array] | Array | None
)

OPTIONS = (
    features.OPTIONS
    + PRIORS.lstrip()
    + """gamma : None | dict | array-like
    The waveform whose amplitude varies from trial to trial. None is each class's
    mean. Otherwise one per class, in order or as a dict: an Evoked or a
    (channels, times) array over the analysed channels and times, or a vector of
    features. It must not be derived from test trials.
"""
)


@storable("LMMClassifier")
@fill_doc(OPTIONS)
class LMMClassifier(ModelChecks):
    """A quadratic classifier that models each trial's amplitude as a random effect.

    The method of :footcite:t:`Spinnato2015`. With only the class means and two
    variances to estimate, it is made for a class with few trials.

    Parameters
    ----------
    %(wavelet fmax boundary filter_share whiten priors gamma info)s

    Attributes
    ----------
    classes_, priors_ : numpy.ndarray
        The classes and their prior probabilities.
    features_ : WaveletFisherFeatures
        The fitted preprocessing, with its filters, patterns and scree plot.
    n_coefs_, n_filters_ : int
        The paper's K and J.
    means_, gamma_ : numpy.ndarray
        Each class's mean and random-effect vector, as (classes, features).
    tau2_, sigma2_ : float
        REML estimates of the variance of the amplitude, which may be 0, and of the
        residual.

    References
    ----------
    .. footbibliography::
    """

    #: For pickles of earlier releases, which lack it and always dropped the boundary.
    boundary: Boundary = "drop"

    _saved: ClassVar[tuple[str, ...]] = (
        "wavelet",
        "fmax",
        "boundary",
        "filter_share",
        "whiten",
        "priors",
        "gamma",
        "priors_",
        "features_",
        "n_coefs_",
        "n_filters_",
        "means_",
        "gamma_",
        "tau2_",
        "sigma2_",
        "_positive",
    )

    def __init__(
        self,
        *,
        wavelet: str = "db3",
        fmax: float = 16.0,
        boundary: Boundary = "auto",
        filter_share: float | None = None,
        whiten: bool = False,
        priors: Priors = "empirical",
        gamma: Gamma = None,
        info: mne.Info | None = None,
    ) -> None:
        self.wavelet = wavelet
        self.fmax = fmax
        self.boundary = boundary
        self.filter_share = filter_share
        self.whiten = whiten
        self.priors = priors
        self.gamma = gamma
        self.info = info

    def _fit(self, data: Array, y: Array) -> None:
        priors = in_class_order(self.priors, self.classes_, "priors")
        self.priors_ = resolve_priors(priors, y)
        self._positive = len(self.classes_) - 1  # maps show this class minus the rest
        self.features_ = self._preprocessing()
        self.features_._share_layout(self)
        self.features_._fit(data, y)
        self.n_coefs_ = self.features_.n_coefs_
        self.n_filters_ = self.features_.n_filters_
        values = self.features_._transform(data)
        self.means_ = class_means(values, y)
        self.gamma_ = self.means_ if self.gamma is None else self._gamma_features()
        self.tau2_, self.sigma2_ = model.reml(values - self.means_[y], y, self.gamma_)

    def _preprocessing(self) -> features.WaveletFisherFeatures:
        return features.WaveletFisherFeatures(
            wavelet=self.wavelet,
            fmax=self.fmax,
            boundary=self.boundary,
            filter_share=self.filter_share,
            whiten=self.whiten,
        )

    def _gamma_as_array(self, classes: Array, info: mne.Info) -> Array:
        waveforms = [
            wave.get_data(info["ch_names"]) if isinstance(wave, mne.Evoked) else wave
            for wave in in_class_order(self.gamma, classes, "gamma")
        ]
        return np.array(waveforms, dtype=float)

    def _gamma_features(self) -> Array:
        gamma = self._gamma_as_array(self.classes_, self.info_)
        shape = (len(self.classes_), self.info_["nchan"], len(self.times_))
        has_known_shape = gamma.shape in (shape, self.means_.shape)
        if not (has_known_shape and np.isfinite(gamma).all()):
            raise ValueError(
                f"gamma must be finite and shaped {shape} (classes, channels, times) "
                f"or {self.means_.shape} (classes, features), got {gamma.shape}."
            )
        return self.features_._transform(gamma) if gamma.ndim == 3 else gamma

    def _score_classes(self, data: Array) -> Array:
        residuals = self.features_._transform(data)[:, None] - self.means_
        g = model.discriminants(
            np.vecdot(residuals, residuals),
            np.vecdot(residuals, self.gamma_),
            np.vecdot(self.gamma_, self.gamma_),
            self.tau2_,
            self.sigma2_,
        )
        return np.log(self.priors_) - g / 2

    @property
    def _tags(self) -> ModelTags:
        """The model counts as linear unless the user gives a ``gamma``.

        By default, the classes' covariances differ only as far as their means do, so it
        cannot tell classes apart by their spread alone.
        """
        gamma = self.gamma if np.iterable(self.gamma) else []
        waveforms = gamma.values() if isinstance(gamma, Mapping) else gamma
        is_features = any(np.ndim(getattr(g, "data", g)) == 1 for g in waveforms)
        can_share_folds = type(self) is LMMClassifier and not is_features
        max_labellings = MAX_LABELLINGS if can_share_folds else 1
        return ModelTags(linear=self.gamma is None, max_labellings=max_labellings)

    def _runner(self, trials: Trials) -> LMMFolds | None:
        """Give a faster equivalent of refitting, if there is one."""
        if type(self) is not LMMClassifier:
            return None
        basis, scales = wavelet_basis(
            self.wavelet,
            trials.info["sfreq"],
            len(trials.times),
            self.fmax,
            self.boundary,
        )
        gamma = None
        if self.gamma is not None:
            if not np.iterable(self.gamma):
                raise ValueError("gamma must hold one waveform for each class.")
            gamma = self._gamma_as_array(np.arange(len(self.gamma)), trials.info)
            if gamma.shape[1:] != trials.data.shape[1:] or not np.isfinite(gamma).all():
                return None
        return LMMFolds(
            along_time(trials.data, basis.T),
            scales,
            channel_types(trials.info),
            share=self._preprocessing()._filter_share(),
            whiten=self.whiten,
            priors=self.priors,
            gamma=None if gamma is None else gamma @ basis.T,
            refit=partial(_refit, clone(self), trials),
        )

    def _model_text(self) -> str:
        return self._description(
            0, sum(self._counts.values()) if self._counts else np.inf
        )

    def _description(self, fewest: float, most: float) -> str:
        """Describe the model, for training sets of ``fewest`` to ``most`` trials."""
        waveform = "the class mean"
        if self.gamma is not None:
            waveform = "a given waveform per class"
        if self.priors is None or isinstance(self.priors, str):
            priors = "the classes' shares of the training trials as priors"
            priors = "equal priors" if self.priors == "uniform" else priors
        else:
            priors = priors_text(self.priors, self.classes_, self.priors_)
        return (
            "a wavelet-domain linear mixed model (Spinnato et al., 2015, J Neural Eng "
            f"12:036013). {features_text(self.features_, fewest, most)} The model let "
            f"the amplitude of {waveform} vary over trials, and used {priors}"
        )

    def _reorder(self, order: Array) -> None:
        self.means_, self.gamma_ = self.means_[order], self.gamma_[order]
        self.priors_, self.priors = self.priors_[order], reordered(self.priors, order)
        self.gamma = reordered(self.gamma, order)
        self._positive = order.tolist().index(self._positive)

    def _from_format1(self, fields: dict[str, Any]) -> dict[str, Any]:
        return {"_positive": len(fields["classes_"]) - 1} | fields

    def _from_format3(self, fields: dict[str, object]) -> dict[str, object]:
        return {"boundary": "drop"} | fields

    def _data_and_classes(
        self, X: TrialData, y: PerEpoch, for_comparison: bool = False
    ) -> tuple[Array, Array]:
        X = load(X) if isinstance(X, mne.BaseEpochs) else X
        data = self._read(X)
        codes = self._true_classes(X, y, len(data))
        is_unknown = codes < 0
        if is_unknown.any():
            if for_comparison or isinstance(X, mne.BaseEpochs):
                harm = ", which biases this comparison" if for_comparison else ""
                warn(
                    f"The classes of {is_unknown.sum()} trials are unknown, so "
                    f"their predicted classes are used{harm}. Pass y, with values from "
                    f"{self.classes_.tolist()}.",
                    ValidityWarning,
                )
            codes[is_unknown] = self._score_classes(data[is_unknown]).argmax(axis=1)
        return data, codes

    def _amplitudes(self, data: Array, y: Array) -> Array:
        residuals = self.features_._transform(data) - self.means_[y]
        return model.random_effects(residuals, self.gamma_[y], self.tau2_, self.sigma2_)

    def _trial_columns(self, data: Array, y: Array) -> dict[str, Array]:
        return {"amplitude": self._amplitudes(data, y)}

    @fill_doc(LABEL_OPTIONS)
    def amplitudes(self, X: TrialData, y: PerEpoch = None) -> Array:
        """Estimate each trial's random effect b (Eq. 16).

        Parameters
        ----------
        %(X y)s

        Returns
        -------
        numpy.ndarray
            One value per trial. With the default ``gamma``, the trial's response is
            ``1 + b`` times its class mean.
        """
        return self._amplitudes(*self._data_and_classes(X, y))

    @fill_doc(LABEL_OPTIONS)
    def reconstruct(
        self, epochs: mne.BaseEpochs, y: PerEpoch = None
    ) -> mne.EpochsArray:
        """Estimate each trial's signal of interest (Eq. 17).

        The result is built from the labels: decoding it would be circular.

        Parameters
        ----------
        %(epochs y)s

        Returns
        -------
        mne.Epochs
            The adjusted single trials on the model's channels and times, in the input's
            units.
        """
        epochs = load(epochs)
        data, y = self._data_and_classes(epochs, y)
        amplitudes = self._amplitudes(data, y)
        adjusted = self.means_[y] + amplitudes[:, None] * self.gamma_[y]
        on_sensors = self.features_.inverse_transform(adjusted)
        return self._epochs(on_sensors, epochs, is_field=True)

    def get_patterns(self) -> dict[Label, mne.Evoked]:
        """Give each class's mean as the model sees it, on the sensors.

        Returns
        -------
        dict
            From class to Evoked, in the input's units.
        """
        self._check_fitted()
        return self._per_class(self.features_.inverse_transform(self.means_))

    def get_signatures(self) -> dict[Label, mne.Evoked]:
        """Give each class's spatial signature of every wavelet coefficient.

        Returns
        -------
        dict
            From class to Evoked; coefficient number i, from 0, stands at time i.
        """
        self._check_fitted()
        coefs = self.features_._sensor_coefs(self.means_)
        return self._per_class(coefs, np.arange(self.n_coefs_))

    def _contrast_map(self) -> mne.Evoked:
        waves = self.features_.inverse_transform(self.means_)
        rest = np.delete(waves, self._positive, axis=0).mean(axis=0)
        return self._contrast(waves[self._positive] - rest, self._positive)


def _refit(
    estimator: LMMClassifier, trials: Trials, y: Array, train: Array, test: Array
) -> Array:
    return clone(estimator).fit(trials[train], y)._log_scores(trials[test])
