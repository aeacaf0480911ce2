"""A study's report: the answers, data quality, methods, and then each recording.

This module collects the content, and the files in ``templates/report`` lay it out.
"""

import io
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple, TypeAlias

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._methods import METHODS
from .._version import __version__
from ..core.advice import setting
from ..core.file_names import slug
from ..group.periods import plot_periods
from ..group.result import GroupStatistics
from ..group.term import AnovaTerm
from ..io.inventory import Inventory
from ..report import encoded_png, result_html
from ..results.figures import plot_map
from ..results.html import render
from ..results.maps import UNLIMITED, values_of
from ..results.storage import atomic
from ..results.terms import Terms
from ..results.topomaps import plot_topomaps
from ..viz.canvas import Canvas
from . import figures, outputs
from .answer import SECTION_TITLES, Answer, Sections
from .averages import grand_average
from .flags import FLAT, NOISY
from .groups import Finding
from .keys import FileNames, Key, file_stems
from .messages import name_recordings, one_line, recordings_by_text, say_warning
from .paragraphs import Paragraph, merge
from .plan import Plan
from .quality import Quality
from .table import Row, write_frame
from .worker import FinishedJob, qualities_of

#: A row of a table in the report, as the text of its cells by their headings.
Cells: TypeAlias = dict[str, str]


class _Card(NamedTuple):
    """An answer as the report shows it."""

    title: str
    answer: Answer
    figures: dict[str, str]  #: The encoded images, by caption.


@contextmanager
def _drawing(title: str, warnings: list[str]) -> Iterator[None]:
    """Turn a failure to draw into a warning, as the numbers are still valid."""
    try:
        yield
    except Exception as error:
        warnings.append(f"The figures of {title} failed: {one_line(error)}")
        say_warning(warnings[-1])


class _Gallery:
    """Draws the summary figures, and saves each beside the report with its numbers."""

    def __init__(self) -> None:
        self._names = FileNames()
        self._figures: dict[str, tuple[bytes, pd.DataFrame]] = {}

    def add(self, figure: Figure, table: pd.DataFrame, *name: str) -> str:
        """Keep a figure and its table, and give the image to embed."""
        figure.savefig(svg := io.BytesIO(), format="svg")
        self._figures[self._names.new(*name)] = svg.getvalue(), table
        return encoded_png(figure)

    def card(
        self, section: str, key: Key, stem: str, term: str, answer: Answer
    ) -> _Card:
        """Draw when an effect occurs, and where on the scalp."""
        title, name = key.title + answer.held_at, [stem, section]
        if term:
            title, name = f"{title}: {answer.topic(term)}", [*name, slug(term)]
        images = {}
        with plt.ioff(), _drawing(title, answer.warnings):
            if (sketch := answer.sketch) is not None:
                figure = figures.plot_answer(sketch)
                images[title] = self.add(figure, figures.sketch_table(sketch), *name)
            for kind, caption, canvas, table in _locating_figures(answer):
                image = self.add(canvas.finish(False), table, *name, kind)
                images[f"{title}, {caption}"] = image
        return _Card(title, answer, images)

    def save(self, out: Path) -> None:
        """Write the figures and their tables beside the report."""
        stems = [f"{outputs.FIGURES}/{stem}" for stem in self._figures]
        outputs.announce(out, [f"{s}.{x}" for s in stems for x in ("svg", "csv")])
        for stem, (svg, table) in zip(stems, self._figures.values()):
            (out / outputs.FIGURES).mkdir(exist_ok=True)
            with atomic(out / f"{stem}.svg") as scratch:
                scratch.write_bytes(svg)
            write_frame(table, out / f"{stem}.csv")


def _locating_figures(
    answer: Answer,
) -> Iterator[tuple[str, str, Canvas, pd.DataFrame]]:
    """Draw where and when an effect lies, each with a name, caption and table."""
    course = None
    for measure, data in answer.maps.items():
        if "channel" not in data.dims:
            course, table = data, figures.map_table(data, values_of(data, "time"))
            yield measure, f"{measure} over time", plot_map(data, None), table
            continue
        # Some maps cannot be drawn, such as a band with nothing but edge effects.
        with suppress(ValueError):
            times = figures.scalp_times(data, answer.sketch)
            canvas = plot_topomaps(data, times, UNLIMITED, None, None)
            yield "scalp", "on the scalp", canvas, figures.map_table(data, times)
    if answer.periods is not None:
        canvas = plot_periods(answer.periods, course, None)
        yield "periods", "periods of difference", canvas, answer.periods


def _overview(
    sections: Sections, finished_jobs: Sequence[FinishedJob], inventory: Inventory
) -> str:
    """Lay out every question with its answer, and what failed."""
    questions = {"group": "effect", "between": "difference between groups"}
    rows = []
    for section in SECTION_TITLES:
        for (key, term), answer in sections[section].items():
            significance = answer.significance
            see_warning = " (see its warning)" if answer.warnings else ""
            rows.append(
                {
                    "Method": key._replace(contrast=None).title + answer.held_at,
                    "Contrast": key.contrast or "",
                    "Term": questions.get(section, answer.topic(term)),
                    "Answer": answer.verdict + see_warning,
                    "p": significance.p_text if significance else "",
                    "Kind of p": significance.kind if significance else "",
                    "Clusters within": significance.spans_text if significance else "",
                }
            )
    failures = recordings_by_text(
        {finished.name: finished.errors for finished in finished_jobs}
    )
    return render(
        "report/overview.html", rows=rows, failures=failures, losses=inventory.losses()
    )


def _classifiers(findings: Mapping[Key, Finding], gallery: _Gallery) -> _Card | None:
    """Compare the classifiers by ROC AUC, whatever score each was tested on."""
    keys = [key for key in findings if METHODS[key.method].kind == "classifier"]
    if len({key.method for key in keys}) < 2:
        return None
    scores = {}
    for key in keys:
        scores[key.title] = {
            person: float(np.mean([outcome.row.auc or 0 for outcome in outcomes]))
            for person, outcomes in findings[key].people.items()
        }
    means = {title: np.mean(list(aucs.values())) for title, aucs in scores.items()}
    ranked = sorted(means, key=lambda title: -means[title])
    answer = Answer("Mean ROC AUC", ", ".join(f"{k} {means[k]:.2f}" for k in ranked))
    title = "The classifiers on one score"
    table = pd.DataFrame(scores).rename_axis("subject").reset_index()
    images = {}
    with _drawing("the classifiers", answer.warnings):
        images[title] = gallery.add(
            figures.plot_classifiers(scores), table, "classifiers"
        )
    return _Card(title, answer, images)


def _channels_left_out(quality: Quality) -> str:
    by_reason = defaultdict(list)
    for name, reason in quality.left_out.items():
        by_reason[reason].append(name)
    texts = []
    for reason, names in by_reason.items():
        channels = ", ".join(names) if len(names) < 17 else f"{len(names)} channels"
        texts.append(f"{channels} ({reason})")
    return "; ".join(texts)


def _counts(qualities: Mapping[str, Quality]) -> Iterator[Cells]:
    """Count each recording's runs, trials and channels."""
    has_runs = any(quality.n_runs > 1 for quality in qualities.values())
    classes = list(dict.fromkeys(name for q in qualities.values() for name in q.found))
    columns = {"Trials kept": classes}
    if len(classes) < 7:
        columns = {f"{name} kept": [name] for name in classes}
    for recording, quality in qualities.items():
        row = {"Recording": recording, "Runs": str(quality.n_runs) if has_runs else ""}
        for heading, names in columns.items():
            n_kept = sum(quality.kept.get(name, 0) for name in names)
            n_found = sum(quality.found.get(name, 0) for name in names)
            row[heading] = f"{n_kept} of {n_found}"
        row["Channels"] = str(quality.n_channels)
        row["Channels left out"] = _channels_left_out(quality)
        yield row


def _data_quality(finished_jobs: Sequence[FinishedJob]) -> str:
    qualities = qualities_of(finished_jobs)

    def attributed(texts: Mapping[str, Iterable[str]]) -> list[str]:
        return [
            f"{name_recordings(recordings, len(qualities))}: {text}"
            for text, recordings in recordings_by_text(texts).items()
        ]

    flags = {name: quality.flags.cells() for name, quality in qualities.items()}
    flagged = [name for name, cells in flags.items() if any(cells.values())]
    warnings = attributed({job.name: job.warnings for job in finished_jobs})
    averages, n_averaged = "", 0
    with _drawing("the averages", warnings):
        mean, n_averaged = grand_average([q.averages for q in qualities.values()])
        averages = encoded_png(figures.plot_averages(mean))
    return render(
        "report/quality.html",
        remedies=f"{setting('bads')} and {setting('reject')}",
        warnings=warnings,
        averages=averages,
        n_averaged=n_averaged,
        counts=list(_counts(qualities)),
        flags=[{"Recording": name} | flags[name] for name in flagged],
        flat=FLAT,
        noisy=NOISY,
        notes=attributed({name: q.notes for name, q in qualities.items()}),
    )


def _group_tests(
    findings: Mapping[Key, Finding],
) -> Iterator[tuple[str, GroupStatistics]]:
    """Give the group tests that could be run, each with its title."""
    for key, finding in findings.items():
        if isinstance(finding.between, GroupStatistics):
            yield f"{key.title}, between groups", finding.between
        if isinstance(finding.overall, GroupStatistics):
            yield f"{key.title}, group level", finding.overall


def _methods_paragraphs(
    finished_jobs: Sequence[FinishedJob],
    findings: Mapping[Key, Finding],
    anovas: Mapping[Key, Terms[AnovaTerm] | str],
    seed: int,
) -> Iterator[str]:
    qualities = qualities_of(finished_jobs)
    yield from merge({name: Paragraph(q.text) for name, q in qualities.items()})
    for key, finding in findings.items():
        for text in merge({o.row.recording: o.methods for o in finding.outcomes}):
            yield f"{key.title}: {text}"
    if any(len(f.outcomes) > len(f.people) for f in findings.values()):
        yield "The results of one subject's recordings were averaged."
    if any(o.row.eye_score is not None for f in findings.values() for o in f.outcomes):
        yield "As a control, decoding was repeated on the eye channels alone."
    for title, test in _group_tests(findings):
        yield f"{title}: {test.methods_text()}"
    for key, finding in findings.items():
        kinds = {"": finding.overall_maps, " between groups": finding.between_maps}
        for kind, tests in kinds.items():
            for measure, test in tests.items():
                topic = measure.replace("_", " ") + kind
                yield f"{key.title}, {topic}: {test.methods_text()}"
    for key, terms in anovas.items():
        if isinstance(terms, Terms):
            yield f"{key.title}: {terms.methods_text()}"
    limits = (finished.job.most_trials or {} for finished in finished_jobs)
    if most_trials := max(limits, key=len):
        counts = ", ".join(f"{n} of {name}" for name, n in most_trials.items())
        yield f"Each recording kept equally many trials, evenly spread: {counts}."
    for finished in finished_jobs:
        for contrast, reason in finished.job.left_out.items():
            yield f"{', '.join(filter(None, [finished.name, contrast]))}: {reason}"
    yield (
        f"Analyses used mne_erpdecode {__version__} with MNE-Python {version('mne')} "
        f"and random seed {seed}."
    )


def _score_cells(row: Row, first: Row) -> Cells:
    """Format a recording's scores. The method's ``first`` row decides the columns."""

    def number(value: float | None) -> str:
        return "" if value is None else f"{value:.3f}"

    remark = " (may explain it)" if row.eyes_explain else ""
    cells = {
        "Recording": row.recording,
        first.measure: row.value,
        "p": row.p_text,
        "Trials": str(row.n_trials or ""),
        "Confounds alone": number(row.confound_score),
        "Folds": str(row.n_folds or ""),
        "Eye channels alone": number(row.eye_score) + remark,
    }
    if first.scoring != "roc_auc":
        cells["ROC AUC"] = number(row.auc)
    return cells


def _score_table(finding: Finding) -> tuple[str, list[Cells], str]:
    """Give the title, the rows and the caveat of one method's table of scores."""
    first, caveat = finding.outcomes[0].row, ""
    if first.correction == "none":
        caveat = "P-values are the smallest of many, without any correction. "
    elif first.correction is not None:
        scope = "channel only" if finding.outcomes[0].per_channel else "recording"
        caveat = f"P-values are corrected within each {scope}, and are the smallest. "
    if first.time is not None:
        caveat += "A peak is the best of many windows, and so overstates the score."
    rows = [_score_cells(outcome.row, first) for outcome in finding.outcomes]
    return finding.key.title, rows, caveat


def write_report(
    path: Path,
    plan: Plan,
    finished_jobs: Sequence[FinishedJob],
    findings: Mapping[Key, Finding],
    anovas: Mapping[Key, Terms[AnovaTerm] | str],
    sections: Sections,
    seed: int,
) -> None:
    """Write the report, and save its figures and their tables beside it."""
    gallery = _Gallery()
    report = mne.Report(title="Single-trial analysis", image_format="png")

    def add(content: str, title: str, section: str | None = None) -> None:
        tag = "erpdecode" if section else "summary"
        report.add_html(content, title, section=section, tags=(tag,))

    add(_overview(sections, finished_jobs, plan.inventory), "Overview")
    for section, title in SECTION_TITLES.items():
        classifiers = _classifiers(findings, gallery) if section == "group" else None
        stems = file_stems(key for key, _ in sections[section])
        cards = [
            gallery.card(section, key, stems[key], term, answer)
            for (key, term), answer in sections[section].items()
        ]
        if cards:
            html = render("report/answers.html", cards=cards, classifiers=classifiers)
            add(html, title)
    add(_data_quality(finished_jobs), "Data quality")
    paragraphs = _methods_paragraphs(finished_jobs, findings, anovas, seed)
    add(render("report/methods.html", paragraphs=paragraphs), "Methods")
    for title, test in _group_tests(findings):
        failures: list[str] = []
        with _drawing(title, failures):
            add(result_html(test), title, "Group tests in full")
        if failures:
            add(
                render("report/failures.html", failures=failures),
                title,
                "Group tests in full",
            )
    tables = [_score_table(finding) for finding in findings.values()]
    add(render("report/scores.html", tables=tables), "Scores of each recording")
    add(plan.html(), "Files")
    for finished in finished_jobs:
        if png := finished.averages_png:
            add(render("report/averages.html", png=png), "Averages", finished.name)
        for key, outcome in finished.outcomes.items():
            if outcome.html:
                add(outcome.html, key.title, finished.name)
    with tempfile.TemporaryDirectory() as folder:  # MNE insists on the extension.
        draft = Path(folder, "report.html")
        report.save(draft, open_browser=False)
        shutil.copyfile(draft, path)
    gallery.save(path.parent)
