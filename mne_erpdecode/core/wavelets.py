"""Choice of a wavelet and of its depth."""

from collections.abc import Sequence

import numpy as np
import pywt

from .checks import Array


def orthogonal_wavelet(name: str) -> pywt.Wavelet:
    """Look up an orthogonal wavelet of PyWavelets."""
    if name not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(name).orthogonal:
        raise ValueError(
            "wavelet must name an orthogonal wavelet of PyWavelets, such as 'haar', "
            f"'db3', 'sym4' or 'coif1', got {name!r}."
        )
    return pywt.Wavelet(name)


def auto_levels(sfreq: float, n_times: int) -> int:
    """Give the depth whose approximation is nearest 0-4 Hz, if the epoch allows."""
    return int(min(max(round(np.log2(sfreq / 8)), 1), np.log2(n_times)))


def whole_blocks(
    sfreq: float,
    times: Array,
    coarsest: float | None,
    epoch_span: Sequence[float] | None,
) -> range:
    """Give the samples at which the whole blocks of one ``coarsest`` coefficient begin.

    These blocks have the same coefficients, while the samples after them can lack some.
    They are counted from the start of ``epoch_span``, the first and last time before
    any crop. A block is halved until a whole one fits.
    """
    n_times, n_cropped = len(times), 0
    if epoch_span and np.ptp(times) < np.ptp(epoch_span) - 0.5 / sfreq:
        n_cropped = round((times[0] - epoch_span[0]) * sfreq)
    block = 2 ** auto_levels(sfreq, n_times)
    if coarsest is not None:
        block = 2 ** max(round(np.log2(coarsest * sfreq)), 1)
    while -n_cropped % block + block > n_times:
        block //= 2
    start = -n_cropped % block
    return range(start, start + (n_times - start) // block * block, block)
