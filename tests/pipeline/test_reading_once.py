"""Each recording is opened once for the plan, and prepared once for all steps."""

import os
import signal
import subprocess
import sys
import time
from collections import Counter

import pandas as pd
import pytest
from helpers import make_epochs
from labfiles import SCALP, make_raw

import mne_erpdecode as erp
from mne_erpdecode.cli import main
from mne_erpdecode.io import opening
from mne_erpdecode.pipeline import resume, worker

QUICK = {"conditions": ["a", "b"], "n_permutations": 0, "max_sections": 0}


@pytest.fixture
def reads(monkeypatch):
    counts, open_file = Counter(), opening.open_file

    def counted(path, options):
        counts[path.name] += 1
        return open_file(path, options)

    monkeypatch.setattr(opening, "open_file", counted)
    return counts


@pytest.mark.slow
@pytest.mark.parametrize(
    ("methods", "equalize"), [(["kronecker"], True), (["kronecker", "across"], False)]
)
def test_a_study_reads_once(tmp_path, reads, monkeypatch, methods, equalize):
    files, out = [tmp_path / "s0_raw.fif", tmp_path / "s1-epo.fif"], tmp_path / "out"
    make_raw("ab" * 9, SCALP).save(files[0])
    make_raw("abb" * 7, SCALP, seed=1).save(raw := tmp_path / "raw.fif")
    erp.read_recording(raw, conditions=["a", "b"]).save(files[1])
    reads.clear()
    asked = QUICK | {"methods": methods, "equalize_trials": equalize}
    study = erp.run_study(files, out, **asked)
    assert study.ok and list(reads.values()) == [2, 2]
    assert not list(out.rglob(".*"))
    erp.run_study(files, out, **asked)
    assert list(reads.values()) == [2, 2]

    def full_disk(path):
        raise OSError("No space left on device")

    monkeypatch.setattr(worker, "atomic", full_disk)
    again = erp.run_study(files, tmp_path / "again", **asked)
    assert list(reads.values()) == [5, 5]
    pd.testing.assert_frame_equal(study.table, again.table, check_exact=True)
    for name, results in study.results.items():
        for method, result in results.items():
            assert (result.decision == again.results[name][method].decision).all()


@pytest.mark.parametrize("factor", [1, 1.5])
def test_predict_reads_once(tmp_path, reads, factor):
    epochs = make_epochs((10, 10), n_times=48, tmin=-0.125)
    epochs.save(old := tmp_path / "old-epo.fif")
    erp.run_study(old, tmp_path / "out", methods="kronecker", tmax=0.2, **QUICK)
    epochs.resample(factor * epochs.info["sfreq"]).save(new := tmp_path / "new-epo.fif")
    model, table = next(tmp_path.rglob("kronecker.h5")), tmp_path / "trials.csv"
    assert main(["predict", str(model), str(new), "--out", str(table)]) == 0
    assert reads[new.name] == 1 and len(pd.read_csv(table)) == 20


def test_a_file_that_changes_during_the_run_is_prepared_again(tmp_path, monkeypatch):
    files = [tmp_path / f"s{i}-epo.fif" for i in range(2)]
    for i, file in enumerate(files):
        make_epochs(seed=i, effect=3).save(file)
    keep, modes = worker._keep_privately, []

    def keep_and_change(scratch, content):
        keep(scratch, content)
        modes.append(scratch.stat().st_mode & 0o077)
        if len(modes) == 2:
            make_epochs(effect=0).save(files[0], overwrite=True)

    monkeypatch.setattr(worker, "_keep_privately", keep_and_change)
    asked = QUICK | {"methods": "kronecker", "equalize_trials": True}
    changed, fresh = (erp.run_study(files, tmp_path / k, **asked) for k in "ab")
    assert list(changed.table.score) == list(fresh.table.score)
    assert changed.table.score[0] < 0.8
    assert os.name == "nt" or not any(modes)


def test_across_people_with_several_sessions(tmp_path):
    (data := tmp_path / "data").mkdir()
    for i in range(4):
        make_epochs(seed=i).save(data / f"sub-{i // 2}_ses-{i % 2}_epo.fif")
    study = erp.run_study(data, tmp_path / "out", methods="across", **QUICK)
    assert list(study.table.recording) == ["sub-0", "sub-1"]
    held = [found["across"] for found in study.results.values() if "across" in found]
    assert [len(result.y_true) for result in held] == [80, 80]


def test_results_of_the_last_release_are_computed_anew(tmp_path, reads, monkeypatch):
    make_epochs().save(file := tmp_path / "s0-epo.fif")
    with monkeypatch.context() as released:
        released.setattr(resume, "__version__", "0.3.0")
        erp.run_study(file, tmp_path / "out", methods="kronecker", **QUICK)
    erp.run_study(file, tmp_path / "out", methods="kronecker", **QUICK)
    assert reads[file.name] == 4 and list(tmp_path.glob("out/earlier/*/kronecker.*"))


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal.")
@pytest.mark.parametrize(("name", "n_jobs"), [("SIGTERM", 2), ("SIGHUP", 1)])
def test_a_run_that_is_told_to_end_leaves_no_trials_behind(tmp_path, name, n_jobs):
    for i in range(4):
        make_epochs(seed=i).save(tmp_path / f"sub-{i}_epo.fif")
    flags = f"--methods microstates --n-permutations 5000 --jobs {n_jobs}"
    command = ["-m", "mne_erpdecode", "run", ".", "--out", "out", "--equalize-trials"]
    number = getattr(signal, name)
    with subprocess.Popen(
        [sys.executable, *command, *flags.split()],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # as without nohup
    ) as run:
        try:
            while len(list(tmp_path.rglob(".*.trials"))) < 2 and run.poll() is None:
                time.sleep(0.05)
            for _ in range(3):  # a terminal or the command timeout sends more than one
                run.send_signal(number)
                time.sleep(0.001)
            run.communicate(timeout=60)  # which waits for the workers too
        finally:
            run.kill()
    assert run.returncode in (128 + number, -number)
    assert not list(tmp_path.rglob(".*"))


def test_a_study_leaves_the_programs_signal_handlers_as_they_were(tmp_path):
    make_epochs().save(file := tmp_path / "s0-epo.fif")
    for handler in signal.SIG_DFL, signal.SIG_IGN, print:
        before = signal.signal(signal.SIGTERM, handler)
        erp.run_study(file, tmp_path / "out", methods="kronecker", **QUICK)
        assert signal.signal(signal.SIGTERM, before) == handler
