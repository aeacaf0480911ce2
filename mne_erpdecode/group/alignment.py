"""Giving the regression coefficients of all subjects and samples one coding."""

from collections.abc import Sequence
from contextlib import suppress

import xarray as xr

from ..core.checks import warn
from ..core.types import Map
from ..exceptions import ValidityWarning
from ..regression.alignment import NamedMaps, align, leave_unaligned
from ..regression.common_coding import NoCommonCodingError
from ..results.coding import LABEL, Coefficient, read_coding
from ..results.maps import quantity_of, with_quantity


def with_coding_of(beta: Map | None, data: xr.Dataset) -> xr.Dataset:
    """Note a map's coding, by which it can be checked but not coded otherwise."""
    coding = None if beta is None else read_coding(beta)
    column = quantity_of(data).label.partition(LABEL)[2]
    if coding is None or column not in coding.columns:  # a FIF file has one description
        return data
    named = column if len(coding.columns) > 1 else None
    return with_quantity(data, coefficient=Coefficient(coding, named, {}, {}))


def align_terms(samples: Sequence[NamedMaps], are_paired: bool) -> list[NamedMaps]:
    """Give all maps of regression coefficients one coding. Others stay as they are."""
    pooled = {name: maps[name] for maps in samples for name in maps}
    try:
        pooled = align(pooled)
    except NoCommonCodingError as error:
        # The same people's different contrasts can be compared on purpose.
        if len(samples) > 1 and are_paired:
            with suppress(NoCommonCodingError):
                recoded = [align(maps) for maps in samples]
                if len(labels := _labels(recoded)) == 1 and LABEL in labels.pop():
                    text = f"Different contrasts are being compared. {error}"
                    warn(text, ValidityWarning)
                return recoded
        leave_unaligned(pooled, error)
    recoded = [{name: pooled[name] for name in maps} for maps in samples]
    found = [quantity_of(data).coefficient for data in pooled.values()]
    terms = {coefficient and coefficient.coding.term for coefficient in found}
    is_one_each = all(len(_labels([maps])) == 1 for maps in recoded)
    if len(terms) > 1 or None in terms or not is_one_each or len(_labels(recoded)) == 1:
        return recoded
    label = f"{LABEL}{terms.pop()}"  # the columns of one term can be compared
    return [{k: with_quantity(maps[k], label=label) for k in maps} for maps in recoded]


def _labels(samples: Sequence[NamedMaps]) -> set[str]:
    return {quantity_of(data).label for maps in samples for data in maps.values()}
