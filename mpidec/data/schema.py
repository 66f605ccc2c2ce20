"""How a file's rows become numbers. The nodes agree on it, and the model keeps it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..state import Array
from .matrix import Matrix

Record = dict[str, Any]  # JSON that floods can carry
Share = Callable[[int, Callable[[], Array]], Array]  # (row count, all labels on demand) -> own row numbers


@dataclass(frozen=True)
class Reading:
    """The user's hints for reading a file."""

    target: str | None = None
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    index_base: int | None = None
    categorical: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    labelled: bool = True


@dataclass
class Schema:
    features: int = 0
    index_base: int | None = None  # of LIBSVM files
    # Of tables: every column in order, the label's, the unused ones, and each text column's values.
    columns: list[str] = field(default_factory=list)
    header: bool = False
    target: str | None = None
    dropped: list[str] = field(default_factory=list)
    categories: dict[str, list[str]] = field(default_factory=dict)
    # Of classifiers: the negative and the positive label, and whether the negative stands for all others.
    classes: list[Any] = field(default_factory=list)
    against_rest: bool = False

    @property
    def inputs(self) -> list[str]:
        unused = {self.target, *self.dropped}
        return [name for name in self.columns if name not in unused]

    def feature_names(self) -> list[str]:
        names: list[str] = []
        for name in self.inputs:
            names += [f"{name}={value}" for value in self.categories[name]] if name in self.categories else [name]
        return names


@dataclass
class Rows:
    """`labels` holds floats or strings. `place(k)` says where row k came from, for messages."""

    matrix: Matrix
    labels: Array | None
    place: Callable[[int], str]


class Source:
    """One node's view of its input. Loading calls `layout`, `survey` and `rows`, with a flood between each."""

    name: str
    notes: list[str]

    def layout(self) -> Record:
        """The kind of file and, for a table, its columns."""
        raise NotImplementedError

    def survey(self, schema: Schema, share: Share | None) -> Record:
        """Take this node's rows, or all if `share` is None, and report what they hold."""
        raise NotImplementedError

    def rows(self, schema: Schema, share: Share | None) -> Rows:
        raise NotImplementedError
