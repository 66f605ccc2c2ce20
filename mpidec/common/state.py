"""Explicit state: the one mechanism behind the private part of every checkpoint, and behind undoing a step."""

import json
import sys
from typing import Any, ClassVar

import numpy as np

Array = np.ndarray[Any, Any]
_LISTED = "#"  # before the number of an array that `_listed` gave


class Stateful:
    """An object whose public arrays, numbers, texts, generators and Stateful members are its whole state.

    Attributes that start with `_` are rebuilt by `__init__` and never saved. Only the version that saved a state reads
    it, so attributes may be renamed freely.
    """

    # True where compiled code holds pointers to the arrays, so they must be refilled, not replaced.
    pinned: ClassVar[bool] = False

    def _listed(self) -> list[Array]:
        """Further state, of no fixed form."""
        return []

    def _take_listed(self, arrays: list[Array]) -> None:
        """The inverse of `_listed`."""

    def _restoring(self, state: dict[str, Array]) -> None:
        """A checkpoint is about to replace the state with this one. Make any member whose class depends on it."""

    def _restored(self) -> None:
        """Rebuild what follows from the state, after a checkpoint has replaced it."""


def capture(holder: Stateful) -> dict[str, Array]:
    state = {f"{_LISTED}{k}": array for k, array in enumerate(holder._listed())}
    for name, value in vars(holder).items():
        if name.startswith("_"):
            continue
        if isinstance(value, Stateful):
            state |= {f"{name}.{path}": part for path, part in capture(value).items()}
        elif _is_generator(value):
            state[name] = np.array(json.dumps(value.bit_generator.state))
        elif isinstance(value, np.ndarray | np.number | np.bool_ | int | float | str):
            state[name] = np.array(value)
    return state


def part_of(state: dict[str, Array], member: str) -> dict[str, Array]:
    return {path.removeprefix(f"{member}."): value for path, value in state.items() if path.startswith(f"{member}.")}


def restore(holder: Stateful, state: dict[str, Array]) -> None:
    _fill(holder, state)
    _notify(holder)


class Undo:
    """Remembers the attributes of some Stateful objects and of their members, so that they can be put back.

    It copies no array. So it takes back only work that replaces its arrays, and changes none in place.
    """

    def __init__(self, *holders: Stateful) -> None:
        self._before: dict[int, tuple[Stateful, dict[str, Any]]] = {}
        waiting = list(holders)
        for holder in waiting:
            if id(holder) not in self._before:
                attributes = vars(holder).copy()
                self._before[id(holder)] = holder, attributes
                waiting += [member for member in attributes.values() if isinstance(member, Stateful)]

    def apply(self) -> None:
        for holder, attributes in self._before.values():
            vars(holder).clear()
            vars(holder).update(attributes)


def _is_generator(value: Any) -> bool:
    """Without importing `numpy.random`, which is slow and large."""
    return "numpy.random" in sys.modules and isinstance(value, np.random.Generator)


def _fill(holder: Stateful, state: dict[str, Array]) -> None:
    holder._restoring(state)
    names = dict.fromkeys(path.partition(".")[0] for path in state)
    listed = sum(name.startswith(_LISTED) for name in names)
    if listed:
        holder._take_listed([state[f"{_LISTED}{k}"] for k in range(listed)])
    for name in names:
        if name not in state:
            _fill(getattr(holder, name), part_of(state, name))
        elif not name.startswith(_LISTED):
            _assign(holder, name, state[name])


def _assign(owner: Stateful, name: str, saved: Array) -> None:
    current: Any = getattr(owner, name, None)
    if _is_generator(current):
        current.bit_generator.state = json.loads(saved.item())
    elif saved.ndim == 0:
        setattr(owner, name, saved.item())
    elif owner.pinned and current is not None:
        current[...] = saved
    else:
        setattr(owner, name, saved.copy())


def _notify(holder: Stateful) -> None:
    for name, value in vars(holder).items():
        if isinstance(value, Stateful) and not name.startswith("_"):
            _notify(value)
    holder._restored()
