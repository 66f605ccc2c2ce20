"""CSV output in which users' text stays text."""

import csv
import re
from collections.abc import Iterable
from typing import Any

_FORMULA = re.compile(r"\s*[=@]|[\t\r]|\s*[-+](?!$|[0-9]*\.?[0-9]+$)")


def as_text(cell: Any) -> Any:
    """A spreadsheet would run a cell such as =A1+1 as a formula; an apostrophe keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def as_written(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


class _Lines(list[str]):
    def write(self, line: str) -> None:
        self.append(line.removesuffix("\r\n") + "\n")


def csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    """Some Pythons quote a cell's carriage return only if their own lines end in one."""
    lines = _Lines()
    csv.writer(lines, lineterminator="\r\n").writerows(rows)
    return "".join(lines)


def csv_of(columns: Iterable[tuple[str, Iterable[Any]]]) -> str:
    rows = zip(*([name, *cells] for name, cells in columns), strict=True)
    return csv_lines(map(as_text, row) for row in rows)
