"""Searching folders for recordings."""

import fnmatch
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from . import bids
from .events import in_order
from .files import is_accessory, is_recording
from .names import NOBODY
from .tables import read_text

_BESIDE = {
    "sourcedata": "holds the same people before conversion",
    "derivatives": "holds the same people after processing; name it, or give --stage",
}


@dataclass(frozen=True)
class LeftOut:
    """A file or folder that is not read."""

    path: Path
    reason: str
    lost: bool = False  #: whether its trials may be in nothing that is read


@dataclass
class Search:
    """The recordings that have been found, and what has been passed over."""

    derivatives: bool  #: whether to look into those of a raw data set
    found: dict[Path, bool] = field(default_factory=dict)  #: whether in BIDS
    left_out: list[LeftOut] = field(default_factory=list)

    def add(self, folder: Path) -> None:
        """Search a BIDS folder, a project's folder or any other."""
        n_before, inside = len(self.found), _entries(folder)
        beside = [p for p in inside if p.name in _BESIDE and p.is_dir()]
        inside = [path for path in inside if path not in beside]
        if files := bids.recordings_for(folder):
            self._add_bids(folder, files)
        else:
            self._add_plain(inside, is_project=bool(beside))
        if len(self.found) == n_before and beside:
            self.add(beside.pop(0))
        for path in beside:
            if path.name == "derivatives" and self.derivatives:
                self.add(path)
            else:
                self.left_out.append(LeftOut(path, _BESIDE[path.name]))

    def _add_bids(self, folder: Path, files: list[Path]) -> None:
        ignored = [file for file in files if _is_ignored(file)]
        if len(ignored) == len(files):  # as a folder of derivatives may say
            ignored = []
        self.left_out += [LeftOut(file, "listed in .bidsignore") for file in ignored]
        self.found |= {file: True for file in files if file not in ignored}
        for path in _entries(folder):
            if path.is_dir() and path.name.startswith("sub-") and path not in files:
                others = [file for file in _all_under(path) if file not in files]
                if not any(path in file.parents for file in [*files, *others]):
                    lost = not _is_nobody(path)
                    self.left_out.append(LeftOut(path, "holds no recording", lost))
            else:
                others = [path] * (path not in files and is_recording(path))
            self.left_out += [
                LeftOut(file, "not named and placed as a BIDS recording")
                for file in others
            ]

    def _add_plain(self, entries: list[Path], is_project: bool) -> None:
        files = [path for path in entries if is_recording(path)]
        folders = [path for path in entries if path.is_dir() and path not in files]
        reason = "taken for an accessory of the other recordings; name it to read it"
        if accessories := [file for file in files if is_accessory(file)]:
            deeper = (file for folder in folders for file in _all_under(folder))
            if files != accessories or not all(map(is_accessory, deeper)):
                self.left_out += [LeftOut(file, reason, True) for file in accessories]
                files = [file for file in files if file not in accessories]
        self.found |= dict.fromkeys(files, False)
        for folder in folders:
            n_before = len(self.found)
            if not files:
                self.add(folder)
                if folder.name != "rawdata" and not is_project:
                    # Its rows are its files, as in any folder that is not BIDS itself.
                    self.found |= dict.fromkeys(list(self.found)[n_before:], False)
            if files and any(_all_under(folder)):
                reason = "a folder beside recordings is not searched; name it as well"
                self.left_out.append(LeftOut(folder, reason, _is_numbered(folder)))
            elif not files and len(self.found) == n_before and _is_numbered(folder):
                self.left_out.append(LeftOut(folder, "holds no recording", True))


def _is_numbered(folder: Path) -> bool:
    """Tell whether a folder is named like a subject's."""
    numbered = re.fullmatch(r"sub-.+|[^\W\d]{0,11}[-_ ]?\d{1,4}", folder.name)
    return bool(numbered) and not _is_nobody(folder)


def _is_nobody(folder: Path) -> bool:
    return folder.name in (f"sub-{label}" for label in NOBODY)


def _entries(folder: Path) -> list[Path]:
    names = in_order(path.name for path in folder.iterdir())
    return [folder / name for name in names if not name.startswith(".")]


def _all_under(folder: Path, depth: int = 4) -> Iterator[Path]:
    try:
        entries = _entries(folder)
    except OSError:  # as lost+found
        return
    for path in entries:
        if is_recording(path):
            yield path
        elif depth and path.is_dir():
            yield from _all_under(path, depth - 1)


def _is_ignored(file: Path) -> bool:
    """Tell whether .bidsignore, whose patterns are Git's, covers a recording."""
    root = bids.root_of(file)
    if root is None or not (listing := root / ".bidsignore").is_file():
        return False
    parts, ignored = file.relative_to(root).parts, False
    starts = ["/".join(parts[: i + 1]) for i in range(len(parts))]
    for line in map(str.strip, read_text(listing).split("\n")):
        pattern = line.removeprefix("!").rstrip("/")
        names = starts if "/" in pattern else parts
        spellings = {pattern.lstrip("/"), pattern.lstrip("/").replace("**/", "")}
        if any(fnmatch.filter(names, p) for p in spellings):
            ignored = not line.startswith("!")
    return ignored
