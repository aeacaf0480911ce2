"""The slow wavelets of an epoch."""

from typing import Literal, TypeAlias, get_args

import numpy as np
import pywt
from scipy.linalg import polar, qr

from ..core.checks import Array, check_option, check_positive, check_size
from ..core.wavelets import orthogonal_wavelet

Boundary: TypeAlias = Literal["auto", "keep", "drop"]

#: A function at an end of the epoch is kept if this share of its energy lies inside
#: the epoch, and is not yet covered by the other functions.
_LEAST_NEW_ENERGY = 0.03


def kept_levels(sfreq: float, fmax: float) -> range:
    """Give the levels below ``fmax``, slowest first. Level j ends at sfreq / 2**j."""
    finest = max(round(np.log2(sfreq / check_positive("fmax", fmax))), 1)
    return range(max(round(np.log2(sfreq / 8)), finest), finest - 1, -1)


def drops_boundary(
    wavelet: str, sfreq: float, n_times: int, fmax: float, boundary: Boundary
) -> bool:
    """Tell whether to drop the boundary coefficients, as the paper does for 0.8 s."""
    check_option("boundary", boundary, get_args(Boundary))
    if boundary != "auto":
        return boundary == "drop"
    is_papers_window = abs(sfreq - 256) < 1e-3 and 204 <= n_times <= 206
    return is_papers_window and wavelet == "db3" and kept_levels(sfreq, fmax)[-1] == 4


def wavelet_basis(
    wavelet: str, sfreq: float, n_times: int, fmax: float, boundary: Boundary = "auto"
) -> tuple[Array, Array]:
    """Give the kept basis functions as (coefficients, times), and each one's scale.

    The epoch sits in the middle of a zero-padded stretch. Scale 0 is the approximation.
    """
    filters, levels = orthogonal_wavelet(wavelet), kept_levels(sfreq, fmax)
    is_dropped = drops_boundary(wavelet, sfreq, n_times, fmax, boundary)
    n_padded = 2 ** int(np.ceil(np.log2(n_times + filters.dec_len * 2 ** levels[0])))
    check_size(
        4 * (n_padded >> levels[-1]) * n_padded,
        f"The wavelets of {n_times} samples",
        "Shorten the window with tmin= and tmax=, or lower fmax.",
    )
    start = (n_padded - n_times) // 2
    basis, counts = np.empty((0, n_times)), []
    for scale, level in enumerate([levels[0], *levels]):
        impulses = np.eye(n_padded >> level)
        waves, details = (None, impulses) if scale else (impulses, None)
        for _ in range(level):
            waves, details = pywt.idwt(waves, details, filters, "periodization"), None
        inside, at_least = np.asarray(waves)[:, start : start + n_times], int(not scale)
        if is_dropped:
            kept = _most_inside(inside, max(n_times >> level, at_least))
        else:
            kept = _orthonormal(inside - inside @ basis.T @ basis, at_least)
        basis = np.concatenate([basis, kept])
        counts.append(len(kept))
    return basis, np.repeat(np.arange(len(counts)), counts)


def _most_inside(functions: Array, count: int) -> Array:
    """Choose the functions with the most energy inside the epoch."""
    best = np.argsort(-(functions**2).sum(axis=1).round(12), kind="stable")[:count]
    return functions[np.sort(best)]


def _orthonormal(functions: Array, at_least: int) -> Array:
    """Give the orthonormal functions nearest to those that add to what is covered.

    Only those that the epoch's ends cut off are changed. Left as they are, their
    coefficients would have less noise than the others, against the model's assumption.
    """
    triangle, order = qr(functions.T, mode="r", pivoting=True)
    count = max((np.diag(triangle) ** 2 > _LEAST_NEW_ENERGY).sum(), at_least)
    chosen = functions[np.sort(order[:count])]
    return polar(chosen, side="left")[0] if count else chosen
