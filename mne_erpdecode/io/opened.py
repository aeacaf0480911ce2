"""What every reader gives."""

from dataclasses import dataclass, field

import mne

from .events import Events


@dataclass
class Opened:
    """A file's data, perhaps not yet in memory."""

    inst: mne.io.BaseRaw | mne.BaseEpochs
    #: The events, unless they are still to be found in annotations and triggers.
    sources: list[Events] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
