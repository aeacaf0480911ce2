"""HTML, written from the files in the package's ``templates`` folder."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import jinja2


def _filled_columns(rows: Sequence[Mapping[str, str]]) -> list[str]:
    """List the headings of a table's columns, without those of empty columns."""
    return [heading for heading in rows[0] if any(row[heading] for row in rows)]


@cache
def _environment() -> "jinja2.Environment":
    import jinja2  # Most analyses write no HTML, and need not wait for this import.

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mne_erpdecode"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["filled_columns"] = _filled_columns
    return environment


def render(template_name: str, **values: object) -> str:
    """Fill in a template. All text in ``values`` is escaped."""
    return _environment().get_template(template_name).render(values)


def html_table(facts: Mapping[str, str]) -> str:
    """Lay out named facts as a table."""
    return render("facts.html", facts=facts)
