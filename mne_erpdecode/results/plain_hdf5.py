"""A reader of plain HDF5 datasets that a damaged file cannot hang or crash.

Files of format 1 have no checksum that could be verified before HDF5 parses them, so
h5py cannot replace this reader. One flipped bit in the header of a compressed dataset
can end Python with a segmentation fault, both in h5py 3.11 (HDF5 1.14.2) and in h5py
3.16 (HDF5 2.0.0). In h5py 3.11, one in a dataset's size can take hundreds of megabytes.

These files use little of the HDF5 File Format Specification, whose sections are cited
here: the oldest groups, and numeric datasets that are contiguous or deflated. Every
read is checked against the file's size, and no structure is visited twice.
"""

import functools
import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import h5py
import numpy as np

from ..core.checks import Array

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# The types of header messages (IV.A.2).
_DATASPACE, _DATATYPE, _LAYOUT, _FILTERS = 0x01, 0x03, 0x08, 0x0B
_CONTINUATION, _SYMBOL_TABLE = 0x10, 0x11
#: Deflate cannot compress more than this.
_MAX_COMPRESSION = 1032


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"unexpected {what}")


@functools.cache
def _dtypes_by_message() -> dict[bytes, np.dtype]:
    """Give NumPy's real types by their datatype messages, padded as in a file."""
    dtypes = {np.dtype(order + code) for order in "<>" for code in "?bBhHiIqQefd"}
    messages = {h5py.h5t.py_create(d, logical=True).encode()[2:]: d for d in dtypes}
    return {m + bytes(-len(m) % 8): dtype for m, dtype in messages.items()}


class PlainFile:
    """The groups and datasets of the HDF5 content that starts at ``base``.

    Objects are known by their addresses, beginning with ``root``. Anything
    unexpected raises an exception.
    """

    def __init__(self, file: BinaryIO, base: int = 0) -> None:
        self._file, self._base = file, base
        self._size = file.seek(0, io.SEEK_END) - base
        self._visited: set[int] = set()
        # Version 0 of the superblock, with addresses and lengths of 8 bytes (II.A)
        *start, self.root = self._unpack("<8sB4x2B49xQ", 0)
        _require(start == [_SIGNATURE, 0, 8, 8], "superblock")

    def _read(self, address: int, size: int) -> bytes:
        _require(address + size <= self._size, "end of the file")
        self._file.seek(self._base + address)
        return self._file.read(size)

    def _unpack(self, layout: str, address: int) -> tuple:
        return struct.unpack(layout, self._read(address, struct.calcsize(layout)))

    def _visit(self, address: int) -> int:
        _require(address not in self._visited, "cycle")
        self._visited.add(address)
        return address

    def _messages(self, address: int) -> dict[int, bytes]:
        """Read an object's header (IV.A.1.a)."""
        version, size = self._unpack("<B7xI", self._visit(address))
        _require(version == 1, "object header")
        messages, blocks = {}, [(address + 16, size)]
        for start, size in blocks:
            block = io.BytesIO(self._read(self._visit(start), size))
            while head := block.read(8):
                kind, length = struct.unpack("<HH4x", head)
                messages[kind] = block.read(length)
                if kind == _CONTINUATION:
                    blocks.append(struct.unpack("<QQ", messages[kind]))
        return messages

    def _leaves(self, address: int, key_layout: str) -> Iterator[tuple]:
        """Walk a B-tree, giving each leaf's key and then its address (III.A.1)."""
        signature, height, count = self._unpack("<4sxBH", self._visit(address))
        _require(signature == b"TREE", "B-tree")
        layout = struct.Struct(f"<{key_layout}Q")
        for entry in layout.iter_unpack(self._read(address + 24, count * layout.size)):
            if height:
                yield from self._leaves(entry[-1], key_layout)
            else:
                yield entry

    def members(self, address: int) -> dict[str, int]:
        """List a group (III.B to III.D)."""
        tree, heap = struct.unpack("<QQ", self._messages(address)[_SYMBOL_TABLE])
        signature, size, start = self._unpack("<4s4xQ8xQ", heap)
        _require(signature == b"HEAP", "heap")
        names, members = self._read(start, size), {}
        for (node,) in self._leaves(tree, "8x"):
            signature, count = self._unpack("<4s2xH", self._visit(node))
            _require(signature == b"SNOD", "symbol table")
            entries = self._read(node + 8, 40 * count)
            for offset, member in struct.iter_unpack("<QQ24x", entries):
                members[names[offset : names.index(0, offset)].decode()] = member
        return members

    def dataset(self, address: int) -> Array:
        """Read a dataset whose type is exactly one of NumPy's."""
        messages = self._messages(address)
        space, layout = messages[_DATASPACE], messages[_LAYOUT]
        dtype, rank = _dtypes_by_message()[messages[_DATATYPE]], space[1]
        sizes = struct.unpack(f"<8x{2 * rank}Q", space)
        shape = sizes[:rank]
        _require(shape == sizes[rank:], "shape")  # it is stated again, as the maximum
        n_bytes = math.prod(shape) * dtype.itemsize
        if layout[:2] == b"\3\1":  # contiguous
            data = self._read(struct.unpack_from("<2xQ", layout)[0], n_bytes)
        else:
            _require(layout[:3] == b"\3\2\2" and rank == 1, "layout")
            _require(n_bytes <= _MAX_COMPRESSION * self._size, "size")
            data = self._chunks(layout, n_bytes, is_deflated=_FILTERS in messages)
        return np.frombuffer(data, dtype).reshape(shape).copy()

    def _chunks(self, layout: bytes, n_bytes: int, is_deflated: bool) -> bytes:
        """Join the chunks of a vector (IV.A.2.i)."""
        tree, length, item_size = struct.unpack_from("<3xQII", layout)
        data = bytearray()
        for size, skips_filter, start, address in self._leaves(tree, "IIQ8x"):
            _require(len(data) == start * item_size < n_bytes, "chunk")
            chunk = self._read(address, size)
            if is_deflated and not skips_filter:
                chunk = zlib.decompressobj().decompress(chunk, length * item_size)
            data += chunk
        return bytes(data[:n_bytes])
