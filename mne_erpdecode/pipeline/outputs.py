"""A study's folder: what goes where, and what becomes of an earlier run's files."""

import json
import os
import platform
import tempfile
import uuid
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .._methods import METHODS
from .._version import __version__
from ..core.advice import setting
from ..core.file_names import distinct, folder_name
from ..io.inventory import Inventory
from ..io.subjects import Subject
from ..reader import read_result
from ..results.storage import PARTIAL, atomic
from .config import HEADER, config_text
from .keys import Key
from .settings import Settings

REPORT, TABLE, RECORD = "report.html", "scores.csv", "settings.json"
QUALITY, COMPONENTS, FIGURES = "quality.json", "components.csv", "figures"
_LIBRARIES = ("mne", "numpy", "scipy", "scikit-learn", "PyWavelets")


def folders_of(out: Path, subjects: list[Subject]) -> list[Path]:
    """Give each subject a folder whose name is safe, and unique on any file system."""
    names = (folder_name(subject.name) or "recording" for subject in subjects)
    return [out / "recordings" / name for name in distinct(names)]


def group_file(out: Path, key: Key, *kinds: str) -> Path:
    """Give the file of a group test, whose kind may be "between" or "anova", say."""
    stem = "_".join(filter(None, [key.stem, *kinds]))
    return out / "group" / f"{stem}.h5"


def trials_file(file: Path) -> Path:
    """Give the file of the single trials' table that goes with a result's file."""
    return file.with_name(f"{file.stem}_trials.csv")


def earlier(file: Path) -> Path:
    """Give the place of a result's file once it is out of date."""
    out = file.parents[2 if file.parents[1].name == "recordings" else 1]
    return out / "earlier" / file.parent.name / f"{file.name}.old"


def move(source: Path, target: Path) -> None:
    """Move a file if it exists, and remove the folder that this leaves empty."""
    if source.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(source, target)
        with suppress(OSError):
            source.parent.rmdir()


def _contains(file: Path, text: str) -> bool:
    """Tell whether a file holds a text, such as one that only this package writes."""
    with suppress(OSError):
        return text.encode() in file.read_bytes()
    return False


def _is_our_result(file: Path) -> bool:
    with suppress(OSError, ValueError):
        return "pipeline" in read_result(file).settings
    return False


def _check_writable(out: Path, folders: Collection[Path]) -> None:
    if out.exists() and not out.is_dir():
        raise ValueError(f"{setting('out')} must be a folder, but {out} is a file.")
    try:
        out.mkdir(parents=True, exist_ok=True)
        inner = (out / "recordings", out / "group", out / "earlier", *folders)
        for folder in (out, *filter(Path.exists, inner)):
            with tempfile.NamedTemporaryFile(
                dir=folder, prefix=PARTIAL, buffering=0
            ) as f:
                f.write(b"0")
    except OSError as error:
        raise OSError(
            f"The folder {out} cannot be written ({error.strerror}). Choose another "
            f"with {setting('out')}."
        ) from None
    marks = {
        RECORD: '"mne_erpdecode":',
        TABLE: "recording,method,",
        REPORT: "erpdecode",
    }
    if not _contains(out / RECORD, marks[RECORD]):
        for name, mark in marks.items():
            if (out / name).exists() and not _contains(out / name, mark):
                raise ValueError(
                    f"{out / name} is not a study's, and would be replaced. Choose "
                    f"another folder with {setting('out')}."
                )


def _remove_summaries(out: Path) -> None:
    for name in REPORT, TABLE:
        (out / name).unlink(missing_ok=True)
    with suppress(OSError, ValueError):
        for name in read_record(out).get("summaries", []):
            if name == COMPONENTS or Path(name).parent == Path(FIGURES):
                (out / name).unlink(missing_ok=True)


def _results_in(folder: Path, excluded: Collection[str] = ()) -> list[Path]:
    """List the results that a study has saved in a folder, except some by name."""
    files = [f for f in folder.glob("*.h5") if f.name.startswith(tuple(METHODS))]
    return [
        file for file in files if file.name not in excluded and _is_our_result(file)
    ]


def clear(out: Path, folders: Collection[Path], keys: Collection[Key]) -> None:
    """Make sure that the folder can be written, and holds nothing out of date.

    Summaries, tables of trials and group tests are quick to redo, and are removed. The
    results of other recordings and methods may have taken hours, so they are set aside
    for a run that asks for them again.
    """
    _check_writable(out, folders)
    _remove_summaries(out)
    wanted = {f"{key.stem}.h5" for key in keys}
    joint_methods = tuple(name for name, method in METHODS.items() if method.joint)
    for file in _results_in(out / "group"):
        if not file.name.startswith(joint_methods):
            file.unlink()
        elif file.name not in wanted:
            move(file, earlier(file))
    for name in "group", FIGURES:
        with suppress(OSError):
            (out / name).rmdir()
    for folder in list(out.glob("recordings/*")):
        is_current = folder in folders
        for file in folder.glob("*_trials.csv"):
            if file.name.startswith(tuple(METHODS)) and _contains(file, "epoch,run,"):
                file.unlink()
        if not is_current and _contains(folder / QUALITY, '"fingerprint"'):
            (folder / QUALITY).unlink()
            (folder / "components.json").unlink(missing_ok=True)
        for file in _results_in(folder, excluded=wanted if is_current else ()):
            move(file, earlier(file))


def scratch_file(folder: Path) -> Path:
    """Give a path that no other run knows, and :func:`remove_leftovers` removes."""
    return folder / f"{PARTIAL}{uuid.uuid4().hex}.trials"


def remove_leftovers(out: Path) -> None:
    """Remove scratch files, and what a killed run or worker had begun to write."""
    for folder in (out, out / "group", *out.glob("recordings/*")):
        for leftover in folder.glob(f"{PARTIAL}*"):
            leftover.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write a file whole or not at all."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def read_record(out: Path) -> dict[str, Any]:
    """Read the record of the last run into a folder."""
    return json.loads((out / RECORD).read_text(encoding="utf-8"))


def extend_record(out: Path, **facts: object) -> None:
    """Add to the record of a run."""
    write_text(out / RECORD, json.dumps(read_record(out) | facts, indent=2) + "\n")


def write_settings(
    settings: Settings, inventory: Inventory, folders: Mapping[Subject, Path]
) -> Path:
    """Record the run, and give the file that repeats it."""
    record = {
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
        "preparation": asdict(settings.preparation),
        "methods": {
            name: {**METHODS[name].defaults, **options}
            for name, options in settings.method_options().items()
        },
        "seed": settings.seed,
        "versions": {"mne_erpdecode": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
    }
    text = json.dumps(record, indent=2, default=repr) + "\n"
    write_text(settings.out / RECORD, text)
    config = settings.out / "study.toml"
    while config.exists() and not _contains(config, HEADER):  # the user's own
        config = config.with_suffix(".run.toml")
    write_text(config, config_text(settings))
    return config
