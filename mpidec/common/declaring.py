"""How an option is declared, and how a value is checked against its declaration. `options.py` has the options."""

import math
import numbers
import os
from collections.abc import Callable
from dataclasses import field
from enum import Enum, Flag, IntEnum, auto
from typing import Any, NamedTuple

from ..errors import InputError, unknown_name


class Scope(IntEnum):
    """What an option applies to. Each is also taken wherever those before it are."""

    ANYTHING = auto()  # `minimize`
    ROWS = auto()  # `solve`
    FILES = auto()  # the commands


class OnResume(Enum):
    FIXED = auto()  # a resume must repeat it
    FIXED_FOR_GOOD = auto()  # and so must a new start from the model that survivors left
    BY_EFFECT = auto()  # what it leads to is compared: the rows, the graph, the faults, the penalty or the method
    FREE = auto()


class AcrossRanks(Enum):
    SAME = auto()
    SET_ON_ALL = auto()  # or on none, but the values may differ
    FREE = auto()


class Role(Flag):
    NONE = 0
    LINEAR_ONLY = auto()  # a barycenter refuses it
    FILE_DIALECT = auto()  # `predict` takes it too
    NAMES_A_COLUMN = auto()
    FAULT = auto()
    OF_THE_METHODS = auto()  # so a comparison's reference run leaves it out
    NO_FLAG = auto()
    FIT_ONLY = auto()
    OF_A_FAMILY = auto()  # the parameter of one loss, whose class names it


class Option(NamedTuple):
    kind: Any  # a type, or a tuple of choices
    default: Any
    metavar: str
    text: str  # one line for --help, the docstrings and the manual; {losses} stands for their names
    unset: str = ""  # what the default means, where its value does not say
    page: str = ""  # of the manual
    least: float = -math.inf
    above: float = -math.inf
    scope: Scope = Scope.ANYTHING
    on_resume: OnResume = OnResume.FIXED
    recorded_as: Callable[[Any], Any] = lambda value: value  # in run.json
    across_ranks: AcrossRanks = AcrossRanks.SAME
    roles: Role = Role.NONE
    # For `solve` and `minimize`, where they differ from the flag.
    python_type: str = ""
    python_text: str = ""
    python_default: Any = None
    python_name: str = ""  # of the argument that stands in for it

    @property
    def described_default(self) -> str:
        if self.unset or self.default in (None, ()):
            return self.unset or "none"
        return "off" if self.kind is bool else f"{self.default:g}" if self.kind is float else str(self.default)

    def checked(self, name: str, value: Any) -> Any:
        """The value in the option's own type."""
        kind = self.kind
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if isinstance(kind, tuple):
            return self._choice(name, value)
        if kind is list:
            return tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)
        if kind in (int, float):
            return self._number(name, value)
        return value if kind is object else kind(value)

    def _choice(self, name: str, value: Any) -> Any:
        if isinstance(value, bool) and "on" in self.kind:
            return "on" if value else "off"
        for choice in self.kind:
            if str(choice) == str(value):
                return choice
        raise unknown_name(flag(name), value, map(str, self.kind))

    def _number(self, name: str, value: Any) -> float:
        whole = self.kind is int
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number) or whole and not (number.is_integer() and number <= 2**64):
            raise InputError(f"{flag(name)} must be a {'whole' if whole else 'finite'} number, not {value!r}")
        if number < self.least:
            raise InputError(f"{flag(name)} must be at least {self.least}, not {value}")
        if number <= self.above:
            raise InputError(f"{flag(name)} must be above {self.above}, not {value}")
        if not whole:
            return number
        return int(value) if isinstance(value, numbers.Integral) or str(value).isdigit() else int(number)


def option(kind: Any, default: Any, metavar: str, text: str, **more: Any) -> Any:
    """A field of `Options`. The keywords are the other fields of `Option`."""
    return field(default=default, metadata={"declared": Option(kind, default, metavar, text, **more)})


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
