"""Weka's ARFF files, dense or sparse. The header gives the columns' names, and says which hold categories."""

import re
from collections.abc import Iterator

from ...errors import InputError, shown
from ..cleaning.cells import clean
from ..schema import Reading
from .delimited import SplitInPython
from .dialect import Dialect, Line
from .text import guess_encoding, lines

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)")
_CELL = re.compile(rf"(?:{_QUOTED}|[^,\t%])*")


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    return re.sub(r"\\(.)", r"\1", cell[1:-1]) if re.fullmatch(_QUOTED, cell) else "" if cell == "?" else cell


def _split(text: str) -> list[str]:
    """Cells still in their quotes, up to a comment."""
    cells, at = [], 0
    while found := _CELL.match(text, at):
        cells.append(found[0])
        at = found.end() + 1
        if text[at - 1 : at] in ("", "%"):
            break
        at += len(text[at:]) - len(text[at:].lstrip()) if text[at - 1] == "," else 0
    return cells


class Arff(SplitInPython):
    def __init__(self, path: str, reading: Reading) -> None:
        super().__init__(path, reading)
        self._encoding = reading.encoding or guess_encoding(path)
        names: list[str] = []
        nominal: list[str] = []
        self._zeros: list[str] = []  # a sparse row leaves out 0, or a category's first value
        for number, line in enumerate(map(str.strip, lines(path, self._encoding)), 1):
            if line.lower().startswith("@data"):
                if len(set(names)) < len(names) or not names:
                    raise InputError(f"{path} must declare its attributes, each with a name of its own")
                self._dialect = Dialect(
                    ",",
                    first_line=number + 1,
                    header=True,
                    names=names,
                    row_numbers=False,
                    title=False,
                    after_header=number + 1,
                    nominal=nominal,
                )
                return
            if found := _ATTRIBUTE.fullmatch(line):
                names.append(clean(_unquoted(found[1])))
                kind = found[2].lower()
                if kind.startswith("relational"):
                    raise InputError(f"{path}, line {number}: a relational attribute is no column; flatten it")
                if kind.startswith("{"):
                    nominal.append(names[-1])
                self._zeros.append(_unquoted(_split(found[2][1:].partition("}")[0])[0]) if kind[0] == "{" else "0")
            elif line and not line.lower().startswith(("%", "@relation")):
                raise InputError(f"{path}, line {number}: expected @attribute or @data, found {shown(line)}")
        raise InputError(f"{path} has no @data line")

    def _records(self) -> Iterator[Line]:
        for number, line in enumerate(map(str.strip, lines(self.name, self._encoding)), 1):
            if number < self._dialect.first_line or not line or line[0] == "%":
                continue
            if line[0] != "{":
                yield number, [_unquoted(cell) for cell in _split(line)]
                continue
            cells = list(self._zeros)
            for entry in filter(str.strip, _split(line[1:].rpartition("}")[0])):
                index, _, value = entry.strip().partition(" ")
                if not (index.isascii() and index.isdigit() and int(index) < len(cells)):
                    raise InputError(
                        f"{self.name}, line {number}: {shown(entry)} is not an attribute's number and a value"
                    )
                cells[int(index)] = _unquoted(value)
            yield number, cells
