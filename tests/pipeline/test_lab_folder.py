"""A lab's own folder goes from inspect to a report by following the messages."""

import shlex

import mne
import numpy as np
import pandas as pd
import pytest
from tiny_studies import run, tiny_epochs

import mne_erpdecode as erp
from mne_erpdecode.cli import main

pytestmark = pytest.mark.slow


def write_log(file, raw, rng):
    """Write a log as PsychoPy does, with practice; give each trial's true number."""
    is_trial = np.isin(raw.annotations.description, ["correct", "error"])
    onsets = raw.annotations.onset[is_trial] - raw.first_time + 80
    log = pd.DataFrame(
        {
            "feedback": raw.annotations.description[is_trial].tolist(),
            "feedback.started": onsets * 1.0001,
            "number": rng.permutation(len(onsets)),
        }
    )
    practice = pd.DataFrame(
        {
            "feedback": rng.choice(["correct", "error"], 8),
            "feedback.started": 5 + 3 * np.arange(8),
            "number": -1,
        }
    )
    instructions = pd.DataFrame({"ready.keys": ["space"]})
    pd.concat([practice, instructions, log]).to_csv(file, index=False)
    return log[["feedback", "number"]]


@pytest.fixture
def lab(recordings, tmp_path, monkeypatch):
    """Three people with two sessions each; gives each session's true trials."""
    monkeypatch.chdir(tmp_path)
    folder, rng, truth = tmp_path / "EEG data", np.random.default_rng(0), {}
    (folder / "logs").mkdir(parents=True)
    for person in 1, 2, 3:
        raw = mne.io.read_raw_fif(recordings / f"errp_s{person}_raw.fif", preload=True)
        middle = raw.times[-1] / 2
        for day, span in enumerate([(0, middle), (middle, None)], 1):
            session, name = raw.copy().crop(*span), f"P0{person}_day{day}"
            session.save(folder / f"{name}_raw.fif")
            log = folder / "logs" / f"{name}_errp_2020_Jan_0{day}_1200.csv"
            truth[f"P0{person}", day] = write_log(log, session, rng)
            (folder / f"{name}.edf").write_bytes(b"SR_RESEARCH_1000FILE\n" + bytes(400))
        raw.crop(0, 5).set_annotations(None).save(folder / f"P0{person}_rest_raw.fif")
    for stray in "Thumbs.db", "notes.txt", "._P01_day1_raw.fif":
        (folder / stray).write_text("Not a recording")
    return truth


def test_from_inspect_to_a_report(lab, capsys):
    assert main(["inspect", "EEG data"]) == 0
    plan = capsys.readouterr().out
    assert "Subjects: 3; recordings: 6" in plan
    (command,) = [line for line in plan.splitlines() if "mne-erpdecode run" in line]
    more = ["--component", "Pe=0.3,0.5,Cz", "--methods", "kronecker"]
    assert main([*shlex.split(command)[1:], *more, "--max-sections", "0"]) == 0

    study = erp.read_study("results")
    assert list(study.table["subject"]) == ["P01", "P02", "P03"]
    assert study.table["score"].mean() > 0.6
    report = study.report.read_text("utf-8")
    for name in (
        "P01_rest_raw.fif",
        "P03_day2.edf",
        "P02_day1_errp_2020_Jan_01_1200.csv",
    ):
        assert name in plan and name in report
    for (person, day), trials in study.components.groupby(["subject", "run"]):
        true = lab.pop((person, day))
        kept = true[true["number"].isin(trials["number"])]
        assert len(kept) >= len(true) - 2  # a trial at either end may not fit
        assert list(trials["number"]) == list(kept["number"])
        assert list(trials["condition"]) == list(kept["feedback"])
    assert not lab


def test_an_edited_log_is_analysed_anew(tmp_path):
    epochs = tiny_epochs(0, (12, 12))
    epochs.save(tmp_path / "s1_epo.fif")
    codes, scores = epochs.events[:, 2], []
    for side in codes, np.arange(24) % 2:
        log = pd.DataFrame({"trigger": codes, "side": side})
        log.to_csv(tmp_path / "s1.csv", index=False)
        options = {"metadata": tmp_path / "s1.csv", "y": "side"}
        study = run(tmp_path / "s1_epo.fif", tmp_path / "out", **options)
        scores.append(study.table["score"][0])
    assert scores[0] == 1 and scores[1] < 0.9
