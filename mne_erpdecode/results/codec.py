"""Results as a JSON tree beside plain numeric arrays, and back.

Only the kinds of value listed in ``values`` and ``frames`` and the classes marked
``storable`` can be read, so a file can never name code to import or run.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np

from ..core.checks import Array
from . import frames, values

T = TypeVar("T", bound=type)
#: What JSON holds.
Tree: TypeAlias = "bool | int | float | str | list[Tree] | dict[str, Tree] | None"

_CLASSES: dict[str, type] = {}
_NAMES: dict[type, str] = {}
#: pandas first, as its times are instances of Python's.
_KINDS = frames.KINDS | values.KINDS
_PLAIN = {type(None), bool, int, float, str}
#: Arrays of up to so many values are written out in the tree.
_MAX_LISTED = 16
#: Equal arrays of up to so many bytes, such as sensor positions, are stored once.
_MAX_SHARED = 2**16
#: What a subclass can define without changing what a fitted estimator computes.
_NOT_BEHAVIOUR = re.compile(r"__\w+__|_?fit|set_\w+_request|_sklearn\w+|_abc_impl")


class NewerFileError(ValueError):
    """A file holds something that this release does not know."""


class Unsaved(str):
    """The description that stands in a file for something that could not be saved."""

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(
            f"{self} has no {name!r}: it was saved only as text. Run the analysis "
            "again to use it."
        )


def storable(name: str) -> Callable[[T], T]:
    """Let a class be saved, as its declared fields, under a permanent name."""

    def register(cls: T) -> T:
        _CLASSES[name], _NAMES[cls] = cls, name
        return cls

    return register


def saved_fields(cls: type) -> list[str]:
    """List the fields that a class and its bases declare in ``_saved``."""
    declared = (vars(base).get("_saved", ()) for base in reversed(cls.__mro__))
    return list(dict.fromkeys(name for names in declared for name in names))


def _behaves_like(cls: type, base: type) -> bool:
    """Tell whether a subclass overrides nothing that a fitted ``base`` does."""
    added = {name for c in cls.__mro__ if c not in base.__mro__ for name in vars(c)}
    return all(map(_NOT_BEHAVIOUR.fullmatch, added & set(dir(base))))


class Encoder:
    """Turns values into trees, collecting their arrays and what had to be left out."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.losses: list[str] = []
        self._shared: dict[object, str] = {}

    def encode(self, value: Any, where: str = "") -> Tree:
        """Give the tree of a value, which ``where`` names in ``losses``."""
        if type(value) in _PLAIN:
            return value
        if isinstance(value, Unsaved):
            return {"type": "unsaved", "value": [str(value)]}
        if isinstance(value, str):  # subclasses, such as MNE's named constants
            return str.__str__(value)
        if isinstance(value, int | float):
            return int(value) if isinstance(value, int) else float(value)
        if isinstance(value, list):
            return [self.encode(item, where) for item in value]
        if isinstance(value, np.generic) and _is_short_number(value):
            return self.encode(value.item())
        if type(value) is np.ndarray and _is_dataset(value):
            return {"type": "array", "value": [self._store(value)]}
        if base := next((c for c in type(value).__mro__ if c in _NAMES), None):
            return self._instance(value, base, where)
        for name, kind in _KINDS.items():
            if isinstance(value, kind.types):
                try:
                    parts = list(kind.parts(value))
                except TypeError:
                    break
                return {"type": name, "value": self.encode(parts, where)}
        return self._as_text(value, where)

    def _store(self, array: Array) -> str:
        name = str(len(self.arrays))
        if array.nbytes <= _MAX_SHARED:
            key = (array.dtype.str, array.shape, array.tobytes())
            name = self._shared.setdefault(key, name)
        self.arrays.setdefault(name, array)
        return name

    def _instance(self, value: object, base: type, where: str) -> Tree:
        cls, name = type(value), _NAMES[base]
        if cls is not base:
            # As its base, an estimator with methods of its own would predict wrongly.
            if hasattr(base, "fit") and not _behaves_like(cls, base):
                return self._as_text(value, where)
            self.losses.append(
                f"{where or 'the result'} (a {cls.__name__}) is saved as a "
                f"{base.__name__}, without what the subclass adds"
            )
        fields = {
            key: self.encode(getattr(value, key), f"{where}.{key}".lstrip("."))
            for key in saved_fields(base)
            if hasattr(value, key)
        }
        return {"type": name, "fields": fields}

    def _as_text(self, value: object, where: str) -> Tree:
        if not where and hasattr(value, "save"):
            raise TypeError(f"{type(value).__name__} is not marked as storable.")
        self.losses.append(f"a {type(value).__name__} in {where} is saved only as text")
        return self.encode(Unsaved(" ".join(repr(value).split())))


def _is_short_number(value: Array | np.generic) -> bool:
    """Tell whether Python's own numbers hold these exactly."""
    return value.dtype.kind in "biufc" and value.dtype.char not in "gG"


def _is_dataset(array: Array) -> bool:
    long = array.size > _MAX_LISTED or not _is_short_number(array)
    return long and array.dtype.kind in "biufc"


class Decoder:
    """Rebuilds values from trees.

    ``load`` is given the name of a class that is not known yet, to import it.
    """

    #: The methods that bring an object's fields up to date, in order.
    _steps: tuple[str, ...] = ()

    def __init__(
        self, arrays: Mapping[str, Array], load: Callable[[str], object] = str
    ) -> None:
        self._arrays, self._load = arrays, load
        self._used: set[str] = set()

    def decode(self, tree: Any) -> Any:
        """Undo :meth:`Encoder.encode`."""
        if type(tree) is list:
            return [
                item if type(item) in _PLAIN else self.decode(item) for item in tree
            ]
        return self._node(tree) if type(tree) is dict else tree

    def _node(self, node: dict[str, Any]) -> Any:
        name = node["type"]
        if "fields" in node:
            cls, stored = self._class(name), node["fields"]
            unknown = sorted(stored.keys() - set(saved_fields(cls)))
            if unknown and not self._steps:
                raise NewerFileError(f"a {name} with the fields {unknown}")
            return self._instance(cls, {k: self.decode(v) for k, v in stored.items()})
        return self._build(name, self.decode(node["value"]))

    def _instance(self, cls: type, fields: dict[str, Any]) -> object:
        instance: object = object.__new__(cls)
        for name in self._steps:
            for base in reversed(cls.__mro__):
                if step := vars(base).get(name):
                    fields = step.__get__(instance, cls)(fields)
        if is_dataclass(cls) and hasattr(instance, "__setstate__"):
            instance.__setstate__(fields)  # a result, which fills its Dataset
        else:
            vars(instance).update(fields)
        return instance

    def _build(self, name: str, parts: list[Any]) -> Any:
        if name == "array":
            array, shared = self._arrays[parts[0]], parts[0] in self._used
            self._used.add(parts[0])
            return array.copy() if shared else array
        if name == "unsaved":
            return Unsaved(*parts)
        if name not in _KINDS:
            raise NewerFileError(f"a value of the type {name!r}")
        return _KINDS[name].build(*parts)

    def _class(self, name: str) -> type:
        if name not in _CLASSES:
            self._load(name)
        if name not in _CLASSES:
            raise NewerFileError(f"an object of the class {name!r}")
        return _CLASSES[name]


def is_known(name: str) -> bool:
    """Tell whether the storable class of this name has been imported."""
    return name in _CLASSES
