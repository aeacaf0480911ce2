"""What every result has."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import field
from typing import Any, ClassVar

import mne
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ..core.checks import warn
from ..core.wording import with_plain_signs
from ..viz.topomap import has_montage
from . import storage
from .fields import (
    ArrayHolder,
    as_dataset,
    channel_names,
    declared_fields,
    numbers_of,
    result_class,
)
from .headline import figure_title
from .html import html_table
from .maps import Axes, quantity_of
from .scope import scope_text
from .tables import long_frame

#: The columns of tables that are not named after their attribute.
_ATTRIBUTE_OF_COLUMN = {
    "difference": "values",
    "p_value": "p_values",
    "score": "scores",
    "significant": "mask",
}


@result_class
class Result(ArrayHolder):
    """Base of all results. Their arrays live in one Dataset, as ``fields`` explains."""

    info: mne.Info
    settings: dict[str, Any] = field(default_factory=dict)

    #: The columns of ``to_data_frame``, after those that label the points.
    _columns: ClassVar[tuple[str, ...]] = ()

    plot: ClassVar[Callable[..., Figure]]
    plot_topomap: ClassVar[Callable[..., Figure]]

    def _finish(self) -> None:
        """Complete the result, once ``entry_point`` has recorded all the settings."""
        self._store_arrays()

    @property
    def seed(self) -> int | None:
        """The seed that reproduces this result when passed as ``random_state``."""
        return self.settings.get("random_state")

    @property
    def _axes(self) -> Axes:
        """The dimensions of the main map, with their labels."""
        return {}

    def _map_with_test(self) -> xr.Dataset:
        """Give the map that ``plot`` draws, with its p-values if it has any."""
        raise NotImplementedError

    def _scalp_map(self) -> xr.Dataset:
        """Give the map that ``plot_topomap`` draws by default."""
        return self._map_with_test()

    def _methods_text(self) -> str:
        """Describe how this result was obtained, for a methods section."""
        raise NotImplementedError(f"{type(self).__name__} needs a _methods_text.")

    def _summary(self) -> dict[str, str]:
        """Give the few facts that describe this result."""
        raise NotImplementedError

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        """Draw the titled figures of this result's section in a report."""
        yield figure_title(self._map_with_test()), self.plot(show=False)
        yield from self._topomap_figure()

    def _topomap_figure(self, label: str | None = None) -> Iterator[tuple[str, Figure]]:
        """Draw the titled topomaps, if the result has channels with positions."""
        data = self._scalp_map()
        if "channel" in data.dims and has_montage(self.info):
            title = f"{label or quantity_of(data).label} over the scalp"
            yield title, self.plot_topomap(show=False)

    def _exported(self) -> list[str]:
        """Name the attributes that ``to_xarray`` gives, unless they are None."""
        fields = declared_fields(self)
        return [name for name in fields if fields[name].is_exported]

    def _table(self) -> pd.DataFrame:
        """Give one row for each point of the main map."""
        columns = {}
        for column in self._columns:
            value = getattr(self, _ATTRIBUTE_OF_COLUMN.get(column, column))
            columns[column] = None if value is None else numbers_of(value)
        return long_frame(self._axes, **columns)

    def _printed_facts(self) -> dict[str, str]:
        try:
            return self._summary()
        except (IndexError, ValueError):
            if self._shapes_agree():
                raise
            # This happens after result.ersp.crop(), which leaves the p-values whole.
            return {"changed": "its arrays no longer have the same shape"}

    def __repr__(self) -> str:
        facts = " | ".join(
            f"{key}: {text}" for key, text in self._printed_facts().items()
        )
        return with_plain_signs(f"<{type(self).__name__} | {facts}>")

    def _repr_html_(self) -> str:
        settings = ", ".join(
            f"{key}={'(array)' if isinstance(value, np.ndarray) else repr(value)}"
            for key, value in self.settings.items()
        )
        return html_table(self._printed_facts() | {"settings": settings})

    def methods_text(self) -> str:
        """Describe what ran, for the methods section of a paper.

        Returns
        -------
        str
            One paragraph.
        """
        classes = getattr(self, "classes", None) or []
        scope = scope_text(self.settings, self.info, classes)
        return with_plain_signs(self._methods_text() + scope)

    def to_data_frame(self) -> pd.DataFrame:
        """Tabulate the result.

        Returns
        -------
        pandas.DataFrame
            One row per point of the time course or map, unless the class says
            otherwise.
        """
        return self._table()

    def to_xarray(self) -> xr.Dataset:
        """Give the result's arrays with their labels.

        Returns
        -------
        xarray.Dataset
            Copies, named as the attributes are and in their units. Those that are None
            are left out. ``attrs["methods"]`` is the methods paragraph.
        """
        values = {name: getattr(self, name, None) for name in self._exported()}
        values = {name: value for name, value in values.items() if value is not None}
        data = as_dataset(self, values)
        variables = {name: data.variables[name].copy() for name in values}
        dims = {dim for variable in variables.values() for dim in variable.dims}
        coords = {dim: np.array(data[dim]) for dim in data.coords if dim in dims}
        if "channel" in coords:
            self._warn_if_renamed(tuple(coords["channel"].tolist()))
        return xr.Dataset(variables, coords, {"methods": self.methods_text()})

    def _warn_if_renamed(self, used: tuple[str, ...]) -> None:
        """Warn if only some parts of the result had channels renamed or reordered."""
        for names in channel_names(self):
            if len(names) == len(used) and names != used:
                other, given = next((a, b) for a, b in zip(names, used) if a != b)
                warn(
                    f"Parts of this result have the channel {other!r} where the "
                    f"Dataset has {given!r}, so its labels may be wrong. Rename or "
                    "reorder channels before the analysis, or in a copy of the map."
                )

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
