"""A whole run: the subjects' jobs, group statistics, the table and the report."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import mne
import pandas as pd

from .._methods import METHODS
from ..core.advice import setting
from ..core.docs import fill_doc
from ..core.file_names import printable
from ..core.parallel import progress
from ..core.types import Conditions, Verbose
from ..io import options as converters
from ..io.inventory import Inventory, take_inventory
from ..io.subjects import Subject
from ..results.storage import FileName
from . import outputs, page, table
from .answer import SECTION_TITLES, answer_all
from .config import read_config
from .console import Console
from .dispatch import cluster, run_jobs, run_on_cluster
from .groups import run_anovas, run_group_tests
from .joint import run_joint
from .messages import collecting_warnings, printing_warnings, say_warning
from .participants import Groups, read_groups
from .result import Study, read_study
from .settings import Settings
from .signals import exiting_on_signals
from .target import settle_target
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


def _plan(settings: Settings) -> tuple[Inventory, Groups | None]:
    """Find the subjects and their groups, before any work is done."""
    with printing_warnings():
        inventory, groups = take_inventory(settings.inputs, settings.choice), None
        if settings.within:
            inventory.by_session()
        subjects = inventory.subjects
        if settings.between:
            groups = read_groups(settings.between, settings.participants, subjects)
    for flag, methods in settings.unused_flags().items():
        say_warning(f"{setting(flag)} is not used by {', '.join(methods)}.")
    if settings.equalize_trials and len(subjects) < 2:
        say_warning(f"{setting('equalize_trials')} is not used with one recording.")
    return inventory, groups


def _analyse(
    settings: Settings,
    folders: Mapping[Subject, Path],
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
            settings.preparation,
            methods,
            are_methods_chosen=settings.methods is not None,
            is_drawn=i < n_drawn,
            n_jobs=settings.jobs if is_alone else 1,
            components=settings.components,
            scratch=outputs.scratch_file(folder) if is_read_again else None,
        )
        for i, (subject, folder) in enumerate(folders.items())
    ]

    def run(jobs: list[Job]) -> Iterator[FinishedJob]:
        if client is None or is_alone or settings.jobs == 1:
            return run_jobs(jobs, 1 if is_alone else settings.jobs)
        return progress(run_on_cluster(jobs, client), "Recordings", total=len(jobs))

    if settings.equalize_trials:
        counting_jobs = [
            replace(job, methods={}, components={}, is_drawn=False) for job in jobs
        ]
        counts = [quality.kept for quality in qualities_of(run(counting_jobs)).values()]
        names = dict.fromkeys(name for kept in counts for name in kept)
        most_trials = {
            name: min(kept.get(name, 0) for kept in counts) for name in names
        }
        console.tell(f"note: Trials kept in each recording: {most_trials}.")
        jobs = [replace(job, most_trials=most_trials) for job in jobs]
    finished_jobs = {}
    for finished in run(jobs):
        console.tell_outcomes(finished)
        finished_jobs[finished.job.subject] = finished
    return [finished_jobs[subject] for subject in folders]


def _write_components(
    finished_jobs: Sequence[FinishedJob], groups: Groups | None, out: Path
) -> list[str]:
    """Join the recordings' tables of components, and list the file if there is one."""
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
    if not tables:
        return []
    table.write_frame(pd.concat(tables), out / outputs.COMPONENTS)
    return [outputs.COMPONENTS]


def _conclude(
    settings: Settings,
    inventory: Inventory,
    finished_jobs: Sequence[FinishedJob],
    groups: Groups | None,
    config: Path,
    console: Console,
) -> Study:
    """Test over subjects, and write the table and the report."""
    out, report = settings.out, settings.out / outputs.REPORT
    joint = {}
    for key in settings.analyses():
        if METHODS[key.method].joint:
            options = settings.method_options()[key.method]
            joint[key] = run_joint(key, options, finished_jobs, out, settings.jobs)
            # A failure is the same for all recordings, so it is printed once.
            for finished in finished_jobs[:1] if joint[key] is None else finished_jobs:
                console.tell_outcomes(finished, only=key)
    rows = [
        outcome.row
        for finished in finished_jobs
        for outcome in finished.outcomes.values()
    ]
    for row in rows:
        row.group = groups.of(str(row.subject)) if groups else None
    table.write_csv(rows, out / outputs.TABLE)
    summaries = _write_components(finished_jobs, groups, out)
    findings = run_group_tests(finished_jobs, joint, groups, out, settings.seed)
    anovas = run_anovas(findings, groups, out, settings.seed)
    sections = answer_all(findings, anovas, settings.preparation.y)
    console.tell_answers(sections, findings)
    answers = defaultdict(list)
    for section in SECTION_TITLES:
        for (key, _), answer in sections[section].items():
            answers[str(key)].append(answer.sentence)
    if findings:
        with collecting_warnings():  # such as a glyph that the font lacks
            summaries += page.write_report(
                report,
                inventory,
                finished_jobs,
                findings,
                anovas,
                sections,
                settings.seed,
            )
        console.tell(f"Report: {printable(str(report))}")
    outputs.extend_record(
        out,
        config=config.name,
        summaries=summaries,
        answers={key: " ".join(sentences) for key, sentences in answers.items()},
        fingerprints={
            d.name: {str(k): o.fingerprint for k, o in d.outcomes.items()}
            for d in finished_jobs
        },
    )
    if refusal := next((f.refusal for f in findings.values() if f.refusal), None):
        raise ValueError(refusal)
    return read_study(out)


def conduct(settings: Settings, is_quiet: bool = False) -> Study:
    """Run a study, even if every recording fails."""
    inventory, groups = _plan(settings)
    console = Console(is_quiet)
    for line in inventory.summary():
        console.tell(f"note: {line}")
    subjects = inventory.subjects
    settings = replace(
        settings, preparation=settle_target(subjects, settings.preparation)
    )
    folders = dict(zip(subjects, outputs.folders_of(settings.out, subjects)))
    with (
        exiting_on_signals(),
        mne.use_log_level("warning"),
        cluster(settings.scheduler) as client,
    ):
        outputs.clear(settings.out, folders.values(), settings.analyses())
        config = outputs.write_settings(settings, inventory, folders)
        outputs.remove_leftovers(settings.out)
        try:
            finished_jobs = _analyse(settings, folders, client, console)
            console.tell_notes(finished_jobs)
            return _conclude(
                settings, inventory, finished_jobs, groups, config, console
            )
        finally:
            outputs.remove_leftovers(settings.out)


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
        The folder for the results.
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
