"""The summary table: one row for each recording and method."""

import re
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any, get_args, get_type_hints

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from .._methods import METHODS, Kind
from ..core.checks import Array
from ..decoding.result import Decoding
from ..resampling.scores import SCORE_NAMES
from ..results.base import Result
from ..results.headline import find_peak
from ..results.maps import quantity_of, tested_points, values_of
from . import csv_files
from .keys import Key

_SIGNIFICANT_SHARE = "significant_share"
_LABEL_COLUMN = re.compile(
    r"recording|subject|session|group|condition|event|contrast_.+"
)
#: The corrections whose names are not abbreviations.
_CORRECTION_NAMES = {
    "max": "maximum",
    "cluster": "cluster",
    "holm": "Holm",
    "bonferroni": "Bonferroni",
    "korn": "Korn",
}


def correction_text(correction: str | None) -> str:
    """Say which p-values a correction gives."""
    if correction in (None, "none"):
        return "uncorrected"
    name = str(correction).partition("_")[0]
    return f"{_CORRECTION_NAMES.get(name, name.upper())}-corrected"


@dataclass
class Row:
    """A result's headline numbers, or why there is none."""

    recording: str
    method: str
    scoring: str | None = None
    score: float | None = None
    time: float | None = None
    chance: float | None = None
    p_value: float | None = None
    n_permutations: int | None = None
    n_trials: int | None = None
    classes: str | None = None
    error: str | None = None
    subject: str | None = None
    auc: float | None = None
    n_folds: int | None = None
    test: str | None = None
    correction: str | None = None
    eye_score: float | None = None
    eye_p_value: float | None = None
    eyes_explain: bool | None = None
    contrast: str | None = None
    session: str | None = None
    group: str | None = None
    term: str | None = None
    confound_score: float | None = None

    @property
    def key(self) -> Key:
        """What the row is about."""
        return Key(self.method, self.contrast, self.term)

    @property
    def measure(self) -> str:
        """What the score is, in words."""
        if self.scoring == _SIGNIFICANT_SHARE:
            return "Significant points"
        name = SCORE_NAMES.get(str(self.scoring), str(self.scoring))
        return name if self.time is None else f"{name} (peak)"

    @property
    def value(self) -> str:
        """The score, with its time if it is a peak."""
        if self.scoring == _SIGNIFICANT_SHARE:
            return f"{self.score:.1%}"
        when = "" if self.time is None else f" at {self.time:.3f} s"
        return f"{self.score:.3f}{when}"

    @property
    def p_text(self) -> str:
        """The p-value, and if it is the smallest of many, how it is corrected."""
        if self.p_value is None:
            return ""
        if not self.correction:
            return f"{self.p_value:.3g}"
        return f"{self.p_value:.3g} (smallest, {correction_text(self.correction)})"

    @property
    def p_clause(self) -> str:
        """The p-value as it follows a score in a sentence; empty without a test."""
        return "" if self.p_value is None else f", p = {self.p_text}"

    def line(self) -> str:
        """Put the row on one line of a terminal."""
        score = f"{self.measure} {self.value}{self.p_clause}"
        return f"{self.recording}  {self.key}: {score}"


def _auc(positive: Array, decision: Array) -> float:
    n = positive.sum()
    return (rankdata(decision)[positive].mean() - (n + 1) / 2) / (len(positive) - n)


def common_auc(result: Decoding) -> float:
    """Give any classifier's ROC AUC, from its decisions on held-out trials."""
    if result.scoring == "roc_auc":
        return float(result.score)
    member = np.array([result.y_true == name for name in result.classes])
    folds = [result.fold == fold for fold in np.unique(result.fold)]
    if not all(member[:, fold].any(axis=1).all() for fold in folds):
        folds = [np.ones(len(result.fold), dtype=bool)]
    decisions = np.atleast_2d(result.decision.T)  # one row: the last class's
    pairs = list(zip(member[-len(decisions) :], decisions))
    return float(np.mean([_auc(m[f], d[f]) for m, d in pairs for f in folds]))


def headline(kind: Kind, result: Any) -> dict[str, Any]:
    """Give a result's score and p-value.

    A time course gives its peak, and a map its share of significant points, each with
    the smallest corrected p-value.
    """
    if kind == "classifier":
        return {"score": float(result.score), "p_value": result.p_value}
    if kind == "terms" and result.mask is None:
        return {"score": float(np.abs(result.statistic).max()), "p_value": None}
    if kind in ("time_frequency", "terms"):
        share = float(result.mask[tested_points(result._map_with_test())].mean())
        return {"score": share, "p_value": float(result.p_corrected.min())}
    score, _, time = find_peak(result._get_map())
    p = getattr(result, "p_values", None)
    return {
        "score": score,
        "time": time,
        "p_value": None if p is None else float(np.nanmin(p)),
    }


def smallest_p(result: Result, measure: xr.Dataset) -> float:
    """Give the corrected p-value that even the strongest effect would have got."""
    settings, n = result.settings, result.settings.get("n_permutations")
    floor = max(settings.get("smallest_p", 0.0), 1 / (n + 1) if n else 0.0)
    n_tests = int(np.isfinite(values_of(measure)).sum())
    factors = {"bonferroni": n_tests, "holm": n_tests}
    factors["fdr_by"] = (1 / np.arange(1, n_tests + 1)).sum()
    return min(floor * factors.get(settings.get("correction", ""), 1), 1.0)


def classes_of(method: str, result: Result) -> list[str]:
    """Name the classes that a result compares, if any."""
    if METHODS[method].term:
        return list(result.settings["conditions"])
    return list(map(str, getattr(result, "classes", None) or []))


def summarise(row: Row, result: Any, measure: xr.Dataset, n_trials: int) -> Row:
    """Fill in a result's row, with the folds, test and correction that it records."""
    kind, settings = METHODS[row.method].kind, result.settings
    row = replace(
        row, **headline(kind, result), n_trials=settings.get("n_trials", n_trials)
    )
    row.classes = " | ".join(classes_of(row.method, result))
    row.confound_score = settings.get("confound_score")
    row.n_folds, row.n_permutations = (
        settings.get("n_folds"),
        settings.get("n_permutations"),
    )
    if kind in ("time_frequency", "terms"):
        row.scoring = "Largest statistic" if row.p_value is None else _SIGNIFICANT_SHARE
    else:
        row.scoring = getattr(result, "scoring", quantity_of(measure).label)
        if unit := find_peak(measure)[1]:
            row.scoring = f"{row.scoring} in {unit}"
        row.chance = quantity_of(measure).null_value
    if kind == "classifier":
        row.auc, row.n_trials = common_auc(result), len(result.y_true)
    if row.p_value is not None:
        row.test = settings.get("test") or METHODS[row.method].test
        if values_of(measure).size > 1:
            row.correction = settings.get("correction") or "none"
    if eyes := settings["pipeline"].get("eyes"):
        row.eye_score, row.eye_p_value = eyes["score"], eyes["p_value"]
        row.eyes_explain = eyes_explain(
            row.score,
            row.eye_score,
            row.chance,
            row.eye_p_value,
            peak=row.time is not None,
        )
    return row


def eyes_explain(
    score: float | None,
    eye_score: float | None,
    chance: float | None,
    p: float | None,
    *,
    peak: bool,
) -> bool | None:
    """Tell whether the eyes beat chance by at least 3/4 of the scalp's margin.

    Their own margin must be significant, or without a test at least 0.1. An untested
    ``peak`` cannot be judged, as noise alone puts it above chance.
    """
    if score is None or eye_score is None or (peak and p is None):
        return None
    if chance is None:
        return eye_score >= score and (p is None or p <= 0.05)
    is_real = eye_score - chance >= 0.1 if p is None else p <= 0.05
    return bool(is_real and eye_score - chance >= 0.75 * (score - chance))


def read_csv(path: Path) -> list[Row]:
    """Undo :func:`write_csv`."""
    types = {name: (get_args(t) or [t])[0] for name, t in get_type_hints(Row).items()}

    def value(name: str, cell: str) -> Any:
        text = csv_files.as_text(cell)
        return text.lower() == "true" if types[name] is bool else types[name](text)

    header, rows = csv_files.read_cells(path)
    return [
        Row(
            **{k: value(k, cell) for k, cell in zip(header, row) if cell and k in types}
        )
        for row in rows
        if any(row)
    ]


def write_csv(rows: list[Row], path: Path) -> None:
    """Write one line per recording and method."""
    cells = [
        [
            csv_files.spreadsheet_safe(x) if isinstance(x, str) else x
            for x in astuple(row)
        ]
        for row in rows
    ]
    header = [field.name for field in fields(Row)]
    csv_files.write_lines(map(csv_files.as_line, [header, *cells]), path)


def write_frame(table: pd.DataFrame, path: Path) -> None:
    """Write any table, likewise safe to open in a spreadsheet."""
    columns = [csv_files.as_cells(column) for _, column in table.items()]
    rows = map(",".join, zip(*columns))
    csv_files.write_lines([csv_files.as_line(table.columns), *rows], path)


def read_frame(path: Path) -> pd.DataFrame:
    """Undo :func:`write_frame`, so that text is text again and numbers are numbers."""
    header, rows = csv_files.read_cells(path)
    # Earlier releases did not quote text, but their labels are known by name.
    is_unquoted = header[:1] == ["recording"] and not all(
        csv_files.is_quoted(row[0]) for row in rows
    )
    columns: dict[int, list[object]] = {}
    for i, name in enumerate(header):
        cells = [row[i] for row in rows]
        if is_unquoted and _LABEL_COLUMN.fullmatch(name):
            columns[i] = [csv_files.as_text(cell) if cell else np.nan for cell in cells]
        else:
            columns[i] = csv_files.as_values(cells)
    return pd.DataFrame(columns).set_axis(header, axis=1)
