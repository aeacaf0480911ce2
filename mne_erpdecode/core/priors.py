"""Class priors, and other parameters with one value per class."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from .checks import Array
from .types import Label

Priors: TypeAlias = (
    Literal["empirical", "uniform"]
    | Sequence[float]
    | Mapping[Label, float]
    | Array
    | None
)

PRIORS = """
priors : str | array-like
    ``"empirical"`` for the training proportions, ``"uniform"`` for the threshold
    that suits balanced accuracy and Peirce's score, or one value per class.
"""


def resolve_priors(priors: Priors, y: Array) -> Array:
    """Give one probability per class."""
    counts = np.bincount(y)
    named = {None: counts, "empirical": counts, "uniform": np.ones(len(counts))}
    values = np.asarray(
        named.get(priors, []) if isinstance(priors, str | None) else priors
    )
    if values.shape != counts.shape or not (values > 0).all():
        raise ValueError(
            f"priors must be 'empirical', 'uniform' or {len(counts)} positive numbers, "
            f"one per class, got {priors!r}."
        )
    return values / values.sum()


def log_priors(priors: Priors, Y: Array) -> Array:
    """Give the log priors of (labellings, trials) class indices."""
    priors = in_class_order(priors, range(Y.max() + 1), "priors")
    return np.log([resolve_priors(priors, y) for y in Y])


def in_class_order(values: Any, classes: Sequence[Label] | Array, name: str) -> Any:
    """Turn a dict with one entry per class into a list; leave the rest alone."""
    if not isinstance(values, Mapping):
        return values
    if set(values) != set(classes):
        raise ValueError(
            f"{name} must have one entry for each of {np.asarray(classes).tolist()}, "
            f"got {list(values)}."
        )
    return [values[key] for key in classes]


def reordered(values: Any, order: Array) -> Any:
    """Reorder a per-class parameter, so that a clone fits the same model.

    ``values`` was given for the classes 0, 1, ..., and class ``order[i]`` becomes i.
    """
    if isinstance(values, str | None):
        return values
    per_class = list(in_class_order(values, range(len(order)), "The parameter"))
    return [per_class[i] for i in order]


def priors_text(priors: Priors, classes: Array, values: Array) -> str:
    """Name a fitted model's priors, for a methods section."""
    if isinstance(priors, str):
        return f"{priors} priors"
    return "priors of " + ", ".join(f"{p:.3g} for {k}" for k, p in zip(classes, values))
