"""Searching folders for recordings."""

import fnmatch
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..core.advice import setting
from ..core.file_names import is_system_file
from ..core.joining import in_order
from . import bids
from .files import is_accessory, is_recording, lookalike
from .names import NON_PERSONS, stem
from .strays import side_words
from .tables import read_text

#: The BIDS folders that hold other versions of the recordings.
_COPY_FOLDERS = ("sourcedata", "derivatives")


@dataclass(frozen=True)
class LeftOut:
    """A file or folder that is not read."""

    path: Path
    reason: str
    is_lost: bool = False  #: whether its trials may be in no file that is read


@dataclass
class Search:
    """The recordings that have been found, and what has been passed over."""

    derivatives: bool  #: whether to search a raw data set's derivatives too
    #: Each recording, and whether it was found by searching a BIDS folder.
    recordings: dict[Path, bool] = field(default_factory=dict)
    left_out: list[LeftOut] = field(default_factory=list)

    def add(self, folder: Path) -> None:
        """Search a BIDS folder, a project's folder or any other."""
        n_before, entries = len(self.recordings), _list_folder(folder)
        copies = [p for p in entries if p.name in _COPY_FOLDERS and p.is_dir()]
        entries = [path for path in entries if path not in copies]
        if files := bids.recordings_for(folder):
            self._add_bids(folder, files)
        else:
            self._add_plain(entries, is_project=bool(copies))
        if len(self.recordings) == n_before and copies:
            self.add(copies.pop(0))
        for path in copies:
            if path.name == "derivatives" and self.derivatives:
                self.add(path)
            else:
                self.left_out.append(LeftOut(path, _why_copy_is_skipped(path)))

    def _add_bids(self, folder: Path, files: list[Path]) -> None:
        ignored = [file for file in files if _is_ignored(file)]
        if len(ignored) == len(files):  # derivatives often ignore all their files
            ignored = []
        self.left_out += [LeftOut(file, "listed in .bidsignore") for file in ignored]
        self.recordings |= {file: True for file in files if file not in ignored}
        for path in _list_folder(folder):
            if path.is_dir() and path.name.startswith("sub-") and path not in files:
                others = [file for file in _recordings_under(path) if file not in files]
                if not any(path in file.parents for file in [*files, *others]):
                    is_lost = not _is_no_person(path)
                    self.left_out.append(LeftOut(path, "holds no recording", is_lost))
            else:
                others = [path] if path not in files and is_recording(path) else []
            self.left_out += [
                LeftOut(file, "not named and placed as a BIDS recording")
                for file in others
            ]

    def _add_plain(self, entries: list[Path], is_project: bool) -> None:
        files = [path for path in entries if is_recording(path)]
        folders = [path for path in entries if path.is_dir() and path not in files]
        reason = "taken for an accessory of the other recordings; name it to read it"
        if accessories := [file for file in files if is_accessory(file)]:
            deeper = (file for folder in folders for file in _recordings_under(folder))
            if files != accessories or not all(map(is_accessory, deeper)):
                self.left_out += [LeftOut(file, reason, True) for file in accessories]
                files = [file for file in files if file not in accessories]
        self.left_out += [
            LeftOut(path, kind) for path in entries if (kind := lookalike(path))
        ]
        main = [file for file in files if not side_words([stem(file)])]
        if _are_loose(main, folders):
            reason = "lies outside the subjects' folders; name it as well to read it"
            self.left_out += [LeftOut(file, reason, True) for file in main]
            files, main = [file for file in files if file not in main], []
        self.recordings |= dict.fromkeys(files, False)
        for folder in folders:
            if not files or (not main and _holds_task(folder)):
                self._add_subfolder(folder, is_project)
            elif any(_recordings_under(folder)):
                reason = "a folder beside recordings is not searched; name it as well"
                is_lost = _is_named_like_subject(folder)
                self.left_out.append(LeftOut(folder, reason, is_lost))

    def _add_subfolder(self, folder: Path, is_project: bool) -> None:
        n_before = len(self.recordings)
        try:
            self.add(folder)
        except PermissionError:
            self.left_out.append(LeftOut(folder, "you have no right to read it", True))
            return
        added = list(self.recordings)[n_before:]
        if folder.name != "rawdata" and not is_project:
            # The parent folder is not BIDS, so these files are not pooled as runs.
            self.recordings |= dict.fromkeys(added, False)
        if not added and _is_named_like_subject(folder):
            self.left_out.append(LeftOut(folder, "holds no recording", True))


def _holds_task(folder: Path) -> bool:
    """Tell whether a folder holds more than rest, practice and the like."""
    files = _recordings_under(folder)
    return not all(side_words([folder.name, stem(file)]) for file in files)


def _are_loose(files: list[Path], folders: list[Path]) -> bool:
    """Tell whether a few files, such as a pilot, lie among the subjects' folders."""
    subjects = [f for f in folders if re.fullmatch(r"(?i)\d+|[sp]\w*[- ]?\d+", f.name)]
    return (
        0 < len(files) < len(subjects)
        and all(any(_recordings_under(folder)) for folder in subjects[:2])
        and not any(re.search(r"\d\d", stem(file)) for file in files)
    )


def _why_copy_is_skipped(folder: Path) -> str:
    if folder.name == "sourcedata":
        return "holds the same people before conversion"
    return (
        f"holds the same people after processing; name it, or give {setting('stage')}"
    )


def _is_named_like_subject(folder: Path) -> bool:
    """Tell whether a folder is named like a subject's."""
    numbered = re.fullmatch(r"sub-.+|[^\W\d]{0,11}[-_ ]?\d{1,4}", folder.name)
    return bool(numbered) and not _is_no_person(folder)


def _is_no_person(folder: Path) -> bool:
    return folder.name in (f"sub-{label}" for label in NON_PERSONS)


def _list_folder(folder: Path) -> list[Path]:
    names = in_order(path.name for path in folder.iterdir())
    return [folder / name for name in names if not is_system_file(name)]


def _recordings_under(folder: Path, depth: int = 4) -> Iterator[Path]:
    try:
        entries = _list_folder(folder)
    except OSError:  # a folder that the user may not read
        return
    for path in entries:
        if is_recording(path):
            yield path
        elif depth and path.is_dir():
            yield from _recordings_under(path, depth - 1)


def _is_ignored(file: Path) -> bool:
    """Tell whether .bidsignore, whose patterns are Git's, covers a recording."""
    root = bids.root_of(file)
    if root is None or not (ignore_file := root / ".bidsignore").is_file():
        return False
    parts, is_ignored = file.relative_to(root).parts, False
    ancestors = ["/".join(parts[: i + 1]) for i in range(len(parts))]
    for line in map(str.strip, read_text(ignore_file).split("\n")):
        pattern = line.removeprefix("!").rstrip("/")
        names = ancestors if "/" in pattern else parts
        spellings = {pattern.lstrip("/"), pattern.lstrip("/").replace("**/", "")}
        if any(fnmatch.filter(names, spelling) for spelling in spellings):
            is_ignored = not line.startswith("!")
    return is_ignored
