"""Weka's ARFF files, dense or sparse. The header gives the columns' names, and says which hold categories."""

import re
from collections.abc import Iterator

from ...errors import InputError, shown
from ..cleaning.cells import clean, value_of
from ..schema import Reading
from .delimited import SplitInPython
from .dialect import Dialect, Line
from .text import guess_encoding, lines

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)")
_IN_BRACES = re.compile(rf"\{{((?:{_QUOTED}|[^}}%])*)")
_CELL = re.compile(rf"(?:{_QUOTED}|[^,\t%])*")


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    return re.sub(r"\\(.)", r"\1", cell[1:-1]) if re.fullmatch(_QUOTED, cell) else "" if cell == "?" else cell


def _split(text: str) -> list[str]:
    """Cells still in their quotes, up to a comment."""
    cells = []
    at = 0
    while found := _CELL.match(text, at):
        cells.append(found[0])
        at = found.end() + 1
        if text[at - 1 : at] in ("", "%"):
            break
        at += len(text[at:]) - len(text[at:].lstrip()) if text[at - 1] == "," else 0
    return cells


class Arff(SplitInPython):
    heeds = "decimal", "encoding"

    def __init__(self, path: str, reading: Reading) -> None:
        super().__init__(path, reading)
        self._encoding = reading.encoding or guess_encoding(path)
        names: list[str] = []
        nominal: list[str] = []
        dates: list[str] = []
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
                    unnamed="",
                    title=False,
                    after_header=number + 1,
                    nominal=nominal,
                    dates=dates,
                )
                return
            if found := _ATTRIBUTE.fullmatch(line):
                names.append(clean(_unquoted(found[1])))
                kind = found[2].lower()
                if kind.startswith("relational"):
                    raise InputError(f"{path}, line {number}: a relational attribute is no column; flatten it")
                if values := _IN_BRACES.match(found[2]):
                    nominal.append(names[-1])
                elif kind.startswith("date") and not reading.known:
                    dates.append(names[-1])
                self._zeros.append(_unquoted(_split(values[1])[0]) if values else "0")
            elif line and not line.lower().startswith(("%", "@relation")):
                raise InputError(f"{path}, line {number}: expected @attribute or @data, found {shown(line)}")
        raise InputError(f"{path} has no @data line")

    def _records(self) -> Iterator[Line]:
        for number, line in enumerate(map(str.strip, lines(self.name, self._encoding)), 1):
            if number < self._dialect.first_line or not line or line[0] == "%":
                continue
            yield number, self._sparse(line, number) if line[0] == "{" else self._dense(line, number)

    def _dense(self, line: str, number: int) -> list[str]:
        cells = _split(line)
        if "}" in cells[-1] and (weighted := re.fullmatch(r"(.*?)\s*(\{[-+.0-9eE\s]+\})\s*", cells[-1])):
            self._refuse_weight(weighted[2], number)
            cells = [*cells[:-1], weighted[1]] if weighted[1] else cells[:-1]
        return [_unquoted(cell) for cell in cells]

    def _sparse(self, line: str, number: int) -> list[str]:
        row = _IN_BRACES.match(line)
        if not row or line[row.end() : row.end() + 1] != "}":
            raise InputError(f"{self.name}, line {number}: a brace opens and never closes; is the file cut short?")
        if rest := line[row.end() + 1 :].partition("%")[0].strip(" \t,"):
            if rest[0] != "{":
                raise InputError(f"{self.name}, line {number}: {shown(rest)} follows the row's closing brace")
            self._refuse_weight(rest, number)
        cells = list(self._zeros)
        for entry in filter(str.strip, _split(row[1])):
            index, _, value = entry.strip().partition(" ")
            if not (index.isascii() and index.isdigit() and int(index) < len(cells)):
                raise InputError(f"{self.name}, line {number}: {shown(entry)} is not an attribute's number and a value")
            cells[int(index)] = _unquoted(value)
        return cells

    def _refuse_weight(self, weight: str, number: int) -> None:
        """Unless it changes nothing."""
        if self._reading.labelled and value_of(weight.strip("{} \t")) != 1:
            raise InputError(
                f"{self.name}, line {number}: {shown(weight)} is an instance weight, which is not read; "
                "put the weights in an attribute of their own, and name it with --sample-weight"
            )
