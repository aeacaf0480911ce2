"""One term of a regression over trials."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from ..core.checks import Array, check_option
from ..core.types import Map
from ..results.base import Layout
from ..results.codec import storable
from ..results.labelled import LabelledMap, long_frame
from ..results.mapped import TESTS, p_facts, peak_text
from ..results.measure import map_measure
from ..results.sensors import SensorTest
from ..results.terms import Term
from ..results.text import level_text
from ..stats.adjacency import linked
from ..stats.clusters import Adjacency


@storable("RegressionTerm")
@dataclass(kw_only=True, repr=False, eq=False)
class RegressionTerm(SensorTest, Term):
    """A term of :func:`regress`, at every channel and time.

    Attributes
    ----------
    betas : dict
        An Evoked or AverageTFR of coefficients for each of the term's columns, in the
        data's unit per unit of the column. The group functions take the column's name
        as ``measure``.
    statistic : numpy.ndarray
        The score statistic: like t for one column, and like F for several. It cannot
        exceed about the root of the number of trials, so is no effect size.
    p_uncorrected, p_corrected : numpy.ndarray | None
        Two-sided p-values. None without permutations.
    info : mne.Info
        The channels used.
    settings : dict
        The arguments of the call.
    """

    betas: dict[str, Map]
    statistic: Array
    p_uncorrected: Array | None
    p_corrected: Array | None
    _pairs: Array  #: the channels that clusters spread between

    _saved: ClassVar[tuple[str, ...]] = (
        "betas",
        "statistic",
        "p_uncorrected",
        "p_corrected",
        "_pairs",
    )

    @property
    def beta(self) -> Map | dict[str, Map]:
        """The coefficients of a term of one column; for several, ``betas``."""
        return self.betas if len(self.betas) > 1 else next(iter(self.betas.values()))

    @property
    def mask(self) -> Array | None:
        """Where ``p_corrected`` is at most alpha; None without permutations."""
        p = self.p_corrected
        return None if p is None else p <= self.settings["alpha"]

    def _measure(self, name: str | None) -> LabelledMap:
        if name is None and len(self.betas) > 1:
            raise ValueError(
                f"This term has the columns {list(self.betas)}. Choose one with "
                "measure=, or pass its betas to anova_group as the levels of a factor."
            )
        check_option("measure", name, (None, *self.betas))
        return map_measure(self.betas[name or next(iter(self.betas))])

    def _judged(self, name: str | None = None) -> LabelledMap:
        own = self._measure(next(iter(self.betas)))
        if len(self.betas) > 1:
            own = LabelledMap(self.statistic, own.axes, self.info, "Score F", None)
        return own.layered(**{key: getattr(self, key) for key in TESTS})

    _shown = _judged

    def _links(self) -> Adjacency:
        return linked(self._pairs, self.info["nchan"])

    def _layout(self) -> Layout:
        axes = self._judged().axes
        dims = dict.fromkeys(["statistic", *TESTS], tuple(axes))
        if len(self.betas) == 1:
            return axes, dims | {"beta": tuple(axes)}
        return axes | {"class": list(self.betas)}, dims | {"betas": ("class", *axes)}

    def _methods_text(self) -> str:
        return regression_text(self.settings, f"The term {self.settings['term']}")

    def _summary(self) -> dict[str, str]:
        own, s = self._judged(), self.settings
        facts = {"term": s["term"], f"{own.label} (peak)": peak_text(own)}
        facts |= p_facts(own, s, s["n_permutations"])
        return facts | {"trials": str(s["n_trials"]), "seed": str(self.seed)}

    def to_data_frame(self) -> pd.DataFrame:
        """Tabulate the term.

        Returns
        -------
        pandas.DataFrame
            One row per column and point. ``value`` is ``beta`` in the figures'
            ``unit``.
        """
        tables = []
        for name in self.betas:
            own = self._measure(name)
            unit, factor = own.units()
            tests = dict(zip(("p_uncorrected", "p_corrected", "significant"), TESTS))
            table = long_frame(
                {"column": [name]} | own.axes,
                beta=own.values,
                statistic=self.statistic,
                **{column: getattr(self, key) for column, key in tests.items()},
                value=own.values * factor,
                unit=unit,
            )
            tables.append(table)
        return pd.concat(tables, ignore_index=True)


def regression_text(s: Mapping[str, Any], what: str) -> str:
    """Describe a regression and, if there was one, the test of ``what``."""
    start, stop = s["times"]
    text = (
        f"{s['n_trials']} trials were regressed on {s['formula']} by least squares, at "
        f"each of {s['n_channels']} channels and each time from {start:.3f} to "
        f"{stop:.3f} s{' and frequency' * s['has_freqs']}."
    )
    if s["groups"] is not None:
        text += " Each group of trials had its own level, and a term that is constant"
        text += " within groups was tested on the groups' means."
    if not s["n_permutations"]:
        return text
    how = "circular shifts" if s["exchange"] == "shift" else "permutations"
    text += (
        f" {what} was tested beyond the others by a two-sided score test, against "
        f"{s['n_permutations']} sign flips of the scores and as many {how} of the "
        f"predictor, of which the larger p-value was kept, {level_text(s)}."
    )
    if s["correction"] == "cluster":
        text += f" Clusters were formed at p < {s['cluster_alpha']:g}."
    given = s["correction"] in ("cluster", "tfce") and s["adjacency"] is not None
    return text + " Which channels are neighbours was given." * given
