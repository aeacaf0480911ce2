"""Noticing the behavioural logs that lie near a study's recordings."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ..core.file_names import is_system_file
from ..io.files import is_recording
from ..io.inventory import Inventory
from ..io.names import stem
from ..io.people import labels_of
from ..io.study_record import is_study_folder

#: In the order of preference: PsychoPy's .log file repeats its table less usefully.
_SUFFIXES = (".csv", ".tsv", ".txt", ".log")
_MOST_FILES = 5000
_LOG_FOLDER = re.compile(r"(?i)(.*[-_ ])?(log|beh|psychopy|e-?prime|opensesame).*")
_SIDECAR = re.compile(r"sub-.*_(events|channels|electrodes|scans|sessions)\.tsv")


def _tables_under(folder: Path, depth: int) -> Iterator[Path]:
    with suppress(OSError):
        for path in [] if is_study_folder(folder) else sorted(folder.iterdir()):
            if is_system_file(path.name):
                continue
            if path.is_dir():
                yield from _tables_under(path, depth - 1) if depth else ()
            elif path.suffix.lower() in _SUFFIXES and not _SIDECAR.fullmatch(path.name):
                yield path


def _marks(name: str) -> set[str]:
    """Give a name's words and numbers, so that P01 is found in 1_oddball.csv too."""
    return {w.lstrip("0") or "0" for w in re.findall(r"\d+|[^\W\d_]+", name.casefold())}


def _pattern(file: Path, folder: Path, labels: set[str], keeps_words: bool) -> Path:
    """Put wildcards where a log's path differs from subject to subject."""
    *folders, _ = file.relative_to(folder).parts
    parts = ["*" if _marks(f) & labels or re.search(r"\d", f) else f for f in folders]
    parts = [part if part == "*" else glob.escape(part) for part in parts]
    name = re.sub(r"\d[-_ .\d]*", "*", glob.escape(stem(file))) if keeps_words else "*"
    return folder.joinpath(*parts, name + file.suffix)


def log_patterns(inventory: Inventory) -> list[Path]:
    """List wildcard paths of tables that are named after most of the subjects."""
    if (top := inventory.top) is None:
        return []
    labels = set()
    for entry, label in zip(inventory.entries, labels_of(inventory.entries, top)):
        label = entry.labels.get("sub") or label or stem(entry.path)
        labels |= _marks((re.findall(r"\d+", label) or [label])[-1])
    folders = [top]
    with suppress(OSError):
        nearby = sorted(top.parent.iterdir())
        folders += [f for f in nearby if f != top and _LOG_FOLDER.fullmatch(f.name)]
    covered: dict[Path, set[str]] = defaultdict(set)
    for folder in folders:
        for file in islice(_tables_under(folder, 3), _MOST_FILES):
            found = _marks(str(file.relative_to(folder))) & labels
            if found and not is_recording(file):
                for keeps_words in False, True:  # *.csv, or else P*_task.csv
                    covered[_pattern(file, folder, labels, keeps_words)] |= found
    patterns = [p for p, found in covered.items() if 2 * len(found) > len(labels)]
    return sorted(
        patterns, key=lambda p: (_SUFFIXES.index(p.suffix.lower()), -len(covered[p]))
    )
