"""A study's folder: what goes where, and the record of its run."""

import errno
import json
import os
import platform
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from .._methods import METHODS
from .._version import __version__
from ..core.file_names import distinct, folder_name
from ..core.paths import as_on_disk
from ..io.inventory import Inventory
from ..io.study_record import RECORD, read_record
from ..io.subjects import Subject
from ..results.base import Result
from ..results.storage import PARTIAL, atomic
from .config import HEADER, config_text
from .keys import file_stems
from .lock import Claim, FolderError
from .settings import Settings

REPORT, TABLE = "report.html", "scores.csv"
QUALITY, COMPONENTS, FIGURES = "quality.json", "components.csv", "figures"
TRIAL_COMPONENTS = "components.json"  #: one recording's part of the table of components
_LIBRARIES = ("mne", "numpy", "scipy", "scikit-learn", "PyWavelets")


def folders_of(out: Path, subjects: list[Subject]) -> list[Path]:
    """Give each subject a folder whose name is safe, and unique on any file system."""
    names = (folder_name(subject.name) or "recording" for subject in subjects)
    return [as_on_disk(out / "recordings" / name) for name in distinct(names)]


def group_file(out: Path, stem: str) -> Path:
    """Give the file of a test over subjects."""
    return as_on_disk(out / "group" / f"{stem}.h5")


def trials_file(file: Path) -> Path:
    """Give the file of the single trials' table that goes with a result's file."""
    return file.with_name(f"{file.stem}_trials.csv")


def earlier(file: Path) -> Path:
    """Give the place of a result's file once it is out of date."""
    out = file.parents[1]
    if out.name == "recordings" and not (out / RECORD).exists():
        out = out.parent
    return out / "earlier" / file.parent.name / f"{file.name}.old"


def move(source: Path, target: Path) -> None:
    """Move a file if it exists, and remove the folder that this leaves empty."""
    if source.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(source, target)
        with suppress(OSError):
            source.parent.rmdir()


def contains(file: Path, text: str) -> bool:
    """Tell whether a file holds a text, such as one that only this package writes."""
    with suppress(OSError):
        return text.encode() in file.read_bytes()
    return False


def scratch_file(folder: Path, suffix: str) -> Path:
    """Give a path that no other run knows, and that is removed when the run ends."""
    return folder / f"{PARTIAL}{uuid.uuid4().hex}{suffix}"


@contextmanager
def writing(claim: Claim) -> Iterator[None]:
    """Write into the folder only while the run holds it, and explain a failure."""
    claim.check()
    try:
        yield
    except FolderError:
        raise
    except OSError as error:
        path = Path(str(error.filename2 or error.filename or claim.out))
        path = path.parent if path.name.startswith(PARTIAL) else path
        reason = os.strerror(error.errno) if error.errno else str(error)
        remedy = "Close any program that has it open"
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            remedy = "Make room on that disk"
        raise FolderError(
            f"The study did not finish, as {path} could not be written ({reason}). "
            f"{remedy}, and run the study again to resume."
        ) from error


def save(result: Result, file: Path) -> None:
    """Save a study's result, with the name that tells it from a user's copy."""
    result.settings["pipeline"]["file"] = file.name
    file.parent.mkdir(parents=True, exist_ok=True)
    result.save(file, overwrite=True)


def write_text(path: Path, text: str) -> None:
    """Write a file whole or not at all."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def extend_record(out: Path, **facts: object) -> None:
    """Add to the record of a run."""
    write_text(out / RECORD, json.dumps(read_record(out) | facts, indent=2) + "\n")


def announce(out: Path, names: Sequence[str]) -> None:
    """Record figures and tables before they are written, in case the run is killed."""
    extend_record(out, summaries=[*read_record(out)["summaries"], *names])


def write_settings(
    settings: Settings,
    inventory: Inventory,
    plan: Mapping[str, object],
    folders: Mapping[Subject, Path],
    missing: Sequence[str],
) -> None:
    """Record a run that has yet to be done, and write the file that repeats it."""
    out, config = settings.out, settings.out / "study.toml"
    while config.exists() and not contains(config, HEADER):  # the user's own
        config = config.with_suffix(".run.toml")
    stems = file_stems(settings.analyses())
    record = {
        "missing": missing,
        "recordings": {
            subject.name: {
                "file": str(subject.files[0]),
                "files": list(map(str, subject.files)),
                "subject": subject.person,
                "results": folder.name,
            }
            for subject, folder in folders.items()
        },
        "left_out": {str(entry.path): entry.reason for entry in inventory.left_out},
        "plan": plan,
        "preparation": settings.preparation.record(),
        "methods": {
            name: {**METHODS[name].defaults, **options}
            for name, options in settings.method_options().items()
        },
        "seed": settings.seed,
        "versions": {"mne_erpdecode": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
        "config": config.name,
        "out": out.as_posix(),
        "result_files": {str(key): stem for key, stem in stems.items()},
        "summaries": [],
    }
    write_text(out / RECORD, json.dumps(record, indent=2, default=repr) + "\n")
    write_text(config, config_text(settings))
    if contains(older := config.with_suffix(".run.toml"), HEADER):
        write_text(older, config_text(settings))  # a user's command may still name it
