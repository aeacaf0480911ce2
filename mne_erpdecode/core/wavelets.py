"""Choice of a wavelet and of its depth."""

import numpy as np
import pywt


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


def whole_blocks(sfreq: float, n_times: int, coarsest: float | None) -> tuple[int, int]:
    """Give the samples of the ``coarsest`` coefficient, and of all whole such blocks.

    These blocks have the same coefficients, while the samples after them can lack some.
    A block that is longer than the epoch is halved until it fits.
    """
    levels = auto_levels(sfreq, n_times)
    if coarsest is not None:
        levels = int(min(max(round(np.log2(coarsest * sfreq)), 1), np.log2(n_times)))
    return 2**levels, n_times >> levels << levels
