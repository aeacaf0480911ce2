"""Results as sections of an mne.Report."""

import html
from typing import Any

import matplotlib.pyplot as plt
import mne

from .core.result import Result, html_table
from .methods_text import methods_text


def add_to_report(
    report: mne.Report,
    result: Any,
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
        A section to put it in, such as the subject. None makes one named ``title``.
    """
    if not isinstance(report, mne.Report) or not isinstance(result, Result):
        raise TypeError(
            "add_to_report takes an mne.Report and then a result of this package, got "
            f"{type(report).__name__} and {type(result).__name__}."
        )
    title = title or type(result).__name__
    place = {"section": section or title, "tags": ("erpdecode",)}
    notes = result.settings.get("pipeline", {}).get("warnings", [])
    text = html_table(result._summary()) + f"<p>{html.escape(methods_text(result))}</p>"
    text += "".join(
        f'<p class="alert alert-warning">{html.escape(n)}</p>' for n in notes
    )
    report.add_html(text, title, **place)
    for name, figure in result._figures():
        try:
            report.add_figure(figure, f"{title}: {name}", image_format="png", **place)
        finally:
            plt.close(figure)
