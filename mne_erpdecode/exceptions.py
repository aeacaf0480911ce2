"""The classes of this package's warnings, by which to filter them.

All are subclasses of ``RuntimeWarning``.
"""

__all__ = ["InputWarning", "UnusedArgumentWarning", "ValidityWarning"]


class InputWarning(RuntimeWarning):
    """Part of the input was left out, converted, or read in one of several ways.

    Check that this is what you meant.
    """


class ValidityWarning(RuntimeWarning):
    """A score, estimate or p-value may mislead.

    It may be biased, or its test may reject too often or have no power.
    """


class UnusedArgumentWarning(RuntimeWarning):
    """An argument has no effect beside the others that were given."""
