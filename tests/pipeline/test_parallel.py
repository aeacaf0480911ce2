"""Worker processes and a real Dask cluster give the serial numbers."""

import os
import signal
import threading
import time

import dask
import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import make_epochs
from numpy.testing import assert_allclose

import mne_erpdecode as erp
from mne_erpdecode.cli import main
from mne_erpdecode.core.parallel import run_tasks
from mne_erpdecode.pipeline import dispatch

# Dask's own shutdown leaves sockets for the garbage collector.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def kill_a_busy_worker(client):
    """Start a thread that kills a worker once it has a task; give the victims."""
    pids, killed = client.run(os.getpid), []

    def watch():
        deadline = time.monotonic() + 60
        while not killed and time.monotonic() < deadline:
            for address, tasks in client.processing().items():
                if tasks and not killed:
                    os.kill(pids[address], signal.SIGKILL)
                    killed.append(address)
            time.sleep(0.01)

    threading.Thread(target=watch, daemon=True).start()
    return killed


@pytest.mark.slow
def test_library_calls_on_dask(client):
    epochs = make_epochs(effect=0.3)
    calls = [
        lambda: erp.decode_lmm(epochs, n_permutations=30, random_state=0).null_scores,
        lambda: (
            erp.decode_sliding(
                epochs, step=0.2, n_repeats=1, n_permutations=4, random_state=0
            ).null_scores
        ),
        lambda: erp.ersp_significance(epochs, correction=None, random_state=0).p_values,
    ]
    serial = [call() for call in calls]
    killed = kill_a_busy_worker(client)
    with joblib.parallel_config(backend="dask"):
        for call, expected in zip(calls, serial):
            assert_allclose(call(), expected)
    assert killed


def test_one_job_stays_off_the_cluster(client):
    with joblib.parallel_config(backend="dask"):
        here, there = (
            set(run_tasks(lambda _: os.getpid(), range(4), n, "")) for n in (1, None)
        )
    assert here == {os.getpid()}
    assert not here & there


@pytest.mark.slow
def test_the_command_on_processes_and_on_dask(client, tmp_path):
    files = [str(tmp_path / f"s{seed}-epo.fif") for seed in range(4)]
    for seed, file in enumerate(files):
        make_epochs(seed=seed, effect=0.3).save(file)

    def scores(name, *where):
        options = [
            "--methods",
            "wi",
            "lmm",
            "--n-permutations",
            "9",
            "--max-sections",
            "0",
        ]
        assert (
            main(["run", *files, *options, "--out", str(tmp_path / name), *where]) == 0
        )
        return pd.read_csv(tmp_path / name / "scores.csv")

    serial = scores("serial")
    pd.testing.assert_frame_equal(scores("jobs", "--jobs", "2"), serial)
    client.wait_for_workers(2)
    killed = kill_a_busy_worker(client)
    pd.testing.assert_frame_equal(
        scores("dask", "--scheduler", client.scheduler.address), serial
    )
    assert killed


@pytest.mark.slow
def test_queued_workers_are_awaited_and_a_fatal_subject_fails_alone(
    monkeypatch, capsys
):
    def analyse(fatal):
        time.sleep(3 * fatal)  # Dask gives up on a worker that dies while it starts
        return os._exit(1) if fatal else os.getpid()

    monkeypatch.setattr(dispatch, "analyse", analyse)
    monkeypatch.setattr(dispatch, "_failed", lambda job, error: error)
    monkeypatch.setattr(dispatch, "_PATIENCE", 0.2)
    options = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        dask.config.set(
            {"distributed.deploy.lost-worker-timeout": "5m"}
        ),  # slow restarts
        LocalCluster(
            n_workers=0, scheduler_kwargs={"allowed_failures": 0}, **options
        ) as cluster,
        Client(cluster, set_as_default=False) as other_client,
    ):
        threading.Timer(1, cluster.scale, [1]).start()
        outcomes = list(dispatch.run_on_cluster([False, True, False], other_client))
    *pids, error = sorted(outcomes, key=lambda outcome: isinstance(outcome, str))
    assert "Waiting for" in capsys.readouterr().err
    assert "was killed" in error
    assert len(pids) == 2 and all(isinstance(pid, int) for pid in pids)
    assert os.getpid() not in pids
