"""Single-trial power, to see which trials dominate the mean."""

from __future__ import annotations

from typing import Literal

from matplotlib.figure import Figure

from ..core.checks import check_option, check_positive
from ..core.docs import fill_doc
from ..core.trials import load, pick_indices
from ..core.types import SingleTrials
from ..viz.canvas import Canvas, Panels
from ..viz.style import escape_label
from .compute import OPTIONS, compute_ersp
from .figures import draw_traces
from .measure import UNITS
from .settings import Interval, Method, SingleTrial

_PANEL_TITLES: dict[SingleTrial, str] = {
    None: "Classical correction",
    "baseline": "Each trial by its own baseline",
    "full": "Each trial by its whole epoch",
}


@fill_doc(OPTIONS)
def plot_ersp_trials(
    inst: SingleTrials,
    freq: float,
    *,
    channel: str | None = None,
    baseline: Interval = (None, 0),
    mode: Literal["zscore", "ratio"] = "zscore",
    method: Method = "stft",
    n_cycles: float | None = None,
    window: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    axes: Panels = None,
    show: bool = True,
) -> Figure:
    """Plot every trial's power at one frequency, under the three normalisations.

    The thick line is the ERSP. The trials furthest from it are named by their position
    in ``inst``. For the values, use :func:`compute_ersp` with ``average=False``.

    Parameters
    ----------
    %(inst)s
    freq : float
        The frequency in Hz.
    channel : None | str
        The channel's name. None takes the first good data channel.
    %(baseline)s
    mode : str
        ``"zscore"`` or ``"ratio"``.
    %(method n_cycles window tmin tmax axes show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    inst = load(inst, allow_tfr=True)
    check_option("channel", channel, [None, *inst.ch_names])
    channel = channel or inst.ch_names[pick_indices(inst.info, None)[0]]
    ersps = [
        compute_ersp(
            inst,
            [check_positive("freq", freq)],
            baseline=baseline,
            mode=mode,
            single_trial=single_trial,
            method=method,
            picks=[channel],
            n_cycles=n_cycles,
            window=window,
            tmin=tmin,
            tmax=tmax,
            average=False,
        )
        for single_trial in _PANEL_TITLES
    ]
    canvas = Canvas(axes, (8, 7.5), (3, 1))
    for panel, title, trials in zip(canvas.panels, _PANEL_TITLES.values(), ersps):
        draw_traces(panel, trials.data[:, 0, 0], trials.times)
        panel.set(title=title, ylabel=f"Power ({UNITS[mode]})")
    canvas.title(f"{escape_label(channel)}, {freq:g} Hz")
    return canvas.finish(show)
