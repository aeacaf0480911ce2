"""Law 11 for the messages about which files are read, and whose they are."""

import re
import shlex
import shutil

import mne
import numpy as np
import pytest
from advised import advised
from helpers import make_epochs
from labfiles import SCALP, UNTOUCHED, make_raw, trials, write_bids
from scipy.io import savemat

import mne_erpdecode as erp
from mne_erpdecode.cli import main

pytestmark = pytest.mark.slow

AB = {"conditions": ["a", "b"]}
QUICK = {"methods": "kronecker", "n_permutations": 0, "max_sections": 0} | AB


def save(folder, sizes):
    """Save epochs that can be told by their number, which is twice the size."""
    files = [folder / "data" / f"{name}-epo.fif" for name in sizes]
    for file, size in zip(files, sizes.values()):
        file.parent.mkdir(parents=True, exist_ok=True)
        make_epochs((size, size), seed=size, n_times=32, tmin=-0.125).save(file)
    return files


def sizes(folder, *more, **options):
    """Run a study, and give the size of each of its rows."""
    study = erp.run_study([folder / "data", *more], folder / "out", **QUICK | options)
    return [n // 2 for n in study.table.n_trials]


def value(message, name):
    return re.search(f'{name}="(.*?)"', message.text)[1]


def test_files_that_may_be_one_persons(tmp_path):
    save(tmp_path, {"P1_faces": 6, "P1_houses": 7, "P2_faces": 8, "P2_houses": 9})
    with advised("may be of one person, who must count") as message:
        sizes(tmp_path)
    assert not (tmp_path / "out").exists()
    assert sizes(tmp_path, subject=value(message, "subject")) == [13, 17]
    assert sizes(tmp_path, subject="each-file") == [6, 7, 8, 9]
    with advised("If they hold different tasks, choose") as message:
        sizes(tmp_path)
    assert sizes(tmp_path, task=value(message, "task")) == [6, 8]


def test_inspect_settles_such_a_doubt(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path, {"P1_T1": 6, "P1_T2": 7, "P2_T1": 8, "P2_T2": 9})
    assert main(["inspect", "data"]) == 0
    _, *command = shlex.split(capsys.readouterr().out.strip().splitlines()[-1])
    quick = "--methods kronecker --n-permutations 0 --max-sections 0 --within session"
    assert main([*command, *quick.split()]) == 0
    table = erp.read_study("results").table
    assert list(table.subject + table.session) == ["P1t1", "P1t2", "P2t1", "P2t2"]
    assert list(table.n_trials) == [12, 14, 16, 18]


def test_pooling_by_name_can_be_undone(tmp_path, capsys):
    save(tmp_path, {"P1_day1": 6, "P1_day2": 7})
    with advised("differ only in session or run are pooled", capsys):
        assert sizes(tmp_path, verbose=True) == [13]
    assert sizes(tmp_path, subject="each-file") == [6, 7]


def test_a_file_without_a_session(tmp_path):
    *others, odd = save(tmp_path, {"P1_day1": 6, "P1_day2": 7, "P1": 8})
    with advised("Rename the files, or leave that"):
        sizes(tmp_path, within="session")
    study = erp.run_study(others, tmp_path / "out", within="session", **QUICK)
    assert list(study.table.n_trials) == [12, 14]
    odd.rename(odd.with_name("P1_day3-epo.fif"))
    assert sizes(tmp_path, within="session") == [6, 7, 8]


def test_a_side_recording(tmp_path, capsys):
    _, practice = save(tmp_path, {"P1": 6, "P1_practice": 7})
    with advised("name it beside its folder to read it", capsys) as message:
        assert sizes(tmp_path, verbose=True) == [6]
    assert sizes(tmp_path, practice) == [13]
    assert sizes(tmp_path, task=value(message, "task")) == [7]


def test_a_file_outside_the_subjects_folders(tmp_path, capsys):
    *_, pilot = save(tmp_path, {"s1/eeg": 6, "s2/eeg": 7, "pilot": 8})
    with advised("lies outside the subjects' folders", capsys):
        assert sizes(tmp_path) == [6, 7]
    assert sizes(tmp_path, pilot) == [6, 7, 8]


def test_a_folder_beside_recordings(tmp_path, capsys):
    _, later = save(tmp_path, {"s1": 6, "s2/s2": 7})
    with advised("beside recordings is not searched", capsys):
        assert sizes(tmp_path) == [6]
    assert sizes(tmp_path, later.parent) == [6, 7]


def test_an_accessory(tmp_path, capsys):
    save(tmp_path, {"s1": 6})
    data, times = np.empty(14, object), np.empty(14, object)
    for i, trial in enumerate(make_epochs((7, 7), n_times=32).get_data()):
        data[i], times[i] = 1e6 * trial, np.arange(32) / 128 - 0.125
    struct = {"label": np.array(make_epochs().ch_names, object), "fsample": 128.0}
    struct |= {"trial": data, "time": times, "trialinfo": [[1], [2]] * 7}
    savemat(file := tmp_path / "data" / "s2.mat", {"data": struct})
    with advised("taken for an accessory of the other", capsys):
        assert sizes(tmp_path, conditions=None) == [6]
    assert sizes(tmp_path, file, conditions=None) == [6, 7]


def test_derivatives(tmp_path, capsys):
    write_bids(tmp_path / "data", "ab" * 6)
    name = "derivatives/pipeline/sub-01/eeg/sub-01_task-odd_proc-clean"
    (cleaned,) = save(tmp_path, {name: 7})
    with advised("holds the same people after processing", capsys):
        assert sizes(tmp_path, verbose=True) == [6]
    assert sizes(tmp_path, stage="clean") == [7]
    assert len(erp.read_recording(cleaned.parents[3], **AB)) == 14


def test_stages(tmp_path, capsys):
    save(tmp_path, {"s1_filt": 8, "s1_filt_ica": 7})
    with advised("another stage than ", capsys):
        assert sizes(tmp_path, verbose=True) == [7]
    assert sizes(tmp_path, stage="filt") == [8]
    save(tmp_path, {"s1_filt_autoreject": 6})
    with advised("are there at several stages") as message:
        sizes(tmp_path)
    assert sizes(tmp_path, stage=value(message, "stage")) == [6]


def test_versions_under_other_names(tmp_path):
    files = save(tmp_path, {"s1_mine": 20, "s1_yours": 20})
    with advised("pooled as runs would make noise"):
        erp.read_recording(files, **AB)
    assert len(erp.read_recording(files[0], **AB)) == 40
    with pytest.warns(RuntimeWarning, match="s1_yours"):
        assert len(erp.read_recording(files, stage="mine", **AB)) == 40


def test_tasks(tmp_path):
    save(tmp_path, {"sub-1_task-x": 6, "sub-1_task-y": 7})
    with advised("There are several tasks") as message:
        erp.read_recording(tmp_path, **AB)
    assert len(erp.read_recording(tmp_path, task="y", **AB)) == 14
    assert len(erp.read_recording(tmp_path, task=value(message, "task"), **AB)) == 26


@pytest.mark.parametrize("session", [None, "pre"])
def test_two_kinds_of_recording(tmp_path, session):
    file = write_bids(tmp_path, "abba", session=session)
    (file.parents[1] / "meg").mkdir()
    make_raw("ab").save(file.parents[1] / "meg" / f"{file.stem[:-3]}meg.fif")
    with advised("Give the folders of one kind") as message:
        erp.read_recording(tmp_path, **AB)
    (folders,) = shlex.split(message.text.partition("such as ")[2])
    assert trials(erp.read_recording(folders, **AB, **UNTOUCHED)) == [
        *enumerate("abba")
    ]


def test_one_of_several_subjects(tmp_path):
    save(tmp_path, {"P1_day1": 6, "P1_day2": 7, "P2_day1": 8})
    with advised("Choose one of the subjects") as message:
        erp.read_recording(tmp_path, **AB)
    assert "['P1', 'P2']" in message.text
    assert len(erp.read_recording(tmp_path, subject="P1", **AB)) == 26


def test_content_that_was_not_fetched(tmp_path):
    (fetched,) = save(tmp_path, {"s1": 6})
    (file := tmp_path / "s1-epo.fif").write_text("version https://git-lfs.github.com/")
    with advised("is a link to content that is not here"):
        erp.read_recording(file, **AB)
    shutil.copy(fetched, file)  # as each of the three commands would
    assert len(erp.read_recording(file, **AB)) == 12


def test_runs_at_two_rates(tmp_path):
    files = [tmp_path / f"run{i}_raw.fif" for i in (1, 2)]
    make_raw("ab").save(files[0])
    make_raw("ba", seed=1).resample(200).save(files[1])
    with advised("to pool them at one rate") as message:
        erp.read_recording(files, **AB)
    assert "resample=100 " in message.text
    epochs = erp.read_recording(files, resample=100, **AB)
    assert (
        list(epochs.metadata["event"]) == list("abba") and epochs.info["sfreq"] == 100
    )


def test_runs_of_two_spans(tmp_path):
    files = save(tmp_path, {"run1": 6})
    (longer := make_epochs((7, 7), n_times=64, tmin=-0.25)).save(tmp_path / "b-epo.fif")
    files.append(tmp_path / "b-epo.fif")
    with advised("to pool the times that all") as message:
        erp.read_recording(files, **AB)
    tmin, tmax = map(float, re.findall(r"tm..=(\S+)", message.text))
    pooled = erp.read_recording(files, tmin=tmin, tmax=tmax, **AB).get_data()
    np.testing.assert_allclose(pooled[12:], longer.get_data()[..., 16:48], rtol=1e-5)


def test_runs_without_shared_channels(tmp_path):
    files = [tmp_path / f"run{i}_raw.fif" for i in (1, 2)]
    make_raw("ab").save(files[0])
    make_raw("ba", ["C3", "C4"]).save(files[1])
    with advised("have no channel in common"):
        erp.read_recording(files, **AB)
    assert erp.read_recording(files[0], **AB).ch_names == SCALP


def test_a_head_that_moved(tmp_path):
    if not hasattr(mne.channels, "read_meg_canonical_info"):
        pytest.skip("This MNE has no sensor positions of its own.")
    info, rng = (
        mne.channels.read_meg_canonical_info("neuromag"),
        np.random.default_rng(0),
    )
    files, raws = [tmp_path / f"run{i}_raw.fif" for i in (1, 2)], []
    for file, height in zip(files, (0.04, 0.05)):
        raw = mne.io.RawArray(1e-13 * rng.normal(size=(306, int(info["sfreq"]))), info)
        raw.info["dev_head_t"] = mne.Transform("meg", "head", np.eye(4))
        raw.info["dev_head_t"]["trans"][2, 3] = height
        raws.append(raw.set_annotations(mne.Annotations([0.1, 0.5], 0, ["a", "b"])))
        raw.save(file)
    with advised("Align them first, as with Maxwell"):
        erp.read_recording(files, **AB, **UNTOUCHED)
    for file, raw in zip(files, raws):
        place = {
            "origin": (0, 0, 0.04),
            "destination": (0, 0, 0.04),
            "verbose": "error",
        }
        mne.preprocessing.maxwell_filter(raw, **place).save(file, overwrite=True)
    epochs = erp.read_recording(files, **AB, **UNTOUCHED)  # a warning would fail
    assert list(epochs.metadata["event"]) == list("abab")


def test_a_misspelt_bad_channel(tmp_path, capsys):
    save(tmp_path, {"s1": 6})
    with advised("Check their spelling", capsys):
        sizes(tmp_path, bads="Ozz")
    sizes(tmp_path, bads="Oz")
    (result,) = erp.read_study(tmp_path / "out").results["s1-epo.fif"].values()
    assert "Oz" not in result.info["ch_names"] and "Pz" in result.info["ch_names"]


def test_settings_that_are_missing_or_at_odds(tmp_path):
    save(tmp_path, {"s1": 6})
    with advised("Give the files or folder to analyse"):
        erp.run_study(tmp_path / "data", **QUICK)
    (config := tmp_path / "study.toml").write_text('inputs = "data"\nout = "out"')
    assert list(erp.run_study(config=config, **QUICK).table.n_trials) == [12]
    with advised(" for this computer, or "):
        sizes(tmp_path, n_jobs=1, scheduler="127.0.0.1:1")
    assert sizes(tmp_path, n_jobs=1) == [6]
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=1, protocol="tcp", **local) as cluster:
        assert sizes(tmp_path, scheduler=cluster.scheduler_address) == [6]
