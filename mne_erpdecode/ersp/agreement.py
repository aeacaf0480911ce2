"""Where subjects, or two methods, agree on what is significant."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..core.checks import Array, check_option, warn, warn_unused
from ..core.docs import fill_doc
from ..core.maps import map_info, to_tfr
from ..core.meaning import Meaning
from ..core.overlap import warn_of_repeated_subjects
from ..core.trials import pick_indices, time_slice
from ..core.types import Label, Picks
from ..results.maps import Quantity, new_map
from ..viz.canvas import Panels
from ..viz.topomap_style import Limits
from .figures import VIEW_OPTIONS, View, channels_title, plot_images, plot_two_densities
from .result import ERSPStatistics
from .settings import Combine

Subjects: TypeAlias = (
    ERSPStatistics | Sequence[ERSPStatistics] | Mapping[Label, ERSPStatistics]
)

_DENSITY = Meaning("Share of subjects significant", None, signed=False)
_OPTIONS = """
results : ERSPStatistics | list | dict
    One result per subject, with the same times and frequencies. Only the channels
    that all have are used.
others : ERSPStatistics | list | dict
    The same subjects' results by another method. Dicts are matched by key.
picks : None | str | array-like
    Channels, as in MNE. None takes all.
"""


class _Masks(NamedTuple):
    """Significant points as (methods, subjects, channels, freqs, times)."""

    masks: Array
    tested: Array  #: the (freqs, times) points that every result tested
    subjects: list[Label]
    info: mne.Info
    freqs: Array
    times: Array


def _named(results: Subjects) -> dict[Label, ERSPStatistics]:
    if isinstance(results, Mapping):
        named = dict(results)
    else:
        named = dict(enumerate(results if isinstance(results, Sequence) else [results]))
    kinds = {type(result).__name__ for result in named.values()}
    if not named or not all(isinstance(r, ERSPStatistics) for r in named.values()):
        raise TypeError(
            "Pass one result of ersp_significance or compare_ersp per subject, got "
            f"{sorted(kinds) or 'none'}. Open files with read_result."
        )
    return named


def _stack(methods: list[Subjects], picks: Picks) -> _Masks:
    """Align the results by subject and by channel name."""
    named = [_named(results) for results in methods]
    if unmatched := set(named[0]) ^ set(named[-1]):
        raise ValueError(
            f"The subjects {sorted(unmatched, key=str)} have a result by one method "
            "only. Pass the same subjects for both."
        )
    all_results = [(key, results[key]) for results in named for key in named[0]]
    warn_of_repeated_subjects((key, result.ersp.data) for key, result in all_results)
    first = all_results[0][1].ersp
    for key, result in all_results:
        for a, b in (
            (result.ersp.times, first.times),
            (result.ersp.freqs, first.freqs),
        ):
            if a.shape != b.shape or not np.allclose(a, b, rtol=1e-6, atol=1e-6):
                raise ValueError(
                    f"Subject {key!r} has other times or frequencies than the first "
                    "result. Compute all with the same arguments, from epochs of the "
                    "same sampling rate, start and end."
                )
    wanted = [
        first.ch_names[i]
        for i in pick_indices(first.info, "all" if picks is None else picks)
    ]
    names = [n for n in wanted if all(n in r.ersp.ch_names for _, r in all_results)]
    if not names:
        raise ValueError(
            "The results share no picked channel. Pick others, or compute the results "
            "from epochs whose channels have the same names."
        )
    if missing := [name for name in wanted if name not in names]:
        warn(f"Left out the channels {missing}, which some results lack.")
    tested = np.logical_and.reduce([result.tested for _, result in all_results])
    masks = np.array(
        [r.mask[list(map(r.ersp.ch_names.index, names))] for _, r in all_results]
    )
    masks = masks.reshape(len(named), -1, *masks.shape[1:]) & tested
    info = map_info(all_results[0][1].info, list(map(first.ch_names.index, names)))
    return _Masks(masks, tested, list(named[0]), info, first.freqs, first.times)


@fill_doc(_OPTIONS)
def ersp_density(
    results: Subjects, *, picks: Picks = None
) -> mne.time_frequency.AverageTFR:
    """Give the share of subjects in whom each point is significant.

    This describes the subjects, and is no test: for that use :func:`group_statistics`.

    Parameters
    ----------
    %(results picks)s

    Returns
    -------
    mne.time_frequency.AverageTFR
        Shares from 0 to 1, and 0 where not every subject was tested. Its ``nave`` is
        the number of subjects.
    """
    stack = _stack([results], picks)
    share, n = stack.masks[0].mean(axis=0), len(stack.subjects)
    return to_tfr(share, stack.info, stack.times, stack.freqs, _DENSITY, n)


@fill_doc(_OPTIONS)
def ersp_overlap(
    results: Subjects,
    others: Subjects,
    *,
    by: Literal["channel", "freq", "time"] | None = None,
    picks: Picks = None,
) -> pd.DataFrame:
    """Measure how far the significant regions of two methods overlap.

    Parameters
    ----------
    %(results others)s
    by : None | str
        ``"channel"``, ``"freq"`` or ``"time"`` gives each subject a row for each.
    %(picks)s

    Returns
    -------
    pandas.DataFrame
        One row per subject. ``overlap`` is the number of points significant by both
        methods over the number significant by either, or NaN if there is none.
        ``share`` and ``share_others`` are each method's share of significant points.
        Only points that all results tested count.

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_ersp(random_state=0)
    >>> result = erp.ersp_significance(epochs)
    >>> erp.ersp_overlap(result, result).overlap.tolist()
    [1.0]
    """
    check_option("by", by, (None, "channel", "freq", "time"))
    stack = _stack([results, others], picks)
    axes = {"channel": stack.info["ch_names"], "freq": stack.freqs, "time": stack.times}
    pooled = tuple(i for i, name in enumerate(axes, 1) if name != by)
    a, b = stack.masks

    def ratio(part: Array, whole: Array) -> Array:
        total = np.broadcast_to(whole, part.shape).sum(axis=pooled)
        return (part.sum(axis=pooled) / np.where(total, total, np.nan)).ravel()

    rows = {"subject": stack.subjects} | ({by: axes[by]} if by else {})
    columns = {"overlap": ratio(a & b, a | b)}
    columns |= {"share": ratio(a, stack.tested), "share_others": ratio(b, stack.tested)}
    index = pd.MultiIndex.from_product(list(rows.values()), names=list(rows))
    return pd.DataFrame(columns, index).reset_index()


@fill_doc(_OPTIONS + VIEW_OPTIONS.lstrip())
def plot_ersp_density(
    results: Subjects,
    others: Subjects | None = None,
    *,
    picks: Picks = None,
    names: tuple[str, str] = ("First method", "Second method"),
    tmin: float | None = None,
    tmax: float | None = None,
    combine: Combine = None,
    vlim: Limits = (None, None),
    axes: Panels = None,
    show: bool = True,
) -> Figure:
    """Plot the share of subjects in whom each point is significant.

    Parameters
    ----------
    %(results)s
    others : None | ERSPStatistics | list | dict
        The same subjects' results by another method, to overlay in a second colour.
    picks : None | str | array-like
        Channels, one panel each. None takes the one with the most significant points.
    names : tuple of str
        The two methods' names.
    %(tmin tmax)s
    combine : None | str
        ``"mean"`` draws the mean share of the picked channels, or of all.
    %(vlim axes show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    stack = _stack([results] if others is None else [results, others], picks)
    shares, info = np.where(stack.tested, stack.masks.mean(axis=1), np.nan), stack.info
    view = View("all", combine=combine, vlim=vlim)
    span = time_slice(stack.times, tmin, tmax)
    shares, times = shares[..., span], stack.times[span]
    if picks is None and not combine:
        best = int(np.nansum(shares, axis=(0, 2, 3)).argmax())
        shares, info = shares[:, [best]], map_info(info, [best])
    if others is not None:
        warn_unused(plot_ersp_density, "with others", vlim=vlim)
        titles = [channels_title([name]) for name in info.ch_names]
        if combine:
            titles = [channels_title(info.ch_names)]
            shares = shares.mean(axis=1, keepdims=True)
        grid = stack.freqs, times
        return plot_two_densities(titles, shares, grid, names, axes).finish(show)
    warn_unused(plot_ersp_density, "without others", names=names)
    label = f"Share of {len(stack.subjects)} subjects significant"
    labels = {"channel": info.ch_names, "freq": stack.freqs, "time": times}
    shown = new_map(shares[0], labels, Quantity(label, info, None))
    return plot_images(shown, view, axes).finish(show)
