"""A method's advice, given inside a study, is followed by pasting what it says."""

import re
import shlex
import warnings

import numpy as np
import pytest
from advice.tiny_decoding import planted, tiny
from advised import advice_in_source, advised
from hypothesis import given
from hypothesis import strategies as st

import mne_erpdecode as erp
from mne_erpdecode._methods import METHODS
from mne_erpdecode.cli import main
from mne_erpdecode.core.advice import on_command_line
from mne_erpdecode.exceptions import ValidityWarning
from mne_erpdecode.pipeline.methods import option_names
from mne_erpdecode.pipeline.rewording import reworded, worded_for_a_study

pytestmark = pytest.mark.slow

QUICK = {"n_permutations": 0, "max_sections": 0}


class Lab:
    """A folder of recordings, which is analysed by the command or from Python."""

    def __init__(self, folder, capsys, is_command):
        self.data, self.out = folder / "data", folder / "out"
        self.capsys, self.is_command = capsys, is_command
        self.data.mkdir()

    def save(self, *recordings):
        for number, epochs in enumerate(recordings):
            epochs.save(self.data / f"sub-{number}-epo.fif")

    def run(self, flags, arguments, pasted=()):
        """Run a study with these and the pasted settings, and give its messages."""
        if self.is_command:
            quick = "--n-permutations 0 --max-sections 0"
            words = shlex.split(" ".join([quick, flags, *pasted]))
            main(["run", str(self.data), "--out", str(self.out), *words])
            return self.capsys.readouterr().err
        arguments = QUICK | arguments
        for text in pasted:
            new = eval(f"dict({text})")
            options = arguments.get("options", {}) | new.get("options", {})
            arguments |= new | {"options": options}
        try:
            erp.run_study(self.data, self.out, **arguments)
        except ValueError as error:  # only the plan does not print why
            return self.capsys.readouterr().err or str(error)
        return self.capsys.readouterr().err

    def settings_in(self, message, after):
        """Copy the settings that stand between some words and the sentence's end."""
        sentence = re.split(r"\.(?:\s|$)", message.split(after)[1])[0]
        if self.is_command:
            return re.findall(r"--[\w-]+(?: (?!and |or |if )[^\s,]+)?", sentence)
        return re.findall(r'\w+=(?:\{.*?\}|\[.*?\]|"\w+"|\w*)', sentence)

    def result(self, method):
        study = erp.read_study(self.out)
        assert study.ok
        return next(iter(study.results.values()))[method]


@pytest.fixture(params=["command", "python"])
def lab(request, tmp_path, capsys):
    return Lab(tmp_path, capsys, request.param == "command")


def test_each_remedy_for_too_many_folds(lab):
    lab.save(tiny((20, 4), effect=4))
    asked = (
        "--methods kronecker --option kronecker.cv=10",
        {"methods": "kronecker", "options": {"kronecker.cv": 10}},
    )
    fewer, one_out = lab.settings_in(lab.run(*asked), "Use fewer folds")
    for remedy, n_folds in (fewer, 4), (one_out, 24):
        assert not lab.run(*asked, [remedy])
        result = lab.result("kronecker")
        assert result.score > 0.9 and len(set(result.fold)) == n_folds


def test_an_option_that_is_named_without_a_value(lab):
    lab.save(tiny())
    asked = (
        "--methods sliding --option sliding.n_average=8",
        {"methods": "sliding", "options": {"sliding.n_average": 8}},
    )
    n_average, _ = lab.settings_in(lab.run(*asked), "Lower")
    lowered = f"{n_average}=2" if lab.is_command else n_average.replace("...", "2")
    assert not lab.run(*asked, [lowered])
    result = lab.result("sliding")
    assert result.settings["n_average"] == 2 and result.scores.max() > 0.9


def test_a_warning_that_asks_for_shifts(lab):
    lab.save(planted(np.repeat([0, 1, 0, 1, 0, 1, 0], [8, 17, 12, 9, 16, 14, 4])))
    asked = (
        "--methods kronecker --y y --n-permutations 19",
        {"methods": "kronecker", "y": "y", "n_permutations": 19},
    )
    (shift,) = lab.settings_in(lab.run(*asked), "too small. Pass")
    assert shift == ("--exchange shift" if lab.is_command else 'exchange="shift"')
    assert not lab.run(*asked, [shift])
    result = lab.result("kronecker")
    assert result.settings["exchange"] == "shift" and result.p_value <= 0.05


@pytest.mark.parametrize("method", ["kronecker", "sliding"])
def test_a_rating_that_is_a_measurement(lab, method):
    lab.save(planted(np.random.default_rng(0).permutation(40) % 16))
    asked = f"--methods {method} --y y", {"methods": method, "y": "y"}
    with advised("run a regression by giving "):
        raise ValueError(message := lab.run(*asked))
    remedy = lab.settings_in(message, "If y is a measurement")
    assert not lab.run(*asked, remedy)
    result = lab.result("sliding")
    assert result.scoring == "fisher_z" and result.scores.max() > 1


def test_a_function_becomes_a_method(lab):
    lab.save(tiny())
    asked = (
        "--methods microstates --picks Fz",
        {"methods": "microstates", "picks": "Fz"},
    )
    remedy = lab.settings_in(lab.run(*asked), ", or use")
    assert not lab.run(*asked, remedy)
    assert lab.result("wi").score > 0.8


def test_a_method_that_needs_conditions(lab):
    lab.save(planted(np.random.default_rng(0).permutation(40) % 2))
    asked = (
        "--methods erp --y y --n-permutations 39",
        {"methods": "erp", "y": "y", "n_permutations": 39},
    )
    with advised("compares conditions. Name the values of"):
        raise ValueError(message := lab.run(*asked))
    (conditions,) = lab.settings_in(message, "values of y with")
    assert not lab.run(*asked, [conditions + (" 0 1" if lab.is_command else "[0, 1]")])
    mask = lab.result("erp")["condition"].mask
    assert mask[0, 18] and mask[1:].mean() < 0.05


def test_another_estimator_across_subjects(lab):
    lab.save(*(tiny(seed=seed) for seed in range(3)))
    with advised("or the option that chooses another estimator"):
        options = {"across.estimator": "lda", "across.bin_width": 0.1}
        flags = " ".join(f"--option {key}={value}" for key, value in options.items())
        arguments = {"methods": "across", "options": options}
        raise ValueError(lab.run(f"--methods across {flags}", arguments))
    for key, value in options.items():
        arguments = {"methods": "across", "options": {key: value}}
        assert not lab.run(f"--methods across --option {key}={value}", arguments)
        result = erp.read_study(lab.out).group["across"]
        assert result.score > 0.9
        assert ("100 ms bins" in result.methods_text()) == (value == 0.1)
        assert (result.settings["estimator"] == "lda") == (value == "lda")


@pytest.mark.parametrize(
    ("method", "text", "expected"),
    [
        ("wi", "Pass groups= with the runs.", "Pass --groups with the runs."),
        ("wi", "Check picks=, tmin=.", "Check --picks, --option wi.tmin."),
        ("ersp", "Pass another baseline=.", "Pass another --option ersp.baseline."),
        ("wi", "cv must be an integer.", "--option wi.cv must be an integer."),
        ("wi", "Widen tmin/tmax.", "Widen --option wi.tmin and --option wi.tmax."),
        ("power", "Use window=0.143.", "Use --option power.window=0.143."),
        ("ersp", "Use freqs=[6, 8].", "Use --option 'ersp.freqs=[6, 8]'."),
        ("wi", "Add the channel to info['bads'].", "Add the channel to --bads."),
        ("wi", "Pass test_y=.", "Pass test_y= (in a Python call of decode_wi)."),
        # None of these is a setting of a study.
        ("wi", "Choose separate trials, or pass test_epochs.", None),
        ("wi", "Call epochs.drop_bad(), or use a group splitter.", None),
        ("wi", "Use metric='correlation'.", None),
        ("rdm", "A topomap needs compute(..., neighbours=7).", None),
        ("regress", "alpha is the same in all trials. Leave it out.", None),
        ("sliding", "Shorten the window, or take a step back.", None),
        ("sliding", "Recording raw/cv=3.fif has no trials.", None),
    ],
)
def test_spellings_on_the_command_line(method, text, expected):
    with on_command_line():
        assert reworded(text, method) == (expected or text)


@given(st.lists(st.sampled_from(["cv=3", "Lower step", "decode_wi", "y=", "a"])))
def test_the_users_own_names_stay(words):
    name = " ".join(words)
    text = f"The class's trials ({name!r}: 3), in {[name, name]} and `{name}`."
    with on_command_line():
        assert reworded(text, "sliding") == text


@pytest.mark.parametrize("method", METHODS)
def test_no_advice_is_given_a_flag_that_does_not_exist(method, capsys):
    with pytest.raises(SystemExit):
        main(["run", "--help"])
    flags = set(re.findall(r"--[\w-]+", capsys.readouterr().out))
    for file, _, text in advice_in_source():
        if not file.startswith(("io/", "pipeline/")):
            with on_command_line():
                text = reworded(text, method)
            assert set(re.findall(r"--[\w-]+", text)) <= flags
            for name in re.findall(rf"--option '?{method}\.(\w+)", text):
                assert name in option_names(method) and not name.startswith("test_")


@pytest.mark.parametrize("error_class", [ValueError, TypeError, MemoryError])
def test_errors_and_warnings_keep_their_class(error_class):
    with (
        pytest.warns(Warning) as caught,
        pytest.raises(error_class) as raised,
        worded_for_a_study("wi"),
    ):
        warnings.warn("Use cv=3.", ValidityWarning, stacklevel=1)
        warnings.warn("Another library's cv=3.", FutureWarning, stacklevel=1)
        raise error_class("Lower cv.")
    assert raised.type is error_class
    assert str(raised.value) == 'Lower options={"wi.cv": ...}.'
    assert [(warning.category, str(warning.message)) for warning in caught] == [
        (ValidityWarning, 'Use options={"wi.cv": 3}.'),
        (FutureWarning, "Another library's cv=3."),
    ]
