"""Graphs that users bring: edge lists, GML, GraphML and NetworkX objects."""

import csv
import io
import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np

from ..data.text import open_binary, read_text
from ..errors import InputError, shown
from .graphs import Graph

_HEADERS = re.compile(r"(source|src|from|start|origin|node_?[1a]) (target|dst|dest|destination|to|end|node_?[2b])")
_GML_START = re.compile(r"^\s*graph\s*\[", re.MULTILINE)


def read_graph(path: str) -> Graph:
    text, name = read_text(path), Path(path).name
    is_xml = text.lstrip().startswith("<")
    if not is_xml and not _GML_START.search(text):
        return _edge_list(text, path)
    import networkx as nx

    try:
        if is_xml:
            try:
                with open_binary(path) as file:
                    graph = nx.read_graphml(file, force_multigraph=True)
            except SyntaxError:  # saved again in an encoding that its first line does not name
                graph = nx.parse_graphml(re.sub(r"^\s*<\?xml.*?\?>", "", text), force_multigraph=True)
        else:
            # NetworkX refuses parallel edges unless the file announces them, and anything but ASCII.
            text = re.sub(r"\bmultigraph\s+[01]\b", "", text.encode("ascii", "xmlcharrefreplace").decode())
            graph = nx.parse_gml(_GML_START.sub("graph [ multigraph 1 ", text, count=1), label="id")
    except Exception as error:  # NetworkX and its XML parser raise many kinds on a broken file
        raise InputError(f"{path} is not valid {'GraphML' if is_xml else 'GML'}: {error}") from None
    return from_networkx(graph, name)


def from_networkx(graph: Any, name: str = "networkx") -> Graph:
    if not all(hasattr(graph, member) for member in ("nodes", "edges", "is_directed")):
        raise InputError(f"topology must be a name, a file or a NetworkX graph, not {type(graph).__name__}")
    nodes = _in_rank_order(list(graph.nodes))
    labels = [str(graph.nodes[node].get("label", node)) for node in nodes]
    return _numbered(name, nodes, labels, list(graph.edges()), graph.is_directed())


def _in_rank_order(nodes: list[Any]) -> list[Any]:
    """Numbered nodes go to ranks by number, and named ones by first appearance."""
    numbered = all(re.fullmatch(r"-?[0-9]{1,18}", str(node)) for node in nodes)
    return sorted(nodes, key=int) if numbered else nodes


def _numbered(name: str, nodes: list[Hashable], labels: list[str], edges: list[Any], directed: bool) -> Graph:
    if not nodes:
        raise InputError(f"the graph {name} has no nodes")
    rank = {node: k for k, node in enumerate(nodes)}
    links = np.array([(rank[a], rank[b]) for a, b in edges])
    return Graph.from_links(name, len(nodes), links, directed, labels)


def _edge_list(text: str, path: str) -> Graph:
    """Two nodes a line. What follows them, such as a weight, is ignored."""
    lines = [
        (number, re.sub(r"\s+(#.*|\{.*\})$", "", line.strip()))
        for number, line in enumerate(io.StringIO(text), 1)
        if line.strip(" \t\n,;") and line.lstrip()[0] not in "#%" and not re.fullmatch(r"sep=.\s*", line)
    ]
    delimiter = next((mark for mark in "\t;," if any(mark in line for _, line in lines)), " ")
    edges: list[tuple[str, str]] = []
    nodes: dict[str, None] = {}
    for position, (number, line) in enumerate(lines):
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        cells = [cell.strip() for cell in cells if cell.strip()]
        if len(cells) == 1 and delimiter != " " and '"' not in line:
            cells = cells[0].split()
        if position == 0 and _HEADERS.fullmatch(" ".join(cells[:2]).lower()):
            continue
        if len(cells) > 2 and delimiter == " " and not re.fullmatch(r"[-+.0-9eE]+", cells[2]):
            raise InputError(
                f"{path}, line {number}: expected two nodes, found {shown(line)}; "
                "quote names that hold spaces, and start other text with #"
            )
        nodes.update(dict.fromkeys(cells[:2]))
        if len(cells) > 1:
            edges.append((cells[0], cells[1]))
    ordered = _in_rank_order(list(nodes))
    return _numbered(Path(path).name, ordered, ordered, edges, False)
