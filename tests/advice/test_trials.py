"""The advice on choosing trials, joining their logs, and predicting new ones."""

import shutil
from unittest.mock import Mock

import mne
import numpy as np
import pandas as pd
import pytest
from advised import advised, not_advice
from labfiles import UNTOUCHED, make_raw, onsets, trials
from logfiles import experiment, log_of, n_joined, read, save
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode.cli import main
from mne_erpdecode.io.preparation import Preparation
from mne_erpdecode.io.recording import prepare

pytestmark = pytest.mark.slow

not_advice("name '(.+)' is not defined", "It is a pattern for an error of pandas.")

LABELS = "abbaab"
AB = {"conditions": ["a", "b"]}
QUICK = {"methods": "kronecker", "n_permutations": 0, "max_sections": 0}
TRIALS = experiment()
LOG = log_of(TRIALS)


def saved(path, raw):
    path.parent.mkdir(exist_ok=True)
    raw.save(path)
    return path


def found(file, **options):
    return trials(erp.read_recording(file, **UNTOUCHED | options))


@pytest.fixture
def plain(tmp_path):
    return saved(tmp_path / "s_raw.fif", make_raw(LABELS))


# Trials


def test_choosing_conditions(plain):
    with advised("Choose conditions with ") as message:
        found(plain)
    assert "'a' (3), 'b' (3)" in message.text
    assert found(plain, **AB) == list(enumerate(LABELS))


def test_conditions_that_overlap(plain):
    with advised("such as {}. Make them exclusive."):
        found(plain, conditions={"a": ["a"], "b": ["a", "b"]})
    assert found(plain, conditions={"a": ["a"], "b": ["b"]}) == list(enumerate(LABELS))


def test_triggers_in_a_channel_of_another_type(tmp_path):
    raw = make_raw(LABELS, ["Fz", "Cz", "Pz", "Box"], annotate=False)
    codes = np.zeros(raw.n_times)
    codes[onsets(6)] = [1, 2, 2, 1, 1, 2]
    raw[3, :] = codes
    raw.set_channel_types({"Box": "misc"}, on_unit_change="ignore")
    file = saved(tmp_path / "s_raw.fif", raw)
    with advised("If a channel holds the triggers, name it"):
        found(file, conditions=[1, 2])
    assert found(file, conditions=[1, 2], stim_channel="Box") == list(
        enumerate("122112")
    )


def test_a_misspelt_condition(tmp_path):
    file = saved(tmp_path / "s_raw.fif", make_raw("abbAab"))
    with advised("misspelt condition, pool it in"):
        found(file, **AB)
    assert found(file, conditions=["a=a,A", "b"]) == list(enumerate(LABELS))


def test_a_limit_or_a_window_that_leaves_no_trials(tmp_path, plain):
    with advised("have no trials left. Check"):
        found(plain, **AB, reject=100e-6)
    assert found(plain, **AB, reject=100) == list(enumerate(LABELS))
    with advised("No epoch fits inside the recording."):
        found(plain, **AB, tmin=20, tmax=21)
    assert found(plain, **AB, tmin=0, tmax=1) == list(enumerate(LABELS))
    late = saved(tmp_path / "late_raw.fif", make_raw("aaab"))
    with advised("have no trials left. Check"):
        found(late, **AB, tmax=3)
    assert found(late, **AB, tmax=1) == list(enumerate("aaab"))


def test_one_condition_in_each_file(tmp_path):
    """The runs differ, and the conditions do not."""
    files, rng = [], np.random.default_rng(0)
    for i, label in enumerate("abababab"):
        raw = make_raw(label * 8, seed=i)
        raw[:] = raw.get_data() + 1e-4 * rng.standard_normal((4, 1))
        files.append(saved(tmp_path / f"s_run-{i}_raw.fif", raw))
    with advised("any difference between runs decodes: give"):
        erp.read_recording(files, **AB, **UNTOUCHED)
    epochs = erp.read_recording(files, **AB, **UNTOUCHED, groups="run")
    options = {"groups": "run", "n_permutations": 39, "random_state": 0}
    assert erp.decode(epochs, estimator=erp.KroneckerLDA(), **options).p_value > 0.05


def test_conditions_beside_contrasts(tmp_path):
    file = saved(tmp_path / "s_raw.fif", make_raw("ab" * 15, effect_on=["Cz"]))
    contrasts = {"contrasts": {"x": ["a", "b"]}}
    with advised("at once. Give only one of them"):
        erp.run_study(file, tmp_path / "out", **AB, **contrasts)
    for i, one in enumerate([AB, contrasts]):
        study = erp.run_study(file, tmp_path / f"{i}", **one, **QUICK, verbose="error")
        assert study.table["score"].min() > 0.9


# Logs


@pytest.fixture
def file(tmp_path):
    return save(tmp_path / "s01_raw.fif", TRIALS)


def with_cues():
    """Give events in which a cue, 7 or 8, precedes each trial; and their log."""
    cues = TRIALS.assign(code=6 + experiment(seed=1)["code"], time=TRIALS["time"] - 0.5)
    return pd.concat([cues, TRIALS]), LOG.assign(cue_code=cues["code"])


def test_two_columns_of_codes(tmp_path):
    events, log = with_cues()
    file, by_rt = (
        save(tmp_path / "s01_raw.fif", events),
        {"conditions": None, "y": "rt"},
    )
    with advised("Name the one with the trials' "):
        read(file, log, **by_rt)
    epochs = read(file, log, **by_rt, metadata_column="code")
    assert n_joined(epochs) == 60 and set(epochs.event_id) == {"1", "2"}
    assert n_joined(read(file, log)) == 60


def test_rows_that_match_other_events_than_the_trials(tmp_path):
    events, log = with_cues()
    file = save(tmp_path / "s01_raw.fif", events)
    with advised("are not the trials. Choose among those"):
        read(file, log, metadata_column="cue_code")
    assert n_joined(read(file, log, metadata_column="code")) == 60
    assert (
        n_joined(read(file, log, metadata_column="cue_code", conditions=[7, 8])) == 60
    )


def test_no_column_of_codes(tmp_path, file):
    log = LOG.assign(kind=np.where(LOG["code"] == 1, "standard", "target"))
    with advised("or give the conditions the names that"):
        read(file, log.drop(columns="code"))
    named = ["standard=1", "target=2"]
    assert n_joined(read(file, log.drop(columns="code"), conditions=named)) == 60
    alike = save(tmp_path / "s02_raw.fif", TRIALS.assign(code=99))
    log = LOG.drop(columns="code").assign(sent=99)
    with advised("Name the column of codes "):
        read(alike, log, conditions=[99])
    with pytest.warns(RuntimeWarning, match="row by row"):  # as all codes are alike
        epochs = read(alike, log, conditions=[99], metadata_column="sent")
    assert n_joined(epochs) == 60


def test_a_match_that_is_not_certain(tmp_path):
    kept = np.random.default_rng(1).random(60) > 0.25
    file = save(tmp_path / "s01_raw.fif", TRIALS[kept])
    with advised("If so, add a column of the trials' onset times"):
        read(file, LOG)
    assert n_joined(read(file, LOG.assign(onset=TRIALS["time"] + 100))) == kept.sum()
    assert n_joined(read(file, LOG[kept])) == kept.sum()


def test_two_logs_that_match(tmp_path, file):
    save(tmp_path / "logs" / "s01_first.csv", LOG.assign(trial=-1))
    save(tmp_path / "logs" / "s01_second.csv", LOG)
    with advised("out the wrong log, or move that log away."):
        read(file, tmp_path / "logs")
    assert n_joined(read(file, tmp_path / "logs" / "*second.csv")) == 60
    shutil.move(tmp_path / "logs" / "s01_first.csv", tmp_path)
    assert n_joined(read(file, tmp_path / "logs")) == 60


def test_one_log_that_matches_two_runs(tmp_path):
    runs = TRIALS, TRIALS.assign(trial=TRIALS["trial"] + 60)
    files = [save(tmp_path / f"s01_run-{i}_raw.fif", run) for i, run in enumerate(runs)]
    log = save(tmp_path / "logs" / "s01.csv", LOG)
    with advised("Give each recording its own log"):
        read(files, log.parent)
    log.rename(log.with_name("s01_run-0.csv"))
    save(log.with_name("s01_run-1.csv"), log_of(runs[1]))
    assert n_joined(read(files, log.parent)) == 120


def test_the_log_of_another_with_the_same_codes(tmp_path, file):
    own = TRIALS.rename(columns={"time": "Stim.OnsetTime"})
    other = own.assign(**{"Stim.OnsetTime": experiment(seed=5, jitter=1)["time"]})
    with advised("it is not the log of another person or session."):
        read(file, other)
    with advised("Check that it is this person's log."):
        read(file, save(tmp_path / "s02.csv", LOG))
    assert n_joined(read(file, save(tmp_path / "s01.csv", own))) == 60


def test_a_log_that_names_nobody(tmp_path, file):
    def in_a_study(log):
        settings = Preparation.checked(metadata=log, conditions=[1, 2], **UNTOUCHED)
        return prepare([file], settings).epochs

    save(tmp_path / "s02_raw.fif", TRIALS)
    with advised("Put the subject in its name, or in a column"):
        in_a_study(save(tmp_path / "log.csv", LOG))
    assert n_joined(in_a_study(save(tmp_path / "log_s01.csv", LOG))) == 60
    assert n_joined(in_a_study(save(tmp_path / "log.csv", LOG.assign(subject=1)))) == 60


def test_one_log_that_matches_two_people(tmp_path):
    for k in 1, 2:
        save(tmp_path / "eeg" / f"s0{k}_raw.fif", TRIALS)
    log = save(tmp_path / "logs" / "log.csv", LOG)
    options = {"metadata": log.parent, "conditions": [1, 2], "verbose": "error"} | QUICK
    options |= {"components": {"P3": {"tmin": 0.1, "tmax": 0.2}}} | UNTOUCHED
    with advised("Give each of them a log that is"):
        erp.run_study(tmp_path / "eeg", tmp_path / "out", **options)
    for k in 1, 2:
        save(log.with_name(f"s0{k}_raw.csv"), LOG.assign(whose=k))
    erp.run_study(tmp_path / "eeg", tmp_path / "out", **options)
    table = pd.read_csv(tmp_path / "out" / "components.csv")
    assert table["whose"].tolist() == [1] * 60 + [2] * 60


def test_a_number_that_two_groups_have(tmp_path):
    for group in "control", "patient":
        file = save(tmp_path / "eeg" / group / "s01_raw.fif", TRIALS)
    log = save(tmp_path / "logs" / "s01.csv", LOG)
    with advised("any group that its folder names"):
        read(file, log.parent)
    log.rename(log.with_name("patient_s01.csv"))
    assert n_joined(read(file, log.parent)) == 60


def test_logs_that_are_not_found(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for k in 1, 2:
        save(tmp_path / "eeg" / f"s0{k}_raw.fif", TRIALS)
    log = save(tmp_path / "logs" / "s01.csv", LOG)
    misnamed = save(tmp_path / "logs" / "s20.csv", LOG)
    with advised("a file, a folder, or a pattern such as"):
        read("eeg/s01_raw.fif", "log")
    for logs in log, "logs", "logs/*.csv":
        assert n_joined(read("eeg/s01_raw.fif", logs)) == 60
    with advised("Name its log as the recording is named"):
        read("eeg/s02_raw.fif", "logs")
    options = {"metadata": "logs", "conditions": [1, 2], "verbose": "error"} | QUICK
    assert (
        erp.run_study("eeg/s01_raw.fif", "out", **options).table["error"].isna().all()
    )
    misnamed.rename("logs/s02.csv")
    assert n_joined(read("eeg/s02_raw.fif", "logs")) == 60


# Predictions

NEW = "abba" * 5


def train(folder, *flags):
    file = saved(folder / "s_raw.fif", make_raw("ab" * 20, effect_on=["Cz"]))
    words = "--conditions a b --methods kronecker --n-permutations 0 --max-sections 0"
    assert (
        main(["run", str(file), "--out", str(folder / "out"), *words.split(), *flags])
        == 0
    )
    return min(folder.glob("out/recordings/*/kronecker.h5"))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return train(tmp_path_factory.mktemp("model"))


def new_raw():
    return make_raw(NEW, seed=1, effect_on=["Cz"])


def predict(model, file, *flags, out="new.csv"):
    return main(
        ["predict", str(model), str(file), "--out", str(file.with_name(out)), *flags]
    )


def assert_predicts(model, file, capsys, *flags, out="new.csv"):
    capsys.readouterr()
    assert predict(model, file, *flags, out=out) == 0
    assert "warning" not in capsys.readouterr().err
    table = pd.read_csv(file.with_name(out))
    assert "".join(table["predicted"]) == NEW
    assert_allclose(table["onset"], onsets(20) / 100)


def test_predicting_from_another_band(tmp_path, capsys):
    epochs = mne.Epochs(make_raw("ab" * 20, effect_on=["Cz"]), tmin=-0.5, tmax=1)
    trained = saved(
        tmp_path / "s-epo.fif", epochs.load_data().filter(None, 20, method="iir")
    )
    erp.run_study(trained, tmp_path / "out", **AB, **QUICK, verbose="error")
    model = min(tmp_path.glob("out/recordings/*/kronecker.h5"))
    file = saved(tmp_path / "new_raw.fif", new_raw())
    with advised(" Hz, and these hold ", capsys):
        predict(model, file)
    assert_predicts(model, file, capsys, "--band-pass", "none", "20")


def test_predicting_from_another_reference(model, tmp_path, capsys):
    averaged = saved(tmp_path / "avg_raw.fif", new_raw().set_eeg_reference("average"))
    with advised("Give the recording in its first reference", capsys):
        predict(model, averaged)
    assert_predicts(model, saved(tmp_path / "new_raw.fif", new_raw()), capsys)
    assert_predicts(train(tmp_path, "--average-reference"), averaged, capsys)


def test_predicting_with_the_wrong_files(model, tmp_path, capsys):
    file = saved(tmp_path / "new_raw.fif", new_raw())
    other = tmp_path / "other.h5"
    erp.regress(erp.read_recording(file, **AB), "condition", n_permutations=0).save(
        other
    )
    with advised("Take one of these from a study's folder", capsys) as message:
        predict(other, file)
    assert "recordings/NAME/kronecker.h5" in message.text
    (tmp_path / "new.csv").write_text("mine")
    with advised("holds something else. Choose another file", capsys):
        predict(model, file)
    assert_predicts(model, file, capsys, out="another.csv")
    assert (tmp_path / "new.csv").read_text() == "mine"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("os.replace", Mock(side_effect=PermissionError(13, "In use")))
        with advised("Close it in Excel or any other program", capsys):
            predict(model, file, out="another.csv")
    assert_predicts(model, file, capsys, out="another.csv")
