"""Error rate and power of every test, on simulated data sets.

python benchmarks/null_battery.py [NAME ...] [--save] [--jobs N] [--match REGEX]

With --save, the rows that were run replace their lines in doc/tables/; the others stay.
"""

import argparse
import importlib
import io
import pkgutil
import re
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path

import battery
import numpy as np
from battery.rows import outcomes
from common import table
from joblib import Parallel, delayed
from scipy.stats import binomtest, sem

MODULES = (module.name for module in pkgutil.iter_modules(battery.__path__))
NAMES = [name for name in MODULES if name != "rows" and name[0] != "_"]
TABLES = Path(__file__).parents[1] / "doc" / "tables"
COLUMNS = ["Call", "Design", "Level", "Sets", "Rate (95 % interval)", "Power"]
COLUMNS += ["Standard test", "Its rate", "Its power", "Null score (SE)", "Chance"]


def measure(row):
    """Give a row's cells, by column."""
    start = time.process_time()
    null, effect = outcomes(row, 0, row.n_sets), outcomes(row, 1, row.n_power)
    hits = int(np.sum(null.p <= row.alpha))
    low, high = binomtest(hits, row.n_sets).proportion_ci()
    cells = {
        "Call": row.call,
        "Design": row.design,
        "Level": f"{row.alpha:g}",
        "Sets": str(row.n_sets),
        "Rate (95 % interval)": f"{hits / row.n_sets:.3f} ({low:.3f}-{high:.3f})",
        "Power": f"{np.mean(effect.p <= row.alpha):.2f}",
    }
    if row.standard:
        if np.isnan(null.standard).all():
            raise ValueError(f"{row.name} names a standard test, but does not run it.")
        cells["Standard test"] = row.standard
        cells["Its rate"] = f"{np.mean(null.standard <= row.alpha):.3f}"
        cells["Its power"] = f"{np.mean(effect.standard <= row.alpha):.2f}"
    if not np.isnan(null.score).all():
        chance = null.chance.mean()
        cells["Null score (SE)"] = f"{null.score.mean():.3f} ({sem(null.score):.3f})"
        cells["Chance"] = "none" if np.isnan(chance) else f"{chance:.3f}"
    seconds = f"{time.process_time() - start:.0f} s"
    print(*cells.values(), seconds, sep=" | ", file=sys.stderr, flush=True)
    return cells


def read(path):
    """Give the rows of a saved table."""
    if not path.exists():
        return []
    _, _, rule, header, _, *lines, _ = path.read_text("utf-8").splitlines()
    spans = [slice(*match.span()) for match in re.finditer("=+", rule)]
    return [
        {header[span].strip(): line[span].strip() for span in spans} for line in lines
    ]


def render(module, measured):
    """Lay out the module's rows in its order, each as it was last measured."""
    latest = {(cells["Call"], cells["Design"]): cells for cells in measured}
    keys = [(row.call, row.design) for row in module.ROWS]
    rows = [latest[key] for key in keys if key in latest]
    header = [name for name in COLUMNS if any(cells.get(name) for cells in rows)]
    lines = [[cells.get(name, "") for name in header] for cells in rows]
    with redirect_stdout(io.StringIO()) as output:
        table(module.__doc__.splitlines()[0].rstrip("."), header, lines)
    return output.getvalue().rstrip() + "\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("--save", action="store_true", help="update doc/tables/")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--match", default="", help="a pattern for 'CALL DESIGN'")
    args = parser.parse_args()
    for name in args.names or NAMES:
        module = importlib.import_module(f"battery.{name}")
        target, measured = TABLES / f"null_{name}.txt", []
        rows = [row for row in module.ROWS if re.search(args.match, row.name)]
        for cells in Parallel(args.jobs, return_as="generator")(
            delayed(measure)(row) for row in rows
        ):
            measured.append(cells)
            if args.save:  # row by row, so that an interrupted run keeps its work
                target.write_text(render(module, [*read(target), cells]), "utf-8")
        if measured:
            print(render(module, measured), flush=True)


if __name__ == "__main__":
    main()
