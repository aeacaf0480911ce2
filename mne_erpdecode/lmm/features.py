"""The paper's preprocessing as a transformer."""

from __future__ import annotations

from typing import ClassVar, Literal, TypeAlias, get_args

import mne
import numpy as np
from matplotlib.figure import Figure
from sklearn.base import TransformerMixin

from ..core import linalg
from ..core.checks import Array, check_fraction, check_option, check_size
from ..core.docs import fill_doc
from ..core.estimator import TrialEstimator
from ..core.meaning import Meaning
from ..core.trials import type_scales
from ..core.types import TrialData
from ..results.codec import storable
from ..viz.canvas import Panels
from .basis import Boundary, drops_boundary, wavelet_basis
from .boundary import warn_if_effect_is_dropped
from .figures import plot_scree
from .ridge import max_weights, ridge_for

Coefficients: TypeAlias = Literal["all", "scaling", "wavelet"]

OPTIONS = """
wavelet : str
    An orthogonal wavelet of PyWavelets. ``"db3"`` is the paper's 6-tap filter.
fmax : float
    Scales above about this frequency in Hz are dropped. Arrays without ``info``
    are taken to be sampled at 256 Hz.
boundary : str
    ``"keep"`` covers the whole window. ``"drop"`` leaves out the coefficients at its
    ends, as the paper does, and can miss an effect in the first or last 0.1 s.
    ``"auto"`` drops them only in the paper's own setting: 0.8 s at 256 Hz, with the
    default ``wavelet`` and ``fmax``.
filter_share : None | float
    Spatial filters are kept up to this share of the sum of the eigenvalues. None
    is the paper's 0.7, or 0.9 with ``whiten``.
whiten : bool
    Not in the paper. Whether to whiten the features with their shrunk
    within-class covariance, which makes the model's white residuals more nearly
    true.
"""


@storable("WaveletFisherFeatures")
@fill_doc(OPTIONS)
class WaveletFisherFeatures(TransformerMixin, TrialEstimator):
    """Slow wavelet coefficients of the most discriminant spatial filters.

    The preprocessing of :footcite:t:`Spinnato2015`, to put before any classifier in
    a pipeline. With too few trials for the channels, the filters are regularised.

    Parameters
    ----------
    %(wavelet fmax boundary filter_share whiten info)s

    Attributes
    ----------
    n_coefs_, n_filters_ : int
        The paper's K and J. There are J x K features, filter by filter.
    eigenvalues_ : numpy.ndarray
        The discriminative power of every possible filter, in falling order.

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
        "eigenvalues_",
        "n_coefs_",
        "n_filters_",
        "_filters",
        "_patterns",
        "_basis",
        "_spread",
        "_whitener",
    )

    def __init__(
        self,
        *,
        wavelet: str = "db3",
        fmax: float = 16.0,
        boundary: Boundary = "auto",
        filter_share: float | None = None,
        whiten: bool = False,
        info: mne.Info | None = None,
    ) -> None:
        self.wavelet = wavelet
        self.fmax = fmax
        self.boundary = boundary
        self.filter_share = filter_share
        self.whiten = whiten
        self.info = info

    def _from_format3(self, fields: dict[str, object]) -> dict[str, object]:
        return {"boundary": "drop"} | fields

    def _filter_share(self) -> float:
        if self.filter_share is None:
            return 0.9 if self.whiten else 0.7
        return check_fraction("filter_share", self.filter_share)

    def _wavelet_options(self) -> tuple[str, float, int, float]:
        return self.wavelet, self.info_["sfreq"], len(self.times_), self.fmax

    def _drops_boundary(self) -> bool:
        return drops_boundary(*self._wavelet_options(), self.boundary)

    def _fit(self, data: Array, y: Array) -> None:
        share = self._filter_share()
        basis, scales = wavelet_basis(*self._wavelet_options(), self.boundary)
        if self.boundary == "auto" and self._drops_boundary():
            whole, _ = wavelet_basis(*self._wavelet_options(), "keep")
            warn_if_effect_is_dropped(data, y, basis, whole)
        coefs = linalg.along_time(data, basis.T)
        units = type_scales(coefs, self._types)[:, None]
        coefs /= units
        power = ((coefs - linalg.class_means(coefs, y)[y]) ** 2).mean(axis=(0, 1))
        spread = np.sqrt([power[scales == scale].mean() or 1 for scale in scales])
        coefs /= spread
        ridge, weight_limit = 0.0, max_weights(len(y), y.max() + 1, len(basis))
        if coefs.shape[1] > weight_limit:
            total = linalg.row_covariance(coefs - coefs.mean(axis=0))
            ridge = float(ridge_for(linalg.principal_axes(total)[0], weight_limit))
        self.eigenvalues_, filters, patterns = linalg.fisher_filters(coefs, y, ridge)
        self.n_coefs_ = len(basis)
        self.n_filters_ = n = linalg.n_leading(self.eigenvalues_, share)
        self._filters, self._patterns = filters[:, :n] / units, patterns[:, :n] * units
        self._basis, self._spread = basis, spread
        self._whitener = None
        if self.whiten:
            size = n * self.n_coefs_
            check_size(4 * size**2, "Whitening", "Lower filter_share or fmax.")
            features = (filters[:, :n].T @ coefs).reshape(len(y), size)
            residuals = features - linalg.class_means(features, y)[y]
            self._whitener = linalg.inverse_root(linalg.shrunk_covariance(residuals))

    def _transform(self, data: Array) -> Array:
        coefs = self._filters.T @ linalg.along_time(data, self._basis.T) / self._spread
        features = coefs.reshape(len(data), -1)
        return features if self._whitener is None else features @ self._whitener

    def _sensor_coefs(self, features: Array) -> Array:
        """Project features back to (trials, channels, coefficients)."""
        if self._whitener is not None:
            features = np.linalg.solve(self._whitener, features.T).T
        coefs = features.reshape(len(features), self.n_filters_, -1) * self._spread
        return self._patterns @ coefs

    def _rebuilt(self, data: Array, coefficients: Coefficients) -> Array:
        """Rebuild (..., times) data from some of its kept coefficients."""
        check_option("coefficients", coefficients, get_args(Coefficients))
        basis, scales = wavelet_basis(*self._wavelet_options(), self.boundary)
        if coefficients != "all":
            basis = basis[(scales == 0) == (coefficients == "scaling")]
        return data @ basis.T @ basis

    @fill_doc()
    def transform(self, X: TrialData) -> Array:
        """Compute the features.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        numpy.ndarray
            Shaped (trials, features).
        """
        return self._transform(self._read(X))

    def inverse_transform(self, X: Array) -> Array:
        """Project features back to the sensors and to time, in the input's units.

        Parameters
        ----------
        X : numpy.ndarray
            Shaped (trials, features).

        Returns
        -------
        numpy.ndarray
            Shaped (trials, channels, times).
        """
        self._check_fitted()
        return self._sensor_coefs(np.asarray(X)) @ self._basis

    def get_filters(self) -> mne.Evoked:
        """Give the kept spatial filters.

        Returns
        -------
        mne.Evoked
            Filter number i, from 0, stands at time i.
        """
        self._check_fitted()
        return self._evoked(
            self._filters, Meaning("Filters"), np.arange(self.n_filters_)
        )

    def get_patterns(self) -> mne.Evoked:
        """Give the scalp field that each kept filter picks up.

        Returns
        -------
        mne.Evoked
            Pattern number i, from 0, stands at time i.
        """
        self._check_fitted()
        return self._evoked(self._patterns, "Patterns", np.arange(self.n_filters_))

    @fill_doc()
    def plot(
        self, *, ch_type: str | None = None, axes: Panels = None, show: bool = True
    ) -> Figure:
        """Plot the eigenvalues, and with a montage the first filters and patterns.

        Parameters
        ----------
        %(ch_type axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        self._check_fitted()
        return plot_scree(
            self.eigenvalues_, self._filters, self._patterns, self.info_, ch_type, axes
        ).finish(show)
