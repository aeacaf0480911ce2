"""Single-trial EEG/MEG decoding and statistics for MNE-Python."""

# The public names are listed in __init__.pyi, and imported on first use.
import lazy_loader as _lazy_loader

from ._version import __version__  # noqa: F401

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
