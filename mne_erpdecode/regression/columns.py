"""Telling which columns of the metadata are numbers, and which are categories."""

import re
from collections.abc import Sequence

import pandas as pd

from ..core.cells import (
    MAX_CATEGORIES,
    MAX_KINDS_OF_REMARKS,
    MAX_REMARKS,
    Cells,
    may_name_items,
)
from ..core.checks import warn
from ..core.joining import listing


def as_predictor(column: pd.Series, uses: Sequence[str]) -> pd.Series:
    """Give a column as numbers or categories. ``uses`` are its factors in a formula."""
    dtype = column.dropna().infer_objects().dtype
    if isinstance(dtype, pd.CategoricalDtype) or pd.api.types.is_numeric_dtype(dtype):
        return column
    if any(re.match(r"C\(|.*[=!]= ['\"]", use) for use in uses):  # meant as names
        return column
    if dtype.kind == "m":
        return pd.to_timedelta(column).dt.total_seconds()
    is_calculated = any(use != column.name and use[:2] != "Q(" for use in uses)
    return _numbers_or_text(column.astype(str).mask(column.isna()), is_calculated)


def _numbers_or_text(text: pd.Series, is_calculated: bool) -> pd.Series:
    cells, name = Cells(text), text.name
    mark = cells.mark or ("." if cells.sign == "." else None)
    numbers, gaps = cells.numbers(mark), sorted(cells.placeholders + cells.words)
    in_formula = name if str(name).isidentifier() else f"`{name}`"
    n_distinct, has_few_remarks = numbers.nunique(), cells.word_share <= MAX_REMARKS
    if cells.has_leading_zeros and not cells.words and n_distinct > 1:
        if not is_calculated:
            warn(
                f"The column {name!r} has leading zeros, so its {text.nunique()} "
                f"values are labels. For a slope, write I({in_formula}) in the "
                f"formula, and for categories without this warning, C({in_formula})."
            )
            return text
        if mark and not gaps:
            return numbers.astype(float)
    if n_distinct > MAX_CATEGORIES:
        has_few_remarks |= len(cells.words) <= MAX_KINDS_OF_REMARKS
        are_names = cells.has_leading_zeros or may_name_items(numbers, bool(gaps))
        is_number = has_few_remarks and (is_calculated or not are_names)
    else:
        is_number = has_few_remarks and is_calculated and n_distinct > 1
    if is_number:
        if not mark:
            gaps += cells.ambiguous
        missing = f", and {listing(list(map(repr, gaps)))} as missing" if gaps else ""
        if mark and not cells.mark and cells.suggests_thousands:
            missing = f", {cells.ambiguous[0]!r} as a decimal{missing}"
        warn(
            f"The column {name!r} holds numbers as text. They are taken as numbers"
            f"{missing}. For categories, write C({in_formula})."
        )
        return numbers.astype(float)
    filled = text.mask(text.isin(cells.placeholders)).dropna()
    are_many = filled.nunique() > MAX_CATEGORIES
    # "none" beside 10 and 20 is a level like the others.
    only_gaps_are_text = n_distinct > 1 and not cells.words and set(gaps) - {"none"}
    looks_numeric = are_many and filled.str.match(r" *[-+]?\d").mean() > 0.5
    if only_gaps_are_text or looks_numeric:
        warn(
            f"The column {name!r} is text, so each of its {text.nunique()} values is a "
            f"category. Convert it to numbers if it holds a measurement, or else write "
            f"C({in_formula})."
        )
    return text


def with_final_type(column: pd.Series, uses: Sequence[str]) -> pd.Series:
    """Give a column without missing values the type that formulaic is to see."""
    column = column.infer_objects()
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if not pd.api.types.is_numeric_dtype(column):
        return column.astype(str).astype("category")
    # Products of whole numbers overflow, but names of levels and bits need them whole.
    stays_whole = any(re.search(r"^C\(|[&|^]|<<|>>", use) for use in uses)
    stays_whole &= not any("*" in use and use[:2] != "C(" for use in uses)
    return column.astype(int if column.dtype.kind in "iu" and stays_whole else float)
