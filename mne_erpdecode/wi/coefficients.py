"""The table of a fitted classifier's wavelet coefficients."""

import numpy as np
import pandas as pd

from ..core.checks import Array
from .classifier import WIClassifier
from .scales import scales_of
from .transform import Decomposition


def _row_names(model: WIClassifier) -> list[str]:
    """Name the channels, or the components of a spatial filter."""
    names, n_rows = model.info_["ch_names"], len(model.information_)
    if model._sensor_share is None:
        return list(names)
    if model.spatial_filter == "fisher":
        return [f"Component {i + 1}" for i in range(n_rows)]
    # Whitening gives one component for each channel that is not flat.
    has_signal = np.sort(np.argsort(-model._sensor_share.sum(axis=1))[:n_rows])
    return [names[i] for i in has_signal]


def coefficient_table(model: WIClassifier, rates: Array | None) -> pd.DataFrame:
    """Give one row per coefficient, in the order of ``information_.ravel()``."""
    times, bits = model.times_, model.information_
    decomposition = Decomposition(model.wavelet, model.n_levels_, len(times))
    scales = scales_of(model.info_, model.n_levels_)
    row, coef = np.divmod(np.arange(bits.size), bits.shape[1])
    scale = decomposition.scale[coef]
    fmin, fmax = np.transpose([s.band for s in scales])[:, scale]
    tmin, tmax = (times[samples[coef]] for samples in decomposition.spans)
    if rates is None or model.spatial_filter:
        rates = np.full(bits.shape, np.nan)
    return pd.DataFrame(
        {
            "channel": np.array(_row_names(model))[row],
            "scale": np.array([s.name for s in scales])[scale],
            "fmin": fmin,
            "fmax": fmax,
            "time": (tmin + tmax) / 2,
            "tmin": tmin,
            "tmax": tmax,
            "information": bits.ravel(),
            "selected": np.isin(np.arange(bits.size), model.selected_),
            "selection_rate": rates.ravel(),
        }
    )
