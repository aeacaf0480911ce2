"""Scalp maps with the right units."""

import textwrap
from collections.abc import Sequence
from functools import partial

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from scipy.sparse.csgraph import connected_components
from scipy.spatial import QhullError
from scipy.spatial.distance import cdist

from ..core.checks import Array, check_option, warn
from ..core.trials import channel_types, is_placed, sensor_positions, time_slice
from ..core.types import Instants
from ..core.units import has_si_unit
from .canvas import Canvas, Panels
from .style import Scale, colour_scale
from .topomap_style import PLAIN, TopomapStyle

_UNITS = {"mag": ("fT", 1e15), "grad": ("fT/cm", 1e13), "csd": ("mV/m²", 1e3)}
_UNITS |= dict.fromkeys(["eeg", "seeg", "ecog", "dbs"], ("µV", 1e6))
_TYPE_NAMES = {
    "mag": "Magnetometers",
    "grad": "Gradiometers",
    "ecog": "ECoG",
    "seeg": "sEEG",
}
#: No scalp is painted further than this from a sensor, in metres of the drawing.
_MAX_DISTANCE = 0.04
_HEAD_RADIUS = 0.095  # in metres
#: The options that go to mne.viz.plot_topomap as they are.
_PASSED_ON = {
    "border",
    "cnorm",
    "extrapolate",
    "image_interp",
    "outlines",
    "res",
    "sphere",
}


def sensor_unit(ch_type: str) -> tuple[str, float]:
    """Give a channel type's customary unit, and the factor from SI to it."""
    return _UNITS.get(ch_type, ("a.u.", 1.0))


def of_type(info: mne.Info, ch_type: str | None) -> tuple[str, Array]:
    """Give a channel type, by default the first, and its channels' indices."""
    types = channel_types(info)
    ch_type = str(types[0]) if ch_type is None else ch_type
    check_option("ch_type", ch_type, dict.fromkeys(types.tolist()))
    return ch_type, np.flatnonzero(types == ch_type)


def type_name(ch_type: str) -> str:
    """Name a channel type in a figure."""
    return _TYPE_NAMES.get(ch_type, ch_type.upper())


def types_in(info: mne.Info) -> list[str]:
    """List the channel types, in the order of their first channels."""
    return list(dict.fromkeys(info.get_channel_types()))


def _drawable_types(info: mne.Info, ch_type: str | None) -> list[str]:
    drawable = []
    for kind in types_in(info) if ch_type is None else [ch_type]:
        positions = sensor_positions(info)[of_type(info, kind)[1]]
        is_on_scalp = kind not in ("eog", "ecg", "emg", "misc", "stim")
        if is_on_scalp and len(np.unique(positions[is_placed(positions)], axis=0)) >= 3:
            drawable.append(kind)
    return drawable


def has_montage(info: mne.Info, ch_type: str | None = None) -> bool:
    """Tell whether there are enough sensor positions for a scalp map."""
    return bool(_drawable_types(info, ch_type))


def heads(info: mne.Info, ch_type: str | None) -> list["Head"]:
    """Give the sensors of that type, or of each that can be drawn."""
    kinds = _drawable_types(info, ch_type)
    if not kinds:
        raise ValueError(
            "A topomap needs a montage with a position for each of at least 3 "
            "channels. Call epochs.set_montage(...) before the analysis, and keep at "
            "least 3 scalp channels, without averaging over them."
        )
    is_lost = ~is_placed(sensor_positions(info)) & np.isin(channel_types(info), kinds)
    if is_lost.any():
        warn(
            f"The channels {np.array(info['ch_names'])[is_lost].tolist()} have no "
            "position, so the topomap leaves them out. Call set_montage with all "
            "positions before the analysis."
        )
    return [Head(info, kind) for kind in kinds]


class Head:
    """The sensors of one channel type, ready to draw maps on."""

    def __init__(self, info: mne.Info, ch_type: str) -> None:
        self.ch_type, self.channels = of_type(info, ch_type)
        self.channels = self.channels[is_placed(sensor_positions(info)[self.channels])]
        #: The type's name in a figure; empty if there is only EEG.
        self.name = "" if types_in(info) == ["eeg"] else type_name(ch_type)
        # Planar gradiometers come in pairs, and OPMs with two or three axes.
        positions = sensor_positions(info)[self.channels]
        near = cdist(positions, positions) < (3e-3 if self.ch_type == "mag" else 1e-5)
        site = connected_components(near, directed=False)[1]
        first = np.unique(site, return_index=True)[1]
        self._sites = [self.channels[site == i] for i in range(len(first))]
        #: Whether a position's sensors measure the components of a vector.
        self.vectors = self.ch_type == "grad" or (
            self.ch_type == "mag" and len(first) < len(site)
        )
        self._info = mne.pick_info(info, self.channels[first], verbose=False)
        radius = np.median(np.linalg.norm(positions, axis=1))
        #: None leaves the outline to MNE; positions in other units get a head's.
        self._sphere = None if 0.01 < radius < 0.5 else _HEAD_RADIUS
        if self._sphere:
            for channel in self._info["chs"]:
                channel["loc"][:3] *= _HEAD_RADIUS / radius
        if self.ch_type == "grad":
            for channel in self._info["chs"]:
                channel["unit"] = mne.io.constants.FIFF.FIFF_UNIT_T

    def values(self, data: Array, field: bool = False, centre: float = 0.0) -> Array:
        """Reduce (channels, maps) to one value per sensor position.

        Opposite values must not cancel. The components of a ``field`` give their root
        mean square, and otherwise the value furthest from ``centre`` stands for all.
        """
        sites = [np.asarray(data[channels], dtype=float) for channels in self._sites]
        if field and self.vectors:
            return np.sqrt([(site**2).mean(axis=0) for site in sites])
        extremes = []
        for site in sites:
            furthest = np.abs(site - centre).argmax(axis=0, keepdims=True)
            extremes.append(np.take_along_axis(site, furthest, 0))
        return np.concatenate(extremes)

    def draw(
        self,
        axes: Axes,
        values: Array,
        scale: Scale,
        mask: Array | None = None,
        style: TopomapStyle = PLAIN,
    ) -> AxesImage:
        """Draw one map, only near sensors and only within the range of their values."""
        known, options = np.isfinite(values), style.options
        image, sensors = self._paint(axes, values, scale, style)
        if mask is not None:
            size = min(5.0, 28 / len(self._sites) ** 0.5)  # leaves the map visible
            (marks,) = axes.plot(
                *sensors[mask].T, "o", mfc="w", mec="k", ms=size, zorder=5
            )
            marks.set(**options.get("mask_params") or {})
        pixels: Array = np.ma.array(image.get_array()).filled(np.nan)
        left, right, bottom, top = image.get_extent()
        x = np.linspace(left, right, len(pixels))
        y = np.linspace(bottom, top, len(pixels))
        if known.any():
            pixels = pixels.clip(values[known].min(), values[known].max())
        if options.get("extrapolate", "auto") == "auto":
            spacing = np.sort(cdist(sensors, sensors))[:, min(4, len(sensors) - 1)]
            distance = cdist(
                np.dstack(np.meshgrid(x, y)).reshape(-1, 2), sensors[known]
            )
            near = (distance <= spacing[known].clip(max=_MAX_DISTANCE)).any(axis=1)
            pixels = np.where(near.reshape(pixels.shape), pixels, np.nan)
        image.set_data(pixels)
        levels = options.get("contours", 0)
        if (np.ndim(levels) or levels) and known.any() and np.ptp(values[known]):
            lines = axes.contour(x, y, pixels, levels, colors="k", linewidths=0.5)
            lines.set_clip_path(image.get_clip_path())
        return image

    def _paint(
        self, axes: Axes, values: Array, scale: Scale, style: TopomapStyle
    ) -> tuple[AxesImage, Array]:
        """Have MNE draw the head, and give its image and the sensors' places on it."""
        known, options = np.isfinite(values), style.options
        passed: dict[str, object] = {
            "sphere": self._sphere,
            "image_interp": "cubic",
            "res": 96,
        }
        passed |= {name: value for name, value in options.items() if name in _PASSED_ON}
        if options.get("cnorm") is None:
            passed["vlim"] = scale["vmin"], scale["vmax"]
        if rename := options.get("show_names"):
            passed["names"] = list(
                map(rename if callable(rename) else str, self._info["ch_names"])
            )
        paint = partial(
            mne.viz.plot_topomap,
            np.where(known, values, values[known].mean() if known.any() else 0),
            self._info,
            axes=axes,
            cmap=scale["cmap"],
            contours=0,
            show=False,
            **passed,
        )
        try:
            image = paint()[0]
        except QhullError:
            # MNE cannot triangulate sensors that lie exactly on a line or a circle,
            # such as the midline. Moving each by about 0.1 mm does not show.
            rng = np.random.default_rng(0)
            for channel in self._info["chs"]:
                channel["loc"][:3] += rng.normal(0, 1e-4, 3)
            image = paint()[0]
        dots, marker = axes.collections[-1], options.get("sensors", True)
        sensors = np.asarray(dots.get_offsets())
        dots.set_visible(marker is True)
        if isinstance(marker, str):
            axes.plot(*sensors.T, marker)
        return image, sensors


def plot_maps(
    info: mne.Info,
    maps: Array,
    titles: list[str],
    *,
    label: str,
    centre: float | None = 0.0,
    field: bool = False,
    unit: bool | None = None,
    mask: Array | None = None,
    ch_type: str | None = None,
    axes: Panels = None,
    style: TopomapStyle = PLAIN,
) -> Canvas:
    """Draw the columns of ``maps``, with one colour scale for each channel type.

    ``field`` says that the maps are potentials or magnetic fields, which have a
    direction, and ``unit`` that they are in the sensors' physical unit, as a field is
    by default. Other maps share one scale across types.
    """
    unit = field if unit is None else unit
    all_heads, n = heads(info, ch_type), len(titles)
    (n_rows, n_columns), size = style.grid(n), style.options.get("size", 1)
    starts = n_rows * n_columns * np.arange(len(all_heads))
    canvas = Canvas(
        axes,
        (1.7 * size * n_columns + 1.5, 1.9 * size * n_rows * len(all_heads) + 0.5),
        (n_rows * len(all_heads), n_columns),
        [divmod(int(start) + i, n_columns) for start in starts for i in range(n)],
    )
    drawn = np.concatenate([head.channels for head in all_heads])
    shares_scale = not (field or unit or has_si_unit(maps[drawn]))
    for k, head in enumerate(all_heads):
        values, text, middle = head.values(maps, field, centre or 0.0), label, centre
        if field and head.vectors:
            text, middle = f"{label}, RMS", None
        if unit:
            name, factor = sensor_unit(head.ch_type)
            values, text = values * factor, f"{text} ({name})"
        scale = colour_scale(maps[drawn] if shares_scale else values, middle)
        scale = style.scale(scale, values)
        marked = None if mask is None else head.values(mask) > 0
        panels = canvas.panels[k * n : (k + 1) * n]
        for i, panel in enumerate(panels):
            mark = None if marked is None else marked[:, i]
            image = head.draw(panel, values[:, i], scale, mark, style)
            panel.set_title(titles[i], fontsize="medium")
        panels[0].set_ylabel(head.name)
        text = textwrap.fill(text, 24 * n_rows, break_long_words=False)
        if style.options.get("colorbar", True):
            canvas.colorbar(image, text, panels, 0.8, style.options.get("cbar_fmt"))
    return canvas


def strongest_times(
    times: Array, strength: Array, is_significant: Array, n: int = 5
) -> Array:
    """Give ``n`` of the significant times: the strongest that are well apart.

    If too few are significant, the strongest other times are added.
    """
    n = min(n, len(times))
    candidates = np.flatnonzero(is_significant | (is_significant.sum() < n))
    ranks = np.lexsort((strength, is_significant)).argsort()[candidates]
    reach, chosen = (len(candidates) // n - 1) // 2, []  # which leaves room for all n
    for _ in range(n):
        chosen.append(best := ranks.argmax())
        ranks[max(best - reach, 0) : best + reach + 1] = -1
    return times[np.sort(candidates[chosen])]


def time_windows(
    available: Array,
    times: Instants,
    average: float | Sequence[float | None] | None = None,
) -> list[slice]:
    """Resolve the times of topomaps: instants, or (start, stop) pairs.

    ``average`` widens each instant to so many seconds.
    """
    asked = times if np.iterable(times) else [times]
    spans = [np.broadcast_to(time, 2) for time in asked]
    widths = np.nan_to_num(np.array(average, dtype=float).ravel())
    if len(widths) not in (1, len(spans)):
        raise ValueError("average must be one number of seconds, or one for each time.")
    for i, ((start, stop), width) in enumerate(
        zip(spans, np.resize(widths, len(spans)))
    ):
        if available[0] <= start == stop <= available[-1]:
            spans[i] = np.clip(
                [start - width / 2, stop + width / 2], *available[[0, -1]]
            )
    return [time_slice(available, start, stop, "times") for start, stop in spans]


def window_title(times: Array, window: slice) -> str:
    """Name an instant or a stretch of time."""
    start, stop = times[window][[0, -1]].round(3) + 0.0
    return f"{start:.3f} s" if start == stop else f"{start:.2f} to {stop:.2f} s"
