"""The battery: every pair of an entry point's options and the features of real data."""

from . import decoders, estimates, groups, rhythms

ENTRIES = [
    entry
    for module in (decoders, estimates, rhythms, groups)
    for entry in module.ENTRIES
]
