"""Several runs of one subject as one set of epochs."""

import math
from collections.abc import Sequence
from numbers import Real
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from ..core.advice import setting
from ..core.checks import Array, warn
from ..core.file_names import printable
from ..core.overlap import find_reprocessed_copies
from ..exceptions import ValidityWarning
from .channels import types_by_name
from .events import Events, as_text, make_events
from .preprocessing import Log
from .runs import Run


def check_distinct(files: Sequence[Path], runs: Sequence[Run], data: Array) -> None:
    """Raise if two of the runs, whose pooled trials are ``data``, share trials."""
    sources = np.repeat(np.arange(len(runs)), [len(run.epoch_rows) for run in runs])
    if len(runs) > 1 and len(pairs := find_reprocessed_copies(data, sources)):
        a, b = (printable(files[i].name) for i in sources[pairs[0]])
        raise ValueError(
            f"{a} and {b} hold the same trials, which pooled as runs would make noise "
            f"decode. List only one version of each recording, or choose it with "
            f"{setting('stage')}."
        )


def join_events(runs: Sequence[Run]) -> Events:
    """Lay the runs' events end to end, with a pause that no epoch spans."""
    samples, start = [], 0
    for run in runs:
        onsets = run.events.samples
        if start and len(onsets):
            onsets = onsets - onsets.min() + start
        samples.append(onsets)
        if len(onsets):
            pause = 1 if run.epochs is None else 2 * len(run.epochs.times)
            start = onsets.max() + pause
    tables = [run.events.metadata for run in runs]
    metadata = pd.concat(list(filter(len, tables)) or tables, ignore_index=True)
    for name, column in metadata.items():  # labels 01 to 09 in one run, 10 in the next
        is_mixed = pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer")
        if is_mixed and all(isinstance(cell, str | Real) for cell in column.dropna()):
            metadata[name] = column.map(as_text, na_action="ignore")
    source = np.repeat(np.arange(len(runs)), [len(table) for table in tables])
    if (pd.Series(source).groupby(metadata["run"]).nunique() > 1).any():
        # The files have their own "run" columns, whose numbers repeat across files.
        file_and_run = pd.Series(list(zip(source, metadata["run"])))
        metadata["run"] = pd.factorize(file_and_run)[0] + 1
    names = np.concatenate([run.events.names for run in runs])
    return make_events(np.concatenate(samples), names, metadata)


def join_logs(files: Sequence[Path], runs: Sequence[Run]) -> Log:
    """Merge the runs' logs, so that no step or note is repeated."""
    steps = list(dict.fromkeys(step for run in runs for step in run.log.steps))
    notes = list(dict.fromkeys(note for run in runs for note in run.log.notes))
    if len(runs) > 1:
        steps.append("pooled over each subject's runs")
        notes.append(f"Pooled {len(runs)} runs.")
        if empty := [file.name for file, run in zip(files, runs) if run.epochs is None]:
            notes.append(f"There are no trials in {printable(', '.join(empty))}.")
    return Log(steps, notes)


def rows_with_epochs(runs: Sequence[Run]) -> Array:
    """Give the indices of the joined events that have an epoch."""
    starts = np.cumsum([0, *(len(run.events) for run in runs)])
    return np.concatenate([run.epoch_rows + start for run, start in zip(runs, starts)])


def _check_poolable(runs: Sequence[mne.BaseEpochs]) -> None:
    first = runs[0]
    lowest_rate = min(run.info["sfreq"] for run in runs)
    start, stop = max(run.tmin for run in runs), min(run.tmax for run in runs)
    for other in runs[1:]:
        if not np.isclose(other.info["sfreq"], first.info["sfreq"], rtol=1e-6):
            raise ValueError(
                f"The runs are sampled at {first.info['sfreq']:g} and "
                f"{other.info['sfreq']:g} Hz. Give "
                f"{setting('resample', round(lowest_rate))} to pool them at one rate."
            )
        half_sample = 0.5 / first.info["sfreq"]
        # Resampling from different rates can leave one sample more.
        ends_differ = abs(other.tmax - first.tmax) > 3 * half_sample
        if ends_differ or abs(other.tmin - first.tmin) > half_sample:
            raise ValueError(
                f"The runs' epochs span {first.tmin:g} to {first.tmax:g} s and "
                f"{other.tmin:g} to {other.tmax:g} s. Give "
                f"{setting('tmin', math.ceil(1e4 * start) / 1e4)} and "
                f"{setting('tmax', math.floor(1e4 * stop) / 1e4)} "
                "to pool the times that all have."
            )
    transforms = [run.info["dev_head_t"] for run in runs]
    heads = [transform["trans"][:3, 3] for transform in transforms if transform]
    if heads and (moved := np.linalg.norm(heads - heads[0], axis=1).max()) > 0.005:
        warn(
            f"The head moved by {1000 * moved:.0f} mm between runs. Align them first, "
            "as with Maxwell filtering.",
            ValidityWarning,
        )


def join_epochs(
    runs: Sequence[mne.BaseEpochs],
) -> tuple[mne.BaseEpochs, dict[str, str]]:
    """Pool epochs on the channels that all runs share; say why others are lost.

    A channel that is bad in any run is bad in all.
    """
    first = runs[0]
    if len(runs) == 1:
        return first, {}
    _check_poolable(runs)
    typed = [types_by_name(run).items() for run in runs]
    shared = set(typed[0]).intersection(*typed)
    names = [name for name, kind in typed[0] if (name, kind) in shared]
    if not names:
        raise ValueError(
            "The runs have no channel in common. Analyse the files of one kind at a "
            "time."
        )
    lost = [name for run in runs for name in run.ch_names if name not in names]
    bads = {name for run in runs for name in run.info["bads"]}
    info = mne.pick_info(first.info, [first.ch_names.index(name) for name in names])
    info["bads"] = [name for name in names if name in bads]
    n_times = min(len(run.times) for run in runs)
    data = np.empty((sum(map(len, runs)), len(names), n_times))
    start = 0
    for run in runs:
        columns = [run.ch_names.index(name) for name in names]
        data[start : start + len(run)] = run.get_data(copy=False)[:, columns, :n_times]
        start += len(run)
    epochs = mne.EpochsArray(data, info, tmin=first.tmin, proj=False)
    epochs.baseline = first.baseline
    return epochs, dict.fromkeys(lost, "not in every run")
