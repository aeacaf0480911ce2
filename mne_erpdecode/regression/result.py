"""One term of a regression over trials."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from typing import Any

import pandas as pd
import xarray as xr

from ..core.checks import Array, check_option
from ..core.types import Map
from ..results.codec import storable
from ..results.coding import Coefficient, held_text, read_coding
from ..results.fields import MAP, derived, mne_axes, result_class, variable
from ..results.from_mne import map_from_mne
from ..results.mapped import MapResult
from ..results.maps import (
    Axes,
    Quantity,
    new_map,
    quantity_of,
    units_of,
    values_of,
    with_quantity,
)
from ..results.tables import long_frame
from ..results.terms import term_title
from ..results.tested import SensorTest
from ..results.text import significance_text
from ..stats.adjacency import linked
from ..stats.clusters import Adjacency
from ..stats.corrections import PERMUTING
from .alignment import NamedMaps, align, leave_unaligned
from .common_coding import NoCommonCodingError


@storable("RegressionTerm")
@result_class
class RegressionTerm(SensorTest):
    """A term of :func:`regress`, at every channel and time.

    Its table has one row per column of the term and point. There, ``value`` is ``beta``
    in the figures' ``unit``.

    Attributes
    ----------
    betas : dict
        An Evoked or AverageTFR of coefficients for each of the term's columns, in the
        data's unit per unit of the column. The group functions take the column's name
        as ``measure``. Pass them the term itself, so that they can give all subjects
        the same reference level, scale and spline basis.
    statistic : numpy.ndarray
        The score statistic: like t for one column, and like F for several. It cannot
        exceed about the root of the number of trials, so is no effect size. The
        p-values test the same sum of scores, with its error estimated more steadily.
    p_uncorrected, p_corrected : numpy.ndarray | None
        Two-sided p-values. None without permutations.
    info : mne.Info
        The channels used.
    settings : dict
        The arguments of the call. Beside an interaction, ``"held_at"`` says at which
        values of the other predictors the term is the effect.
    """

    betas: dict[str, Map] = variable("class")
    statistic: Array = variable(MAP)
    p_uncorrected: Array | None = variable(MAP)
    p_corrected: Array | None = variable(MAP)
    #: The pairs of channels that clusters spread between.
    _adjacent_pairs: Array = variable(exported=False)
    #: The coefficients of other terms that it takes to code this one otherwise.
    _related: dict[str, Map] = field(default_factory=dict)
    #: Of those and its own, which shows whether they were changed in place.
    _checksums: dict[str, int] = field(default_factory=dict)

    @staticmethod
    def _from_format3(fields: dict[str, object]) -> dict[str, object]:
        return fields | {"_related": {}, "_checksums": {}}

    @property
    @derived()
    def beta(self) -> Map | dict[str, Map]:
        """The coefficients of a term of one column; for several, ``betas``."""
        return self.betas if len(self.betas) > 1 else next(iter(self.betas.values()))

    @property
    def _axes(self) -> Axes:
        return mne_axes(next(iter(self.betas.values())))

    def _get_map(self, measure: str | None = None) -> xr.Dataset:
        if measure is None and len(self.betas) > 1:
            raise ValueError(
                f"This term has the columns {list(self.betas)}. Choose one with "
                "measure= in a group function; in place of subtracting two such terms, "
                "use compare_groups. To compare all levels of a factor, put it first "
                "in a formula that begins with '0 +'. Its betas then hold a map for "
                "each level. Give anova_group a table of those, with the columns "
                "subject, level and result."
            )
        check_option("measure", measure, (None, *self.betas))
        beta = self.betas[measure or next(iter(self.betas))]
        data, coding = map_from_mne(beta), read_coding(beta)
        if coding is None:
            return with_quantity(data, doubts=self._doubts_without_coding())
        column = measure if len(self.betas) > 1 else None
        betas = self._related | self.betas
        return with_quantity(
            data,
            coefficient=Coefficient(coding, column, betas, self._checksums),
            caveat=held_text(coding.term, coding.held_at),
            held_at=coding.held_at,
        )

    def _doubts_without_coding(self) -> tuple[str, ...]:
        """Say if the event codes chose a reference level that no name shows."""
        term, formula = self.settings["term"], self.settings["formula"]
        has_events = self.settings.get("conditions") is None and re.search(
            r"\bcondition\b(?!, *(?:contr\.sum|Sum))", formula
        )
        is_beside = "condition" not in term and re.search(
            r"[*:] *condition|condition *[*:]", formula
        )
        if not (has_events and (term == "Intercept" or is_beside)):
            return ()
        return (
            f"Results of earlier releases do not record at which condition {term!r} is "
            "the effect. If the subjects' event codes differ, run regress again.",
        )

    def _map_to_align(self, measure: str | None) -> xr.Dataset:
        """Give a map whose column ``measure`` may be one of another subject's."""
        data = self._get_map(measure and next(iter(self.betas)))
        if measure in self.betas or quantity_of(data).coefficient is None:
            data = self._get_map(measure)
        if measure and (coefficient := quantity_of(data).coefficient):
            return with_quantity(data, coefficient=replace(coefficient, column=measure))
        return data

    @staticmethod
    def _maps_to_subtract(
        results: Mapping[str, MapResult], measure: str | None
    ) -> NamedMaps:
        maps = {name: result._map_to_align(measure) for name, result in results.items()}
        try:
            return align(maps)
        except NoCommonCodingError as error:
            leave_unaligned(maps, error)
            return maps

    def _map_with_test(self, measure: str | None = None) -> xr.Dataset:
        if len(self.betas) == 1:
            return self._with_test(self._get_map(measure))
        if measure is not None:  # the test is of all columns together
            return self._get_map(measure)
        quantity = Quantity("Score F", self.info, null_value=None)
        return self._with_test(new_map(self.statistic, self._axes, quantity))

    def _channel_adjacency(self) -> Adjacency:
        return linked(self._adjacent_pairs, self.info["nchan"])

    def _exported(self) -> list[str]:
        other = "beta" if len(self.betas) > 1 else "betas"
        return [name for name in super()._exported() if name != other]

    def _methods_text(self) -> str:
        return regression_text(
            self.settings, [self], f"The term {self.settings['term']}"
        )

    def _n_permutations(self) -> int:
        return self.settings["n_permutations"]

    def _summary(self) -> dict[str, str]:
        facts = {"term": term_title(self.settings["term"], self)} | super()._summary()
        facts["trials"] = str(self.settings["n_trials"])
        return facts | {"seed": str(self.seed)}

    def _table(self) -> pd.DataFrame:
        tables = []
        for name in self.betas:
            data = self._get_map(name)
            units, factors = units_of(data)
            table = long_frame(
                {"column": [name]} | self._axes,
                beta=values_of(data),
                statistic=self.statistic,
                p_uncorrected=self.p_uncorrected,
                p_corrected=self.p_corrected,
                significant=self.mask,
                value=values_of(data) * factors,
                unit=units,
            )
            tables.append(table)
        return pd.concat(tables, ignore_index=True)


def regression_text(
    settings: Mapping[str, Any], terms: Sequence[RegressionTerm], tested: str
) -> str:
    """Describe a regression, and any test of the ``tested`` terms."""
    (start, stop), n = settings["times"], settings["n_channels"]
    where = "one channel" if n == 1 else f"each of {n} channels"
    text = (
        f"{settings['n_trials']} trials were regressed on {settings['formula']} by "
        f"least squares, at {where} and each time "
        f"from {start:.3f} to {stop:.3f} s"
    )
    text += " and frequency." if settings["has_freqs"] else "."
    if settings["groups"] is not None:
        text += " Each group of trials had its own intercept, and a term that is"
        text += " constant within groups, or nearly so, was tested on their means."
    for term in terms:
        if held_at := term.settings.get("held_at"):
            text += f" {held_text(term.settings['term'], held_at)}"
    if not settings["n_permutations"]:
        return text
    how = "circular shifts" if settings["exchange"] == "shift" else "permutations"
    text += (
        f" {tested} was tested beyond the others by a two-sided score test, against "
        f"{settings['n_permutations']} sign flips of the residuals and as many {how} "
        "of the predictor, of which the larger p-value was kept, "
        f"{significance_text(settings)}."
    )
    text += "".join(f" {t.settings['note']}" for t in terms if "note" in t.settings)
    if settings["correction"] not in (None, *PERMUTING):
        text += " Small p-values were counted among all points' null statistics."
    if settings["correction"] == "cluster":
        text += f" Clusters were formed at p < {settings['cluster_alpha']:g}."
    has_clusters = settings["correction"] in ("cluster", "tfce")
    if has_clusters and settings["adjacency"] is not None:
        text += " Neighbouring channels were defined by a given adjacency matrix."
    return text
