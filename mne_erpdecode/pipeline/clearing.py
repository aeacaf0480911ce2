"""Making a study's folder ready for a run: what becomes of an earlier run's files."""

import os
import re
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .._methods import METHODS
from ..core.advice import setting
from ..io.study_record import RECORD, is_study_folder, read_record
from ..reader import read_result
from ..results.storage import PARTIAL
from . import outputs
from .config import HEADER
from .keys import file_stems
from .lock import Claim, FolderError, locked
from .outputs import COMPONENTS, FIGURES, QUALITY, REPORT, TABLE, contains
from .settings import Settings
from .unfinished import write_notice

#: The figures of release 0.3, which recorded them only at the end of a run.
_UNRECORDED_FIGURE = re.compile(
    rf"classifiers|({'|'.join(METHODS)})(-[\w-]+)?_"
    r"(anova_[\w-]+|(group|between)(_scalp|_periods|_evidence)?)"
)


@contextmanager
def _checking_writable(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(
            f"The folder {out} cannot be written ({error.strerror}). Choose another "
            f"with {setting('out')}."
        ) from None


def _check_ours(out: Path) -> None:
    if is_study_folder(out):
        return
    is_ours = {
        RECORD: False,
        TABLE: contains(out / TABLE, "recording,method,"),
        REPORT: contains(out / REPORT, "erpdecode"),
    }
    for name in is_ours:
        if (out / name).exists() and not is_ours[name]:
            raise ValueError(
                f"{out / name} is not a study's, and would be replaced. Choose "
                f"another folder with {setting('out')}."
            )


def _remove_leftovers(out: Path) -> None:
    """Remove scratch files, and what a killed run or worker had begun to write."""
    for folder in (out, out / "group", out / FIGURES, *out.glob("recordings/*")):
        for leftover in folder.glob(f"{PARTIAL}*"):
            with suppress(OSError):  # it does no harm, and the next run tries again
                leftover.unlink()


@contextmanager
def claimed(out: Path, folders: Collection[Path]) -> Iterator[Claim]:
    """Hold a folder for one run, after making sure that it may and can be written."""
    if out.exists() and not out.is_dir():
        raise ValueError(f"{setting('out')} must be a folder, but {out} is a file.")
    with _checking_writable(out):
        out.mkdir(parents=True, exist_ok=True)
    with locked(out) as claim:
        _check_ours(out)
        inner = [out / name for name in ("recordings", "group", "earlier", FIGURES)]
        with _checking_writable(out):
            for folder in (out, *filter(Path.is_dir, [*inner, *folders])):
                with tempfile.TemporaryFile(
                    dir=folder, prefix=PARTIAL, buffering=0
                ) as f:
                    f.write(b"0")
            _remove_leftovers(out)
            claim.token.touch()
        try:
            yield claim
        finally:
            if claim.token.exists():  # or else the leftovers are another run's
                _remove_leftovers(out)


def _summaries(out: Path) -> list[Path]:
    """List the figures and tables that the last run wrote, or was about to write."""
    try:
        record = read_record(out)
    except (OSError, ValueError):
        return []
    if "summaries" not in record and "contrasts" in record.get("preparation", {}):
        figures = [*out.glob(f"{FIGURES}/*.svg"), *out.glob(f"{FIGURES}/*.csv")]
        files = [file for file in figures if _UNRECORDED_FIGURE.fullmatch(file.stem)]
        if contains(out / COMPONENTS, "recording,subject,"):
            files.append(out / COMPONENTS)
        return files
    return [
        out / name
        for name in record.get("summaries", [])
        if name == COMPONENTS or Path(name).parent == Path(FIGURES)
    ]


def _is_our_result(file: Path) -> bool:
    """Tell whether a study saved a file. A copy under another name is the user's."""
    with suppress(OSError, ValueError, KeyError):
        return read_result(file).settings["pipeline"].get("file") in (None, file.name)
    return False


def _results_in(folder: Path, excluded: Collection[str] = ()) -> list[Path]:
    """List the results that a study has saved in a folder, except some by name."""
    files = [f for f in folder.glob("*.h5") if f.name.startswith(tuple(METHODS))]
    return [
        file for file in files if file.name not in excluded and _is_our_result(file)
    ]


def _earlier_files(
    settings: Settings, folders: Collection[Path]
) -> tuple[list[Path], list[Path], list[Path]]:
    """List an earlier run's files: to remove, to set aside, and to keep for now."""
    out = settings.out
    wanted = [f"{stem}.h5" for stem in file_stems(settings.analyses()).values()]
    joint_methods = tuple(name for name, method in METHODS.items() if method.joint)
    removed = [out / TABLE, *_summaries(out)]
    set_aside: list[Path] = []
    kept = [out / RECORD, *(f for f in out.glob("study*.toml") if contains(f, HEADER))]
    for file in _results_in(out / "group"):
        if not file.name.startswith(joint_methods):
            removed.append(file)
        else:
            (kept if file.name in wanted else set_aside).append(file)
    for folder in out.glob("recordings/*"):
        is_current = folder in folders
        for file in folder.glob("*_trials.csv"):
            if file.name.startswith(tuple(METHODS)) and contains(file, "epoch,run,"):
                removed.append(file)
        uses = {QUALITY: True, outputs.TRIAL_COMPONENTS: bool(settings.components)}
        for name, is_used in uses.items():
            if contains(folder / name, '"fingerprint"'):
                (kept if is_current and is_used else removed).append(folder / name)
        reusable = wanted if is_current else []
        set_aside += _results_in(folder, excluded=reusable)
        kept += [folder / name for name in reusable]
    return removed, set_aside, kept


def _held_open(file: Path) -> FolderError:
    return FolderError(
        f"{file} cannot be replaced, so the folder is left as it was. Close the "
        "program that has this file open, such as Excel, and run the study again."
    )


def _check_not_open(files: Iterable[Path]) -> None:
    """Rename each file to itself, which Windows refuses while a program has it open."""
    for file in filter(Path.is_file, files):
        try:
            os.replace(file, file)
        except PermissionError:
            raise _held_open(file) from None


def _withdraw_report(out: Path, missing: Sequence[str], files: Iterable[Path]) -> None:
    """Mark the study as unfinished, and undo that if any of its files is open."""
    report, spare = out / REPORT, outputs.scratch_file(out, ".html")
    if has_report := report.exists():
        shutil.copyfile(report, spare)
    try:
        write_notice(out, missing)
    except PermissionError:
        raise _held_open(report) from None
    try:
        _check_not_open(files)
    except OSError:
        if has_report:
            os.replace(spare, report)
        else:
            report.unlink()
        raise


def clear(
    settings: Settings, folders: Collection[Path], missing: Sequence[str]
) -> None:
    """Mark a study as unfinished, and leave nothing out of date in its folder.

    Summaries, tables of trials and group tests are quick to redo, and are removed. The
    results of other recordings and methods may have taken hours, so they are set aside
    for a run that asks for them again.
    """
    out = settings.out
    removed, set_aside, kept = _earlier_files(settings, folders)
    _withdraw_report(out, missing, [*removed, *set_aside, *kept])
    for file in removed:
        file.unlink(missing_ok=True)
    for file in set_aside:
        outputs.move(file, outputs.earlier(file))
    for folder in (out / "group", out / FIGURES, *out.glob("recordings/*")):
        with suppress(OSError):  # it is not empty
            folder.rmdir()
