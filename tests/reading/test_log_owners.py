"""Whose a log is, when everybody had the same sequence of codes."""

from itertools import product

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from labfiles import UNTOUCHED
from logfiles import experiment, log_of, n_joined, read, save

import mne_erpdecode as erp
from mne_erpdecode.io.logs import owners
from mne_erpdecode.io.logs.finding import LogFinder, logs_of
from mne_erpdecode.io.preparation import Preparation

TRIALS = experiment(40)
QUICK = {"methods": "kronecker", "n_permutations": 0, "max_sections": 0} | UNTOUCHED
slow = pytest.mark.slow

#: Names with the person {p}, the session {k}, and a number {x} that is neither.
RECORDINGS = [
    *("s{p}_day{k}", "Exp_2_{p:02}_ses{k}", "EEG2_{p:02}_visit{k}", "{p}_S{k}"),
    *("P3_part{p:02}_day{k}", "sub-{p:02}/ses-{k}/eeg/sub-{p:02}_ses-{k}_eeg"),
    *("day{k}/P{p:02}", "{p:02}/session{k}", "P{p:02}_{k}", "N170_{p}_T{k}"),
    "s{p:02}/s{p:02}_{k}",
]
LOGS = [
    *("Flanker2-{p}-{k}", "Stroop_2019-{p}-{k}", "P3b-{p}-{k}", "2back_s{p}_ses{k}"),
    *("list{x}_{p:02}_day{k}", "{p:02}_S1S2_day{k}_2024-01-0{x}_10h15.22.123"),
    *("subject-{p}_{k}", "P{p:02}/day{k}/log", "session{k}/{p}", "P{p:02}_{k}"),
]


def touch(file, text=""):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)
    return file


def whose(file, preparation):
    """Give the owners of the rows that a file gets in silence; None if it gets none."""
    try:
        logs = LogFinder([file], preparation).find(file)
    except ValueError as error:
        assert "log" in str(error)
        return None
    return {who for log in logs if not log.doubt for who in log.table["whose"]} or None


def check_owners(folder, recording, log, people, lost):
    files, logged = {}, set()
    for i, (p, k) in enumerate(product(people, (1, 2))):
        files[f"{p} {k}"] = touch(folder / "eeg" / f"{recording.format(p=p, k=k)}.bdf")
        if i not in lost:
            name = log.format(p=p, k=k, x=1 + p % 3)
            touch(folder / "logs" / f"{name}.csv", f"code,whose\n1,{p} {k}\n")
            logged.add(f"{p} {k}")
    preparation = Preparation.checked(metadata=folder / "logs")
    for who, file in files.items():
        found = whose(file, preparation)
        assert found in ({who}, None), (file, log)
        assert found or lost, (file, log)


def check_studies(factory, n_examples):
    @settings(max_examples=n_examples, deadline=None, derandomize=True)
    @given(
        st.sampled_from(RECORDINGS),
        st.sampled_from(LOGS),
        st.sampled_from([(1, 2, 3), (2, 3, 4, 12), (1, 10, 11)]),
        st.sets(st.integers(0, 5), max_size=3),
    )
    def check(recording, log, people, lost):
        check_owners(factory.mktemp("lab"), recording, log, people, lost)

    check()


def test_everybody_gets_their_own_log_or_none(tmp_path_factory):
    check_studies(tmp_path_factory, 4)


@slow
def test_everybody_gets_their_own_log_in_many_more_studies(tmp_path_factory):
    check_studies(tmp_path_factory, 40)


@slow
@pytest.mark.parametrize(
    ("recordings", "logs"),
    [  # Each recording's log is at the same place, and "-" is one that is missing.
        ("control/s1 patient/s1", "control/s1 -"),
        ("A/s1 B/s1 A/s2", "A/s1 - A/s2"),
        ("HC_01 PD_01 PD_02", "HC_01_x - -"),
        ("C01 P01 P02", "C01 - P02_x"),
        ("s1_faces s1_houses", "s1_faces_2024-01-01 -"),
        ("s1_pre s1_post s2_post", "s1_pre - s2_ses2"),
        ("s1_oddball s2_oddball", "s1 s2_oddball"),
        ("S1_01 S1_02 S1_03", "1 - 3"),
        ("s01 s02", "s01_2 -"),
        ("01 02", "list2_01 list1_02"),
        ("20240105_01 20240105_02", "20240105_01 20240105_02"),
        ("P01_20240105 P01_20240112", "P01_x_2024_Jan_05_1200 P01_x_2024_Jan_12_0900"),
        ("P01_20240105 P01_20240112", "P01_x_2024-01-05_10h15.22.123 -"),
        ("20240105 20240112", "x_2024-01-05_10h15.22.123 -"),
        ("anna_faces anna_houses ben_faces", "anna_faces_1 - ben_faces_1"),
        ("anna/eeg ben/eeg carl/eeg", "anna/log ben/log -"),
        ("1/task 2/task 3/task", "1/task - 3/task"),
        ("s01/1 s01/2 s02/1", "s01/1 s01/2 -"),
        ("s1 s1_retry s2", "- s1_retry s2"),
        ("01_JK 02_RS 03_TW", "1_x 2_x -"),
        ("sub-1_task-a sub-1_task-b", "sub-1_task-a_beh -"),
        ("flanker01 flanker02", "Flanker-1-1 Flanker-2-1"),
    ],
)
def test_a_missing_log_is_never_replaced(tmp_path, recordings, logs):
    pairs = list(zip(recordings.split(), logs.split()))
    for name, log in pairs:
        touch(tmp_path / "eeg" / f"{name}.bdf")
        if log != "-":
            touch(tmp_path / "logs" / f"{log}.csv", f"code,whose\n1,of {name}\n")
    for name, log in pairs:
        preparation = Preparation.checked(metadata=tmp_path / "logs")
        found = whose(tmp_path / "eeg" / f"{name}.bdf", preparation)
        assert found == (None if log == "-" else {f"of {name}"}), name


@pytest.mark.parametrize(
    ("name", "columns", "is_own"),
    [
        ("P01_x", {"participant": "P01", "session": "002"}, True),
        ("P01_x", {"participant": "P01", "session": "001"}, False),
        ("P01_day2_x", {"session": "001"}, True),
        ("P01_day2_x", {"participant": "P02"}, False),
        ("P01_day2_x", {"subject": ["cat", "dog"] * 10}, True),
        ("P01_day2_x", {"subject": range(20), "participant": 1}, True),
        ("x", {"participant": ["1", "01"] * 10, "session": 2}, True),
        ("x", {"subject": ["cat", "dog"] * 10, "participant": "P01"}, True),
        ("x", {"participant": ["anna"] * 10 + ["ben"] * 10}, False),
    ],
)
def test_the_columns_of_a_log_have_a_say(tmp_path, name, columns, is_own):
    for other in "P02_day1", "P01_day1", "P01_day2":
        file = touch(tmp_path / f"{other}.bdf")
    table = pd.DataFrame({"whose": range(20)} | columns)
    save(tmp_path / "logs" / f"{name}.csv", table)
    found = whose(file, Preparation.checked(metadata=tmp_path / "logs"))
    assert found == (set(range(20)) if is_own else None)


def test_a_lone_name_with_two_numbers_is_doubted(tmp_path):
    for k in 1, 2, 3:
        touch(tmp_path / f"{k}.csv", f"code,whose\n1,{k}\n")
    preparation = Preparation.checked(metadata=tmp_path)
    assert whose(touch(tmp_path / "S1_3.bdf"), preparation) is None


def test_the_logs_are_listed_once_and_results_are_none(tmp_path, monkeypatch):
    calls, listed = [], owners.files_named
    monkeypatch.setattr(owners, "files_named", lambda *a: calls.append(a) or listed(*a))
    touch(tmp_path / "out" / "settings.json", '{"mne_erpdecode": "0.3"}')
    for k in 1, 2:
        for name in f"s{k}.bdf", f"s{k}.csv", f"out/recordings/s{k}/s{k}.csv":
            touch(tmp_path / name)
    preparation = Preparation.checked(metadata=tmp_path)
    for k in 1, 2:
        assert logs_of([tmp_path / f"s{k}.bdf"], preparation) == [
            tmp_path / f"s{k}.csv"
        ]
    assert len(calls) == 1


@slow
def test_blocks_within_a_run_are_not_runs(tmp_path):
    for k in 1, 2:
        trials = experiment(40, seed=k)
        save(tmp_path / "eeg" / f"s1_run{k}_raw.fif", trials)
        log = log_of(trials).assign(Block=1 + trials["trial"] // 20)
        save(tmp_path / "logs" / f"s1_run{k}.csv", log)
    assert n_joined(read(tmp_path / "eeg", tmp_path / "logs")) == 80


@slow
def test_a_study_follows_its_subjects_and_shares_no_rows(tmp_path):
    # The first number counts the recordings, and the last is the person.
    for name in "01_3", "02_1", "03_2", "04_2":
        save(tmp_path / "eeg" / f"{name}_raw.fif", TRIALS)
    for k in 1, 2, 3:
        save(tmp_path / "logs" / f"{k}.csv", log_of(TRIALS).assign(whose=k))
    options = {"conditions": [1, 2], "metadata": tmp_path / "logs", "verbose": "error"}
    options |= {"components": {"P3": {"tmin": 0.1, "tmax": 0.2}}} | QUICK
    study = erp.run_study(
        tmp_path / "eeg", tmp_path / "o", subject="_([0-9])", **options
    )
    trials = pd.read_csv(tmp_path / "o" / "components.csv")
    assert set(zip(trials["subject"], trials["whose"])) == {(1, 1), (3, 3)}
    assert study.table["error"].count() == 1


@slow
def test_a_failed_subject_keeps_the_warnings_of_reading(tmp_path):
    for k in 1, 2:
        save(tmp_path / "eeg" / f"s{k}_raw.fif", TRIALS)
        is_late = (TRIALS["trial"] % 3 == 0) & (k == 2)
        rt = TRIALS["rt"].astype(object).mask(is_late, "timeout")
        save(tmp_path / "logs" / f"s{k}.csv", log_of(TRIALS).assign(rt=rt))
    options = QUICK | {"methods": "sliding", "y": "rt", "metadata": tmp_path / "logs"}
    study = erp.run_study(tmp_path / "eeg", tmp_path / "out", **options)
    assert "timeout" in study.table["error"][1].partition("these warnings")[2]
