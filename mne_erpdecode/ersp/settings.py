"""The options that all ERSP functions share, as the user gave them."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from numpy.typing import ArrayLike

from ..core.checks import check_option
from ..core.types import SingleTrials

Interval: TypeAlias = tuple[float | None, float | None]
Mode: TypeAlias = Literal["zscore", "ratio", "db"]
SingleTrial: TypeAlias = Literal["baseline", "full"] | None
BaselineSD: TypeAlias = Literal["pooled", "average"]
Average: TypeAlias = Literal["mean", "median"]
Method: TypeAlias = Literal["stft", "morlet", "multitaper"]
Decim: TypeAlias = int | Literal["auto"]
Edges: TypeAlias = Literal["exclude", "keep"]
Combine: TypeAlias = Literal["mean"] | None
Test: TypeAlias = Literal["paired", "shift", "baseline", "polarity"]


@dataclass(frozen=True)
class Spectrum:
    """How single-trial power is estimated."""

    method: Method = "stft"
    freqs: ArrayLike | None = None
    n_cycles: ArrayLike | None = None
    window: float | None = None
    time_bandwidth: float = 4.0
    decim: Decim = "auto"
    edges: Edges = "exclude"

    def __post_init__(self) -> None:
        check_option("method", self.method, ("stft", "morlet", "multitaper"))
        check_option("edges", self.edges, ("exclude", "keep"))

    @property
    def cycles(self) -> ArrayLike:
        """The cycles per window, unless the window has a fixed length."""
        return 7.0 if self.n_cycles is None else self.n_cycles

    @property
    def shorter_window(self) -> str:
        """What would shorten the longest window, in the words of a message."""
        if self.method == "stft" and self.n_cycles is None:
            return "a shorter window (in s)"
        return "higher freqs or a lower n_cycles"


@dataclass(frozen=True)
class Scope:
    """Which times are reported, and where the baseline lies."""

    tmin: float | None
    tmax: float | None
    baseline: Interval
    baseline_epochs: SingleTrials | None
