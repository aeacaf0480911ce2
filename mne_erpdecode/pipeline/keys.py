"""What a study's results are called."""

import zlib
from collections.abc import Iterable
from typing import NamedTuple

from .._methods import METHODS
from ..core.file_names import distinct, slug

#: A file's name may have 255 bytes, of which "_trials.csv" takes 11.
_MAX_BYTES = 244


class Key(NamedTuple):
    """The name of one analysis in a study: a method, perhaps a contrast and a term."""

    method: str
    contrast: str | None = None
    term: str | None = None  #: of a regression

    def __str__(self) -> str:
        name = f"{self.method}/{self.contrast}" if self.contrast else self.method
        return f"{name}:{self.term}" if self.term else name

    @classmethod
    def parse(cls, text: str) -> "Key":
        """Undo ``str``."""
        name, _, term = text.partition(":")
        method, _, contrast = name.partition("/")
        return cls(method, contrast or None, term or None)

    @property
    def title(self) -> str:
        """Its name in a report."""
        parts = METHODS[self.method].title, self.contrast, self.term
        return ", ".join(filter(None, parts))

    @property
    def stem(self) -> str:
        """Its name among files, unless :func:`file_stems` has to change that."""
        return "-".join(slug(name) for name in self if name)

    @property
    def whole(self) -> "Key":
        """The key of the result that holds all its terms."""
        return self._replace(term=None)


def keys_of(methods: Iterable[str], contrasts: Iterable[str]) -> list[Key]:
    """Pair each method with each contrast, if there are any."""
    names: list[str | None] = [*contrasts] or [None]
    return [Key(method, contrast) for method in methods for contrast in names]


def _shortened(stem: str) -> str:
    """Replace the middle of a name that is too long for a file by a checksum."""
    if len(stem.encode()) <= _MAX_BYTES:
        return stem
    return f"{stem[:30]}_{zlib.crc32(stem.encode()):08x}_{stem[-20:]}"


def file_stems(keys: Iterable[Key]) -> dict[Key, str]:
    """Give each analysis a name for its files that no system confuses with another.

    Of names that collide, one that needed no change is kept, whatever their order.
    """
    ordered = sorted(
        set(keys), key=lambda k: (k.stem != "-".join(filter(None, k)), str(k))
    )
    return dict(zip(ordered, distinct(_shortened(key.stem) for key in ordered)))


class FileNames:
    """Names the files of one folder, so that no two share a name."""

    def __init__(self) -> None:
        self._stems: list[str] = []

    def new(self, *parts: str) -> str:
        """Join some parts to a name, without extension, that is not yet taken."""
        self._stems.append(_shortened("_".join(filter(None, parts))))
        return distinct(self._stems)[-1]
