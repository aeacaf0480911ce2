"""Telling whether a saved result is that of the present files and settings."""

import hashlib
from contextlib import suppress
from pathlib import Path

import joblib

from .._version import __version__
from ..io import bids
from ..io.files import files_of
from ..io.logs.finding import logs_of
from ..io.logs.patterns import GivenTable
from ..io.preparation import Preparation, is_montage_file
from ..io.subjects import Subject
from ..reader import read_result
from ..results.base import Result
from . import outputs


def input_files(subject: Subject, preparation: Preparation) -> list[Path]:
    """List every file that bears on a subject's epochs."""
    files = [f for path in subject.files for f in files_of(path) + bids.sidecars(path)]
    files += logs_of(subject.files, preparation)
    if is_montage_file(montage := preparation.montage or ""):
        files += filter(Path.is_file, [Path(montage)])
    return files


def data_fingerprint(subject: Subject, preparation: Preparation) -> str:
    """Hash the files and settings that give a subject's epochs, wherever they lie."""
    digests = []
    for file in input_files(subject, preparation):
        with open(file, "rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
        digests.append((ascii(file.name), digest))
    tables = [log for log in preparation.metadata or [] if isinstance(log, GivenTable)]
    montage = Path(preparation.montage or "").name
    without_paths = preparation.record() | {"metadata": tables, "montage": montage}
    return fingerprint(digests, without_paths)


def fingerprint(*parts: object) -> str:
    """Hash settings by value; a dict's order counts, as it orders the conditions."""

    def plain(value: object) -> object:
        if isinstance(value, dict):
            return [(key, plain(element)) for key, element in value.items()]
        if isinstance(value, list | tuple):
            return [plain(element) for element in value]
        is_simple = isinstance(value, str | int | float | None)
        return value if is_simple else joblib.hash(value)

    return hashlib.sha256(ascii(plain([__version__, *parts])).encode()).hexdigest()


def _read_if_wanted(file: Path, wanted: str) -> Result | None:
    with suppress(OSError, ValueError, KeyError):
        result = read_result(file)
        if result.settings["pipeline"]["fingerprint"] == wanted:
            return result
    return None


def saved(file: Path, wanted: str) -> Result | None:
    """Find an earlier run's result with this fingerprint; set any other aside."""
    aside = outputs.earlier(file)
    if (result := _read_if_wanted(file, wanted)) is not None:
        return result
    if (result := _read_if_wanted(aside, wanted)) is None:
        outputs.move(file, aside)
    else:  # the two change places
        spare = aside.with_suffix(".swap")
        outputs.move(file, spare)
        outputs.move(aside, file)
        outputs.move(spare, aside)
    return result
