"""The result of decoding with the linear mixed model."""

from __future__ import annotations

from collections.abc import Iterator

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..core.checks import Array
from ..core.docs import fill_doc
from ..core.types import Label
from ..decoding.result import Decoding
from ..results.codec import storable
from ..results.fields import labels, result_class, variable
from ..viz.canvas import Panels
from .figures import plot_adjusted


@storable("LMMDecoding")
@result_class
class LMMDecoding(Decoding):
    """The :class:`Decoding` that :func:`decode_lmm` returns.

    These attributes describe ``estimator``, which is fitted on all trials. The table
    also has each tested trial's ``amplitude``.

    Attributes
    ----------
    patterns : dict
        Each class's mean as the model sees it, as an Evoked.
    amplitudes : numpy.ndarray
        The random effect of every analysed trial, given its true class.
    amplitude_index : numpy.ndarray
        Those trials' positions in the epochs.
    """

    patterns: dict[Label, mne.Evoked] = variable("class", "channel")
    amplitudes: Array = variable("trial")
    amplitude_index: Array = labels("trial")

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield from super()._figures()
        yield "Adjusted single trials", self.plot(show=False)
        yield "Spatial filters", self.estimator.features_.plot(show=False)

    def _table(self) -> pd.DataFrame:
        rows = np.searchsorted(self.amplitude_index, self.epoch_index)
        return super()._table().assign(amplitude=self.amplitudes[rows])

    @fill_doc()
    def plot(
        self, channel: str | None = None, *, axes: Panels = None, show: bool = True
    ) -> Figure:
        """Plot the adjusted single trials at one channel, and their amplitudes.

        Parameters
        ----------
        channel : None | str
            The channel's name. None takes the one where the classes differ most.
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        model, frame = self.estimator, self.to_data_frame()
        index = self._channel_index(
            channel, model._contrast_map().data ** 2, per_type=True
        )
        rows = [model.classes_.tolist().index(name) for name in self.classes]
        varying = model.features_.inverse_transform(model.gamma_[rows])[:, index]
        amplitudes = [
            frame.amplitude[self.y_true == k].to_numpy() for k in self.classes
        ]
        canvas = plot_adjusted(self.patterns, varying, amplitudes, index, axes)
        return canvas.finish(show)
