"""Which of a file's sources of events gives the trials."""

from . import conditions
from .events import Events
from .preparation import Preparation


def best_source(sources: list[Events], settings: Preparation) -> Events:
    """Give the first source of events that has the most of the requested conditions."""
    return max(sources, key=lambda source: conditions.select(source, settings).n_found)
