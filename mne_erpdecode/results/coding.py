"""What a regression coefficient measures, which can differ between subjects."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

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


@dataclass(frozen=True)
class Coefficient:
    """The coefficient that a map stands for, and what it takes to code it otherwise."""

    coding: Coding
    column: str | None  #: None for a term's only column, whatever that is called
    betas: Mapping[str, Map]  #: of the related columns; empty for a bare Evoked
