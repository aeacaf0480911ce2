"""All the settings of a study, checked in one place."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from .._methods import DEFAULT_METHODS, FORMULA_METHOD, METHODS
from ..core.advice import RENAMED_FLAGS, REPEATED_FLAGS, setting
from ..core.checks import is_int
from ..core.file_names import composed
from ..core.paths import is_from_windows
from ..io import options as converters
from ..io import preparation
from ..io.inventory import Choice
from ..io.preparation import Preparation
from ..regression.formula import needed_columns
from .keys import Key, keys_of
from .methods import option_names, parameters

#: Other names of settings, as the flags and the library's functions spell them.
_SYNONYMS = {
    "files": "inputs",
    **{flag.replace("-", "_"): name for name, flag in REPEATED_FLAGS.items()},
    **RENAMED_FLAGS,
}


def _methods(name: str, value: object) -> list[str]:
    names = list(dict.fromkeys(converters.texts(name, value)))
    for method in names or [""]:
        if method not in METHODS:
            raise ValueError(
                f"There is no method {method!r}. "
                f"{converters.did_you_mean(method, METHODS)}"
            )
    return names


def _options(name: str, value: object) -> dict[str, dict[str, object]]:
    """Take {METHOD: {NAME: 5}}, {"METHOD.NAME": 5} or ["METHOD.NAME=5"]."""
    options: dict[str, dict[str, object]] = {}
    for target, assigned in converters.assignments(setting("options"), value).items():
        method, dot, key = target.partition(".")
        arguments = {key: assigned} if dot else assigned
        if not isinstance(arguments, Mapping):
            raise converters.refuse(
                setting("options"), "METHOD.NAME=VALUE", f"{target}={assigned}"
            )
        for key, argument in arguments.items():  # as text, "false" would count as true
            if isinstance(argument, str) and argument in ("true", "false"):
                argument = argument == "true"
            options.setdefault(method, {})[key] = argument
    return options


def _exchange(name: str, value: object) -> str:
    if value not in ("free", "shift"):
        raise converters.refuse(name, "'free' or 'shift'", value)
    return str(value)


def _within(name: str, value: object) -> str:
    if value != "session":
        raise converters.refuse(setting("within"), "'session'", value)
    return "session"


def _formula(name: str, value: object) -> str:
    needed_columns(formula := converters.label(name, value))
    return formula


def _column_names(name: str, value: object) -> list[str]:
    return [
        composed(column)
        for word in converters.texts(name, value)
        for column in word.split(",")
    ]


def _window_as_list(window: object) -> object:
    if not isinstance(window, Mapping):
        return window
    picks = converters.items(window.get("picks", []))
    return [window.get("tmin"), window.get("tmax"), *picks]


def _components(name: str, value: object) -> dict[str, list[str]]:
    """Take what measure_components does, or NAME=TMIN,TMAX,CHANNEL,..."""
    form = "NAME=TMIN,TMAX,CHANNEL,..."
    if isinstance(value, Mapping):
        value = {key: _window_as_list(window) for key, window in value.items()}
    windows = converters.lists(setting("components"), value, form)
    for key, window in windows.items():
        limits = list(map(converters.literal, window[:2]))
        if len(limits) < 2 or not all(isinstance(t, int | float) for t in limits):
            raise converters.refuse(
                setting("components"), form, f"{key}={','.join(window)}"
            )
    return windows


def _jobs(name: str, value: object) -> int:
    if not is_int(value) or value == 0:
        raise ValueError(
            f"{setting('n_jobs')} must be at least 1, or -1 for all cores."
        )
    return int(value)


CONVERTERS: dict[str, converters.Converter] = {
    "inputs": converters.paths,
    "out": converters.path,
    "subject": converters.text,
    "task": converters.text,
    "session": converters.text,
    "stage": converters.text,
    "participants": converters.path,
    "between": converters.label,
    "within": _within,
    "equalize_trials": converters.flag,
    **preparation.CONVERTERS,
    "methods": _methods,
    "options": _options,
    "formula": _formula,
    "confounds": _column_names,
    "regression": converters.flag,
    "components": _components,
    "n_permutations": converters.count,
    "exchange": _exchange,
    "seed": converters.count,
    "max_sections": converters.count,
    "jobs": _jobs,
    "scheduler": converters.text,
}


def normal_keys(settings: Mapping[str, object]) -> dict[str, object]:
    """Name settings as they are named here, leaving out those that are None."""
    named: dict[str, object] = {}
    for spelt, value in settings.items():
        key = spelt.lstrip("-").replace("-", "_")
        key = _SYNONYMS.get(key, key)
        if key == "no_baseline":
            key, value = "baseline", [] if converters.flag(spelt, value) else None
        if key not in CONVERTERS:
            known = [*CONVERTERS, *_SYNONYMS, "no_baseline"]
            raise ValueError(
                f"There is no setting {spelt!r}. {converters.did_you_mean(key, known)}"
            )
        if value is not None and named.setdefault(key, value) is not value:
            raise ValueError(f"The setting {key!r} is given twice.")
    return named


@dataclass(frozen=True)
class Settings:
    """A study: what to read, how to prepare and analyse it, and where."""

    inputs: list[Path]
    out: Path
    preparation: Preparation
    subject: str | None = None
    task: str | None = None
    session: str | None = None
    stage: str | None = None
    participants: Path | None = None
    between: str | None = None
    within: str | None = None
    equalize_trials: bool = False
    methods: list[str] | None = None  #: None for those defaults that suit the labels
    options: dict[str, dict[str, object]] = field(default_factory=dict)
    formula: str | None = None
    confounds: list[str] | None = None
    regression: bool = False
    components: dict[str, list[str]] = field(default_factory=dict)
    n_permutations: int | None = None
    exchange: str | None = None
    seed: int = 0
    max_sections: int | None = None
    jobs: int | None = None
    scheduler: str | None = None

    @classmethod
    def checked(
        cls, saved: Mapping[str, object] | None = None, /, **settings: object
    ) -> Self:
        """Make the settings from a user's, which win over those ``saved`` in a file."""
        from_file = converters.convert(saved or {}, CONVERTERS)
        from_user = converters.convert(normal_keys(settings), CONVERTERS)
        for alternatives in {"jobs", "scheduler"}, {"conditions", "contrasts"}:
            if from_user.keys() & alternatives:
                from_file = {
                    name: from_file[name]
                    for name in from_file
                    if name not in alternatives
                }
        values = from_file | from_user
        options = {  # drop the file's options for methods that the flags leave out
            method: arguments
            for method, arguments in from_file.get("options", {}).items()
            if method in from_user.get("methods", [method])
        }
        for method, arguments in from_user.get("options", {}).items():
            options[method] = options.get(method, {}) | arguments
        if not values.get("inputs") or "out" not in values:
            raise ValueError(
                "Give the files or folder to analyse, and a folder for the results "
                f"with {setting('out')}; or give {setting('config')} with both."
            )
        preparing = {k: values.pop(k) for k in preparation.CONVERTERS if k in values}
        values["options"] = options
        if values.get("regression"):
            preparing["continuous"] = True
        if values.get("formula") and "methods" not in values:
            values["methods"] = [FORMULA_METHOD]
        return cls(**values, preparation=Preparation(**preparing))

    def __post_init__(self) -> None:
        if is_from_windows(self.out):
            raise ValueError(
                f"{self.out} names a drive of Windows. Give a folder of this computer "
                f"with {setting('out')}."
            )
        if self.jobs is not None and self.scheduler:
            raise ValueError(
                f"Give either {setting('n_jobs')} for this computer, or "
                f"{setting('scheduler')} for a cluster."
            )
        if self.participants and not self.between:
            raise ValueError(
                f"{setting('participants')} needs {setting('between')}, the column of "
                "the groups."
            )
        names = self.methods or list(DEFAULT_METHODS)
        self._check_formula(names)
        if self.regression and not self.preparation.y:
            raise ValueError(
                f"{setting('regression')} needs {setting('y')}, the column to predict."
            )
        for name, arguments in self.options.items():
            if name not in names:
                raise ValueError(
                    f"{setting('options')} takes METHOD.NAME=VALUE for one of {names}, "
                    f"got {name!r}."
                )
            for key in arguments:
                if key not in option_names(name):
                    hint = converters.did_you_mean(key, option_names(name))
                    raise ValueError(f"{name} has no option {key!r}. {hint}")

    def _check_formula(self, names: list[str]) -> None:
        """Refuse a formula that no method takes, and a method that lacks one."""
        takers = [name for name in names if METHODS[name].needs_formula]
        has_one = {name for name in self.options if "formula" in self.options[name]}
        if self.formula:
            unpaired = [] if takers else [FORMULA_METHOD]
        else:
            unpaired = [name for name in takers if name not in has_one]
        if unpaired:
            raise ValueError(
                f"The method {unpaired[0]} and {setting('formula')} need each other."
            )

    @property
    def choice(self) -> Choice:
        """Which files to read."""
        conditions = self.preparation.named
        return Choice(self.subject, self.task, self.session, self.stage, conditions)

    def analyses(self) -> list[Key]:
        """List what each subject is analysed for."""
        return keys_of(self.method_options(), self.preparation.contrasts)

    def unused_flags(self) -> dict[str, list[str]]:
        """List the methods that ignore ``--exchange`` and ``--confounds``, if given."""
        unused = defaultdict(list)
        for name in self.method_options():
            if self.exchange == "shift" and "exchange" not in parameters(name):
                unused["exchange"].append(name)
            takes_confounds = "confounds" in parameters(name) or METHODS[name].term
            if self.confounds and not takes_confounds:
                unused["confounds"].append(name)
        return unused

    def method_options(self) -> dict[str, dict[str, object]]:
        """Give each method's arguments, apart from the table's defaults."""
        options = {}
        for name in self.methods or DEFAULT_METHODS:
            method = METHODS[name]
            shared: dict[str, object] = {"random_state": self.seed}
            if self.n_permutations is not None and method.follows_n_permutations:
                shared["n_permutations"] = self.n_permutations
            if self.exchange is not None:
                shared["exchange"] = self.exchange
            if self.confounds:
                shared["confounds"] = self.confounds
            if method.needs_formula:
                shared["formula"] = self.formula
            if method.term and self.confounds:
                quoted = (f"`{column}`" for column in self.confounds)
                shared["formula"] = " + ".join([method.term, *quoted])
            accepted = {key: v for key, v in shared.items() if key in parameters(name)}
            options[name] = accepted | self.options.get(name, {})
        return options
