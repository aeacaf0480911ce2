"""A discriminant that uses the space x time structure of trials."""

from __future__ import annotations

from typing import Any, ClassVar, Literal

import mne
import numpy as np

from ..core.checks import Array, check_option, check_positive
from ..core.docs import fill_doc
from ..core.estimator import TrialClassifier
from ..core.linalg import class_means
from ..core.priors import (
    PRIORS,
    Priors,
    in_class_order,
    priors_text,
    reordered,
    resolve_priors,
)
from ..core.runner import ModelTags
from ..core.trials import Trials, channel_types
from ..core.types import Label
from ..decoding.shared_folds import MAX_LABELLINGS
from ..results.codec import storable
from . import blocks
from .discriminant import Discriminant, log_likelihoods
from .jitter import LATENCY_SDS, ShiftedTrials, average_over_shifts, fit_jitter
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
        Whether each trial is also whitened with its own covariance, which reduces
        artefacts and bursts of rhythm. False gives a strictly linear classifier.
    jitter : float | str
        The SD of the response's latency in seconds, over which the likelihood is
        averaged. ``"auto"`` chooses it from the training trials. With any but 0,
        permutations no longer share their work.
    %(priors info)s

    Attributes
    ----------
    classes_, priors_ : numpy.ndarray
        The classes, and the prior probabilities that ``predict_proba`` assumes.
    jitter_ : float
        The SD in seconds; for ``"auto"``, the mean of several, weighted by their fit.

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
        "jitter",
        "jitter_",
        "_shifts",
    )

    def __init__(
        self,
        *,
        bin_width: float = 0.04,
        adaptive: bool = True,
        jitter: float | Literal["auto"] = 0,
        priors: Priors = "uniform",
        info: mne.Info | None = None,
    ) -> None:
        self.bin_width = bin_width
        self.adaptive = adaptive
        self.jitter = jitter
        self.priors = priors
        self.info = info

    def _bins(self, sfreq: float, n_times: int) -> blocks.Blocks:
        width = check_positive("bin_width", self.bin_width) * sfreq
        if width > n_times and self.bin_width > 1:
            raise ValueError(
                f"bin_width={self.bin_width} exceeds the epoch. Give it in seconds."
            )
        return blocks.binning(n_times, int(np.clip(round(n_times / width), 1, n_times)))

    def _fit(self, data: Array, y: Array) -> None:
        priors = in_class_order(self.priors, self.classes_, "priors")
        self.priors_ = resolve_priors(priors, y)
        self._order = np.arange(len(self.classes_))  # each class's index when fitted
        bins = self._bins(self.info_["sfreq"], len(self.times_))
        whitening = Whitening(blocks.binned(data, bins), self._types, bins)
        self._spatial, self._centre = whitening.spatial, whitening.centre
        self._temporal = [
            (start, weights @ whitener)
            for (start, weights), (_, whitener) in zip(bins, whitening.temporal)
        ]
        self._signal = whitening.strong_signal(y)
        discriminant = Discriminant(whitening.downweighted(self.adaptive, self._signal))
        (self._filters,), (patterns,) = discriminant.filters(y[None])
        self._patterns = _sensor_patterns(patterns, whitening, y, bins)
        self.jitter_, self._shifts = 0.0, None
        sds = self._latency_sds()
        if any(sds):
            max_shift = min(int(np.ceil(2.5 * max(sds))), len(self.times_) // 4)
            shifted = self._shifted_trials(data, max_shift)
            fitted = fit_jitter(discriminant, y, shifted, sds)
            self._shifts, self._slope, self._midpoint, mean_sd = fitted
            self.jitter_ = mean_sd / self.info_["sfreq"]
        else:
            (self._slope,), (self._midpoint,) = discriminant.calibration(y[None])

    def _latency_sds(self) -> list[float]:
        """List the SDs of the latency to choose from, in samples."""
        if isinstance(self.jitter, str):
            check_option("jitter, unless an SD in seconds,", self.jitter, ["auto"])
        elif self.jitter != 0 and check_positive("jitter", self.jitter) > 0.5:
            raise ValueError(f"jitter={self.jitter} is too long. Give it in seconds.")
        seconds = LATENCY_SDS if isinstance(self.jitter, str) else [self.jitter]
        return [sd * self.info_["sfreq"] for sd in seconds]

    def _shifted_trials(self, data: Array, max_shift: int) -> ShiftedTrials:
        whitening = self._spatial, self._temporal, self._centre
        signal = self._signal if self.adaptive else None
        return ShiftedTrials(data, *whitening, signal, max_shift)

    def _score_classes(self, data: Array) -> Array:
        if self._shifts is not None:
            shifted = self._shifted_trials(data, self._shifts[0].shape[1] // 2)
            scores = average_over_shifts(shifted.scores(self._filters), *self._shifts)
        else:
            white = self._spatial @ blocks.apply(data, self._temporal) - self._centre
            if self.adaptive:
                white = adapt(white, self._signal)
            scores = project(white, self._filters)
        odds = self._slope * (scores - self._midpoint)
        return log_likelihoods(odds)[:, self._order] + np.log(self.priors_)

    @property
    def _can_share_folds(self) -> bool:
        return type(self) is KroneckerLDA and self.jitter == 0

    @property
    def _tags(self) -> ModelTags:
        """The model is never linear, as it gives noisy trials less weight.

        These weights can carry information about a confound.
        """
        if not self._can_share_folds:
            return ModelTags()
        return ModelTags(removes_confounds_again=True, max_labellings=MAX_LABELLINGS)

    def _reduced(self, trials: Trials) -> Array:
        bins = self._bins(trials.info["sfreq"], len(trials.times))
        if not self._can_share_folds:
            return trials.data
        return blocks.binned(trials.data, bins)

    def _runner(self, trials: Trials) -> KroneckerFolds | None:
        """Give a faster equivalent of refitting, unless a subclass may differ."""
        if not self._can_share_folds:
            return None
        bins = self._bins(trials.info["sfreq"], len(trials.times))
        types = channel_types(trials.info)
        return KroneckerFolds(trials.data, types, bins, self.adaptive, self.priors)

    def _reorder(self, order: Array) -> None:
        self._order, self.priors_ = self._order[order], self.priors_[order]
        self.priors = reordered(self.priors, order)

    def _from_format1(self, fields: dict[str, Any]) -> dict[str, Any]:
        if not isinstance(fields["_temporal"], list):
            fields = fields | {"_temporal": [(0, fields["_temporal"])]}
        return {"_order": np.arange(len(fields["classes_"]))} | fields

    def _from_format2(self, fields: dict[str, Any]) -> dict[str, Any]:
        return {"jitter": 0, "jitter_": 0.0, "_shifts": None} | fields

    def _model_text(self) -> str:
        shifts = ""
        if isinstance(self.jitter, str):
            shifts = "averaged over latencies with an SD chosen in each training set, "
        elif self.jitter:
            sd = 1000 * self.jitter
            shifts = f"averaged over latencies with an SD of {sd:g} ms, "
        return (
            "a discriminant with a space-by-time noise covariance and singular-value "
            "shrinkage (Gavish and Donoho, 2017, IEEE Trans Inf Theory 63:2137) on "
            f"{1000 * self.bin_width:g} ms bins, {shifts}"
            f"{'with' if self.adaptive else 'without'} each trial's own whitening, and "
            f"with {priors_text(self.priors, self.classes_, self.priors_)}"
        )

    def _contrast_map(self) -> mne.Evoked:
        return self._contrast(self._patterns[-1], int(self._order.argmax()))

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
            return self._contrast_map()
        return {
            name: self._contrast(self._patterns[self._order[i]], i, str(name))
            for i, name in enumerate(self.classes_.tolist())
        }


def _sensor_patterns(
    patterns: Array, whitening: Whitening, y: Array, bins: blocks.Blocks
) -> Array:
    """Scale whitened patterns to the class differences, and undo the whitening.

    This is Haufe's covariance times filter, with the model's covariance. The sample
    covariance would bring back the noise that the shrinkage took out.
    """
    means, units = class_means(whitening.whitened, y), whitening.units
    differences = np.tensordot(contrasts(len(means)), means, 1)
    patterns *= (patterns * differences).sum(axis=(1, 2), keepdims=True)
    to_sensors = units * np.linalg.pinv(whitening.spatial * units.T)
    return blocks.to_samples(to_sensors @ patterns, whitening.temporal, bins)
