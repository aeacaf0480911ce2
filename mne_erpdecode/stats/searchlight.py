"""Each sensor's neighbours."""

from typing import TypeAlias

import mne
import numpy as np
from scipy import sparse

from ..core.checks import Array, check_int
from ..core.joining import listing
from ..core.trials import channel_types, is_placed, sensor_positions
from .adjacency import GivenAdjacency, given_adjacency, sensor_adjacency

Neighbours: TypeAlias = int | GivenAdjacency


def searchlights(
    neighbours: Neighbours, info: mne.Info, full_info: mne.Info
) -> tuple[list[Array], sparse.csr_array]:
    """Give each channel's neighbourhood, itself first, and the links of clusters.

    ``info`` has the analysed channels, and ``full_info`` those of the epochs.
    """
    types = channel_types(info)
    same_type = types[:, None] == types
    if isinstance(neighbours, int | float | str | np.generic | None):
        size = check_int("neighbours, unless an adjacency matrix,", neighbours)
        distance = np.where(same_type, _distances(info), np.inf)
        np.fill_diagonal(distance, -1)
        # Ties in distance are broken by name, so the channels' order does not matter.
        ranks = np.argsort(np.argsort(info["ch_names"]))
        order = np.lexsort((np.broadcast_to(ranks, distance.shape), distance))
        members = [row[: min(size, n)] for row, n in zip(order, same_type.sum(axis=1))]
        return members, sensor_adjacency(info)
    linked = given_adjacency(neighbours, info, full_info, "neighbours") & same_type
    np.fill_diagonal(linked, False)
    members = [np.r_[i, np.flatnonzero(row)] for i, row in enumerate(linked)]
    return members, sparse.csr_array(linked | linked.T)


def _distances(info: mne.Info) -> Array:
    positions = sensor_positions(info)
    placed = is_placed(positions)
    if not placed.all():
        names = np.array(info["ch_names"])[~placed].tolist()
        raise ValueError(
            f"The searchlight needs sensor positions, but {len(names)} channels have "
            f"none ({listing(names, 5)}). Set a montage with epochs.set_montage(...), "
            "or pass an adjacency matrix as neighbours=."
        )
    # Without rounding, floating-point error would decide between equal distances.
    return np.linalg.norm(positions[:, None] - positions, axis=2).round(7)
