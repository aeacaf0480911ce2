"""The saved figures of every row, and the manual's tables of them."""

import io
import re
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd
from common import table

from . import ENTRIES

RESULTS = Path(__file__).with_name("results.csv")
TABLES = Path(__file__).parents[2] / "doc" / "tables"
TEXTS = ["entry", "row", "misses", "message"]
FIGURES = ["rate", "power", "standard_rate", "standard_power"]
FIGURES += ["bias", "error", "coverage"]
COLUMNS = ["entry", "row", "alpha", "sets", *FIGURES, "misses", "message"]


def read(path=RESULTS):
    """Give the saved rows."""
    if not path.exists():
        return pd.DataFrame(columns=COLUMNS)
    return pd.read_csv(path).fillna(dict.fromkeys(TEXTS, ""))


def save(records, path=RESULTS):
    """Replace these rows among the saved ones, and drop those that no longer exist."""
    every = read(path).to_dict("records") + records
    latest = {(record["entry"], record["row"]): record for record in every}
    keys = [(entry.name, row.name) for entry in ENTRIES for row in entry.rows]
    rows = pd.DataFrame([latest[key] for key in keys if key in latest], columns=COLUMNS)
    rows.round(3).to_csv(path, index=False, lineterminator="\n")


def describe(record):
    """Give a row's figures in a line."""
    figures = ", ".join(f"{k} {record[k]:.2f}" for k in FIGURES if k in record)
    verdict = f"MISSES {record['misses']}" if record["misses"] else "holds"
    parts = [verdict, record["entry"], record["row"], figures, record["message"][:200]]
    return " | ".join(filter(None, parts))


def write_tables():
    """Write the manual's tables from the saved rows."""
    for name, text in render(read()).items():
        (TABLES / name).write_text(text, "utf-8")


def render(rows):
    """Give the text of each of the manual's tables, by its file's name."""
    header = ["Entry point", "Rows", "Hold", "Alpha", "False positives"]
    header += ["Power", "Bias", "Error", "Coverage"]
    lines = [_summary(name, own) for name, own in rows.groupby("entry", sort=False)]
    with redirect_stdout(io.StringIO()) as summary:
        table("Outcome of the battery", header, lines)
    return {
        "battery.txt": summary.getvalue().rstrip() + "\n",
        "battery_misses.txt": _misses(rows[rows["misses"] != ""]),
    }


def _summary(name, rows):
    held = rows[rows["misses"] == ""]
    compared = held.dropna(subset="standard_power")

    def mean(values, digits=2):
        return f"{values.mean():z.{digits}f}" if values.notna().any() else ""

    return [
        f"``{name}``",
        len(rows),
        len(held),
        f"{held['alpha'].max():g}" if held["rate"].notna().any() else "",
        mean(held["rate"], 3),
        mean(compared["power"] / compared["standard_power"].mean()),
        *(mean(held[column]) for column in ("bias", "error", "coverage")),
    ]


def _misses(rows):
    """List the rows that do not hold, under the first sentence of their warning."""
    said = rows["message"].map(lambda text: re.split(r"(?<=[a-z])[.:] ", text)[0])
    kinds = said.str.replace(r"[\d.]+|\(.*\)|\[.*\]|'.*?'", "", regex=True)
    lines = []
    for _, own in rows.groupby(kinds, sort=False):
        warning = said[own.index[0]]
        kind = "error" if own["misses"].iloc[0] == "refused" else "warning"
        lines.append(
            f"With the {kind} “{warning}”:" if warning else "Without a warning:"
        )
        for row in own.to_dict("records"):
            figures = "; ".join(
                _figure(row, miss) for miss in row["misses"].split(" and ")
            )
            design = row["row"] or "plain data"
            lines.append(f"    - ``{row['entry']}``, with {design}: {figures}.")
        lines.append("")
    return "\n".join(lines)


def _figure(row, miss):
    return {
        "level": "false positives {rate:.2f} at alpha {alpha:g}",
        "power": "power {power:.2f} against {standard_power:.2f}",
        "bias": "a bias of {bias:.2f} of the effect",
        "error": "a stated error of {error:.2f} of the true spread",
        "coverage": "coverage {coverage:.2f}",
        "refused": "refused",
    }[miss].format(**row)
