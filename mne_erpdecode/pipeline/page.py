"""A study's report: the answer, data quality, methods, and then each subject."""

import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from html import escape
from importlib.metadata import version
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._methods import METHODS
from .._version import __version__
from ..group.result import GroupStatistics
from ..group.term import AnovaTerm
from ..io.inventory import Inventory
from ..report import figure_html, result_html, warning_html
from ..results.figures import plot_topomaps
from ..results.labelled import long_frame
from ..results.storage import atomic
from ..results.terms import Terms
from . import figures, outputs
from .answer import Answer, Sections
from .averages import grand_average
from .flags import FLAT, NOISY
from .groups import Finding
from .keys import Key, slug
from .messages import said_of, whom
from .paragraphs import Paragraph, merge
from .quality import Quality
from .table import write_frame
from .worker import Done, Outcome

_KEY = (
    "Points are subjects; squares and lines their mean, with its standard error; "
    "dashes the level without any effect. White dots on a scalp mark the sensors "
    "that are significant there; for a decoder, in a separate test of its patterns."
)


def _small(text: str) -> str:
    return f'<p class="text-muted small mb-1">{escape(text)}</p>' if text else ""


def _table(columns: Mapping[str, Sequence[str]]) -> str:
    """Lay out the columns that are not empty."""
    shown = {name: cells for name, cells in columns.items() if any(cells)}
    head = "".join(f"<th>{escape(name)}</th>" for name in shown)
    body = "".join(
        "<tr>"
        + "".join(f'<td class="pe-3">{escape(cell)}</td>' for cell in row)
        + "</tr>"
        for row in zip(*shown.values())
    )
    return (
        '<div class="table-responsive"><table class="table table-sm table-hover">'
        f"<tr>{head}</tr>{body}</table></div>"
    )


class _Gallery:
    """Embeds the summary figures, and saves each with its numbers."""

    def __init__(self, out: Path) -> None:
        self.folder, self.names = out / outputs.FIGURES, list[str]()

    def __call__(
        self, figure: Figure, table: pd.DataFrame, stem: str, title: str
    ) -> str:
        self.folder.mkdir(exist_ok=True)
        with atomic(self.folder / f"{stem}.svg") as scratch:
            figure.savefig(scratch, format="svg")
        write_frame(table, self.folder / f"{stem}.csv")
        self.names += [f"{outputs.FIGURES}/{stem}.{kind}" for kind in ("svg", "csv")]
        return figure_html(figure, title, titled=False)

    def of(self, answer: Answer, stem: str, title: str) -> tuple[str, str]:
        """Draw when, and where."""
        when = where = ""
        if (sketch := answer.sketch) is not None:
            when = self(
                figures.plot_answer(sketch), figures.sketch_table(sketch), stem, title
            )
        if (own := answer.scalp) is not None:
            times = figures.scalp_times(own)
            with suppress(ValueError), plt.ioff():  # such as a band that is all edge
                figure = plot_topomaps(own, times, (None, None), None, None).finish(
                    False
                )
                unit, factor = own.units()
                table = long_frame(
                    own.axes, value=own.values * factor, unit=unit, significant=own.mask
                )
                table = table[table["time"].isin(times)]
                where = self(figure, table, f"{stem}_scalp", f"{title}, on the scalp")
        return when, where


def _card(title: str, answer: Answer, *images: str) -> str:
    rest = escape(f": {answer.details}.") if answer.details else ""
    columns = "".join(f'<div class="col-lg-6">{own}</div>' for own in images if own)
    return (
        f'<h5 class="mt-3">{escape(title)}</h5><p class="mb-1"><strong>'
        f"{escape(answer.verdict)}</strong>{rest}</p>"
        f"{''.join(map(warning_html, answer.warnings))}"
        f'<div class="row align-items-center">{columns}</div>{_small(answer.control)}'
    )


def _cards(
    level: str, answers: Mapping[tuple[Key, str], Answer], gallery: _Gallery
) -> str:
    cards = []
    for (key, term), answer in answers.items():
        title = key.title + f": {term}" * bool(term)
        stem = "_".join(filter(None, [key.stem, level, term and slug(term)]))
        cards.append(_card(title, answer, *gallery.of(answer, stem, title)))
    return "".join(cards) + _small(_KEY)


def _overview(sections: Sections) -> str:
    """Lay out every question with its answer."""
    asked = {"group": "effect", "between": "difference between groups"}
    rows = []
    for level in "between", "group", "anova":
        for (key, term), answer in sections[level].items():
            found = answer.significance
            question = asked.get(level) or " × ".join(answer.factors) or term
            rows.append(
                (
                    METHODS[key.method].title + f", {key.term}" * bool(key.term),
                    key.contrast or "",
                    question,
                    answer.verdict + " (see its warning)" * bool(answer.warnings),
                    found.p_text if found else "",
                    found.kind if found else "",
                    found.spans_text if found else "",
                )
            )
    names = "Method", "Contrast", "Term", "Answer", "p", "Kind of p", "Clusters within"
    return _table(dict(zip(names, zip(*rows)))) + _small(
        "Where a test covers many times or channels, p is the smallest of them. No p "
        "is corrected across the rows. A cluster's boundaries do not estimate when the "
        "effect starts or ends."
    )


def _classifiers(findings: Mapping[Key, Finding], gallery: _Gallery) -> str:
    """Compare the classifiers, whatever score each was tested on."""
    scores = {
        key.title: {
            person: float(np.mean([outcome.row.auc or 0 for outcome in own]))
            for person, own in finding.people.items()
        }
        for key, finding in findings.items()
        if METHODS[key.method].kind == "classifier"
    }
    if len({k.method for k in findings if k.title in scores}) < 2:
        return ""
    means = {title: np.mean(list(own.values())) for title, own in scores.items()}
    ranked = sorted(means.items(), key=lambda item: -item[1])
    answer = Answer("Mean ROC AUC", ", ".join(f"{k} {mean:.2f}" for k, mean in ranked))
    title = "The classifiers on one score"
    table = pd.DataFrame(scores).rename_axis("subject").reset_index()
    figure = gallery(figures.plot_classifiers(scores), table, "classifiers", title)
    return _card(title, answer, figure)


def _channels_left_out(quality: Quality) -> str:
    reasons = defaultdict(list)
    for name, why in quality.left_out.items():
        reasons[why].append(name)
    return "; ".join(
        f"{', '.join(names) if len(names) < 17 else f'{len(names)} channels'} ({why})"
        for why, names in reasons.items()
    )


def _grand_averages(qualities: Iterable[Quality]) -> str:
    mean, n = grand_average([quality.averages for quality in qualities])
    caption = f"Averages over {n} recordings" if n > 1 else "Averages"
    return figure_html(figures.plot_averages(mean), caption)


def _flags(read: Mapping[str, Quality]) -> str:
    cells = {name: quality.flags.cells() for name, quality in read.items()}
    if not (cells := {name: own for name, own in cells.items() if any(own.values())}):
        return _small("No channel or trial is flat or unusually noisy.")
    columns = {"Recording": list(cells)} | {
        title: [own[title] for own in cells.values()]
        for title in next(iter(cells.values()))
    }
    key = (
        "These are only flagged, and were analysed; --bads and --reject leave them "
        "out. In brackets is the SD relative to the median channel of the type, or to "
        f"the median trial. Flat is below {FLAT:.0%} of that, and noisy above "
        f"{NOISY:g} times, or {NOISY / 2:g} for a channel that stands apart from the "
        "rest. Trials count from 1 among those kept."
    )
    return f"<h5>Flat or noisy</h5>{_table(columns)}{_small(key)}"


def _files(inventory: Inventory) -> str:
    """Lay out the files that were read, and those that were not."""
    entries = {entry.path: entry for entry in inventory.entries}
    rows = [(own, entries[file]) for own in inventory.subjects for file in own.files]
    columns = {
        "File": [inventory.shown(entry.path) for _, entry in rows],
        "Person": [subject.person for subject, _ in rows],
    }
    for key, title in (("ses", "Session"), ("task", "Task"), ("run", "Run")):
        columns[title] = [entry.labels.get(key, "") for _, entry in rows]
    columns["Stage"] = [str(entry.stage) for _, entry in rows]
    reasons = inventory.reasons()
    others = {
        "Not read": [", ".join(own) for own in reasons.values()],
        "Why": [*reasons],
    }
    return _table(columns) + _table(others) * bool(reasons)


def _quality(results: Sequence[Done]) -> str:
    read = {d.job.subject.name: d.quality for d in results if d.quality is not None}
    columns = {"Recording": list(read)}
    if any(quality.n_runs > 1 for quality in read.values()):
        columns["Runs"] = [str(quality.n_runs) for quality in read.values()]
    classes = list(dict.fromkeys(name for q in read.values() for name in q.found))
    totals = {"Trials kept": classes}
    for title, own in (
        {f"{c} kept": [c] for c in classes} if len(classes) < 7 else totals
    ).items():
        columns[title] = [
            " of ".join(str(sum(n.get(c, 0) for c in own)) for n in (q.kept, q.found))
            for q in read.values()
        ]
    columns["Channels"] = [str(quality.n_channels) for quality in read.values()]
    columns["Channels left out"] = [_channels_left_out(q) for q in read.values()]
    notes = said_of({name: quality.notes for name, quality in read.items()})
    warnings = said_of(
        {
            done.job.subject.name: [
                w for o in done.outcomes.values() for w in o.warnings
            ]
            for done in results
        }
    )
    parts = [warning_html(f"{whom(n, len(read))}: {t}") for t, n in warnings.items()]
    parts += [_grand_averages(read.values()), _table(columns), _flags(read)]
    parts += [_small(f"{whom(n, len(read))}: {text}") for text, n in notes.items()]
    return "".join(parts)


def _tests(findings: Mapping[Key, Finding]) -> Iterable[tuple[str, GroupStatistics]]:
    for key, finding in findings.items():
        for test, level in (
            (finding.between, "between groups"),
            (finding.overall, "group level"),
        ):
            if isinstance(test, GroupStatistics):
                yield f"{key.title}, {level}", test


def _methods(
    results: Sequence[Done],
    findings: Mapping[Key, Finding],
    anovas: Mapping[Key, Terms[AnovaTerm] | str],
    seed: int,
) -> str:
    texts = merge(
        {d.job.subject.name: Paragraph(d.quality.text) for d in results if d.quality}
    )
    for key, finding in findings.items():
        merged = merge({o.row.recording: o.methods for o in finding.outcomes})
        texts += [f"{key.title}: {text}" for text in merged]
    if any(len(own) > 1 for f in findings.values() for own in f.people.values()):
        texts.append("The results of one subject's recordings were averaged.")
    if any(o.row.eye_score is not None for f in findings.values() for o in f.outcomes):
        texts.append("As a control, decoding was repeated on the eye channels alone.")
    texts += [f"{title}: {test.methods_text()}" for title, test in _tests(findings)]
    for key, finding in findings.items():
        if isinstance(test := finding.where.get(""), GroupStatistics):
            texts.append(f"{key.title}, patterns: {test.methods_text()}")
    texts += [
        f"{k.title}: {t.methods_text()}"
        for k, t in anovas.items()
        if isinstance(t, Terms)
    ]
    if most := results[0].job.most_trials:
        counts = ", ".join(f"{n} of {name}" for name, n in most.items())
        texts.append(
            f"Each recording kept equally many trials, evenly spread: {counts}."
        )
    texts.append(
        f"Analyses used mne_erpdecode {__version__} with MNE-Python {version('mne')} "
        f"and random seed {seed}."
    )
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def _scores(outcomes: Sequence[Outcome]) -> str:
    """Lay out one method's rows."""
    rows = [outcome.row for outcome in outcomes]

    def number(value: float | None) -> str:
        return "" if value is None else f"{value:.3f}"

    columns = {
        "Recording": [row.recording for row in rows],
        rows[0].measure: [row.value for row in rows],
        "p": [row.p_text for row in rows],
        "Trials": [str(row.n_trials or "") for row in rows],
        "Confounds alone": [number(row.confound_score) for row in rows],
        "Folds": [str(row.n_folds or "") for row in rows],
        "Eye channels alone": [
            number(row.eye_score) + " (may explain it)" * bool(row.eyes_explain)
            for row in rows
        ],
    }
    if rows[0].scoring != "roc_auc":
        columns["ROC AUC"] = [number(row.auc) for row in rows]
    notes = {
        None: "",
        "none": "P-values are the smallest of many, without any correction. ",
    }
    scope = "channel only" if outcomes[0].per_channel else "recording"
    corrected = f"P-values are corrected within each {scope}, and are the smallest. "
    note = notes.get(rows[0].correction, corrected)
    if rows[0].time is not None:
        note += "A peak is the best of many windows, and so overstates the score."
    title = escape(rows[0].key.title)
    return f"<h5>{title}</h5>{_table(columns)}{_small(note)}"


def _failures(results: Sequence[Done]) -> str:
    errors = {
        done.job.subject.name: [
            o.row.error for o in done.outcomes.values() if o.row.error
        ]
        for done in results
    }
    return "".join(
        f'<p class="alert alert-danger py-1">{escape(", ".join(names))} failed: '
        f"{escape(error)}</p>"
        for error, names in said_of(errors).items()
    )


def write_report(
    path: Path,
    inventory: Inventory,
    results: Sequence[Done],
    findings: Mapping[Key, Finding],
    anovas: Mapping[Key, Terms[AnovaTerm] | str],
    sections: Sections,
    seed: int,
) -> list[str]:
    """Write the report, and list the figures and tables that were saved beside it."""
    gallery = _Gallery(path.parent)
    report = mne.Report(title="Single-trial analysis", image_format="png")

    def add(content: str, title: str, section: str | None = None) -> None:
        tag = "erpdecode" if section else "summary"
        report.add_html(content, title, section=section, tags=(tag,))

    lost = "".join(map(warning_html, inventory.losses()))
    add(_overview(sections) + _failures(results) + lost, "Overview")
    titles = {
        "between": "Difference between groups",
        "group": "Result",
        "anova": "Factorial tests",
    }
    for level, title in titles.items():
        if sections[level] or level == "group":
            more = _classifiers(findings, gallery) if level == "group" else ""
            add(_cards(level, sections[level], gallery) + more, title)
    add(_quality(results), "Data quality")
    add(_methods(results, findings, anovas, seed), "Methods")
    for title, test in _tests(findings):
        add(result_html(test), title, "Group tests in full")
    tables = [_scores(f.outcomes) for f in findings.values()]
    across = _small("No p-value is corrected across recordings or methods.")
    add("".join(tables) + across, "Scores of each recording")
    add(_files(inventory), "Files")
    for done in results:
        parts = {key.title: own.html for key, own in done.outcomes.items() if own.html}
        for title, content in ({"Averages": done.html} | parts).items():
            if content:
                add(content, title, done.job.subject.name)
    with tempfile.TemporaryDirectory() as folder:  # MNE insists on the extension
        draft = Path(folder, "report.html")
        report.save(draft, open_browser=False)
        with atomic(path) as scratch:
            shutil.copyfile(draft, scratch)
    return gallery.names
