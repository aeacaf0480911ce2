"""The ``mne-erpdecode`` command."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NoReturn

from ._methods import DEFAULT_METHODS, FORMULA_METHOD, METHODS
from ._version import __version__
from .core.advice import on_command_line
from .core.wording import on_one_line

# The analyses are imported only once the arguments are accepted, to keep --help fast.
# Every flag defaults to None, so that a settings file can tell which were given.

#: A prefix that no real argument can contain.
_ESCAPE = "\0"


def _escape_conditions(argv: Sequence[str]) -> Iterator[str]:
    """Keep argparse from taking a condition such as -45deg for a flag."""
    flag = ""
    for word in argv:
        if word.startswith("--") or word == "-h":
            flag = word
        is_condition = flag == "--conditions" and word != flag
        yield _ESCAPE + word if is_condition else word


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see '{self.prog} --help'\n")


class _WarnIfRepeated(argparse.Action):
    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        if getattr(namespace, self.dest) is not None:
            print(
                "warning: --conditions is given twice, and only the last counts. For "
                "several comparisons, use --contrast NAME=A,B for each.",
                file=sys.stderr,
            )
        setattr(namespace, self.dest, values)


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


def _add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the flags that decide which subjects, channels and trials there are."""
    add = parser.add_argument_group("subjects").add_argument
    add(
        "--subject",
        metavar="REGEX",
        help="pool the files in whose paths this finds the same subject; "
        "each-file pools none",
    )
    add("--task", metavar="LABEL", help="read only this task; A,B pools two")
    add("--session", metavar="LABEL", help="read only this session")
    add(
        "--stage",
        metavar="NAME",
        help="read this version of the recordings, such as raw (default: the last)",
    )

    add = parser.add_argument_group("trials").add_argument
    add(
        "--conditions",
        action=_WarnIfRepeated,
        nargs="+",
        type=lambda name: name.removeprefix(_ESCAPE),
        metavar="NAME",
        help="the classes, the positive one last; a=11,12 pools events",
    )
    add("--y", metavar="COLUMN", help="metadata column that holds the labels")
    add("--groups", metavar="COLUMN", help="metadata column of blocks to keep whole")
    add(
        "--stim-channel",
        metavar="NAME",
        help="take events from this channel or marker stream",
    )
    add(
        "--metadata",
        nargs="+",
        metavar="PATTERN",
        help="join these logs to the trials, such as logs/*.csv",
    )
    add(
        "--metadata-column",
        metavar="COLUMN",
        help="the logs' column of trigger codes (default: the one that fits)",
    )
    add(
        "--drop-marked",
        action="store_true",
        default=None,
        help="leave out the epochs that EEGLAB or ERPLAB marked for rejection",
    )

    add = parser.add_argument_group("channels and formats").add_argument
    add(
        "--montage",
        metavar="NAME",
        help="a built-in MNE montage, such as biosemi64, or a file of positions",
    )
    add("--bads", nargs="+", metavar="NAME", help="channels to leave out where present")
    add(
        "--channel-types",
        nargs="+",
        metavar="NAME=TYPE",
        help="overrule the file and the name, as in EXG1=eog EXG7=eeg",
    )
    add(
        "--reader-option",
        action="append",
        metavar="NAME=VALUE",
        help="for the format's reader, such as data_format=int32; repeatable",
    )


def _add_preparation(run: argparse.ArgumentParser) -> None:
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
    add("--picks", nargs="+", metavar="NAME", help="channel names or types to analyse")
    add(
        "--average-reference",
        action="store_true",
        default=None,
        help="re-reference the EEG",
    )
    add("--resample", type=float, metavar="HZ", help="resample the epochs")


def _add_analysis(run: argparse.ArgumentParser) -> None:
    add = run.add_argument_group("analysis").add_argument
    add(
        "--methods",
        nargs="+",
        choices=tuple(METHODS),
        metavar="METHOD",
        help=f"from {', '.join(METHODS)} (default: {' '.join(DEFAULT_METHODS)})",
    )
    add(
        "--between",
        metavar="COLUMN",
        help="compare the groups in this column of participants.tsv; "
        "COLUMN=A,B chooses some",
    )
    add("--within", choices=("session",), help="keep sessions apart and compare them")
    add(
        "--contrast",
        action="append",
        metavar="NAME=A,B",
        help="in place of --conditions, one of several comparisons; A+B pools events",
    )
    add(
        "--equalize-trials",
        action="store_true",
        default=None,
        help="give every recording as many trials as the one with fewest",
    )
    add(
        "--formula",
        metavar="TEXT",
        help=f"for the method {FORMULA_METHOD}, as 'condition + rt'",
    )
    add("--confounds", nargs="+", metavar="COLUMN", help="metadata to control for")
    add(
        "--regression",
        action="store_true",
        default=None,
        help="take --y as a measurement, even if it is whole numbers",
    )
    add(
        "--component",
        action="append",
        metavar="NAME=TMIN,TMAX,CHANNEL,...",
        help="write every trial's mean amplitude to components.csv; repeatable",
    )
    add("--participants", type=Path, metavar="FILE", help="another such table")
    exempt = [name for name in METHODS if not METHODS[name].follows_n_permutations]
    add(
        "--n-permutations",
        type=_count,
        metavar="N",
        help=f"for every method but {', '.join(exempt)}",
    )
    add(
        "--exchange",
        choices=("free", "shift"),
        help="how labels are permuted; shift suits those that come in blocks",
    )
    add("--seed", type=_count, help="random seed (default: 0)")
    add(
        "--option",
        action="append",
        metavar="METHOD.NAME=VALUE",
        help=f"a method's argument, such as {DEFAULT_METHODS[0]}.cv=10; repeatable",
    )
    add(
        "--max-sections",
        type=_count,
        metavar="N",
        help="draw only the first N recordings",
    )
    add_exclusive = run.add_mutually_exclusive_group().add_argument
    add_exclusive(
        "--jobs",
        type=int,
        metavar="N",
        help="local workers; -1 for all cores",
    )
    add_exclusive("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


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
    inputs = "epochs or raw files, a folder of them, or a BIDS folder"
    inspect = commands.add_parser(
        "inspect", help="show what a run would use", allow_abbrev=False
    )
    inspect.add_argument("files", nargs="+", type=Path, metavar="PATH", help=inputs)
    _add_reading(inspect)
    run = commands.add_parser(
        "run",
        help="analyse recordings",
        description="Analyse recordings into a report. Run the same command again to "
        "resume: only what is missing or changed is redone.",
        allow_abbrev=False,
    )
    add = run.add_argument
    add("files", nargs="+", type=Path, metavar="PATH", help=inputs).required = False
    add("--out", type=Path, metavar="DIR", help="folder for the results")
    add("--config", type=Path, metavar="FILE", help="TOML file of settings; flags win")
    _add_reading(run)
    _add_preparation(run)
    _add_analysis(run)
    predict = commands.add_parser(
        "predict",
        help="apply a study's model to a new recording",
        description="Prepare a recording as the model's own were, and classify each "
        "trial. Flags override that preparation.",
        allow_abbrev=False,
    )
    add = predict.add_argument
    add("result", type=Path, metavar="RESULT.h5", help="a classifier's saved result")
    add("files", nargs="+", type=Path, metavar="PATH", help=inputs)
    add("--out", type=Path, required=True, metavar="FILE", help="the table, as CSV")
    _add_reading(predict)
    _add_preparation(predict)
    return parser


def _inspect(args: argparse.Namespace, typed: Sequence[str]) -> bool:
    from .io.inventory import Choice
    from .io.preparation import CONVERTERS, Preparation
    from .pipeline.inspection import inspect

    flags = {key: value for key, value in vars(args).items() if key in CONVERTERS}
    preparation = Preparation.checked(**flags, reader_options=args.reader_option)
    conditions = list(preparation.conditions or [])
    choice = Choice(args.subject, args.task, args.session, args.stage, conditions)
    return inspect(args.files, preparation, choice, typed)


def _predict(args: argparse.Namespace) -> bool:
    from .io.inventory import Choice
    from .io.preparation import CONVERTERS
    from .pipeline.messages import printing_warnings, say
    from .pipeline.prediction import predict

    flags = {key: value for key, value in vars(args).items() if key in CONVERTERS}
    flags["reader_options"] = args.reader_option
    choice = Choice(args.subject, args.task, args.session, args.stage)
    with printing_warnings():
        table, failed = predict(args.result, args.files, args.out, flags, choice)
    without = f", without those of {', '.join(failed)}" if failed else ""
    say(f"Wrote {len(table)} trials to {args.out}{without}.")
    return not failed


def _run(args: argparse.Namespace) -> bool:
    import matplotlib

    matplotlib.use("agg")
    from .pipeline.demo import simulated_study
    from .pipeline.study import conduct, read_settings

    if args.out and args.out.exists() and not args.out.is_dir():
        raise ValueError(f"--out must be a folder, but {args.out} is a file.")
    if args.command == "demo":
        return conduct(simulated_study(args.out)).ok
    flags = {k: v for k, v in vars(args).items() if k not in ("command", "config")}
    return conduct(read_settings(args.config, flags)).ok


def _dispatch(args: argparse.Namespace, typed: Sequence[str]) -> bool:
    with on_command_line():
        if args.command == "inspect":
            return _inspect(args, typed)
        return _predict(args) if args.command == "predict" else _run(args)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    parser = _parser()
    args = parser.parse_args(list(_escape_conditions(argv)))
    if args.command == "run" and not (args.config or (args.files and args.out)):
        parser.error("run needs a PATH and --out, or --config")
    try:
        ok = _dispatch(args, argv[1:])
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to resume.", file=sys.stderr)
        return 130
    except Exception as error:
        message = on_one_line(str(error)) or repr(error)
        print(f"error: {message.encode(errors='replace').decode()}", file=sys.stderr)
        return 2
    return 0 if ok else 1
