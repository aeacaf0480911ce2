"""Reading the factors of an ANOVA from a table of subjects' results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..core.checks import Array
from ..core.joining import as_key, listing, locate
from ..core.types import Map
from ..results.mapped import MapResult
from .collect import Subject
from .correlate import Covariate, per_subject

Names: TypeAlias = str | Sequence[str] | None
Covariates: TypeAlias = Names | pd.DataFrame | pd.Series | Mapping[str, Covariate]

_MAX_WITHIN = 3


def _levels_of(column: pd.Series) -> list[str]:
    """List a factor's levels: in the order of its categories, or else sorted."""
    if column.isna().any():
        raise ValueError(
            f"The column {column.name!r} has missing values. Fill them in, or drop "
            "those subjects' rows."
        )
    try:
        return list(map(as_key, pd.factorize(column, sort=True)[1]))
    except TypeError:
        return sorted(set(map(as_key, column)))


@dataclass
class Factors:
    """The design of an ANOVA."""

    within: dict[str, list[str]]  #: each factor's levels
    between: dict[str, list[str]]
    #: One row per subject, with the between factors as text, and the covariates.
    subjects: pd.DataFrame

    @property
    def covariates(self) -> list[str]:
        """The names of the covariates."""
        return [name for name in self.subjects if name not in self.between]

    @property
    def cells(self) -> Array:
        """Each subject's cell of the between factors."""
        cells = np.zeros(len(self.subjects), dtype=int)
        for name, levels in self.between.items():
            cells = cells * len(levels) + locate(self.subjects[name], levels)
        return cells

    def terms(self) -> list[tuple[str, ...]]:
        """List the main effects, and then the interactions."""

        def subsets(names: Sequence[str]) -> list[tuple[str, ...]]:
            return [c for n in range(len(names) + 1) for c in combinations(names, n)]

        between_terms = subsets([*self.between]) + [(name,) for name in self.covariates]
        terms = [a + w for w in subsets([*self.within]) for a in between_terms]
        return sorted(terms[1:], key=len)

    def check(self) -> None:
        """Refuse a design whose terms or whose noise cannot be estimated."""
        groups = list(product(*self.between.values()))
        for cell, n in zip(groups, np.bincount(self.cells, minlength=len(groups))):
            if n < 2:
                raise ValueError(
                    f"Each group needs at least 2 subjects, but "
                    f"{_cell_name(self.between, cell) or 'the table'} has {n}. Merge "
                    "levels, or leave a factor out."
                )
        values = self.subjects[self.covariates].to_numpy(float)
        values = (values - values.mean(axis=0)) / values.std(axis=0).clip(1e-300)
        X = np.c_[np.eye(len(groups))[self.cells], values]
        if np.linalg.matrix_rank(X, 1e-8) < X.shape[1] or len(X) <= X.shape[1]:
            raise ValueError(
                f"The covariates {self.covariates} follow from the groups or from each "
                f"other, or are too many for {len(X)} subjects. Leave one out."
            )


def _cell_name(factors: Mapping[str, object], cell: Sequence[str]) -> str:
    return ", ".join(f"{name}={level}" for name, level in zip(factors, cell))


def _column_names(cells: pd.DataFrame, names: Names, argument: str) -> list[str]:
    listed = [names] if isinstance(names, str) else list(names or [])
    if unknown := [name for name in listed if name not in cells]:
        raise ValueError(
            f"{argument} names {unknown}, but cells has the columns {list(cells)}."
        )
    return listed


def _subject_values(
    cells: pd.DataFrame, name: str, keys: pd.Series, is_factor: bool
) -> pd.Series:
    """Give each subject's value of a column that must not vary within subjects."""
    varies = cells[name].groupby(keys, observed=True).nunique(dropna=False) > 1
    if varies.any():
        role, other = "a covariate", "such as its mean"
        if is_factor:
            role, other = "a between factor", "or move it from between= to within="
        raise ValueError(
            f"{name!r} is {role}, but the subjects {listing(varies.index[varies])} "
            f"have several values of it. Give each subject one value, {other}."
        )
    return cells[name].groupby(keys, sort=False, observed=True).first()


def _covariates(
    cells: pd.DataFrame, covariates: Covariates, keys: pd.Series
) -> dict[str, pd.Series]:
    if isinstance(covariates, pd.Series):
        covariates = {str(covariates.name or "covariate"): covariates}
    if isinstance(covariates, pd.DataFrame) and "subject" in covariates:
        covariates = covariates.set_index("subject")
    if not isinstance(covariates, Mapping | pd.DataFrame):
        names = _column_names(cells, covariates, "covariates")
        covariates = {
            name: _subject_values(cells, name, keys, is_factor=False) for name in names
        }
    subjects = list(keys.unique())
    return {str(k): per_subject(v, subjects, True) for k, v in covariates.items()}


def read_design(
    cells: pd.DataFrame, within: Names, between: Names, covariates: Covariates
) -> tuple[Factors, dict[str, dict[str, Subject]]]:
    """Give the factors, and for each within cell in order its subjects' results."""
    if not isinstance(cells, pd.DataFrame) or not {"subject", "result"} <= set(cells):
        raise TypeError(
            "cells must be a DataFrame with the columns 'subject', 'result' and one "
            "per factor, and a row for each subject and cell."
        )
    cells = cells.reset_index(drop=True)
    _levels_of(cells["subject"])  # refuses missing subjects
    keys = pd.Series(list(map(as_key, cells["subject"])))
    covariate_values = _covariates(cells, covariates, keys)
    are_unnamed = within is None and between is None
    within = _column_names(cells, within, "within")
    between = _column_names(cells, between, "between")
    if are_unnamed:
        not_factors = ["subject", "result", *covariate_values]
        for name in cells.columns.drop(not_factors, errors="ignore"):
            varies = (cells[name].groupby(keys).nunique() > 1).any()
            (within if varies else between).append(name)
    names = [*within, *between, *covariate_values]
    if not names or len(set(names)) < len(names) or len(within) > _MAX_WITHIN:
        raise ValueError(
            f"An ANOVA needs a factor or covariate, each in one role, and at most "
            f"{_MAX_WITHIN} within factors; got within={within}, between={between} and "
            f"covariates={list(covariate_values)}."
        )
    columns = {}
    for name in between:
        values = _subject_values(cells, name, keys, is_factor=True)
        columns[name] = list(map(as_key, values))
    subjects = pd.DataFrame(columns, keys.unique()).assign(**covariate_values).dropna()
    cells = cells[keys.isin(subjects.index)]
    within_levels = {name: _levels_of(cells[name]) for name in within}
    between_levels = {name: _levels_of(cells[name]) for name in between}
    levels = within_levels | between_levels
    if constant := [name for name in levels if len(levels[name]) < 2]:
        raise ValueError(
            f"The factors {constant} have only one level. Name only the other factors, "
            "with within= and between=."
        )
    factors = Factors(within_levels, between_levels, subjects)
    factors.check()
    return factors, _results_by_cell(cells, keys, factors)


def _results_by_cell(
    cells: pd.DataFrame, keys: pd.Series, factors: Factors
) -> dict[str, dict[str, Subject]]:
    by_cell: dict[str, dict[str, list[MapResult | Map]]] = {
        _cell_name(factors.within, cell): {key: [] for key in factors.subjects.index}
        for cell in product(*factors.within.values())
    }
    for row, result in zip(cells.index, cells["result"]):
        cell = [as_key(cells.at[row, name]) for name in factors.within]
        results = by_cell[_cell_name(factors.within, cell)][keys[row]]
        if isinstance(result, list | tuple):
            results += result
        elif not (result is None or isinstance(result, float)):  # a float is NaN
            results.append(result)
    missing = []
    for cell_name, by_subject in by_cell.items():
        where = f" in {cell_name}" if cell_name else ""
        missing += [f"subject {k}{where}" for k in by_subject if not by_subject[k]]
    if missing:
        raise ValueError(
            f"There is no result for {listing(missing, 5)}. Every subject needs every "
            "cell: add the missing ones, or drop those subjects' rows."
        )
    return {cell_name: dict(by_subject) for cell_name, by_subject in by_cell.items()}
