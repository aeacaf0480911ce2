"""Sliding windows, and the features of each."""

from dataclasses import dataclass

import numpy as np

from ..core.checks import Array, check_option, check_positive
from ..core.trials import Trials, channel_types

MODES = ("spatial", "temporal", "spatiotemporal")


@dataclass
class Windows:
    """The separate decoding problems of an analysis.

    There is one per window, frequency (for time-frequency data) and channel (in
    temporal mode). They are numbered in the order of ``shape``.
    """

    mode: str
    length: int  #: in samples, like the stride
    stride: int
    period: float  #: seconds per sample
    starts: Array
    times: Array  #: the windows' centres
    shape: tuple[int, ...]
    n_features: int
    types: Array  #: each channel's type, as a number

    @classmethod
    def over(
        cls, trials: Trials, mode: str, window: float | None, step: float | None
    ) -> "Windows":
        """Lay windows, given in seconds, over trials."""
        check_option("mode", mode, MODES)
        times, n_channels = trials.times, trials.data.shape[1]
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
        shape = (*trials.data.shape[1 if mode == "temporal" else 2 : -1], len(starts))
        size = {"spatial": n_channels, "temporal": length}.get(
            mode, n_channels * length
        )
        centres = (times[starts] + times[starts + length - 1]) / 2
        types = np.unique(channel_types(trials.info), return_inverse=True)[1]
        return cls(mode, length, stride, period, starts, centres, shape, size, types)

    def __len__(self) -> int:
        return int(np.prod(self.shape))

    def features(self, data: Array, problems: slice) -> Array:
        """Give (problems, trials, features); features go channel by channel."""
        numbers = range(len(self))[problems]
        result = np.empty((len(numbers), len(data), self.n_features))
        for out, number in zip(result, numbers):
            *where, window = np.unravel_index(number, self.shape)
            span = slice(self.starts[window], self.starts[window] + self.length)
            samples = data[(..., *where, span)]  # type: ignore[arg-type]
            if self.mode == "temporal":
                out[:] = samples
            elif self.mode == "spatial":
                np.mean(samples, axis=2, out=out)
            else:
                out[:] = samples.reshape(len(data), -1)
        return result

    @property
    def feature_types(self) -> Array:
        """The channel type of each feature, as far as features differ in it."""
        if self.mode == "temporal":
            return np.zeros(self.n_features, dtype=int)
        return self.types.repeat(self.n_features // len(self.types))
