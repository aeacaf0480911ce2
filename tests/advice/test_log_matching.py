"""The advice for logs whose codes are too regular to show which row is whose."""

import pytest
from advised import advised
from logfiles import experiment, log_of, n_joined, read, save

from mne_erpdecode.exceptions import InputWarning

pytestmark = pytest.mark.slow

TRIALS = experiment(shares=[1])
LOG = log_of(TRIALS)
BY_RT = {"conditions": None, "y": "rt"}


def test_a_join_row_by_row(tmp_path):
    """The recording lacks the first trial, and has one more than the log at its end."""
    file = save(tmp_path / "s01_raw.fif", TRIALS[1:])
    with advised("too regular to show a shift. Check that both start"):
        read(file, LOG[:-1], **BY_RT)
    with advised("To make the match certain, add the trials' onset"):
        assert n_joined(read(file, LOG[1:], **BY_RT)) == 59
    timed = LOG.assign(onset=TRIALS["time"] + 9)
    assert n_joined(read(file, timed[1:], **BY_RT)) == 59
    with pytest.warns(InputWarning, match="for 1 trial|Left out 1"):
        assert n_joined(read(file, timed[:-1], **BY_RT)) == 58


def test_times_that_could_be_one_row_off(tmp_path):
    file = save(tmp_path / "s01_raw.fif", TRIALS[8:-5])
    log = LOG.assign(slide1=TRIALS["time"], slide2=TRIALS["time"].shift(-1) - 0.3)
    with advised("Rename the column that tells when the triggers") as message:
        read(file, log, **BY_RT)
    assert "'slide1', 'slide2'" in message.text
    renamed = log.rename(columns={"slide1": "trigger_onset"})
    assert n_joined(read(file, renamed, **BY_RT)) == 47

    file = save(tmp_path / "s02_raw.fif", TRIALS)
    with advised("; if there is none, delete these columns."):
        read(file, log.drop(columns="slide1"), **BY_RT)
    with pytest.warns(InputWarning, match="row by row"):
        assert n_joined(read(file, LOG, **BY_RT)) == 60


def test_onsets_at_a_steady_pace(tmp_path):
    trials = experiment(shares=[1], jitter=0)
    file = save(tmp_path / "s01_raw.fif", trials[8:])
    log = trials.rename(columns={"time": "onset"})
    with advised("do not settle it, so delete the rows") as message:
        read(file, log, **BY_RT)
    assert "add" not in message.text
    with pytest.warns(InputWarning, match="row by row"):
        assert n_joined(read(file, log[8:], **BY_RT)) == 52


def test_onsets_that_are_not_those_of_the_triggers(tmp_path):
    file = save(tmp_path / "s01_raw.fif", TRIALS)
    other = LOG.assign(trial=-1, onset=experiment(seed=5, jitter=1)["time"])
    with advised("Check that it is this recording's log."):
        read(file, other, **BY_RT)
    assert n_joined(read(file, LOG.assign(onset=TRIALS["time"]), **BY_RT)) == 60
    with advised("If they mark something else, delete their column."):
        read(file, LOG.assign(onset=other["onset"]), **BY_RT)
    with pytest.warns(InputWarning, match="row by row"):
        assert n_joined(read(file, LOG, **BY_RT)) == 60


def test_only_the_times_of_responses(tmp_path):
    file = save(tmp_path / "s01_raw.fif", TRIALS[8:-5])
    log = LOG.assign(**{"Stim.RTTime": TRIALS["time"].shift(-1) - 0.3})
    with advised("If so, add a column of the trials' onset times"):
        read(file, log, **BY_RT)
    log = log.assign(trigger_onset=TRIALS["time"])
    assert n_joined(read(file, log, **BY_RT)) == 47


def test_a_column_that_may_hold_the_codes_of_the_trial_before(tmp_path):
    trials = experiment()
    trials.loc[58:, "code"] = [1, 2]
    file = save(tmp_path / "s01_raw.fif", trials[:-1])
    log = log_of(trials).assign(before=trials["code"].shift(fill_value=1))
    with advised("Name the one with the trials' "):
        read(file, log)
    assert n_joined(read(file, log, metadata_column="code")) == 59
