"""Mistakes that hold for a whole study, and flags that mend a lab's folder."""

import re
import shlex
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from advised import advised
from labfiles import SCALP, make_raw
from logfiles import experiment, log_of, n_joined, read, save
from numpy.testing import assert_allclose
from tiny_studies import files_in, skip_drawing

import mne_erpdecode as erp
from mne_erpdecode.cli import main
from mne_erpdecode.io.preparation import Preparation
from mne_erpdecode.io.recording import prepare

pytestmark = pytest.mark.slow

AB = {"conditions": ["a", "b"]}


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_drawing(monkeypatch)


def saved(name, seed=0, raw=None):
    (file := Path("data", f"{name}_raw.fif")).parent.mkdir(parents=True, exist_ok=True)
    raw = raw or make_raw("ab" * (10 + seed), seed=seed, effect_on=["Cz"])
    raw.save(file, overwrite=True)
    return file.absolute()


def run(flags=""):
    quick = "--methods kronecker --n-permutations 0 --max-sections 0 --out out"
    conditions = "" if re.search("--y|--conditions", flags) else "--conditions a b"
    return main(shlex.split(f"run data {quick} {conditions} {flags}"))


def decodes(flags=""):
    return run(flags) == 0 and (erp.read_study("out").table["score"] > 0.9).all()


def pasted(message):
    """Copy the flag that a message ends with."""
    return re.search(r"--(?!.* --).*(?=\.$)", message.text)[0]


def test_a_shared_mistake_leaves_the_last_study_alone(capsys):
    epochs = erp.read_recording(saved("s1"), **AB)
    Path("data/s1_raw.fif").unlink()
    rt = np.linspace(0.3, 0.9, 20)
    epochs.metadata = pd.DataFrame({"colour": ["red", "blue"] * 10, "rt": rt})
    epochs.save("data/s1-epo.fif")
    assert decodes()
    before = files_in(Path("out"))
    as_meg = " ".join(f"{name}=mag" for name in SCALP)
    for flags, reason in {
        "--y colour --methods erp": "erp compares conditions",
        "--y rt": "kronecker needs classes",
        "--y rt --methods erp lmm": "erp needs classes",
        "--methods across": "across needs two subjects",
        "--conditions a": "at least two conditions",
        "--band-pass 1 50": "cannot be filtered at 50 Hz",
        "--baseline -200 0": "--baseline asks for -200",
        f"--bads {' '.join(SCALP)}": "No channel is left",
        f"--channel-types {as_meg} --reject 100": "limits the EEG",
        f"--channel-types {as_meg} --average-reference": "no electrodes",
    }.items():
        capsys.readouterr()
        assert run(flags) == 2, flags
        assert reason in capsys.readouterr().err
        assert files_in(Path("out")) == before
    assert run("--y colour --methods erp kronecker") == 1
    assert erp.read_study("out").table["score"].max() > 0.9
    assert run("--reject 0.001") == 1  # which only the data can show
    study = erp.read_study("out")
    assert "no report" in repr(study) and "no report" in study._repr_html_()


def test_following_the_plans_advice(capsys):
    saved("s1")
    with advised("needs at least two conditions, but there is only", capsys):
        run("--conditions a")
    with advised("Hz cannot be filtered at", capsys):
        run("--band-pass 1 70")
    with advised("Choose a part of them, in seconds", capsys):
        run("--baseline -200 0")
    assert decodes("--conditions a b --band-pass 1 49 --baseline -0.2 0")
    with advised("No channel is left to analyse", capsys):
        run(f"--bads {' '.join(SCALP)}")
    assert decodes("--bads Oz")
    raw = make_raw("ab" * 10, effect_on=["Cz"])
    raw.set_channel_types(dict.fromkeys(SCALP, "misc"), on_unit_change="ignore")
    saved("s1", raw=raw)
    with advised("No channel is left to analyse", capsys):
        run()
    assert decodes("--picks Cz") and decodes("--channel-types Cz=eeg")


@pytest.mark.parametrize("names", ["T{t}/s0{s}", "s0{s}_{w}", "{w}/P{s}"])
def test_sessions_whose_people_were_not_recognised(names, capsys):
    for k in range(4):
        saved(names.format(s=k // 2 + 1, t=k % 2 + 1, w="xy"[k % 2]), k)
    with advised("but each file was taken for another person", capsys) as message:
        assert run("--within session") == 2
    assert decodes(
        "--within session " + re.search(r"--subject \S+[^.,\s]", message.text)[0]
    )
    table = erp.read_study("out").table
    assert table.groupby("subject")["n_trials"].sum().tolist() == [42, 50]
    assert table["session"].nunique() == 2


def test_a_sheet_that_numbers_the_subjects(capsys):
    for k in range(4):
        saved(f"exp7_s0{k + 1}", k)
    Path("sheet.csv").write_text("subject,group\n4,x\n2,y\n3,y\n1,x\n")
    flags = "--between group --participants sheet.csv"
    with advised("Add them, or name the subjects with", capsys) as message:
        assert run(flags) == 2
    assert decodes(f"{flags} {pasted(message)}")
    table = erp.read_study("out").table
    assert dict(zip(table["n_trials"], table["group"])) == dict(
        zip([20, 22, 24, 26], "xyyx")
    )


@pytest.mark.parametrize(("rate", "window"), [(128, ""), (256, "--tmin -0.2")])
def test_one_subject_at_another_rate(rate, window, capsys):
    saved("s1", 1)
    saved("s2", raw=make_raw("ab" * 10, effect_on=["Cz"]).resample(rate))
    flags = f"--methods across erp {window}"
    with advised("Give all one sampling rate with", capsys) as message:
        run(flags)
    flags += f" {pasted(message)}"
    if window:  # -0.2 s is no sample at 256 Hz
        for methods in "across", "erp":
            with advised("at a time that is a sample of every", capsys) as message:
                run(f"{flags} --methods {methods}")
        flags += " --tmin -0.5"
        assert "--tmin -0.5" in message.text
    assert run(flags) == 0
    study = erp.read_study("out")
    assert study.group["across"].score > 0.9 and "erp" in study.group
    for results in study.results.values():  # the effect is still where it was planted
        beta = next(iter(results["erp"]["condition"].betas.values()))
        cz = abs(beta.get_data("Cz")[0])
        assert_allclose(beta.times[cz > cz.max() / 2][[0, -1]], [0.1, 0.29], atol=0.021)


def test_resampling_moves_no_time_and_ignores_a_subject_who_fails():
    def decisions():
        run("--resample 50 --tmin -0.2 --tmax 0.8")
        result = erp.read_result(next(Path("out").glob("recordings/s1*/kronecker.h5")))
        return result.estimator.times_, result.decision

    saved("s1", 1)
    saved("s2", 2)
    alone = decisions()
    saved("s3", raw=make_raw("ay" * 10).resample(512))
    for now, before in zip(decisions(), alone):
        assert_allclose(now, before)
    saved("s3", raw=make_raw("ab" * 10).resample(512))
    times = decisions()[0]
    assert_allclose(times, alone[0][: len(times)])


def test_one_subject_with_shorter_epochs(capsys):
    Path("data").mkdir()
    for seed, tmax in enumerate([0.5, 0.8]):
        raw = make_raw("ab" * 10, seed=seed, effect_on=["Cz"])
        mne.Epochs(raw, tmax=tmax).save(f"data/s{seed}-epo.fif")
    with advised("Choose times that all have with", capsys):
        run("--methods across")
    assert decodes("--methods across --tmin -0.2 --tmax 0.5")


def test_biosemi_sockets_beside_an_unused_bank():
    used, spare = ([f"{bank}{i}" for i in range(1, 33)] for bank in "AB")
    file = saved("s1", raw=make_raw("abab", used + spare))
    epochs = erp.read_recording(file, **AB, montage="biosemi32", bads=spare)
    file = saved("s2", raw=make_raw("abab", ["Fp1", "Oz", "Cz"]))
    cap = erp.read_recording(file, **AB, montage="biosemi32")
    assert_allclose(
        [epochs.info["chs"][i]["loc"][:3] for i in (0, 15, 31)],
        [channel["loc"][:3] for channel in cap.info["chs"]],
    )


def test_biosemi_sockets():
    def positions(names, montage):
        file = saved("s1", raw=make_raw("abab", names))
        epochs = erp.read_recording(file, **AB, montage=montage)
        return {ch["ch_name"]: ch["loc"][:3] for ch in epochs.info["chs"]}

    sockets = [f"{bank}{i}" for bank in "AB" for i in range(1, 33)]
    cap = positions(["Fp1", "Oz", "Cz", "O2"], "biosemi64")
    placed = positions(sockets[::-1], "biosemi64")
    assert_allclose([placed[k] for k in ("A1", "A29", "B16", "B32")], [*cap.values()])
    placed = positions(sockets[:32], "biosemi32")
    assert_allclose([placed[k] for k in ("A1", "A16", "A32")], [*cap.values()][:3])
    for names in sockets, sockets[:8]:
        with advised("one that has these names, or a table"):
            positions(names, "biosemi32")
    assert np.isfinite([*positions(sockets[:8], "biosemi128").values()]).all()
    table = pd.DataFrame(cap.values(), sockets[:4], list("xyz"))
    table.to_csv("cap.csv", index_label="name")
    assert_allclose([*positions(sockets[:4], "cap.csv").values()], table, atol=1e-6)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (
            ["Comment/11"] * 5 + ["Comment/12"] * 4 + ["Comment/go"],
            "Comment/11 Comment/12",
        ),
        (["Comment/11", "Comment/12", "Response/R1"] * 3, "Comment/11 Comment/12"),
        (["Comment/late"] * 5 + ["a", "b"] * 3, "a b"),
        (
            ["synchronous", "nonemotional", "SyncStatus/On"] * 3,
            "nonemotional synchronous",
        ),
        (["Comment/start", "Comment/end"], None),
    ],
)
def test_inspect_tells_trials_from_remarks(names, expected, capsys):
    saved("s1", raw=make_raw(names))
    assert main(["inspect", "data"]) == 0
    last = capsys.readouterr().out.strip().splitlines()[-1]
    assert (f"--conditions {expected} --out" if expected else "No events were") in last


@pytest.mark.parametrize(
    ("band", "text"),
    [
        (None, "high-pass filtered at 0.5 Hz"),  # 40 Hz is too near the limit of 50
        ([1, None], "high-pass filtered at 1 Hz"),
        ([None, 30], "low-pass filtered at 30 Hz"),
        ([0, 30], "low-pass filtered at 30 Hz"),
        ([1, 30], "filtered from 1 to 30 Hz"),
    ],
)
def test_the_text_names_the_filter_that_ran(band, text):
    recording = prepare([saved("s1")], Preparation(**AB, band_pass=band))
    assert recording.text.startswith(f"Data were {text} (zero-phase")


def test_wildcards_skip_deleted_files_unless_their_folder_is_typed():
    trials = experiment()
    file = save(Path("lab/eeg/s1_raw.fif"), trials)
    save(Path("lab/#recycle/s2_raw.fif"), trials[:30])
    save(Path("lab/logs/s1.csv"), log_of(trials))
    save(Path("lab/#recycle/s1.csv"), log_of(trials).assign(rt=trials["rt"] + 1))
    for logs, extra in ("lab/*/*.csv", 0), ("lab/*", 0), ("*/#recycle/*.csv", 1):
        epochs = read("lab/*/*.fif", logs)
        assert n_joined(epochs) == len(epochs) == 60
        assert_allclose(epochs.metadata["rt"], trials["rt"] + extra)
    with pytest.raises(ValueError, match="Both logs/s1.csv and #recycle/s1.csv match"):
        read(file, ["lab/logs", "lab/#recycle"])
