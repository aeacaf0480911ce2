"""The Wavelet-Information classifier."""

from __future__ import annotations

from typing import ClassVar, Literal, TypeAlias

import mne
import numpy as np

from ..core import linalg
from ..core.checks import Array, Seed, check_int, check_option, resolve_seed
from ..core.docs import fill_doc
from ..core.estimator import TrialClassifier
from ..core.runner import ModelTags
from ..core.trials import type_scales
from ..core.wavelets import auto_levels
from ..results.codec import storable
from . import bayes
from .information import (
    analytic_information,
    class_moments,
    merit,
    resampled_information,
)
from .transform import Decomposition

Count: TypeAlias = int | Literal["auto"]
Information: TypeAlias = Literal["analytic", "resample"]
Variance: TypeAlias = Literal["pooled", "class"]
SpatialFilter: TypeAlias = Literal["whiten", "fisher"] | None

OPTIONS = """
wavelet : str
    An orthogonal wavelet of PyWavelets.
n_levels : int | str
    Depth of the decomposition. ``"auto"`` keeps the approximation near 0-4 Hz,
    which is 5 levels at 256 Hz or for arrays without ``info``.
n_coefs : int | str
    How many coefficients to keep, across all channels. ``"auto"`` adds them in
    rank order, up to 100, until their joint information saturates.
information : str
    ``"resample"`` draws sub-ensemble averages as the paper does. ``"analytic"``
    computes what that gives on average, without random draws and far faster.
variance : str
    ``"pooled"`` for one variance per coefficient, ``"class"`` for one per class.
spatial_filter : None | str
    Not in the paper. ``"whiten"`` first decorrelates the channels; ``"fisher"``
    projects them on the most discriminant spatial filters.
n_subaverages : int
    Number of sub-ensemble averages per class.
subaverage_size : int
    Trials in each, drawn with replacement.
n_bins : int
    Number of equal bins for the mutual information.
"""

_MAX_AUTO_COEFS = 100


@storable("WIClassifier")
@fill_doc(OPTIONS)
class WIClassifier(TrialClassifier):
    """Naive Bayes on the wavelet coefficients that carry the most information.

    The method of :footcite:t:`LopesDosSantos2018`.

    Parameters
    ----------
    %(wavelet n_levels n_coefs information variance spatial_filter)s
    %(n_subaverages subaverage_size n_bins info random_state)s

    Attributes
    ----------
    classes_ : numpy.ndarray
        The classes.
    n_levels_, n_coefs_ : int
        The depth and the number of coefficients in use.
    information_ : numpy.ndarray
        Bits per coefficient, as (channels, coefficients) from the approximation to
        the finest detail. With a spatial filter, rows are its components.
    selected_ : numpy.ndarray
        The kept coefficients, best first, as indices into ``information_.ravel()``.

    References
    ----------
    .. footbibliography::
    """

    _saved: ClassVar[tuple[str, ...]] = (
        "wavelet",
        "n_levels",
        "n_coefs",
        "information",
        "variance",
        "spatial_filter",
        "n_subaverages",
        "subaverage_size",
        "n_bins",
        "random_state",
        "n_levels_",
        "_filters",
        "_sensor_share",
        "n_coefs_",
        "information_",
        "selected_",
        "_means",
        "_precision",
    )

    def __init__(
        self,
        *,
        wavelet: str = "haar",
        n_levels: Count = "auto",
        n_coefs: Count = 25,
        information: Information = "analytic",
        variance: Variance = "pooled",
        spatial_filter: SpatialFilter = None,
        n_subaverages: int = 200,
        subaverage_size: int = 30,
        n_bins: int = 4,
        info: mne.Info | None = None,
        random_state: Seed = None,
    ) -> None:
        self.wavelet = wavelet
        self.n_levels = n_levels
        self.n_coefs = n_coefs
        self.information = information
        self.variance = variance
        self.spatial_filter = spatial_filter
        self.n_subaverages = n_subaverages
        self.subaverage_size = subaverage_size
        self.n_bins = n_bins
        self.info = info
        self.random_state = random_state

    @property
    def _tags(self) -> ModelTags:
        return ModelTags(linear=self.variance == "pooled", ignores_class_priors=True)

    @property
    def _averaging(self) -> tuple[int, int, int]:
        return self.n_subaverages, self.subaverage_size, self.n_bins

    def _decomposition(self, sfreq: float, n_times: int) -> Decomposition:
        """Check the options, and give the decomposition for epochs of this length."""
        check_option("information", self.information, ("analytic", "resample"))
        check_option("variance", self.variance, bayes.VARIANCES)
        check_option("spatial_filter", self.spatial_filter, (None, "whiten", "fisher"))
        check_int("n_subaverages", self.n_subaverages, 2)
        check_int("subaverage_size", self.subaverage_size)
        check_int("n_bins", self.n_bins, 2)
        if self.n_coefs != "auto":
            check_int("n_coefs, unless 'auto',", self.n_coefs)
        if self.n_levels == "auto":
            return Decomposition(self.wavelet, auto_levels(sfreq, n_times), n_times)
        n_levels = check_int("n_levels, unless 'auto',", self.n_levels)
        if 2 ** (n_levels - 1) >= n_times:
            raise ValueError(
                f"n_levels={n_levels} is too deep for {n_times} samples. Lower it, or "
                "use 'auto'."
            )
        return Decomposition(self.wavelet, n_levels, n_times)

    def _fit(self, data: Array, y: Array) -> None:
        decomposition = self._decomposition(self.info_["sfreq"], data.shape[2])
        self.n_levels_ = decomposition.n_levels
        self._fit_coefs(decomposition(data), y, self._types)

    def _fit_coefs(self, coefs: Array, y: Array, types: Array) -> None:
        self._filters, self._sensor_share = None, None
        if self.spatial_filter is not None:
            self._filters, self._sensor_share = _spatial_filters(
                self.spatial_filter, coefs, y, types
            )
        features = self._features(coefs)
        means, variances = class_moments(features, y)
        if self.information == "analytic":
            bits = analytic_information(means, variances, *self._averaging)
        else:
            seed = resolve_seed(self.random_state)
            bits = resampled_information(features, y, *self._averaging, seed)
        n_best = _MAX_AUTO_COEFS if self.n_coefs == "auto" else int(self.n_coefs)
        best = np.argsort(-merit(bits, means, variances), kind="stable")[:n_best]
        means, counts = means[:, None, best], np.bincount(y)[:, None, None]
        precision = bayes.precisions(
            means, variances[:, None, best], counts, self.variance
        )
        self.n_coefs_ = len(best)
        if self.n_coefs == "auto":
            terms = bayes.log_likelihoods(features[:, best], means, precision)
            self.n_coefs_ = bayes.saturation_point(terms, y)
        self.information_ = bits.reshape(-1, coefs.shape[2])
        self.selected_ = best[: self.n_coefs_]
        self._means = means[..., : self.n_coefs_]
        self._precision = precision[..., : self.n_coefs_]

    def _features(self, coefs: Array) -> Array:
        if self._filters is not None:
            coefs = self._filters @ coefs
        return coefs.reshape(len(coefs), -1)

    def _score_coefs(self, coefs: Array) -> Array:
        values = self._features(coefs)[:, self.selected_]
        return bayes.class_scores(values, self._means, self._precision)

    def _model_text(self) -> str:
        name = "Haar" if self.wavelet == "haar" else self.wavelet
        features = f"the coefficients of a {self.n_levels_}-level {name} wavelet"
        variance = "a pooled variance"
        if self.variance == "class":
            variance = "a variance for each class"
        sentences = [
            "the Wavelet-Information method (Lopes-dos-Santos et al., 2018, J Neurosci "
            f"Methods 296:12): naive Bayes, with {variance}, on {features} "
            "decomposition"
        ]
        if self.spatial_filter and self.info_["nchan"] > 1:
            step = "spatially whitened"
            if self.spatial_filter == "fisher":
                step = "projected on Fisher's most discriminant spatial filters"
            sentences.append(f"In each training set, the channels were first {step}")
        return ". ".join([*sentences, *self._selection_sentences()])

    def _selection_sentences(self) -> list[str]:
        if self.n_coefs == "auto":
            kept = (
                "coefficients were added in order of their mutual information with the "
                "class until their joint information saturated"
            )
        elif int(self.n_coefs) >= self.information_.size:
            return ["All coefficients were used, without selection"]
        elif self.n_coefs == 1:
            kept = "the coefficient with most information about the class was selected"
        else:
            kept = (
                f"the {self.n_coefs} coefficients with most information about the "
                "class were selected"
            )
        samples = f"{self.n_subaverages} averages of {self.subaverage_size} trials"
        if self.subaverage_size == 1:
            samples = f"{self.n_subaverages} single trials"
        how = f"estimated from {samples} per class, drawn with replacement"
        if self.information == "analytic":
            how = f"computed as its expected value for {samples} per class, taken to "
            how += "be Gaussian"
        return [
            f"In each training set, {kept}",
            f"Mutual information, with {self.n_bins} bins, was {how}",
        ]

    def _reorder(self, order: Array) -> None:
        self._means, self._precision = self._means[order], self._precision[order]

    def _score_classes(self, data: Array) -> Array:
        decomposition = Decomposition(self.wavelet, self.n_levels_, data.shape[2])
        return self._score_coefs(decomposition(data))


def _spatial_filters(
    kind: str, coefs: Array, y: Array, types: Array
) -> tuple[Array, Array]:
    """Give (components, channels) filters, and each pattern's share per sensor."""
    scales = type_scales(coefs, types)
    coefs = coefs / scales[:, None]
    if kind == "fisher":
        power, filters, patterns = linalg.fisher_filters(coefs, y)
        n_filters = linalg.n_leading(power, 0.9)
        filters, patterns = filters[:, :n_filters], patterns[:, :n_filters]
    else:
        coefs -= linalg.class_means(coefs, y)[y]
        values, vectors = linalg.principal_axes(linalg.row_covariance(coefs))
        # Of all whitenings, the symmetric one stays closest to the sensors.
        filters = vectors * values**-0.5 @ vectors.T
        patterns = vectors * values**0.5 @ vectors.T
        has_signal = np.diag(patterns) > 1e-8 * patterns.max()
        filters, patterns = filters[:, has_signal], patterns[:, has_signal]
    return filters.T / scales, patterns**2 / (patterns**2).sum(axis=0)
