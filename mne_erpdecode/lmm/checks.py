"""Tests and figures of whether a fitted mixed model suits its trials."""

from __future__ import annotations

from typing import get_args

import mne
import numpy as np
from matplotlib.figure import Figure

from ..core.checks import Array, Seed, check_int, check_option, check_size, resolve_seed
from ..core.docs import fill_doc
from ..core.estimator import TrialClassifier
from ..core.labels import Labels
from ..core.types import ExchangeName, Label, PerEpoch, TrialData
from ..resampling.relabelling import exchange_for
from ..stats.box_m import BoxM, box_m
from ..viz.canvas import Panels
from .features import Coefficients, WaveletFisherFeatures
from .figures import plot_averages, plot_covariances, plot_variability
from .random_effect import RandomEffectTest, random_effect_test

LABEL_OPTIONS = """
y : None | str | array-like
    Each trial's class, or a metadata column. None finds the classes of Epochs as in
    training, by events, tags or metadata, or else takes the predicted classes.
exchange : str
    ``"free"`` shuffles the labels. ``"shift"`` shifts them circularly; use it if the
    classes come in blocks.
"""


class ModelChecks(TrialClassifier):
    """The part of :class:`LMMClassifier` that checks the model's assumptions."""

    features_: WaveletFisherFeatures
    n_coefs_: int
    n_filters_: int
    gamma_: Array
    tau2_: float
    sigma2_: float

    def _data_and_classes(
        self, X: TrialData, y: PerEpoch, for_comparison: bool = False
    ) -> tuple[Array, Array]:
        """Give the trials as in training, and their class indices."""
        raise NotImplementedError

    def _comparable_features(self, X: TrialData, y: PerEpoch) -> tuple[Array, Array]:
        """Give features and known classes, for a comparison of the classes' spread."""
        data, y = self._data_and_classes(X, y, for_comparison=True)
        counts = np.bincount(y, minlength=len(self.classes_))
        if counts.min() < 2:
            raise ValueError(
                "This needs at least 2 trials of each class, but there are "
                f"{dict(zip(self.classes_.tolist(), counts.tolist()))}. Add trials."
            )
        return self.features_._transform(data), y

    def _averages(self, X: TrialData, y: PerEpoch) -> dict[Label, mne.Evoked]:
        """Give the measured average of each class that has trials."""
        data, y = self._data_and_classes(X, y, for_comparison=True)
        return {
            name: self._evoked(data[y == k].mean(axis=0), str(name), nave=sum(y == k))
            for k, name in enumerate(self.classes_.tolist())
            if k in y
        }

    @fill_doc(LABEL_OPTIONS)
    def get_averages(
        self, X: TrialData, y: PerEpoch = None, *, coefficients: Coefficients = "all"
    ) -> dict[Label, mne.Evoked]:
        """Rebuild each class's average from its kept wavelet coefficients (Fig. 2).

        Unlike in :meth:`get_patterns`, no spatial filter is applied.

        Parameters
        ----------
        %(X y)s
        coefficients : str
            ``"scaling"`` gives the slow waveform, below about 4 Hz, and ``"wavelet"``
            the faster details. ``"all"`` is their sum.

        Returns
        -------
        dict
            From each class that has trials to an Evoked, in the input's units.
        """
        averages = self._averages(X, y)
        for evoked in averages.values():
            evoked.data = self.features_._rebuilt(evoked.data, coefficients)
        return averages

    @fill_doc(LABEL_OPTIONS)
    def plot_averages(
        self,
        X: TrialData,
        y: PerEpoch = None,
        *,
        channel: str | None = None,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot the measured averages beside those of :meth:`get_averages` (Fig. 2).

        Parameters
        ----------
        %(X y)s
        channel : None | str
            The channel's name. None takes the one where the classes differ most.
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        averages, names = self._averages(X, y), self.info_["ch_names"]
        check_option("channel", channel, [None, *names])
        waves = np.array([evoked.data for evoked in averages.values()])
        rebuilt = {k: self.features_._rebuilt(waves, k) for k in get_args(Coefficients)}
        if channel is None:
            sizes = np.array([self._sizes.get(kind) or 1 for kind in self._types])
            kept = rebuilt["all"] / sizes[:, None]
            strength = kept.var(axis=0) if len(kept) > 1 else kept[0] ** 2
            channel = names[strength.sum(axis=1).argmax()]
        return plot_averages(averages, rebuilt, names.index(channel), axes).finish(show)

    @fill_doc(LABEL_OPTIONS)
    def box_m(
        self,
        X: TrialData,
        y: PerEpoch = None,
        *,
        n_filters: int = 2,
        n_permutations: int = 999,
        exchange: ExchangeName = "free",
        random_state: Seed = None,
    ) -> BoxM:
        """Test whether the classes' features share one covariance (Box's M).

        Parameters
        ----------
        %(X y)s
        n_filters : int
            The test uses the features of this many leading filters. Each class needs
            more trials than there are such features.
        %(n_permutations exchange random_state)s

        Returns
        -------
        tuple
            The named fields ``statistic``, ``p_value`` (from permuting the residuals)
            and ``p_chi2`` (Box's approximation, too small unless the data are Gaussian
            and trials far outnumber features).
        """
        values, y = self._comparable_features(X, y)
        values = values[:, : check_int("n_filters", n_filters) * self.n_coefs_]
        labellings = _permuted_labels(X, y, n_permutations, exchange, random_state)
        return box_m(values, y, labellings)

    @fill_doc(LABEL_OPTIONS)
    def random_effect_test(
        self,
        X: TrialData,
        y: PerEpoch = None,
        *,
        n_permutations: int = 999,
        exchange: ExchangeName = "free",
        random_state: Seed = None,
    ) -> RandomEffectTest:
        """Test whether the random effect is needed, that is, whether tau² exceeds 0.

        Parameters
        ----------
        %(X y)s
        n_permutations : int
            Number of permutations of the residuals among the classes.
        %(exchange random_state)s

        Returns
        -------
        tuple
            The named fields ``statistic`` (the restricted likelihood ratio),
            ``p_value`` (from the permutations) and ``p_chi2`` (half the tail of
            chi-square with one degree of freedom; too small unless the residuals are
            white, which those of EEG are not).
        """
        values, y = self._comparable_features(X, y)
        labellings = _permuted_labels(X, y, n_permutations, exchange, random_state)
        return random_effect_test(values, y, self.gamma_, labellings)

    @fill_doc(LABEL_OPTIONS)
    def plot_covariances(
        self,
        X: TrialData,
        y: PerEpoch = None,
        *,
        n_filters: int = 2,
        random_state: Seed = 0,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot each class's covariance of the features (Fig. 5).

        Larger classes are sub-sampled, so that all matrices are equally noisy.

        Parameters
        ----------
        %(X y)s
        n_filters : int
            The features of this many leading filters are shown.
        %(random_state axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        values, y = self._comparable_features(X, y)
        values = values[:, : check_int("n_filters", n_filters) * self.n_coefs_]
        rng, n = np.random.default_rng(resolve_seed(random_state)), np.bincount(y).min()
        covariances = {
            name: np.atleast_2d(np.cov(rng.permutation(values[y == k])[:n].T))
            for k, name in enumerate(self.classes_.tolist())
        }
        return plot_covariances(covariances, self.n_coefs_, n, axes).finish(show)

    @fill_doc(LABEL_OPTIONS)
    def plot_variability(
        self,
        X: TrialData,
        y: PerEpoch = None,
        *,
        component: int = 0,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot each coefficient's absolute mean and its SD over trials (Fig. 6).

        The default ``gamma`` assumes that the two rise together. The SD that the
        fitted model implies is drawn too.

        Parameters
        ----------
        %(X y)s
        component : int
            The spatial filter, counted from 0.
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        values, y = self._comparable_features(X, y)
        if check_int("component", component, 0) >= self.n_filters_:
            raise ValueError(
                f"component must be below the {self.n_filters_} filters that the model "
                f"keeps, got {component}."
            )
        columns = slice(component * self.n_coefs_, (component + 1) * self.n_coefs_)
        model_sds = np.sqrt(self.sigma2_ + self.tau2_ * self.gamma_[:, columns] ** 2)
        names = self.classes_.tolist()
        coefs = {name: values[y == k, columns] for k, name in enumerate(names)}
        return plot_variability(coefs, model_sds, component, axes).finish(show)


def _permuted_labels(
    X: TrialData, y: Array, n: int, exchange: ExchangeName, random_state: Seed
) -> Array:
    """Give (permutations, trials) class indices."""
    n, seed = check_int("n_permutations", n), resolve_seed(random_state)
    check_size(n * (4 + len(y) / 4), "The permutations", "Lower n_permutations.")
    labels = Labels(y.astype(np.int16), list(range(y.max() + 1)), np.arange(len(y)))
    if len(selection := getattr(X, "selection", ())) == len(y):
        labels.sequence = np.asarray(selection)
    permuter = exchange_for(labels, exchange)
    permuter.warn_of_limits()
    if exchange == "shift":
        return permuter.labellings(n, seed)
    return np.random.default_rng(seed).permuted(np.tile(labels.y, (n, 1)), axis=1)
