"""Inference over subjects, for the results of any method."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .core.checks import (
    Array,
    Seed,
    check_fraction,
    check_int,
    check_option,
    resolve_seed,
    warn,
)
from .core.codec import storable
from .core.docs import fill_doc
from .core.maps import SELECTION
from .core.measures import Measure
from .core.result import Result, entry_point, long_frame
from .stats import one_sample, subjects
from .stats.corrections import P_VALUE_METHODS, correct_p_values
from .stats.prevalence import prevalence_test
from .viz.measures import plot_measure, plot_measure_maps
from .viz.topomap import has_montage


@storable("GroupStatistics")
@dataclass(kw_only=True, repr=False, eq=False)
class GroupStatistics(Result):
    """A test over subjects. All arrays are shaped like one subject's measure.

    Attributes
    ----------
    axes : dict
        Those dimensions in order, with their values: some of ``"channel"``,
        ``"freq"``, ``"train_time"`` and ``"time"``.
    subjects : list of str
        The subjects' names or positions.
    values : numpy.ndarray
        Their measures, stacked along a first axis.
    mean, sem : numpy.ndarray
        The mean over subjects and its standard error.
    null_mean : numpy.ndarray | None
        The mean permuted score, if that is what was tested against.
    statistic : numpy.ndarray
        Student's or Yuen's t, or the minimum over subjects.
    p_values, p_corrected : numpy.ndarray
        Before and after the correction. For prevalence, of the global null.
    mask : numpy.ndarray
        Where ``p_corrected`` is at most alpha.
    prevalence : numpy.ndarray | None
        For that test, the lower confidence bound on the share of the population with
        the effect; NaN where not even the global null is rejected.
    p_majority : numpy.ndarray | None
        For that test, the p-value of the null that at most half have the effect.
    label : str
        What was measured.
    info : mne.Info
        The channels of a map, or else those of the first subject.
    settings : dict
        The arguments of the call.
    """

    axes: dict[str, Any]
    subjects: list[str]
    values: Array
    mean: Array
    sem: Array
    null_mean: Array | None
    statistic: Array
    p_values: Array
    p_corrected: Array
    mask: Array
    prevalence: Array | None = None
    p_majority: Array | None = None
    label: str
    _traits: dict[str, Any]

    @property
    def times(self) -> Array | None:
        """The times in seconds; None for whole-epoch scores."""
        return self.axes.get("time")

    def _group_mean(self) -> Measure:
        null = None if self.null_mean is None else self.null_mean[None]
        return Measure(
            self.mean, self.axes, self.info, self.label, null=null, **self._traits
        )

    def _summary(self) -> dict[str, str]:
        settings = self.settings
        facts = {"measure": self.label, "subjects": str(len(self.subjects))}
        if not self.axes:
            facts["mean"] = f"{self.mean:.3f} ± {self.sem:.3f} (SEM)"
        facts["test"] = settings["test"]
        if self.axes:
            facts["correction"] = settings["correction"] or "none"
        facts["smallest corrected p" if self.axes else "p"] = (
            f"{self.p_corrected.min():.3g}"
        )
        if self.axes:
            facts["significant"] = f"{self.mask.sum()} of {self.mask.size}"
        return facts

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield self.label, self.plot(show=False)
        if "channel" in self.axes and has_montage(self.info):
            yield "Topography", self.plot_topomap(show=False)

    def to_data_frame(self) -> pd.DataFrame:
        """Tabulate the test.

        Returns
        -------
        pandas.DataFrame
            One row per tested point.
        """
        return long_frame(
            self.axes,
            mean=self.mean,
            sem=self.sem,
            statistic=self.statistic,
            p_value=self.p_values,
            p_corrected=self.p_corrected,
            significant=self.mask,
            prevalence=self.prevalence,
            p_majority=self.p_majority,
        )

    @fill_doc()
    def plot(self, *, show: bool = True) -> Figure:
        """Plot the group mean, with significant parts marked.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plot_measure(
            self._group_mean(), self.mask, sem=self.sem, subjects=self.values, show=show
        )

    @fill_doc()
    def plot_topomap(
        self,
        times: Any = None,
        *,
        threshold: bool = False,
        fmin: float | None = None,
        fmax: float | None = None,
        ch_type: str | None = None,
        show: bool = True,
    ) -> Figure:
        """Plot the group mean over the scalp, with significant channels marked.

        Parameters
        ----------
        %(times)s
        threshold : bool
            Whether to blank the values that are not significant.
        %(fmin fmax ch_type show)s

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plot_measure_maps(
            self._group_mean(),
            self.mask,
            times,
            (fmin, fmax),
            threshold=threshold,
            ch_type=ch_type,
            show=show,
        )


def _nulls(measures: dict[str, Measure], remedy: str) -> list[Array]:
    nulls = []
    for key, measure in measures.items():
        if measure.null is None or not len(measure.null):
            raise ValueError(
                f"Subject {key} has no permuted scores. Decode with n_permutations "
                f"above 0{remedy}."
            )
        nulls.append(measure.null)
    return nulls


def _references(measures: dict[str, Measure], against: Any) -> list[Any]:
    """Give what each subject's values are compared with."""
    if isinstance(against, numbers.Real):
        return [float(against)] * len(measures)
    check_option("against, unless a number,", against, ("permutations", "chance"))
    if against == "permutations" and next(iter(measures.values())).score:
        return [n.mean(axis=0) for n in _nulls(measures, ", or use against='chance'")]
    for key, measure in measures.items():
        if measure.reference is None:
            raise ValueError(
                f"The chance level of {measure.label} is unknown for subject {key}, as "
                "for plain accuracy on unequal classes. Use a balanced score, "
                "against='permutations', or a number."
            )
    return [measure.reference for measure in measures.values()]


@entry_point
@fill_doc()
def group_statistics(
    results: Any,
    *,
    measure: str | None = None,
    test: str = "t",
    against: str | float = "permutations",
    correction: str | None = "cluster",
    alpha: float = 0.05,
    tail: int | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    average: bool = False,
    trim: float = 0.2,
    cluster_alpha: float = 0.05,
    adjacency: Any = None,
    n_false: int = 1,
    n_permutations: int = 5000,
    random_state: Seed = None,
    verbose: Any = None,
) -> GroupStatistics:
    """Test a score, time course or map over subjects.

    Parameters
    ----------
    results : list | dict
        One per subject: any decoding or ERSP result, Evoked or AverageTFR. Channels
        are matched by name, and times must agree.
    measure : None | str
        Which part of a result. None is its score(s) or its ERSP. Sliding-window results
        also have ``"weights"`` and ``"patterns"``, WI results ``"selection_rate"`` and
        ``"selection_tfr"``, and LMM and KroneckerLDA results ``"patterns"``.
    test : str
        ``"t"``, ``"yuen"`` (on the trimmed mean of the differences) or
        ``"prevalence"`` :footcite:p:`Allefeld2016`. On decoding scores the first two
        show only that some subjects have the effect; the last bounds their share.
    against : str | float
        What scores are compared with: each subject's mean over ``"permutations"``,
        theoretical ``"chance"``, or a number. Unless it is a number, maps are compared
        with no change, and selection rates with their own mean or, for the corrections
        that flip signs, with the rate at a random other channel.
    correction : None | str
        ``"cluster"``, ``"max"`` or ``"korn"``, which flip the signs of subjects, or a
        method of :func:`correct_p_values`. Prevalence is corrected by its own maximum
        statistic, for ``"cluster"`` as for ``"max"``.
    alpha : float
        The significance level.
    tail : None | int
        1 tests for larger values, -1 for smaller and 0 for either. None is 1 for
        scores, weights and selection rates, and 0 for signed maps.
    %(tmin tmax)s
    average : bool
        Whether to average over that window before testing.
    trim : float
        The share that Yuen's test trims from each end.
    cluster_alpha : float
        Points whose own p-value is below this can form clusters.
    adjacency : None | scipy.sparse.sparray
        Which channels are neighbours, as from ``mne.channels.find_ch_adjacency``. None
        triangulates their positions.
    n_false : int
        The false discoveries that ``"korn"`` tolerates: the chance of more is alpha.
    n_permutations : int
        Number of permutations over subjects; all of them if there are fewer.
    %(random_state verbose)s

    Returns
    -------
    GroupStatistics
        The group mean with its p-values.

    References
    ----------
    .. footbibliography::
    """
    check_option("test", test, ("t", "yuen", "prevalence"))
    check_option("correction", correction, ("cluster", "max", "korn", *P_VALUE_METHODS))
    check_fraction("alpha", alpha)
    check_int("n_permutations", n_permutations)
    if tail not in (None, -1, 0, 1):
        raise ValueError(f"tail must be None, 1, -1 or 0, got {tail!r}.")
    measures = subjects.collect(results, measure)
    measures = {k: subjects.crop(m, tmin, tmax, average) for k, m in measures.items()}
    first, seed = next(iter(measures.values())), resolve_seed(random_state)
    values = np.array([m.values for m in measures.values()], dtype=float)
    if not np.isfinite(values).all():
        key = list(measures)[np.argwhere(~np.isfinite(values))[0, 0]]
        raise ValueError(f"Subject {key} holds NaN or infinity. Mark its bad channels.")
    tail = int(not first.signed) if tail is None else tail
    if first.values.size == 1:
        correction = None  # one test needs none

    if test == "prevalence":
        check_option("For prevalence, correction", correction, ("cluster", "max", None))
        if tail != 1 or against != "permutations":
            raise ValueError(
                "The prevalence test asks whether decoding scores exceed their "
                "permutations. For anything else use test='t' or 'yuen'."
            )
        nulls = _nulls(measures, ", or use test='t'")
        references = [null.mean(axis=0) for null in nulls]
        scores = [np.concatenate([[own], null]) for own, null in zip(values, nulls)]
        correction = correction and "max"
        fields = prevalence_test(scores, alpha, bool(correction), n_permutations, seed)
    else:
        references = _references(measures, against)
        differences = np.array([own - r for own, r in zip(values, references)])
        flips = correction in ("cluster", "max", "korn")
        if flips and first.label == SELECTION and isinstance(against, str):
            differences = values - subjects.swap_channels(values, seed)
        differences[np.abs(differences) <= 1e-12 * np.abs(values)] = 0  # rounding
        if not 0 <= trim < 0.5 or (
            test == "yuen" and one_sample.degrees_of_freedom(len(values), trim) < 1
        ):
            raise ValueError(f"trim={trim} must be below 0.5 and leave 2 subjects.")
        trim = trim if test == "yuen" else 0.0
        t = one_sample.t_statistic(differences, trim)
        p = one_sample.t_p_values(
            t, one_sample.degrees_of_freedom(len(values), trim), tail
        )
        if correction == "cluster":
            corrected = one_sample.cluster_test(
                differences,
                trim,
                tail,
                subjects.adjacency(first, adjacency),
                check_fraction("cluster_alpha", cluster_alpha),
                n_permutations,
                seed,
            )
        elif correction in ("max", "korn"):
            allowed = check_int("n_false", n_false, 0) if correction == "korn" else 0
            corrected = one_sample.max_statistic(
                differences, trim, tail, allowed, n_permutations, seed
            )
        else:
            corrected = correct_p_values(p, correction, alpha=alpha)
        fields = {"statistic": t, "p_values": p, "p_corrected": corrected}
        fewest = (1 if tail else 2) / 2 ** len(values)
        if flips and fewest > alpha:
            warn(
                f"With {len(values)} subjects, correction={correction!r} gives no "
                f"p-value below {fewest:.2g}, so nothing can be significant. Add "
                "subjects, or use 'holm' or 'fdr'."
            )

    permuted = first.score and against == "permutations"
    level = first.reference if permuted else float(np.mean(references))
    return GroupStatistics(
        info=first.info,
        axes=first.axes,
        subjects=list(measures),
        values=values,
        mean=values.mean(axis=0),
        sem=values.std(axis=0, ddof=1) / np.sqrt(len(values)),
        null_mean=np.mean(references, axis=0) if permuted else None,
        mask=fields["p_corrected"] <= alpha,
        label=first.label,
        _traits={
            "reference": level,
            "signed": first.signed,
            "field": first.field,
            "score": first.score,
        },
        settings={"tail": tail, "correction": correction},
        **{name: np.asarray(array)[()] for name, array in fields.items()},
    )
