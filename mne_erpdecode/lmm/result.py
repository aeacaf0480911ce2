"""The result of decoding with the linear mixed model."""

from __future__ import annotations

from collections.abc import Iterator

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..core.checks import Array, warn
from ..core.docs import fill_doc
from ..core.types import Label
from ..decoding.result import Decoding
from ..results.codec import storable
from ..results.fields import labels, result_class, variable
from ..viz.canvas import Panels
from .figures import plot_adjusted

_NO_TEST_AMPLITUDES = (
    "This result was saved without the test trials' amplitudes. Run decode_lmm again, "
    "or call result.estimator.amplitudes(test_epochs)."
)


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
        The random effect of every trial that it was fitted on, given its true class.
    amplitude_index : numpy.ndarray
        Those trials' positions in the epochs.
    test_amplitudes : numpy.ndarray | None
        With a separate test set, that of each test trial, in the order of
        ``epoch_index``. The table and ``plot`` then show these.
    """

    patterns: dict[Label, mne.Evoked] = variable("class", "channel")
    amplitudes: Array = variable("trial")
    amplitude_index: Array = labels("trial")
    test_amplitudes: Array | None = variable("epoch", default=None)

    @property
    def _has_test_set(self) -> bool:
        return any(map(self.settings.get, ("test_epochs", "test_conditions")))

    def _tested_amplitudes(self) -> Array | None:
        """Give each tested trial's amplitude, unless an earlier release omitted it."""
        if self._has_test_set:
            return self.test_amplitudes
        return self.amplitudes[np.searchsorted(self.amplitude_index, self.epoch_index)]

    def _methods_text(self) -> str:
        model, trials = self.estimator, "trials"
        if self._has_test_set:
            trials = "training trials"
        text = f"{super()._methods_text()} The final model was fitted to all {trials}"
        if model.tau2_ == 0:
            return f"{text}, and estimated the variance of the amplitude as zero."
        return f"{text}, to estimate each trial's amplitude given its true class."

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield from super()._figures()
        if self._tested_amplitudes() is not None:
            yield "Adjusted single trials", self.plot(show=False)
        yield "Spatial filters", self.estimator.features_.plot(show=False)

    def _table(self) -> pd.DataFrame:
        if (amplitudes := self._tested_amplitudes()) is None:
            warn(_NO_TEST_AMPLITUDES)
            return super()._table()
        return super()._table().assign(amplitude=amplitudes)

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
        model, tested = self.estimator, self._tested_amplitudes()
        if tested is None:
            raise ValueError(_NO_TEST_AMPLITUDES)
        index = self._channel_index(
            channel, model._contrast_map().data ** 2, per_type=True
        )
        rows = [model.classes_.tolist().index(name) for name in self.classes]
        varying = model.features_.inverse_transform(model.gamma_[rows])[:, index]
        amplitudes = [tested[self.y_true == name] for name in self.classes]
        canvas = plot_adjusted(self.patterns, varying, amplitudes, index, axes)
        return canvas.finish(show)
