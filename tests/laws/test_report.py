"""The laws for add_to_report, judged by the text and the pixels of the page."""

import re
from functools import cache

import mne
import pytest
from entry_points import Data, call
from laws.comparing import (
    DELAY,
    Shifted,
    hearing,
    in_other_order,
    in_other_unit,
    with_offsets,
)
from laws.register import covers, parameters
from markupsafe import escape

import mne_erpdecode as erp


def page(result, **options):
    """Give the HTML that a result adds to a report, without its anchors."""
    report = mne.Report()
    erp.add_to_report(report, result, **options)
    return re.sub(r'(id|href)="[^"]*"', "", "".join(report.html))


def ceiling(data=None, **options):
    return call("noise_ceiling", data, **options)


@cache
def usual():
    found = page(ceiling())
    assert "data:image/png" in found
    return found


@covers("order offset unit", "add_to_report")
@pytest.mark.parametrize("change", [in_other_order, with_offsets, in_other_unit])
def test_the_page_does_not_depend_on_order_offset_or_unit(change):
    is_same = page(ceiling(Data(change))) == usual()
    assert is_same


@covers("origin", "add_to_report")
def test_another_time_zero_moves_only_the_times():
    def numbers(text):
        words = re.sub("<[^>]*>", " ", text)
        return [float(n) for n in re.findall(r"-?\d+\.?\d*", words)]

    expected, found = numbers(usual()), numbers(page(ceiling(Shifted(delay=DELAY))))
    assert len(expected) == len(found)
    assert {round(b - a, 2) for a, b in zip(expected, found)} == {0, DELAY}


@covers("counts quiet", "add_to_report")
def test_every_argument_counts_and_nothing_is_said(capsys):
    result, report = ceiling(), mne.Report()
    other = {"title": "A heading", "section": "A subject"}
    assert {"report", "result", *other} == set(parameters("add_to_report"))
    heard = hearing(erp.add_to_report, report, result, **other)
    assert (heard.refusal, heard.said(), *capsys.readouterr()) == (None, "", "", "")
    for value in other.values():
        assert value in "".join(report.html) and value not in usual()


@covers("told", "add_to_report")
def test_the_page_holds_the_methods_text():
    result = ceiling(method="pearson")
    assert escape(result.methods_text()) in page(result)
    assert escape(result.methods_text()) not in usual()


@pytest.mark.slow
def test_the_page_names_the_conditions_and_channels_that_were_chosen():
    result = call("decode", y="hand", picks=["Fz", "Cz", "Oz"], n_permutations=0)
    assert escape(result.methods_text()) in page(result)


@covers("missing", "add_to_report")
@pytest.mark.slow
def test_an_untested_result_shows_no_p_value():
    for n_permutations in 0, 19:
        text = page(call("decode", n_permutations=n_permutations))
        facts = re.findall("<th[^>]*>([^<]*)</th>", text)
        assert any(re.match(r"p\b", fact) for fact in facts) == (n_permutations > 0)
