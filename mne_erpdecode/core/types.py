"""The types of the arguments that several public objects share."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Literal, Protocol, Self, TypeAlias, runtime_checkable

import mne
import pandas as pd
from numpy.typing import ArrayLike

from .checks import Array


class Estimator(Protocol):
    """Anything that scikit-learn can clone and fit."""

    def fit(self, X: Array, y: Array) -> Self:
        """Fit to labelled trials."""

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """Give the parameters by name."""


@runtime_checkable
class Splitter(Protocol):
    """A cross-validator of scikit-learn."""

    def split(
        self, X: Array, y: Array, groups: Array | None
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the training and the test trials of each fold."""


#: The name of a class.
Label: TypeAlias = str | int | float
#: A metadata column's name, or one value per epoch.
PerEpoch: TypeAlias = str | Sequence[Label | None] | Array | pd.Series | None
Selector: TypeAlias = Label | Sequence[Label]
Conditions: TypeAlias = Sequence[Selector] | Mapping[Label, Selector] | None
Picks: TypeAlias = str | slice | Sequence[str] | Sequence[int] | Array | None
CV: TypeAlias = int | str | Splitter | Iterable[tuple[ArrayLike, ArrayLike]]
ExchangeName: TypeAlias = Literal["free", "shift"]
Scoring: TypeAlias = str | Callable[..., float]
Verbose: TypeAlias = bool | str | int | None
#: Instants or (start, stop) pairs, in seconds.
Instants: TypeAlias = float | Sequence[float | tuple[float, float]] | Array
Times: TypeAlias = Instants | None
SingleTrials: TypeAlias = mne.BaseEpochs | mne.time_frequency.EpochsTFR
Map: TypeAlias = mne.Evoked | mne.time_frequency.AverageTFR
#: The (low, high) limits of frequency bands in Hz, by name.
Bands: TypeAlias = Mapping[str, Sequence[float]]
#: What an estimator takes: Epochs, a list of them, or (epochs, channels, times).
TrialData: TypeAlias = mne.BaseEpochs | Sequence[mne.BaseEpochs] | ArrayLike
#: Metadata columns, or a table or array with one row per epoch.
Confounds: TypeAlias = PerEpoch | pd.DataFrame | Mapping[str, ArrayLike]
