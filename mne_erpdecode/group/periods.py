"""Each subject's periods of difference, as a table and a figure."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..results.maps import mask_of, quantity_of, values_of
from ..viz.canvas import Canvas, Panels
from ..viz.style import escape_label, shade, time_axis


def period_table(maps: Mapping[str, xr.Dataset]) -> pd.DataFrame | None:
    """Tabulate the periods of the named subjects; None if their method has none."""
    rows = []
    for subject, data in maps.items():
        if (periods := quantity_of(data).periods) is None:
            return None
        rows += [(subject, *row) for row in periods or [(np.nan, np.nan, False)]]
    columns = ["subject", "tmin", "tmax", "confirmed"]
    return pd.DataFrame(rows, columns=columns) if rows else None


def plot_periods(
    table: pd.DataFrame, course: xr.Dataset | None, axes: Panels
) -> Canvas:
    """Draw a row of bars per subject, over the significant times of ``course``."""
    subjects = list(table["subject"].unique())
    canvas = Canvas(axes, (7.6, min(1.4 + 0.25 * len(subjects), 14)))
    panel, found = canvas.axes, table.dropna()
    for is_confirmed, colour in (False, "0.7"), (True, "C0"):
        periods = found[found["confirmed"] == is_confirmed]
        if len(periods):
            panel.barh(
                [subjects.index(subject) for subject in periods["subject"]],
                periods["tmax"] - periods["tmin"],
                left=periods["tmin"],
                height=0.6,
                color=colour,
                edgecolor=colour,  # so that a single latency shows as a line
                label="period of difference" if is_confirmed else "not confirmed",
            )
    if course is not None and course.sizes["time"] > 1:
        times = values_of(course, "time")
        shade(panel, times, mask_of(course), "significant over subjects", "gold")
        time_axis(panel, times)
    else:
        panel.use_sticky_edges = False
    panel.set_yticks(range(len(subjects)), map(escape_label, subjects))
    panel.set(xlabel="Time (s)", ylabel="Subject", ylim=(len(subjects) - 0.5, -0.5))
    if found.empty:
        panel.set_title("No subject has a period of difference")
    canvas.legend()
    return canvas
