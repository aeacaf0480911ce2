"""Break the source on purpose, a line at a time, and name what the tests miss.

Each entry of breaks.toml is applied to a temporary copy, never to the checkout. It is
caught if a test fails an assertion with it and passes without it. A crash, a timeout or
an error in collecting catches nothing. The exit status is 1 unless all are caught.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PACKAGE = "mne_erpdecode"
#: These fail at any change, right or wrong, so the copy goes without them.
NO_ORACLES = ("tests/recorded", "tests/breaks")


@dataclass(frozen=True)
class Break:
    name: str
    file: str
    old: str
    new: str
    tests: list[str]

    def applied_to(self, source):
        """Give the text of the broken file."""
        if (n := source.count(self.old)) != 1:
            raise ValueError(
                f"The old text of {self.name} occurs {n} times in {self.file}, not "
                "once. Update breaks.toml."
            )
        broken = source.replace(self.old, self.new)
        compile(broken, self.file, "exec")
        return broken


def read_breaks():
    entries = tomllib.loads((HERE / "breaks.toml").read_text("utf-8"))
    return {name: Break(name, **entry) for name, entry in entries.items()}


class Copy:
    """The package and its tests in a folder of their own."""

    def __init__(self, folder):
        self.folder = folder.resolve()
        unwanted = shutil.ignore_patterns("__pycache__")
        for name in (PACKAGE, "tests", "benchmarks"):
            shutil.copytree(ROOT / name, folder / name, ignore=unwanted)
        for name in NO_ORACLES:
            shutil.rmtree(folder / name)
        shutil.copy(ROOT / "pyproject.toml", folder)
        shutil.copy(HERE / "watch.py", folder)
        # Not everyone has the real recordings, so no break may rely on them.
        dropped = ("MNE_ERPDECODE_DATA", "PYTEST_ADDOPTS", "PYTHONDONTWRITEBYTECODE")
        self.env = {k: v for k, v in os.environ.items() if k not in dropped}
        self.env["PYTHONPATH"] = str(self.folder)
        self.env["PYTHONPYCACHEPREFIX"] = str(self.folder.parent / "bytecode")
        # A process that a test starts has this environment, but any working folder.
        probe = f"import {PACKAGE}; print({PACKAGE}.__file__)"
        self._check_imported(self._python("-P", "-c", probe).stdout.strip())

    def _python(self, *arguments):
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=self.folder,
            env=self.env,
            capture_output=True,
            text=True,
            errors="replace",
        )

    def _check_imported(self, file):
        if Path(file).resolve().parent != self.folder / PACKAGE:
            raise RuntimeError(f"Python imports {file!r}, not the copy.")

    def pytest(self, *arguments):
        """Give the tests that passed, failed and crashed."""
        file = self.folder / "seen.json"
        file.unlink(missing_ok=True)
        options = "-p", "watch", f"--seen={file}", "-q", "--tb=no", "-m", ""
        ran = self._python("-m", "pytest", *options, *arguments)
        seen = {"passed": [], "failed": [], "crashed": []}
        if file.exists():
            seen = json.loads(file.read_text("utf-8"))
            self._check_imported(seen["package"])
        if ran.returncode not in (0, 1) or not file.exists():
            said = (ran.stderr.strip() or ran.stdout.strip()).split("\n")[-1]
            seen["crashed"].append(f"pytest could not run {arguments[-1]}: {said}")
        return seen

    def _write(self, file, text):
        # Python would trust bytecode of the same second and the same length of source.
        later = file.stat().st_mtime + 2
        file.write_text(text, "utf-8")
        os.utime(file, (later, later))

    def catcher(self, change):
        """Give the first test that fails with a break, or None, and any crashes."""
        file, crashes = self.folder / PACKAGE / change.file, []
        source = file.read_text("utf-8")
        self._write(file, change.applied_to(source))
        try:
            for tests in change.tests:
                seen = self.pytest("--until-caught", tests)
                crashes += seen["crashed"]
                if seen["failed"]:
                    return seen["failed"][0], crashes
            return None, crashes
        finally:
            self._write(file, source)


def find_missed(breaks, folder, n_jobs):
    """Try each break, and give the names of those that no sound test catches."""
    idle = SimpleQueue()
    for number in range(min(n_jobs, len(breaks))):
        idle.put(Copy(folder / str(number)))

    def attempt(change):
        copy = idle.get()
        try:
            return copy.catcher(change)
        finally:
            idle.put(copy)

    catchers = {}
    with ThreadPoolExecutor(n_jobs) as pool:
        for change, (test, crashes) in zip(breaks, pool.map(attempt, breaks)):
            catchers[change.name] = test
            lines = [f"{change.name}: {f'caught by {test}' if test else 'MISSED'}"]
            lines += [f"This does not count: {crash}" for crash in crashes[:3]]
            if test and change.tests[0] not in (test, test.partition("[")[0]):
                lines.append("Name that test first in breaks.toml, to save time.")
            print(*lines, sep="\n    ", flush=True)

    tests = sorted(set(filter(None, catchers.values())))
    passed = idle.get().pytest(*tests)["passed"] if tests else []
    for test in tests:
        if test not in passed:
            print(f"{test} does not pass without a break either, so it catches none.")
    return [name for name, test in catchers.items() if test not in passed]


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all breaks")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="default: 1")
    args, known = parser.parse_args(argv), read_breaks()
    if unknown := [name for name in args.names if name not in known]:
        parser.error(f"breaks.toml has no {', '.join(unknown)}.")
    if args.jobs < 1:
        parser.error("--jobs must be at least 1.")
    breaks = [known[name] for name in dict.fromkeys(args.names or known)]
    for change in breaks:  # a stale entry should not wait for its turn
        try:
            change.applied_to((ROOT / PACKAGE / change.file).read_text("utf-8"))
        except (OSError, SyntaxError, ValueError) as error:
            parser.error(f"Cannot apply {change.name}. {error}")

    start = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="erpdecode-breaks-") as folder:
        missed = find_missed(breaks, Path(folder), args.jobs)
    n, seconds = len(breaks), time.monotonic() - start
    print(f"The tests caught {n - len(missed)} of {n} breaks in {seconds:.0f} s.")
    if missed:
        print("They missed:", *missed)
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
