"""Behavioural logs: reading them, finding whose they are, and joining their rows."""

import re
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from foreign_files import eeglab_dataset, structs, write_set
from hypothesis import given, settings
from hypothesis import strategies as st
from labfiles import SFREQ, UNTOUCHED
from logfiles import experiment, log_of, n_joined, read, recording, save
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode.cli import main
from mne_erpdecode.exceptions import InputWarning
from mne_erpdecode.io.events import make_events
from mne_erpdecode.io.logs.finding import logs_of
from mne_erpdecode.io.logs.joining import Logs
from mne_erpdecode.io.logs.reading import read_log
from mne_erpdecode.io.opened import Opened
from mne_erpdecode.io.preparation import Preparation

TRIALS = experiment()
SHARES = {"two": [0.5] * 2, "oddball": [0.8, 0.2], "six": [1 / 6] * 6}
REGULAR = {
    "one": np.ones(100, int),
    "blocked": 1 + np.arange(100) // 20 % 2,
    "alternating": 1 + np.arange(100) % 2,
}
RAW = recording(TRIALS)
slow = pytest.mark.slow

# No row is shifted


def join_and_warnings(events, log):
    """Give the trial that each event gets from the log: NaN for none, or if refused."""
    path = Path("s01_raw.fif").absolute()
    chosen = Preparation.checked(metadata=log)
    source = make_events(np.round(events["time"] * SFREQ), events["code"])
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            joined = Logs([path], chosen).join(Opened(RAW), [source], path)
    except ValueError as error:
        assert re.search(
            "first differ where|codes agree|row off|not those|The columns", str(error)
        )
        return np.full(len(events), np.nan), ""
    said = " ".join(str(warning.message) for warning in caught)
    return joined.events.metadata["trial"].to_numpy(float), said


def join(events, log):
    return join_and_warnings(events, log)[0]


def damaged(table, edits, delay):
    """Drop, repeat and insert trials. An inserted one is no trial, and is number -1."""
    rows = table.to_dict("records")
    for kind, place in edits:
        row = table.iloc[place].to_dict()
        if kind == "drop":
            rows = [other for other in rows if other["trial"] != place]
        elif kind == "repeat":
            rows.append(row | {"time": row["time"] + delay})
        else:
            code = table["code"].iloc[-place]
            rows.append(row | {"time": row["time"] + 0.5, "trial": -1, "code": code})
    return pd.DataFrame(rows).sort_values("time", kind="stable").astype({"code": int})


def edits(*kinds):
    edit = st.tuples(st.sampled_from(kinds), st.integers(0, 99))
    return st.lists(edit, max_size=3, unique_by=lambda edit: edit[1])


def designed(order, jitter, seed=0):
    """Give 100 trials. With the jitter "paced", each response starts the next one."""
    is_paced = jitter == "paced"
    trials = experiment(100, SHARES.get(order, [1]), seed, 0 if is_paced else jitter)
    if order in REGULAR:
        trials["code"] = REGULAR[order]
    if is_paced:
        trials["time"] += trials["rt"].cumsum().shift(fill_value=0).round(2)
    return trials


@st.composite
def accidents(draw):
    """Give an experiment's events and log, after things went wrong with both."""
    order = draw(st.sampled_from([*SHARES, *REGULAR]))
    jitter = draw(st.sampled_from([0.02, 0.1, 0.2, "paced"]))
    trials = designed(order, jitter, draw(st.integers(0, 999)))
    has_onsets = draw(st.booleans()) or order in REGULAR
    if lag := draw(st.sampled_from([0, 0, 1, -1])):
        name = draw(st.sampled_from(["prev_code" if lag > 0 else "next_code", "other"]))
        trials.insert(0, name, trials["code"].shift(lag))
    of_events, of_rows = ["drop", "repeat", "insert"], ["drop", "repeat", "insert"]
    # Without onsets, nothing shows that a row and its neighbour changed places.
    if not has_onsets:
        of_rows = draw(st.sampled_from([["drop", "repeat"], ["insert", "repeat"]]))
    events = damaged(trials, draw(edits(*of_events)), 0.02)
    log = damaged(trials, draw(edits(*of_rows)), 0)
    # A false start needs onsets too, or its last code may equal the practice's.
    n_false = draw(st.sampled_from([0, 0, 8, 25])) if has_onsets else 0
    false_start = trials[:n_false].assign(trial=-3)
    events = pd.concat([false_start, events.assign(time=events["time"] + 90.37)])
    if has_onsets:  # the recording starts late, and the log ends early
        events = events[draw(st.sampled_from([0, 1, 2, 20])) :]
        log = log[: len(log) - draw(st.sampled_from([0, 1, 2, 20]))]
    practice = experiment(draw(st.sampled_from([0, 10])), SHARES.get(order, [1]), 1000)
    log = pd.concat([practice.assign(trial=-2, time=practice["time"] - 30), log])
    onsets = 1000 * (55 + 1.0002 * log["time"])
    clocks = {"Stim.RTTime": onsets + 1000 * log["rt"]} if draw(st.booleans()) else {}
    if has_onsets:
        clocks["Stim.OnsetTime"] = onsets
    return events, log_of(log).assign(**clocks)


def check_no_shift(n_examples):
    shares = []

    @settings(max_examples=n_examples)
    @given(accidents())
    def check(accident):
        events, log = accident
        (joined, said), true = join_and_warnings(*accident), events["trial"].to_numpy()
        has_row = ~np.isnan(joined)
        assert (joined == true)[has_row].all() or "row by row" in said
        shares.append(has_row[np.isin(true, log["trial"])].mean())

    check()
    assert np.mean(shares) > 0.7


def test_dropped_repeated_and_inserted_rows_and_triggers_shift_nothing():
    check_no_shift(12)


@slow
def test_nothing_is_shifted_in_many_more_accidents():
    check_no_shift(150)


@slow
@pytest.mark.parametrize("shares", SHARES.values())
def test_the_log_of_another_sequence_is_refused(shares):
    for seed in range(15):
        events, other = experiment(60, shares, seed), experiment(66, shares, seed + 99)
        assert np.isnan(join(events, log_of(other))).all()


@slow
@pytest.mark.parametrize("order", REGULAR)
@pytest.mark.parametrize("jitter", [0.05, 0.2, "paced"])
def test_onsets_give_the_rows_of_a_regular_order(order, jitter):
    trials = designed(order, jitter)
    log = log_of(trials).assign(onset=trials["time"] + 77)
    for events in trials, trials.drop(50), trials[7:]:
        joined, said = join_and_warnings(events, log)
        assert joined.tolist() == events["trial"].tolist() and not said
    # Both lack so many trials that their codes are the same.
    k = {"one": 1, "blocked": 40, "alternating": 2}[order]
    joined = join(trials[k:], log[:-k])
    is_right = joined == trials["trial"][k:]
    assert is_right[~np.isnan(joined)].all() and (k == 40 or is_right.sum() > 90)


@slow
@pytest.mark.parametrize("order", [*SHARES, *REGULAR])
def test_only_a_regular_order_is_joined_row_by_row_with_a_warning(order):
    trials = designed(order, 0)
    for log in log_of(trials), trials.rename(columns={"time": "onset"}):
        joined, said = join_and_warnings(trials, log)
        assert joined.tolist() == list(range(100))
        assert ("row by row" in said) if order in REGULAR else not said
        assert "onset" not in log or "add" not in said


@slow
@pytest.mark.parametrize(
    ("name", "lag"),
    [
        ("Stim.RTTime", -1),
        ("Feedback.OnsetTime", -1),
        ("written", -1),
        ("fixation.started", 1),
    ],
)
def test_times_that_fit_the_neighbouring_trial_are_not_believed(name, lag):
    trials = designed("one", "paced")
    log = log_of(trials).assign(**{name: trials["time"].shift(lag) + 0.5 * lag})
    both = log.assign(**{"Stim.OnsetTime": trials["time"]})
    for events in trials[8:], trials[8:-5]:
        assert np.isnan(join(events, log)).all()
    for table in both, both.iloc[:, ::-1]:
        assert join(trials[8:], table).tolist() == list(range(8, 100))
        assert np.isnan(join(trials[8:-5], table)).all()
    assert join(trials, log).tolist() == list(range(100))


@slow
@pytest.mark.parametrize("name", ["prev_code", "prevReport", "other_code", "before"])
def test_the_codes_of_the_trial_before_are_not_taken(name):
    log = log_of(TRIALS).rename(columns={"code": "kind"})
    log.insert(0, name, TRIALS["code"].shift())
    assert join(TRIALS, log).tolist() == list(range(60))
    assert join(TRIALS[:-1], log)[:50].tolist() == list(range(50))
    timed = join(TRIALS[:-1], log.assign(onset=TRIALS["time"]))
    assert timed.tolist() == list(range(59))


@slow
@pytest.mark.parametrize("jitter", [0, 0.4])
def test_a_false_start_gets_no_rows(jitter):
    trials = designed("two", jitter, 3)
    events = pd.concat([trials[:25], trials.assign(time=trials["time"] + 90.37)])
    joined = join(events, trials.rename(columns={"time": "onset"}))
    assert np.isnan(joined[:25]).all() and joined[25:].tolist() == list(range(100))


@slow
def test_two_logs_of_the_same_trials_give_the_columns_of_both(tmp_path):
    save(tmp_path / "logs" / "s1_task.csv", TRIALS[["code", "rt"]])
    save(tmp_path / "logs" / "s1_task_copy.csv", TRIALS[["code", "rt"]])
    save(tmp_path / "logs" / "s1_ratings.csv", TRIALS[["code", "trial"]])
    epochs = read(save(tmp_path / "s1_raw.fif", TRIALS), tmp_path / "logs")
    assert n_joined(epochs) == 60 and epochs.metadata["trial"].dtype.kind == "i"
    assert_allclose(epochs.metadata["rt"], TRIALS["rt"])


def test_a_sequence_that_repeats_itself_must_match_whole():
    trials = TRIALS.assign(code=[1, 2, 2] * 20)
    assert_allclose(join(trials, log_of(trials)), trials["trial"])
    assert np.isnan(join(trials[6:-4], log_of(trials))).all()
    thrice = pd.concat([TRIALS] * 3, ignore_index=True)
    assert np.isnan(join(TRIALS, log_of(thrice)[:-1].assign(trial=range(179)))).all()


def test_a_lost_standard_makes_its_run_uncertain_unless_there_are_onsets(tmp_path):
    trials = experiment(100, SHARES["oddball"], 3)
    trials.loc[39:45, "code"] = [2, 1, 1, 1, 1, 1, 2]
    file = save(tmp_path / "s_raw.fif", trials.drop(42))
    with pytest.warns(InputWarning, match="certain for 4 trials.*event 45.*row 45"):
        epochs = read(file, log_of(trials))
    assert n_joined(epochs) == 95
    assert n_joined(read(file, trials.assign(time=trials["time"] * 1000.3 + 7))) == 99


def test_practice_and_other_events_leave_every_trial_its_row(tmp_path):
    responses = TRIALS.assign(code=9, time=TRIALS["time"] + TRIALS["rt"].round(2))
    file = save(tmp_path / "s_raw.fif", pd.concat([TRIALS[8:], responses[8::2]]))
    log = log_of(TRIALS).assign(run=7, event="x", correct=TRIALS["trial"] % 2)
    epochs = read(file, log)
    assert n_joined(epochs) == 52
    table = epochs.metadata
    assert table["trial"].dtype.kind == "i"
    assert table.loc[0, ["run", "log_run", "log_event"]].tolist() == [1, 7, "x"]
    slow_ones = read(file, log, conditions=["fast=rt<0.6", "slow=rt>=0.6"])["slow"]
    assert n_joined(slow_ones) == (TRIALS["rt"][8:] >= 0.6).sum()
    assert n_joined(read(file, log, conditions=None, y="correct")) == 52


@slow
@pytest.mark.parametrize("knows", ["drop_log", "onsets", "urevent", "nothing"])
def test_rejected_epochs(tmp_path, knows):
    trials = experiment(100)
    responses = trials[::3].assign(code=9, time=trials["time"] + 0.5)
    raw = recording(pd.concat([trials[6:], responses[2:]]))
    events, _ = mne.events_from_annotations(raw, int)
    epochs = mne.Epochs(raw, events, [1, 2], 0, 0.3, None, preload=True)
    epochs.drop(np.random.default_rng(0).random(len(epochs)) < 0.25)
    file, log = tmp_path / "s-epo.fif", trials if knows == "onsets" else log_of(trials)
    if knows == "urevent":
        urevents = [{"type": 1.0 * code, "latency": at + 1.0} for at, _, code in events]
        inside = [
            urevents[k] | {"latency": 31.0 * i + 1, "epoch": i + 1, "urevent": k + 1}
            for i, k in enumerate(epochs.selection)
        ]
        data = epochs.get_data().transpose(1, 2, 0)
        dataset = eeglab_dataset(data, inside, urevent=structs(urevents))
        file = write_set(tmp_path / "s.set", dataset)
    elif knows == "drop_log":
        epochs.save(file)
    else:
        forgetful = mne.EpochsArray(epochs.get_data(), epochs.info, epochs.events)
        forgetful.save(file)
    if knows == "nothing":
        with pytest.raises(ValueError, match="They first differ"):
            read(file, log)
    else:
        assert n_joined(read(file, log)) == len(epochs)


def test_named_epochs_match_their_codes_or_their_tags(tmp_path):
    events, _ = mne.events_from_annotations(RAW, int)
    epochs = mne.Epochs(RAW, events, {"a/x": 1, "b/x": 2}, 0, 0.3, None)
    epochs.save(file := tmp_path / "s-epo.fif")
    for codes in TRIALS["code"], TRIALS["code"].map({1: "a", 2: "b"}):
        log = log_of(TRIALS).assign(code=codes)
        assert n_joined(read(file, log, conditions=None)) == 60


@slow
def test_one_log_for_several_runs_and_several_logs_for_one(tmp_path):
    trials = experiment(90)
    parts = trials[:45], trials[45:]
    runs = [save(tmp_path / f"s1_run-{i}_raw.fif", p) for i, p in enumerate(parts, 1)]
    assert n_joined(read(runs, save(tmp_path / "s1.csv", log_of(trials)))) == 90
    for name, part in zip(["run1", "run2", "aborted"], [*parts, trials[:30]]):
        save(tmp_path / "logs" / f"s1_{name}.csv", log_of(part).assign(part=name))
    for files in runs, save(tmp_path / "s1_raw.fif", trials):
        epochs = read(files, tmp_path / "logs")
        assert n_joined(epochs) == 90
        assert epochs.metadata["part"].tolist() == ["run1"] * 45 + ["run2"] * 45


# Whose log it is


@pytest.mark.parametrize(
    ("name", "own", "others"),
    [
        ("s1.bdf", "s1.csv", "s10.csv s11.csv conditions.csv"),
        (
            "S01_raw.fif",
            "P01_task_2020_Jan_02_1200.csv",
            "P02_task_2020_Jan_01_1200.csv",
        ),
        (
            "sub-02_eeg.set",
            "2_n_2024-01-01_10h01.01.001.csv",
            "1_n_2024-02-02_02h02.csv",
        ),
        ("exp2_S01.vhdr", "subject-1.csv", "subject-2.csv"),
        ("s1_ses-2.bdf", "Exp-1-2.txt", "Exp-1-1.txt Exp-2-1.txt Exp-2-2.txt"),
        ("s1_run-2.bdf", "Exp-1-1.txt", "Exp-2-2.txt"),
        ("1_P3.set", "1.csv", "3.csv"),
        ("P3_01.set", "1.csv", "3.csv"),
        ("N400_02.set", "N400-2-1.txt", "N400-1-2.txt"),
        ("flanker01.bdf", "P01_flanker.csv", "P02_flanker.csv"),
        ("ctl01.bdf", "ctl01.csv", "pat01.csv"),
        ("sub-HC_01_eeg.bdf", "HC_01.csv", "PD_01.csv"),
        ("s1_post.bdf", "s1_post.csv", "s1_pre.csv s2_post.csv"),
        ("old/01.bdf", "old/01.csv", "young/01.csv old/02.csv"),
        ("sub-02/1.bdf", "sub-02/log.csv", "sub-01/log.csv"),
        ("anna.bdf", "anna_task.csv", "ben_task.csv"),
        (
            "sub-ab_run-1_eeg.bdf",
            "sub-ab_run-1.tsv",
            "sub-ab_run-2.tsv sub-cd_run-1.tsv",
        ),
    ],
)
def test_a_log_is_found_by_its_labels(tmp_path, name, own, others):
    logs, file = tmp_path / "logs", tmp_path / "eeg" / name
    for log in own, *others.split():
        (logs / log).parent.mkdir(parents=True, exist_ok=True)
        (logs / log).touch()
    assert logs_of([file], Preparation.checked(metadata=logs)) == [logs / own]


@slow
def test_nobody_gets_the_log_of_another_with_the_same_codes(tmp_path, monkeypatch):
    for k in 1, 10, 11:
        save(tmp_path / "eeg" / f"s{k}_raw.fif", TRIALS)
        save(tmp_path / "eeg" / f"s{k}.csv", log_of(TRIALS).assign(whose=k))
    everyone = pd.concat([log_of(TRIALS).assign(Subject=k, whose=k) for k in (1, 10)])
    monkeypatch.chdir(tmp_path)
    for given_logs in (
        "eeg",
        "eeg/*.csv",
        "*.csv",
        "{stem}*.csv",
        "s{subject}.csv",
        everyone,
    ):
        for k in 1, 10:
            assert set(read(f"eeg/s{k}_raw.fif", given_logs).metadata["whose"]) == {k}
    (tmp_path / "eeg" / "s11.csv").unlink()
    for given_logs in "eeg", everyone:
        with pytest.raises(ValueError, match="No log has the subject"):
            read("eeg/s11_raw.fif", given_logs)


def test_a_number_that_two_people_have_picks_no_log(tmp_path):
    for name in "ctl01.bdf", "pat01.bdf", "Exp-1-1.txt":
        (tmp_path / name).touch()
    assert not logs_of([tmp_path / "pat01.bdf"], Preparation.checked(metadata=tmp_path))


# The programs' files


def test_psychopy(tmp_path):
    file = tmp_path / "p.csv"
    file.write_text(
        "trigger,key.keys,key.rt,colour,welcome.started,\n"
        ",,,,0.01,\n"
        "1,['left'],[0.53],\"[1, -1, 1]\",,\n"
        '2,None,,"[1, 1, 1]",,\n'
        '1,"[\'right\', \'left\']","[0.61, 0.9]","[1, 1, 1]",,\n',
        "utf-8-sig",
    )
    table = read_log(file)[1:]
    assert table["key.keys"].fillna("-").tolist() == ["left", "-", "right"]
    assert_allclose(table["key.rt"], [0.53, np.nan, 0.61])
    assert table["colour"][1] == "[1, -1, 1]"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            "C:\\Data\\a, b.edat2\r\nSubject\tCode\tStim.RESP\tStim.RT\r\n"
            "1\t1\tf\t530.5\r\n1\t2\t\t0\r\n",
            "utf-16",
        ),
        (
            "STRING\tINTEGER\tINTEGER\nEXPNAME\tVARIABLE\tVARIABLE\n1\t2\t2\n"
            "ExperimentName\tCode\tStim.RT\nOdd\t1\t530.5\nOdd\t2\tNULL\n",
            "utf-16",
        ),
        ('"Code","Stim.RT","response"\n"1","530.5","z"\n"2","NA","None"\n', "utf-8"),
        ("Code;Stim.RT;word\n1;530,5;a\n2;;b\n", "utf-8"),
        (
            "*** Header Start ***\nSubject: 1\n*** Header End ***\n"
            + "".join(
                f"\tLevel: {level}\n\t*** LogFrame Start ***\n\tProcedure: P{level}\n"
                f"{fields}\n\t*** LogFrame End ***\n"
                for level, fields in [
                    (3, "\tCode: 1\n\tStim.RESP: f\n\tStim.RT: 530.5"),
                    (3, "\tCode: 2\n\tStim.RESP: \n\tStim.RT: 0"),
                    (2, "\tList: 4"),
                ]
            ),
            "utf-16",
        ),
    ],
)
def test_eprime_opensesame_and_spreadsheets(tmp_path, text, encoding):
    (file := tmp_path / "log.txt").write_bytes(text.encode(encoding))
    table = read_log(file)
    assert_allclose(table[["Code", "Stim.RT"]], [[1, 530.5], [2, np.nan]])
    if "Header" in text:
        assert table.loc[1, ["Procedure", "Procedure[2]", "List"]].tolist() == [
            *("P3", "P2", 4)
        ]


# In a study


@slow
@pytest.mark.parametrize("as_table", [False, True])
def test_a_study_uses_the_columns_and_keeps_no_names(tmp_path, as_table):
    logs = []
    for k in 1, 2:
        save(tmp_path / "eeg" / f"s{k}_raw.fif", TRIALS)
        log = log_of(TRIALS).assign(participant=k, name="Erika", date="1 May 2020")
        logs.append(log.assign(rt=log["rt"] + k, correct=log["trial"] % 2))
        save(tmp_path / "logs" / f"subject-{k}.csv", logs[-1])
    out = tmp_path / "out"
    study = erp.run_study(
        tmp_path / "eeg",
        out,
        metadata=pd.concat(logs) if as_table else tmp_path / "logs" / "*.csv",
        y="correct",
        confounds="rt",
        components={"P3": {"tmin": 0.1, "tmax": 0.2}},
        **UNTOUCHED | {"methods": "kronecker", "n_permutations": 0, "max_sections": 0},
        verbose="error",
    )
    assert study.table["error"].isna().all()
    assert_allclose(pd.read_csv(out / "components.csv")["rt"], pd.concat(logs)["rt"])
    assert "behavioural log by their trigger codes" in (out / "report.html").read_text()
    for file in filter(Path.is_file, out.rglob("*")):
        assert b"Erika" not in file.read_bytes() and b"1 May" not in file.read_bytes()

    model = str(min(out.glob("recordings/*/kronecker.h5")))
    new = save(tmp_path / "new" / "s1_raw.fif", TRIALS)
    command = ["predict", model, str(new), "--out", str(tmp_path / "new.csv")]
    assert main(command) == 0
    assert pd.read_csv(tmp_path / "new.csv")["condition"].tolist() == ["unknown"] * 60
    assert main([*command, "--metadata", str(tmp_path / "logs")]) == 0
    assert pd.read_csv(tmp_path / "new.csv")["condition"].tolist() == [0, 1] * 30


def test_data_that_is_cut_short_is_said_to_be_damaged(tmp_path):
    file = tmp_path / "s-epo.fif"
    mne.Epochs(RAW, tmin=0, tmax=0.3, baseline=None).save(file)
    file.write_bytes(file.read_bytes()[:-2001])
    with (
        warnings.catch_warnings(action="ignore"),
        pytest.raises(ValueError, match=r"s-epo\.fif could not be read"),
    ):
        erp.read_recording(file)
