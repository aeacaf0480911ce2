"""What a reader should know of a recording's data, kept for a resumed run."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ..io.recording import Recording
from .averages import Averages
from .flags import Flags
from .outputs import write_text
from .repeats import Excerpt, excerpt


@dataclass
class Quality:
    """The trials and channels of a recording, and its average responses."""

    fingerprint: str
    n_runs: int
    n_channels: int
    found: dict[str, int]  #: the trials of each class, before any was dropped
    kept: dict[str, int]  #: the trials of each class that were analysed
    left_out: dict[str, str]  #: channels, with the reason
    continuous: bool  #: whether the target is a measurement, for regression
    text: str  #: the methods paragraph on the preparation
    notes: list[str]
    warnings: list[str]
    averages: Averages
    flags: Flags
    excerpt: Excerpt
    #: Each contrast's conditions, with the classes that make them up.
    contrasts: dict[str, dict[str, list[str]]]

    @classmethod
    def of(
        cls, recording: Recording, n_runs: int, fingerprint: str, warnings: list[str]
    ) -> Self:
        """Describe a recording that has just been read."""
        return cls(
            fingerprint,
            n_runs,
            len(recording.epochs.ch_names),
            recording.n_before_dropping,
            {
                name: int((recording.classes == name).sum())
                for name in recording.n_before_dropping
            },
            recording.left_out,
            recording.continuous,
            recording.text,
            recording.notes,
            warnings,
            Averages.of(recording),
            Flags.of(recording.epochs),
            excerpt(recording.epochs),
            recording.contrasts,
        )

    def conditions(self, contrast: str | None) -> dict[str, list[str]]:
        """Give the classes of trials that make up each condition of an analysis."""
        if contrast is None:
            return {name: [name] for name in self.kept}
        return self.contrasts[contrast]

    def counts(self, contrast: str | None) -> dict[str, int]:
        """Count the trials in each condition of an analysis."""
        return {
            condition: sum(self.kept.get(name, 0) for name in classes)
            for condition, classes in self.conditions(contrast).items()
        }

    def save(self, file: Path) -> None:
        """Write the record as JSON."""
        file.parent.mkdir(parents=True, exist_ok=True)
        packed = {"averages": self.averages.to_json(), "flags": vars(self.flags)}
        write_text(file, json.dumps(vars(self) | packed) + "\n")

    @classmethod
    def read(cls, file: Path, fingerprint: str) -> Self | None:
        """Read the record, if it is whole and of these files and settings."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            facts = json.loads(file.read_text(encoding="utf-8"))
            if facts["fingerprint"] == fingerprint:
                facts["averages"] = Averages.from_json(facts["averages"])
                return cls(**facts | {"flags": Flags(**facts["flags"])})
        return None
