"""The advice about events.tsv, other sidecars, participants and columns of text."""

import mne
import numpy as np
import pandas as pd
import pytest
from advised import advised
from labfiles import SCALP, UNTOUCHED, make_raw, trials
from numpy.testing import assert_allclose, assert_array_equal

import mne_erpdecode as erp
from mne_erpdecode.io.subjects import Subject
from mne_erpdecode.pipeline.participants import read_groups

pytestmark = pytest.mark.slow
ABAB = list(enumerate("abab"))


@pytest.fixture
def read(tmp_path):
    """Read four trials, after writing sidecars in which / ends a line."""
    path = tmp_path / "sub-01_task-a_eeg.fif"
    make_raw("abab").save(path)

    def read(options=(), **tables):
        for name, table in tables.items():
            if isinstance(table, str):
                table = table.replace("/", "\n").encode()
            (tmp_path / f"sub-01_task-a_{name}.tsv").write_bytes(table)
        options = {"conditions": ["a", "b"]} | UNTOUCHED | dict(options)
        return erp.read_recording(path, **options)

    return read


def events(*cells):
    rows = [f"{2 * i + 1}\t{'ab'[i % 2]}\t{x}\n" for i, x in enumerate(cells)]
    return ("onset\ttrial_type\tx\n" + "".join(rows)).encode()


@pytest.mark.parametrize("cell", ["8.232", "8,232"])
def test_an_ambiguous_number(read, cell):
    with advised("may be a whole number or a decimal") as said:
        read(events=events(560, cell, 300, 400))
    assert f"'x' of sub-01_task-a_events.tsv, '{cell}' (row 2)" in said.text
    for spelling, value in ("8232", 8232), ("8.2320", 8.232):
        assert f"as {spelling}" in said.text
        epochs = read(events=events(560, spelling, 300, 400))
        assert epochs.metadata["x"].tolist() == [560, value, 300, 400]


def test_ambiguous_onsets_are_refused(read):
    table = "onset\ttrial_type/1,000\ta/3,000\tb/5,000\ta/7,000\tb"
    with pytest.raises(ValueError, match=r"'1,000' \(row 1\).* as 1.0000"):
        read(events=table)
    assert trials(read(events=table.replace(",", ".0"))) == ABAB


def test_a_word_among_numbers(read):
    with advised("Write a number in such cells") as said:
        epochs = read(events=events(0.5, 0.6, 0.7, "slow") + b"8\tc\t0.9\n")
    assert "'slow' (row 4)" in said.text
    assert_array_equal(epochs.metadata["x"], [0.5, 0.6, 0.7, np.nan])
    for cell, value in ("0.8", 0.8), ("n/a", np.nan):
        epochs = read(events=events(0.5, 0.6, 0.7, cell))
        assert_array_equal(epochs.metadata["x"], [0.5, 0.6, 0.7, value])


def test_an_onset_with_a_unit(read):
    with advised("Write plain numbers such as 1.5 there") as said:
        read(events="onset,trial_type/1,a/3 s,b/5,a/7,b")
    assert "'3 s' (row 2)" in said.text
    assert trials(read(events="onset,trial_type/1,a/3,b/5,a/7,b")) == ABAB


def test_a_workbook_and_another_encoding(read):
    with advised("is a workbook, not text"):
        read(events=b"PK\x03\x04")
    assert trials(read(events=events(1, 2, 3, 4).replace(b"\t", b","))) == ABAB
    table = events("да", "нет", "да", "да")
    with advised("was read as Windows-1252"):
        read(events=table.decode().encode("cp1251"))
    assert read(events=table).metadata["x"][1] == "нет"


def test_a_row_with_too_many_cells(read):
    table = "onset,trial_type,x/1,a,u/3,b,u,v/5,a,u/7,b,u"
    with advised("Put quotes around a cell that holds") as said:
        read(events=table)
    assert "Line 3 of" in said.text
    assert read(events=table.replace("u,v", '"u,v"')).metadata["x"][1] == "u,v"
    assert read(events=table.replace(",x", ",x,y")).metadata["y"][1] == "v"


@pytest.mark.parametrize("name", ["x", "trial_type"])
def test_a_repeated_column(read, name):
    table = "onset,{},trial_type,x/1,b,a,a/3,a,b,b/5,b,a,a/7,a,b,b"
    with advised("Rename all but the one that counts"):
        read(events=table.format(name))
    epochs = read(events=table.format("other"))
    assert (trials(epochs), list(epochs.metadata["x"])) == (ABAB, list("abab"))


def test_key_presses_in_a_run_that_lacks_their_type(read, tmp_path):
    table = b"onset,trial_type,value\n1,1,11\n3,n/a,1\n5,1,11\n7,n/a,2\n"
    with advised("If those are key presses") as said:
        read({"conditions": [1, 2]}, events=table)
    assert "trial_type=1." in said.text
    other = tmp_path / "sub-01_task-a_run-2_eeg.fif"
    make_raw("abab", seed=1).save(other)
    rows = table.replace(b",1,11", b",2,12")
    other.with_name("sub-01_task-a_run-2_events.tsv").write_bytes(rows)
    queries = ["trial_type=1", "trial_type=2"]
    with pytest.warns(RuntimeWarning, match="only one condition"):
        epochs = erp.read_recording(tmp_path, conditions=queries, **UNTOUCHED)
    assert sorted(trials(epochs)) == [(k, query) for k in (0, 2) for query in queries]


def test_channels_of_unknown_types_or_other_names(read):
    table = "name,type,status/Fz,EEG,good/Cz,EEG,good/Pz,scalp,good/Oz,EEG,good"
    with advised("whose channels are left out"):
        assert "Pz" not in read(channels=table).pick("eeg").ch_names
    with advised("has the unknown types"):
        epochs = read({"channel_types": {"Pz": "eeg"}})
    assert epochs.pick("eeg").ch_names == SCALP
    table = table.replace("scalp,good", "EEG,bad")
    with advised("Give the same names in both"):
        read(channels=table.replace("Pz", "E3"))
    good = read(channels=table).pick("eeg", exclude="bads").ch_names
    assert good == ["Fz", "Cz", "Oz"]


def test_positions_that_cannot_be_read(read):
    table = "name,x,y,z/Fz,front,0,0"
    with advised("Its positions were not used"):
        read(electrodes=table)
    with advised("Its positions were not used"):
        epochs = read({"montage": "biosemi16"})
    expected = epochs.copy().set_montage("biosemi16")
    for got, wanted in zip(epochs.info["chs"], expected.info["chs"]):
        assert_allclose(got["loc"][:3], wanted["loc"][:3])


@pytest.fixture
def groups(tmp_path):
    """Give the groups of the subjects 1, 2 and so on, from a table."""

    def groups(table, between="group", n=4):
        (file := tmp_path / "people.csv").write_text(table.replace("/", "\n"))
        people = [f"sub-0{i}" for i in range(1, n + 1)]
        found = read_groups(between, file, [Subject(x, (), x) for x in people])
        return [found.of(person) for person in people]

    return groups


def test_na_as_a_third_group(groups):
    table = "id,group/1,a/2,a/3,b/4,b/5,NA/6,NA"
    with advised("leave those subjects out with") as said:
        assert groups(table, n=6)[4:] == ["NA", "NA"]
    assert 'between="group=a,b"' in said.text
    with pytest.warns(RuntimeWarning, match="have no group"):
        assert groups(table, "group=a,b", 6) == [*"aabb", None, None]


def test_groups_that_are_absent_or_too_small(groups):
    table = "id,group/1,a/2,a/3,b/4,b/5,c"
    with advised("compares two or more groups"):
        groups(table, "group=a,x", 5)
    with advised("needs two subjects in each group"):
        groups(table, n=5)
    assert groups(table, "group=a,b", 5) == [*"aabb", None]


@pytest.mark.parametrize(
    "table",
    [
        "No.,{},group/1,4,b/2,1,a/3,3,b/4,2,a",
        "{},name,group/1,Ann,a/2,Bo,a/3,Cy,b/4,Di,b",
    ],
)
def test_the_column_of_the_subjects_is_in_doubt(groups, table):
    with advised("the name participant_id"):
        groups(table.format("code"))
    assert groups(table.format("participant_id")) == list("aabb")


def test_subjects_without_a_row(tmp_path):
    for i in range(1, 5):
        epochs = erp.simulation.simulate_erp((10, 10), sfreq=40, random_state=i)
        epochs.pick(SCALP).save(tmp_path / f"exp{i}x_epo.fif")
    options = {"methods": "kronecker", "n_permutations": 0, "max_sections": 0}

    def run(table, **more):
        (tmp_path / "participants.tsv").write_text(table.replace("/", "\n"))
        out = tmp_path / "out"
        study = erp.run_study(tmp_path, out, between="group", **options, **more)
        return study.table["group"].tolist()

    table = "id,group/1,a/2,b/3,b/4,a"
    with advised("Add them, or name the subjects with"):
        run(table)
    assert run(table, subject=r"exp(\d)") == list("abba")
    assert run(table + "/exp1x,a/exp2x,b/exp3x,b/exp4x,a") == list("abba")


def betas(signal, formula, x, name="x"):
    noise = 1e-6 * np.random.default_rng(0).normal(size=(len(signal), 1, 2))
    info, metadata = mne.create_info(1, 100, "eeg"), pd.DataFrame({name: x})
    epochs = mne.EpochsArray(signal[:, None, None] + noise, info, metadata=metadata)
    *_, term = erp.regress(epochs, formula).values()
    return [beta.data.mean() for beta in term.betas.values()]


def test_numbers_as_text_that_are_categories():
    level = np.arange(60) % 12
    text = (level + 1.25).astype(str)
    with advised("For categories, write C("):
        assert_allclose(betas(2.0 * level, "x", text), [2], rtol=1e-4)
    means = pd.Series(2.0 * level).groupby(text).mean().to_numpy()
    assert_allclose(betas(2.0 * level, "C(x)", text), means[1:] - means[0], rtol=1e-4)


def test_text_that_may_be_a_measurement():
    level = np.arange(60) % 12
    text = pd.Series(level + 10).astype(str)
    with advised("Convert it to numbers if it holds a measurement"):
        betas(2.0 * level, "x", text)
    assert_allclose(betas(2.0 * level, "x", pd.to_numeric(text)), [2], rtol=1e-4)
    assert_allclose(betas(2.0 * level, "C(x)", text), 2 * np.arange(1, 12), rtol=1e-4)


@pytest.mark.parametrize(("n", "name"), [(3, "x"), (12, "`set size`")])
def test_numbers_with_leading_zeros(n, name):
    level = np.arange(60) % n
    column = [f"{x:02}" for x in level], name.strip("`")
    with advised("For a slope, write I(") as said:
        betas(2.0 * level, name, *column)
    assert f"I({name})" in said.text and f"C({name})" in said.text
    assert_allclose(betas(2.0 * level, f"I({name})", *column), [2], rtol=1e-4)
    steps = betas(2.0 * level, f"C({name})", *column)
    assert_allclose(steps, 2 * np.arange(1, n), rtol=1e-4)
