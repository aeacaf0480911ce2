"""How a result class declares its arrays, which live in one xarray Dataset.

A field is declared once, with its dimensions::

    times: Array = labels("time")
    scores: Array = variable("time")

Reading ``result.scores`` then gives the Dataset's array itself, not a copy. A dimension
that starts with ``*`` stands for all the dimensions in the attribute of that name, a
dict from dimensions to their labels. ``MAP`` is those of the result's main map.
Unless something else labels it, the dimension "channel" has the channels of ``info``.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, dataclass_transform

import mne
import numpy as np
import xarray as xr

from ..core.types import Map
from .maps import Axes, dataset, variable_of
from .migrations import RENAMED_FIELDS

C = TypeVar("C", bound=type)
F = TypeVar("F", bound=Callable[..., object])

MAP = "*_axes"
_REQUIRED = object()


@dataclasses.dataclass
class Field:
    """The declaration of a field, which also reads its array from the Dataset.

    Python looks among the result's plain attributes first. Those hold what is no array
    (None, a number, a list or an MNE object), and any array that a user assigns.
    """

    dims: tuple[str, ...]
    default: object = _REQUIRED
    is_exported: bool = True  #: whether ``to_xarray`` gives it
    is_labels: bool = False

    def __set_name__(self, cls: type, name: str) -> None:
        self.name = name

    def __get__(self, result: "ArrayHolder | None", cls: type | None = None) -> object:
        if result is None:  # this is how a dataclass asks for the default
            if self.default is _REQUIRED:
                raise AttributeError(f"{self.name} has no default.")
            return self.default
        key = self.dims[0] if self.is_labels else self.name
        try:
            return result._dataset.variables[key].data
        except (AttributeError, KeyError):
            raise AttributeError(f"This result has no {self.name}.") from None


# These two return Any, as dataclasses.field does, to stand for a field of any type.
def variable(*dims: str, default: object = _REQUIRED, exported: bool = True) -> Any:
    """Declare a field of numbers on these dimensions, of which it may lack the last.

    It may also be a dict by class, with "class" as its first dimension, or an Evoked or
    AverageTFR, which adds its other dimensions to these and stays the object it is.
    """
    return Field(dims, default, exported)


def labels(*dims: str) -> Any:
    """Declare a field that labels these dimensions."""
    return Field(dims, is_exported=False, is_labels=True)


def derived(*dims: str) -> Callable[[F], F]:
    """Declare the dimensions of a property, so that ``to_xarray`` gives it too."""

    def declare(getter: F) -> F:
        vars(getter)["field"] = Field(dims)
        return getter

    return declare


@dataclass_transform(
    kw_only_default=True,
    eq_default=False,
    field_specifiers=(variable, labels, dataclasses.field),
)
def result_class(cls: C) -> C:
    """Make a result class a dataclass, all of whose fields are saved."""
    dataclasses.dataclass(kw_only=True, repr=False, eq=False)(cls)
    cls._saved = tuple(field.name for field in dataclasses.fields(cls))  # type: ignore[attr-defined]
    return cls


def declared_fields(result: object) -> dict[str, Field]:
    """Find what a result's class and its bases declare, by attribute name."""
    members: dict[str, object] = {}
    for base in reversed(type(result).__mro__):
        members |= vars(base)
    for name, member in members.items():
        if isinstance(member, property):
            members[name] = getattr(member.fget, "field", None)
    return {name: m for name, m in members.items() if isinstance(m, Field)}


def declared_labels(result: object) -> Axes:
    """Give the dimensions that a result's fields label, with those labels."""
    axes: Axes = {}
    for name, field in declared_fields(result).items():
        if field.is_labels and getattr(result, name) is not None:
            axes |= dict.fromkeys(field.dims, getattr(result, name))
    return axes


def mne_axes(inst: Map) -> Axes:
    """Give the dimensions of an Evoked or AverageTFR, with their labels."""
    axes: Axes = {"channel": list(inst.ch_names)}
    if not isinstance(inst, mne.Evoked):
        axes["freq"] = np.array(inst.freqs)
    return axes | {"time": np.array(inst.times)}


def as_dataset(result: Any, values: Mapping[str, Any]) -> xr.Dataset:
    """Put the values of a result's fields on their dimensions, with all labels.

    A ValueError says that their sizes disagree.
    """
    fields, variables = declared_fields(result), {}
    axes = declared_labels(result)
    for name, value in values.items():
        dims: list[str] = []
        for dim in fields[name].dims:
            expanded = getattr(result, dim[1:]) if dim.startswith("*") else None
            dims += [dim] if expanded is None else expanded
            axes |= expanded or {}
        if "channel" in dims:
            axes.setdefault("channel", result.info["ch_names"])
        if isinstance(value, Mapping):
            parts = [value[key] for key in axes.setdefault("class", list(value))]
            example, array = parts[0], np.array([numbers_of(part) for part in parts])
        else:
            example, array = value, numbers_of(value)
        if isinstance(example, mne.Evoked | mne.time_frequency.AverageTFR):
            dims += [dim for dim in mne_axes(example) if dim not in dims]
            axes = mne_axes(example) | axes
        dims += [f"{name}_{i}" for i in range(len(dims), array.ndim)]
        variables[name] = variable_of(dims[: array.ndim], array)
    return dataset(variables, axes)


def channel_names(result: Any) -> set[tuple[str, ...]]:
    """Give the different lists of channels that a result's info and maps have."""
    names = {tuple(result.info["ch_names"])}
    for field in dataclasses.fields(result):
        value = getattr(result, field.name, None)
        for part in value.values() if isinstance(value, Mapping) else [value]:
            if isinstance(part, mne.Evoked | mne.time_frequency.AverageTFR):
                names.add(tuple(part.ch_names))
    return names


def numbers_of(value: Any) -> np.ndarray:
    """Give the data of an Evoked or AverageTFR, and anything else as an array."""
    is_mne_map = isinstance(value, mne.Evoked | mne.time_frequency.AverageTFR)
    return np.asanyarray(value.data if is_mne_map else value)


class _Slots:
    """Keeps the Dataset apart from the plain attributes."""

    __slots__ = ("__dict__", "__weakref__", "_dataset")


class ArrayHolder(_Slots):
    """The base of a dataclass whose declared arrays live in ``_dataset``."""

    _dataset: xr.Dataset

    def __post_init__(self) -> None:
        self._store_arrays()

    @property
    def __dict__(self) -> dict[str, Any]:
        """All attributes, so that ``vars(result)`` shows the arrays too."""
        super().__dict__.update(self._arrays())
        self._dataset = xr.Dataset()  # from now on, the caller may change them there
        return super().__dict__

    @__dict__.setter
    def __dict__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        vars(self).clear()
        vars(self).update(state)

    def __delattr__(self, name: str) -> None:
        if vars(self).pop(name, _REQUIRED) is _REQUIRED:
            raise AttributeError(f"This result has no {name}.")

    def __getstate__(self) -> dict[str, Any]:
        return super().__dict__ | self._arrays()

    def __setstate__(self, state: dict[str, Any]) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            # A pickle of an earlier release lacks the fields that were added since.
            if field.default is not dataclasses.MISSING:
                setattr(self, field.name, field.default)
            elif field.default_factory is not dataclasses.MISSING:
                setattr(self, field.name, field.default_factory())
        for name, value in state.items():
            super().__dict__[RENAMED_FIELDS.get(name, name)] = value
        self._store_arrays()

    def _values(self) -> dict[str, object]:
        """Give the declared fields that are not None, by name."""
        names = declared_fields(self).keys() & self.__dataclass_fields__  # type: ignore[attr-defined]
        values = {name: getattr(self, name, None) for name in sorted(names)}
        return {name: value for name, value in values.items() if value is not None}

    def _arrays(self) -> dict[str, np.ndarray]:
        """Give those of them that hold arrays now."""
        return {k: v for k, v in self._values().items() if isinstance(v, np.ndarray)}

    def _as_dataset(self, values: Mapping[str, object]) -> xr.Dataset:
        """Put fields on their dimensions. Those that are labels become coordinates."""
        fields = declared_fields(self)
        variables = {k: value for k, value in values.items() if not fields[k].is_labels}
        return as_dataset(self, variables)

    def _shapes_agree(self) -> bool:
        """Tell whether all fields still have one size along each dimension."""
        try:
            self._as_dataset(self._values())
        except ValueError:
            return False
        return True

    def _store_arrays(self) -> None:
        """Move all arrays into the Dataset, if their sizes agree."""
        arrays = self._arrays()
        try:
            self._dataset = self._as_dataset(arrays)
        except (KeyError, ValueError):
            # The settings that decide the dimensions are not there yet, or a user has
            # cropped only some of the fields. The arrays stay usable where they are.
            return
        for name in arrays:
            super().__dict__.pop(name, None)
