"""Which function is tested under which law, and why the others are not."""

import inspect

import pytest
from entry_points import ENTRIES

import mne_erpdecode as erp

#: The laws of CONTRIBUTING.md. The second has three parts here, and the fifth has two.
LAWS = (
    *("order", "offset", "unit", "origin", "counts", "missing"),
    *("chance", "found", "once", "told", "quiet"),
)
FUNCTIONS = {n for n in erp.__all__ if inspect.isfunction(getattr(erp, n))}
CLASSES = {n for n in erp.__all__ if inspect.isclass(getattr(erp, n))}
ESTIMATORS = sorted(n for n in CLASSES if hasattr(getattr(erp, n), "fit"))
GROUP = ["group_statistics", "compare_groups", "correlate_group", "anova_group"]
#: Arguments that promise to change nothing, or nothing but the random draws.
NEUTRAL = {"verbose", "n_jobs", "random_state"}


def _each(laws, names, reason):
    return {(law, name): reason for law in laws.split() for name in names.split()}


#: (law, function) with the reason why the law has no meaning for the function.
EXEMPT = {
    ("offset", "decode_lmm"): "The paper's random effect scales the whole class mean.",
    ("offset", "learning_curve"): "It scores the classifier of decode_lmm.",
    ("offset", "decode_microstates"): "An offset per channel is a topography.",
    **_each("offset unit origin", "correct_p_values", "P-values have none of these."),
    ("once", "correct_p_values"): "Equal p-values are different tests, and no trials.",
    **_each(
        "offset unit origin",
        "read_result read_study",
        "It gives back stored numbers, in whatever unit and on whatever time axis.",
    ),
    ("order", "read_study"): "It takes one folder, whose order run_study decided.",
    **_each(
        "chance found",
        "read_ddtbox read_recording read_result read_study add_to_report",
        "It computes no score and no test.",
    ),
    **_each(
        "once",
        "read_result read_study add_to_report",
        "It takes one finished analysis, and neither pools nor splits trials.",
    ),
    **_each(
        "once",
        "compute_ersp plot_ersp_trials read_ddtbox",
        "It passes on or averages the trials, with no split, test or standard error.",
    ),
    **_each(
        "told",
        "compute_ersp ersp_density read_ddtbox read_recording",
        "It gives an object of MNE, which has no methods text.",
    ),
    **_each(
        "told",
        "correct_p_values ersp_overlap measure_components",
        "It gives a bare array or table, which has no methods text.",
    ),
}
#: A fault of all functions that take the subjects' results.
#: The (law, function) pairs that the imported modules of tests have declared.
TESTED = set()


def covers(laws, *names):
    """Declare that a test holds the functions ``names`` to ``laws``."""

    def declare(test):
        TESTED.update((law, name) for law in laws.split() for name in names)
        return test

    return declare


def under(laws, names=ENTRIES):
    """Run a test for each of ``names`` that is not exempt from the first law named."""
    names = [name for name in names if (laws.split()[0], name) not in EXEMPT]

    def declare(test):
        TESTED.update(
            (law, name)
            for law in laws.split()
            for name in names
            if (law, name) not in EXEMPT
        )
        return pytest.mark.parametrize("name", names)(test)

    return declare


def parameters(name, skip=0):
    """List a function's arguments, without the first ``skip`` and the neutral ones."""
    every = list(inspect.signature(getattr(erp, name)).parameters)
    return [argument for argument in every[skip:] if argument not in NEUTRAL]
