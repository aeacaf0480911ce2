"""The paper's comparator: decoding from single-trial peaks."""

from __future__ import annotations

from typing import Any, ClassVar, Literal

import mne
import numpy as np
import pywt
from scipy import signal

from ..core.checks import Array, check_option
from ..core.docs import fill_doc
from ..core.estimator import TrialClassifier
from ..core.trials import load, time_slice
from ..core.wavelets import auto_levels
from ..results.codec import storable
from . import bayes
from .information import class_moments

_SPLINE = pywt.Wavelet("bior3.3")  # quadratic B-splines, shaped much like ERP waves


@storable("PeakClassifier")
@fill_doc()
class PeakClassifier(TrialClassifier):
    """Naive Bayes on each channel's single-trial peak amplitude.

    The classical analysis that :footcite:t:`LopesDosSantos2018` compare with. It is
    meant for one or a few channels chosen beforehand. A peak is the largest value in
    the window, even at its edge.

    Parameters
    ----------
    window : None | tuple
        Start and end, in seconds, of the search for the peak. None is the whole epoch.
    polarity : str
        ``"positive"``, ``"negative"``, or ``"auto"`` for the sign of each channel's
        largest deflection in the training average.
    latency : bool
        Whether the peak's latency is a feature too.
    denoise : bool
        Whether to rebuild each trial from only those wavelet coefficients that stand
        out of the noise in some class's training average.
    detrend : bool
        Whether first to subtract from each trial its own straight line, fitted to the
        whole epoch, as the paper does for its oddball recordings.
    %(info)s

    Attributes
    ----------
    classes_ : numpy.ndarray
        The classes.
    polarity_ : numpy.ndarray
        +1 or -1 per channel.

    References
    ----------
    .. footbibliography::
    """

    _saved: ClassVar[tuple[str, ...]] = (
        "window",
        "polarity",
        "latency",
        "denoise",
        "detrend",
        "_window",
        "polarity_",
        "_keep",
        "_means",
        "_precision",
    )

    def __init__(
        self,
        *,
        window: tuple[float | None, float | None] | None = None,
        polarity: Literal["auto", "positive", "negative"] = "auto",
        latency: bool = False,
        denoise: bool = True,
        detrend: bool = False,
        info: mne.Info | None = None,
    ) -> None:
        self.window = window
        self.polarity = polarity
        self.latency = latency
        self.denoise = denoise
        self.detrend = detrend
        self.info = info

    def _from_format1(self, fields: dict[str, Any]) -> dict[str, Any]:
        return {"detrend": False} | fields

    def _model_text(self) -> str:
        steps = {"detrended": self.detrend, "denoised": self.denoise}
        cleaning = ", ".join(name for name, is_used in steps.items() if is_used)
        trials = f" in {cleaning} trials" if cleaning else ""
        feature = "amplitude and latency" if self.latency else "amplitude"
        start, stop = self.times_[slice(*self._window)][[0, -1]]
        sign = "" if self.polarity == "auto" else f"{self.polarity} "
        text = (
            f"naive Bayes on each channel's {sign}peak {feature} between {start:.3g} "
            f"and {stop:.3g} s{trials}"
        )
        if self.polarity == "auto":
            text += (
                ". A peak had the sign of that channel's largest deflection in the "
                "training average"
            )
        if self.denoise:
            text += (
                ". Denoising kept the B-spline wavelet coefficients that exceeded the "
                "universal threshold in some class's training average, or the coarsest "
                "scale at a channel where none did"
            )
        return text

    def _detrended(self, data: Array) -> Array:
        if not self.detrend:
            return data
        # Measuring from the first sample keeps a flat channel exactly flat.
        return signal.detrend(data - data[..., :1], overwrite_data=True)

    def _decompose(self, data: Array) -> list[Array]:
        scales = [np.array(data)]
        for _ in range(auto_levels(self.info_["sfreq"], data.shape[2])):
            scales[:1] = pywt.dwt(scales[0], _SPLINE)
        return scales

    def _fit(self, data: Array, y: Array) -> None:
        check_option("polarity", self.polarity, ("auto", "positive", "negative"))
        window = time_slice(self.times_, *(self.window or (None, None)), "window")
        self._window = int(window.start), int(window.stop)
        data = self._detrended(data)
        average = data[:, :, window].mean(axis=0)
        is_positive = average.max(axis=1) >= -average.min(axis=1)
        if self.polarity != "auto":
            is_positive[:] = self.polarity == "positive"
        self.polarity_ = np.where(is_positive, 1, -1)
        self._keep = self._clear_coefs(data, y) if self.denoise else []
        means, variances = class_moments(self._peaks(data), y)
        self._means, counts = means[:, None], np.bincount(y)[:, None, None]
        self._precision = bayes.precisions(
            self._means, variances[:, None], counts, "pooled"
        )

    def _clear_coefs(self, data: Array, y: Array) -> list[Array]:
        """Mark, at each scale, the coefficients that stand out in some class's ERP."""
        masks, counts = [], np.bincount(y)[:, None]
        for coefs in self._decompose(data):
            means, variances = class_moments(coefs.reshape(len(y), -1), y)
            # Donoho's universal threshold, on the standard error of the average.
            threshold = 2 * np.log(data.shape[2]) * variances / (counts - 1)
            masks.append((means**2 > threshold).any(axis=0).reshape(coefs.shape[1:]))
        # A channel without any clear wave keeps its slow trend.
        masks[0][~np.hstack(masks).any(axis=1)] = True
        return masks

    def _denoised(self, data: Array) -> Array:
        kept = [coefs * keep for coefs, keep in zip(self._decompose(data), self._keep)]
        return pywt.waverec(kept, _SPLINE)[..., : data.shape[2]]

    def _peaks(self, data: Array) -> Array:
        if self.denoise:
            data = self._denoised(data)
        waves = data[:, :, slice(*self._window)] * self.polarity_[:, None]
        amplitudes = waves.max(axis=2)
        if self.latency:
            return np.hstack([amplitudes, waves.argmax(axis=2)])
        return amplitudes

    def _reorder(self, order: Array) -> None:
        self._means, self._precision = self._means[order], self._precision[order]

    def _score_classes(self, data: Array) -> Array:
        peaks = self._peaks(self._detrended(data))
        return bayes.class_scores(peaks, self._means, self._precision)

    @fill_doc()
    def reconstruct(self, epochs: mne.BaseEpochs) -> mne.EpochsArray:
        """Give the denoised single trials in which the peaks are measured.

        All trials are treated alike, whatever their class. But the training labels
        chose the coefficients, so test or decode the classes only in other trials.

        Parameters
        ----------
        %(epochs)s

        Returns
        -------
        mne.Epochs
            The trials on the channels and times of training, in the input's units and
            with its events and metadata. With ``detrend`` they are detrended too. They
            have no projectors, as each channel is denoised on its own.
        """
        if not self.denoise:
            raise ValueError(
                "This classifier does not denoise. Fit one with denoise=True."
            )
        epochs = load(epochs)
        data = self._denoised(self._detrended(self._read(epochs)))
        kept = {"selection": epochs.selection, "drop_log": epochs.drop_log}
        return self._epochs(data, epochs, is_field=False, **kept)
