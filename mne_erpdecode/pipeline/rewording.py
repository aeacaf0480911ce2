"""A method's errors and warnings, with its arguments spelt as a study takes them.

A method's messages are written for a call of its function. They name an argument as
``name=``, as ``name=value``, or by its bare name in a phrase such as "Lower cv".
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .. import exceptions
from .._methods import DEFAULT_METHODS, METHODS
from ..core.advice import is_on_command_line, setting
from ..io.options import literal
from .methods import option_names

#: The arguments that a study sets for all methods at once. ``n_permutations`` is not
#: among them, because a method's own option would overrule the study's.
_OF_THE_STUDY = {"y", "conditions", "groups", "picks", "confounds", "exchange"}
#: The arguments that take further data, which only a call of the function can give.
_OF_A_CALL = {"baseline_epochs", "inverse", "labels", "noise_cov"}
_OF_A_CALL |= {"test_epochs", "test_y", "test_conditions", "test_groups"}
#: What a study has in place of MNE's ways to change the epochs.
_INSTEAD_OF_MNE = {
    "epochs.set_montage(...)": "montage",
    "set_channel_types": "channel_types",
    "info['bads']": "bads",
}

_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`|\[[^\]]*\]"""
_VALUE = r"'[^'\\]*'|[\[(][-\w., ]*[\])]|-?\d+(?:\.\d+)?(?:e[-+]\d+)?|True|False|None"
_SEPARATOR = r", | or | and |/"
#: A bare name may be an everyday word or one of the user's, except beside these words.
_WORDS_BEFORE = "lower|raise|shorten|widen|narrow|pass|leave|fewer|higher|without"
_WORDS_AFTER = "must be|is not used|are not used|is for|is a fraction|is in|unless"


def _spell(method: str, name: str, value: object = ...) -> str:
    """Spell an argument of a method, perhaps with a value."""
    if name in _OF_THE_STUDY or (name == "regression" and value is True):
        return setting(name, value)
    target = f"{method}.{name}"
    if value is not ...:
        return setting("options", {target: value})
    if is_on_command_line():
        return f"{setting('options')} {target}"
    return f'{setting("options")}{{"{target}": ...}}'


def _regression_advice(method: str) -> str:
    """Ask for a regression and, if this method has none, for one that has."""
    advice = f"run a regression by giving {setting('regression', True)}"
    if METHODS[method].regression is not None:
        return advice
    able = [name for name in DEFAULT_METHODS if METHODS[name].regression is not None]
    return f"{advice} and {setting('methods', able)}"


def reworded(text: str, method: str) -> str:
    """Spell the arguments and functions in a method's message as a study's settings."""
    options = set(option_names(method)) - _OF_A_CALL
    option = rf"(?:{'|'.join(sorted(options))})(?![\w=])"
    bare_names = rf"{option}(?:(?:{_SEPARATOR}){option})*"
    # Of the methods that share a function, this one is preferred, and then the first.
    methods = {METHODS[name].function: name for name in [*reversed(METHODS), method]}
    functions = "|".join(function for function in methods if "_" in function)
    patterns = [
        r"(?P<regression>run a regression[^.]*)",
        f"(?P<mne>{'|'.join(map(re.escape, _INSTEAD_OF_MNE))})",
        rf"{_QUOTED}|\w+\([^)]*\)",  # the user's names, and code, stay as they are
        rf"(?:^|(?<=[Uu]se ))(?P<function>{functions})\b",
        rf"(?P<name>\w+)=(?P<value>{_VALUE})?(?![\w='\[(])",
        rf"(?P<before>(?i:{_WORDS_BEFORE}) )(?P<objects>{bare_names})",
        rf"^(?P<subjects>{bare_names})(?=,? (?:{_WORDS_AFTER})\b)",
    ]

    def replacement(match: re.Match[str]) -> str:
        if match["regression"]:
            return _regression_advice(method)
        if match["mne"]:
            return setting(_INSTEAD_OF_MNE[match["mne"]])
        if match["function"]:
            return setting("methods", [methods[match["function"]]])
        if match["name"] in options | _OF_THE_STUDY:
            value = literal(match["value"]) if match["value"] else ...
            return _spell(method, match["name"], value)
        if match["name"] in _OF_A_CALL:
            return f"{match[0]} (in a Python call of {METHODS[method].function})"
        if names := match["objects"] or match["subjects"]:
            names = names.replace("/", " and ")
            spelt = re.sub(rf"\b{option}", lambda name: _spell(method, name[0]), names)
            return (match["before"] or "") + spelt
        return match[0]

    return re.sub(rf"(?<![\w./\\-])(?:{'|'.join(patterns)})", replacement, text)


def reworded_for_groups(text: str, method: str) -> str:
    """Reword what a group test advises of the subjects' method, but not of itself."""
    of_the_method = r"mode='db'|metric='crossnobis'"
    return re.sub(of_the_method, lambda match: reworded(match[0], method), text)


@contextmanager
def worded_for_a_study(method: str) -> Iterator[None]:
    """Reword what a method raises or warns of. Its class stays the same."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except (ValueError, TypeError, MemoryError) as error:
        if error.args == (str(error),):
            error.args = (reworded(str(error), method),)
        raise
    finally:
        for warning in caught:
            message, category = warning.message, warning.category
            if category.__module__ == exceptions.__name__:
                message = reworded(str(message), method)
            warnings.warn_explicit(message, category, warning.filename, warning.lineno)
