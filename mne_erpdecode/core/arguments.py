"""Groups of the arguments that several public functions share."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self, TypeVar

from .checks import warn_unused

T = TypeVar("T")


class Call:
    """A public function and its arguments, from ``locals()`` on its first line."""

    def __init__(
        self, function: Callable[..., object], arguments: Mapping[str, object]
    ) -> None:
        self.function, self.arguments = function, dict(arguments)

    def without(self, *names: str) -> "Call":
        """Hide arguments to which this function gives another meaning than usual."""
        visible = {k: value for k, value in self.arguments.items() if k not in names}
        return Call(self.function, visible)

    def build(self, cls: Callable[..., T], **overrides: object) -> T:
        """Call ``cls`` with the arguments that it shares with this call."""
        names = inspect.signature(cls).parameters.keys() & self.arguments.keys()
        return cls(**{name: self.arguments[name] for name in names} | overrides)

    def warn_unused(self, when: str, *names: str) -> None:
        """Warn of those ``names`` that the function has, and that the user changed."""
        values = {k: self.arguments[k] for k in names if k in self.arguments}
        warn_unused(self.function, when, **values)


@dataclass(frozen=True, kw_only=True)
class ArgumentGroup:
    """Arguments that belong together, each under the name that the user gives it.

    A field's default stands for an argument that a function does not have.
    """

    call: Call

    @classmethod
    def of(cls, call: Call, **overrides: object) -> Self:
        """Take the fields from a call's arguments, except for the ``overrides``."""
        return call.build(cls, call=call, **overrides)
