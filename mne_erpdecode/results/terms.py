"""The results of a model's terms, by name."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from typing import Generic, TypeVar

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ..core.docs import fill_doc
from ..viz.canvas import Canvas, Panels
from ..viz.fonts import escape_label
from .base import Result
from .codec import storable
from .fields import result_class
from .figures import plot_map
from .headline import p_value_facts
from .maps import quantity_of, with_quantity

T = TypeVar("T", bound=Result)


def term_title(name: str, term: Result) -> str:
    """Name a term, with the values of other predictors at which it is the effect."""
    held_at = term.settings.get("held_at")
    return f"{name} at {held_at}" if held_at else name


def _wrapped(text: str, width: int) -> str:
    """Break a long name into lines, also between the factors of an interaction."""
    lines = textwrap.fill(
        text.replace(":", ": "), width, break_long_words=False, break_on_hyphens=False
    )
    return lines.replace(": ", ":")


@storable("Terms")
@result_class
class Terms(Result, Mapping[str, T], Generic[T]):
    """A mapping from each term of a model to its result.

    An interaction is named by its factors, in any order, as ``"group:load"``. Each term
    is corrected over its own points; nothing is corrected across terms.

    Attributes
    ----------
    info : mne.Info
        The channels used.
    settings : dict
        The arguments of the call.
    """

    _terms: dict[str, T]
    _text: str

    def __getitem__(self, name: str) -> T:
        if name in self._terms:
            return self._terms[name]
        for key, term in self._terms.items():
            if sorted(key.split(":")) == sorted(str(name).split(":")):
                return term
        raise KeyError(f"There is no term {name!r}. There are: {list(self._terms)}.")

    def __iter__(self) -> Iterator[str]:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)

    def _finish(self) -> None:
        for term in self.values():
            term.settings = self.settings | term.settings

    def _methods_text(self) -> str:
        return self._text

    def _summary(self) -> dict[str, str]:
        summary = {}
        for name, term in self.items():
            facts = p_value_facts(term._map_with_test(), term.settings)
            texts = [f"{key} {text}" for key, text in facts.items()]
            summary[term_title(name, term)] = ", ".join(texts) or "untested"
        return summary

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        for name, term in self.items():
            for title, figure in term._figures():
                yield f"{term_title(name, term)}: {title}", figure

    def to_xarray(self) -> xr.Dataset:
        """Give the arrays that all terms have over their maps' axes.

        Returns
        -------
        xarray.Dataset
            With a first dimension ``term``.
        """
        datasets = [term.to_xarray() for term in self.values()]
        dims = tuple(next(iter(self.values()))._axes)
        names = [
            name
            for name in datasets[0]
            if all(name in data and data[name].dims == dims for data in datasets)
        ]
        terms = pd.Index(self, name="term", dtype=object)  # older xarray needs object
        joined = xr.concat([data[names] for data in datasets], terms)
        return joined.assign_attrs(methods=self.methods_text())

    def to_data_frame(self, *, subjects: bool = False) -> pd.DataFrame:
        """Tabulate all terms.

        Parameters
        ----------
        subjects : bool
            For an ANOVA, whether to give each subject's values instead of the test.

        Returns
        -------
        pandas.DataFrame
            Their tables, one below the other, with the column ``term``.
        """
        if subjects and not all(hasattr(term, "subjects") for term in self.values()):
            raise ValueError("These terms are of one subject. Leave out subjects=True.")
        options = {"subjects": True} if subjects else {}
        tables = {name: term.to_data_frame(**options) for name, term in self.items()}
        return pd.concat(tables, names=["term"]).reset_index(0).reset_index(drop=True)

    @fill_doc()
    def plot(self, *, axes: Panels = None, show: bool = True) -> Figure:
        """Plot every term, with significant parts marked.

        Parameters
        ----------
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        canvas = Canvas.wrapped(axes, len(self), 3, (4.8, 3.8), (0.2, 0.2))
        for panel, (name, term) in zip(canvas.panels, self.items()):
            data, title = term._map_with_test(), _wrapped(term_title(name, term), 42)
            data = with_quantity(data, label=_wrapped(quantity_of(data).label, 36))
            plot_map(data, panel).title(escape_label(title))
        return canvas.finish(show)
