"""Explicit state: the one mechanism behind every checkpoint."""

import json
import sys
from collections import deque
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

Array = np.ndarray[Any, Any]
_PART = "#"  # between a container's name and the number of one of its arrays


class Stateful:
    """An object whose public arrays, numbers, generators and Stateful members are its whole state.

    Attributes that start with `_` are rebuilt by `__init__` and never saved. The saved names are
    part of the checkpoint format, so an attribute that moves keeps its old name in `_saved_as`.
    """

    # True where compiled code holds pointers to the arrays, so they must be refilled, not replaced.
    pinned: ClassVar[bool] = False
    # From an attribute's dotted path to its name in checkpoints. An empty name puts a member's state at this level.
    _saved_as: ClassVar[dict[str, str]] = {}

    def _saves_container(self, name: str) -> bool:
        """Whether a dictionary or a sequence under this name is state too."""
        return False

    def _restored(self) -> None:
        """Rebuild what follows from the state, after a checkpoint has replaced it."""


def capture(holder: Stateful) -> dict[str, Array]:
    state: dict[str, Array] = {}
    for name, value in vars(holder).items():
        if name.startswith("_"):
            continue
        if isinstance(value, Stateful):
            state |= {f"{name}.{path}": part for path, part in capture(value).items()}
        elif _is_generator(value):
            state[name] = np.array(json.dumps(value.bit_generator.state))
        elif isinstance(value, np.ndarray | np.number | np.bool_ | int | float):
            state[name] = np.array(value)
        elif isinstance(value, dict | list | tuple | set | deque) and holder._saves_container(name):
            from .containers import packed

            state |= {f"{name}{_PART}{k}": part for k, part in enumerate(packed(value) or [])}
    return {_renamed(path, holder._saved_as.items()): value for path, value in state.items()}


def part_of(state: dict[str, Array], member: str) -> dict[str, Array]:
    return {path.removeprefix(f"{member}."): value for path, value in state.items() if path.startswith(f"{member}.")}


def restore(holder: Stateful, state: dict[str, Array]) -> None:
    containers: dict[str, dict[int, Array]] = {}
    for path, saved in state.items():
        path, _, number = path.partition(_PART)
        if number:
            containers.setdefault(path, {})[int(number)] = saved
        else:
            _assign(holder, path, saved)
    for path, parts in containers.items():
        _assign(holder, path, [parts[k] for k in range(len(parts))])
    _notify(holder)


def _is_generator(value: Any) -> bool:
    """Without importing `numpy.random`, which is slow and large."""
    return "numpy.random" in sys.modules and isinstance(value, np.random.Generator)


def _renamed(path: str, pairs: Iterable[tuple[str, str]]) -> str:
    for old, new in pairs:
        if not old or f"{path}.".startswith(f"{old}."):
            return ".".join(filter(None, [new, path[len(old) :].removeprefix(".")]))
    return path


def _assign(owner: Stateful, path: str, saved: Array | list[Array]) -> None:
    name, _, rest = _renamed(path, [(old, new) for new, old in owner._saved_as.items()]).partition(".")
    current: Any = getattr(owner, name, None)
    if rest:
        _assign(current, rest, saved)
    elif isinstance(saved, list):
        from .containers import unpacked

        setattr(owner, name, unpacked(saved, current))
    elif _is_generator(current):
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
