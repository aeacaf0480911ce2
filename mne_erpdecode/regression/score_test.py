"""The score test of some columns of a regression, at every point.

Without the term, each trial's residual times its value of the term's own part is a
score with the mean zero. The statistic is their sum over the root of their squares, so
no trial need be as noisy as another. Each null is one or two matrix products.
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

#: Under drift, whole stretches of trials flip together.
_N_STRETCHES = 16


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

    def _every(self) -> Iterable[Iterable[int]]:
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
        self._room = (1 - (self._others**2).sum(axis=1)).clip(1e-6)
        self._rows = self._own_part(term.T[None])[0]
        self.dof = len(data) - self._others.shape[1] - len(self._rows)
        residuals = self._others @ (self._others.T @ data)
        np.subtract(data, residuals, out=residuals)
        size, whole = (np.sqrt(np.einsum("np,np->p", v, v)) for v in (residuals, data))
        residuals /= np.where(size > 1e-12 * whole, size, np.inf)
        self._residuals = residuals.astype(np.float32)
        self._squares = self._residuals**2
        self.observed = self._of_rows(self._rows[None])[0].astype(float)
        #: For each null, how often each point was reached, and out of how many.
        self._reached: list[Array] = []
        self._totals: list[int] = []

    @property
    def n_effective(self) -> float:
        """The number of trials that the test rests on, were they to count alike."""
        weights = (self._rows**2).sum(axis=0)
        return float(weights.sum() ** 2 / (weights**2).sum())

    def _own_part(self, rows: Array) -> Array:
        """Make (orders, columns, trials) orthonormal, and free of the other terms."""
        rows = rows - rows @ self._others @ self._others.T
        basis, triangle = np.linalg.qr(rows.mT)
        return basis.mT * np.where(triangle.diagonal(0, 1, 2) < 0, -1, 1)[..., None]

    def _spread(self, rows: Array) -> Array:
        weights = ((rows**2).sum(axis=1) / self._room).astype(np.float32)
        spread = weights @ self._squares
        spread += 1e-30
        return np.sqrt(spread, out=spread)

    def _sums(self, rows: Array) -> Array:
        sums = rows.reshape(-1, rows.shape[2]).astype(np.float32) @ self._residuals
        if rows.shape[1] == 1:
            return sums
        sums = sums.reshape(*rows.shape[:2], -1)
        return np.sqrt(np.einsum("okp,okp->op", sums, sums))

    def _of_rows(self, rows: Array) -> Array:
        sums = self._sums(rows)
        return np.divide(sums, self._spread(rows), out=sums)

    def _tallied(self, statistic: Callable[[Array], Array]) -> Callable[[Array], Array]:
        number, floor = len(self._totals), np.abs(self.observed) * (1 - 1e-5)
        floor = floor.astype(np.float32)
        self._reached.append(np.ones(len(floor)))
        self._totals.append(1)

        def tallied(arrangements: Array) -> Array:
            values = statistic(arrangements)
            self._reached[number] += (np.abs(values) >= floor).sum(0, dtype=np.int16)
            self._totals[number] += len(values)
            return values

        return tallied

    def contrast(
        self, exchange: Exchange | None, order: Array | None, seed: int
    ) -> Contrast:
        """Give the test with its nulls. Trials that drift are given in their ``order``.

        Flipping scores allows for unequal noise, but needs it symmetric; exchanging the
        predictors allows for any shape, and for drift. An effect must pass both.
        """
        n, d = len(self._room), len(self._rows)
        cost = d * max(len(self.observed) // 4, 4 * n)
        spread = self._spread(self._rows[None])
        units = np.arange(n)
        if order is not None:
            units[order] = np.arange(n) * min(_N_STRETCHES, n) // n

        # The fit hides more of a trial that has both leverage and extra noise than its
        # room says, so leverage beyond the usual counts twice, as in HC3.
        room = self._room * np.minimum(self._room / np.median(self._room), 1)

        def flip(flipped: Array) -> Array:
            signs = (1.0 - 2 * flipped[:, None, units]) / np.sqrt(room)
            sums = self._sums(self._rows * signs)
            return np.divide(sums, spread, out=sums)

        def relabel(sources: Array) -> Array:
            return self._of_rows(self._own_part(self._rows[:, sources].swapaxes(0, 1)))

        nulls: list[Null] = [Flips(self._tallied(flip), cost, [2] * (units.max() + 1))]
        if exchange is not None:
            nulls.append(Relabellings(self._tallied(relabel), cost, exchange, seed))
        t = self.observed * (1 - 1e-5)  # so that single precision breaks no tie
        p = stats.f.sf(t**2, d, self.dof)
        return Contrast(
            t if d == 1 else t**2, p, 0, t, self.dof, nulls, True, n_contrasts=d
        )

    def counted_p(self, contrast: Contrast, n_permutations: int, seed: int) -> Array:
        """Give each point's own p-value, drawing any null that no correction has."""
        for null, total in zip(contrast.nulls, self._totals):
            if total == 1:
                for _ in null.draw(n_permutations, seed):
                    pass  # drawing adds to the counts
        return np.max([own / n for own, n in zip(self._reached, self._totals)], axis=0)
