"""The events of a recording, from each place that may hold them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import mne
import numpy as np
import pandas as pd

from ..core import joining
from ..core.advice import setting
from ..core.checks import Array
from ..core.file_names import composed
from ..core.joining import in_order
from .triggers import find_triggers, whole_codes

#: MNE treats an annotation whose name starts like this as bad data, not as an event.
BAD_OR_EDGE = re.compile("(?i)bad|edge")
#: These names certainly mark bad data, whereas "bad" or "badge" may be conditions.
SURELY_BAD_OR_EDGE = re.compile("BAD|EDGE|(?i:bad[_ ])")
#: Markers that recorders and editors add by themselves.
AUTOMATIC_MARKER = re.compile(
    "(?i)(boundary|new segment|sync(status)?|n/a|none|unknown)(?![a-z])"
)


@dataclass
class Events:
    """A recording's events as one source gives them; for epochs, one per epoch."""

    samples: Array
    names: Array
    metadata: pd.DataFrame
    #: Which events mark bad data. They are trials only if a condition names them.
    is_bad: Array
    #: Where in the recording they are, for a message: "the channel STI101", say.
    origin: str = "the file's own events"
    kind: Literal["annotations", "channel", "stream", "state"] | None = None
    line: str | None = None  #: the name by which ``stim_channel`` chooses them
    #: Whether the user is shown these names. Not so for a second naming of events.
    is_listed: bool = True
    notes: list[str] = field(default_factory=list)  #: logged if these events are used
    caveat: str | None = None  #: a warning, issued if these events are used

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, rows: Array) -> "Events":
        metadata = self.metadata.iloc[rows].reset_index(drop=True)
        return replace(
            self,
            samples=self.samples[rows],
            names=self.names[rows],
            metadata=metadata,
            is_bad=self.is_bad[rows],
        )


def make_events(
    samples: Array, names: Iterable[object], metadata: pd.DataFrame | None = None
) -> Events:
    """Gather events, whose names may be numbers."""
    if metadata is None:
        metadata = pd.DataFrame(index=range(len(samples)))
    metadata = metadata.rename(columns=composed_cell)
    spelt = np.array([as_text(name) for name in names], dtype=object)
    metadata, is_bad = metadata.reset_index(drop=True), np.zeros(len(spelt), dtype=bool)
    return Events(np.asarray(samples, int), spelt, metadata, is_bad)


def matching(pattern: re.Pattern[str], names: Iterable[str]) -> Array:
    """Tell which names start with the pattern."""
    return np.array([bool(pattern.match(name)) for name in names], dtype=bool)


def composed_cell(value: object) -> object:
    """Compose the accents of text, and leave any other value as it is."""
    return composed(value) if isinstance(value, str) else value


def as_text(value: object) -> str:
    """Give a code or a label as text, with whole numbers free of decimals."""
    if isinstance(value, float | np.floating) and value % 1 == 0:
        value = int(value)
    return str(value)


def count_events(sources: Iterable[Events]) -> Counter[str]:
    """Count the listed events of one file; a name in two sources counts once."""
    counts: Counter[str] = Counter()
    for source in sources:
        if source.is_listed:
            doubtful = matching(BAD_OR_EDGE, source.names) & ~matching(
                SURELY_BAD_OR_EDGE, source.names
            )
            names = source.names[~source.is_bad | doubtful]
            counts = Counter(dict(Counter(names)) | dict(counts))
    return counts


def listing(counts: Counter[str]) -> str:
    """Name events with their counts."""
    counted = [f"{name!r} ({counts[name]})" for name in in_order(counts)]
    return joining.listing(counted, 100) or "no events"


def event_array(samples: Array) -> Array:
    """Make MNE's array of events at these samples, all with the code 1."""
    return np.c_[samples, 0 * samples, 0 * samples + 1]


def of_epochs(epochs: mne.BaseEpochs) -> Events:
    """Give the events that epochs are locked to."""
    names = {code: str(name) for name, code in epochs.event_id.items()}
    samples, _, codes = epochs.events.T
    return make_events(samples, [names.get(c, c) for c in codes], epochs.metadata)


def of_annotations(raw: mne.io.BaseRaw) -> list[Events]:
    """Give the annotations as a list of one source of events, or of none."""
    if not (names := [str(name) for name in raw.annotations.description]):
        return []
    wanted = dict.fromkeys(names, 1)
    samples = mne.events_from_annotations(raw, wanted, regexp=None)[0][:, 0]
    extras = pd.DataFrame([dict(extra) for extra in raw.annotations.extras])
    return [as_annotations(make_events(samples, names, extras))]


def as_annotations(events: Events) -> Events:
    """Make events stand for a recording's annotations, of which some mark bad data."""
    return replace(
        events,
        is_bad=matching(BAD_OR_EDGE, events.names),
        origin="the annotations",
        kind="annotations",
        line="annotations",
    )


def _read_channel(raw: mne.io.BaseRaw, path: Path, name: str) -> tuple[Array, float]:
    """Give a trigger channel's samples and their rate."""
    if path.suffix.lower() == ".edf":
        # Read alone, it is neither resampled to the others' rate nor cut to integers.
        with mne.use_log_level("error"):
            alone = mne.io.read_raw_edf(
                path,
                include=[name],
                stim_channel=None,
                preload=True,
                encoding="latin1",
            )
        if alone.ch_names == [name]:
            raw = alone
    return raw.get_data([raw.ch_names.index(name)])[0], raw.info["sfreq"]


def of_trigger_lines(
    raw: mne.io.BaseRaw, path: Path, names: Sequence[str], *, required: bool
) -> list[Events]:
    """Give the events of trigger channels, which must not have been filtered."""
    sources = []
    for name in names:
        signal, sfreq = _read_channel(raw, path, name)
        if (codes := whole_codes(signal)) is None:
            if required:
                raise ValueError(
                    f"The channel {name!r} holds no whole-number codes. Name the "
                    f"trigger line with {setting('stim_channel')}, in a file that is "
                    "not filtered."
                )
            continue
        if path.suffix.lower() == ".bdf":
            codes &= 0xFFFF  # BioSemi's status bits lie above
        if name == "MarkerValueInt" and "MarkerIndex" in raw.ch_names:
            # Emotiv repeats the value where an interval ends, with a negative index.
            index = _read_channel(raw, path, "MarkerIndex")[0]
            codes[index < -0.5 * index[index > 0].min(initial=np.inf)] = 0
        triggers = find_triggers(codes, sfreq)
        samples = np.round(triggers.samples * raw.info["sfreq"] / sfreq)
        samples += raw.first_samp
        notes = [f"In {name}, {note}." for note in triggers.notes]
        source = replace(
            make_events(samples, triggers.codes),
            origin=f"the channel {name}",
            kind="channel",
            line=name,
            notes=notes,
        )
        sources.append(source)
        if triggers.stuck:
            kept = make_events(samples, triggers.codes | triggers.stuck).names
            sources.append(
                replace(source, names=kept, is_listed=False, notes=notes[1:])
            )
    return [source for source in sources if len(source)]
