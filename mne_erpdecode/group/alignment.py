"""Making the subjects' regression coefficients measure the same thing.

A coefficient depends on the reference level, centre, scale or knots that a subject's
trials happened to give, so it is expressed in a coding that all subjects can share.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import xarray as xr

from ..core.checks import check_option, warn
from ..core.joining import listing
from ..core.types import Map
from ..exceptions import ValidityWarning
from ..regression.common_coding import (
    NoCommonCodingError,
    candidate_levels,
    coding_text,
    common_states,
    spline_ranges,
)
from ..regression.recoding import Recoding, recode
from ..regression.result import RegressionTerm, held_text
from ..results.coding import LABEL, Coefficient, read_coding
from ..results.maps import quantity_of, values_of, with_arrays, with_quantity

_NamedMaps: TypeAlias = dict[str, xr.Dataset]

_FIX_THE_BASIS = (
    "Give all subjects one basis, as in bs(rt, knots=[0.5], lower_bound=0.2, "
    "upper_bound=1.5)."
)


def map_of_term(term: RegressionTerm, measure: str | None) -> xr.Dataset:
    """Give a term's map. The column ``measure`` may be one of another subject's."""
    data = term._get_map(measure and next(iter(term.betas)))
    if measure in term.betas or quantity_of(data).coefficient is None:
        data = term._get_map(measure)
    if measure and (coefficient := quantity_of(data).coefficient):
        return with_quantity(data, coefficient=replace(coefficient, column=measure))
    return data


def with_coding_of(beta: Map | None, data: xr.Dataset) -> xr.Dataset:
    """Note a map's coding, by which it can be checked but not coded otherwise."""
    coding = None if beta is None else read_coding(beta)
    column = quantity_of(data).label.partition(LABEL)[2]
    if coding is None or column not in coding.columns:  # a FIF file has one description
        return data
    coefficient = Coefficient(coding, column if len(coding.columns) > 1 else None, {})
    return with_quantity(data, coefficient=coefficient)


def align_terms(samples: Sequence[_NamedMaps], are_paired: bool) -> list[_NamedMaps]:
    """Give all maps of regression coefficients one coding. Others stay as they are."""
    try:
        aligned = _align({name: maps[name] for maps in samples for name in maps})
        recoded = [{name: aligned[name] for name in maps} for maps in samples]
    except NoCommonCodingError as error:
        if len(samples) == 1 or not are_paired:
            raise ValueError(str(error)) from None
        # The same people's different contrasts can be compared on purpose.
        recoded = [align_terms([maps], True)[0] for maps in samples]
        if len(labels := _labels(recoded)) == 1 and LABEL in labels.pop():
            warn(f"Different contrasts are being compared. {error}", ValidityWarning)
        return recoded
    found = [
        quantity_of(data).coefficient for maps in samples for data in maps.values()
    ]
    terms = {coefficient and coefficient.coding.term for coefficient in found}
    is_one_each = all(len(_labels([maps])) == 1 for maps in recoded)
    if len(terms) > 1 or None in terms or not is_one_each or len(_labels(recoded)) == 1:
        return recoded
    label = f"{LABEL}{terms.pop()}"  # the columns of one term can be compared
    return [{k: with_quantity(maps[k], label=label) for k in maps} for maps in recoded]


def _labels(samples: Sequence[_NamedMaps]) -> set[str]:
    return {quantity_of(data).label for maps in samples for data in maps.values()}


def _align(maps: _NamedMaps) -> _NamedMaps:
    found = {k: c for k, data in maps.items() if (c := quantity_of(data).coefficient)}
    codings = [coefficient.coding for coefficient in found.values()]
    columns = tuple(dict.fromkeys(name for c in codings for name in c.columns))
    for coefficient in found.values():
        check_option("measure", coefficient.column, (None, *columns))
    bases = {repr([c.deciding_levels, c.deciding_states]) for c in codings}
    has_column = all(c.column in (None, *c.coding.columns) for c in found.values())
    if len({c.term for c in codings}) != 1 or (len(bases) == 1 and has_column):
        for coefficient in found.values():
            check_option(
                "measure", coefficient.column, (None, *coefficient.coding.columns)
            )
        return maps
    term, states = codings[0].term, common_states(codings)
    ranges, lacking = spline_ranges(codings), []
    for levels in candidate_levels(codings):
        recodings = {}
        for name, coefficient in found.items():
            recodings[name] = recode(coefficient, levels, states, ranges)
        complete = {k: recoding for k, recoding in recodings.items() if recoding}
        if len(complete) == len(found):
            break
        if complete:
            lacking.append([name for name in found if name not in complete])
    else:
        names = lacking[0] if lacking else list(found)
        raise NoCommonCodingError(_lack_text(found, names))
    changed = [
        name for name in found if _changes(maps[name], found[name], complete[name])
    ]
    if bare := [name for name in changed if not found[name].betas]:
        text = (
            f"The coefficients of {term!r} have another reference level, centre, scale "
            f"or spline basis for {listing(bare)} than for others. Pass the terms "
            "themselves, which can be aligned, or give all subjects the same levels in "
            "the same order, and numbers that you have centred and scaled yourself."
        )
        if len({repr(coding.deciding_levels) for coding in codings}) > 1:
            raise NoCommonCodingError(text)
        warn(text, ValidityWarning)
        return maps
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


def _changes(data: xr.Dataset, coefficient: Coefficient, recoding: Recoding) -> bool:
    """Tell whether a map needs other values. A reference level's zeros never do."""
    column = coefficient.column or coefficient.coding.columns[0]
    is_same = list(recoding.weights) == [column]
    return bool(values_of(data).any()) and not (
        is_same and abs(recoding.weights[column] - 1) < 1e-9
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
        betas = [coefficient.betas[column] for column in recoding.weights]
        first = coefficient.betas[coefficient.coding.columns[0]]
        if any(_layout(beta) != _layout(first) for beta in betas):
            raise ValueError(
                f"Some betas of the model with {term!r} were changed in place, so the "
                "subjects cannot be given one coding. Select with picks, tmin and tmax."
            )
        weights = recoding.weights.values()
        data = with_arrays(data, value=sum(w * b.data for w, b in zip(weights, betas)))
    if LABEL in label:
        label = label.partition(LABEL)[0] + LABEL + recoding.column
    caveat = f"{coded} {held_text(term, recoding.held_at)}".strip()
    return with_quantity(data, label=label, caveat=caveat)


def _layout(beta: Map) -> tuple[object, ...]:
    return beta.ch_names, beta.data.shape, beta.times[0], beta.baseline


def _lack_text(found: Mapping[str, Coefficient], names: Sequence[str]) -> str:
    """Say why no coding suits all subjects, of whom ``names`` failed the usual one."""
    coding = found[names[0]].coding
    text = f"The term {coding.term!r} cannot be made one contrast for all subjects."
    for name, coefficient in found.items():
        for factor, levels in coefficient.coding.deciding_levels.items():
            if absent := [k for k in levels if k not in coding.levels.get(factor, ())]:
                return (
                    f"{text} The levels {listing(absent)} of {factor!r} occur in "
                    f"{name}, but not in {names[0]}. Leave out {listing(names)}, or "
                    "regress only the trials of the levels that all subjects have."
                )
    return (
        f"{text} Give all the same levels in the same order, and numbers that you have "
        f"centred and scaled yourself. {_FIX_THE_BASIS if coding.states else ''}"
    ).strip()
