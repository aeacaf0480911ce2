"""The time course of a group's effect, and its latencies."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..core.checks import Array, check_int, check_positive, check_size, warn
from ..core.trials import channel_types
from ..core.types import Picks
from ..exceptions import ValidityWarning
from ..results.labelled import NAMED, LabelledMap
from ..stats import latency


def course_of(
    own: LabelledMap,
    strength: Array,
    picks: Picks,
    band: tuple[float | None, float | None] = (None, None),
) -> LabelledMap:
    """Choose the channels and frequencies of a course; by default, the strongest."""
    if len(own.axes.get("time", ())) < 2:
        raise ValueError(
            "This result has no time course. Test sliding-window results or maps, "
            "without average=True."
        )
    own = own.layered(strength=np.nan_to_num(strength, nan=-np.inf)).select(picks, band)
    if (first := next(iter(own.axes))) in NAMED and picks is None:
        peaks = own.layers["strength"].reshape(len(own.values), -1).max(axis=1)
        own = own.select([own.axes[first][peaks.argmax()]])
    if "channel" in own.axes and len(set(channel_types(own.info))) > 1:
        raise ValueError("picks must be channels of one type.")
    if "freq" in own.axes and band == (None, None):
        peaks = own.mean_over("channel").layers["strength"].max(axis=-1)
        own = own.select(band=(own.axes["freq"][peaks.argmax()],) * 2)
    return own


def date_effect(
    own: LabelledMap,
    picks: Picks,
    band: tuple[float | None, float | None],
    sign: int | None,
) -> tuple[Array, Array, dict[str, object]]:
    """Give the times, the courses of the layer "effects", turned upward, and where."""
    if sign not in (None, 1, -1):
        raise ValueError(f"sign must be None, 1 or -1, got {sign!r}.")
    sign, mean = sign or (None if own.signed else 1), own.layers["effects"].mean(axis=0)
    strength = sign * mean if sign else np.abs(mean)
    if own.field and picks is None:  # units differ: look among the first type only
        types = channel_types(own.info)
        strength[types != types[0]] = -np.inf
    part = course_of(own, strength, picks, band)
    course = part.over_time()
    known = part.tested.reshape(-1, len(course.values)).all(axis=0)
    curves = course.layers["effects"][:, known]
    if known.sum() < 2 or np.isnan(curves).any():
        raise ValueError(
            f"A latency is measured from the level without an effect, which is "
            f"unknown for {own.label} here. Decode with permutations or a balanced "
            "score, or correct power for its baseline and avoid the epoch's edges."
        )
    sign = sign or (1 if curves.mean(0).max() >= -curves.mean(0).min() else -1)
    where = {f"{k}s": list(part.axes[k]) for k in (*NAMED, "freq") if k in part.axes}
    return course.axes["time"][known], sign * curves, {**where, "sign": sign}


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
    found = {}
    for i, (name, curves) in enumerate(samples.items()):
        estimate = latency.latencies(curves.mean(axis=0)[None], times, fraction)[:, 0]
        if estimate[0] == times[0]:
            warn(
                f"The mean{name and ' of '}{name} is above the onset criterion from "
                "the first sample on, so its onset is unknown. Include earlier times.",
                ValidityWarning,
            )
            estimate[0] = np.nan
        if estimate[1] in times[[0, -1]]:
            warn(
                f"The mean{name and ' of '}{name} is largest at an end of the searched "
                "window, so its peak is unknown, and the other latencies hold only for "
                "that part of the effect. Widen the window.",
                ValidityWarning,
            )
            estimate[1] = np.nan
        own_seed = seed if paired else seed + i
        draws = latency.bootstrap(curves, times, fraction, n_bootstraps, own_seed)
        found[name] = estimate, draws, len(curves), times[[0, -1]]
    if len(found) == 2:
        (name_a, a), (name_b, b) = found.items()
        limits = np.ptp(times) * np.array([-1, 1])
        found[f"{name_b} − {name_a}"] = (
            b[0] - a[0],
            b[1] - a[1],
            min(a[2], b[2]),
            limits,
        )
    rows = []
    for name, (estimate, draws, n, limits) in found.items():
        bounds = latency.interval(draws, n, confidence, limits)
        bounds[:, np.isnan(estimate)] = np.nan
        rows += [(name, *row) for row in zip(latency.LATENCIES, estimate, *bounds)]
    table = pd.DataFrame(rows, columns=["group", "latency", "estimate", "low", "high"])
    return table if len(samples) > 1 else table.drop(columns="group")
