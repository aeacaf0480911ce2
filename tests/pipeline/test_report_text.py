"""What a study's report says, and that it is written from records."""

import html
import re

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import make_epochs
from markupsafe import escape

import mne_erpdecode as erp
from mne_erpdecode._methods import METHODS
from mne_erpdecode.pipeline.paragraphs import Paragraph, merge
from mne_erpdecode.results.base import Result

pytestmark = pytest.mark.slow

QUICK = {"methods": "kronecker", "n_permutations": 0, "max_sections": 0}


def trials(seed=0, counts=(10, 10), n_times=48, tmin=-0.125):
    return make_epochs(counts, 1.0, seed, n_times=n_times, tmin=tmin)


def save(folder, recordings):
    (data := folder / "data").mkdir()
    for i, epochs in enumerate(recordings):
        epochs.save(data / f"sub-{i}-epo.fif")
    return data


def overview(study):
    page = study.report.read_text("utf-8")
    table = page[page.index("<tr><th>Method</th>") :].partition("</table>")[0]
    head, *rows = (re.findall("<t[hd].*?>(.*?)</t", r) for r in table.split("<tr>")[1:])
    return [dict(zip(head, map(html.unescape, row))) for row in rows]


def paragraphs(study, containing):
    found = re.findall("<p>(.*?)</p>", study.report.read_text("utf-8"))
    return [html.unescape(text) for text in found if containing in text]


@pytest.mark.parametrize(
    ("method", "options", "kind"),
    [
        ("kronecker", {}, "single test"),
        ("sliding", {"correction": None}, "smallest, uncorrected"),
        ("sliding", {"correction": "max"}, "smallest, maximum-corrected"),
        (
            "itc",
            {"correction": "fdr", "per_channel": True},
            "smallest, FDR-corrected within each channel, but uncorrected across "
            "channels",
        ),
    ],
)
def test_the_overview_says_how_p_is_corrected(tmp_path, method, options, kind):
    data = save(tmp_path, [trials(n_times=128)])
    asked = {"methods": method, "options": {method: options}, "n_permutations": 19}
    study = erp.run_study(data, tmp_path / "out", **QUICK | asked)
    (row,) = overview(study)
    assert (row["p"], row["Kind of p"]) == (f"{study.table.p_value[0]:.3g}", kind)


def test_names_are_not_taken_for_parts_of_a_sentence(tmp_path):
    epochs = trials()
    epochs.event_id = dict(zip(["go | left", "p = 0.5"], epochs.event_id.values()))
    study = erp.run_study(
        save(tmp_path, [epochs]), tmp_path / "out", **QUICK | {"n_permutations": 19}
    )
    (row,) = overview(study)
    assert "that go | left and p = 0.5 can be told apart" in row["Answer"]
    assert row["p"] == f"{study.table.p_value[0]:.3g}"


def test_names_are_not_taken_for_html(tmp_path):
    epochs = trials()
    epochs.event_id = dict(zip(["<blink>", 'R&D "x"'], epochs.event_id.values()))
    asked = {"n_permutations": 19, "max_sections": 1}
    study = erp.run_study(save(tmp_path, [epochs]), tmp_path / "out", **QUICK | asked)
    for page in study.report.read_text("utf-8"), study._repr_html_():
        assert "<blink>" not in page and "&lt;blink&gt;" in page
        assert "&amp;lt;blink" not in page
    assert 'R&D "x"' in overview(study)[0]["Answer"]


def test_the_levels_of_a_term_and_a_column_named_level(tmp_path):
    data = with_column(tmp_path, "level", (6, 6, 6))
    asked = {"methods": "erp", "conditions": list("abc"), "between": "level"}
    study = erp.run_study(data, tmp_path / "out", **QUICK | asked)
    assert list(study.anova["erp"]) == ["condition", "level:condition"]
    assert "level and condition interact" in study.answers["erp"]
    assert overview(study)[-1]["Term"] == "level × condition"


def with_column(folder, column, counts):
    data = save(folder, [trials(i, counts, 16, 0) for i in range(4)])
    rows = "".join(f"sub-{i}\t{'xy'[i % 2]}\n" for i in range(4))
    (data / "participants.tsv").write_text(f"participant_id\t{column}\n{rows}")
    return data


def test_conditions_are_named_and_not_numbered(tmp_path):
    data = with_column(tmp_path, "condition", (6, 6, 6))
    asked = {"methods": "erp", "conditions": list("cab"), "between": "condition"}
    study = erp.run_study(data, tmp_path / "out", **QUICK | asked)
    assert "condition and trial condition interact" in study.answers["erp"]
    assert overview(study)[-1]["Term"] == "condition × trial condition"
    overall, factorial = paragraphs(study, "entered an ANOVA")[:2]
    assert "with condition within (c, a, b)," in overall
    assert "The term condition was" in overall
    assert "trial condition within (c, a, b) and condition between" in factorial
    term = study.anova["erp"]["level"]  # the released name
    axes = term.plot_interaction(show=False).axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == list("cab")
    epochs = trials(0, (6, 6, 6), 16, 0)
    expected = epochs["b"].average().data - epochs["c"].average().data
    np.testing.assert_allclose(term.values[0, 2], expected, atol=1e-10)
    pairs = term.pairwise()
    assert "The levels of trial condition were" in pairs.methods_text()
    assert "The term b - c was" in pairs["2 - 0"].methods_text()


@pytest.mark.parametrize(
    ("formula", "odd", "said"),
    [
        ("kind", "bcd", "(a, c, d)"),  # the same columns, against another reference
        ("kind", "acb", "(a, c, d)"),
        ("kind", "acc", "(a, c, d)"),
        ("kind", "abcd", "(a, c, d)"),
        ("0 + kind", "acb", "(zero, kind[a], kind[c], kind[d])"),
    ],
)
def test_a_subject_with_other_levels_is_left_out(tmp_path, capsys, formula, odd, said):
    recordings = [trials(i, (12, 12), 16, 0) for i in range(4)]
    for epochs, kinds in zip(recordings, [odd, "acd", "dca", "acd"]):
        epochs.metadata = pd.DataFrame({"kind": np.resize(list(kinds), 24)})
    asked = {"methods": "regress", "formula": formula}
    study = erp.run_study(save(tmp_path, recordings), tmp_path / "out", **QUICK | asked)
    (test,) = study.group.values()
    assert test.subjects == ["sub-1", "sub-2", "sub-3"]
    assert f"kind within {said}" in test.methods_text()
    assert "Left out sub-0, whose levels are not" in study.report.read_text("utf-8")
    assert "Left out sub-0, whose levels are not" in capsys.readouterr().err


@pytest.mark.parametrize("column", ["contrast", "result", "subject"])
def test_a_column_of_groups_with_a_name_that_the_anova_uses(tmp_path, column):
    contrasts = {"one": ["a", "b"], "two": ["a", "c"]}
    found = []
    for i, name in enumerate([column, "clinic"]):
        (folder := tmp_path / str(i)).mkdir()
        data = with_column(folder, name, (6, 6, 6))
        asked = {"methods": "erp", "contrasts": contrasts, "between": name}
        found.append(erp.run_study(data, folder / "out", **QUICK | asked).anova["erp"])
    assert list(found[0])[:2] == [f"{column} group", "contrast"]
    for term, expected in zip(*(terms.values() for terms in found), strict=True):
        np.testing.assert_array_equal(term.statistic, expected.statistic)


def test_each_term_records_its_own_warning():
    rows = []
    for subject in range(6):
        epochs = trials(subject, n_times=8, tmin=0)
        rows += [(subject, subject % 2, k, epochs[k].average()) for k in "ab"]
    cells = pd.DataFrame(rows, columns=["subject", "group", "kind", "result"])
    with pytest.warns(RuntimeWarning, match="no p-value below"):
        terms = erp.anova_group(cells, n_permutations=99, random_state=0)
    assert terms["group"].settings["warnings"]
    assert not terms["kind"].settings["warnings"]
    assert "all 64 sign flips" in terms["kind"].methods_text()
    assert "all 100" not in terms.methods_text()


def test_each_contrast_has_its_paragraph(tmp_path):
    data = save(tmp_path, [trials(i, (8, 8, 8)) for i in range(2)])
    contrasts = {"one": ["a", "b"], "two": ["a", "b+c"]}
    study = erp.run_study(data, tmp_path / "out", contrasts=contrasts, **QUICK)
    one, two = paragraphs(study, "Trials were decoded")
    assert one.startswith("Kronecker LDA, one: ") and "conditions were a, b." in one
    assert two.startswith("Kronecker LDA, two: ") and "conditions were a, b+c." in two


@pytest.mark.parametrize(
    ("method", "said"),
    [("erp", "trials were"), ("itc", "phase of"), ("kronecker", "were decoded")],
)
def test_counts_of_trials_become_a_range(tmp_path, method, said):
    data = save(tmp_path, [trials(n, (n, 10), 128) for n in (9, 12, 10)])
    study = erp.run_study(data, tmp_path / "out", **QUICK | {"methods": method})
    (text,) = paragraphs(study, said)
    assert "19–22 trials" in text


def test_counts_of_channels_become_a_range_but_settings_do_not():
    def paragraph(n_channels, tmin):
        data = np.random.default_rng(0).normal(size=(20, n_channels, 8))
        epochs = mne.EpochsArray(data, mne.create_info(n_channels, 4.0, "eeg"))
        epochs.metadata = pd.DataFrame({"x": np.arange(20.0)})
        terms = erp.regress(epochs, "x", picks="eeg", tmin=tmin, n_permutations=0)
        return Paragraph.of(terms["x"])

    a, b, c = paragraph(14, 0), paragraph(16, 0), paragraph(14, 1)
    first, second = merge({"a": a, "b": b, "c": c})
    assert first.startswith("For a, b: ") and "each of 14–16 channels" in first
    assert second.startswith("For c: ") and "each of 14 channels" in second
    filters = {f"{n}": Paragraph(f"Filtered from 1 to {n} Hz.") for n in (30, 40)}
    assert len(merge(filters)) == 2


def test_counts_of_a_design_become_a_range():
    class Designed(Result):
        def _methods_text(self):
            design = self.settings["design_record"]
            verb = "kept" if design["balanced"] else "used"
            return f"We {verb} {design['n_used']} trials of $a {{b}}."

    def paragraph(n_used, balanced):
        settings = {"design_record": {"n_used": n_used, "balanced": balanced}}
        return Paragraph.of(Designed(info=mne.create_info(1, 1.0), settings=settings))

    found = {"a": paragraph(100, True), "b": paragraph(38, True)}
    assert merge(found | {"c": paragraph(40, False)}) == [
        "For a, b: We kept 38–100 trials of $a {b}.",
        "For c: We used 40 trials of $a {b}.",
    ]


@pytest.mark.parametrize("method", [k for k, m in METHODS.items() if not m.joint])
def test_a_lone_paragraph_is_the_results_methods_text(tmp_path, method):
    data = save(tmp_path, [trials(0, (20, 20), 256, -0.75)])
    asked = {"methods": method, "formula": "condition" if method == "regress" else None}
    study = erp.run_study(data, tmp_path / "out", **QUICK | asked)
    result = study.results["sub-0-epo.fif"][method]
    result = result["condition"] if METHODS[method].kind == "terms" else result
    before = result.methods_text()
    assert merge({"a": Paragraph.of(result)}) == [before] == [result.methods_text()]
    assert paragraphs(study, escape(before))


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ("left", "left"),
        (["left", "right"], "left, right"),
        ([["c", "d"], "e"], "c+d, e"),
        ({"a": "left", "b": [3, 4]}, "left (as a), 3+4 (as b)"),
    ],
)
def test_test_conditions_are_named(given, said):
    result = erp.decode(trials(), estimator=erp.KroneckerLDA(), cv=2)
    result.settings["test_conditions"] = given
    assert f"The test conditions were {said}." in result.methods_text()
    erp.add_to_report(report := mne.Report(), result)
    assert escape(result.methods_text()) in report.html[-1]


def test_a_maps_test_is_named_in_its_warnings_and_methods(tmp_path, capsys):
    data = with_column(tmp_path, "clinic", (10, 10))
    asked = {"between": "clinic", "n_permutations": 19}
    study = erp.run_study(data, tmp_path / "out", **QUICK | asked)
    lines = capsys.readouterr().err.splitlines()
    said = [line for line in lines if "below" in line and "patterns" in line]
    # The scores are tested against their permutations, which allow a small p-value.
    assert study.group["kronecker"].settings["smallest_p"] < 0.05
    assert len(said) == 2  # of all subjects, and between the groups
    assert all("kronecker: In the test of the patterns: " in line for line in said)
    assert paragraphs(study, "Kronecker LDA, patterns: ")
    assert paragraphs(study, "Kronecker LDA, patterns between groups: ")
