"""What a study leaves behind."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.checks import warn
from ..core.paths import as_on_disk
from ..decoding.result import Decoding
from ..group.result import GroupStatistics
from ..group.term import AnovaTerm
from ..io import options
from ..io.study_record import read_record
from ..reader import read_result
from ..results.base import Result
from ..results.html import render
from ..results.storage import FileName
from ..results.terms import Terms
from . import outputs, table
from .keys import Key
from .unfinished import check_finished


class _OnDisk(Mapping[str, Result]):
    """Results by method, read when asked for, as a study need not fit in memory."""

    def __init__(
        self, folder: Path, fingerprints: dict[str, str | None], stems: dict[str, str]
    ) -> None:
        self._folder, self._fingerprints, self._stems = folder, fingerprints, stems

    def __getitem__(self, method: str) -> Result:
        wanted = self._fingerprints[method]
        file = self._folder / f"{self._stems.get(method, Key.parse(method).stem)}.h5"
        for candidate in map(as_on_disk, (file, outputs.earlier(file))):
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
        The HTML report. There is no such file if every recording failed.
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
        facts.append(str(self.report) if self.report.exists() else "no report")
        return f"<Study | {' | '.join(filter(None, facts))}>"

    def _repr_html_(self) -> str:
        labels = ["recording", "method", "contrast", "term", "n_trials", "scoring"]
        shown = self.table[[*labels, "score", "time", "p_value", "correction", "error"]]
        shown = shown.dropna(axis=1, how="all").fillna(float("nan"))
        rows = shown.to_html(
            index=False, na_rep="", float_format="{:.3g}".format, max_rows=20
        )
        answers = [(Key.parse(key).title, text) for key, text in self.answers.items()]
        return render("study.html", study=self, answers=answers, table=rows)


def _fingerprints(
    record: Mapping[str, Any], rows: Sequence[table.Row]
) -> dict[str, dict[str, str | None]]:
    """List each recording's results, with what tells them from those of other runs."""
    recordings, recorded = record["recordings"], record.get("fingerprints", {})
    found: dict[str, dict[str, str | None]] = {name: {} for name in recordings}
    for row in rows:
        if row.error is not None:
            continue
        # A row of several sessions names the person, and one of them holds the result.
        names = [row.recording]
        if row.recording not in recordings:
            names = [k for k, v in recordings.items() if v["subject"] == row.recording]
        fingerprints = {k: recorded.get(k, {}).get(str(row.key)) for k in names}
        name = next((k for k in names if fingerprints[k]), names[0])
        found[name][str(row.key.whole)] = fingerprints[name]
    return found


def _group_tests(
    out: Path, record: Mapping[str, Any], keys: Sequence[Key], kind: str
) -> dict[str, Any]:
    """Read the tests over subjects of one kind, such as "between"."""
    is_recorded = "group_files" in record
    if is_recorded:
        stems = record["group_files"].get(kind, {})
    else:  # an earlier release, whose names follow from the analyses
        if kind == "anova":
            keys = [*keys, *(key._replace(contrast=None) for key in keys)]
        stems = {str(key): "_".join(filter(None, [key.stem, kind])) for key in keys}
    tests = {}
    for key, stem in stems.items():
        with suppress(OSError, ValueError):  # none, or a file of the user's
            if (
                "pipeline"
                in (test := read_result(outputs.group_file(out, stem))).settings
            ):
                tests[key] = test
        if is_recorded and key not in tests:
            warn(
                f"{outputs.group_file(out, stem)} is missing or damaged. Run the study "
                "again to get that test back."
            )
    return tests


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

    Raises
    ------
    ValueError
        If that run did not finish, or is still at work. The message lists what is
        missing.
    """
    out = options.path("folder", folder)
    check_finished(out)
    record = read_record(out)
    rows = table.read_csv(out / outputs.TABLE)
    fingerprints, stems = _fingerprints(record, rows), record.get("result_files", {})
    keys = list(dict.fromkeys(row.key for row in rows))
    has_components = outputs.COMPONENTS in record.get("summaries", [])
    study = Study(
        table=pd.DataFrame(rows),
        results={
            name: _OnDisk(
                out / "recordings" / entry["results"], fingerprints[name], stems
            )
            for name, entry in record["recordings"].items()
        },
        group=_group_tests(out, record, keys, ""),
        between=_group_tests(out, record, keys, "between"),
        anova=_group_tests(out, record, keys, "anova"),
        components=table.read_frame(out / outputs.COMPONENTS)
        if has_components
        else None,
        answers=record.get("answers", {}),
        report=out / outputs.REPORT,
        config=out / record.get("config", "study.toml"),
    )
    check_finished(out)  # another run may have started meanwhile
    return study
