"""The layout of BIDS folders: where recordings are, and which sidecars apply."""

import re
from pathlib import Path

from ..core.joining import in_order
from .files import is_recording
from .names import DATATYPES, entities, same_label, stem, words

#: These are named after their coordinate frame, and need not repeat a recording's name.
_POSITION_SIDECARS = ("electrodes.tsv", "coordsystem.json")


def datatype(path: Path) -> str | None:
    """Give the datatype, such as "eeg", that a BIDS name ends in."""
    start, _, suffix = stem(path).rpartition("_")
    return suffix if start and suffix in DATATYPES else None


def root_above(path: Path) -> Path | None:
    """Give the folder above ``sub-*/[ses-*/]eeg``, if a subject's file lies there."""
    if path.parent.name not in DATATYPES or not path.name.startswith("sub-"):
        return None
    folder = path.parents[1]
    if folder.name.startswith("ses-"):
        folder = folder.parent
    if folder.name.startswith("sub-") and path.name.startswith(f"{folder.name}_"):
        return folder.parent
    return None


def root_of(path: Path) -> Path | None:
    """Give the root of the BIDS folder, if ``path`` is named as a recording in one."""
    is_bids_name = datatype(path) == path.parent.name and "task" in entities(path)
    return root_above(path) if is_bids_name else None


def _labels_agree(a: Path, b: Path) -> bool:
    """Tell whether no label of one file's name contradicts the other's."""
    labels, others = entities(a), entities(b)
    for key in (labels.keys() & others.keys()) - {"split"}:
        is_same_run = key == "run" and same_label(labels[key], others[key])
        if labels[key] != others[key] and not is_same_run:
            return False
    return True


def recordings_for(path: Path) -> list[Path]:
    """List the recordings under a BIDS folder, or those that a sidecar describes."""
    is_sidecar = path.suffix in (".tsv", ".json", ".md", "") and path.is_file()
    if not (path.is_dir() or is_sidecar):
        return []
    folder = path.parent if is_sidecar else path
    patterns = ("", "*/", "ses-*/*/", "sub-*/*/", "sub-*/ses-*/*/")
    recordings = {
        str(file)
        for pattern in patterns
        for file in folder.glob(f"{pattern}sub-*")
        if root_of(file) and is_recording(file)
        if not is_sidecar or _labels_agree(path, file)
    }
    return [Path(name) for name in in_order(recordings)]


def _sidecar_folders(path: Path) -> list[Path]:
    """List the folders whose sidecars a file inherits, from the top down."""
    top = root_above(path)
    for folder, parent in zip(path.parents[:3], path.parents[1:]):
        is_subject = folder.name.startswith("sub-")
        if not top and is_subject and (parent / "dataset_description.json").exists():
            top = parent
    return list(reversed(path.parents[: path.parents.index(top or path.parent) + 1]))


def qualifiers(path: Path) -> set[str]:
    """Give the keys of a name's labels, and any other words before its suffix."""
    keys = {f"{key}-" for key in entities(path) if key != "split"}
    return keys | set(words(stem(path).rpartition("_")[0]))


def candidates(path: Path, ending: str) -> list[Path]:
    """List the sidecars of one kind that do not contradict a recording's name."""
    return [
        file
        for folder in (_sidecar_folders(path) if datatype(path) else [path.parent])
        for file in sorted(folder.glob(f"*{ending}"))
        if re.fullmatch(rf"([^.].*_)?{re.escape(ending)}", file.name)
        if _labels_agree(path, file)
        if all(word[-1] == "-" or word in words(path.name) for word in qualifiers(file))
    ]


def applicable(path: Path, ending: str) -> list[Path]:
    """List a recording's sidecars of one kind by the inheritance principle.

    Later files override earlier ones. BIDS allows only one in a folder; if there are
    several, the one with more labels in its name overrides the others.
    """
    if not datatype(path):
        return []
    files = [
        file
        for file in candidates(path, ending)
        if ending in _POSITION_SIDECARS or qualifiers(file) <= qualifiers(path)
    ]
    return sorted(files, key=lambda file: (len(file.parts), len(qualifiers(file))))


def table_of(path: Path, ending: str) -> Path | None:
    """Give the one sidecar table of a kind that applies to a recording."""
    if not (files := applicable(path, ending)):
        return None
    *others, last = [file for file in files if file.parent == files[-1].parent]
    for other in others:
        if not qualifiers(other) < qualifiers(last):
            names = f"{other.name} and {last.name}"
            raise ValueError(f"both {names} apply to it; remove one")
    return last


def sidecars(path: Path) -> list[Path]:
    """List the tables and JSON files that may apply to a recording."""
    endings = ["events.tsv", "channels.tsv", f"{datatype(path)}.json"]
    endings += _POSITION_SIDECARS
    return [file for ending in endings for file in applicable(path, ending)]
