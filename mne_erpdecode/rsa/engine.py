"""Dissimilarities of all windows, worked through a few windows at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.checks import Array
from ..core.neighbourhoods import Windows
from ..core.parallel import chunks, one_blas_thread, run_tasks

#: How many values of patterns, or of matrices, a task holds.
_CHUNK = 2**19
#: Averaging by a matrix product pays only while the matrix is small.
_MAX_WINDOWS = 32


@dataclass
class WindowPatterns:
    """Applies a function to the (trials, windows, channels) patterns of the windows."""

    data: Array
    windows: Windows
    n_classes: int
    n_jobs: int | None
    #: Whether to subtract the first trial, which leaves flat channels exactly zero.
    subtract_first_trial: bool

    @property
    def tasks(self) -> Sequence[slice]:
        """The windows of each task."""
        size = len(self.data) * max(self.data.shape[1], self.n_classes)
        return chunks(len(self.windows.starts), min(_CHUNK / size, _MAX_WINDOWS))

    def _means(self, task: slice) -> Array:
        """Give each channel's mean in the windows of one task."""
        starts, length = self.windows.starts[task], self.windows.length
        span = slice(starts[0], starts[-1] + length)
        offsets = np.arange(span.start, span.stop) - starts[:, None]
        averaging = ((offsets >= 0) & (offsets < length)) / length
        patterns = averaging @ self.data[..., span].mT
        if self.subtract_first_trial:
            patterns -= patterns[0].copy()
        return patterns

    def map(self, function: Callable[[Array], Array], title: str) -> Iterator[Array]:
        """Yield the function's value for each task's patterns, in order."""
        with one_blas_thread:
            yield from run_tasks(
                lambda task: function(self._means(task)),
                self.tasks,
                self.n_jobs,
                title,
                prefer_threads=True,
            )

    def matrices(self, function: Callable[[Array], Array]) -> Array:
        """Collect the (windows, classes, classes) values of a dissimilarity."""
        result = np.empty((len(self.windows.starts), self.n_classes, self.n_classes))
        for values, task in zip(self.map(function, "Dissimilarities"), self.tasks):
            result[task] = values
        return result
