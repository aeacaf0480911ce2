"""A whole run: the subjects' jobs, group statistics, the table and the report."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import mne
import pandas as pd

from .._methods import METHODS
from ..core.docs import fill_doc
from ..core.file_names import printable
from ..core.parallel import progress
from ..core.types import Conditions, Verbose
from ..io import options as converters
from ..io.subjects import Subject
from ..results.storage import FileName, atomic
from . import clearing, outputs, page, table, unfinished
from .answer import SECTION_TITLES, answer_all
from .config import read_config
from .console import Console
from .dispatch import cluster, run_jobs, run_on_cluster
from .equalizing import equalized
from .groups import GroupFolder, run_anovas, run_group_tests
from .joint import run_joint
from .lock import Claim
from .messages import collecting_warnings, printing_warnings
from .participants import Groups
from .plan import Plan, make_plan
from .result import Study, read_study
from .settings import Settings
from .signals import exiting_on_signals
from .worker import FinishedJob, Job, qualities_of

if TYPE_CHECKING:
    from distributed import Client


def read_settings(config: FileName | None, arguments: Mapping[str, object]) -> Settings:
    """Check a user's settings, which win over those of a settings file."""
    saved = None
    if config is not None:
        with printing_warnings():
            saved = read_config(converters.path("config", config))
    return Settings.checked(saved, **arguments)


def _analyse(
    settings: Settings,
    folders: Mapping[Subject, Path],
    claim: Claim,
    client: Client | None,
    console: Console,
) -> list[FinishedJob]:
    """Analyse the subjects in parallel. A single subject gets all the workers."""
    is_alone = len(folders) == 1 and not settings.scheduler
    options = settings.method_options()
    methods = {name: options[name] for name in options if not METHODS[name].joint}
    n_drawn = len(folders) if settings.max_sections is None else settings.max_sections
    is_read_again = len(methods) < len(options) or settings.equalize_trials
    jobs = [
        Job(
            subject,
            folder,
            claim,
            settings.preparation,
            methods,
            are_methods_chosen=settings.methods is not None,
            is_drawn=i < n_drawn,
            n_jobs=settings.jobs if is_alone else 1,
            components=settings.components,
            scratch=outputs.scratch_file(folder, ".trials") if is_read_again else None,
        )
        for i, (subject, folder) in enumerate(folders.items())
    ]

    def run(jobs: list[Job], on_finished: Callable[[FinishedJob], None]) -> None:
        shown: Iterator[FinishedJob]
        if client is None or is_alone or settings.jobs == 1:
            running = shown = run_jobs(jobs, 1 if is_alone else settings.jobs)
        else:
            running = run_on_cluster(jobs, client)
            shown = progress(running, "Recordings", total=len(jobs))
        with closing(running):  # which stops the workers, whatever ends the loop
            for finished in shown:
                on_finished(finished)

    if settings.equalize_trials:
        counted: list[FinishedJob] = []
        counting_jobs = [
            replace(job, methods={}, components={}, is_drawn=False) for job in jobs
        ]
        run(counting_jobs, counted.append)
        with printing_warnings():
            jobs, most_trials = equalized(jobs, qualities_of(counted))
        console.tell(f"note: Trials kept in each recording: {most_trials}.")
    finished_jobs = {}

    def keep(finished: FinishedJob) -> None:
        console.tell_outcomes(finished)
        finished_jobs[finished.job.subject] = finished
        unfinished.note_missing(claim, unfinished.still_to_do(folders, finished_jobs))

    run(jobs, keep)
    return [finished_jobs[subject] for subject in folders]


def _write_components(
    finished_jobs: Sequence[FinishedJob], groups: Groups | None, out: Path
) -> None:
    """Join the recordings' tables of components, if there are any."""
    tables = []
    for finished in finished_jobs:
        if finished.components is None:
            continue
        subject = finished.job.subject
        labels = {
            "recording": subject.name,
            "subject": subject.person,
            "session": subject.session,
            "group": groups.of(subject.person) if groups else None,
        }
        labels = {name: value for name, value in labels.items() if value is not None}
        trials = finished.components.rename(
            columns={name: f"{name}_" for name in labels}
        )
        tables.append(pd.concat([pd.DataFrame(labels, trials.index), trials], axis=1))
    if tables:
        outputs.announce(out, [outputs.COMPONENTS])
        table.write_frame(pd.concat(tables), out / outputs.COMPONENTS)


def _conclude(
    settings: Settings,
    plan: Plan,
    finished_jobs: Sequence[FinishedJob],
    claim: Claim,
    console: Console,
) -> None:
    """Test over subjects, and write the table and, last of all, the report."""
    out, report = settings.out, settings.out / outputs.REPORT
    groups, joint = plan.groups, {}
    for key in settings.analyses():
        if METHODS[key.method].joint:
            options = settings.method_options()[key.method]
            joint[key] = run_joint(key, options, finished_jobs, settings.jobs)
            console.tell_joint(finished_jobs, key)
    rows = [
        outcome.row
        for finished in finished_jobs
        for outcome in finished.outcomes.values()
    ]
    for row in rows:
        row.group = groups.of(str(row.subject)) if groups else None
    claim.check()
    table.write_csv(rows, out / outputs.TABLE)
    _write_components(finished_jobs, groups, out)
    folder = GroupFolder(claim)
    findings = run_group_tests(finished_jobs, joint, groups, folder, settings.seed)
    anovas = run_anovas(findings, groups, folder, settings.seed)
    unfinished.note_missing(claim, [unfinished.REPORT])
    sections = answer_all(findings, anovas, settings.preparation.y)
    console.tell_answers(sections, findings)
    answers = defaultdict(list)
    for section in SECTION_TITLES:
        for (key, _), answer in sections[section].items():
            answers[str(key)].append(answer.sentence)
    facts = {
        "missing": [],
        "group_files": folder.stems,
        "answers": {key: " ".join(sentences) for key, sentences in answers.items()},
        "fingerprints": {
            d.name: {str(k): o.fingerprint for k, o in d.outcomes.items()}
            for d in finished_jobs
        },
    }
    if not findings:
        outputs.extend_record(out, **facts)
        report.unlink(missing_ok=True)
        return
    with atomic(report) as draft, collecting_warnings():  # such as of a missing glyph
        page.write_report(
            draft, plan, finished_jobs, findings, anovas, sections, settings.seed
        )
        claim.check()
        outputs.extend_record(out, **facts)
    console.tell(f"Report: {printable(str(report))}")
    if refusal := next((f.refusal for f in findings.values() if f.refusal), None):
        raise ValueError(refusal)


def conduct(settings: Settings, is_quiet: bool = False) -> Study:
    """Run a study, even if every recording fails once it is read."""
    plan = make_plan(settings)
    console = Console(is_quiet)
    for line in plan.inventory.summary():
        console.tell(f"note: {line}")
    subjects = plan.inventory.subjects
    settings = replace(settings, preparation=plan.preparation)
    folders = dict(zip(subjects, outputs.folders_of(settings.out, subjects)))
    with (
        exiting_on_signals(),
        mne.use_log_level("warning"),
        cluster(settings.scheduler) as client,
        clearing.claimed(settings.out, folders.values()) as claim,
    ):
        missing = unfinished.still_to_do(folders, ())
        with outputs.writing(claim):
            clearing.clear(settings, folders.values(), missing)
            outputs.write_settings(
                settings, plan.inventory, plan.record(), folders, missing
            )
        finished_jobs = _analyse(settings, folders, claim, client, console)
        console.tell_notes(finished_jobs)
        with outputs.writing(claim):
            _conclude(settings, plan, finished_jobs, claim, console)
        return read_study(settings.out)


@fill_doc()
def run_study(
    inputs: FileName | Sequence[FileName] | None = None,
    out: FileName | None = None,
    *,
    conditions: Conditions = None,
    contrasts: Mapping[str, Sequence[str]] | None = None,
    methods: str | Sequence[str] | None = None,
    formula: str | None = None,
    confounds: str | Sequence[str] | None = None,
    components: Mapping[str, Mapping[str, object]] | None = None,
    options: Mapping[str, Mapping[str, object]] | None = None,
    n_permutations: int | None = None,
    exchange: Literal["free", "shift"] | None = None,
    subject: str | None = None,
    task: str | None = None,
    session: str | None = None,
    stage: str | None = None,
    between: str | None = None,
    within: Literal["session"] | None = None,
    equalize_trials: bool | None = None,
    participants: FileName | None = None,
    max_sections: int | None = None,
    config: FileName | None = None,
    random_state: int | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **flags: object,
) -> Study:
    """Analyse a study into a folder with a report, as ``mne-erpdecode run`` does.

    The same call again redoes only what is missing or changed. See :ref:`pipelines`.

    Parameters
    ----------
    inputs : path-like | list of path-like
        Files of epochs or raw data, a folder of them, or a BIDS folder.
    out : path-like
        The folder for the results. While one run works in it, another is refused.
    conditions : None | list | dict
        The classes, as for :func:`read_recording`.
    contrasts : None | dict
        In their place, several sets of conditions by name. Each is analysed, and they
        are compared within subjects. ``"a+b"`` pools events.
    methods : None | list of str
        The command's methods. None is ``"kronecker"`` and ``"sliding"``.
    formula : None | str
        For the method ``"regress"``.
    confounds : None | list of str
        Metadata columns that the decoders and ``"erp"`` control for.
    components : None | dict
        Windows as for :func:`measure_components`, for the table of all trials.
    options : None | dict
        Arguments by method, such as ``{"wi": {"n_coefs": 10}}``.
    n_permutations : None | int
        For every method but those that test time-frequency maps. None leaves each
        method its default.
    exchange : None | "free" | "shift"
        How the decoders permute labels, as in :func:`decode`.
    subject : None | str
        A regular expression that finds the subject in each path; its first group, if
        it has one. A subject's files are pooled as runs, as those of a BIDS folder are.
    task, session : None | str
        Read only the files with this BIDS label.
    stage : None | str
        Which version of the recordings to read, such as ``"raw"``. None is the last.
    between : None | str
        A column of the participants' table that holds the groups to compare.
        ``"group=control,patient"`` chooses two, and subtracts the first.
    within : None | "session"
        Whether to keep sessions apart, and compare them.
    equalize_trials : None | bool
        Whether every recording keeps as many trials of a class as the one with fewest.
        One with fewer than five, and far fewer than the others, is left out instead.
    participants : None | path-like
        That table. None is ``participants.tsv`` in the study's folder.
    max_sections : None | int
        Draw only so many recordings in the report. None draws all.
    config : None | path-like
        A TOML file of settings, for whatever is None here.
    random_state : None | int
        The seed. None is 0, so that a study can be resumed.
    n_jobs : None | int
        The subjects to analyse at once. None follows :class:`joblib.parallel_config`.
    %(verbose)s
    **flags : dict
        Any other flag of the command, such as ``y``, ``band_pass`` or ``scheduler``.
        :func:`read_recording` describes those that prepare the data.

    Returns
    -------
    Study
        The table, the results and the report's path. A recording that fails has its
        error in the table; only if all fail is that raised.
    """
    arguments = dict(locals())
    for name in "config", "verbose", "flags":
        del arguments[name]
    with nullcontext() if verbose is None else mne.use_log_level(verbose):
        is_quiet = not logging.getLogger("mne").isEnabledFor(logging.INFO)
    study = conduct(read_settings(config, arguments | flags), is_quiet)
    if not study.answers:
        first = study.table.iloc[0]
        raise ValueError(f"Nothing could be analysed. {first.recording}: {first.error}")
    return study
