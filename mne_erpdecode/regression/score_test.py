"""The score test of some columns of a regression, at every point.

A trial's score is its residual in the model without the term, times its value of the
part of the term that the other predictors do not explain. Without an effect, scores
have a mean of zero. Their sum is tested as an ordinary t or F, adjusted for each
trial's noise over all points. An error taken from one point's scores alone is so
unsteady with few trials that it would halve the power of a corrected test.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from ..core.checks import Array
from ..resampling.relabelling import Exchange
from ..stats.clusters import Grid
from ..stats.contrasts import Contrast
from ..stats.corrections import Corrector, correct_p_values
from ..stats.nulls import Flips, Null

#: If the data drift, trials are flipped together in this many consecutive stretches.
_N_STRETCHES = 16
#: P-values below this are counted among the null statistics of all points together.
_POOLED_BELOW = 0.025
#: Up to so many trials, it matters that all other terms are refitted after a flip.
_FEW_TRIALS = 24
#: No trial counts as less noisy than this share of the average one.
_LEAST_NOISE = 0.05
#: A term leaves at least this share of the variance, or t would be rounding error.
_LEAST_UNEXPLAINED = 1e-3
#: Shares of the variance that differ by less are tied in single precision.
_TIE = 1e-5


@dataclass
class Relabellings(Null):
    """Each trial takes the predictors of the one that an :class:`Exchange` names."""

    exchange: Exchange
    seed: int
    _drawn: int = 0

    name = "relabellings"

    @property
    def count(self) -> int:
        """The number of arrangements, which are always sampled."""
        return 2**62

    def smallest_p(self, tail: int) -> float:
        """Give the smallest p-value that any number of permutations could give."""
        return self.exchange.smallest_p()

    def _list_all(self) -> Iterable[Iterable[int]]:
        raise NotImplementedError

    def _sample(self, rng: np.random.Generator, n: int) -> Array:
        numbers, self._drawn = range(self._drawn, self._drawn + n), self._drawn + n
        return np.array([next(self.exchange.candidates(self.seed, i)) for i in numbers])


def unit_columns(X: Array) -> Array:
    """Scale the columns to unit length, and drop those that are all zero."""
    length = np.linalg.norm(X, axis=0)
    return X[:, length > 0] / length[length > 0]


class ScoreTest:
    """Tests the (trials, columns) ``term`` beyond ``others`` in (trials, points)."""

    def __init__(self, data: Array, term: Array, others: Array) -> None:
        scaled = unit_columns(others)
        self._others = orth(scaled, 1e-9) if scaled.size else others
        self._term = self._unique_part(term.T[None])[0]
        self.dof = len(data) - self._others.shape[1] - len(self._term)
        residuals = self._others @ (self._others.T @ data)
        np.subtract(data, residuals, out=residuals)
        norm = np.sqrt(np.einsum("np,np->p", residuals, residuals))
        floor = 1e-12 * np.sqrt(np.einsum("np,np->p", data, data))
        residuals /= np.where(norm > floor, norm, np.inf)
        self._residuals = residuals.astype(np.float32)
        self._noise = _relative_noise(self._residuals, self._others)

    def statistic(self, as_f: bool) -> Array:
        """Give each point's summed scores over the root of their squares, or its F."""
        weights = (self._term**2).sum(axis=0) / _residual_share(self._others)
        squares = weights.astype(np.float32) @ self._residuals**2
        ratio = _sums(self._term[None], self._residuals)[0] / np.sqrt(squares + 1e-30)
        return (ratio**2 if as_f else ratio).astype(float)

    def _unique_part(self, terms: Array) -> Array:
        """Make (orders, columns, trials) orthonormal, and free of the other terms."""
        terms = terms - terms @ self._others @ self._others.T
        basis, triangle = np.linalg.qr(terms.mT)
        return basis.mT * np.where(triangle.diagonal(0, 1, 2) < 0, -1, 1)[..., None]

    def _t(self, terms: Array, sums: Array, total: Array | float = 1.0) -> Array:
        """Turn sums of scores into t or the root of F, given the residuals' squares."""
        noise = (terms**2).sum(axis=1) @ self._noise / self.dof
        error = np.square(sums)
        np.subtract(total, error, out=error)
        np.maximum(error, _LEAST_UNEXPLAINED, out=error)
        error *= noise.astype(np.float32)[:, None]
        return np.divide(sums, np.sqrt(error, out=error), out=sums)

    def _relabelled(self, sources: Array) -> Array:
        terms = self._unique_part(self._term[:, sources].swapaxes(0, 1))
        return self._t(terms, _sums(terms, self._residuals))

    def _errors(self) -> Array:
        """Estimate each trial's own noise, which is what may be flipped.

        Ordinary residuals pass the noise of a few noisy trials on to all others. So
        the model without the term is fitted again, with less weight on the trials that
        the predictors show to be noisy.
        """
        model = np.c_[self._others, self._term.T]
        term = self._term.astype(np.float32)
        unexplained = self._residuals - term.T @ (term @ self._residuals)
        log_noise = np.log(_relative_noise(unexplained, model))
        weights = np.exp(-0.5 * model @ (model.T @ log_noise))[:, None]
        basis = np.linalg.qr(self._others * weights)[0]
        fit = (basis * weights).T.astype(np.float32) @ self._residuals
        errors = self._residuals - (basis / weights).astype(np.float32) @ fit
        errors /= np.sqrt(_residual_share(basis))[:, None]
        return errors

    def _flips(self, units: Array, cost: int) -> Flips:
        """Give the wild bootstrap, in which the trials of a unit are flipped as one."""
        errors = self._errors()
        # The other terms are fitted to the flipped errors again. With many trials only
        # the mean is, which goes with the statistic; the rest take their average share.
        refitted = self._others.T
        if len(errors) > _FEW_TRIALS or not refitted.size:
            mean = self._others @ self._others.sum(axis=0)
            refitted = mean[None] / max(float(np.linalg.norm(mean)), 1e-6)
        shares = _residual_share(self._others) + (refitted**2).sum(axis=0)
        total = shares.astype(np.float32) @ errors**2

        def statistic(flipped: Array) -> Array:
            signs = 1.0 - 2 * flipped[:, None, units]
            left = np.square(_sums(refitted * signs, errors))
            np.subtract(total, left, out=left)
            return self._t(self._term[None], _sums(self._term * signs, errors), left)

        return Flips(statistic, cost, [2] * (units.max() + 1))

    def contrast(
        self, exchange: Exchange | None, order: Array | None, seed: int
    ) -> Contrast:
        """Give the test with its nulls. If the data drift, pass the trials' ``order``.

        Flipping errors allows for unequal noise, but needs it symmetric; exchanging the
        predictors allows for any shape, and for drift. An effect must pass both.
        """
        (n, n_points), d = self._residuals.shape, len(self._term)
        cost = d * max(n_points // 4, 4 * n)
        units = np.arange(n)
        t = self._relabelled(units[None])[0].astype(float)
        t *= 1 - _TIE * (1 + t**2 * d / self.dof)  # so that rounding breaks no tie
        if order is not None:
            units[order] = np.arange(n) * min(_N_STRETCHES, n) // n
        nulls: list[Null] = [self._flips(units, cost)]
        if exchange is not None:
            nulls.append(Relabellings(self._relabelled, cost, exchange, seed))
        return Contrast(t, np.zeros(len(t)), 0, t, self.dof, nulls, True, n_contrasts=d)


def _residual_share(basis: Array) -> Array:
    """Give one minus each trial's leverage: the share of noise that a fit leaves."""
    return (1 - (basis**2).sum(axis=1)).clip(1e-6)


def _relative_noise(residuals: Array, basis: Array) -> Array:
    """Give each trial's variance over all points, as a share of the average trial's."""
    variances = np.einsum("np,np->n", residuals, residuals) / _residual_share(basis)
    return (variances / (variances.mean() or 1)).clip(_LEAST_NOISE)


def _sums(terms: Array, residuals: Array) -> Array:
    """Sum the scores of (orders, columns, trials); for several columns, their norm."""
    sums = terms.reshape(-1, terms.shape[2]).astype(np.float32) @ residuals
    if terms.shape[1] == 1:
        return sums
    sums = sums.reshape(*terms.shape[:2], -1)
    return np.sqrt(np.einsum("okp,okp->op", sums, sums))


class _Tally:
    """Counts how often a null reaches each observed value, as it is being drawn."""

    def __init__(self, null: Null, observed: Array, pools: bool) -> None:
        self._statistic, self._pools = null.statistic, pools
        self._observed = np.abs(observed).astype(np.float32)
        #: At the same point, and at any point. The observed statistic counts too.
        self.n_reached, self.n_reached_anywhere = np.ones((2, len(observed)))
        self.n_drawn, self._smallest_p = 1, null.smallest_p(0)
        null.statistic = self

    def __call__(self, arrangements: Array) -> Array:
        values = self._statistic(arrangements)
        sizes = np.abs(values)
        self.n_reached += (sizes >= self._observed).sum(axis=0, dtype=np.int16)
        self.n_drawn += len(values)
        if self._pools:
            sizes = np.sort(sizes, axis=None)
            self.n_reached_anywhere += len(sizes) - sizes.searchsorted(self._observed)
        return values

    def p_values(self) -> Array:
        """Give each point's p-value, from all points' statistics if it is small."""
        p = self.n_reached / self.n_drawn
        if not self._pools:
            return p
        pooled = self.n_reached_anywhere / (1 + (self.n_drawn - 1) * len(p))
        # Few permutations, or few distinct ones, run out of resolution sooner.
        is_small = p <= max(_POOLED_BELOW, 2.5 / self.n_drawn, 1.5 * self._smallest_p)
        return np.where(is_small, np.minimum(p, pooled), p)


def p_values(
    contrast: Contrast, corrector: Corrector, grid: Grid
) -> tuple[Array, Array]:
    """Give the uncorrected and corrected p-values, drawing each null once.

    Corrections such as FDR need finer p-values than one point's permutations give.
    Pooling the points' null statistics keeps the sum of their error rates right.
    """
    pools = not corrector.permutes and corrector.correction is not None
    tallies = [_Tally(null, contrast.observed, pools) for null in contrast.nulls]
    by_maxima = corrector.correct(contrast, grid) if corrector.permutes else None
    for null, tally in zip(contrast.nulls, tallies):
        if tally.n_drawn == 1:
            for _ in null.draw(corrector.n_permutations, corrector.seed):
                pass  # drawing adds to the tally
    p = np.max([tally.p_values() for tally in tallies], axis=0)
    if not pools:
        p = np.maximum(p, contrast.smallest_p)
    if by_maxima is not None:
        return p, by_maxima.p_corrected
    corrected = correct_p_values(p, corrector.correction, alpha=corrector.alpha)
    return p, np.maximum(corrected, contrast.smallest_p)
