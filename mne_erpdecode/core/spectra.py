"""Power from what MNE's ``compute_tfr`` and ``compute_psd`` return."""

import mne
import numpy as np
from mne.time_frequency import BaseTFR, EpochsSpectrum, EpochsTFR

from ..exceptions import ValidityWarning
from .checks import Array, warn

#: The method of an EpochsTFR that holds a spectrum, at a single time.
SPECTRUM = "spectrum"


def holds_phases(tfr: BaseTFR) -> bool:
    """Tell whether the values are angles, as ``output="phase"`` gives them."""
    if np.iscomplexobj(tfr.data):
        return False
    first = tfr.data[0]
    low, high = first.min(), first.max()
    # MNE has no public way to tell. Angles that a user computed fill the whole circle.
    if getattr(tfr, "_data_type", "") == "Phase":
        return bool(low < -1 or high > 1) and np.abs(tfr.data).max() <= np.pi + 1e-6
    return bool(low < -3.1 and high > 3.1) and np.abs(tfr.data).max() <= np.pi + 1e-6


def warn_of_phases(tfr: EpochsTFR) -> None:
    """Warn if angles are about to be analysed as ordinary numbers."""
    if tfr.data.ndim == 4 and holds_phases(tfr):
        warn(
            "This EpochsTFR holds phases, which are taken as plain numbers, although "
            "they jump from pi to -pi. Effects will come and go with each cycle. Pass "
            "the band-passed Epochs, which hold the phase, or use itc_significance.",
            ValidityWarning,
        )


def power_of(data: Array, weights: Array | None) -> Array:
    """Derive power from (trials, channels, [tapers,] freqs, times), scaled as MNE's."""
    if np.iscomplexobj(data):
        data = data.real**2 + data.imag**2
    if data.ndim < 5:
        return data
    if data.min() < 0:
        raise ValueError(
            "This EpochsTFR holds negative values for each taper, such as phases, "
            "which cannot be averaged over tapers. Compute it with output='power'."
        )
    weights = np.ones(data.shape[2:4]) if weights is None else np.abs(weights) ** 2
    if weights.shape[1] != data.shape[3]:
        # MNE's crop keeps the weights of all frequencies, which hardly differ.
        weights = np.tile(weights.mean(axis=1, keepdims=True), data.shape[3])
    if len(weights) > 1:
        weights = 2 * weights / weights.sum(axis=0)
    return np.einsum("nckft,kf->ncft", data, weights)


def spectrum_as_tfr(inst: object) -> object:
    """Give an EpochsSpectrum as an EpochsTFR of one time; leave anything else."""
    if not isinstance(inst, EpochsSpectrum):
        return inst
    data = inst.get_data(picks=np.arange(inst.info["nchan"]), exclude=())
    if np.iscomplexobj(data) or data.ndim > 3:
        raise ValueError(
            "This spectrum is complex, or has a value for each taper or segment. "
            "Compute it without output='complex' or average=None."
        )
    return mne.time_frequency.EpochsTFRArray(
        inst.info,
        data[..., None],
        np.zeros(1),
        inst.freqs,
        method=SPECTRUM,
        events=inst.events,
        event_id=inst.event_id,
        metadata=inst.metadata,
    )


def is_spectrum(inst: object) -> bool:
    """Tell whether :func:`spectrum_as_tfr` made this."""
    return isinstance(inst, EpochsTFR) and inst.method == SPECTRUM
