"""The list of deliberate breaks keeps up with the source. run.py tries them."""

import pytest
from breaks.run import NO_ORACLES, PACKAGE, ROOT, read_breaks

BREAKS = read_breaks()


@pytest.mark.parametrize("name", BREAKS)
def test_a_break_changes_one_line_and_compiles(name):
    change = BREAKS[name]
    source = (ROOT / PACKAGE / change.file).read_text("utf-8")
    assert source.count(change.old) == 1, "Update the old text in breaks.toml."
    assert "\n" not in change.old + change.new
    assert change.applied_to(source) != source


@pytest.mark.parametrize("name", BREAKS)
def test_a_break_names_tests_that_exist(name):
    assert BREAKS[name].tests
    for tests in BREAKS[name].tests:
        path, _, test = tests.partition("::")
        assert (ROOT / path).exists()
        assert not path.startswith(NO_ORACLES)
        if test:
            assert f"def {test.partition('[')[0]}(" in (ROOT / path).read_text("utf-8")
