"""Regions of the brain as a few linear combinations of the sensors."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, check_int, check_positive, warn
from .joining import listing, locate, positions
from .linalg import left_singular, principal_axes
from .maps import map_info
from .trials import is_tfr
from .types import SingleTrials

if TYPE_CHECKING:
    from mne.minimum_norm import InverseOperator

#: Surface labels; or a volume atlas, perhaps with the names to take; or the numbers of
#: each named region's vertices in a volume.
RegionLabels: TypeAlias = (
    mne.Label
    | Sequence[mne.Label]
    | str
    | os.PathLike[str]
    | tuple[str | os.PathLike[str], Sequence[str] | Mapping[str, int]]
    | Mapping[str, ArrayLike]
    | None
)
REGION_OPTIONS = """
inverse : None | mne.minimum_norm.InverseOperator
    With ``labels``, analyses each region of the brain on its own, from the leading
    components of its part of the minimum-norm kernel. The channels are the operator's.
labels : None | list of mne.Label | path-like | tuple | dict
    The regions. For a volume: an atlas as ``mne.extract_label_time_course`` takes it,
    or a dict from each name to the numbers of its vertices.
n_components : int
    The components of each region.
lambda2 : float
    The regularisation of the inverse.
"""


@dataclass
class Regions:
    """Each region's filters, and where its sources lie."""

    names: list[str]
    filters: Array  #: (regions, components, channels); those beyond its rank are zero
    vertices: list[Array]  #: of each source space
    members: list[Array]  #: each region's sources, counted through all spaces
    places: Array  #: (sources, 3) positions in head coordinates
    kind: str
    subject: str | None


def _members(labels: RegionLabels, src: mne.SourceSpaces) -> dict[str, Array]:
    labels = [labels] if isinstance(labels, mne.Label | mne.BiHemiLabel) else labels
    used = np.concatenate([space["vertno"] for space in src])
    if src.kind == "surface":
        if not isinstance(labels, Sequence) or not all(
            hasattr(v, "hemi") for v in labels
        ):
            raise TypeError(
                "For a surface, labels must be a list of mne.Label, as "
                "mne.read_labels_from_annot gives it."
            )
        return _on_surface(list(labels), src, used)
    if isinstance(labels, Mapping):
        return {str(k): np.flatnonzero(np.isin(used, v)) for k, v in labels.items()}
    atlas, names = labels if isinstance(labels, tuple) else (labels, None)
    if src.kind != "volume" or not isinstance(atlas, str | os.PathLike):
        raise TypeError(
            f"For a {src.kind} source space, labels must be a dict from each name to "
            "its vertices' numbers or, for a volume, the path of an atlas."
        )
    names = names or mne.get_volume_labels_from_aseg(atlas)
    numbers = np.arange(1.0, len(names) + 1)
    marked = mne.labels_to_stc((atlas, names), numbers, src=src, verbose="error").data
    return {str(k): np.flatnonzero(marked[:, 0] == i) for i, k in zip(numbers, names)}


def _on_surface(
    labels: list[mne.Label], src: mne.SourceSpaces, used: Array
) -> dict[str, Array]:
    hemis = np.repeat(["lh", "rh"], [len(space["vertno"]) for space in src])
    members, subject = {}, src[0].get("subject_his_id")
    for i, label in enumerate(labels):
        if subject and label.subject not in (None, subject):
            raise ValueError(
                f"The label {label.name} is of {label.subject}, and the inverse of "
                f"{subject}. Read that subject's labels, or morph them."
            )
        halves = [label.lh, label.rh] if label.hemi == "both" else [label]
        inside = [np.isin(used, h.vertices) & (hemis == h.hemi) for h in halves]
        members[label.name or f"label {i}"] = np.flatnonzero(np.any(inside, axis=0))
    if len(members) < len(labels):
        raise ValueError("Two labels have the same name. Rename one.")
    return members


def read_regions(
    epochs: SingleTrials,
    inverse: "InverseOperator | None",
    labels: RegionLabels,
    n_components: int,
    lambda2: float,
) -> tuple[Regions, list[str]]:
    """Give the regions' filters, and the channels that they weigh."""
    from mne.minimum_norm import (
        InverseOperator,
        apply_inverse,
        prepare_inverse_operator,
    )

    if not isinstance(inverse, InverseOperator) or labels is None or is_tfr(epochs):
        raise TypeError(
            "Regions need Epochs, an inverse= from mne.minimum_norm."
            "make_inverse_operator, and labels=."
        )
    src, noise = inverse["src"], inverse["noise_cov"]
    members = _members(labels, src)
    if empty := [name for name, sources in members.items() if not len(sources)]:
        warn(f"Left out the labels {listing(empty)}, which hold no source.")
    members = {name: sources for name, sources in members.items() if len(sources)}
    if not members:
        raise ValueError(
            "No label holds a source. Check that the labels and the inverse belong to "
            "the same subject."
        )
    names = list(noise["names"])
    good = [name for name in epochs.ch_names if name not in epochs.info["bads"]]
    positions(names, good, "epochs", "Make the inverse from these epochs' info.")
    info = map_info(epochs.info, locate(names, epochs.ch_names), field=True)
    prepared = prepare_inverse_operator(
        inverse,
        1,
        check_positive("lambda2", lambda2),
        "MNE",
        copy="non-src",
        verbose=False,
    )
    is_free = len(inverse["source_cov"]["data"]) > inverse["nsource"]
    orientation = "vector" if is_free else None
    covariance = np.diag(noise["data"]) if noise["data"].ndim == 1 else noise["data"]
    scales = np.sqrt(covariance.diagonal())
    values, vectors = principal_axes(covariance / np.outer(scales, scales))
    colour = scales[:, None] * vectors * np.sqrt(values)
    identity = mne.EvokedArray(np.eye(len(names)), info, verbose=False)
    kernel = apply_inverse(
        identity, prepared, lambda2, "MNE", orientation, True, verbose=False
    ).data
    size = min(check_int("n_components", n_components), len(values))
    filters = np.zeros((len(members), size, len(names)))
    for out, sources in zip(filters, members.values()):
        region_kernel = kernel[sources].reshape(-1, len(names))
        axes = left_singular(region_kernel @ colour)[0][:, :size]
        out[: axes.shape[1]] = axes.T @ region_kernel
    regions = Regions(
        list(members),
        filters,
        [np.array(space["vertno"]) for space in src],
        list(members.values()),
        np.concatenate([space["rr"][space["vertno"]] for space in src]),
        src.kind,
        src[0].get("subject_his_id"),
    )
    return regions, names
