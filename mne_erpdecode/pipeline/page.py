"""A study's report: the answer, data quality, methods, and then each subject."""

import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path

import mne
import numpy as np

from .._methods import METHODS
from .._version import __version__
from ..group.result import GroupStatistics
from ..io.inventory import Inventory
from ..report import figure_html, result_html, warning_html
from ..results.storage import atomic
from . import figures
from .answer import Answer
from .averages import grand_average
from .flags import FLAT, NOISY
from .groups import Finding
from .messages import paragraphs, said_of, whom
from .quality import Quality
from .table import Row
from .worker import Done

_KEY = (
    "Points are subjects; squares and lines their mean, with its standard error; "
    "dashes the level without any effect."
)


def _small(text: str) -> str:
    return f'<p class="text-muted small mb-1">{escape(text)}</p>' if text else ""


def _table(columns: Mapping[str, Sequence[str]]) -> str:
    """Lay out the columns that are not empty."""
    shown = {name: cells for name, cells in columns.items() if any(cells)}
    head = "".join(f"<th>{escape(name)}</th>" for name in shown)
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
        for row in zip(*shown.values())
    )
    return (
        '<div class="table-responsive"><table class="table table-sm table-hover">'
        f"<tr>{head}</tr>{body}</table></div>"
    )


def _card(title: str, answer: Answer, figure: str = "") -> str:
    if answer.sketch is not None:
        figure = figure_html(figures.plot_answer(answer.sketch), title, titled=False)
    rest = escape(answer.sentence.removeprefix(answer.verdict))
    return (
        f'<div class="col-lg-6"><h5>{escape(title)}</h5><p class="mb-1"><strong>'
        f"{escape(answer.verdict)}</strong>{rest}</p>"
        f"{''.join(map(warning_html, answer.warnings))}{figure}"
        f"{_small(answer.control)}</div>"
    )


def _cards(answers: Mapping[str, Answer], *more: str) -> str:
    cards = [_card(METHODS[method].title, answer) for method, answer in answers.items()]
    return f'<div class="row gy-2">{"".join([*cards, *more])}</div>{_small(_KEY)}'


def _classifiers(findings: Mapping[str, Finding]) -> str:
    """Compare the classifiers, whatever score each was tested on."""
    scores = {
        METHODS[method].title: {
            person: float(np.mean([outcome.row.auc or 0 for outcome in own]))
            for person, own in finding.people.items()
        }
        for method, finding in findings.items()
        if METHODS[method].kind == "classifier"
    }
    if len(scores) < 2:
        return ""
    means = {title: np.mean(list(own.values())) for title, own in scores.items()}
    ranked = sorted(means.items(), key=lambda item: -item[1])
    answer = Answer("Mean ROC AUC", ", ".join(f"{k} {mean:.2f}" for k, mean in ranked))
    title = "The classifiers on one score"
    figure = figure_html(figures.plot_classifiers(scores), title, titled=False)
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


def _tests(findings: Mapping[str, Finding]) -> Iterable[tuple[str, GroupStatistics]]:
    for method, finding in findings.items():
        for test, level in (
            (finding.between, "between groups"),
            (finding.overall, "group level"),
        ):
            if isinstance(test, GroupStatistics):
                yield f"{METHODS[method].title}, {level}", test


def _methods(
    results: Sequence[Done], findings: Mapping[str, Finding], seed: int
) -> str:
    texts = paragraphs(
        {d.job.subject.name: d.quality.text for d in results if d.quality}
    )
    for finding in findings.values():
        texts += paragraphs({o.row.recording: o.methods_text for o in finding.outcomes})
    if any(len(own) > 1 for f in findings.values() for own in f.people.values()):
        texts.append("The results of one subject's recordings were averaged.")
    if any(o.row.eye_score is not None for f in findings.values() for o in f.outcomes):
        texts.append("As a control, decoding was repeated on the eye channels alone.")
    texts += [f"{title}: {test._methods_text()}" for title, test in _tests(findings)]
    texts.append(
        f"Analyses used mne_erpdecode {__version__} with MNE-Python {version('mne')} "
        f"and random seed {seed}."
    )
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def _scores(rows: Sequence[Row]) -> str:
    """Lay out one method's rows."""

    def number(value: float | None) -> str:
        return "" if value is None else f"{value:.3f}"

    columns = {
        "Recording": [row.recording for row in rows],
        rows[0].measure: [row.value for row in rows],
        "p": [row.p_text for row in rows],
        "Trials": [str(row.n_trials or "") for row in rows],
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
    corrected = "P-values are corrected within each recording, and are the smallest. "
    note = notes.get(rows[0].correction, corrected)
    if rows[0].time is not None:
        note += "A peak is the best of many windows, and so overstates the score."
    title = escape(METHODS[rows[0].method].title)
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
    findings: Mapping[str, Finding],
    overall: Mapping[str, Answer],
    between: Mapping[str, Answer],
    seed: int,
) -> None:
    """Write the report from what the workers drew, and the tests over subjects."""
    report = mne.Report(title="Single-trial analysis", image_format="png")

    def add(content: str, title: str, section: str | None = None) -> None:
        tag = "erpdecode" if section else "summary"
        report.add_html(content, title, section=section, tags=(tag,))

    if between:
        add(_cards(between), "Difference between groups")
    lost = "".join(map(warning_html, inventory.losses()))
    add(_cards(overall, _classifiers(findings)) + _failures(results) + lost, "Result")
    add(_quality(results), "Data quality")
    add(_methods(results, findings, seed), "Methods")
    for title, test in _tests(findings):
        add(result_html(test), title, "Group tests in full")
    tables = [_scores([o.row for o in f.outcomes]) for f in findings.values()]
    across = _small("No p-value is corrected across recordings or methods.")
    add("".join(tables) + across, "Scores of each recording")
    add(_files(inventory), "Files")
    for done in results:
        parts = {METHODS[m].title: outcome.html for m, outcome in done.outcomes.items()}
        for title, content in ({"Averages": done.html} | parts).items():
            if content:
                add(content, title, done.job.subject.name)
    with tempfile.TemporaryDirectory() as folder:  # MNE insists on the extension
        draft = Path(folder, "report.html")
        report.save(draft, open_browser=False)
        with atomic(path) as scratch:
            shutil.copyfile(draft, scratch)
