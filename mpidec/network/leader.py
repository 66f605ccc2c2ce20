"""Work that the tree's root leads. It alone decides, so the nodes stay in step whatever their CPUs round to."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..common.state import Array
from .tree import Tree

_DONE = -1.0  # in the place of a command's number

Command = Callable[[Array], Any]  # collective, and given an array by the root


class Leader:
    """The root runs some work, during which it may have all nodes carry out commands. The others wait to be told."""

    def __init__(self, tree: Tree, *commands: Command) -> None:
        self._tree = tree
        self._given = commands

    @property
    def _commands(self) -> list[Command]:
        return [*self._given]

    def run(self, work: Callable[[], Array]) -> Array:
        """Collective. All nodes get what the root's work returns."""
        if self._tree.is_root:
            return self._tree.broadcast(np.append(_DONE, work()))[1:]
        while True:
            message = self._tree.broadcast(None)
            if message[0] == _DONE:
                return message[1:]
            self._commands[int(message[0])](message[1:])

    def command(self, command: Command, argument: Any = ()) -> Any:
        """On the root, within its work."""
        number = float(self._commands.index(command))
        return command(self._tree.broadcast(np.append(number, argument))[1:])
