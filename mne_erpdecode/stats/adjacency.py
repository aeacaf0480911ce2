"""Which sensors are neighbours: by their positions, or by a matrix that is given."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import mne
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from ..core.checks import Array, warn
from ..core.joining import listing, locate, positions
from ..core.trials import channel_types, is_placed, sensor_positions
from ..exceptions import ValidityWarning
from .clusters import Adjacency

#: A matrix, alone or with the names of its rows.
GivenAdjacency: TypeAlias = Adjacency | pd.DataFrame | tuple[Adjacency, Sequence[str]]

_IMPLANTED = ("ecog", "seeg", "dbs")


def sensor_adjacency(info: mne.Info) -> sparse.csr_array:
    """Join the neighbouring sensors of each type.

    MNE's templates fit only complete sensor sets; this serves any subset. Channels
    without a position have no neighbours.
    """
    places = sensor_positions(info).round(5)
    placed = is_placed(places)
    types, joined = channel_types(info), np.eye(len(places), dtype=bool)
    for kind in np.unique(types[placed]):
        rows = np.flatnonzero(placed & (types == kind))
        sites, site = np.unique(places[rows], axis=0, return_inverse=True)
        links = _link_sites(sites, kind in _IMPLANTED)
        joined[np.ix_(rows, rows)] = links[np.ix_(site.ravel(), site.ravel())]
    return sparse.csr_array(joined)


def _link_sites(sites: Array, is_implanted: bool) -> Array:
    """Triangulate a cap as seen from above; link grids and shafts by distance."""
    if len(sites) < (2 if is_implanted else 4):
        return np.ones((len(sites), len(sites)), dtype=bool)
    extents = np.linalg.svd(sites - sites.mean(axis=0), compute_uv=False)
    if is_implanted or extents[2] < 1e-3 * extents[0]:
        squares = cdist(sites, sites, "sqeuclidean")
        nearest = np.sort(squares)[:, 1]
        # As far as a grid's diagonal, but not to the second contact on a shaft.
        links = squares <= 1.5**2 * np.maximum(nearest, nearest[:, None])
        if not is_implanted:  # also pairs that have no sensor between them
            links |= [(row + squares).min(axis=1) >= row - 1e-12 for row in squares]
        return links
    offsets = sites - [0, 0, sites[:, 2].min()]
    angle = np.arctan2(np.hypot(*offsets[:, :2].T), offsets[:, 2])
    flat = angle * np.exp(1j * np.arctan2(offsets[:, 1], offsets[:, 0]))
    corners = Delaunay(np.c_[flat.real, flat.imag], qhull_options="QJ").simplices
    links = np.zeros((len(sites), len(sites)), dtype=bool)
    links[corners[:, :, None], corners[:, None, :]] = True
    return links


def _bare_name(name: str) -> str:
    """Drop what MNE's templates lack: Neuromag's space, and CTF's suffix."""
    return re.sub(r"\s|-\d{3,}$", "", str(name)).casefold()


def _matrix_and_names(
    links: GivenAdjacency, argument: str, remedy: str
) -> tuple[Array, list[str] | None]:
    """Give a dense boolean matrix, and the names of its rows if they came with it."""
    matrix, names = links, None
    if isinstance(links, pd.DataFrame) and not isinstance(links.index, pd.RangeIndex):
        order = positions(links.index, links.columns, argument, remedy)
        matrix, names = links.to_numpy()[:, order], list(links.index)
    elif isinstance(links, tuple | list) and len(links) == 2 and np.ndim(links[0]) == 2:
        matrix, names = links[0], list(links[1])
    dense = matrix.toarray() if sparse.issparse(matrix) else matrix  # type: ignore[union-attr]
    return np.asarray(dense) != 0, names


def given_adjacency(
    adjacency: GivenAdjacency, info: mne.Info, full_info: mne.Info, argument: str
) -> Array:
    """Give the links between the channels of ``info``, a subset of ``full_info``."""
    names, remedy = info["ch_names"], "Pass one that covers every analysed channel."
    dense, labels = _matrix_and_names(adjacency, argument, remedy)
    row_names = _infer_row_names(dense, info, full_info) if labels is None else labels
    if dense.shape != (len(row_names),) * 2:
        raise ValueError(
            f"{argument} must have a row and a column for each of the {len(names)} "
            f"analysed channels, got the shape {dense.shape}. Pass a matrix in their "
            "order, or the (adjacency, names) of mne.channels.find_ch_adjacency."
        )
    rows = locate(names, row_names)
    if rows.min() < 0:
        bare_names = map(_bare_name, names), map(_bare_name, row_names)
        rows = positions(*bare_names, argument, remedy)
    dense = dense[np.ix_(rows, rows)]
    if labels is None and _is_scattered(dense, sensor_positions(info)):
        warn(
            f"{argument} links sensors that are far apart, if its rows are "
            f"{listing(row_names)}. Pass it with its names, as (adjacency, names).",
            ValidityWarning,
        )
    return dense


def _infer_row_names(dense: Array, info: mne.Info, full_info: mne.Info) -> list[str]:
    """Name the rows by their number: analysed channels, all of their types, or all."""
    names, types = np.array(full_info["ch_names"]), channel_types(full_info)
    has_analysed_type = np.isin(types, channel_types(info))
    if dense.shape == (info["nchan"],) * 2:
        return info["ch_names"]
    if dense.shape == (has_analysed_type.sum(),) * 2:
        return names[has_analysed_type].tolist()
    if dense.shape == (len(names),) * 2:
        # A template that fits only by its size would give a channel without a
        # position, such as a trigger, some sensors as neighbours but not others.
        is_auxiliary = ~is_placed(sensor_positions(full_info)) & ~has_analysed_type
        links = dense[np.ix_(is_auxiliary, has_analysed_type)]
        is_uniform = links.all() or not links.any()
        if is_uniform or not is_placed(sensor_positions(info)).all():
            return names.tolist()
    return info["ch_names"]


def _is_scattered(links: Array, places: Array) -> bool:
    """Tell whether a sparse matrix links sensors almost as far apart as random ones."""
    others = ~np.eye(len(links), dtype=bool)
    if len(links) < 16 or not is_placed(places).all():
        return False
    distances, share = cdist(places, places), links[others].mean()
    return 0 < share < 0.5 and (
        distances[links & others].mean() > 0.85 * distances[others].mean()
    )


def linked(pairs: Array, size: int) -> Array:
    """Give the matrix whose links are the columns of ``pairs``."""
    links = np.eye(size, dtype=bool)
    links[*pairs] = True
    return links
