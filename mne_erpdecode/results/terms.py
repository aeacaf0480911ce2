"""The results of a model's terms, by name."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

import pandas as pd
from matplotlib.figure import Figure

from ..core.docs import fill_doc
from ..viz.canvas import Canvas, Panels
from ..viz.fonts import plain
from .base import Result
from .codec import storable
from .figures import plot_map
from .labelled import LabelledMap
from .mapped import p_facts

if TYPE_CHECKING:
    import xarray as xr


class Term(Result):
    """What a :class:`Terms` asks of each of its results."""

    def to_data_frame(self) -> pd.DataFrame:
        """Tabulate the term."""
        raise NotImplementedError

    def _shown(self) -> LabelledMap:
        """Give the map that the figures draw, with its test."""
        raise NotImplementedError


T = TypeVar("T", bound=Term)


@storable("Terms")
@dataclass(kw_only=True, repr=False, eq=False)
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

    _saved: ClassVar[tuple[str, ...]] = ("_terms", "_text")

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

    def _recorded(self) -> None:
        for term in self.values():
            term.settings = self.settings | term.settings

    def _methods_text(self) -> str:
        return self._text

    def _summary(self) -> dict[str, str]:
        facts = {k: p_facts(own._shown(), own.settings) for k, own in self.items()}
        return {
            name: ", ".join(f"{key} {text}" for key, text in own.items()) or "untested"
            for name, own in facts.items()
        }

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        for name, term in self.items():
            for title, figure in term._figures():
                yield f"{name}: {title}", figure

    def to_xarray(self) -> "xr.Dataset":
        """Give the arrays that all terms have over their maps' axes.

        Returns
        -------
        xarray.Dataset
            With a first dimension ``term``.
        """
        import xarray as xr

        parts = [term.to_xarray() for term in self.values()]
        dims = tuple(next(iter(self.values()))._shown().axes)
        names = [
            name
            for name in parts[0]
            if all(name in own and own[name].dims == dims for own in parts)
        ]
        joined = xr.concat([own[names] for own in parts], pd.Index(self, name="term"))
        return joined.assign_attrs(methods=self.methods_text())

    def to_data_frame(self) -> pd.DataFrame:
        """Tabulate all terms.

        Returns
        -------
        pandas.DataFrame
            Their tables, one below the other, with the column ``term``.
        """
        tables = {name: term.to_data_frame() for name, term in self.items()}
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
            plot_map(term._shown(), panel).title(plain(name))
        return canvas.finish(show)
