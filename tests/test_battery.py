"""The battery: its rows cover every option, and its verdicts notice faults."""

import inspect
import random
import typing
from itertools import combinations, product

import mne
import numpy as np
import pytest
from battery import ENTRIES, report, verdicts
from battery.data import has_recordings
from battery.pairs import cover_pairs
from battery.rows import Entry, Outcome
from battery.standard import Standard
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mne_erpdecode as erp
from mne_erpdecode.core.checks import warn
from mne_erpdecode.exceptions import ValidityWarning

RERUN = "Run benchmarks/run_battery.py --save --resume."
BY_NAME = {entry.name: entry for entry in ENTRIES}
#: Estimators whose options are those of a function, and are tried through it.
TRIED_THROUGH = {
    "WIClassifier": "decode_wi",
    "LMMClassifier": "decode_lmm",
    "WaveletFisherFeatures": "decode_lmm",
    "MicrostateClassifier": "decode_microstates",
}
#: They read, draw or count results, or pass their options on to those that have rows.
ESTIMATE_NOTHING = {
    *("read_ddtbox", "read_recording", "read_result", "read_study", "run_study"),
    *("plot_ersp_density", "plot_ersp_trials", "plot_rdm_comparisons"),
    *("add_to_report", "ersp_density", "ersp_overlap"),
}
#: Arguments that change no test and no estimate.
NEUTRAL = {"verbose", "n_jobs", "random_state", "info", "keep_trials", "name", "names"}
#: Options that have their rows under another entry point.
ELSEWHERE = {
    "decode_microstates": "MicrostateDecoding.periods and comparison",
    "compute_rdm": "RDM.compare",
}
METHODS = [
    "RDM.compare",
    "GroupStatistics.latencies",
    "LMMClassifier.box_m",
    "LMMClassifier.random_effect_test",
]


def exported():
    for name in erp.__all__:
        target = getattr(erp, name)
        is_analysis = inspect.isfunction(target) or hasattr(target, "fit")
        if is_analysis and name not in ESTIMATE_NOTHING:
            yield name, target
    for name in METHODS:
        owner, method = name.split(".")
        yield name, getattr(getattr(erp, owner), method)


def values_in_rows(name, option):
    name = TRIED_THROUGH.get(name, name)
    rows = [row for k in {name, ELSEWHERE.get(name, name)} for row in BY_NAME[k].rows]
    return [row.declared[option] for row in rows if option in row.declared]


def named_values(annotation):
    """Give the strings of any Literal in a type."""
    if typing.get_origin(annotation) is typing.Literal:
        return {value for value in typing.get_args(annotation) if type(value) is str}
    return set().union(*map(named_values, typing.get_args(annotation)))


@pytest.mark.parametrize(
    ("name", "target"), list(exported()), ids=lambda x: x if type(x) is str else ""
)
def test_every_exported_option_has_rows(name, target):
    assert TRIED_THROUGH.get(name, name) in BY_NAME, "Add an Entry to the battery."
    function = target.__init__ if inspect.isclass(target) else target
    imported_late = {"InverseOperator": mne.minimum_norm.InverseOperator}
    hints = typing.get_type_hints(function, localns=imported_late)
    # These adjust p-values in one way for all analyses.
    adjustments = set(values_in_rows("correct_p_values", "method"))
    missing = []
    for option, parameter in inspect.signature(target).parameters.items():
        is_input = (
            parameter.default is parameter.empty
            and parameter.kind != parameter.KEYWORD_ONLY
        )
        if option in NEUTRAL or is_input:
            continue
        values = values_in_rows(name, option)
        tried = {
            v for v in [*values, parameter.default] if type(v) is str
        } | adjustments
        missing += [option] if not values else []
        missing += [f"{option}={v!r}" for v in named_values(hints[option]) - tried]
    assert not missing, f"Declare {missing} among the options of its Entry."


@pytest.mark.parametrize("entry", ENTRIES, ids=BY_NAME)
def test_the_rows_hold_every_pair(entry):
    held = {
        (a.label, b.label)
        for row in entry.rows
        for a, b in combinations(row.choices, 2)
    }
    for first, second in combinations(entry.lists, 2):
        for a, b in product(first, second):
            assert ((a.label, b.label) in held) != entry.clash(a, b), (a, b)
    labels = [choice.label for choices in entry.lists for choice in choices]
    assert len(set(labels)) == len(labels)
    assert len({row.name for row in entry.rows}) == len(entry.rows)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 4), min_size=2, max_size=6))
def test_pairs_take_few_rows(sizes):
    lists = [[(k, i) for i in range(size)] for k, size in enumerate(sizes)]
    rows = cover_pairs(lists)
    for a, b in combinations(range(len(sizes)), 2):
        assert {(row[a], row[b]) for row in rows} == set(product(lists[a], lists[b]))
    assert len(rows) <= 2 * np.prod(sorted(sizes)[-2:])


def test_every_row_was_run():
    saved = report.read()
    rows = [(entry.name, row.name) for entry in ENTRIES for row in entry.rows]
    assert list(zip(saved["entry"], saved["row"])) == rows, RERUN


def test_every_row_holds_or_warns():
    saved = report.read()
    silent = saved[(saved["misses"] != "") & (saved["message"] == "")]
    assert silent.empty, silent[["entry", "row", "misses"]].to_string()
    assert (saved["misses"] == "refused").mean() < 0.02  # they leave pairs untried


def test_the_manual_has_the_saved_figures():
    for name, text in report.render(report.read()).items():
        assert (report.TABLES / name).read_text("utf-8") == text, RERUN


def a_t_test(p_factor=1, n_used=20, shrinkage=1, error_factor=1, warns=False):
    """Give a row that tests a mean of 20 values. Each argument plants a fault."""

    def run(row, rng, effect):
        values = rng.standard_normal(20) + 0.6 * effect
        mean, error = (
            shrinkage * values.mean(),
            error_factor * values.std(ddof=1) / 20**0.5,
        )
        p, standard = (
            2 * stats.t.sf(abs(x.mean()) / x.std(ddof=1) * len(x) ** 0.5, len(x) - 1)
            for x in (values[:n_used], values)
        )
        if warns:
            warn("The p-values are too small. Use a t-test.", ValidityWarning)
        half = 2.093 * error
        return Outcome(
            p_factor * p, standard, mean, 0.6 * effect, error, mean - half, mean + half
        )

    return Entry("a t-test", run, {}).rows[0]


@pytest.mark.parametrize(
    ("fault", "misses"),
    [
        ({}, ""),
        ({"p_factor": 0.4}, "level"),
        ({"n_used": 10}, "power"),
        ({"shrinkage": 0.8}, "bias"),
        ({"error_factor": 0.6}, "error and coverage"),
        ({"error_factor": 2}, "error"),
        ({"p_factor": 0.4, "warns": True}, "level"),
        ({"n_used": 10, "warns": True}, "power"),
    ],
    ids=str,
)
def test_the_verdict_names_a_planted_fault(fault, misses):
    record = verdicts.judge(a_t_test(**fault))
    assert record["misses"] == misses
    assert ("Use a t-test" in record["message"]) == (
        "warns" in fault and misses == "level"
    )


def test_the_standard_tests_are_those_of_scipy():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((12, 1)) + 0.5, 2 * rng.standard_normal((9, 1))
    standard, both = Standard(rng, "fdr"), np.r_[a, b]
    levels = np.arange(21) % 3
    pairs = [
        (standard.one_sample(a), stats.ttest_1samp(a, 0)),
        (standard.one_sample(a, "sign"), stats.binomtest(int((a > 0).sum()), 12)),
        (standard.two_samples(a, b), stats.ttest_ind(a, b, equal_var=False)),
        (
            standard.two_samples(a, b, "yuen"),
            stats.ttest_ind(a, b, equal_var=False, trim=0.2),
        ),
        (
            standard.linear(both, levels, [np.ones(21)]),
            stats.pearsonr(both[:, 0], levels),
        ),
        (
            standard.linear(both, np.eye(3)[levels, 1:], [np.ones(21)]),
            stats.f_oneway(*(both[levels == k] for k in range(3))),
        ),
    ]
    for ours, theirs in pairs:
        assert ours == pytest.approx(np.ravel(theirs.pvalue)[0])


@pytest.mark.slow
@pytest.mark.parametrize("entry", ENTRIES, ids=BY_NAME)
def test_a_seeded_slice_holds(entry):
    """Run one row of each entry point that held, on half as many data sets."""
    saved = report.read()
    held = set(saved["row"][(saved["entry"] == entry.name) & (saved["misses"] == "")])
    usable = (
        row
        for row in random.Random(0).sample(entry.rows, len(entry.rows))
        if row.name in held
        and row.n_sets == entry.n_sets
        and (has_recordings() or not row.design.real_noise)
    )
    if (row := next(usable, None)) is None:
        pytest.skip("No row of this entry point can be run.")
    record = verdicts.judge(row, scale=0.5)
    assert not record["misses"] or record["message"], report.describe(record)
