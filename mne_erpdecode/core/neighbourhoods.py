"""The parts of a trial that an estimator is run over: windows, sensors, frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from .checks import Array, check_option, check_positive
from .parallel import chunks
from .trials import Trials, channel_types

Mode = Literal[
    "spatial", "temporal", "spatiotemporal", "searchlight", "searchlight_samples"
]
#: The modes whose features are samples, not means over the window.
SAMPLED = ("temporal", "spatiotemporal", "searchlight_samples")
#: For modes that keep the samples of a window apart, those that take their mean.
MEAN_MODES = {"spatiotemporal": "spatial", "searchlight_samples": "searchlight"}
SEARCHLIGHTS = ("searchlight", "searchlight_samples")


@dataclass
class Windows:
    """Time windows of equal length."""

    length: int  #: in samples, like the stride
    stride: int
    period: float  #: seconds per sample
    starts: Array
    times: Array  #: the windows' centres

    @classmethod
    def over(
        cls, trials: Trials, window: float | None, step: float | None
    ) -> "Windows":
        """Lay windows, given in seconds, over trials. None is one sample."""
        times = trials.times
        period = times[1] - times[0] if len(times) > 1 else 1 / trials.info["sfreq"]
        sizes = []
        for name, seconds in (("window", window), ("step", step)):
            seconds = period if seconds is None else check_positive(name, seconds)
            sizes.append(max(round(seconds / period), 1))
            if sizes[-1] > len(times):
                raise ValueError(
                    f"{name}={seconds:g} is longer than the {len(times) * period:g} s "
                    "being analysed. Give it in seconds, not ms or samples."
                )
        length, stride = sizes
        starts = np.arange(0, len(times) - length + 1, stride)
        centres = (times[starts] + times[starts + length - 1]) / 2
        return cls(length, stride, period, starts, centres)

    def span(self, index: int) -> slice:
        """Give the samples of a window."""
        return slice(self.starts[index], self.starts[index] + self.length)


@dataclass
class Piece:
    """Some neighbourhoods of one size, to be worked on together."""

    sheets: slice
    members: Array | None  #: (subsets, features) columns of each sheet, or all as one
    numbers: Array  #: the neighbourhoods, sheet by sheet, as positions in ``shape``


class WholeEpoch:
    """The one neighbourhood that holds every channel and time."""

    #: The trials are used in place, so no features take up memory.
    n_features = 0

    def __len__(self) -> int:
        return 1

    def pieces(self, n_values: float, max_size: float) -> list[Piece]:
        """Give the only piece."""
        return [Piece(slice(None), None, np.arange(1))]

    def features(self, data: Array, sheets: slice) -> Array:
        """Give (1, trials, channels, times)."""
        return data[None]


@dataclass
class Neighbourhoods:
    """The separate decoding problems of an analysis, numbered as in ``shape``.

    A sheet is a (trials, columns) table of one window and frequency, and in temporal
    mode of one channel. A neighbourhood is a whole sheet or a subset of its columns.
    """

    mode: Mode
    windows: Windows
    sheets: tuple[int, ...]  #: the shape of the grid of sheets
    types: Array  #: each channel's type, as a number
    subsets: Sequence[Array] | None  #: each channel's columns, itself first
    #: (regions, components, channels); each region's components then make a sheet.
    filters: Array | None = None

    @classmethod
    def over(
        cls,
        trials: Trials,
        mode: Mode,
        windows: Windows,
        subsets: Sequence[Array] | None = None,
        filters: Array | None = None,
    ) -> "Neighbourhoods":
        """Lay the neighbourhoods over trials."""
        check_option("mode", mode, get_args(Mode))
        outer = trials.data.shape[1 if mode == "temporal" else 2 : -1]
        types = np.unique(channel_types(trials.info), return_inverse=True)[1]
        if filters is not None:
            outer, types = filters.shape[:1], np.zeros(filters.shape[1], dtype=int)
        if subsets is not None and mode in SAMPLED:
            samples = np.arange(windows.length)
            subsets = [
                (subset[:, None] * len(samples) + samples).ravel() for subset in subsets
            ]
        return cls(
            mode, windows, (*outer, len(windows.starts)), types, subsets, filters
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a map: channels, frequencies and times, where present."""
        return self.sheets if self.subsets is None else (len(self.types), *self.sheets)

    def __len__(self) -> int:
        return int(np.prod(self.shape))

    @property
    def column_types(self) -> Array:
        """The channel type of each column, as far as columns differ in it."""
        if self.mode == "temporal":
            return np.zeros(self.windows.length, dtype=int)
        return self.types.repeat(self.windows.length if self.mode in SAMPLED else 1)

    @property
    def n_features(self) -> int:
        """The features of the largest neighbourhood."""
        return max(map(len, self.subsets or [self.column_types]))

    def pieces(self, n_values: float, max_size: float) -> list[Piece]:
        """Cut into pieces of about ``n_values`` columns and ``max_size`` problems."""
        numbers = np.arange(len(self)).reshape(-1, int(np.prod(self.sheets)))
        n_sheets, per_piece = numbers.shape[1], n_values / len(self.column_types)
        if self.subsets is None:
            slices = chunks(n_sheets, min(per_piece, max_size))
            return [Piece(sheets, None, numbers[0, sheets]) for sheets in slices]
        pieces, sizes = [], np.array([len(subset) for subset in self.subsets])
        for size in np.unique(sizes):
            centres = np.flatnonzero(sizes == size)
            members = np.array([self.subsets[i] for i in centres.tolist()])
            pieces += [
                Piece(sheets, members, numbers[centres, sheets].T.ravel())
                for sheets in chunks(n_sheets, min(per_piece, max_size / len(centres)))
            ]
        return pieces

    def features(self, data: Array, sheets: slice) -> Array:
        """Give (sheets, trials, columns); columns go channel by channel."""
        numbers = range(int(np.prod(self.sheets)))[sheets]
        result = np.empty((len(numbers), len(data), len(self.column_types)))
        source, region = data, None
        for out, number in zip(result, numbers):
            *where, window = np.unravel_index(number, self.sheets)
            if self.filters is not None and region != where[0]:
                region, source = where[0], self.filters[where[0]] @ data
            where = where if self.filters is None else []
            samples = source[(..., *where, self.windows.span(int(window)))]  # type: ignore[arg-type]
            if self.mode in SAMPLED:
                out[:] = samples.reshape(len(data), -1)
            else:
                np.einsum("nct->nc", samples, out=out)
                out /= self.windows.length
        return result


def neighbourhood_features(X: Array, members: Array | None) -> Array:
    """Spread (sheets, rows, columns) into (neighbourhoods, rows, features)."""
    if members is None:
        return X
    return X.mT[:, members].reshape(-1, members.shape[1], X.shape[1]).mT
