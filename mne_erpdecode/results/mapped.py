"""One subject's result as maps, and the difference of two such results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import ClassVar, Unpack

import mne
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..core.checks import Array, check_option, warn
from ..core.docs import fill_doc
from ..core.meaning import note_contrast
from ..core.types import Map, Times
from ..exceptions import ValidityWarning
from ..stats.contrasts import without_rounding
from ..viz.canvas import Canvas, Panels
from ..viz.topomap_style import Colours, Limits, TopomapOptions, TopomapStyle
from .base import Result
from .codec import storable
from .fields import (
    MAP,
    declared_fields,
    declared_labels,
    derived,
    mne_axes,
    result_class,
)
from .figures import plot_map
from .from_mne import map_from_mne
from .headline import peak_text
from .join import join
from .maps import (
    UNLIMITED,
    Axes,
    Quantity,
    Range,
    axes_of,
    new_map,
    quantity_of,
    select,
    values_of,
    with_quantity,
    without_bias,
)
from .scope import contrast_text, label_column
from .topomaps import effect_band, effect_times, plot_topomaps


def _minus(first: str, second: str) -> str:
    return f"({first}) minus ({second})" if first and second else ""


class MapResult(Result):
    """One subject's result, which the group functions take."""

    #: The attribute that holds the main map: scores, or one of ``_mne_fields``.
    _main_field: ClassVar[str] = "scores"
    #: The attributes that hold an Evoked or AverageTFR which ``measure`` can name.
    _mne_fields: ClassVar[tuple[str, ...]] = ()
    _columns: ClassVar[tuple[str, ...]] = ("score",)

    @property
    def _axes(self) -> Axes:
        if self._main_field in self._mne_fields:
            return mne_axes(getattr(self, self._main_field))
        dims = declared_fields(self)[self._main_field].dims
        labels = {"channel": self.info["ch_names"]} | declared_labels(self)
        return {dim: labels[dim] for dim in dims}

    def _quantity(self) -> Quantity:
        """Say what the scores are. An Evoked or AverageTFR says so itself."""
        raise NotImplementedError(f"{type(self).__name__} needs a _quantity.")

    def _mne_maps(self) -> Mapping[str, Map]:
        """Give the Evoked and AverageTFR objects that ``measure`` can name."""
        return {name: getattr(self, name) for name in self._mne_fields}

    def _get_map(self, measure: str | None = None) -> xr.Dataset:
        """Give the map that ``measure`` names; None is the main one."""
        maps = self._mne_maps()
        has_scores = self._main_field not in maps
        names = (None, "scores", *maps) if has_scores else (None, *maps)
        check_option("measure", measure, names)
        if has_scores and measure in (None, "scores"):
            scores = getattr(self, self._main_field)
            null = getattr(self, "null_scores", None)
            if null is not None and np.shape(null)[1:] != np.shape(scores):
                null = None  # a user has cropped the scores alone
            quantity = replace(
                self._quantity(),
                contrast=self._contrast(),
                label_column=self._label_column(),
            )
            return new_map(scores, self._axes, quantity, null=null)
        return with_quantity(
            map_from_mne(maps[measure or self._main_field]),
            classes=getattr(self, "classes", None),
            contrast=self._contrast(),
            label_column=self._label_column(),
            window=self._quantity().window if has_scores else None,
        )

    def _contrast(self) -> str:
        """Say what was compared."""
        return contrast_text(getattr(self, "classes", None) or [], self.settings)

    def _label_column(self) -> str:
        return label_column(getattr(self, "classes", None) or [], self.settings)

    def _finish(self) -> None:
        super()._finish()
        classes = getattr(self, "classes", None) or [""]
        for inst in (getattr(self, field.name) for field in fields(self)):
            if isinstance(inst, mne.Evoked | mne.time_frequency.AverageTFR):
                note_contrast(inst, self._contrast(), self._label_column(), classes[-1])

    def _map_to_align(self, measure: str | None) -> xr.Dataset:
        """Give a map that is yet to be made comparable with those of other results."""
        return self._get_map(measure)

    @staticmethod
    def _maps_to_subtract(
        results: Mapping[str, MapResult], measure: str | None
    ) -> dict[str, xr.Dataset]:
        """Give comparable maps of results of this kind."""
        return {name: result._get_map(measure) for name, result in results.items()}

    def _map_with_test(self, measure: str | None = None) -> xr.Dataset:
        return self._get_map(measure)

    def _scalp_map(self, measure: str | None = None) -> xr.Dataset:
        return self._map_with_test(measure)

    def _summary(self) -> dict[str, str]:
        data = self._map_with_test()
        label = quantity_of(data).label
        return {f"{label} (peak)" if axes_of(data) else label: peak_text(data)}

    def __sub__(self, other: MapResult) -> Difference:
        if not isinstance(other, MapResult):
            return NotImplemented
        result = Difference(info=self.info, a=other, b=self)
        result.info = quantity_of(result._get_map()).info
        a, b = quantity_of(other._get_map()), quantity_of(self._get_map())
        if not a.null_is_mean and abs((a.null_value or 0) - (b.null_value or 0)) > 0.01:
            warn(
                f"Without any effect, {a.label} is {b.null_value} in one result and "
                f"{a.null_value} in the other, so they differ anyway. Analyse them "
                "alike.",
                ValidityWarning,
            )
        return result

    @fill_doc()
    def plot(
        self, measure: str | None = None, *, axes: Panels = None, show: bool = True
    ) -> Figure:
        """Plot a time course or an image, with significant parts marked.

        Parameters
        ----------
        %(measure axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plot_map(self._map_with_test(measure), axes).finish(show)

    @fill_doc()
    def plot_topomap(
        self,
        times: Times = None,
        *,
        measure: str | None = None,
        fmin: float | None = None,
        fmax: float | None = None,
        ch_type: str | None = None,
        vlim: Limits = (None, None),
        cmap: Colours = None,
        axes: Panels = None,
        show: bool = True,
        **options: Unpack[TopomapOptions],
    ) -> Figure:
        """Plot a map, or a frequency band of it, over the scalp.

        A channel is marked if any of its points in that band and time is significant.

        Parameters
        ----------
        %(times)s
        measure : None | str
            Which map, named as for :func:`group_statistics`. None is the tested map if
            that has channels. For other decoders it is the pattern, and for WI the
            selection rate, which ``"selection_tfr"`` gives for the scales whose centres
            lie in the band.
        %(fmin fmax ch_type vlim cmap axes show options)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        band, style = (fmin, fmax), TopomapStyle(vlim, cmap, options)
        canvas = self._plot_topomaps(measure, times, band, ch_type, axes, style)
        return canvas.finish(show)

    def _plot_topomaps(
        self,
        measure: str | None,
        times: Times,
        band: Range,
        ch_type: str | None,
        axes: Panels,
        style: TopomapStyle,
    ) -> Canvas:
        data = self._scalp_map(measure)
        if self._axes and "channel" not in self._axes:
            # A decoder's patterns say most where it decodes best.
            scores = self._map_with_test()
            if "freq" in scores.dims:
                band = effect_band(scores) if band == UNLIMITED else band
                scores = select(scores, band=band)
            if times is None and "time" in scores.dims:
                times = effect_times(scores)
        return plot_topomaps(data, times, band, ch_type, axes, style)


@storable("Difference")
@result_class
class Difference(MapResult):
    """What ``b - a`` gives for two results of one subject.

    The group functions test it against 0, with any ``measure`` that both results have.
    Channels and classes are matched by name, and regression terms get one coding.

    Attributes
    ----------
    a, b : object
        The two results.
    info : mne.Info
        The channels of a map, or else those of ``b``.
    settings : dict
        Empty, as the two results keep their settings.
    """

    a: MapResult
    b: MapResult

    _columns: ClassVar[tuple[str, ...]] = ("difference",)

    @property
    @derived(MAP)
    def values(self) -> Array:
        """The main measure of ``b`` minus that of ``a``; NaN where one has none."""
        return values_of(self._get_map())

    @property
    def _axes(self) -> Axes:
        return axes_of(self._get_map())

    def _parts(self) -> dict[str, MapResult]:
        """Name the results that are subtracted, also within a side's own difference."""
        parts: dict[str, MapResult] = {}
        for side, result in {"b": self.b, "a": self.a}.items():
            if isinstance(result, Difference):
                parts |= {f"{side}.{k}": part for k, part in result._parts().items()}
            else:
                parts[side] = result
        return parts

    def _get_map(self, measure: str | None = None) -> xr.Dataset:
        parts = self._parts()
        maps = next(iter(parts.values()))._maps_to_subtract(parts, measure)
        return self._subtract(iter(maps.values()))

    def _subtract(self, parts: Iterator[xr.Dataset]) -> xr.Dataset:
        """Take the difference from the maps of its ``_parts``, in their order."""
        maps = {
            side: result._subtract(parts)
            if isinstance(result, Difference)
            else next(parts)
            for side, result in {"b": self.b, "a": self.a}.items()
        }
        map_b, map_a = (without_bias(data) for data in join(maps))
        a, b = quantity_of(map_a), quantity_of(map_b)
        has_equal_trials = (
            a.n_trials and b.n_trials and abs(np.log(b.n_trials / a.n_trials)) < 0.2
        )
        if (a.depends_on_n_trials or b.depends_on_n_trials) and not has_equal_trials:
            warn(
                f"{b.label} can differ through bias alone unless both results have "
                "equally many trials. Equalise them.",
                ValidityWarning,
            )
        quantity = Quantity(
            f"Difference in {b.label}",
            b.info,
            null_value=0.0,
            is_signed=True,
            in_sensor_units=b.in_sensor_units,
            classes=b.classes if b.is_signed else None,
            contrast=_minus(b.contrast, a.contrast),
            label_column=_minus(b.label_column, a.label_column),
            window=b.window,
            bands=b.bands,
            doubts=a.doubts + b.doubts,
            steps=a.steps | b.steps,
            caveat=b.caveat,
            trial_counts=(b.trial_counts or (b.n_trials,))
            + (a.trial_counts or (a.n_trials,)),
        )
        values = np.asarray(values_of(map_b) - values_of(map_a))
        values = without_rounding(values, values_of(map_a))
        return new_map(values, axes_of(map_b), quantity, tested=map_b.get("tested"))

    def _methods_text(self) -> str:
        a, b = self.a.methods_text(), self.b.methods_text()
        text = (
            "The first of two results was subtracted from the second. "
            f"The first: {a} The second: {b}"
        )
        if a == b:
            text = f"{a} One such result was subtracted from another."
        caveat = quantity_of(self._get_map()).caveat
        was_recoded = caveat != quantity_of(self.b._get_map()).caveat
        return f"{text} {caveat}" if was_recoded else text
