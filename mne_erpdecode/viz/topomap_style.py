"""The options of MNE's topomaps, as ours take them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, TypedDict

import numpy as np
from matplotlib.colors import Colormap, Normalize

from ..core.checks import Array
from .style import Scale

Limit: TypeAlias = float | Callable[[Array], float] | None
Limits: TypeAlias = Sequence[Limit] | Literal["joint"]
Colours: TypeAlias = str | Colormap | tuple[str | Colormap | None, bool] | None


class TopomapOptions(TypedDict, total=False):
    """The further options of ``mne.Evoked.plot_topomap`` that apply."""

    average: float | Sequence[float | None] | None
    border: float | str
    cbar_fmt: str | None
    cnorm: Normalize | None
    colorbar: bool
    contours: int | Sequence[float]
    extrapolate: str
    image_interp: str
    mask_params: Mapping[str, object] | None
    ncols: int | Literal["auto"]
    nrows: int | Literal["auto"]
    outlines: str | Mapping[str, object] | None
    res: int
    sensors: bool | str
    show_names: bool | Callable[[str], str]
    size: float
    sphere: object


@dataclass(frozen=True)
class TopomapStyle:
    """What a user asked of a topomap."""

    vlim: Limits = (None, None)
    cmap: Colours = None
    options: TopomapOptions = field(default_factory=TopomapOptions)

    def __post_init__(self) -> None:
        known = list(TopomapOptions.__annotations__)
        if unknown := [name for name in self.options if name not in known]:
            raise TypeError(
                f"plot_topomap has no option {unknown[0]!r}. Of MNE's, it takes vlim, "
                f"cmap, {', '.join(known)}. For the others, plot an Evoked with MNE."
            )
        is_joint = isinstance(self.vlim, str) and self.vlim == "joint"
        if not is_joint and np.shape(np.array(self.vlim, dtype=object)) != (2,):
            raise ValueError(f"vlim must be a (low, high) pair, got {self.vlim!r}.")

    def scale(self, default: Scale, values: Array) -> Scale:
        """Replace the parts of a colour scale that were asked for."""
        asked = (None, None) if isinstance(self.vlim, str) else self.vlim
        if (norm := self.options.get("cnorm")) is not None:
            asked = norm.vmin, norm.vmax
        limits = [default["vmin"], default["vmax"]]
        for i, limit in enumerate(asked):
            if limit is not None:
                known = values[np.isfinite(values)]
                limits[i] = float(limit(known) if callable(limit) else limit)
        if limits[0] >= limits[1]:
            raise ValueError(
                f"vlim gives a colour scale from {limits[0]:.3g} to {limits[1]:.3g}. "
                "Give both limits, the lower first, in the unit of the colour bar."
            )
        # MNE also takes a pair, and "interactive", for a bar that can be dragged.
        cmap = self.cmap[0] if isinstance(self.cmap, tuple) else self.cmap
        if cmap is None or cmap == "interactive":
            cmap = default["cmap"]
        return {"cmap": cmap, "vmin": limits[0], "vmax": limits[1]}

    def grid(self, n_maps: int) -> tuple[int, int]:
        """Give the rows and columns that hold the maps of one channel type."""
        rows, columns = (self.options.get(name, "auto") for name in ("nrows", "ncols"))
        if not isinstance(columns, int):
            columns = -(-n_maps // rows) if isinstance(rows, int) else 6
        return -(-n_maps // columns), min(n_maps, columns)


PLAIN = TopomapStyle()
