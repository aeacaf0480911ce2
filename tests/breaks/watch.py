"""The pytest plugin through which run.py learns what happened in a copy."""

import json
from pathlib import Path

import pytest

seen = {"package": None, "passed": [], "failed": [], "crashed": []}


def pytest_addoption(parser):
    parser.addoption("--seen", type=Path, help="the file to write the outcomes to")
    parser.addoption("--until-caught", action="store_true", help="stop at a failure")


def is_verdict(error):
    """Tell a test that found a wrong answer from one that crashed or timed out."""
    if isinstance(error, BaseExceptionGroup):  # from Hypothesis
        return any(map(is_verdict, error.exceptions))
    if isinstance(error, pytest.fail.Exception):
        return not str(error).startswith("Timeout")
    return isinstance(error, AssertionError)


def pytest_runtest_makereport(item, call):
    if call.excinfo is None:
        if call.when == "call":
            seen["passed"].append(item.nodeid)
    elif call.when == "call" and is_verdict(call.excinfo.value):
        seen["failed"].append(item.nodeid)
        # This is pytest's -x, except that it goes on after a crash.
        if item.config.getoption("until_caught"):
            item.session.shouldfail = "caught"
    elif not call.excinfo.errisinstance(pytest.skip.Exception):
        seen["crashed"].append(f"{item.nodeid} raised {call.excinfo.typename}")


def pytest_sessionfinish(session):
    import mne_erpdecode

    seen["package"] = mne_erpdecode.__file__
    session.config.getoption("seen").write_text(json.dumps(seen), "utf-8")
