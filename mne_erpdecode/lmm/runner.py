"""Folds of the LMM for many labellings at once, equal to refitting.

Within-class scatter is total scatter, which needs no labels, minus that of the class
means. Fisher's filters therefore follow from the means alone, and the model needs
only the trials' products with each class's mean and Gamma, never their features.

In subscripts, p is a labelling, k a class, c a channel, j a filter, s a wavelet scale
and t a coefficient.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core import linalg
from ..core.checks import Array
from ..core.parallel import chunks
from ..core.priors import Priors, log_priors
from ..core.trials import type_scales
from ..decoding.shared_folds import SharedFolds
from .model import SufficientStatistics, discriminants
from .ridge import max_weights, ridge_for


@dataclass
class _Fold:
    """A fold's coefficients, centred and in channels of unit total covariance."""

    train: Array  #: (trials, channels, coefficients)
    test: Array
    mean: Array  #: what centring took out
    gamma: Array | None
    scatter: Array  #: (scales, channels, channels) sums of squares and products
    variances: Array  #: of each channel before it was divided by its SD
    margin: float  #: the factor by which a variance can change before the rank does
    rows: tuple[Array, Array]  #: the training and the test trials


class LMMFolds(SharedFolds[_Fold]):
    """Cross-validates an LMMClassifier on trials that are decomposed once.

    ``refit(y, train, test)`` gives the log scores of the plain classifier. It takes
    over where the subtraction of scatters would lose precision or rank.
    """

    def __init__(
        self,
        coefs: Array,
        scales: Array,
        types: Array,
        *,
        share: float,
        whiten: bool,
        priors: Priors,
        gamma: Array | None,
        refit: Callable[[Array, Array, Array], Array],
    ) -> None:
        self.coefs, self.types = coefs, types
        self.share, self.whiten, self.priors = share, whiten, priors
        self.gamma, self.refit = gamma, refit
        self.scale = np.unique(scales, return_inverse=True)[1]
        self.scale_averaging = linalg.membership(self.scale[None])[0]
        self.scale_averaging /= self.scale_averaging.sum(axis=1, keepdims=True)
        super().__init__(coefs.nbytes)

    def _prepare(self, train: Array, test: Array) -> _Fold:
        training = self.coefs[train]
        units, mean = type_scales(training, self.types), training.mean(axis=0)
        training -= mean
        by_scale = [training[..., self.scale == s] for s in range(self.scale.max() + 1)]
        scatter = np.array([linalg.row_covariance(x) * x[:, 0].size for x in by_scale])
        scatter /= np.outer(units, units)
        power = np.einsum("scc->s", scatter) / np.bincount(self.scale)
        total = np.tensordot(1 / np.where(power > 0, power, 1), scatter, 1)
        values, vectors = linalg.principal_axes(total)
        ratios = np.linalg.eigvalsh(total).clip(1e-30 * values[-1]) / values[-1]
        margin = np.exp(np.abs(np.log(ratios / linalg.RANK_TOLERANCE)).min())
        axes = vectors.T / np.sqrt(values)[:, None]
        rotate = axes / units
        return _Fold(
            train=rotate @ training,
            test=rotate @ (self.coefs[test] - mean),
            mean=rotate @ mean,
            gamma=None if self.gamma is None else rotate @ self.gamma,
            scatter=axes @ scatter @ axes.T,
            variances=values,
            margin=min(margin, 1e6) if power.all() else 0,
            rows=(train, test),
        )

    def _log_scores(self, fold: _Fold, Y: Array, calibrate: bool) -> Array:
        n_classes, (n_channels, n_coefs) = Y.max() + 1, fold.mean.shape
        if fold.gamma is not None and len(fold.gamma) != n_classes:
            raise ValueError(
                f"gamma must hold one waveform for each of the {n_classes} classes, "
                f"got {len(fold.gamma)}."
            )
        values_per_labelling = n_channels * (3 * n_channels + 6 * n_classes * n_coefs)
        scores = np.full((len(Y), len(fold.test), n_classes), np.nan)
        for chunk in chunks(len(Y), 2**20 / values_per_labelling):
            member = linalg.membership(Y[chunk])
            counts = member.sum(axis=2)
            means = np.tensordot(member / counts[..., None], fold.train, 1)
            filters, spread, is_precise = self._fisher_filters(fold, means, counts)
            if is_precise.any():
                member, means = member[is_precise], means[is_precise]
                g = self._discriminants(fold, member, means, filters, spread)
                prior = log_priors(self.priors, Y[chunk][is_precise])
                scores[chunk][is_precise] = prior[:, None] - g / 2
        for i in np.flatnonzero(np.isnan(scores[:, 0, 0])):
            scores[i] = self.refit(Y[i], *fold.rows)
        return scores

    def _fisher_filters(
        self, fold: _Fold, means: Array, counts: Array
    ) -> tuple[Array, Array, Array]:
        """Give the filters, the SD per coefficient, and a mask of the labellings.

        The first two cover only the labellings in the mask, for which subtracting the
        scatters is precise enough. Filters that are not kept are zero.
        """
        n_trials, (n_channels, n_coefs) = len(fold.train), fold.mean.shape
        between = _between_scatter_root(means, counts)
        total = np.einsum("scc,c->s", fold.scatter, fold.variances)
        total /= np.bincount(self.scale)
        explained = np.einsum("pckt,pckt,c->pt", between, between, fold.variances)
        within = total - explained @ self.scale_averaging.T
        least_share = (within / np.where(total > 0, total, 1)).min(axis=1)
        is_precise = least_share * fold.margin > 1
        # The filters are rescaled at the end, so a constant factor does no harm here.
        spread = np.sqrt(within[is_precise])[:, self.scale]
        scatter = np.tensordot(1 / within[is_precise], fold.scatter, 1)
        penalty = np.zeros((len(scatter), n_channels))
        weight_limit = max_weights(n_trials, counts.shape[1], n_coefs)
        if n_channels > weight_limit:
            roots = np.sqrt(fold.variances)
            spectra = np.linalg.eigvalsh(scatter * np.outer(roots, roots)).clip(0)
            penalty = ridge_for(spectra, weight_limit)[:, None] / fold.variances
            np.einsum("pcc->pc", scatter)[:] += penalty
        whitener = np.linalg.inv(np.linalg.cholesky(scatter))
        between = between[is_precise] / spread[:, None, None]
        flat = between.reshape(len(spread), n_channels, (counts.shape[1] - 1) * n_coefs)
        rotation, values = linalg.left_singular(whitener @ flat)
        filters = whitener.mT @ rotation
        # The within-class share of each filter's variance, with the ridge and without.
        ridged = 1 - values**2
        unridged = ridged - np.einsum("pcj,pcj,pc->pj", filters, filters, penalty)
        least_share = least_share[is_precise] * unridged.min(axis=1)
        is_stable = (least_share * fold.margin > 1) & (values[:, 0] > 1e-6)
        is_precise[is_precise] = is_stable
        power = (values[is_stable] ** 2 / ridged[is_stable]).cumsum(axis=1)
        before = np.hstack([np.zeros((len(power), 1)), power[:, :-1]])
        is_kept = before < self.share * power[:, -1:] * (1 - 1e-12)
        n_kept = is_kept.sum(axis=1).max(initial=0)
        gain = is_kept * np.sqrt(n_trials * n_coefs / unridged[is_stable])
        filters = filters[is_stable] * gain[:, None]
        return filters[..., :n_kept], spread[is_stable], is_precise

    def _discriminants(
        self, fold: _Fold, member: Array, means: Array, filters: Array, spread: Array
    ) -> Array:
        """Give Eq. 13 as (labellings, test trials, classes); NaN if it is imprecise."""
        n_classes, n_coefs = means.shape[1], spread.shape[1]
        n_features = filters.any(axis=1).sum(axis=1) * n_coefs
        gamma = means + fold.mean if fold.gamma is None else fold.gamma
        stacked = np.concatenate([means, np.broadcast_to(gamma, means.shape)], axis=1)
        features = filters.mT[:, None] @ stacked / spread[:, None, None]
        # The filters' outputs have unit within-class variance. To whiten them too, the
        # duals hold the features times their inverse within-class covariance.
        duals, total = features, len(fold.train) * n_features.astype(float)
        if self.whiten:
            duals = np.zeros_like(features)
            for i, n in enumerate(n_features // n_coefs):
                residuals = filters[i, :, :n].T @ fold.train / spread[i]
                residuals -= np.tensordot(member[i].T, features[i, :n_classes, :n], 1)
                duals[i, :, :n], total[i] = _solve_shrunk(residuals, features[i, :, :n])
        mean_dual, gamma_dual = np.split(duals, 2, axis=1)
        mean, gamma = np.split(features, 2, axis=1)
        square = np.einsum("pkjt,pkjt->pk", mean, mean_dual)
        offset = np.einsum("pkjt,pkjt->pk", mean, gamma_dual)
        norms = np.einsum("pkjt,pkjt->pk", gamma, gamma_dual)
        weights = filters[:, None] @ (duals / spread[:, None, None])

        def products(weights: Array, trials: Array) -> Array:
            return np.tensordot(weights, trials, ((2, 3), (1, 2)))

        along = products(weights[:, n_classes:], fold.train) - offset[..., None]
        sums = SufficientStatistics(
            member.sum(axis=2), norms, np.vecdot(member, along**2), total, n_features
        )
        tau2, sigma2, _ = (value[:, None, None] for value in sums.reml())
        sigma2[sigma2 < 1e-6 * tau2 * norms.max(axis=1)[:, None, None]] = np.nan
        on_mean, on_gamma = np.split(products(weights, fold.test).mT, 2, axis=2)
        return discriminants(
            square[:, None] - 2 * on_mean,  # omits a term that all classes share
            on_gamma - offset[:, None],
            norms[:, None],
            tau2,
            sigma2,
        )


def _between_scatter_root(means: Array, counts: Array) -> Array:
    """Give a root of the between-class scatter, as (labellings, channels, K - 1, t)."""
    so_far = counts.cumsum(axis=1)[..., None, None]
    counts = counts[..., None, None]
    earlier = ((counts * means).cumsum(axis=1) / so_far)[:, :-1]
    weight = np.sqrt(so_far[:, :-1] * counts[:, 1:] / so_far[:, 1:])
    return (weight * (means[:, 1:] - earlier)).swapaxes(1, 2)


def _solve_shrunk(residuals: Array, vectors: Array) -> tuple[Array, float]:
    """Divide vectors by the shrunk covariance; give the whitened sum of squares too."""
    n = len(residuals)
    rows = np.concatenate([residuals, vectors]).reshape(1, n + len(vectors), -1)
    (solved,), _ = linalg.shrunk_solve(rows[:, :n], np.array([n]), rows)
    return solved[n:].reshape(vectors.shape), float(np.vdot(residuals, solved[:n]))
