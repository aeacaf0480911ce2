"""Letting a run clean up when it is told to end, as by kill or a job scheduler."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

#: SIGHUP comes when a terminal closes. Windows does not have it.
_ENDING = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def exiting_on_signals() -> Iterator[None]:
    """Raise SystemExit for a signal that would otherwise end Python on the spot.

    ``finally`` blocks then run, as they do after Ctrl-C. A signal that the program
    handles or ignores, as under nohup, is left alone.
    """
    replaced, process = [], os.getpid()
    if threading.current_thread() is threading.main_thread():
        replaced = [s for s in _ENDING if signal.getsignal(s) == signal.SIG_DFL]

    def restore() -> None:
        for number in replaced:
            signal.signal(number, signal.SIG_DFL)

    def leave(number: int, frame: FrameType | None) -> None:
        restore()  # so that a second signal ends the process at once
        if os.getpid() != process:  # a forked worker has nothing to clean up
            signal.raise_signal(number)
        raise SystemExit(128 + number)

    for number in replaced:
        signal.signal(number, leave)
    try:
        yield
    finally:
        restore()
