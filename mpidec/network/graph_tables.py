"""Graphs as lines of cells: edge lists, adjacency lists and adjacency matrices, with or without headers."""

import csv
import io
import re
from pathlib import Path

import numpy as np

from ..common.state import Array
from ..errors import InputError, shown
from .graphs import Graph
from .numbering import from_edges, plain

_SOURCE = re.compile(r"(source|src|from|start|origin|tail|parent)([ _.]?(node|id|name))?|(node|vertex|v|x|n)[ _.]?[1a]")
_TARGET = re.compile(
    r"(target|dst|dest|destination|to|end|head|child)([ _.]?(node|id|name))?|(node|vertex|v|x|n)[ _.]?[2b]"
)
_NUMBER = re.compile(r"[-+]?[0-9.,]+([eE][-+]?[0-9]+)?|NA|nan")
_DATA = re.compile(r"[\s,;]\{.*\}$")
Row = tuple[int, list[str]]


def read_table(text: str, path: str) -> Graph:
    name = Path(path).name
    lines = [
        (number, re.sub(r"\s+#.*$", "", line.rstrip()))
        for number, line in enumerate(io.StringIO(text), 1)
        if line.strip(" \t\n,;") and line.lstrip()[0] not in "#%" and not re.fullmatch(r"sep=.\s*", line)
    ]
    delimiter = _delimiter([_without_data(line) for _, line in lines])
    rows = [(number, _cells(_without_data(line), delimiter, f"{path}, line {number}")) for number, line in lines]
    if not rows:
        raise InputError(f"the graph {name} has no nodes")
    table = [cells for _, cells in rows]
    announced = ".adjlist" in name.lower() or bool(re.match(r"#.*\n# GMT .*\n#.*\n", text))
    if groups := _multiline(table, [bool(_DATA.search(line)) for _, line in lines]):
        return _from_lists(name, groups)
    if named := _named_columns(table):
        return _from_pairs(name, [[cells[k] for k in named if k < len(cells)] for cells in table[1:]])
    if not announced and (matrix := _matrix(name, table)):
        return matrix
    if announced or _is_adjacency_list(table):
        return _from_lists(name, [[cell for cell in cells if cell] for cells in table])
    return _edge_list(path, rows, delimiter)


def _without_data(line: str) -> str:
    """NetworkX ends a line with the edge's attributes, and writes a pair as a node without quotes."""
    line = _DATA.sub("", line)
    return line if '"' in line else re.sub(r"(?<![^\s,;])(\([^()]*,[^()]*\))", r'"\1"', line)


def _delimiter(lines: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "x", line.strip()) for line in lines]
    # A comma after two nodes and a space is a weight's decimal mark.
    bare = [re.sub(r"^([^\s,]+ +[^\s,]+ +-?[0-9]+),([0-9]+)$", r"\1", line) for line in bare]
    return next((mark for mark in "\t;," if any(mark in line for line in bare)), " ")


def _cells(line: str, delimiter: str, place: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{place}: {error}") from None
    if len(cells) == 1 and '"' not in line:
        cells = cells[0].split()
    cells = [plain(cell.strip()) for cell in cells]
    return cells[: max((k + 1 for k, cell in enumerate(cells) if cell), default=0)]


def _named_columns(table: list[list[str]]) -> tuple[int, int] | None:
    """Where the header puts the two ends. R's write.table leaves out the name of its row numbers."""
    header = [cell.lower() for cell in table[0]]
    ends = [next((k for k, cell in enumerate(header) if kind.fullmatch(cell)), -1) for kind in (_SOURCE, _TARGET)]
    if header[:2] in (["u", "v"], ["i", "j"]) or header[1:3] == ["u", "v"]:
        ends = [0, 1] if header[0] in ("u", "i") else [1, 2]
    if min(ends) < 0 or "v3" in header and len(header) >= len(table) - 1 or len(table) < 2:
        return None
    # A node may be called n1 or start. It then comes again further down.
    if any(table[0][k] in cells for cells in table[1:] for k in ends):
        return None
    firsts = [cells[0] for cells in table[1:]]
    numbered = all(len(cells) == len(header) + 1 for cells in table[1:]) and len(set(firsts)) == len(firsts)
    shift = 1 if numbered else 0
    return ends[0] + shift, ends[1] + shift


def _matrix(name: str, table: list[list[str]]) -> Graph | None:
    """A square of numbers, perhaps under a header or beside row names, that is symmetric or has an empty diagonal."""
    for top, left in ((1, 1), (1, 0), (0, 0)):
        body = [cells[left:] for cells in table[top:]]
        names = [cells[0] for cells in table[1:]] if left else table[0] if top else list(map(str, range(len(body))))
        labelled = (
            left > 0 and table[0][-len(names) :] == names and not any(map(_NUMBER.fullmatch, table[0][: -len(names)]))
        )
        if (
            len(body) < (2 if labelled else 3)
            or len(set(names)) < len(body)
            or any(len(cells) != len(body) for cells in body)
        ):
            continue
        try:
            matrix = np.array([[cell.replace(",", ".") for cell in cells] for cells in body], dtype=float)
        except ValueError:
            continue
        if len(body) == 2 and not np.array_equal(matrix, matrix.T):
            continue
        # Three weighted edges are a square too, but only a matrix has a line that is a loop or a repeat.
        pairs = {frozenset(cells[:2]) for cells in body}
        as_edges = len(body) == 3 and not top and len(pairs) == 3 and min(map(len, pairs)) == 2
        if (
            labelled or np.array_equal(matrix != 0, matrix.T != 0) or not matrix.diagonal().any() and matrix.max() <= 1
        ) and not as_edges:
            return from_matrix(name, matrix, names)
    return None


def from_matrix(name: str, matrix: Array, names: list[str]) -> Graph:
    """Row i and column j mean a link from i to j. One triangle alone stands for an undirected graph."""
    linked = matrix != 0
    directed = not np.array_equal(linked, linked.T) and np.triu(linked, 1).any() and np.tril(linked, -1).any()
    return from_edges(name, names, [(names[i], names[j]) for i, j in np.argwhere(linked)], bool(directed))


def _is_adjacency_list(table: list[list[str]]) -> bool:
    """Each node leads one line. Three cells on every line are edges with weights, unless each link comes both ways."""
    leaders = [cells[0] for cells in table]
    if (
        len(set(leaders)) < len(leaders)
        or max(map(len, table)) < 3
        or any(len(set(cells)) < len(cells) for cells in table)
    ):
        return False
    links = {(cells[0], other) for cells in table for other in cells[1:]}
    if not {other for _, other in links} <= set(leaders):
        return False
    return any(len(cells) != 3 for cells in table) or all((b, a) in links for a, b in links)


def _multiline(table: list[list[str]], with_data: list[bool]) -> list[list[str]] | None:
    """NetworkX's multiline adjacency list: a node and a count, then a line for each neighbour."""
    groups = []
    at = 0
    while at < len(table):
        if len(table[at]) != 2 or with_data[at] or not re.fullmatch("[0-9]{1,9}", table[at][1]):
            return None
        end = at + 1 + int(table[at][1])
        if end > len(table) or any(len(table[k]) != 1 or not with_data[k] for k in range(at + 1, end)):
            return None
        groups.append([cells[0] for cells in table[at:end]])
        at = end
    return groups if any(with_data) else None


def _from_lists(name: str, lists: list[list[str]]) -> Graph:
    nodes = [*(cells[0] for cells in lists), *(cell for cells in lists for cell in cells)]
    return from_edges(name, nodes, [(cells[0], other) for cells in lists for other in cells[1:]])


def _from_pairs(name: str, pairs: list[list[str]]) -> Graph:
    pairs = [[cell for cell in cells if cell] for cells in pairs]
    return from_edges(name, (cell for cells in pairs for cell in cells), [(c[0], c[1]) for c in pairs if len(c) > 1])


def _edge_list(path: str, rows: list[Row], delimiter: str) -> Graph:
    """Two nodes a line. What follows them, such as a weight, is ignored."""
    first = rows[0][1]
    below = [cells for _, cells in rows[1:]]
    counted = len(below) > 0 and [cells[0] for cells in below] in (
        [str(k + start) for k in range(len(below))] for start in (0, 1)
    )
    if (
        counted
        and all(len(cells) > 2 for cells in below)
        and (first[0] in ("", "Unnamed: 0") or len(first) == len(below[0]) - 1 and not _NUMBER.fullmatch(first[0]))
    ):
        rows = [(number, cells[1:]) for number, cells in rows[1:]]
    elif len(first) > 1 and len(below) > 1 and not any(cell in cells for cells in below for cell in first[:2]):
        # Its two names are joined to nothing else, so it is a header if it is of another kind than the rest.
        numbered = all(_NUMBER.fullmatch(cell) for cells in below for cell in cells[:2])
        if numbered and not _NUMBER.fullmatch(first[0]):
            rows = rows[1:]
    for number, cells in rows:
        if delimiter == " " and not all(map(_NUMBER.fullmatch, cells[2:3])):
            raise InputError(
                f"{path}, line {number}: expected two nodes, found {shown(' '.join(cells))}; quote names that hold "
                "spaces, start other text with #, and give an adjacency list the extension .adjlist"
            )
    if delimiter == " " and len({len(cells) for _, cells in rows} - {1, 2}) > 1:
        raise InputError(
            f"{path}: its lines differ in length; if it is an adjacency list, give it the extension .adjlist"
        )
    return _from_pairs(Path(path).name, [[cell for cell in cells if cell][:2] for _, cells in rows])
