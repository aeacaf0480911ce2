"""What a study leaves behind."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..decoding.result import Decoding
from ..group.result import GroupStatistics
from ..group.term import AnovaTerm
from ..io import options
from ..reader import read_result
from ..results.base import Result
from ..results.html import render
from ..results.storage import FileName
from ..results.terms import Terms
from . import outputs, table
from .keys import Key


class _OnDisk(Mapping[str, Result]):
    """Results by method, read when asked for, as a study need not fit in memory."""

    def __init__(self, folder: Path, fingerprints: dict[str, str | None]) -> None:
        self._folder, self._fingerprints = folder, fingerprints

    def __getitem__(self, method: str) -> Result:
        wanted = self._fingerprints[method]
        file = self._folder / f"{Key.parse(method).stem}.h5"
        for candidate in (file, outputs.earlier(file)):
            with suppress(FileNotFoundError):
                result = read_result(candidate)
                if wanted in (None, result.settings["pipeline"]["fingerprint"]):
                    return result
        raise ValueError(
            f"{file} is gone, or is of a later run into that folder. Run this study "
            "again, into a folder of its own."
        )

    def __contains__(self, method: object) -> bool:
        return method in self._fingerprints

    def __iter__(self) -> Iterator[str]:
        return iter(self._fingerprints)

    def __len__(self) -> int:
        return len(self._fingerprints)

    def __repr__(self) -> str:
        return f"<results of {', '.join(self._fingerprints)}>"


@dataclass(kw_only=True, repr=False, eq=False)
class Study:
    """The outcome of :func:`run_study`.

    Attributes
    ----------
    table : pandas.DataFrame
        The rows of ``scores.csv``: one per recording and method.
    results : dict
        ``results[recording][method]`` reads that result from its file, and raises if
        later runs into the folder have replaced it.
    group, between : dict
        The test over subjects and the comparison of two groups, by ``"method"``, or
        where there are such by ``"method/contrast"`` and ``"method:term"``.
    anova : dict
        By method, the terms over contrasts, sessions and groups.
    components : pandas.DataFrame | None
        The rows of ``components.csv``.
    answers : dict
        By method, the report's sentences on what it found.
    report : pathlib.Path
        The HTML report.
    config : pathlib.Path
        The settings file that repeats the study.
    """

    table: pd.DataFrame
    results: dict[str, Mapping[str, Result]]
    group: dict[str, GroupStatistics | Decoding]
    between: dict[str, GroupStatistics]
    anova: dict[str, Terms[AnovaTerm]] = field(default_factory=dict)
    components: pd.DataFrame | None = None
    answers: dict[str, str]
    report: Path
    config: Path

    @property
    def ok(self) -> bool:
        """Whether every method ran on every recording; see ``table["error"]``."""
        return bool(self.table["error"].isna().all())

    def __repr__(self) -> str:
        facts = [f"{len(self.results)} recordings", ", ".join(self.answers)]
        if n_failed := self.table["error"].notna().sum():
            facts.append(f"{n_failed} failed")
        return f"<Study | {' | '.join(facts)} | {self.report}>"

    def _repr_html_(self) -> str:
        labels = ["recording", "method", "contrast", "term", "n_trials", "scoring"]
        shown = self.table[[*labels, "score", "time", "p_value", "correction", "error"]]
        shown = shown.dropna(axis=1, how="all").fillna(float("nan"))
        rows = shown.to_html(
            index=False, na_rep="", float_format="{:.3g}".format, max_rows=20
        )
        answers = [(Key.parse(key).title, text) for key, text in self.answers.items()]
        return render("study.html", study=self, answers=answers, table=rows)


def read_study(folder: FileName) -> Study:
    """Open what :func:`run_study` or ``mne-erpdecode run`` wrote into a folder.

    Nothing is computed, and the recordings need not be there.

    Parameters
    ----------
    folder : path-like
        The study's ``out``, which may have been moved.

    Returns
    -------
    Study
        That of the last run. ``answers`` is empty if the folder holds none.
    """
    out = options.path("folder", folder)
    if not (out / outputs.RECORD).exists():
        raise FileNotFoundError(f"{out} is no study's folder: it has no settings.json.")
    if not (out / outputs.TABLE).exists():
        raise ValueError(f"The study in {out} did not finish. Run it again to resume.")
    record = outputs.read_record(out)
    rows = table.read_csv(out / outputs.TABLE)
    fingerprints: dict[str, dict[str, str | None]] = {
        n: {} for n in record["recordings"]
    }
    # A row of several sessions names the person, whose first one holds the result.
    first_recording = {
        v.get("subject"): k for k, v in reversed(record["recordings"].items())
    }
    for row in rows:
        if row.error is None:
            name = (
                row.recording
                if row.recording in fingerprints
                else first_recording[row.recording]
            )
            recorded = record.get("fingerprints", {}).get(name, {})
            fingerprints[name][str(row.key.whole)] = recorded.get(str(row.key))

    keys = list(dict.fromkeys(row.key for row in rows))

    def tests(kind: str, keys: Iterable[Key] = keys) -> dict[str, Any]:
        by_key = {}
        for key in keys:
            with suppress(OSError, ValueError):  # none, or a file of the user's
                test = read_result(outputs.group_file(out, key, kind))
                if "pipeline" in test.settings:
                    by_key[str(key)] = test
        return by_key

    has_components = outputs.COMPONENTS in record.get("summaries", [])
    return Study(
        table=pd.DataFrame(rows),
        results={
            name: _OnDisk(out / "recordings" / entry["results"], fingerprints[name])
            for name, entry in record["recordings"].items()
        },
        group=tests(""),
        between=tests("between"),
        anova=tests("anova", [*keys, *(key._replace(contrast=None) for key in keys)]),
        components=pd.read_csv(out / outputs.COMPONENTS) if has_components else None,
        answers=record.get("answers", {}),
        report=out / outputs.REPORT,
        config=out / record.get("config", "study.toml"),
    )
