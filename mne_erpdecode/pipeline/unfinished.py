"""Telling an unfinished study from a finished one.

A run's first write replaces the report with a notice of what is missing, and its last
replaces that notice with the new report. The record lists what is missing too.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from ..core.joining import listing
from ..core.wording import in_words
from ..io.study_record import RECORD, read_record
from ..io.subjects import Subject
from ..results.html import render
from . import outputs, table
from .lock import Claim, is_locked

TABLE, REPORT = outputs.TABLE, "the report"
_NOTICE_START = "<!DOCTYPE html>\n<!-- erpdecode: unfinished -->"


def still_to_do(subjects: Collection[Subject], done: Collection[Subject]) -> list[str]:
    """List what a study lacks once some of its recordings have been analysed."""
    waiting = [subject.name for subject in subjects if subject not in done]
    parts = [f"the results of {listing(waiting)}"] if waiting else []
    parts.append(TABLE)
    if len({subject.person for subject in subjects}) > 1:
        parts.append("the group tests")
    return [*parts, REPORT]


def write_notice(out: Path, missing: Sequence[str]) -> None:
    """Put a page that lists what is missing in the place of the report."""
    page = render("report/unfinished.html", missing=missing)
    outputs.write_text(out / outputs.REPORT, f"{_NOTICE_START}\n{page}")


def note_missing(claim: Claim, missing: Sequence[str]) -> None:
    """Bring the notice and the record up to date."""
    claim.check()
    with suppress(OSError):  # the study is still marked as unfinished
        outputs.extend_record(claim.out, missing=missing)
        write_notice(claim.out, missing)


def _has_notice(out: Path) -> bool:
    report = out / outputs.REPORT
    with suppress(OSError), open(report, encoding="utf-8", errors="replace") as file:
        return file.read(len(_NOTICE_START)) == _NOTICE_START
    return False


def _missing_parts(out: Path) -> list[str]:
    if not (out / RECORD).exists():
        if _has_notice(out) or is_locked(out):
            return ["all results", REPORT]
        raise FileNotFoundError(f"{out} is no study's folder: it has no settings.json.")
    record = read_record(out)
    if record.get("missing") or _has_notice(out):
        return record.get("missing") or [REPORT]
    if not (out / TABLE).exists():
        return [TABLE]
    if "answers" in record:  # the last thing that releases 0.2 and 0.3 wrote
        return []
    if not (out / outputs.REPORT).exists():
        have_all_failed = all(row.error for row in table.read_csv(out / TABLE))
        return [] if have_all_failed else [REPORT, "perhaps some group tests"]
    is_report_last = record.get("versions", {}).get("mne_erpdecode") == "0.1.0"
    return [] if is_report_last else ["the record of its answers"]


def check_finished(out: Path) -> None:
    """Raise unless a folder holds a study whose last file has been written."""
    if missing := _missing_parts(out):
        lack = f"The study in {out} did not finish: it lacks {in_words(missing)}."
        if is_locked(out):
            raise ValueError(f"{lack} A run is still at work there. Wait for its end.")
        raise ValueError(f"{lack} Run it again to resume.")
