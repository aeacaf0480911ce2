"""A subject's files to the Epochs that are analysed."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from ..core.advice import setting
from ..core.checks import Array, warn
from ..core.docs import fill_doc
from ..core.joining import in_order
from ..core.trials import pick_indices
from ..core.types import Conditions, Verbose
from ..results.storage import FileName
from . import channels, options, pooling, positions
from .inventory import Choice, files_of_subject
from .labelling import Labelling, label, warn_of_blocks
from .logs.owners import Owners
from .preparation import CONVERTERS, Preparation
from .preprocessing import Log
from .runs import preview, read_run

_PERSONAL_FIELDS = (
    *("subject_info", "experimenter", "description", "proj_name", "proj_id"),
    *("meas_date", "meas_id", "file_id", "utc_offset", "device_info", "helium_info"),
)
_REASONS_TO_LOG = ("marked bad", "not in every run")


@dataclass
class Recording:
    """A subject's prepared epochs, and all that was decided on the way."""

    epochs: mne.BaseEpochs  #: whose events are the conditions, in order
    eyes: mne.BaseEpochs | None  #: the same trials on the eye channels
    y: str | None  #: the column of the labels, unless the events are the labels
    classes: Array  #: each trial's class as text; a regression has just one class
    #: The number of trials in each class before any was dropped.
    n_before_dropping: dict[str, int]
    left_out: dict[str, str]  #: channels, and why
    steps: list[str]  #: what was done to the data, in order
    notes: list[str]
    continuous: bool  #: whether the labels are a measurement, for regression
    #: Each contrast's conditions, with the events that make them up.
    contrasts: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    start: float = 0.0  #: the time of the first file's first sample, in seconds
    #: The events that were not chosen as trials.
    unchosen: Counter[str] = field(default_factory=Counter)
    equalized: bool = False  #: whether trials were dropped to match other subjects

    @property
    def text(self) -> str:
        """What was done, for a methods section."""
        text = f"Data were {', '.join(self.steps)}."
        if self.equalized:
            text += " Every subject kept equally many trials, evenly spread."
        return text

    def among(self, rows: Array) -> Recording:
        """Keep some of the trials."""
        eyes = None if self.eyes is None else self.eyes[rows]
        return replace(
            self, epochs=self.epochs[rows], eyes=eyes, classes=self.classes[rows]
        )

    def for_contrast(self, contrast: str | None) -> Recording:
        """Give one contrast's trials, with its conditions as their events."""
        if contrast is None:
            return self
        conditions = self.contrasts[contrast]
        index = np.full(len(self.classes), -1)
        for i, events in enumerate(conditions.values()):
            index[np.isin(self.classes, events)] = i
        subset, index = self.among(np.flatnonzero(index >= 0)), index[index >= 0]
        for epochs in subset.epochs, subset.eyes:
            if epochs is not None:
                epochs.events[:, 2] = index + 1
                epochs.event_id = {name: i for i, name in enumerate(conditions, 1)}
        return replace(subset, classes=np.array(list(conditions), dtype=object)[index])

    def limit_trials(self, most: Mapping[str, int]) -> Recording:
        """Keep at most so many trials of each class, evenly spread over time."""
        rows = []
        for name, n in most.items():
            trials = np.flatnonzero(self.classes == name)
            middles = (np.arange(n) * 2 + 1) * len(trials) // (2 * n or 1)
            rows += trials[middles].tolist()
        return replace(self.among(np.sort(rows)), equalized=True)


def _forget_participant(epochs: mne.BaseEpochs) -> None:
    """Remove what could identify anyone, as results carry the Info."""
    info = {key: value for key, value in epochs.info.items() if key != "temp"}
    history = [{**step, "experimenter": ""} for step in info["proc_history"]]
    info |= dict.fromkeys(_PERSONAL_FIELDS) | {"proc_history": history}
    epochs.info = mne.Info(info)
    epochs.set_annotations(None)


def _picked_names(info: mne.Info, picks: list[str] | None) -> list[str]:
    """Resolve ``--picks``, whose names may be spelt as in the file."""
    names = [channels.find(pick, info["ch_names"]) or pick for pick in picks or []]
    if picks and set(picks) <= {*info.get_channel_types(), "meg", "data", "fnirs"}:
        names = picks
    try:
        indices = pick_indices(info, names[0] if len(names) == 1 else names or None)
    except ValueError:
        if picks:
            raise
        raise ValueError(
            "No channel is left to analyse, as all are bad or do not record the brain. "
            f"Name fewer in {setting('bads')}, choose some with {setting('picks')}, or "
            f"correct their types with {setting('channel_types', {'NAME': 'eeg'})}."
        ) from None
    return [info["ch_names"][i] for i in indices]


def check_channels(info: mne.Info, settings: Preparation) -> None:
    """Raise unless the channels are there that the settings need."""
    analysed = _picked_names(info, settings.picks)
    if settings.reject and "eeg" not in info.get_channel_types(analysed):
        raise ValueError(
            f"{setting('reject')} limits the EEG, but no EEG channel is analysed."
        )
    electrodes = mne.pick_types(
        info, eeg=True, seeg=True, ecog=True, dbs=True, exclude=()
    )
    if settings.average_reference and not len(electrodes):
        raise ValueError(
            f"There are no electrodes for {setting('average_reference', True)}."
        )


def _why_left_out(info: mne.Info, analysed: list[str]) -> dict[str, str]:
    brain, reasons = mne.pick_types(info, **channels.DATA, exclude=()), {}
    for i, (name, kind) in enumerate(zip(info["ch_names"], info.get_channel_types())):
        if name in analysed:
            continue
        if name in info["bads"]:
            reasons[name] = "marked bad"
        elif i in brain:
            reasons[name] = f"not in {setting('picks')}"
        else:
            reasons[name] = channels.role(name, kind)
    return reasons


def _over_limit(epochs: mne.BaseEpochs, names: list[str], microvolts: float) -> Array:
    """Tell which epochs exceed the peak-to-peak limit in the analysed EEG."""
    types = channels.types_by_name(epochs)
    eeg = [epochs.ch_names.index(name) for name in names if types[name] == "eeg"]
    spans = np.ptp(epochs.get_data(copy=False), axis=-1)[:, eeg]
    rejected = (spans > microvolts * 1e-6).any(axis=1)
    if rejected.mean() > 0.5:
        warn(
            f"Only {(~rejected).sum()} of {len(epochs)} epochs pass "
            f"{setting('reject')}, which is in µV."
        )
    return rejected


def _choose_channels(
    epochs: mne.BaseEpochs, settings: Preparation, lost: dict[str, str], log: Log
) -> tuple[list[str], dict[str, str]]:
    """Give the channels to analyse, and why the others are not."""
    check_channels(epochs.info, settings)
    if settings.average_reference:  # only now, as a channel may be bad in a later run
        epochs.set_eeg_reference("average")
        log.steps.append("referenced to the average")
    analysed = _picked_names(epochs.info, settings.picks)
    left_out = _why_left_out(epochs.info, analysed) | lost
    named = [f"{n} ({why})" for n, why in left_out.items() if why in _REASONS_TO_LOG]
    if named:
        log.notes.append(f"Left out the channels {', '.join(named)}.")
    return analysed, left_out


def _choose_trials(
    epochs: mne.BaseEpochs,
    analysed: list[str],
    labels: Labelling,
    rows: Array,
    settings: Preparation,
    log: Log,
) -> Array:
    """Tell which epochs have a class and are clean; ``rows`` are their events."""
    keep, counts = labels.index[rows] >= 0, labels.counts
    if n := sum(counts.values()) - keep.sum():
        log.notes.append(f"Left out {n} trials at bad data, an end or another event.")
    if limit := settings.reject:
        rejected = _over_limit(epochs, analysed, limit) & keep
        keep &= ~rejected
        log.steps.append(f"rejected if the EEG spanned more than {limit:g} µV")
        if rejected.any():
            log.notes.append(f"Rejected {rejected.sum()} trials.")
    if emptied := sorted(set(counts) - set(labels.classes[rows[keep]])):
        raise ValueError(
            f"The conditions {emptied} have no trials left. Check {setting('reject')}, "
            f"which is in µV, {setting('tmin')} and {setting('tmax')}."
        )
    return keep


def prepare(
    files: Sequence[Path], settings: Preparation, later_sfreq: float | None = None
) -> Recording:
    """Read, pool, label and clean a subject's runs, holding one raw at a time.

    If the caller will resample to ``later_sfreq``, trials are cut a little longer, so
    that they still reach ``tmax``.
    """
    read = partial(read_run, settings=settings, later_sfreq=later_sfreq)
    runs = list(map(read, preview(files, settings)))
    events, rows = pooling.join_events(runs), pooling.rows_with_epochs(runs)
    labels, log = label(events, runs, settings), pooling.join_logs(files, runs)
    if not len(rows):
        raise ValueError(
            f"No epoch fits inside the recording. Check {setting('tmin')} and "
            f"{setting('tmax')}."
        )
    epochs, lost = pooling.join_epochs([r.epochs for r in runs if r.epochs is not None])
    brain = mne.pick_types(epochs.info, **channels.DATA)
    if len(runs) > 1 and len(brain):
        sampled = brain[:: math.ceil(len(brain) / 16)]  # at most 16 channels
        pooling.check_distinct(files, runs, epochs.get_data(sampled))
    start, unchosen = runs[0].start, sum((run.unchosen for run in runs), Counter())
    del runs

    _forget_participant(epochs)
    analysed, left_out = _choose_channels(epochs, settings, lost, log)
    keep = _choose_trials(epochs, analysed, labels, rows, settings, log)
    epochs.events = np.c_[events.samples, 0 * labels.index, labels.index + 1][rows]
    epochs.event_id = {name: code for code, name in enumerate(labels.names, 1)}
    epochs.metadata = events[rows].metadata
    epochs.drop(~keep, reason="not analysed")

    classes = labels.classes[rows[keep]]
    event_names = in_order(set(events.names[rows[keep]]))
    if settings.groups is None:
        warn_of_blocks(epochs.metadata["run"].to_numpy(), classes)
    if settings.y and 1 < len(event_names) < 20:
        log.notes.append(
            f"The trials with a value of {settings.y!r} are the events {event_names}."
        )
    eye_names = [name for name, why in left_out.items() if why == "eye"]
    eyes = epochs.copy().pick(eye_names) if eye_names else None
    log.notes += positions.missing_positions(epochs.pick(analysed), settings.montage)
    return Recording(
        epochs,
        eyes,
        labels.y,
        classes,
        labels.counts,
        left_out,
        log.steps,
        log.notes,
        labels.continuous,
        labels.contrasts,
        start,
        unchosen,
    )


@fill_doc()
def read_recording(
    fname: FileName | Sequence[FileName],
    *,
    conditions: Conditions = None,
    y: str | None = None,
    groups: str | None = None,
    subject: str | None = None,
    task: str | None = None,
    session: str | None = None,
    stage: str | None = None,
    stim_channel: str | None = None,
    metadata: FileName | pd.DataFrame | Sequence[FileName | pd.DataFrame] | None = None,
    metadata_column: str | None = None,
    drop_marked: bool = False,
    band_pass: Sequence[float | None] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    baseline: Sequence[float | None] | bool | None = None,
    reject: float | None = None,
    montage: FileName | None = None,
    picks: str | Sequence[str] | None = None,
    bads: str | Sequence[str] | None = None,
    channel_types: Mapping[str, str] | None = None,
    average_reference: bool = False,
    resample: float | None = None,
    reader_options: Mapping[str, object] | None = None,
    verbose: Verbose = None,
) -> mne.BaseEpochs:
    """Read one subject's trials, as ``mne-erpdecode run`` would analyse them.

    Changed channel types, assigned positions, pooled runs, and anything that is left
    out are logged. See :ref:`reading`.

    Parameters
    ----------
    fname : path-like | list of path-like
        A file of epochs or raw data, a list of runs to pool, or a BIDS folder.
    conditions : None | list | dict
        The classes, the positive one last: event names or tags, values of ``y``, or
        metadata queries. ``{"a": [11, 12]}`` and ``"a=11,12"`` pool events. Only
        epochs with at most two kinds of event need neither this nor ``y``.
    y : None | str
        The metadata column of the labels. Trials without a value are left out.
    groups : None | str
        A metadata column of blocks, which must exist.
    subject, task, session : None | str
        Which part of a folder to read, by its BIDS label.
    stage : None | str
        Which version of the recordings to read, such as ``"clean"``. None is the last.
    stim_channel : None | str
        The channel or marker stream to take the events from.
    metadata : None | path-like | pandas.DataFrame | list
        Behavioural logs to join to the trials by their trigger codes: files, a folder,
        a pattern such as ``"logs/*.csv"``, or tables. See :ref:`logs`.
    metadata_column : None | str
        The log's column of trigger codes. None finds it.
    drop_marked : bool
        Whether to leave out the epochs that EEGLAB or ERPLAB marked for rejection.
    band_pass : None | tuple
        The lower and upper edge in Hz, of which either may be None. None is 0.5 to
        40 Hz for raw data (fNIRS: 0.01 to 0.5 Hz), and no filter for epochs.
    tmin, tmax : None | float
        The epoch in seconds. None is -0.5 to 1 s for raw data (fNIRS: -5 to 15 s).
    baseline : None | tuple | False
        Its start and end in seconds. None is up to 0 s for raw data only.
    reject : None | float
        The EEG's peak-to-peak limit in µV.
    montage : None | str | path-like
        A built-in montage of MNE, or a file of positions. None keeps the recording's
        own; if it has none, electrodes with standard names get standard positions.
    picks, bads : None | str | list of str
        The channels or channel types to analyse, and channels to leave out.
    channel_types : None | dict
        MNE's types by channel name, which override both the file and the name.
    average_reference : bool
        Whether to re-reference the EEG.
    resample : None | float
        A new sampling rate in Hz.
    reader_options : None | dict
        Arguments for the format's reader, such as ``{"data_format": "int32"}``.
    %(verbose)s

    Returns
    -------
    mne.Epochs
        The analysed channels only, with nothing that identifies the participant.
        ``event_id`` holds the conditions in order. If you gave ``y`` and the conditions
        are not its values, pass ``y`` to the analysis too. The metadata has each
        trial's ``event`` and ``run``, and the columns of the file and of its log.
    """
    arguments = dict(locals()).items()
    settings = Preparation.checked(**{k: v for k, v in arguments if k in CONVERTERS})
    settings = replace(settings, is_one_subject=True)
    inputs = options.paths("fname", fname)
    with nullcontext() if verbose is None else mne.use_log_level(verbose):
        choice = Choice(None, task, session, stage, settings.named)
        files = files_of_subject(inputs, subject, choice)
        if subject is not None:
            people = dict.fromkeys(files, str(subject))
            settings = replace(settings, owners=Owners(people))
        recording = prepare(files, settings)
        for note in recording.notes:
            logging.getLogger("mne").info(note)
    return recording.epochs
