"""The figures of a test at every sensor."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from ..core.docs import fill_doc
from ..core.types import Picks, Times
from ..viz.canvas import Panels
from ..viz.topomap import has_montage
from .figures import plot_map, plot_topomaps
from .mapped import Tested


class SensorTest(Tested):
    """A tested map over channels and times, and perhaps frequencies."""

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        own = self._judged()
        yield (
            "Time-frequency" if "freq" in own.axes else own.label,
            self.plot(show=False),
        )
        if has_montage(self.info):
            yield "Topography", self.plot_topomap(show=False)

    @fill_doc()
    def plot(
        self, picks: Picks = None, *, axes: Panels = None, show: bool = True
    ) -> Figure:
        """Plot images with the significant regions outlined.

        Untested points at the epoch's edges are left grey.

        Parameters
        ----------
        picks : None | str | array-like
            Channels, one panel each. None takes the one with the most significant
            points.
        %(axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plot_map(self._judged(), axes, picks).finish(show)

    @fill_doc()
    def plot_topomap(
        self,
        times: Times = None,
        *,
        fmin: float | None = None,
        fmax: float | None = None,
        ch_type: str | None = None,
        axes: Panels = None,
        show: bool = True,
    ) -> Figure:
        """Plot the map, or a frequency band of it, over the scalp.

        A channel is marked if any of its points in that band and time is significant.

        Parameters
        ----------
        %(times fmin fmax ch_type axes show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        own = self._judged()
        return plot_topomaps(own, times, (fmin, fmax), ch_type, axes).finish(show)
