"""The part of KroneckerLDA that needs labels, for many labellings at once.

``Y`` is (labellings, trials). A label of -1 leaves a trial out.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..core import linalg
from ..core.checks import Array
from ..core.parallel import chunks
from .matrix_normal import contrasts, project

_RAW_SHARE = 0.2  # of the raw difference, kept beside the denoised one
_ENVELOPE_BINS = 2.0  # SD of the smoothing of the signal's time envelope
_N_JOINT = 4  # spatial components whose full space-time covariance is used
_N_CALIBRATION_FOLDS = 5  # folds of the calibration


def shrink_singular_values(
    values: Array, shape: tuple[int, ...], noise: Array | float
) -> Array:
    """Apply Gavish and Donoho's (2017) shrinker for the Frobenius loss."""
    aspect, unit = min(shape) / max(shape), noise * np.sqrt(max(shape))
    x = values / unit
    is_signal = x > 1 + np.sqrt(aspect)
    radicand = np.where(is_signal, (x**2 - aspect - 1) ** 2 - 4 * aspect, 0)
    return unit * np.sqrt(radicand.clip(0)) / np.maximum(x, 1)


def log_likelihoods(odds: Array) -> Array:
    """Turn the log odds of each of :func:`contrasts` into a log score per class."""
    if odds.shape[-1] == 1:
        odds = np.concatenate([-odds, odds], axis=-1)
    return odds * (1 - 1 / odds.shape[-1])


def _unit_length(matrices: Array) -> Array:
    norm = np.linalg.norm(matrices, axis=(1, 2), keepdims=True)
    return matrices / np.where(norm > 0, norm, 1)


def _denoise(difference: Array, noise: Array) -> tuple[Array, Array]:
    """Denoise differences of means; also give their leading spatial components."""
    left, values = linalg.left_singular(difference)
    shrunk = shrink_singular_values(values, difference.shape[1:], noise[:, None])
    gain = (1 - _RAW_SHARE) * shrunk / np.where(values > 0, values, 1)
    weights = left * gain[:, None] @ (left.mT @ difference) + _RAW_SHARE * difference
    # An ERP is brief: trust the bins where the difference has its energy.
    energy = gaussian_filter1d(
        (weights**2).mean(axis=1, keepdims=True), _ENVELOPE_BINS, mode="nearest"
    )
    typical = energy.mean(axis=2, keepdims=True)
    weights *= energy / (energy + np.where(typical > 0, typical, 1))
    return weights, left[..., :_N_JOINT]


class Discriminant:
    """Filters that separate the classes of whitened training trials."""

    def __init__(self, white: Array) -> None:
        self.white = white
        self._by_channel = white.transpose(1, 0, 2).reshape(white.shape[1], -1)
        self._power = np.einsum("nct,nct->n", white, white)

    def filters(self, Y: Array) -> tuple[Array, Array]:
        """Give filters and patterns of unit length, as (labellings, contrasts, ...)."""
        member = linalg.membership(Y)
        counts = member.sum(axis=2)
        means = np.tensordot(member / counts[..., None], self.white, 1)
        explained = np.einsum("pk,pkct,pkct->p", counts, means, means)
        dof = (counts - 1).sum(axis=1) * self.white[0].size
        variance = ((Y >= 0) @ self._power - explained) / np.maximum(dof, 1)
        filters, patterns = [], []
        for contrast in contrasts(counts.shape[1]):
            noise = np.sqrt(variance.clip(1e-12) * (contrast**2 / counts).sum(axis=1))
            difference = np.einsum("k,pkct->pct", contrast, means)
            weights, leading = _denoise(difference, noise)
            patterns.append(_unit_length(weights))
            # In the signal's components, allow for any space-time noise covariance.
            residuals = self._residuals(leading, member, means)
            inside = leading.mT @ weights
            solved, mean_variance = linalg.shrunk_solve(
                residuals, counts.sum(axis=1), inside.reshape(len(Y), 1, -1)
            )
            solved = solved.reshape(inside.shape) * mean_variance[:, None, None]
            filters.append(_unit_length(weights + leading @ (solved - inside)))
        return np.stack(filters, axis=1), np.stack(patterns, axis=1)

    def _residuals(self, leading: Array, member: Array, means: Array) -> Array:
        """Give the trials' deviations from their class mean, in some components."""
        n_labellings, n_classes, n_trials = member.shape
        projected = np.tensordot(leading, self._by_channel, (1, 0))
        projected = projected.reshape(n_labellings, -1, n_trials, means.shape[-1])
        centres = (leading.mT[:, None] @ means).reshape(n_labellings, n_classes, -1)
        residuals = projected.swapaxes(1, 2).reshape(n_labellings, n_trials, -1)
        residuals -= member.mT @ centres
        # A trial that is alone in its class would leave only rounding errors.
        varies = member * (member.sum(axis=2, keepdims=True) > 1)
        residuals[~varies.any(axis=1)] = 0
        return residuals

    def scores(self, Y: Array, trials: Array) -> Array:
        """Project whitened trials; gives (labellings, trials, contrasts)."""
        n_trials, n_channels, n_bins = self.white.shape
        size = n_bins * (_N_JOINT * n_trials + 4 * (Y.max() + 1) * n_channels)
        batches = []
        for rows in chunks(len(Y), 2**19 / size):
            filters = self.filters(Y[rows])[0]
            scores = project(trials, filters.reshape(-1, n_channels, n_bins))
            batches.append(scores.reshape(len(trials), len(filters), -1).swapaxes(0, 1))
        return np.concatenate(batches)

    def calibration(self, Y: Array) -> tuple[Array, Array]:
        """Give the slopes and midpoints that turn the filters' scores into log odds.

        They come from scores of trials that the filter was not fitted on, since its
        own training trials always look well separated.
        """
        fold = calibration_folds(Y)
        scores = np.empty((*Y.shape, len(contrasts(Y.max() + 1))))
        for index in range(int(fold.max()) + 1):
            is_held_out = fold == index
            has_fold = is_held_out.any(axis=1)
            inner = self.scores(np.where(is_held_out, -1, Y)[has_fold], self.white)
            scores[is_held_out] = inner[is_held_out[has_fold]]
        return calibrate(Y, scores)


def calibration_folds(Y: Array) -> Array:
    """Assign each class's trials in turn to the folds of the calibration."""
    member = linalg.membership(Y)
    rank = (member * member.cumsum(axis=2)).sum(axis=1) - 1
    smallest_class = member.sum(axis=2).min(axis=1, keepdims=True)
    return rank % np.minimum(smallest_class, _N_CALIBRATION_FOLDS)


def calibrate(Y: Array, scores: Array) -> tuple[Array, Array]:
    """Give slopes and midpoints from held-out (labellings, trials, contrasts)."""
    member, rows = linalg.membership(Y), contrasts(Y.max() + 1)
    means = member @ scores / member.sum(axis=2, keepdims=True)
    variance = np.maximum((scores - member.mT @ means).var(axis=1), 1e-12)
    # With no out-of-fold evidence, stay near even odds without reversing the order.
    gap = np.maximum(np.vecdot(rows, means.mT), 0.05 * np.sqrt(variance))
    return gap / variance, np.vecdot(np.abs(rows), means.mT) / 2
