"""Files of earlier formats, brought up to today's classes.

A class whose fields changed after format N says how in ``_from_formatN``, which takes
and gives the fields under their names of that time. Those of its base classes are
applied first, and ``RENAMED_FIELDS`` last.

Format 1 is a dict that h5io wrote. It holds whatever attributes an object had, and
its checksum covers the tree and the arrays' bytes, but not their types.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.checks import Array
from ..core.meaning import add_fingerprint
from .codec import Decoder
from .plain_hdf5 import PlainFile

#: The private fields of results that format 4 renamed. Pickles have the old names too.
RENAMED_FIELDS = {
    "_courses": "_filtered_trials",
    "_labels": "_cluster_numbers",
    "_levels": "_null_values",
    "_members": "_region_sources",
    "_pairs": "_adjacent_pairs",
    "_places": "_positions",
    "_table": "_subject_table",
    "_traces": "_channel_trials",
    "_traits": "_quantity_fields",
}
#: The types that format 2 has too, and those of them whose value was not a list.
_KEPT = {"tuple", "range", "evoked", "tfr"}
_UNLISTED = {"array", "datetime", "date", "info"}
_REPLACED: dict[str, Callable[[Any], Any]] = {
    "text": lambda items: np.array(items, dtype=str),
    "objects": lambda items: np.array(items, dtype=object),
    "small": lambda parts: np.array(parts[2], dtype=parts[0]).reshape(parts[1]),
    "dict": dict,
}


def _widest_exponent(array: Array) -> float:
    with np.errstate(all="ignore"):  # bytes in the wrong order can be anything
        return float(np.abs(np.frexp(array.astype(float))[1]).max(initial=0))


def _true_type(array: Array) -> Array:
    """Refuse or undo what one flipped bit makes of a type: big-endian, or unsigned.

    Only labels and groups, as they were passed in, really have those types.
    """
    if array.dtype.byteorder == ">":
        swapped = array.view(array.dtype.newbyteorder())
        if _widest_exponent(array) >= _widest_exponent(swapped) and array.any():
            raise ValueError("an array has the wrong byte order")
    if array.dtype.kind != "u" or array.itemsize < 4:
        return array
    signed = array.view(array.dtype.str.replace("u", "i"))
    if -(2**24) < signed.min(initial=0) < 0:  # hashes reach much further
        raise ValueError("an array has lost its sign")
    # Indices must be signed, and their values do not show that they no longer are.
    return signed if array.itemsize == 8 and signed.min(initial=0) == 0 else array


def unpack_format1(
    file: PlainFile, members: dict[str, int]
) -> tuple[bytes, dict[str, Array]]:
    """Read and verify the tree and the arrays, given the members of the dict."""
    tree = file.dataset(members["key_tree"]).tobytes()
    digest, arrays = hashlib.sha256(tree), {}
    for name, address in sorted(file.members(members["key_arrays"]).items()):
        array = file.dataset(address)
        digest.update(array.data)
        arrays[name.removeprefix("key_")] = _true_type(array)
    if digest.hexdigest().encode() != file.dataset(members["key_sha256"]).tobytes():
        raise ValueError("the checksum differs")
    if arrays.keys() != {f"array{i}" for i in range(len(arrays))}:
        raise ValueError("an array has the wrong name")
    return tree, arrays


class Format3Decoder(Decoder):
    """Rebuilds the objects of format 3."""

    _steps: tuple[str, ...] = ("_from_format3",)

    def _build(self, name: str, parts: list[Any]) -> Any:
        value = super()._build(name, parts)
        if name == "tfr":
            add_fingerprint(value)
        return value


class Format2Decoder(Format3Decoder):
    """Rebuilds the objects of format 2."""

    _steps = ("_from_format2", "_from_format3")


class Format1Decoder(Decoder):
    """Rebuilds the objects of format 1."""

    _steps = ("_from_format1", "_from_format2", "_from_format3")

    def _node(self, node: dict[str, Any]) -> Any:
        name = node["type"]
        if name in _REPLACED:
            return _REPLACED[name](self.decode(node["value"]))
        if name in _KEPT | _UNLISTED:
            content = self.decode(node["value"])
            return self._build(name, content if name in _KEPT else [content])
        return self._instance(self._class(name), self.decode(node["value"]))
