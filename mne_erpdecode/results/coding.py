"""What a regression coefficient measures, which can differ between subjects."""

import json
import zlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

from ..core.types import Map

Level: TypeAlias = str | float
Levels: TypeAlias = dict[str, list[Level]]
#: What a function such as ``center`` or ``bs`` has learnt from the trials.
State: TypeAlias = dict[str, object]

_TAG = "mne-erpdecode term: "
LABEL = "Coefficient of "


@dataclass(frozen=True)
class Coding:
    """How one subject's predictors became the columns of a term."""

    formula: str
    term: str
    columns: list[str]
    #: The columns that enter this term's if it is coded otherwise, its own included.
    related: list[str]
    levels: Levels  #: of each factor, in the order that was coded
    numeric: list[str]  #: the factors that were columns of numbers, made levels by C()
    values: dict[str, list[float]]  #: of each other predictor, a sample over its range
    states: dict[str, State]  #: by the function's call in the formula
    #: The keys of ``levels`` and ``states`` on which the term's meaning depends.
    depends_on: list[str]
    held_at: str  #: as "B = b1", where the term interacts with other predictors
    #: The factors over whose levels the term is an average, as with sum coding.
    averaged: list[str] = field(default_factory=list)

    def without(self, names: Collection[str]) -> Self:
        """Give a coding in which the levels of these factors decide nothing."""
        return replace(self, depends_on=[k for k in self.depends_on if k not in names])

    @property
    def deciding_levels(self) -> Levels:
        """The levels on which the term's meaning depends."""
        return {k: self.levels[k] for k in sorted(self.depends_on) if k in self.levels}

    @property
    def deciding_states(self) -> dict[str, State]:
        """The states on which the term's meaning depends."""
        return {k: self.states[k] for k in sorted(self.depends_on) if k in self.states}

    def attach(self, beta: Map) -> Map:
        """Record the coding in a map, after its meaning, where MNE keeps it."""
        line = json.dumps(vars(self), default=lambda numbers: numbers.tolist())
        beta.info["description"] += f"\n{_TAG}{line}"
        return beta


def read_coding(beta: Map) -> Coding | None:
    """Give a map's coding; None if it is no coefficient, or of an earlier release."""
    line = (beta.info["description"] or "").partition(_TAG)[2].partition("\n")[0]
    try:
        return Coding(**json.loads(line))
    except (ValueError, TypeError):
        return None


def held_text(term: str, held_at: str) -> str:
    """Say that a term beside an interaction is no main effect, if that is so."""
    if not held_at:
        return ""
    return f"Beside its interactions, the term {term} is the effect at {held_at}."


def checksum(beta: Map) -> int:
    """Give a number that shows whether a map's values have been changed."""
    return zlib.crc32(beta.data.tobytes())


@dataclass(frozen=True)
class Coefficient:
    """The coefficient that a map stands for, and what it takes to code it otherwise."""

    coding: Coding
    column: str | None  #: None for a term's only column, whatever that is called
    betas: Mapping[str, Map]  #: of the related columns; empty for a bare Evoked
    checksums: Mapping[str, int]  #: of the betas as they were fitted

    def can_add(self, columns: Iterable[str]) -> bool:
        """Tell whether these betas and the map's own are all as fitted, or all not."""
        own = self.column if self.column in self.coding.columns else None
        states = set()
        for column in {own or self.coding.columns[0], *columns}:
            beta = self.betas[column]
            is_changed = checksum(beta) != self.checksums.get(column)
            axes = *beta.ch_names, beta.data.shape, beta.times[0]
            states.add((is_changed, str(beta.baseline), *axes))
        return len(states) == 1
