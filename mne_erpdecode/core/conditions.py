"""Finding the epochs that each entry of ``conditions`` selects."""

from collections.abc import Callable, Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd

from .checks import Array
from .types import Conditions, Label, SingleTrials


def selectors_by_class(conditions: Any) -> dict[Label, list[Label]]:
    """Bring ``conditions`` into the form {class name: [selectors]}."""
    if isinstance(conditions, str):
        conditions = [conditions]
    if isinstance(conditions, Mapping):
        entries = list(conditions.items())
    else:
        entries = [
            ("+".join(map(str, entry)) if np.ndim(entry) else entry, entry)
            for entry in conditions
        ]
    named = {}
    for name, entry in entries:
        selectors = entry if np.ndim(entry) else [entry]
        named[_plain_label(name)] = list(map(_plain_label, selectors))
    if not entries or len(named) < len(entries):
        raise ValueError(
            f"conditions must name each class once, without overlap: {conditions!r}."
        )
    return named


def _plain_label(value: object) -> Label:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float) else str(value)


def _masks(
    conditions: Conditions,
    select: Callable[[Label], Array | None],
    available: list[Label],
) -> dict[Label, Array]:
    masks: dict[Label, Array] = {}
    for name, selectors in selectors_by_class(conditions).items():
        selected = [select(selector) for selector in selectors]
        for selector, mask in zip(selectors, selected):
            if mask is None:
                raise ValueError(
                    f"The condition {selector!r} was not found. Available: {available}."
                )
        masks[name] = np.logical_or.reduce(np.array(selected))
        if not masks[name].any():
            raise ValueError(
                f"The condition {name!r} has no trials left. Available: {available}."
            )
    return masks


def event_masks(inst: SingleTrials, conditions: Conditions) -> dict[Label, Array]:
    """Mark each class's epochs, by event names, event codes or metadata queries."""
    codes = inst.events[:, 2]
    event_id = {str(k): v for k, v in sorted(inst.event_id.items(), key=lambda x: x[1])}
    by_event: dict[Label, Array] = {
        name: codes == code for name, code in event_id.items() if code in codes
    }
    if conditions is None:
        return by_event

    def select(selector: Label) -> Array | None:
        if not isinstance(selector, str):
            return codes == selector if selector in event_id.values() else None
        names = mne.event.match_event_names(event_id, [selector], on_missing="ignore")
        if names:
            return np.isin(codes, [event_id[name] for name in names])
        try:
            matched = inst.metadata.reset_index().query(selector, engine="python")
        except Exception:  # no metadata, or any of the ways a query can be wrong
            return None
        return np.isin(np.arange(len(codes)), matched.index)

    return _masks(conditions, select, list(by_event))


def value_masks(values: pd.Series, conditions: Conditions) -> dict[Label, Array]:
    """Mark each class's epochs, by one value per epoch."""
    codes, uniques = pd.factorize(values, sort=True)
    by_value = {_plain_label(value): codes == i for i, value in enumerate(uniques)}
    if conditions is None:
        return by_value
    # The command line can only spell the values as text.
    by_text = {
        f"{v:g}" if isinstance(v, float) else str(v): mask
        for v, mask in by_value.items()
    }
    return _masks(conditions, (by_text | by_value).get, list(by_value))
