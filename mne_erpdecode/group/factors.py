"""From a table of subjects' results to the factors of a design."""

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
from .correlate import Covariate, per_subject
from .subjects import Subject

Names: TypeAlias = str | Sequence[str] | None
Covariates: TypeAlias = Names | pd.DataFrame | pd.Series | Mapping[str, Covariate]

_MOST_WITHIN = 3


def levels_of(column: pd.Series) -> list[str]:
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

        across = subsets([*self.between]) + [(name,) for name in self.covariates]
        terms = [a + w for w in subsets([*self.within]) for a in across]
        return sorted(terms[1:], key=len)

    def check(self) -> None:
        """Refuse a design whose terms or whose noise cannot be estimated."""
        combined = list(product(*self.between.values()))
        for cell, n in zip(combined, np.bincount(self.cells, minlength=len(combined))):
            if n < 2:
                raise ValueError(
                    f"Each group needs at least 2 subjects, but "
                    f"{_named(self.between, cell) or 'the table'} has {n}. Merge "
                    "levels, or leave a factor out."
                )
        values = self.subjects[self.covariates].to_numpy(float)
        values = (values - values.mean(axis=0)) / values.std(axis=0).clip(1e-300)
        X = np.c_[np.eye(len(combined))[self.cells], values]
        if np.linalg.matrix_rank(X, 1e-8) < X.shape[1] or len(X) <= X.shape[1]:
            raise ValueError(
                f"The covariates {self.covariates} follow from the groups or from each "
                f"other, or are too many for {len(X)} subjects. Leave one out."
            )


def _named(factors: Mapping[str, object], cell: Sequence[str]) -> str:
    return ", ".join(f"{name}={level}" for name, level in zip(factors, cell))


def _columns(cells: pd.DataFrame, names: Names, argument: str) -> list[str]:
    listed = [names] if isinstance(names, str) else list(names or [])
    if unknown := [name for name in listed if name not in cells]:
        raise ValueError(
            f"{argument} names {unknown}, but cells has the columns {list(cells)}."
        )
    return listed


def _constant(cells: pd.DataFrame, name: str, keys: pd.Series, role: str) -> pd.Series:
    """Give each subject's one value."""
    varies = cells[name].groupby(keys, observed=True).nunique(dropna=False) > 1
    if varies.any():
        raise ValueError(
            f"{name!r} is {role}, but the subjects {listing(varies.index[varies])} "
            "have several values of it. Give each one, or pass it as within=."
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
        names = _columns(cells, covariates, "covariates")
        covariates = {n: _constant(cells, n, keys, "a covariate") for n in names}
    subjects = list(keys.unique())
    return {str(k): per_subject(own, subjects, True) for k, own in covariates.items()}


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
    levels_of(cells["subject"])
    keys = pd.Series(list(map(as_key, cells["subject"])))
    numbers = _covariates(cells, covariates, keys)
    inside = _columns(cells, within, "within")
    across = _columns(cells, between, "between")
    if within is None and between is None:
        not_factors = ["subject", "result", *numbers]
        for name in cells.columns.drop(not_factors, errors="ignore"):
            varies = (cells[name].groupby(keys).nunique() > 1).any()
            (inside if varies else across).append(name)
    names = [*inside, *across, *numbers]
    if not names or len(set(names)) < len(names) or len(inside) > _MOST_WITHIN:
        raise ValueError(
            f"An ANOVA needs a factor or covariate, each in one role, and at most "
            f"{_MOST_WITHIN} within factors; got within={inside}, between={across} and "
            f"covariates={list(numbers)}."
        )
    columns = {n: _constant(cells, n, keys, "a between factor") for n in across}
    subjects = pd.DataFrame(
        {n: list(map(as_key, own)) for n, own in columns.items()}, keys.unique()
    )
    subjects = subjects.assign(**numbers).dropna()
    cells = cells[keys.isin(subjects.index)]
    levels = {name: levels_of(cells[name]) for name in (*inside, *across)}
    if lone := [name for name, own in levels.items() if len(own) < 2]:
        raise ValueError(f"The factors {lone} have only one level. Leave them out.")
    factors = Factors(
        {n: levels[n] for n in inside}, {n: levels[n] for n in across}, subjects
    )
    factors.check()
    return factors, _results(cells, keys, factors)


def _results(
    cells: pd.DataFrame, keys: pd.Series, factors: Factors
) -> dict[str, dict[str, Subject]]:
    sides: dict[str, dict[str, list[MapResult | Map]]] = {
        _named(factors.within, cell): {key: [] for key in factors.subjects.index}
        for cell in product(*factors.within.values())
    }
    for row, result in zip(cells.index, cells["result"]):
        cell = [as_key(cells.at[row, name]) for name in factors.within]
        results = sides[_named(factors.within, cell)][keys[row]]
        if isinstance(result, list | tuple):
            results += result
        elif not (result is None or isinstance(result, float)):  # a float is NaN
            results.append(result)
    missing = []
    for side, by_subject in sides.items():
        where = f" in {side}" if side else ""
        missing += [
            f"subject {key}{where}" for key in by_subject if not by_subject[key]
        ]
    if missing:
        raise ValueError(
            f"There is no result for {listing(missing, 5)}. Every subject needs every "
            "cell: add the missing ones, or drop those subjects' rows."
        )
    return {side: dict(own) for side, own in sides.items()}
