"""Files since format 2: HDF5 after a header, the seal, that holds its checksum.

HDF5 trusts its own structures, and can hang or crash if they are damaged. The seal
lies in the user block, which HDF5 skips, and is verified before HDF5 sees the file.
"""

import hashlib
import io
from collections.abc import Mapping
from typing import BinaryIO

import h5py
import numpy as np

from .._version import __version__
from ..core.checks import Array

#: The group that every format has, with the version in it.
GROUP = "mne_erpdecode"
VERSION = "key_format_version"
SEAL_SIZE = 512

_SEAL_START = b"mne_erpdecode result\n"


def _seal(version: int, digest: str) -> bytes:
    text = f"format {version}\nsha256 {digest}\n"
    return (_SEAL_START + text.encode()).ljust(SEAL_SIZE, b"\0")


def pack(version: int, tree: str, arrays: Mapping[str, Array]) -> memoryview:
    """Build a file in memory, since HDF5 does not survive a write that fails."""
    image = io.BytesIO()
    with h5py.File(image, "w", userblock_size=SEAL_SIZE) as file:
        # As h5io lays out a dict, so that readers of format 1 ask to be upgraded.
        group = file.create_group(GROUP)
        group.attrs["TITLE"] = "dict"
        group.create_dataset(VERSION, data=[version]).attrs["TITLE"] = "int"
        file["written_by"] = np.bytes_(__version__)
        file["tree"] = np.bytes_(tree)
        group = file.create_group("arrays")
        for name, array in arrays.items():
            group[name] = array
    content = image.getbuffer()
    content[:SEAL_SIZE] = _seal(
        version, hashlib.sha256(content[SEAL_SIZE:]).hexdigest()
    )
    return content


def is_sealed(file: BinaryIO) -> bool:
    """Tell whether a file starts with a seal, intact or not."""
    file.seek(0)
    return file.read(len(_SEAL_START)) == _SEAL_START


def intact_version(file: io.BufferedReader, versions: range) -> int:
    """Give a file's format version; 0 if it is not one of these, or is damaged."""
    file.seek(0)
    seal = file.read(SEAL_SIZE)
    digest = hashlib.file_digest(file, "sha256").hexdigest()
    version = next((v for v in versions if seal == _seal(v, digest)), 0)
    if not version:
        return 0
    with h5py.File(file, "r") as content:  # the checksum omits the seal's own version
        return version if content[GROUP][VERSION][0] == version else 0


def unpack(file: BinaryIO) -> tuple[bytes, dict[str, Array]]:
    """Read the tree and the arrays of a verified file."""
    with h5py.File(file, "r") as content:
        arrays = {name: data[...] for name, data in content["arrays"].items()}
        return bytes(content["tree"][()]), arrays
