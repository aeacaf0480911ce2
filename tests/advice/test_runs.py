"""Law 11 for the messages about a study's folder, its workers and its group tests."""

import errno
import json
import os
import shutil
import socket
from concurrent.futures import BrokenExecutor

import numpy as np
import pandas as pd
import pytest
from advised import advised
from helpers import make_epochs
from tiny_studies import content, run, save_tiny, skip_drawing, tiny_epochs

import mne_erpdecode as erp
from mne_erpdecode.cli import main
from mne_erpdecode.pipeline import dispatch, worker

pytestmark = pytest.mark.slow


@pytest.fixture
def data(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    return save_tiny(tmp_path / "data", [(6, 6)] * 2)


def assert_effect_found(study, n_subjects=2):
    assert study.ok and list(study.table["score"]) == [1] * n_subjects
    assert list(study.group["kronecker"].values) == [1] * n_subjects


def on_writing(patch, name, action):
    """Call ``action`` once, when a file of that name is about to be replaced."""
    replace = os.replace

    def watched(source, target):
        if target.name == name:
            patch.setattr(os, "replace", replace)
            action(target)
        replace(source, target)

    patch.setattr(os, "replace", watched)


def failing(number):
    def fail(file):
        raise OSError(number, os.strerror(number), str(file))

    return fail


def test_a_folder_that_is_in_use(data, tmp_path, monkeypatch, capsys):
    out = tmp_path / "out"

    def meanwhile(_):
        with advised(
            "Wait until it has ended, or choose another folder", capsys
        ) as said:
            assert main(["run", str(data), "--out", str(out)]) == 2
        assert said.text.endswith("--out.")
        assert_effect_found(run(data, tmp_path / "other"))
        with advised("A run is still at work there. Wait for its end."):
            erp.read_study(out)

    on_writing(monkeypatch, "scores.csv", meanwhile)
    run(data, out)
    assert_effect_found(erp.read_study(out))
    assert_effect_found(run(data, out, conditions=["b", "a"]))


def test_a_folder_that_will_not_do(data, tmp_path):
    (tmp_path / "report.html").write_text("my thesis")
    with advised("is not a study's, and would be replaced"):
        run(data, tmp_path)
    with advised("cannot be written ("):
        run(data, tmp_path / "report.html" / "out")
    assert_effect_found(run(data, tmp_path / "out"))
    assert (tmp_path / "report.html").read_text() == "my thesis"


def test_a_full_disk_and_open_files(data, tmp_path, monkeypatch):
    out = tmp_path / "out"
    on_writing(monkeypatch, "kronecker.h5", failing(errno.ENOSPC))
    with advised("Make room on that disk"):
        run(data, out)
    with advised("Run it again to resume.") as said:
        erp.read_study(out)
    assert "the results of sub-1" in said.text
    on_writing(monkeypatch, "scores.csv", failing(errno.EACCES))
    with advised("Close any program that has it open"):
        run(data, out)
    assert_effect_found(run(data, out))
    on_writing(monkeypatch, "scores.csv", failing(errno.EACCES))
    with advised("Close the program that has this file open"):
        run(data, out)
    assert_effect_found(run(data, out))


def test_a_failed_write_is_resumed(data, tmp_path, monkeypatch):
    on_writing(monkeypatch, "scores.csv", failing(errno.EIO))
    with advised(", and run the study again to resume."):
        run(data, tmp_path / "out")
    assert_effect_found(run(data, tmp_path / "out"))


@pytest.mark.parametrize("spelling", ['"new/results"', r"'new\results'"])
def test_a_windows_path_in_a_settings_file(data, tmp_path, spelling):
    config = tmp_path / "study.toml"
    config.write_text(r'out = "new\results"')
    with advised("Write paths with / or in 'single quotes'"):
        run(data, None, config=config)
    config.write_text(f"out = {spelling}")
    assert_effect_found(run(data, None, config=config))
    assert (tmp_path / "new" / "results" / "report.html").exists()


def test_files_that_are_gone(data, tmp_path):
    study, whole = run(data, out := tmp_path / "out"), content(out)
    (out / "group" / "kronecker.h5").unlink()
    with advised("again to get that test back"):
        erp.read_study(out)
    run(data, out)
    assert content(out) == whole
    for tmax in 0.2, 0.25:
        run(data, out, tmax=tmax)
    with advised("again, into a folder of its own"):
        next(iter(study.results.values()))["kronecker"]
    results = run(data, tmp_path / "own").results.values()
    assert [found["kronecker"].score for found in results] == [1, 1]


@pytest.mark.parametrize(
    "remedy", [{"resample": 24}, {"picks": ["Fz", "Cz"]}, {"tmax": 0.2}]
)
def test_a_worker_without_enough_memory(data, tmp_path, monkeypatch, remedy):
    def with_little_memory(job):
        if job.read("").epochs.get_data().size >= tiny_epochs(0).get_data().size:
            raise BrokenExecutor
        return worker.analyse(job)

    monkeypatch.setattr(dispatch, "analyse", with_little_memory)
    with advised("most likely for lack of memory"):
        run(data, tmp_path / "out")
    assert_effect_found(run(data, tmp_path / "out", **remedy))


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_scheduler_that_has_not_been_started(data, tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(dispatch, "_CONNECTING_TIME", 0.5)
    with socket.socket() as reserved:  # The port is ours, and nothing listens on it.
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{(port := reserved.getsockname()[1])}"
        with advised("Start one first."):
            run(data, tmp_path / "out", scheduler=address)
    monkeypatch.setattr(dispatch, "_CONNECTING_TIME", 15)
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        scheduler_port=port,
        dashboard_address="127.0.0.1:0",
    ):
        assert_effect_found(run(data, tmp_path / "out", scheduler=address))


def test_one_recording_sets_a_low_limit(data, tmp_path, capsys):
    data = save_tiny(tmp_path / "unequal", [(14, 14), (14, 15), (14, 6)])
    with advised("out to keep more trials of the others", capsys) as said:
        study = run(data, tmp_path / "out", equalize_trials=True)
    assert "sub-3" in said.text and list(study.table["n_trials"]) == [20] * 3
    study = run(sorted(data.iterdir())[:2], tmp_path / "out", equalize_trials=True)
    assert_effect_found(study)
    assert list(study.table["n_trials"]) == [28] * 2


def test_a_subject_with_other_levels(data, tmp_path, capsys):
    (data := tmp_path / "levels").mkdir()
    for i, levels in enumerate(["pqrs", "pqrs", "pqr"]):
        epochs = tiny_epochs(i, (8,) * len(levels))
        epochs.metadata = pd.DataFrame(
            {"kind": [levels[k - 1] for k in epochs.events[:, 2]]}
        )
        epochs.save(data / f"sub-{i}_epo.fif")
    settings = {"methods": "regress", "formula": "kind", "y": "kind"}
    with advised("analyse only the levels that all subjects have", capsys):
        study = run(data, tmp_path / "out", verbose=True, **settings)
    assert len(study.group["regress:kind"].subjects) == 2
    study = run(data, tmp_path / "out", conditions=["p", "q", "r"], **settings)
    test = study.group["regress:kind"]
    assert len(test.subjects) == 3
    assert test.statistic[:2, 6:8].min() > 5 * np.median(test.statistic[2])


def test_two_versions_of_the_same_trials(data, tmp_path):
    (folder := tmp_path / "versions").mkdir()
    for i in 1, 2:
        epochs = make_epochs((12, 12), 3, i)
        epochs.save(folder / f"s{i}_anna_epo.fif")
        epochs.set_eeg_reference().save(folder / f"s{i}_bert_epo.fif")
    files = sorted(folder.iterdir())
    with advised("or list the files of one"):
        run(files, tmp_path / "out", subject="each-file")
    assert_effect_found(run(files[::2], tmp_path / "out"))
    assert_effect_found(run(files, tmp_path / "out", stage="bert"))


@pytest.mark.parametrize("is_from_windows", [False, True])
def test_a_copied_project_leaves_the_original_alone(data, tmp_path, is_from_windows):
    run(data, tmp_path / "out")
    copy, before = tmp_path / "copy", content(tmp_path / "out")
    for name in "data", "out":
        shutil.copytree(tmp_path / name, copy / name)
    tiny_epochs(3).save(copy / "data" / "sub-3_epo.fif")
    for file in [*copy.glob("out/s*.toml"), *copy.glob("out/s*.json")]:
        place = "C:/lab" if is_from_windows else str(tmp_path)
        file.write_text(file.read_text().replace(str(tmp_path), place))
    study = erp.run_study(config=copy / "out" / "study.toml")
    assert_effect_found(study, 3)
    assert study.report.parent == copy / "out"
    assert content(tmp_path / "out") == before


def test_a_moved_folder_of_an_earlier_release(data, tmp_path, capsys):
    run(data, tmp_path / "out")
    out = (tmp_path / "out").rename(tmp_path / "moved")
    record = json.loads((out / "settings.json").read_text())
    del record["out"]
    (out / "settings.json").write_text(json.dumps(record))
    with advised("If the study was copied or moved, give", capsys):
        erp.run_study(config=out / "study.toml")
    assert erp.run_study(data, out, config=out / "study.toml").report.parent == out


def test_a_drive_of_windows_on_another_system(data, tmp_path):
    (config := tmp_path / "study.toml").write_text('out = "C:/lab/out"')
    with advised("Give a folder of this computer with"):
        run(data, None, config=config)
    assert_effect_found(run(data, tmp_path / "out", config=config))
    assert not (tmp_path / "C:").exists()
