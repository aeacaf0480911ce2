"""Expressing one subject's fit in another coding of its predictors.

The fitted model does not depend on the coding. So both design matrices are evaluated at
made-up trials, and least squares gives the weights that lead from one to the other.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..results.coding import Coefficient, Level, Levels, State
from .design import design_matrix, held_at, term_columns
from .formula import needed_columns

if TYPE_CHECKING:
    from formulaic import ModelSpec

#: The made-up trials number so many for each column, and fill every cell of a design.
_ROWS_PER_COLUMN = 30
_TOLERANCE = 1e-6


@dataclass
class Recoding:
    """How one subject's coefficients give a column of the common coding."""

    column: str
    weights: dict[str, float]
    held_at: str
    is_exact: bool = True


def recode(
    coefficient: Coefficient,
    levels: Levels,
    states: Mapping[str, State],
    ranges: Mapping[str, tuple[float, float]],
) -> Recoding | None:
    """Express a column of the common coding by a subject's own; None if impossible."""
    coding, rng = coefficient.coding, np.random.default_rng(0)
    needed_columns(coding.formula, [*coding.levels, *coding.values])  # runs no code
    levels = coding.levels | {
        k: levels[k] for k in coding.deciding_levels if k in levels
    }
    choices: dict[str, Sequence[Level]] = {
        name: [level for level in levels[name] if level in coding.levels[name]]
        for name in levels
    }
    n = _ROWS_PER_COLUMN * (len(coding.related) + 10)
    for name, values in coding.values.items():
        is_curved = name in ranges
        choices[name] = (
            np.linspace(*ranges[name], n)[1:-1].tolist() if is_curved else values
        )
    if not all(choices.values()):
        return None
    rows = {
        name: [choices[name][i] for i in rng.permutation(n) * len(choices[name]) // n]
        for name in sorted(choices)
    }

    def evaluate(
        levels: Levels, states: Mapping[str, State]
    ) -> tuple[pd.DataFrame, ModelSpec]:
        # Further rows bring in every level, since C() counts only those that it sees.
        n_extra = max(map(len, levels.values()), default=0)
        table = pd.DataFrame()
        for name, values in rows.items():
            extra = levels.get(name, values)
            table[name] = values + [extra[i % len(extra)] for i in range(n_extra)]
            if name in levels and name not in coding.numeric:
                table[name] = pd.Categorical(table[name], levels[name])
        matrix, spec = design_matrix(coding.formula, table, _for_formulaic(states))
        if spec.transform_state.keys() != states.keys():
            raise ValueError("This release of formulaic names its states otherwise.")
        return pd.DataFrame(matrix[:n], columns=spec.column_names), spec

    try:
        own = evaluate(coding.levels, coding.states)[0][coding.related].to_numpy()
        shared = {k: state | states[k] for k, state in coding.deciding_states.items()}
        common, spec = evaluate(levels, coding.states | shared)
        columns = list(common.columns[term_columns(spec)[coding.term]])
        column = columns[columns.index(coefficient.column or columns[0])]
    except (KeyError, ValueError):  # such as a named reference that is not among them
        return None
    is_finite = np.isfinite(np.c_[own, common]).all(axis=1)
    own, X, j = own[is_finite], common.to_numpy()[is_finite], list(common).index(column)
    length = np.linalg.norm(X, axis=0).clip(1e-300)
    inverse = np.linalg.pinv(X / length, 1e-10)
    if abs(inverse[j] @ X[:, j] / length[j] - 1) > _TOLERANCE:
        return None
    fit, size = inverse @ own, np.linalg.norm(own, axis=0)
    is_exact = np.linalg.norm(own - X / length @ fit, axis=0) <= _TOLERANCE * size
    is_needed = np.abs(fit[j]) > 1e-9 * size
    weights = dict(
        zip(np.array(coding.related)[is_needed], fit[j, is_needed] / length[j])
    )
    return Recoding(column, weights, held_at(spec, coding.term), is_exact.all())


def _for_formulaic(states: Mapping[str, State]) -> dict[str, State]:
    """Restore the whole-number keys and the arrays that JSON does not have."""

    def restored(key: str, part: object) -> object:
        if isinstance(part, dict):
            return {int(degree): value for degree, value in part.items()}
        return np.array(part) if key == "constraints" and part is not None else part

    return {
        call: {key: restored(key, part) for key, part in state.items()}
        for call, state in states.items()
    }
