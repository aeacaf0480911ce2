import json
import shutil
import subprocess
import sys
import time

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import labels, make_epochs

import mne_erpdecode as erp
from mne_erpdecode.cli import main

QUICK = ["--methods", "wi", "--n-permutations", "9", "--max-sections", "0"]


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / folder / "sujet é 1-epo.fif" for folder in ("x", "y")]
    for seed, path in enumerate(paths):
        path.parent.mkdir()
        make_epochs(seed=seed, effect=0.4).save(path)
    return paths


def run(*arguments):
    return main(["run", *map(str, arguments)])


@pytest.mark.slow
def test_the_demo_shows_every_method(tmp_path):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (
        "Lopes-dos-Santos",
        "Grandchamp",
        "Spinnato",
        "Tzovara",
        "Bode",
        "Group",
    ):
        assert text in page
    assert 'src="http' not in page
    assert len(pd.read_csv(tmp_path / "scores.csv")) == 36
    assert erp.read_result(tmp_path / "group" / "sliding.h5").mask.any()


def test_a_run_equals_the_library_and_resumes(files, tmp_path, capsys):
    out = tmp_path / "out"
    assert run(*files, "--out", out, *QUICK) == 0
    expected = erp.decode_wi(
        mne.read_epochs(files[1]),
        tmin=0,
        scoring="balanced_accuracy",
        n_permutations=9,
        random_state=0,
    )
    row = pd.read_csv(out / "scores.csv").iloc[1]
    assert (row.recording, row.score, row.p_value) == (
        "y/sujet é 1-epo.fif",
        pytest.approx(expected.score),
        expected.p_value,
    )
    assert (
        f"{expected.score:.3f}, p = {expected.p_value:.3g}" in capsys.readouterr().out
    )
    assert (
        json.loads((out / "settings.json").read_text())["versions"]["mne"]
        == mne.__version__
    )

    def reused(*more):
        assert run(*files, "--out", out, *QUICK, *more) == 0
        return ["reused" in line for line in capsys.readouterr().out.splitlines()[:2]]

    assert reused() == [True, True]
    make_epochs(seed=5).save(files[0], overwrite=True)
    assert reused() == [False, True]
    sorted(out.glob("recordings/*/wi.h5"))[1].write_bytes(b"damaged")
    assert reused() == [True, False]
    assert reused("--option", "wi.n_coefs=5") == [False, False]


@pytest.mark.slow
def test_a_killed_run_resumes(files, tmp_path, capsys):
    arguments = [
        *map(str, files),
        "--out",
        str(tmp_path / "out"),
        "--methods",
        "wi",
        "--max-sections",
        "0",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "mne_erpdecode", "run", *arguments],
        stdout=subprocess.DEVNULL,
    ) as process:
        while (
            not list(tmp_path.glob("out/recordings/*/wi.h5")) and process.poll() is None
        ):
            time.sleep(0.01)
        process.kill()
    assert all(erp.read_result(file).score for file in tmp_path.rglob("*.h5"))
    (tmp_path / "out" / ".partial-left.tmp").touch()
    assert run(*arguments) == 0
    assert "reused" in capsys.readouterr().out
    assert not list(tmp_path.rglob(".partial*"))


def test_one_unreadable_recording(files, tmp_path, capsys):
    files[0].write_bytes(b"junk")
    assert run(*files, "--out", tmp_path / "out", *QUICK, "--n-permutations", 19) == 1
    assert capsys.readouterr().err.count("\n") == 1
    table = pd.read_csv(tmp_path / "out" / "scores.csv")
    assert "could not be read" in table.error[0]
    assert table.score[1] > 0


@pytest.mark.parametrize("source", ["annotations", "stim"])
def test_raw_files(source, tmp_path, capsys):
    epochs = make_epochs()
    data, events = np.hstack(epochs.get_data()), epochs.events + np.array([48, 0, 0])
    data[3, events[5, 0]] = 1e-2
    info = mne.create_info(
        [f"{n.upper()}." for n in epochs.ch_names] + ["STI"],
        128,
        ["eeg"] * 8 + ["stim"],
    )
    raw = mne.io.RawArray(np.vstack([data, 0 * data[0]]), info)
    if source == "stim":
        raw.add_events(events, "STI")
    else:
        raw.set_annotations(mne.annotations_from_events(events, 128))
    raw.save(tmp_path / "a_raw.fif")
    common = [
        shutil.move(tmp_path / "a_raw.fif", tmp_path / "A.FIF"),
        "--out",
        tmp_path / "out",
        *QUICK,
    ]
    for conditions in ([], ["--conditions", "1", "7"]):
        assert run(*common, *conditions) == 2
        assert "'1' (20), '2' (20)" in capsys.readouterr().err
    preparation = "--tmin -0.2 --tmax 0.3 --band-pass none none --reject 100"
    preparation += " --montage standard_1020 --bads Oz"
    assert run(*common, "--conditions", "1", "2", *preparation.split()) == 0
    result = erp.read_result(next(tmp_path.glob("out/recordings/*/wi.h5")))
    assert (len(result.y_true), result.info["ch_names"]) == (39, epochs.ch_names[:7])
    assert result.score > 0.9


@pytest.mark.slow
def test_names_stay_text(tmp_path):
    epochs = make_epochs().rename_channels({"Fz": r"$\nope{$<b>"})
    names = ["=SUM(1)<script>x</script>", r"../$\frac$"]
    epochs.metadata = pd.DataFrame({"kind": np.array(names)[labels(epochs)]})
    epochs.save(path := tmp_path / "=a<img>&..-epo.fif")
    out = tmp_path / "deep" / "out"
    assert (
        run(
            path,
            "--y",
            "kind",
            "--conditions",
            *names,
            "--out",
            out,
            "--methods",
            "wi",
            "lmm",
            "--n-permutations",
            "0",
        )
        == 0
    )
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<script>x" not in page
    assert "=a<img>" not in page
    assert "&lt;script&gt;x" in page
    row = pd.read_csv(out / "scores.csv").iloc[0]
    assert row.recording.startswith("'=")
    assert row.classes.startswith("'=")
    assert all(
        file == path or out in file.parents
        for file in tmp_path.rglob("*")
        if file.is_file()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--option", "wi.colour=1"], "no option 'colour'"),
        (["--option", "wi.n_coefs=many"], "n_coefs"),
        (["--y", "rt"], "not a column"),
        (["--conditions", "a", "z"], "Available: ['a', 'b']"),
        (["--montage", "nope"], "biosemi64"),
        (["--tmin", "100"], "tmin"),
        (["--jobs", "0"], "--jobs"),
    ],
)
def test_mistakes_take_one_line(files, tmp_path, capsys, arguments, message):
    assert run(files[0], "--out", tmp_path / "out", *QUICK, *arguments) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.slow
def test_real_files(recordings, tmp_path):
    for suffix in ("set", "fdt"):
        name = f"eeglab_data_epochs_ica.{suffix}"
        shutil.copy(
            recordings / "eeglab" / name, tmp_path / name.replace(".set", ".SET")
        )
    ersp = ["--methods", "ersp", "--picks", "Cz", "--option", "ersp.n_permutations=200"]
    assert (
        run(
            *tmp_path.glob("*.SET"),
            "--conditions",
            "square/rt",
            *ersp,
            "--out",
            tmp_path / "a",
        )
        == 0
    )
    shutil.copy(next(recordings.rglob("S001R03.edf")), tmp_path / "RUN.EDF")
    assert (
        run(
            tmp_path / "RUN.EDF",
            "--conditions",
            "T1",
            "T2",
            "--montage",
            "standard_1005",
            *ersp,
            "--out",
            tmp_path / "b",
        )
        == 0
    )
    assert (
        run(
            *recordings.glob("errp_s*.fif"),
            "--conditions",
            "correct",
            "error",
            *QUICK,
            "--out",
            tmp_path / "c",
        )
        == 0
    )
    assert pd.read_csv(tmp_path / "c" / "scores.csv").n_trials.min() > 190


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [(["a", "c"], {"a": 30, "c": 10}), (["a", "a/b"], {"a": 10, "a/b": 20})],
)
@pytest.mark.parametrize("kind", ["raw", "epo"])
def test_conditions_are_tags_unless_they_overlap(tmp_path, kind, conditions, expected):
    data = np.random.default_rng(0).normal(size=(2, 8400)) * 1e-5
    inst = mne.io.RawArray(data, mne.create_info(2, 100, "eeg"))
    names = ["a", "a/b", "a/b", "c"] * 10
    inst.set_annotations(mne.Annotations(1 + 2 * np.arange(40), 0, names))
    if kind == "epo":
        inst = mne.Epochs(inst, *mne.events_from_annotations(inst))
    inst.save(path := tmp_path / f"tags_{kind}.fif")
    assert run(path, "--conditions", *conditions, "--out", tmp_path / "o", *QUICK) == 0
    result = erp.read_result(next((tmp_path / "o").rglob("wi.h5")))
    assert dict(zip(result.classes, result.confusion_matrix.sum(axis=1))) == expected
