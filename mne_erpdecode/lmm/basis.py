"""The slow wavelets that lie inside an epoch."""

import numpy as np
import pywt

from ..core.checks import Array, check_positive, check_size
from ..core.wavelets import orthogonal_wavelet


def wavelet_basis(
    wavelet: str, sfreq: float, n_times: int, fmax: float
) -> tuple[Array, Array]:
    """Give the kept basis functions as (coefficients, times), and each one's scale.

    The epoch sits in the middle of a zero-padded stretch. Of each scale below
    ``fmax``, as many functions are kept as fit into the epoch side by side: those
    with the most energy inside it. Scale 0 is the approximation.
    """
    filters = orthogonal_wavelet(wavelet)
    finest = max(round(np.log2(sfreq / check_positive("fmax", fmax))), 1)
    depth = max(round(np.log2(sfreq / 8)), finest)
    n_padded = 2 ** int(np.ceil(np.log2(n_times + filters.dec_len * 2**depth)))
    check_size(
        4 * (n_padded >> finest) * n_padded,
        f"The wavelets of {n_times} samples",
        "Shorten the window with tmin= and tmax=, or lower fmax.",
    )
    start = (n_padded - n_times) // 2
    functions = []
    for scale, level in enumerate([depth, *range(depth, finest - 1, -1)]):
        impulses = np.eye(n_padded >> level)
        waves, details = (None, impulses) if scale else (impulses, None)
        for _ in range(level):
            waves, details = pywt.idwt(waves, details, filters, "periodization"), None
        inside = np.asarray(waves)[:, start : start + n_times]
        count = max(n_times >> level, 0 if scale else 1)
        best = np.argsort(-(inside**2).sum(axis=1).round(12), kind="stable")[:count]
        functions.append(inside[np.sort(best)])
    scales = np.repeat(np.arange(len(functions)), [len(f) for f in functions])
    return np.concatenate(functions), scales
