"""Dissimilarities of all windows, worked through a few windows at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.checks import Array
from ..core.neighbourhoods import Windows
from ..core.parallel import chunks, one_blas_thread, run_tasks

#: How many values of patterns, or of matrices, a task holds.
CHUNK = 2**19
#: Averaging by a matrix product pays only while the matrix is small.
_MAX_WINDOWS = 32


@dataclass
class Engine:
    """Applies a function to the (trials, windows, channels) patterns of the windows."""

    data: Array
    windows: Windows
    n_classes: int
    n_jobs: int | None
    #: Whether to subtract the first trial, which leaves flat channels exactly zero.
    relative: bool

    @property
    def parts(self) -> Sequence[slice]:
        """The windows of each task."""
        size = len(self.data) * max(self.data.shape[1], self.n_classes)
        return chunks(len(self.windows.starts), min(CHUNK / size, _MAX_WINDOWS))

    def patterns(self, part: slice) -> Array:
        """Give each channel's mean in some windows."""
        starts, length = self.windows.starts[part], self.windows.length
        span = slice(starts[0], starts[-1] + length)
        offsets = np.arange(span.start, span.stop) - starts[:, None]
        averaging = ((offsets >= 0) & (offsets < length)) / length
        patterns = averaging @ self.data[..., span].mT
        if self.relative:
            patterns -= patterns[0].copy()
        return patterns

    def map(self, function: Callable[[Array], Array], title: str) -> Iterator[Array]:
        """Yield the function's value for each task's patterns, in order."""
        with one_blas_thread:
            yield from run_tasks(
                lambda part: function(self.patterns(part)),
                self.parts,
                self.n_jobs,
                title,
                prefer_threads=True,
            )

    def matrices(self, function: Callable[[Array], Array]) -> Array:
        """Collect the (windows, classes, classes) values of a dissimilarity."""
        result = np.empty((len(self.windows.starts), self.n_classes, self.n_classes))
        for values, part in zip(self.map(function, "Dissimilarities"), self.parts):
            result[part] = values
        return result
