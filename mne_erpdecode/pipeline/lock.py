"""Keeping a study's folder to one run at a time."""

import os
import platform
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import filelock

from ..core.advice import setting
from ..results.storage import PARTIAL

LOCK = ".erpdecode.lock"
#: The seconds to wait for the lock, as whoever tests it holds it for a moment.
_PATIENCE = 0.5
#: The folders that runs are working in, by process. This needs no file system's help.
_in_use: set[tuple[int, str]] = set()
_changing_in_use = threading.Lock()


class FolderError(OSError):
    """A run cannot go on writing into its folder."""


def _file_lock(out: Path, timeout: float) -> filelock.BaseFileLock:
    """Make a lock that any user can take, and that ends with its process."""
    return filelock.FileLock(out / LOCK, timeout, mode=0o666, fallback_to_soft=False)


def _use_of(out: Path) -> tuple[int, str]:
    return os.getpid(), os.path.normcase(os.path.realpath(out))


def is_locked(out: Path) -> bool | None:
    """Tell whether a run is working in a folder; None if that cannot be told."""
    if _use_of(out) in _in_use:
        return True
    if not (out / LOCK).exists():
        return False
    try:
        with _file_lock(out, timeout=0):
            return False
    except filelock.Timeout:
        return True
    except (OSError, NotImplementedError):
        return None


@dataclass(frozen=True)
class Claim:
    """A run's right to write into its folder, which any of its workers can check."""

    #: A hidden file, which is removed when the run ends or another one starts.
    token: Path
    #: The computer that holds the lock, if there is one. Others may not see the lock.
    host: str | None

    @property
    def out(self) -> Path:
        """The study's folder."""
        return self.token.parent

    def check(self) -> None:
        """Raise if the run is over, as for a worker that has outlived it."""
        was_killed = self.host == platform.node() and is_locked(self.out) is False
        if was_killed or not self.token.exists():
            raise FolderError(
                f"This run no longer holds {self.out}: another has started there, the "
                "folder was removed, or a worker of the cluster cannot see it."
            )


def _occupied(out: Path) -> FolderError:
    return FolderError(
        f"Another run is working in {out}. Wait until it has ended, or choose another "
        f"folder with {setting('out')}."
    )


def _remove(file: Path) -> None:
    with suppress(OSError):
        file.unlink()


@contextmanager
def locked(out: Path) -> Iterator[Claim]:
    """Lock a folder, if its file system has locks. The caller makes the token."""
    with ExitStack() as stack:
        with _changing_in_use:
            if (use := _use_of(out)) in _in_use:
                raise _occupied(out)
            _in_use.add(use)
            stack.callback(_in_use.discard, use)
        host: str | None = platform.node()
        try:
            stack.enter_context(_file_lock(out, _PATIENCE))
        except filelock.Timeout:
            raise _occupied(out) from None
        except (OSError, NotImplementedError):
            host = None
        # Before the lock is released, or this could remove that of the next run.
        stack.callback(_remove, out / LOCK)
        yield Claim(out / f"{PARTIAL}{uuid.uuid4().hex}.run", host)
