"""The time course of a group's effect, and its latencies."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..core.checks import Array, check_int, check_positive, check_size, warn
from ..core.trials import channel_types
from ..core.types import Picks
from ..exceptions import ValidityWarning
from ..results.maps import (
    SPATIAL_DIMS,
    UNLIMITED,
    Range,
    axes_of,
    mean_over,
    quantity_of,
    select,
    tested_points,
    time_course,
    values_of,
    with_arrays,
)
from ..stats import latency


def select_course(
    data: xr.Dataset, strength: Array, picks: Picks, band: Range = UNLIMITED
) -> xr.Dataset:
    """Take the channels and frequencies of a time course; by default, the strongest."""
    if data.sizes.get("time", 0) < 2:
        raise ValueError(
            "This result has no time course. Test sliding-window results or maps, "
            "and do not average them over time."
        )
    data = with_arrays(data, strength=np.nan_to_num(strength, nan=-np.inf))
    data = select(data, picks, band)
    first_dim, names = next(iter(axes_of(data).items()))
    if first_dim in SPATIAL_DIMS and picks is None:
        peaks = values_of(data, "strength").reshape(len(names), -1).max(axis=1)
        data = select(data, [names[peaks.argmax()]])
    if "channel" in data.dims and len(set(channel_types(quantity_of(data).info))) > 1:
        raise ValueError("picks must be channels of one type.")
    if "freq" in data.dims and band == UNLIMITED:
        peaks = values_of(mean_over(data, "channel"), "strength").max(axis=-1)
        freq = values_of(data, "freq")[peaks.argmax()]
        data = select(data, band=(freq, freq))
    return data


def effect_courses(
    data: xr.Dataset, picks: Picks, band: Range, sign: int | None
) -> tuple[Array, Array, dict[str, object]]:
    """Take each subject's time course from the variable "effects" of a map.

    Give the times, the courses with the effect made positive, and where they are from.
    """
    if sign not in (None, 1, -1):
        raise ValueError(f"sign must be None, 1 or -1, got {sign!r}.")
    quantity, mean = quantity_of(data), values_of(data, "effects").mean(axis=0)
    if sign is None and not quantity.is_signed:
        sign = 1
    strength = sign * mean if sign else np.abs(mean)
    if quantity.in_sensor_units and picks is None:
        # Units differ between types of channels, so only the first type is searched.
        types = channel_types(quantity.info)
        strength[types != types[0]] = -np.inf
    data = select_course(data, strength, picks, band)
    axes = axes_of(data)
    is_known = tested_points(data).reshape(-1, len(axes["time"])).all(axis=0)
    curves = values_of(time_course(data), "effects")[:, is_known]
    if is_known.sum() < 2 or np.isnan(curves).any():
        raise ValueError(
            "A latency is measured from the value without an effect, which is unknown "
            f"for {quantity.label} here. Decode with permutations or a balanced "
            "score, or correct power for its baseline and avoid the epoch's edges."
        )
    sign = sign or (1 if curves.mean(0).max() >= -curves.mean(0).min() else -1)
    where = {f"{k}s": list(axes[k]) for k in (*SPATIAL_DIMS, "freq") if k in axes}
    return axes["time"][is_known], sign * curves, {**where, "sign": sign}


def latency_table(
    samples: Mapping[str, Array],
    paired: bool,
    times: Array,
    fraction: float,
    confidence: float,
    n_bootstraps: int,
    seed: int,
) -> pd.DataFrame:
    """Tabulate the latencies of (subjects, times) samples, and their difference."""
    for name, share in (("fraction", fraction), ("confidence", confidence)):
        if check_positive(name, share) >= 1:
            raise ValueError(f"{name} must lie between 0 and 1, got {share!r}.")
    n_values = 24 * check_int("n_bootstraps", n_bootstraps)
    check_size(n_values, "The resamples", "Lower n_bootstraps.")
    estimates = {}
    for i, (name, curves) in enumerate(samples.items()):
        estimate = latency.latencies(curves.mean(axis=0)[None], times, fraction)[:, 0]
        mean_name = f"The mean of {name}" if name else "The mean"
        if estimate[0] == times[0]:
            warn(
                f"{mean_name} is above the onset criterion from "
                "the first sample on, so its onset is unknown. Include earlier times.",
                ValidityWarning,
            )
            estimate[0] = np.nan
        if estimate[1] in times[[0, -1]]:
            warn(
                f"{mean_name} is largest at an end of the searched "
                "window, so its peak is unknown, and the other latencies hold only for "
                "that part of the effect. Widen the window.",
                ValidityWarning,
            )
            estimate[1] = np.nan
        sample_seed = seed if paired else seed + i
        draws = latency.bootstrap(curves, times, fraction, n_bootstraps, sample_seed)
        estimates[name] = estimate, draws, len(curves), times[[0, -1]]
    if len(estimates) == 2:
        (name_a, a), (name_b, b) = estimates.items()
        limits = np.ptp(times) * np.array([-1, 1])
        estimates[f"{name_b} − {name_a}"] = (
            b[0] - a[0],
            b[1] - a[1],
            min(a[2], b[2]),
            limits,
        )
    rows = []
    for name, (estimate, draws, n, limits) in estimates.items():
        bounds = latency.interval(draws, n, confidence, limits)
        bounds[:, np.isnan(estimate)] = np.nan
        rows += [(name, *row) for row in zip(latency.LATENCIES, estimate, *bounds)]
    table = pd.DataFrame(rows, columns=["group", "latency", "estimate", "low", "high"])
    return table if len(samples) > 1 else table.drop(columns="group")
