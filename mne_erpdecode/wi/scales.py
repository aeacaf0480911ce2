"""The scales' names and frequency bands, given the recording's filters."""

from __future__ import annotations

from typing import NamedTuple

import mne
import numpy as np

from ..core.types import Bands
from ..core.wording import in_words


class Scale(NamedTuple):
    """One scale of a decomposition.

    Wavelets separate frequencies poorly. A scale whose nominal band was filtered out
    still responds to the waves that are left, and can be as informative as any.
    """

    name: str
    low: float  #: the limits of its nominal band, in Hz
    high: float
    highpass: float  #: the recording's filters, in Hz
    lowpass: float

    @property
    def centre(self) -> float:
        """The middle of the nominal band."""
        return (self.low + self.high) / 2

    @property
    def removed_by(self) -> str:
        """Say where the nominal band lies if a filter removed it all; else nothing."""
        if self.low >= self.lowpass:
            return f"above the {self.lowpass:g} Hz low-pass"
        if self.high <= self.highpass:
            return f"below the {self.highpass:g} Hz high-pass"
        return ""

    @property
    def band(self) -> tuple[float, float]:
        """The part of the nominal band that the filters left; NaN if there is none."""
        if self.removed_by:
            return np.nan, np.nan
        return max(self.low, self.highpass), min(self.high, self.lowpass)

    @property
    def label(self) -> str:
        """The name in a figure."""
        low, high = self.band
        return f"{self.name} ({self.removed_by or f'{low:.3g}–{high:.3g} Hz'})"


def scales_of(info: mne.Info, n_levels: int) -> list[Scale]:
    """List the scales, from the approximation to the finest detail."""
    names = [f"A{n_levels}", *(f"D{level}" for level in range(n_levels, 0, -1))]
    edges = [0.0, *(info["sfreq"] / 2**k for k in range(n_levels + 1, 0, -1))]
    return [
        Scale(name, low, high, info["highpass"], info["lowpass"])
        for name, low, high in zip(names, edges, edges[1:])
    ]


def as_bands(scales: list[Scale]) -> Bands:
    """Give the nominal bands, under names that tell where the filters cut them."""
    bands = {}
    for scale in scales:
        note = scale.removed_by
        if scale.low < scale.lowpass < scale.high:
            note = f"low-passed at {scale.lowpass:g} Hz"
        bands[f"{scale.name}, {note}" if note else scale.name] = [scale.low, scale.high]
    return bands


def leakage_text(scales: list[Scale]) -> str:
    """Give a sentence for each filter that removed the whole band of some scales."""
    sentences = []
    for where in dict.fromkeys(s.removed_by for s in scales if s.removed_by):
        names = [s.name for s in reversed(scales) if s.removed_by == where]
        subject = f"band of scale {names[0]} lies"
        if len(names) > 1:
            subject = f"bands of scales {in_words(names)} lie"
        waves = "slower" if where.startswith("above") else "faster"
        sentences.append(
            f"The nominal {subject} {where} filter, so coefficients there reflect "
            f"leakage from {waves} waves."
        )
    return " ".join(sentences)
