"""Numbers and lists as a sentence gives them."""

import re
from collections.abc import Iterable


def counted(n: object, noun: str) -> str:
    """Give a number with its noun, as "1 channel" or "2 channels"."""
    return f"{n} {noun}" if n == 1 else f"{n} {noun}s"


def in_words(names: Iterable[object]) -> str:
    """List names, as "a, b and c"."""
    texts = list(map(str, names))
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def with_plain_signs(text: str) -> str:
    """Replace our signs that Windows cannot print to a file, but not in names."""
    return text.replace(" − ", " - ").replace("Spearman's ρ", "Spearman's rho")


def on_one_line(text: str) -> str:
    """Join the lines of a text. Other spaces stay, as they may be those of a path."""
    return re.sub(r"\s*[\n\r\t]\s*", " ", text).strip()
