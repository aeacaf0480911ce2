"""Numbers, missing values and labels are told apart in every table."""

import csv
import io
import unicodedata

import numpy as np
import pandas as pd
import pytest
from helpers import make_epochs
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mne_erpdecode as erp
from mne_erpdecode.io.subjects import Subject
from mne_erpdecode.io.table_numbers import with_numbers
from mne_erpdecode.io.tables import read_table
from mne_erpdecode.pipeline.participants import read_groups
from mne_erpdecode.pipeline.table import (
    Row,
    read_csv,
    read_frame,
    write_csv,
    write_frame,
)

NAN = np.nan
SEEDED = settings(max_examples=25, derandomize=True, deadline=None)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


def cells_of(file, text, encoding="utf-8"):
    file.write_bytes(text.encode(encoding))
    return read_table(file, lambda row: "x" in row, verbatim=True)


def read(file, x, other="a", delimiter="\t"):
    """Give the column x of a table whose other column repeats one cell."""
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter)
    writer.writerows([["x", "other"], *([cell, other] for cell in x)])
    return with_numbers(cells_of(file, text.getvalue()), file)["x"].tolist()


@pytest.mark.parametrize(
    "gap", ["None", "#DIV/0!", "#WERT!", "#NV", ".", "-", "NULL", "NA", "nan", "[]"]
)
def test_a_placeholder_is_missing_among_numbers_and_a_word_among_words(file, gap):
    assert_array_equal(read(file, ["1", gap, "2"]), [1, NAN, 2])
    assert read(file, ["cat", gap, "dog"]) == ["cat", gap, "dog"]


@pytest.mark.parametrize(
    "labels",
    [
        ["01", "1", "2"],
        ["007", "010"],
        ["none", "10", "20"],
        ["NA", "null"],
        ["10 µg", "m²", "2²", "a  b"],
        ["1", "2", "catch"] * 4,
    ],
)
def test_labels_stay_as_they_are(file, labels):
    assert read(file, labels) == labels


@pytest.mark.parametrize(
    ("cells", "other", "delimiter", "numbers"),
    [
        (["560", "8.232"], "0,5", "\t", [560, 8232]),
        (["560", "8.232"], "a", ";", [560, 8232]),
        (["560", "8,232"], "0.5", "\t", [560, 8232]),
        (["560", "8,232"], "a", ",", [560, 8232]),
        (["1,250", "2,500"], "0,5", "\t", [1.25, 2.5]),
        (["1,250", "2,500"], "a", ";", [1.25, 2.5]),
        (["1.250", "2.500"], "a", ";", [1.25, 2.5]),
        (["1.250", "2"], "a", "\t", [1.25, 2]),
        (["1.250", "0.500"], "0,5", "\t", [1.25, 0.5]),  # its own cells count first
        (["1.250", "2345"], "0,5", "\t", [1.25, 2345]),
        (["0.5", "0,6", "1,250"], "a", "\t", [0.5, 0.6, 1.25]),
        (["1.250", "1.234.567"], "a", "\t", [1250, 1234567]),
        (["1\u202f234,5", "1'234,5", "−2e-1"], "a", "\t", [1234.5, 1234.5, -0.2]),
    ],
)
def test_decimal_and_thousands_marks(file, cells, other, delimiter, numbers):
    assert read(file, cells, other, delimiter) == numbers


@SEEDED
@given(
    st.lists(st.integers(-(10**7), 10**7), min_size=1),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.sampled_from("\t;,"),
    st.integers(1, 4),
)
def test_numbers_in_any_country(file, whole, marks, delimiter, digits):
    values = [0.5, *(n / 10**digits for n in whole)]
    cells = [f"{x:,.{digits}f}".translate(str.maketrans(",.", marks)) for x in values]
    assert read(file, cells, delimiter=delimiter) == values


def test_logs_as_psychopy_and_eprime_write_them(file):
    log = '\ufeffx,text,x,\r\n1,"Press, then\r\n\r\nwait, ""now""",3,\r\nNone,b,4,\r\n'
    table = with_numbers(cells_of(file, log), file)
    assert_array_equal(table["x"], [[1, 3], [NAN, 4]])
    assert table["text"].tolist() == ['Press, then\n\nwait, "now"', "b"]
    export = "C:\\my study\\a, b.edat2\r\nx\tSlide.RT\r\n1\t512\r\n2\tNULL\r\n"
    table = with_numbers(cells_of(file, export, "utf-16"), file)
    assert_array_equal(table, [[1, 512], [2, NAN]])


@pytest.mark.parametrize("delimiter", "\t,;")
def test_words_that_open_and_close_a_quotation_keep_their_rows(file, delimiter):
    words = ['"Come', "in", 'now"', '"So', '"a" b']
    rows = [f"{i}{delimiter}{word}\n" for i, word in enumerate(words)]
    assert cells_of(file, f"n{delimiter}x\n{''.join(rows)}")["x"].tolist() == words


def test_spaces_separate_cells_only_where_tabs_do_not(file):
    assert cells_of(file, "n x remark\n1 5\n2 6\n")["x"].tolist() == ["5", "6"]
    assert list(cells_of(file, "n (s)\tx (mm)\n1\t5\n2\t6\n3\t7\n4\t8\n")) == [
        *("n (s)", "x (mm)")
    ]


def test_row_names_from_r(file):
    assert cells_of(file, '"x" "y"\n"1" 5 6\n'.replace(" ", "\t"))["x"].tolist() == [
        "5"
    ]


def groups(file, table, people="sub-01 sub-02 sub-03 sub-04", between="group"):
    file.write_text(table.replace("/", "\n"), "utf-8")
    subjects = [Subject(name, (), name) for name in people.split()]
    found = read_groups(between, file, subjects)
    return [found.of(name) for name in people.split()]


@pytest.mark.parametrize(
    "table",
    [
        "No.,code,group/1,sub-04,b/2,sub-01,a/3,sub-03,b/4,sub-02,a",
        ",code,group/1,04,b/2,01,a/3,03,b/4,02,a",
        "id,subject,group/1,4,b/2,1,a/3,3,b/4,2,a",
        "order,id,group/1,4,b/2,1,a/3,3,b/4,2,a",
        ",group/sub-04,b/sub-01,a/sub-03,b/sub-02,a",
        "partner,participant_id,group/sub-01,4,b/sub-04,1,a/sub-02,3,b/sub-03,2,a",
        "subject,group/1.0,a/2.0,a/3.0,b/4.0,b",
    ],
)
def test_the_subjects_are_in_the_column_that_matches_them(file, table):
    assert groups(file, table) == list("aabb")


@pytest.mark.parametrize(
    "table",
    [
        "No.,code,group/1,sub-04,b/2,sub-01,a/3,sub-03,b/4,sub-07,a",
        "id,code,group/1,sub-04,b/2,sub-01,a/3,sub-03,b/4,sub-07,a",
        "No.,code,group/1,sub-05,b/2,sub-06,a/3,sub-07,b/4,sub-08,a",
        "No.,subject,group/1,Ann,b/2,Bo,a/3,Cy,b/4,Di,a",
    ],
)
def test_row_numbers_do_not_stand_in_for_absent_subjects(file, table):
    with pytest.raises(ValueError, match="no row for|match the subjects"):
        groups(file, table)


def test_names_of_subjects_and_groups_match_themselves(file):
    assert groups(file, "id,group/01,01/1,1/02,01/2,1", "01 02 1 2") == [
        *("01", "01", "1", "1")
    ]
    names = ["0,5 mg m²", "0,5 mg m²", "früh", "früh"]
    table = "id;group/Müller;{}/2;{}/3;{}/4;{}".format(*names)
    for form in "NFC", "NFD", "NFKC":
        people = unicodedata.normalize(form, "Müller 2 3 4")
        between = unicodedata.normalize(form, "group=früh, 0,5 mg m²")
        assert groups(file, table, people, between) == names


def test_na_is_a_group_unless_it_cannot_be(file):
    assert groups(file, "id,group/1,NA/2,NA/3,EU/4,EU") == ["NA", "NA", "EU", "EU"]
    for table in "1,a/2,a/3,b/4,b/5,NA/6,", "1,1/2,1/3,2/4,2/5,None/6,None":
        with pytest.warns(RuntimeWarning, match=r"\['5', '6'\] have no group"):
            found = groups(file, f"id,group/{table}", "1 2 3 4 5 6")
        assert found[4:] == [None, None]


TEXT = st.text("01-+=@' \",;.\r\nNAµu\u0308", max_size=4) | st.sampled_from(
    ["null", "True", "inf", "1e-05"]
)


@SEEDED
@given(
    st.lists(
        st.tuples(TEXT, st.floats(), st.integers(-9, 9), st.booleans()), min_size=1
    )
)
def test_our_tables_come_back_as_they_were(file, rows):
    table = pd.DataFrame(rows, columns=["recording", "x", "subject", "ok"])
    write_frame(table, file)
    pd.testing.assert_frame_equal(read_frame(file), table, check_exact=True)
    scores = [Row(f"{row[0]}1", "wi", score=0.1, eyes_explain=row[3]) for row in rows]
    write_csv(scores, file)
    assert read_csv(file) == scores


def test_other_programs_read_our_tables(file):
    write_frame(pd.DataFrame({"file": ["=a", "b"], "x": [1.5, NAN]}), file)
    rows = list(csv.DictReader(file.read_text("ascii").splitlines()))
    assert rows == [{"file": "'=a", "x": "1.5"}, {"file": "b", "x": ""}]
    write_frame(pd.DataFrame({"unit": ["µV"]}), file)
    assert file.read_text("utf-8").startswith("unit")  # with no byte order mark
    assert pd.read_csv(file)["unit"].tolist() == ["µV"]


def test_tables_of_earlier_releases_and_from_excel(file):
    file.write_text(
        "recording,subject,condition,word,item,P3\n1,1,'-45,null,01,1.5\n2,2,7,NA,1,\n"
    )
    assert read_frame(file).fillna(0).to_numpy().tolist() == [
        ["1", "1", "-45", "null", "01", 1.5],
        ["2", "2", "7", "NA", "1", 0],
    ]
    file.write_text("recording;method;score;eyes_explain\na;wi;0,75;TRUE\n")
    assert read_csv(file) == [Row("a", "wi", score=0.75, eyes_explain=True)]


@pytest.mark.slow
def test_a_study_keeps_its_trials_metadata(tmp_path):
    metadata = {
        "item": ["1", "2"] * 10,
        "word": ["null", "-s"] * 10,
        "size": np.pi * 1e-12 * np.arange(20),
    }
    for seed in 1, 2:
        epochs = erp.simulation.simulate_erp((10, 10), sfreq=40, random_state=seed)
        epochs.metadata = pd.DataFrame(metadata)
        epochs.pick(["Cz", "Pz", "Fz"]).save(tmp_path / f"s0{seed}_epo.fif")
    saved = erp.read_recording(tmp_path / "s01_epo.fif").metadata
    options = {"methods": "kronecker", "n_permutations": 0, "max_sections": 0}
    options["components"] = {"P3": {"tmin": 0.3, "tmax": 0.5}}
    study = erp.run_study(tmp_path, tmp_path / "o", subject=r"s(\d+)", **options)
    for table in study.components, erp.read_study(tmp_path / "o").components:
        assert table["subject"].tolist() == ["01"] * 20 + ["02"] * 20
        for name in "item", "word", "size":
            assert table[name].tolist() == 2 * saved[name].tolist()


@pytest.mark.filterwarnings("ignore::mne_erpdecode.exceptions.ValidityWarning")
@pytest.mark.parametrize("argument", ["y", "confounds"])
def test_padded_numbers_serve_where_only_numbers_will_do(argument):
    epochs, numbers = make_epochs((12, 12)), np.random.default_rng(0).permutation(24)
    epochs.metadata = pd.DataFrame({"n": numbers, "text": [f"{n:02}" for n in numbers]})
    options = {"estimator": "ridge" if argument == "y" else "lda", "random_state": 0}
    scores = [
        erp.decode(epochs, **{argument: k}, **options).score for k in epochs.metadata
    ]
    assert scores[0] == scores[1]
