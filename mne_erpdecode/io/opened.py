"""What every reader gives."""

from dataclasses import dataclass, field

import mne

from .events import Events


@dataclass
class Opened:
    """A file's data, perhaps not yet in memory."""

    inst: mne.io.BaseRaw | mne.BaseEpochs
    #: The events by source; empty until annotations and triggers have been read.
    sources: list[Events] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def is_raw(self) -> bool:
        """Whether the data are continuous, and not epochs."""
        return isinstance(self.inst, mne.io.BaseRaw)
