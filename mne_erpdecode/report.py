"""Results as sections of an mne.Report."""

import base64
import html
import io

import matplotlib.pyplot as plt
import mne
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .results.base import Result, html_table


def add_to_report(
    report: "mne.Report",  # quoted, as a worker that only draws need not import it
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


def warning_html(text: str) -> str:
    """Set a warning apart."""
    return f'<p class="alert alert-warning py-1">{html.escape(text)}</p>'


def result_html(result: Result) -> str:
    """Lay out a result as one block: its facts, methods, warnings and figures."""
    parts = [
        html_table(result._summary()),
        f"<p>{html.escape(result.methods_text())}</p>",
        *map(warning_html, result.settings.get("pipeline", {}).get("warnings", [])),
    ]
    with plt.ioff():
        parts += [figure_html(figure, caption) for caption, figure in result._figures()]
    return "".join(parts)


def figure_html(figure: Figure, caption: str, *, titled: bool = True) -> str:
    """Embed and close a figure; without ``titled``, the caption is only spoken."""
    image = io.BytesIO()
    try:
        # savefig would draw twice, the first time only for the layout.
        canvas = FigureCanvasAgg(figure)
        figure.set_dpi(100)
        canvas.print_png(image)
    finally:
        plt.close(figure)
    data, caption = base64.b64encode(image.getvalue()).decode(), html.escape(caption)
    title = f'<figcaption class="fw-bold mt-4">{caption}</figcaption>' * titled
    return (
        f'<figure class="text-center">{title}<img class="img-fluid" alt="{caption}" '
        f'src="data:image/png;base64,{data}"></figure>'
    )
