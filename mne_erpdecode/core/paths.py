"""Paths as they work on Linux, macOS and Windows."""

import glob
import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from unicodedata import normalize

from .file_names import composed, is_system_file, printable
from .joining import in_order


def as_on_disk(path: Path, *, any_case: bool = False) -> Path:
    """Spell a path's accents as the disk does. Names from macOS differ in them.

    ``any_case`` is for a name that a program wrote on Windows, where case is free.
    """

    def key(name: str) -> str:
        return composed(name).lower() if any_case else composed(name)

    has_one_spelling = str(path).isascii() and not any_case
    if has_one_spelling or os.path.lexists(path) or path == path.parent:
        return path
    folder = as_on_disk(path.parent)
    with suppress(OSError):
        for entry in folder.iterdir():
            if key(entry.name) == key(path.name):
                return entry
    return folder / path.name


def is_from_windows(path: Path) -> bool:
    """Tell whether a new path holds a drive such as C:, on a system without drives."""
    has_drive = any(re.match(r"[A-Za-z]:($|\\)", part) for part in path.parts[1:])
    return has_drive and not path.exists()


def absolute(path: str | os.PathLike[str]) -> Path:
    """Give the full path of what a user typed, without following links."""
    return as_on_disk(Path(os.path.abspath(Path(path).expanduser())))


def expand(pattern: str | os.PathLike[str]) -> list[Path]:
    """Find what a wildcard matches, as the shells of Windows do not.

    What exists is no pattern, and a pattern that matches nothing is given back. The
    system's files and folders, such as #recycle, match only where they are spelt out.
    """
    path = absolute(pattern)
    folder = next(filter(Path.is_dir, path.parents), None)
    if folder is None or os.path.lexists(path):
        return [path]
    rest = str(path.relative_to(folder))
    typed = [composed(part) for part in Path(rest).parts if is_system_file(part)]

    def is_wanted(name: str) -> bool:
        is_typed = any(fnmatch(composed(name), part) for part in typed)
        return is_typed or not is_system_file(name)

    matches = {
        match
        for form in ("NFC", "NFD")
        for match in glob.glob(normalize(form, rest), root_dir=folder, recursive=True)
        if all(map(is_wanted, Path(match).parts))
    }
    return [folder / match for match in in_order(matches)] or [path]


def common_folder(folders: Iterable[Path]) -> Path | None:
    """Give the folder that holds all of these; None if they are on several drives."""
    try:
        return Path(os.path.commonpath(list(folders)))
    except ValueError:
        return None


def parts_below(path: Path, top: Path | None) -> tuple[str, ...]:
    """Give a path's parts inside the folder ``top``, or else inside its drive."""
    return path.parts[1:] if top is None else path.relative_to(top).parts


def shown(path: Path, top: Path | None) -> str:
    """Name a path in a message: from the folder ``top`` on, if it is on that drive."""
    if top is not None:
        with suppress(ValueError):
            path = Path(os.path.relpath(path, top))
    return printable(path.as_posix())


def link_or_copy(source: Path, target: Path) -> None:
    """Make a file or folder available under another name.

    Windows lets few users make symbolic links, and a hard link stays on one drive.
    """
    for link in os.symlink, os.link:
        with suppress(OSError):
            return link(source.resolve(), target)
    if source.is_dir():
        target.mkdir()
        for entry in source.iterdir():
            link_or_copy(entry, target / entry.name)
    else:
        shutil.copyfile(source, target)
