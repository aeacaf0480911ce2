"""Logs give the table that their program meant."""

import csv
import io

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mne_erpdecode.io.logs.reading import read_log

NAN = np.nan
CODES = [1, 2, 2, 1, 1, 2]
SEEDED = settings(max_examples=25, derandomize=True, deadline=None)
TITLES = [
    *("Experiment,Oddball", "Experiment:;Stroop;;", "Stroop task, subject 1"),
    *("Subject\tAnn", "My study", "Date,2020", ""),
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("logs") / "log.csv"

    def read(text):
        file.write_text(text, "utf-8")
        return read_log(file)

    return read


def as_text(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


@pytest.mark.slow
@SEEDED
@example(TITLES[:1], ";", "word (noun, verb)", ["a"] * 6)
@given(
    st.lists(st.sampled_from(TITLES), max_size=2, unique=True),
    st.sampled_from("\t,;"),
    st.sampled_from(["word", "word (noun, verb)", "word; if any"]),
    st.lists(st.sampled_from(["a", "a\tb", "a, b", "a;b"]), min_size=6, max_size=6),
)
def test_titles_and_other_separators_within_cells(read, titles, delimiter, name, words):
    half = "0,5" if delimiter == ";" else "0.5"
    rows = [[name, "code", "rt"], *zip(words, CODES, [half] * 6)]
    table = read("".join(f"{title}\n" for title in titles) + as_text(rows, delimiter))
    assert table.to_dict("list") == {name: words, "code": CODES, "rt": [0.5] * 6}


def test_a_row_of_words_is_not_the_header(read):
    table = read("code,word,\n1,a,x\n2,b,x\nNA,of,block\n1,c,x\n2,d,x\n1,e,x\n")
    assert table["word"].tolist() == ["a", "b", "of", "c", "d", "e"]


@pytest.mark.slow
@SEEDED
@given(
    st.lists(
        st.sampled_from(
            ['"Stop", he said', 'stop",', 'now"', '"So', '"', "C:\\a\\", 'a\n"b" c']
        ),
        min_size=1,
    ),
    st.booleans(),
    st.sampled_from(['\\"', '""']),
)
def test_quotes_as_opensesame_and_spreadsheets_write_them(read, words, is_last, quote):
    rows = [("word", "n"), *((word, str(i)) for i, word in enumerate(words))]
    cells = [[f'"{x.replace(chr(34), quote)}"' for x in row] for row in rows]
    table = read(
        "".join(",".join(row[:: -1 if is_last else 1]) + "\n" for row in cells)
    )
    assert table["word"].tolist() == words


def test_a_second_click_leaves_the_times_numbers(read):
    times, places = ["[0.4, 0.9]", "[0.5]", "[]", "[0.6]"], ["[0.1, 0.2]"] * 3 + ["[]"]
    table = read(as_text([("mouse.time", "pos"), *zip(times, places)]))
    assert_array_equal(table["mouse.time"], [0.4, 0.5, NAN, 0.6])
    assert table["pos"].tolist() == places


@pytest.mark.parametrize("level", ["", "[Trial]", "[2]"])
def test_a_missed_response_at_any_level(read, level):
    header = [f"Stim.{name}{level}" for name in ("RT", "RESP", "RTTime")]
    table = read(as_text([header, (500, "f", 900), (0, "", 0), (0, "j", 1900)], "\t"))
    assert_array_equal(table[header[::2]], [[500, 900], [NAN, NAN], [0, 1900]])


def frames(*levels_and_fields):
    text = "*** Header Start ***\nSubject: 1\n*** Header End ***\n"
    for level, fields in levels_and_fields:
        body = "".join(f"{name}: {value}\n" for name, value in fields.items())
        text += f"Level: {level}\n*** LogFrame Start ***\n{body}*** LogFrame End ***\n"
    return text


def nested(outer, inner):
    """Give E-Prime's own file and its export, of six frames with two within each."""
    listed, rows = [], []
    for i in range(6):
        listed += [(3, inner(i, 0)), (3, inner(i, 1)), (2, outer(i))]
        counters = {"Subject": 1, "Block": i + 1, "Procedure[Block]": "P"}
        rows += [counters | outer(i) | {"Trial": j + 1} | inner(i, j) for j in (0, 1)]
    export = as_text([rows[0], *(row.values() for row in rows)], "\t")
    return frames(*listed, (1, {"Experiment": "X"})), export


def test_a_trial_with_sub_trials_is_one_row(read):
    for text in nested(
        lambda i: {"Trigger": CODES[i], "Pic.OnsetTime": 2000 * i},
        lambda i, j: {"Rate.RT": i * (j + 1), "Rate.OnsetTime": 2000 * i + j},
    ):
        table = read(text)
        assert table["Trigger"].tolist() == CODES
        assert_array_equal(table["Rate.RT_1"], [NAN, 1, 2, 3, 4, 5])
        assert_array_equal(table["Rate.RT_2"], [NAN, 2, 4, 6, 8, 10])


def test_sub_trials_with_triggers_keep_their_rows(read):
    for text in nested(
        lambda i: {"Sentence": i, "Fix.OnsetTime": 2000 * i},
        lambda i, j: {"Trigger": CODES[i] + 10 * j},
    ):
        table = read(text)
        assert table["Trigger"].tolist() == [c + j for c in CODES for j in (0, 10)]
        assert table["Sentence"].tolist() == [i // 2 for i in range(12)]


def test_a_block_gives_its_trigger_to_each_trial(read):
    trials = [(3, {"Item": i}) for i in range(3)]
    table = read(frames(*trials, (2, {"Trigger": 1}), *trials, (2, {"Trigger": 2})))
    assert table["Trigger"].tolist() == [1, 1, 1, 2, 2, 2]
