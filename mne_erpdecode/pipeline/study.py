"""A whole run: the subjects' jobs, group statistics, the table and the report."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import mne
import pandas as pd

from .._methods import METHODS
from ..core.docs import fill_doc
from ..core.parallel import progress
from ..core.types import Conditions, Verbose
from ..io import options as kinds
from ..io.inventory import Inventory, take_inventory
from ..io.subjects import Subject, printable
from ..results.storage import FileName
from . import outputs, page, table
from .answer import answer_all
from .config import read_config
from .dispatch import cluster, run_jobs, run_on_cluster
from .groups import factorial, find
from .joint import run_joint
from .keys import Key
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
        if s.within:
            inventory.by_session()
        subjects = inventory.subjects
        groups = read_groups(s.between, s.participants, subjects) if s.between else None
    for flag, given in ("exchange", s.exchange == "shift"), ("confounds", s.confounds):
        deaf = [m for m in s.method_options() if flag not in parameters(m)]
        if flag == "confounds":  # a formula that the study writes includes them
            deaf = [name for name in deaf if not METHODS[name].term]
        if given and deaf:
            notes.append(f"--{flag} is not used by {', '.join(deaf)}.")
    if s.equalize_trials and len(subjects) < 2:
        notes.append("--equalize-trials is not used with one recording.")
    for note in notes:
        _warn(note)
    return inventory, groups


def _tell(
    done: Done, tell: Callable[[str], None], said: set[str], only: Key | None = None
) -> None:
    """Print how one subject went, and each error and warning once."""
    name, notes = done.job.subject.name, []
    outcomes = [own for key, own in done.outcomes.items() if only in (None, key)]
    for outcome in outcomes:
        row = outcome.row
        if row.error is not None:
            everywhere = all(other.row.error == row.error for other in outcomes)
            where = name if everywhere else f"{name} ({row.key})"
            notes.append(f"error: {where}: {row.error}")
            continue
        tell(row.line() + " (reused)" * outcome.reused)
        for note in outcome.warnings:
            short = f"{note[:50].rpartition(' ')[0]} ... (as above)"
            notes.append(f"warning: {name}: {short if note in said else note}")
        if row.eyes_explain:
            notes.append(
                f"warning: {name}: The eye channels alone give {row.eye_score:.3f} "
                f"with {row.method}, so eye movements may explain any result."
            )
    for note in dict.fromkeys(notes):
        say(note, error=True)
    said |= {note for own in outcomes for note in own.warnings if len(note) > 120}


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
    subjects = [done.job.subject for done in results]
    people = {own.name: [own.person] for own in subjects if own.session is None}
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
    alone = len(folders) == 1 and not settings.scheduler
    methods = {
        k: v for k, v in settings.method_options().items() if not METHODS[k].joint
    }
    n_drawn = len(folders) if settings.max_sections is None else settings.max_sections
    joint = any(METHODS[name].joint for name in settings.method_options())
    used_again = joint or settings.equalize_trials
    jobs = [
        Job(
            subject,
            folder,
            settings.preparation,
            methods,
            chosen=settings.methods is not None,
            drawn=i < n_drawn,
            n_jobs=settings.jobs if alone else 1,
            components=settings.components,
            scratch=outputs.scratch_file(folder) if used_again else None,
        )
        for i, (subject, folder) in enumerate(folders.items())
    ]

    def run(jobs: list[Job]) -> Iterator[Done]:
        if client is None or alone or settings.jobs == 1:
            return run_jobs(jobs, 1 if alone else settings.jobs)
        return progress(run_on_cluster(jobs, client), "Recordings", total=len(jobs))

    if settings.equalize_trials:
        bare = [replace(job, methods={}, components={}, drawn=False) for job in jobs]
        counts = [done.quality.kept for done in run(bare) if done.quality]
        names = dict.fromkeys(name for own in counts for name in own)
        most = {name: min(own.get(name, 0) for own in counts) for name in names}
        tell(f"note: Each recording keeps so many trials: {most}.")
        jobs = [replace(job, most_trials=most) for job in jobs]
    finished, said = {}, set[str]()
    for done in run(jobs):
        _tell(done, tell, said)
        finished[done.job.subject] = done
    results = [finished[subject] for subject in folders]
    _tell_notes(results, tell)
    return results


def _write_components(
    results: Sequence[Done], groups: Groups | None, out: Path
) -> list[str]:
    """Join the recordings' tables; give the file's name if there is one."""
    tables = []
    for done in (done for done in results if done.components is not None):
        who, own = done.job.subject, pd.DataFrame(done.components)
        first = {"recording": who.name, "subject": who.person, "session": who.session}
        first["group"] = groups.of(who.person) if groups else None
        first = {name: value for name, value in first.items() if value is not None}
        own = own.rename(columns={name: f"{name}_" for name in first})
        tables.append(pd.concat([pd.DataFrame(first, own.index), own], axis=1))
    if tables:
        table.write_frame(pd.concat(tables), out / outputs.COMPONENTS)
    return [outputs.COMPONENTS] * bool(tables)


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
    joint = {}
    for key in settings.analyses():
        if METHODS[key.method].joint:
            options = settings.method_options()[key.method]
            joint[key] = run_joint(key, options, results, out, settings.jobs)
            for done in results[: 1 if joint[key] is None else None]:
                _tell(done, tell, set(), key)
    rows = [outcome.row for done in results for outcome in done.outcomes.values()]
    for row in rows:
        row.group = groups.of(str(row.subject)) if groups else None
    table.write_csv(rows, out / outputs.TABLE)
    summaries = _write_components(results, groups, out)
    findings = find(results, joint, groups, out, settings.seed)
    anovas = factorial(findings, groups, out, settings.seed)
    sections, answers = (
        answer_all(findings, anovas, settings.preparation.y),
        defaultdict(list),
    )
    for level in "between", "group", "anova":
        for (key, _), answer in sections[level].items():
            answers[str(key)].append(answer.sentence)
    for level, section in sections.items():
        for (key, term), answer in section.items():
            if level != "group" or findings[key].overall or findings[key].joint:
                tell(f"{level}  {key}{term and ', '}{term}: {answer.sentence}")
                for note in answer.warnings:
                    _warn(f"{key}{term and ', '}{term}: {note}")
    if findings:
        with collecting_warnings():  # such as a glyph that the font lacks
            summaries += page.write_report(
                report, inventory, results, findings, anovas, sections, settings.seed
            )
        tell(f"Report: {printable(str(report))}")
    outputs.extend_record(
        out,
        config=config.name,
        summaries=summaries,
        answers={key: " ".join(own) for key, own in answers.items()},
        fingerprints={
            d.job.subject.name: {str(k): o.fingerprint for k, o in d.outcomes.items()}
            for d in results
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
        outputs.clear(settings.out, folders.values(), settings.analyses())
        config = outputs.write_settings(settings, inventory, folders)
        outputs.remove_leftovers(settings.out)
        try:
            results = _analyse(settings, folders, client, tell)
            return _conclude(settings, inventory, results, groups, config, tell)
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
    given = {
        "inputs": inputs,
        "out": out,
        "conditions": conditions,
        "contrasts": contrasts,
        "methods": methods,
        "formula": formula,
        "confounds": confounds,
        "components": components,
        "within": within,
        "equalize_trials": equalize_trials,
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
