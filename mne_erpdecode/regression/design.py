"""Building a design matrix with formulaic, and recording how its terms are coded."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.checks import Array, warn
from ..exceptions import ValidityWarning
from ..results.coding import Coding, Level, State

if TYPE_CHECKING:
    from formulaic import ModelSpec
    from formulaic.parser.types import Factor

#: So many quantiles of a predictor are recorded, its extremes included.
_N_QUANTILES = 33


def _cubic_spline(cyclic: bool) -> Callable[..., object]:
    """Give ``cc`` or ``cr``, made to drop a column beside an intercept."""
    from formulaic.materializers.types import FactorValues
    from formulaic.transforms import TRANSFORMS, stateful_transform

    def spline(*args: object, _state: State, **options: object) -> object:
        has_period = len(args) > 4 or {"lower_bound", "upper_bound"} <= options.keys()
        if cyclic and not (has_period or _state):
            warn(
                "cc() takes the smallest and the largest value for the same point of "
                "the cycle. Give the whole cycle, as in cc(angle, df=4, lower_bound=0, "
                "upper_bound=360).",
                ValidityWarning,
            )
        basis = TRANSFORMS["cc" if cyclic else "cr"](*args, _state=_state, **options)
        is_free = _state["constraints"] is None
        return FactorValues(basis, spans_intercept=is_free, drop_field=1)

    return stateful_transform(spline)


def design_matrix(
    formula: str, table: pd.DataFrame, states: Mapping[str, State]
) -> tuple[Array, ModelSpec]:
    """Evaluate a checked formula. Functions learn the states that are not given."""
    from formulaic import model_matrix
    from formulaic.errors import FormulaicError

    context = {name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos")}
    context |= {"cr": _cubic_spline(False), "cc": _cubic_spline(True)}
    try:
        with np.errstate(all="ignore"):
            built = model_matrix(
                formula.lstrip("~ "),
                table,
                context=context,
                na_action="ignore",
                transform_state=deepcopy(dict(states)),
            )
    except (FormulaicError, TypeError) as error:
        raise ValueError(f"The formula {formula!r} failed: {error}") from None
    return built.to_numpy(float), built.model_spec


def _name(term: object) -> str:
    return "Intercept" if str(term) == "1" else str(term).replace("`", "")


def term_columns(spec: ModelSpec) -> dict[str, list[int]]:
    """Give the positions of each term's columns."""
    indices = spec.term_indices
    return {_name(term): list(indices[term]) for term in indices if indices[term]}


def mentions(call: str, variable: str) -> bool:
    """Tell whether a call, as formulaic's states spell it, names a column."""
    name = re.sub(r"\W", ".", variable)
    return bool(re.search(rf"(?<!\w)_?{name}(?![^\W_])", call))


def _spans_intercept(factor: Factor, spec: ModelSpec) -> bool:
    is_whole_basis = re.match(r"c[rc]\(|bs\(.*include_intercept", factor.expr)
    return factor in spec.factor_contrasts or bool(is_whole_basis)


def _zero_of(factor: Factor, spec: ModelSpec) -> str:
    """Say where all of a factor's columns are zero; nothing if that is at its mean."""
    if factor not in spec.factor_contrasts:
        name = _name(factor)
        if re.fullmatch(r"(?:bs|cr|cc)\((?!.*constraints).*", name):
            return f"the lower bound of {name}"
        return f"{name} = 0"
    coding = spec.factor_contrasts[factor].get_coding_matrix()
    name = re.sub(r"^C\(([^,()]+)(,.*)?\)$", r"\1", _name(factor))
    references = coding.index[~coding.to_numpy().any(axis=1)]
    return f"{name} = {references[0]}" if len(references) else ""


def _depends_on(call: str, in_term: set[str], in_related: set[str]) -> bool:
    """Tell whether a term must be aligned for what a function has learnt.

    A function that centres its columns leaves the other terms at the subject's own
    mean. Moving them from there would apply a slope within subjects between them.
    """
    if call.startswith("center("):
        return False
    centres = re.match(r"(?:scale|standardize|poly)\(|c[rc]\(.*constraints", call)
    return any(mentions(call, name) for name in (in_term if centres else in_related))


def held_at(spec: ModelSpec, name: str) -> str:
    """Say at which values of the predictors that it interacts with a term is fitted."""
    factors = {_name(term): set(term.factors) for term in spec.terms}
    wider = [other for other in factors.values() if other > factors[name]]
    others = sorted(set().union(*wider) - factors[name], key=str)
    return " and ".join(filter(None, (_zero_of(factor, spec) for factor in others)))


def codings_of(
    formula: str,
    spec: ModelSpec,
    table: pd.DataFrame,
    variables: Mapping[str, set[str]],
) -> dict[str, Coding]:
    """Record the coding of each term. ``variables`` are the columns of each factor."""
    levels: dict[str, list[Level]] = {}
    for factor, contrasts in spec.factor_contrasts.items():
        for name in variables[factor.expr]:
            if table[name].dtype == "category":
                continue
            if set(table[name]) <= set(contrasts.levels):  # numbers as categories
                levels[name] = np.unique(table[name]).tolist()
    numeric, values = list(levels), {}
    for name in map(str, table):
        if table[name].dtype == "category":
            levels[name] = [_plain(level) for level in table[name].cat.categories]
        elif name not in levels:
            shares = np.linspace(0, 1, _N_QUANTILES)
            quantiles = np.quantile(table[name], shares, method="nearest")
            values[name] = np.unique(quantiles).tolist()
    used = {
        row.term: set().union(*(variables.get(f.expr, ()) for f in row.term.factors))
        for row in spec.structure
    }
    summing_to_zero = {
        name
        for factor, contrasts in spec.factor_contrasts.items()
        if np.allclose(contrasts.get_coding_matrix().sum(axis=0), 0)
        for name in variables[factor.expr]
    }
    states, codings = spec.transform_state, {}
    for row in (row for row in spec.structure if row.columns):
        # A factor with a column for every level also stands for the intercept.
        parts = [
            set().union(
                *(
                    variables[part.factor.expr]
                    for part in scoped.factors
                    if part.reduced or not _spans_intercept(part.factor.factor, spec)
                )
            )
            for scoped in row.scoped_terms
        ]
        related = [r for r in spec.structure if any(p <= used[r.term] for p in parts)]
        names, in_term = set().union(*(used[r.term] for r in related)), used[row.term]
        codings[_name(row.term)] = Coding(
            formula,
            _name(row.term),
            list(row.columns),
            [column for r in related for column in r.columns],
            levels,
            numeric,
            values,
            states,
            sorted(names) + [k for k in states if _depends_on(k, in_term, names)],
            held_at(spec, _name(row.term)),
            sorted(summing_to_zero & (names - in_term)),
        )
    return codings


def _plain(level: object) -> Level:
    return level if isinstance(level, str | int | float) else str(level)
