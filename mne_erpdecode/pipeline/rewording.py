"""A method's errors and warnings, with its arguments spelt as a study takes them."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def worded_for_a_study(method: str) -> Iterator[None]:
    """Reword what a method raises or warns of."""
    yield
