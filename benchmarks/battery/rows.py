"""What a row of the null battery is."""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from mne_erpdecode.core.parallel import one_blas_thread


class Outcome(NamedTuple):
    """What one data set gave."""

    p: float  #: our p-value, or the smallest corrected one of a map
    standard: float = np.nan  #: the same from the row's standard test
    score: float = np.nan  #: a decoder's score, or the mean of its map
    chance: float | None = None  #: the level that the decoder states


@dataclass(frozen=True)
class Row:
    """One test on one design.

    ``run(rng, effect)`` simulates a data set and gives its `Outcome`, or just the
    p-value. ``effect`` is 0 for the null and 1 for the row's fixed effect. It must be a
    module-level function or a partial of one.

    The numbers of data sets are set here before the row is first run, and never changed
    to move a rate. The seeds follow from ``call`` and ``design`` alone.
    """

    call: str
    design: str
    run: Callable[[np.random.Generator, float], Outcome | float]
    alpha: float = 0.05
    n_sets: int = 1000  #: without an effect; fewer only where a run takes over 0.1 s
    standard: str = ""  #: the usual test, which ``run`` applies to the same data
    n_power: int = 100  #: with the effect

    @property
    def name(self):
        """What ``--match`` searches."""
        return f"{self.call} {self.design}"


def outcomes(row, effect, n_sets):
    """Run a row's data sets. Give an `Outcome` of arrays."""
    key = zlib.crc32(row.name.encode())
    with warnings.catch_warnings(), mne.use_log_level("error"), one_blas_thread:
        warnings.simplefilter("ignore", RuntimeWarning)
        rngs = (np.random.default_rng([key, effect, i]) for i in range(n_sets))
        runs = [row.run(rng, effect) for rng in rngs]
    runs = [run if isinstance(run, Outcome) else Outcome(run) for run in runs]
    return Outcome(*np.array(runs, dtype=float).T)
