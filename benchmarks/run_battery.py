"""Error rates, power, bias and coverage, for every pair of options and kinds of data.

python benchmarks/run_battery.py [ENTRY ...] [--save] [--jobs N] [--match REGEX]

With --save, each row replaces its saved figures as it ends, and the manual's tables
follow. --resume then runs only the rows that have no saved figures.
"""

import argparse
import re
import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for its head model

from battery import ENTRIES, report
from battery.data import has_recordings
from battery.verdicts import judge
from joblib import Parallel, delayed

_ENTRIES = {entry.name: entry for entry in ENTRIES}


def _judge(name, number, scale):
    start = time.process_time()
    record = judge(_ENTRIES[name].rows[number], scale)
    return record, time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="ENTRY", help=", ".join(_ENTRIES))
    parser.add_argument("--match", default="", help="a pattern for the rows' names")
    parser.add_argument(
        "--scale", type=float, default=1, help="times as many data sets"
    )
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--save", action="store_true")
    parser.add_argument("--resume", action="store_true")
    args = parser.parse_args()
    if not has_recordings():
        parser.error("Set MNE_ERPDECODE_DATA to the folder of the recordings.")
    saved = report.read()
    done = set(zip(saved["entry"], saved["row"])) if args.resume else set()
    tasks = [
        delayed(_judge)(name, number, args.scale)
        for name in args.names or _ENTRIES
        for number, row in enumerate(_ENTRIES[name].rows)
        if re.search(args.match, row.name) and (name, row.name) not in done
    ]
    silent = 0
    for record, seconds in Parallel(args.jobs, return_as="generator_unordered")(tasks):
        print(report.describe(record), f"{seconds:.0f} s", sep=" | ", flush=True)
        silent += bool(record["misses"] and not record["message"])
        if args.save:
            report.save([record])
    if args.save:
        report.write_tables()
    return f"{silent} rows miss a target without a warning." if silent else None


if __name__ == "__main__":
    sys.exit(main())
