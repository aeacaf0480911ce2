"""Telling which columns of the metadata are numbers, and which are categories."""

import re
from collections.abc import Sequence

import pandas as pd

from ..core.checks import warn
from ..core.joining import MISSING_TEXT, listing

#: Numbers stored as text can be the names of up to so many categories.
_MAX_CATEGORIES = 10
#: With more distinct numbers, this share of the cells may be remarks such as "timeout".
_MAX_REMARKS = 0.2
#: Or any share, if they are only so many different ones.
_MAX_KINDS_OF_REMARKS = 2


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


def _name_items(numbers: pd.Series, has_gaps: bool) -> bool:
    """Tell whether many numbers may well be names: whole, and each one repeated."""
    counts = numbers.value_counts()
    is_balanced = counts.median() >= max(2, counts.max() / 2)
    # Gaps explain why a measurement is text. Without any, the text is likely meant.
    are_repeated = is_balanced or (counts.mean() >= 3 and not has_gaps)
    return bool(are_repeated and not (numbers % 1).any())


def _numbers_or_text(text: pd.Series, is_calculated: bool) -> pd.Series:
    cells = text.str.strip().str.replace("−", "-")
    is_blank = cells.str.lower().isin(MISSING_TEXT)
    cells = cells.mask(is_blank).dropna()
    # The comma in 1,234 may separate thousands, unless another cell shows otherwise.
    if cells.str.fullmatch(r"[-+]?(?:\d+,(?:\d{1,2}|\d{4,})|0,\d+)").any():
        cells = cells.str.replace(",", ".")
    numbers = pd.to_numeric(cells.mask(cells.str.match(r"0\d")), errors="coerce")
    is_remark, n_distinct = numbers.isna(), numbers.nunique()
    has_few_remarks = is_remark.mean() <= _MAX_REMARKS
    if n_distinct > _MAX_CATEGORIES:
        has_few_remarks |= cells[is_remark].nunique() <= _MAX_KINDS_OF_REMARKS
        are_names = _name_items(numbers, is_blank.any() or is_remark.any())
        is_number = has_few_remarks and (is_calculated or not are_names)
    else:
        is_number = has_few_remarks and is_calculated and n_distinct > 1
    name = text.name
    if is_number:
        others = sorted(set(text[is_blank]) | set(cells[is_remark]))
        missing = (
            f", and {listing(list(map(repr, others)))} as missing" if others else ""
        )
        warn(
            f"The column {name!r} holds numbers as text. They are taken as numbers"
            f"{missing}. For categories, write C({name})."
        )
        return numbers.astype(float).reindex(text.index)
    are_many = cells.nunique() > _MAX_CATEGORIES
    only_gaps_are_text = is_blank.any() and n_distinct > 1 and not is_remark.any()
    if only_gaps_are_text or (are_many and cells.str.match(r"[-+]?\d").mean() > 0.5):
        warn(
            f"The column {name!r} is text, so each of its {text.nunique()} values is a "
            f"category. Convert it to numbers if it holds a measurement, or else write "
            f"C({name})."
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
