"""The table of component amplitudes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, Literal, TypeAlias

import mne
import numpy as np
import pandas as pd

from ..core.checks import Array, check_option, warn
from ..core.docs import fill_doc
from ..core.joining import locate
from ..core.labels import Labels, read_labels
from ..core.overlap import warn_of_copies
from ..core.trials import channel_types, extract, load
from ..core.types import Conditions, PerEpoch, Verbose
from ..exceptions import ValidityWarning
from ..viz.topomap import sensor_unit
from .calibration import calibrate, warn_of_absent_component
from .result import Latencies

Component: TypeAlias = Mapping[str, Any] | Latencies


def _amplitudes(epochs: mne.BaseEpochs, name: str, window: Mapping[str, Any]) -> Array:
    """Give each epoch's mean over some channels and times, in the figures' unit."""
    if not isinstance(window, Mapping) or set(window) - {"picks"} != {"tmin", "tmax"}:
        raise ValueError(
            f"The component {name!r} must be a dict of tmin, tmax and optional picks, "
            f"or a result of estimate_latencies, got {window!r}."
        )
    trials = extract(epochs, window.get("picks"), window["tmin"], window["tmax"])
    if len(types := set(channel_types(trials.info).tolist())) > 1:
        raise ValueError(
            f"The component {name!r} has channels of the types {sorted(types)}, which "
            "have no mean. Give picks of one type."
        )
    if bad := sorted(set(trials.info["ch_names"]) & set(epochs.info["bads"])):
        warn(f"The component {name!r} includes {bad}, marked bad. Interpolate them.")
    return trials.data.mean(axis=(1, 2)) * sensor_unit(types.pop())[1]


def _are_same_trials(epochs: mne.BaseEpochs, latencies: Latencies, rows: Array) -> bool:
    """Compare the signals where possible, as two subjects can share event times."""
    times, channel = latencies.evoked.times, latencies.channel
    has_trace = np.isfinite(latencies._channel_trials[rows, 0])
    is_shared = (times >= epochs.tmin) & (times <= epochs.tmax)
    if channel not in epochs.ch_names or is_shared.sum() < 8 or has_trace.sum() < 8:
        return True
    traces = epochs.get_data([channel])[has_trace, 0]
    current = np.array([np.interp(times[is_shared], epochs.times, x) for x in traces])
    saved = latencies._channel_trials[rows][has_trace][:, is_shared].astype(float)
    for values in current, saved:
        values -= values.mean(axis=0)
        values -= values.mean(axis=1, keepdims=True)
    a, b = current.ravel(), saved.ravel()
    return bool(a @ b >= 0.2 * np.linalg.norm(a) * np.linalg.norm(b))


def _latency_columns(
    epochs: mne.BaseEpochs, name: str, latencies: Latencies, labels: Labels | None
) -> dict[str, Array]:
    """Give latencies and amplitudes, matched to the epochs by their events.

    ``labels`` are conditions that the latencies have yet to be calibrated for.
    """
    rows = locate(epochs.events[:, 0], latencies._events)
    if np.array_equal(epochs.events[:, 0], latencies._events):
        rows = np.arange(len(epochs))
    if (rows < 0).any() or not _are_same_trials(epochs, latencies, rows):
        raise ValueError(
            f"The latencies {name!r} are of other epochs. Call estimate_latencies on "
            "these epochs."
        )
    table = latencies.to_data_frame().drop(columns="epoch")
    if latencies._uncalibrated is None:
        warn(
            f"The latencies {name!r} are from an earlier release, which underestimated "
            "their differences and errors. Call estimate_latencies again.",
            ValidityWarning,
        )
    elif labels is not None:
        y, known = np.full(len(table), -1), np.isfinite(latencies.latencies)
        y[rows[labels.rows]] = labels.y
        shrunk, slopes, precisions = latencies._uncalibrated[known].T
        table.loc[known, "latency"] = calibrate(shrunk, slopes, precisions, y[known])
        known &= y >= 0
        remedy = (
            "Drop their trials from the epochs and from y, then call "
            "estimate_latencies and measure_components again."
        )
        amplitudes = latencies.amplitudes[known]
        warn_of_absent_component(amplitudes, y[known], labels.names, remedy)
    return {f"{name}_{key}": values.to_numpy()[rows] for key, values in table.items()}


@fill_doc()
def measure_components(
    epochs: mne.BaseEpochs,
    components: Mapping[str, Component],
    *,
    per: Literal["trial", "condition"] = "trial",
    y: PerEpoch = None,
    conditions: Conditions = None,
    verbose: Verbose = None,
) -> pd.DataFrame:
    """Tabulate the mean amplitudes of ERP components, for statistics elsewhere.

    Parameters
    ----------
    %(epochs)s
    components : dict
        From each name to ``dict(tmin=0.3, tmax=0.5, picks=["Cz", "Pz"])``; both ends of
        the window count. A result of :func:`estimate_latencies` in its place adds the
        columns ``NAME_latency``, ``NAME_uncertainty`` and ``NAME_amplitude``. If
        ``y`` is given, the latencies are calibrated anew for its conditions.
    per : str
        ``"trial"`` or ``"condition"``.
    %(y conditions verbose)s

    Returns
    -------
    pandas.DataFrame
        Amplitudes in µV, fT or fT/cm. Per trial: ``epoch``, ``condition``, the metadata
        and the components. Per condition: ``condition``, ``n_trials``, each mean, and
        as ``NAME_sme`` its standardised measurement error, defined as in
        :func:`mne.stats.erp.compute_sme`. For a result of :func:`estimate_latencies` it
        includes the template's error, which all conditions share. To compare them, use
        ``NAME_latency_relative_sme`` and ``NAME_amplitude_relative_sme``:
        the error of a difference is the root of the sum of their squares.

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_erp(random_state=0)
    >>> p3 = {"P3": dict(tmin=0.3, tmax=0.5, picks="Pz")}
    >>> list(erp.measure_components(epochs, p3, per="condition"))
    ['condition', 'n_trials', 'P3', 'P3_sme']
    """
    check_option("per", per, ("trial", "condition"))
    if not isinstance(components, Mapping) or not components:
        raise TypeError(
            "components must be a dict such as {'N400': dict(tmin=0.3, tmax=0.5)}."
        )
    with nullcontext() if verbose is None else mne.use_log_level(verbose):
        epochs = load(epochs)
    labels = read_labels(epochs, y, conditions, min_classes=1)
    data = epochs.get_data(copy=False)
    finite = np.flatnonzero(np.isfinite(data.sum(axis=2)[labels.rows]).all(axis=0))
    if len(finite):  # 16 channels suffice to find duplicates, and save memory
        warn_of_copies(
            data[np.ix_(labels.rows, finite[:: math.ceil(len(finite) / 16)])]
        )
    columns: dict[str, Array] = {}
    for name, component in components.items():
        if isinstance(component, Latencies):
            new_labels = None if y is None else labels
            columns |= _latency_columns(epochs, name, component, new_labels)
        else:
            columns[name] = _amplitudes(epochs, name, component)
    values = pd.DataFrame(columns).iloc[labels.rows].reset_index(drop=True)
    if per == "condition":
        return _condition_table(values, labels, components)
    return _trial_table(values, labels, epochs)


def _condition_table(
    values: pd.DataFrame, labels: Labels, components: Mapping[str, Component]
) -> pd.DataFrame:
    by_class = values.groupby(labels.y)
    means = by_class.mean()
    errors = by_class.std(ddof=0) / np.sqrt(by_class.count().where(lambda n: n > 1))
    table = {"condition": labels.names, "n_trials": np.array(labels.counts())}
    for name in values:
        table |= {name: means[name], f"{name}_sme": errors[name]}
    for name, component in components.items():
        if not isinstance(component, Latencies):
            continue
        latency, amplitude = f"{name}_latency", f"{name}_amplitude"
        if component._shared_errors is None:  # an earlier release did not measure them
            table |= {
                f"{key}_relative_sme": errors[key] for key in (latency, amplitude)
            }
            continue
        # The template's error shifts all latencies alike, and scales all amplitudes.
        shift, scale_error = component._shared_errors
        scaling = means[amplitude] * scale_error
        # Two conditions each get half of the variance that this adds to a difference.
        uneven = np.sqrt(2) * (scaling - scaling.mean())
        for column, total, relative in (
            (latency, shift, 0),
            (amplitude, scaling, uneven),
        ):
            table[f"{column}_sme"] = np.hypot(by_class[column].sem(), total)
            table[f"{column}_relative_sme"] = np.hypot(by_class[column].sem(), relative)
    return pd.DataFrame(table)


def _trial_table(
    values: pd.DataFrame, labels: Labels, epochs: mne.BaseEpochs
) -> pd.DataFrame:
    metadata = epochs.metadata
    if metadata is None:
        metadata = pd.DataFrame(index=range(len(epochs)))
    metadata = metadata.iloc[labels.rows].reset_index(drop=True)
    if taken := [name for name in values if name in (*metadata, "epoch", "condition")]:
        raise ValueError(f"The table has columns {taken} already. Choose other names.")
    keys = pd.DataFrame({"epoch": labels.rows, "condition": labels.names[labels.y]})
    keys = keys.rename(columns=lambda name: f"{name}_" if name in metadata else name)
    return pd.concat([keys, metadata, values], axis=1)
