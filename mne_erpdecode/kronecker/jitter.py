"""KroneckerLDA's likelihood, averaged over the latency of the response.

A filter's output at each shift is a log likelihood ratio. If only the second class has
the response, the ratios are averaged over the shifts; if only the first, their inverses
are. Models of either kind, and of each SD, are weighted by how well they classify out
of fold, which makes fewer errors than choosing one of them.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from ..core.checks import Array
from . import blocks
from .discriminant import Discriminant, calibrate, calibration_folds
from .matrix_normal import apply_trial_whiteners, contrasts, trial_whiteners

#: The SDs in seconds that "auto" chooses from.
LATENCY_SDS = (0.0, 0.008, 0.016, 0.024, 0.036)


class ShiftedTrials:
    """Trials as a fitted model sees them, shifted by up to ``max_shift`` samples."""

    def __init__(
        self,
        data: Array,
        spatial: Array,
        temporal: blocks.Blocks,
        centre: Array,
        signal: Array | None,
        max_shift: int,
    ) -> None:
        self.data, self.spatial, self.centre = data, spatial, centre
        self.temporal, self.whiteners = temporal, None
        self.shifts = np.arange(-max_shift, max_shift + 1)
        if signal is not None:
            white = spatial @ blocks.apply(data, temporal) - centre
            self.whiteners = trial_whiteners(white, signal)

    def scores(self, filters: Array, rows: Array | slice = slice(None)) -> Array:
        """Give (trials, contrasts, shifts) outputs."""
        data, n_times = self.data[rows], self.data.shape[2]
        weights = filters[None]
        if self.whiteners is not None:
            weights = apply_trial_whiteners(weights, self.whiteners[rows, None])
        offsets = (weights * self.centre).sum(axis=(2, 3))
        products = (self.spatial.T @ weights).mT @ data[:, None]
        shifts, first = self.shifts, 0
        total = np.zeros((*products.shape[:2], len(shifts)))
        for start, matrix in self.temporal:
            size, n_bins = matrix.shape
            samples = (start + np.arange(size) + shifts[:, None]).clip(0, n_times - 1)
            low, high = samples.min(), samples.max() + 1
            moved = np.zeros((len(shifts), high - low, n_bins))
            np.add.at(moved, (np.arange(len(shifts))[:, None], samples - low), matrix)
            stretch = products[..., first : first + n_bins, low:high]
            total += np.tensordot(stretch, moved, ((2, 3), (2, 1)))
            first += n_bins
        return total - offsets[..., None]


def average_over_shifts(
    scores: Array, log_priors: Array, gains: Array, weights: Array
) -> Array:
    """Average (trials, contrasts, shifts) outputs over shifts, and then over models.

    Each model has a prior over the shifts, a signed gain for each contrast, and a
    weight.
    """
    exponents = scores[:, None] * gains[..., None] + log_priors[:, None]
    return weights @ (logsumexp(exponents, axis=3) / gains)


def _evidence(values: Array, is_positive: Array) -> float:
    """Approximate the log likelihood of the labels, given held-out outputs."""
    a, b = values[is_positive], values[~is_positive]
    square = 2 * max(a.mean() - b.mean(), 0) ** 2 / (a.var() + b.var() or 1)
    return float(square / (2 + square / 2) * len(a) * len(b) / len(values))


def fit_jitter(
    discriminant: Discriminant, y: Array, trials: ShiftedTrials, sds: Sequence[float]
) -> tuple[tuple[Array, Array, Array], Array, Array, float]:
    """Weight a model for each SD of the latency, in samples.

    Returns the last three arguments of :func:`average_over_shifts`, the slope and
    midpoint that calibrate its output, and the weighted mean of the SDs.
    """
    (fold,), rows = calibration_folds(y[None]), contrasts(y.max() + 1)
    shifts = trials.shifts
    scores = np.empty((len(y), len(rows), len(shifts)))
    for index in range(int(fold.max()) + 1):
        is_held_out = fold == index
        (filters,), _ = discriminant.filters(np.where(is_held_out, -1, y)[None])
        scores[is_held_out] = trials.scores(filters, is_held_out)
    (slope,), _ = calibrate(y[None], scores[None, ..., len(shifts) // 2])
    models = list(product(sds, [1, -1] if len(rows) == 1 else [1]))
    model_sds, signs = np.transpose(models)
    z = shifts / model_sds.clip(0.01)[:, None]
    log_priors = log_softmax(-(z**2) / 2, axis=1)
    gains, evidence = np.outer(signs, slope), []
    for prior, gain in zip(log_priors[:, None], gains[:, None]):
        values = average_over_shifts(scores, prior, gain, np.ones(1)).T
        evidence.append(sum(_evidence(v, row[y] > 0) for row, v in zip(rows, values)))
    weights = softmax(evidence)
    averaged = average_over_shifts(scores, log_priors, gains, weights)
    (slope,), (midpoint,) = calibrate(y[None], averaged[None])
    return (log_priors, gains, weights), slope, midpoint, float(weights @ model_sds)
