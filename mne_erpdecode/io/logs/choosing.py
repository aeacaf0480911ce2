"""Choosing among the columns of a log, and among the logs, that match a recording."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...core.advice import setting
from ...core.checks import Array
from ...core.paths import common_folder, shown
from ..events import as_text
from .finding import LogTable
from .matching import Fit


def _share_events(fit: Fit, other: Fit) -> bool:
    return bool(((fit.rows >= 0) & (other.rows >= 0)).any())


def _is_shifted_copy(fit: Fit, other: Fit, table: pd.DataFrame) -> bool:
    """Tell whether a column holds another's codes from the row before or after.

    The copy is the one with fewer codes, because its first or last row has none.
    """
    if fit.n_rows >= other.n_rows or fit.is_timed > other.is_timed:
        return False
    copy, codes = table[[fit.column, other.column]].dropna().map(as_text).to_numpy().T
    n_same = max((copy[1:] == codes[:-1]).sum(), (copy[:-1] == codes[1:]).sum())
    return bool(n_same > max(0.9 * len(copy), (copy == codes).sum()))


def usable_columns(fits: list[Fit], table: pd.DataFrame) -> list[Fit]:
    """Keep the columns that give enough rows, and hold their own trial's code."""
    return [
        fit
        for fit in fits
        if fit.is_usable and not any(_is_shifted_copy(fit, f, table) for f in fits)
    ]


def _overrules(best: Fit, other: Fit) -> bool:
    """Tell whether one column is right, whatever rows another gives the same events."""
    differs = (best.rows != other.rows)[(best.rows >= 0) & (other.rows >= 0)]
    if not differs.any() or best.is_timed > other.is_timed:
        return True
    if differs.mean() < 0.1:  # as for responses, which mostly equal the codes
        return (
            best.is_exact or best.is_timed or best.has_code_name > other.has_code_name
        )
    # The codes of the trial before match exactly too, if the last trigger was lost.
    return best.is_exact > other.is_exact and best.n_rows >= other.n_rows


def best_column(fits: list[Fit], named: Array, log: LogTable, path: Path) -> Fit:
    """Choose among the columns that fit; raise if two give different joins.

    A column's name may tell which events are the trials, but never which rows they get.
    """
    fits = [fit for fit in fits if (fit.rows[named] >= 0).any()] or fits
    by_name = [fit for fit in fits if fit.has_code_name] or fits
    fits = [fit for fit in fits if any(_share_events(fit, other) for other in by_name)]
    best = max(
        fits, key=lambda f: (f.is_timed, f.n_joined, f.is_exact, f.has_code_name)
    )
    for fit in fits:
        is_apart = not _share_events(fit, best) and 2 * fit.n_joined > best.n_joined
        if is_apart or not _overrules(best, fit):
            raise ValueError(
                f"The columns {best.column!r} and {fit.column!r} of {log.name} match "
                f"different events of {path.name}. Name the one with the trials' "
                f"codes, as {setting('metadata_column', by_name[0].column)}."
            )
    return best


def joined_rows(log: LogTable, fit: Fit) -> pd.DataFrame:
    """Give the rows that were joined, indexed by their events."""
    events = np.flatnonzero(fit.rows >= 0)
    return log.table.iloc[fit.rows[events]].set_axis(events)


def _both_names(a: LogTable, b: LogTable) -> str:
    """Name two logs, with their folders if nothing else tells them apart."""
    if a.name != b.name or a.path is None or b.path is None:
        return f"{a.name} and {b.name}"
    top = common_folder([a.path.parent, b.path.parent])
    return f"{shown(a.path, top)} and {shown(b.path, top)}"


def best_logs(
    fits: list[tuple[LogTable, Fit]], path: Path
) -> list[tuple[LogTable, Fit]]:
    """Keep the logs that add trials or columns; leave out copies and aborted ones."""
    kept: list[tuple[LogTable, Fit]] = []
    for log, fit in sorted(fits, key=lambda f: (not f[1].timing.clock, -f[1].n_joined)):
        table, known, is_wrong = joined_rows(log, fit), set(), False
        for other, chosen in [k for k in kept if _share_events(fit, k[1])]:
            known |= set(other.table)
            a, b = table.align(joined_rows(other, chosen), join="inner")
            if a.map(as_text).equals(b.map(as_text)):
                continue
            is_aborted = fit.n_joined < 0.9 * chosen.n_joined
            is_wrong = is_aborted or bool(
                chosen.timing.clock and fit.timing.is_mistimed
            )
            if not is_wrong:
                raise ValueError(
                    f"Both {_both_names(other, log)} match the same events of "
                    f"{path.name}. Give {setting('metadata')} a pattern that leaves "
                    "out the wrong log, or move that log away."
                )
        if not is_wrong and set(table) - known:
            kept.append((log, fit))
    return kept
