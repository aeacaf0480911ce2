"""The ``mne-erpdecode`` command."""

import argparse
import ast
import dataclasses
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NoReturn

from ._version import __version__

# The analyses are imported only once the arguments are accepted, to keep --help fast.
_METHODS = (
    "wi",
    "ersp",
    "ersp_difference",
    "lmm",
    "kronecker",
    "microstates",
    "sliding",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see '{self.prog} --help'\n")


def _number(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number or 'none'"
        ) from None


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mne-erpdecode", description="Single-trial EEG/MEG analysis.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="analyse a simulated study")
    demo.add_argument(
        "--out",
        type=Path,
        default=Path("erpdecode-demo"),
        metavar="DIR",
        help="folder for the report (default: %(default)s)",
    )
    run = commands.add_parser(
        "run",
        help="analyse recordings",
        description="Analyse recordings into a report. Run the same command again to "
        "resume: only what is missing or changed is redone.",
        allow_abbrev=False,
    )
    add = run.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="epochs or raw files")
    add("--out", type=Path, required=True, metavar="DIR", help="folder for the results")
    add(
        "--methods",
        nargs="+",
        choices=_METHODS,
        default=["kronecker", "sliding"],
        metavar="METHOD",
        help=f"from {', '.join(_METHODS)} (default: kronecker sliding)",
    )

    add = run.add_argument_group("trials").add_argument
    add(
        "--conditions",
        nargs="+",
        metavar="NAME",
        help="the classes, the positive one last",
    )
    add("--y", metavar="COLUMN", help="metadata column that holds the labels")
    add("--groups", metavar="COLUMN", help="metadata column of blocks to keep whole")
    add("--stim-channel", metavar="NAME", help="take events from this channel")

    add = run.add_argument_group("preparation").add_argument
    add(
        "--band-pass",
        nargs=2,
        type=_number,
        metavar=("LOW", "HIGH"),
        help="in Hz; either may be 'none' (default: 0.5 40 for raw files only)",
    )
    add("--tmin", type=float, metavar="S", help="epoch start (default for raw: -0.5)")
    add("--tmax", type=float, metavar="S", help="epoch end (default for raw: 1)")
    add(
        "--baseline",
        nargs=2,
        type=_number,
        metavar=("START", "STOP"),
        help="in s; 'none' is the epoch's limit (default: none 0 for raw files only)",
    )
    add(
        "--no-baseline",
        dest="baseline",
        action="store_const",
        const=[],
        help="subtract none",
    )
    add(
        "--reject",
        type=float,
        metavar="UV",
        help="EEG peak-to-peak limit in microvolts",
    )
    add("--montage", metavar="NAME", help="a built-in MNE montage, such as biosemi64")
    add("--picks", nargs="+", metavar="NAME", help="channel names or types to analyse")
    add("--bads", nargs="+", metavar="NAME", help="channels to leave out where present")
    add("--average-reference", action="store_true", help="re-reference the EEG")
    add("--resample", type=float, metavar="HZ", help="resample the epochs")

    add = run.add_argument_group("analysis").add_argument
    add(
        "--n-permutations",
        type=_count,
        metavar="N",
        help="for every method but the ERSPs",
    )
    add("--seed", type=_count, default=0, help="random seed (default: %(default)s)")
    add(
        "--option",
        action="append",
        default=[],
        metavar="METHOD.NAME=VALUE",
        help="any argument of a method, such as wi.spatial_filter=whiten; repeatable",
    )
    add(
        "--max-sections",
        type=_count,
        metavar="N",
        help="draw only the first N recordings",
    )
    where = run.add_mutually_exclusive_group().add_argument
    where(
        "--jobs",
        type=int,
        default=1,
        metavar="N",
        help="local workers; -1 for all cores",
    )
    where("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    return parser


def _method_options(args: argparse.Namespace) -> dict[str, dict[str, Any]]:
    from .pipeline.methods import option_names

    methods: dict[str, dict[str, Any]] = {name: {} for name in args.methods}
    for name, options in methods.items():
        if args.n_permutations is not None and not name.startswith("ersp"):
            options["n_permutations"] = args.n_permutations
    for item in args.option:
        target, equals, text = item.partition("=")
        name, _, key = target.partition(".")
        if not equals or name not in methods:
            raise ValueError(
                f"--option takes METHOD.NAME=VALUE for one of {list(methods)}, got "
                f"{item!r}."
            )
        if key not in option_names(name):
            raise ValueError(
                f"{name} has no option {key!r}, only {option_names(name)}."
            )
        try:
            methods[name][key] = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            methods[name][key] = text
    return methods


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    import joblib

    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask: pip install 'dask[distributed]'."
        ) from None
    try:
        client = Client(address, timeout=15)
    except (OSError, ValueError):
        raise ValueError(
            f"No Dask scheduler answers at {address}. Start one first."
        ) from None
    with client, joblib.parallel_config(backend="dask"):
        yield


def _run(args: argparse.Namespace) -> bool:
    import matplotlib

    matplotlib.use("agg")
    from .pipeline.demo import run_demo
    from .pipeline.recordings import Preparation
    from .pipeline.study import run_study

    if args.out.exists() and not args.out.is_dir():
        raise ValueError(f"--out must be a folder, but {args.out} is a file.")
    if args.command == "demo":
        return run_demo(args.out)
    if args.jobs == 0:
        raise ValueError("--jobs must be at least 1, or -1 for all cores.")
    how = {f.name: getattr(args, f.name) for f in dataclasses.fields(Preparation)}
    methods = _method_options(args)
    with _cluster(args.scheduler) if args.scheduler else nullcontext():
        return run_study(
            args.files,
            args.out,
            Preparation(**how),
            methods,
            seed=args.seed,
            n_jobs=None if args.scheduler else args.jobs,
            max_sections=args.max_sections,
        )


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    args = _parser().parse_args(argv)
    try:
        return 0 if _run(args) else 1
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to resume.", file=sys.stderr)
        return 130
    except Exception as error:
        print(f"error: {' '.join(str(error).split()) or repr(error)}", file=sys.stderr)
        return 2
