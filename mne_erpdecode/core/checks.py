"""Argument checks and warnings."""

import inspect
import numbers
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from ..exceptions import InputWarning, UnusedArgumentWarning
from .wording import in_words

Array = NDArray[Any]
Seed = int | np.random.Generator | np.random.RandomState | None

#: The largest single array that a call may allocate.
MAX_BYTES = 8 * 2**30

_PACKAGE = str(Path(__file__).parents[1])


def warn(message: str, category: type[RuntimeWarning] = InputWarning) -> None:
    """Issue a warning that points at the caller's own line."""
    frame = sys._getframe()
    depth = 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


def warn_unused(function: Callable[..., object], when: str, /, **args: object) -> None:
    """Warn once about the ``args`` that differ from ``function``'s defaults.

    ``when`` ends the sentence "... is not used": "unless mode='searchlight'".
    """
    parameters = inspect.signature(function).parameters
    names = [n for n, value in args.items() if _differs(value, parameters[n].default)]
    if len(names) == 1:
        warn(f"{names[0]} is not used {when}.", UnusedArgumentWarning)
    elif names:
        warn(f"{in_words(names)} are not used {when}.", UnusedArgumentWarning)


def _differs(value: object, default: object) -> bool:
    if isinstance(default, tuple) and isinstance(value, list | tuple):
        return len(value) != len(default) or any(map(_differs, value, default))
    return value is not default and not (np.isscalar(value) and value == default)


def check_option(name: str, value: object, allowed: Iterable[str | None]) -> None:
    """Raise unless ``value`` is one of the allowed names."""
    allowed = list(allowed)
    if not (isinstance(value, str | None) and value in allowed):
        raise ValueError(f"{name} must be one of {allowed}, got {value!r}.")


def is_int(value: object) -> TypeGuard[int]:
    """Tell whether ``value`` is an integer other than a boolean."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def check_int(name: str, value: object, minimum: int = 1) -> int:
    """Return ``value`` as an int of at least ``minimum``."""
    if not is_int(value) or value < minimum:
        raise ValueError(
            f"{name} must be an integer of at least {minimum}, got {value!r}."
        )
    return int(value)


def check_positive(name: str, value: object) -> float:
    """Return ``value`` as a finite float above zero."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive number, got {value!r}.")
    return float(value)


def check_fraction(name: str, value: float) -> float:
    """Return ``value`` as a float in (0, 1]."""
    if check_positive(name, value) > 1:
        raise ValueError(f"{name} is a fraction between 0 and 1, got {value!r}.")
    return float(value)


def check_size(n_values: float, what: str, remedy: str) -> None:
    """Refuse, before allocating, an array of float64 values that is too big."""
    if 8 * n_values > MAX_BYTES:
        raise MemoryError(
            f"{what} would take {8 * n_values / 2**30:.1f} GB of memory; the limit "
            f"is {MAX_BYTES / 2**30:.0f} GB. {remedy}"
        )


def resolve_seed(random_state: Seed) -> int:
    """Turn any ``random_state`` into an integer that a result can record."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31 - 1))
    return check_int("random_state", random_state, 0)
