"""A script's function that sees each row of the trace, and may end the run."""

from collections.abc import Callable
from typing import Any

from ...common.state import Array
from ...network.tree import Tree
from ..files.folder import named_row
from .clock import Clock


class Callback:
    def __init__(self, function: Callable[..., Any], iterate: Callable[[], Array], tree: Tree, clock: Clock) -> None:
        """`clock` is that of the measurements, which a curve's seconds leave out."""
        self._function = function
        self._iterate = iterate
        self._tree = tree
        self._clock = clock
        self._seen = -1  # the iteration of the last row

    def __call__(self, row: list[Any]) -> bool:
        """Collective. Whether any rank wants to stop. A row that is only measured again is not shown again."""
        if row[0] == self._seen:
            return False
        self._seen = row[0]
        with self._clock:
            return self._tree.any(self._function(named_row(row), self._iterate().copy()))
