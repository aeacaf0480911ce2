"""Results as sections of an mne.Report."""

from __future__ import annotations

import base64
import io

import matplotlib.pyplot as plt
import mne
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .results.base import Result
from .results.html import render


def add_to_report(
    report: mne.Report,
    result: Result,
    *,
    title: str | None = None,
    section: str | None = None,
) -> None:
    """Add a result's summary, methods paragraph and figures to a report.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place.
    result : object
        Any result of this package.
    title : None | str
        The heading. None is the name of the result's class.
    section : None | str
        A section to put it in, such as the subject.
    """
    if not isinstance(report, mne.Report) or not isinstance(result, Result):
        raise TypeError(
            "add_to_report takes an mne.Report and then a result of this package, got "
            f"{type(report).__name__} and {type(result).__name__}."
        )
    title = title or type(result).__name__
    report.add_html(result_html(result), title, section=section, tags=("erpdecode",))


def result_html(result: Result) -> str:
    """Lay out a result as one block: its facts, methods, warnings and figures."""
    with plt.ioff():
        figures = [(title, encoded_png(figure)) for title, figure in result._figures()]
    return render(
        "result.html",
        facts=result._summary(),
        methods_text=result.methods_text(),
        warnings=result.settings.get("pipeline", {}).get("warnings", []),
        figures=figures,
    )


def encoded_png(figure: Figure) -> str:
    """Close a figure, and give its image in base64 for a page to embed."""
    image = io.BytesIO()
    try:
        # savefig would draw twice, the first time only for the layout.
        canvas = FigureCanvasAgg(figure)
        figure.set_dpi(100)
        canvas.print_png(image)
    finally:
        plt.close(figure)
    return base64.b64encode(image.getvalue()).decode()
