"""Settings as a message names them: flags on the command line, arguments in Python."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from .quoting import shell_command

_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)
#: The flags that are not called like their argument.
RENAMED_FLAGS = {"random_state": "seed", "n_jobs": "jobs"}
#: The arguments whose flag is given once for each entry.
REPEATED_FLAGS = {
    "contrasts": "contrast",
    "components": "component",
    "options": "option",
    "reader_options": "reader-option",
}


def is_on_command_line() -> bool:
    """Tell whether the user typed a command, rather than calling a function."""
    return _ON_COMMAND_LINE.get()


@contextmanager
def on_command_line(is_command: bool = True) -> Iterator[None]:
    """Word the messages of this thread for the command line, or else for Python."""
    token = _ON_COMMAND_LINE.set(is_command)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


def setting(name: str, value: object = ...) -> str:
    """Spell a setting of a study as the user would type it, perhaps with a value.

    ``name`` is the argument of ``run_study``. So ``setting("bads", ["Oz"])`` gives
    ``--bads Oz`` or ``bads=["Oz"]``.
    """
    if is_on_command_line():
        return shell_command(flag_words(name, value))
    return f"{name}=" if value is ... else f"{name}={_literal(value)}"


def off_sample_advice() -> str:
    """Say what to do about resampled epochs that start less than a sample apart."""
    return (
        "Start the epochs at a time that is a sample of every recording, as with "
        f"{setting('tmin', -0.5)}."
    )


def flag_words(name: str, value: object = ...) -> list[str]:
    """Give the words that set something on the command line, not yet quoted."""
    flag = "--" + (RENAMED_FLAGS | REPEATED_FLAGS).get(name, name).replace("_", "-")
    if value is ... or value is True:
        return [flag]
    if isinstance(value, Mapping):
        pairs = [f"{key}={_assigned(name, entry)}" for key, entry in value.items()]
        if name in REPEATED_FLAGS:
            return [word for pair in pairs for word in (flag, pair)]
        return [flag, *pairs]
    values = value if isinstance(value, list | tuple) else [value]
    return [flag, *("none" if entry is None else str(entry) for entry in values)]


def _assigned(name: str, value: object) -> str:
    """Spell what follows NAME=. Only an option takes a list in Python's notation."""
    if isinstance(value, list | tuple) and not name.endswith("options"):
        return ",".join(map(str, value))
    return str(value)


def _literal(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_literal(key)}: {_literal(entry)}" for key, entry in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, str | os.PathLike):
        return json.dumps(os.fspath(value), ensure_ascii=False)
    return str(value)
