"""A whole run: the subjects' jobs, group statistics, the table and the report."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import mne

from ..core.docs import fill_doc
from ..core.parallel import progress
from ..core.types import Conditions, Verbose
from ..io import options as kinds
from ..io.inventory import Inventory, take_inventory
from ..io.subjects import Subject, printable
from ..results.storage import FileName
from . import outputs, page, table
from .answer import answer_between, answer_overall
from .config import read_config
from .dispatch import cluster, run_jobs, run_on_cluster
from .groups import find
from .messages import collecting_warnings, said_of, say, whom
from .methods import parameters
from .participants import Groups, read_groups
from .result import Study, read_study
from .settings import Settings
from .target import settle_target
from .worker import Done, Job

if TYPE_CHECKING:
    from distributed import Client


def _warn(text: str) -> None:
    say(f"warning: {text}", error=True)


def read_settings(config: FileName | None, given: Mapping[str, object]) -> Settings:
    """Check a user's settings, which win over those of a settings file."""
    with collecting_warnings() as notes:
        saved = None if config is None else read_config(kinds.path("config", config))
    for note in notes:
        _warn(note)
    return Settings.checked(saved, **given)


def _plan(settings: Settings) -> tuple[Inventory, Groups | None]:
    """Find the subjects and their groups, before any work is done."""
    s = settings
    with collecting_warnings() as notes:
        inventory = take_inventory(s.inputs, s.choice)
        subjects = inventory.subjects
        groups = read_groups(s.between, s.participants, subjects) if s.between else None
    deaf = [m for m in s.method_options() if "exchange" not in parameters(m)]
    if s.exchange == "shift" and deaf:
        notes.append(f"--exchange is not used by {', '.join(deaf)}.")
    for note in notes:
        _warn(note)
    return inventory, groups


def _tell(done: Done, tell: Callable[[str], None]) -> None:
    """Print how one subject went, and each error and warning once."""
    name, outcomes, notes = done.job.subject.name, done.outcomes.values(), []
    for outcome in outcomes:
        row = outcome.row
        if row.error is not None:
            everywhere = all(other.row.error == row.error for other in outcomes)
            where = name if everywhere else f"{name} ({row.method})"
            notes.append(f"error: {where}: {row.error}")
            continue
        tell(row.line() + " (reused)" * outcome.reused)
        notes += [f"warning: {name}: {note}" for note in outcome.warnings]
        if row.eyes_explain:
            notes.append(
                f"warning: {name}: The eye channels alone give {row.eye_score:.3f} "
                f"with {row.method}, so eye movements may explain any result."
            )
    for note in dict.fromkeys(notes):
        say(note, error=True)


def _tell_notes(results: Sequence[Done], tell: Callable[[str], None]) -> None:
    """Print what the reader decided, once for all recordings that it holds for."""
    notes = {d.job.subject.name: d.quality.notes for d in results if d.quality}
    for text, names in said_of(notes).items():
        tell(f"note: {whom(names, len(results))}: {text}")
    flagged = [
        d.job.subject.name
        for d in results
        if d.quality and (d.quality.flags.flat_channels or d.quality.flags.flat_trials)
    ]
    if flagged:
        tell(
            f"note: {whom(flagged, len(results))}: Some data are flat; see the report."
        )
    people = {d.job.subject.name: [d.job.subject.person] for d in results}
    for person, names in said_of(people).items():
        if len(names) > 1:
            tell(f"note: {', '.join(names)} count once in group tests, as {person}.")


def _analyse(
    settings: Settings,
    folders: Mapping[Subject, Path],
    client: "Client | None",
    tell: Callable[[str], None],
) -> list[Done]:
    """Give each subject a worker, or a lone subject all of them."""
    alone, methods = (
        len(folders) == 1 and not settings.scheduler,
        settings.method_options(),
    )
    n_drawn = len(folders) if settings.max_sections is None else settings.max_sections
    jobs = [
        Job(
            subject,
            folder,
            settings.preparation,
            methods,
            chosen=settings.methods is not None,
            drawn=i < n_drawn,
            n_jobs=settings.jobs if alone else 1,
        )
        for i, (subject, folder) in enumerate(folders.items())
    ]
    if client is None or alone or settings.jobs == 1:
        outcomes = run_jobs(jobs, 1 if alone else settings.jobs)
    else:
        outcomes = progress(run_on_cluster(jobs, client), "Recordings", total=len(jobs))
    finished = {}
    for done in outcomes:
        _tell(done, tell)
        finished[done.job.subject] = done
    results = [finished[subject] for subject in folders]
    _tell_notes(results, tell)
    return results


def _conclude(
    settings: Settings,
    inventory: Inventory,
    results: Sequence[Done],
    groups: Groups | None,
    config: Path,
    tell: Callable[[str], None],
) -> Study:
    """Test over subjects, and write the table and the report."""
    out, report = settings.out, settings.out / outputs.REPORT
    rows = [outcome.row for done in results for outcome in done.outcomes.values()]
    table.write_csv(rows, out / outputs.TABLE)
    findings = find(results, groups, out, settings.seed)
    overall = {
        m: answer_overall(f, settings.preparation.y) for m, f in findings.items()
    }
    between = {m: answer_between(f) for m, f in findings.items() if groups}
    for level, answers in (("group", overall), ("between", between)):
        for method, answer in answers.items():
            if findings[method].overall is not None or level == "between":
                tell(f"{level}  {method}: {answer.sentence}")
                for note in answer.warnings:
                    _warn(f"{method}: {note}")
    if findings:
        with collecting_warnings():  # such as a glyph that the font lacks
            page.write_report(
                report, inventory, results, findings, overall, between, settings.seed
            )
        tell(f"Report: {printable(str(report))}")
    outputs.extend_record(
        out,
        config=config.name,
        answers={
            m: " ".join(own[m].sentence for own in (between, overall) if m in own)
            for m in findings
        },
        fingerprints={
            done.job.subject.name: {m: o.fingerprint for m, o in done.outcomes.items()}
            for done in results
        },
    )
    if refusal := next((f.refusal for f in findings.values() if f.refusal), None):
        raise ValueError(refusal)
    return read_study(out)


def conduct(settings: Settings, tell: Callable[[str], None] = say) -> Study:
    """Run a study, even if every recording fails."""
    inventory, groups = _plan(settings)
    for line in inventory.summary():
        tell(f"note: {line}")
    subjects = inventory.subjects
    settings = replace(
        settings, preparation=settle_target(subjects, settings.preparation)
    )
    folders = dict(zip(subjects, outputs.folders_of(settings.out, subjects)))
    with mne.use_log_level("warning"), cluster(settings.scheduler) as client:
        outputs.clear(settings.out, folders.values(), settings.method_options())
        config = outputs.write_settings(settings, inventory, folders)
        results = _analyse(settings, folders, client, tell)
        outputs.remove_leftovers(settings.out, folders.values())
        return _conclude(settings, inventory, results, groups, config, tell)


@fill_doc()
def run_study(
    inputs: FileName | Sequence[FileName] | None = None,
    out: FileName | None = None,
    *,
    conditions: Conditions = None,
    methods: str | Sequence[str] | None = None,
    options: Mapping[str, Mapping[str, object]] | None = None,
    n_permutations: int | None = None,
    exchange: Literal["free", "shift"] | None = None,
    subject: str | None = None,
    task: str | None = None,
    session: str | None = None,
    stage: str | None = None,
    between: str | None = None,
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
    methods : None | list of str
        The command's methods. None is ``"kronecker"`` and ``"sliding"``.
    options : None | dict
        Arguments by method, such as ``{"wi": {"n_coefs": 10}}``.
    n_permutations : None | int
        For every method but the ERSPs. None leaves each its own default.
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
        A column of the participants' table that holds two groups to compare.
        ``"group=control,patient"`` chooses two, and subtracts the first.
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
    given = {
        "inputs": inputs,
        "out": out,
        "conditions": conditions,
        "methods": methods,
        "options": options,
        "n_permutations": n_permutations,
        "subject": subject,
        "task": task,
        "session": session,
        "stage": stage,
        "exchange": exchange,
        "between": between,
        "participants": participants,
        "max_sections": max_sections,
        "random_state": random_state,
        "n_jobs": n_jobs,
    }
    with nullcontext() if verbose is None else mne.use_log_level(verbose):
        talks = logging.getLogger("mne").isEnabledFor(logging.INFO)
    settings = read_settings(config, given | flags)
    study = conduct(settings, say if talks else lambda _: None)
    if not study.answers:
        first = study.table.iloc[0]
        raise ValueError(f"Nothing could be analysed. {first.recording}: {first.error}")
    return study
