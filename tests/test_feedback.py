"""What a call tells its user while it runs: progress, and unused arguments."""

import time
from functools import partial

import mne
import numpy as np
import pytest

from mne_erpdecode.core import parallel
from mne_erpdecode.core.checks import warn, warn_unused
from mne_erpdecode.exceptions import ValidityWarning


def _analysis(data, *, trim=0.2, neighbours=None, band=(1, 4), rule="auto"):
    """Stand in for an entry point."""


def test_unused_arguments_are_named_in_one_warning():
    warn_unused(_analysis, "here", trim=np.float64(0.2), neighbours=None, band=[1, 4])
    with pytest.warns(RuntimeWarning, match=r"^rule is not used here\.$"):
        warn_unused(_analysis, "here", trim=0.2, rule=None)
    with pytest.warns(RuntimeWarning) as caught:
        warn_unused(_analysis, "here", trim=0, neighbours=np.eye(3), band=(1, 5))
    (warning,) = caught
    assert str(warning.message) == "trim, neighbours and band are not used here."


@pytest.mark.parametrize(
    ("level", "delay", "n_outer", "shown"),
    [
        ("info", 1e-9, 2, {"Outer"}),
        ("info", 1e-9, 1, {"Inner"}),
        ("info", 60, 2, set()),
        ("warning", 1e-9, 2, set()),
    ],
)
def test_one_bar_at_a_time(level, delay, n_outer, shown, capsys, monkeypatch):
    monkeypatch.setattr(parallel, "_DELAY", delay)

    def work(_):
        steps = parallel.progress(iter([0.06, 0.06]), "Inner", total=2)
        return len([time.sleep(seconds) for seconds in steps])

    with mne.use_log_level(level):
        assert set(parallel.run_tasks(work, range(n_outer), 1, "Outer")) == {2}
    printed = capsys.readouterr().err
    assert {title for title in ("Outer", "Inner") if title in printed} == shown
    assert ("<00:00" in printed) == bool(shown)
    assert not parallel._bars


@pytest.mark.parametrize(("long", "times"), [(0.1, 1), (60, 0)])
def test_a_long_loop_says_once_what_is_quicker(long, times, capsys, monkeypatch):
    monkeypatch.setattr(parallel, "_DELAY", 1e-9)
    monkeypatch.setattr(parallel, "_LONG", long)
    with mne.use_log_level("info"):
        list(parallel.run_tasks(time.sleep, [0.05] * 4, 1, "Work", quicker="Do less."))
    assert capsys.readouterr().err.count("Do less. n_jobs=-1") == times


def test_a_worker_process_hands_its_warnings_to_the_users_filters():
    doubt = partial(warn, category=ValidityWarning)
    with pytest.warns(ValidityWarning) as caught:
        list(parallel.run_tasks(doubt, ["one", "two"], 2, "Tasks"))
    assert [(str(w.message), w.filename) for w in caught] == [
        ("one", __file__),
        ("two", __file__),
    ]
