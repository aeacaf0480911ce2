"""One term of a design with between-subject cells, covariates and repeated measures.

Data are (subjects, contrasts, points): orthonormal contrasts of each subject's cells.
The statistic is the ANOVA-type F of Brunner et al. (1997, JASA 92:1494), the term's sum
of squares over what it would be by chance if each cell has its own variance. In a
balanced design that is the classical F.
"""

from collections.abc import Sequence
from math import factorial, prod

import numpy as np
from scipy import stats
from scipy.linalg import helmert, null_space, orth

from ..core.checks import Array
from .contrasts import FEW_SUBJECTS, Contrast, without_rounding
from .nulls import FLIPPABLE, Flips, Null, Shuffles, Turns
from .one_sample import TIED, studentised
from .skew import largest_skew, measured_skewness, shrunk_for_skew, skew_against


def factor_rows(sizes: Sequence[int], varies: Sequence[bool]) -> Array:
    """Give orthonormal rows over crossed factors: contrasts of some, means of others.

    With two levels, the contrast is the second minus the first.
    """
    rows = np.ones((1, 1))
    for size, contrasted in zip(sizes, varies):
        rows = np.kron(rows, -helmert(size) if contrasted else [[size**-0.5] * size])
    return rows


def _squares(values: Array) -> Array:
    """Sum the squares over the contrasts."""
    return np.einsum("nqp,nqp->np", values, values)


def _directions_of_skew(
    residuals: Array, is_expected: bool
) -> list[tuple[Array, float]]:
    """Find the combination of contrasts along which the summed variance grows most.

    Also gives the share of its skew that reaches that sum. Levels that are all alike
    have skewed contrasts too, but those cancel. Opposite skews in parts of the map hide
    that combination, so if a skew ``is_expected``, the noisiest one is given as well.
    """
    size = np.sqrt(_squares(residuals).sum(axis=0))
    if residuals.shape[1] == 1 or not size.any():
        return [(np.eye(residuals.shape[1])[0], 1.0)]
    unit = residuals[..., size > 0] / size[size > 0]
    growth = np.einsum("np,nqp->q", _squares(unit), unit)
    length = max(float(np.linalg.norm(growth)), 1e-100)
    along = growth / length @ unit
    share = length / max(abs(np.sum(along**3)), 1e-100) * np.mean(along**2) * len(unit)
    directions = [(growth / length, min(float(share), 1.0))]
    if is_expected:
        variances, axes = np.linalg.eigh(np.einsum("nqp,nrp->qr", unit, unit))
        noisiest = axes[:, -1] * np.copysign(1, axes[:, -1] @ growth)
        directions.append((noisiest, float(variances[-1] / variances.sum())))
    return directions


class FactorialTest:
    """The test that ``hypothesis`` times the cell means and the slopes is zero."""

    def __init__(
        self, data: Array, cells: Array, covariates: Array, hypothesis: Array
    ) -> None:
        self.cells, (n, self.n_within, _) = cells, data.shape
        in_cell = np.eye(cells.max() + 1)[cells]
        X = np.c_[in_cell, covariates - covariates.mean(axis=0)]
        estimators = hypothesis @ np.linalg.pinv(X)
        self.rows = orth(estimators.T).T
        if len(self.rows) == 1:
            self.rows = estimators / np.linalg.norm(estimators)
        #: (hypotheses, contrasts, points) estimates, in the unit of the data.
        self.estimates = np.tensordot(estimators, data, 1)
        self.dof = n - X.shape[1]
        residual_maker = np.eye(n) - X @ np.linalg.pinv(X)
        self._cell_dofs = residual_maker.diagonal() @ in_cell
        self._leverages = (self.rows**2).sum(axis=0) @ in_cell
        self.weights = (self._leverages / self._cell_dofs)[cells]
        residuals = without_rounding(np.tensordot(residual_maker, data, 1), data)
        self._residuals, errors = residuals, _squares(residuals)
        self._variances = in_cell.T @ errors / self._cell_dofs[:, None]

        self._projected = projected = np.tensordot(self.rows, data, 1)
        squares = _squares(projected).sum(axis=0)
        size = projected[0, 0] if self.n_contrasts == 1 else np.sqrt(squares)
        size = without_rounding(size.copy(), np.abs(data).max(axis=(0, 1)))
        #: The root of F, with the sign of a single contrast.
        self.root = studentised(size, self.weights @ errors)
        self._shrunk_root, self.skew = self.root, 0.0
        self.eta_squared = size**2 / (size**2 + errors.sum(axis=0)).clip(1e-300)

        # The weighted residual sum of squares of any data is their total, less a few
        # squared projections. So no permutation needs to compute its residuals.
        weighted = residual_maker * self.weights @ residual_maker
        values, vectors = np.linalg.eigh(np.diag(self.weights) - weighted)
        is_nonzero = np.abs(values) > 1e-9 * self.weights.max()
        self._projection_weights = values[is_nonzero]
        self._all_rows = np.r_[self.rows, vectors.T[is_nonzero]]
        self._noise = self._without_effect(data, X @ null_space(hypothesis))

    @property
    def n_contrasts(self) -> int:
        """The degrees of freedom of the term."""
        return len(self.rows) * self.n_within

    def _without_effect(self, data: Array, reduced: Array) -> Array:
        """Give the residuals of the model that lacks the term, at their true size.

        A noisy cell counts less in that fit, or the fit would hide part of its noise.
        """
        if reduced.shape[1]:
            total = self._variances.sum(axis=0)
            shares = (self._variances / np.where(total > 0, total, 1)).mean(axis=1)
            root = shares.clip(1e-3)[self.cells] ** -0.5
            hat = reduced @ np.linalg.pinv(reduced * root[:, None]) * root
            scale = np.sqrt((1 - hat.diagonal()).clip(1e-6))[:, None]
            data = np.tensordot((np.eye(len(hat)) - hat) / scale, data, 1)
        size = np.sqrt(_squares(data).mean(axis=0))
        return data / np.where(size > 0, size, 1)

    def allow_for_skew(self, is_expected: bool) -> None:
        """Shrink ``root`` by as much as skewed differences within subjects inflate it.

        Of several contrasts, the combination that is most skewed is taken, such as
        the level with the fewest trials against the others.
        """
        if len(self.rows) > 1:  # the groups' skews cancel in their differences
            return
        residuals = self._residuals * np.sign(self.rows[0].round(12))[:, None, None]
        residuals = residuals[np.abs(self.rows[0]) > 1e-12]
        candidates = [
            (direction, measured_skewness(direction @ residuals, is_expected, share))
            for direction, share in _directions_of_skew(residuals, is_expected)
        ]
        direction, skews = max(candidates, key=lambda pair: np.abs(pair[1]).sum())
        self.skew = largest_skew(skews)
        errors = self.weights @ (direction @ self._residuals) ** 2
        t = studentised(direction @ self._projected[0], errors)
        shrunk = shrunk_for_skew(t, len(residuals), skew_against(t, skews))
        # The shift near t = 0 is no reason to doubt an effect in another direction.
        lost = (t - shrunk) / np.where(t != 0, t, 1)
        if self.n_within > 1:
            lost *= np.minimum(np.abs(t), 1) ** 2
        self._shrunk_root = self.root * (1 - lost)

    def p_values(self) -> Array:
        """Give parametric p-values, with Greenhouse and Geisser's and Box's dof."""
        scale = np.sqrt(_squares(self._residuals).sum(axis=0))
        unit = self._residuals / np.where(scale > 0, scale, 1)
        spread = (np.einsum("nqp,nrp->qrp", unit, unit) ** 2).sum(axis=(0, 1))
        within = 1 / np.where(spread > 0, spread, 1)
        in_cell = np.eye(len(self._cell_dofs))[self.cells]
        variances = np.where(scale > 0, self._variances, 1)
        variances = variances / variances.sum(axis=0)
        cell_shares = self._leverages[:, None] * variances
        total = cell_shares.sum(axis=0).clip(1e-100) ** 2
        overlap = in_cell.T @ (self.rows.T @ self.rows) ** 2 @ in_cell
        between = total / (variances * (overlap @ variances)).sum(axis=0).clip(1e-200)
        error = total / ((1 / self._cell_dofs) @ cell_shares**2).clip(1e-200)
        return stats.f.sf(self._shrunk_root**2, between * within, error * within)

    def _rearranged(self, rows: Array, total: Array) -> Array:
        """Give the roots of F from (arrangements, rows, subjects) projections."""
        n, d = len(self._noise), len(self.rows)
        sums = rows.reshape(-1, n) @ self._noise.reshape(n, -1)
        sums = sums.reshape(*rows.shape[:2], self.n_within, -1)
        signed = sums[:, 0, 0].copy()
        sums = np.square(sums, out=sums)
        squares = sums[:, :, 0] if self.n_within == 1 else sums.sum(axis=2)
        size = signed if self.n_contrasts == 1 else np.sqrt(squares[:, :d].sum(axis=1))
        return studentised(size, total - self._projection_weights @ squares[:, d:])

    def contrast(self, between: bool, alpha: float = 1.0) -> Contrast:
        """Give the test with its nulls; ``between`` says that subjects are compared.

        Sign flips allow each cell its own variance, but need symmetric noise. Shuffles
        allow noise of any shape, but need equal variances. If the subjects are too few
        for their flips to reach ``alpha``, they are rotated, which needs normal noise.
        """
        rows, n, sizes = self._all_rows, len(self.cells), np.bincount(self.cells)
        squares = _squares(self._noise)
        total, cost = self.weights @ squares, len(rows) * self._noise[0].size + n * n

        def flip(flipped: Array) -> Array:
            return self._rearranged(rows * (1.0 - 2 * flipped[:, None]), total)

        def turn(turns: Array) -> Array:
            return self._rearranged(rows @ turns, total)

        def shuffle(order: Array) -> Array:
            moved = rows[:, order].swapaxes(0, 1)
            return self._rearranged(moved, self.weights[order] @ squares)

        nulls: list[Null] = [Flips(flip, cost, [2] * n)]
        if between and sizes.min() < FLIPPABLE and np.ptp(sizes):
            nulls = [Turns(turn, cost, self.cells)]
        is_tied = np.abs(self.root).max() > 0.99 * TIED
        # Only the subjects in the term count, and whole groups can flip unnoticed.
        in_term = self.cells[np.abs(self.rows).max(axis=0) > 1e-9]
        n_free = 1 if len(self.rows) == 1 else len(set(in_term))
        if 2.0 ** (n_free - len(in_term)) > alpha and n > FEW_SUBJECTS and not is_tied:
            nulls = [Turns(turn, cost, self.cells, fewest_flipped=n + 1)]
        if between:
            # Count as ties the shuffles within sets of equally weighted subjects, and
            # the swaps of equally large sets.
            counts = np.unique(self.rows.T.round(9), axis=0, return_counts=True)[1]
            n_swaps = prod(map(factorial, np.bincount(counts[counts > 1]).tolist()))
            n_ties = n_swaps * prod(map(factorial, counts.tolist()))
            nulls.append(Shuffles(shuffle, cost, n, n_ties))
        dof = self.dof * self.n_within
        return Contrast(
            self.root**2,
            self.p_values(),
            0,
            self._shrunk_root,
            dof,
            nulls,
            needs_null_check=True,
            n_contrasts=self.n_contrasts,
            measured_skew=self.skew,
        ).bounded(n)
