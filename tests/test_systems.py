"""What differs on Windows and macOS, simulated."""

import ntpath
import os
import shlex
import sys
import unicodedata
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd
import pytest
from helpers import make_epochs
from hypothesis import given, settings
from hypothesis import strategies as st
from labfiles import UNTOUCHED, make_raw, trials
from tiny_studies import tiny_epochs

import mne_erpdecode as erp
from mne_erpdecode import cli
from mne_erpdecode.core import advice, file_names, paths, quoting
from mne_erpdecode.io.inventory import Choice, survey
from mne_erpdecode.io.logs.patterns import files_named
from mne_erpdecode.pipeline.settings import Settings
from mne_erpdecode.results.storage import FORMAT_VERSION

QUICK = {"methods": ["kronecker"], "n_permutations": 0, "max_sections": 0}
WORDS = st.lists(st.text("ab \\\"'&|<>^;,=ü(*", max_size=6), min_size=1, max_size=4)


def decomposed(text):
    return unicodedata.normalize("NFD", text)


def split_as_windows_does(line):
    """Follow Microsoft's rules for a C program's arguments, after cmd.exe's own."""
    words, word, is_quoted, i = [], None, False, 0
    while i < len(line):
        n_slashes = len(line[i:]) - len(line[i:].lstrip("\\"))
        if n_slashes and line[i + n_slashes :].startswith('"'):
            word = (word or "") + "\\" * (n_slashes // 2) + '"' * (n_slashes % 2)
            i += n_slashes + n_slashes % 2
        elif is_quoted and line[i : i + 2] == '""':
            word, i = word + '"', i + 2
        elif line[i] == '"':
            word, is_quoted, i = word or "", not is_quoted, i + 1
        elif line[i] == " " and not is_quoted:
            words, word, i = [*words, word], None, i + 1
        else:
            assert line[:i].count('"') % 2 or line[i] not in "&|<>^(;,"
            word, i = (word or "") + line[i], i + 1
    return [*words, word]


@settings(max_examples=200)
@given(WORDS)
def test_a_command_gives_its_words_back_in_either_shell(words):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "platform", "linux")
        unix = quoting.shell_command(words)
        patch.setattr(sys, "platform", "win32")
        windows = quoting.shell_command(words)
    assert shlex.split(unix) == words
    assert split_as_windows_does(windows) == words


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("task", "a b"),
        ("bads", ["Oz", "EEG 1"]),
        ("band_pass", [0.1, None]),
        ("average_reference", True),
        ("channel_types", {"EXG1": "eog", "EXG2": "eeg"}),
        ("reader_options", {"sfreq": 500, "stream": "my amp"}),
        ("options", {"sliding.cv": 3, "sliding.estimator": "svm"}),
        ("contrasts", {"match": ["a", "b"]}),
        ("random_state", 3),
        ("n_jobs", 2),
    ],
)
def test_a_setting_means_the_same_as_a_flag_and_as_an_argument(name, value):
    arguments = eval(f"dict({advice.setting(name, value)})")
    assert arguments == {name: value}
    with advice.on_command_line():
        words = shlex.split(advice.setting(name, value))
    flags = vars(cli._parser().parse_args(["run", "in", "--out", "out", *words]))
    del flags["command"], flags["config"]
    expected = Settings.checked(inputs="in", out="out", **arguments)
    assert Settings.checked(**flags) == expected


@settings(max_examples=100)
@given(
    st.lists(st.sampled_from(["con", "CON", "Aux", "ü", "u\u0308", "a.2"]) | st.text())
)
def test_folders_are_legal_and_distinct_on_windows_and_macos(texts):
    names = file_names.distinct(file_names.folder_name(t) or "none" for t in texts)
    assert len({decomposed(name.upper()).casefold() for name in names}) == len(texts)
    is_reserved = getattr(ntpath, "isreserved", None) or (
        lambda name: PureWindowsPath(name).is_reserved()
    )
    for name in names:
        assert not is_reserved(name)
        assert not set(name) & set('<>:"/\\|?* ')
        assert len(name.encode()) <= 255


def test_wildcards_are_expanded_below_a_folder_that_looks_like_one(tmp_path):
    folder = tmp_path / "data [2020]"
    folder.mkdir()
    files = [folder / name for name in ("s2.fif", "s10.fif", decomposed("sü.fif"))]
    for file in files:
        file.touch()
    assert paths.expand(folder / "s*.fif") == files
    assert paths.expand(folder / "sü.fif") == paths.expand(folder / "*ü*") == files[2:]
    assert paths.expand(folder / "*.bdf") == [folder / "*.bdf"]


def test_a_study_on_two_drives_with_names_from_a_mac(tmp_path, monkeypatch):
    for seed, name in enumerate(["D/Müller", "D/Adams", "E/con", "E/Clark"]):
        file = tmp_path / decomposed(f"{name}-epo.fif")
        file.parent.mkdir(exist_ok=True)
        make_epochs(seed=seed).save(file)
    (tmp_path / "D" / "participants.tsv").write_text(
        "participant_id\tgroup\nMüller\ta\nAdams\ta\ncon\tb\nClark\tb\n", "utf-8"
    )

    def commonpath(folders, of_one_drive=os.path.commonpath):
        if len({Path(f).relative_to(tmp_path).parts[0] for f in folders}) > 1:
            raise ValueError("Paths don't have the same drive")
        return of_one_drive(folders)

    monkeypatch.setattr(os.path, "commonpath", commonpath)
    inputs, out = [tmp_path / "D", tmp_path / "E" / "*.fif"], tmp_path / "out"
    study = erp.run_study(inputs, out, subject=r"(\w+)-epo", between="group", **QUICK)
    groups = dict(zip(study.table["subject"], study.table["group"]))
    assert groups == {"Müller": "a", "Adams": "a", "con": "b", "Clark": "b"}
    assert not (out / "recordings" / "con").exists()


@pytest.mark.parametrize("refused", [["symlink"], ["symlink", "link"]])
def test_an_upper_case_extension_needs_no_links(tmp_path, monkeypatch, refused):
    def refuse(*args, **kwargs):
        raise OSError(22, "A required privilege is not held by the client")

    make_raw("abab").export(tmp_path / "s1.set")
    for name in refused:
        monkeypatch.setattr(os, name, refuse)
    file = (tmp_path / "s1.set").rename(tmp_path / "s1.SET")
    epochs = erp.read_recording(file, conditions=["a", "b"], **UNTOUCHED)
    assert trials(epochs) == list(enumerate("abab"))


def test_every_result_prints_in_the_encoding_of_windows():
    files = list(Path(__file__).parent.glob(f"data/format{FORMAT_VERSION}/*.h5"))
    results = list(map(erp.read_result, files))
    assert any("−" in result._repr_html_() for result in results)
    for result in results:
        text = f"{result}{result.methods_text()}"
        assert text.encode("cp1252", "replace").decode("cp1252") == text


def test_a_name_is_not_escaped_for_figures_in_a_studys_answer(tmp_path):
    for seed in range(2):
        epochs = make_epochs(seed=seed)
        gain = np.random.default_rng(seed).normal(size=len(epochs))
        epochs.metadata = pd.DataFrame({"gain $": gain})
        epochs.save(tmp_path / f"sub-{seed}_epo.fif")
    options = QUICK | {"methods": None, "formula": "`gain $`"}
    study = erp.run_study(tmp_path, tmp_path / "out", **options)
    (answer,) = study.answers.values()
    assert "gain $" in answer
    assert "\\" not in answer


def test_users_signs_are_printed_as_typed(tmp_path, capsys):
    folder = tmp_path / "Πείραμα  − 2"
    folder.mkdir()
    names = ["CS−", "αριστερά"]
    make_raw(names * 6).export(folder / "s1.edf")
    epochs = erp.read_recording(folder, conditions=names)
    capsys.readouterr()
    assert cli.main(["inspect", str(folder)]) == 0
    words = shlex.split(capsys.readouterr().out.strip().splitlines()[-1])
    assert {str(folder), *names} <= set(words)
    assert "CS− 6, αριστερά 6" in repr(erp.decode(epochs, estimator="lda"))
    assert cli.main(["inspect", str(folder / "none")]) != 0
    assert str(folder) in capsys.readouterr().err


def test_deleted_logs_are_no_logs(tmp_path):
    for name in "P01.csv", "~$P01.csv", "#recycle/P01.csv", ".Trash-1000/files/P02.csv":
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    logs = files_named([str(tmp_path)], tmp_path / "P01.bdf")
    assert list(logs) == [tmp_path / "P01.csv"]


def test_deleted_and_unreadable_folders_stop_nobody(tmp_path, monkeypatch):
    for name in "P01", "P02", "P03", "$RECYCLE.BIN/S-1", "#recycle/P04", "@eaDir":
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "eeg.bdf").touch()

    def iterdir(folder, listed=Path.iterdir):
        if folder.name == "P03":
            raise PermissionError(13, "Permission denied")
        return listed(folder)

    monkeypatch.setattr(Path, "iterdir", iterdir)
    inventory = survey([tmp_path], Choice())
    assert [s.files[0].parent.name for s in inventory.subjects] == ["P01", "P02"]
    assert inventory.reasons(lost=True) == {"you have no right to read it": ["P03"]}


@pytest.mark.parametrize("respell", [decomposed, str.upper])
@pytest.mark.filterwarnings("ignore:Encountered data in")
def test_a_header_finds_its_files_in_another_spelling(tmp_path, respell):
    make_raw("1212").export(tmp_path / "Müller.vhdr")
    for file in tmp_path / "Müller.eeg", tmp_path / "Müller.vmrk":
        file.rename(tmp_path / respell(file.name))
    epochs = erp.read_recording(tmp_path, conditions=["1", "2"], **UNTOUCHED)
    assert trials(epochs) == list(enumerate("1212"))


@pytest.mark.slow
def test_a_study_resumes_on_a_mac_and_where_chmod_is_refused(tmp_path, monkeypatch):
    def refuse(*args, **kwargs):
        raise PermissionError(1, "Operation not permitted")

    tiny_epochs(0).save(file := tmp_path / "Müller_epo.fif")
    erp.run_study(file, tmp_path / "out", **QUICK)
    (folder,) = tmp_path.glob("out/recordings/*")
    folder = folder.rename(folder.with_name(decomposed(folder.name)))
    assert erp.read_study(tmp_path / "out").results[file.name]["kronecker"].score == 1
    written = (folder / "kronecker.h5").stat().st_mtime_ns
    monkeypatch.setattr(os, "chmod", refuse)
    assert erp.run_study(file, tmp_path / "out", **QUICK).ok
    assert (folder / "kronecker.h5").stat().st_mtime_ns == written


def test_accented_labels_and_the_folders_above_a_study(tmp_path):
    top = tmp_path / "s1234567" / "study"
    names = ["s01/sub-Jürgen_Töne", "s02/sub-Jüttner_Töne", "s02/sub-Jüttner_Wörter"]
    for name in names:
        (file := top / decomposed(f"{name}.bdf")).parent.mkdir(
            parents=True, exist_ok=True
        )
        file.touch()
    (top / "Thumbs.db").touch()

    def people(**choice):
        inventory = survey([top / "*"], Choice(task="töne", **choice))
        return [subject.person for subject in inventory.subjects]

    assert people() == ["sub-Jürgen", "sub-Jüttner"]
    assert people(subject="s[0-9]+") == ["s01", "s02"]


@pytest.mark.parametrize("stored", [decomposed, str])
@pytest.mark.parametrize("typed", [decomposed, str])
def test_a_column_is_found_in_either_spelling(tmp_path, stored, typed):
    epochs, sides = tiny_epochs(0), ["près", "loin", "loin"] * 4
    epochs.metadata = pd.DataFrame({stored("côté"): list(map(stored, sides))})
    epochs.save(file := tmp_path / "s1_epo.fif")
    assert len(erp.read_recording(file, y=typed("côté"))) == 12
    queries = {"near": typed("côté == 'près'"), "far": typed("côté != 'près'")}
    assert len(erp.read_recording(file, conditions=queries)["near"]) == 4


@pytest.mark.slow
def test_a_moved_project_is_reused_and_predicts(tmp_path, monkeypatch, capsys):
    (project := tmp_path / "project").mkdir()
    monkeypatch.chdir(project)
    (epochs := tiny_epochs(0)).save("s1_epo.fif")
    log = pd.DataFrame({"trigger": epochs.events[:, 2], "rt": 0.5})
    log.to_csv("s1.csv", index=False)
    cap = {
        "name": epochs.ch_names,
        "x": 0,
        "y": [0.06, 0, -0.06],
        "z": [0.06, 0.09, 0.06],
    }
    pd.DataFrame(cap).to_csv("cap.tsv", sep="\t", index=False)
    options = QUICK | {"metadata": "s1.csv", "montage": "cap.tsv", "verbose": True}
    erp.run_study("s1_epo.fif", "out", **options)
    monkeypatch.chdir(project.rename(tmp_path / "moved"))
    erp.run_study("s1_epo.fif", "out", **options)
    assert capsys.readouterr().out.count("(reused)") == 1
    (model,) = Path("out").glob("recordings/*/kronecker.h5")
    assert cli.main(["predict", str(model), "s1_epo.fif", "--out", "new.csv"]) == 0
    table = pd.read_csv("new.csv")
    assert list(table["predicted"]) == list(table["condition"])
