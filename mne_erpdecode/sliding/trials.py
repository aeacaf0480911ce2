"""Each trial's out-of-fold decisions, with the events and metadata to make Epochs."""

from dataclasses import dataclass
from typing import ClassVar

import mne
import numpy as np
import pandas as pd

from ..core.checks import Array
from ..core.maps import info_for_times, to_epochs
from ..core.types import SingleTrials
from ..resampling.design import Design
from ..results.codec import storable


@storable("SlidingTrials")
@dataclass(eq=False)
class KeptTrials:
    """The trials that some fold tested."""

    decision: Array
    y: Array  #: class indices, or the target
    epoch_index: Array
    events: Array
    event_id: dict[str, int]
    metadata: pd.DataFrame | None

    _saved: ClassVar[tuple[str, ...]] = (
        "decision",
        "y",
        "epoch_index",
        "events",
        "event_id",
        "metadata",
    )

    @classmethod
    def collect(
        cls, sums: Array, shape: tuple[int, ...], design: Design, epochs: SingleTrials
    ) -> "KeptTrials":
        """Average the decisions that were summed over each trial's test folds."""
        labels = design.test_labels
        held_out = np.concatenate([t for r in design.observed for t in r.held_out])
        tested, counts = np.unique(held_out, return_counts=True)
        decision = sums if len(tested) == len(sums) else sums[tested]
        decision /= np.expand_dims(counts, tuple(range(1, sums.ndim)))
        if labels.period is not None:
            turns = np.angle(decision) / (2 * np.pi) % 1
            decision = turns * labels.period % labels.period
        rows, n_classes = labels.rows[tested], len(labels.classes)
        events, metadata = epochs.events[rows], epochs.metadata
        if n_classes > 2:
            shape = *shape, n_classes
        return cls(
            decision.reshape(len(rows), *shape),
            labels.y[tested],
            rows,
            events,
            {str(k): int(v) for k, v in epochs.event_id.items() if v in events[:, 2]},
            None if metadata is None else metadata.iloc[rows].reset_index(drop=True),
        )

    def confusion(self, n_classes: int) -> Array:
        """Count trials, as (..., true class, predicted class)."""
        predicted = (
            self.decision.argmax(axis=-1) if n_classes > 2 else self.decision > 0
        )
        cells = self.y[:, None] * n_classes + predicted.reshape(len(self.y), -1)
        cells += np.arange(cells.shape[1]) * n_classes**2
        counts = np.bincount(cells.ravel(), minlength=cells.shape[1] * n_classes**2)
        return counts.reshape(*predicted.shape[1:], n_classes, n_classes)

    def as_epochs(
        self,
        data: Array,
        names: list[str],
        sfreq: float,
        times: Array,
        freqs: Array | None,
    ) -> SingleTrials:
        """Wrap (trials, names, [freqs,] times) values that have no physical unit."""
        info = info_for_times(mne.create_info(names, sfreq, "misc"), times)
        trial_info = {"events": self.events.copy(), "event_id": dict(self.event_id)}
        if freqs is not None:
            return mne.time_frequency.EpochsTFRArray(
                info, data.copy(), times, freqs, metadata=self.metadata, **trial_info
            )
        return to_epochs(
            data.copy(), info, times[0], metadata=self.metadata, **trial_info
        )
