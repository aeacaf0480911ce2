"""A study knows an analysis only through its entry in the table of methods."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import make_epochs
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode._methods import METHODS, Method
from mne_erpdecode.results import codec
from mne_erpdecode.results.fields import labels, result_class, variable
from mne_erpdecode.results.mapped import MapResult
from mne_erpdecode.results.maps import Quantity

PACKAGE = Path(erp.__file__).parent
#: Keys that are also everyday words, and so may stand within a sentence.
EVERYDAY_WORDS = {"across"}


def analyses_named_in(source):
    """Find the keys, entry points and classes of analyses, outside docstrings."""
    entry_points = {method.function for method in METHODS.values()}
    entry_points |= {method.estimator for method in METHODS.values()} - {None}
    suffixes = ("Decoding", "Classifier", "RDM", "ERSPStatistics", "ITCStatistics")
    classes = {name for name in erp.__all__ if name.endswith(suffixes)} - {"Decoding"}
    forbidden = entry_points | classes | {"RegressionTerm"}
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    names = set()
    for node in nodes:
        if isinstance(node, ast.Name):
            names |= {node.id} & forbidden
        elif isinstance(node, ast.alias):
            names |= {node.name} & forbidden
        elif isinstance(node, ast.Constant) and node not in docstrings:
            words = set(re.findall(r"\w+", str(node.value))) - EVERYDAY_WORDS
            names |= (words | {node.value}) & (forbidden | set(METHODS))
    return names


def test_the_pipeline_names_no_analysis():
    files = [*PACKAGE.glob("pipeline/*.py"), PACKAGE / "cli.py"]
    assert len(files) > 20
    named = {file.name: analyses_named_in(file.read_text("utf-8")) for file in files}
    assert {file: names for file, names in named.items() if names} == {}


@pytest.mark.parametrize(
    "line",
    ['m == "across"', 'f"Take wi.h5, {x}"', "from . import AcrossDecoding", "decode()"],
)
def test_a_named_analysis_would_be_noticed(line):
    assert analyses_named_in(line)


def save_subjects(folder, n_subjects, **options):
    (data := folder / "data").mkdir()
    for seed in range(n_subjects):
        epochs = make_epochs((10, 10), 1.0, seed, **options)
        reaction_times = np.random.default_rng(seed).uniform(0.3, 0.7, len(epochs))
        epochs.metadata = pd.DataFrame({"rt": reaction_times})
        epochs.save(data / f"sub-{seed}-epo.fif")
    return data


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("erp", {"confounds": "rt"}),
        ("regress", {"formula": "condition + rt"}),
        ("across", {}),
        ("itc", {}),
        ("power", {}),
    ],
)
def test_a_copy_under_another_key_answers_alike(
    tmp_path, monkeypatch, method, settings
):
    monkeypatch.setitem(METHODS, "copy", METHODS[method])
    # At this rate, the highest default band has to be cut.
    data = save_subjects(tmp_path, 2, sfreq=64.0, n_times=64)
    study = erp.run_study(
        data,
        tmp_path / "out",
        methods=[method, "copy"],
        n_permutations=19,
        max_sections=0,
        **settings,
    )
    assert study.ok
    original, copy = (
        study.table[study.table.method == name].drop(columns="method")
        for name in (method, "copy")
    )
    assert original.to_csv(index=False) == copy.to_csv(index=False)
    for key, answer in study.answers.items():
        assert answer == study.answers[key.replace("copy", method)]


@result_class
class MeanAmplitude(MapResult):
    """The least that a study asks of a result: it has no classes and no test."""

    times: np.ndarray = labels("time")
    scores: np.ndarray = variable("time")

    def _quantity(self):
        return Quantity("Mean", self.info, 0.0)

    def _methods_text(self):
        return "Trials and channels were averaged."


def mean_amplitude(trials):
    scores = 1e6 * trials.get_data().mean(axis=(0, 1))
    return MeanAmplitude(info=trials.info, times=trials.times, scores=scores)


@pytest.mark.parametrize("n_subjects", [1, 6])
def test_a_function_of_epochs_alone_is_enough(tmp_path, monkeypatch, n_subjects):
    monkeypatch.setitem(codec._CLASSES, "MeanAmplitude", MeanAmplitude)
    monkeypatch.setitem(codec._NAMES, MeanAmplitude, "MeanAmplitude")
    monkeypatch.setattr(erp, "mean_amplitude", mean_amplitude, raising=False)
    monkeypatch.setitem(METHODS, "mean", Method("Mean amplitude", "mean_amplitude"))
    data = save_subjects(tmp_path, n_subjects)
    study = erp.run_study(data, tmp_path / "out", methods="mean", n_permutations=19)
    assert study.ok and study.table.p_value.isna().all()
    expected = mean_amplitude(make_epochs((10, 10), 1.0)).scores
    assert_allclose(study.results["sub-0-epo.fif"]["mean"].scores, expected, atol=1e-6)
    assert study.table.score[0] == pytest.approx(expected.max())
    opening = "One subject" if n_subjects == 1 else "Evidence that there is an effect"
    assert study.answers["mean"].startswith(opening)
    page = study.report.read_text("utf-8")
    assert "Trials and channels were averaged." in page
    assert "The figures of" not in page


def test_a_signed_peak_in_volts_is_reported_in_microvolts(tmp_path, monkeypatch):
    def quantity(self):
        return Quantity("Mean", self.info, 0.0, is_signed=True, in_sensor_units=True)

    def dip(trials):
        scores = np.where(np.arange(len(trials.times)) == 30, -2e-6, 1e-6)
        return MeanAmplitude(info=trials.info, times=trials.times, scores=scores)

    monkeypatch.setattr(MeanAmplitude, "_quantity", quantity)
    monkeypatch.setitem(codec._CLASSES, "MeanAmplitude", MeanAmplitude)
    monkeypatch.setitem(codec._NAMES, MeanAmplitude, "MeanAmplitude")
    monkeypatch.setattr(erp, "dip", dip, raising=False)
    monkeypatch.setitem(METHODS, "dip", Method("Dip", "dip"))
    study = erp.run_study(save_subjects(tmp_path, 1), tmp_path / "out", methods="dip")
    assert study.table.score[0] == pytest.approx(-2)
    assert study.table.scoring[0] == "Mean in µV"
