"""The conditions' average responses, of one recording or of several."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..core.checks import Array
from ..io.recording import Recording
from ..viz.topomap import of_type

#: With more conditions than this, their averages tell nothing at a glance.
_MOST_CONDITIONS = 8


@dataclass
class Averages:
    """Averages on the channels of one type."""

    conditions: list[str]
    channels: list[str]
    ch_type: str
    times: list[float]
    data: Array  #: (conditions, channels, times)

    @classmethod
    def of(cls, recording: Recording) -> Self:
        """Average a recording's trials on its first type of channel."""
        epochs = recording.epochs
        trials = {
            name: recording.classes == name for name in recording.n_before_dropping
        }
        if len(trials) > _MOST_CONDITIONS:
            trials = {"all trials": np.ones(len(epochs), dtype=bool)}
        ch_type, rows = of_type(epochs.info, None)
        data = epochs.get_data(copy=False)
        means = [data.mean(0, where=mask[:, None, None]) for mask in trials.values()]
        channels = [epochs.ch_names[row] for row in rows]
        values = np.array(means, dtype="<f4")[:, rows]
        return cls(list(trials), channels, ch_type, epochs.times.tolist(), values)

    def to_json(self) -> dict[str, object]:
        """Give plain values, with the numbers packed."""
        return vars(self) | {"data": base64.b64encode(self.data.tobytes()).decode()}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        """Undo :meth:`to_json`."""
        shape = [len(fields[axis]) for axis in ("conditions", "channels", "times")]
        data = np.frombuffer(base64.b64decode(fields["data"]), "<f4").reshape(shape)
        return replace(cls(**fields), data=data)


def _matches(average: Averages, first: Averages) -> bool:
    """Tell whether both share their conditions and times, and most channels."""
    return (
        average.conditions == first.conditions
        and len(average.times) == len(first.times)
        and np.allclose(average.times, first.times, atol=1e-4)
        and 2 * len(set(average.channels) & set(first.channels)) > len(first.channels)
    )


def grand_average(averages: Sequence[Averages]) -> tuple[Averages, int]:
    """Average the recordings that match the first on shared channels; count them."""
    first = averages[0]
    matching = [average for average in averages if _matches(average, first)]
    shared = set.intersection(*(set(average.channels) for average in matching))
    names = [name for name in first.channels if name in shared]
    if not names:
        return first, 1
    data = [
        average.data[:, [average.channels.index(name) for name in names]]
        for average in matching
    ]
    return replace(first, channels=names, data=np.mean(data, axis=0)), len(matching)
