"""Result files. A failed write leaves no file, and reading verifies a checksum."""

import io
import json
import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..core.advice import is_on_command_line
from ..core.checks import Array, warn
from . import container, migrations
from .codec import Decoder, Encoder, NewerFileError
from .plain_hdf5 import PlainFile

FORMAT_VERSION = 4
FileName = str | os.PathLike[str]
#: How the names of files that are still being written start.
PARTIAL = ".partial-"

_DECODERS = {
    1: migrations.Format1Decoder,
    2: migrations.Format2Decoder,
    3: migrations.Format3Decoder,
    4: Decoder,
}


@contextmanager
def atomic(path: Path, suffix: str = ".tmp") -> Iterator[Path]:
    """Give a scratch path that replaces ``path`` only once it is written whole."""
    scratch = path.with_name(f"{PARTIAL}{uuid.uuid4().hex}{suffix}")
    try:
        yield scratch
        with open(scratch, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(scratch, path)
    finally:
        with suppress(OSError):  # it is gone, or the error that matters is on its way
            scratch.unlink()


def _path(fname: FileName) -> Path:
    return Path(os.fsdecode(fname)).expanduser()


def write(fname: FileName, result: object, overwrite: bool) -> None:
    """Save a result."""
    path = _path(fname)
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Add a file name to it.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist: create it.")
    encoder = Encoder()
    tree = json.dumps(encoder.encode(result), separators=(",", ":"))
    content = container.pack(FORMAT_VERSION, tree, encoder.arrays)
    try:
        with atomic(path) as scratch:
            scratch.write_bytes(content)
    except OSError as error:
        if error.errno is None:
            raise
        reason = f"{error.strerror}; nothing was written to"
        raise OSError(error.errno, reason, str(path)) from error
    if encoder.losses:
        warn(
            f"In {path.name}, {'; '.join(dict.fromkeys(encoder.losses))}. Everything "
            "else is saved as it is."
        )


def _damaged(path: Path) -> ValueError:
    return ValueError(
        f"{path} is damaged: its content does not match its checksum. Restore it from "
        "a copy, or run the analysis again."
    )


def _refuse_newer(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the version "
            f"{FORMAT_VERSION} that this release reads. Upgrade mne_erpdecode."
        )


def _version_in_content(plain: PlainFile) -> tuple[int, dict[str, int]]:
    """Find the version that HDF5 content states, and the other members of its group."""
    members = plain.members(plain.members(plain.root)[container.GROUP])
    return int(plain.dataset(members[container.VERSION]).item()), members


def _unpack_with_header(
    path: Path, file: io.BufferedReader
) -> tuple[int, bytes, dict[str, Array]]:
    if version := container.intact_version(file, range(2, FORMAT_VERSION + 1)):
        return version, *container.unpack(file)
    with suppress(Exception):  # of a later format, or else damaged
        version, _ = _version_in_content(PlainFile(file, container.SEAL_SIZE))
    _refuse_newer(path, version)
    raise _damaged(path)


def _unpack_without_header(
    path: Path, file: io.BufferedReader
) -> tuple[int, bytes, dict[str, Array]]:
    try:
        version, members = _version_in_content(plain := PlainFile(file))
    except OSError:
        raise
    except Exception as error:  # wrong bytes fail in many ways
        text = f"{path} is not an mne_erpdecode result, or it is damaged."
        if not is_on_command_line():
            text += " read_result opens files written by a result's save method."
        raise ValueError(text) from error
    _refuse_newer(path, version)
    try:
        return 1, *migrations.unpack_format1(plain, members)
    except OSError:
        raise
    except Exception as error:
        raise _damaged(path) from error


def read(fname: FileName, load: Callable[[str], object]) -> Any:
    """Read a result; ``load`` imports a storable class that is not known yet."""
    path = _path(fname)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    with open(path, "rb") as file:
        unpack = (
            _unpack_with_header if container.is_sealed(file) else _unpack_without_header
        )
        version, tree, arrays = unpack(path, file)
    try:
        return _DECODERS[version](arrays, load).decode(json.loads(tree))
    except NewerFileError as error:
        raise ValueError(
            f"{path} holds {error}, which this release does not know. Upgrade "
            "mne_erpdecode."
        ) from None
