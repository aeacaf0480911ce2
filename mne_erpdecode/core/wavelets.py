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
