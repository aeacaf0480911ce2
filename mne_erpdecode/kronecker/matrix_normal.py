"""The noise model of KroneckerLDA, on (trials, channels, bins) arrays.

It is fitted without labels, so one fit serves every permutation of a fold.
"""

import numpy as np

from ..core import linalg
from ..core.checks import Array
from ..core.trials import type_scales
from . import blocks
from .blocks import Blocks

_TIME_SHRINKAGE = 0.1  # at least this much, or whitening would favour fast noise
_COMMON_WEIGHT = 3.0  # weight of the common covariance beside a trial's own


class Whitening:
    """A covariance that is a product of space and time, fitted to binned trials.

    The two factors are estimated in turn, twice. Trials stronger than the median
    count less, as under a Student distribution.
    """

    def __init__(self, binned: Array, types: Array, bins: Blocks) -> None:
        #: Each channel's amplitude, by which it is divided first.
        self.units = type_scales(binned, types)[:, None]
        # With channels first, each factor acts as one matrix product.
        data = np.divide(binned.swapaxes(0, 1), self.units[..., None], order="C")
        weights, temporal = np.ones(len(binned)), blocks.identity(bins)
        mean = np.zeros_like(data[:, :1])
        for step in range(2):
            shift = weights[None] / weights.sum() @ data
            data -= shift
            mean += shift
            time_whitened = blocks.apply(data, temporal) if step else data
            covariance, squares = _moments(time_whitened, weights)
            if step == 0:
                span = linalg.principal_axes(covariance)[1]
            shrunk = linalg.shrink(span.T @ covariance @ span, squares)
            spatial = linalg.inverse_root(shrunk) @ span.T
            white = np.tensordot(spatial, data, 1)
            temporal = _temporal_whitener(white, weights, temporal)
            white = blocks.apply(white, temporal).swapaxes(0, 1)
            power = _power(white)
            typical = max(np.median(power), 1e-6 * power.mean())
            weights = typical / np.maximum(power, typical)
        self.spatial, self.weights = spatial / self.units.T, weights
        self.temporal = [(i, matrix / np.sqrt(typical)) for i, matrix in temporal]
        #: The training trials, centred and whitened.
        self.whitened = np.divide(white, np.sqrt(typical), order="C")
        shift = np.tensordot(weights / weights.sum(), self.whitened, 1)
        self.whitened -= shift
        self.centre = spatial @ blocks.apply(mean[:, 0], self.temporal) + shift

    def __call__(self, binned: Array) -> Array:
        """Centre and whiten other trials."""
        return self.spatial @ blocks.apply(binned, self.temporal) - self.centre

    def downweighted(self, adaptive: bool, signal: Array) -> Array:
        """Give the training trials with their artefacts attenuated."""
        if adaptive:
            return adapt(self.whitened, signal)
        return self.whitened * np.sqrt(self.weights)[:, None, None]

    def _mean_differences(self, Y: Array) -> tuple[Array, Array]:
        """Give each labelling's contrasts of the class means, and their limits.

        A squared singular value above the limit outweighs the noise of one trial and
        that of the means.
        """
        shape = self.whitened.shape[1:]
        shares = linalg.membership(Y) * self.weights
        shares /= shares.sum(axis=-1, keepdims=True)
        rows = contrasts(shares.shape[1]) @ shares
        noise = rows**2 @ _power(self.whitened) * np.sqrt(shape).sum() ** 2
        return np.tensordot(rows, self.whitened, 1), max(shape) + noise

    def strong_signal(self, y: Array) -> Array:
        """Give an orthonormal basis of class differences that outweigh the noise.

        It is flat, (directions, features), and for most EEG it is empty.
        """
        (differences,), (limit,) = self._mean_differences(y[None])
        left, values, right = np.linalg.svd(differences, full_matrices=False)
        strong = left * (values * (values**2 > limit[:, None]))[:, None] @ right
        flat = strong.reshape(len(strong), -1)
        _, size, basis = np.linalg.svd(flat, full_matrices=False)
        return basis[size > 1]

    def may_be_strong(self, Y: Array) -> Array:
        """Tell, from a cheap bound, which labellings may have a strong signal."""
        differences, limit = self._mean_differences(Y)
        gram = linalg.smaller_gram(differences)
        return (np.linalg.norm(gram @ gram, axis=(2, 3)) > limit**2).any(axis=1)


def _power(data: Array) -> Array:
    return np.einsum("nct,nct->n", data, data) / data[0].size


def _moments(data: Array, weights: Array) -> tuple[Array, Array]:
    """Give the channels' covariance of (channels, trials, bins), and squared norms."""
    flat = (data * np.sqrt(weights)[:, None]).reshape(len(data), -1)
    return flat @ flat.T / flat.shape[1], np.einsum("cs,cs->s", flat, flat)


def _temporal_whitener(data: Array, weights: Array, stretches: Blocks) -> Blocks:
    """Give the temporal whitener of (channels, trials, bins).

    All stretches share one covariance. With one covariance each, the stretch that
    holds the signal would be attenuated.
    """
    sizes = {len(matrix) for _, matrix in stretches}
    size, root = max(sizes), np.sqrt(weights)[:, None]
    starts = [min(start, data.shape[2] - size) for start, _ in stretches]
    rows = np.empty((len(starts), *data.shape[:2], size))
    for out, start in zip(rows, starts):
        np.multiply(data[..., start : start + size], root, out=out)
    covariance = linalg.shrunk_covariance(rows.reshape(-1, size), _TIME_SHRINKAGE)
    whiteners = {n: linalg.inverse_root(covariance[:n, :n]) for n in sizes}
    return [(start, whiteners[len(matrix)]) for start, matrix in stretches]


def contrasts(n_classes: int) -> Array:
    """Give the rows "class minus mean of the others"; for two, only the second."""
    rows = (n_classes * np.eye(n_classes) - 1) / (n_classes - 1)
    return rows[1:] if n_classes == 2 else rows


def project(white: Array, filters: Array) -> Array:
    """Give (trials, filters) scores."""
    return white.reshape(len(white), -1) @ filters.reshape(len(filters), -1).T


def adapt(white: Array, signal: Array) -> Array:
    """Whiten each trial further with its own covariance, as a matrix-t model would.

    A direction that is unusually strong in one trial, such as a blink or an alpha
    burst, is thereby attenuated in that trial alone. The ``signal`` space does not
    count, or a strong response would suppress itself.
    """
    return apply_trial_whiteners(white, trial_whiteners(white, signal))


def trial_whiteners(white: Array, signal: Array) -> Array:
    """Give the symmetric matrix of :func:`adapt` for each trial."""
    noise = white
    if len(signal):
        noise = white - (project(white, signal) @ signal).reshape(white.shape)
    covariances = linalg.smaller_gram(noise) / max(white.shape[1:])
    return np.linalg.inv(covariances + _COMMON_WEIGHT * np.eye(covariances.shape[1]))


def apply_trial_whiteners(values: Array, whiteners: Array) -> Array:
    """Apply those matrices to (..., channels, bins), along the shorter axis."""
    tall = values.shape[-2] > values.shape[-1]
    return values @ whiteners if tall else whiteners @ values
