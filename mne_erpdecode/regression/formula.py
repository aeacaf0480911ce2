"""Reading a formula into a checked design matrix."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.checks import Array, warn
from ..core.labels import complete_rows
from ..exceptions import ValidityWarning
from ..results.coding import Coding
from .columns import as_predictor, with_final_type
from .design import codings_of, design_matrix, term_columns

if TYPE_CHECKING:
    from formulaic.parser.types import Term

FUNCTIONS = (
    *("C", "I", "Q", "bs", "cr", "cc", "poly", "center", "scale", "standardize"),
    *("log", "log2", "log10", "exp", "sqrt", "abs", "sin", "cos"),
    *("contr.treatment", "contr.sum", "contr.helmert", "contr.poly", "contr.diff"),
    *("Treatment", "Sum", "Helmert", "Poly", "Diff"),
)
_ALLOWED_SYNTAX = (
    *(ast.Expression, ast.Name, ast.Constant, ast.List, ast.Tuple, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
    ast.Load,
)
_QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")
#: Finds a curve's degrees of freedom, which are named or are its second argument.
_CURVE_SIZE = re.compile(r"(?:bs|cr|cc|poly)\((?:[^,]*, |.*?, (?:df|degree)=)(\d+)")
_USE_BACKTICKS = "Put a name with spaces or hyphens in `backticks`."
#: A column is nearly collinear if the other terms leave less of its variance than this.
_MIN_UNEXPLAINED = 0.02


@dataclass
class Predictors:
    """The design matrix of the trials that have all its values."""

    matrix: Array
    columns: list[str]
    terms: dict[str, list[int]]  #: each term's columns
    rows: Array  #: the positions of those trials in the table
    #: Of each term whose several columns compare a factor's levels with a reference
    #: level, those levels. The reference comes first.
    levels: dict[str, list[str]]
    codings: dict[str, Coding]  #: of each term


def residuals(values: Array, predictors: Array, rcond: float | None = None) -> Array:
    """Give what a least-squares fit on the predictors leaves of each column."""
    return values - predictors @ np.linalg.lstsq(predictors, values, rcond)[0]


def _variables(code: str, columns: Collection[str]) -> set[str]:
    """List the columns in a piece of a formula, refusing all but plain arithmetic."""
    quoted = set(re.findall(r"`([^`]*)`", code))
    reserved = set(FUNCTIONS) - set(columns)  # a column can have a function's name

    def visit(node: ast.AST) -> Iterator[str]:
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call | ast.Attribute):
            called = ast.unparse(node.func if isinstance(node, ast.Call) else node)
            if called.removeprefix("np.") not in FUNCTIONS or called == "np.poly":
                raise ValueError(
                    f"A formula cannot use {called!r}. It can use columns, arithmetic "
                    f"and {', '.join(FUNCTIONS)}. Put anything else into a column."
                )
            children = children[1:]
            if called == "Q":
                yield from (str(getattr(child, "value", "")) for child in children)
        elif not isinstance(node, _ALLOWED_SYNTAX):
            raise ValueError(f"A formula cannot hold {code!r}. Put it into a column.")
        if isinstance(node, ast.Name) and node.id not in reserved:
            yield node.id
        for child in children:
            yield from visit(child)

    return quoted | set(visit(ast.parse(re.sub(r"`[^`]*`", "0", code), mode="eval")))


def _parse(
    formula: str, columns: Collection[str]
) -> tuple[list[Term], dict[str, set[str]]]:
    """Check that a formula runs no code; give its terms, and each factor's columns."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'rare + rt', got {formula!r}.")
    if re.search(r"[~|]", _QUOTED.sub("", formula.lstrip("~ "))):
        raise ValueError(
            f"Give only the predictors, as in 'rare + rt', not {formula!r}. For runs "
            "with their own level, pass groups=."
        )
    variables: dict[str, set[str]] = {}
    try:
        terms = list(Formula(formula.lstrip("~ ")))
        for factor in (factor for term in terms for factor in term.factors):
            if factor.eval_method.value == "lookup":
                variables[factor.expr] = {factor.expr}
            elif factor.eval_method.value == "python":
                variables[factor.expr] = _variables(factor.expr, columns)
    except (FormulaicError, SyntaxError) as error:
        cause = str(error).splitlines()[0]
        if re.search(r"\w \w", _QUOTED.sub("", formula)):
            cause = f"{cause.rstrip('.')}. {_USE_BACKTICKS}"
        raise ValueError(f"The formula {formula!r} cannot be read: {cause}") from None
    return terms, variables


def needed_columns(formula: str, columns: Collection[str] = ()) -> list[str]:
    """Check that a formula runs no code, and list the columns that it names."""
    return sorted(set().union(*_parse(formula, columns)[1].values()))


def read_formula(formula: str, table: pd.DataFrame) -> Predictors:
    """Build and check the predictors of the rows of a table."""
    parsed, variables = _parse(formula, list(table))
    needed = sorted(set().union(*variables.values()))
    if unknown := [name for name in needed if name not in table]:
        raise ValueError(
            f"The formula names {unknown}, but the metadata has the columns "
            f"{list(table)}. {_USE_BACKTICKS}"
        )
    uses = {name: [k for k in variables if name in variables[k]] for name in needed}
    table = table[needed].reset_index(drop=True)
    for name in needed:
        table[name] = as_predictor(table[name], uses[name])
    rows = complete_rows(table, "predictor")
    table = table.iloc[rows].copy()
    for name in needed:
        table[name] = with_final_type(table[name], uses[name])
        if table[name].nunique() < 2:
            raise ValueError(f"{name!r} is the same in all trials. Leave it out.")
    _check_width(parsed, variables, table)
    matrix, spec = design_matrix(formula, table, {})
    terms = term_columns(spec)
    levels = {name: _levels_of(matrix[:, terms[name]], table) for name in terms}
    levels = {name: names for name, names in levels.items() if names}
    _check_estimable(matrix, list(spec.column_names), terms)
    codings = codings_of(formula, spec, table, variables)
    return Predictors(matrix, list(spec.column_names), terms, rows, levels, codings)


def _check_width(
    terms: list[Term], variables: Mapping[str, set[str]], table: pd.DataFrame
) -> None:
    """Refuse far too many columns before their matrix takes up the memory."""

    def fewest_columns(factor: str) -> int:
        if curve := _CURVE_SIZE.match(factor):
            return max(int(curve[1]) - 1, 1)
        for name in variables.get(factor, ()):
            is_factor = factor == name and table[name].dtype == "category"
            if is_factor or re.match(rf"C\(`?{re.escape(name)}`?[,)]", factor):
                return table[name].nunique() - 1
        return 1

    widths = {t: math.prod(fewest_columns(f.expr) for f in t.factors) for t in terms}
    if sum(widths.values()) > len(table):
        widest = max(widths, key=widths.__getitem__)
        raise ValueError(
            f"The formula has at least {sum(widths.values())} columns for {len(table)} "
            f"trials, {widths[widest]} of them for {str(widest)!r}. Leave that term "
            "out, or give it fewer levels or degrees of freedom."
        )


def _levels_of(columns: Array, table: pd.DataFrame) -> list[str]:
    """Name the level that has 0 in all columns, and then the level of each column."""
    n = columns.shape[1]
    if n < 2 or not np.isin(columns, (0, 1)).all() or columns.sum(axis=1).max() > 1:
        return []
    codes = columns @ np.arange(1, n + 1)
    for _, values in table.items():
        by_code = values.astype(str).groupby(codes)
        if values.nunique() == len(by_code) == by_code.nunique().sum() == n + 1:
            return list(by_code.first())
    return []


def _check_estimable(X: Array, labels: list[str], terms: dict[str, list[int]]) -> None:
    names = np.array(labels)
    if (is_not_finite := ~np.isfinite(X).all(axis=0)).any():
        raise ValueError(
            f"{names[is_not_finite].tolist()} are not finite in every trial, as the "
            "logarithm of 0 is not. Transform them otherwise, or drop those trials."
        )
    if not 0 < X.shape[1] < len(X) - 1:
        raise ValueError(
            f"The formula has {X.shape[1]} columns for {len(X)} trials. It needs at "
            "least one, and two trials more than columns."
        )
    unit = X / np.linalg.norm(X, axis=0).clip(1e-300)
    _, values, vectors = np.linalg.svd(unit, full_matrices=False)
    if (is_collinear := (np.abs(vectors[values < 1e-9]) > 1e-6).any(axis=0)).any():
        raise ValueError(
            f"The predictors {names[is_collinear].tolist()} are collinear: one follows "
            "from the others. Leave one out. In an interaction, merge levels until "
            "every combination of them has trials."
        )
    nearly_collinear = []
    for name, columns in terms.items():
        unexplained = residuals(unit[:, columns], np.delete(unit, columns, axis=1))
        limit = _MIN_UNEXPLAINED * (unit[:, columns].var(axis=0) * len(X))
        if name != "Intercept" and ((unexplained**2).sum(axis=0) < limit).any():
            nearly_collinear.append(name)
    if nearly_collinear:
        warn(
            f"The terms {nearly_collinear} are nearly collinear: the others explain "
            f"over {1 - _MIN_UNEXPLAINED:.0%} of each, so their coefficients are "
            "noisy. Leave one out, or use center() on the numbers in an interaction.",
            ValidityWarning,
        )
