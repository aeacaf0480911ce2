"""Runs that are killed, cannot write, or meet another run in their folder."""

import errno
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock
import pytest
from tiny_studies import content, files_in, run, save_tiny, skip_drawing

import mne_erpdecode as erp
from mne_erpdecode.pipeline import lock, worker

WINDOW = {"P": {"tmin": 0.1, "tmax": 0.2}}
#: Settings that share few files, so that whatever is left of another run shows.
FIRST = {"contrasts": {"x": ["a", "b"]}}
SECOND = {"conditions": ["b", "a"], "methods": "across", "components": WINDOW}
THIRD = {"conditions": ["a", "b"]}
USERS = ["notes.txt", "figures/kronecker_group_final.svg", "recordings/mine/notes.txt"]


@pytest.fixture
def data(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    return save_tiny(tmp_path / "data", [(6, 6)] * 2)


@contextmanager
def before_each_change(action):
    """Call ``action`` with the paths of every renaming and removal of a file."""

    def watched(function):
        def call(*paths, **options):
            if not options and os.path.lexists(paths[0]):
                action(*map(Path, paths))
            return function(*paths, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in "replace", "unlink":
            patch.setattr(os, name, watched(getattr(os, name)))
        yield


def with_users_files(out):
    for name in USERS:
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).write_text("mine")
    return out


def undisturbed(data, out, settings):
    run(data, with_users_files(out), **settings)
    return content(out)


def visible_content(out):
    return {k: v for k, v in content(out).items() if not Path(k).name.startswith(".")}


def assert_refused_or_whole(out, *finished):
    """Tell whether a study is refused. If it is not, it must be one of ``finished``."""
    report = (out / "report.html").read_text("utf-8")
    try:
        erp.read_study(out)
    except ValueError as error:
        assert "did not finish: it lacks" in str(error) and "at work" not in str(error)
        assert "has not finished" in report and "<li>the report</li>" in report
        return True
    assert visible_content(out) in finished
    return False


@pytest.mark.slow
def test_a_run_is_killed_before_each_change(data, tmp_path):
    out, states = tmp_path / "out", []
    first = undisturbed(data, out, FIRST)
    expected = undisturbed(data, tmp_path / "fresh", THIRD)

    def keep(*paths):  # A killed run cleans nothing up, so it leaves just this.
        if len(set(paths)) == len(paths):
            states.append(shutil.copytree(out, tmp_path / str(len(states))))

    with before_each_change(keep):
        run(data, out, **SECOND)
    last, refused = content(out), []
    for state in states:
        (config := state / "study.toml").write_text(
            config.read_text().replace(out.as_posix(), state.as_posix())
        )
        refused.append(assert_refused_or_whole(state, first, last))
        run(data, state, **THIRD)
        assert content(state) == expected, state.name
    assert sum(refused) > 25 and not refused[0] and not refused[-1]


@pytest.mark.slow
def test_each_change_fails_as_on_a_full_disk(data, tmp_path):
    settings = THIRD | {"methods": ["kronecker", "across"], "components": WINDOW}
    first = undisturbed(data, tmp_path / "out", FIRST)
    earlier = shutil.move(tmp_path / "out", tmp_path / "first")
    expected, n_stopped = undisturbed(data, tmp_path / "fresh", settings), 0
    for n in itertools.count():
        out, changes = shutil.copytree(earlier, tmp_path / "out"), itertools.count()

        def fail(*paths, n=n, changes=changes):
            if len(set(paths)) == len(paths) and next(changes) == n:
                raise OSError(errno.ENOSPC, "No space left on device", str(paths[-1]))

        try:
            with before_each_change(fail):
                run(data, out, **settings)
        except OSError as error:
            assert "No space left" in str(error) and str(out) in str(error)
            n_stopped += assert_refused_or_whole(out, first)
            run(data, out, **settings)
        assert visible_content(out) == expected, n
        shutil.rmtree(out)
        if next(changes) <= n:
            break
    assert n_stopped > 25


@pytest.mark.slow
def test_any_open_file_stops_the_run_before_it_changes_anything(data, tmp_path):
    out, methods = tmp_path / "out", ["kronecker", "across"]
    run(data, out, methods=methods, components=WINDOW)
    before = files_in(out)
    for name in before:

        def refuse(*paths, held=out / name):
            if held in paths:
                raise PermissionError(errno.EACCES, "In use", str(held))

        with before_each_change(refuse), pytest.raises(OSError) as error:
            run(data, out, methods=methods, tmax=0.2)
        assert f"{out / name} cannot be replaced" in str(error.value)
        assert files_in(out) == before


def test_a_second_run_is_refused_and_a_reader_is_told_to_wait(data, tmp_path):
    out, seen = tmp_path / "out", []

    def meanwhile(*paths):
        if paths[-1].name == "kronecker.h5" and "sub-2" in paths[-1].parent.name:
            before = files_in(out)
            with ThreadPoolExecutor() as pool:
                seen.append(pool.submit(run, data, out, **FIRST).exception())
            with pytest.raises(OSError, match="Another run"):
                run(data, out / ".." / "out", **FIRST)
            with pytest.raises(ValueError, match="results of sub-2.* still at work"):
                erp.read_study(out)
            with pytest.raises(filelock.Timeout):  # as any other process finds it
                filelock.FileLock(out / lock.LOCK).acquire(timeout=0)
            assert files_in(out) == before

    with before_each_change(meanwhile):
        assert run(data, out).ok
    assert "Another run is working" in str(seen[0]) and not list(out.glob(".*"))


@pytest.mark.skipif(os.name == "nt", reason="Windows has no flock.")
@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks(data, tmp_path, monkeypatch, number):
    def no_locks(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", no_locks)
    (out := tmp_path / "out").mkdir()
    (out / lock.LOCK).write_text("left by a killed run")
    assert run(data, out).ok and not list(out.glob(".*"))


@pytest.mark.slow
@pytest.mark.parametrize("gone", [lock.LOCK, "*.run"])
def test_nothing_is_written_once_the_run_has_lost_its_folder(
    data, tmp_path, monkeypatch, gone
):
    out, analyse, before = tmp_path / "out", worker.Job.run, {}

    def outlive_the_run(*arguments):
        next(out.glob(gone)).unlink()
        lock._in_use.clear()  # as in a worker's own process
        before.update(files_in(out))
        return analyse(*arguments)

    monkeypatch.setattr(worker.Job, "run", outlive_the_run)
    with pytest.raises(OSError, match="no longer holds"):
        run(data, out)
    assert files_in(out).items() <= before.items()


@pytest.mark.slow
def test_folders_of_earlier_releases(data, tmp_path, monkeypatch):
    out = tmp_path / "out"
    run(data, out, components=WINDOW, **FIRST)
    record = json.loads((out / "settings.json").read_text())

    def as_written_by(version, *lacking):
        lacking += ("missing", "result_files", "group_files")
        old = {k: v for k, v in record.items() if k not in lacking}
        old["versions"] = {"mne_erpdecode": version}
        (out / "settings.json").write_text(json.dumps(old))

    last_written = "config", "summaries", "answers", "fingerprints"
    for arguments in ["0.3.0"], ["0.1.0", *last_written]:
        as_written_by(*arguments)
        with monkeypatch.context() as read_only:
            read_only.delattr(lock, "_file_lock")
            study = erp.read_study(out)
        assert list(study.group) == ["kronecker/x"]
        assert all(found["kronecker/x"].score == 1 for found in study.results.values())
    as_written_by("0.3.0", *last_written)
    with pytest.raises(ValueError, match="did not finish"):
        erp.read_study(out)
    as_written_by("0.1.0", *last_written)
    (out / "report.html").unlink()
    with pytest.raises(ValueError, match="did not finish"):
        erp.read_study(out)

    with_users_files(out)
    shutil.copy(out / "group" / "kronecker-x.h5", mine := out / "group" / "wi_mine.h5")
    run(data, out)
    mine.unlink()
    assert content(out) == undisturbed(data, tmp_path / "fresh", {})


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal.")
def test_workers_end_with_a_killed_run_and_its_lock_is_free(data, tmp_path):
    out = tmp_path / "out"
    flags = ["--methods", "microstates", "--n-permutations", "100000", "--jobs", "3"]
    with subprocess.Popen(
        [sys.executable, "-m", "mne_erpdecode", "run", data, "--out", out, *flags],
        stdout=subprocess.PIPE,
        start_new_session=True,
    ) as first:
        try:
            while len(list(out.rglob("quality.json"))) < 2 and first.poll() is None:
                time.sleep(0.05)
            with pytest.raises(OSError, match="Another run"):
                run(data, out)
            first.kill()
            first.communicate(timeout=20)  # The workers hold the pipe until they end.
        except BaseException:
            with suppress(OSError):
                os.killpg(first.pid, signal.SIGKILL)
            raise
    assert assert_refused_or_whole(out)
    assert run(data, out).ok and not list(out.rglob(".*"))
