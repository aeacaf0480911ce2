"""The step that all group tests share: from a contrast to the fields of a result."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict

import mne
import numpy as np

from ..core.checks import Array, warn, warn_unused
from ..exceptions import UnusedArgumentWarning, ValidityWarning
from ..results.labelled import Axes, LabelledMap
from ..results.mapped import rows_apart
from ..stats.adjacency import GivenAdjacency, given_adjacency, sensor_adjacency
from ..stats.clusters import Grid
from ..stats.contrasts import Contrast
from ..stats.corrections import Corrector
from ..stats.two_sample import skewed_and_unequal
from .subjects import Group, Selection

OPTIONS = """
measure : None | str
    Which part of a result. None is its score(s) or its ERSP. Sliding-window results
    also have ``"weights"`` and ``"patterns"``, WI results ``"selection_rate"`` and
    ``"selection_tfr"``, and LMM and KroneckerLDA results ``"patterns"``.
correction : None | str
    ``"cluster"``, ``"tfce"``, ``"max"`` or ``"korn"``, which permute, or a method of
    :func:`correct_p_values`. A single value needs no correction; the first four then
    give it a permutation test.
alpha : float
    The significance level.
picks : None | str | array-like
    The channels or regions of a map to test. None takes all that every subject has.
fmin : None | float
    The lowest frequency of a time-frequency map to test, in Hz.
fmax : None | float
    The highest.
average : bool
    Whether to average before testing: over time, and over the ``picks`` and the band
    if those are given. An ERSP's untested edges are left out.
trim : float
    The share that Yuen's test trims from each end.
cluster_alpha : float
    Points whose own p-value is below this can form clusters.
adjacency : None | tuple | scipy.sparse.sparray
    Which channels are neighbours: the (matrix, names) of
    ``mne.channels.find_ch_adjacency``, or a matrix in the order of the first subject's
    channels. None finds them from their positions.
n_false : int
    The false discoveries that ``"korn"`` tolerates: the chance of more is alpha.
n_permutations : int
    Number of permutations over subjects; all of them if there are fewer.
"""


class Findings(TypedDict):
    """The fields that every group result has from its test."""

    info: mne.Info
    axes: Axes
    label: str
    statistic: Array
    p_values: Array
    p_corrected: Array
    mask: Array
    tested: Array
    _labels: Array
    settings: dict[str, Any]


def check_tail(tail: int | None, default: int) -> int:
    """Give the direction of a test."""
    if tail not in (None, -1, 0, 1):
        raise ValueError(f"tail must be None, 1, -1 or 0, got {tail!r}.")
    return default if tail is None else int(tail)


def grid_of(group: Group, adjacency: GivenAdjacency | None) -> Grid:
    """Say which tested points are neighbours in time, in frequency or on the scalp."""
    like, links = group.first, rows_apart(group.first)
    if adjacency is not None and "channel" not in like.axes:
        raise ValueError(f"{like.label} has no channels. Leave out adjacency.")
    if adjacency is not None and len(like.axes["channel"]) == 1:
        warn(
            "adjacency is not used for one channel, or the mean of several.",
            UnusedArgumentWarning,
        )
    elif adjacency is not None:
        links = given_adjacency(adjacency, like.info, group.whole, "adjacency")
    elif "channel" in like.axes:
        links = sensor_adjacency(like.info)
    return Grid(np.shape(like.values) or (1,), links).among(like.tested.ravel())


def findings(
    like: LabelledMap,
    grid: Grid,
    level: Corrector,
    statistic: Array,
    p_values: Array,
    p_corrected: Array,
    labels: Array | None = None,
) -> Findings:
    """Give the outcome of a test the shape of one subject's measure."""
    mask, tested = p_corrected <= level.alpha, np.array(like.tested)
    if labels is None:
        labels = grid.regions(mask, statistic)

    def shaped(values: Array, untested: float) -> Array:
        whole = np.full(tested.shape, untested)
        whole[tested] = values
        return whole[()]

    settings: dict[str, Any] = {
        "correction": level.correction if mask.size > 1 else None
    }
    if like.signed and like.classes:
        settings["classes"] = like.classes
    return Findings(
        info=like.info,
        axes=like.axes,
        label=like.label,
        statistic=shaped(statistic, np.nan),
        p_values=shaped(p_values, 1.0),
        p_corrected=shaped(p_corrected, 1.0),
        mask=shaped(mask, False),
        tested=tested[()],
        _labels=shaped(labels, 0),
        settings=settings,
    )


def warn_of_unused(
    function: Callable[..., object],
    ran: Mapping[str, object],
    axes: Axes,
    mask: Array,
    level: Corrector,
    selection: Selection,
) -> None:
    """Name the arguments that the test which ran had no use for."""
    if ran["correction"] != "cluster":
        when = "unless correction='cluster' is applied to several points"
        warn_unused(function, when, cluster_alpha=level.cluster_alpha)
    if ran["correction"] != "korn":
        when = "unless correction='korn' is applied to several points"
        warn_unused(function, when, n_false=level.n_false)
    if ran.get("nulls") == {} and np.size(mask) > 1:
        when = f"with correction={level.correction!r}, as nothing was permuted"
        warn_unused(function, when, n_permutations=level.n_permutations)
    if not axes:
        (tmin, tmax), when = selection.span, "for scores of whole epochs"
        warn_unused(function, when, tmin=tmin, tmax=tmax, average=selection.average)


def infer(
    contrast: Contrast,
    like: LabelledMap,
    grid: Grid,
    level: Corrector,
    n_subjects: int,
) -> Findings:
    """Correct a contrast, and record in the settings what really ran."""
    p, corrected, permuted, labels = level.correct(contrast, grid)
    found = findings(like, grid, level, contrast.statistic, p, corrected, labels)
    if level.permutes and p.size > 1 and contrast.smallest_p > level.alpha:
        note = (
            f"With {n_subjects} subjects, correction={level.correction!r} gives no "
            f"p-value below {contrast.smallest_p:.2g}, so nothing can be significant. "
            "Add subjects."
        )
        warn(note, ValidityWarning)
        found["settings"]["warnings"] = [note]  # of an ANOVA, for this term only
    nulls = contrast.nulls if permuted else []
    if nulls and level.permutes:
        level.warn_if_too_few()
    found["settings"] |= {
        "tail": contrast.tail,
        "nulls": {
            null.name: min(null.count - 1, level.n_permutations) for null in nulls
        },
        "exhaustive": all(null.count - 1 <= level.n_permutations for null in nulls),
        "smallest_p": contrast.smallest_p,
        "skew_allowed": contrast.allowed is not None
        and level.correction is not None
        and not (contrast.counted and p.size == 1),
    }
    return found


def warn_of_groups(
    samples: Sequence[Array], level: Corrector, equal_var: bool = False
) -> None:
    """Say so if independent (subjects, points) samples make a test invalid or weak."""
    if skewed_and_unequal(samples):
        warn(
            "These values are skewed, and vary more in one group, so that p-values can "
            "be two to five times too small. Test them on a scale that evens out the "
            "spread, such as the logarithm or dB.",
            ValidityWarning,
        )
    fewest, most = min(map(len, samples)), max(map(len, samples))
    pointwise = level.correction not in ("cluster", None) and samples[0].shape[1] > 1
    if fewest < 5 < most and pointwise and not equal_var:
        warn(
            f"{fewest} subjects tell little about their own variance, so even a huge "
            f"effect can fail correction={level.correction!r}. Use 'cluster', or, if "
            "the groups can be taken to vary alike, compare_groups with "
            "equal_var=True.",
            ValidityWarning,
        )
