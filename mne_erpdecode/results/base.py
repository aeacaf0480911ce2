"""What every result and every entry point has."""

import functools
import html
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, ParamSpec, TypeAlias, TypeVar

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..core.checks import Array, resolve_seed
from . import storage
from .labelled import Axes, dataset

if TYPE_CHECKING:
    import xarray as xr

P = ParamSpec("P")
T = TypeVar("T")

#: The labels of a result's dimensions, and the dimensions of its attributes.
Layout: TypeAlias = tuple[Axes, dict[str, tuple[str, ...]]]

#: Arguments that hold data, or that cannot change a result.
_NOT_SETTINGS = {"epochs", "inst", "results", "cells", "recordings"}
_NOT_SETTINGS |= {"n_jobs", "verbose"}


@dataclass(kw_only=True, repr=False, eq=False)
class Result:
    """Base of all results."""

    info: mne.Info
    settings: dict[str, Any] = field(default_factory=dict)

    _saved: ClassVar[tuple[str, ...]] = ("info", "settings")

    @property
    def seed(self) -> int | None:
        """The seed that reproduces this result when passed as ``random_state``."""
        return self.settings.get("random_state")

    def _recorded(self) -> None:
        """Hand the settings on to any results within, once they are complete."""

    def _methods_text(self) -> str:
        """Describe how this result was obtained, for a methods section."""
        raise NotImplementedError

    def _scope_text(self) -> str:
        """Name the classes and the picked channels of an analysis of trials."""
        s, text = self.settings, ""
        if "conditions" not in s:
            return text
        classes = list(map(str, getattr(self, "classes", None) or []))
        if isinstance(s["conditions"], str) or not classes:
            classes = _condition_names(s["conditions"])
        column = f"the column {s['y']}" if isinstance(s.get("y"), str) else ""
        if 0 < len(classes) <= 12:
            names = ", ".join(classes)
            text += f" The conditions were {names}{column and ', of '}{column}."
        elif column:
            text += f" The target was {column}."
        if isinstance(s.get("test_y"), str):
            text += f" The test trials' labels were the column {s['test_y']}."
        if tested := _condition_names(s.get("test_conditions"), selectors=True):
            text += f" The test conditions were {', '.join(tested)}."
        if s.get("picks") is not None and len(picked := self.info["ch_names"]) <= 12:
            text += f" The channels were {', '.join(picked)}."
        elif s.get("picks") is not None:
            text += f" {self.info['nchan']} channels were analysed."
        return text

    def _layout(self) -> Layout:
        """Say which attributes are arrays, and over what."""
        raise NotImplementedError

    def _summary(self) -> dict[str, str]:
        """Give the few facts that describe this result."""
        raise NotImplementedError

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        """Draw the titled figures of this result's section in a report."""
        raise NotImplementedError

    def __repr__(self) -> str:
        facts = " | ".join(f"{key}: {text}" for key, text in self._summary().items())
        return f"<{type(self).__name__} | {facts}>"

    def _repr_html_(self) -> str:
        settings = ", ".join(
            f"{key}={'(array)' if isinstance(value, np.ndarray) else repr(value)}"
            for key, value in self.settings.items()
        )
        return html_table(self._summary() | {"settings": settings})

    def methods_text(self) -> str:
        """Describe what ran, for the methods section of a paper.

        Returns
        -------
        str
            One paragraph.
        """
        return f"{self._methods_text()}{self._scope_text()}"

    def to_xarray(self) -> "xr.Dataset":
        """Give the result's arrays with their labels.

        Returns
        -------
        xarray.Dataset
            Copies, named as the attributes are and in their units. Those that are None
            are left out. ``attrs["methods"]`` is the methods paragraph.
        """
        coords, dims = self._layout()
        variables = {
            name: (over, _array(value, coords.get("class", [])))
            for name, over in dims.items()
            if (value := getattr(self, name)) is not None
        }
        return dataset(coords, variables).assign_attrs(methods=self.methods_text())

    def save(self, fname: storage.FileName, overwrite: bool = False) -> None:
        """Save to an HDF5 file that :func:`read_result` opens.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``.h5``. It is written whole or not at
            all.
        overwrite : bool
            Whether to replace an existing file.

        Raises
        ------
        OSError
            If the file cannot be written, as on a full disk. An existing file is
            left as it was.
        """
        storage.write(fname, self, overwrite)


def _condition_names(conditions: object, *, selectors: bool = False) -> list[str]:
    """Name each condition; with ``selectors``, also what a mapping's names select."""

    def listed(value: object) -> list[object]:
        if isinstance(value, Iterable) and not isinstance(value, str):
            return list(value)
        return [] if value is None else [value]

    def pooled(selector: object) -> str:
        return "+".join(map(str, listed(selector)))

    if selectors and isinstance(conditions, Mapping):
        return [f"{pooled(events)} (as {name})" for name, events in conditions.items()]
    return [pooled(condition) for condition in listed(conditions)]


def _array(value: object, classes: list[object]) -> Array:
    """Copy the numbers of an array, an MNE map, or a dict of those by class."""
    if isinstance(value, Mapping):
        return np.array([_array(value[name], []) for name in classes])
    is_map = isinstance(value, mne.Evoked | mne.time_frequency.AverageTFR)
    return np.array(value.data if is_map else value)  # type: ignore[attr-defined]


def html_table(facts: Mapping[str, str]) -> str:
    """Lay out named facts, escaped, as a table."""
    rows = "".join(
        f'<tr><th style="text-align:left">{html.escape(key)}</th>'
        f'<td style="text-align:left">{html.escape(text)}</td></tr>'
        for key, text in facts.items()
    )
    return f'<table class="table table-sm w-auto">{rows}</table>'


def _setting(value: object) -> Any:
    """Keep a plain value as it is, and describe anything else in words."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str | range):
        return value
    if isinstance(value, np.ndarray | pd.Series | pd.Categorical):
        array = np.array(value)
        if array.dtype.kind in "biufU":
            return array
        return np.array([str(item) for item in array.flat], str).reshape(array.shape)
    if isinstance(value, pd.DataFrame):
        return {str(name): _setting(column) for name, column in value.items()}
    if isinstance(value, Mapping):
        return {_setting(key): _setting(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [_setting(item) for item in value]
        return items if isinstance(value, list) else tuple(items)
    return " ".join(repr(value).split())


def entry_point(function: Callable[P, T]) -> Callable[P, T]:
    """Apply ``verbose``, fix the seed, and record the arguments in the result."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            bound = signature.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        bound.apply_defaults()
        arguments = bound.arguments
        if "random_state" in arguments:
            arguments["random_state"] = resolve_seed(arguments["random_state"])
        verbose = arguments.get("verbose")
        with nullcontext() if verbose is None else mne.use_log_level(verbose):
            result = function(*bound.args, **bound.kwargs)
        if isinstance(result, Result):
            given = {k: v for k, v in arguments.items() if k not in _NOT_SETTINGS}
            result.settings = _setting(given | result.settings)
            result._recorded()
        return result

    return call
