"""Formats, BIDS folders, and which files are one subject."""

import csv
import os
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from labfiles import SCALP, UNTOUCHED, make_raw, sidecar, trials, write_bids
from numpy.testing import assert_allclose
from scipy.io import savemat

import mne_erpdecode as erp
from mne_erpdecode.io.files import files_of
from mne_erpdecode.io.formats import open_file
from mne_erpdecode.io.inventory import Choice, take_inventory

AB = {"conditions": ["a", "b"]}


def find_subjects(inputs, *choice):
    return take_inventory(inputs, Choice(*choice)).subjects


def cell(values):
    cells = np.empty(len(values), object)
    for i, value in enumerate(values):
        cells[i] = value
    return cells


def test_sidecars_override_the_data_file(tmp_path):
    file = write_bids(tmp_path, "abab", raw=make_raw("abab", [*SCALP, "X1"]))
    events = pd.read_csv(sidecar(file, "events"), sep="\t").iloc[1:]
    events = events.assign(trial_type=list("aab"), rt=[0.4, None, 0.6], value=[1, 2, 3])
    events["word"] = ['"So', "na", 'then"']
    plain = {"sep": "\t", "index": False, "na_rep": "n/a", "quoting": csv.QUOTE_NONE}
    events.to_csv(sidecar(file, "events"), **plain)
    channels = pd.read_csv(sidecar(file, "channels"), sep="\t")
    channels.loc[3, "status"], channels.loc[4, "type"] = "bad", "EOG"
    channels.to_csv(sidecar(file, "channels"), **plain)
    for path in (tmp_path, file, sidecar(file, "events"), tmp_path / "README"):
        epochs = erp.read_recording(path, **AB, **UNTOUCHED)
        assert trials(epochs) == [(1, "a"), (2, "a"), (3, "b")]
        assert epochs.ch_names == SCALP[:3]
    by_value = erp.read_recording(file, conditions=["x=1,3", "y=2"], **UNTOUCHED)
    assert trials(by_value) == [(1, "x"), (2, "y"), (3, "x")]
    with pytest.warns(RuntimeWarning, match="Left out 1 trials .* 'rt' is missing"):
        assert erp.read_recording(file, y="rt").metadata.rt.tolist() == [0.4, 0.6]
    words = erp.read_recording(file, y="word", conditions=["na", '"So'], **UNTOUCHED)
    assert trials(words) == [(1, '"So'), (2, "na")]
    assert len(erp.read_recording(file, y="rt", conditions=["b"])) == 1
    with pytest.raises(ValueError, match="'block' is not a column.*'rt'"):
        erp.read_recording(file, groups="block", **AB)


def test_runs_sessions_and_tasks(tmp_path):
    write_bids(tmp_path, "aab", session="pre", run=1)
    write_bids(tmp_path, "bb", session="pre", run=2)
    write_bids(tmp_path, "ab", session="post", run=1)
    write_bids(tmp_path, "ab", session="post", task="rest")
    write_bids(tmp_path, "ab", "02", session="pre")
    shutil.copytree(tmp_path / "sub-01", tmp_path / "derivatives" / "sub-03")
    with pytest.raises(ValueError, match=r"several tasks: \['odd', 'rest'\]"):
        find_subjects([tmp_path])
    with pytest.raises(ValueError, match=r"\['sub-01', 'sub-02'\] with subject="):
        erp.read_recording(tmp_path, task="odd", **AB)
    with pytest.raises(
        ValueError, match=r"session=.late.. There are: \['post', 'pre'\]"
    ):
        find_subjects([tmp_path], None, "odd", "late")
    options = {"subject": "1", "task": "odd"} | AB | UNTOUCHED
    epochs = erp.read_recording(tmp_path, session="pre", **options)
    assert trials(epochs) == [(0, "a"), (1, "a"), (2, "b"), (0, "b"), (1, "b")]
    epochs = erp.read_recording(tmp_path, **options)
    assert epochs.metadata.run.tolist() == [1, 1, 2, 2, 2, 3, 3]
    assert np.diff(epochs.events[:, 0]).min() > len(epochs.times)


def test_runs_that_differ(tmp_path):
    files = [tmp_path / f"{run}_raw.fif" for run in "12"]
    make_raw("aa").save(files[0])
    make_raw("bb", ["Fz", "Pz", "Cz", "C3"]).resample(200).save(files[1])
    with pytest.raises(ValueError, match="100 and 200 Hz. Give resample="):
        erp.read_recording(files, **AB)
    with pytest.warns(RuntimeWarning, match="only one condition.*groups=.run"):
        epochs = erp.read_recording(files, resample=50, **AB)
    alone = erp.read_recording(files[1], conditions=["b"], resample=50)
    assert epochs.ch_names == SCALP[:3]
    assert_allclose(epochs["b"].get_data(), alone.get_data(picks=SCALP[:3]))


def test_a_run_without_events(tmp_path):
    files = [tmp_path / f"{run}_raw.fif" for run in "12"]
    make_raw("ab", annotate=False).save(files[0])
    make_raw("ab").save(files[1])
    assert erp.read_recording(files, **AB).metadata.run.tolist() == [2, 2]
    with pytest.raises(ValueError, match="no events.*stim_channel="):
        erp.read_recording(files[0], **AB)


def test_who_is_one_subject(tmp_path):
    names = [
        "sub-1_run-2.edf",
        "sub-1_run-10.edf",
        "sub-2/x.edf",
        "p7_a.edf",
        "p7_b.edf",
    ]
    files = [tmp_path / name for name in names]
    people = ["sub-1", "sub-1", "sub-2", "p7_a.edf", "p7_b.edf"]
    assert [subject.person for subject in find_subjects(files)] == people
    (pooled,) = find_subjects(files[3:], r"p(\d+)_")
    assert (pooled.name, pooled.files) == ("7", tuple(files[3:]))
    with pytest.raises(ValueError, match="finds no subject in .*x.edf"):
        find_subjects(files[2:], r"p(\d+)_")


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
def test_split_files_are_one_recording(tmp_path, naming):
    raw = make_raw("ab" * 40, [f"E{i}" for i in range(24)])
    raw.save(tmp_path / "s_raw.fif", split_size="2MB", split_naming=naming)
    parts = sorted(tmp_path.iterdir())
    (subject,) = find_subjects(parts)
    assert len(parts) > 1 and set(files_of(*subject.files)) == set(parts)
    assert len(erp.read_recording(parts, **AB, **UNTOUCHED)) == 80
    if naming == "neuromag":
        shutil.copy(parts[0], tmp_path / "s_raw-7.fif")
        assert len(find_subjects([tmp_path])) == 2


def test_fieldtrip(tmp_path):
    data = np.random.default_rng(0).normal(size=(3, 5, 50)) * 10
    struct = {"label": cell([*SCALP, "VEOG"]), "fsample": 100.0, "trial": cell(data)}
    struct |= {"time": cell([np.arange(50) / 100 - 0.1] * 3)}
    struct |= {"trialinfo": [[2, 0.5], [1, 0.6], [2, 0.7]]}
    savemat(path := tmp_path / "s.mat", {"cleaned": struct, "other": 1})
    epochs = erp.read_recording(path, conditions=[1, 2])
    assert_allclose(epochs.get_data(), data[:, :4] * 1e-6)
    assert (epochs.tmin, list(epochs.events[:, 2])) == (-0.1, [2, 1, 2])
    assert epochs.metadata.trialinfo2.tolist() == [0.5, 0.6, 0.7]
    savemat(path, {"first": struct, "second": struct})
    with pytest.raises(ValueError, match="reader_options=..data_name"):
        erp.read_recording(path)
    assert len(erp.read_recording(path, reader_options={"data_name": "first"})) == 3


def test_ddtbox_needs_its_rate(tmp_path):
    cells = cell([np.ones((20, 2, 3)), np.ones((20, 2, 4))])[None]
    savemat(path := tmp_path / "s.mat", {"eeg_sorted_cond": cells})
    with pytest.raises(ValueError, match="reader_options=..sfreq"):
        erp.read_recording(path)
    assert (
        len(erp.read_recording(path, reader_options={"sfreq": 100})["condition2"]) == 4
    )


def test_fnirs_becomes_haemoglobin(tmp_path):
    names = [f"S1_D{d} {nm}" for d in (1, 2) for nm in (760, 850)]
    info = mne.create_info(names, 8, "fnirs_cw_amplitude")
    for i, channel in enumerate(info["chs"]):
        detector = np.array([0.03, 0.01 * (i // 2), 0])
        channel["loc"][:10] = [*detector / 2, 0, 0, 0, *detector, (760, 850)[i % 2]]
    light = 1 + 0.01 * np.random.default_rng(0).random((4, 8 * 400))
    raw = mne.io.RawArray(light, info)
    raw.set_annotations(mne.Annotations(20 + 30 * np.arange(12), 0, list("ab" * 6)))
    raw.save(path := tmp_path / "s_raw.fif")
    epochs = erp.read_recording(path, bads=["S1_D2 760"], **AB)
    assert (epochs.ch_names, epochs.tmin, epochs.tmax) == (
        ["S1_D1 hbo", "S1_D1 hbr"],
        -5,
        15,
    )
    study = erp.run_study(
        path, tmp_path / "out", n_permutations=0, max_sections=0, **AB
    )
    assert study.ok


def test_a_missing_reader_is_named(tmp_path, monkeypatch):
    def read_raw_ant(path):
        raise ImportError("For reading ANT files, the module antio is needed")

    monkeypatch.setattr(mne.io, "read_raw_ant", read_raw_ant)
    (path := tmp_path / "s.cnt").write_bytes(b"RIFF" + bytes(999))
    with pytest.raises(ValueError, match="antio"):
        erp.read_recording(path)


def test_names_that_are_not_ascii(tmp_path):
    raw = make_raw("ab" * 5, ["电极1", "Czé", "Pz"])
    raw.export(tmp_path / "s.vhdr", verbose="error")
    quick = {"methods": "lmm", "n_permutations": 0, "max_sections": 0}
    study = erp.run_study(tmp_path, tmp_path / "o", conditions=["ä=a", "ö=b"], **quick)
    result = study.results["s.vhdr"]["lmm"]
    assert (result.classes, result.info["ch_names"][0]) == (["ä", "ö"], "电极1")


def test_a_path_that_is_not_utf8(tmp_path):
    folder = Path(os.fsdecode(bytes(tmp_path) + b"/m\xfcller"))
    try:
        folder.mkdir()
    except OSError:
        pytest.skip("This file system holds only UTF-8.")
    make_raw("ab" * 5).save(path := folder / f"{folder.name}_raw.fif")
    quick = {"methods": "lmm", "n_permutations": 0, "max_sections": 0}
    first = erp.run_study(path, folder / "out", **AB, **quick)
    pd.testing.assert_frame_equal(erp.run_study(config=first.config).table, first.table)


@pytest.mark.filterwarnings("ignore:.*Could not parse meas date")  # older MNE
def test_neuroscan_without_a_sample_size(recordings):
    path = recordings / "formats" / "scan41_short.cnt"
    epochs = erp.read_recording(path, conditions=[7, 109], picks=["1"], **UNTOUCHED)
    raw = mne.io.read_raw_cnt(path, data_format="int16", verbose="error")
    start = epochs.events[0, 0]
    assert_allclose(epochs.get_data()[0], raw.get_data(["1"], start, start + 121))


def test_neuroscan_of_32_bits(recordings, tmp_path):
    original = recordings / "formats" / "scan41_short.cnt"
    content, start = original.read_bytes(), 900 + 75 * 128
    end = int.from_bytes(content[886:890], "little")
    samples = np.frombuffer(content[start:end], "<i2").astype("<i4").tobytes()
    header = content[:886] + (start + len(samples)).to_bytes(4, "little")
    (path := tmp_path / "s.cnt").write_bytes(
        header + content[890:start] + samples + content[end:]
    )
    with mne.use_log_level("error"):
        narrow, wide = (
            open_file(file, {}).inst.get_data() for file in (original, path)
        )
    assert_allclose(wide, narrow)


def test_a_real_bids_study(recordings):
    root, names = recordings / "formats" / "bids_errp", ["correct", "error"]
    for subject, counts in (("01", [128, 86]), ("02", [211, 169])):
        epochs = erp.read_recording(root, subject=subject, conditions=names)
        assert [len(epochs[name]) for name in names] == counts
        assert "PO7" not in epochs.ch_names
