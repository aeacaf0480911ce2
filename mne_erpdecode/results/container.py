"""A file since format 2: HDF5 behind a seal that vouches for all of its bytes.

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

_START = b"mne_erpdecode result\n"


def _seal(version: int, digest: str) -> bytes:
    text = f"format {version}\nsha256 {digest}\n"
    return (_START + text.encode()).ljust(SEAL_SIZE, b"\0")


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
    return file.read(len(_START)) == _START


def intact_version(file: io.BufferedReader, versions: range) -> int:
    """Give which of these formats a file is sealed as; 0 if none, or a byte changed."""
    file.seek(0)
    seal = file.read(SEAL_SIZE)
    digest = hashlib.file_digest(file, "sha256").hexdigest()
    version = next((v for v in versions if seal == _seal(v, digest)), 0)
    if version:  # the seal's own bytes are not in the digest
        with h5py.File(file, "r") as content:
            return version if content[GROUP][VERSION][0] == version else 0
    return 0


def unpack(file: BinaryIO) -> tuple[bytes, dict[str, Array]]:
    """Read the tree and the arrays of a verified file."""
    with h5py.File(file, "r") as content:
        arrays = {name: data[...] for name, data in content["arrays"].items()}
        return bytes(content["tree"][()]), arrays
