"""Several recordings, joined into one problem."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import mne
import numpy as np

from ..core import linalg
from ..core.checks import Array, warn
from ..core.joining import as_key, locate
from ..core.labels import Labels
from ..core.maps import map_info
from ..core.overlap import downsample, find_reprocessed_copies
from ..core.parallel import progress
from ..core.problem import Problem
from ..core.selection import Selection, Target
from ..core.transfer import check_axes
from ..core.trials import Trials, channel_types, type_scales
from ..core.units import typical_sizes, warn_if_rescaled
from ..resampling.cells import combine
from ..resampling.coding import joined_confounds

#: The share of a recording's mean variance that is added before it is whitened.
_SHRINKAGE = 0.5


def aligner(data: Array, types: Array) -> Array:
    """Give the matrix that scales and partly whitens one recording's channels."""
    scales = type_scales(data, types)
    noise = (data - data.mean(axis=0)) / scales[:, None]
    power = np.einsum("nct,nct->n", noise, noise)
    # Trials with artefacts are scaled down, so that they do not dominate.
    weights = np.minimum(np.median(power) / power.clip(1e-300), 1)
    noise *= np.sqrt(weights)[:, None, None]
    shrunk = linalg.shrink_by(linalg.row_covariance(noise), _SHRINKAGE)
    return linalg.inverse_root(shrunk) / scales


def read_recordings(
    recordings: Mapping[str, mne.BaseEpochs],
    selection: Selection,
    target: Target,
    reduce: Callable[[Trials], Array],
    align: bool,
) -> tuple[Problem, dict[str, Labels]]:
    """Give the problem of all recordings, and each one's labels by its name.

    They are read one by one, and only what ``reduce`` leaves of their data is kept.
    """
    problems: dict[str, Problem] = {}
    keys = {as_key(key): key for key in recordings}
    for name in progress(sorted(keys), "Recordings"):
        try:
            problem = Problem.read(
                recordings[keys[name]], selection, target, purpose="description"
            )
            if problems:
                _match_to_first(problem, *next(iter(problems.items())))
        except (TypeError, ValueError) as error:
            raise type(error)(f"Recording {name}: {error}") from None
        reduced = replace(problem.trials, data=np.array(reduce(problem.trials)))
        problems[name] = Problem(reduced, problem.labels)
        del problem
    trials_by_name = {name: recording.trials for name, recording in problems.items()}
    labels_by_name = {name: recording.labels for name, recording in problems.items()}
    _keep_shared_channels(list(trials_by_name.values()))
    labels = _joined_labels(list(labels_by_name.values()))
    trials = _joined_trials(trials_by_name, labels, align)
    return Problem(trials, labels), labels_by_name


def _match_to_first(problem: Problem, first_name: str, first: Problem) -> None:
    """Check a recording against the first, and give it the first's class numbers."""
    check_axes(first.trials, problem.trials, f"It and {first_name}")
    labels, classes = problem.labels, first.labels.classes
    if sorted(map(str, labels.classes)) != sorted(map(str, classes)):
        raise ValueError(
            f"It has the classes {labels.classes}, and others have {classes}. Choose "
            "the same with conditions=."
        )
    if classes:
        labels.y, labels.classes = locate(labels.classes, classes)[labels.y], classes


def _keep_shared_channels(sets: list[Trials]) -> None:
    channels = [trials.info["ch_names"] for trials in sets]
    shared = set(channels[0]).intersection(*channels)
    names = [name for name in channels[0] if name in shared]
    if not names:
        raise ValueError(
            "The recordings have no good channel name in common. Rename their channels "
            "to match."
        )
    if lost := sorted(set().union(*channels) - shared):
        warn(f"Left out the channels {lost}, which not every recording has.")
    for trials in sets:
        rows = locate(names, trials.info["ch_names"])
        trials.data, trials.info = trials.data[:, rows], map_info(trials.info, rows)


def _joined_labels(sets: list[Labels]) -> Labels:
    recordings = np.repeat(np.arange(len(sets)), [len(labels.y) for labels in sets])
    runs = [
        0 * labels.rows if labels.groups is None else labels.groups for labels in sets
    ]
    sequence = np.concatenate([np.asarray(labels.sequence) for labels in sets])
    tables = [labels.confounds for labels in sets if labels.confounds is not None]
    return replace(
        sets[0],
        y=np.concatenate([labels.y for labels in sets]),
        rows=np.arange(len(recordings)),
        n_incomplete=sum(labels.n_incomplete for labels in sets),
        groups=combine(recordings, np.concatenate(runs)),
        recordings=recordings,
        sequence=recordings * 2**32 + sequence,
        confounds=joined_confounds(tables) if tables else None,
    )


def _joined_trials(sets: Mapping[str, Trials], labels: Labels, align: bool) -> Trials:
    """Join the trials, unless two recordings hold the same ones."""
    first, recordings = next(iter(sets.values())), np.asarray(labels.recordings)
    downsampled = np.concatenate([downsample(trials.data) for trials in sets.values()])
    if len(pairs := find_reprocessed_copies(downsampled, recordings)):
        a, b = (list(sets)[i] for i in recordings[pairs[0]])
        raise ValueError(f"{a} and {b} hold the same trials. Leave one out.")
    types = channel_types(first.info)
    sizes = typical_sizes(first.data, types)
    for name, trials in sets.items():
        if align:
            centred = trials.data - trials.data.mean(axis=0)
            trials.data = aligner(trials.data, types) @ centred
        else:
            warn_if_rescaled(sizes, typical_sizes(trials.data, types), name)
    data = np.concatenate([trials.data for trials in sets.values()])
    return replace(first, data=data)
