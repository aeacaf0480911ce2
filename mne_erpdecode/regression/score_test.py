"""The score test of some columns of a regression, at every point.

A trial's score is its residual in the model without the term, times its value of the
part of the term that the other predictors do not explain. Without an effect, scores
have a mean of zero. The statistic is their sum over the root of their sum of squares,
so trials need not be equally noisy. Each null takes one or two matrix products.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.linalg import orth

from ..core.checks import Array
from ..resampling.relabelling import Exchange
from ..stats.contrasts import Contrast
from ..stats.nulls import Flips, Null

#: If the data drift, trials are flipped together in this many consecutive stretches.
_N_STRETCHES = 16

_Statistic = Callable[[Array], Array]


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
        #: One minus each trial's leverage: the share of its noise left in its residual.
        self._residual_share = (1 - (self._others**2).sum(axis=1)).clip(1e-6)
        self._term = self._unique_part(term.T[None])[0]
        self.dof = len(data) - self._others.shape[1] - len(self._term)
        residuals = self._others @ (self._others.T @ data)
        np.subtract(data, residuals, out=residuals)
        norm = np.sqrt(np.einsum("np,np->p", residuals, residuals))
        floor = 1e-12 * np.sqrt(np.einsum("np,np->p", data, data))
        residuals /= np.where(norm > floor, norm, np.inf)
        self._residuals = residuals.astype(np.float32)
        self._squares = self._residuals**2
        self.observed = self._statistic(self._term[None])[0].astype(float)
        #: For each null, how often it reached each observed value, and of how many.
        self._n_reached: list[Array] = []
        self._n_drawn: list[int] = []

    @property
    def n_effective(self) -> float:
        """The effective number of trials, given their unequal weights in the test."""
        weights = (self._term**2).sum(axis=0)
        return float(weights.sum() ** 2 / (weights**2).sum())

    def _unique_part(self, terms: Array) -> Array:
        """Make (orders, columns, trials) orthonormal, and free of the other terms."""
        terms = terms - terms @ self._others @ self._others.T
        basis, triangle = np.linalg.qr(terms.mT)
        return basis.mT * np.where(triangle.diagonal(0, 1, 2) < 0, -1, 1)[..., None]

    def _denominator(self, terms: Array) -> Array:
        weights = ((terms**2).sum(axis=1) / self._residual_share).astype(np.float32)
        spread = weights @ self._squares
        spread += 1e-30
        return np.sqrt(spread, out=spread)

    def _numerator(self, terms: Array) -> Array:
        sums = terms.reshape(-1, terms.shape[2]).astype(np.float32) @ self._residuals
        if terms.shape[1] == 1:
            return sums
        sums = sums.reshape(*terms.shape[:2], -1)
        return np.sqrt(np.einsum("okp,okp->op", sums, sums))

    def _statistic(self, terms: Array) -> Array:
        sums = self._numerator(terms)
        return np.divide(sums, self._denominator(terms), out=sums)

    def _counting(self, statistic: _Statistic) -> _Statistic:
        """Wrap a null's statistic, so that it also counts for :meth:`counted_p`."""
        number, floor = len(self._n_drawn), np.abs(self.observed) * (1 - 1e-5)
        floor = floor.astype(np.float32)
        self._n_reached.append(np.ones(len(floor)))
        self._n_drawn.append(1)

        def counted(arrangements: Array) -> Array:
            values = statistic(arrangements)
            self._n_reached[number] += (np.abs(values) >= floor).sum(0, dtype=np.int16)
            self._n_drawn[number] += len(values)
            return values

        return counted

    def contrast(
        self, exchange: Exchange | None, order: Array | None, seed: int
    ) -> Contrast:
        """Give the test with its nulls. If the data drift, pass the trials' ``order``.

        Flipping scores allows for unequal noise, but needs it symmetric; exchanging the
        predictors allows for any shape, and for drift. An effect must pass both.
        """
        n, d = len(self._residual_share), len(self._term)
        cost = d * max(len(self.observed) // 4, 4 * n)
        spread = self._denominator(self._term[None])
        units = np.arange(n)
        if order is not None:
            units[order] = np.arange(n) * min(_N_STRETCHES, n) // n

        # The fit hides more of a trial that has both leverage and extra noise than its
        # residual share says, so leverage beyond the usual counts twice, as in HC3.
        share = self._residual_share
        share = share * np.minimum(share / np.median(share), 1)

        def flip(flipped: Array) -> Array:
            signs = (1.0 - 2 * flipped[:, None, units]) / np.sqrt(share)
            sums = self._numerator(self._term * signs)
            return np.divide(sums, spread, out=sums)

        def relabel(sources: Array) -> Array:
            permuted = self._term[:, sources].swapaxes(0, 1)
            return self._statistic(self._unique_part(permuted))

        nulls: list[Null] = [Flips(self._counting(flip), cost, [2] * (units.max() + 1))]
        if exchange is not None:
            nulls.append(Relabellings(self._counting(relabel), cost, exchange, seed))
        t = self.observed * (1 - 1e-5)  # so that single precision breaks no tie
        p = stats.f.sf(t**2, d, self.dof)
        return Contrast(
            t if d == 1 else t**2, p, 0, t, self.dof, nulls, True, n_contrasts=d
        )

    def counted_p(self, contrast: Contrast, n_permutations: int, seed: int) -> Array:
        """Give uncorrected p-values, drawing any null that no correction has drawn."""
        for null, total in zip(contrast.nulls, self._n_drawn):
            if total == 1:
                for _ in null.draw(n_permutations, seed):
                    pass  # drawing adds to the counts
        return np.max([k / n for k, n in zip(self._n_reached, self._n_drawn)], axis=0)
