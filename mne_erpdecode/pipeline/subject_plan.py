"""What one subject's files would give, found without loading their data if possible."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from pathlib import Path

import mne
import numpy as np

from ..core.file_names import printable
from ..io import channels, pooling, positions
from ..io.events import count_events
from ..io.labelling import label
from ..io.logs.owners import Owners
from ..io.preparation import Preparation
from ..io.preprocessing import Log
from ..io.runs import Preview, Run, preview
from ..io.subjects import Subject
from .messages import collecting_warnings, one_line
from .plan_checks import check_channels_and_times, check_columns
from .settings import Settings
from .target import Target, target_of


@dataclass
class SubjectPlan:
    """One subject's part of the plan, in plain values that a study's record keeps."""

    #: Each of these has an entry for every file that could be opened.
    sizes: list[str] = field(default_factory=list)
    origins: list[str] = field(default_factory=list)  #: of the events
    logs: list[list[str]] = field(default_factory=list)

    #: The rows that were joined, by log, as the bits of a number in hexadecimal.
    log_rows: dict[str, str] = field(default_factory=dict)
    channels: list[str] = field(default_factory=list)  #: a line for each role
    absent: list[str] = field(default_factory=list)  #: named channels that no file has
    events: dict[str, int] = field(default_factory=dict)  #: of all sources
    usable_events: dict[str, int] = field(default_factory=dict)  #: that may be trials
    trials: dict[str, int] = field(default_factory=dict)  #: in each class
    columns: list[str] = field(default_factory=list)
    target: Target | None = None
    #: The sampling rate and number of samples of each file's epochs.
    samples: list[list[float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  #: which are among the notes
    problem: str | None = None  #: why the analysis would fail


def _channel_lines(info: mne.Info) -> Iterator[str]:
    roles = defaultdict(list)
    for name, kind in zip(info["ch_names"], info.get_channel_types()):
        role = "marked bad" if name in info["bads"] else channels.role(name, kind)
        roles[role].append(name)
    for role, names in roles.items():
        shown = names if len(names) <= 12 else [*names[:12], "..."]
        yield f"{role} ({len(names)}): {', '.join(shown)}"


def _size(inst: channels.Data) -> str:
    size = f"{inst.times[-1]:.0f} s"
    if isinstance(inst, mne.BaseEpochs):
        size = f"{len(inst)} epochs from {inst.tmin:.2f} to {inst.tmax:.2f} s"
    return f"{size} at {inst.info['sfreq']:g} Hz"


def _add_file(plan: SubjectPlan, file: Preview, preparation: Preparation) -> Run:
    """Note what a file holds, and give its trials as a run without data."""
    inst, events = file.opened.inst, file.events
    available = count_events(file.opened.sources)
    usable = events
    if file.logs:  # the events without a row are no trials
        own = {name for source in file.opened.sources for name in source.metadata}
        logged = events.metadata.drop(columns=list(own), errors="ignore")
        usable = events[np.flatnonzero(logged.notna().any(axis=1))]
    plan.sizes.append(_size(inst))
    plan.origins.append(events.origin if len(events) else "")
    plan.logs.append(list(map(str, file.logs)))
    for log, row in file.log_rows:
        plan.log_rows[log] = hex(int(plan.log_rows.get(log, "0"), 16) | 1 << row)
    plan.channels += _channel_lines(inst.info)
    plan.absent = [n for n in plan.absent if not channels.find(n, inst.ch_names)]
    plan.events = dict(Counter(plan.events) + available)
    plan.usable_events = dict(Counter(plan.usable_events) + count_events([usable]))
    plan.columns += map(str, events.metadata.columns)
    plan.notes += file.opened.notes + events.notes
    plan.notes += positions.missing_positions(inst, preparation.montage)
    trials, is_raw = events[file.rows], file.opened.is_raw
    return Run(None, trials, file.rows[:0], available, Log([], []), is_raw)


def _add_trials(
    plan: SubjectPlan,
    runs: Sequence[Run],
    preparation: Preparation,
    study: Settings | None,
) -> None:
    events = pooling.join_events(runs)
    if study or preparation.named or preparation.y:
        labels = label(events, runs, preparation)
        plan.trials = {str(name): int(n) for name, n in labels.counts.items()}
        if labels.y is not None:
            plan.target = target_of(events.metadata[labels.y])
    if study:
        check_columns(events.metadata, study)


def refuse_shared_rows(plans: Mapping[Subject, SubjectPlan], owners: Owners) -> None:
    """Fail the subjects who would get the same rows of a log."""
    takers = defaultdict(list)
    for subject, plan in plans.items():
        for log, bits in plan.log_rows.items():
            takers[log].append((subject, int(bits, 16)))
    for log, taken in takers.items():
        for (subject, rows), (other, others_rows) in permutations(taken, 2):
            if rows & others_rows and not plans[subject].problem:
                plans[subject].problem = problem = (
                    f"The same rows of {printable(Path(log).name)} match "
                    f"{subject.name} and {other.name}. Give each of them a log that is "
                    "named as the recording is."
                )
                owners.refused |= dict.fromkeys(subject.files, problem)


def look_at(
    subject: Subject, preparation: Preparation, study: Settings | None = None
) -> SubjectPlan:
    """Open a subject's files, and check the settings of any ``study`` against them."""
    files, runs = subject.files, []
    plan = SubjectPlan(absent=[*(preparation.bads or []), *preparation.channel_types])
    with collecting_warnings() as warnings:
        try:
            for file in preview(files, preparation):
                runs.append(_add_file(plan, file, preparation))
                if study and len(file.rows):
                    inst = file.opened.inst
                    if (times := check_channels_and_times(inst, study)) is not None:
                        plan.samples.append([inst.info["sfreq"], len(times)])
            _add_trials(plan, runs, preparation, study)
        except Exception as error:  # one bad recording must not hide the others
            plan.problem = one_line(error)
    plan.notes += warnings
    plan.warnings = warnings
    for lines in plan.channels, plan.columns, plan.notes:
        lines[:] = dict.fromkeys(lines)
    return plan
