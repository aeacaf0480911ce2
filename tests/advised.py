"""Law 11: finding the messages that give advice, and catching one in a test."""

import ast
import re
import warnings
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import mne_erpdecode as erp

SOURCE, TESTS = Path(erp.__file__).parent, Path(__file__).parent
#: These files hold help and documentation, and no messages.
_NOT_MESSAGES = ("cli.py", "core/docs.py")
_VERBS = (
    "add|align|analyse|average|bin|call|center|centre|change|check|choose|close|"
    "compare|compute|convert|correct|create|crop|cut|decimate|decode|delete|drop|"
    "equalise|export|fetch|fill|filter|fit|give|include|index|install|interpolate|"
    "keep|key|leave|lengthen|list|lower|make|mark|merge|morph|move|name|narrow|open|"
    "pass|pick|plot|pool|put|raise|read|record|regress|remove|rename|resample|restore|"
    "run|save|set|shorten|split|start|take|test|train|transform|try|upgrade|use|wait|"
    "widen|wrap|write"
)
_ADVICE = re.compile(
    rf"(?:^|[.?:;] |, (?:or |so |and )?|{{}} )(?i:{_VERBS}) \S+[ .]"
    r"|\b(?:Add|Raise|Lower|[Uu]se) \S+$|(?:For|To) [^.,]+ use "
    r"|{setting}.* (chooses|overrides|gives)"
)
#: A phrase of so many characters is taken to identify a message.
_MIN_PHRASE = 12


def _text(node):
    """Give a string as it is written, with {} for whatever is filled in."""
    if isinstance(node, ast.JoinedStr):
        return "".join(map(_text, node.values))
    if isinstance(node, ast.FormattedValue):
        return "{setting}" if "setting(" in ast.unparse(node) else "{}"
    return node.value


def _strings(node):
    """Yield the strings in some code, other than docstrings."""
    if isinstance(node, ast.JoinedStr) or isinstance(getattr(node, "value", 0), str):
        yield node
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from _strings(child)


@cache
def advice_in_source():
    """List the file, line and text of each string that tells the user what to do."""
    found = []
    for file in sorted(SOURCE.rglob("*.py")):
        name = file.relative_to(SOURCE).as_posix()
        if name not in _NOT_MESSAGES:
            for node in _strings(ast.parse(file.read_text("utf-8"))):
                if "\n" not in (text := _text(node)) and _ADVICE.search(text):
                    found.append((name, node.lineno, text))
    return found


@cache
def phrases_in_tests():
    """Collect the phrase of each ``advised`` and ``not_advice`` in the tests."""
    phrases = set()
    for file in TESTS.rglob("test_*.py"):
        if "advised" in (code := file.read_text("utf-8")):
            for node in ast.walk(ast.parse(code)):
                called = getattr(getattr(node, "func", None), "id", None)
                if called in ("advised", "not_advice"):
                    phrases.add(ast.literal_eval(node.args[0]))
    return phrases


def messages_with(phrase):
    """Give the advice that a phrase stands for: itself, or else all that holds it."""
    texts = {text for _, _, text in advice_in_source()}
    if phrase in texts or len(phrase) < _MIN_PHRASE:
        return texts & {phrase}
    return {text for text in texts if phrase in text}


def unfollowed():
    """List the advice that no test follows."""
    followed = set().union(*map(messages_with, phrases_in_tests()))
    return [advice for advice in advice_in_source() if advice[2] not in followed]


def not_advice(phrase, reason):
    """Declare that a string only looks like advice, as a figure's label may."""
    assert reason


@contextmanager
def advised(phrase, capsys=None):
    """Assert that the block raises, warns or prints a message that holds ``phrase``.

    The phrase is a part of the message's string in the source, with {} for what is
    filled in. The test must go on to follow the advice, and check the result. ``text``
    is the whole message.
    """
    pattern = re.compile(".*".join(map(re.escape, phrase.split("{}"))))
    message, said = SimpleNamespace(text=None), []
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            yield message
        except Exception as error:
            if not pattern.search(str(error)) or isinstance(error, AssertionError):
                raise
            said.append(str(error))
    said += [str(warning.message) for warning in caught]
    if capsys is not None:
        said += "".join(capsys.readouterr()).splitlines()
    message.text = next(filter(pattern.search, said), None)
    assert message.text, f"Nothing said {phrase!r}, but: {said}"


if __name__ == "__main__":
    for name, line, text in unfollowed():
        print(f"{name}:{line}: {text}")
