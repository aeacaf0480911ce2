"""What every reader gives."""

from dataclasses import dataclass, field

import mne

from ..core.checks import Array
from .events import Events


@dataclass
class Opened:
    """A file's data, perhaps not yet in memory."""

    inst: mne.io.BaseRaw | mne.BaseEpochs
    #: The events by source; empty until annotations and triggers have been read.
    sources: list[Events] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: A Raw's own events, but for trigger lines. The default is its annotations.
    markers: list[Events] = field(default_factory=list)
    #: Which epochs another program marked for rejection, if the format can say so.
    is_marked: Array | None = None
    was_paused: bool = False  #: whether the times in the file run ahead of its samples

    @property
    def is_raw(self) -> bool:
        """Whether the data are continuous, and not epochs."""
        return isinstance(self.inst, mne.io.BaseRaw)
