"""A discriminant that uses the space x time structure of trials."""

from typing import Any, ClassVar

import mne
import numpy as np

from ..core.checks import Array, check_positive
from ..core.docs import fill_doc
from ..core.estimator import TrialClassifier
from ..core.linalg import class_means
from ..core.maps import PATTERN
from ..core.priors import (
    PRIORS,
    Priors,
    in_class_order,
    priors_text,
    reordered,
    resolve_priors,
)
from ..core.trials import Trials, channel_types
from ..core.types import Label, Scoring
from ..results.codec import storable
from . import blocks
from .discriminant import Discriminant, log_likelihoods
from .matrix_normal import Whitening, adapt, contrasts, project
from .runner import KroneckerFolds


@storable("KroneckerLDA")
@fill_doc(PRIORS)
class KroneckerLDA(TrialClassifier):
    """Discriminant analysis with a noise covariance that factors into space and time.

    Channels and time are whitened separately and robustly, and the difference of the
    class means is denoised by singular-value shrinkage :footcite:p:`Gavish2017`.
    Probabilities and the threshold are calibrated out of fold. Use it through
    :func:`decode`, where permutations share each fold's whitening, or as any
    scikit-learn classifier.

    Parameters
    ----------
    bin_width : float
        Trials are averaged into overlapping bins this many seconds apart. Arrays
        without ``info`` are taken to be sampled at 256 Hz.
    adaptive : bool
        Whether each trial is also whitened with its own covariance, which tames
        artefacts and bursts of rhythm. False gives a strictly linear classifier.
    %(priors info)s

    Attributes
    ----------
    classes_, priors_ : numpy.ndarray
        The classes, and the prior probabilities that ``predict_proba`` assumes.

    References
    ----------
    .. footbibliography::
    """

    _saved: ClassVar[tuple[str, ...]] = (
        "bin_width",
        "adaptive",
        "priors",
        "priors_",
        "_spatial",
        "_temporal",
        "_centre",
        "_signal",
        "_filters",
        "_slope",
        "_midpoint",
        "_patterns",
        "_order",
    )

    def __init__(
        self,
        *,
        bin_width: float = 0.04,
        adaptive: bool = True,
        priors: Priors = "uniform",
        info: mne.Info | None = None,
    ) -> None:
        self.bin_width = bin_width
        self.adaptive = adaptive
        self.priors = priors
        self.info = info

    def _bins(self, sfreq: float, n_times: int) -> blocks.Blocks:
        width = check_positive("bin_width", self.bin_width) * sfreq
        if width > n_times and self.bin_width > 1:
            raise ValueError(
                f"bin_width={self.bin_width} exceeds the epoch: give seconds."
            )
        return blocks.binning(n_times, int(np.clip(round(n_times / width), 1, n_times)))

    def _fit(self, data: Array, y: Array) -> None:
        priors = in_class_order(self.priors, self.classes_, "priors")
        self.priors_ = resolve_priors(priors, y)
        self._order = np.arange(len(self.classes_))  # of the fitted classes
        bins = self._bins(self.info_["sfreq"], data.shape[2])
        noise = Whitening(blocks.apply(data, bins), self._types, bins)
        self._spatial, self._centre = noise.spatial, noise.centre
        self._temporal = [
            (start, weights @ whitener)
            for (start, weights), (_, whitener) in zip(bins, noise.temporal)
        ]
        self._signal = noise.strong_signal(y)
        discriminant = Discriminant(noise.tamed(self.adaptive, self._signal))
        (self._filters,), (patterns,) = discriminant.filters(y[None])
        (self._slope,), (self._midpoint,) = discriminant.calibration(y[None])

        # Haufe's covariance times filter, with the model's covariance: the sample
        # covariance would bring back the noise that the shrinkage took out.
        rows = contrasts(len(self.classes_))
        differences = np.tensordot(rows, class_means(noise.linear, y), 1)
        patterns *= (patterns * differences).sum(axis=(1, 2), keepdims=True)
        to_sensors = noise.units * np.linalg.pinv(noise.spatial * noise.units.T)
        self._patterns = blocks.to_samples(to_sensors @ patterns, noise.temporal, bins)

    def _score_classes(self, data: Array) -> Array:
        white = self._spatial @ blocks.apply(data, self._temporal) - self._centre
        if self.adaptive:
            white = adapt(white, self._signal)
        odds = self._slope * (project(white, self._filters) - self._midpoint)
        return log_likelihoods(odds)[:, self._order] + np.log(self.priors_)

    def _runner(self, trials: Trials, scoring: Scoring) -> KroneckerFolds | None:
        """Give a faster equivalent of refitting, unless a subclass may differ."""
        if type(self) is not KroneckerLDA:
            return None
        return KroneckerFolds(
            trials.data,
            channel_types(trials.info),
            self._bins(trials.info["sfreq"], len(trials.times)),
            self.adaptive,
            self.priors,
            ranks_suffice=scoring == "roc_auc",
        )

    def _reorder(self, order: Array) -> None:
        self._order, self.priors_ = self._order[order], self.priors_[order]
        self.priors = reordered(self.priors, order)

    def _from_format1(self, fields: dict[str, Any]) -> dict[str, Any]:
        if not isinstance(fields["_temporal"], list):
            fields = fields | {"_temporal": [(0, fields["_temporal"])]}
        return {"_order": np.arange(len(fields["classes_"]))} | fields

    def _model_text(self) -> str:
        return (
            "a discriminant with a space-by-time noise covariance and singular-value "
            "shrinkage (Gavish and Donoho, 2017, IEEE Trans Inf Theory 63:2137) on "
            f"{1000 * self.bin_width:g} ms bins, "
            f"{'with' if self.adaptive else 'without'} each trial's own whitening, and "
            f"with {priors_text(self.priors, self.classes_, self.priors_)}"
        )

    def _contrast(self) -> mne.Evoked:
        return self._evoked(self._patterns[-1], PATTERN)

    @property
    def patterns_(self) -> mne.Evoked | dict[Label, mne.Evoked]:
        """The linear model's activation (Haufe) pattern, as an Evoked.

        It is scaled to the second class minus the first, in the input's units. With
        more classes, it is a dict from each class to its pattern against the rest.

        In the ``estimator`` of a result, the second class is the last of the result's
        ``classes``, whatever the order of ``classes_``, which is sorted.
        """
        self._check_fitted()
        if not self._named:  # scikit-learn probes fitted attributes with hasattr
            raise AttributeError(
                "patterns_ needs channel names and a montage: fit on Epochs, or pass "
                "info=."
            )
        if len(self.classes_) == 2:
            return self._contrast()
        return self._per_class(self._patterns[self._order])
