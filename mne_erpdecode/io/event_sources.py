"""Which of a file's sources of events gives the trials."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ..core.advice import setting
from ..core.wording import in_words
from . import conditions
from .events import Events, count_events, listing
from .preparation import Preparation


class _Candidate:
    """A source of events, and the trials that it would give."""

    def __init__(self, events: Events, settings: Preparation) -> None:
        chosen = conditions.select(events, settings)
        is_trial = chosen.member.any(axis=0)
        self.events, self.n_found = events, chosen.n_found
        self.samples, self.member = events.samples[is_trial], chosen.member[:, is_trial]

    def has_labels_of(self, other: "_Candidate") -> bool:
        """Tell whether both give the same sequence of conditions."""
        return np.array_equal(self.member, other.member)

    def agrees_with(self, other: "_Candidate") -> bool:
        """Tell whether both give the same trials, to 1 % of the time between two."""
        if not self.has_labels_of(other):
            return False
        interval = np.median(np.diff(self.samples)) if len(self.samples) > 1 else 0
        return bool(
            np.abs(self.samples - other.samples).max() <= max(interval / 100, 2)
        )

    def may_respond_to(self, other: "_Candidate") -> bool:
        """Tell whether this trigger line trails another, as key presses do stimuli."""
        return bool(
            self.events.kind == other.events.kind == "channel"
            and 2 * len(other.samples) >= len(self.samples)
            and (other.samples[[0, -1]] < self.samples[[0, -1]]).all()
            and not self.has_labels_of(other)
        )


def _origins(candidates: list[_Candidate]) -> str:
    return in_words([f"{c.events.origin} ({len(c.samples)})" for c in candidates])


def _flags(candidates: list[_Candidate]) -> str:
    return " or ".join(setting("stim_channel", c.events.line) for c in candidates)


def _with_note(events: Events, note: str) -> Events:
    return replace(events, notes=[*events.notes, note])


def _with_caveat(events: Events, caveat: str) -> Events:
    return replace(events, caveat=" ".join(filter(None, [events.caveat, caveat])))


def _merge(streams: list[Events]) -> Events:
    merged = Events(
        np.concatenate([stream.samples for stream in streams]),
        np.concatenate([stream.names for stream in streams]),
        pd.concat([stream.metadata for stream in streams], ignore_index=True),
        np.concatenate([stream.is_bad for stream in streams]),
        origin=in_words([stream.origin for stream in streams]),
        notes=[note for stream in streams for note in stream.notes],
        caveat=next((stream.caveat for stream in streams if stream.caveat), None),
    )
    return merged[np.argsort(merged.samples, kind="stable")]


def _pool_streams(found: list[_Candidate], settings: Preparation) -> Events | None:
    """Pool marker streams if none has all conditions, or if they follow each other."""
    streams: list[_Candidate] = []
    for candidate in found:
        is_copy = any(map(candidate.agrees_with, streams))
        if candidate.events.kind == "stream" and not is_copy:
            streams.append(candidate)
    if len(streams) < 2:
        return None
    merged = _Candidate(_merge([stream.events for stream in streams]), settings)
    spans = sorted((stream.samples[0], stream.samples[-1]) for stream in streams)
    are_successive = all(a[1] < b[0] for a, b in pairwise(spans))
    one_suffices = settings.named and merged.n_found in [s.n_found for s in streams]
    is_outdone = merged.n_found < max(candidate.n_found for candidate in found)
    if is_outdone or (one_suffices and not are_successive):
        return None
    pooled = f"The trials of {_origins(streams)} were pooled."
    if merged.n_found == sum(stream.n_found for stream in streams):
        return _with_note(merged.events, pooled)
    return _with_caveat(
        merged.events, f"{pooled} Give {_flags(streams)} to take only one of them."
    )


def best_source(sources: list[Events], settings: Preparation) -> Events:
    """Give the first source of events that has the most of the requested conditions.

    If there are others, its notes say so. If they would give other trials, its caveat
    warns of that; or this raises, where the first is unlikely to be the one meant.
    """
    candidates = [_Candidate(source, settings) for source in sources]
    best = max(candidates, key=lambda candidate: candidate.n_found)
    if len({source.line for source in sources}) == 1:
        return best.events
    if not (best.n_found and (settings.named or settings.y)):
        listed = [
            f"{source.origin}: {listing(counts)}"
            for source in sources
            if (counts := count_events([source]))
        ]
        if len(listed) < 2:
            return best.events
        return _with_note(best.events, f"There are events in {'; '.join(listed)}.")
    found = [c for c in candidates if c is best or (c.n_found and c.events.is_listed)]
    if (pooled := _pool_streams(found, settings)) is not None:
        return pooled
    rivals, is_undecided = [], False
    for other in found:
        if other.events.line != best.events.line and not best.agrees_with(other):
            is_tied = other.n_found == best.n_found
            are_streams = best.events.kind == other.events.kind == "stream"
            is_doubtful = are_streams or best.may_respond_to(other)
            is_undecided |= is_tied and is_doubtful
            if is_tied or is_doubtful:
                rivals.append(other)
    taken = f"The trials were taken from {best.events.origin}."
    if not rivals:
        return _with_note(best.events, taken)
    choices = [best, *rivals]
    differ = f"There are different trials in {_origins(choices)}."
    if is_undecided and settings.named:
        raise ValueError(f"{differ} Choose the right ones with {_flags(choices)}.")
    return _with_caveat(
        best.events, f"{differ} {taken} Give {_flags(choices)} to settle which."
    )
