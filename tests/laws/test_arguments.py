"""No argument of an analysis is ignored, and the methods text tells what ran."""

import inspect
import re

import numpy as np
import pytest
from entry_points import ENTRIES, OTHER, Data, call
from laws.comparing import differ, hearing, maps, names_argument, usual
from laws.register import EXEMPT, GROUP, parameters, under

import mne_erpdecode as erp
from mne_erpdecode import exceptions
from mne_erpdecode.exceptions import UnusedArgumentWarning

#: Arguments, as function[mode].argument, that rightly change none of these arrays.
CHANGES_NO_ARRAY = {
    "decode_sliding[source].balance": "These classes are equal already.",
    "group_statistics[power].against": "It is next to this map's no-change value.",
    **{
        f"{name}[scores].n_permutations": "This noise forms no cluster."
        for name in ("compare_groups", "correlate_group")
    },
    "compare_groups.names": "It labels the figures and the text.",
    "decode_across[untested].groups": "It limits the permutations alone.",
    "decode_microstates.exchange": "It acts on the test of the periods.",
    "decode_microstates.n_splits": "It acts on the estimator's `stability_`.",
    "decode_microstates.jitter": "It acts on the periods, which are no map.",
    "decode_microstates.compare_average": "It adds `comparison`.",
    "decode_sliding[regression].conditions": "It names every trial here.",
    "decode_sliding[regression].regression": "It says what was found already.",
    "measure_components.y": "It fills a column of text.",
    **{
        f"{name}[source].inverse": "It is the value that the mode has."
        for name in ("decode_sliding", "compute_rdm")
    },
    **{
        f"{name}[fdr].adjacency": "It joins significant points into `clusters`."
        for name in GROUP
    },
}
#: Arguments that rightly change the arrays and not the text.
NOT_IN_THE_TEXT = {
    "test_epochs": "Other trials are other data, not another setting.",
    "test_y": "As an array, it is other data too.",
    "keep_trials": "It keeps more numbers, and changes none.",
}
#: What a refusal says in place of the argument's name, where its value does not fit.
_ABSENT = r"The condition '\w' was not found\. Available"
REFUSED_WITH = {
    "y": _ABSENT,
    "test_epochs": _ABSENT,
    "test_y": f"{_ABSENT}|both to train and to test|y has 48 values but there are 51",
    "period": "Regression needs a numeric target: pass y=",
    "regression": "Regression needs a numeric target: pass y=",
}
#: Other values that need more than the row in entry_points.py to make a difference.
NEEDS = {("decode_microstates", "latencies"): {"bayes_factor": 1.5, "min_share": 0.3}}
#: The start of a warning about unused arguments. The remedy after it names others.
UNUSED = re.compile("(.*?) (?:is|are) (?:not used|used only)")


def _arguments(name):
    return parameters(name, skip=len(ENTRIES[name].inputs(Data())))


def _fault(name, mode, argument, base, heard):
    """Say what is wrong with the answer to another value of an argument, if any."""
    if heard.refusal is not None:
        other_words = re.search(REFUSED_WITH.get(argument, "$^"), heard.refusal)
        if names_argument(heard.refusal, argument) or other_words:
            return None
        return f"is refused without being named: {heard.refusal}"
    for warning in heard.warnings:
        is_unused = UNUSED.match(str(warning.message)) is not None
        if is_unused != (warning.category is UnusedArgumentWarning):
            return f"has a {warning.category.__name__}: {warning.message}"
    same_text = (
        "told",
        name,
    ) not in EXEMPT and base.methods_text() == heard.result.methods_text()
    if differ(maps(base), maps(heard.result)):
        is_untold = same_text and argument not in NOT_IN_THE_TEXT
        return "is not in _methods_text()" if is_untold else None
    unused = [m[1] for w in heard.warnings if (m := UNUSED.match(str(w.message)))]
    if (
        names_argument(" ".join(unused), argument)
        or (argument == "alpha" and not same_text)  # No p-value lies between the two.
        or {f"{name}.{argument}", f"{name}[{mode}].{argument}"} & set(CHANGES_NO_ARRAY)
    ):
        return None
    return "is ignored"


def _faults(name, mode):
    entry, faults = ENTRIES[name], []
    given = entry.options | entry.modes.get(mode, {})
    inputs = given.get("inputs", entry.inputs)(Data())
    base = call(name, mode=mode, inputs=lambda _: inputs) if mode else usual(name)
    defaults = inspect.signature(getattr(erp, name)).parameters
    values = OTHER | entry.other
    for argument in _arguments(name):
        assert argument in values, f"entry_points.py needs a value for {argument}."
        value, now = values[argument], given.get(argument, defaults[argument].default)
        if (np.isscalar(value) and np.isscalar(now) and value == now) or value is now:
            assert mode, f"The other value of {argument} is the usual one."
            continue
        changed = {argument: value, "inputs": lambda _: inputs}
        changed |= NEEDS.get((name, argument), {})
        heard = hearing(call, name, None, mode, **changed)
        if fault := _fault(name, mode, argument, base, heard):
            faults.append(f"{argument} {fault}")
    return faults


@under("counts told")
def test_every_argument_counts_and_is_told(name):
    assert _faults(name, None) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mode"), [(name, mode) for name in ENTRIES for mode in ENTRIES[name].modes]
)
def test_every_argument_counts_and_is_told_in_every_mode(name, mode):
    assert _faults(name, mode) == []


def test_only_what_has_no_text_is_exempt_from_telling():
    for name in ENTRIES:
        assert (("told", name) in EXEMPT) != hasattr(usual(name), "methods_text"), name


def test_the_excused_arguments_exist():
    for key in CHANGES_NO_ARRAY:
        name, mode, argument = re.fullmatch(r"(\w+)(?:\[(\w+)\])?\.(\w+)", key).groups()
        assert argument in parameters(name), key
        assert mode in (None, *ENTRIES[name].modes), key


@pytest.mark.parametrize(
    ("name", "unused"),
    [
        ("decode_sliding", {"neighbours": 4}),
        ("decode", {"test_groups": "run"}),
        ("group_statistics", {"measure": "pattern"}),
    ],
)
def test_an_unused_argument_has_a_class_of_warning_to_itself(name, unused):
    with pytest.warns(UnusedArgumentWarning, match=f"{next(iter(unused))} is not used"):
        result = call(name, **unused)
    assert differ(maps(usual(name)), maps(result)) == []


@pytest.mark.parametrize(
    "name", ["InputWarning", "UnusedArgumentWarning", "ValidityWarning"]
)
def test_each_class_of_warning_is_a_runtime_warning_and_none_of_the_others(name):
    category = getattr(exceptions, name)
    assert issubclass(category, RuntimeWarning)
    bases = [
        n for n in exceptions.__all__ if issubclass(category, getattr(exceptions, n))
    ]
    assert bases == [name]
