"""Everything that a study can be told, checked in one place."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from .._methods import DEFAULT_METHODS, FORMULA_METHOD, METHODS
from ..core.checks import is_int
from ..io import options as kinds
from ..io import preparation
from ..io.inventory import Choice
from ..io.preparation import Preparation
from ..regression.formula import needed_columns
from .keys import Key, keys_of
from .methods import option_names, parameters

#: The flags' and the library's names of settings that have another here.
_SYNONYMS = {
    "files": "inputs",
    "option": "options",
    "contrast": "contrasts",
    "component": "components",
    "reader_option": "reader_options",
    "random_state": "seed",
    "n_jobs": "jobs",
}


def _methods(name: str, value: object) -> list[str]:
    names = list(dict.fromkeys(kinds.texts(name, value)))
    for method in names or [""]:
        if method not in METHODS:
            raise ValueError(
                f"There is no method {method!r}. {kinds.nearest(method, METHODS)}"
            )
    return names


def _options(name: str, value: object) -> dict[str, dict[str, object]]:
    """Take {METHOD: {NAME: 5}}, {"METHOD.NAME": 5} or ["METHOD.NAME=5"]."""
    options: dict[str, dict[str, object]] = {}
    for target, item in kinds.assignments("--option", value).items():
        method, dot, key = target.partition(".")
        own = {key: item} if dot else item
        if not isinstance(own, Mapping):
            raise kinds.refuse("--option", "METHOD.NAME=VALUE", f"{target}={item}")
        options.setdefault(method, {}).update(own)
    return options


def _exchange(name: str, value: object) -> str:
    if value not in ("free", "shift"):
        raise kinds.refuse(name, "'free' or 'shift'", value)
    return str(value)


def _within(name: str, value: object) -> str:
    if value != "session":
        raise kinds.refuse("--within", "'session'", value)
    return "session"


def _formula(name: str, value: object) -> str:
    needed_columns(kinds.text(name, value))
    return str(value)


def _names(name: str, value: object) -> list[str]:
    return [own for word in kinds.texts(name, value) for own in word.split(",")]


def _components(name: str, value: object) -> dict[str, list[str]]:
    """Take what measure_components does, or NAME=TMIN,TMAX,CHANNEL,..."""
    form = "NAME=TMIN,TMAX,CHANNEL,..."
    if isinstance(value, Mapping):
        value = {
            key: [own.get("tmin"), own.get("tmax"), *kinds.items(own.get("picks", []))]
            if isinstance(own, Mapping)
            else own
            for key, own in value.items()
        }
    found = kinds.lists("--component", value, form)
    for key, own in found.items():
        limits = list(map(kinds.literal, own[:2]))
        if len(limits) < 2 or not all(isinstance(t, int | float) for t in limits):
            raise kinds.refuse("--component", form, f"{key}={','.join(own)}")
    return found


def _jobs(name: str, value: object) -> int:
    if not is_int(value) or value == 0:
        raise ValueError("--jobs must be at least 1, or -1 for all cores.")
    return int(value)


CONVERTERS: dict[str, kinds.Converter] = {
    "inputs": kinds.paths,
    "out": kinds.path,
    "subject": kinds.text,
    "task": kinds.text,
    "session": kinds.text,
    "stage": kinds.text,
    "participants": kinds.path,
    "between": kinds.text,
    "within": _within,
    "equalize_trials": kinds.flag,
    **preparation.CONVERTERS,
    "methods": _methods,
    "options": _options,
    "formula": _formula,
    "confounds": _names,
    "regression": kinds.flag,
    "components": _components,
    "n_permutations": kinds.count,
    "exchange": _exchange,
    "seed": kinds.count,
    "max_sections": kinds.count,
    "jobs": _jobs,
    "scheduler": kinds.text,
}


def normal_keys(given: Mapping[str, object]) -> dict[str, object]:
    """Name settings as they are named here, leaving out those that are None."""
    named: dict[str, object] = {}
    for spelt, value in given.items():
        key = spelt.lstrip("-").replace("-", "_")
        key = _SYNONYMS.get(key, key)
        if key == "no_baseline":
            key, value = "baseline", [] if kinds.flag(spelt, value) else None
        if key not in CONVERTERS:
            known = [*CONVERTERS, *_SYNONYMS, "no_baseline"]
            raise ValueError(
                f"There is no setting {spelt!r}. {kinds.nearest(key, known)}"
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
        cls, saved: Mapping[str, object] | None = None, /, **given: object
    ) -> Self:
        """Make the settings from a user's, which win over those ``saved`` in a file."""
        old = kinds.convert(saved or {}, CONVERTERS)
        new = kinds.convert(normal_keys(given), CONVERTERS)
        for alternatives in {"jobs", "scheduler"}, {"conditions", "contrasts"}:
            if new.keys() & alternatives:
                old = {name: old[name] for name in old if name not in alternatives}
        values = old | new
        options = {  # those of a method that the flags leave out are of no interest
            method: own
            for method, own in old.get("options", {}).items()
            if method in new.get("methods", [method])
        }
        for method, own in new.get("options", {}).items():
            options[method] = options.get(method, {}) | own
        if not values.get("inputs") or "out" not in values:
            raise ValueError(
                "Give the files or folder to analyse, and a folder for the results "
                "with --out; or give --config with both."
            )
        how = {k: values.pop(k) for k in preparation.CONVERTERS if k in values}
        values["options"] = options
        if values.get("regression"):
            how["continuous"] = True
        if values.get("formula") and "methods" not in values:
            values["methods"] = [FORMULA_METHOD]
        return cls(**values, preparation=Preparation(**how))

    def __post_init__(self) -> None:
        if self.jobs is not None and self.scheduler:
            raise ValueError("Give either --jobs or --scheduler.")
        if self.participants and not self.between:
            raise ValueError(
                "--participants needs --between, the column of the groups."
            )
        names = self.methods or list(DEFAULT_METHODS)
        self._check_formula(names)
        if self.regression and not self.preparation.y:
            raise ValueError("--regression needs --y, the column to predict.")
        for name, own in self.options.items():
            if name not in names:
                raise ValueError(
                    f"--option takes METHOD.NAME=VALUE for one of {names}, got "
                    f"{name!r}."
                )
            for key in own:
                if key not in option_names(name):
                    hint = kinds.nearest(key, option_names(name))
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
            raise ValueError(f"The method {unpaired[0]} and --formula need each other.")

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
        chosen = {}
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
            own = {key: v for key, v in shared.items() if key in parameters(name)}
            chosen[name] = own | self.options.get(name, {})
        return chosen
