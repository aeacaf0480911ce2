"""One-sample tests over subjects.

Differences are (subjects, ...). ``tail`` is 1 for "above zero", -1 for "below" and
0 for either.
"""

import numpy as np
from scipy import stats

from ..core.checks import Array

#: The t of identical values, such as perfect scores.
TIED = 1e6
#: The skewness allowed for in cross-validated scores. Theirs is typically near -0.2.
SKEW = -0.3


def degrees_of_freedom(n: int, trim: float) -> int:
    """Give the degrees of freedom of the t statistic after trimming."""
    return n - 2 * int(trim * n) - 1


def trimmed(values: Array, trim: float) -> tuple[Array, Array]:
    """Give the trimmed mean and its squared standard error."""
    n, cut = len(values), int(trim * len(values))
    n_kept = n - 2 * cut
    middle = winsorised = values
    if cut:
        middle = np.sort(values, axis=0)[cut:-cut]
        winsorised = np.clip(values, middle[0], middle[-1])
    return middle.mean(axis=0), winsorised.var(axis=0) * n / (n_kept * (n_kept - 1))


def studentised(effect: Array, variance: Array) -> Array:
    """Divide an effect by its standard error, up to :data:`TIED`."""
    error = np.asarray(np.square(effect, dtype=float))
    error *= TIED**-2
    error += np.finfo(float).tiny  # so that no effect and no variance give 0
    np.sqrt(np.maximum(error, variance, out=error), out=error)
    return np.divide(effect, error, out=error)


def t_statistic(differences: Array, trim: float) -> Array:
    """Give Student's t or, with ``trim``, Yuen's t of the trimmed mean."""
    return studentised(*trimmed(differences, trim))


def sign_statistic(differences: Array) -> Array:
    """Give the surplus of positive differences as a z-score; zeros do not count."""
    signs = np.sign(differences)
    return signs.sum(axis=0) / np.sqrt(np.abs(signs).sum(axis=0).clip(1))


def directed(t: Array, tail: int) -> Array:
    """Turn a statistic so that larger is more extreme."""
    return t * tail if tail else np.abs(t)


def t_p_values(t: Array, dof: float | Array, tail: int) -> Array:
    """Give the parametric p-values."""
    return stats.t.sf(directed(t, tail), dof) * (1 if tail else 2)


def of_tail(above: Array, below: Array, tail: int) -> Array:
    """Choose or combine the two one-sided p-values."""
    if tail:
        return above if tail > 0 else below
    return np.minimum(2 * np.minimum(above, below), 1)


def sign_p_values(differences: Array, tail: int) -> Array:
    """Give the exact p-values of the sign test."""
    up, down = (differences > 0).sum(axis=0), (differences < 0).sum(axis=0)
    above, below = (stats.binom.sf(k - 1, up + down, 0.5) for k in (up, down))
    return of_tail(above, below, tail)


def allow_for_skew(
    t: Array, n: int, dof: float, robust: bool, skew: float = SKEW
) -> Array:
    """Shrink the statistics by as much as a ``skew`` inflates them.

    A long lower tail makes high means come with small variances, which Hall's cubic
    transformation undoes. It also puts the median and the trimmed mean above the mean,
    which matters to a ``robust`` statistic.
    """
    if skew > 0:
        return -allow_for_skew(-t, n, dof, robust, -skew)
    z = stats.norm.isf(stats.t.sf(t.clip(0), dof).clip(1e-300))
    if np.isfinite(dof):
        a = skew / (3 * np.sqrt(n))
        z = z + a * z**2 + a**2 * z**3 / 3 + a / 2
    if robust:
        z = z + skew / 7.5 * np.sqrt(n)
    return np.minimum(t, stats.t.isf(stats.norm.sf(z.clip(0, 30)), dof))
