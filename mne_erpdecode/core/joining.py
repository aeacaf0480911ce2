"""Joining two things by their labels: channels, classes, subjects or a model's rows."""

import re
from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np

from .checks import Array


def as_key(label: object) -> str:
    """Give what a label is matched by, so that 1, 1.0 and ``"1"`` match."""
    if isinstance(label, Real) and not isinstance(label, bool) and label % 1 == 0:
        return str(int(float(label)))
    return str(label)


def locate(wanted: Iterable[object], available: Iterable[object]) -> Array:
    """Give each wanted label's position, or -1 if it is absent or repeated."""
    index: dict[str, int] = {}
    for i, key in enumerate(map(as_key, available)):
        index[key] = -1 if key in index else i
    return np.array([index.get(as_key(label), -1) for label in wanted], dtype=int)


def positions(
    wanted: Iterable[object], available: Iterable[object], owner: str, remedy: str
) -> Array:
    """Find each wanted label among those of ``owner``, or raise."""
    wanted, available = list(wanted), list(available)
    indices = locate(wanted, available)
    if unmatched := [label for label, i in zip(wanted, indices) if i < 0]:
        raise ValueError(
            f"{owner} has no entry, or several, for {listing(unmatched)}. It has "
            f"{listing(available)}. {remedy}"
        )
    return indices


def in_order(names: Iterable[str]) -> list[str]:
    """Sort names in natural order, with 2 before 10."""
    return sorted(names, key=lambda n: re.sub(r"\d+", lambda m: m[0].zfill(12), n))


def listing(labels: Sequence[object], most: int = 8) -> str:
    """List labels in a message."""
    shown = ", ".join(map(str, labels[:most]))
    return f"{shown} and {len(labels) - most} more" if len(labels) > most else shown
