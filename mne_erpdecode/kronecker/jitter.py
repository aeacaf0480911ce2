"""KroneckerLDA's likelihood, averaged over the latency of the response.

A filter's output at each shift is a log likelihood ratio. If it is one class alone that
has the response, the ratio of the averages is the mean of the ratios; if the other, the
mean of their inverses. Models of either kind, and of each SD, are weighted by how well
they classify out of fold; that errs less than choosing one.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from ..core.checks import Array
from . import blocks
from .discriminant import Discriminant, calibrate, inner_folds_of
from .matrix_normal import contrasts, own_whiteners, times_own

#: The SDs in seconds that "auto" chooses from.
SPREADS = (0.0, 0.008, 0.016, 0.024, 0.036)


class Views:
    """Trials as a fitted model sees them, at every shift up to ``reach`` samples."""

    def __init__(
        self,
        data: Array,
        spatial: Array,
        temporal: blocks.Blocks,
        centre: Array,
        signal: Array | None,
        reach: int,
    ) -> None:
        self.data, self.spatial, self.centre = data, spatial, centre
        self.temporal, self.reach, self.own = temporal, reach, None
        if signal is not None:
            self.own = own_whiteners(
                spatial @ blocks.apply(data, temporal) - centre, signal
            )

    def scores(self, filters: Array, rows: Array | slice = slice(None)) -> Array:
        """Give (trials, contrasts, shifts) outputs."""
        data, n_times = self.data[rows], self.data.shape[2]
        weights = filters[None]
        if self.own is not None:
            weights = times_own(weights, self.own[rows, None])
        offsets = (weights * self.centre).sum(axis=(2, 3))
        products = (self.spatial.T @ weights).mT @ data[:, None]
        shifts, first = np.arange(-self.reach, self.reach + 1), 0
        total = np.zeros((*products.shape[:2], len(shifts)))
        for start, matrix in self.temporal:
            size, n_bins = matrix.shape
            samples = (start + np.arange(size) + shifts[:, None]).clip(0, n_times - 1)
            moved = np.zeros((len(shifts), samples.max() + 1 - samples.min(), n_bins))
            np.add.at(
                moved,
                (np.arange(len(shifts))[:, None], samples - samples.min()),
                matrix,
            )
            part = products[
                ..., first : first + n_bins, samples.min() : samples.max() + 1
            ]
            total += np.tensordot(part, moved, ((2, 3), (2, 1)))
            first += n_bins
        return total - offsets[..., None]


def pooled(scores: Array, log_priors: Array, gains: Array, weights: Array) -> Array:
    """Average (trials, contrasts, shifts) outputs over shifts, and then over models.

    Each model has a prior over the shifts, a signed gain for each contrast, and a
    weight.
    """
    exponents = scores[:, None] * gains[..., None] + log_priors[:, None]
    return weights @ (logsumexp(exponents, axis=3) / gains)


def _evidence(values: Array, positive: Array) -> float:
    """Give about the log likelihood that held-out outputs have for their labels."""
    a, b = values[positive], values[~positive]
    square = 2 * max(a.mean() - b.mean(), 0) ** 2 / (a.var() + b.var() or 1)
    return float(square / (2 + square / 2) * len(a) * len(b) / len(values))


def choose_shifts(
    discriminant: Discriminant, y: Array, views: Views, spreads: Sequence[float]
) -> tuple[tuple[Array, Array, Array], Array, Array, float]:
    """Give the arguments of :func:`pooled`, its calibration, and the mean SD."""
    (fold,), rows = inner_folds_of(y[None]), contrasts(y.max() + 1)
    shifts = np.arange(-views.reach, views.reach + 1)
    scores = np.empty((len(y), len(rows), len(shifts)))
    for index in range(int(fold.max()) + 1):
        held = fold == index
        (filters,), _ = discriminant.filters(np.where(held, -1, y)[None])
        scores[held] = views.scores(filters, held)
    (slope,), _ = calibrate(y[None], scores[None, ..., views.reach])
    sds, signs = np.transpose(
        list(product(spreads, [1, -1] if len(rows) == 1 else [1]))
    )
    log_priors = log_softmax(-((shifts / sds.clip(0.01)[:, None]) ** 2) / 2, axis=1)
    gains, merits = np.outer(signs, slope), []
    for prior, gain in zip(log_priors[:, None], gains[:, None]):
        values = pooled(scores, prior, gain, np.ones(1)).T
        merits.append(sum(_evidence(v, row[y] > 0) for row, v in zip(rows, values)))
    weights = softmax(merits)
    (slope,), (midpoint,) = calibrate(
        y[None], pooled(scores, log_priors, gains, weights)[None]
    )
    return (log_priors, gains, weights), slope, midpoint, float(weights @ sds)
