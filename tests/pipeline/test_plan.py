"""The plan: what it decides, what it refuses, and that inspect's command follows it."""

import html
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from helpers import make_epochs
from labfiles import SCALP, make_raw

import mne_erpdecode as erp
from mne_erpdecode.cli import main
from mne_erpdecode.pipeline import plan as planning
from mne_erpdecode.pipeline.settings import Settings

AB = {"conditions": ["a", "b"]}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    for i in 1, 2:
        make_raw("abb" * 2, [*SCALP, f"C{i}"], seed=i).save(folder / f"s{i}_raw.fif")
    return folder


def plan_of(inputs, out, **settings):
    return planning.make_plan(Settings.checked(inputs=inputs, out=out, **AB | settings))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"conditions": ["a", "z"]}, r"\['z'\] were not found"),
        ({"picks": ["Pzz"]}, "Did you mean 'Pz'"),
        ({"picks": ["meg", "seeg"]}, "'seeg', which is not"),
        ({"stim_channel": "STI"}, "STI"),
        ({"channel_types": {"Pz": "nope"}}, "nope"),
        ({"components": ["P3=0.3,0.5,CPz"]}, "'P3' names 'CPz'"),
        ({"components": ["P3=0.3,0.5,Pz"], "bads": "Pz"}, "'P3' names 'Pz'"),
        ({"components": ["P3=0.3,0.5,Pz"], "picks": "Fz"}, "'P3' names 'Pz'"),
        ({"components": ["P3=300,500,Pz"]}, "seconds, not ms"),
        ({"tmin": -200, "tmax": 800}, "in seconds"),
        ({"y": "rt"}, "'rt' is not a column"),
        ({"groups": "block"}, "'block' is not a column"),
        ({"confounds": "rt"}, "'rt' is not a column"),
        ({"formula": "condition + rt"}, "'rt' is not a column"),
        ({"options": ["sliding.correction=clutser"]}, "takes .*'cluster' or"),
        ({"options": ["sliding.window=short"]}, "takes a number"),
        ({"options": ["sliding.cv=1"]}, "at least 2"),
        ({"options": ["sliding.tmin=300"]}, "seconds, not ms"),
        ({"options": ["sliding.picks=Pzz"]}, "Did you mean 'Pz'"),
    ],
)
def test_a_mistake_for_all_stops_before_the_folder_is_made(
    data, tmp_path, settings, message
):
    with pytest.raises(ValueError, match=message):
        plan_of(data, tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "settings",
    [
        {"picks": ["pz", "Fz"], "components": ["P3=0.3,0.5,PZ"]},
        {"picks": "eeg", "confounds": "run", "options": ["sliding.estimator=svm"]},
        {"formula": "condition + np.log(run)"},
        {"options": ["sliding.correction=None", "sliding.generalize=false"]},
    ],
)
def test_sound_settings_pass_quietly(data, tmp_path, settings, capsys):
    plans = plan_of(data, tmp_path, **settings).subjects.values()
    assert [(p.problem, p.trials) for p in plans] == [(None, {"a": 2, "b": 4})] * 2
    assert capsys.readouterr().err == ""


def test_false_is_not_text(data):
    options = ["sliding.generalize=false"]
    settings = Settings.checked(inputs=data, out="out", options=options)
    assert settings.options["sliding"]["generalize"] is False


def test_one_subjects_trouble_stops_nobody(data, tmp_path):
    plan = plan_of(data, tmp_path, picks=["Fz", "C1"])
    sound, lacking = plan.subjects.values()
    assert sound.problem is None and "'C1'" in lacking.problem
    for line in plan.text().splitlines():  # the report shows every line of the text
        assert line.strip() in html.unescape(plan.html())


def test_a_resumed_run_opens_only_the_files_that_changed(tmp_path, monkeypatch):
    files = [tmp_path / f"s{i}-epo.fif" for i in (1, 2)]
    for file in files:
        make_epochs((4, 5)).save(file)
    first, opened, look_at = plan_of(files, tmp_path), [], planning.look_at
    (tmp_path / "settings.json").write_text(json.dumps({"plan": first.record()}))

    def counted(subject, *settings):
        opened.append(subject.name)
        return look_at(subject, *settings)

    monkeypatch.setattr(planning, "look_at", counted)
    assert plan_of(files, tmp_path).text() == first.text() and not opened
    make_epochs((7, 5)).save(files[1], overwrite=True)
    trials = [plan.trials for plan in plan_of(files, tmp_path).subjects.values()]
    assert trials == [{"a": 4, "b": 5}, {"a": 7, "b": 5}] and opened == [files[1].name]
    with pytest.raises(ValueError, match="'rt' is not a column"):
        plan_of(files, tmp_path, confounds="rt")


def test_one_subjects_fractions_make_a_regression_for_all(tmp_path):
    for i, values in enumerate([[1, 2] * 10, np.linspace(0.3, 0.9, 20)]):
        epochs = make_epochs((10, 10))
        epochs.metadata = pd.DataFrame({"rating": values})
        epochs.save(tmp_path / f"s{i}-epo.fif")
    plan = plan_of(tmp_path, tmp_path / "out", y="rating", conditions=None)
    assert plan.preparation.continuous


@pytest.mark.slow
@pytest.mark.parametrize(
    "log", ["logs/{0}_day{1}.csv", "eeg data/P0{0}/day{1}_log.csv"]
)
def test_from_a_messy_folder_to_a_report(tmp_path, monkeypatch, capsys, log):
    monkeypatch.chdir(tmp_path)
    rng, planted = np.random.default_rng(0), {}
    for person, day in (1, 1), (1, 2), (2, 1), (2, 2):
        (folder := tmp_path / "eeg data" / f"P0{person}").mkdir(
            exist_ok=True, parents=True
        )
        codes = rng.permutation([11] * 18 + [12] * 14)
        raw = make_raw(codes, seed=10 * person + day, effect_on=["Pz"])
        raw.annotations.append(raw.annotations.onset - 0.5, 0, "fixation")
        raw.save(folder / f"P0{person}_day{day}_raw.fif")
        make_raw([11, 12]).save(folder / f"P0{person}_day{day}_practice_raw.fif")
        (folder / f"P0{person}_day{day}.edf").write_bytes(b"SR_RESEARCH_1000FILE\n")
        table = pd.DataFrame({"trigger": [12, 12, 11, 12, *codes]})
        table["rt"] = rng.uniform(0.3, 0.9, len(table)).round(4)
        planted.setdefault(f"P0{person}", []).extend(table["rt"][4:])
        (file := tmp_path / log.format(person, day)).parent.mkdir(exist_ok=True)
        table.to_csv(file, index=False)
    (tmp_path / "eeg data" / "notes 1 2.txt").write_text("P01 was sleepy.")
    assert main(["inspect", "eeg data"]) == 0
    printed = capsys.readouterr().out
    assert "P02, 2 sessions" in printed and "EyeLink" in printed
    _, *command = shlex.split(printed.strip().splitlines()[-1])
    quick = "--methods kronecker --n-permutations 0 --max-sections 0"
    assert main([*command, *quick.split(), "--component", "P3=0.1,0.3,Pz"]) == 0
    study = erp.read_study("results")
    assert list(study.table.subject) == ["P01", "P02"] and study.table.score.min() > 0.9
    for person, trials in study.components.groupby("subject"):
        assert list(trials["rt"]) == pytest.approx(planted[person])
        assert list(trials["session"].astype(str)) == ["1"] * 32 + ["2"] * 32
    assert "P02_day2_practice_raw.fif" in study.report.read_text("utf-8")
