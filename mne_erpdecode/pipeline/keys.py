"""What a study's results are called."""

from collections.abc import Iterable
from typing import NamedTuple

from .._methods import METHODS
from ..core.file_names import slug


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
        """Its name among files."""
        return "-".join(slug(name) for name in self if name)

    @property
    def whole(self) -> "Key":
        """The key of the result that holds all its terms."""
        return self._replace(term=None)


def keys_of(methods: Iterable[str], contrasts: Iterable[str]) -> list[Key]:
    """Pair each method with each contrast, if there are any."""
    names: list[str | None] = [*contrasts] or [None]
    return [Key(method, contrast) for method in methods for contrast in names]
