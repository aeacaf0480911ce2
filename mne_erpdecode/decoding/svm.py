"""Linear support vector machines for many windows at once.

A primal-dual interior-point method (Mehrotra's predictor-corrector) on the dual

    minimise |X' u|^2 / 2 - gain' a,  0 <= a <= C,  sum(u) = 0,  u = sum_k sign_k a_k

takes about ten steps whatever the data, each one linear system per window. That
system is in the features, or in the trials where those are fewer. Classification
has one variable per trial and regression two.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lapack

from ..core.checks import Array

_TOLERANCE = 1e-5  # on the duality gap, relative to the objective
_MAX_STEPS = 60
#: A limit on sum(d), which is the system's diagonal for features of unit variance.
_WELL_CONDITIONED = 1e4
#: From this many features on, single precision saves more time than its copy takes.
_MANY_FEATURES = 100

_Solver = Callable[[Array], tuple[Array, int]]


def fit_svc(X: Array, positive: Array, C: float | Array) -> tuple[Array, Array]:
    """Fit hinge-loss classifiers to (windows, trials, features); give w and b.

    ``C`` can differ from trial to trial.
    """
    sign = np.where(positive, 1.0, -1.0)[None]
    return _solve(X, sign, np.ones_like(sign), C)


def fit_svr(X: Array, target: Array, C: float, epsilon: float) -> tuple[Array, Array]:
    """Fit epsilon-insensitive regressions to such data; give w and b."""
    sign = np.array([[1.0], [-1.0]]) * np.ones(len(target))
    return _solve(X, sign, sign * target - epsilon, C)


def _matvec(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


class _NewtonSystem:
    """Solves (diag(1 / d) + X X') du + db = r with sum(du) = -e, per window.

    ``X`` ends in a column of ones. Each system is built and factorised while its
    window is in the cache, and serves both the predictor and the corrector. While it
    is well conditioned, ``X32``, a copy of ``X`` in single precision, builds it in
    half the time: a step need not be exact, since the next starts from the true error.
    """

    def __init__(
        self, X: Array, X32: Array | None, kernel: Array | None, d: Array
    ) -> None:
        self.X, self.d, self.is_in_trials = X, d, kernel is not None
        self.solvers = []
        for i, window_d in enumerate(d):
            if kernel is not None:
                matrix = np.pad(kernel[i], (0, 1), constant_values=1)
                matrix.ravel()[:: len(matrix) + 1] += np.append(1 / window_d, -1)
                self.solvers.append(_lu_solver(matrix))
                continue
            solver = None
            if X32 is not None and window_d.sum() < _WELL_CONDITIONED:
                solver = _cholesky_solver(_normal_matrix(X32[i], window_d))
            solver = solver or _cholesky_solver(_normal_matrix(X[i], window_d))
            self.solvers.append(solver or _lu_solver(_normal_matrix(X[i], window_d)))

    def _solve(self, right: Array) -> Array:
        return np.array([solve(b)[0] for solve, b in zip(self.solvers, right)], float)

    def __call__(self, r: Array, e: Array) -> tuple[Array, Array]:
        if self.is_in_trials:
            solution = self._solve(np.column_stack([r, -e]))
            return solution[:, :-1], solution[:, -1]
        weighted = self.d * r
        right = (weighted[:, None] @ self.X)[:, 0]
        right[:, -1] += e
        solution = self._solve(right)
        return weighted - self.d * _matvec(self.X, solution), solution[:, -1]


def _normal_matrix(X: Array, d: Array) -> Array:
    scaled = X * np.sqrt(d).astype(X.dtype)[:, None]
    matrix = scaled.T @ scaled
    matrix.ravel()[: -1 : len(matrix) + 1] += 1
    return matrix


def _lu_solver(matrix: Array) -> _Solver:
    return partial(lapack.dgetrs, *lapack.dgetrf(matrix.T, overwrite_a=True)[:2])


def _cholesky_solver(matrix: Array) -> _Solver | None:
    """Give None where rounding has left the matrix indefinite."""
    factorise, solve = lapack.get_lapack_funcs(("potrf", "potrs"), (matrix,))
    factor, failed = factorise(matrix.T, lower=True, clean=False, overwrite_a=True)
    return None if failed else partial(solve, factor, lower=True)


def _step_length(values: tuple[Array, ...], changes: tuple[Array, ...]) -> Array:
    """Give the longest step, up to 1, that keeps all values positive."""
    worst = np.min([(c / v).min(axis=(1, 2)) for v, c in zip(values, changes)], axis=0)
    return 1 / np.maximum(-worst, 1)[:, None, None]


def _solve(X: Array, sign: Array, gain: Array, C: float | Array) -> tuple[Array, Array]:
    n_windows, n, size = X.shape
    kernel = X @ X.transpose(0, 2, 1) if size > n else None
    X = np.concatenate([X, np.ones((n_windows, n, 1))], axis=2)
    X32 = X.astype(np.float32) if _MANY_FEATURES <= size <= n else None
    costs = np.full(n, C)
    weights, bias = np.empty((n_windows, size)), np.zeros(n_windows)
    # The state is a, its room C - a, and the multipliers of its lower and upper bound.
    a = np.full((n_windows, *sign.shape), C / 2)
    state, active = (a, C - a, np.ones_like(a), np.ones_like(a)), np.arange(n_windows)
    for step in range(_MAX_STEPS + 1):
        a, room, low, high = state
        u = (sign * a).sum(axis=1)
        weights[active] = w = (u[:, None] @ X[..., :-1])[:, 0]
        slack = gain - sign * (_matvec(X[..., :-1], w) + bias[active, None])[:, None]
        primal = np.vecdot(w, w) / 2 + (slack.clip(0) @ costs).sum(axis=1)
        dual = (gain * a).sum(axis=(1, 2)) - np.vecdot(w, w) / 2
        error = np.abs(primal - dual) + np.abs(u.sum(axis=1))
        unsolved = error > _TOLERANCE * primal + 1e-10 * np.max(C)
        if step == _MAX_STEPS or not unsolved.any():
            break
        if not unsolved.all():
            X, active, u, slack = (v[unsolved] for v in (X, active, u, slack))
            X32, kernel = (m if m is None else m[unsolved] for m in (X32, kernel))
            a, room, low, high = (v[unsolved] for v in state)
            state = a, room, low, high
        ease = 1 / (low / a + high / room + 1e-10 / C)
        newton = _NewtonSystem(X, X32, kernel, ease.sum(axis=1))
        gap = (a * low + room * high).mean(axis=(1, 2), keepdims=True) / 2
        aim_low = aim_high = np.zeros_like(a)
        for is_corrector in (False, True):
            pull = ease * (slack + aim_low / a - aim_high / room)
            r = (sign * pull).sum(axis=1) / newton.d
            du, db = newton(r, u.sum(axis=1))
            da = pull - ease * sign * (r - du / newton.d)[:, None]
            d_low = (aim_low - low * da) / a - low
            d_high = (aim_high + high * da) / room - high
            changes = da, -da, d_low, d_high
            length = _step_length(state, changes) * (0.99 if is_corrector else 1)
            moved = [value + length * change for value, change in zip(state, changes)]
            if not is_corrector:
                products = moved[0] * moved[2] + moved[1] * moved[3]
                aim = (products.mean(axis=(1, 2), keepdims=True) / 2) ** 3 / gap**2
                aim_low, aim_high = aim - da * d_low, aim + da * d_high
        state = moved[0], moved[1], moved[2], moved[3]
        bias[active] += length[:, 0, 0] * db
    return weights, bias
