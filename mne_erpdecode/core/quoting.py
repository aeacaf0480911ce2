"""Commands that can be pasted into the user's shell."""

import re
import shlex
import sys
from collections.abc import Iterable


def shell_word(word: str) -> str:
    """Quote a word for a Unix shell or, on Windows, for cmd.exe and PowerShell."""
    if sys.platform != "win32":
        return shlex.quote(word)
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # A backslash is special only before a quote, and a doubled quote stands for one.
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    return f'"{escaped}"'


def shell_command(words: Iterable[str]) -> str:
    """Join the words of a command."""
    return " ".join(map(shell_word, words))
