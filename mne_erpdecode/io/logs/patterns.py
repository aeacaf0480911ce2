"""The setting ``metadata``: files, folders, patterns or tables, and what they name."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

import joblib
import pandas as pd

from ...core.file_names import is_system_file
from ...core.joining import in_order
from ...core.paths import absolute, expand
from .. import options
from ..names import stem
from ..study_record import is_study_folder

#: Starts a pattern that is sought in each recording's own folder.
_FOLDER = "{folder}"
_LABELS = re.compile(r"(\*|\{(subject|session|run)\})+")
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")


class GivenTable(str):
    """A DataFrame, which a study's records and fingerprints know only by a checksum."""

    table: pd.DataFrame


def _with_wildcards(pattern: str) -> str:
    """Leave the subject, session and run in a pattern to be matched as labels."""
    return _LABELS.sub(lambda match: "*" if match[2] else match[0], pattern)


def _pattern(name: str, value: object) -> str:
    if isinstance(value, pd.DataFrame):
        checksum = joblib.hash(value.to_csv(index=False))[:12]
        given = GivenTable(f"DataFrame {checksum}")
        given.table = value.rename(columns=str).reset_index(drop=True)
        return given
    if isinstance(value, GivenTable):
        return value
    if not isinstance(value, str | os.PathLike):
        raise options.refuse(name, "a path, a DataFrame, or a list of them", value)
    if _FOLDER in (text := os.fspath(value)):
        return text[text.index(_FOLDER) :]
    anything = _with_wildcards(text.replace("{stem}", "{run}"))
    if Path(text).expanduser().is_absolute() or expand(anything)[0].exists():
        return str(absolute(text))
    return f"{_FOLDER}/{text}"


def patterns(name: str, value: object) -> list[str]:
    """Take logs. A relative path that names none here is sought beside the data."""
    entries = [value] if isinstance(value, pd.DataFrame) else options.items(value)
    return [_pattern(name, entry) for entry in entries]


def _holds_results(folder: Path) -> bool:
    """Tell whether a folder is part of a study's results, whose tables are no logs."""
    for study, inside in zip([folder, *folder.parents[:2]], ["", *folder.parts[::-1]]):
        is_ours = inside in ("", "recordings", "figures", "group", "earlier")
        if is_ours and is_study_folder(study):
            return True
    return False


def _files(pattern: str) -> list[Path]:
    """Give the file that is named, or the text files in a folder or of a wildcard."""
    if (path := absolute(pattern)).is_file():
        return [path]
    matches = expand(path)
    inside = [
        file
        for folder in filter(Path.is_dir, matches)
        for file in folder.rglob("*")
        if not any(map(is_system_file, file.relative_to(folder).parts))
    ]
    suffixes = (*_SUFFIXES, path.suffix.lower() or None)
    tables = (str(f) for f in matches + inside if f.suffix.lower() in suffixes)
    files = [Path(name) for name in in_order(tables) if os.path.isfile(name)]
    folders = {file.parent for file in files}
    results = set(filter(_holds_results, folders))
    return [f for f in files if f.parent not in results and not is_system_file(f.name)]


def resolved(given: Sequence[str], recording: Path) -> tuple[str, ...]:
    """Fill in a recording's folder and name. Equal results name the same files."""
    folder, name = str(recording.parent), stem(recording)
    return tuple(e.replace(_FOLDER, folder).replace("{stem}", name) for e in given)


def files_named(given: Sequence[str], recording: Path) -> dict[Path, bool]:
    """List the files that patterns name, and whether by the recording's own name."""
    name = stem(recording)
    stems = name, re.sub(r"([-_](raw|epo|eeg|meg|ieeg|nirs))+$", "", name)
    found: dict[Path, bool] = {}
    for entry in given:
        if not isinstance(entry, GivenTable):
            pattern = _with_wildcards(entry).replace(_FOLDER, str(recording.parent))
            for spelt in stems if "{stem}" in entry else [""]:
                # After the name, a wildcard must not turn s1 into s10.
                for wild in ("", "[!0-9]*") if "{stem}*" in entry else [""]:
                    named = pattern.replace("{stem}*", "{stem}" + wild)
                    files = _files(named.replace("{stem}", glob.escape(spelt)))
                    found |= dict.fromkeys(files, bool(spelt))
    return found
