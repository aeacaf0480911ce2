"""What a run says, and the warnings that it collects."""

import sys
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

import mne

from ..core.file_names import printable
from ..core.wording import on_one_line, with_plain_signs


def one_line(error: BaseException) -> str:
    """Give an error's message on a single line."""
    return printable(on_one_line(str(error))) or type(error).__name__


def say(text: str, *, error: bool = False) -> None:
    """Print a line, whatever the terminal can show."""
    stream = sys.stderr if error else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    if not "−".encode(encoding, "ignore"):
        text = with_plain_signs(text)
    print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def say_warning(text: str) -> None:
    """Print a warning."""
    say(f"warning: {text}", error=True)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Run quietly; the list holds the distinct warnings afterwards."""
    notes: list[str] = []
    with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RuntimeWarning)
        yield notes
    notes += dict.fromkeys(
        one_line(w.message) for w in caught if isinstance(w.message, Warning)
    )


@contextmanager
def printing_warnings() -> Iterator[None]:
    """Run quietly, and then print each distinct warning on one line."""
    with collecting_warnings() as notes:
        yield
    for note in notes:
        say_warning(note)


def recordings_by_text(texts: Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
    """Give each distinct text, and the recordings that it holds for."""
    recordings = defaultdict(list)
    for name, recording_texts in texts.items():
        for text in dict.fromkeys(recording_texts):
            recordings[text].append(name)
    return recordings


def name_recordings(names: list[str], n_all: int) -> str:
    """Name the recordings that something holds for."""
    return "all recordings" if len(names) == n_all > 1 else ", ".join(names)
