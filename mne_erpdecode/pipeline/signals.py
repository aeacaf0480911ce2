"""Letting a run clean up when it is told to end, as by kill or a job scheduler."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

#: SIGHUP comes when a terminal closes. Windows does not have it.
_ENDING = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
]
#: For so many seconds, further signals are ignored. A closing terminal sends two.
_CLEANING_TIME = 10.0


@contextmanager
def exiting_on_signals() -> Iterator[None]:
    """Raise SystemExit for a signal that would otherwise end Python on the spot.

    ``finally`` blocks then run, as they do after Ctrl-C. A signal that the program
    handles or ignores, as under nohup, is left alone.
    """
    replaced, process, last_time = [], os.getpid(), -math.inf
    if threading.current_thread() is threading.main_thread():
        replaced = [s for s in _ENDING if signal.getsignal(s) == signal.SIG_DFL]

    def restore() -> None:
        for number in replaced:
            signal.signal(number, signal.SIG_DFL)

    def leave(number: int, frame: FrameType | None) -> None:
        nonlocal last_time
        if os.getpid() != process:  # a forked worker has nothing to clean up
            restore()
            signal.raise_signal(number)
        if time.monotonic() > last_time + _CLEANING_TIME:
            last_time = time.monotonic()
            raise SystemExit(128 + number)

    for number in replaced:
        signal.signal(number, leave)
    try:
        yield
    finally:
        restore()
