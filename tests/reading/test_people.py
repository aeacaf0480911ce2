"""Who and what the files of a lab's folder are, outside BIDS."""

from itertools import product
from pathlib import Path

import pytest
from helpers import make_epochs
from hypothesis import given, settings
from hypothesis import strategies as st
from labfiles import UNTOUCHED, make_raw, trials

import mne_erpdecode as erp
from mne_erpdecode.io.inventory import Choice, survey


def surveyed(folder, names, **choice):
    """Survey empty files; {p} stands for two people, and {k} or {c} for two parts."""
    for name, p, k in product(names.split(), (1, 2), (1, 2)):
        file = folder / "data" / f"{name.format(p=p, k=k, c='ab'[k - 1])}.bdf"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    return survey([folder / "data"], Choice(**choice))


@pytest.mark.parametrize(
    ("names", "people", "sessions"),
    [
        ("subject_{p}/session_{k}", "subject_1 subject_2", "1 2"),
        ("P0{p}_block{k}", "P01 P02", ""),
        ("S00{p}R0{k}", "S001 S002", ""),
        ("day{k}/oddball_VP0{p}", "VP01 VP02", "1 2"),
        ("OddP0{p}Day{k}", "P01 P02", "1 2"),
        ("s{p}_pre s{p}_post", "s1 s2", "post pre"),
        ("s{p}_baseline s{p}_followup", "s1 s2", "baseline followup"),
        ("0{p}/{c}", "01 02", ""),
        ("P0{p}_2024010{k}", "P01 P02", ""),
        ("2024-01-0{p}_block{k}", "2024-01-01 2024-01-02", ""),
        ("2024-01-0{p}/run{k}", "2024-01-01 2024-01-02", ""),
        ("0{p}_RS_day{k} 03_JK_day{k}", "01 02 03", "1 2"),
        ("anna_run{k} bob_run{k}", "anna bob", ""),
        ("control/s1_run{k} patient/s1_run{k}", "control/s1 patient/s1", ""),
    ],
)
def test_clear_names_give_one_subject_per_person(tmp_path, names, people, sessions):
    inventory = surveyed(tmp_path, names)
    found = {subject.person: len(subject.files) for subject in inventory.subjects}
    assert found == dict.fromkeys(people.split(), 2)
    assert inventory.labels("ses") == sessions.split() and not inventory.grouping.doubt


@pytest.mark.parametrize(
    "names",
    [
        "s0{p}",
        "pilot{p}",
        "anna bob",
        "2024010{p}",
        "g{k}_0{p}",
        "control_0{p} patient_0{p}",
        "young/s0{p} old/s0{p}",
        "rest_0{p} walk_03 walk_04",
        "P0{p}_rest",
        "01_JK 02_RS 03_EC",
        "exp1_01_JK exp1_02_EO",
        "s01_imp s02_exp",
        "odd_JK odd_TW odd_RS",
        "P0{p}_mother P0{p}_infant",
    ],
)
def test_one_file_per_person_stays_so(tmp_path, names):
    inventory = surveyed(tmp_path, names)
    assert len(inventory.subjects) == len(list(tmp_path.rglob("*.bdf")))
    assert not inventory.grouping.doubt


@pytest.mark.parametrize(
    ("names", "n_people", "is_likely"),
    [
        ("P0{p}_{c}", 2, False),  # perhaps a pair of people
        ("P0{p}_faces P0{p}_houses", 2, True),
        ("P0{p}_S{k} pilot", 3, True),
        ("0{p}/faces 0{p}/houses", 2, True),
        ("s0{p} s02_2", 2, True),
        ("faces/s0{p} houses/s0{p}", 2, False),
        ("A0{p}T A0{p}E", 2, False),
        ("S1_01 S1_02 S2_03 S2_04", 2, False),
        ("anna/{c} bob/{c}", 2, False),
        ("session{k}", 1, False),
        ("P3_part0{p}", 1, False),
        ("10{p}_S{k} 103_S{k}", 3, False),
        ("{p}_S{k} 3_S{k}", 3, False),
        ("anna_S{k} bob_S{k} eva_S{k}", 3, False),
        ("2024-01-0{p}_session{k} 2024-01-03_session{k}", 3, False),
        ("errp_s{p} p300_s{p} n170_muse p300_bci", 4, False),
    ],
)
def test_a_doubt_gives_a_pattern_that_pools(tmp_path, names, n_people, is_likely):
    doubt = surveyed(tmp_path, names).grouping.doubt
    assert doubt.is_likely == is_likely
    assert len(surveyed(tmp_path, names, subject=doubt.pattern).subjects) == n_people


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["P", "s", "VP", "subject_", "AB", "oddball_", ""]),
    st.sampled_from(["_day", "/session_", "-Visit", "_run", " block ", "_faces_ses"]),
    st.dictionaries(
        st.integers(1, 40), st.sets(st.integers(1, 12), min_size=1), min_size=2
    ),
)
def test_files_are_pooled_by_person_alone(tmp_path_factory, person, part, study):
    folder, expected = tmp_path_factory.mktemp("lab"), set()
    for number, parts in study.items():
        files = [
            Path(folder, f"{person}{number:02}{part}{k}.bdf") for k in sorted(parts)
        ]
        expected.add(tuple(files))
        for file in files:
            file.parent.mkdir(exist_ok=True)
            file.touch()
    assert {
        subject.files for subject in survey([folder], Choice()).subjects
    } == expected


_ERP_CORE = [
    "_shifted",
    "_ds",
    "_reref_ucbip",
    "_hpfilt",
    "_ica_corr",
    "_cbip",
    "_elist",
    "_bins",
]


@pytest.mark.parametrize(
    ("names", "read"),
    [
        ("P0{p} P0{p}_baseline P0{p}_restEO impedances test P0{p}_copy", "P0{p}"),
        ("P0{p}_filt P0{p}_baseline_filt P0{p}_filt_practice", "P0{p}_filt"),
        ("P0{p} P0{p}_RS P0{p}_imp P01_EC", "P0{p}"),
        ("P0{p}/task P0{p}/rest calibration", "task"),
        ("rest/P0{p} task/P0{p}_x", "P0{p}_x"),
        (
            " ".join("{p}_N170" + "".join(_ERP_CORE[:n]) for n in range(9))
            + " {p}_N170_shifted_ds_reref_ucbip_hpfilt_ica_prep2_weighted",
            "{p}_N170" + "".join(_ERP_CORE),
        ),
    ],
)
def test_strays_and_earlier_stages_are_left_out(tmp_path, names, read):
    inventory = surveyed(tmp_path, names)
    stems = [[file.stem for file in subject.files] for subject in inventory.subjects]
    assert stems == [[read.format(p=1)], [read.format(p=2)]] and not inventory.losses()


def test_another_task_is_no_stage(tmp_path):
    inventory = surveyed(tmp_path, "s1 s1_filt s1_nback s1_nback_filt")
    assert [e.path.stem for e in inventory.entries] == ["s1_filt", "s1_nback_filt"]


def test_baseline_corrected_epochs_are_a_stage(tmp_path):
    make_epochs().save(tmp_path / "s1-epo.fif")
    make_epochs().save(corrected := tmp_path / "s1_baseline-epo.fif")
    assert [entry.path for entry in survey([tmp_path], Choice()).entries] == [corrected]


def test_other_programs_files_hide_nothing(tmp_path):
    (tmp_path / "s1").mkdir()
    (recording := tmp_path / "s1" / "s1.bdf").touch()
    (tmp_path / "s1" / "s1.edf").write_bytes(b"SR_RESEARCH_1000FILE\n")
    (tmp_path / "s1" / "s1-1.vhdr").write_text("[Common Infos]\nAveraged=YES\n")
    (tmp_path / "cap.lay").write_text("1 -0.30 0.95 0.1 0.1 Fp1\n")
    for inputs in [tmp_path], sorted(tmp_path.rglob("*.*")):
        inventory = survey(inputs, Choice())
        assert [entry.path for entry in inventory.entries] == [recording]
        assert len(inventory.left_out) == 3


def test_sessions_and_runs_reach_the_metadata(tmp_path):
    for i, name in enumerate(["s1_post_run7", "s1_pre_run3", "s2_pre_run1"]):
        make_raw(["ba", "ab", "ab"][i], seed=i).save(tmp_path / f"{name}_raw.fif")
    options = {"conditions": ["a", "b"], "subject": "s1"} | UNTOUCHED
    epochs = erp.read_recording(tmp_path, **options)
    assert trials(epochs) == [(0, "a"), (1, "b"), (0, "b"), (1, "a")]
    assert list(epochs.metadata["session"]) == ["pre", "pre", "post", "post"]
    assert list(epochs.metadata["run"]) == [3, 3, 7, 7]
    epochs = erp.read_recording(tmp_path, session="post", **options)
    assert trials(epochs) == [(0, "b"), (1, "a")]
    by_name = options | {"subject": "s1_post_run7_raw.fif"}
    assert trials(erp.read_recording(tmp_path, **by_name)) == trials(epochs)
