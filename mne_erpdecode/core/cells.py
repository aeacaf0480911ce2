"""Which cells of text are numbers, which are missing, and which are words or labels."""

import re
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

#: Numbers can be the names of up to so many categories.
MAX_CATEGORIES = 10
#: In a measurement, this share of the cells may be remarks such as "timeout".
MAX_REMARKS = 0.2
#: Or any share, if they are only so many different ones.
MAX_KINDS_OF_REMARKS = 2

_PLACEHOLDER = re.compile(
    r"(?i)|n[/.]?a\.?|<na>|[-+]?nan|nat|none|null|undefined|missing|\[\]|[-–—−.?]+"
    r"|#\S+[!?]|#n/?[abdv]|#+|err:\d+"  # a spreadsheet's errors, in any language
)
#: Plain signs for the typographic and full-width ones in a number.
_PLAIN_SIGNS = str.maketrans(
    "−–’\xa0\u2009\u202f＋，－．０１２３４５６７８９", "--'   +,-.0123456789", "\u200b"
)
#: By decimal mark, the signs that may separate thousands.
_THOUSANDS = {".": ",' ", ",": ".' "}
_NUMBER = {
    mark: re.compile(
        rf"(?ia)[-+]?(((\d+|[1-9]\d?\d?([{signs}]\d{{3}})+)([{mark}]\d+)?"
        rf"|[{mark}]\d+|\d+\.)(e[-+]?\d+)?|inf|infinity)"
    )
    for mark, signs in _THOUSANDS.items()
}
#: Most decimals are like this, and need no closer look.
_PLAIN_DECIMAL = re.compile(r"(?a)-?\d+\.(\d\d?|\d{4,})")
_TO_PYTHON = {
    mark: str.maketrans(mark, ".", signs) for mark, signs in _THOUSANDS.items()
}


def is_placeholder(cell: str) -> bool:
    """Tell whether a cell would stand for a missing value, if it were among numbers."""
    return bool(_PLACEHOLDER.fullmatch(cell.strip()))


def _readings(cell: str) -> dict[str, float]:
    """Give a cell's value with each decimal mark that makes it a number."""
    if _PLAIN_DECIMAL.fullmatch(cell):
        return {".": float(cell)}
    cell = (cell if cell.isascii() else cell.translate(_PLAIN_SIGNS)).strip()
    values: dict[str, float] = {}
    for mark, pattern in _NUMBER.items():
        if pattern.fullmatch(cell):
            plain = cell.translate(_TO_PYTHON[mark])
            is_whole = plain.lstrip("+-").isdecimal() and abs(float(plain)) < 2**63
            values[mark] = int(plain) if is_whole else float(plain)
    return values


def single(marks: Iterable[str]) -> str | None:
    """Give the decimal mark on which all agree, if there is one."""
    distinct = set(marks)
    return distinct.pop() if len(distinct) == 1 else None


class Cells:
    """A column of text, with its distinct cells sorted by what they can be."""

    def __init__(self, text: pd.Series) -> None:
        self.text = text = text.map(str, na_action="ignore").astype(object)
        self.readings: dict[str, dict[str, float]] = {}
        self.placeholders: list[str] = []
        self.words: list[str] = []
        for cell in text.dropna().unique():
            if readings := _readings(cell):
                self.readings[cell] = readings
            elif is_placeholder(cell):
                self.placeholders.append(cell)
            else:
                self.words.append(cell)

    @cached_property
    def word_share(self) -> float:
        """The share of words among the cells that hold a word or a number."""
        if not self.words:
            return 0.0
        n_words = self.text.isin(self.words).sum()
        return float(n_words / (n_words + self.text.isin(self.readings).sum()))

    @cached_property
    def has_leading_zeros(self) -> bool:
        """Whether there are cells such as 01, which are labels rather than numbers."""
        return any(map(re.compile(r"\s*0\d+\s*").fullmatch, self.readings))

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that some cell proves, as 0,5 and 1.234,567 do."""
        proofs = {mark for r in self.readings.values() if len(r) == 1 for mark in r}
        # Where 2345 has no thousands mark, the comma in 1,234 is none either.
        if not proofs and any(re.fullmatch(r"-?\d{4,}", c) for c in self.readings):
            return {self.sign} if self.sign else set()
        return proofs

    @cached_property
    def ambiguous(self) -> list[str]:
        """The cells such as 1,234, whose value depends on the decimal mark."""
        return [c for c, r in self.readings.items() if len(r) > 1 and r["."] != r[","]]

    @cached_property
    def sign(self) -> str | None:
        """The point or comma in the ambiguous cells, if all have the same."""
        return single("," if "," in cell else "." for cell in self.ambiguous)

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark by which to read the column, if it shows that itself."""
        if not self.ambiguous:
            return "."
        return self.sign if len(self.marks) > 1 else single(self.marks)

    @cached_property
    def suggests_thousands(self) -> bool:
        """Whether 8.232 stands beside 560, so is more likely a count than a decimal."""
        whole = self.numbers(None).abs()
        decimals = self.numbers(self.sign).abs()[whole.isna()]
        return bool(whole.median() > max(decimals.max(), 99))

    def numbers(self, mark: str | None) -> pd.Series:
        """Give the numbers, and NaN for other cells. ``mark`` settles the ambiguous."""
        values = {
            cell: readings[mark] if mark in readings else min(readings.values())
            for cell, readings in self.readings.items()
        }
        if mark is None:
            values |= dict.fromkeys(self.ambiguous, np.nan)
        numbers = [values.get(cell, np.nan) for cell in self.text.tolist()]
        return pd.Series(np.array(numbers), self.text.index, name=self.text.name)


def unpadded(column: pd.Series) -> pd.Series:
    """Give labels such as 01 and 02 as numbers, where only numbers will do.

    Any other column is given back as it is.
    """
    if pd.api.types.is_string_dtype(column.dtype):
        cells = Cells(column)
        if cells.has_leading_zeros and not cells.words:
            return cells.numbers(".")
    return column


def may_name_items(numbers: pd.Series, has_gaps: bool) -> bool:
    """Tell whether many numbers may well be names: whole, and each one repeated."""
    counts = numbers.value_counts()
    is_balanced = counts.median() >= max(2, counts.max() / 2)
    # Gaps explain why a measurement is text. Without any, the text is likely meant.
    are_repeated = is_balanced or (counts.mean() >= 3 and not has_gaps)
    return bool(are_repeated and not (numbers % 1).any())
