"""Making regression coefficients of several fits measure the same thing.

A coefficient depends on the reference level, scale or knots that a subject's trials
happened to give, so it is expressed in a coding that all subjects can share.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import xarray as xr

from ..core.checks import check_option, warn
from ..core.joining import listing
from ..exceptions import ValidityWarning
from ..results.coding import LABEL, Coefficient, held_text
from ..results.maps import quantity_of, values_of, with_arrays, with_quantity
from .common_coding import (
    NoCommonCodingError,
    candidate_levels,
    coding_text,
    common_states,
    own_factors,
    spline_ranges,
)
from .design import mentions
from .recoding import Recoding, recode

#: Maps under the names that messages call them by.
NamedMaps: TypeAlias = dict[str, xr.Dataset]

_FIX_THE_BASIS = (
    "Give all subjects one basis, as in bs(rt, knots=[0.5], lower_bound=0.2, "
    "upper_bound=1.5), with bounds that hold the values of all subjects."
)
_CODE_ALIKE = (
    "Give all fits the same levels in the same order, as conditions= does for events "
    "and pandas.Categorical for a column, and numbers that you have scaled yourself"
)
_OR_SHARED_LEVELS = ", or regress only the trials of the levels that all subjects have"


def _coefficients(maps: NamedMaps) -> dict[str, Coefficient]:
    return {k: c for k, data in maps.items() if (c := quantity_of(data).coefficient)}


def align(maps: NamedMaps) -> NamedMaps:
    """Give the maps of one term a common coding. Other maps stay as they are."""
    found = _coefficients(maps)
    columns = dict.fromkeys(k for c in found.values() for k in c.coding.columns)
    is_one_term = len({c.coding.term for c in found.values()}) == 1
    for coefficient in found.values():
        allowed = columns if is_one_term else coefficient.coding.columns
        check_option("measure", coefficient.column, (None, *allowed))
    if not is_one_term:
        return maps
    _warn_of_unrecorded(maps, found)
    own = own_factors([coefficient.coding for coefficient in found.values()])
    found = {k: replace(c, coding=c.coding.without(own)) for k, c in found.items()}
    codings = [coefficient.coding for coefficient in found.values()]
    bases = {repr([c.deciding_levels, c.deciding_states]) for c in codings}
    has_column = all(c.column in (None, *c.coding.columns) for c in found.values())
    if len(bases) == 1 and has_column:
        return maps
    term, states = codings[0].term, common_states(codings)
    ranges, lacking = spline_ranges(codings), []
    for levels in candidate_levels(codings):
        recodings = {k: recode(c, levels, states, ranges) for k, c in found.items()}
        complete = {k: recoding for k, recoding in recodings.items() if recoding}
        if len(complete) == len(found):
            break
        if complete:
            lacking.append([name for name in found if name not in complete])
    else:
        raise _lack_error(found, lacking[0] if lacking else list(found))
    changed = [
        name for name in found if _changes(maps[name], found[name], complete[name])
    ]
    _check_betas(term, {name: found[name] for name in changed}, complete)
    coded = coding_text(levels, states) if changed else ""
    if lacking:
        warn(
            f"Not all levels occur in {listing(lacking[0])}. {coded} To keep the other "
            "subjects' coding of this term, leave those out.",
            ValidityWarning,
        )
    if ranges and not all(recoding.is_exact for recoding in complete.values()):
        warn(
            f"The subjects' splines have different knots, so {term!r} was only "
            f"approximated in a common basis. {_FIX_THE_BASIS}",
            ValidityWarning,
        )
    return maps | {
        name: _recoded(maps[name], found[name], recoding, coded, name in changed)
        for name, recoding in complete.items()
    }


def leave_unaligned(maps: NamedMaps, error: NoCommonCodingError) -> None:
    """Raise if the maps are surely of different contrasts, and otherwise warn.

    Subjects may have levels or ranges of their own on purpose, and a reference level
    can drop out of a difference between betas.
    """
    columns = {frozenset(c.coding.columns) for c in _coefficients(maps).values()}
    labels = {quantity_of(data).label for data in maps.values()}
    if error.is_certain or (len(columns) > 1 and len(labels) > 1):
        raise ValueError(str(error)) from None
    warn(f"Each fit keeps its own coding. {error}", ValidityWarning)


def _warn_of_unrecorded(maps: NamedMaps, found: Mapping[str, Coefficient]) -> None:
    """Warn of maps without a coding, unless their column's name tells all of it."""
    labels = {quantity_of(maps[name]).label for name in found}
    unknown = [
        k for k in maps if k not in found and quantity_of(maps[k]).label in labels
    ]
    coding = next(iter(found.values())).coding
    matters = coding.deciding_states or any(
        name not in coding.averaged
        and (len(levels) > 2 or not mentions(coding.term, name))
        and not (name == coding.term and len(levels) == len(coding.columns))
        for name, levels in coding.deciding_levels.items()
    )
    if unknown and matters:
        warn(
            f"The coefficients of {listing(unknown)} do not record their reference "
            f"levels, scales and knots, on which {coding.term!r} depends. They may be "
            "of another contrast than the others. Run regress again for them.",
            ValidityWarning,
        )


def _changes(data: xr.Dataset, coefficient: Coefficient, recoding: Recoding) -> bool:
    """Tell whether a map needs other values. A reference level's zeros never do."""
    column = coefficient.column or coefficient.coding.columns[0]
    is_same = list(recoding.weights) == [column]
    return bool(values_of(data).any()) and not (
        is_same and abs(recoding.weights[column] - 1) < 1e-9
    )


def _check_betas(
    term: str, found: Mapping[str, Coefficient], recodings: Mapping[str, Recoding]
) -> None:
    """Raise unless each of these fits has the betas that its recoding adds up."""
    text = f"The coefficients of {term!r} have another reference level, scale or basis"
    if bare := [name for name in found if not found[name].betas]:
        raise NoCommonCodingError(
            f"{text} for {listing(bare)} than for others. That matters unless it drops "
            f"out of a difference between one fit's betas. {_CODE_ALIKE}. Or, to test "
            "one column, pass the terms themselves."
        )
    if edited := [k for k in found if not found[k].can_add(recodings[k].weights)]:
        raise NoCommonCodingError(
            f"{text} for some fits, but those of {listing(edited)} were changed in "
            "place and cannot be converted. Change the epochs before regress, or the "
            "betas of all the model's terms alike."
        )


def _recoded(
    data: xr.Dataset,
    coefficient: Coefficient,
    recoding: Recoding,
    coded: str,
    changes: bool,
) -> xr.Dataset:
    label, term = quantity_of(data).label, coefficient.coding.term
    if changes:
        parts = (w * coefficient.betas[k].data for k, w in recoding.weights.items())
        data = with_arrays(data, value=sum(parts))
    if LABEL in label:
        label = label.partition(LABEL)[0] + LABEL + recoding.column
    caveat = f"{coded} {held_text(term, recoding.held_at)}".strip()
    return with_quantity(data, label=label, caveat=caveat, held_at=recoding.held_at)


def _lack_error(
    found: Mapping[str, Coefficient], names: Sequence[str]
) -> NoCommonCodingError:
    """Say why no coding suits all subjects, of whom ``names`` failed the usual one."""
    coding = found[names[0]].coding
    text = f"The term {coding.term!r} cannot be made one contrast for all subjects."
    for name, coefficient in found.items():
        for factor, levels in coefficient.coding.deciding_levels.items():
            present = coding.levels.get(factor, [])
            if absent := [k for k in levels if k not in present]:
                every = [c.coding.levels.get(factor, []) for c in found.values()]
                can_compare = len(set(levels).intersection(*every)) > 1
                return NoCommonCodingError(
                    f"{text} The levels {listing(absent)} of {factor!r} occur in "
                    f"{name}, but not in {names[0]}. Leave out {listing(names)}"
                    f"{_OR_SHARED_LEVELS if can_compare else ''}.",
                    is_certain=set(present) < set(levels) and bool(coefficient.betas),
                )
    remedy = _FIX_THE_BASIS if coding.states else ""
    return NoCommonCodingError(f"{text} {_CODE_ALIKE}. {remedy}".strip())
