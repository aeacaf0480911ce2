"""Options as a flag, a settings file or a script may spell them."""

import ast
import difflib
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ..core.file_names import composed
from ..core.paths import absolute, expand

#: Takes an option's name and value, and gives the value in its one form.
Converter: TypeAlias = Callable[[str, object], Any]


def refuse(name: str, wanted: str, value: object) -> ValueError:
    """Make the error for a value of the wrong kind."""
    return ValueError(f"{name} takes {wanted}, got {value!r}.")


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Suggest the known word that was probably meant, or else list them all."""
    known = list(known)
    lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), lower, 1)
    return f"Did you mean {lower[close[0]]!r}?" if close else f"There are: {known}."


def convert(
    settings: Mapping[str, object], converters: Mapping[str, Converter]
) -> dict[str, Any]:
    """Check options by name and value; None means that one was not given."""
    for name in settings:
        if name not in converters:
            raise ValueError(
                f"There is no setting {name!r}. {did_you_mean(name, converters)}"
            )
    return {k: converters[k](k, v) for k, v in settings.items() if v is not None}


def text(name: str, value: object) -> str:
    """Take a word, which may look like a number."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise refuse(name, "a name", value)
    return str(value)


def label(name: str, value: object) -> str:
    """Take the name of a column or the like, with its accents composed."""
    return composed(text(name, value))


def items(value: object) -> list[object]:
    """Accept a list, or a single value in place of one."""
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return list(value)
    return [value]


def texts(name: str, value: object) -> list[str]:
    """Take one or more words."""
    return [text(name, word) for word in items(value)]


def path(name: str, value: object) -> Path:
    """Take a file or folder."""
    if not isinstance(value, str | os.PathLike):
        raise refuse(name, "a path", value)
    return absolute(value)


def paths(name: str, value: object) -> list[Path]:
    """Take one or more files or folders, which may have wildcards."""
    return [match for entry in items(value) for match in expand(path(name, entry))]


def flag(name: str, value: object) -> bool:
    """Take true or false."""
    if not isinstance(value, bool):
        raise refuse(name, "true or false", value)
    return value


def number(name: str, value: object) -> float:
    """Take a finite number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise refuse(name, "a number", value)
    if not math.isfinite(value):
        raise refuse(name, "a finite number", value)
    return float(value)


def positive(name: str, value: object) -> float:
    """Take a number that is not negative; zero turns the option off."""
    if number(name, value) < 0:
        raise refuse(name, "a positive number", value)
    return number(name, value)


def count(name: str, value: object) -> int:
    """Take a whole number from zero."""
    if positive(name, value) % 1:
        raise refuse(name, "a whole number", value)
    return int(value if isinstance(value, int) else number(name, value))


def limits(name: str, value: object) -> list[float | None]:
    """Take two numbers of which either may be "none"; false or nothing gives []."""
    pair = [] if value is False else items(value)
    if len(pair) not in (0, 2):
        raise refuse(name, "two numbers, of which either may be 'none'", value)
    return [None if str(end).lower() == "none" else number(name, end) for end in pair]


def literal(value: str) -> object:
    """Read a Python literal, or else a plain word."""
    try:
        return ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return value


def assignments(name: str, value: object) -> dict[str, object]:
    """Take a mapping, or words of the form NAME=VALUE."""
    if isinstance(value, Mapping):
        return {str(key): entry for key, entry in value.items()}
    triples = [entry.partition("=") for entry in texts(name, value)]
    if not all(key and equals for key, equals, _ in triples):
        raise refuse(name, "NAME=VALUE", value)
    return {key.strip(): literal(entry.strip()) for key, _, entry in triples}


def lists(name: str, value: object, form: str) -> dict[str, list[str]]:
    """Take a mapping to lists, or words of the form NAME=A,B."""
    if isinstance(value, Mapping):
        return {str(key): texts(name, entry) for key, entry in value.items()}
    parsed: dict[str, list[str]] = {}
    for word in texts(name, value):
        key, _, rest = (piece.strip() for piece in word.partition("="))
        if not key or not rest or key.casefold() in map(str.casefold, parsed):
            raise refuse(name, f"{form}, with each name once", word)
        parsed[key] = [piece.strip() for piece in rest.split(",")]
    return parsed
