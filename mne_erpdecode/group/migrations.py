"""The fields of group results that earlier releases saved, brought up to date."""

from typing import Any

import numpy as np

from ..core.maps import SELECTION
from ..stats.adjacency import sensor_adjacency
from ..stats.clusters import Grid

#: The keys of ``_traits`` up to format 3, with the fields of Quantity that they became.
_QUANTITY_FIELDS = {
    "reference": "null_value",
    "signed": "is_signed",
    "field": "in_sensor_units",
    "score": "is_score",
}


def from_format1(fields: dict[str, Any]) -> dict[str, Any]:
    """Work out what was tested against, and the clusters, which were not saved."""
    if "_levels" in fields:
        return fields
    settings, null_values = fields["settings"], fields["null_mean"]
    null, reference = "exchanges", "permutations"
    if null_values is None:
        null_values = fields["_traits"]["reference"]
        null, reference = "flips", "number"
    permutes = settings["correction"] in ("cluster", "max", "korn")
    if fields["label"] == SELECTION.label and isinstance(settings["against"], str):
        reference = "other channel" if permutes else "own mean"
    nulls = {null: 0} if permutes and settings["test"] != "prevalence" else {}
    has_channels = "channel" in fields["axes"]
    adjacency = sensor_adjacency(fields["info"]) if has_channels else None
    mask = np.asarray(fields["mask"])
    grid = Grid(mask.shape or (1,), adjacency)
    return fields | {
        "settings": settings | {"nulls": nulls, "reference": reference},
        "_levels": np.asarray(null_values)[None],
        "_labels": grid.regions(mask, fields["mean"] - null_values),
    }


def from_format2(fields: dict[str, Any]) -> dict[str, Any]:
    """Find an ERSP's edges, where every subject was given the no-change value."""
    values, traits = fields["values"], fields["_traits"]
    is_flat = (values == 0).all(axis=0) | (values == traits["reference"]).all(axis=0)
    is_ersp = "freq" in fields["axes"] and traits["signed"]
    return {"tested": ~(is_flat & is_ersp)} | fields


def from_format3(fields: dict[str, Any]) -> dict[str, Any]:
    """Leave the subjects' periods, which were not saved, unknown."""
    return {"periods": None} | fields


def with_quantity_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """Give ``_traits``, if it is there, the keys of today."""
    if "_traits" not in fields:
        return fields
    traits = {_QUANTITY_FIELDS.get(k, k): v for k, v in fields["_traits"].items()}
    return fields | {"_traits": traits}
