"""Reading results of any method."""

from __future__ import annotations

import importlib
from typing import Any

from .results import codec, storage


def _import_class(name: str) -> None:
    """Make a storable class known, by importing as few public classes as will do."""
    package = importlib.import_module(__package__)
    classes = [public for public in package.__all__ if public[0].isupper()]
    for public in sorted(classes, key=lambda public: public != name):
        getattr(package, public)
        if codec.is_known(name):
            return


def read_result(fname: storage.FileName) -> Any:
    """Read a result that its ``save`` method wrote.

    Files of every earlier release can be read. Nothing is unpickled.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    object
        A result of the class that was saved.

    Raises
    ------
    ValueError
        If the file is damaged, is no result, or needs a later release.
    """
    return storage.read(fname, _import_class)
