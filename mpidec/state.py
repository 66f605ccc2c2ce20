"""Explicit state: the one mechanism behind every checkpoint."""

import json
from typing import Any, ClassVar

import numpy as np

Array = np.ndarray[Any, Any]


class Stateful:
    """An object whose public arrays, numbers, generators and Stateful members are its whole state.

    Attributes that start with `_` are rebuilt by `__init__` and never saved. The saved names are
    part of the checkpoint format.
    """

    # True where compiled code holds pointers to the arrays, so they must be refilled, not replaced.
    pinned: ClassVar[bool] = False

    def _restored(self) -> None:
        """Rebuild what follows from the state, after a checkpoint has replaced it."""


def capture(holder: Stateful, prefix: str = "") -> dict[str, Array]:
    state: dict[str, Array] = {}
    for name, value in vars(holder).items():
        if name.startswith("_"):
            continue
        if isinstance(value, Stateful):
            state.update(capture(value, f"{prefix}{name}."))
        elif isinstance(value, np.random.Generator):
            state[prefix + name] = np.array(json.dumps(value.bit_generator.state))
        elif isinstance(value, np.ndarray | np.number | int | float):
            state[prefix + name] = np.array(value)
    return state


def restore(holder: Stateful, state: dict[str, Array]) -> None:
    for path, saved in state.items():
        *parents, name = path.split(".")
        owner = holder
        for parent in parents:
            owner = getattr(owner, parent)
        current = getattr(owner, name, None)
        if isinstance(current, np.random.Generator):
            current.bit_generator.state = json.loads(saved.item())
        elif saved.ndim == 0:
            setattr(owner, name, saved.item())
        elif owner.pinned and current is not None:
            current[...] = saved
        else:
            setattr(owner, name, saved.copy())
    _notify(holder)


def _notify(holder: Stateful) -> None:
    for name, value in vars(holder).items():
        if isinstance(value, Stateful) and not name.startswith("_"):
            _notify(value)
    holder._restored()
