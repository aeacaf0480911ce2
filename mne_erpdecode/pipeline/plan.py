"""A study's plan, which ``inspect`` prints, the run follows and the report includes."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from .._methods import METHODS
from ..core.advice import is_on_command_line, setting
from ..core.checks import warn
from ..core.parallel import progress
from ..io.events import listing
from ..io.inventory import Inventory, take_inventory
from ..io.logs.owners import Owners
from ..io.names import Entry
from ..io.preparation import Preparation
from ..io.study_record import read_record
from ..io.subjects import Subject
from ..results.html import render
from . import resume
from .messages import printing_warnings, say_warning
from .methods import check_estimator, check_n_recordings, check_target, parameters
from .participants import Groups, read_groups
from .plan_checks import check_options
from .settings import Settings
from .subject_plan import SubjectPlan, look_at, refuse_shared_rows
from .target import settled
from .worker import with_warnings


@dataclass
class Plan:
    """Each file, what it was taken for, and what it will give."""

    inventory: Inventory
    subjects: dict[Subject, SubjectPlan]
    preparation: Preparation  #: with one kind of ``y`` for all subjects
    groups: Groups | None = None
    #: Of each subject's files and settings. While it stays, they need not be opened.
    stamps: dict[Subject, str] = field(default_factory=dict)

    def _file_line(self, entry: Entry, plan: SubjectPlan, i: int) -> str:
        titles = {"ses": "session", "task": "task", "run": "run"}
        labels = [f"{titles[k]} {entry.labels[k]}" for k in titles if k in entry.labels]
        name = self.inventory.relative_name
        line = f"{name(entry.path)} ({', '.join([*labels, f'stage {entry.stage}'])})"
        if i < len(plan.sizes):
            line += f": {plan.sizes[i]}"
            if plan.origins[i]:
                line += f"; trials from {plan.origins[i]}"
            if plan.logs[i]:
                line += f"; log {', '.join(name(Path(log)) for log in plan.logs[i])}"
        return line

    def _subject_lines(self, entries: list[Entry], plan: SubjectPlan) -> Iterator[str]:
        yield from (self._file_line(e, plan, i) for i, e in enumerate(entries))
        if plan.sizes:
            yield from plan.channels
            yield f"events: {listing(Counter(plan.events))}"
            if plan.trials:
                yield f"conditions: {listing(Counter(plan.trials))}"
            yield f"metadata: {', '.join(plan.columns)}"
        yield from (f"note: {note}" for note in plan.notes)
        if plan.problem:
            yield f"problem: {plan.problem}"

    def _heading(self, subject: Subject, entries: list[Entry]) -> str:
        name, person = subject.name, subject.person
        n_sessions = len({entry.labels.get("ses") for entry in entries})
        parts = [name if name == person else f"{name} (of {person})"]
        if n_sessions > 1:
            parts.append(f"{n_sessions} sessions")
        if len(entries) > n_sessions:
            parts.append(f"{len(entries)} runs")
        if self.groups and (group := self.groups.of(person)):
            parts.append(f"group {group}")
        return ", ".join(parts)

    def sections(self) -> Iterator[tuple[str, list[str]]]:
        """Give the whole plan as headings, each with its lines."""
        by_path = {entry.path: entry for entry in self.inventory.entries}
        n_people = len({subject.person for subject in self.subjects})
        grouping = self.inventory.grouping
        reasons = [grouping.reason, *([str(grouping.doubt)] if grouping.doubt else [])]
        yield f"Subjects: {n_people}; recordings: {len(by_path)}", reasons
        for subject, plan in self.subjects.items():
            entries = [by_path[file] for file in subject.files]
            lines = list(self._subject_lines(entries, plan))
            yield self._heading(subject, entries), lines
        for reason, names in self.inventory.reasons().items():
            yield f"Not read ({reason}):", names

    def text(self) -> str:
        """Lay the plan out for a terminal."""
        return "\n\n".join("\n  ".join([a, *lines]) for a, lines in self.sections())

    def html(self) -> str:
        """Lay the plan out for the report."""
        return render("report/plan.html", sections=list(self.sections()))

    def record(self) -> dict[str, dict[str, object]]:
        """Give what a study's record keeps under "plan", for a resumed run to reuse."""
        return {
            subject.name: asdict(plan) | {"stamp": self.stamps.get(subject)}
            for subject, plan in self.subjects.items()
        }


def _stamp(subject: Subject, settings: Settings) -> str:
    """Hash the settings, and the size and date of each file that bears on a subject."""
    preparation = settings.preparation
    with suppress(OSError, ValueError):  # which looking at the files will report
        files = resume.input_files(subject, preparation)
        states = [(str(f), f.stat().st_size, f.stat().st_mtime_ns) for f in files]
        checked = settings.method_options(), settings.components, settings.confounds
        return resume.fingerprint(
            states, preparation.record(), checked, is_on_command_line()
        )
    return ""


def _earlier_plans(out: Path) -> dict[str, SubjectPlan]:
    """Give the sound plans that the last run into a folder made, by their stamps."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        record = read_record(out)
        plans = {p.pop("stamp"): SubjectPlan(**p) for p in record["plan"].values()}
        return {key: plan for key, plan in plans.items() if key and not plan.problem}
    return {}


def _stop_if_all_fail(plans: Mapping[Subject, SubjectPlan]) -> None:
    """Raise the commonest problem, of a file that could be opened if there is one."""
    if all(plan.problem for plan in plans.values()):
        counts = Counter(plan.problem for plan in plans.values())
        subject = max(
            plans, key=lambda s: (bool(plans[s].sizes), counts[plans[s].problem])
        )
        problem = with_warnings(str(plans[subject].problem), plans[subject].warnings)
        raise ValueError(f"Nothing could be analysed. {subject.name}: {problem}")


def _method_problem(name: str, plan: SubjectPlan, settings: Settings, n: int) -> str:
    """Say why a method would fail for one of ``n`` recordings, if it would."""
    method, preparation = METHODS[name], settings.preparation
    y = preparation.y if plan.target else None  # unless the conditions name its values
    continuous = preparation.continuous
    if continuous is None:
        continuous = plan.target in ("many numbers", "fractions")
    try:
        check_n_recordings(name, n)
        check_target(name, y, bool(y) and continuous)
        check_estimator(name, settings.options.get(name, {}))
    except ValueError as error:
        return str(error)
    compares = method.kind == "classifier" or method.term or "cv" in parameters(name)
    if compares and not (method.joint or y) and len(plan.trials) == 1:
        return (
            f"{name} needs at least two conditions, but there is only "
            f"{listing(Counter(plan.trials))}. Name more with {setting('conditions')}."
        )
    return ""


def _stop_if_no_method_can_run(
    plans: Collection[SubjectPlan], settings: Settings
) -> None:
    problems = [
        _method_problem(name, plan, settings, len(plans))
        for name in settings.method_options()
        for plan in plans
        if not plan.problem
    ]
    if all(problems):
        raise ValueError(f"Nothing could be analysed. {problems[0]}")


def _common_length(plans: Collection[SubjectPlan], rate: float | None) -> int | None:
    """Give the fewest samples of any epochs, if resampling rounds them differently."""
    files = [file for plan in plans if not plan.problem for file in plan.samples]
    if not rate or len({sfreq for sfreq, _ in files}) < 2:
        return None
    rates, counts = np.transpose(files)
    lengths = np.round(counts * (rate / rates))
    is_rounding = 0 < np.ptp(lengths) <= 1 + rate / rates.min()
    return int(lengths.min()) if is_rounding else None


def _warn_of_unused(settings: Settings, plans: Mapping[Subject, SubjectPlan]) -> None:
    for flag, methods in settings.unused_flags().items():
        say_warning(f"{setting(flag)} is not used by {', '.join(methods)}.")
    if settings.equalize_trials and len(plans) < 2:
        say_warning(f"{setting('equalize_trials')} is not used with one recording.")
    preparation = settings.preparation
    for flag, names in (
        ("bads", preparation.bads or []),
        ("channel_types", preparation.channel_types),
    ):
        if absent := [n for n in names if all(n in p.absent for p in plans.values())]:
            say_warning(
                f"No recording has the channels {absent} that {setting(flag)} names. "
                "Check their spelling."
            )


def make_plan(settings: Settings) -> Plan:
    """Decide what a study reads, and check its settings against that; write nothing.

    A mistake that all subjects share is raised. One subject's is left to its own job,
    which fails alone.
    """
    check_options(settings)
    with printing_warnings():
        inventory, groups = take_inventory(settings.inputs, settings.choice), None
        if doubt := inventory.grouping.doubt:
            if doubt.is_likely:
                raise ValueError(str(doubt))
            warn(str(doubt))
        if settings.within:
            inventory.by_session()
        subjects = inventory.subjects
        if settings.between:
            groups = read_groups(settings.between, settings.participants, subjects)
    owners = Owners(inventory.people)
    preparation = replace(settings.preparation, owners=owners)
    settings = replace(settings, preparation=preparation)
    earlier = _earlier_plans(settings.out)
    stamps = {subject: _stamp(subject, settings) for subject in subjects}
    plans = {
        subject: earlier.get(stamps[subject])
        or look_at(subject, settings.preparation, settings)
        for subject in progress(subjects, "Checking the files")
    }
    refuse_shared_rows(plans, owners)
    _stop_if_all_fail(plans)
    preparation = settled((p.target for p in plans.values()), settings.preparation)
    length = _common_length(plans.values(), preparation.resample)
    preparation = replace(preparation, n_samples=length)
    _stop_if_no_method_can_run(
        plans.values(), replace(settings, preparation=preparation)
    )
    _warn_of_unused(settings, plans)
    return Plan(inventory, plans, preparation, groups, stamps)
