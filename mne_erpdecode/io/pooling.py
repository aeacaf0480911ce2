"""Several runs of one subject as one set of epochs."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from ..core.checks import Array, warn
from ..core.overlap import find_versions
from ..exceptions import ValidityWarning
from .events import Events, make_events
from .names import entities, stem, words
from .runs import Log, Run
from .subjects import printable


def run_fields(files: Sequence[Path]) -> list[dict[str, object]]:
    """Give each file a run of its own: that in its name, if those all differ."""
    labels = [entities(file) for file in files]
    runs = [int(own["run"]) for own in labels if own.get("run", "").isdecimal()]
    if len(set(runs)) < len(files):
        runs = list(range(1, len(files) + 1))
    return [
        {"run": run} | ({"session": own["ses"]} if "ses" in own else {})
        for run, own in zip(runs, labels)
    ]


def aliases(files: Sequence[Path]) -> list[str]:
    """Give the words that tell each file's name from the others', as tags."""
    said = [[*words(stem(file)), entities(file).get("task", "")] for file in files]
    shared = set(said[0]).intersection(*said)
    return [
        "/".join(word for word in own if word not in shared and word[:1].isalpha())
        for own in said
    ]


def check_distinct(files: Sequence[Path], runs: Sequence[Run], data: Array) -> None:
    """Raise if two of the runs, whose pooled trials are ``data``, share trials."""
    sources = np.repeat(np.arange(len(runs)), [len(run.kept) for run in runs])
    if len(runs) > 1 and len(pairs := find_versions(data, sources)):
        a, b = (printable(files[i].name) for i in sources[pairs[0]])
        raise ValueError(
            f"{a} and {b} hold the same trials, which pooled as runs would make noise "
            "decode. Choose one version with --stage, or list the files of one."
        )


def join_events(runs: Sequence[Run]) -> Events:
    """Lay the runs' events end to end, with a pause that no epoch spans."""
    samples, start = [], 0
    for run in runs:
        own = run.events.samples
        samples.append(own - own.min() + start if start and len(own) else own)
        if len(own):
            pause = 1 if run.epochs is None else 2 * len(run.epochs.times)
            start = samples[-1].max() + pause
    tables = [run.events.metadata for run in runs]
    metadata = pd.concat([t for t in tables if len(t)] or tables, ignore_index=True)
    source = np.repeat(np.arange(len(runs)), [len(table) for table in tables])
    if (pd.Series(source).groupby(metadata["run"]).nunique() > 1).any():
        # The files count runs of their own, each from the start.
        metadata["run"] = (
            pd.factorize(pd.Series(list(zip(source, metadata["run"]))))[0] + 1
        )
    names = np.concatenate([run.events.names for run in runs])
    return make_events(np.concatenate(samples), names, metadata)


def join_logs(files: Sequence[Path], runs: Sequence[Run]) -> Log:
    """Say once what holds for several runs."""
    steps = list(dict.fromkeys(step for run in runs for step in run.log.steps))
    notes = list(dict.fromkeys(note for run in runs for note in run.log.notes))
    if len(runs) > 1:
        steps.append("pooled over each subject's runs")
        notes.append(f"Pooled {len(runs)} runs.")
        if empty := [file.name for file, run in zip(files, runs) if run.epochs is None]:
            notes.append(f"There are no trials in {printable(', '.join(empty))}.")
    return Log(steps, notes)


def kept_rows(runs: Sequence[Run]) -> Array:
    """Give the joined events that have an epoch."""
    starts = np.cumsum([0, *(len(run.events) for run in runs)])
    return np.concatenate([run.kept + start for run, start in zip(runs, starts)])


def _check_alike(parts: Sequence[mne.BaseEpochs]) -> None:
    first = parts[0]
    for other in parts[1:]:
        if not np.isclose(other.info["sfreq"], first.info["sfreq"], rtol=1e-6):
            raise ValueError(
                f"The runs are sampled at {first.info['sfreq']:g} and "
                f"{other.info['sfreq']:g} Hz. Give --resample."
            )
        half = 0.5 / first.info["sfreq"]
        # Resampling from different rates can leave one sample more.
        if (
            abs(other.tmax - first.tmax) > 3 * half
            or abs(other.tmin - first.tmin) > half
        ):
            raise ValueError(
                f"The runs' epochs span {first.tmin:g} to {first.tmax:g} s and "
                f"{other.tmin:g} to {other.tmax:g} s. Give --tmin and --tmax."
            )
    heads = [
        p.info["dev_head_t"]["trans"][:3, 3] for p in parts if p.info["dev_head_t"]
    ]
    if heads and (moved := np.linalg.norm(heads - heads[0], axis=1).max()) > 0.005:
        warn(
            f"The head moved by {1000 * moved:.0f} mm between runs. Align them first, "
            "as with Maxwell filtering.",
            ValidityWarning,
        )


def join_epochs(
    parts: Sequence[mne.BaseEpochs],
) -> tuple[mne.BaseEpochs, dict[str, str]]:
    """Pool epochs on the channels that all have alike; say why others are lost.

    A channel that is bad in any run is bad in all.
    """
    first = parts[0]
    if len(parts) == 1:
        return first, {}
    _check_alike(parts)
    typed = [list(zip(part.ch_names, part.get_channel_types())) for part in parts]
    shared = set(typed[0]).intersection(*typed)
    names = [name for name, kind in typed[0] if (name, kind) in shared]
    if not names:
        raise ValueError("The runs have no channel in common. Check --subject.")
    lost = {n: "not in every run" for own in typed for n, _ in own if n not in names}
    bads = {name for part in parts for name in part.info["bads"]}
    info = mne.pick_info(first.info, [first.ch_names.index(name) for name in names])
    info["bads"] = [name for name in names if name in bads]
    n_times = min(len(part.times) for part in parts)
    data = np.empty((sum(map(len, parts)), len(names), n_times))
    start = 0
    for part in parts:
        columns = [part.ch_names.index(name) for name in names]
        data[start : start + len(part)] = part.get_data(copy=False)[
            :, columns, :n_times
        ]
        start += len(part)
    epochs = mne.EpochsArray(data, info, tmin=first.tmin, proj=False)
    epochs.baseline = first.baseline
    return epochs, lost
